//! The MMSE equaliser for one to four layers.

use arrayvec::ArrayVec;
use ferrue_fec::cpu::{Aligned, Level};
use ferrue_nr::SUBCARRIERS_PER_RB;

use crate::estimation::{Estimator, Footprint, View};
use crate::floats::{Complexes, Floats, LANES, Split, at_level};
use crate::{Cf32, Grid, MAX_ANTENNAS};

/// The vectors of each channel that are prepared at a time, which keeps them all in the first cache.
const TILE: usize = 8;

/// One layer in one symbol, on every subcarrier of the footprint.
#[derive(Debug)]
pub(crate) struct Layer {
    /// The unbiased estimate of each modulation symbol, times its SINR. It is not finite where it was erased.
    pub weighted: Split,
    pub sinr: Aligned<f32>,
}

impl Layer {
    pub fn new(width: usize) -> Self {
        Self { weighted: Split::new(width), sinr: Aligned::new(width + LANES) }
    }
}

/// Separates the layers, one symbol at a time.
#[derive(Debug)]
pub(crate) struct Equaliser {
    level: Level,
    /// The elements of the footprint on each antenna.
    received: Vec<Aligned<Cf32>>,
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
            received: (0..antennas).map(|_| Aligned::new(width + LANES)).collect(),
            layers: (0..antennas).map(|_| Layer::new(width)).collect(),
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

    /// The first layer of the last symbol.
    pub fn first_layer(&self) -> &Layer {
        &self.layers[0]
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
        let zeros = [Complexes::<V>::splat(Cf32::ZERO); TILE];
        let (mut channels, mut inputs) = ([[zeros; L]; MAX_ANTENNAS], [zeros; MAX_ANTENNAS]);
        for start in (0..width).step_by(TILE * LANES) {
            let vectors = (width - start).div_ceil(LANES).min(TILE);
            for (antenna, view) in views.iter().enumerate() {
                for (layer, channel) in channels[antenna].iter_mut().enumerate() {
                    view.channel(layer, start, &mut channel[..vectors]);
                }
                let (scale, gain) = (V::splat(view.input_scale), Complexes::splat(view.input_gain * self.correction));
                let received = self.received[antenna][start..].as_chunks::<LANES>().0;
                for (input, received) in inputs[antenna][..vectors].iter_mut().zip(received) {
                    *input = Complexes::load(received).scale(scale) * gain;
                }
            }
            for vector in 0..vectors {
                let mut system = System::<V, L>::new();
                for (channels, inputs) in channels.iter().zip(&inputs[..views.len()]) {
                    system.observe(channels, vector, inputs[vector]);
                }
                system.solve(&mut self.layers[..L], start + vector * LANES);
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
    fn observe(&mut self, channels: &[[Complexes<V>; TILE]; L], vector: usize, received: Complexes<V>) {
        for i in 0..L {
            let channel = channels[i][vector];
            self.diagonal[i] = self.diagonal[i] + channel.norm_sqr();
            self.matched[i] = self.matched[i] + channel.conj_mul(received);
            for j in 0..i {
                self.lower[i][j] = self.lower[i][j] + channel.conj_mul(channels[j][vector]);
            }
        }
    }

    /// Writes each layer from `start` on. With the mean square error e of x, that is x / e and 1 / e - 1.
    #[inline(always)]
    fn solve(mut self, layers: &mut [Layer], start: usize) {
        let (zero, one) = (Complexes::splat(Cf32::ZERO), V::splat(1.0));
        if L == 1 {
            layers[0].weighted.store(start, self.matched[0]);
            return self.diagonal[0].store(&mut layers[0].sinr[start..]);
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
            layers[j].weighted.store(start, estimate.scale(precision));
            (precision - one).store(&mut layers[j].sinr[start..]);
        }
    }
}
