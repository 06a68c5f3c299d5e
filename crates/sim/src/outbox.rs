//! The loopback radio's transmit half, and where its samples wait for the gNB.

use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ferrue_radio::{Error, Faults, Sample, Transmitter};

pub(crate) struct Outbox {
    queue: Mutex<Queue>,
    written: Condvar,
    /// The most samples that may wait.
    capacity: usize,
}

pub(crate) struct Queue {
    /// What waits on each antenna, from sample `first` on.
    samples: Vec<Vec<Sample>>,
    first: i64,
    /// On a paced radio, the present. What is written for an earlier time is late.
    pub deadline: i64,
    late: u64,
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

    /// Waits a little for the samples before `end`, and says whether they are there or will never come.
    pub fn wait_for(&self, end: i64) -> bool {
        let is_behind = |queue: &mut Queue| queue.end() < end && !queue.is_closed;
        let waited = self
            .written
            .wait_timeout_while(self.lock(), Duration::from_millis(100), is_behind);
        !waited.unwrap_or_else(PoisonError::into_inner).1.timed_out()
    }
}

pub(crate) struct Uplink(pub Arc<Outbox>);

impl Transmitter for Uplink {
    fn write(&mut self, timestamp: i64, buffers: &[&[Sample]]) -> Result<(), Error> {
        let mut queue = self.0.lock();
        let length = buffers.first().map_or(0, |buffer| buffer.len());
        queue.late += u64::from(timestamp < queue.deadline);
        let start = timestamp.max(queue.end()).max(queue.deadline);
        let skipped = start.saturating_sub(timestamp) as usize;
        let place = (start - queue.first) as usize;
        if place > self.0.capacity {
            return Err(Error::Device(
                "loopback: samples were written more than a second ahead".into(),
            ));
        }
        for (antenna, samples) in queue.samples.iter_mut().enumerate().filter(|_| skipped < length) {
            samples.resize(place, Sample::ZERO);
            samples.extend(
                buffers
                    .get(antenna)
                    .and_then(|buffer| buffer.get(skipped..))
                    .unwrap_or_default(),
            );
            samples.resize(place + length - skipped, Sample::ZERO);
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

impl Drop for Uplink {
    fn drop(&mut self) {
        self.0.lock().is_closed = true;
        self.0.written.notify_one();
    }
}
