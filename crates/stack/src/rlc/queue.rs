//! The SDUs that a transmitter holds, in a ring of bytes.

use std::collections::VecDeque;
use std::ops::Range;

use super::MAX_SDU_BYTES;
use super::header::{Format, Segment};

/// The bytes that are set aside for each SDU. Longer ones take the room of several.
const TYPICAL_SDU_BYTES: usize = 1536;

/// The longest header of an SDU's first PDU.
const HEADER_ESTIMATE: usize = 3;

#[derive(Default)]
pub(super) struct Sdu {
    /// How many bytes were queued before it.
    start: u64,
    pub length: usize,
    pub acknowledged: bool,
    /// The bytes that wait for retransmission.
    pub missing: Range<usize>,
    /// `RETX_COUNT`.
    pub retransmissions: Option<u8>,
}

/// What PDCP needs to know of a queue, to keep it short and never to overfill it.
pub(crate) struct QueueState {
    pub unsent_bytes: usize,
    pub free_sdus: usize,
    /// An SDU of any size fits if it begins within these.
    pub free_bytes: usize,
    /// How many SDUs have left the queue since it was made.
    pub confirmed: u64,
}

/// SDUs are numbered from 0 as they come, and leave in that order.
pub(super) struct Queue {
    bytes: VecDeque<u8>,
    sdus: VecDeque<Sdu>,
    queued_bytes: u64,
    sent_bytes: u64,
    /// The oldest SDU: `TX_Next_Ack`.
    pub first: u64,
    /// The first SDU that has not been sent to its end: `TX_Next`.
    pub next: u64,
    /// How much of that one has been sent.
    pub offset: usize,
}

impl Queue {
    pub fn new(capacity: usize) -> Self {
        let bytes = VecDeque::with_capacity((capacity * TYPICAL_SDU_BYTES).max(2 * MAX_SDU_BYTES));
        Self {
            bytes,
            sdus: VecDeque::with_capacity(capacity),
            queued_bytes: 0,
            sent_bytes: 0,
            first: 0,
            next: 0,
            offset: 0,
        }
    }

    pub fn push(&mut self, sdu: &[u8]) -> bool {
        let room = MAX_SDU_BYTES.min(self.bytes.capacity() - self.bytes.len());
        if sdu.is_empty() || sdu.len() > room || self.sdus.len() == self.sdus.capacity() {
            return false;
        }
        self.sdus.push_back(Sdu {
            start: self.queued_bytes,
            length: sdu.len(),
            ..Sdu::default()
        });
        self.bytes.extend(sdu);
        self.queued_bytes += sdu.len() as u64;
        true
    }

    pub fn pop(&mut self) {
        if let Some(sdu) = self.sdus.pop_front() {
            self.bytes.drain(..sdu.length);
            self.first += 1;
        }
    }

    pub fn get(&mut self, number: u64) -> Option<&mut Sdu> {
        self.sdus.get_mut(number.checked_sub(self.first)? as usize)
    }

    pub fn unsent_bytes(&self) -> usize {
        let unsent_sdus = self.sdus.len() - (self.next - self.first) as usize;
        (self.queued_bytes - self.sent_bytes) as usize + HEADER_ESTIMATE * unsent_sdus
    }

    pub fn state(&self) -> QueueState {
        QueueState {
            unsent_bytes: self.unsent_bytes(),
            free_sdus: self.sdus.capacity() - self.sdus.len(),
            free_bytes: (self.bytes.capacity() - self.bytes.len()).saturating_sub(MAX_SDU_BYTES),
            confirmed: self.first,
        }
    }

    /// Takes as much of the next unsent SDU as a PDU of `room` bytes can carry.
    pub fn cut_next(&mut self, format: Format, room: usize) -> Option<Segment> {
        let length = self.get(self.next)?.length;
        let segment = format.cut(self.next, self.offset..length, length, room)?;
        self.sent_bytes += segment.length as u64;
        if segment.is_last {
            self.next += 1;
            self.offset = 0;
        } else {
            self.offset = segment.end();
        }
        Some(segment)
    }

    /// Fills `data` from SDU `number`, which is in the queue.
    pub fn copy(&self, number: u64, offset: usize, data: &mut [u8]) {
        let start = (self.sdus[(number - self.first) as usize].start - self.sdus[0].start) as usize + offset;
        let (front, back) = self.bytes.as_slices();
        let (before, after) = data.split_at_mut(front.len().saturating_sub(start).min(data.len()));
        before.copy_from_slice(&front[start.min(front.len())..][..before.len()]);
        after.copy_from_slice(&back[start.saturating_sub(front.len())..][..after.len()]);
    }
}
