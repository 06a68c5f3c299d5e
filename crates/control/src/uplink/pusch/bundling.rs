//! Time domain windows for DM-RS bundling (TS 38.214 6.1.7).

use std::fmt;
use std::ops::RangeInclusive;

use ferrue_nr::{Slot, Symbol};

use super::allocation::{Omission, PuschOccasion};
use crate::uplink::context::UplinkContext;

/// Where a transmission stands in an actual window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Window {
    /// In none.
    #[default]
    Outside,
    Starts,
    /// It keeps the power and the phase of the transmission before it.
    Continues,
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Outside => "is in no actual window: a DCI or a MAC CE ended the last, and there is no restart",
            Self::Starts => "starts an actual window",
            Self::Continues => "keeps the power and the phase of the one before",
        })
    }
}

/// What has broken power consistency and phase continuity between two transmissions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::uplink) enum BundlingEvent {
    #[default]
    None,
    /// Something that follows from the configuration, or a hop: a new window always starts after it.
    SemiStatic,
    /// Something that a DCI or a MAC CE triggered: a new window follows only with `WindowRestart`.
    Dynamic,
}

/// The bundling of one PUSCH or PUCCH with its repetitions.
#[derive(Clone, Copy, Debug)]
pub(in crate::uplink) struct Bundling {
    /// The slots of a nominal window.
    pub length: u16,
    /// A nominal window begins on the next slot that was counted, not on the slot after the last window.
    pub on_counted_slots: bool,
    pub restart: bool,
    /// Every occasion begins with a hop.
    pub hops_within_slot: bool,
}

impl Bundling {
    pub(super) fn nominal_windows(self, occasions: &[PuschOccasion]) -> impl Iterator<Item = RangeInclusive<Slot>> {
        let last = occasions.last().map_or(Slot(0), |occasion| occasion.slot);
        let starts = std::iter::successors(occasions.first().map(|occasion| occasion.slot), move |&start| {
            let after = start + u64::from(self.length.max(1));
            let counted = occasions
                .iter()
                .map(|occasion| occasion.slot)
                .find(|&slot| slot >= after)?;
            Some(if self.on_counted_slots { counted } else { after })
        });
        starts.map(move |start| start..=last.min(start + u64::from(self.length.max(1) - 1)))
    }

    /// The window of an occasion that is about to be sent, after `event` since the last one that was.
    pub(in crate::uplink) fn window_of(
        self,
        ctx: &UplinkContext,
        occasions: &[PuschOccasion],
        index: usize,
        event: BundlingEvent,
    ) -> Window {
        let earlier = &occasions[..index];
        let current = &occasions[index];
        let Some(position) = earlier.iter().rposition(|occasion| occasion.omitted.is_none()) else {
            return Window::Starts;
        };
        let previous = &earlier[position];
        if self
            .nominal_windows(occasions)
            .any(|window| previous.slot < *window.start() && *window.start() <= current.slot)
        {
            return Window::Starts;
        }
        let dropped = earlier[position + 1..].iter().map(|occasion| match occasion.omitted {
            Some(Omission::SingleSymbol) | None => BundlingEvent::None,
            // If a DCI scheduled the channel that it gave way to, that channel has already raised a dynamic event.
            Some(Omission::Downlink | Omission::Ssb | Omission::Overlap) => BundlingEvent::SemiStatic,
            Some(_) => BundlingEvent::Dynamic,
        });
        // A hop, or the other SRS resource set, starts a window whatever else has happened.
        if self.hops_within_slot || previous.hopped != current.hopped || previous.srs_set != current.srs_set {
            return Window::Starts;
        }
        let event = dropped
            .fold(event, BundlingEvent::max)
            .max(gap(ctx, previous.end(), current.start()));
        self.after(previous.window, event)
    }

    /// The window of a transmission in the same nominal window as the one before it.
    pub(in crate::uplink) fn after(self, previous: Window, event: BundlingEvent) -> Window {
        match event {
            BundlingEvent::None if previous == Window::Outside => Window::Outside,
            BundlingEvent::None => Window::Continues,
            BundlingEvent::Dynamic if !self.restart => Window::Outside,
            _ => Window::Starts,
        }
    }
}

/// The event that the symbols between two transmissions make: there are too many, or the UE receives in them.
pub(in crate::uplink) fn gap(ctx: &UplinkContext, end: Symbol, start: Symbol) -> BundlingEvent {
    let per_slot = u64::from(ctx.bwp.clock.symbols_per_slot());
    let count = |symbol: Symbol| symbol.slot().0 * per_slot + u64::from(symbol.in_slot());
    let longest = if ctx.capabilities().bundling_with_gaps {
        per_slot - 1
    } else {
        0
    };
    let broken = count(start).saturating_sub(count(end)) > longest || ctx.receives_between(end..start);
    if broken {
        BundlingEvent::SemiStatic
    } else {
        BundlingEvent::None
    }
}
