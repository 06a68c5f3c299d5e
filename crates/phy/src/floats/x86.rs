//! The AVX2 and AVX-512 twins.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::*;

#[derive(Clone, Copy)]
pub(crate) struct Avx2([__m256; 2]);

#[derive(Clone, Copy)]
pub(crate) struct Avx512(__m512);

/// Applies an AVX2 intrinsic to both halves of two vectors.
macro_rules! halves {
    ($a:ident, $b:ident, $operation:expr) => {
        // SAFETY: the type is only named where the CPU has AVX2.
        Self(unsafe { [$operation($a.0[0], $b.0[0]), $operation($a.0[1], $b.0[1])] })
    };
}

/// Applies an AVX-512 intrinsic to two vectors.
macro_rules! whole {
    ($a:ident, $b:ident, $operation:expr) => {
        // SAFETY: the type is only named where the CPU has AVX-512.
        Self(unsafe { $operation($a.0, $b.0) })
    };
}

/// The methods that differ between the twins only in their intrinsics.
macro_rules! common_methods {
    ($apply:ident, $max:ident, $min:ident, $part:ty, $stream:ident) => {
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
        fn stream(self, to: &mut [f32]) {
            const PARTS: usize = size_of::<[f32; LANES]>() / size_of::<$part>();
            let line = to[..LANES].as_mut_ptr();
            if !line.cast::<__m512>().is_aligned() {
                return self.store(to);
            }
            // SAFETY: the line is aligned and in the slice, and the type is only named where the CPU has its
            // instructions.
            unsafe {
                for (n, part) in transmute::<Self, [$part; PARTS]>(self).into_iter().enumerate() {
                    $stream(line.add(n * LANES / PARTS), part);
                }
            }
        }

        #[inline(always)]
        fn fence() {
            // SAFETY: every x86-64 has SSE.
            unsafe { _mm_sfence() }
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
    common_methods!(halves, _mm256_max_ps, _mm256_min_ps, __m256, _mm256_stream_ps);

    #[inline(always)]
    fn signs(self) -> u32 {
        // SAFETY: the type is only named where the CPU has AVX2.
        unsafe { (_mm256_movemask_ps(self.0[0]) | _mm256_movemask_ps(self.0[1]) << 8) as u32 }
    }

    #[inline(always)]
    fn mul_add(self, Self(factor): Self, Self(term): Self) -> Self {
        // SAFETY: the type is only named where the CPU has AVX2 and FMA.
        Self(unsafe {
            [
                _mm256_fmadd_ps(self.0[0], factor[0], term[0]),
                _mm256_fmadd_ps(self.0[1], factor[1], term[1]),
            ]
        })
    }

    #[inline(always)]
    fn unzip(self, other: Self) -> (Self, Self) {
        /// The even lanes (0x88) or the odd ones (0xdd). The shuffle works within each 128 bits, and the permutation
        /// then puts its results in order.
        #[inline(always)]
        fn pick<const CHOICE: i32>([low, high]: [__m256; 2]) -> __m256 {
            // SAFETY: the type is only named where the CPU has AVX2.
            unsafe {
                _mm256_castpd_ps(_mm256_permute4x64_pd(
                    _mm256_castps_pd(_mm256_shuffle_ps::<CHOICE>(low, high)),
                    0xd8,
                ))
            }
        }
        (
            Self([pick::<0x88>(self.0), pick::<0x88>(other.0)]),
            Self([pick::<0xdd>(self.0), pick::<0xdd>(other.0)]),
        )
    }

    #[inline(always)]
    fn zip(self, other: Self) -> (Self, Self) {
        #[inline(always)]
        fn weave(even: __m256, odd: __m256) -> Avx2 {
            // SAFETY: the type is only named where the CPU has AVX2.
            unsafe {
                let low = _mm256_unpacklo_ps(even, odd);
                let high = _mm256_unpackhi_ps(even, odd);
                Avx2([
                    _mm256_permute2f128_ps(low, high, 0x20),
                    _mm256_permute2f128_ps(low, high, 0x31),
                ])
            }
        }
        (weave(self.0[0], other.0[0]), weave(self.0[1], other.0[1]))
    }
}

impl Floats for Avx512 {
    common_methods!(whole, _mm512_max_ps, _mm512_min_ps, __m512, _mm512_stream_ps);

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
