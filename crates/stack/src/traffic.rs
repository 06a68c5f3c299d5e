//! Numbered test packets, and their verification.
//!
//! A packet has the header of a PDCP data PDU with an 18-bit sequence number, its 32-bit number, its 16-bit length,
//! and then bytes that follow from its number. A UE with a subscriber sends it as the payload of a UDP datagram.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::octets::{put_number, take_number};
use crate::rlc::{Entity, MAX_SDU_BYTES};

pub(crate) const HEADER_BYTES: usize = 9;

/// A source keeps this much queued at most: above the highest level of a short BSR, and the largest transport block.
const BACKLOG_BYTES: usize = 170_000;

/// How far back a sink tells a late packet from a repeated one.
const HISTORY: usize = 1 << 14;

/// What a source sends.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Load {
    /// The rate. If absent, as much as the link takes; 0 sends nothing.
    pub bits_per_second: Option<u64>,
    /// The size of a packet. It is kept within 9 and 9007.
    pub packet_bytes: usize,
}

impl Default for Load {
    fn default() -> Self {
        Self {
            bits_per_second: None,
            packet_bytes: 1400,
        }
    }
}

/// Writes test packet `number` over all of `packet`, which has at least nine bytes.
pub(crate) fn fill(number: u32, packet: &mut [u8]) {
    let length = packet.len() as u64;
    let (header, body) = packet.split_at_mut(HEADER_BYTES);
    put_number(&mut header[..3], 1 << 23 | u64::from(number % (1 << 18)));
    put_number(&mut header[3..], u64::from(number) << 16 | length);
    let word = |index: usize| {
        let mixed = (u64::from(number) << 16 | (index as u64 + 1)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (mixed ^ mixed >> 32).to_le_bytes()
    };
    let (words, rest) = body.as_chunks_mut();
    words
        .iter_mut()
        .enumerate()
        .for_each(|(index, bytes)| *bytes = word(index));
    rest.copy_from_slice(&word(words.len())[..rest.len()]);
}

/// When the packets of a source are due.
pub(crate) struct Pace {
    /// Absent if the source sends nothing, and zero if it sends as much as the link takes.
    interval: Option<Duration>,
    packet_bytes: usize,
    /// When the next packet is due, once the source has started.
    due: Option<Duration>,
}

impl Pace {
    pub fn new(bits_per_second: Option<u64>, packet_bytes: usize) -> Self {
        let interval = match bits_per_second {
            Some(0) => None,
            Some(rate) => Some(Duration::from_nanos(packet_bytes as u64 * 8_000_000_000 / rate)),
            None => Some(Duration::ZERO),
        };
        Self {
            interval,
            packet_bytes,
            due: None,
        }
    }

    pub fn is_due(&mut self, now: Duration) -> bool {
        let Some(interval) = self.interval else { return false };
        let due = self.due.get_or_insert(now);
        // After a pause the source makes up for 100 ms at most. The upper bound is for a clock that has started anew.
        *due = (*due).clamp(now.saturating_sub(Duration::from_millis(100)), now + interval);
        *due <= now
    }

    /// The packet that was due has been sent.
    pub fn advance(&mut self) {
        if let (Some(due), Some(interval)) = (&mut self.due, self.interval) {
            *due += interval;
        }
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.due
    }

    /// The bytes of the packets that are due.
    pub fn backlog_bytes(&self, now: Duration) -> usize {
        let (Some(interval), Some(overdue)) = (self.interval, now.checked_sub(self.due.unwrap_or(now))) else {
            return 0;
        };
        match overdue.as_nanos().checked_div(interval.as_nanos()) {
            Some(further) => ((further + 1) * self.packet_bytes as u128).min(BACKLOG_BYTES as u128) as usize,
            None => BACKLOG_BYTES,
        }
    }
}

/// Makes test packets at a steady rate, or as many as an RLC entity takes. Its owner calls [`feed`](Self::feed) in each slot.
pub struct Source {
    pace: Pace,
    packet: Vec<u8>,
    sent: u64,
}

impl Source {
    /// A source that starts at its first `feed`.
    pub fn new(load: &Load) -> Self {
        let packet = vec![0; load.packet_bytes.clamp(HEADER_BYTES, MAX_SDU_BYTES)];
        Self {
            pace: Pace::new(load.bits_per_second, packet.len()),
            packet,
            sent: 0,
        }
    }

    /// Queues the packets that are due. Those for which there is no room wait, so none is ever lost here.
    pub fn feed(&mut self, now: Duration, entity: &mut Entity) {
        while self.pace.is_due(now) && entity.pending_bytes() < BACKLOG_BYTES {
            fill(self.sent as u32, &mut self.packet);
            if !entity.send(&self.packet) {
                return;
            }
            self.sent += 1;
            self.pace.advance();
        }
    }

    /// How many packets have been queued.
    pub fn sent(&self) -> u64 {
        self.sent
    }
}

/// What a sink has seen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// Sound packets, each counted once.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// Those of them that came after one with a higher number.
    pub out_of_order: u64,
    /// Numbers that were passed over and have not come since.
    pub lost: u64,
    /// Packets that came again.
    pub duplicates: u64,
    /// SDUs that are not test packets, or whose bytes are wrong.
    pub corrupt: u64,
}

/// Verifies test packets, and tells lost, late, repeated and corrupt ones apart. Its owner gives it each SDU.
pub struct Sink {
    counts: Counts,
    /// The number after the highest seen.
    next: Option<u32>,
    missing: Vec<bool>,
    expected: Vec<u8>,
}

impl Default for Sink {
    fn default() -> Self {
        Self {
            counts: Counts::default(),
            next: None,
            missing: vec![false; HISTORY],
            expected: vec![0; MAX_SDU_BYTES],
        }
    }
}

impl Sink {
    /// Takes the next packet's number as the first, as after a new connection. The counts go on.
    pub fn restart(&mut self) {
        self.next = None;
    }

    /// Counts an SDU.
    pub fn receive(&mut self, sdu: &[u8]) {
        self.receive_within(sdu, sdu.len());
    }

    /// Counts a test packet that came within an IP packet of so many bytes.
    pub(crate) fn receive_within(&mut self, sdu: &[u8], packet_bytes: usize) {
        let Some(number) = self.verify(sdu) else {
            return self.counts.corrupt += 1;
        };
        if self.next.is_none() {
            // Any number below the first may still come late, and is then no duplicate.
            self.missing.fill(true);
        }
        let next = self.next.unwrap_or(number);
        let place = |number: u32| number as usize % HISTORY;
        match number.wrapping_sub(next) as i32 {
            skipped @ 0.. => {
                for back in (1..=skipped as u32).take(HISTORY) {
                    self.missing[place(number.wrapping_sub(back))] = true;
                }
                self.counts.lost += skipped as u64;
                self.next = Some(number.wrapping_add(1));
            }
            back if back.unsigned_abs() as usize <= HISTORY && self.missing[place(number)] => {
                self.counts.lost = self.counts.lost.saturating_sub(1);
                self.counts.out_of_order += 1;
            }
            _ => return self.counts.duplicates += 1,
        }
        self.missing[place(number)] = false;
        self.counts.packets += 1;
        self.counts.bytes += packet_bytes as u64;
    }

    fn verify(&mut self, sdu: &[u8]) -> Option<u32> {
        let number = take_number(&mut sdu.get(3..HEADER_BYTES)?, 4).ok()? as u32;
        let expected = self.expected.get_mut(..sdu.len())?;
        fill(number, expected);
        (expected == sdu).then_some(number)
    }

    /// What it has seen.
    pub fn counts(&self) -> Counts {
        self.counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sink_tells_lost_late_repeated_and_damaged_packets_apart() {
        let mut sink = Sink::default();
        let mut packet = [0; 50];
        for number in [7, 8, 11, 9, 9, 12] {
            fill(number, &mut packet);
            sink.receive(&packet);
        }
        sink.receive(&packet[..49]);
        packet[30] ^= 1;
        sink.receive(&packet);
        let expected = Counts {
            packets: 5,
            bytes: 250,
            out_of_order: 1,
            lost: 1,
            duplicates: 1,
            corrupt: 2,
        };
        assert_eq!(sink.counts(), expected);
    }
}
