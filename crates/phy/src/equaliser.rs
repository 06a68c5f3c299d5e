//! The MMSE equaliser for one to four layers.

use arrayvec::ArrayVec;
use ferrue_fec::cpu::{Aligned, Level};
use ferrue_nr::SUBCARRIERS_PER_RB;

use crate::estimation::{Estimator, Footprint, View};
use crate::floats::{Complexes, Floats, LANES, Split, Stored, at_level};
use crate::{Cf32, Grid, MAX_ANTENNAS};

/// The vectors of each channel that are prepared at a time, which keeps them all in the level 1 cache.
const TILE: usize = 8;

/// The tiles of one antenna: the channel of each layer, and then the received REs.
type Tiles = [[Stored; TILE]; MAX_ANTENNAS + 1];

/// One layer in one symbol, on every subcarrier of the footprint.
#[derive(Debug)]
pub(crate) struct Layer {
    /// The unbiased estimate of each modulation symbol, times its SINR. It is not finite where it was erased.
    pub weighted: Split,
    pub sinr: Aligned<f32>,
}

impl Layer {
    pub fn new(width: usize) -> Self {
        Self {
            weighted: Split::new(width),
            sinr: Aligned::mapped(width + 2 * LANES),
        }
    }
}

/// Separates the layers of a PDSCH or PUSCH, one symbol at a time.
///
/// Once the [`Estimator`] has run for a slot, the receiver calls `equalise` for each symbol with data, and hands the
/// layers to the demapper before the next call overwrites them.
#[derive(Debug)]
pub(crate) struct Equaliser {
    level: Level,
    /// The REs of the footprint on each antenna, where they are not side by side in the grid.
    gathered: Vec<Aligned<Cf32>>,
    tiles: Vec<Tiles>,
    layers: Vec<Layer>,
    /// A phase by which the received REs are turned, beyond the rotation that the estimate holds. It comes from
    /// `Drift`.
    pub correction: Cf32,
}

impl Equaliser {
    /// For up to `max_rbs` resource blocks, and as many layers as `antennas`.
    pub fn new(level: Level, max_rbs: usize, antennas: usize) -> Self {
        let width = max_rbs * SUBCARRIERS_PER_RB;
        Self {
            level,
            gathered: (0..antennas).map(|_| Aligned::new(width + LANES)).collect(),
            tiles: vec![Default::default(); antennas],
            layers: (0..antennas).map(|_| Layer::new(width)).collect(),
            correction: Cf32::ONE,
        }
    }

    /// Equalises a symbol with the estimate that was made for this grid and footprint.
    pub fn equalise(&mut self, grid: &Grid, footprint: &Footprint, estimate: &Estimator, symbol: u8) -> &[Layer] {
        let width = footprint.rbs() * SUBCARRIERS_PER_RB;
        let rows = self.gathered[..grid.antennas()].iter_mut().enumerate();
        let received: ArrayVec<_, MAX_ANTENNAS> = rows
            .map(|(antenna, room)| gather(grid.row(antenna, symbol), footprint, width, room))
            .collect();
        let layers = &mut self.layers[..estimate.layers()];
        if received
            .iter()
            .all(|row| row.as_flattened()[..width].iter().all(|&value| value == Cf32::ZERO))
        {
            // A symbol of nothing but zeros means that samples were lost. It is marked as erased, because the demapper
            // would take zeros for sure evidence of the innermost points.
            for layer in layers.iter_mut() {
                layer.weighted.re.fill(f32::NAN);
            }
            return layers;
        }
        let views: ArrayVec<View, MAX_ANTENNAS> = (0..grid.antennas()).map(|n| estimate.view(n, symbol)).collect();
        let input = Input {
            views: &views,
            received: &received,
            correction: self.correction,
        };
        match layers.len() {
            1 => at_level!(self.level, input.combine(&mut layers[0])),
            _ => at_level!(self.level, input.separate(&mut self.tiles, layers)),
        }
        layers
    }

    /// The first layer of the last symbol.
    pub fn first_layer(&self) -> &Layer {
        &self.layers[0]
    }
}

/// The `width` REs of a footprint, as vectors of which the last may overhang. A single run is used where it lies in the
/// row, and anything else is copied to `room`.
fn gather<'a>(row: &'a [Cf32], footprint: &Footprint, width: usize, room: &'a mut [Cf32]) -> &'a [[Cf32; LANES]] {
    let padded = width.next_multiple_of(LANES);
    if let [run] = footprint.runs()
        && let Some(res) = row[run.start..].get(..padded)
    {
        return res.as_chunks().0;
    }
    footprint.runs().iter().fold(0, |done, run| {
        room[done..][..run.len()].copy_from_slice(&row[run.clone()]);
        done + run.len()
    });
    room[..padded].as_chunks().0
}

/// One symbol on each antenna.
struct Input<'a> {
    views: &'a [View<'a>],
    received: &'a [&'a [[Cf32; LANES]]],
    correction: Cf32,
}

impl Input<'_> {
    /// Maximum-ratio combining: a single layer needs only the sum of the antennas, each weighted by its channel.
    #[inline(always)]
    fn combine<V: Floats>(&self, layer: &mut Layer) {
        for (antenna, (view, received)) in self.views.iter().zip(self.received).enumerate() {
            let scale = V::splat(view.input_scale);
            let gain = Complexes::splat(view.input_gain * self.correction);
            let channel = view.channel::<V>(0, 0..received.len());
            let count = received.len();
            let [re, im, sinr] = [&mut layer.weighted.re, &mut layer.weighted.im, &mut layer.sinr]
                .map(|part| &mut part.as_chunks_mut::<LANES>().0[..count]);
            for n in 0..count {
                let channel = channel.at(n);
                let mut matched = channel.conj_mul(Complexes::load(&received[n]).scale(scale) * gain);
                let mut power = channel.norm_sqr();
                if antenna > 0 {
                    matched = matched
                        + Complexes {
                            re: V::from_array(re[n]),
                            im: V::from_array(im[n]),
                        };
                    power = power + V::from_array(sinr[n]);
                }
                re[n] = matched.re.to_array();
                im[n] = matched.im.to_array();
                sinr[n] = power.to_array();
            }
        }
    }

    #[inline(always)]
    fn separate<V: Floats>(&self, tiles: &mut [Tiles], layers: &mut [Layer]) {
        match layers.len() {
            2 => self.separate_layers::<V, 2>(tiles, layers),
            3 => self.separate_layers::<V, 3>(tiles, layers),
            _ => self.separate_layers::<V, 4>(tiles, layers),
        }
    }

    /// Sets up and solves the MMSE equations of `L` layers, for a vector of subcarriers at a time.
    #[inline(always)]
    fn separate_layers<V: Floats, const L: usize>(&self, tiles: &mut [Tiles], layers: &mut [Layer]) {
        let tiles = &mut tiles[..self.views.len()];
        let count = self.received[0].len();
        for start in (0..count).step_by(TILE) {
            let vectors = (count - start).min(TILE);
            for ((tiles, view), received) in tiles.iter_mut().zip(self.views).zip(self.received) {
                for (layer, tile) in tiles[..L].iter_mut().enumerate() {
                    let channel = view.channel::<V>(layer, start..start + vectors);
                    for (n, stored) in tile[..vectors].iter_mut().enumerate() {
                        stored.set(channel.at(n));
                    }
                }
                let scale = V::splat(view.input_scale);
                let gain = Complexes::splat(view.input_gain * self.correction);
                for (stored, received) in tiles[L].iter_mut().zip(&received[start..]) {
                    stored.set(Complexes::load(received).scale(scale) * gain);
                }
            }
            for vector in 0..vectors {
                let mut system = System::<V, L>::new();
                for tiles in &*tiles {
                    system.observe(tiles, vector, tiles[L][vector].get());
                }
                system.solve(&mut layers[..L], (start + vector) * LANES);
            }
        }
    }
}

/// The equations (HᴴH + I) x = Hᴴy, where the noise has unit power.
struct System<V, const L: usize> {
    /// The diagonal of HᴴH, and what lies below it.
    diagonal: [V; L],
    lower: [[Complexes<V>; L]; L],
    /// Hᴴy.
    matched: [Complexes<V>; L],
}

#[expect(clippy::needless_range_loop, reason = "the indices are those of the matrices")]
impl<V: Floats, const L: usize> System<V, L> {
    #[inline(always)]
    fn new() -> Self {
        let zero = Complexes::splat(Cf32::ZERO);
        Self {
            diagonal: [V::splat(0.0); L],
            lower: [[zero; L]; L],
            matched: [zero; L],
        }
    }

    /// Adds one antenna.
    #[inline(always)]
    fn observe(&mut self, channels: &Tiles, vector: usize, received: Complexes<V>) {
        for i in 0..L {
            let channel = channels[i][vector].get();
            self.diagonal[i] = self.diagonal[i] + channel.norm_sqr();
            self.matched[i] = self.matched[i] + channel.conj_mul(received);
            for j in 0..i {
                self.lower[i][j] = self.lower[i][j] + channel.conj_mul(channels[j][vector].get());
            }
        }
    }

    /// Solves for x, and writes each layer from subcarrier `start` on. With e as the mean square error of a layer,
    /// which is on the diagonal of the inverse, its weighted estimate is x / e and its SINR is 1 / e - 1.
    #[inline(always)]
    fn solve(mut self, layers: &mut [Layer], start: usize) {
        let zero = Complexes::splat(Cf32::ZERO);
        let one = V::splat(1.0);
        // Elimination finds the unit triangle M for which the inverse is Mᴴ D⁻¹ M.
        let mut triangle = [[zero; L]; L];
        let mut pivots = [one; L];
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
            let mut estimate = self.matched[j].scale(pivots[j]);
            let mut error = pivots[j];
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
