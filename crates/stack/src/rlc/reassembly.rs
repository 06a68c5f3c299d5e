//! The SDUs that a receiver holds, in buffers from a pool.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::MAX_SDU_BYTES;
use super::header::Segment;

/// Which bytes of an SDU have come.
#[derive(Clone, Default)]
pub(super) struct Received {
    /// The first byte of each run and the one after its last, in ascending order, with gaps between them.
    runs: ArrayVec<(u16, u16), 12>,
    length: Option<u16>,
}

impl Received {
    pub fn is_complete(&self) -> bool {
        self.length.is_some_and(|length| self.runs[..] == [(0, length)])
    }

    /// Whether a byte is missing before the last that has come.
    pub fn has_gap(&self) -> bool {
        self.runs.last().is_some_and(|&(start, _)| start > 0)
    }

    /// The missing bytes. While the end is unknown, the last range is open and ends at `usize::MAX`.
    pub fn gaps(&self) -> impl Iterator<Item = Range<usize>> + Clone {
        let starts = std::iter::once(0).chain(self.runs.iter().map(|&(_, end)| usize::from(end)));
        let ends = self.runs.iter().map(|&(start, _)| usize::from(start));
        let ends = ends.chain(self.length.is_none().then_some(usize::MAX));
        starts
            .zip(ends)
            .map(|(start, end)| start..end)
            .filter(|gap| !gap.is_empty())
    }

    /// Refuses a segment that contradicts the SDU's known end, or that would make too many runs.
    fn add(&mut self, segment: Segment) -> bool {
        let mut start = segment.offset as u16;
        let mut end = segment.end() as u16;
        let length = self.length.or(segment.is_last.then_some(end));
        let highest = self.runs.last().map_or(end, |run| run.1.max(end));
        let touches = |run: &(u16, u16)| usize::from(run.0) <= segment.end() && segment.offset <= usize::from(run.1);
        if length.is_some_and(|length| highest > length) || self.runs.is_full() && !self.runs.iter().any(touches) {
            return false;
        }
        // The segment and every run that it touches become one run.
        for run in self.runs.iter().filter(|run| touches(run)) {
            start = start.min(run.0);
            end = end.max(run.1);
        }
        self.runs.retain(|run| !touches(run));
        self.runs
            .insert(self.runs.partition_point(|run| run.0 < start), (start, end));
        self.length = length;
        true
    }
}

/// The SDUs of which some segments have come, or that wait for their turn. Its owner keeps the sequence numbers in use within one window.
pub(super) struct Reassembly {
    bytes: Vec<u8>,
    received: Vec<Received>,
    /// Last in, first out, so that the pages in use stay few.
    free: Vec<u16>,
    by_number: Vec<Option<u16>>,
}

impl Reassembly {
    pub fn new(window: u64, buffers: usize) -> Self {
        Self {
            bytes: vec![0; buffers * MAX_SDU_BYTES],
            received: vec![Received::default(); buffers],
            free: (0..buffers as u16).rev().collect(),
            by_number: vec![None; window as usize],
        }
    }

    fn place(&self, sn: u64) -> usize {
        (sn % self.by_number.len() as u64) as usize
    }

    fn buffer(&self, sn: u64) -> Option<usize> {
        self.by_number[self.place(sn)].map(usize::from)
    }

    pub fn get(&self, sn: u64) -> Option<&Received> {
        Some(&self.received[self.buffer(sn)?])
    }

    /// Keeps a segment, unless that would leave fewer than `spare` buffers.
    pub fn insert(&mut self, segment: Segment, data: &[u8], spare: usize) {
        let place = self.place(segment.sn);
        if segment.end() > MAX_SDU_BYTES {
            return;
        }
        if self.by_number[place].is_none() && self.free.len() > spare {
            self.by_number[place] = self.free.pop();
        }
        if let Some(buffer) = self.buffer(segment.sn)
            && self.received[buffer].add(segment)
        {
            self.bytes[buffer * MAX_SDU_BYTES..][segment.offset..segment.end()].copy_from_slice(data);
        }
    }

    /// The SDU, if all of it has come.
    pub fn complete(&self, sn: u64) -> Option<&[u8]> {
        let length = self.get(sn).filter(|received| received.is_complete())?.length?;
        Some(&self.bytes[self.buffer(sn)? * MAX_SDU_BYTES..][..length.into()])
    }

    pub fn remove(&mut self, sn: u64) {
        let place = self.place(sn);
        if let Some(buffer) = self.by_number[place].take() {
            self.received[usize::from(buffer)] = Received::default();
            self.free.push(buffer);
        }
    }

    /// Whether something is known to be missing from SDU `sn` on, when `next_highest` follows the highest seen.
    pub fn has_loss(&self, sn: u64, next_highest: u64) -> bool {
        next_highest > sn + 1 || next_highest == sn + 1 && self.get(sn).is_none_or(Received::has_gap)
    }
}
