//! Guesses from the first bytes of a file whether it holds samples, and at what scale its floats are.

use crate::{Format, Sample};

/// An offset in a file, and the bytes that a kind of file has there.
type Signature = (usize, &'static [u8]);

const TAR: Signature = (257, b"ustar");

const SIGNATURES: [(Signature, &str); 17] = [
    ((0, b"\x89PNG\r\n"), "a PNG image"),
    ((6, b"JFIF\0"), "a JPEG image"),
    ((6, b"Exif\0"), "a JPEG image"),
    ((0, b"GIF8"), "a GIF image"),
    ((0, b"%PDF-"), "a PDF document"),
    ((0, b"\x7fELF"), "a program"),
    ((0, b"PK\x03\x04"), "a zip archive (unpack it first)"),
    ((0, b"\x1f\x8b\x08"), "a gzip archive (unpack it first)"),
    ((0, b"\xfd7zXZ\0"), "an xz archive (unpack it first)"),
    ((4, b"1AY&SY"), "a bzip2 archive (unpack it first)"),
    (TAR, "a tar archive (unpack it first)"),
    ((0, b"\xd4\xc3\xb2\xa1"), "a packet capture"),
    ((0, b"\x0a\x0d\x0d\x0a"), "a packet capture"),
    ((8, b"WAVE"), "a WAV file (convert it to raw samples)"),
    ((0, b"\x93NUMPY"), "a NumPy array (write it with tofile)"),
    ((0, b"MATLAB "), "a MATLAB workspace (write it with fwrite)"),
    ((0, b"\x89HDF\r\n"), "an HDF5 file"),
];

fn has_signature(head: &[u8], (offset, signature): Signature) -> bool {
    head.get(offset..).is_some_and(|rest| rest.starts_with(signature))
}

pub(super) fn is_zstd(head: &[u8]) -> bool {
    // The second is the skippable frame with which pzstd begins.
    has_signature(head, (0, b"\x28\xb5\x2f\xfd")) || has_signature(head, (0, b"\x50\x2a\x4d\x18"))
}

pub(super) fn is_tar(head: &[u8]) -> bool {
    has_signature(head, TAR)
}

/// What the file is, if it is evidently not samples.
pub(super) fn other_content(head: &[u8]) -> Option<&'static str> {
    if head.is_empty() {
        return Some("an empty file");
    }
    if head.starts_with(b"version https://git-lfs") {
        return Some("a Git LFS pointer (run git lfs pull)");
    }
    let signed = SIGNATURES.iter().find(|(signature, _)| has_signature(head, *signature));
    signed.map(|(_, name)| *name).or(is_text(head).then_some("text"))
}

/// Whether the file begins with mostly printable ASCII, and with at most 1 % of characters that text does not have.
fn is_text(head: &[u8]) -> bool {
    let text = super::metadata::decode_text(&head[..head.len().min(4096)]);
    let is_binary = |c: &char| (c.is_control() && !c.is_ascii_whitespace()) || *c == char::REPLACEMENT_CHARACTER;
    let printable = text
        .chars()
        .filter(|c| c.is_ascii_graphic() || c.is_ascii_whitespace())
        .count();
    let total = text.chars().count();
    text.chars().filter(is_binary).count() * 100 <= total && printable * 2 > total
}

/// A histogram of the binary exponents of some floats.
pub(super) struct Magnitudes {
    /// For each biased exponent, how many values that are not zero have it.
    exponents: [usize; 256],
}

impl Magnitudes {
    /// The exponent bias of an `f32`.
    const BIAS: usize = 127;

    /// The exponents that the ninth decile of the magnitudes may have without the samples being scaled.
    const USUAL_EXPONENTS: std::ops::RangeInclusive<i32> = -18..=4;
    /// The exponent to which it is brought otherwise.
    const TARGET_EXPONENT: i32 = -4;

    pub(super) fn of(bytes: &[u8], format: Format) -> Self {
        let mut exponents = [0; 256];
        let mut samples = [Sample::ZERO; 256];
        for chunk in bytes.chunks(samples.len() * format.size()) {
            let samples = &mut samples[..chunk.len() / format.size()];
            format.decode(chunk, 1, samples);
            for value in samples
                .iter()
                .flat_map(|sample| [sample.re, sample.im])
                .filter(|value| *value != 0.0)
            {
                exponents[(value.to_bits() >> 23) as usize & 0xff] += 1;
            }
        }
        Self { exponents }
    }

    /// Whether over 5 % of the values are absurdly small and as many absurdly large, as they are when integers or other
    /// bytes are read as floats.
    pub(super) fn are_implausible(&self) -> bool {
        let total: usize = self.exponents.iter().sum();
        let many = |counts: &[usize]| counts.iter().sum::<usize>() * 20 > total;
        many(&self.exponents[..Self::BIAS - 64]) && many(&self.exponents[Self::BIAS + 64..])
    }

    /// The power of two that brings the values to a usual level. It is 1 if they are there already, and `None` if all
    /// are zero.
    pub(super) fn scale(&self) -> Option<f32> {
        // The last exponent is that of infinity and NaN.
        let finite = &self.exponents[..255];
        let total: usize = finite.iter().sum();
        let mut above = 0;
        let ninth_decile = finite.iter().rposition(|count| {
            above += count;
            above * 10 > total
        })?;
        let exponent = ninth_decile as i32 - Self::BIAS as i32;
        Some(if Self::USUAL_EXPONENTS.contains(&exponent) {
            1.0
        } else {
            2f32.powi((Self::TARGET_EXPONENT - exponent).clamp(-126, 126))
        })
    }
}
