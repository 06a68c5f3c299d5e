//! The uplink on its way from the pipeline to the threads that serve a peer.
//!
//! A peer may refuse to take the uplink until we have taken its downlink. If a write went straight to the socket, a
//! caller that alternates reads and writes could then deadlock. So a write only fills rings, and other threads empty
//! them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::{POLL_INTERVAL, SILENCE_TIMEOUT};
use crate::{Error, Sample, Transmitter};

/// Samples of one antenna that may wait for the peer.
const RING_SAMPLES: usize = 1 << 20;

/// The most samples of one antenna in a message. It fits the rings of both srsRAN and OAI, even with four antennas.
pub(super) const MESSAGE_SAMPLES: usize = 1 << 15;

/// How long a write sleeps before it looks again for room in a full ring.
const FULL_RING_SLEEP: Duration = Duration::from_micros(200);

/// What the two halves of a radio and its threads share.
#[derive(Default)]
pub(super) struct Shared {
    /// The timestamp at which the current epoch begins. Earlier samples were meant for a peer that has gone.
    epoch: AtomicI64,
    closed: AtomicBool,
}

impl Shared {
    pub fn epoch(&self) -> i64 {
        self.epoch.load(Ordering::Acquire)
    }

    pub fn begin_epoch(&self, timestamp: i64) {
        self.epoch.store(timestamp, Ordering::Release);
    }

    /// Whether the transmit half has been dropped, which ends the serving threads.
    pub fn is_closed(&self) -> bool {
        self.closed.load(Ordering::Acquire)
    }
}

struct Antenna {
    ring: HeapProd<Sample>,
    socket: Arc<str>,
}

/// The transmit half of a socket radio. It turns the writes into one continuous stream from timestamp 0.
///
/// The radio calls [`serve`](Self::serve) for each of its sockets while it opens. Dropping the outbox ends the threads.
pub(super) struct Outbox {
    antennas: Vec<Antenna>,
    threads: Vec<JoinHandle<()>>,
    /// The timestamp of the next sample to be queued.
    next: i64,
    shared: Arc<Shared>,
}

impl Outbox {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            antennas: Vec::new(),
            threads: Vec::new(),
            next: 0,
            shared,
        }
    }

    /// Adds `antennas` antennas, and runs `server` on a new thread to send their samples to `socket`.
    pub fn serve(&mut self, socket: &Arc<str>, antennas: usize, server: impl FnOnce(Queue) + Send + 'static) {
        let (producers, rings): (Vec<_>, _) = (0..antennas).map(|_| HeapRb::new(RING_SAMPLES).split()).unzip();
        self.antennas.extend(producers.into_iter().map(|ring| Antenna {
            ring,
            socket: Arc::clone(socket),
        }));
        let queue = Queue {
            rings,
            position: 0,
            shared: Arc::clone(&self.shared),
        };
        self.threads.push(thread::spawn(move || server(queue)));
    }

    /// Queues `count` samples, one message at a time. `push` copies a range of them into the ring of the antenna with
    /// the given index.
    fn queue(
        &mut self,
        count: usize,
        push: impl Fn(usize, &mut HeapProd<Sample>, std::ops::Range<usize>) -> usize,
    ) -> Result<(), Error> {
        for start in (0..count).step_by(MESSAGE_SAMPLES) {
            let range = start..count.min(start + MESSAGE_SAMPLES);
            for (index, antenna) in self.antennas.iter_mut().enumerate() {
                antenna.wait_for_room(range.len())?;
                push(index, &mut antenna.ring, range.clone());
            }
            self.next += range.len() as i64;
            for server in &self.threads {
                server.thread().unpark();
            }
        }
        Ok(())
    }
}

impl Antenna {
    fn wait_for_room(&self, count: usize) -> Result<(), Error> {
        let mut since = None;
        while self.ring.vacant_len() < count {
            if since.get_or_insert_with(Instant::now).elapsed() > SILENCE_TIMEOUT {
                return Err(Error::device(
                    &self.socket,
                    "the peer does not take our uplink samples: check its ports",
                ));
            }
            thread::sleep(FULL_RING_SLEEP);
        }
        Ok(())
    }
}

impl Transmitter for Outbox {
    fn write(&mut self, timestamp: i64, buffers: &[&[Sample]]) -> Result<(), Error> {
        // A gap since the last write is filled with zeros, and samples that overlap that write are dropped.
        let gap = (timestamp - self.next).max(0) as usize;
        self.queue(gap, |_, ring, range| ring.push_iter(range.map(|_| Sample::ZERO)))?;
        let overlap = ((self.next - timestamp) as usize).min(buffers[0].len());
        self.queue(buffers[0].len() - overlap, |index, ring, range| {
            ring.push_slice(&buffers[index][overlap..][range])
        })
    }
}

impl Drop for Outbox {
    fn drop(&mut self) {
        self.shared.closed.store(true, Ordering::Release);
        for thread in self.threads.drain(..) {
            thread.thread().unpark();
            thread.join().ok();
        }
    }
}

/// The serving thread's end of the outbox.
pub(super) struct Queue {
    rings: Vec<HeapCons<Sample>>,
    /// The timestamp of the next sample.
    pub position: i64,
    pub shared: Arc<Shared>,
}

impl Queue {
    fn len(&self) -> usize {
        self.rings.iter().map(Observer::occupied_len).min().unwrap_or(0)
    }

    /// Drops the samples that come before `timestamp`, and returns how many can go in the next message.
    pub fn ready_from(&mut self, timestamp: i64) -> usize {
        let available = self.len();
        let stale = ((timestamp - self.position).max(0) as usize).min(available);
        for ring in &mut self.rings {
            ring.skip(stale);
        }
        self.position += stale as i64;
        (available - stale).min(MESSAGE_SAMPLES)
    }

    /// Sleeps until the next write, for [`POLL_INTERVAL`] at most.
    pub fn wait(&self) {
        thread::park_timeout(POLL_INTERVAL);
    }

    /// Fills `scratch` from each antenna in turn, and passes it to `each` with the antenna's index.
    pub fn take(&mut self, scratch: &mut [Sample], mut each: impl FnMut(usize, &[Sample])) {
        for (antenna, ring) in self.rings.iter_mut().enumerate() {
            ring.pop_slice(scratch);
            each(antenna, scratch);
        }
        self.position += scratch.len() as i64;
    }
}
