//! Resource blocks (TS 38.211 4.4.4).

use std::fmt;
use std::ops::{Add, BitAnd, BitOr, BitOrAssign, Range, Sub};

/// Subcarriers in a resource block.
pub const SUBCARRIERS_PER_RB: usize = 12;

/// Resource blocks in the widest carrier.
pub const MAX_RBS: usize = 275;

/// The words of an [`RbSet`]. Bit `n` of word `w` is RB 64 `w` + `n`.
const WORDS: usize = MAX_RBS.div_ceil(64);

/// A common resource block: counted from point A.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Crb(pub u16);

/// A physical resource block: counted from the start of a BWP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prb(pub u16);

/// The start of a BWP plus an RB within it.
impl Add<Prb> for Crb {
    type Output = Self;
    fn add(self, prb: Prb) -> Self {
        Self(self.0 + prb.0)
    }
}

/// A set of up to [`MAX_RBS`] resource blocks, as a bitmap that is cheap to copy.
///
/// The RBs are plain numbers. The type that holds the set says where RB 0 lies, and whether they are VRBs or PRBs.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct RbSet([u64; WORDS]);

impl RbSet {
    /// No RB.
    pub const NONE: Self = Self([0; WORDS]);

    /// Consecutive RBs. Those from [`MAX_RBS`] on are left out.
    pub fn from_range(rbs: Range<u16>) -> Self {
        let mut set = Self::NONE;
        let start = usize::from(rbs.start);
        let end = usize::from(rbs.end).min(MAX_RBS);
        for word in (start / 64..end.div_ceil(64)).filter(|_| start < end) {
            set.0[word] =
                u64::MAX << start.saturating_sub(64 * word) & u64::MAX >> (64 * word + 64).saturating_sub(end);
        }
        set
    }

    /// Adds an RB, unless it is beyond [`MAX_RBS`].
    pub fn insert(&mut self, rb: u16) {
        if usize::from(rb) < MAX_RBS {
            self.0[usize::from(rb / 64)] |= 1 << (rb % 64);
        }
    }

    /// Whether `rb` is in the set.
    pub fn contains(&self, rb: u16) -> bool {
        self.0
            .get(usize::from(rb / 64))
            .is_some_and(|word| word >> (rb % 64) & 1 == 1)
    }

    /// How many RBs there are.
    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        *self == Self::NONE
    }

    /// Whether no RB is in both sets.
    pub fn is_disjoint(&self, other: &Self) -> bool {
        (*self & *other).is_empty()
    }

    /// The lowest RB.
    pub fn first(&self) -> Option<u16> {
        self.next_from(0, true)
    }

    /// The highest RB.
    pub fn last(&self) -> Option<u16> {
        let word = self.0.iter().rposition(|&word| word != 0)?;
        Some((64 * word) as u16 + self.0[word].ilog2() as u16)
    }

    /// The RBs in ascending order.
    pub fn iter(&self) -> impl Iterator<Item = u16> + Clone + use<> {
        self.ranges().flatten()
    }

    /// The longest runs of consecutive RBs, in ascending order.
    pub fn ranges(&self) -> impl Iterator<Item = Range<u16>> + Clone + use<> {
        let set = *self;
        let mut end = 0;
        std::iter::from_fn(move || {
            let start = set.next_from(end, true)?;
            // The last word has bits beyond `MAX_RBS`, which are never set, so every run has an end.
            end = set.next_from(start, false)?;
            Some(start..end)
        })
    }

    /// The first RB from `from` on that is in the set if `is_member`, and otherwise the first that is not.
    fn next_from(&self, from: u16, is_member: bool) -> Option<u16> {
        (from / 64..WORDS as u16).find_map(|index| {
            let word = if is_member {
                self.0[usize::from(index)]
            } else {
                !self.0[usize::from(index)]
            };
            let rest = word & u64::MAX << from.saturating_sub(64 * index);
            (rest != 0).then(|| 64 * index + rest.trailing_zeros() as u16)
        })
    }
}

impl FromIterator<u16> for RbSet {
    fn from_iter<I: IntoIterator<Item = u16>>(rbs: I) -> Self {
        let mut set = Self::NONE;
        for rb in rbs {
            set.insert(rb);
        }
        set
    }
}

impl BitOr for RbSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] | other.0[word]))
    }
}

impl BitOrAssign for RbSet {
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl BitAnd for RbSet {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl Sub for RbSet {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & !other.0[word]))
    }
}

impl fmt::Debug for RbSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.ranges()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_cross_words_and_stop_at_the_widest_carrier() {
        let set = RbSet::from_range(60..130) | RbSet::from_range(270..400) | RbSet::from_iter([0, 130]);
        assert_eq!(set.ranges().collect::<Vec<_>>(), [0..1, 60..131, 270..275]);
        assert_eq!((set.len(), set.first(), set.last()), (77, Some(0), Some(274)));
        assert_eq!((set - RbSet::from_range(0..274)).iter().collect::<Vec<_>>(), [274]);
    }
}
