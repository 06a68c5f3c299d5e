//! The demodulator's transform with both of its rotations folded in, for the sizes of the usual sample rates.
//!
//! rustfft has no AVX-512, and would leave the rotations as two more passes over the symbol. This is a transform of
//! size 16 M in two steps:
//!
//! 1. Sample 16 m + l is lane l of vector m. The M vectors are transformed as wholes, which gives M vectors with the
//!    index k.
//! 2. Each tile of sixteen of those vectors is transposed and transformed over l. Its result q holds the bins k + M q.

use std::f64::consts::TAU;

use ferrue_fec::cpu::Level;
use ferrue_fec::unrolled;
use num_complex::Complex64;

use super::butterflies::transform;
use super::rotate::{Rotation, narrow, powers};
use crate::Cf32;
use crate::floats::{Complexes, Floats, LANES, Stored, at_level};

/// The radix of the pass that reads the samples.
const FIRST_RADIX: usize = 8;

/// One pass of the first step: a decimation in frequency.
struct Pass {
    radix: usize,
    /// For each butterfly of a group, the twiddle factors of its results.
    twiddles: Vec<Cf32>,
}

/// The tables and buffers of the transform for one size. The demodulator calls `run` for each symbol and antenna.
pub(super) struct Fused {
    level: Level,
    /// Whether the cache lines of a row are written past the cache: see [`can_stream`].
    pub is_streaming: bool,
    passes: Vec<Pass>,
    vectors: Vec<Stored>,
    /// Where in `vectors` the passes leave each k, which is in digit-reversed order.
    places: Vec<usize>,
    /// The twiddle factor between the two steps, for lane l of vector k = 16 b + j, is the product of lane l of
    /// `by_tile[b]` and lane j of `by_lane[l]`.
    by_tile: Vec<Stored>,
    by_lane: [Stored; LANES],
    /// `by_lane` times the rotation of the bins in the current symbol.
    turned_by_lane: [Stored; LANES],
    /// The tile that is being transformed, and the twiddle factors of its transform of sixteen points.
    square: Vec<Stored>,
    sixteenths: Vec<[Cf32; 4]>,
    /// The step of the tone on the samples, which changes seldom, and that tone on each vector and on each lane.
    step: f64,
    vector_tones: Vec<Cf32>,
    lane_tones: Stored,
}

impl Fused {
    /// `None` unless `size` is 256 times powers of 2 and 3.
    pub fn new(level: Level, size: usize) -> Option<Self> {
        size.is_multiple_of(LANES * LANES).then_some(())?;
        let root = |power: usize, of: usize| narrow(Complex64::cis(-TAU * power as f64 / of as f64));
        let count = size / LANES;
        let mut passes = Vec::new();
        let mut places = vec![0];
        let mut span = count;
        while span > 1 {
            // A pass of radix 2 does little for what it loads and stores, so none is left over if that can be helped.
            let fits =
                |&radix: &usize| span.is_multiple_of(radix) && (passes.is_empty() || span != 2 * radix || radix < 4);
            let radix = [FIRST_RADIX, 4, 3, 2].into_iter().find(fits)?;
            passes.push(Pass {
                radix,
                twiddles: (0..span).map(|n| root(n / radix * (n % radix), span)).collect(),
            });
            span /= radix;
            places = (0..radix)
                .flat_map(|digit| places.iter().map(move |place| place + digit * span))
                .collect();
        }
        Some(Self {
            level,
            is_streaming: false,
            passes,
            vectors: vec![Stored::default(); count],
            places,
            by_tile: (0..count / LANES)
                .map(|b| Stored::from_fn(|l| root(l * LANES * b, size)))
                .collect(),
            by_lane: std::array::from_fn(|l| Stored::from_fn(|j| root(l * j, size))),
            turned_by_lane: Default::default(),
            square: vec![Stored::default(); LANES],
            sixteenths: (0..4).map(|l| std::array::from_fn(|q| root(l * q, LANES))).collect(),
            step: f64::NAN,
            vector_tones: vec![Cf32::ZERO; count],
            lane_tones: Stored::default(),
        })
    }

    /// Transforms `samples` less `dc` times `tone`, and writes the bins around 0 to `row`, bin k turned by k `slope`
    /// cycles.
    pub fn run(&mut self, samples: &[Cf32], dc: Cf32, tone: Rotation, slope: f64, row: &mut [Cf32]) {
        if self.step != tone.step {
            let turn = Complex64::cis(TAU * tone.step);
            let mut lanes = [Cf32::ZERO; LANES];
            let stride = powers(Complex64::ONE, turn, &mut lanes);
            powers(Complex64::ONE, stride, &mut self.vector_tones);
            self.step = tone.step;
            self.lane_tones = Stored::from_fn(|l| lanes[l]);
        }
        let first = Complex64::from_polar(tone.gain.into(), TAU * tone.phase.fract());
        let turn = Complex64::cis(TAU * slope);
        at_level!(self.level, self.read(samples, dc));
        at_level!(self.level, self.transform_vectors());
        at_level!(
            self.level,
            self.transform_lanes(first, turn, samples.as_ptr_range().end, row)
        );
    }

    /// The first pass, which also takes `dc` off the samples and applies the tone of each vector. The tone of each lane
    /// is the same in all vectors, so it waits for the twiddle factors between the steps.
    #[inline(always)]
    fn read<V: Floats>(&mut self, samples: &[Cf32], dc: Cf32) {
        let count = self.vectors.len();
        let dc = Complexes::<V>::splat(dc);
        let samples = &samples.as_chunks::<LANES>().0[..count];
        let tones = &self.vector_tones[..count];
        let twiddles = self.passes[0].twiddles.as_chunks::<FIRST_RADIX>().0;
        for (first, twiddles) in twiddles.iter().enumerate() {
            let mut x = [dc; FIRST_RADIX];
            unrolled!(n < FIRST_RADIX, {
                let m = first + n * (count / FIRST_RADIX);
                x[n] = (Complexes::load(&samples[m]) - dc).times(Complexes::splat(tones[m]));
            });
            transform(&mut x);
            scatter(x, twiddles, &mut self.vectors[first..], count / FIRST_RADIX);
        }
    }

    /// The other passes of the first step.
    #[inline(always)]
    fn transform_vectors<V: Floats>(&mut self) {
        for pass in &self.passes[1..] {
            match pass.radix {
                2 => decimate::<V, 2>(&pass.twiddles, &mut self.vectors),
                3 => decimate::<V, 3>(&pass.twiddles, &mut self.vectors),
                4 => decimate::<V, 4>(&pass.twiddles, &mut self.vectors),
                _ => decimate::<V, FIRST_RADIX>(&pass.twiddles, &mut self.vectors),
            }
        }
    }

    /// The second step, which writes `row`. Bin k is multiplied by `first` times the k-th power of `turn`. The samples
    /// from `next` on, which the next symbol will need, are fetched meanwhile.
    ///
    /// The sixteen points are transformed as four times four, so that the vectors of each loop stay in the registers.
    #[inline(always)]
    fn transform_lanes<V: Floats>(&mut self, first: Complex64, turn: Complex64, next: *const Cf32, row: &mut [Cf32]) {
        let count = self.vectors.len();
        let mut tones = [Cf32::ZERO; LANES];
        let tile_turn = powers(Complex64::ONE, turn, &mut tones);
        for (turned, twiddles) in self.turned_by_lane.iter_mut().zip(&self.by_lane) {
            turned.set(twiddles.get::<V>().times(Complexes::load(&tones)));
        }
        let result_turn = tile_turn.powu((count / LANES) as u32);
        powers(result_turn.powu(LANES as u32 / 2).conj(), result_turn, &mut tones);

        let mut tile_tone = first;
        let lowest = (row.len() / 2).wrapping_sub(count * LANES / 2);
        let square = &mut self.square[..LANES];
        let is_streaming = self.is_streaming;
        for (tile, (places, twiddles)) in self.places.as_chunks::<LANES>().0.iter().zip(&self.by_tile).enumerate() {
            let twiddles = twiddles
                .get::<V>()
                .times(self.lane_tones.get())
                .times(Complexes::splat(narrow(tile_tone)));
            let mut x = [twiddles; 4];
            for (places, to) in places.as_chunks::<4>().0.iter().zip(square.chunks_exact_mut(4)) {
                unrolled!(n < 4, { x[n] = self.vectors[places[n]].get().times(twiddles) });
                x = unzip_round(unzip_round(x));
                unrolled!(n < 4, { to[n].set(x[n]) });
            }
            for (l, twiddles) in self.sixteenths.iter().enumerate() {
                unrolled!(n < 4, { x[n] = square[l + 4 * n].get() });
                x = unzip_round(unzip_round(x));
                unrolled!(n < 4, {
                    x[n] = x[n].times(self.turned_by_lane[l + 4 * n].get());
                    V::prefetch(next.wrapping_add((tile * LANES + 4 * l + n) * LANES));
                });
                transform(&mut x);
                scatter(x, twiddles, &mut square[l..], 4);
            }
            for (q, from) in square.chunks_exact(4).enumerate() {
                unrolled!(n < 4, { x[n] = from[n].get() });
                transform(&mut x);
                unrolled!(n < 4, {
                    // The upper half of the bins is the lower half of the row.
                    let q = q + 4 * n;
                    let start = lowest.wrapping_add(tile * LANES + q * count);
                    write(
                        x[(n + 2) % 4].times(Complexes::splat(tones[q % LANES])),
                        start,
                        row,
                        is_streaming,
                    );
                });
            }
            tile_tone *= tile_turn;
        }
        if is_streaming {
            V::fence();
        }
    }
}

/// Whether every vector that [`Fused::run`] writes to `row` is made of whole cache lines, as a streaming store needs.
///
/// The vectors are counted from the middle of the row, so each half must be a whole number of them.
pub(super) fn can_stream(row: &[Cf32]) -> bool {
    row.as_ptr().addr().is_multiple_of(align_of::<Stored>()) && row.len().is_multiple_of(2 * LANES)
}

/// One pass of radix `R`. The twiddle factors of a group's first butterfly are all 1, and are skipped.
#[inline(always)]
fn decimate<V: Floats, const R: usize>(twiddles: &[Cf32], vectors: &mut [Stored]) {
    let stride = twiddles.len() / R;
    for group in vectors.chunks_exact_mut(twiddles.len()) {
        for (first, twiddles) in twiddles.as_chunks::<R>().0.iter().enumerate() {
            let mut x = [group[first].get::<V>(); R];
            unrolled!(n < R, { x[n] = group[first + n * stride].get() });
            transform(&mut x);
            if first == 0 {
                unrolled!(n < R, { group[n * stride].set(x[n]) });
            } else {
                scatter(x, twiddles, &mut group[first..], stride);
            }
        }
    }
}

/// Stores the results of a butterfly `stride` apart, each times its twiddle factor.
#[inline(always)]
fn scatter<V: Floats, const R: usize>(x: [Complexes<V>; R], twiddles: &[Cf32; R], to: &mut [Stored], stride: usize) {
    unrolled!(n < R, {
        to[n * stride].set(if n == 0 {
            x[n]
        } else {
            x[n].times(Complexes::splat(twiddles[n]))
        })
    });
}

/// The even lanes, and then the odd ones. It is one of the four rounds of a transposition.
#[inline(always)]
fn unzip_round<V: Floats>(x: [Complexes<V>; 4]) -> [Complexes<V>; 4] {
    let mut y = x;
    unrolled!(n < 2, {
        (y[n].re, y[n + 2].re) = x[2 * n].re.unzip(x[2 * n + 1].re);
        (y[n].im, y[n + 2].im) = x[2 * n].im.unzip(x[2 * n + 1].im);
    });
    y
}

/// Writes the lanes that fall into `row`. A `start` before it has wrapped around.
#[inline(always)]
fn write<V: Floats>(values: Complexes<V>, start: usize, row: &mut [Cf32], is_streaming: bool) {
    if let Some(whole) = row.get_mut(start..).and_then(<[_]>::first_chunk_mut::<LANES>) {
        if is_streaming {
            values.stream(whole)
        } else {
            values.store(whole)
        }
    } else if start.wrapping_add(LANES) < row.len() + LANES {
        let mut lanes = [Cf32::ZERO; LANES];
        values.store(&mut lanes);
        for (n, value) in lanes.into_iter().enumerate() {
            if let Some(re) = row.get_mut(start.wrapping_add(n)) {
                *re = value;
            }
        }
    }
}
