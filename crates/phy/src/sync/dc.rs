//! The constant offset that a radio adds to its samples.

use ferrue_fec::cpu::Level;

use crate::Cf32;
use crate::floats::{Complexes, Floats, LANES, at_level};

/// The DC offset of one antenna, as the running mean of its stream.
///
/// The mean is taken over spans of a fixed length, so that it does not depend on how the radio cuts the stream. The
/// scatter between the spans tells a true offset from the signal on the subcarrier at 0 Hz.
#[derive(Clone, Copy, Default)]
pub(super) struct DcEstimate {
    /// The sum of the current span so far, and its samples.
    partial: Cf32,
    filled: usize,
    /// The spans that count in the mean, up to `MEMORY`.
    spans: f32,
    mean: Cf32,
    /// The variance of the means of the spans.
    scatter: f32,
}

impl DcEstimate {
    /// The samples in a span.
    const SPAN: usize = 4096;
    /// After this many spans the older ones fade, so that the estimate follows an offset that drifts.
    const MEMORY: f32 = 1024.0;

    /// Adds `samples` to the estimate, and copies them to `to` in the same pass.
    pub fn learn_and_copy(&mut self, mut samples: &[Cf32], mut to: &mut [Cf32]) {
        while !samples.is_empty() {
            let (now, later) = samples.split_at(samples.len().min(Self::SPAN - self.filled));
            self.partial += at_level!(Level::best(), copy_and_sum(now, to));
            self.filled += now.len();
            samples = later;
            to = &mut to[now.len()..];
            if self.filled < Self::SPAN {
                return;
            }
            let deviation = std::mem::take(&mut self.partial) / Self::SPAN as f32 - self.mean;
            self.filled = 0;
            // A sample that is not finite would spoil the mean for good.
            if deviation.norm_sqr().is_finite() {
                self.spans = (self.spans + 1.0).min(Self::MEMORY);
                self.mean += deviation / self.spans;
                self.scatter += (deviation.norm_sqr() - self.scatter) / self.spans;
            }
        }
    }

    /// The mean if it is more than three standard errors from zero, and otherwise zero.
    pub fn value(&self) -> Cf32 {
        if self.mean.norm_sqr() * self.spans > 9.0 * self.scatter {
            self.mean
        } else {
            Cf32::ZERO
        }
    }
}

#[inline(always)]
fn copy_and_sum<V: Floats>(samples: &[Cf32], to: &mut [Cf32]) -> Cf32 {
    let (chunks, rest) = samples.as_chunks::<LANES>();
    let (to_chunks, to_rest) = to[..samples.len()].as_chunks_mut();
    let mut sum = Complexes::<V>::splat(Cf32::ZERO);
    for (chunk, to) in chunks.iter().zip(to_chunks) {
        *to = *chunk;
        sum = sum + Complexes::load(chunk);
    }
    to_rest.copy_from_slice(rest);
    sum.sum() + rest.iter().sum::<Cf32>()
}
