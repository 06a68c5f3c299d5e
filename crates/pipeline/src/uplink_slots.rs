//! The slots of a TDD cell in which it sends nothing.

use ferrue_nr::Slot;

/// Every TDD pattern repeats within 20 ms, and so within this many slots of FR1.
const PATTERN_SLOTS: u64 = 40;

/// A bit for each slot of the pattern that is uplink in all of its symbols. The front end skips their FFTs.
#[derive(Clone, Copy)]
pub(crate) struct UplinkSlots(pub u64);

impl UplinkSlots {
    pub const NONE: Self = Self(0);

    pub fn from_fn(is_uplink: impl Fn(Slot) -> bool) -> Self {
        let slots = (0..PATTERN_SLOTS).filter(|&slot| is_uplink(Slot(slot)));
        Self(slots.fold(0, |bits, slot| bits | 1 << slot))
    }

    pub fn contains(self, slot: Slot) -> bool {
        self.0 >> (slot.0 % PATTERN_SLOTS) & 1 == 1
    }
}
