//! The way from the control stage to the slow side: a ring of events or SDUs, and a ring of their bytes.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::threads::Threads;
use crate::Event;
use crate::event::EventSink;

const MESSAGES: usize = 4096;
const BYTES: usize = 4 << 20;

/// How long the slow side sleeps when it has nothing to do, and the control stage when it waits for the slow side.
pub(super) const PAUSE: Duration = Duration::from_millis(1);

pub(super) fn for_events(threads: Arc<Threads>, may_wait: bool) -> (Reporter<Event>, Listener<Event>) {
    channel(Event::NoCell(0.0), threads, may_wait)
}

/// The message that goes with an SDU is its logical channel.
pub(super) fn for_sdus(threads: Arc<Threads>, may_wait: bool) -> (Reporter<u8>, Listener<u8>) {
    channel(0, threads, may_wait)
}

fn channel<M: Clone>(filler: M, threads: Arc<Threads>, may_wait: bool) -> (Reporter<M>, Listener<M>) {
    // Both rings are filled and emptied, so that their pages are touched now and not while a deadline runs.
    let (mut message_sink, mut message_source) = HeapRb::new(MESSAGES).split();
    message_sink.push_iter(std::iter::repeat_n((filler, 0, 0.0), MESSAGES));
    message_source.clear();
    let (byte_sink, mut byte_source) = HeapRb::from(vec![1; BYTES]).split();
    byte_source.clear();
    let reporter = Reporter {
        messages: message_sink,
        bytes: byte_sink,
        air_seconds: 0.0,
        may_wait,
        threads,
    };
    let listener = Listener {
        messages: message_source,
        bytes: byte_source,
        payload: vec![0; BYTES / 16],
    };
    (reporter, listener)
}

/// The control stage's end.
pub(super) struct Reporter<M> {
    /// Each with the length of its payload, and its time.
    messages: HeapProd<(M, usize, f64)>,
    bytes: HeapProd<u8>,
    /// The time of the messages that are sent from now on.
    pub air_seconds: f64,
    /// With a lock-step radio nothing is lost by waiting for room.
    may_wait: bool,
    threads: Arc<Threads>,
}

impl<M> Reporter<M> {
    pub fn send(&mut self, message: M, payload: &[u8]) {
        while self.messages.is_full() || self.bytes.vacant_len() < payload.len() {
            // Once the pipeline has stopped, the slow side makes no room until this thread has ended.
            if !self.may_wait || self.threads.has_stopped() {
                self.threads.metrics.dropped_events.fetch_add(1, Ordering::Relaxed);
                return;
            }
            std::thread::sleep(PAUSE);
        }
        let length = self.bytes.push_slice(payload);
        let _ = self.messages.try_push((message, length, self.air_seconds));
    }
}

impl EventSink for Reporter<Event> {
    fn report_with(&mut self, event: Event, payload: &[u8]) {
        self.send(event, payload);
    }
}

/// The slow side's end.
pub(super) struct Listener<M> {
    messages: HeapCons<(M, usize, f64)>,
    bytes: HeapCons<u8>,
    /// The last payload in one piece, which in the ring it need not be.
    payload: Vec<u8>,
}

impl<M> Listener<M> {
    /// The time of the next message, if one is waiting.
    pub fn next_time(&self) -> Option<f64> {
        self.messages.first().map(|(_, _, air_seconds)| *air_seconds)
    }

    pub fn next(&mut self) -> Option<(M, &[u8])> {
        let (message, length, _) = self.messages.try_pop()?;
        self.payload.resize(self.payload.len().max(length), 0);
        self.bytes.pop_slice(&mut self.payload[..length]);
        Some((message, &self.payload[..length]))
    }
}
