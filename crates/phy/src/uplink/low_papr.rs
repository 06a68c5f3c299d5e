//! Low-PAPR sequences of type 1 (TS 38.211 5.2.2).

use std::f32::consts::{FRAC_PI_4, TAU};

use ferrue_nr::channel::SequenceHopping;

use super::phases::{PHI_6, PHI_12, PHI_18, PHI_24};
use crate::{Cf32, Gold};

/// The number of groups u.
pub(super) const GROUPS: u32 = 30;

/// Only from this length on does a group have a second base sequence.
const MIN_LENGTH_FOR_TWO: usize = 72;

/// c_init of the pseudo-random sequence for each kind of hopping. Each channel has its own formulas for them.
#[derive(Clone, Copy)]
pub(super) struct HoppingSeeds {
    pub(super) group: u32,
    pub(super) sequence: u32,
}

/// A base sequence: its group u and its number v.
#[derive(Clone, Copy, Debug)]
pub(super) struct BaseSequence {
    /// u, from 0 to 29.
    pub(super) group: usize,
    /// Whether v is 1.
    pub(super) second: bool,
}

impl BaseSequence {
    /// The base sequence of the identity `id` at step `index` of a frame. A step is a hop of a PUCCH, or a symbol of a
    /// PUSCH or SRS. Group hopping takes eight pseudo-random bits for each step, and sequence hopping one.
    pub(super) fn hopped(id: u16, hopping: SequenceHopping, seeds: HoppingSeeds, index: usize) -> Self {
        let bits = |c_init: u32, count: usize| Gold::new(c_init).skip(count * index).take(count) as usize;
        let shift = if hopping == SequenceHopping::Group {
            bits(seeds.group, 8)
        } else {
            0
        };
        let second = hopping == SequenceHopping::Sequence && bits(seeds.sequence, 1) == 1;
        Self {
            group: (usize::from(id) + shift) % GROUPS as usize,
            second,
        }
    }

    /// Fills `out`, a multiple of six long, with the sequence at the cyclic shift α = 2π `shift` / `shifts`.
    pub(super) fn fill(self, shift: usize, shifts: usize, out: &mut [Cf32]) {
        let listed = |phi: &[i8], out: &mut [Cf32]| {
            for (out, &phi) in out.iter_mut().zip(phi) {
                *out = Cf32::cis(f32::from(phi) * FRAC_PI_4);
            }
        };
        match out.len() {
            // 5.2.2.2: the short sequences come from tables, and that of length 30 from a formula.
            0..=6 => listed(&PHI_6[self.group], out),
            12 => listed(&PHI_12[self.group], out),
            18 => listed(&PHI_18[self.group], out),
            24 => listed(&PHI_24[self.group], out),
            30 => {
                for (out, n) in out.iter_mut().zip(1..) {
                    *out = zadoff_chu(self.group + 1, n, 31);
                }
            }
            length => {
                // 5.2.2.1: a Zadoff-Chu sequence of the largest prime length below, repeated to fill the rest.
                let is_prime = |n: &usize| (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor));
                let prime = (2..length).rev().find(is_prime).unwrap_or(2);
                // This is floor(2 q̄). The root q is q̄ rounded, or for v = 1 the whole number on the other side of q̄.
                let halves = 2 * prime * (self.group + 1) / 31;
                let other = usize::from(self.second && length >= MIN_LENGTH_FOR_TWO);
                let q = if halves.is_multiple_of(2) {
                    halves / 2 + other
                } else {
                    halves.div_ceil(2) - other
                };
                for (n, out) in out.iter_mut().enumerate() {
                    *out = zadoff_chu(q, n % prime, prime);
                }
            }
        }
        if shift > 0 {
            for (n, out) in out.iter_mut().enumerate() {
                *out *= root_of_unity(shift * n, shifts);
            }
        }
    }
}

/// exp(j2π `numerator` / `denominator`).
pub(super) fn root_of_unity(numerator: usize, denominator: usize) -> Cf32 {
    Cf32::cis(TAU * (numerator % denominator) as f32 / denominator as f32)
}

/// Entry `n` of the Zadoff-Chu sequence of an odd `length`.
pub(super) fn zadoff_chu(root: usize, n: usize, length: usize) -> Cf32 {
    root_of_unity(n * (n + 1) / 2 % length * root, length).conj()
}
