//! A gNB's search for one preamble in an occasion.

use std::ops::Range;

use ferrue_nr::SampleTime;
use ferrue_nr::channel::Prach;
use rustfft::FftDirection;

use super::{Occasion, PrachCarrier, Transforms, shifts, spectrum};
use crate::Cf32;
use crate::ofdm::{Rotation, Transform, Tuning};
use crate::uplink::{Error, require};

/// The points of a delay profile.
const PROFILE: usize = 4096;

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

/// Finds the strongest preamble of an occasion on one antenna.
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
            profile: Transform::new(PROFILE, FftDirection::Inverse),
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
        for (turn, chunk) in samples.chunks_exact(size).enumerate() {
            Rotation {
                phase: step * (turn * size) as f64,
                step,
                gain: 1.0,
            }
            .apply(chunk, Cf32::ZERO, &mut self.shifted[..size]);
            period
                .buffer
                .iter_mut()
                .zip(&self.shifted)
                .for_each(|(sum, sample)| *sum += sample);
        }
        period.run();
        let received = &period.buffer[..occasion.length];
        let mean = received.iter().map(Cf32::norm_sqr).sum::<f32>() * occasion.length as f32;

        let per_shift = PROFILE as f64 / occasion.length as f64;
        let zone = Some(shifts::zone(prach)?)
            .filter(|&zone| zone > 0)
            .unwrap_or(occasion.length);
        let mut best = None;
        let mut best_power = THRESHOLD * mean;
        let mut correlated = 0;
        for ((u, shift), preamble) in shifts::preambles(prach, occasion.length)?.zip(0..) {
            if std::mem::replace(&mut correlated, u) != u {
                self.profile.buffer.fill(Cf32::ZERO);
                let products = received
                    .iter()
                    .zip(spectrum(sequence, u, 0))
                    .map(|(got, sent)| got * sent.conj());
                self.profile
                    .buffer
                    .iter_mut()
                    .zip(products)
                    .for_each(|(out, product)| *out = product);
                self.profile.run();
            }
            // A zone starts half a shift early, so that a preamble that is on time is not taken for its neighbour.
            let on_time = (2 * occasion.length - shift) as f64 * per_shift;
            let first = (on_time - per_shift / 2.0).ceil() as usize;
            for point in first..first + (zone as f64 * per_shift) as usize {
                let power = self.profile.buffer[point % PROFILE].norm_sqr();
                if power > best_power {
                    let delay = (point as f64 - on_time) / (PROFILE as f64 * f64::from(occasion.spacing_hz));
                    best = Some(Detection { preamble, delay });
                    best_power = power;
                }
            }
        }
        Ok(best)
    }
}
