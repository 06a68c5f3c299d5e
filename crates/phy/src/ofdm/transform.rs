//! The FFT of any size, from rustfft.

use std::sync::Arc;

use ferrue_fec::cpu::Aligned;
use rustfft::{Fft, FftDirection, FftPlanner};

use super::Rotation;
use crate::Cf32;

/// A transform with the buffers that keep it from allocating. Fill `buffer`, call `run`, and read `buffer`.
pub(crate) struct Transform {
    fft: Arc<dyn Fft<f32>>,
    pub(crate) buffer: Aligned<Cf32>,
    scratch: Aligned<Cf32>,
}

impl Transform {
    pub(crate) fn new(size: usize, direction: FftDirection) -> Self {
        let fft = FftPlanner::new().plan_fft(size, direction);
        Self {
            buffer: Aligned::exact(size),
            scratch: Aligned::exact(fft.get_inplace_scratch_len()),
            fft,
        }
    }

    /// Transforms the buffer in place, without scaling.
    pub(crate) fn run(&mut self) {
        self.fft.process_with_scratch(&mut self.buffer, &mut self.scratch);
    }

    /// What [`Fused::run`](super::fused::Fused::run) does, for any size.
    pub(super) fn run_between_rotations(
        &mut self,
        samples: &[Cf32],
        dc: Cf32,
        tone: Rotation,
        step: f64,
        row: &mut [Cf32],
    ) {
        tone.apply(samples, dc, &mut self.buffer);
        self.run();
        // The lower half of the row is the negative frequencies, which end the transform's output.
        let (lower, upper) = row.split_at_mut(row.len() / 2);
        let negative = &self.buffer[self.buffer.len() - lower.len()..];
        let [below, above] = Rotation::about_centre(step, lower.len());
        below.apply(negative, Cf32::ZERO, lower);
        above.apply(&self.buffer[..upper.len()], Cf32::ZERO, upper);
    }
}
