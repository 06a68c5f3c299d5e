//! What one received SS/PBCH block says of timing, frequency and noise.

use std::f64::consts::TAU;

use arrayvec::ArrayVec;
use ferrue_nr::{Numerology, SampleTime, Symbol};

use super::SampleBuffer;
use super::delay_profile::DelayProfile;
use crate::ofdm::{Demodulator, RateError, Tc, Tuning};
use crate::ssb::sequences::{SYNC_LENGTH, SYNC_START};
use crate::ssb::{Block, EMPTY, PSS_SYMBOL, SSS_SYMBOL, SUBCARRIERS};
use crate::{Cf32, MAX_ANTENNAS};

/// The distances in subcarriers at which the channel is correlated with itself. Both are multiples of 4, the spacing of
/// the DM-RS. The turn at the first gives the delay, and the loss from there to the second the delay spread.
const NEAR: usize = 4;
const FAR: usize = 16;

/// The highest SNR that is reported: 60 dB.
const MAX_SNR: f32 = 1e6;

/// How well an SSB was received.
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

/// Demodulates SSBs wherever they are in the band, independently of the cell's own grid and subcarrier spacing.
///
/// The search and the tracker each have one. `read` fills `ssbs`, and `strongest_path` and `measure` then work on
/// those.
pub(super) struct SsbReader {
    pub numerology: Numerology,
    demodulator: Demodulator,
    profile: DelayProfile,
    /// The last SSB that was read, on each antenna.
    pub ssbs: ArrayVec<Block, MAX_ANTENNAS>,
}

impl SsbReader {
    pub fn new(numerology: Numerology, sample_rate: f64) -> Result<Self, RateError> {
        let demodulator = Demodulator::new(numerology, sample_rate, 0.0)?;
        Ok(Self {
            numerology,
            demodulator,
            profile: DelayProfile::new(),
            ssbs: ArrayVec::new(),
        })
    }

    /// The samples that the SSB from `first` on needs.
    pub fn span(&self, tuning: &Tuning, first: Symbol) -> std::ops::Range<SampleTime> {
        let window = |symbol| self.demodulator.window(tuning, symbol);
        window(first)..window(first + 3) + self.demodulator.size() as i64
    }

    /// Demodulates the first `count` symbols of the SSB at `position`. `None` if their samples are missing, or if the
    /// sampled band is narrower than an SSB.
    pub fn read(&mut self, samples: &SampleBuffer, tuning: &Tuning, position: SsbPosition, count: usize) -> Option<()> {
        let size = self.demodulator.size();
        (size >= SUBCARRIERS).then_some(())?;
        self.demodulator.set_centre(position.centre_hz);
        self.ssbs.clear();
        for antenna in 0..samples.antennas().min(MAX_ANTENNAS) {
            let mut ssb_res = EMPTY;
            for (row, symbol) in ssb_res.iter_mut().zip((position.first.0..).map(Symbol)).take(count) {
                let window = samples.get(antenna, self.demodulator.window(tuning, symbol), size)?;
                self.demodulator
                    .demodulate(tuning, symbol, window, samples.dc(antenna), row);
            }
            self.ssbs.push(ssb_res);
        }
        Some(())
    }

    /// The strongest path's delay in seconds, and its power as [`DelayProfile::peak`] gives it. Each of `signals` is a
    /// symbol of the SSB and the sequence that it carries.
    pub fn strongest_path(&mut self, signals: &[(usize, [f32; SYNC_LENGTH])]) -> (f64, f32) {
        self.profile.clear();
        for ssb_res in &self.ssbs {
            for (symbol, sequence) in signals {
                self.profile.add(&ssb_res[*symbol][SYNC_START..], sequence);
            }
        }
        let (delay, power) = self.profile.peak();
        (delay / self.numerology.hz(), power)
    }

    /// The seconds from one symbol's body to the next within an SSB.
    pub fn symbol_seconds(&self) -> f64 {
        (Tc::of_body(self.numerology, Symbol(3)) - Tc::of_body(self.numerology, Symbol(2))).seconds()
    }

    /// Measures the SSB that was last read against its known REs, which `ssb::reference` gives.
    pub fn measure(&self, reference: &Block) -> Measurement {
        let mut near = Correlation::default();
        let mut far = Correlation::default();
        let mut later = Correlation::default();
        let mut power = 0.0;
        let mut noise = 0.0;
        for ssb_res in &self.ssbs {
            let channel: Block =
                std::array::from_fn(|l| std::array::from_fn(|k| ssb_res[l][k] * reference[l][k].conj()));
            for row in &channel {
                near.add(&row[NEAR..], row);
                far.add(&row[FAR..], row);
            }
            // The turn between symbols that are two apart gives the frequency error.
            later.add(&channel[SSS_SYMBOL], &channel[PSS_SYMBOL]);
            later.add(&channel[3], &channel[1]);
            // The second difference of neighbouring subcarriers holds six times the noise, and hardly any channel.
            let sss = &channel[SSS_SYMBOL][SYNC_START..][..SYNC_LENGTH];
            let second_difference = |three: &[Cf32]| (three[0] + three[2] - three[1] * 2.0).norm_sqr();
            let differences: [f32; SYNC_LENGTH - 2] = std::array::from_fn(|k| second_difference(&sss[k..]));
            // A single spur, as at 0 Hz, should not count as noise. The three largest adjacent second differences are
            // left out. That takes about a tenth from true noise, for which the 0.9 makes up.
            let spur = differences
                .windows(3)
                .map(|three| three.iter().sum())
                .fold(0.0, f32::max);
            noise += (differences.iter().sum::<f32>() - spur).max(0.0) / (0.9 * (6 * (SYNC_LENGTH - 2)) as f32);
            power += sss.iter().map(Cf32::norm_sqr).sum::<f32>() / SYNC_LENGTH as f32;
        }
        let signal = (power - noise).max(0.03 * power).max(f32::MIN_POSITIVE);
        let decibels = |ratio: f32| 10.0 * ratio.log10();
        let rsrp_dbfs = decibels(signal / (self.ssbs.len() * self.demodulator.size()) as f32);
        // For a delay spread σ, the correlation at a distance f falls as exp(-2 (π f σ)²).
        let decay = (near.coherence() / far.coherence()).ln().max(0.0);
        let spacing = self.numerology.hz();
        Measurement {
            delay: -near.cycles() / (NEAR as f64 * spacing),
            spread: (2.0 * decay / (FAR * FAR - NEAR * NEAR) as f64).sqrt() / (TAU * spacing),
            frequency_hz: later.cycles() / (2.0 * self.symbol_seconds()),
            quality: Quality {
                rsrp_dbfs,
                snr_db: decibels((signal / noise).min(MAX_SNR)),
            },
        }
    }
}

/// Where an SSB is looked for.
#[derive(Clone, Copy)]
pub(super) struct SsbPosition {
    /// Its first symbol, in its own numerology.
    pub first: Symbol,
    /// Its frequency, on the scale of the tuning.
    pub centre_hz: f64,
}

/// What an SSB shows against the tuning with which it was read.
pub(super) struct Measurement {
    /// How late the SSB was, as the mean over the channel's paths, in seconds.
    pub delay: f64,
    /// The spread of those paths, in seconds.
    pub spread: f64,
    /// How much higher it was than expected.
    pub frequency_hz: f64,
    pub quality: Quality,
}

/// The correlation of pairs of values. A pair is left out if one of its values is zero, which marks an RE that is not
/// known.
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
