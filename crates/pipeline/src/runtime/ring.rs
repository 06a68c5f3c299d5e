//! The link between two stages: a ring of messages one way, and a ring that brings their buffers back.

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

/// Room for the messages that carry no buffer.
const SPARE: usize = 64;

/// Links two stages, and gives the sender a pool of `buffers`.
pub(crate) fn link<M, B>(buffers: Vec<B>) -> (Sender<M, B>, Receiver<M, B>) {
    let (send, receive) = HeapRb::new(buffers.len() + SPARE).split();
    let (give_back, returned) = HeapRb::new(buffers.len()).split();
    (
        Sender {
            messages: send,
            returned,
            free: buffers,
        },
        Receiver {
            messages: receive,
            returned: give_back,
        },
    )
}

/// The earlier stage's end. It asks [`Self::has_room`] before a piece of work, so that nothing in that work can fail.
pub(crate) struct Sender<M, B> {
    messages: HeapProd<M>,
    returned: HeapCons<B>,
    /// A stack, so that the buffer that is used next is the one most likely still in the cache.
    free: Vec<B>,
}

impl<M, B> Sender<M, B> {
    /// Whether `count` messages can be sent, each with a buffer.
    pub fn has_room(&mut self, count: usize) -> bool {
        self.free.extend(self.returned.pop_iter());
        self.free.len() >= count && self.messages.vacant_len() >= count
    }

    pub fn take(&mut self) -> Option<B> {
        self.free.pop()
    }

    /// Puts back a buffer that was taken and not sent.
    pub fn keep(&mut self, buffer: B) {
        self.free.push(buffer);
    }

    /// Sends a message for which [`has_room`](Self::has_room) has found room.
    pub fn send(&mut self, message: M) {
        let sent = self.messages.try_push(message).is_ok();
        debug_assert!(sent, "the stage did not ask for room");
    }
}

/// The later stage's end. It gives back every buffer that a message has brought.
pub(crate) struct Receiver<M, B> {
    messages: HeapCons<M>,
    returned: HeapProd<B>,
}

impl<M, B> Receiver<M, B> {
    pub fn receive(&mut self) -> Option<M> {
        self.messages.try_pop()
    }

    /// The ring holds the whole pool, so this always succeeds.
    pub fn give_back(&mut self, buffer: B) {
        let _ = self.returned.try_push(buffer);
    }
}
