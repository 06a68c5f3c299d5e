//! What happens to samples between two radios: fading, delay, clock and carrier error, and noise.
//!
//! ```
//! use ferrue_phy::Cf32;
//! use ferrue_sim::channel::{Channel, Ends, Impairments};
//!
//! let mut impairments = Impairments::default();
//! impairments.snr_db = Some(20.0);
//! impairments.fading = Some("TDLA30-10".parse()?);
//! let mut channel = Channel::new(&impairments, Ends::new(11.52e6, 1.8e9, 1, 2), 7)?;
//! let mut received = [Vec::new(), Vec::new()];
//! channel.pass(&[&[Cf32::ONE; 1000]], &mut received);
//! channel.flush(&mut received);
//! assert!(received[1].len() >= 1000);
//! # Ok::<(), ferrue_sim::Error>(())
//! ```

mod fading;
mod filter;
mod noise;

use std::f64::consts::TAU;

use ferrue_phy::{Cf32, MAX_ANTENNAS};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use serde::Deserialize;

pub use self::fading::Fading;
use self::fading::Taps;
use self::filter::Filter;
use self::noise::Noise;
use crate::error::{Error, within};

/// What a channel does. The default does nothing.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Impairments {
    /// The power of an RE over that of the noise in it, on each receive antenna.
    pub snr_db: Option<f64>,
    /// A fading profile, with the low antenna correlation. Without one the channel is that of TS 38.101-4 B.1.
    pub fading: Option<Fading>,
    /// A steady second path.
    pub echo: Option<Echo>,
    /// The delay of the first path, in microseconds.
    pub delay_us: f64,
    /// How much faster the receiver's sample clock runs than the transmitter's.
    pub clock_ppm: f64,
    /// How much higher the receiver's oscillator is than the transmitter's.
    pub carrier_ppm: f64,
    /// The receiver's gain, which the noise has too.
    pub gain_db: f64,
    /// A constant that the receiver adds, with its power relative to that of an RE.
    pub dc_db: Option<f64>,
}

/// A copy of the signal that comes later.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Echo {
    /// How much later, in microseconds.
    pub delay_us: f64,
    /// Its power relative to the signal's.
    pub gain_db: f64,
}

/// The two radios that a channel joins.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Ends {
    /// Samples a second.
    pub rate_hz: f64,
    /// The carrier's frequency.
    pub frequency_hz: f64,
    /// Transmit antennas.
    pub inputs: usize,
    /// Receive antennas.
    pub outputs: usize,
    /// The power of an RE after a unitary transform, summed over the transmit antennas.
    pub element_power: f64,
}

impl Ends {
    /// Radios whose REs have the power 1.
    pub fn new(rate_hz: f64, frequency_hz: f64, inputs: usize, outputs: usize) -> Self {
        Self {
            rate_hz,
            frequency_hz,
            inputs,
            outputs,
            element_power: 1.0,
        }
    }
}

/// A channel from the antennas of one radio to those of another.
///
/// Call [`pass`](Self::pass) with each piece of the transmitted stream, and [`flush`](Self::flush) after the last. The
/// output depends on the seed, and not on how the input is cut into pieces.
pub struct Channel {
    filter: Filter,
    /// The input that is still needed, from sample `first` on.
    pending: Vec<Vec<Cf32>>,
    first: i64,
    /// Samples put out so far.
    produced: i64,
    /// How many input samples pass for each output sample.
    stride: f64,
    /// In input samples.
    delay: f64,
    /// In cycles a sample.
    carrier_offset: f64,
    /// The rotation by the carrier offset over one block of samples, times the receiver's gain.
    tone: Vec<Cf32>,
    dc: Cf32,
    noise: Option<Noise>,
}

impl Channel {
    /// A channel at time 0.
    pub fn new(impairments: &Impairments, ends: Ends, seed: u64) -> Result<Self, Error> {
        check(impairments, ends)?;
        let mut random = SmallRng::seed_from_u64(seed);
        let stride = 1.0 / (1.0 + impairments.clock_ppm * 1e-6);
        let delay = impairments.delay_us * 1e-6 * ends.rate_hz;
        let is_on_samples = stride == 1.0 && (delay - delay.round()).abs() < 1e-6;
        let filter = Filter::new(Taps::new(impairments, ends, &mut random), ends, is_on_samples);
        let lead = filter.lead() + delay.ceil() as usize + 1;
        let carrier_offset = -impairments.carrier_ppm * 1e-6 * ends.frequency_hz / ends.rate_hz;
        let gain = amplitude(impairments.gain_db);
        let level = |db: f64| gain * amplitude(db) * ends.element_power.sqrt() as f32;
        Ok(Self {
            pending: vec![vec![Cf32::ZERO; lead]; ends.inputs],
            first: -(lead as i64),
            produced: 0,
            stride,
            delay: if is_on_samples { delay.round() } else { delay },
            carrier_offset,
            tone: (0..filter.block_len())
                .map(|n| phasor(carrier_offset * n as f64) * gain)
                .collect(),
            dc: impairments.dc_db.map_or(Cf32::ZERO, |db| phasor(0.125) * level(db)),
            noise: impairments.snr_db.map(|db| Noise::new(level(-db), random)),
            filter,
        })
    }

    /// Takes the next samples of each transmit antenna, and appends the output that they complete to each receive
    /// antenna.
    ///
    /// Apart from the clock error, output sample n is taken at the time of input sample n. The channel works on whole
    /// blocks of samples, so it holds back a few hundred until more input comes.
    pub fn pass(&mut self, input: &[&[Cf32]], output: &mut [Vec<Cf32>]) {
        let end = self.pending[0].len() + input.first().map_or(0, |samples| samples.len());
        for (pending, samples) in self.pending.iter_mut().zip(input) {
            pending.extend_from_slice(samples);
        }
        // An antenna for which there is no input is silent.
        for pending in &mut self.pending {
            pending.resize(end, Cf32::ZERO);
        }
        let block_len = self.filter.block_len();
        loop {
            // A block of samples is resampled with one delay, which is the exact one at its middle.
            let middle = block_len as f64 / 2.0;
            let position = (self.produced as f64 + middle) * self.stride - middle - self.delay;
            let start = (position.floor() as i64 - self.first) as usize - self.filter.lead();
            if start + self.filter.window() > end {
                let used = start.min(end);
                for pending in &mut self.pending {
                    pending.drain(..used);
                }
                self.first += used as i64;
                return;
            }
            self.filter.load(
                self.pending.iter().map(|pending| &pending[start..]),
                position - position.floor(),
            );
            let phase = phasor(self.carrier_offset * self.produced as f64);
            for (antenna, output) in output.iter_mut().enumerate() {
                let before = output.len();
                let filtered = self.filter.output(antenna).iter().zip(&self.tone);
                output.extend(filtered.map(|(sample, tone)| sample * (tone * phase) + self.dc));
                if let Some(noise) = &mut self.noise {
                    noise.add_to(&mut output[before..]);
                }
            }
            self.produced += block_len as i64;
        }
    }

    /// The most samples that the channel holds back.
    pub(crate) fn lookahead(&self) -> usize {
        self.filter.window() + 2
    }

    /// Passes enough silence to bring out the samples that have been held back.
    pub fn flush(&mut self, output: &mut [Vec<Cf32>]) {
        self.pass(&[&vec![Cf32::ZERO; self.lookahead()]], output);
    }
}

fn check(impairments: &Impairments, ends: Ends) -> Result<(), Error> {
    within("the sample rate", ends.rate_hz, 1e5..=1e9)?;
    within("the frequency", ends.frequency_hz, 0.0..=1e11)?;
    within("the power of an element", ends.element_power, 0.0..=1e12)?;
    within("the transmit antennas", ends.inputs, 1..=MAX_ANTENNAS)?;
    within("the receive antennas", ends.outputs, 1..=MAX_ANTENNAS)?;
    within("snr_db", impairments.snr_db.unwrap_or(0.0), -100.0..=200.0)?;
    within("delay_us", impairments.delay_us, 0.0..=300e3)?;
    within("clock_ppm", impairments.clock_ppm, -100.0..=100.0)?;
    within("carrier_ppm", impairments.carrier_ppm, -100.0..=100.0)?;
    within("gain_db", impairments.gain_db, -200.0..=200.0)?;
    within("dc_db", impairments.dc_db.unwrap_or(0.0), -200.0..=100.0)?;
    if let Some(echo) = impairments.echo {
        within("the echo's delay_us", echo.delay_us, 0.0..=100.0)?;
        within("the echo's gain_db", echo.gain_db, -100.0..=20.0)?;
    }
    Ok(())
}

fn amplitude(db: f64) -> f32 {
    10f64.powf(db / 20.0) as f32
}

/// The unit complex number that has turned through `cycles`.
fn phasor(cycles: f64) -> Cf32 {
    Cf32::cis((TAU * cycles.fract()) as f32)
}

#[cfg(test)]
mod tests {
    use super::*;

    const RATE: f64 = 7.68e6;

    fn received(impairments: &Impairments, sent: &[Cf32], piece: usize) -> Vec<Cf32> {
        let mut channel = Channel::new(impairments, Ends::new(RATE, 2e9, 1, 1), 1).unwrap();
        let mut output = [Vec::new()];
        for piece in sent.chunks(piece) {
            channel.pass(&[piece], &mut output);
        }
        std::mem::take(&mut output[0])
    }

    #[test]
    fn a_tone_at_the_band_edge_is_delayed_stretched_and_shifted() {
        let echo = Some(Echo {
            delay_us: 1.0,
            gain_db: -20.0,
        });
        let impairments = Impairments {
            delay_us: 3.3,
            clock_ppm: 20.0,
            carrier_ppm: 5.0,
            echo,
            ..Default::default()
        };
        let sent: Vec<_> = (0..100_000).map(|n| phasor(0.41 * f64::from(n))).collect();
        let output = received(&impairments, &sent, 777);
        assert_eq!(output, received(&impairments, &sent, 100_000));
        for (n, sample) in output.iter().enumerate().skip(100) {
            let path = |delay: f64| phasor(0.41 * (n as f64 / (1.0 + 20e-6) - delay * RATE) - 10e3 * n as f64 / RATE);
            assert!(
                (sample - path(3.3e-6) - path(4.3e-6) * 0.1).norm() < 0.015,
                "sample {n}"
            );
        }
    }

    #[test]
    fn noise_has_the_power_asked_for_and_is_white() {
        let output = received(
            &Impairments {
                snr_db: Some(10.0),
                ..Default::default()
            },
            &[Cf32::ZERO; 100_000],
            999,
        );
        assert!((correlation(&output, 0) - 0.1).abs() < 0.002);
        assert!([1, 2, 256].iter().all(|&lag| correlation(&output, lag).abs() < 0.002));
    }

    #[test]
    fn fading_keeps_the_mean_power_and_has_the_classical_doppler_spectrum() {
        let impairments = Impairments {
            fading: Some("TDLC300-1200".parse().unwrap()),
            ..Default::default()
        };
        let output = received(&impairments, &vec![Cf32::ONE; 2_000_000], 50_000);
        assert!((correlation(&output, 0) - 1.0).abs() < 0.15);
        // J0 has its first zero at 2.405, and its first minimum of -0.4 at 3.832.
        let lag = |argument: f64| (argument / (TAU * 1200.0) * RATE) as usize;
        assert!(correlation(&output, lag(2.405)).abs() < 0.1);
        assert!((correlation(&output, lag(3.832)) + 0.4).abs() < 0.1);
    }

    fn correlation(samples: &[Cf32], lag: usize) -> f64 {
        samples
            .iter()
            .zip(&samples[lag..])
            .map(|(a, b)| f64::from((a * b.conj()).re))
            .sum::<f64>()
            / samples.len() as f64
    }
}
