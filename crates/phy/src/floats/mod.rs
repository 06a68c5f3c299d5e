//! Sixteen floats at a time: a portable reference, and its AVX2 and AVX-512 twins.
//!
//! All have the same width and fuse a multiplication with an addition only when told to, so their results are equal to
//! the bit.
//!
//! Code that is generic over them must be `#[inline(always)]` and keep them out of closures, or else it is compiled
//! without their instructions.

mod complexes;

use std::ops::{Add, Div, Mul, Sub};

pub(crate) use self::complexes::{Complexes, Split, Stored};
#[cfg(target_arch = "x86_64")]
pub(crate) use self::x86::{Avx2, Avx512};
use crate::Cf32;

/// The floats in a vector, at every level.
pub(crate) const LANES: usize = 16;

/// A vector of floats. Only [`at_level!`] names a twin, and only for a `Level` that proves its instructions present.
pub(crate) trait Floats:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    fn from_array(lanes: [f32; LANES]) -> Self;
    fn to_array(self) -> [f32; LANES];
    /// The larger in each lane, and `other` where either is NaN.
    fn max(self, other: Self) -> Self;
    /// The smaller in each lane, and `other` where either is NaN.
    fn min(self, other: Self) -> Self;
    /// `self` times `factor` plus `term`, rounded once. The portable one is very slow on x86-64.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    /// The even and the odd lanes of `self` followed by `other`.
    fn unzip(self, other: Self) -> (Self, Self);
    /// The inverse of `unzip`.
    fn zip(self, other: Self) -> (Self, Self);

    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self::from_array([value; LANES])
    }

    #[inline(always)]
    fn load(from: &[f32]) -> Self {
        Self::from_array(*from.first_chunk().expect("buffers are padded to whole vectors"))
    }

    #[inline(always)]
    fn store(self, to: &mut [f32]) {
        to[..LANES].copy_from_slice(&self.to_array());
    }

    /// The sum of the lanes, added in pairs so that the order is the same at every level.
    #[inline(always)]
    fn sum(self) -> f32 {
        let mut sums = self;
        for _ in 0..LANES.ilog2() {
            let (even, odd) = sums.unzip(sums);
            sums = even + odd;
        }
        sums.to_array()[0]
    }

    /// The sign bit of each lane, with the first in bit 0.
    #[inline(always)]
    fn signs(self) -> u32 {
        self.to_array()
            .iter()
            .enumerate()
            .fold(0, |signs, (lane, value)| signs | value.to_bits() >> 31 << lane)
    }

    /// Stores past the cache, if `to` starts a cache line. [`Floats::fence`] must follow before `to` is used again.
    #[inline(always)]
    fn stream(self, to: &mut [f32]) {
        self.store(to);
    }

    /// Orders the stores of [`Floats::stream`] before all later ones.
    #[inline(always)]
    fn fence() {}

    /// Asks for a vector of complex numbers to be fetched into the cache. The address need not be valid.
    #[inline(always)]
    fn prefetch(_address: *const Cf32) {}
}

/// Calls a function, or a method, that is generic over [`Floats`] with the type for a `Level`.
macro_rules! at_level {
    ($level:expr, $($path:ident).+($($argument:expr),*)) => {{
        let level: ferrue_fec::cpu::Level = $level;
        match level.simd() {
            #[cfg(target_arch = "x86_64")]
            ferrue_fec::cpu::Simd::Avx512 => {
                level.vectorise(#[inline(always)] || $($path).+::<$crate::floats::Avx512>($($argument),*))
            }
            #[cfg(target_arch = "x86_64")]
            ferrue_fec::cpu::Simd::Avx2 => {
                level.vectorise(#[inline(always)] || $($path).+::<$crate::floats::Avx2>($($argument),*))
            }
            _ => $($path).+::<$crate::floats::Portable>($($argument),*),
        }
    }};
}

pub(crate) use at_level;

/// Implements the arithmetic operators through a macro that applies one operation to two vectors.
macro_rules! arithmetic {
    ($type:ty, $apply:ident: $($trait:ident $method:ident $operation:expr),*) => {$(
        impl $trait for $type {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                $apply!(self, other, $operation)
            }
        }
    )*};
}

#[derive(Clone, Copy)]
pub(crate) struct Portable([f32; LANES]);

macro_rules! each_lane {
    ($a:ident, $b:ident, $operation:expr) => {{
        let mut lanes = $a.0;
        for (lane, other) in lanes.iter_mut().zip($b.0) {
            *lane = $operation(*lane, other);
        }
        Self(lanes)
    }};
}

arithmetic!(Portable, each_lane: Add add f32::add, Sub sub f32::sub, Mul mul f32::mul, Div div f32::div);

impl Floats for Portable {
    #[inline(always)]
    fn from_array(lanes: [f32; LANES]) -> Self {
        Self(lanes)
    }

    #[inline(always)]
    fn to_array(self) -> [f32; LANES] {
        self.0
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        each_lane!(self, other, |a, b| if a > b { a } else { b })
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        each_lane!(self, other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, term: Self) -> Self {
        Self(std::array::from_fn(|lane| {
            self.0[lane].mul_add(factor.0[lane], term.0[lane])
        }))
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        let both = [self.0, other.0];
        let mut even = self;
        let mut odd = other;
        for (lane, pair) in both.as_flattened().as_chunks().0.iter().enumerate() {
            [even.0[lane], odd.0[lane]] = *pair;
        }
        (even, odd)
    }

    #[inline(always)]
    fn zip(self, other: Self) -> (Self, Self) {
        let mut both = [self.0, other.0];
        for (lane, pair) in both.as_flattened_mut().as_chunks_mut().0.iter_mut().enumerate() {
            *pair = [self.0[lane], other.0[lane]];
        }
        (Self(both[0]), Self(both[1]))
    }
}

// This module uses the macros above, so it must be declared after them.
#[cfg(target_arch = "x86_64")]
mod x86;
