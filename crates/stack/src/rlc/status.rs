//! The STATUS PDU (TS 38.322 6.2.2.5).

use std::ops::Range;

use super::header::Format;
use crate::octets::{Malformed, put_number, take_number};

/// The octets up to and with `ACK_SN`, for both lengths of sequence number.
pub(super) const HEAD_BYTES: usize = 3;

/// The `SOend` that means "to the end of the SDU".
const OPEN_END: u64 = 0xffff;

pub(super) fn is_control(pdu: &[u8]) -> bool {
    pdu.first().is_some_and(|flags| flags & 0x80 == 0)
}

/// `count` missing SDUs from `sn` on: from byte `bytes.start` of the first to byte `bytes.end` of the last.
#[derive(Clone)]
pub(super) struct Nack {
    pub sn: u64,
    pub count: u8,
    pub bytes: Range<usize>,
}

impl Nack {
    pub const WHOLE: Range<usize> = 0..usize::MAX;

    pub fn size(&self, format: Format) -> usize {
        format.sn_bits / 6 + 4 * usize::from(self.bytes != Self::WHOLE) + usize::from(self.count > 1)
    }
}

/// The bits that follow `NACK_SN` in its last octet. E1, E2 and E3 are the first of them.
fn bits_after_sn(format: Format) -> usize {
    8 * (format.sn_bits / 6) - format.sn_bits
}

/// `ACK_SN`, and the negative acknowledgements.
pub(super) fn read(
    format: Format,
    mut pdu: &[u8],
) -> Result<(u64, impl Iterator<Item = Result<Nack, Malformed>> + Clone), Malformed> {
    let head = take_number(&mut pdu, HEAD_BYTES)?;
    // The D/C bit and the CPT field, which is 0 for a STATUS PDU and otherwise reserved.
    if head >> 20 != 0 {
        return Err(Malformed);
    }
    let mut more = head >> (19 - format.sn_bits) & 1 == 1;
    let nacks = std::iter::from_fn(move || {
        std::mem::take(&mut more).then(|| {
            let word = take_number(&mut pdu, format.sn_bits / 6)?;
            // E1 announces another NACK, E2 the offsets SOstart and SOend, and E3 a NACK range.
            let flag = |index| word >> (bits_after_sn(format) - index) & 1 == 1;
            let (start, end) = if flag(2) {
                (take_number(&mut pdu, 2)?, take_number(&mut pdu, 2)?)
            } else {
                (0, OPEN_END)
            };
            let count = if flag(3) {
                take_number(&mut pdu, 1)?.max(1) as u8
            } else {
                1
            };
            more = flag(1);
            let bytes = start as usize..if end == OPEN_END { usize::MAX } else { end as usize + 1 };
            Ok(Nack {
                sn: word >> bits_after_sn(format),
                count,
                bytes,
            })
        })
    });
    Ok((head >> (20 - format.sn_bits), nacks))
}

/// Writes a STATUS PDU: the NACKs by [`Self::add`], in ascending order, and then `ACK_SN` by [`Self::finish`].
pub(super) struct Writer<'a> {
    format: Format,
    pdu: &'a mut [u8],
    length: usize,
    /// The octet and the mask of the last E1 bit.
    extension: (usize, u8),
}

impl<'a> Writer<'a> {
    pub fn new(format: Format, pdu: &'a mut [u8]) -> Option<Self> {
        pdu.get_mut(..HEAD_BYTES)?.fill(0);
        Some(Self {
            format,
            pdu,
            length: HEAD_BYTES,
            extension: (HEAD_BYTES - 1, 1 << (19 - format.sn_bits)),
        })
    }

    /// Writes all of `nacks`, or none if they do not fit.
    pub fn add(&mut self, nacks: impl Iterator<Item = Nack> + Clone) -> bool {
        let fits = self.length + nacks.clone().map(|nack| nack.size(self.format)).sum::<usize>() <= self.pdu.len();
        if fits {
            for nack in nacks {
                self.add_one(&nack);
            }
        }
        fits
    }

    fn add_one(&mut self, nack: &Nack) {
        let is_partial = nack.bytes != Nack::WHOLE;
        let shift = bits_after_sn(self.format);
        let flags = u64::from(is_partial) << 1 | u64::from(nack.count > 1);
        self.pdu[self.extension.0] |= self.extension.1;
        self.put(
            self.format.sn_bits / 6,
            self.format.low_bits(nack.sn) << shift | flags << (shift - 3),
        );
        self.extension = (self.length - 1, 1 << (shift - 1));
        if is_partial {
            self.put(2, nack.bytes.start as u64);
            self.put(2, OPEN_END.min(nack.bytes.end as u64 - 1));
        }
        if nack.count > 1 {
            self.put(1, nack.count.into());
        }
    }

    fn put(&mut self, octets: usize, number: u64) {
        put_number(&mut self.pdu[self.length..][..octets], number);
        self.length += octets;
    }

    pub fn finish(self, ack_sn: u64) -> usize {
        let head = self.format.low_bits(ack_sn) << (20 - self.format.sn_bits) | u64::from(self.pdu[HEAD_BYTES - 1]);
        put_number(&mut self.pdu[..HEAD_BYTES], head);
        self.length
    }
}
