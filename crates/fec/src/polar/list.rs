//! Successive-cancellation list decoding in the min-sum form, with the paths side by side in the lanes of a vector.

use std::array;

use super::code::{Code, MAX_N, transform};

/// For each path, the path that it continues.
type Origins<const L: usize> = [u32; L];

/// A decoder with `L` paths, at most eight. Call `run` on the soft bits, and then `pick` to choose a path by its CRC.
///
/// The metric of a path is the sum of the magnitudes of the soft bits that its codeword contradicts.
#[derive(Clone, Debug)]
pub(super) struct List<const L: usize> {
    /// The soft bits of the root, then of the current node at each depth.
    soft: Vec<[f32; L]>,
    /// The partial sums, as +1 and -1.
    signs: Vec<[f32; L]>,
    /// The decided u, with a bit for each path.
    u: Vec<u8>,
    metrics: [f32; L],
}

impl<const L: usize> List<L> {
    pub(super) fn new() -> Self {
        Self {
            soft: vec![[0.0; L]; 2 * MAX_N],
            signs: vec![[0.0; L]; MAX_N],
            u: vec![0; MAX_N],
            metrics: [0.0; L],
        }
    }

    /// Decodes N soft bits.
    pub(super) fn run(&mut self, code: &Code, soft: &[f32]) {
        self.soft
            .iter_mut()
            .zip(soft)
            .for_each(|(lanes, &value)| *lanes = [value; L]);
        // Only one path exists at first. The others lose against any fork of it.
        let metrics = array::from_fn(|path| if path == 0 { 0.0 } else { f32::INFINITY });
        let mut walk = TreeWalk { code, metrics };
        walk.node(0, &mut self.soft, &mut self.signs[..code.n]);
        self.metrics = walk.metrics;
        for (bits, signs) in self.u.iter_mut().zip(&self.signs[..code.n]) {
            *bits = (0..L).fold(0, |bits, path| bits | u8::from(signs[path] < 0.0) << path);
        }
        // The walk leaves each path's codeword, and G_N, being its own inverse, turns that back into u.
        transform(&mut self.u[..code.n]);
    }

    pub(super) fn best_metric(&self) -> f32 {
        self.metrics.into_iter().fold(f32::INFINITY, f32::min)
    }

    /// Offers the K bits of each path to `check`, best first, and leaves the one taken in `bits`.
    pub(super) fn pick(&self, code: &Code, bits: &mut [u8], check: &mut impl FnMut(&[u8]) -> bool) -> bool {
        let mut paths: [usize; L] = array::from_fn(|path| path);
        paths.sort_unstable_by(|&a, &b| self.metrics[a].total_cmp(&self.metrics[b]));
        // This has a bit for each path that breaks a parity check.
        let broken = code
            .parity_of(&self.u)
            .fold(0, |paths, (place, parity)| paths | (self.u[place] ^ parity));
        paths.into_iter().filter(|&path| broken >> path & 1 == 0).any(|path| {
            bits.iter_mut()
                .zip(code.places())
                .for_each(|(bit, place)| *bit = self.u[place] >> path & 1);
            check(bits)
        })
    }
}

/// One pass through the tree of a code.
struct TreeWalk<'a, const L: usize> {
    code: &'a Code,
    metrics: [f32; L],
}

impl<const L: usize> TreeWalk<'_, L> {
    /// Decodes the node of the tree that covers `signs.len()` bits of u from `start`, and writes its codeword to
    /// `signs`.
    ///
    /// The node's soft bits are at the start of `soft`, and the rest of that is room for its children. If paths have
    /// replaced each other, it returns their origins, so that the caller can reorder what it holds for them.
    fn node(&mut self, start: usize, soft: &mut [[f32; L]], signs: &mut [[f32; L]]) -> Option<Origins<L>> {
        let size = signs.len();
        let (own, deeper) = soft.split_at_mut(size);
        let unfrozen = self.code.unfrozen_in(start, size);
        // Four kinds of node need no descent. The first has only frozen bits, so its codeword is all zeros.
        if unfrozen == 0 {
            self.metrics = add(self.metrics, penalty(own, 1.0));
            signs.fill([1.0; L]);
            return None;
        }
        // Without frozen bits any word is a codeword, and a single path takes the hard decisions.
        if L == 1 && unfrozen == size {
            signs
                .iter_mut()
                .zip(own)
                .for_each(|(sign, soft)| *sign = soft.map(f32::signum));
            return None;
        }
        if L == 1 && unfrozen == size - 1 && size > 2 && self.code.unfrozen_in(start, 1) == 0 {
            self.single_parity_check(own.as_flattened(), signs.as_flattened_mut());
            return None;
        }
        if unfrozen == 1 && self.code.unfrozen_in(start + size - 1, 1) == 1 {
            return self.repetition(own, signs);
        }
        // The left child sees the XOR of both halves. Once it is decided, both halves are evidence for the right child.
        let half = size / 2;
        let (left, right) = signs.split_at_mut(half);
        for ((out, a), b) in deeper.iter_mut().zip(&own[..half]).zip(&own[half..]) {
            *out = array::from_fn(|path| min_sum(a[path], b[path]));
        }
        let first = self.node(start, deeper, left);
        if let Some(origins) = &first {
            permute(own, origins);
        }
        for (((out, a), b), sign) in deeper.iter_mut().zip(&own[..half]).zip(&own[half..]).zip(&*left) {
            *out = array::from_fn(|path| b[path] + sign[path] * a[path]);
        }
        let second = self.node(start + half, deeper, right);
        if let Some(origins) = &second {
            permute(left, origins);
        }
        left.iter_mut()
            .zip(right)
            .for_each(|(left, right)| *left = array::from_fn(|path| left[path] * right[path]));
        match (first, second) {
            (Some(first), Some(second)) => Some(second.map(|path| first[path as usize % L])),
            _ => first.or(second),
        }
    }

    /// A node of a single path with one frozen bit, the first: its weakest bit gives way if the parity is odd.
    fn single_parity_check(&mut self, soft: &[f32], signs: &mut [f32]) {
        signs
            .iter_mut()
            .zip(soft)
            .for_each(|(sign, soft)| *sign = 1_f32.copysign(*soft));
        if soft.iter().fold(false, |is_odd, soft| is_odd ^ soft.is_sign_negative()) {
            let weakest = (0..soft.len()).fold(0, |best, n| if soft[n].abs() < soft[best].abs() { n } else { best });
            signs[weakest] = -signs[weakest];
            self.metrics[0] += soft[weakest].abs();
        }
    }

    /// A node with one unfrozen bit, the last: each path forks into all zeros and all ones, and the best `L` go on.
    fn repetition(&mut self, soft: &[[f32; L]], signs: &mut [[f32; L]]) -> Option<Origins<L>> {
        let zeros = add(self.metrics, penalty(soft, 1.0));
        let ones = add(self.metrics, penalty(soft, -1.0));
        let mut sign: [f32; L] = array::from_fn(|path| if ones[path] < zeros[path] { -1.0 } else { 1.0 });
        let mut others: [f32; L] = array::from_fn(|path| larger(zeros[path], ones[path]));
        self.metrics = array::from_fn(|path| smaller(zeros[path], ones[path]));
        let likely = sign;
        let mut origins = array::from_fn(|path| path as u32);
        let mut moved = false;
        loop {
            // Each path has taken its likelier fork. The best of the other forks replaces the worst path while it is
            // better.
            let best = first_by(&others, |a, b| a < b);
            let worst = first_by(&self.metrics, |a, b| a > b);
            if others[best] >= self.metrics[worst] {
                break;
            }
            self.metrics[worst] = others[best];
            sign[worst] = -likely[best];
            origins[worst] = best as u32;
            others[best] = f32::INFINITY;
            moved = true;
        }
        signs.fill(sign);
        moved.then_some(origins)
    }
}

/// The lane whose value comes `before` all the others, and the lowest such lane if there is a tie.
fn first_by<const L: usize>(values: &[f32; L], before: impl Fn(f32, f32) -> bool) -> usize {
    let pick = |kept: (usize, f32), lane: usize| {
        if before(values[lane], kept.1) {
            (lane, values[lane])
        } else {
            kept
        }
    };
    (1..L).fold((0, values[0]), pick).0
}

// Unlike `f32::min` and `f32::max`, these two are one instruction each.
fn smaller(a: f32, b: f32) -> f32 {
    if a < b { a } else { b }
}

fn larger(a: f32, b: f32) -> f32 {
    if a > b { a } else { b }
}

/// The soft bit of the XOR of two bits: the smaller magnitude, with the product of the signs.
fn min_sum(a: f32, b: f32) -> f32 {
    f32::from_bits(smaller(a.abs(), b.abs()).to_bits() | (a.to_bits() ^ b.to_bits()) & 1 << 31)
}

fn add<const L: usize>(a: [f32; L], b: [f32; L]) -> [f32; L] {
    array::from_fn(|path| a[path] + b[path])
}

/// What it costs each path to decide for `sign` throughout.
fn penalty<const L: usize>(soft: &[[f32; L]], sign: f32) -> [f32; L] {
    soft.iter().fold([0.0; L], |sum, lanes| {
        array::from_fn(|path| sum[path] + larger(-sign * lanes[path], 0.0))
    })
}

/// Gives each path the values of the path that it continues.
fn permute<const L: usize>(rows: &mut [[f32; L]], origins: &Origins<L>) {
    for row in rows {
        let old = *row;
        *row = array::from_fn(|path| old[origins[path] as usize % L]);
    }
}
