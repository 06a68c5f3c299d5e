//! How complex samples are laid out in bytes.

use std::str::FromStr;

use num_complex::Complex;

use crate::{Error, Sample};

/// The encoding of a complex sample, I first. It parses from the names of SigMF: `cf32`, `ci16`, `ci8`, `cu8`,
/// `cf64_be` and so on, little-endian unless the name says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    scalar: Scalar,
    big_endian: bool,
}

/// The type of the I and of the Q component.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scalar {
    F64,
    F32,
    I32,
    U32,
    I16,
    U16,
    I8,
    U8,
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let name = text.trim().to_ascii_lowercase();
        let big_endian = name.ends_with("_be");
        let scalar = match name.strip_suffix("_be").or(name.strip_suffix("_le")).unwrap_or(&name) {
            "cf64" | "fc64" => Scalar::F64,
            "cf32" | "fc32" | "cfile" => Scalar::F32,
            "ci32" | "cs32" => Scalar::I32,
            "cu32" => Scalar::U32,
            "ci16" | "cs16" | "sc16" => Scalar::I16,
            "cu16" => Scalar::U16,
            "ci8" | "cs8" | "sc8" => Scalar::I8,
            "cu8" => Scalar::U8,
            "rf64" | "rf32" | "ri32" | "ru32" | "ri16" | "ru16" | "ri8" | "ru8" => {
                return Err(Error::Input(format!(
                    "{text:?} samples are real, and complex baseband (IQ) is needed"
                )));
            }
            _ => {
                return Err(Error::Input(format!(
                    "{text:?} is not a sample format: use cf32, ci16, ci8 or cu8"
                )));
            }
        };
        Ok(Self { scalar, big_endian })
    }
}

impl Format {
    pub(crate) const CF32: Self = Self {
        scalar: Scalar::F32,
        big_endian: false,
    };
    pub(crate) const CI16: Self = Self {
        scalar: Scalar::I16,
        big_endian: false,
    };

    /// The bytes of one sample.
    pub(crate) fn size(self) -> usize {
        match self.scalar {
            Scalar::F64 => 16,
            Scalar::F32 | Scalar::I32 | Scalar::U32 => 8,
            Scalar::I16 | Scalar::U16 => 4,
            Scalar::I8 | Scalar::U8 => 2,
        }
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self.scalar, Scalar::F64 | Scalar::F32)
    }

    /// Fills `samples` with the first sample of `bytes` and every `stride`th after it.
    pub(crate) fn decode(self, bytes: &[u8], stride: usize, samples: &mut [Sample]) {
        const FULL_8: f32 = 128.0;
        const FULL_16: f32 = 32_768.0;
        const FULL_32: f32 = 2_147_483_648.0;
        let decoder = ChannelDecoder {
            bytes,
            stride,
            big_endian: self.big_endian,
            samples,
        };
        match self.scalar {
            Scalar::F64 => decoder.decode(|b| f64::from_le_bytes(b) as f32),
            Scalar::F32 => decoder.decode(f32::from_le_bytes),
            Scalar::I32 => decoder.decode(|b| i32::from_le_bytes(b) as f32 / FULL_32),
            Scalar::U32 => decoder.decode(|b| (u32::from_le_bytes(b) ^ 1 << 31) as i32 as f32 / FULL_32),
            Scalar::I16 => decoder.decode(|b| f32::from(i16::from_le_bytes(b)) / FULL_16),
            Scalar::U16 => decoder.decode(|b| f32::from(u16::from_le_bytes(b)) / FULL_16 - 1.0),
            Scalar::I8 => decoder.decode(|b| f32::from(i8::from_le_bytes(b)) / FULL_8),
            // This is the format of an RTL-SDR, whose zero lies between two codes.
            Scalar::U8 => decoder.decode(|[b]| (f32::from(b) - 127.5) / FULL_8),
        }
    }
}

/// The arguments of [`Format::decode`], so that one generic loop serves every scalar type.
struct ChannelDecoder<'a> {
    bytes: &'a [u8],
    stride: usize,
    big_endian: bool,
    samples: &'a mut [Sample],
}

impl ChannelDecoder<'_> {
    fn decode<const N: usize>(self, from_little_endian: impl Fn([u8; N]) -> f32) {
        let pairs = self.bytes.as_chunks::<N>().0.as_chunks::<2>().0;
        let sample = |pair: [[u8; N]; 2]| Sample::new(from_little_endian(pair[0]), from_little_endian(pair[1]));
        let reversed = |scalar: [u8; N]| std::array::from_fn(|i| scalar[N - 1 - i]);
        let samples = self.samples.iter_mut();
        // Each case has its own loop, so that the compiler can vectorise the usual ones.
        match (self.big_endian, self.stride) {
            (false, 1) => samples.zip(pairs).for_each(|(to, from)| *to = sample(*from)),
            (false, n) => samples
                .zip(pairs.chunks(n))
                .for_each(|(to, from)| *to = sample(from[0])),
            (true, n) => samples
                .zip(pairs.chunks(n))
                .for_each(|(to, from)| *to = sample(from[0].map(reversed))),
        }
    }
}

/// Appends samples to `bytes` as little-endian cf32.
pub(crate) fn append_cf32(samples: &[Sample], bytes: &mut Vec<u8>) {
    let start = bytes.len();
    bytes.resize(start + size_of_val(samples), 0);
    for (to, from) in bytes[start..]
        .as_chunks_mut::<4>()
        .0
        .as_chunks_mut::<2>()
        .0
        .iter_mut()
        .zip(samples)
    {
        *to = [from.re.to_le_bytes(), from.im.to_le_bytes()];
    }
}

/// Scales floats that came from a file or a peer. Those that are not finite or are absurdly large would spread through
/// the receiver's filters, so they become zero. Returns how many did.
pub(crate) fn sanitise(samples: &mut [Sample], scale: f32) -> u64 {
    /// So far above full scale that only damage explains it.
    const MAX_MAGNITUDE: f32 = 1e9;
    let mut zeroed = 0u32;
    for sample in samples {
        let scaled = *sample * scale;
        // NaN fails both comparisons. `&` and not `&&` keeps the loop free of branches.
        let is_sound = (scaled.re.abs() < MAX_MAGNITUDE) & (scaled.im.abs() < MAX_MAGNITUDE);
        *sample = if is_sound { scaled } else { Sample::ZERO };
        zeroed += u32::from(!is_sound);
    }
    zeroed.into()
}

/// Rounds to 16 bits. It clips at `full_scale`, because a converter with fewer bits would wrap around there.
pub(crate) fn quantise(sample: Sample, full_scale: f32) -> Complex<i16> {
    let integer =
        |value: f32| ((value * full_scale).clamp(-full_scale, full_scale - 1.0) + 0.5f32.copysign(value)) as i16;
    Complex::new(integer(sample.re), integer(sample.im))
}
