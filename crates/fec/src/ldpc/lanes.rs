//! The vectors of bytes on which the decoder works: a portable reference, and its AVX2 and AVX-512 twins.

/// A vector of soft bits, or of their magnitudes, which are unsigned.
///
/// # Safety
///
/// The methods of a twin run its instructions, so only code that holds the matching `Level` may name the type.
pub(super) unsafe trait Lanes: Copy {
    const WIDTH: usize;

    fn splat(value: u8) -> Self;
    /// Signed and saturating.
    fn add(self, other: Self) -> Self;
    /// Signed and saturating.
    fn sub(self, other: Self) -> Self;
    fn abs(self) -> Self;
    fn xor(self, other: Self) -> Self;
    /// Unsigned.
    fn min(self, other: Self) -> Self;
    /// Unsigned.
    fn max(self, other: Self) -> Self;
    /// An unsigned difference that stops at zero.
    fn sub_unsigned(self, other: Self) -> Self;
    /// The unsigned mean, rounded up.
    fn mean(self, other: Self) -> Self;
    fn negate_where_negative(self, sign: Self) -> Self;
    /// `then` where `self` equals `other`, and `otherwise` elsewhere.
    fn if_equal(self, other: Self, then: Self, otherwise: Self) -> Self;
    /// The signs, as little-endian bytes in each of which the first lane is the top bit.
    fn signs(self) -> u64;

    /// The same vector, with its origin hidden from the compiler. It then cannot keep values that it has derived from
    /// the vector, such as its magnitude, in registers.
    #[inline(always)]
    fn opaque(self) -> Self {
        self
    }

    /// # Safety
    ///
    /// `WIDTH` bytes must be readable at `from`.
    #[inline(always)]
    unsafe fn load(from: *const i8) -> Self {
        // SAFETY: the caller's contract, and any bytes make a vector.
        unsafe { from.cast::<Self>().read_unaligned() }
    }

    /// # Safety
    ///
    /// `WIDTH` bytes must be writable at `to`.
    #[inline(always)]
    unsafe fn store(self, to: *mut i8) {
        // SAFETY: the caller's contract.
        unsafe { to.cast::<Self>().write_unaligned(self) }
    }

    #[inline(always)]
    fn read(from: &[i8]) -> Self {
        // SAFETY: the slice has `WIDTH` bytes.
        unsafe { Self::load(from[..Self::WIDTH].as_ptr()) }
    }

    #[inline(always)]
    fn write(self, to: &mut [i8]) {
        // SAFETY: the slice has `WIDTH` bytes.
        unsafe { self.store(to[..Self::WIDTH].as_mut_ptr()) }
    }
}

#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub(super) struct Portable([u8; 16]);

impl Portable {
    #[inline(always)]
    fn zip(mut self, other: Self, operation: impl Fn(u8, u8) -> u8) -> Self {
        for lane in 0..Self::WIDTH {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }
}

/// Defines methods that take `self` and other vectors and give a vector.
macro_rules! operations {
    ($(fn $name:ident($this:ident $(, $argument:ident)*) $body:block)*) => {$(
        #[inline(always)]
        fn $name($this $(, $argument: Self)*) -> Self $body
    )*};
}

// SAFETY: it needs no particular instructions.
unsafe impl Lanes for Portable {
    const WIDTH: usize = 16;

    #[inline(always)]
    fn splat(value: u8) -> Self {
        Self([value; _])
    }

    operations! {
        fn add(self, other) { self.zip(other, |a, b| (a as i8).saturating_add(b as i8) as u8) }
        fn sub(self, other) { self.zip(other, |a, b| (a as i8).saturating_sub(b as i8) as u8) }
        fn abs(self) { self.zip(self, |a, _| (a as i8).unsigned_abs()) }
        fn xor(self, other) { self.zip(other, |a, b| a ^ b) }
        fn min(self, other) { self.zip(other, u8::min) }
        fn max(self, other) { self.zip(other, u8::max) }
        fn sub_unsigned(self, other) { self.zip(other, u8::saturating_sub) }
        fn mean(self, other) { self.zip(other, |a, b| ((u16::from(a) + u16::from(b) + 1) >> 1) as u8) }
        fn negate_where_negative(self, sign) { self.zip(sign, |a, b| if (b as i8) < 0 { a.wrapping_neg() } else { a }) }
        fn if_equal(self, other, then, otherwise) {
            let equal = self.zip(other, |a, b| if a == b { 0xff } else { 0 });
            then.xor(otherwise).zip(equal, |a, b| a & b).xor(otherwise)
        }
    }

    #[inline(always)]
    fn signs(self) -> u64 {
        // The product collects the sign bits of eight bytes in its top byte.
        let gather = |eight: u64| (eight >> 7 & 0x0101_0101_0101_0101).wrapping_mul(0x8040_2010_0804_0201) >> 56;
        let lanes = u128::from_le_bytes(self.0);
        gather(lanes as u64) | gather((lanes >> 64) as u64) << 8
    }
}

#[cfg(target_arch = "x86_64")]
pub(super) use x86::{Avx2, Avx512};

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::asm;
    use std::arch::x86_64::*;

    use super::Lanes;

    /// Byte indices that reverse each half of 16 lanes.
    const REVERSE: [i64; 2] = [0x0001_0203_0405_0607, 0x0809_0a0b_0c0d_0e0f];

    macro_rules! intrinsics {
        ($(fn $name:ident($($argument:ident),*) $body:block)*) => {
            operations! {$(
                // SAFETY: by the contract of `Lanes` the CPU has the instructions.
                fn $name($($argument),*) { Self(unsafe { $body }) }
            )*}
        };
    }

    macro_rules! opaque {
        ($name:ident, $feature:literal, $type:ty, $class:ident) => {
            #[inline]
            #[target_feature(enable = $feature)]
            fn $name(mut vector: $type) -> $type {
                // SAFETY: it has no instruction.
                unsafe { asm!("/* {} */", inout($class) vector, options(nomem, nostack, preserves_flags)) };
                vector
            }
        };
    }

    opaque!(opaque_256, "avx2", __m256i, ymm_reg);
    opaque!(opaque_512, "avx512f", __m512i, zmm_reg);

    #[derive(Clone, Copy)]
    pub struct Avx2(__m256i);

    // SAFETY: the decoder names it only at the level `Avx2`.
    unsafe impl Lanes for Avx2 {
        const WIDTH: usize = 32;

        #[inline(always)]
        fn splat(value: u8) -> Self {
            // SAFETY: by the contract of `Lanes` the CPU has AVX2.
            Self(unsafe { _mm256_set1_epi8(value as i8) })
        }

        intrinsics! {
            fn add(self, other) { _mm256_adds_epi8(self.0, other.0) }
            fn sub(self, other) { _mm256_subs_epi8(self.0, other.0) }
            fn opaque(self) { opaque_256(self.0) }
            fn abs(self) { _mm256_abs_epi8(self.0) }
            fn xor(self, other) { _mm256_xor_si256(self.0, other.0) }
            fn min(self, other) { _mm256_min_epu8(self.0, other.0) }
            fn max(self, other) { _mm256_max_epu8(self.0, other.0) }
            fn sub_unsigned(self, other) { _mm256_subs_epu8(self.0, other.0) }
            fn mean(self, other) { _mm256_avg_epu8(self.0, other.0) }
            // The instruction gives zero where the sign is zero, which setting the lowest bit prevents.
            fn negate_where_negative(self, sign) { _mm256_sign_epi8(self.0, _mm256_or_si256(sign.0, _mm256_set1_epi8(1))) }
            fn if_equal(self, other, then, otherwise) {
                _mm256_blendv_epi8(otherwise.0, then.0, _mm256_cmpeq_epi8(self.0, other.0))
            }
        }

        #[inline(always)]
        fn signs(self) -> u64 {
            // SAFETY: by the contract of `Lanes` the CPU has AVX2.
            unsafe {
                let reverse = _mm256_broadcastsi128_si256(_mm_set_epi64x(REVERSE[1], REVERSE[0]));
                u64::from(_mm256_movemask_epi8(_mm256_shuffle_epi8(self.0, reverse)) as u32)
            }
        }
    }

    #[derive(Clone, Copy)]
    pub struct Avx512(__m512i);

    // SAFETY: the decoder names it only at the level `Avx512`.
    unsafe impl Lanes for Avx512 {
        const WIDTH: usize = 64;

        #[inline(always)]
        fn splat(value: u8) -> Self {
            // SAFETY: by the contract of `Lanes` the CPU has AVX-512.
            Self(unsafe { _mm512_set1_epi8(value as i8) })
        }

        intrinsics! {
            fn add(self, other) { _mm512_adds_epi8(self.0, other.0) }
            fn sub(self, other) { _mm512_subs_epi8(self.0, other.0) }
            fn opaque(self) { opaque_512(self.0) }
            fn abs(self) { _mm512_abs_epi8(self.0) }
            fn xor(self, other) { _mm512_xor_si512(self.0, other.0) }
            fn min(self, other) { _mm512_min_epu8(self.0, other.0) }
            fn max(self, other) { _mm512_max_epu8(self.0, other.0) }
            fn sub_unsigned(self, other) { _mm512_subs_epu8(self.0, other.0) }
            fn mean(self, other) { _mm512_avg_epu8(self.0, other.0) }
            fn negate_where_negative(self, sign) {
                _mm512_mask_sub_epi8(self.0, _mm512_movepi8_mask(sign.0), _mm512_setzero_si512(), self.0)
            }
            fn if_equal(self, other, then, otherwise) {
                _mm512_mask_blend_epi8(_mm512_cmpeq_epi8_mask(self.0, other.0), otherwise.0, then.0)
            }
        }

        #[inline(always)]
        fn signs(self) -> u64 {
            // SAFETY: by the contract of `Lanes` the CPU has AVX-512.
            unsafe {
                let reverse = _mm512_broadcast_i32x4(_mm_set_epi64x(REVERSE[1], REVERSE[0]));
                _mm512_movepi8_mask(_mm512_shuffle_epi8(self.0, reverse))
            }
        }
    }
}
