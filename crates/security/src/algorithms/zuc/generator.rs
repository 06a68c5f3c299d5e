//! The keystream generator ZUC (TS 35.222).

use zeroize::Zeroize;

use super::tables::{D, S};
use crate::Key128;
use crate::algorithms::keystream::{Lfsr, STAGES, each_clock};

/// The clocks of the initialisation stage.
const INITIALISATION_CLOCKS: usize = 32;

/// The prime 2^31 - 1, modulo which the LFSR counts.
const MODULUS: u64 = 0x7fff_ffff;

/// The state of ZUC for one message: the LFSR and the two memory cells of the function F.
pub(super) struct Zuc {
    lfsr: Lfsr,
    r1: u32,
    r2: u32,
}

impl Zuc {
    /// The key loading (3.5) and the initialisation stage (3.6.1).
    pub(super) fn new(key: &Key128, iv: u128) -> Self {
        let k = key.expose();
        let iv = iv.to_be_bytes();
        let lfsr = Lfsr(std::array::from_fn(|i| {
            u32::from(k[i]) << 23 | D[i] << 8 | u32::from(iv[i])
        }));

        let mut generator = Self { lfsr, r1: 0, r2: 0 };
        for _ in 0..INITIALISATION_CLOCKS / STAGES {
            each_clock!(clock => {
                let w = generator.f(clock);
                generator.clock_lfsr(clock, w >> 1);
            });
        }
        // The first word is discarded (3.6.2).
        generator.next_word(0);
        generator.lfsr.restart_after_one_clock();
        generator
    }

    /// The next sixteen words of keystream.
    pub(super) fn next_turn(&mut self) -> [u32; STAGES] {
        each_clock!(clock => self.next_word(clock))
    }

    #[inline(always)]
    fn next_word(&mut self, clock: usize) -> u32 {
        let x3 = self.low_and_high(clock, 2, 0);
        let z = self.f(clock) ^ x3;
        self.clock_lfsr(clock, 0);
        z
    }

    /// Clocks the LFSR (3.2). `u` is zero in the working mode.
    #[inline(always)]
    fn clock_lfsr(&mut self, clock: usize, u: u32) {
        let s = |stage| u64::from(self.lfsr.stage(clock, stage));
        let sum = (s(15) << 15) + (s(13) << 17) + (s(10) << 21) + (s(4) << 20) + (s(0) << 8) + s(0) + u64::from(u);
        // 2^31 is 1 in this field. No stage is zero, so a multiple of the modulus folds to the modulus itself, which is
        // how the standard writes zero.
        let fold = |value: u64| (value & MODULUS) + (value >> 31);
        self.lfsr.shift_in(clock, fold(fold(sum)) as u32);
    }

    /// A word of the bit reorganisation (3.3): the low 16 bits of one stage, and the high 16 of another's 31.
    #[inline(always)]
    fn low_and_high(&self, clock: usize, low_of: usize, high_of: usize) -> u32 {
        self.lfsr.stage(clock, low_of) << 16 | self.lfsr.stage(clock, high_of) >> 15
    }

    /// The nonlinear function F (3.4), which returns W.
    #[inline(always)]
    fn f(&mut self, clock: usize) -> u32 {
        let x0 = self.lfsr.stage(clock, 15) >> 15 << 16 | self.lfsr.stage(clock, 14) & 0xffff;
        let w = (x0 ^ self.r1).wrapping_add(self.r2);
        let w1 = self.r1.wrapping_add(self.low_and_high(clock, 11, 9));
        let w2 = self.r2 ^ self.low_and_high(clock, 7, 5);
        self.r1 = substitute(l1(w1 << 16 | w2 >> 16));
        self.r2 = substitute(l2(w2 << 16 | w1 >> 16));
        w
    }
}

impl Drop for Zuc {
    fn drop(&mut self) {
        self.r1.zeroize();
        self.r2.zeroize();
    }
}

#[inline(always)]
fn l1(x: u32) -> u32 {
    x ^ x.rotate_left(2) ^ x.rotate_left(10) ^ x.rotate_left(18) ^ x.rotate_left(24)
}

#[inline(always)]
fn l2(x: u32) -> u32 {
    x ^ x.rotate_left(8) ^ x.rotate_left(14) ^ x.rotate_left(22) ^ x.rotate_left(30)
}

#[inline(always)]
fn substitute(word: u32) -> u32 {
    let [x0, x1, x2, x3] = word.to_be_bytes().map(usize::from);
    S[0][x0] | S[1][x1] | S[2][x2] | S[3][x3]
}
