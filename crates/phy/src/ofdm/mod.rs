//! OFDM modulation and demodulation (TS 38.211 5.3.1 and 5.4).
//!
//! With the phase term of 5.4, subcarrier k of the symbol whose body starts at t_l is exp(j2π f_k (t - t_l)) on the air,
//! where f_k is its radio frequency. A radio whose oscillator is truly at F therefore sees
//! exp(j2π (f_k - F)(t - t_l)) exp(-j2π F t_l), wherever the transmitter's own centre is. A [`Tuning`] holds F and the
//! sample of each t_l, which need not be a whole number, so that carrier and clock errors cost no resampling.

mod butterflies;
mod fused;
mod rotate;
mod tuning;

use std::sync::Arc;

use ferrue_fec::cpu::{Aligned, Level};
use ferrue_nr::{Numerology, SampleTime, Symbol};
use rustfft::{Fft, FftDirection, FftPlanner};

use self::fused::Fused;
pub(crate) use self::rotate::{Rotation, powers};
pub use self::tuning::{Tc, Tuning};
use crate::Cf32;
use crate::streaming_copy::{CAN_STREAM, streaming_copy};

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

/// A transform with the buffers that keep it from allocating.
pub(crate) struct Transform {
    fft: Arc<dyn Fft<f32>>,
    pub(crate) buffer: Aligned<Cf32>,
    scratch: Aligned<Cf32>,
}

impl Transform {
    pub(crate) fn new(size: usize, direction: FftDirection) -> Self {
        let fft = FftPlanner::new().plan_fft(size, direction);
        Self {
            buffer: Aligned::exact(size),
            scratch: Aligned::exact(fft.get_inplace_scratch_len()),
            fft,
        }
    }

    /// Transforms the buffer in place, without scaling.
    pub(crate) fn run(&mut self) {
        self.fft.process_with_scratch(&mut self.buffer, &mut self.scratch);
    }

    /// What [`Fused::run`] does, for any size.
    fn run_between_rotations(&mut self, samples: &[Cf32], dc: Cf32, tone: Rotation, step: f64, row: &mut [Cf32]) {
        tone.apply(samples, dc, &mut self.buffer);
        self.run();
        let (lower, upper) = row.split_at_mut(row.len() / 2);
        let negative = &self.buffer[self.buffer.len() - lower.len()..];
        Rotation {
            phase: -step * lower.len() as f64,
            step,
            gain: 1.0,
        }
        .apply(negative, Cf32::ZERO, lower);
        Rotation {
            phase: 0.0,
            step,
            gain: 1.0,
        }
        .apply(&self.buffer[..upper.len()], Cf32::ZERO, upper);
    }
}

/// Turns samples into rows of a [`Grid`](crate::Grid). The transform is unitary.
pub struct Demodulator {
    numerology: Numerology,
    centre_hz: f64,
    size: usize,
    engine: Engine,
    /// Present once rows are to bypass the cache. A row that the engine cannot stream itself is made here and copied.
    spare_row: Option<Aligned<Cf32>>,
}

enum Engine {
    Fused(Box<Fused>),
    General(Transform),
}

impl Engine {
    /// See [`Fused::run`].
    fn run(&mut self, samples: &[Cf32], dc: Cf32, tone: Rotation, slope: f64, row: &mut [Cf32]) {
        match self {
            Self::Fused(fused) => fused.run(samples, dc, tone, slope, row),
            Self::General(transform) => transform.run_between_rotations(samples, dc, tone, slope, row),
        }
    }
}

impl Demodulator {
    /// For rows whose middle subcarrier has the radio frequency `centre_hz`.
    pub fn new(numerology: Numerology, sample_rate: f64, centre_hz: f64) -> Result<Self, RateError> {
        let size = fft_size(numerology, sample_rate)?;
        // Without wide vectors and a fused multiply-add, rustfft is the faster.
        let level = Some(Level::best()).filter(|&level| level > Level::PORTABLE);
        let engine = match level.and_then(|level| Fused::new(level, size)) {
            Some(fused) => Engine::Fused(Box::new(fused)),
            None => Engine::General(Transform::new(size, FftDirection::Forward)),
        };
        Ok(Self {
            numerology,
            centre_hz,
            size,
            engine,
            spare_row: None,
        })
    }

    /// The samples that one symbol needs, and the most subcarriers in a row.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Has all further rows written past the cache, as suits those that another core will read. Their values stay the
    /// same.
    ///
    /// It tells whether they will be, which depends only on the CPU's architecture. The first call allocates.
    pub fn bypass_cache(&mut self) -> bool {
        if CAN_STREAM && self.spare_row.is_none() {
            self.spare_row = Some(Aligned::mapped(self.size));
        }
        CAN_STREAM
    }

    pub(crate) fn set_centre(&mut self, centre_hz: f64) {
        self.centre_hz = centre_hz;
    }

    /// The first of the samples that `symbol` needs.
    pub fn window(&self, tuning: &Tuning, symbol: Symbol) -> SampleTime {
        self.place(tuning, symbol).0
    }

    /// The window's start, and how far it is ahead of the symbol's body.
    ///
    /// Timing follows the channel's mean delay, and echoes trail, so a third of the prefix is left for earlier paths.
    fn place(&self, tuning: &Tuning, symbol: Symbol) -> (SampleTime, f64) {
        let (body, fraction) = tuning.position(Tc::of_body(self.numerology, symbol));
        let lead = self.size() as i64 * 48 / 2048;
        (body + -lead, lead as f64 + fraction)
    }

    /// Demodulates the [`size`](Self::size) samples from [`window`](Self::window), less the offset `dc`, into `row`.
    pub fn demodulate(&mut self, tuning: &Tuning, symbol: Symbol, samples: &[Cf32], dc: Cf32, row: &mut [Cf32]) {
        let size = self.size();
        let lead = self.place(tuning, symbol).1;
        let step = -tuning.cycles_per_sample(self.centre_hz);
        let phase = tuning.phase(Tc::of_body(self.numerology, symbol)) - step * lead;
        let tone = Rotation {
            phase,
            step,
            gain: (size as f32).sqrt().recip(),
        };
        let slope = lead / size as f64;
        let mut spare_row = self.spare_row.as_mut().and_then(|spare| spare.get_mut(..row.len()));
        if let Engine::Fused(fused) = &mut self.engine {
            // The fused transform can stream its results as it makes them, which saves the pass over the spare row.
            fused.is_streaming = spare_row.take_if(|_| fused::can_stream(row)).is_some();
        }
        match spare_row {
            Some(spare_row) => {
                self.engine.run(samples, dc, tone, slope, spare_row);
                streaming_copy(spare_row, row);
            }
            None => self.engine.run(samples, dc, tone, slope, row),
        }
    }
}

/// Turns rows of a [`Grid`](crate::Grid) into samples. The transform is unitary.
pub struct Modulator {
    numerology: Numerology,
    centre_hz: f64,
    transform: Transform,
}

impl Modulator {
    /// For rows whose middle subcarrier has the radio frequency `centre_hz`.
    pub fn new(numerology: Numerology, sample_rate: f64, centre_hz: f64) -> Result<Self, RateError> {
        let transform = Transform::new(fft_size(numerology, sample_rate)?, FftDirection::Inverse);
        Ok(Self {
            numerology,
            centre_hz,
            transform,
        })
    }

    /// The samples in the body of a symbol, and the most subcarriers in a row.
    pub fn size(&self) -> usize {
        self.transform.buffer.len()
    }

    /// The first sample of `symbol`, with its cyclic prefix, and how many it has. Symbols follow without a gap.
    pub fn span(&self, tuning: &Tuning, symbol: Symbol) -> (SampleTime, usize) {
        let start = |symbol| tuning.sample(Tc::of_symbol(self.numerology, symbol));
        (start(symbol), (start(symbol + 1) - start(symbol)) as usize)
    }

    /// Modulates `row` into the samples of [`span`](Self::span).
    pub fn modulate(&mut self, tuning: &Tuning, symbol: Symbol, row: &[Cf32], samples: &mut [Cf32]) {
        let size = self.size();
        let body = Tc::of_body(self.numerology, symbol);
        let (whole, fraction) = tuning.position(body);
        let lead = (whole - self.span(tuning, symbol).0) as f64 + fraction;

        // Delaying the body by the prefix makes the transform's output start with it; the rest is its repetition.
        let step = -lead / size as f64;
        let (lower, upper) = row.split_at(row.len() / 2);
        let (head, tail) = self.transform.buffer.split_at_mut(size - lower.len());
        Rotation {
            phase: -step * lower.len() as f64,
            step,
            gain: 1.0,
        }
        .apply(lower, Cf32::ZERO, tail);
        Rotation {
            phase: 0.0,
            step,
            gain: 1.0,
        }
        .apply(upper, Cf32::ZERO, &mut head[..upper.len()]);
        head[upper.len()..].fill(Cf32::ZERO);
        self.transform.run();

        let step = tuning.cycles_per_sample(self.centre_hz);
        for (turn, chunk) in samples.chunks_mut(size).enumerate() {
            let phase = step * ((turn * size) as f64 - lead) - tuning.phase(body);
            let rotation = Rotation {
                phase,
                step,
                gain: (size as f32).sqrt().recip(),
            };
            rotation.apply(&self.transform.buffer[..chunk.len()], Cf32::ZERO, chunk);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use rand::prelude::*;

    use super::*;

    /// At 24 Msps no cyclic prefix is a whole number of samples.
    #[test]
    fn one_subcarrier_is_the_tone_of_the_standard_in_both_directions() {
        let numerology = Numerology::KHZ_30;
        let rate = 24e6;
        let centre = 3_489_420e3;
        let lo = 3_489_001_234.0;
        let tuning = Tuning::new(rate, lo, Tc(0), SampleTime(0));
        let mut modulator = Modulator::new(numerology, rate, centre).unwrap();
        let mut demodulator = Demodulator::new(numerology, rate, centre).unwrap();
        let mut row = vec![Cf32::ZERO; 612];
        row[306 - 200] = Cf32::ONE;
        for symbol in [13, 14, 15].map(Symbol) {
            let (start, length) = modulator.span(&tuning, symbol);
            let mut samples = vec![Cf32::ZERO; length];
            modulator.modulate(&tuning, symbol, &row, &mut samples);

            let body = ((symbol.0 * 2192 + 144 + 32 * (symbol.0 / 14 + 1)) as f64) / 61.44e6;
            for (sample, n) in samples.iter().zip(start.0..) {
                let t = n as f64 / rate;
                let cycles = ((centre - 200.0 * 30e3) * (t - body) - lo * t).fract();
                assert!((sample * 800f32.sqrt() - Cf32::cis((TAU * cycles) as f32)).norm() < 1e-3);
            }

            let mut received = vec![Cf32::ZERO; 612];
            let offset = (demodulator.window(&tuning, symbol) - start) as usize;
            demodulator.demodulate(&tuning, symbol, &samples[offset..][..800], Cf32::ZERO, &mut received);
            assert!(received.iter().zip(&row).all(|(got, sent)| (got - sent).norm() < 1e-3));
        }
    }

    #[test]
    fn the_fused_transform_equals_rustfft_and_is_the_same_at_every_level() {
        let dc = Cf32::new(0.3, -0.1);
        let tone = Rotation {
            phase: 7.3,
            step: -0.0123,
            gain: 0.02,
        };
        let mut rng = SmallRng::seed_from_u64(1);
        for size in [1, 2, 3, 4, 6, 8, 9, 12, 16, 18, 24, 32, 128].map(|blocks| 256 * blocks) {
            let samples: Vec<_> = (0..size).map(|_| Cf32::new(rng.random(), rng.random())).collect();
            for width in [size, size - 1, 240, 5] {
                let mut expected = vec![Cf32::ZERO; width];
                Transform::new(size, FftDirection::Forward).run_between_rotations(
                    &samples,
                    dc,
                    tone,
                    0.023,
                    &mut expected,
                );
                let row_at = |level| {
                    let mut fused = Fused::new(level, size).unwrap();
                    let mut row = vec![Cf32::ZERO; width];
                    fused.run(&samples, dc, Rotation { step: 0.2, ..tone }, 0.5, &mut row);
                    fused.run(&samples, dc, tone, 0.023, &mut row);
                    let mut streamed = Aligned::exact(width);
                    fused.is_streaming = true;
                    fused.run(&samples, dc, tone, 0.023, &mut streamed);
                    assert_eq!(*streamed, row);
                    row
                };
                let row = row_at(Level::PORTABLE);
                let error: f32 = row
                    .iter()
                    .zip(&expected)
                    .map(|(got, expected)| (got - expected).norm_sqr())
                    .sum();
                assert!(
                    error < 1e-11 * expected.iter().map(Cf32::norm_sqr).sum::<f32>(),
                    "{size} {width} {error}"
                );
                assert!(Level::available().all(|level| row_at(level) == row));
            }
        }
        assert!(
            [384, 1280]
                .iter()
                .all(|&size| Fused::new(Level::PORTABLE, size).is_none())
        );
    }

    #[test]
    fn bypassing_the_cache_changes_no_row_at_any_size_width_or_alignment() {
        let mut rng = SmallRng::seed_from_u64(2);
        // The fused transform takes the first size, and only rustfft the second.
        for size in [512, 384] {
            let rate = 30e3 * size as f64;
            let tuning = Tuning::new(rate, 3.5e9, Tc(0), SampleTime(0));
            let samples: Vec<_> = (0..size).map(|_| Cf32::new(rng.random(), rng.random())).collect();
            let mut plain = Demodulator::new(Numerology::KHZ_30, rate, 3.5e9).unwrap();
            let mut bypassing = Demodulator::new(Numerology::KHZ_30, rate, 3.5e9).unwrap();
            assert_eq!(bypassing.bypass_cache(), CAN_STREAM);
            for (start, width) in [(0, size), (1, size), (0, 240), (3, 5)] {
                let [expected, streamed] = [&mut plain, &mut bypassing].map(|demodulator| {
                    let mut room = Aligned::exact(size + 8);
                    demodulator.demodulate(&tuning, Symbol(3), &samples, Cf32::ZERO, &mut room[start..][..width]);
                    room.to_vec()
                });
                assert_eq!(streamed, expected, "{size} {start} {width}");
            }
        }
    }

    #[test]
    fn a_rate_without_a_whole_fft_size_is_refused() {
        assert_eq!(fft_size(Numerology::KHZ_30, 11.52e6), Ok(384));
        assert!(fft_size(Numerology::KHZ_30, 20e6).is_err());
        assert!(fft_size(Numerology::KHZ_15, f64::NAN).is_err());
    }
}
