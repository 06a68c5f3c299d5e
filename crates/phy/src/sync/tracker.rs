//! Follows a cell's time and frequency by its SS/PBCH block, and coasts where the SSB is missing.

use std::f64::consts::TAU;
use std::ops::Range;

use ferrue_nr::{SYMBOLS_PER_SLOT, SampleTime};

use super::measure::{Correlation, Measurement, SsbPosition, SsbReader};
use super::{Cell, Quality, SampleBuffer};
use crate::ofdm::{RateError, Tc, Tuning};
use crate::ssb::sequences::{pss, sss};
use crate::ssb::{self, Block, PSS_SYMBOL, SSS_SYMBOL, SUBCARRIERS};
use crate::{Cf32, MAX_ANTENNAS};

/// How far the oscillator (Hz), the timing (s) and the clock's error may wander in a second, as standard deviations.
const FREQUENCY_WANDER: f64 = 100.0;
const TIMING_WANDER: f64 = 50e-9;
const CLOCK_WANDER: f64 = 0.3e-6;

/// The standard deviation of the clock's error before it has been measured, and the largest error that is followed.
const FIRST_CLOCK_DEVIATION: f64 = 20e-6;
const MAX_CLOCK_ERROR: f64 = 1e-4;

/// The standard deviation of the frequency error, in Hz, that is put down to Doppler when the channel has changed
/// wholly.
const DOPPLER_HZ: f64 = 100.0;

/// A timing error of more than this many standard deviations is a jump.
const JUMP_DEVIATIONS: f64 = 6.0;

/// Measures the SSB of a [`Cell`] once a frame, whether or not the cell sends it that often.
///
/// Once the samples of [`due`](Self::due) have come, call [`measure`](Self::measure), and demodulate with the
/// [`tuning`](Self::tuning) that results. One Kalman filter follows the timing and the sample clock's error, and
/// another the oscillator. The tracker never gives a cell up: its caller decides that by
/// [`last_seen`](Self::last_seen).
pub struct Tracker {
    reader: SsbReader,
    pci: u16,
    /// The known REs of the SSB.
    reference: Block,
    next: SsbPosition,
    tuning: Tuning,
    last_seen: Tc,
    /// The channel of the last SSB on each antenna, without its delay.
    last_channel: [[Cf32; SUBCARRIERS]; MAX_ANTENNAS],
    /// The Kalman filters' covariances, once the first SSB has set them.
    covariance: Option<Covariance>,
}

/// The variances of the timing (s²), the clock's error and the oscillator (Hz²), and the covariance of the first two.
#[derive(Clone, Copy)]
struct Covariance {
    timing: f64,
    timing_and_clock: f64,
    clock: f64,
    frequency: f64,
}

impl Tracker {
    /// A tracker whose first measurement is of the SSB that gave `cell`.
    pub fn new(cell: &Cell) -> Result<Self, RateError> {
        Ok(Self {
            reader: SsbReader::new(cell.ssb.case.numerology(), cell.tuning.sample_rate())?,
            pci: cell.ssb.pci,
            reference: ssb::reference(cell.ssb.pci, cell.dmrs_index),
            next: SsbPosition {
                first: cell.ssb.first_symbol(),
                centre_hz: cell.centre_hz,
            },
            tuning: cell.tuning,
            last_seen: cell.time(),
            last_channel: [[Cf32::ZERO; SUBCARRIERS]; MAX_ANTENNAS],
            covariance: None,
        })
    }

    /// The best that is known of the cell's time and frequency.
    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    /// When the SSB was last seen.
    pub fn last_seen(&self) -> Tc {
        self.last_seen
    }

    /// The samples that the next measurement needs, with room for an SSB that is a third of a symbol late.
    pub fn due(&self) -> Range<SampleTime> {
        let span = self.reader.span(&self.tuning, self.next.first);
        span.start..span.end + (span.end - span.start) / 12 + 1
    }

    /// Measures the SSB that is due, if it is there, and moves on a frame.
    pub fn measure(&mut self, samples: &SampleBuffer) -> Option<Quality> {
        let position = self.next;
        let numerology = self.reader.numerology;
        self.next.first = position.first + numerology.slots_per_frame() * SYMBOLS_PER_SLOT as u64;
        self.reader.read(samples, &self.tuning, position, ssb::SYMBOLS)?;
        let (path, power) = self
            .reader
            .strongest_path(&[(PSS_SYMBOL, pss(self.pci % 3)), (SSS_SYMBOL, sss(self.pci))]);
        // Noise passes this about once in a hundred thousand frames.
        let is_present = power > 16.0 + 4.0 * self.reader.ssbs.len() as f32;
        if !is_present {
            return None;
        }

        // The SSB is read again with the window on its strongest path, so that a large error does not spoil the
        // measurement.
        let mut on_path = self.tuning;
        on_path.delay(path);
        self.reader.read(samples, &on_path, position, ssb::SYMBOLS)?;
        let mut measurement = self.reader.measure(&self.reference);
        let change = self.channel_change(measurement.delay);
        measurement.delay += path;
        self.correct(Tc::of_body(numerology, position.first), &measurement, change);
        Some(measurement.quality)
    }

    /// How much the channel has changed since the last SSB, apart from its delay: from 0 to 1 for one that has faded
    /// wholly.
    fn channel_change(&mut self, delay: f64) -> f64 {
        let step = (TAU * delay * self.reader.numerology.hz()) as f32;
        let mut correlation = Correlation::default();
        for (ssb_res, last) in self.reader.ssbs.iter().zip(&mut self.last_channel) {
            let channel = ssb::estimate(self.reader.numerology, ssb_res, &self.reference);
            let channel = std::array::from_fn(|k| channel[k] * Cf32::cis(step * k as f32));
            correlation.add(&channel, last);
            *last = channel;
        }
        (1.0 - correlation.coherence().powi(2)).max(0.0)
    }

    /// One step of the Kalman filters with the SSB at `time`, which then steers the tuning.
    fn correct(&mut self, time: Tc, measurement: &Measurement, change: f64) {
        let snr = measurement.quality.snr();
        let spacing = self.reader.numerology.hz();
        // Noise moves both estimates; fading moves the mean delay within the spread, and the frequency by its Doppler.
        let timing_noise = (1.2e-2 / (TAU * 4.0 * spacing)).powi(2) * (1.0 / snr + 10.0 / (snr * snr));
        let timing_noise = timing_noise + 0.25 * change * measurement.spread.powi(2);
        let frequency_noise = (6e-3 * spacing).powi(2) * (1.0 / snr + 0.5 / (snr * snr)) + change * DOPPLER_HZ.powi(2);
        if !(measurement.delay + measurement.frequency_hz + timing_noise + frequency_noise).is_finite() {
            return;
        }
        let elapsed = (time - self.last_seen).seconds();
        self.last_seen = time;
        let Some(mut p) = self.covariance else {
            // The first SSB is the one from which the search made the tuning, so it only sets the covariances.
            let timing = timing_noise.min(1e-14);
            let clock = FIRST_CLOCK_DEVIATION.powi(2);
            self.covariance = Some(Covariance {
                timing,
                timing_and_clock: 0.0,
                clock,
                frequency: frequency_noise,
            });
            return;
        };
        // The prediction: uncertainty grows with the time since the last SSB.
        p.timing += elapsed * (2.0 * p.timing_and_clock + elapsed * p.clock + TIMING_WANDER.powi(2));
        p.timing_and_clock += elapsed * p.clock;
        p.clock += elapsed * CLOCK_WANDER.powi(2);
        p.frequency += elapsed * FREQUENCY_WANDER.powi(2);

        // A jump far beyond what the clock can do means that samples were lost. The timing follows it, and the clock
        // learns nothing from it.
        let expected = p.timing + timing_noise;
        if measurement.delay.powi(2) > JUMP_DEVIATIONS * JUMP_DEVIATIONS * expected + (0.01 / spacing).powi(2) {
            p.timing = measurement.delay.powi(2);
            p.timing_and_clock = 0.0;
        }
        let timing_gain = p.timing / (p.timing + timing_noise);
        let clock_gain = p.timing_and_clock / expected;
        let frequency_gain = p.frequency / (p.frequency + frequency_noise);
        self.covariance = Some(Covariance {
            timing: (1.0 - timing_gain) * p.timing,
            timing_and_clock: (1.0 - timing_gain) * p.timing_and_clock,
            clock: p.clock - clock_gain * p.timing_and_clock,
            frequency: (1.0 - frequency_gain) * p.frequency,
        });

        // A clock error shifts the frequency of an SSB that is off centre. The estimate of the oscillator has made up
        // for that so far, so it moves back by as much as the new clock error explains.
        let clock_error =
            (self.tuning.clock_error() + clock_gain * measurement.delay).clamp(-MAX_CLOCK_ERROR, MAX_CLOCK_ERROR);
        let shift = (self.next.centre_hz - self.tuning.lo_hz()) * (clock_error - self.tuning.clock_error());
        self.tuning.steer(
            time,
            self.tuning.lo_hz() - frequency_gain * measurement.frequency_hz - shift,
            clock_error,
        );
        self.tuning.delay(timing_gain * measurement.delay);
    }
}
