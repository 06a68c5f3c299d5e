//! Proposes the times and frequencies at which a PSS may be.
//!
//! Correlating at every frequency would cost a transform for each half subcarrier of the band. Instead each window's
//! spectrum is multiplied by its own conjugate one subcarrier down. That removes the unknown timing, and one circular
//! correlation then tries every frequency at once. It also squares the noise, so its threshold is low, and each place
//! that passes is tried again coherently, which costs one short transform.

use ferrue_fec::cpu::Level;
use ferrue_nr::{Numerology, SampleTime};
use rustfft::FftDirection;

use super::SampleBuffer;
use super::measure::DelayProfile;
use crate::Cf32;
use crate::floats::{Complexes, Floats, LANES, at_level};
use crate::ofdm::{RateError, Rotation, Transform, fft_size};
use crate::ssb::SUBCARRIERS;
use crate::ssb::sequences::{SYNC_LENGTH, SYNC_START, pss};

/// Both metrics are exponential with mean 1 on noise, and near 127 on a clean PSS.
const DIFFERENTIAL_THRESHOLD: f32 = 7.0;
const COHERENT_THRESHOLD: f32 = 15.0;

/// Bounds the work on any input. Twenty milliseconds hold at most 32 blocks of a cell, each with four weaker ghosts.
const MAX_CANDIDATES: usize = 256;

/// The subcarriers that share a threshold.
const GROUP: usize = LANES;
/// The groups that a PSS may touch.
const SPAN: usize = SYNC_LENGTH.div_ceil(GROUP) + 1;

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
    /// Of each group, and then of some that are empty.
    energies: Vec<f32>,
    /// For a PSS that starts in each group.
    thresholds: Vec<f32>,
    sequences: [[f32; SYNC_LENGTH]; 3],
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
            energies: vec![0.0; size / GROUP + SPAN],
            thresholds: vec![0.0; size / GROUP],
            sequences: [0, 1, 2].map(pss),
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
        // Every second window looks between the subcarriers of the others. Bin 0 is the band's lower edge.
        let shifts = [0.0, 0.5].map(|offset| {
            let (edge, mut tone) = (offset - 0.5 * size as f64, vec![Cf32::ZERO; size]);
            Rotation { phase: 0.0, step: -edge / size as f64, gain }.apply(
                &vec![Cf32::ONE; size],
                Cf32::ZERO,
                &mut tone,
            );
            (edge, tone)
        });
        for (hop, window) in stream.windows(size).step_by(size / 4).enumerate() {
            let (edge, ref tone) = shifts[hop % 2];
            at_level!(Level::best(), multiply(window, samples.dc(antenna), tone, &mut self.spectrum.buffer));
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
        let (size, level) = (self.spectrum.buffer.len(), Level::best());
        at_level!(level, differentiate(&self.spectrum.buffer, &mut self.differences.buffer, &mut self.energies));
        let total: f32 = self.energies.iter().sum();
        if !total.is_normal() {
            return;
        }
        // The floor is above rounding errors.
        self.thresholds.fill(1e-10 * total);
        let share = DIFFERENTIAL_THRESHOLD * SYNC_LENGTH as f32 / (SPAN * GROUP) as f32;
        for later in 0..SPAN {
            self.thresholds.iter_mut().zip(&self.energies[later..]).for_each(|(sum, energy)| *sum += share * energy);
        }
        self.differences.run();

        let places = SYNC_START..=(size + SYNC_START).saturating_sub(SUBCARRIERS);
        for (sector, template) in (0..).zip(&self.templates) {
            at_level!(level, multiply(&self.differences.buffer, Cf32::ZERO, template, &mut self.correlation.buffer));
            self.correlation.run();
            let mut from = 0;
            while let Some(first) = at_level!(level, next_above(&self.correlation.buffer, &self.thresholds, from)) {
                from = first + 1;
                if !places.contains(&first) {
                    continue;
                }
                self.profile.clear();
                self.profile.add(&self.spectrum.buffer[first..], &self.sequences[usize::from(sector)]);
                if let Some((delay, metric)) = self.profile.peak_above(COHERENT_THRESHOLD) {
                    let centre = edge + (first + SUBCARRIERS / 2 - SYNC_START) as f64;
                    let (body, offset_hz) =
                        (start + (delay * size as f64).round() as i64, centre * self.numerology.hz());
                    candidates.push(Candidate { body, offset_hz, sector, metric });
                }
            }
        }
    }
}

#[inline(always)]
fn differentiate<V: Floats>(spectrum: &[Cf32], differences: &mut [Cf32], energies: &mut [f32]) {
    let (uppers, lowers) = (spectrum[1..].as_chunks::<GROUP>().0, spectrum.as_chunks::<GROUP>().0);
    let (groups, rest) = differences.split_at_mut(uppers.len() * GROUP);
    for (((upper, lower), group), energy) in uppers.iter().zip(lowers).zip(groups.chunks_exact_mut(GROUP)).zip(energies)
    {
        let difference = Complexes::<V>::load(lower).conj_mul(Complexes::load(upper));
        difference.store(group);
        *energy = difference.norm_sqr().sum();
    }
    // No PSS lies that near the edge.
    rest.fill(Cf32::ZERO);
}

/// `left` less `offset`, times `right`.
#[inline(always)]
fn multiply<V: Floats>(left: &[Cf32], offset: Cf32, right: &[Cf32], product: &mut [Cf32]) {
    let ((lefts, left), (rights, right)) = (left.as_chunks::<LANES>(), right.as_chunks::<LANES>());
    let (products, product) = product.as_chunks_mut::<LANES>();
    for ((product, left), right) in products.iter_mut().zip(lefts).zip(rights) {
        ((Complexes::<V>::load(left) - Complexes::splat(offset)) * Complexes::load(right)).store(product);
    }
    product.iter_mut().zip(left).zip(right).for_each(|((product, left), right)| *product = (left - offset) * right);
}

/// The first element from `from` on whose power is above its group's threshold.
#[inline(always)]
fn next_above<V: Floats>(values: &[Cf32], thresholds: &[f32], from: usize) -> Option<usize> {
    let groups = values.as_chunks::<GROUP>().0.iter().zip(thresholds);
    for (index, (group, &threshold)) in groups.enumerate().skip(from / GROUP) {
        let above = (V::splat(threshold) - Complexes::<V>::load(group).norm_sqr()).signs();
        let above = above & u32::MAX << from.saturating_sub(index * GROUP);
        if above != 0 {
            return Some(index * GROUP + above.trailing_zeros() as usize);
        }
    }
    None
}
