//! The loopback radio's transmit half, and where its samples wait for the gNB.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ferrue_radio::{Error, Faults, Sample, Transmitter};

/// How long a read of the downlink waits for the uplink before it reports that the radio is idle.
const UPLINK_TIMEOUT: Duration = Duration::from_millis(100);

/// The queue between the two halves of the loopback radio, which may be on different threads.
///
/// The UE writes to it through [`UplinkWriter`]. Before each step of the gNB, the receive half calls
/// [`wait_for`](Self::wait_for) unless it is paced, and then [`Queue::take`].
pub(crate) struct Outbox {
    queue: Mutex<Queue>,
    written: Condvar,
    /// The most samples that may wait.
    capacity: usize,
}

/// The uplink samples that the gNB has not taken yet, as one continuous stream.
pub(crate) struct Queue {
    /// What waits on each antenna, from sample `first` on.
    samples: Vec<Vec<Sample>>,
    first: i64,
    /// Samples that are written for an earlier time than this are late, and are dropped. Only a paced radio moves it.
    pub deadline: i64,
    late: u64,
    /// Whether the transmit half has been dropped.
    is_closed: bool,
}

impl Queue {
    fn end(&self) -> i64 {
        self.first + self.samples[0].len() as i64
    }

    /// Moves the samples before `end` to `taken`, with silence for those that were not written.
    pub fn take(&mut self, end: i64, taken: &mut [Vec<Sample>]) {
        let count = (end - self.first).max(0) as usize;
        for (samples, taken) in self.samples.iter_mut().zip(taken) {
            taken.clear();
            taken.extend(samples.drain(..count.min(samples.len())));
            taken.resize(count, Sample::ZERO);
        }
        self.first += count as i64;
    }
}

impl Outbox {
    pub fn new(antennas: usize, capacity: usize) -> Arc<Self> {
        let queue = Queue {
            samples: vec![Vec::new(); antennas],
            first: 0,
            deadline: i64::MIN,
            late: 0,
            is_closed: false,
        };
        Arc::new(Self {
            queue: Mutex::new(queue),
            written: Condvar::new(),
            capacity,
        })
    }

    pub fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until the samples before `end` have been written, or never will be. Returns `false` on a timeout.
    pub fn wait_for(&self, end: i64) -> bool {
        let is_behind = |queue: &mut Queue| queue.end() < end && !queue.is_closed;
        let (_queue, wait) = self
            .written
            .wait_timeout_while(self.lock(), UPLINK_TIMEOUT, is_behind)
            .unwrap_or_else(PoisonError::into_inner);
        !wait.timed_out()
    }
}

/// The transmit half of the loopback radio.
pub(crate) struct UplinkWriter(pub Arc<Outbox>);

impl Transmitter for UplinkWriter {
    fn write(&mut self, timestamp: i64, buffers: &[&[Sample]]) -> Result<(), Error> {
        let mut queue = self.0.lock();
        let length = buffers.first().map_or(0, |buffer| buffer.len());
        queue.late += u64::from(timestamp < queue.deadline);
        // The samples that overlap an earlier write, or that are late, are skipped.
        let start = timestamp.max(queue.end()).max(queue.deadline);
        let skipped = start.saturating_sub(timestamp) as usize;
        let offset = (start - queue.first) as usize;
        if offset > self.0.capacity {
            return Err(Error::Device(
                "loopback: samples were written more than a second ahead".into(),
            ));
        }
        if skipped < length {
            for (antenna, samples) in queue.samples.iter_mut().enumerate() {
                // The gap since the last write is silence, and so is an antenna that has no buffer.
                samples.resize(offset, Sample::ZERO);
                if let Some(written) = buffers.get(antenna).and_then(|buffer| buffer.get(skipped..)) {
                    samples.extend(written);
                }
                samples.resize(offset + length - skipped, Sample::ZERO);
            }
        }
        self.0.written.notify_one();
        Ok(())
    }

    fn faults(&self) -> Faults {
        let mut faults = Faults::default();
        faults.late = self.0.lock().late;
        faults
    }
}

impl Drop for UplinkWriter {
    fn drop(&mut self) {
        self.0.lock().is_closed = true;
        self.0.written.notify_one();
    }
}
