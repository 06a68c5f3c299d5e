//! The virtual device's converters: they read a stream between its samples.

use std::f64::consts::PI;

use ferrue_radio::Sample;

/// How many samples to each side of a place are read.
pub(super) const REACH: i64 = 24;
const PHASES: usize = 512;

/// The part of a stream that is still needed. Before its start it is silent.
#[derive(Clone)]
pub(super) struct Stream {
    samples: Vec<Sample>,
    first: i64,
}

/// A low-pass filter for each fraction of a sample.
pub(super) struct Converter(Vec<Vec<f32>>);

impl Stream {
    const HISTORY: i64 = 1 << 13;

    pub fn new() -> Self {
        Self {
            samples: vec![Sample::ZERO; Self::HISTORY as usize],
            first: -Self::HISTORY,
        }
    }

    pub fn end(&self) -> i64 {
        self.first + self.samples.len() as i64
    }

    /// Appends samples, and forgets what lies far before `needed`.
    pub fn extend(&mut self, samples: &[Sample], needed: f64) {
        let stale = (needed as i64).min(self.end()) - Self::HISTORY - self.first;
        if stale > Self::HISTORY {
            self.samples.drain(..stale as usize);
            self.first += stale;
        }
        self.samples.extend(samples);
    }
}

impl Converter {
    /// For reading every `step` samples.
    pub fn new(step: f64) -> Self {
        let cutoff = step.recip().min(1.0);
        let tap = |x: f64| {
            let sinc = if x == 0.0 { cutoff } else { (cutoff * x).sin() / x };
            (sinc * (x / REACH as f64 / 2.0).cos().powi(2)) as f32
        };
        let kernel = |phase| {
            (1 - REACH..=REACH)
                .map(|n| tap(PI * (n as f64 - phase as f64 / PHASES as f64)))
                .collect()
        };
        Self(if step == 1.0 {
            Vec::new()
        } else {
            (0..=PHASES).map(kernel).collect()
        })
    }

    pub fn read(&self, stream: &Stream, place: f64) -> Sample {
        let index = (place.floor() as i64 - stream.first) as usize;
        match self.0.get(((place - place.floor()) * PHASES as f64).round() as usize) {
            Some(kernel) => kernel
                .iter()
                .zip(&stream.samples[index + 1 - REACH as usize..])
                .map(|(a, b)| a * b)
                .sum(),
            None => stream.samples[index],
        }
    }
}
