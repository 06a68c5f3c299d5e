//! Sixteen floats at a time: a portable reference, and its AVX2 and AVX-512 twins.
//!
//! All have the same width and fuse a multiplication with an addition only when told, so their results are equal to the
//! bit.
//! Code that is generic over them must be `#[inline(always)]` and keep them out of closures, or else it is compiled
//! without their instructions.

use std::ops::{Add, Div, Mul, Sub};

use ferrue_fec::cpu::Aligned;

use crate::Cf32;

pub(crate) const LANES: usize = 16;

/// A vector of floats. Only [`at_level!`] names a twin, and only for a `Level` that proves its instructions present.
pub(crate) trait Floats:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    fn from_array(lanes: [f32; LANES]) -> Self;
    fn to_array(self) -> [f32; LANES];
    /// `other` where either is NaN.
    fn max(self, other: Self) -> Self;
    /// `other` where either is NaN.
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
        self.to_array().iter().enumerate().fold(0, |signs, (lane, value)| signs | value.to_bits() >> 31 << lane)
    }

    /// Asks for a vector of complex numbers to be brought near. The address need not be valid.
    #[inline(always)]
    fn prefetch(_address: *const Cf32) {}
}

/// Repeats `body` for each `n` below a constant of at most 16. The compiler would keep a loop, and its vectors in memory.
macro_rules! unrolled {
    ($n:ident < $count:expr, $body:block) => { unrolled!($n < $count, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15) };
    ($n:ident < $count:expr, $body:block, $($index:literal)*) => {$(
        if const { $index < $count } {
            let $n = const { $index % $count };
            $body
        }
    )*};
}

pub(crate) use unrolled;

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
        Self(std::array::from_fn(|lane| self.0[lane].mul_add(factor.0[lane], term.0[lane])))
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        let (both, mut even, mut odd) = ([self.0, other.0], self, other);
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

#[cfg(target_arch = "x86_64")]
pub(crate) use x86::{Avx2, Avx512};

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;
    use std::mem::transmute;

    use super::*;

    #[derive(Clone, Copy)]
    pub(crate) struct Avx2([__m256; 2]);

    #[derive(Clone, Copy)]
    pub(crate) struct Avx512(__m512);

    macro_rules! halves {
        ($a:ident, $b:ident, $operation:expr) => {
            // SAFETY: the type is only named where the CPU has AVX2.
            Self(unsafe { [$operation($a.0[0], $b.0[0]), $operation($a.0[1], $b.0[1])] })
        };
    }

    macro_rules! whole {
        ($a:ident, $b:ident, $operation:expr) => {
            // SAFETY: the type is only named where the CPU has AVX-512.
            Self(unsafe { $operation($a.0, $b.0) })
        };
    }

    macro_rules! common_methods {
        ($apply:ident, $max:ident, $min:ident) => {
            #[inline(always)]
            fn from_array(lanes: [f32; LANES]) -> Self {
                // SAFETY: both types are sixteen floats.
                unsafe { transmute::<[f32; LANES], Self>(lanes) }
            }

            #[inline(always)]
            fn to_array(self) -> [f32; LANES] {
                // SAFETY: both types are sixteen floats.
                unsafe { transmute::<Self, [f32; LANES]>(self) }
            }

            #[inline(always)]
            fn max(self, other: Self) -> Self {
                $apply!(self, other, $max)
            }

            #[inline(always)]
            fn min(self, other: Self) -> Self {
                $apply!(self, other, $min)
            }

            #[inline(always)]
            fn prefetch(address: *const Cf32) {
                for line in [address, address.wrapping_add(LANES / 2)] {
                    // SAFETY: a prefetch never faults, and every x86-64 has it.
                    unsafe { _mm_prefetch::<_MM_HINT_T1>(line.cast()) }
                }
            }
        };
    }

    arithmetic!(Avx2, halves: Add add _mm256_add_ps, Sub sub _mm256_sub_ps, Mul mul _mm256_mul_ps, Div div _mm256_div_ps);
    arithmetic!(Avx512, whole: Add add _mm512_add_ps, Sub sub _mm512_sub_ps, Mul mul _mm512_mul_ps, Div div _mm512_div_ps);

    impl Floats for Avx2 {
        common_methods!(halves, _mm256_max_ps, _mm256_min_ps);

        #[inline(always)]
        fn signs(self) -> u32 {
            // SAFETY: the type is only named where the CPU has AVX2.
            unsafe { (_mm256_movemask_ps(self.0[0]) | _mm256_movemask_ps(self.0[1]) << 8) as u32 }
        }

        #[inline(always)]
        fn mul_add(self, Self(factor): Self, Self(term): Self) -> Self {
            // SAFETY: the type is only named where the CPU has AVX2 and FMA.
            Self(unsafe {
                [_mm256_fmadd_ps(self.0[0], factor[0], term[0]), _mm256_fmadd_ps(self.0[1], factor[1], term[1])]
            })
        }

        #[inline(always)]
        fn unzip(self, other: Self) -> (Self, Self) {
            #[inline(always)]
            fn pick<const LANES: i32>([low, high]: [__m256; 2]) -> __m256 {
                // SAFETY: the type is only named where the CPU has AVX2.
                unsafe {
                    _mm256_castpd_ps(_mm256_permute4x64_pd(
                        _mm256_castps_pd(_mm256_shuffle_ps::<LANES>(low, high)),
                        0xd8,
                    ))
                }
            }
            (Self([pick::<0x88>(self.0), pick::<0x88>(other.0)]), Self([pick::<0xdd>(self.0), pick::<0xdd>(other.0)]))
        }

        #[inline(always)]
        fn zip(self, other: Self) -> (Self, Self) {
            #[inline(always)]
            fn weave(even: __m256, odd: __m256) -> Avx2 {
                // SAFETY: the type is only named where the CPU has AVX2.
                unsafe {
                    let (low, high) = (_mm256_unpacklo_ps(even, odd), _mm256_unpackhi_ps(even, odd));
                    Avx2([_mm256_permute2f128_ps(low, high, 0x20), _mm256_permute2f128_ps(low, high, 0x31)])
                }
            }
            (weave(self.0[0], other.0[0]), weave(self.0[1], other.0[1]))
        }
    }

    impl Floats for Avx512 {
        common_methods!(whole, _mm512_max_ps, _mm512_min_ps);

        #[inline(always)]
        fn signs(self) -> u32 {
            // SAFETY: the type is only named where the CPU has AVX-512.
            unsafe { _mm512_movepi32_mask(_mm512_castps_si512(self.0)).into() }
        }

        #[inline(always)]
        fn mul_add(self, factor: Self, term: Self) -> Self {
            // SAFETY: the type is only named where the CPU has AVX-512.
            Self(unsafe { _mm512_fmadd_ps(self.0, factor.0, term.0) })
        }

        #[inline(always)]
        fn zip(self, other: Self) -> (Self, Self) {
            // SAFETY: the type is only named where the CPU has AVX-512.
            unsafe {
                let low = _mm512_setr_epi32(0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
                let high = _mm512_add_epi32(low, _mm512_set1_epi32(8));
                (
                    Self(_mm512_permutex2var_ps(self.0, low, other.0)),
                    Self(_mm512_permutex2var_ps(self.0, high, other.0)),
                )
            }
        }

        #[inline(always)]
        fn unzip(self, other: Self) -> (Self, Self) {
            // SAFETY: the type is only named where the CPU has AVX-512.
            unsafe {
                let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
                let odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
                (
                    Self(_mm512_permutex2var_ps(self.0, even, other.0)),
                    Self(_mm512_permutex2var_ps(self.0, odd, other.0)),
                )
            }
        }
    }
}

/// Sixteen complex numbers.
#[derive(Clone, Copy)]
pub(crate) struct Complexes<V> {
    pub re: V,
    pub im: V,
}

impl<V: Floats> Complexes<V> {
    #[inline(always)]
    pub fn splat(value: Cf32) -> Self {
        Self { re: V::splat(value.re), im: V::splat(value.im) }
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
        // SAFETY: as in `load`.
        let floats = unsafe { std::slice::from_raw_parts_mut(to[..LANES].as_mut_ptr().cast::<f32>(), 2 * LANES) };
        let (low, high) = self.re.zip(self.im);
        low.store(floats);
        high.store(&mut floats[LANES..]);
    }

    #[inline(always)]
    pub fn scale(self, by: V) -> Self {
        Self { re: self.re * by, im: self.im * by }
    }

    /// The product in four instructions instead of six: see [`Floats::mul_add`].
    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        let negated = V::splat(-0.0) - self.im * other.im;
        Self { re: self.re.mul_add(other.re, negated), im: self.re.mul_add(other.im, self.im * other.re) }
    }

    /// The conjugate of `self`, times `other`.
    #[inline(always)]
    pub fn conj_mul(self, other: Self) -> Self {
        Self { re: self.re * other.re + self.im * other.im, im: self.re * other.im - self.im * other.re }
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

macro_rules! by_part {
    ($a:ident, $b:ident, $operation:expr) => {
        Self { re: $operation($a.re, $b.re), im: $operation($a.im, $b.im) }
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
        Self { re: self.re * other.re - self.im * other.im, im: self.re * other.im + self.im * other.re }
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

    #[inline(always)]
    pub fn get<V: Floats>(&self) -> Complexes<V> {
        Complexes { re: V::from_array(self.0[0]), im: V::from_array(self.0[1]) }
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
        Self { re: Aligned::new(length + 2 * LANES), im: Aligned::new(length + 2 * LANES) }
    }

    #[inline(always)]
    pub fn set(&mut self, index: usize, value: Cf32) {
        (self.re[index], self.im[index]) = (value.re, value.im);
    }

    #[inline(always)]
    pub fn load<V: Floats>(&self, index: usize) -> Complexes<V> {
        Complexes { re: V::load(&self.re[index..]), im: V::load(&self.im[index..]) }
    }

    #[inline(always)]
    pub fn store<V: Floats>(&mut self, index: usize, values: Complexes<V>) {
        values.re.store(&mut self.re[index..]);
        values.im.store(&mut self.im[index..]);
    }
}
