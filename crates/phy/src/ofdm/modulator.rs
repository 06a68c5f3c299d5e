//! From subcarriers to samples.

use ferrue_nr::{Numerology, SampleTime, Symbol};
use rustfft::FftDirection;

use super::{RateError, Rotation, Tc, Transform, Tuning, fft_size};
use crate::Cf32;

/// Turns rows of a [`Grid`](crate::Grid) into samples. The transform is unitary.
///
/// For each symbol, ask [`span`](Self::span) which samples it covers, and call [`modulate`](Self::modulate) with the
/// row of each antenna.
pub struct Modulator {
    numerology: Numerology,
    centre_hz: f64,
    transform: Transform,
}

impl Modulator {
    /// For rows whose middle subcarrier has the radio frequency `centre_hz`.
    pub fn new(numerology: Numerology, sample_rate: f64, centre_hz: f64) -> Result<Self, RateError> {
        let transform = Transform::new(fft_size(numerology, sample_rate)?, FftDirection::Inverse);
        Ok(Self {
            numerology,
            centre_hz,
            transform,
        })
    }

    /// The samples in the body of a symbol, and the most subcarriers in a row.
    pub fn size(&self) -> usize {
        self.transform.buffer.len()
    }

    /// The first sample of `symbol`, with its cyclic prefix, and how many it has. Symbols follow without a gap.
    pub fn span(&self, tuning: &Tuning, symbol: Symbol) -> (SampleTime, usize) {
        let start = |symbol| tuning.sample(Tc::of_symbol(self.numerology, symbol));
        (start(symbol), (start(symbol + 1) - start(symbol)) as usize)
    }

    /// Modulates `row` into the samples of [`span`](Self::span).
    pub fn modulate(&mut self, tuning: &Tuning, symbol: Symbol, row: &[Cf32], samples: &mut [Cf32]) {
        let size = self.size();
        let body = Tc::of_body(self.numerology, symbol);
        let (whole, fraction) = tuning.position(body);
        let lead = (whole - self.span(tuning, symbol).0) as f64 + fraction;

        // Delaying the body by the prefix makes the transform's output start with it; the rest is its repetition.
        let step = -lead / size as f64;
        let (lower, upper) = row.split_at(row.len() / 2);
        let (head, tail) = self.transform.buffer.split_at_mut(size - lower.len());
        let [below, above] = Rotation::about_centre(step, lower.len());
        below.apply(lower, Cf32::ZERO, tail);
        above.apply(upper, Cf32::ZERO, &mut head[..upper.len()]);
        head[upper.len()..].fill(Cf32::ZERO);
        self.transform.run();

        // A tone moves the row's centre to where it lies in the samples, with the phase that the oscillator will undo.
        let step = tuning.cycles_per_sample(self.centre_hz);
        for (turn, chunk) in samples.chunks_mut(size).enumerate() {
            let phase = step * ((turn * size) as f64 - lead) - tuning.phase(body);
            let rotation = Rotation {
                phase,
                step,
                gain: (size as f32).sqrt().recip(),
            };
            rotation.apply(&self.transform.buffer[..chunk.len()], Cf32::ZERO, chunk);
        }
    }
}
