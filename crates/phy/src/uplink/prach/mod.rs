//! The random access preamble (TS 38.211 5.3.2 and 6.3.3), which has a time and frequency grid of its own.

mod detect;
mod roots;
mod shifts;

use std::ops::Range;

use ferrue_nr::channel::{Prach, PrachFormat};
use ferrue_nr::{Numerology, SUBCARRIERS_PER_RB, SampleTime, Symbol};
use rustfft::FftDirection;

pub use self::detect::{Detection, PrachDetector};
use super::low_papr::zadoff_chu;
use super::{Error, require};
use crate::Cf32;
use crate::ofdm::{Rotation, Tc, Transform, Tuning};

/// Where the resource blocks of a [`Prach`] lie.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PrachCarrier {
    /// The subcarrier spacing of the uplink bandwidth part.
    pub numerology: Numerology,
    /// The radio frequency of the uplink's point A.
    pub point_a_hz: f64,
}

/// The subcarrier spacings that preambles have in FR1.
const SPACINGS_HZ: [u32; 4] = [1250, 5000, 15_000, 30_000];

/// The place of an occasion in time and frequency.
#[derive(Clone, Copy)]
struct Occasion {
    /// L_RA.
    length: usize,
    spacing_hz: u32,
    /// The radio frequency of the lowest subcarrier.
    lowest_hz: f64,
    start: Tc,
    /// The end of the cyclic prefix.
    body: Tc,
    repetitions: usize,
}

impl Occasion {
    fn new(prach: &Prach, carrier: PrachCarrier) -> Result<Self, Error> {
        let (prefix, repetitions, long_spacing) = format_parameters(prach.format);
        let numerology = if long_spacing.is_some() {
            Numerology::KHZ_15
        } else {
            prach.spacing
        };
        let spacing_hz = long_spacing.unwrap_or(numerology.khz() * 1000);
        require(
            SPACINGS_HZ.contains(&spacing_hz) && carrier.numerology.mu() <= 2,
            "a PRACH has no such spacing",
        )?;
        // Table 6.3.3.2-1.
        let guard = match spacing_hz {
            1250 => [7, 1, 133],
            5000 => [12, 10, 7],
            _ => [2; 3],
        }[usize::from(carrier.numerology.mu())];
        let subcarriers = f64::from(prach.first_crb.0) * SUBCARRIERS_PER_RB as f64;
        let lowest_hz = carrier.point_a_hz + subcarriers * carrier.numerology.hz() + f64::from(guard * spacing_hz);

        let slot_start = Symbol((prach.slot.symbol(0).0 << numerology.mu()) >> carrier.numerology.mu());
        let start = Tc::of_symbol(numerology, slot_start + prach.first_symbol.into());
        let body = start + Tc((prefix * 64) >> numerology.mu());
        let length = if long_spacing.is_some() { 839 } else { 139 };
        let mut occasion = Self {
            length,
            spacing_hz,
            lowest_hz,
            start,
            body,
            repetitions,
        };
        if long_spacing.is_none() {
            // 5.3.2: the prefix grows by 16κ for each start of a half subframe that the preamble covers.
            let half_subframes_before = |time: Tc| (time.0 - 1).div_euclid(Tc::PER_SECOND / 2000);
            occasion.body.0 += 16 * 64 * (half_subframes_before(occasion.end()) - half_subframes_before(start));
        }
        Ok(occasion)
    }

    fn end(&self) -> Tc {
        self.body + Tc(self.repetitions as i64 * Tc::PER_SECOND / i64::from(self.spacing_hz))
    }
}

/// Tables 6.3.3.1-1 and 6.3.3.1-2: the prefix in κ at 15 kHz, the repetitions, and the spacing of a long format.
fn format_parameters(format: PrachFormat) -> (i64, usize, Option<u32>) {
    match format {
        PrachFormat::Long0 => (3168, 1, Some(1250)),
        PrachFormat::Long1 => (21024, 2, Some(1250)),
        PrachFormat::Long2 => (4688, 4, Some(1250)),
        PrachFormat::Long3 => (3168, 4, Some(5000)),
        PrachFormat::A1 => (288, 2, None),
        PrachFormat::A2 => (576, 4, None),
        PrachFormat::A3 => (864, 6, None),
        PrachFormat::B1 => (216, 2, None),
        PrachFormat::B2 => (360, 4, None),
        PrachFormat::B3 => (504, 6, None),
        PrachFormat::B4 => (936, 12, None),
        PrachFormat::C0 => (1240, 1, None),
        PrachFormat::C2 => (2048, 4, None),
    }
}

/// The transforms between samples, subcarriers and Zadoff-Chu sequences.
struct Transforms {
    /// For each of [`SPACINGS_HZ`] that divides the sample rate.
    by_spacing: [Option<Transform>; 4],
    long: Transform,
    short: Transform,
}

impl Transforms {
    fn new(sample_rate: f64, direction: FftDirection) -> Self {
        let by_spacing = SPACINGS_HZ.map(|spacing| {
            let size = sample_rate / f64::from(spacing);
            let is_whole = (size - size.round()).abs() < size * 1e-6 && sample_rate < 1e9;
            is_whole.then(|| Transform::new(size.round() as usize, direction))
        });
        Self {
            by_spacing,
            long: Transform::new(839, FftDirection::Forward),
            short: Transform::new(139, FftDirection::Forward),
        }
    }

    /// The transform over one repetition, and the one over the sequence.
    fn of(&mut self, occasion: &Occasion) -> Result<(&mut Transform, &mut Transform), Error> {
        let matching = self
            .by_spacing
            .iter_mut()
            .zip(SPACINGS_HZ)
            .find(|&(_, spacing)| spacing == occasion.spacing_hz);
        let period = matching
            .and_then(|(period, _)| period.as_mut())
            .filter(|period| period.buffer.len() >= occasion.length);
        let sequence = if occasion.length == 839 {
            &mut self.long
        } else {
            &mut self.short
        };
        Ok((
            period.ok_or(Error::Invalid("the sample rate cannot carry this PRACH"))?,
            sequence,
        ))
    }
}

/// y_u,v(n) of 6.3.3.1, as long as `transform`.
fn spectrum(transform: &mut Transform, u: usize, shift: usize) -> &[Cf32] {
    let length = transform.buffer.len();
    transform
        .buffer
        .iter_mut()
        .enumerate()
        .for_each(|(n, out)| *out = zadoff_chu(u, (n + shift) % length, length));
    transform.run();
    &transform.buffer
}

/// Makes preambles in the time domain. It allocates only when it is made.
pub struct PrachTransmitter {
    transforms: Transforms,
    /// The occasion whose first period is in its transform, its samples, and the carrier's cycles per sample.
    prepared: Option<(Occasion, Range<SampleTime>, f64)>,
}

impl PrachTransmitter {
    /// For every format that fits `sample_rate`.
    pub fn new(sample_rate: f64) -> Self {
        Self {
            transforms: Transforms::new(sample_rate, FftDirection::Inverse),
            prepared: None,
        }
    }

    /// Makes a preamble whose samples have the magnitude `rms` on average, and returns the samples that it covers.
    ///
    /// `tuning` is that of the uplink with N_TA = 0.
    pub fn prepare(
        &mut self,
        prach: &Prach,
        carrier: PrachCarrier,
        tuning: &Tuning,
        rms: f32,
    ) -> Result<Range<SampleTime>, Error> {
        self.prepared = None;
        let occasion = Occasion::new(prach, carrier)?;
        let preamble = shifts::preambles(prach, occasion.length)?.nth(prach.preamble.into());
        let (u, shift) = preamble.ok_or(Error::Invalid("the occasion has no such preamble"))?;
        let (period, sequence) = self.transforms.of(&occasion)?;
        let size = period.buffer.len() as f64;
        let step = tuning.cycles_per_sample(occasion.lowest_hz);
        (step >= -0.5 && step + occasion.length as f64 / size <= 0.5)
            .then_some(())
            .ok_or(Error::OutsideGrid)?;

        // Delaying the body by the prefix makes the period start with the first sample.
        let span = tuning.sample(occasion.start)..tuning.sample(occasion.end());
        let (body, fraction) = tuning.position(occasion.body);
        let delay = Rotation {
            phase: 0.0,
            step: -((body - span.start) as f64 + fraction) / size,
            gain: rms / occasion.length as f32,
        };
        period.buffer.fill(Cf32::ZERO);
        delay.apply(
            spectrum(sequence, u, shift),
            Cf32::ZERO,
            &mut period.buffer[..occasion.length],
        );
        period.run();
        self.prepared = Some((occasion, span.clone(), step));
        Ok(span)
    }

    /// Overwrites those of `samples`, which begin at `start`, that the prepared preamble covers.
    pub fn write(&mut self, start: SampleTime, samples: &mut [Cf32]) {
        let Some((occasion, span, step)) = &self.prepared else {
            return;
        };
        let Ok((period, _)) = self.transforms.of(occasion) else {
            return;
        };
        let mut time = start.max(span.start);
        let end = (start + samples.len() as i64).min(span.end);
        while time < end {
            let elapsed = (time - span.start) as usize;
            let piece = &period.buffer[elapsed % period.buffer.len()..];
            let count = piece.len().min((end - time) as usize);
            let out = &mut samples[(time - start) as usize..][..count];
            Rotation {
                phase: step * elapsed as f64,
                step: *step,
                gain: 1.0,
            }
            .apply(&piece[..count], Cf32::ZERO, out);
            time += count as i64;
        }
    }
}

#[cfg(test)]
mod tests {
    use ferrue_testkit::{json_lines, needs};

    use super::*;
    use crate::uplink::tests::{complex, number};

    #[needs(FERRUE_TESTDATA)]
    fn spectra_equal_the_vectors() {
        let mut transform = Transform::new(139, FftDirection::Forward);
        for case in json_lines("vectors/prach_sequence.jsonl") {
            let mut prach = Prach::default();
            prach.format = PrachFormat::A1;
            prach.root_index = number(&case["SequenceIndex"]);
            prach.zero_correlation_zone = number(&case["ZeroCorrelationZone"]);
            let (u, shift) = shifts::preambles(&prach, 139)
                .unwrap()
                .nth(number(&case["PreambleIndex"]))
                .unwrap();
            let mut pairs = spectrum(&mut transform, u, shift)
                .iter()
                .zip(case["y"].as_array().unwrap());
            assert!(
                pairs.all(|(ours, theirs)| (ours - complex(theirs)).norm() < 1e-3),
                "{}",
                case["case"]
            );
        }
    }
}
