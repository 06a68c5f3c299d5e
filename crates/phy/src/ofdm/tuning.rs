//! How the cell's time and frequency appear on one radio.

use std::ops::{Add, Sub};

use ferrue_nr::{Numerology, SampleTime, Symbol};

/// The cell's time since slot 0 of frame 0, in the unit T_c of TS 38.211 4.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tc(pub i64);

impl Tc {
    /// Units in a second.
    pub const PER_SECOND: i64 = 480_000 * 4096;
    pub(crate) const PER_HALF_SUBFRAME: i64 = Self::PER_SECOND / 2000;
    /// κ of 4.1: the units in a sample at 30.72 Msps.
    pub(crate) const KAPPA: i64 = 64;
    /// How much longer the first cyclic prefix of each half subframe is than the others.
    pub(crate) const LONG_PREFIX: i64 = 16 * Self::KAPPA;
    /// The body of a symbol and its usual cyclic prefix at 15 kHz (5.3.1).
    const BODY: i64 = 2048 * Self::KAPPA;
    const PREFIX: i64 = 144 * Self::KAPPA;

    /// When the cyclic prefix of `symbol` starts.
    pub fn of_symbol(numerology: Numerology, symbol: Symbol) -> Self {
        let half_subframes = ((symbol.0 >> numerology.mu()) / 7) as i64;
        let within = symbol.0 as i64 - half_subframes * (7 << numerology.mu());
        let extra = if within > 0 { Self::LONG_PREFIX } else { 0 };
        Self(half_subframes * Self::PER_HALF_SUBFRAME + within * Self::short_symbol(numerology) + extra)
    }

    /// When the cyclic prefix of `symbol` ends.
    pub fn of_body(numerology: Numerology, symbol: Symbol) -> Self {
        Self(Self::of_symbol(numerology, symbol + 1).0 - (Self::BODY >> numerology.mu()))
    }

    /// The symbol that is on the air at this time; symbol 0 for any earlier time.
    pub fn symbol(self, numerology: Numerology) -> Symbol {
        let time = self.0.max(0);
        let within = (time % Self::PER_HALF_SUBFRAME - Self::LONG_PREFIX).max(0) / Self::short_symbol(numerology);
        Symbol((time / Self::PER_HALF_SUBFRAME * (7 << numerology.mu()) + within) as u64)
    }

    /// The time in seconds.
    pub fn seconds(self) -> f64 {
        self.0 as f64 / Self::PER_SECOND as f64
    }

    /// The length of a symbol that has the usual cyclic prefix.
    fn short_symbol(numerology: Numerology) -> i64 {
        (Self::BODY + Self::PREFIX) >> numerology.mu()
    }
}

impl Add for Tc {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Tc {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

/// Where the cell's time falls on a radio's sample counter, and where that radio's oscillator truly is.
///
/// The cell search makes the first, and the tracker corrects it with [`steer`](Self::steer) and [`delay`](Self::delay)
/// at each SSB. The modulator and the demodulator are given a copy with each symbol, from which they take its samples
/// and its phase.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuning {
    sample_rate: f64,
    clock_error: f64,
    lo_hz: f64,
    // One instant, as the cell's time, as a whole and a fractional sample, and as the oscillator's phase in cycles.
    anchor: Tc,
    sample: SampleTime,
    fraction: f64,
    phase: f64,
}

impl Tuning {
    /// A radio with an exact clock, tuned to `lo_hz`, which takes `sample` at the cell's time `anchor`.
    pub fn new(sample_rate: f64, lo_hz: f64, anchor: Tc, sample: SampleTime) -> Self {
        Self {
            sample_rate,
            clock_error: 0.0,
            lo_hz,
            anchor,
            sample,
            fraction: 0.0,
            phase: 0.0,
        }
    }

    /// The nominal sample rate.
    pub fn sample_rate(&self) -> f64 {
        self.sample_rate
    }

    /// By what fraction the radio takes more samples in the cell's second than it should.
    pub fn clock_error(&self) -> f64 {
        self.clock_error
    }

    /// The radio frequency that appears at 0 Hz in the samples.
    pub fn lo_hz(&self) -> f64 {
        self.lo_hz
    }

    /// The sample at or before `time`, and how far `time` is past it.
    pub fn position(&self, time: Tc) -> (SampleTime, f64) {
        let samples = self.fraction + (time - self.anchor).seconds() * self.true_rate();
        // Rounding errors must not push an instant that falls on a sample to the one before.
        let whole = (samples + 1e-4).floor();
        (self.sample + whole as i64, samples - whole)
    }

    /// The sample nearest to `time`.
    pub fn sample(&self, time: Tc) -> SampleTime {
        let (sample, fraction) = self.position(time);
        sample + i64::from(fraction > 0.5)
    }

    /// The cell's time at `sample`.
    pub fn time(&self, sample: SampleTime) -> Tc {
        let seconds = ((sample - self.sample) as f64 - self.fraction) / self.true_rate();
        self.anchor + Tc((seconds * Tc::PER_SECOND as f64).round() as i64)
    }

    /// How fast a radio frequency turns in the samples.
    pub fn cycles_per_sample(&self, frequency_hz: f64) -> f64 {
        (frequency_hz - self.lo_hz) / self.true_rate()
    }

    /// The oscillator's phase at `time`, in cycles.
    pub fn phase(&self, time: Tc) -> f64 {
        // Whole seconds are multiplied only by the fraction of a hertz. The full product would lose the fraction of a
        // cycle after hours at a gigahertz.
        let elapsed = (time - self.anchor).0;
        let seconds = elapsed / Tc::PER_SECOND;
        let rest = Tc(elapsed % Tc::PER_SECOND);
        (self.phase + self.lo_hz.fract() * seconds as f64 + self.lo_hz * rest.seconds()).fract()
    }

    /// Changes the oscillator's frequency and the clock's error from `time` on, without a jump in phase or timing.
    pub fn steer(&mut self, time: Tc, lo_hz: f64, clock_error: f64) {
        let (sample, fraction) = self.position(time);
        self.phase = self.phase(time);
        self.sample = sample;
        self.fraction = fraction;
        self.anchor = time;
        self.lo_hz = lo_hz;
        self.clock_error = clock_error;
    }

    /// Makes everything fall `seconds` later on the sample counter.
    pub fn delay(&mut self, seconds: f64) {
        self.fraction += seconds * self.true_rate();
    }

    /// Shifts the cell's time, so that the instant that was `old` is now `new`. It stays on the same sample.
    pub(crate) fn relabel(&mut self, old: Tc, new: Tc) {
        self.anchor = self.anchor - old + new;
    }

    fn true_rate(&self) -> f64 {
        self.sample_rate * (1.0 + self.clock_error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_lies_in_the_symbol_that_starts_at_or_before_it() {
        for numerology in [Numerology::KHZ_15, Numerology::KHZ_30] {
            for symbol in (0..60).map(Symbol) {
                assert_eq!(Tc::of_symbol(numerology, symbol).symbol(numerology), symbol);
                assert_eq!(
                    (Tc::of_symbol(numerology, symbol + 1) - Tc(1)).symbol(numerology),
                    symbol
                );
            }
        }
    }

    #[test]
    fn steering_keeps_phase_and_timing_at_that_instant() {
        let mut tuning = Tuning::new(23.04e6, 3_500_000_123.4, Tc(0), SampleTime(77));
        let before = tuning;
        let time = Tc(5_000_000_017);
        tuning.steer(time, 3.5e9, 1e-5);
        assert!((tuning.phase(time) - before.phase(time)).abs() < 1e-9);
        assert_eq!(tuning.sample(time), before.sample(time));
        assert_eq!(
            tuning.sample(time + Tc(Tc::PER_SECOND * 10)) - before.sample(time),
            230_402_304
        );
    }
}
