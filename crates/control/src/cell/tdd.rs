//! The direction of each symbol in unpaired spectrum (TS 38.213 11.1).

use ferrue_nr::config::{TddConfigCommon, TddPattern, TddSlotConfig};
use ferrue_nr::{Slot, SymbolRange, SymbolSet};

use crate::clock::Clock;

/// How many symbols at the start of a slot are downlink, and how many at its end are uplink.
#[derive(Clone, Copy, Debug, Default)]
struct Split {
    downlink: u8,
    uplink: u8,
}

/// One period of the TDD pattern, in slots of the reference numerology. Without a pattern every symbol is flexible.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tdd {
    reference: Clock,
    slots: Vec<Split>,
}

impl Tdd {
    pub(super) fn new(common: Option<&TddConfigCommon>, dedicated: &[TddSlotConfig]) -> Self {
        let Some(common) = common else { return Self::default() };
        let patterns = std::iter::once(&common.pattern1).chain(&common.pattern2);
        let per_ms = common.numerology.slots_per_subframe() as f32;
        let mut slots: Vec<_> = patterns
            .flat_map(|pattern| splits(pattern, (pattern.period_ms * per_ms) as u16))
            .collect();
        for config in dedicated {
            let Some(split) = slots.get_mut(usize::from(config.slot)) else {
                continue;
            };
            let downlink = if config.all_downlink {
                14
            } else {
                config.downlink_symbols
            };
            let uplink = if config.all_uplink { 14 } else { config.uplink_symbols };
            // The dedicated configuration can only give a direction to symbols that the common one leaves flexible.
            split.downlink = downlink.clamp(split.downlink, 14 - split.uplink);
            split.uplink = uplink.clamp(split.uplink, 14 - split.downlink);
        }
        Self {
            reference: Clock::normal(common.numerology),
            slots,
        }
    }

    pub(crate) fn downlink(&self, clock: Clock, slot: Slot) -> SymbolSet {
        self.symbols(clock, slot, |split| SymbolRange::new(0, split.downlink))
    }

    pub(crate) fn uplink(&self, clock: Clock, slot: Slot) -> SymbolSet {
        self.symbols(clock, slot, |split| SymbolRange::new(14 - split.uplink, split.uplink))
    }

    /// The symbols of a slot of `clock` that overlap those which `range_of` picks in the reference slots.
    fn symbols(&self, clock: Clock, slot: Slot, range_of: impl Fn(Split) -> SymbolRange) -> SymbolSet {
        if self.slots.is_empty() {
            return SymbolSet::NONE;
        }
        let clock = clock.local();
        let of = |slot: u64| range_of(self.slots[(slot % self.slots.len() as u64) as usize]);
        if clock == self.reference {
            return of(slot.0).set();
        }
        let first = self.reference.slot_of(clock.at(slot, 0));
        let last = self.reference.slot_before(clock.at(slot + 1, 0));
        let spans = (first.0..=last.0)
            .filter(|&n| of(n).length > 0)
            .map(|n| self.reference.span(Slot(n), of(n)));
        spans.fold(SymbolSet::NONE, |set, span| set | clock.covered(slot, span).set())
    }
}

/// The slots of one pattern: full downlink slots and then downlink symbols from its start, and the same for the uplink
/// from its end.
fn splits(pattern: &TddPattern, slots: u16) -> impl Iterator<Item = Split> {
    let symbols = |whole: u16, partial: u8, from_edge: u16| match from_edge.cmp(&whole) {
        std::cmp::Ordering::Less => 14,
        std::cmp::Ordering::Equal => partial.min(14),
        std::cmp::Ordering::Greater => 0,
    };
    (0..slots).map(move |slot| {
        let downlink = symbols(pattern.downlink_slots, pattern.downlink_symbols, slot);
        let uplink = symbols(pattern.uplink_slots, pattern.uplink_symbols, slots - 1 - slot);
        Split {
            downlink,
            uplink: uplink.min(14 - downlink),
        }
    })
}

#[cfg(test)]
mod tests {
    use ferrue_nr::Numerology;

    use super::*;

    #[test]
    fn two_patterns_and_a_dedicated_slot_are_seen_at_a_higher_spacing() {
        let common: TddConfigCommon = toml::from_str(
            "referenceSubcarrierSpacing = 15
             pattern1 = { dl-UL-TransmissionPeriodicity = 3, nrofDownlinkSlots = 1, nrofDownlinkSymbols = 4, nrofUplinkSlots = 1 }
             pattern2 = { dl-UL-TransmissionPeriodicity = 2, nrofDownlinkSlots = 2 }",
        )
        .unwrap();
        let dedicated: TddSlotConfig = toml::from_str("slotIndex = 1\nnrofUplinkSymbols = 3").unwrap();
        let tdd = Tdd::new(Some(&common), &[dedicated]);
        let clock = Clock::normal(Numerology::KHZ_30);
        let counts = (10..20).map(|slot| {
            (
                tdd.downlink(clock, Slot(slot)).len(),
                tdd.uplink(clock, Slot(slot)).len(),
            )
        });
        let expected = [
            (14, 0),
            (14, 0),
            (8, 0),
            (0, 6),
            (0, 14),
            (0, 14),
            (14, 0),
            (14, 0),
            (14, 0),
            (14, 0),
        ];
        assert_eq!(counts.collect::<Vec<_>>(), expected);
    }
}
