//! The keystream generator SNOW 3G (TS 35.216).

use zeroize::Zeroize;

use super::tables::{DIV_ALPHA, MUL_ALPHA, S1, S2, SBox};
use crate::Key128;
use crate::algorithms::keystream::{Lfsr, STAGES, each_clock};

/// The clocks of the initialisation mode.
const INITIALISATION_CLOCKS: usize = 32;

/// The state of SNOW 3G for one message: the LFSR and the three registers of the FSM.
pub(super) struct Snow3g {
    lfsr: Lfsr,
    r1: u32,
    r2: u32,
    r3: u32,
}

impl Snow3g {
    /// The initialisation (4.1) with the words IV0 to IV3. The key starts with k3.
    pub(super) fn new(key: &Key128, iv: [u32; 4]) -> Self {
        let k = |index: usize| u32::from_be_bytes(key.expose().as_chunks().0[3 - index]);
        let mut lfsr = Lfsr([0; STAGES]);
        for index in 0..4 {
            lfsr.0[index] = !k(index);
            lfsr.0[4 + index] = k(index);
            lfsr.0[8 + index] = !k(index);
            lfsr.0[12 + index] = k(index);
        }
        lfsr.0[15] ^= iv[0];
        lfsr.0[12] ^= iv[1];
        lfsr.0[10] ^= iv[2];
        lfsr.0[9] ^= iv[3];

        let mut generator = Self {
            lfsr,
            r1: 0,
            r2: 0,
            r3: 0,
        };
        for _ in 0..INITIALISATION_CLOCKS / STAGES {
            each_clock!(clock => {
                let f = generator.clock_fsm(clock);
                generator.clock_lfsr(clock, f);
            });
        }
        // The first word is discarded (4.2).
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
        let z = self.clock_fsm(clock) ^ self.lfsr.stage(clock, 0);
        self.clock_lfsr(clock, 0);
        z
    }

    /// Clocks the LFSR (3.4.4 and 3.4.5). `f` is zero in the keystream mode.
    #[inline(always)]
    fn clock_lfsr(&mut self, clock: usize, f: u32) {
        let s0 = self.lfsr.stage(clock, 0);
        let s11 = self.lfsr.stage(clock, 11);
        let times_alpha = s0 << 8 ^ MUL_ALPHA[(s0 >> 24) as usize];
        let over_alpha = s11 >> 8 ^ DIV_ALPHA[(s11 & 0xff) as usize];
        self.lfsr
            .shift_in(clock, times_alpha ^ self.lfsr.stage(clock, 2) ^ over_alpha ^ f);
    }

    /// Clocks the FSM and returns its output F (3.4.6).
    #[inline(always)]
    fn clock_fsm(&mut self, clock: usize) -> u32 {
        let f = self.lfsr.stage(clock, 15).wrapping_add(self.r1) ^ self.r2;
        let r = self.r2.wrapping_add(self.r3 ^ self.lfsr.stage(clock, 5));
        self.r3 = substitute(&S2, self.r2);
        self.r2 = substitute(&S1, self.r1);
        self.r1 = r;
        f
    }
}

impl Drop for Snow3g {
    fn drop(&mut self) {
        self.r1.zeroize();
        self.r2.zeroize();
        self.r3.zeroize();
    }
}

#[inline(always)]
fn substitute(s_box: &SBox, word: u32) -> u32 {
    let [w0, w1, w2, w3] = word.to_be_bytes().map(usize::from);
    s_box[0][w0] ^ s_box[1][w1] ^ s_box[2][w2] ^ s_box[3][w3]
}
