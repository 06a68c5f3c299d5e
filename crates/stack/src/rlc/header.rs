//! The headers of data PDUs (TS 38.322 6.2.2.3 and 6.2.2.4).

use std::ops::Range;

use crate::octets::{Malformed, put_number, take_number};

/// The mode and the length of the sequence numbers.
#[derive(Clone, Copy)]
pub(super) struct Format {
    acknowledged: bool,
    pub sn_bits: usize,
}

/// Part or all of an SDU.
#[derive(Clone, Copy, Default)]
pub(super) struct Segment {
    /// On the air only the low bits are kept.
    pub sn: u64,
    pub offset: usize,
    pub length: usize,
    pub is_last: bool,
    pub poll: bool,
}

impl Segment {
    pub fn is_whole(self) -> bool {
        self.offset == 0 && self.is_last
    }

    pub fn end(self) -> usize {
        self.offset + self.length
    }
}

impl Format {
    pub fn acknowledged(sn_bits: u8) -> Self {
        Self {
            acknowledged: true,
            sn_bits: if sn_bits == 18 { 18 } else { 12 },
        }
    }

    pub fn unacknowledged(sn_bits: u8) -> Self {
        Self {
            acknowledged: false,
            sn_bits: if sn_bits == 6 { 6 } else { 12 },
        }
    }

    pub fn window(self) -> u64 {
        1 << (self.sn_bits - 1)
    }

    pub fn low_bits(self, sn: u64) -> u64 {
        sn % (2 * self.window())
    }

    /// The first number from `base` on that has the low bits of `sn`.
    pub fn unwrap(self, sn: u64, base: u64) -> u64 {
        base + self.low_bits(sn.wrapping_sub(base))
    }

    /// The octets that hold the flags and the sequence number.
    fn fixed_bytes(self, whole: bool) -> usize {
        if whole && !self.acknowledged {
            1
        } else {
            self.sn_bits / 6
        }
    }

    fn header_bytes(self, segment: Segment) -> usize {
        self.fixed_bytes(segment.is_whole()) + if segment.offset == 0 { 0 } else { 2 }
    }

    fn segmentation_shift(self) -> u8 {
        if self.acknowledged { 4 } else { 6 }
    }

    /// As much of the bytes `wanted` of an SDU as a PDU of `room` bytes can carry.
    pub fn cut(self, sn: u64, wanted: Range<usize>, sdu_bytes: usize, room: usize) -> Option<Segment> {
        let all = Segment {
            sn,
            offset: wanted.start,
            length: wanted.len(),
            is_last: wanted.end == sdu_bytes,
            poll: false,
        };
        if self.header_bytes(all) + all.length <= room {
            return Some(all);
        }
        let part = Segment { is_last: false, ..all };
        let length = room.saturating_sub(self.header_bytes(part));
        (length > 0).then_some(Segment { length, ..part })
    }

    /// Writes the header, and gives the place of the data in the PDU.
    pub fn write(self, segment: Segment, pdu: &mut [u8]) -> Range<usize> {
        let fixed = self.fixed_bytes(segment.is_whole());
        let length = self.header_bytes(segment);
        put_number(
            &mut pdu[..fixed],
            if self.acknowledged || !segment.is_whole() {
                self.low_bits(segment.sn)
            } else {
                0
            },
        );
        put_number(&mut pdu[fixed..length], segment.offset as u64);
        pdu[0] |= (u8::from(segment.offset > 0) << 1 | u8::from(!segment.is_last)) << self.segmentation_shift();
        pdu[0] |= u8::from(self.acknowledged) << 7 | u8::from(segment.poll) << 6;
        length..length + segment.length
    }

    pub fn read(self, mut pdu: &[u8]) -> Result<(Segment, &[u8]), Malformed> {
        let flags = *pdu.first().ok_or(Malformed)?;
        let segmentation = flags >> self.segmentation_shift() & 3;
        let sn = self.low_bits(take_number(&mut pdu, self.fixed_bytes(segmentation == 0))?);
        let is_first = segmentation & 2 == 0;
        let offset = if is_first {
            0
        } else {
            take_number(&mut pdu, 2)? as usize
        };
        if pdu.is_empty() || is_first != (offset == 0) {
            return Err(Malformed);
        }
        let poll = self.acknowledged && flags & 0x40 != 0;
        Ok((
            Segment {
                sn,
                offset,
                length: pdu.len(),
                is_last: segmentation & 1 == 0,
                poll,
            },
            pdu,
        ))
    }
}
