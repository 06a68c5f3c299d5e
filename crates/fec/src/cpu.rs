//! The SIMD instructions that the kernels use, chosen at run time.

use std::fmt;
use std::sync::OnceLock;

pub use crate::aligned::Aligned;

/// An instruction set for which there are kernels. All of them give the same results, but for the rounding of an FFT.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Simd {
    /// Plain Rust, which the compiler vectorises for its target.
    Portable,
    /// AVX2 with BMI2 and PCLMULQDQ, as since Haswell.
    Avx2,
    /// Those, and AVX-512 F, BW, VL and DQ, as since Skylake.
    Avx512,
}

impl Simd {
    const ALL: [Self; 3] = [Self::Portable, Self::Avx2, Self::Avx512];

    fn name(self) -> &'static str {
        match self {
            Self::Portable => "portable",
            Self::Avx2 => "avx2",
            Self::Avx512 => "avx512",
        }
    }

    #[cfg(target_arch = "x86_64")]
    fn is_present(self) -> bool {
        use std::arch::is_x86_feature_detected as has;
        match self {
            Self::Portable => true,
            Self::Avx2 => has!("avx2") && has!("fma") && has!("f16c") && has!("bmi2") && has!("pclmulqdq"),
            Self::Avx512 => {
                Self::Avx2.is_present() && has!("avx512f") && has!("avx512bw") && has!("avx512vl") && has!("avx512dq")
            }
        }
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn is_present(self) -> bool {
        self == Self::Portable
    }
}

/// `FERRUE_SIMD` names no instruction set.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("FERRUE_SIMD is {0:?}, but it must be portable, avx2 or avx512")]
pub struct UnknownLevel(String);

/// An instruction set that this CPU has. Holding one is the proof that its kernels may run.
///
/// Encoders, decoders and receivers are given one when they are made, which is usually [`Level::best`]. Tests go
/// through [`Level::available`] to compare each kernel with its portable twin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Level(Simd);

impl Level {
    /// The level that every CPU has.
    pub const PORTABLE: Self = Self(Simd::Portable);

    /// Every level of this CPU, lowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        Simd::ALL.into_iter().filter(|simd| simd.is_present()).map(Self)
    }

    /// The highest level of this CPU that is not above the one named by the variable `FERRUE_SIMD`.
    pub fn from_env() -> Result<Self, UnknownLevel> {
        Self::limited_to(&std::env::var_os("FERRUE_SIMD").unwrap_or_default().to_string_lossy())
    }

    /// The level to use. It is [`Level::from_env`] as it was at the first call, or the CPU's highest level if the
    /// variable names none.
    pub fn best() -> Self {
        static BEST: OnceLock<Level> = OnceLock::new();
        *BEST.get_or_init(|| Self::from_env().unwrap_or_else(|_| Self::up_to(Simd::Avx512)))
    }

    fn limited_to(name: &str) -> Result<Self, UnknownLevel> {
        let plain = name.trim().replace('-', "").to_ascii_lowercase();
        let limit = Simd::ALL
            .into_iter()
            .rfind(|simd| plain.is_empty() || plain == simd.name());
        limit.map(Self::up_to).ok_or_else(|| UnknownLevel(name.to_owned()))
    }

    fn up_to(limit: Simd) -> Self {
        Self::available()
            .filter(|level| level.0 <= limit)
            .last()
            .unwrap_or(Self::PORTABLE)
    }

    /// Its instruction set.
    pub fn simd(self) -> Simd {
        self.0
    }

    /// Runs `work` with the instructions of this level, so that the compiler vectorises its loops with them.
    ///
    /// That reaches only what is inlined: mark the closure and the functions that it calls `#[inline(always)]`.
    #[inline(always)]
    pub fn vectorise<R>(self, work: impl FnOnce() -> R) -> R {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: a `Level` is only made for instructions that the CPU has.
            Simd::Avx512 => unsafe { with_avx512(work) },
            #[cfg(target_arch = "x86_64")]
            // SAFETY: as above.
            Simd::Avx2 => unsafe { with_avx2(work) },
            _ => work(),
        }
    }
}

impl fmt::Display for Level {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.0.name())
    }
}

/// Writes out `body` once for each `n` below a constant of at most 19. Given a loop, the compiler would keep it, and so
/// keep its array of vectors in memory instead of in registers.
///
/// It serves the kernels of ferrue's own crates, and is no part of the stable interface.
#[doc(hidden)]
#[macro_export]
macro_rules! unrolled {
    ($n:ident < $count:expr, $body:block) => {
        $crate::unrolled!($n < $count, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18)
    };
    ($n:ident < $count:expr, $body:block, $($index:literal)*) => {$(
        if const { $index < $count } {
            // The remainder keeps the copies that never run from indexing out of bounds, which would not compile.
            let $n = const { $index % $count };
            $body
        }
    )*};
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,bmi2")]
fn with_avx2<R>(work: impl FnOnce() -> R) -> R {
    align_stack();
    work()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx512f,avx512bw,avx512vl,avx512dq,bmi2")]
fn with_avx512<R>(work: impl FnOnce() -> R) -> R {
    align_stack();
    work()
}

/// Without a variable that asks for it, the compiler spills vectors to places that straddle cache lines.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn align_stack() {
    #[repr(align(64))]
    struct Line(#[expect(dead_code, reason = "only its place matters")] u8);
    std::hint::black_box(&mut std::mem::MaybeUninit::<Line>::uninit());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_lowers_the_level_and_never_raises_it() {
        let highest = Level::available().last().unwrap();
        assert_eq!(Level::limited_to("Portable"), Ok(Level::PORTABLE));
        assert_eq!(Level::limited_to("AVX-512"), Ok(highest));
        assert_eq!(Level::limited_to(""), Ok(highest));
        assert_eq!(
            Level::limited_to("avx2").unwrap().simd(),
            highest.simd().min(Simd::Avx2)
        );
        assert!(Level::limited_to("sse").unwrap_err().to_string().contains("\"sse\""));
    }
}
