//! The transmitting side of acknowledged mode (TS 38.322 5.2.3.1, 5.3.2 and 5.3.3).

use std::ops::Range;
use std::time::Duration;

use ferrue_nr::config::RlcTransmitter;

use super::header::{Format, Segment};
use super::queue::Queue;
use super::status::{self, Nack};
use crate::Malformed;
use crate::timer::Timer;

/// The longest header of a retransmission.
const HEADER_ESTIMATE: usize = 5;

/// Sends SDUs, keeps them until the peer's STATUS PDUs acknowledge them, and retransmits what those name as missing.
///
/// An SDU's SN is its number in the queue, which does not wrap.
pub(super) struct AmTransmitter {
    pub config: RlcTransmitter,
    pub queue: Queue,
    /// Whether an SDU has reached `maxRetxThreshold`.
    pub failed: bool,
    format: Format,
    /// The bytes that wait for retransmission, with their headers.
    missing_bytes: usize,
    /// No earlier SDU waits for retransmission.
    missing_from: u64,
    pdus_without_poll: u32,
    bytes_without_poll: u32,
    poll_wanted: bool,
    poll_sn: u64,
    t_poll_retransmit: Timer,
}

fn with_header(missing: &Range<usize>) -> usize {
    if missing.is_empty() {
        0
    } else {
        missing.len() + HEADER_ESTIMATE
    }
}

impl AmTransmitter {
    pub fn new(config: &RlcTransmitter, capacity: usize) -> Self {
        Self {
            config: config.clone(),
            queue: Queue::new(capacity),
            failed: false,
            format: Format::acknowledged(config.sn_bits),
            missing_bytes: 0,
            missing_from: 0,
            pdus_without_poll: 0,
            bytes_without_poll: 0,
            poll_wanted: false,
            poll_sn: 0,
            t_poll_retransmit: Timer::default(),
        }
    }

    /// Whether the transmitting window is full.
    fn is_stalled(&self) -> bool {
        self.queue.next >= self.queue.first + self.format.window()
    }

    /// The number after the highest of which anything was sent.
    fn sent_end(&self) -> u64 {
        self.queue.next + u64::from(self.queue.offset > 0)
    }

    pub fn pending_bytes(&self) -> usize {
        let new_bytes = if self.is_stalled() {
            0
        } else {
            self.queue.unsent_bytes()
        };
        self.missing_bytes + new_bytes
    }

    pub fn pull(&mut self, now: Duration, pdu: &mut [u8]) -> Option<usize> {
        // TS 38.322 5.2.3.1.1: retransmissions go before new data.
        let mut segment = if self.missing_bytes > 0 {
            self.cut_missing(pdu.len())?
        } else {
            self.cut_new(pdu.len())?
        };
        // TS 38.322 5.3.3.2: the last PDU before the buffer is empty or the window stalls always polls.
        segment.poll = std::mem::take(&mut self.poll_wanted) || self.pending_bytes() == 0;
        if segment.poll {
            self.pdus_without_poll = 0;
            self.bytes_without_poll = 0;
            self.poll_sn = self.sent_end() - 1;
            self.t_poll_retransmit.start(now, self.config.poll_retransmit_ms);
        }
        let data = self.format.write(segment, pdu);
        self.queue.copy(segment.sn, segment.offset, &mut pdu[data.clone()]);
        Some(data.end)
    }

    fn cut_new(&mut self, room: usize) -> Option<Segment> {
        if self.is_stalled() {
            return None;
        }
        let segment = self.queue.cut_next(self.format, room)?;
        self.pdus_without_poll = self.pdus_without_poll.saturating_add(1);
        self.bytes_without_poll = self.bytes_without_poll.saturating_add(segment.length as u32);
        self.poll_wanted |= self.pdus_without_poll >= self.config.poll_pdus;
        self.poll_wanted |= self.bytes_without_poll >= self.config.poll_bytes;
        Some(segment)
    }

    fn cut_missing(&mut self, room: usize) -> Option<Segment> {
        self.missing_from = self.missing_from.max(self.queue.first);
        while self.queue.get(self.missing_from)?.missing.is_empty() {
            self.missing_from += 1;
        }
        let sdu = self.queue.get(self.missing_from)?;
        let segment = self
            .format
            .cut(self.missing_from, sdu.missing.clone(), sdu.length, room)?;
        let rest = segment.end()..sdu.missing.end;
        self.set_missing(self.missing_from, rest);
        Some(segment)
    }

    fn set_missing(&mut self, sn: u64, missing: Range<usize>) {
        if let Some(sdu) = self.queue.get(sn) {
            self.missing_bytes = self.missing_bytes + with_header(&missing) - with_header(&sdu.missing);
            sdu.missing = missing;
        }
    }

    /// TS 38.322 5.3.2. Several gaps of one SDU are sent again as one run.
    fn consider_for_retransmission(&mut self, sn: u64, bytes: Range<usize>) {
        let sent = if sn == self.queue.next {
            self.queue.offset
        } else {
            usize::MAX
        };
        let Some(sdu) = self.queue.get(sn) else { return };
        let mut bytes = bytes.start..bytes.end.min(sdu.length).min(sent);
        sdu.acknowledged = false;
        if bytes.is_empty() {
            return;
        }
        // RETX_COUNT does not rise for an SDU that already waits for retransmission.
        if sdu.missing.is_empty() {
            let count = sdu.retransmissions.map_or(0, |count| count.saturating_add(1));
            sdu.retransmissions = Some(count);
            self.failed |= count >= self.config.max_retransmissions;
        } else {
            bytes = bytes.start.min(sdu.missing.start)..bytes.end.max(sdu.missing.end);
        }
        self.missing_from = self.missing_from.min(sn);
        self.set_missing(sn, bytes);
    }

    /// A status that speaks of what was never sent is refused whole. One that HARQ has let a later one overtake is
    /// passed over.
    pub fn receive_status(&mut self, pdu: &[u8]) -> Result<(), Malformed> {
        let format = self.format;
        let first = self.queue.first;
        let (ack_sn, nacks) = status::read(format, pdu)?;
        let ack_sn = format.unwrap(ack_sn, first);
        let modulus = 1 << format.sn_bits;
        // An SN from just before the window unwraps to almost a whole cycle ahead of it.
        let is_overtaken = |sn: u64| sn >= modulus && sn >= first + modulus / 2 && sn > self.sent_end();
        let first_nack = nacks.clone().flatten().next();
        if is_overtaken(ack_sn) || first_nack.is_some_and(|nack| is_overtaken(format.unwrap(nack.sn, first))) {
            return Ok(());
        }
        let nacks = nacks.map(|nack| {
            nack.map(|nack| Nack {
                sn: format.unwrap(nack.sn, first),
                ..nack
            })
        });
        let is_sound = |nack: Result<Nack, _>| nack.is_ok_and(|nack| nack.sn + u64::from(nack.count) <= ack_sn);
        if ack_sn > self.sent_end() || !nacks.clone().all(is_sound) {
            return Err(Malformed);
        }
        if self.poll_sn < ack_sn {
            self.t_poll_retransmit.stop();
        }
        let mut judged = first;
        for nack in nacks.flatten() {
            self.acknowledge(judged..nack.sn);
            let last = nack.sn + u64::from(nack.count) - 1;
            for sn in nack.sn..=last {
                let start = if sn == nack.sn { nack.bytes.start } else { 0 };
                let end = if sn == last { nack.bytes.end } else { usize::MAX };
                self.consider_for_retransmission(sn, start..end);
            }
            judged = judged.max(last + 1);
        }
        self.acknowledge(judged..ack_sn);
        while self.queue.get(self.queue.first).is_some_and(|sdu| sdu.acknowledged) {
            self.queue.pop();
        }
        Ok(())
    }

    fn acknowledge(&mut self, numbers: Range<u64>) {
        for sn in numbers.start..numbers.end.min(self.queue.next) {
            self.set_missing(sn, 0..0);
            if let Some(sdu) = self.queue.get(sn) {
                sdu.acknowledged = true;
            }
        }
    }

    /// TS 38.322 5.3.3.4.
    pub fn tick(&mut self, now: Duration) {
        if !self.t_poll_retransmit.expires(now) {
            return;
        }
        self.poll_wanted = true;
        // The poll needs a PDU to carry it. If none waits, the last SDU that is not acknowledged is sent again.
        let mut sent = (self.queue.first..self.sent_end()).rev();
        if self.pending_bytes() == 0
            && let Some(sn) = sent.find(|&sn| self.queue.get(sn).is_some_and(|sdu| !sdu.acknowledged))
        {
            self.consider_for_retransmission(sn, Nack::WHOLE);
        }
    }
}
