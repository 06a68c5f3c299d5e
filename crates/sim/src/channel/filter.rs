//! Convolution with taps that fade and that fall between samples, by overlap-save on one block of samples at a time.

use std::f64::consts::PI;
use std::sync::Arc;

use ferrue_phy::Cf32;
use rustfft::{Fft, FftPlanner};

use super::Ends;
use super::fading::Taps;

/// Half the length of the interpolating kernel, enough for a signal that fills 83 % of the sample rate.
const KERNEL_HALF_LENGTH: usize = 14;

/// How far the sampling instant may drift, in samples, before the interpolator is computed anew.
const TIMING_TOLERANCE: f64 = 0.001;

/// The multipath and the fractional delay of a channel.
///
/// For each block of samples, the channel calls [`load`](Self::load) with a window of input, and then
/// [`output`](Self::output) for each receive antenna.
pub(super) struct Filter {
    taps: Taps,
    /// The forward and the inverse FFT. They are absent if the filter is a single tap on a whole sample, which is
    /// applied to the samples directly.
    transforms: Option<[Arc<dyn Fft<f32>>; 2]>,
    lead: usize,
    block_len: usize,
    /// The frequency response of each tap.
    tap_responses: Vec<Vec<Cf32>>,
    /// The frequency response of all the taps together, for each pair of antennas.
    responses: Vec<Vec<Cf32>>,
    /// Samples since the taps last moved.
    age: f64,
    /// The fraction of a sample that `shift` advances by.
    fraction: f64,
    /// The frequency response of the interpolator.
    shift: Vec<Cf32>,
    inputs: Vec<Vec<Cf32>>,
    /// Whether the loaded window is all zeros, so that the transforms can be skipped.
    is_silent: bool,
    output: Vec<Cf32>,
    scratch: Vec<Cf32>,
}

impl Filter {
    /// `is_on_samples` says that the channel has no clock error and delays by a whole number of samples.
    pub(super) fn new(taps: Taps, ends: Ends, is_on_samples: bool) -> Self {
        let is_single_gain = is_on_samples && taps.delays.len() == 1;
        let longest = taps.delays.iter().copied().fold(0.0, f64::max).ceil() as usize;
        let (lead, tail) = if is_single_gain {
            (0, 0)
        } else {
            (longest + 2 * KERNEL_HALF_LENGTH, 2 * KERNEL_HALF_LENGTH)
        };
        let size = (3 * (lead + tail)).next_power_of_two().max(256);
        let mut planner = FftPlanner::new();
        let transforms = [planner.plan_fft_forward(size), planner.plan_fft_inverse(size)];
        let response_of = |delay: f64| {
            let mut response = vec![Cf32::ZERO; size];
            if is_single_gain {
                response.fill(Cf32::ONE)
            } else {
                interpolator(delay, &*transforms[0], &mut response)
            }
            response
        };
        let mut filter = Self {
            tap_responses: taps.delays.iter().map(|&delay| response_of(delay)).collect(),
            responses: vec![vec![Cf32::ZERO; size]; ends.inputs * ends.outputs],
            age: 0.0,
            fraction: 0.0,
            shift: response_of(0.0),
            inputs: vec![vec![Cf32::ZERO; size]; ends.inputs],
            is_silent: true,
            output: vec![Cf32::ZERO; size],
            scratch: vec![Cf32::ZERO; transforms.iter().map(|fft| fft.get_inplace_scratch_len()).sum()],
            transforms: (!is_single_gain).then_some(transforms),
            lead,
            block_len: size - lead - tail,
            taps,
        };
        filter.sum_taps();
        filter
    }

    /// How many samples come out at a time.
    pub(super) fn block_len(&self) -> usize {
        self.block_len
    }

    /// How many samples go in to produce them.
    pub(super) fn window(&self) -> usize {
        self.output.len()
    }

    /// How many samples of the window come before the first output sample.
    pub(super) fn lead(&self) -> usize {
        self.lead
    }

    /// Takes the next window of each antenna, to be sampled `fraction` of a sample later.
    pub(super) fn load<'a>(&mut self, windows: impl Iterator<Item = &'a [Cf32]>, fraction: f64) {
        let size = self.window();
        for (input, window) in self.inputs.iter_mut().zip(windows) {
            input.copy_from_slice(&window[..size]);
        }
        self.is_silent = self
            .inputs
            .iter()
            .all(|input| input.iter().fold(true, |zero, &x| zero & (x == Cf32::ZERO)));
        self.age += self.block_len as f64;
        if self.is_silent {
            return;
        }
        if self.age >= self.taps.step_samples {
            for _ in 0..(self.age / self.taps.step_samples) as u64 {
                self.taps.step();
            }
            self.age %= self.taps.step_samples;
            self.sum_taps();
        }
        let Some([forward, _]) = &self.transforms else { return };
        if (fraction - self.fraction).abs() > TIMING_TOLERANCE {
            self.fraction = fraction;
            interpolator(-fraction, &**forward, &mut self.shift);
        }
        for input in &mut self.inputs {
            forward.process_with_scratch(input, &mut self.scratch);
            input
                .iter_mut()
                .zip(&self.shift)
                .for_each(|(bin, shift)| *bin *= shift * (size as f32).recip());
        }
    }

    /// The block of samples that the loaded window gives on one receive antenna.
    pub(super) fn output(&mut self, antenna: usize) -> &[Cf32] {
        self.output.fill(Cf32::ZERO);
        if !self.is_silent {
            for (input, response) in self
                .inputs
                .iter()
                .zip(self.responses.iter().skip(antenna * self.inputs.len()))
            {
                self.output
                    .iter_mut()
                    .zip(input)
                    .zip(response)
                    .for_each(|((sum, input), gain)| *sum += input * gain);
            }
            if let Some([_, inverse]) = &self.transforms {
                inverse.process_with_scratch(&mut self.output, &mut self.scratch);
            }
        }
        &self.output[self.lead..][..self.block_len]
    }

    fn sum_taps(&mut self) {
        for (pair, response) in self.responses.iter_mut().enumerate() {
            response.fill(Cf32::ZERO);
            let gains = self.taps.gains(pair / self.inputs.len(), pair % self.inputs.len());
            for (gain, tap) in gains.zip(&self.tap_responses) {
                response.iter_mut().zip(tap).for_each(|(sum, tap)| *sum += tap * gain);
            }
        }
    }
}

/// The frequency response of a windowed sinc that delays by `delay` samples.
fn interpolator(delay: f64, forward: &dyn Fft<f32>, response: &mut [Cf32]) {
    response.fill(Cf32::ZERO);
    let first = delay.floor() as i64 + 1 - KERNEL_HALF_LENGTH as i64;
    for n in first..first + 2 * KERNEL_HALF_LENGTH as i64 {
        let x = PI * (n as f64 - delay);
        let sinc = if x == 0.0 { 1.0 } else { x.sin() / x };
        let cosine = (x / KERNEL_HALF_LENGTH as f64).cos();
        // The exact Blackman window.
        let window = 0.4243801 + 0.4973406 * cosine + 0.0782793 * (2.0 * cosine * cosine - 1.0);
        response[n.rem_euclid(response.len() as i64) as usize] = Cf32::new((sinc * window) as f32, 0.0);
    }
    forward.process(response);
}
