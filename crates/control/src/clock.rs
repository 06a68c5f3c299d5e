//! One time line for all numerologies and both cyclic prefixes.

use ferrue_nr::{Numerology, Slot, SymbolRange};

/// Twelve and fourteen symbols both divide a slot of this many steps.
const STEPS_PER_SLOT: u64 = 84;

/// A moment on the air, counted from the start of slot 0 of the PCell in 84ths of a slot at 960 kHz.
///
/// Every symbol of every numerology starts on a whole step. The longer cyclic prefix at the start of each half subframe
/// is ignored, because it changes no order of symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct AirTime(u64);

/// The time from `start` until just before `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span {
    pub start: AirTime,
    pub end: AirTime,
}

impl Span {
    pub(crate) fn overlaps(self, other: Self) -> bool {
        self.start < other.end && other.start < self.end
    }

    /// With this much more time at each end.
    pub(crate) fn widened(self, microseconds: u16) -> Self {
        let steps = (u64::from(microseconds) * (STEPS_PER_SLOT << 6)).div_ceil(1000);
        Self {
            start: AirTime(self.start.0.saturating_sub(steps)),
            end: AirTime(self.end.0 + steps),
        }
    }
}

/// How one BWP counts time. It converts between its own slots and symbols and [`AirTime`].
///
/// Rules that compare two BWPs or two cells convert both sides to [`AirTime`] first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Clock {
    pub numerology: Numerology,
    /// The cyclic prefix is extended.
    pub extended: bool,
    /// How much later than in the PCell slot 0 starts.
    offset: i32,
}

impl Clock {
    pub(crate) fn normal(numerology: Numerology) -> Self {
        Self::new(numerology, false)
    }

    pub(crate) fn new(numerology: Numerology, extended: bool) -> Self {
        Self {
            numerology,
            extended,
            offset: 0,
        }
    }

    /// TS 38.211 4.5: the clock of a cell with this `ca-SlotOffset`.
    pub(crate) fn delayed(self, numerology: Numerology, slots: i8) -> Self {
        Self {
            offset: i32::from(slots) * Self::normal(numerology).slot_steps() as i32,
            ..self
        }
    }

    /// Without that offset, for what lies within one cell.
    pub(crate) fn local(self) -> Self {
        Self { offset: 0, ..self }
    }

    pub(crate) fn mu(self) -> u8 {
        self.numerology.mu()
    }

    pub(crate) fn symbols_per_slot(self) -> u8 {
        if self.extended { 12 } else { 14 }
    }

    fn slot_steps(self) -> u64 {
        STEPS_PER_SLOT << (6 - self.mu())
    }

    fn symbol_steps(self) -> u64 {
        (if self.extended { 7 } else { 6 }) << (6 - self.mu())
    }

    /// The start of a symbol.
    pub(crate) fn at(self, slot: Slot, symbol: u8) -> AirTime {
        AirTime(
            (slot.0 * self.slot_steps() + u64::from(symbol) * self.symbol_steps())
                .saturating_add_signed(self.offset.into()),
        )
    }

    pub(crate) fn whole(self, slot: Slot) -> Span {
        Span {
            start: self.at(slot, 0),
            end: self.at(slot + 1, 0),
        }
    }

    pub(crate) fn span(self, slot: Slot, symbols: SymbolRange) -> Span {
        Span {
            start: self.at(slot, symbols.start),
            end: self.at(slot, symbols.end()),
        }
    }

    /// The moment `symbols` after `instant`.
    pub(crate) fn after(self, instant: AirTime, symbols: u32) -> AirTime {
        AirTime(instant.0 + u64::from(symbols) * self.symbol_steps())
    }

    /// The moment a processing time of capability 2 after `instant`. `rows` has that time in half symbols for μ = 0, 1
    /// and 2. Capability 2 does not exist at a higher numerology.
    pub(crate) fn after_half_symbols(self, instant: AirTime, rows: [u32; 3]) -> Option<AirTime> {
        Some(AirTime(
            instant.0 + u64::from(*rows.get(usize::from(self.mu()))?) * self.symbol_steps() / 2,
        ))
    }

    /// The moment `symbols` before `instant`.
    pub(crate) fn before(self, instant: AirTime, symbols: u32) -> AirTime {
        AirTime(instant.0.saturating_sub(u64::from(symbols) * self.symbol_steps()))
    }

    /// The slot that holds `instant`.
    pub(crate) fn slot_of(self, instant: AirTime) -> Slot {
        Slot((instant.0.saturating_add_signed((-self.offset).into()) / STEPS_PER_SLOT) >> (6 - self.mu()))
    }

    /// TS 38.214 5.1.2.1 and 6.1.2.1: K_s, the slot that is `later` slots after `slot` of the scheduling clock
    /// `theirs`.
    ///
    /// The difference of the two `ca-SlotOffset`s is rounded down by itself.
    pub(crate) fn slot_after(self, theirs: Self, slot: Slot, later: u64) -> Slot {
        let apart = (theirs.offset - self.offset).div_euclid(STEPS_PER_SLOT as i32) >> (6 - self.mu());
        Slot(((slot.0 << self.mu() >> theirs.mu()) + later).saturating_add_signed(apart.into()))
    }

    /// Of this clock and `other`, the one with the longer symbols.
    pub(crate) fn slower(self, other: Self) -> Self {
        if other.mu() < self.mu() { other } else { self }
    }

    /// The last slot that starts before `instant`.
    pub(crate) fn slot_before(self, instant: AirTime) -> Slot {
        self.slot_of(AirTime(instant.0.saturating_sub(1)))
    }

    /// The first slot that starts at `instant` or later.
    pub(crate) fn slot_from(self, instant: AirTime) -> Slot {
        let slot = self.slot_of(instant);
        slot + u64::from(self.at(slot, 0) < instant)
    }

    /// The symbols of `slot` that overlap `span`.
    pub(crate) fn covered(self, slot: Slot, span: Span) -> SymbolRange {
        let origin = self.at(slot, 0).0;
        let steps = self.symbol_steps();
        let within = |symbols: u64| symbols.min(self.symbols_per_slot().into()) as u8;
        let start = within(span.start.0.saturating_sub(origin) / steps);
        let end = within(span.end.0.saturating_sub(origin).div_ceil(steps));
        SymbolRange::new(start, end.saturating_sub(start))
    }

    /// The slots that overlap `span`, each with its symbols that do.
    pub(crate) fn symbols_by_slot(self, span: Span) -> impl Iterator<Item = (Slot, SymbolRange)> {
        (self.slot_of(span.start).0..=self.slot_before(span.end).0)
            .map(move |slot| (Slot(slot), self.covered(Slot(slot), span)))
    }

    /// The entry for this numerology of a table whose rows are μ = 0, 1, 2, 3, 5 and 6.
    pub(crate) fn by_numerology<T: Copy>(self, rows: [T; 6]) -> T {
        // μ = 4 is for SSBs alone, so the tables have no row for it.
        let row = if self.mu() > 3 { self.mu() - 1 } else { self.mu() };
        rows[usize::from(row)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_covers_every_symbol_of_another_clock_that_it_touches() {
        let span = Clock::normal(Numerology::KHZ_15).span(Slot(3), SymbolRange::new(6, 3));
        let fast = Clock::normal(Numerology::KHZ_30);
        assert_eq!(fast.covered(Slot(6), span), SymbolRange::new(12, 2));
        assert_eq!(fast.covered(Slot(7), span), SymbolRange::new(0, 4));
        assert_eq!(
            Clock { extended: true, ..fast }.covered(Slot(7), span),
            SymbolRange::new(0, 4)
        );
        assert_eq!(
            (fast.covered(Slot(8), span).length, fast.slot_before(span.end)),
            (0, Slot(7))
        );
    }
}
