//! OFDM modulation and demodulation (TS 38.211 5.3.1 and 5.4).
//!
//! With the phase term of 5.4, subcarrier k of the symbol whose body starts at t_l is exp(j2π f_k (t - t_l)) on the
//! air, where f_k is its radio frequency. (The body is the symbol without its cyclic prefix.) A radio whose oscillator
//! is truly at F therefore sees exp(j2π (f_k - F)(t - t_l)) exp(-j2π F t_l), wherever the transmitter's own centre is.
//! A [`Tuning`] holds F and the sample of each t_l, which need not be a whole number, so that carrier and clock errors
//! cost no resampling.

mod butterflies;
mod demodulator;
mod fused;
mod modulator;
mod rotate;
#[cfg(test)]
mod tests;
mod transform;
mod tuning;

use ferrue_nr::Numerology;

pub use self::demodulator::Demodulator;
pub use self::modulator::Modulator;
pub(crate) use self::rotate::{Rotation, powers};
pub(crate) use self::transform::Transform;
pub use self::tuning::{Tc, Tuning};

/// A sample rate at which a subcarrier spacing has no whole FFT size.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("{} Msps is not {MIN_FFT} to {MAX_FFT} whole times the subcarrier spacing of {} kHz", rate / 1e6, numerology.khz())]
pub struct RateError {
    rate: f64,
    numerology: Numerology,
}

const MIN_FFT: usize = 128;
const MAX_FFT: usize = 32768;

/// The samples in the body of a symbol.
pub fn fft_size(numerology: Numerology, sample_rate: f64) -> Result<usize, RateError> {
    let exact = sample_rate / numerology.hz();
    // Radios report the rate that their dividers give, which may be off by a fraction of a hertz.
    let is_whole = (exact - exact.round()).abs() < exact * 1e-6;
    let size = exact.round() as usize;
    (is_whole && (MIN_FFT..=MAX_FFT).contains(&size))
        .then_some(size)
        .ok_or(RateError {
            rate: sample_rate,
            numerology,
        })
}
