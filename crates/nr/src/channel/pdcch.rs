//! Control resource sets and PDCCH candidates.

use crate::{Crb, RbSet, Slot};

/// The resource-element groups in a CCE. A REG is one RB in one symbol.
const REGS_PER_CCE: u16 = 6;

/// A control resource set (TS 38.211 7.3.2.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Coreset {
    /// Where RB 0 of `rbs` lies.
    pub origin: Crb,
    /// Its resource blocks, a multiple of six.
    pub rbs: RbSet,
    /// Its duration in symbols: 1 to 3.
    pub duration: u8,
    /// The mapping from CCEs to REGs, if it is interleaved.
    pub interleaver: Option<RegInterleaver>,
    /// Where the DM-RS sequence starts: CRB 0, or `origin` for CORESET 0.
    pub dmrs_origin: Crb,
    /// N_ID of the DM-RS: `pdcch-DMRS-ScramblingID`, or else the cell's identity.
    pub dmrs_id: u16,
    /// `precoderGranularity` is `allContiguousRBs`.
    pub wideband: bool,
}

impl Coreset {
    /// How many control channel elements it holds.
    pub fn cces(&self) -> u16 {
        (self.rbs.len() * usize::from(self.duration) / usize::from(REGS_PER_CCE)) as u16
    }

    /// L: the REGs in a bundle.
    pub fn bundle_size(&self) -> u16 {
        self.interleaver
            .map_or(REGS_PER_CCE, |interleaver| u16::from(interleaver.bundle_size.max(1)))
    }

    /// The resource blocks, counted from `origin`, of `level` CCEs from `cce`. They take every symbol of the set.
    pub fn rbs_of(&self, cce: u16, level: u8) -> RbSet {
        let size = self.bundle_size();
        let duration = u16::from(self.duration.max(1));
        let bundles = self.cces() * REGS_PER_CCE / size;
        let start = cce * REGS_PER_CCE / size;
        let end = ((cce + u16::from(level)) * REGS_PER_CCE / size).min(bundles);
        // REGs are numbered time first, so a bundle covers `size / duration` RBs. These are numbered within the CORESET
        // for now, as if it had no gaps.
        let rbs_of_bundles = |start: u16, end: u16| RbSet::from_range(start * size / duration..end * size / duration);
        let positions = self.interleaver.map_or_else(
            || rbs_of_bundles(start, end),
            |interleaver| {
                // The interleaver f(x) of 7.3.2.2.
                let rows = u16::from(interleaver.rows.max(1));
                let bundles =
                    (start..end).map(|x| (x % rows * (bundles / rows) + x / rows + interleaver.shift) % bundles);
                bundles.fold(RbSet::NONE, |all, bundle| all | rbs_of_bundles(bundle, bundle + 1))
            },
        );
        // Each range of the CORESET takes its share of those positions, moved up by the RBs that were skipped below it.
        let mut rbs = RbSet::NONE;
        let mut first = 0;
        for range in self.rbs.ranges() {
            let end = first + range.len() as u16;
            let skipped = range.start - first;
            for run in (positions & RbSet::from_range(first..end)).ranges() {
                rbs |= RbSet::from_range(run.start + skipped..run.end + skipped);
            }
            first = end;
        }
        rbs
    }
}

/// The interleaver between CCEs and REG bundles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RegInterleaver {
    /// L: the REGs in a bundle (`reg-BundleSize`).
    pub bundle_size: u8,
    /// R: the rows of the interleaver (`interleaverSize`).
    pub rows: u8,
    /// n_shift: the bundles by which the result is rotated (`shiftIndex`).
    pub shift: u16,
}

/// The place and scrambling of one PDCCH (TS 38.211 7.3.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pdcch {
    /// Its slot.
    pub slot: Slot,
    /// The first symbol of the monitoring occasion.
    pub first_symbol: u8,
    /// Its control resource set.
    pub coreset: Coreset,
    /// The first CCE.
    pub cce: u16,
    /// The aggregation level: 1, 2, 4, 8 or 16.
    pub level: u8,
    /// n_ID of the scrambling sequence.
    pub scrambling_id: u16,
    /// n_RNTI of the scrambling sequence, which is 0 unless the CORESET has a scrambling identity.
    pub scrambling_rnti: u16,
}

/// The payload of a DCI, without its CRC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DciBits {
    len: u8,
    /// The first bit is the most significant one of the first word.
    words: [u64; 3],
}

impl DciBits {
    /// The longest payload (TS 38.212 7.3.3).
    pub const MAX: usize = 140;

    /// Appends the low `width` bits of `value`, most significant first. Bits beyond [`Self::MAX`] are left out.
    pub fn push(&mut self, value: u64, width: usize) {
        for bit in (0..width).rev().take(Self::MAX - self.len()) {
            self.words[self.len() / 64] |= (value.checked_shr(bit as u32).unwrap_or(0) & 1) << (63 - self.len % 64);
            self.len += 1;
        }
    }

    /// The field of `width` bits, at most 64, from bit `start`. Bits beyond the end read as zeros.
    pub fn field(&self, start: usize, width: usize) -> u64 {
        let word = |index: usize| u128::from(self.words.get(index).copied().unwrap_or(0));
        let aligned = (word(start / 64) << 64 | word(start / 64 + 1)) << (start % 64);
        aligned.checked_shr(128 - width.min(64) as u32).unwrap_or(0) as u64
    }

    /// How many bits there are.
    pub fn len(&self) -> usize {
        usize::from(self.len)
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bits as 0 and 1, from a0.
    pub fn iter(&self) -> impl Iterator<Item = u8> + use<> {
        let bits = *self;
        (0..bits.len()).map(move |index| bits.field(index, 1) as u8)
    }
}

impl FromIterator<u8> for DciBits {
    fn from_iter<I: IntoIterator<Item = u8>>(bits: I) -> Self {
        let mut payload = Self::default();
        for bit in bits {
            payload.push(bit.into(), 1);
        }
        payload
    }
}

impl std::fmt::Display for DciBits {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.iter().try_for_each(|bit| write!(f, "{bit}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fields_are_read_across_words() {
        let mut bits = DciBits::default();
        bits.push(1, 60);
        bits.push(0xabc, 12);
        assert_eq!(
            (bits.len(), bits.field(59, 13), bits.field(68, 8), bits.field(3, 0)),
            (72, 0x1abc, 0xc0, 0)
        );
    }

    #[test]
    fn interleaved_cces_alternate_between_the_halves_of_a_coreset() {
        let interleaver = Some(RegInterleaver {
            bundle_size: 6,
            rows: 2,
            shift: 1,
        });
        let coreset = Coreset {
            rbs: RbSet::from_range(0..24),
            duration: 2,
            interleaver,
            ..Coreset::default()
        };
        assert_eq!(coreset.rbs_of(0, 2).ranges().collect::<Vec<_>>(), [3..6, 15..18]);
    }
}
