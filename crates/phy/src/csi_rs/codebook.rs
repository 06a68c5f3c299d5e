//! The type I single-panel codebook for up to four ports, in codebook mode 1 (TS 38.214 5.2.2.2.1).

use std::f32::consts::{FRAC_PI_2, FRAC_PI_4};

use ferrue_nr::channel::Precoder;

use crate::Cf32;

pub(super) const MAX_PORTS: usize = 4;

/// One value for each CSI-RS port.
type Vector = [Cf32; MAX_PORTS];

/// The indices of one precoder in the codebook.
#[derive(Clone, Copy)]
struct Pmi {
    /// i1,1: the beam of the first layer. i1,2 is always 0, since the panel has one row.
    i11: u8,
    /// i1,3: at rank 2, whether the second layer has another beam.
    i13: u8,
    /// The phase between the polarisations, in quarter turns.
    i2: u8,
}

/// A later precoder replaces an earlier one only if it gains this many bits, so that rounding does not break a tie.
const MIN_GAIN: f32 = 1e-3;

/// The Gram matrix Hᴴ H of a channel, over the noise power. The rate of a precoder depends on nothing else.
#[derive(Clone, Copy, Default)]
pub(super) struct Gram([Vector; MAX_PORTS]);

impl Gram {
    /// From each antenna's channel, and the SNR that a channel of 1 would have.
    pub fn of(channel: &[Vector], snr: f32) -> Self {
        let entry = |i: usize, j: usize| channel.iter().map(|row| row[i].conj() * row[j]).sum::<Cf32>() * snr;
        Self(std::array::from_fn(|i| std::array::from_fn(|j| entry(i, j))))
    }

    /// The mean of log2(1 + SINR) over the layers after an MMSE equaliser, which is -log2 of the diagonal of
    /// (I + Wᴴ G W)⁻¹.
    fn bits_per_layer(&self, layers: &[Vector]) -> f32 {
        let rank = layers.len();
        let mut matrix = [[Cf32::ZERO; MAX_PORTS]; MAX_PORTS];
        for (j, right) in layers.iter().enumerate() {
            let through: Vector = self.0.map(|row| row.iter().zip(right).map(|(a, b)| a * b).sum());
            for (i, left) in layers.iter().enumerate() {
                matrix[i][j] = left.iter().zip(through).map(|(a, b)| a.conj() * b).sum();
            }
            matrix[j][j] += 1.0;
        }
        // Gauss-Jordan in place. The matrix is positive definite, so it needs no pivoting.
        for k in 0..rank {
            let pivot = std::mem::replace(&mut matrix[k][k], Cf32::ONE).re.max(1.0);
            matrix[k] = matrix[k].map(|entry| entry / pivot);
            for i in (0..rank).filter(|&i| i != k) {
                let factor = std::mem::take(&mut matrix[i][k]);
                matrix[i] = std::array::from_fn(|j| matrix[i][j] - factor * matrix[k][j]);
            }
        }
        (0..rank).map(|k| -matrix[k][k].re.clamp(1e-6, 1.0).log2()).sum::<f32>() / rank as f32
    }
}

/// Tables 5.2.2.2.1-1 and -5 to -8, with N1 = 2, N2 = 1 and O1 = 4: the layers of a precoder, with unit power in all.
fn layers(ports: usize, rank: usize, Pmi { i11, i13, i2 }: Pmi) -> [Vector; MAX_PORTS] {
    // The odd layers may take the orthogonal beam, which is O1 further.
    let other_beam = if rank > 2 || i13 == 1 { 4 } else { 0 };
    std::array::from_fn(|layer| {
        let beam = Cf32::cis(FRAC_PI_4 * f32::from(i11 + other_beam * (layer % 2) as u8));
        let is_negated = if rank == 2 { layer == 1 } else { layer >= 2 };
        let phase = Cf32::cis(FRAC_PI_2 * f32::from(i2)) * if is_negated { -1.0 } else { 1.0 };
        let weights = match ports {
            1 => [Cf32::ONE, Cf32::ZERO, Cf32::ZERO, Cf32::ZERO],
            2 => [Cf32::ONE, phase, Cf32::ZERO, Cf32::ZERO],
            _ => [Cf32::ONE, beam, phase, phase * beam],
        };
        weights.map(|weight| weight / ((ports * rank) as f32).sqrt())
    })
}

/// The precoder of this rank that suits the mean of `grams` best, with its mean rate over them.
pub(super) fn best(grams: &[Gram], ports: usize, rank: usize) -> Option<Precoder> {
    let mean = |i: usize, j: usize| grams.iter().map(|gram| gram.0[i][j]).sum::<Cf32>() / grams.len() as f32;
    let wideband = Gram(std::array::from_fn(|i| std::array::from_fn(|j| mean(i, j))));
    // These are the numbers of values that i1,1, i1,3 and i2 have.
    let (beams, offsets) = if ports == 4 {
        (8, if rank == 2 { 2 } else { 1 })
    } else {
        (1, 1)
    };
    let phases = match (ports, rank) {
        (1, _) => 1,
        (_, 1) => 4,
        _ => 2,
    };
    let all =
        (0..beams).flat_map(|i11| (0..offsets).flat_map(move |i13| (0..phases).map(move |i2| Pmi { i11, i13, i2 })));
    let rated = all.map(|pmi| (wideband.bits_per_layer(&layers(ports, rank, pmi)[..rank]), pmi));
    let (_, pmi) = rated.reduce(|best, next| if next.0 > best.0 + MIN_GAIN { next } else { best })?;

    let mut precoder = Precoder::default();
    let layers = layers(ports, rank, pmi);
    precoder.i1 = [pmi.i11, 0, pmi.i13];
    precoder.i2 = pmi.i2;
    precoder.bits_per_layer = grams
        .iter()
        .map(|gram| gram.bits_per_layer(&layers[..rank]))
        .sum::<f32>()
        / grams.len() as f32;
    Some(precoder)
}
