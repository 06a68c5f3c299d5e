//! Complex numbers, sixteen at a time.

use std::ops::{Add, Mul, Sub};

use ferrue_fec::cpu::Aligned;

use super::{Floats, LANES};
use crate::Cf32;

/// Sixteen complex numbers in registers, as a vector of real parts and a vector of imaginary parts.
#[derive(Clone, Copy)]
pub(crate) struct Complexes<V> {
    pub re: V,
    pub im: V,
}

impl<V: Floats> Complexes<V> {
    #[inline(always)]
    pub fn splat(value: Cf32) -> Self {
        Self {
            re: V::splat(value.re),
            im: V::splat(value.im),
        }
    }

    #[inline(always)]
    pub fn load(from: &[Cf32]) -> Self {
        // SAFETY: a `Complex` is `repr(C)` with two floats, and the slice has `LANES` of them.
        let floats = unsafe { std::slice::from_raw_parts(from[..LANES].as_ptr().cast::<f32>(), 2 * LANES) };
        let (re, im) = V::load(floats).unzip(V::load(&floats[LANES..]));
        Self { re, im }
    }

    #[inline(always)]
    pub fn store(self, to: &mut [Cf32]) {
        let (low, high) = self.re.zip(self.im);
        let floats = floats_of(to);
        low.store(floats);
        high.store(&mut floats[LANES..]);
    }

    /// See [`Floats::stream`].
    #[inline(always)]
    pub fn stream(self, to: &mut [Cf32]) {
        let (low, high) = self.re.zip(self.im);
        let floats = floats_of(to);
        low.stream(floats);
        high.stream(&mut floats[LANES..]);
    }

    #[inline(always)]
    pub fn scale(self, by: V) -> Self {
        Self {
            re: self.re * by,
            im: self.im * by,
        }
    }

    /// The product in four instructions instead of six. It rounds differently from `*`, and is slow at the portable
    /// level: see [`Floats::mul_add`].
    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        let negated = V::splat(-0.0) - self.im * other.im;
        Self {
            re: self.re.mul_add(other.re, negated),
            im: self.re.mul_add(other.im, self.im * other.re),
        }
    }

    /// The conjugate of `self`, times `other`.
    #[inline(always)]
    pub fn conj_mul(self, other: Self) -> Self {
        Self {
            re: self.re * other.re + self.im * other.im,
            im: self.re * other.im - self.im * other.re,
        }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> V {
        self.re * self.re + self.im * self.im
    }

    #[inline(always)]
    pub fn sum(self) -> Cf32 {
        Cf32::new(self.re.sum(), self.im.sum())
    }
}

/// The first `LANES` of `values`, as twice as many floats.
#[inline(always)]
fn floats_of(values: &mut [Cf32]) -> &mut [f32] {
    // SAFETY: as in `Complexes::load`.
    unsafe { std::slice::from_raw_parts_mut(values[..LANES].as_mut_ptr().cast::<f32>(), 2 * LANES) }
}

macro_rules! by_part {
    ($a:ident, $b:ident, $operation:expr) => {
        Self {
            re: $operation($a.re, $b.re),
            im: $operation($a.im, $b.im),
        }
    };
}

impl<V: Floats> Add for Complexes<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        by_part!(self, other, V::add)
    }
}

impl<V: Floats> Sub for Complexes<V> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        by_part!(self, other, V::sub)
    }
}

impl<V: Floats> Mul for Complexes<V> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: self.re * other.re - self.im * other.im,
            im: self.re * other.im + self.im * other.re,
        }
    }
}

/// [`Complexes`] in memory.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(64))]
pub(crate) struct Stored([[f32; LANES]; 2]);

impl Stored {
    pub fn from_fn(lane: impl Fn(usize) -> Cf32) -> Self {
        Self([std::array::from_fn(|n| lane(n).re), std::array::from_fn(|n| lane(n).im)])
    }

    pub fn lane(&self, lane: usize) -> Cf32 {
        Cf32::new(self.0[0][lane], self.0[1][lane])
    }

    #[inline(always)]
    pub fn get<V: Floats>(&self) -> Complexes<V> {
        Complexes {
            re: V::from_array(self.0[0]),
            im: V::from_array(self.0[1]),
        }
    }

    #[inline(always)]
    pub fn set<V: Floats>(&mut self, values: Complexes<V>) {
        self.0 = [values.re.to_array(), values.im.to_array()];
    }
}

/// Complex numbers with their real and imaginary parts apart, and room for vectors that overhang the end.
#[derive(Debug)]
pub(crate) struct Split {
    pub re: Aligned<f32>,
    pub im: Aligned<f32>,
}

impl Split {
    pub fn new(length: usize) -> Self {
        Self {
            re: Aligned::new(length + 2 * LANES),
            im: Aligned::new(length + 2 * LANES),
        }
    }

    #[inline(always)]
    pub fn set(&mut self, index: usize, value: Cf32) {
        self.re[index] = value.re;
        self.im[index] = value.im;
    }

    #[inline(always)]
    pub fn load<V: Floats>(&self, index: usize) -> Complexes<V> {
        Complexes {
            re: V::load(&self.re[index..]),
            im: V::load(&self.im[index..]),
        }
    }

    #[inline(always)]
    pub fn store<V: Floats>(&mut self, index: usize, values: Complexes<V>) {
        values.re.store(&mut self.re[index..]);
        values.im.store(&mut self.im[index..]);
    }
}
