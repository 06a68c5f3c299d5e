//! Tells from the first bytes of a file that it does not hold samples, and at what scale its floats are.

use crate::{Format, Sample};

const TAR: (usize, &[u8]) = (257, b"ustar");

const SIGNATURES: [((usize, &[u8]), &str); 17] = [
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

fn has(head: &[u8], (offset, signature): (usize, &[u8])) -> bool {
    head.get(offset..).is_some_and(|rest| rest.starts_with(signature))
}

pub(super) fn is_zstd(head: &[u8]) -> bool {
    // The second is the skippable frame with which pzstd begins.
    has(head, (0, b"\x28\xb5\x2f\xfd")) || has(head, (0, b"\x50\x2a\x4d\x18"))
}

pub(super) fn is_tar(head: &[u8]) -> bool {
    has(head, TAR)
}

/// What the file is, if it is evidently not samples.
pub(super) fn other_content(head: &[u8]) -> Option<&'static str> {
    if head.is_empty() {
        return Some("an empty file");
    }
    if head.starts_with(b"version https://git-lfs") {
        return Some("a Git LFS pointer (run git lfs pull)");
    }
    let signed = SIGNATURES.iter().find(|(signature, _)| has(head, *signature));
    signed.map(|(_, name)| *name).or(is_text(head).then_some("text"))
}

fn is_text(head: &[u8]) -> bool {
    let text = super::metadata::decode_text(&head[..head.len().min(4096)]);
    let odd = |c: &char| (c.is_control() && !c.is_ascii_whitespace()) || *c == char::REPLACEMENT_CHARACTER;
    let plain = text
        .chars()
        .filter(|c| c.is_ascii_graphic() || c.is_ascii_whitespace())
        .count();
    let total = text.chars().count();
    text.chars().filter(odd).count() * 100 <= total && plain * 2 > total
}

/// How the sizes of the floats in some bytes are spread.
pub(super) struct Magnitudes {
    /// For each biased exponent, how many values that are not zero have it.
    exponents: [usize; 256],
}

impl Magnitudes {
    const BIAS: usize = 127;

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

    /// Integers or other bytes, when read as floats, come out both absurdly small and absurdly large.
    pub(super) fn are_no_floats(&self) -> bool {
        let total: usize = self.exponents.iter().sum();
        let many = |counts: &[usize]| counts.iter().sum::<usize>() * 20 > total;
        many(&self.exponents[..Self::BIAS - 64]) && many(&self.exponents[Self::BIAS + 64..])
    }

    /// The power of two that brings the values to a usual level: 1 if they have one, and `None` if all are zero.
    pub(super) fn scale(&self) -> Option<f32> {
        let finite = &self.exponents[..255];
        let total: usize = finite.iter().sum();
        let mut above = 0;
        let ninth_decile = finite.iter().rposition(|count| {
            above += count;
            above * 10 > total
        })?;
        let exponent = ninth_decile as i32 - Self::BIAS as i32;
        Some(if (-18..=4).contains(&exponent) {
            1.0
        } else {
            2f32.powi((-4 - exponent).clamp(-126, 126))
        })
    }
}
