//! A PUCCH over several slots, and its DM-RS bundling (TS 38.213 9.2.6, TS 38.214 6.1.7).

use ferrue_nr::channel::Pucch;
use ferrue_nr::config::BeamMapping;
use ferrue_nr::{Slot, Symbol};

use super::context::{Sender, UplinkContext};
use super::feedback::PucchCandidate;
use super::pusch::{Bundling, BundlingEvent, Window, gap};

/// A PUCCH whose contents are fixed, with the repetitions that it has left.
#[derive(Clone, Debug)]
pub(super) struct RepeatedPucch {
    pub candidate: PucchCandidate,
    pucch: Pucch,
    /// The slot of the next repetition.
    pub slot: Slot,
    left: u8,
    /// The first slot of the current nominal window.
    window_start: Slot,
    /// The last repetition that was sent in that window.
    last: Option<SentRepetition>,
    /// What has happened since then that ends a window.
    event: BundlingEvent,
    /// The power of that repetition, before the limit.
    pub power_dbm: f32,
}

/// What decides whether the next repetition continues the window of this one.
#[derive(Clone, Copy, Debug)]
struct SentRepetition {
    end: Symbol,
    hopped: bool,
    second_setting: bool,
    window: Window,
}

impl RepeatedPucch {
    pub(super) fn new(ctx: &UplinkContext, candidate: PucchCandidate, pucch: Pucch) -> Option<Self> {
        let slot = first_slot(ctx, &pucch, pucch.slot)?;
        let left = candidate.resource.slots;
        Some(Self {
            candidate,
            pucch,
            slot,
            left,
            window_start: slot,
            last: None,
            event: BundlingEvent::None,
            power_dbm: 0.0,
        })
    }

    /// Counts the repetitions before `slot`, sent or not, and says whether any is left.
    pub(super) fn advance(&mut self, ctx: &UplinkContext, slot: Slot) -> bool {
        while self.slot < slot && self.left > 0 {
            // A repetition that was dropped is an event for the window.
            if self.last.is_none_or(|last| last.end <= self.slot.symbol(0)) {
                self.event = BundlingEvent::Dynamic;
            }
            let Some(next) = first_slot(ctx, &self.pucch, self.slot + 1) else {
                return false;
            };
            self.slot = next;
            self.left -= 1;
            if bundling(ctx).is_some_and(|bundling| self.window_start + bundling.length.into() <= next) {
                self.window_start = next;
                self.last = None;
            }
        }
        self.left > 0
    }

    pub(super) fn is_last(&self) -> bool {
        self.left == 1
    }

    /// A transmission has ended here, which is an event unless it was its own.
    pub(super) fn interrupt(&mut self, end: Symbol, event: BundlingEvent) {
        if self.last.is_some_and(|last| last.end != end) {
            self.event = self.event.max(event);
        }
    }

    /// TS 38.213 9.2.6: whether this repetition has the second of two spatial relations or power control sets.
    fn has_second_setting(&self, ctx: &UplinkContext) -> bool {
        let resource = &self.candidate.resource;
        let settings = &ctx.cell.activated.pucch[usize::from(ctx.bwp.id)];
        let sequential = ctx
            .pucch(false)
            .is_some_and(|pucch| pucch.mapping_pattern == BeamMapping::Sequential);
        let run = if sequential && resource.slots > 2 { 2 } else { 1 };
        resource
            .id
            .is_some_and(|id| (settings.two_relations | settings.two_power_sets) >> (id % 128) & 1 == 1)
            && (resource.slots - self.left) / run % 2 == 1
    }

    /// The repetition of the current slot, and whether it continues a window.
    pub(super) fn send(&mut self, ctx: &UplinkContext) -> (Pucch, bool) {
        let config = ctx
            .pucch(false)
            .map(|pucch| &pucch.bundling)
            .filter(|bundling| bundling.enabled);
        let interval = config
            .and_then(|config| config.hopping_interval.or(config.window_slots))
            .unwrap_or(1)
            .max(1);
        let hop = self
            .candidate
            .resource
            .slot_hop
            .filter(|_| (self.slot.0 - self.pucch.slot.0) / u64::from(interval) % 2 == 1);
        let mut pucch = self.pucch.clone();
        pucch.slot = self.slot;
        pucch.first_crb = hop.unwrap_or(pucch.first_crb);
        let hopped = hop.is_some();
        let second_setting = self.has_second_setting(ctx);
        // A hop, between slots or within one, and a change of beam or of power control set always start a window.
        let alike = self.last.filter(|last| {
            last.hopped == hopped && last.second_setting == second_setting && pucch.second_hop.is_none()
        });
        let window = match (bundling(ctx), alike) {
            (Some(bundling), Some(last)) => {
                let event = self
                    .event
                    .max(gap(ctx, last.end, self.slot.symbol(pucch.symbols.start)));
                bundling.after(last.window, event)
            }
            _ => Window::Starts,
        };
        self.last = Some(SentRepetition {
            end: self.slot.symbol(pucch.symbols.end()),
            hopped,
            second_setting,
            window,
        });
        self.event = BundlingEvent::None;
        (pucch, window == Window::Continues)
    }
}

/// TS 38.213 9.2.6: the slot of the next repetition. In unpaired spectrum only slots count whose symbols it can use.
fn first_slot(ctx: &UplinkContext, pucch: &Pucch, from: Slot) -> Option<Slot> {
    if ctx.is_unpaired() {
        ctx.next_available(from, pucch.symbols.set(), Sender::Scheduled)
    } else {
        Some(from)
    }
}

fn bundling(ctx: &UplinkContext) -> Option<Bundling> {
    let config = ctx
        .pucch(false)
        .map(|pucch| &pucch.bundling)
        .filter(|bundling| bundling.enabled)?;
    let length = config
        .window_slots
        .map_or(ctx.capabilities().max_bundling_slots, u16::from);
    Some(Bundling {
        length,
        on_counted_slots: true,
        restart: config.window_restart,
        hops_within_slot: false,
    })
}
