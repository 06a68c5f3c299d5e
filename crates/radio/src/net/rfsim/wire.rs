//! The blocks on an rfsimulator connection: a header, what the dialect adds, and ci16 samples.

use num_complex::Complex;

use crate::format::quantise;
use crate::{Error, Format, Sample};

/// The three incompatible forms that OAI's protocol has had. It carries no version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dialect {
    /// Antennas are interleaved. Up to 2025.w36 at least.
    A,
    /// A 64-bit map of beams follows the header, and each antenna's samples lie together.
    B,
    /// A 16-bit beam for each antenna follows the header, and each antenna's samples lie together.
    C,
}

const SAMPLE_BYTES: usize = 4;
const FULL_SCALE: f32 = 32_768.0;

/// More than a slot of 100 MHz from 16 antennas.
pub(super) const MAX_BLOCK_BYTES: usize = 16 << 20;
const MAX_ANTENNAS: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    /// Samples of each antenna.
    pub samples: usize,
    pub antennas: usize,
    pub timestamp: i64,
}

impl Header {
    pub const BYTES: usize = 24;

    /// `None` if there are too few bytes, or they are no header.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let words = bytes.get(..Self::BYTES)?.as_chunks::<4>().0;
        let word = |index: usize| u64::from(u32::from_le_bytes(words[index]));
        let samples = word(0);
        let antennas = word(1);
        let timestamp = word(2) | word(3) << 32;
        let plausible = (1..=MAX_ANTENNAS as u64).contains(&antennas)
            && samples * antennas * SAMPLE_BYTES as u64 <= MAX_BLOCK_BYTES as u64 / 2
            && timestamp < 1 << 56;
        plausible.then_some(Self {
            samples: samples as usize,
            antennas: antennas as usize,
            timestamp: timestamp as i64,
        })
    }

    pub fn end(self) -> i64 {
        self.timestamp + self.samples as i64
    }
}

impl Dialect {
    const ALL: [Self; 3] = [Self::A, Self::B, Self::C];
    const FIRST_BEAM_ONLY: [u8; 8] = 1u64.to_le_bytes();

    /// `None` asks for detection.
    pub fn parse(name: &str) -> Result<Option<Self>, Error> {
        match name.to_ascii_lowercase().as_str() {
            "a" => Ok(Some(Self::A)),
            "b" => Ok(Some(Self::B)),
            "c" => Ok(Some(Self::C)),
            "auto" => Ok(None),
            _ => Err(Error::Input(format!("{name:?} is not a dialect: use a, b, c or auto"))),
        }
    }

    /// The dialect in which a second block follows the greeting at the start of `bytes`. If the server has `paused`,
    /// the dialect in which the greeting alone has that length will do.
    pub(super) fn detect(greeting: Header, bytes: &[u8], paused: bool) -> Option<Self> {
        let follows = |next: Header| {
            next.antennas == greeting.antennas
                && next.samples > 0
                && (next.timestamp - greeting.timestamp).abs() < 1 << 24
        };
        let fits = |dialect: &Self| match bytes.get(dialect.block_bytes(greeting)..) {
            Some([]) => paused,
            rest => rest.and_then(Header::parse).is_some_and(follows),
        };
        // With four antennas, B and C differ in content only.
        let has_beam_map = bytes
            .get(Header::BYTES..)
            .is_some_and(|rest| rest.starts_with(&Self::FIRST_BEAM_ONLY));
        Self::ALL
            .into_iter()
            .filter(|dialect| *dialect != Self::B || has_beam_map)
            .find(fits)
    }

    fn samples_offset(self, antennas: usize) -> usize {
        match self {
            Self::A => Header::BYTES,
            Self::B => Header::BYTES + Self::FIRST_BEAM_ONLY.len(),
            Self::C => Header::BYTES + 2 * antennas,
        }
    }

    pub(super) fn block_bytes(self, header: Header) -> usize {
        self.samples_offset(header.antennas) + header.samples * header.antennas * SAMPLE_BYTES
    }

    /// The offset in a block of an antenna's first sample, and the distance in samples to its next.
    fn layout(self, header: Header, antenna: usize) -> (usize, usize) {
        let (first, stride) = if self == Self::A {
            (antenna, header.antennas)
        } else {
            (antenna * header.samples, 1)
        };
        (self.samples_offset(header.antennas) + first * SAMPLE_BYTES, stride)
    }

    /// Fills `samples` with those of an antenna, from its `first` on.
    pub(super) fn decode(self, (header, block): (Header, &[u8]), antenna: usize, first: usize, samples: &mut [Sample]) {
        let (offset, stride) = self.layout(header, antenna);
        Format::CI16.decode(&block[offset + first * stride * SAMPLE_BYTES..], stride, samples);
    }

    /// Makes `block` a block of silence.
    pub(super) fn begin(self, header: Header, block: &mut Vec<u8>) {
        block.clear();
        block.extend((header.samples as u32).to_le_bytes());
        block.extend((header.antennas as u32).to_le_bytes());
        block.extend(header.timestamp.to_le_bytes());
        block.resize(Header::BYTES, 0);
        if self == Self::B {
            block.extend(Self::FIRST_BEAM_ONLY);
        }
        block.resize(self.block_bytes(header), 0);
    }

    /// Puts an antenna's samples into a block that has been begun.
    pub(super) fn encode(self, (header, block): (Header, &mut [u8]), antenna: usize, samples: &[Sample]) {
        let (offset, stride) = self.layout(header, antenna);
        let bytes = |sample: Complex<i16>| [sample.re.to_le_bytes(), sample.im.to_le_bytes()];
        let places = block[offset..]
            .as_chunks_mut::<2>()
            .0
            .as_chunks_mut::<2>()
            .0
            .chunks_mut(stride);
        places
            .zip(samples)
            .for_each(|(place, sample)| place[0] = bytes(quantise(*sample, FULL_SCALE)));
    }
}
