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

/// The receivers report no SNR below this: -30 dB.
pub(crate) const MIN_REPORTED_SNR: f32 = 1e-3;

/// The channel from one layer to one antenna.
#[derive(Debug)]
struct Path {
    /// Each trend on every subcarrier of the footprint. Only the first `used` have been estimated.
    trends: [Split; MAX_SYMBOLS],
    used: usize,
}

/// What one antenna receives on a data RE, after the input has been scaled.
#[derive(Clone, Copy, Debug, Default)]
struct Powers {
    signal: f32,
    noise: f32,
    /// The number of complex values on which `noise` rests.
    degrees_of_freedom: f32,
    /// The power of the estimate's error, as a fraction of the noise.
    error: f32,
}

/// The one or two ports that have the same CDM group and cover code in time. Only the cover code in frequency tells
/// them apart, so they are filtered together.
struct PortPair {
    /// The port whose cover codes are taken off the pilots.
    port: Port,
    /// The layers, by cover code in frequency.
    layers: ArrayVec<usize, 2>,
}

/// Estimates the channel of every layer on every antenna and subcarrier.
///
/// A receiver calls `estimate` once for each slot or frequency hop. The equaliser then asks for a `view` of each
/// antenna in each symbol, and `snr` and `rotation` say what was measured.
#[derive(Debug)]
pub(crate) struct Estimator {
    level: Level,
    antennas: usize,
    layers: usize,
    /// Room for r(m) of one symbol and CDM group.
    sequence: Vec<Cf32>,
    /// The received pilots over the sent ones, by CDM group, antenna and symbol.
    raw: Vec<[Split; MAX_SYMBOLS]>,
    /// Each trend of the pilots, for the ports and the antenna that are being filtered.
    pilots: [Split; MAX_SYMBOLS],
    /// The factor that brings the input near to 1, so that no power overflows.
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

    /// Estimates the channel where `footprint` lies. The caller has checked that it is not empty, and that its RBs,
    /// the grid's antennas and the layers are within the limits.
    ///
    /// `sequence(symbol, group, r)` writes r(m) for the RBs of the footprint, in their order.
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
        footprint.split(&mut self.filter.subbands);
        self.trends = Trends::new(pattern);
        at_level!(self.level, self.smooth(pattern, count));
        self.pool_noise();
    }

    /// Turns the `count` raw pilots of each symbol into the paths and the powers of every antenna.
    #[inline(always)]
    fn smooth<V: Floats>(&mut self, pattern: &Pattern, count: usize) {
        self.find_scale::<V>(pattern, count);
        self.find_rotation::<V>(pattern, count);
        self.powers = Default::default();
        // A pilot has the same noise as the data, but is stronger and may be the mean of two symbols.
        let pilot_gain = pattern.amplitude.powi(2) * pattern.length as f32;
        for pair in port_pairs(pattern) {
            let comb = Comb {
                kind: pattern.kind,
                ports: pair.layers.len(),
            };
            let offset = dmrs::subcarrier(pattern.kind, pair.port.group, 0);
            for antenna in 0..self.antennas {
                self.split_into_trends::<V>(pattern, pair.port, antenna, count);
                let fit = self.filter.fit::<V>(comb, &self.pilots[..self.trends.count]);
                self.powers[antenna].add(&fit, pilot_gain);
                for (port, layer) in pair.layers.iter().enumerate() {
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

    /// The raw pilots of a CDM group, by antenna and symbol.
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

    /// Correlates each occurrence of the DM-RS with the next, over all CDM groups and antennas.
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
                    self.trends.derotation(symbol) * gain * self.trends.at_occurrence(order, index / pattern.length);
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

    /// Gives all antennas their mean noise if none differs from it by more than chance would explain, and applies the
    /// floor.
    fn pool_noise(&mut self) {
        let powers = &mut self.powers[..self.antennas];
        let floor = NOISE_FLOOR * powers.iter().map(|powers| powers.signal).fold(1e-12, f32::max);
        let pooled = powers.iter().map(|powers| powers.noise).sum::<f32>() / powers.len() as f32;
        let alike = powers
            .iter()
            .all(|powers| (powers.noise - pooled).abs() * powers.degrees_of_freedom.sqrt() < 2.0 * pooled);
        for powers in powers {
            powers.noise = floor.max(if alike { pooled } else { powers.noise });
        }
    }

    pub fn layers(&self) -> usize {
        self.layers
    }

    /// The power of all layers over that of the noise, on a data RE of the average antenna.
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
            input_gain: self.trends.derotation(symbol) * whitening,
            paths: &self.paths[antenna * self.layers..][..self.layers],
            weights: std::array::from_fn(|order| self.trends.at_symbol(order, symbol) * whitening),
        }
    }
}

impl Powers {
    /// Adds the fit of one pair of ports. The noise is a running mean, weighted by the degrees of freedom.
    fn add(&mut self, fit: &Fit, pilot_gain: f32) {
        self.signal += fit.signal;
        self.degrees_of_freedom += fit.degrees_of_freedom;
        self.noise += (fit.noise * pilot_gain - self.noise) * fit.degrees_of_freedom / self.degrees_of_freedom;
        self.error += fit.leakage / pilot_gain;
    }
}

/// The estimate for one antenna in one symbol, scaled so that its noise has unit power.
pub(crate) struct View<'a> {
    /// The received REs must be multiplied by both of these to have the scale and the phase of the channel.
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

/// The channel of one layer in one symbol: its mean, and its other trends, of which most channels have none.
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

/// The CDM groups that have a port.
fn groups(pattern: &Pattern) -> impl Iterator<Item = u8> {
    (0..MAX_GROUPS as u8).filter(|&group| pattern.ports.iter().any(|port| port.group == group))
}

fn port_pairs(pattern: &Pattern) -> impl Iterator<Item = PortPair> {
    pattern.ports.iter().enumerate().filter_map(|(layer, &port)| {
        let other = Port {
            alternates_in_frequency: !port.alternates_in_frequency,
            ..port
        };
        let partner = pattern.ports.iter().position(|&port| port == other);
        let layers = std::iter::once(layer).chain(partner).collect();
        // A pair is listed once, under the port that does not alternate.
        (partner.is_none() || !port.alternates_in_frequency).then_some(PortPair { port, layers })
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
            let (kept_re, kept_im) = if finite { (quotient.re, quotient.im) } else { (0.0, 0.0) };
            re[m] = kept_re;
            im[m] = kept_im;
        }
        done += count;
    }
    raw.re[done..][..LANES].fill(0.0);
    raw.im[done..][..LANES].fill(0.0);
}
