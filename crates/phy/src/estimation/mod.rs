//! Channel estimation from the DM-RS of a PDSCH or PUSCH.
//!
//! Nothing is assumed about the channel but what one slot shows. The pilots give its rotation in time, and are then
//! split into trends: mean, slope and so on. Each trend that stands out of the noise passes a Wiener filter across
//! frequency for its own SNR, which together is the two-dimensional filter.

mod basis;
mod footprint;
mod frequency;
mod time;

use std::ops::Range;
use std::sync::LazyLock;

use arrayvec::ArrayVec;
use ferrue_fec::cpu::Level;
use ferrue_nr::SUBCARRIERS_PER_RB;
use ferrue_nr::channel::DmrsType;

use self::basis::Comb;
pub(crate) use self::footprint::Footprint;
use self::frequency::{Filter, Fit, Target};
use self::time::Trends;
use crate::dmrs::{self, MAX_GROUPS, MAX_SYMBOLS, Pattern, Port};
use crate::floats::{Complexes, Floats, LANES, Split, at_level};
use crate::{Cf32, Grid, MAX_ANTENNAS};

/// No antenna is believed to have less noise than this against the strongest signal.
const NOISE_FLOOR: f32 = 3e-6;

/// The channel from one layer to one antenna.
#[derive(Debug)]
struct Path {
    trends: [Split; MAX_SYMBOLS],
    used: usize,
}

/// What one antenna receives on a data element, after the input has been scaled.
#[derive(Clone, Copy, Debug, Default)]
struct Powers {
    signal: f32,
    noise: f32,
    freedom: f32,
    /// The error of the estimate, as a part of the noise.
    error: f32,
}

/// The ports that share their pilots and their cover code in time.
struct Sharing {
    /// The one whose cover code is taken off the pilots.
    port: Port,
    /// The layers, by cover code in frequency.
    layers: ArrayVec<usize, 2>,
}

/// Estimates the channel of every layer on every antenna and subcarrier.
#[derive(Debug)]
pub(crate) struct Estimator {
    level: Level,
    antennas: usize,
    layers: usize,
    sequence: Vec<Cf32>,
    /// The received pilots over the sent ones, by CDM group, antenna and symbol.
    raw: Vec<[Split; MAX_SYMBOLS]>,
    pilots: [Split; MAX_SYMBOLS],
    /// Brings the input near to 1, so that no power overflows.
    scale: f32,
    trends: Trends,
    filter: Filter,
    /// By antenna and layer.
    paths: Vec<Path>,
    powers: [Powers; MAX_ANTENNAS],
}

impl Estimator {
    /// For up to `max_rbs` resource blocks, and as many layers as `antennas`.
    pub fn new(level: Level, max_rbs: usize, antennas: usize) -> Self {
        LazyLock::force(&basis::BASES);
        let splits = |length| std::array::from_fn(|_| Split::new(length));
        let pilots = max_rbs * dmrs::pilots_per_rb(DmrsType::One);
        let path = |_| Path {
            trends: splits(max_rbs * SUBCARRIERS_PER_RB),
            used: 0,
        };
        Self {
            level,
            antennas: 0,
            layers: 0,
            sequence: vec![Cf32::ZERO; pilots],
            raw: (0..MAX_GROUPS * antennas).map(|_| splits(pilots)).collect(),
            pilots: splits(pilots),
            scale: 0.0,
            trends: Trends::default(),
            filter: Filter::new(max_rbs),
            paths: (0..antennas * antennas).map(path).collect(),
            powers: Default::default(),
        }
    }

    /// Estimates the channel where `footprint` lies. The caller has checked that it is not empty, and that its blocks,
    /// the grid's antennas and the layers are within the limits.
    ///
    /// `sequence(symbol, group, r)` writes r(m) for the blocks of the footprint, in their order.
    pub fn estimate(
        &mut self,
        grid: &Grid,
        footprint: &Footprint,
        pattern: &Pattern,
        mut sequence: impl FnMut(u8, u8, &mut [Cf32]),
    ) {
        self.antennas = grid.antennas();
        self.layers = pattern.ports.len();
        let count = footprint.rbs() * dmrs::pilots_per_rb(pattern.kind);
        for group in groups(pattern) {
            for (index, &symbol) in pattern.symbols.iter().enumerate() {
                sequence(symbol, group, &mut self.sequence[..count]);
                for antenna in 0..self.antennas {
                    let raw = &mut self.raw[usize::from(group) * self.antennas + antenna][index];
                    let row = &grid.row(antenna, symbol)[dmrs::subcarrier(pattern.kind, group, 0)..];
                    self.level.vectorise(
                        #[inline(always)]
                        || match pattern.kind {
                            DmrsType::One => divide::<2, 1>(row, footprint, &self.sequence, raw),
                            DmrsType::Two => divide::<6, 2>(row, footprint, &self.sequence, raw),
                        },
                    );
                }
            }
        }
        footprint.split(&mut self.filter.blocks);
        self.trends = Trends::new(pattern);
        at_level!(self.level, self.smooth(pattern, count));
        self.settle_noise();
    }

    #[inline(always)]
    fn smooth<V: Floats>(&mut self, pattern: &Pattern, count: usize) {
        self.find_scale::<V>(pattern, count);
        self.find_rotation::<V>(pattern, count);
        self.powers = Default::default();
        // A pilot has the same noise as the data, but is stronger and may be the mean of two symbols.
        let advantage = pattern.amplitude.powi(2) * pattern.length as f32;
        for sharing in sharings(pattern) {
            let comb = Comb {
                kind: pattern.kind,
                ports: sharing.layers.len(),
            };
            let offset = dmrs::subcarrier(pattern.kind, sharing.port.group, 0);
            for antenna in 0..self.antennas {
                self.split_into_trends::<V>(pattern, sharing.port, antenna, count);
                let fit = self.filter.fit::<V>(comb, &self.pilots[..self.trends.count]);
                self.powers[antenna].add(&fit, advantage);
                for (port, layer) in sharing.layers.iter().enumerate() {
                    let path = &mut self.paths[antenna * self.layers + layer];
                    path.used = fit.trends;
                    for order in 0..fit.trends {
                        let target = Target {
                            comb,
                            fit: &fit,
                            port,
                            offset,
                            order,
                        };
                        self.filter
                            .apply::<V>(&target, &self.pilots[order], &mut path.trends[order]);
                    }
                }
            }
        }
    }

    fn raw_of(&self, group: u8) -> &[[Split; MAX_SYMBOLS]] {
        &self.raw[usize::from(group) * self.antennas..][..self.antennas]
    }

    #[inline(always)]
    fn find_scale<V: Floats>(&mut self, pattern: &Pattern, count: usize) {
        let mut peak = V::splat(f32::MIN_POSITIVE);
        for group in groups(pattern) {
            for raw in self
                .raw_of(group)
                .iter()
                .flat_map(|symbols| &symbols[..pattern.symbols.len()])
            {
                for start in (0..count).step_by(LANES) {
                    let Complexes { re, im } = raw.load::<V>(start);
                    peak = peak.max(re.max(im).max(V::splat(0.0) - re.min(im)));
                }
            }
        }
        self.scale = 1.0 / peak.to_array().into_iter().fold(0.0, f32::max);
    }

    #[inline(always)]
    fn find_rotation<V: Floats>(&mut self, pattern: &Pattern, count: usize) {
        let mut correlations = [Cf32::ZERO; MAX_SYMBOLS];
        let scale = V::splat(self.scale);
        for earlier in 0..pattern.symbols.len() - pattern.length {
            let mut sum = Complexes::<V>::splat(Cf32::ZERO);
            for raw in groups(pattern).flat_map(|group| self.raw_of(group)) {
                for start in (0..count).step_by(LANES) {
                    let later = raw[earlier + pattern.length].load(start).scale(scale);
                    sum = sum + raw[earlier].load(start).scale(scale).conj_mul(later);
                }
            }
            correlations[earlier / pattern.length] += sum.sum();
        }
        self.trends.fit_rotation(&correlations);
    }

    /// Takes the scale, the rotation and the cover codes of `port` off the pilots, and projects them on each trend.
    #[inline(always)]
    fn split_into_trends<V: Floats>(&mut self, pattern: &Pattern, port: Port, antenna: usize, count: usize) {
        let raw = &self.raw[usize::from(port.group) * self.antennas + antenna][..pattern.symbols.len()];
        let gain = self.scale / (pattern.amplitude * pattern.length as f32);
        for (order, pilots) in self.pilots[..self.trends.count].iter_mut().enumerate() {
            let mut weights = [Complexes::<V>::splat(Cf32::ZERO); MAX_SYMBOLS];
            for (index, &symbol) in pattern.symbols.iter().enumerate() {
                let weight =
                    self.trends.unwind(symbol) * gain * self.trends.at_occurrence(order, index / pattern.length);
                let cover = std::array::from_fn(|m| port.sign(m, pattern.is_second(index)));
                weights[index] = Complexes::splat(weight).scale(V::from_array(cover));
            }
            for start in (0..count).step_by(LANES) {
                let mut sum = Complexes::splat(Cf32::ZERO);
                for (raw, &weight) in raw.iter().zip(&weights) {
                    sum = sum + raw.load(start) * weight;
                }
                pilots.store(start, sum);
            }
        }
    }

    /// Antennas whose noise differs by no more than chance share one figure for it.
    fn settle_noise(&mut self) {
        let powers = &mut self.powers[..self.antennas];
        let floor = NOISE_FLOOR * powers.iter().map(|powers| powers.signal).fold(1e-12, f32::max);
        let pooled = powers.iter().map(|powers| powers.noise).sum::<f32>() / powers.len() as f32;
        let alike = powers
            .iter()
            .all(|powers| (powers.noise - pooled).abs() * powers.freedom.sqrt() < 2.0 * pooled);
        powers
            .iter_mut()
            .for_each(|powers| powers.noise = floor.max(if alike { pooled } else { powers.noise }));
    }

    pub fn layers(&self) -> usize {
        self.layers
    }

    /// The power of all layers over that of the noise, on a data element of the average antenna.
    pub fn snr(&self) -> f32 {
        let powers = &self.powers[..self.antennas];
        powers.iter().map(|powers| powers.signal).sum::<f32>() / powers.iter().map(|powers| powers.noise).sum::<f32>()
    }

    /// The channel's rotation in radians per symbol, unless the DM-RS occurs only once.
    pub fn rotation(&self) -> Option<f32> {
        (self.trends.count > 1).then_some(self.trends.rotation)
    }

    /// One antenna in one symbol.
    pub fn view(&self, antenna: usize, symbol: u8) -> View<'_> {
        let powers = self.powers[antenna];
        let whitening = 1.0 / (powers.noise * (1.0 + powers.error)).sqrt();
        View {
            input_scale: self.scale,
            input_gain: self.trends.unwind(symbol) * whitening,
            paths: &self.paths[antenna * self.layers..][..self.layers],
            weights: std::array::from_fn(|order| self.trends.at_symbol(order, symbol) * whitening),
        }
    }
}

impl Powers {
    fn add(&mut self, fit: &Fit, advantage: f32) {
        self.signal += fit.signal;
        self.freedom += fit.freedom;
        self.noise += (fit.noise * advantage - self.noise) * fit.freedom / self.freedom;
        self.error += fit.leakage / advantage;
    }
}

/// The estimate for one antenna in one symbol, scaled so that its noise has unit power.
pub(crate) struct View<'a> {
    /// The received elements times both of these are at the scale and the phase of the channel.
    pub input_scale: f32,
    pub input_gain: Cf32,
    paths: &'a [Path],
    weights: [f32; MAX_SYMBOLS],
}

impl View<'_> {
    /// The channel of a layer on these vectors of the footprint.
    #[inline(always)]
    pub fn channel<V: Floats>(&self, layer: usize, vectors: Range<usize>) -> Channel<'_, V> {
        let path = &self.paths[layer];
        let [re, im] = [&path.trends[0].re, &path.trends[0].im].map(|part| &part.as_chunks().0[vectors.clone()]);
        let others = &path.trends[1..path.used];
        let weights = &self.weights[1..];
        Channel {
            re,
            im,
            weight: V::splat(self.weights[0]),
            first: vectors.start,
            others,
            weights,
        }
    }
}

/// The mean of a channel, and its other trends, of which most channels have none.
pub(crate) struct Channel<'a, V> {
    re: &'a [[f32; LANES]],
    im: &'a [[f32; LANES]],
    weight: V,
    first: usize,
    others: &'a [Split],
    weights: &'a [f32],
}

impl<V: Floats> Channel<'_, V> {
    #[inline(always)]
    pub fn at(&self, vector: usize) -> Complexes<V> {
        let mean = Complexes {
            re: V::from_array(self.re[vector]),
            im: V::from_array(self.im[vector]),
        };
        let mut sum = mean.scale(self.weight);
        for (trend, &weight) in self.others.iter().zip(self.weights) {
            sum = sum + trend.load((self.first + vector) * LANES).scale(V::splat(weight));
        }
        sum
    }
}

fn groups(pattern: &Pattern) -> impl Iterator<Item = u8> {
    (0..MAX_GROUPS as u8).filter(|&group| pattern.ports.iter().any(|port| port.group == group))
}

fn sharings(pattern: &Pattern) -> impl Iterator<Item = Sharing> {
    pattern.ports.iter().enumerate().filter_map(|(layer, &port)| {
        let other = Port {
            alternates_in_frequency: !port.alternates_in_frequency,
            ..port
        };
        let partner = pattern.ports.iter().position(|&port| port == other);
        let layers = std::iter::once(layer).chain(partner).collect();
        (partner.is_none() || !port.alternates_in_frequency).then_some(Sharing { port, layers })
    })
}

/// Divides the first `PILOTS` of every `PERIOD` subcarriers by the sequence. What is not finite becomes zero, as does
/// the vector after the last pilot.
#[inline(always)]
fn divide<const PERIOD: usize, const PILOTS: usize>(
    row: &[Cf32],
    footprint: &Footprint,
    sequence: &[Cf32],
    raw: &mut Split,
) {
    let mut done = 0;
    for run in footprint.runs() {
        let count = run.len() / PERIOD * PILOTS;
        let row = &row[run.start..][..run.len() - PERIOD + PILOTS];
        let sequence = &sequence[done..][..count];
        let re = &mut raw.re[done..][..count];
        let im = &mut raw.im[done..][..count];
        for m in 0..count {
            let quotient = row[m / PILOTS * PERIOD + m % PILOTS] * sequence[m].conj();
            let finite = (quotient.re + quotient.im).is_finite();
            (re[m], im[m]) = if finite { (quotient.re, quotient.im) } else { (0.0, 0.0) };
        }
        done += count;
    }
    raw.re[done..][..LANES].fill(0.0);
    raw.im[done..][..LANES].fill(0.0);
}
