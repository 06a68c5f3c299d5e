//! The polar code of the control channels: DCI (TS 38.212 7.3.2 to 7.3.4) and BCH (7.1.3 to 7.1.5).
//!
//! Bits are bytes that hold 0 or 1. Soft bits are positive for 0, on any scale.

mod code;
mod list;
mod tables;

use code::{Code, Link, MAX_N, Shape};
use list::List;

/// The payload of the BCH, in bits.
pub const BCH_BITS: usize = 32;

/// The coded bits of the BCH.
pub const BCH_CODED_BITS: usize = 864;

/// A payload does not fit into the coded bits that it was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{payload} bits of control information cannot be coded into {coded}")]
pub struct SizeError {
    pub(crate) payload: usize,
    pub(crate) coded: usize,
}

/// A CRC of 5.1 on single bits: its generator polynomial without the highest term, and the register's first value.
#[derive(Clone, Copy)]
struct Crc {
    length: usize,
    generator: u32,
    start: u32,
}

impl Crc {
    const CRC6: Self = Self {
        length: 6,
        generator: 0x21,
        start: 0,
    };
    const CRC11: Self = Self {
        length: 11,
        generator: 0x621,
        start: 0,
    };
    const CRC24C: Self = Self {
        length: 24,
        generator: 0xb2_b117,
        start: 0,
    };
    /// 7.3.2: 24 ones go before the payload.
    const DCI: Self = Self {
        start: Self::CRC24C.of(&[1; 24]),
        ..Self::CRC24C
    };

    /// The parity of `bits`.
    const fn of(self, mut bits: &[u8]) -> u32 {
        let mut register = self.start;
        while let [bit, rest @ ..] = bits {
            let feedback = (register >> (self.length - 1) ^ *bit as u32) & 1;
            register = (register << 1) ^ (self.generator * feedback);
            bits = rest;
        }
        register & ((1 << self.length) - 1)
    }

    /// What was added to the parity bits that end `code_block`. If it has no errors, that is 0, or the RNTI of a DCI.
    fn mask(self, code_block: &[u8]) -> u32 {
        let (payload, parity) = code_block.split_at(code_block.len() - self.length);
        parity.iter().fold(0, |word, &bit| word << 1 | u32::from(bit)) ^ self.of(payload)
    }

    /// The CRC of a UCI with `payload` bits (6.3.1.2.1).
    fn of_uci(payload: usize) -> Self {
        if payload < 20 { Self::CRC6 } else { Self::CRC11 }
    }
}

fn encode(link: Link, crc: Crc, mask: u16, payload: &[u8], out: &mut [u8]) -> Result<(), SizeError> {
    let code = Code::new(Shape {
        link,
        k: payload.len() + crc.length,
        e: out.len(),
    });
    encode_with(code.as_ref(), crc, mask, payload, out)
}

/// Attaches the CRC with `mask` added to it, and encodes. There is no `code` if the payload does not fit.
fn encode_with(code: Option<&Code>, crc: Crc, mask: u16, payload: &[u8], out: &mut [u8]) -> Result<(), SizeError> {
    let code = code.ok_or(SizeError {
        payload: payload.len(),
        coded: out.len(),
    })?;
    let parity = crc.of(payload) ^ u32::from(mask);
    code.encode(
        payload
            .iter()
            .copied()
            .chain((0..crc.length).rev().map(|bit| (parity >> bit) as u8)),
        out,
    );
    Ok(())
}

/// Fills `out` with the coded bits of a DCI, before scrambling.
pub fn encode_dci(payload: &[u8], rnti: u16, out: &mut [u8]) -> Result<(), SizeError> {
    encode(Link::Down, Crc::DCI, rnti, payload, out)
}

/// The coded bits of a BCH payload that is already interleaved and scrambled.
pub fn encode_bch(payload: &[u8; BCH_BITS]) -> [u8; BCH_CODED_BITS] {
    let mut out = [0; BCH_CODED_BITS];
    let fitted = encode(Link::Down, Crc::CRC24C, 0, payload, &mut out);
    debug_assert!(fitted.is_ok());
    out
}

/// Fills `out` with one code block of UCI, from 12 bits on.
pub(crate) fn encode_uci(payload: &[u8], out: &mut [u8]) -> Result<(), SizeError> {
    encode(Link::Up, Crc::of_uci(payload.len()), 0, payload, out)
}

/// A CRC-aided list decoder for DCI, BCH and UCI. It allocates only when it is made.
///
/// Keep one for each thread. It remembers the codes that it has built, so that blind decoding does not build one for
/// each candidate. Each call first tries plain successive cancellation, and falls back on a list of eight paths.
#[derive(Clone, Debug)]
pub struct Decoder {
    /// The codes that were built last. A new one replaces the one at `oldest`.
    codes: Vec<Code>,
    oldest: usize,
    soft: Vec<f32>,
    code_block: Vec<u8>,
    single_path: List<1>,
    list_of_eight: List<8>,
    is_thorough: bool,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Decoder {
    /// Five aggregation levels of the four DCI sizes that a UE monitors, the BCH, and some to spare.
    const CACHED_CODES: usize = 32;

    /// A decoder for every size.
    pub fn new() -> Self {
        // The cache starts full of the BCH's code, so that it never has to grow.
        let codes = Code::new(Shape {
            link: Link::Down,
            k: BCH_BITS + Crc::CRC24C.length,
            e: BCH_CODED_BITS,
        });
        Self {
            codes: codes.map_or_else(Vec::new, |code| vec![code; Self::CACHED_CODES]),
            oldest: 0,
            soft: vec![0.0; MAX_N],
            code_block: vec![0; MAX_N],
            single_path: List::new(),
            list_of_eight: List::new(),
            is_thorough: true,
        }
    }

    /// Whether a failure of plain successive cancellation is followed by a list of eight, as it is at first. That gains
    /// about a decibel, and takes several times as long.
    pub fn set_thorough(&mut self, is_thorough: bool) {
        self.is_thorough = is_thorough;
    }

    /// Looks for a DCI as long as `payload` whose RNTI `accept` takes, fills `payload` and returns that RNTI.
    ///
    /// Noise passes about once in two million calls for each RNTI accepted, so skip candidates that have no DM-RS.
    pub fn decode_dci(&mut self, soft: &[f32], accept: impl Fn(u16) -> bool, payload: &mut [u8]) -> Option<u16> {
        let mask = self.decode(
            Link::Down,
            Crc::DCI,
            soft,
            |mask| u16::try_from(mask).is_ok_and(&accept),
            payload,
        )?;
        Some(mask as u16)
    }

    /// As [`encode_dci`], and faster for a size that this decoder has met.
    pub fn encode_dci(&mut self, payload: &[u8], rnti: u16, out: &mut [u8]) -> Result<(), SizeError> {
        let index = self.cached(Shape {
            link: Link::Down,
            k: payload.len() + Crc::DCI.length,
            e: out.len(),
        });
        encode_with(index.map(|index| &self.codes[index]), Crc::DCI, rnti, payload, out)
    }

    /// The payload of a BCH, still scrambled and interleaved.
    pub fn decode_bch(&mut self, soft: &[f32; BCH_CODED_BITS]) -> Option<[u8; BCH_BITS]> {
        let mut payload = [0; BCH_BITS];
        self.decode(Link::Down, Crc::CRC24C, soft, |mask| mask == 0, &mut payload)
            .map(|_| payload)
    }

    /// Fills `payload` from one code block of UCI, if its CRC holds.
    pub(crate) fn decode_uci(&mut self, soft: &[f32], payload: &mut [u8]) -> bool {
        self.decode(Link::Up, Crc::of_uci(payload.len()), soft, |mask| mask == 0, payload)
            .is_some()
    }

    /// Fills `payload` from the likeliest path whose CRC has a mask that `accept` takes, and returns that mask.
    fn decode(
        &mut self,
        link: Link,
        crc: Crc,
        soft: &[f32],
        accept: impl Fn(u32) -> bool,
        payload: &mut [u8],
    ) -> Option<u32> {
        let index = self.cached(Shape {
            link,
            k: payload.len() + crc.length,
            e: soft.len(),
        })?;
        let code = &self.codes[index];
        let gathered = &mut self.soft[..code.n];
        let code_block = &mut self.code_block[..code.shape.k];
        code.gather(soft, gathered)?;
        let mut passes = |code_block: &[u8]| accept(crc.mask(code_block));
        self.single_path.run(code, gathered);
        // The short CRC of a UCI passes by chance too often to trust the single path, unless that path contradicts
        // almost none of the soft bits. The list could then find nothing nearer, so it is not run.
        let is_clean = self.single_path.best_metric() * (soft.len() as f32) < 0.5;
        let found = (is_clean || link == Link::Down) && self.single_path.pick(code, code_block, &mut passes);
        if !found {
            (self.is_thorough && !is_clean).then_some(())?;
            self.list_of_eight.run(code, gathered);
            self.list_of_eight.pick(code, code_block, &mut passes).then_some(())?;
        }
        payload.copy_from_slice(&code_block[..payload.len()]);
        Some(crc.mask(code_block))
    }

    /// The index in `codes` of the code of this shape, which is built if it is not there. `None` if there is no such
    /// code.
    fn cached(&mut self, shape: Shape) -> Option<usize> {
        self.codes.iter().position(|code| code.shape == shape).or_else(|| {
            let index = self.oldest;
            *self.codes.get_mut(index)? = Code::new(shape)?;
            self.oldest = (index + 1) % Self::CACHED_CODES;
            Some(index)
        })
    }
}

#[cfg(test)]
mod tests;
