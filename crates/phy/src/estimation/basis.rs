//! What a channel may look like across a few resource blocks: the eigenvectors of its covariance on the pilots, for
//! each pattern of pilots, size of block and delay spread.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use ferrue_nr::SUBCARRIERS_PER_RB;
use ferrue_nr::channel::DmrsType;

use crate::dmrs;
use crate::floats::LANES;

/// The most resource blocks that are filtered together.
pub(super) const MAX_BLOCK_RBS: usize = 4;
pub(super) const MAX_PILOTS: usize = 6 * MAX_BLOCK_RBS;
/// Shapes start this far below the first pilot, which is where subcarrier 0 lies for the last CDM group.
pub(super) const MARGIN: usize = 4;
pub(super) const SHAPE: usize = MARGIN + MAX_BLOCK_RBS * SUBCARRIERS_PER_RB;

/// Power falls off by e over this delay on either side of the mean. Delays are in units of 1 / subcarrier spacing.
const SPREADS: [f64; 8] = [1e-5, 0.0004, 0.0009, 0.002, 0.0044, 0.01, 0.022, 0.06];
/// No path is further than this from the mean: a little over a cyclic prefix.
const FURTHEST: f64 = 0.075;

/// One value for each pilot of a block, each eigenvector or each candidate SNR.
pub(super) type Row = [f32; 2 * LANES];

/// The SNRs among which a fit chooses, from -18 to 52 dB.
pub(super) fn candidate_snr(index: usize) -> f32 {
    10_f32.powf(-1.8 + 0.225 * index as f32)
}

/// The pilots of one CDM group, and how many of our ports share them by the cover code in frequency.
#[derive(Clone, Copy, Debug)]
pub(super) struct Comb {
    pub kind: DmrsType,
    pub ports: usize,
}

impl Comb {
    /// The basis for each delay spread.
    pub fn bases(self, rbs: usize) -> &'static [Basis] {
        let table = 2 * usize::from(self.kind == DmrsType::Two) + self.ports - 1;
        &BASES[(table * MAX_BLOCK_RBS + rbs - 1) * SPREADS.len()..][..SPREADS.len()]
    }

    pub fn pilots(self, rbs: usize) -> usize {
        rbs * dmrs::pilots_per_rb(self.kind)
    }

    /// Subcarriers from the first pilot to this one.
    pub fn position(self, pilot: usize) -> usize {
        dmrs::subcarrier(self.kind, 0, pilot)
    }
}

pub(super) static BASES: LazyLock<Vec<Basis>> = LazyLock::new(|| {
    let combs = [DmrsType::One, DmrsType::Two].map(|kind| [1, 2].map(|ports| Comb { kind, ports }));
    let profiles = SPREADS.map(|spread| std::array::from_fn(|distance| correlation(spread, distance)));
    let sizes = combs
        .into_iter()
        .flatten()
        .flat_map(|comb| (1..=MAX_BLOCK_RBS).map(move |rbs| (comb, rbs)));
    sizes
        .flat_map(|(comb, rbs)| profiles.iter().map(move |profile| Basis::new(comb, rbs, profile)))
        .collect()
});

/// The eigenvectors for one case, strongest first, where each port has unit power.
#[derive(Debug)]
pub(super) struct Basis {
    pub eigenvalues: Vec<f32>,
    /// For each pilot, its element in every eigenvector.
    pub vectors: Vec<Row>,
    /// For each port and eigenvector, the covariance of its coefficient with the channel on each subcarrier.
    pub shapes: Vec<Vec<[f32; SHAPE]>>,
    /// For each eigenvector, the weight of its energy at each candidate SNR. The lower the sum, the likelier.
    pub misfit: Vec<Row>,
}

impl Basis {
    fn new(comb: Comb, rbs: usize, correlation: &[f64; SHAPE]) -> Self {
        let pilots = comb.pilots(rbs);
        // Between a port's channel at a place in a shape, and what is received on a pilot.
        let cross = |port: usize, place: usize, pilot: usize| {
            cover(port, pilot) * correlation[place.abs_diff(MARGIN + comb.position(pilot))]
        };
        let covariance = |i, j| {
            (0..comb.ports)
                .map(|port| cover(port, i) * cross(port, MARGIN + comb.position(i), j))
                .sum()
        };
        let pairs = eigenpairs(
            (0..pilots)
                .map(|i| (0..pilots).map(|j| covariance(i, j)).collect())
                .collect(),
        );
        let eigenvalues: Vec<f32> = pairs.iter().map(|pair| pair.0.max(0.0) as f32).collect();

        let shape = |port, vector: &[f64]| {
            std::array::from_fn(|place| (0..pilots).map(|i| vector[i] * cross(port, place, i)).sum::<f64>() as f32)
        };
        // With the noise power at its best value, the likelihood falls with the whitened energy times this mean.
        let snrs: Row = std::array::from_fn(candidate_snr);
        let means =
            snrs.map(|snr| (eigenvalues.iter().map(|value| (snr * value).ln_1p()).sum::<f32>() / pilots as f32).exp());
        Self {
            vectors: (0..pilots)
                .map(|i| std::array::from_fn(|k| pairs.get(k).map_or(0.0, |pair| pair.1[i] as f32)))
                .collect(),
            shapes: (0..comb.ports)
                .map(|port| pairs.iter().map(|pair| shape(port, &pair.1)).collect())
                .collect(),
            misfit: eigenvalues
                .iter()
                .map(|value| std::array::from_fn(|n| means[n] / (snrs[n] * value + 1.0)))
                .collect(),
            eigenvalues,
        }
    }
}

fn cover(port: usize, pilot: usize) -> f64 {
    if port * pilot % 2 == 1 { -1.0 } else { 1.0 }
}

/// The correlation at a `distance` in subcarriers: the transform of a two-sided exponential that is cut off.
fn correlation(spread: f64, distance: usize) -> f64 {
    let a = 1.0 / spread;
    let w = TAU * distance as f64;
    let tail = (-a * FURTHEST).exp();
    let (sin, cos) = (w * FURTHEST).sin_cos();
    (a + tail * (w * sin - a * cos)) / (a * a + w * w) * a / (1.0 - tail)
}

/// The eigenvalues and eigenvectors of a symmetric matrix, largest first, by Jacobi's rotations.
fn eigenpairs(mut matrix: Vec<Vec<f64>>) -> Vec<(f64, Vec<f64>)> {
    let size = matrix.len();
    let mut vectors: Vec<Vec<f64>> = (0..size)
        .map(|i| (0..size).map(|j| f64::from(i == j)).collect())
        .collect();
    let mut settled = false;
    while !std::mem::replace(&mut settled, true) {
        for (p, q) in (0..size).flat_map(|q| (0..q).map(move |p| (p, q))) {
            if matrix[p][q].abs() < 1e-9 {
                continue;
            }
            settled = false;
            let slope = (matrix[q][q] - matrix[p][p]) / (2.0 * matrix[p][q]);
            let tan = slope.signum() / (slope.abs() + (slope * slope + 1.0).sqrt());
            let cos = 1.0 / (tan * tan + 1.0).sqrt();
            let rotate = |a: f64, b: f64| (cos * (a - tan * b), cos * (tan * a + b));
            matrix
                .iter_mut()
                .for_each(|row| (row[p], row[q]) = rotate(row[p], row[q]));
            for rows in [&mut matrix, &mut vectors] {
                (0..size).for_each(|n| (rows[p][n], rows[q][n]) = rotate(rows[p][n], rows[q][n]));
            }
        }
    }
    let mut pairs: Vec<_> = vectors
        .into_iter()
        .enumerate()
        .map(|(k, vector)| (matrix[k][k], vector))
        .collect();
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    pairs
}
