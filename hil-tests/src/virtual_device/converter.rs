//! The virtual device's sample rate converters, which interpolate a stream between its samples.

use std::f64::consts::PI;

use ferrue_radio::Sample;

/// How many samples are read on each side of a position.
pub(super) const HALF_TAPS: i64 = 24;
/// Into how many steps the time between two samples is divided.
const PHASES: usize = 512;

/// The samples of a stream that are still needed. It is silent before sample 0.
#[derive(Clone)]
pub(super) struct Stream {
    samples: Vec<Sample>,
    first: i64,
}

/// A low-pass kernel for each fraction of a sample, or none at all if the two rates are equal.
pub(super) struct Converter(Vec<Vec<f32>>);

impl Stream {
    const HISTORY_SAMPLES: i64 = 1 << 13;

    pub fn new() -> Self {
        Self {
            samples: vec![Sample::ZERO; Self::HISTORY_SAMPLES as usize],
            first: -Self::HISTORY_SAMPLES,
        }
    }

    pub fn end(&self) -> i64 {
        self.first + self.samples.len() as i64
    }

    /// Appends samples, and drops those that lie far before the position `needed`.
    pub fn extend(&mut self, samples: &[Sample], needed: f64) {
        let stale = (needed as i64).min(self.end()) - Self::HISTORY_SAMPLES - self.first;
        if stale > Self::HISTORY_SAMPLES {
            self.samples.drain(..stale as usize);
            self.first += stale;
        }
        self.samples.extend(samples);
    }
}

impl Converter {
    /// A converter whose output samples are `step` input samples apart.
    pub fn new(step: f64) -> Self {
        let cutoff = step.recip().min(1.0);
        let tap = |x: f64| {
            let sinc = if x == 0.0 { cutoff } else { (cutoff * x).sin() / x };
            (sinc * (x / HALF_TAPS as f64 / 2.0).cos().powi(2)) as f32
        };
        let kernel = |phase| {
            (1 - HALF_TAPS..=HALF_TAPS)
                .map(|n| tap(PI * (n as f64 - phase as f64 / PHASES as f64)))
                .collect()
        };
        Self(if step == 1.0 {
            Vec::new()
        } else {
            (0..=PHASES).map(kernel).collect()
        })
    }

    /// The value of `stream` at a position that may lie between two samples.
    pub fn read(&self, stream: &Stream, position: f64) -> Sample {
        let index = (position.floor() as i64 - stream.first) as usize;
        match self
            .0
            .get(((position - position.floor()) * PHASES as f64).round() as usize)
        {
            Some(kernel) => kernel
                .iter()
                .zip(&stream.samples[index + 1 - HALF_TAPS as usize..])
                .map(|(a, b)| a * b)
                .sum(),
            None => stream.samples[index],
        }
    }
}
