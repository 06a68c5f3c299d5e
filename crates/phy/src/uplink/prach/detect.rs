//! A gNB's search for one preamble in an occasion.

use std::ops::Range;

use ferrue_nr::SampleTime;
use ferrue_nr::channel::Prach;
use rustfft::FftDirection;

use super::{Occasion, PrachCarrier, Preamble, Transforms, shifts, spectrum};
use crate::Cf32;
use crate::ofdm::{Rotation, Transform, Tuning};
use crate::uplink::{Error, require};

/// The points of a delay profile.
const PROFILE_POINTS: usize = 4096;

/// How far above the profile's mean a peak must be. Noise gets there in fewer than one occasion in 100,000.
const THRESHOLD: f32 = 22.0;

/// A preamble that was found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Detection {
    /// Its index.
    pub preamble: u8,
    /// How late it came, in seconds.
    pub delay: f64,
}

/// Finds the strongest preamble of an occasion on one antenna, for a simulated gNB.
///
/// Ask [`window`](Self::window) which samples an occasion has, and hand those to [`detect`](Self::detect).
pub struct PrachDetector {
    transforms: Transforms,
    shifted: Vec<Cf32>,
    profile: Transform,
}

impl PrachDetector {
    /// For every format that fits `sample_rate`.
    pub fn new(sample_rate: f64) -> Self {
        let transforms = Transforms::new(sample_rate, FftDirection::Forward);
        let longest = transforms
            .by_spacing
            .iter()
            .flatten()
            .map(|period| period.buffer.len())
            .max()
            .unwrap_or(0);
        Self {
            transforms,
            shifted: vec![Cf32::ZERO; longest],
            profile: Transform::new(PROFILE_POINTS, FftDirection::Inverse),
        }
    }

    /// The samples that [`detect`](Self::detect) needs: the occasion without its prefix.
    pub fn window(prach: &Prach, carrier: PrachCarrier, tuning: &Tuning) -> Result<Range<SampleTime>, Error> {
        let occasion = Occasion::new(prach, carrier)?;
        let start = tuning.sample(occasion.body);
        let period = tuning.sample_rate() / f64::from(occasion.spacing_hz);
        Ok(start..start + period.round() as i64 * occasion.repetitions as i64)
    }

    /// Searches the occasion of `prach`, whatever its `preamble` says.
    pub fn detect(
        &mut self,
        prach: &Prach,
        carrier: PrachCarrier,
        tuning: &Tuning,
        samples: &[Cf32],
    ) -> Result<Option<Detection>, Error> {
        let occasion = Occasion::new(prach, carrier)?;
        let (period, sequence) = self.transforms.of(&occasion)?;
        let size = period.buffer.len();
        let step = -tuning.cycles_per_sample(occasion.lowest_hz);
        require(
            samples.len() == size * occasion.repetitions,
            "the samples are not those of the PRACH occasion",
        )?;
        period.buffer.fill(Cf32::ZERO);
        // The repetitions are moved so that the lowest subcarrier is at 0 Hz, and summed.
        for (turn, chunk) in samples.chunks_exact(size).enumerate() {
            Rotation {
                phase: step * (turn * size) as f64,
                step,
                gain: 1.0,
            }
            .apply(chunk, Cf32::ZERO, &mut self.shifted[..size]);
            for (sum, sample) in period.buffer.iter_mut().zip(&self.shifted) {
                *sum += sample;
            }
        }
        period.run();
        let received = &period.buffer[..occasion.length];
        let mean = received.iter().map(Cf32::norm_sqr).sum::<f32>() * occasion.length as f32;

        let per_shift = PROFILE_POINTS as f64 / occasion.length as f64;
        // With N_CS = 0 a root has one preamble, whose zone is the whole sequence.
        let zone = Some(shifts::n_cs(prach)?)
            .filter(|&zone| zone > 0)
            .unwrap_or(occasion.length);
        let mut best = None;
        let mut best_power = THRESHOLD * mean;
        let mut correlated_root = 0;
        for (Preamble { u, shift }, preamble) in shifts::preambles(prach, occasion.length)?.zip(0..) {
            // One correlation with a root serves all its preambles, since each cyclic shift is a zone of delays in it.
            if u != correlated_root {
                correlated_root = u;
                self.profile.buffer.fill(Cf32::ZERO);
                let products = received
                    .iter()
                    .zip(spectrum(sequence, Preamble { u, shift: 0 }))
                    .map(|(got, sent)| got * sent.conj());
                for (out, product) in self.profile.buffer.iter_mut().zip(products) {
                    *out = product;
                }
                self.profile.run();
            }
            // A zone starts half a shift early, so that a preamble that is on time is not taken for its neighbour.
            let on_time = (2 * occasion.length - shift) as f64 * per_shift;
            let first = (on_time - per_shift / 2.0).ceil() as usize;
            for point in first..first + (zone as f64 * per_shift) as usize {
                let power = self.profile.buffer[point % PROFILE_POINTS].norm_sqr();
                if power > best_power {
                    let delay = (point as f64 - on_time) / (PROFILE_POINTS as f64 * f64::from(occasion.spacing_hz));
                    best = Some(Detection { preamble, delay });
                    best_power = power;
                }
            }
        }
        Ok(best)
    }
}
