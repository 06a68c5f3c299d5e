//! A UE's preamble, as samples.

use std::ops::Range;

use ferrue_nr::SampleTime;
use ferrue_nr::channel::Prach;
use rustfft::FftDirection;

use super::{Occasion, PrachCarrier, Transforms, shifts, spectrum};
use crate::Cf32;
use crate::ofdm::{Rotation, Tuning};
use crate::uplink::Error;

/// Makes preambles in the time domain. It allocates only when it is made.
///
/// Call [`prepare`](Self::prepare) once for a preamble, which makes one period of it. Then call [`write`](Self::write)
/// for each piece of the outgoing stream, since a preamble can span several slots.
pub struct PrachTransmitter {
    transforms: Transforms,
    prepared: Option<Prepared>,
}

/// A preamble whose first period is in the transform of its spacing.
struct Prepared {
    occasion: Occasion,
    /// The samples that it covers.
    span: Range<SampleTime>,
    /// The frequency of its lowest subcarrier, in cycles per sample.
    step: f64,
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
        let preamble = preamble.ok_or(Error::Invalid("the occasion has no such preamble"))?;
        let (period, sequence) = self.transforms.of(&occasion)?;
        let size = period.buffer.len() as f64;
        let step = tuning.cycles_per_sample(occasion.lowest_hz);
        let is_in_band = step >= -0.5 && step + occasion.length as f64 / size <= 0.5;
        if !is_in_band {
            return Err(Error::OutsideGrid);
        }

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
            spectrum(sequence, preamble),
            Cf32::ZERO,
            &mut period.buffer[..occasion.length],
        );
        period.run();
        self.prepared = Some(Prepared {
            occasion,
            span: span.clone(),
            step,
        });
        Ok(span)
    }

    /// Overwrites those of `samples`, which begin at `start`, that the prepared preamble covers.
    pub fn write(&mut self, start: SampleTime, samples: &mut [Cf32]) {
        let Some(Prepared { occasion, span, step }) = &self.prepared else {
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
