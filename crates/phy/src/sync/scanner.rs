//! Proposes the times and frequencies at which a PSS may be.
//!
//! Correlating at every frequency would cost a transform for each half subcarrier of the band. Instead each window's
//! spectrum is multiplied by its own conjugate one subcarrier down. That removes the unknown timing, and one circular
//! correlation then tries every frequency at once. It also squares the noise, so its threshold is low, and each place
//! that passes is tried again coherently, which costs one short transform.

use ferrue_nr::{Numerology, SampleTime};
use rustfft::FftDirection;

use super::SampleBuffer;
use super::measure::DelayProfile;
use crate::Cf32;
use crate::ofdm::{RateError, Rotation, Transform, fft_size};
use crate::ssb::SUBCARRIERS;
use crate::ssb::sequences::{SYNC_LENGTH, SYNC_START, pss};
use crate::vectorise::vectorised;

/// Both metrics are exponential with mean 1 on noise, and near 127 on a clean PSS.
const DIFFERENTIAL_THRESHOLD: f32 = 7.0;
const COHERENT_THRESHOLD: f32 = 15.0;

/// Bounds the work on any input. Twenty milliseconds hold at most 32 blocks of a cell, each with four weaker ghosts.
const MAX_CANDIDATES: usize = 256;

/// The subcarriers that share a threshold.
const GROUP: usize = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    /// The first sample after the cyclic prefix.
    pub body: SampleTime,
    /// Where the block's subcarrier 120 is in the samples.
    pub offset_hz: f64,
    /// N_ID^(2).
    pub sector: u16,
    metric: f32,
}

pub(super) struct Scanner {
    numerology: Numerology,
    spectrum: Transform,
    differences: Transform,
    correlation: Transform,
    /// The conjugate spectrum of each sector's differences.
    templates: [Vec<Cf32>; 3],
    energies: Vec<f32>,
    profile: DelayProfile,
}

impl Scanner {
    pub fn new(numerology: Numerology, sample_rate: f64) -> Result<Self, RateError> {
        let size = fft_size(numerology, sample_rate)?;
        let mut differences = Transform::new(size, FftDirection::Forward);
        let templates = [0, 1, 2].map(|sector| {
            differences.buffer.fill(Cf32::ZERO);
            let sequence = pss(sector);
            let products = sequence.windows(2).map(|pair| pair[0] * pair[1] / size as f32);
            differences.buffer.iter_mut().zip(products).for_each(|(element, product)| *element = product.into());
            differences.run();
            differences.buffer.iter().map(Cf32::conj).collect()
        });
        Ok(Self {
            numerology,
            spectrum: Transform::new(size, FftDirection::Forward),
            differences,
            correlation: Transform::new(size, FftDirection::Inverse),
            templates,
            energies: vec![0.0; size.div_ceil(GROUP)],
            profile: DelayProfile::new(),
        })
    }

    /// The likeliest candidates on one antenna, each once.
    pub fn scan(&mut self, samples: &SampleBuffer, antenna: usize) -> Vec<Candidate> {
        let (size, stream) = (self.spectrum.buffer.len(), samples.held(antenna));
        let gain = (samples.power(antenna) * size as f64).sqrt().recip() as f32;
        let mut candidates = Vec::new();
        if !gain.is_normal() {
            return candidates;
        }
        for (hop, window) in stream.windows(size).step_by(size / 4).enumerate() {
            // Every second window looks between the subcarriers of the others. Bin 0 is the band's lower edge.
            let edge = 0.5 * (hop % 2) as f64 - 0.5 * size as f64;
            let rotation = Rotation { phase: 0.0, step: -edge / size as f64, gain };
            rotation.apply(window, samples.dc(antenna), &mut self.spectrum.buffer);
            self.spectrum.run();
            self.scan_window(samples.start() + (hop * (size / 4)) as i64, edge, &mut candidates);
        }
        candidates.sort_by(|a, b| b.metric.total_cmp(&a.metric));
        let mut distinct: Vec<Candidate> = Vec::new();
        for candidate in candidates {
            let is_known = |other: &Candidate| {
                other.sector == candidate.sector
                    && (other.body - candidate.body).unsigned_abs() < size as u64 * 3 / 2
                    && (other.offset_hz - candidate.offset_hz).abs() < 2.5 * self.numerology.hz()
            };
            if distinct.len() < MAX_CANDIDATES && !distinct.iter().any(is_known) {
                distinct.push(candidate);
            }
        }
        distinct
    }

    fn scan_window(&mut self, start: SampleTime, edge: f64, candidates: &mut Vec<Candidate>) {
        let size = self.spectrum.buffer.len();
        differentiate(&self.spectrum.buffer, &mut self.differences.buffer, &mut self.energies);
        let total: f32 = self.energies.iter().sum();
        if !total.is_normal() {
            return;
        }
        // Each group's energy becomes the threshold of a PSS that starts in it. The floor is above rounding errors.
        let span = SYNC_LENGTH.div_ceil(GROUP) + 1;
        for group in 0..self.energies.len() {
            let energy: f32 = self.energies[group..].iter().take(span).sum();
            let share = SYNC_LENGTH as f32 / (span * GROUP) as f32;
            self.energies[group] = DIFFERENTIAL_THRESHOLD * share * energy + 1e-10 * total;
        }
        self.differences.run();

        let places = SYNC_START..=(size + SYNC_START).saturating_sub(SUBCARRIERS);
        for (sector, template) in (0..).zip(&self.templates) {
            multiply(&self.differences.buffer, template, &mut self.correlation.buffer);
            self.correlation.run();
            let mut from = 0;
            while let Some(first) = next_above(&self.correlation.buffer, &self.energies, from) {
                from = first + 1;
                if !places.contains(&first) {
                    continue;
                }
                self.profile.clear();
                self.profile.add(&self.spectrum.buffer[first..], &pss(sector));
                let (delay, metric) = self.profile.peak();
                if metric > COHERENT_THRESHOLD {
                    let centre = edge + (first + SUBCARRIERS / 2 - SYNC_START) as f64;
                    let (body, offset_hz) =
                        (start + (delay * size as f64).round() as i64, centre * self.numerology.hz());
                    candidates.push(Candidate { body, offset_hz, sector, metric });
                }
            }
        }
    }
}

vectorised! {
    fn differentiate(spectrum: &[Cf32], differences: &mut [Cf32], energies: &mut [f32]) {
        for ((difference, upper), lower) in differences.iter_mut().zip(&spectrum[1..]).zip(spectrum) {
            *difference = upper * lower.conj();
        }
        differences[spectrum.len() - 1] = Cf32::ZERO;
        energies[energies.len() - 1] = 0.0;
        for (energy, group) in energies.iter_mut().zip(differences.as_chunks::<GROUP>().0) {
            let halves: [f32; GROUP / 2] = std::array::from_fn(|n| group[n].norm_sqr() + group[n + GROUP / 2].norm_sqr());
            *energy = halves.iter().sum();
        }
    }
}

vectorised! {
    fn multiply(left: &[Cf32], right: &[Cf32], product: &mut [Cf32]) {
        product.iter_mut().zip(left).zip(right).for_each(|((product, left), right)| *product = left * right);
    }
}

vectorised! {
    /// The first element from `from` on whose power is above its group's threshold.
    fn next_above(values: &[Cf32], thresholds: &[f32], from: usize) -> Option<usize> {
        for (index, (group, &threshold)) in values.as_chunks::<GROUP>().0.iter().zip(thresholds).enumerate().skip(from / GROUP) {
            if group.iter().fold(false, |any, value| any | (value.norm_sqr() > threshold)) {
                let found = (from.max(index * GROUP)..(index + 1) * GROUP).find(|&k| values[k].norm_sqr() > threshold);
                if found.is_some() {
                    return found;
                }
            }
        }
        None
    }
}
