//! Construction, encoding and rate matching of one polar code (TS 38.212 5.3.1 and 5.4.1).

use std::ops::Range;

use super::tables::{INPUT_INTERLEAVER, RELIABILITY, SUB_BLOCKS};

/// The longest mother code.
pub(super) const MAX_N: usize = 1024;

/// Which of the standard's two sets of parameters a code has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Link {
    /// n_max = 9, with the input interleaver.
    Down,
    /// n_max = 10, with parity-check bits and the interleaver of the coded bits.
    Up,
}

/// What tells one code from another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    pub(super) link: Link,
    /// K: the payload with its CRC.
    pub(super) k: usize,
    /// E: the bits that are sent.
    pub(super) e: usize,
}

impl Shape {
    /// N of 5.3.1.
    ///
    /// It is the power of two above E, or the one below if E is at most 9/8 of that and the rate is below 9/16. The
    /// mother code's rate need not be below 1/8.
    fn mother_length(self) -> usize {
        let above = self.e.next_power_of_two();
        let by_length = if 16 * self.e <= 9 * above && 16 * self.k < 9 * self.e {
            above / 2
        } else {
            above
        };
        let longest = if self.link == Link::Down { MAX_N / 2 } else { MAX_N };
        by_length.min((8 * self.k).next_power_of_two()).clamp(32, longest)
    }

    /// n_PC of 6.3.1.3.1.
    fn parity_bits(self) -> usize {
        if self.link == Link::Up && (18..=25).contains(&self.k) {
            3
        } else {
            0
        }
    }

    /// 5.4.1.2: if E is below N, rates up to 7/16 drop the first coded bits (puncturing), and higher ones the last
    /// (shortening).
    fn is_punctured(self) -> bool {
        16 * self.k <= 7 * self.e
    }
}

/// One polar code: which bits of the encoder's input u are frozen, which carry information, and which coded bits are
/// sent.
///
/// Building one walks the whole reliability sequence, so the decoder keeps those that it has used.
#[derive(Clone, Debug)]
pub(super) struct Code {
    pub(super) shape: Shape,
    /// N.
    pub(super) n: usize,
    /// How many bits of u below each index are not frozen.
    unfrozen_below: [u16; MAX_N + 1],
    /// The place in u of each input bit.
    places: [u16; MAX_N],
    /// The places of the parity-check bits.
    parity: [u16; 3],
}

impl Code {
    /// The code of 5.3.1.2, unless the bits do not fit.
    pub(super) fn new(shape: Shape) -> Option<Self> {
        let longest = if shape.link == Link::Down {
            INPUT_INTERLEAVER.len()
        } else {
            MAX_N - 1
        };
        let unfrozen = shape.k + shape.parity_bits();
        if shape.k == 0 || shape.k > longest || unfrozen > shape.e {
            return None;
        }
        let n = shape.mother_length();
        let mut code = Self {
            shape,
            n,
            unfrozen_below: [0; MAX_N + 1],
            places: [0; MAX_N],
            parity: [u16::MAX; 3],
        };
        let usable = code.usable();
        let mut best = [0; MAX_N];
        let by_reliability = RELIABILITY.iter().rev().filter(|&&index| usable[usize::from(index)]);
        let found = best[..unfrozen]
            .iter_mut()
            .zip(by_reliability)
            .map(|(slot, &index)| *slot = index)
            .count();
        // Rate matching may have left too few usable indices.
        if found < unfrozen {
            return None;
        }
        code.choose_parity(&best[..unfrozen]);
        for &index in &best[..unfrozen] {
            code.unfrozen_below[usize::from(index) + 1] = 1;
        }
        for index in 0..n {
            code.unfrozen_below[index + 1] += code.unfrozen_below[index];
        }
        code.place_inputs();
        Some(code)
    }

    /// 5.4.1.1: the indices that rate matching leaves fit to carry information.
    fn usable(&self) -> [bool; MAX_N] {
        let n = self.n;
        let e = self.shape.e;
        let mut usable = [false; MAX_N];
        usable[..n].fill(true);
        self.unsent().for_each(|index| usable[index] = false);
        if e < n && self.shape.is_punctured() {
            // Puncturing also freezes the lowest indices.
            let weak = if 4 * e >= 3 * n {
                (3 * n - 2 * e).div_ceil(4)
            } else {
                (9 * n - 4 * e).div_ceil(16)
            };
            usable[..weak].fill(false);
        }
        usable
    }

    /// 5.3.1.2: the parity-check bits take the least reliable places. If E - K + 3 is above 192, one of them takes
    /// instead the most reliable of the places whose row of G_N has the least weight.
    fn choose_parity(&mut self, best_first: &[u16]) {
        let (information, weakest) = best_first.split_at(self.shape.k);
        self.parity[..weakest.len()].copy_from_slice(weakest);
        if !weakest.is_empty() && self.shape.e - self.shape.k + 3 > 192 {
            // The weight of a row is two to the power of the ones in its index.
            self.parity[0] = information
                .iter()
                .copied()
                .min_by_key(|index| index.count_ones())
                .unwrap_or(weakest[0]);
        }
    }

    /// Deals the input bits to their places, through the interleaver of 5.3.1.1 on the downlink.
    fn place_inputs(&mut self) {
        let unused = INPUT_INTERLEAVER.len().saturating_sub(self.shape.k);
        let mut interleaved = INPUT_INTERLEAVER
            .iter()
            .filter_map(|&input| usize::from(input).checked_sub(unused));
        let mut next = 0;
        for index in 0..self.n as u16 {
            if self.unfrozen_in(index.into(), 1) == 1 && !self.parity.contains(&index) {
                let input = if self.shape.link == Link::Down {
                    interleaved.next().unwrap_or(next)
                } else {
                    next
                };
                self.places[input] = index;
                next += 1;
            }
        }
    }

    /// How many of `count` bits of u from `start` are not frozen.
    pub(super) fn unfrozen_in(&self, start: usize, count: usize) -> usize {
        usize::from(self.unfrozen_below[start + count] - self.unfrozen_below[start])
    }

    /// The place in u of each of the K input bits.
    pub(super) fn places(&self) -> impl Iterator<Item = usize> {
        self.places[..self.shape.k].iter().map(|&place| usize::from(place))
    }

    /// The parity-check bits as places and values. Each is the sum of the earlier information bits whose distance from
    /// it is a multiple of five, which is what the cyclic register of 5.3.1.2 works out.
    pub(super) fn parity_of<'a>(&'a self, u: &'a [u8]) -> impl Iterator<Item = (usize, u8)> + 'a {
        self.parity[..self.shape.parity_bits()].iter().map(move |&place| {
            let place = usize::from(place);
            let checked = self.places().filter(|&other| other < place && (place - other) % 5 == 0);
            (place, checked.fold(0, |sum, other| sum ^ u[other]))
        })
    }

    /// J(n) of 5.4.1.1.
    fn sub_block_source(&self, index: usize) -> usize {
        let shift = self.n.ilog2() - 5;
        usize::from(SUB_BLOCKS[index >> shift]) << shift | index & ((1 << shift) - 1)
    }

    /// The coded bits that are punctured or shortened.
    fn unsent(&self) -> impl Iterator<Item = usize> {
        let count = self.n.saturating_sub(self.shape.e);
        let first = if self.shape.is_punctured() { 0 } else { self.n - count };
        (first..first + count).map(|index| self.sub_block_source(index))
    }

    /// Calls `visit` with each run of sent bits, and the coded bit from which it is taken (5.4.1.1 to 5.4.1.3).
    fn for_each_sent(&self, mut visit: impl FnMut(Range<usize>, usize)) {
        let e = self.shape.e;
        let first = if self.shape.is_punctured() {
            self.n.saturating_sub(e)
        } else {
            0
        };
        let source = |selected: usize| self.sub_block_source((first + selected) & (self.n - 1));
        if self.shape.link == Link::Down {
            // Without the interleaver of the coded bits, each sub-block is sent in one piece.
            let sub_block = self.n / SUB_BLOCKS.len();
            let mut sent = 0;
            while sent < e {
                let end = e.min(sent + sub_block - ((first + sent) & (sub_block - 1)));
                visit(sent..end, source(sent));
                sent = end;
            }
            return;
        }
        // 5.4.1.3: the bits are written into a triangle by rows, and read by columns.
        let side = (1..).find(|side| side * (side + 1) / 2 >= e).unwrap_or(e);
        let by_columns = (0..side)
            .flat_map(|column| (0..side - column).map(move |row| row * (2 * side + 1 - row) / 2 + column))
            .filter(|&selected| selected < e);
        by_columns
            .enumerate()
            .for_each(|(sent, selected)| visit(sent..sent + 1, source(selected)));
    }

    /// d of 5.3.1.2, in the first N places.
    fn codeword(&self, input: impl Iterator<Item = u8>) -> [u8; MAX_N] {
        let mut u = [0; MAX_N];
        self.places().zip(input).for_each(|(place, bit)| u[place] = bit & 1);
        let information = u;
        self.parity_of(&information).for_each(|(place, bit)| u[place] = bit);
        transform(&mut u[..self.n]);
        u
    }

    /// Turns K bits into E.
    pub(super) fn encode(&self, input: impl Iterator<Item = u8>, out: &mut [u8]) {
        let codeword = self.codeword(input);
        self.for_each_sent(|sent, coded| out[sent.clone()].copy_from_slice(&codeword[coded..][..sent.len()]));
    }

    /// Undoes rate matching. The N soft bits are scaled so that the E received ones sum to 1 in magnitude.
    pub(super) fn gather(&self, soft: &[f32], out: &mut [f32]) -> Option<()> {
        let (chunks, rest) = soft.as_chunks::<8>();
        let sums = chunks.iter().fold([0.0; 8], |sums, chunk| {
            std::array::from_fn(|n| sums[n] + chunk[n].abs())
        });
        let scale = 1.0 / sums.iter().chain(rest).map(|value| value.abs()).sum::<f32>();
        scale.is_normal().then_some(())?;
        out.fill(0.0);
        self.for_each_sent(|sent, coded| {
            out[coded..]
                .iter_mut()
                .zip(&soft[sent])
                .for_each(|(sum, value)| *sum += value * scale);
        });
        if !self.shape.is_punctured() {
            // A shortened bit is known to be zero, and 1 weighs as much as all the received bits together.
            self.unsent().for_each(|coded| out[coded] = 1.0);
        }
        Some(())
    }
}

/// Multiplies by G_N, which is its own inverse. Each bit plane of the bytes is a word of its own.
pub(super) fn transform(bits: &mut [u8]) {
    // The first three stages stay within eight bytes, and are done in one word.
    for eight in bits.as_chunks_mut::<8>().0 {
        let mut word = u64::from_le_bytes(*eight);
        word ^= word >> 8 & 0x00ff_00ff_00ff_00ff;
        word ^= word >> 16 & 0x0000_ffff_0000_ffff;
        *eight = (word ^ word >> 32).to_le_bytes();
    }
    for half in (3..bits.len().ilog2()).map(|stage| 1 << stage) {
        for group in bits.chunks_exact_mut(2 * half) {
            let (left, right) = group.split_at_mut(half);
            left.iter_mut().zip(right).for_each(|(left, right)| *left ^= *right);
        }
    }
}

#[cfg(test)]
mod tests {
    use ferrue_testkit::{json_lines, needs};
    use serde_json::Value;

    use super::*;

    fn bits(text: &Value) -> Vec<u8> {
        text.as_str().unwrap().bytes().map(|digit| digit - b'0').collect()
    }

    fn code(case: &Value, uplink: bool) -> Code {
        let k = case["K"].as_u64().unwrap() as usize;
        let e = case["E"].as_u64().unwrap() as usize;
        Code::new(Shape {
            link: if uplink { Link::Up } else { Link::Down },
            k,
            e,
        })
        .unwrap()
    }

    #[needs(FERRUE_TESTDATA)]
    fn codewords_equal_the_vectors() {
        for case in json_lines("vectors/polar_encode.jsonl") {
            let code = code(&case, case["nMax"] == 10);
            assert_eq!(
                code.codeword(bits(&case["input"]).into_iter())[..code.n],
                bits(&case["output"]),
                "{case}"
            );
        }
    }

    #[needs(FERRUE_TESTDATA)]
    fn rate_matching_equals_the_vectors() {
        for case in json_lines("vectors/polar_rate_match.jsonl") {
            let code = code(&case, case["iBIL"] == 1);
            let input = bits(&case["input"]);
            let mut out = vec![9; code.shape.e];
            code.for_each_sent(|sent, coded| out[sent.clone()].copy_from_slice(&input[coded..][..sent.len()]));
            assert_eq!((code.n, out), (input.len(), bits(&case["output"])), "{case}");
        }
    }
}
