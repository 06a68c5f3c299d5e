//! The ways in which a DCI names symbols and RBs, in both directions (TS 38.214 5.1.2 and 6.1.2).

use std::ops::Range;

use ferrue_nr::{Crb, RbSet, SymbolRange};

/// The bits that tell `count` values apart.
pub(crate) fn bits_for(count: usize) -> u8 {
    count.next_power_of_two().trailing_zeros() as u8
}

/// The bits of a RIV among `size` RBs.
pub(crate) fn riv_bits(size: u16) -> u8 {
    bits_for(usize::from(size) * (usize::from(size) + 1) / 2)
}

/// TS 38.214 5.1.2.2.2: the contiguous RBs that a RIV names among `size`, unless it is out of range.
pub(crate) fn riv_range(riv: u32, size: u16) -> Option<Range<u16>> {
    let n = u32::from(size);
    if riv >= n * (n + 1) / 2 {
        return None;
    }
    let length = (riv / n + 1) as u16;
    let start = (riv % n) as u16;
    // A long allocation is coded mirrored, with N - L + 1 for L - 1 and N - 1 - S for S. Read plainly, it would not
    // fit.
    Some(if start + length <= size {
        start..start + length
    } else {
        size - 1 - start..2 * size + 1 - start - length
    })
}

/// TS 38.214 5.1.2.2.2: a value sized for `sized_for` RBs that applies to a BWP of `size`, in steps of K.
pub(crate) fn scaled_riv_range(riv: u32, sized_for: u16, size: u16) -> Option<Range<u16>> {
    let range = riv_range(riv, sized_for)?;
    let k = 1 << (size / sized_for).clamp(1, 8).ilog2();
    Some(k * range.start..k * range.end).filter(|range| range.end <= size)
}

/// TS 38.214 5.1.2.1: S and L of a SLIV, if it names any.
pub(crate) fn sliv_symbols(sliv: u8) -> Option<SymbolRange> {
    riv_range(sliv.into(), 14).map(|range| SymbolRange::new(range.start as u8, range.len() as u8))
}

/// A BWP cut into RB groups (TS 38.214 5.1.2.2.1). They are aligned to CRB 0, so the first and the last may be short.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RbGroups {
    rbs: u16,
    size: u16,
    /// How many RBs of the first group lie below the BWP.
    missing: u16,
}

impl RbGroups {
    /// Groups of `size` over `rbs` from `start`.
    pub(crate) fn new(start: Crb, rbs: u16, size: u16) -> Self {
        let size = size.max(1);
        Self {
            rbs,
            size,
            missing: start.0 % size,
        }
    }

    /// The RB groups of tables 5.1.2.2.1-1 and 6.1.2.2.1-1.
    pub(crate) fn nominal(start: Crb, rbs: u16, config2: bool) -> Self {
        let size = match rbs {
            0..=36 => 2,
            37..=72 => 4,
            73..=144 => 8,
            _ => 16,
        };
        Self::new(start, rbs, (size << u16::from(config2)).min(16))
    }

    /// P.
    pub(crate) fn size(self) -> u16 {
        self.size
    }

    /// N_RBG.
    pub(crate) fn count(self) -> u16 {
        (self.rbs + self.missing).div_ceil(self.size)
    }

    /// The RBs of consecutive groups.
    pub(crate) fn span(self, groups: Range<u16>) -> Range<u16> {
        let edge = |group: u16| (group * self.size).saturating_sub(self.missing).min(self.rbs);
        edge(groups.start)..edge(groups.end)
    }

    /// The RBs of a bitmap whose most significant bit is group 0.
    pub(crate) fn select(self, bitmap: u32) -> RbSet {
        let count = self.count();
        let chosen = (0..count).filter(|group| bitmap.checked_shr((count - 1 - group).into()).unwrap_or(0) & 1 == 1);
        chosen.fold(RbSet::NONE, |set, group| {
            set | RbSet::from_range(self.span(group..group + 1))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_run_comes_back_from_its_indication_value() {
        for size in [1, 14, 24, 51, 275] {
            for (start, length) in (0..size).flat_map(|start| (1..=size - start).map(move |length| (start, length))) {
                let n = u32::from(size);
                let s = u32::from(start);
                let l = u32::from(length);
                let riv = if l - 1 <= n / 2 {
                    n * (l - 1) + s
                } else {
                    n * (n - l + 1) + n - 1 - s
                };
                assert_eq!(riv_range(riv, size), Some(start..start + length));
            }
        }
        assert_eq!((riv_range(300, 24), sliv_symbols(105)), (None, None));
    }

    #[test]
    fn the_first_and_last_groups_are_cut_short() {
        let groups = RbGroups::nominal(Crb(3), 51, false);
        assert_eq!(groups.count(), 14);
        assert_eq!(groups.select(1 << 13 | 1).ranges().collect::<Vec<_>>(), [0..1, 49..51]);
    }
}
