//! Numerologies, slots, symbols and the radio's sample counter (TS 38.211 4.2 and 4.3).

use std::ops::{Add, AddAssign, BitAnd, BitOr, BitOrAssign, Not, Sub};

/// OFDM symbols in a slot with the normal cyclic prefix.
pub const SYMBOLS_PER_SLOT: usize = 14;

/// The system frame number wraps after this many frames.
pub const FRAMES: u64 = 1024;

/// A subcarrier spacing of 15 kHz times 2^μ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Numerology(u8);

impl Numerology {
    /// μ = 0.
    pub const KHZ_15: Self = Self(0);
    /// μ = 1.
    pub const KHZ_30: Self = Self(1);

    /// The numerology μ, from 0 to 6.
    pub const fn new(mu: u8) -> Option<Self> {
        if mu <= 6 { Some(Self(mu)) } else { None }
    }

    /// The numerology with this spacing.
    pub fn from_khz(khz: u32) -> Option<Self> {
        (0..=6).map(Self).find(|numerology| numerology.khz() == khz)
    }

    /// μ.
    pub const fn mu(self) -> u8 {
        self.0
    }

    /// The subcarrier spacing in kHz.
    pub const fn khz(self) -> u32 {
        15 << self.0
    }

    /// The subcarrier spacing in Hz.
    pub const fn hz(self) -> f64 {
        self.khz() as f64 * 1e3
    }

    /// Slots in a millisecond.
    pub const fn slots_per_subframe(self) -> u64 {
        1 << self.0
    }

    /// Slots in ten milliseconds.
    pub const fn slots_per_frame(self) -> u64 {
        10 << self.0
    }
}

/// A slot, counted on from slot 0 of a frame 0. It does not wrap with the system frame number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub u64);

impl Slot {
    /// Slot `index` of a frame.
    pub const fn of_frame(numerology: Numerology, frame: u64, index: u64) -> Self {
        Self(frame * numerology.slots_per_frame() + index)
    }

    /// The frame that holds this slot, without wrapping.
    pub const fn frame(self, numerology: Numerology) -> u64 {
        self.0 / numerology.slots_per_frame()
    }

    /// The system frame number.
    pub const fn sfn(self, numerology: Numerology) -> u16 {
        (self.frame(numerology) % FRAMES) as u16
    }

    /// The number of this slot within its frame.
    pub const fn in_frame(self, numerology: Numerology) -> u16 {
        (self.0 % numerology.slots_per_frame()) as u16
    }

    /// Symbol `index` of this slot.
    pub const fn symbol(self, index: u8) -> Symbol {
        Symbol(self.0 * SYMBOLS_PER_SLOT as u64 + index as u64)
    }
}

impl Add<u64> for Slot {
    type Output = Self;
    fn add(self, slots: u64) -> Self {
        Self(self.0 + slots)
    }
}

impl AddAssign<u64> for Slot {
    fn add_assign(&mut self, slots: u64) {
        self.0 += slots;
    }
}

/// An OFDM symbol on the same time line as [`Slot`], with fourteen to a slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Symbol(pub u64);

impl Symbol {
    /// The slot that holds this symbol.
    pub const fn slot(self) -> Slot {
        Slot(self.0 / SYMBOLS_PER_SLOT as u64)
    }

    /// The number of this symbol within its slot.
    pub const fn in_slot(self) -> u8 {
        (self.0 % SYMBOLS_PER_SLOT as u64) as u8
    }
}

impl Add<u64> for Symbol {
    type Output = Self;
    fn add(self, symbols: u64) -> Self {
        Self(self.0 + symbols)
    }
}

/// Consecutive symbols of a slot: S and L.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SymbolRange {
    /// The first symbol.
    pub start: u8,
    /// How many there are.
    pub length: u8,
}

impl SymbolRange {
    /// `length` symbols from `start`.
    pub const fn new(start: u8, length: u8) -> Self {
        Self { start, length }
    }

    /// The symbol after the last.
    pub const fn end(self) -> u8 {
        self.start + self.length
    }

    /// The symbols in order.
    pub fn iter(self) -> std::ops::Range<u8> {
        self.start..self.end()
    }

    /// The same symbols as a set.
    pub fn set(self) -> SymbolSet {
        let below = |symbol: u8| (1 << usize::from(symbol).min(SYMBOLS_PER_SLOT)) - 1;
        SymbolSet(below(self.end()) & !below(self.start))
    }
}

/// Any symbols of a slot; bit `l` stands for symbol `l`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct SymbolSet(pub u16);

impl SymbolSet {
    /// No symbol.
    pub const NONE: Self = Self(0);
    /// All fourteen.
    pub const ALL: Self = Self((1 << SYMBOLS_PER_SLOT) - 1);

    /// Whether `symbol` is in the set.
    pub const fn contains(self, symbol: u8) -> bool {
        symbol < 16 && self.0 >> symbol & 1 == 1
    }

    /// How many symbols there are.
    pub const fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Whether there is none.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether no symbol is in both sets.
    pub const fn is_disjoint(self, other: Self) -> bool {
        self.0 & other.0 == 0
    }

    /// The symbols in order.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = u8> + Clone {
        (0..SYMBOLS_PER_SLOT as u8).filter(move |&symbol| self.contains(symbol))
    }
}

/// Symbols beyond the slot are left out.
impl FromIterator<u8> for SymbolSet {
    fn from_iter<I: IntoIterator<Item = u8>>(symbols: I) -> Self {
        let inside = symbols
            .into_iter()
            .filter(|&symbol| usize::from(symbol) < SYMBOLS_PER_SLOT);
        Self(inside.fold(0, |bits, symbol| bits | 1 << symbol))
    }
}

impl BitOr for SymbolSet {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for SymbolSet {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for SymbolSet {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Not for SymbolSet {
    type Output = Self;
    fn not(self) -> Self {
        Self(!self.0 & Self::ALL.0)
    }
}

/// A reading of the radio's sample counter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SampleTime(pub i64);

impl Add<i64> for SampleTime {
    type Output = Self;
    fn add(self, samples: i64) -> Self {
        Self(self.0 + samples)
    }
}

impl AddAssign<i64> for SampleTime {
    fn add_assign(&mut self, samples: i64) {
        self.0 += samples;
    }
}

impl Sub for SampleTime {
    type Output = i64;
    fn sub(self, earlier: Self) -> i64 {
        self.0 - earlier.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_frame_number_wraps_and_the_slot_does_not() {
        let slot = Slot::of_frame(Numerology::KHZ_30, 1023, 19) + 2;
        assert_eq!(
            (slot.sfn(Numerology::KHZ_30), slot.in_frame(Numerology::KHZ_30)),
            (0, 1)
        );
        assert_eq!(slot.frame(Numerology::KHZ_30), 1024);
        assert_eq!((slot.symbol(13) + 1).slot(), slot + 1);
    }

    #[test]
    fn a_set_holds_only_symbols_of_the_slot() {
        assert_eq!(SymbolRange::new(12, 6).set().iter().collect::<Vec<_>>(), [12, 13]);
        assert_eq!(!SymbolSet::NONE, SymbolSet::ALL);
    }
}
