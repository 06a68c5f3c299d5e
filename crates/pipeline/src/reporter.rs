//! The way from the control stage to the slow side: a ring of events, and a ring of their bytes.

use std::time::Duration;

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use crate::Event;
use crate::threads::Crew;

const EVENTS: usize = 4096;
const BYTES: usize = 4 << 20;

/// How long the slow side sleeps when it has nothing to do, and the control stage when it waits for the slow side.
pub(crate) const PAUSE: Duration = Duration::from_millis(1);

pub(crate) fn channel(may_wait: bool) -> (Reporter, Listener) {
    // Their pages are touched now, and not while a deadline runs.
    let (mut events, mut event_source) = HeapRb::new(EVENTS).split();
    events.push_iter(std::iter::repeat_with(|| (Event::NoCell(0.0), 0)).take(EVENTS));
    event_source.clear();
    let (bytes, mut byte_source) = HeapRb::from(vec![1; BYTES]).split();
    byte_source.clear();
    (
        Reporter {
            events,
            bytes,
            may_wait,
            dropped: 0,
        },
        Listener {
            events: event_source,
            bytes: byte_source,
            payload: vec![0; BYTES / 16],
        },
    )
}

pub(crate) struct Reporter {
    events: HeapProd<(Event, usize)>,
    bytes: HeapProd<u8>,
    /// With a lock-step radio nothing is lost by waiting for room.
    may_wait: bool,
    pub dropped: u64,
}

impl Reporter {
    pub fn report(&mut self, event: Event, payload: &[u8], crew: &Crew) {
        while self.events.is_full() || self.bytes.vacant_len() < payload.len() {
            if !self.may_wait || crew.has_stopped() {
                self.dropped += 1;
                return;
            }
            std::thread::sleep(PAUSE);
        }
        let length = self.bytes.push_slice(payload);
        let _ = self.events.try_push((event, length));
    }
}

pub(crate) struct Listener {
    events: HeapCons<(Event, usize)>,
    bytes: HeapCons<u8>,
    payload: Vec<u8>,
}

impl Listener {
    pub fn next(&mut self) -> Option<(Event, &[u8])> {
        let (event, length) = self.events.try_pop()?;
        self.payload.resize(self.payload.len().max(length), 0);
        self.bytes.pop_slice(&mut self.payload[..length]);
        Some((event, &self.payload[..length]))
    }
}
