//! The MMSE equaliser for one to four layers.

use arrayvec::ArrayVec;
use ferrue_fec::cpu::Level;
use ferrue_nr::SUBCARRIERS_PER_RB;

use crate::estimation::{Estimator, Footprint, View};
use crate::floats::{Complexes, Floats, LANES, Split, at_level};
use crate::{Cf32, Grid, MAX_ANTENNAS};

/// One layer in one symbol, on every subcarrier of the footprint.
#[derive(Clone, Debug)]
pub(crate) struct Layer {
    /// The unbiased estimate of each modulation symbol, times its SINR. It is not finite where it was erased.
    pub weighted: Split,
    pub sinr: Vec<f32>,
}

/// Separates the layers, one symbol at a time.
#[derive(Debug)]
pub(crate) struct Equaliser {
    level: Level,
    /// The elements of the footprint on each antenna.
    received: Vec<Vec<Cf32>>,
    layers: Vec<Layer>,
    /// Turns the input on top of what the estimate says.
    pub correction: Cf32,
}

impl Equaliser {
    /// For up to `max_rbs` resource blocks, and as many layers as `antennas`.
    pub fn new(level: Level, max_rbs: usize, antennas: usize) -> Self {
        let width = max_rbs * SUBCARRIERS_PER_RB;
        Self {
            level,
            received: vec![vec![Cf32::ZERO; width + LANES]; antennas],
            layers: vec![Layer { weighted: Split::new(width), sinr: vec![0.0; width + LANES] }; antennas],
            correction: Cf32::ONE,
        }
    }

    /// Equalises a symbol with the estimate that was made for this grid and footprint.
    pub fn equalise(&mut self, grid: &Grid, footprint: &Footprint, estimate: &Estimator, symbol: u8) -> &[Layer] {
        for (antenna, received) in self.received[..grid.antennas()].iter_mut().enumerate() {
            footprint.runs().iter().fold(0, |done, run| {
                received[done..][..run.len()].copy_from_slice(&grid.row(antenna, symbol)[run.clone()]);
                done + run.len()
            });
        }
        let width = footprint.rbs() * SUBCARRIERS_PER_RB;
        if self.received[..grid.antennas()].iter().all(|row| row[..width].iter().all(|&element| element == Cf32::ZERO))
        {
            // Samples were lost. Zero would pass for sure evidence of the innermost points.
            self.received[0].fill(f32::NAN.into());
        }
        let views: ArrayVec<View, MAX_ANTENNAS> = (0..grid.antennas()).map(|n| estimate.view(n, symbol)).collect();
        at_level!(self.level, self.separate(&views, estimate.layers(), width));
        &self.layers[..estimate.layers()]
    }

    #[inline(always)]
    fn separate<V: Floats>(&mut self, views: &[View], layers: usize, width: usize) {
        match layers {
            1 => self.separate_layers::<V, 1>(views, width),
            2 => self.separate_layers::<V, 2>(views, width),
            3 => self.separate_layers::<V, 3>(views, width),
            _ => self.separate_layers::<V, 4>(views, width),
        }
    }

    #[inline(always)]
    fn separate_layers<V: Floats, const L: usize>(&mut self, views: &[View], width: usize) {
        for start in (0..width).step_by(LANES) {
            let mut system = System::<V, L>::new();
            for (view, received) in views.iter().zip(&self.received) {
                let mut channel = [Complexes::splat(Cf32::ZERO); L];
                for (layer, channel) in channel.iter_mut().enumerate() {
                    *channel = view.channel(layer, start);
                }
                system.observe(channel, view.align(Complexes::load(&received[start..]), self.correction));
            }
            for (layer, (weighted, sinr)) in self.layers[..L].iter_mut().zip(system.solve()) {
                layer.weighted.store(start, weighted);
                sinr.store(&mut layer.sinr[start..]);
            }
        }
    }
}

/// The equations (HᴴH + I) x = Hᴴy, where the noise has unit power.
struct System<V, const L: usize> {
    /// The diagonal of HᴴH, and what lies below it.
    diagonal: [V; L],
    lower: [[Complexes<V>; L]; L],
    matched: [Complexes<V>; L],
}

#[expect(clippy::needless_range_loop, reason = "the indices are those of the matrices")]
impl<V: Floats, const L: usize> System<V, L> {
    #[inline(always)]
    fn new() -> Self {
        let zero = Complexes::splat(Cf32::ZERO);
        Self { diagonal: [V::splat(0.0); L], lower: [[zero; L]; L], matched: [zero; L] }
    }

    /// Adds one antenna.
    #[inline(always)]
    fn observe(&mut self, channel: [Complexes<V>; L], received: Complexes<V>) {
        for i in 0..L {
            self.diagonal[i] = self.diagonal[i] + channel[i].norm_sqr();
            self.matched[i] = self.matched[i] + channel[i].conj_mul(received);
            for j in 0..i {
                self.lower[i][j] = self.lower[i][j] + channel[i].conj_mul(channel[j]);
            }
        }
    }

    /// Each layer's weighted estimate and SINR. With the mean square error e of x, they are x / e and 1 / e - 1.
    #[inline(always)]
    fn solve(mut self) -> [(Complexes<V>, V); L] {
        let (zero, one) = (Complexes::splat(Cf32::ZERO), V::splat(1.0));
        let mut layers = [(self.matched[0], self.diagonal[0]); L];
        if L == 1 {
            return layers;
        }
        // Elimination finds the unit triangle M for which the inverse is Mᴴ D⁻¹ M.
        let (mut triangle, mut pivots) = ([[zero; L]; L], [one; L]);
        for j in 0..L {
            pivots[j] = one / (self.diagonal[j] + one).max(one);
            for i in j + 1..L {
                let factor = self.lower[i][j].scale(pivots[j]);
                self.diagonal[i] = self.diagonal[i] - self.lower[i][j].norm_sqr() * pivots[j];
                self.matched[i] = self.matched[i] - factor * self.matched[j];
                for k in j + 1..i {
                    self.lower[i][k] = self.lower[i][k] - self.lower[k][j].conj_mul(factor);
                }
                for k in 0..j {
                    triangle[i][k] = triangle[i][k] - factor * triangle[j][k];
                }
                triangle[i][j] = zero - factor;
            }
        }
        for j in 0..L {
            let (mut estimate, mut error) = (self.matched[j].scale(pivots[j]), pivots[j]);
            for i in j + 1..L {
                estimate = estimate + triangle[i][j].conj_mul(self.matched[i].scale(pivots[i]));
                error = error + triangle[i][j].norm_sqr() * pivots[i];
            }
            let precision = one / error;
            layers[j] = (estimate.scale(precision), precision - one);
        }
        layers
    }
}
