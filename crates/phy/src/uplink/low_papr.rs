//! Low-PAPR sequences of type 1 (TS 38.211 5.2.2).

use std::f32::consts::{FRAC_PI_4, TAU};

use ferrue_nr::channel::SequenceHopping;

use super::phases::{PHI_6, PHI_12, PHI_18, PHI_24};
use crate::{Cf32, Gold};

/// A base sequence: its group u and its number v.
#[derive(Clone, Copy, Debug)]
pub(super) struct Base {
    pub(super) group: usize,
    pub(super) second: bool,
}

impl Base {
    /// The base at step `index` of a frame. `c_inits` start the hopping of the group and of the number.
    pub(super) fn hopped(id: u16, hopping: SequenceHopping, c_inits: [u32; 2], index: usize) -> Self {
        let bits = |c_init: u32, count: usize| Gold::new(c_init).skip(count * index).take(count) as usize;
        let shift = if hopping == SequenceHopping::Group {
            bits(c_inits[0], 8)
        } else {
            0
        };
        let second = hopping == SequenceHopping::Sequence && bits(c_inits[1], 1) == 1;
        Self {
            group: (usize::from(id) + shift) % 30,
            second,
        }
    }

    /// Fills `out`, a multiple of six long, with the sequence at the cyclic shift α = 2π `shift` / `shifts`.
    pub(super) fn fill(self, shift: usize, shifts: usize, out: &mut [Cf32]) {
        let listed = |phi: &[i8], out: &mut [Cf32]| {
            out.iter_mut()
                .zip(phi)
                .for_each(|(out, &phi)| *out = Cf32::cis(f32::from(phi) * FRAC_PI_4));
        };
        match out.len() {
            0..=6 => listed(&PHI_6[self.group], out),
            12 => listed(&PHI_12[self.group], out),
            18 => listed(&PHI_18[self.group], out),
            24 => listed(&PHI_24[self.group], out),
            30 => out
                .iter_mut()
                .zip(1..)
                .for_each(|(out, n)| *out = zadoff_chu(self.group + 1, n, 31)),
            length => {
                let is_prime = |n: &usize| (2..=n.isqrt()).all(|divisor| !n.is_multiple_of(divisor));
                let prime = (2..length).rev().find(is_prime).unwrap_or(2);
                let halves = 2 * prime * (self.group + 1) / 31;
                let other = usize::from(self.second && length >= 72);
                let q = if halves.is_multiple_of(2) {
                    halves / 2 + other
                } else {
                    halves.div_ceil(2) - other
                };
                out.iter_mut()
                    .enumerate()
                    .for_each(|(n, out)| *out = zadoff_chu(q, n % prime, prime));
            }
        }
        if shift > 0 {
            out.iter_mut()
                .enumerate()
                .for_each(|(n, out)| *out *= root_of_unity(shift * n, shifts));
        }
    }
}

/// exp(j2π `numerator` / `denominator`).
pub(super) fn root_of_unity(numerator: usize, denominator: usize) -> Cf32 {
    Cf32::cis(TAU * (numerator % denominator) as f32 / denominator as f32)
}

/// Element `n` of the Zadoff-Chu sequence of an odd `length`.
pub(super) fn zadoff_chu(root: usize, n: usize, length: usize) -> Cf32 {
    root_of_unity(n * (n + 1) / 2 % length * root, length).conj()
}
