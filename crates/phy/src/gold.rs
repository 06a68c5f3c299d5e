//! The pseudo-random sequence of TS 38.211 5.2.1.

use std::f32::consts::FRAC_1_SQRT_2;

use ferrue_nr::{Numerology, SYMBOLS_PER_SLOT, Symbol};

use crate::Cf32;

/// A generator of c(n).
///
/// Squaring a polynomial over GF(2) doubles its exponents, so each register also obeys its recurrence at four times the
/// distances. Held as the next 124 bits, it yields 64 at a time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gold {
    x1: u128,
    x2: u128,
}

impl Gold {
    /// The sequence for `c_init`, at n = 0.
    pub fn new(c_init: u32) -> Self {
        const X1: u128 = start(1, false);
        // The registers are linear in their first values, so the state at n = 0 is a sum of these.
        const X2: [u128; 31] = {
            let mut basis = [0; 31];
            let mut bit = 0;
            while bit < 31 {
                basis[bit] = start(1 << bit, true);
                bit += 1;
            }
            basis
        };
        let x2 = X2.iter().enumerate().fold(0, |sum, (bit, state)| sum ^ (state * u128::from(c_init >> bit & 1)));
        Self { x1: X1, x2 }
    }

    /// The sequence of a reference signal, for c_init = 2^`shift` (14 n_s + l + 1)(2 `id` + 1) + `rest`.
    pub(crate) fn of_symbol(shift: u32, numerology: Numerology, symbol: Symbol, id: u16, rest: u32) -> Self {
        let in_frame = symbol.0 % (numerology.slots_per_frame() * SYMBOLS_PER_SLOT as u64);
        Self::new(((((in_frame + 1) * (2 * u64::from(id) + 1)) << shift) + u64::from(rest)) as u32 & 0x7fff_ffff)
    }

    /// The next `count` bits, at most 64, with the first in bit 0.
    #[inline]
    pub fn take(&mut self, count: usize) -> u64 {
        let mask = u64::MAX.checked_shr(64 - count as u32).unwrap_or(0);
        let (x1, x2) = (self.x1, self.x2);
        self.x1 = x1 >> count | u128::from((x1 >> 12 ^ x1) as u64 & mask) << (124 - count);
        self.x2 = x2 >> count | u128::from((x2 >> 12 ^ x2 >> 8 ^ x2 >> 4 ^ x2) as u64 & mask) << (124 - count);
        (x1 ^ x2) as u64 & mask
    }

    /// The same with a byte for each bit.
    #[inline]
    fn take_bytes(&mut self, count: usize) -> [[u8; 8]; 8] {
        self.take(count).to_le_bytes().map(|byte| SPREAD[usize::from(byte)].to_le_bytes())
    }

    /// Passes over `count` bits.
    #[must_use]
    pub fn skip(mut self, count: usize) -> Self {
        for _ in 0..count / 64 {
            self.take(64);
        }
        self.take(count % 64);
        self
    }

    /// Fills `symbols` with the QPSK reference sequence r(m), which takes two bits for each.
    pub fn fill_qpsk(&mut self, symbols: &mut [Cf32]) {
        let level = |bit: u8| f32::from_bits(FRAC_1_SQRT_2.to_bits() | u32::from(bit) << 31);
        for chunk in symbols.chunks_mut(32) {
            let bits = self.take_bytes(2 * chunk.len());
            for (symbol, &[first, second]) in chunk.iter_mut().zip(bits.as_flattened().as_chunks().0) {
                *symbol = Cf32::new(level(first), level(second));
            }
        }
    }

    /// Adds the sequence to `bits`, which hold 0 or 1 each.
    pub fn scramble(&mut self, bits: &mut [u8]) {
        let (words, rest) = bits.as_chunks_mut::<64>();
        for word in words {
            for (eight, byte) in word.as_chunks_mut::<8>().0.iter_mut().zip(self.take(64).to_le_bytes()) {
                *eight = (u64::from_le_bytes(*eight) ^ SPREAD[usize::from(byte)]).to_le_bytes();
            }
        }
        let sequence = self.take_bytes(rest.len());
        rest.iter_mut().zip(sequence.as_flattened()).for_each(|(bit, other)| *bit ^= other);
    }

    /// Changes the sign of each soft bit where the sequence is 1.
    pub fn descramble(&mut self, soft: &mut [f32]) {
        for chunk in soft.chunks_mut(64) {
            let bits = self.take_bytes(chunk.len());
            for (value, &bit) in chunk.iter_mut().zip(bits.as_flattened()) {
                *value = f32::from_bits(value.to_bits() ^ u32::from(bit) << 31);
            }
        }
    }
}

/// Each bit of a byte in a byte of its own.
static SPREAD: [u64; 256] = {
    let (mut words, mut byte) = ([0; 256], 1);
    while byte < 256 {
        words[byte] = words[byte / 2] << 8 | byte as u64 & 1;
        byte += 1;
    }
    words
};

/// Bits N_C = 1600 to 1723 of x1 or x2.
const fn start(mut register: u32, is_x2: bool) -> u128 {
    let (mut state, mut n) = (0, 0);
    while n < 1600 + 124 {
        if n >= 1600 {
            state |= ((register & 1) as u128) << (n - 1600);
        }
        let taps = register & if is_x2 { 0b1111 } else { 0b1001 };
        register = register >> 1 | (taps.count_ones() & 1) << 30;
        n += 1;
    }
    state
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_equal_the_recurrence_of_the_standard() {
        let c_init = 0x5a3c_91e7;
        let mut x1: Vec<u8> = (0..31).map(|n| u8::from(n == 0)).collect();
        let mut x2: Vec<u8> = (0..31).map(|n| (c_init >> n & 1) as u8).collect();
        for n in 0..2400 {
            x1.push(x1[n + 3] ^ x1[n]);
            x2.push(x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n]);
        }
        let mut bits = [0; 500];
        Gold::new(c_init).skip(131).scramble(&mut bits);
        assert!(bits.iter().zip(1600 + 131..).all(|(&bit, n)| bit == x1[n] ^ x2[n]));
    }
}
