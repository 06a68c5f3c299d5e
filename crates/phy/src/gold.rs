//! The pseudo-random sequence of TS 38.211 5.2.1.

use std::f32::consts::FRAC_1_SQRT_2;

use ferrue_nr::{Numerology, SYMBOLS_PER_SLOT, Symbol};

use crate::Cf32;

/// N_C: the bits of both m-sequences that come before c(0).
const N_C: usize = 1600;
/// The bits of each m-sequence that are held: four times the length of its register.
const STATE_BITS: usize = 4 * 31;
/// `c_init` is taken modulo 2^31.
const C_INIT_MASK: u32 = 0x7fff_ffff;

/// A generator of c(n), the length-31 Gold sequence from which scrambling and reference signals are made.
///
/// Make one from a `c_init`, [`skip`](Self::skip) to the first bit that is needed, and then take bits in one of their
/// forms. Each call goes on where the last one stopped.
///
/// Squaring a polynomial over GF(2) doubles its exponents, so each register also obeys its recurrence at four times the
/// distances. Each is therefore held as its next 124 bits, from which 64 new ones follow at a time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gold {
    x1: u128,
    x2: u128,
}

impl Gold {
    /// The sequence for `c_init`, at n = 0.
    pub fn new(c_init: u32) -> Self {
        const X1: u128 = initial_state(1, false);
        // The state at n = 0 is linear in `c_init`. It is the XOR of one entry of this table for each hexadecimal
        // digit, which saves running through the first N_C bits.
        static X2: [[u128; 16]; 8] = {
            let mut states = [[0; 16]; 8];
            let mut bit = 0;
            while bit < 31 {
                let state = initial_state(1 << bit, true);
                let one = 1 << (bit % 4);
                let mut lower = 0;
                while lower < one {
                    states[bit / 4][one + lower] = state ^ states[bit / 4][lower];
                    lower += 1;
                }
                bit += 1;
            }
            states
        };
        let c_init = (c_init & C_INIT_MASK) as usize;
        let x2 = X2
            .iter()
            .enumerate()
            .fold(0, |sum, (digit, states)| sum ^ states[c_init >> (4 * digit) & 15]);
        Self { x1: X1, x2 }
    }

    /// The sequence of a reference signal, for c_init = 2^`shift` (14 n_s + l + 1)(2 `id` + 1) + `rest`.
    pub(crate) fn of_symbol(shift: u32, numerology: Numerology, symbol: Symbol, id: u16, rest: u32) -> Self {
        let in_frame = symbol.0 % (numerology.slots_per_frame() * SYMBOLS_PER_SLOT as u64);
        Self::new(((((in_frame + 1) * (2 * u64::from(id) + 1)) << shift) + u64::from(rest)) as u32 & C_INIT_MASK)
    }

    /// The next `count` bits, at most 64, with the first in bit 0.
    #[inline]
    pub fn take(&mut self, count: usize) -> u64 {
        let mask = u64::MAX.checked_shr(64 - count as u32).unwrap_or(0);
        let x1 = self.x1;
        let x2 = self.x2;
        self.x1 = x1 >> count | u128::from((x1 >> 12 ^ x1) as u64 & mask) << (STATE_BITS - count);
        self.x2 = x2 >> count | u128::from((x2 >> 12 ^ x2 >> 8 ^ x2 >> 4 ^ x2) as u64 & mask) << (STATE_BITS - count);
        (x1 ^ x2) as u64 & mask
    }

    /// The next `count` bits as the sign bits of floats, four at a time.
    #[inline]
    fn take_signs(&mut self, count: usize) -> impl Iterator<Item = &'static [u32; 4]> + use<> {
        let bits = self.take(count);
        (0..16).map(move |digit| &SIGNS[(bits >> (4 * digit) & 15) as usize])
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
        let (chunks, rest) = symbols.as_chunks_mut::<32>();
        let mut fill = |chunk: &mut [Cf32; 32], count| {
            for (pair, signs) in chunk.as_chunks_mut::<2>().0.iter_mut().zip(self.take_signs(count)) {
                let levels = signs.map(|sign| f32::from_bits(FRAC_1_SQRT_2.to_bits() | sign));
                *pair = [Cf32::new(levels[0], levels[1]), Cf32::new(levels[2], levels[3])];
            }
        };
        chunks.iter_mut().for_each(|chunk| fill(chunk, 64));
        let mut last = [Cf32::ZERO; 32];
        fill(&mut last, 2 * rest.len());
        rest.copy_from_slice(&last[..rest.len()]);
    }

    /// Adds the sequence to `bits`, which hold 0 or 1 each.
    pub fn scramble(&mut self, bits: &mut [u8]) {
        let (words, rest) = bits.as_chunks_mut::<64>();
        for word in words {
            for (eight, byte) in word.as_chunks_mut::<8>().0.iter_mut().zip(self.take(64).to_le_bytes()) {
                *eight = (u64::from_le_bytes(*eight) ^ SPREAD[usize::from(byte)]).to_le_bytes();
            }
        }
        let sequence = self
            .take(rest.len())
            .to_le_bytes()
            .map(|byte| SPREAD[usize::from(byte)].to_le_bytes());
        rest.iter_mut()
            .zip(sequence.as_flattened())
            .for_each(|(bit, other)| *bit ^= other);
    }

    /// Changes the sign of each soft bit where the sequence is 1.
    pub fn descramble(&mut self, soft: &mut [f32]) {
        for chunk in soft.chunks_mut(64) {
            let flip = |(value, sign): (&mut f32, &u32)| *value = f32::from_bits(value.to_bits() ^ sign);
            let mut signs = self.take_signs(chunk.len());
            let (fours, rest) = chunk.as_chunks_mut::<4>();
            fours
                .iter_mut()
                .zip(&mut signs)
                .for_each(|(four, signs)| four.iter_mut().zip(signs).for_each(flip));
            rest.iter_mut().zip(signs.flatten()).for_each(flip);
        }
    }
}

/// Each of four bits as the sign of a float.
static SIGNS: [[u32; 4]; 16] = {
    let mut signs = [[0; 4]; 16];
    let mut n = 0;
    while n < 64 {
        signs[n / 4][n % 4] = ((n / 4) as u32 >> (n % 4)) << 31;
        n += 1;
    }
    signs
};

/// Each bit of a byte in a byte of its own.
static SPREAD: [u64; 256] = {
    let mut words = [0; 256];
    let mut byte = 1;
    while byte < 256 {
        words[byte] = words[byte / 2] << 8 | byte as u64 & 1;
        byte += 1;
    }
    words
};

/// The state of x1 or x2 at n = 0, from the first 31 bits of that sequence.
const fn initial_state(mut register: u32, is_x2: bool) -> u128 {
    let mut state = 0;
    let mut n = 0;
    while n < N_C + STATE_BITS {
        if n >= N_C {
            state |= ((register & 1) as u128) << (n - N_C);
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
