//! What one received SS/PBCH block says of timing, frequency and noise.

use std::f64::consts::TAU;

use arrayvec::ArrayVec;
use ferrue_nr::{Numerology, SampleTime, Symbol};
use rustfft::FftDirection;

use super::SampleBuffer;
use crate::ofdm::{Demodulator, RateError, Tc, Transform, Tuning};
use crate::ssb::sequences::{SYNC_LENGTH, SYNC_START};
use crate::ssb::{Block, EMPTY, SUBCARRIERS};
use crate::sum::sum_in_parts;
use crate::{Cf32, MAX_ANTENNAS};

/// How well a block was received.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Quality {
    /// The power of one resource element, in dB relative to full scale, as a mean over the antennas.
    pub rsrp_dbfs: f32,
    /// That power over the noise and interference, in dB. It stops at 60.
    pub snr_db: f32,
}

impl Quality {
    pub(super) fn snr(self) -> f64 {
        10f64.powf(f64::from(self.snr_db) / 10.0)
    }
}

/// The power of a channel against delay, from synchronisation signals.
pub(super) struct DelayProfile {
    transform: Transform,
    power: [f32; Self::SIZE],
    energy: f32,
    rows: f32,
}

impl DelayProfile {
    const SIZE: usize = 256;

    pub fn new() -> Self {
        let transform = Transform::new(Self::SIZE, FftDirection::Inverse);
        Self {
            transform,
            power: [0.0; Self::SIZE],
            energy: 0.0,
            rows: 0.0,
        }
    }

    pub fn clear(&mut self) {
        self.power = [0.0; Self::SIZE];
        self.energy = 0.0;
        self.rows = 0.0;
    }

    /// Adds the elements at the start of `received`, which carry `sequence`.
    pub fn add(&mut self, received: &[Cf32], sequence: &[f32; SYNC_LENGTH]) {
        let (channel, padding) = self.transform.buffer.split_at_mut(SYNC_LENGTH);
        channel
            .iter_mut()
            .zip(received)
            .zip(sequence)
            .for_each(|((channel, value), sign)| *channel = value * sign);
        padding.fill(Cf32::ZERO);
        self.transform.run();
        self.power
            .iter_mut()
            .zip(&*self.transform.buffer)
            .for_each(|(power, tap)| *power += tap.norm_sqr());
        self.rows += 1.0;
        self.energy = sum_in_parts::<_, _, 16>(&self.power, &self.power, |power, _| power);
    }

    /// The [`peak`](Self::peak) if its power is above `threshold`, which is quick to deny.
    pub fn peak_above(&self, threshold: f32) -> Option<(f64, f32)> {
        let least = 0.99 * threshold * self.energy / (Self::SIZE as f32 * self.rows);
        let may_be = self.power.iter().fold(false, |any, &power| any | (power > least));
        may_be.then(|| self.peak()).filter(|&(_, power)| power > threshold)
    }

    /// The strongest delay within a third of a symbol, in symbols, and its power. On noise, each row adds 1 to the
    /// mean of that power.
    pub fn peak(&self) -> (f64, f32) {
        let reach = Self::SIZE as isize / 3;
        let power = |delay: isize| self.power[delay as usize % Self::SIZE];
        let best = (-reach..=reach).fold(0, |best, delay| if power(delay) > power(best) { delay } else { best });
        (
            best as f64 / Self::SIZE as f64,
            power(best) / self.energy * Self::SIZE as f32 * self.rows,
        )
    }
}

/// Demodulates blocks wherever they are in the band, apart from the cell's own grid and spacing.
pub(super) struct BlockReader {
    pub numerology: Numerology,
    demodulator: Demodulator,
    pub profile: DelayProfile,
    /// The last block that was read, on each antenna.
    pub blocks: ArrayVec<Block, MAX_ANTENNAS>,
}

impl BlockReader {
    pub fn new(numerology: Numerology, sample_rate: f64) -> Result<Self, RateError> {
        let demodulator = Demodulator::new(numerology, sample_rate, 0.0)?;
        Ok(Self {
            numerology,
            demodulator,
            profile: DelayProfile::new(),
            blocks: ArrayVec::new(),
        })
    }

    /// The samples that the block from `first` on needs.
    pub fn span(&self, tuning: &Tuning, first: Symbol) -> std::ops::Range<SampleTime> {
        let window = |symbol| self.demodulator.window(tuning, symbol);
        window(first)..window(first + 3) + self.demodulator.size() as i64
    }

    /// Reads `count` symbols from `first` on, unless their samples are missing.
    pub fn read(&mut self, samples: &SampleBuffer, tuning: &Tuning, place: Place, count: usize) -> Option<()> {
        let size = self.demodulator.size();
        (size >= SUBCARRIERS).then_some(())?;
        self.demodulator.set_centre(place.centre_hz);
        self.blocks.clear();
        for antenna in 0..samples.antennas().min(MAX_ANTENNAS) {
            let mut block = EMPTY;
            for (row, symbol) in block.iter_mut().zip((place.first.0..).map(Symbol)).take(count) {
                let window = samples.get(antenna, self.demodulator.window(tuning, symbol), size)?;
                self.demodulator
                    .demodulate(tuning, symbol, window, samples.dc(antenna), row);
            }
            self.blocks.push(block);
        }
        Some(())
    }

    /// The strongest path's delay in seconds, and its power as [`DelayProfile::peak`] gives it.
    pub fn strongest_path(&mut self, signals: &[(usize, [f32; SYNC_LENGTH])]) -> (f64, f32) {
        self.profile.clear();
        for block in &self.blocks {
            signals
                .iter()
                .for_each(|(symbol, sequence)| self.profile.add(&block[*symbol][SYNC_START..], sequence));
        }
        let (delay, power) = self.profile.peak();
        (delay / self.numerology.hz(), power)
    }

    /// The seconds from one symbol's body to the next within a block.
    pub fn symbol_seconds(&self) -> f64 {
        (Tc::of_body(self.numerology, Symbol(3)) - Tc::of_body(self.numerology, Symbol(2))).seconds()
    }

    /// Measures the last block against what is known of it.
    pub fn measure(&self, reference: &Block) -> Measurement {
        let mut near = Correlation::default();
        let mut far = Correlation::default();
        let mut later = Correlation::default();
        let mut power = 0.0;
        let mut noise = 0.0;
        for block in &self.blocks {
            let channel: Block = std::array::from_fn(|l| std::array::from_fn(|k| block[l][k] * reference[l][k].conj()));
            for row in &channel {
                near.add(&row[4..], row);
                far.add(&row[16..], row);
            }
            later.add(&channel[2], &channel[0]);
            later.add(&channel[3], &channel[1]);
            // The second difference of neighbouring subcarriers holds six times the noise, and hardly any channel.
            let sss = &channel[2][SYNC_START..][..SYNC_LENGTH];
            let bend = |three: &[Cf32]| (three[0] + three[2] - three[1] * 2.0).norm_sqr();
            let bends: [f32; SYNC_LENGTH - 2] = std::array::from_fn(|k| bend(&sss[k..]));
            // One spur, as at 0 Hz, is no noise. Its three bends are left out, which takes a tenth from true noise.
            let spur = bends.windows(3).map(|three| three.iter().sum()).fold(0.0, f32::max);
            noise += (bends.iter().sum::<f32>() - spur).max(0.0) / (0.9 * (6 * (SYNC_LENGTH - 2)) as f32);
            power += sss.iter().map(Cf32::norm_sqr).sum::<f32>() / SYNC_LENGTH as f32;
        }
        let signal = (power - noise).max(0.03 * power).max(f32::MIN_POSITIVE);
        let decibels = |ratio: f32| 10.0 * ratio.log10();
        let rsrp_dbfs = decibels(signal / (self.blocks.len() * self.demodulator.size()) as f32);
        // For a delay spread σ, the correlation at a distance f falls as exp(-2 (π f σ)²).
        let decay = (near.coherence() / far.coherence()).ln().max(0.0);
        let spacing = self.numerology.hz();
        Measurement {
            delay: -near.cycles() / (4.0 * spacing),
            spread: (2.0 * decay / (16.0 * 16.0 - 4.0 * 4.0)).sqrt() / (TAU * spacing),
            frequency_hz: later.cycles() / (2.0 * self.symbol_seconds()),
            quality: Quality {
                rsrp_dbfs,
                snr_db: decibels((signal / noise).min(1e6)),
            },
        }
    }
}

/// Where a block is looked for.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub first: Symbol,
    pub centre_hz: f64,
}

pub(super) struct Measurement {
    /// How late the block was, as the mean over the channel's paths, in seconds.
    pub delay: f64,
    /// The spread of those paths, in seconds.
    pub spread: f64,
    /// How much higher it was than expected.
    pub frequency_hz: f64,
    pub quality: Quality,
}

/// The correlation of pairs of values, leaving out those of which one is not there.
#[derive(Default)]
pub(super) struct Correlation {
    sum: Cf32,
    energy: f32,
}

impl Correlation {
    pub fn add(&mut self, second: &[Cf32], first: &[Cf32]) {
        for (second, first) in second
            .iter()
            .zip(first)
            .filter(|&(&a, &b)| a != Cf32::ZERO && b != Cf32::ZERO)
        {
            self.sum += second * first.conj();
            self.energy += 0.5 * (second.norm_sqr() + first.norm_sqr());
        }
    }

    /// How far the second values are turned from the first.
    pub fn cycles(&self) -> f64 {
        f64::from(self.sum.arg()) / TAU
    }

    /// 1 if they differ only by that turn, 0 if they have nothing in common.
    pub fn coherence(&self) -> f64 {
        (f64::from(self.sum.norm()) / f64::from(self.energy)).max(1e-3)
    }
}
