//! The codes for 1 to 11 bits (TS 38.212 5.3.3 and 5.4.3).

use crate::uci::{PLACEHOLDER_X, PLACEHOLDER_Y};

/// The longest payload.
pub(crate) const MAX_BITS: usize = 11;

/// Table 5.3.3.3-1: bit i of entry n is M(i, n).
const BASIS: [u32; MAX_BITS] = [
    0xffff_ffff,
    0x4ba5_a933,
    0x7d91_0e5a,
    0x6d26_339c,
    0x71c7_c3e0,
    0x7e0f_fc00,
    0x731d_8e64,
    0x6b44_f5b0,
    0x7dc2_18ec,
    0x4da1_b746,
    0x42f0_ffff,
];

/// The (32, K) codeword of the payload whose bit n is c(n).
fn codeword(payload: u32) -> u32 {
    BASIS
        .iter()
        .enumerate()
        .fold(0, |word, (n, basis)| word ^ (basis * (payload >> n & 1)))
}

/// Coded bit `index` after rate matching, for a payload of one bit (5.3.3.1) or two (5.3.3.2). Only the first two bits
/// of a modulation symbol carry information, and the others are placeholders.
fn bit_of_one_or_two(payload: u32, length: usize, qm: usize, index: usize) -> u8 {
    let sequence = [payload & 1, payload >> 1, (payload ^ payload >> 1) & 1];
    match (length, index % qm) {
        (_, 2..) => PLACEHOLDER_X,
        (1, 1) => PLACEHOLDER_Y,
        (1, _) => payload as u8,
        (_, within) => sequence[(index / qm * qm.min(2) + within) % 3] as u8,
    }
}

/// Fills `out` from 1 to 11 bits, for a modulation with `qm` bits in a symbol.
pub(crate) fn encode(bits: &[u8], qm: usize, out: &mut [u8]) {
    let payload = bits.iter().rev().fold(0, |word, &bit| word << 1 | u32::from(bit & 1));
    let word = codeword(payload);
    for (index, out) in out.iter_mut().enumerate() {
        *out = if bits.len() <= 2 {
            bit_of_one_or_two(payload, bits.len(), qm, index)
        } else {
            (word >> (index % 32)) as u8 & 1
        };
    }
}

/// Fills `bits` with the likeliest payload. The soft bits in the places of placeholders are not read.
pub(crate) fn decode(soft: &[f32], qm: usize, bits: &mut [u8]) {
    let length = bits.len();
    let mut scores = [0.0; 1 << MAX_BITS];
    let scores = &mut scores[..1 << length];
    // Each coded bit is the parity of some payload bits, so the scores are a Hadamard transform of the soft bits.
    for (index, value) in soft.iter().enumerate() {
        let has = |n: usize| {
            if length <= 2 {
                bit_of_one_or_two(1 << n, length, qm, index) == 1
            } else {
                BASIS[n] >> (index % 32) & 1 == 1
            }
        };
        scores[(0..length).fold(0, |row, n| row | usize::from(has(n)) << n)] += value;
    }
    for half in (0..length).map(|stage| 1 << stage) {
        for group in scores.chunks_exact_mut(2 * half) {
            let (left, right) = group.split_at_mut(half);
            for (a, b) in left.iter_mut().zip(right) {
                let difference = *a - *b;
                *a += *b;
                *b = difference;
            }
        }
    }
    let best = (0..scores.len())
        .max_by(|&a, &b| f32::total_cmp(&scores[a], &scores[b]))
        .unwrap_or(0);
    for (n, bit) in bits.iter_mut().enumerate() {
        *bit = (best >> n) as u8 & 1;
    }
}
