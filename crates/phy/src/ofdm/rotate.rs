//! Multiplication by a tone: a shift in frequency for samples, a shift in time for subcarriers.

use std::f64::consts::TAU;

use ferrue_fec::cpu::Level;
use num_complex::Complex64;

use crate::Cf32;
use crate::floats::{Complexes, Floats, LANES, at_level};

/// The tone `gain` exp(j2π (`phase` + n `step`)), with the phase and the step in cycles.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rotation {
    pub phase: f64,
    pub step: f64,
    pub gain: f32,
}

impl Rotation {
    /// The rotations of the two halves of a row, of which the lower has `below` subcarriers. Together they turn each
    /// subcarrier by `step` cycles times its distance from the centre.
    #[inline]
    pub(super) fn about_centre(step: f64, below: usize) -> [Self; 2] {
        [-step * below as f64, 0.0].map(|phase| Self { phase, step, gain: 1.0 })
    }

    /// Writes `input` less `offset`, times the tone, to `output`, which has the same length.
    pub(crate) fn apply(self, input: &[Cf32], offset: Cf32, output: &mut [Cf32]) {
        let step = Complex64::cis(TAU * self.step);
        let mut first = [Cf32::ZERO; LANES];
        powers(
            Complex64::from_polar(self.gain.into(), TAU * self.phase.fract()),
            step,
            &mut first,
        );
        at_level!(
            Level::best(),
            multiply(input, offset, &first, step.powu(LANES as u32), output)
        );
    }
}

/// The tone is `first` in the first lanes and turns by `stride` from each group of lanes to the next.
#[inline(always)]
fn multiply<V: Floats>(input: &[Cf32], offset: Cf32, first: &[Cf32; LANES], stride: Complex64, output: &mut [Cf32]) {
    let (inputs, input_rest) = input.as_chunks::<LANES>();
    let (outputs, output_rest) = output.as_chunks_mut::<LANES>();
    let lanes = Complexes::<V>::load(first);
    let mut turn = Complex64::ONE;
    for (input, output) in inputs.iter().zip(outputs) {
        let tone = lanes * Complexes::splat(narrow(turn));
        ((Complexes::load(input) - Complexes::splat(offset)) * tone).store(output);
        turn *= stride;
    }
    for ((input, output), first) in input_rest.iter().zip(output_rest).zip(first) {
        *output = (input - offset) * (first * narrow(turn));
    }
}

/// Fills `out` with `first` times the powers of `ratio`, and gives the one that would follow.
#[inline(always)]
pub(crate) fn powers(first: Complex64, ratio: Complex64, out: &mut [Cf32]) -> Complex64 {
    // Four powers advance side by side, so that no multiplication waits for the one before.
    let mut four = [first, first * ratio, first, first];
    let square = ratio * ratio;
    four[2] = four[0] * square;
    four[3] = four[1] * square;
    let (fours, rest) = out.as_chunks_mut::<4>();
    for out in fours {
        *out = four.map(narrow);
        four = four.map(|power| power * (square * square));
    }
    rest.iter_mut().zip(four).for_each(|(out, power)| *out = narrow(power));
    four[rest.len()]
}

/// Rounds to single precision. Tones advance in double precision, so that their errors do not add up over a symbol.
pub(super) fn narrow(value: Complex64) -> Cf32 {
    Cf32::new(value.re as f32, value.im as f32)
}
