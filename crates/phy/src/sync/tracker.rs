//! Follows a cell's time and frequency by its SS/PBCH block, and coasts where the block is missing.

use std::f64::consts::TAU;
use std::ops::Range;

use ferrue_nr::{SYMBOLS_PER_SLOT, SampleTime};

use super::measure::{BlockReader, Correlation, Measurement, Place};
use super::{Cell, Quality, SampleBuffer};
use crate::ofdm::{RateError, Tc, Tuning};
use crate::ssb::sequences::{pss, sss};
use crate::ssb::{self, Block, SUBCARRIERS};
use crate::{Cf32, MAX_ANTENNAS};

/// How far the oscillator (Hz), the timing (s) and the clock's error may wander in a second, as standard deviations.
const FREQUENCY_WANDER: f64 = 100.0;
const TIMING_WANDER: f64 = 50e-9;
const CLOCK_WANDER: f64 = 0.3e-6;

/// Measures the block of a [`Cell`] once a frame, whether or not the cell sends it that often.
pub struct Tracker {
    reader: BlockReader,
    pci: u16,
    reference: Block,
    next: Place,
    tuning: Tuning,
    last_seen: Tc,
    last_channel: [[Cf32; SUBCARRIERS]; MAX_ANTENNAS],
    /// The Kalman filters' covariances, once the first block has set them.
    uncertainty: Option<Uncertainty>,
}

#[derive(Clone, Copy)]
struct Uncertainty {
    timing: f64,
    timing_and_clock: f64,
    clock: f64,
    frequency: f64,
}

impl Tracker {
    /// A tracker whose first measurement is of the block that gave `cell`.
    pub fn new(cell: &Cell) -> Result<Self, RateError> {
        Ok(Self {
            reader: BlockReader::new(cell.ssb.case.numerology(), cell.tuning.sample_rate())?,
            pci: cell.ssb.pci,
            reference: ssb::reference(cell.ssb.pci, cell.dmrs_index),
            next: Place {
                first: cell.ssb.first_symbol(),
                centre_hz: cell.centre_hz,
            },
            tuning: cell.tuning,
            last_seen: cell.time(),
            last_channel: [[Cf32::ZERO; SUBCARRIERS]; MAX_ANTENNAS],
            uncertainty: None,
        })
    }

    /// The best that is known of the cell's time and frequency.
    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    /// When the block was last seen.
    pub fn last_seen(&self) -> Tc {
        self.last_seen
    }

    /// The samples that the next measurement needs, with room for a block that is a third of a symbol late.
    pub fn due(&self) -> Range<SampleTime> {
        let span = self.reader.span(&self.tuning, self.next.first);
        span.start..span.end + (span.end - span.start) / 12 + 1
    }

    /// Measures the block that is due, if it is there, and moves on a frame.
    pub fn measure(&mut self, samples: &SampleBuffer) -> Option<Quality> {
        let place = self.next;
        let numerology = self.reader.numerology;
        self.next.first = place.first + numerology.slots_per_frame() * SYMBOLS_PER_SLOT as u64;
        self.reader.read(samples, &self.tuning, place, 4)?;
        let (path, power) = self
            .reader
            .strongest_path(&[(0, pss(self.pci % 3)), (2, sss(self.pci))]);
        // Noise passes this about once in a hundred thousand frames.
        (power > 16.0 + 4.0 * self.reader.blocks.len() as f32).then_some(())?;

        let mut on_path = self.tuning;
        on_path.delay(path);
        self.reader.read(samples, &on_path, place, 4)?;
        let mut measurement = self.reader.measure(&self.reference);
        let change = self.channel_change(measurement.delay);
        measurement.delay += path;
        self.correct(Tc::of_body(numerology, place.first), &measurement, change);
        Some(measurement.quality)
    }

    /// 0 if the channel is that of the last block but for its delay, and towards 1 as it fades.
    fn channel_change(&mut self, delay: f64) -> f64 {
        let step = (TAU * delay * self.reader.numerology.hz()) as f32;
        let mut correlation = Correlation::default();
        for (block, last) in self.reader.blocks.iter().zip(&mut self.last_channel) {
            let channel = ssb::estimate(self.reader.numerology, block, &self.reference);
            let channel = std::array::from_fn(|k| channel[k] * Cf32::cis(step * k as f32));
            correlation.add(&channel, last);
            *last = channel;
        }
        (1.0 - correlation.coherence().powi(2)).max(0.0)
    }

    fn correct(&mut self, time: Tc, measurement: &Measurement, change: f64) {
        let snr = measurement.quality.snr();
        let spacing = self.reader.numerology.hz();
        // Noise moves both estimates; fading moves the mean delay within the spread, and the frequency by its Doppler.
        let timing_noise = (1.2e-2 / (TAU * 4.0 * spacing)).powi(2) * (1.0 / snr + 10.0 / (snr * snr));
        let timing_noise = timing_noise + 0.25 * change * measurement.spread.powi(2);
        let frequency_noise = (6e-3 * spacing).powi(2) * (1.0 / snr + 0.5 / (snr * snr)) + change * 100f64.powi(2);
        if !(measurement.delay + measurement.frequency_hz + timing_noise + frequency_noise).is_finite() {
            return;
        }
        let elapsed = (time - std::mem::replace(&mut self.last_seen, time)).seconds();
        let Some(mut p) = self.uncertainty else {
            let timing = timing_noise.min(1e-14);
            let clock = 20e-6f64.powi(2);
            self.uncertainty = Some(Uncertainty {
                timing,
                timing_and_clock: 0.0,
                clock,
                frequency: frequency_noise,
            });
            return;
        };
        p.timing += elapsed * (2.0 * p.timing_and_clock + elapsed * p.clock + TIMING_WANDER.powi(2));
        p.timing_and_clock += elapsed * p.clock;
        p.clock += elapsed * CLOCK_WANDER.powi(2);
        p.frequency += elapsed * FREQUENCY_WANDER.powi(2);

        // A jump far beyond what the clock can do is lost samples, and says nothing of the clock.
        let expected = p.timing + timing_noise;
        if measurement.delay.powi(2) > 36.0 * expected + (0.01 / spacing).powi(2) {
            p.timing = measurement.delay.powi(2);
            p.timing_and_clock = 0.0;
        }
        let timing_gain = p.timing / (p.timing + timing_noise);
        let clock_gain = p.timing_and_clock / expected;
        let frequency_gain = p.frequency / (p.frequency + frequency_noise);
        self.uncertainty = Some(Uncertainty {
            timing: (1.0 - timing_gain) * p.timing,
            timing_and_clock: (1.0 - timing_gain) * p.timing_and_clock,
            clock: p.clock - clock_gain * p.timing_and_clock,
            frequency: (1.0 - frequency_gain) * p.frequency,
        });

        // A clock error shifts a block that is off centre, and the estimate of the oscillator had made up for that.
        let clock_error = (self.tuning.clock_error() + clock_gain * measurement.delay).clamp(-1e-4, 1e-4);
        let shift = (self.next.centre_hz - self.tuning.lo_hz()) * (clock_error - self.tuning.clock_error());
        self.tuning.steer(
            time,
            self.tuning.lo_hz() - frequency_gain * measurement.frequency_hz - shift,
            clock_error,
        );
        self.tuning.delay(timing_gain * measurement.delay);
    }
}
