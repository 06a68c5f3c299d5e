//! Moves through time, and hands out what is planned for each slot.

use ferrue_nr::{Slot, Symbol};

use super::plan::Plan;
use super::pusch::BundlingEvent;
use super::{Omission, PuschAllocation, Transmission, Uplink, UplinkContext};
use crate::acknowledgement::AckId;
use crate::trace::Trace;

/// Is told of each allocation that has been sent, once its last occasion has passed.
pub(crate) type Finished<'a> = &'a mut dyn FnMut(&mut PuschAllocation);

impl Uplink {
    /// The next transmission that starts before `before`.
    pub(crate) fn take(
        &mut self,
        ctx: &UplinkContext,
        before: Symbol,
        trace: &mut Trace,
        finished: Finished,
    ) -> Option<Transmission> {
        self.follow_clock(ctx.bwp.clock);
        loop {
            let cursor = *self.cursor.get_or_insert(before);
            if cursor >= before {
                return None;
            }
            let slot = cursor.slot();
            let plan = self.current_plan(ctx, slot, trace);
            let due = plan
                .last()
                .is_some_and(|entry| slot.symbol(entry.symbols.start) < before);
            if due && let Some(entry) = plan.pop() {
                // An entry that is omitted gives no transmission.
                if let Some(transmission) = self.carry_out(ctx, slot, entry, trace) {
                    return Some(transmission);
                }
            } else if before < (slot + 1).symbol(0) {
                self.cursor = Some(before);
            } else {
                self.leave_slots_before(ctx, slot + 1, finished);
            }
        }
    }

    /// Drops all that starts before `before`.
    pub(crate) fn discard(&mut self, ctx: &UplinkContext, before: Symbol) {
        let cursor = *self.cursor.get_or_insert(before);
        if cursor < before {
            let missed = self
                .preamble
                .take_if(|preamble| (cursor..before).contains(&preamble.symbols.start));
            self.counters.late += u64::from(missed.is_some());
            self.leave_slots_before(ctx, before.slot(), &mut |_| {});
            self.cursor = Some(before);
        }
    }

    /// The plan of the cursor's slot, which is made again if anything has changed.
    fn current_plan(&mut self, ctx: &UplinkContext, slot: Slot, trace: &mut Trace) -> &mut Plan {
        if self.planned != Some(slot) {
            self.expand_series(ctx, (slot + 1).symbol(0), trace);
            let mut plan = Plan::new();
            self.plan(ctx, slot, &mut plan);
            self.plan.clear();
            self.plan.extend(plan.drain(..));
            self.planned = Some(slot);
        }
        &mut self.plan
    }

    /// The first PDSCH without a result whose HARQ-ACK is in something that starts before `before`.
    pub(crate) fn awaited(&mut self, ctx: &UplinkContext, before: Symbol) -> Option<AckId> {
        let first = self.cursor.get_or_insert(before).slot();
        let mut later = Plan::new();
        for slot in (first.0..=before.slot().0)
            .map(Slot)
            .filter(|slot| slot.symbol(0) < before)
        {
            let plan = if slot == first {
                self.current_plan(ctx, slot, &mut Trace::default())
            } else {
                self.expand_series(ctx, (slot + 1).symbol(0), &mut Trace::default());
                // A later slot is planned only to answer this question, so it is passed over if nothing is awaited in
                // it.
                if self.acks.unreported(slot).next().is_none() {
                    continue;
                }
                self.plan(ctx, slot, &mut later);
                &later
            };
            let due = plan
                .iter()
                .any(|entry| entry.carries_ack() && slot.symbol(entry.symbols.start) < before);
            if due && let Some(id) = self.acks.unreported(slot).next() {
                return Some(id);
            }
        }
        None
    }

    /// Moves the cursor to the start of `slot`, and drops and counts whatever has not been sent before that.
    fn leave_slots_before(&mut self, ctx: &UplinkContext, slot: Slot, finished: Finished) {
        self.cursor = Some(slot.symbol(0));
        self.planned = None;
        self.counters.unsent_acks += self.acks.forget_before(slot);
        self.srs_triggers.forget_before(slot);
        self.repeated.retain(|repeated| repeated.advance(ctx, slot));
        self.preamble.take_if(|preamble| preamble.symbols.end <= slot.symbol(0));
        self.grants.retain_mut(|grant| {
            // A period of a configured grant that was never begun is not late.
            let counts = !grant.allocation.is_configured() || grant.started;
            for occasion in grant.allocation.occasions[grant.next..]
                .iter_mut()
                .take_while(|occasion| occasion.slot < slot)
            {
                self.counters.late += u64::from(counts && occasion.omitted.is_none());
                occasion.omitted.get_or_insert(Omission::Late);
                grant.next += 1;
            }
            let waits = grant.allocation.occasions.last().is_some_and(|last| last.slot >= slot);
            if !waits && grant.started {
                finished(&mut grant.allocation);
            }
            waits
        });
    }

    /// TS 38.214 6.1.7: the transmission that ends at `end` is an event for the bundling window of every other.
    pub(super) fn interrupt(&mut self, end: Symbol, event: BundlingEvent) {
        for grant in &mut self.grants {
            let last = grant.allocation.occasions[..grant.next].last();
            let is_own = last.is_some_and(|last| last.end() == end && last.omitted.is_none());
            if grant.started && !is_own {
                grant.event = grant.event.max(event);
            }
        }
        for repeated in &mut self.repeated {
            repeated.interrupt(end, event);
        }
    }
}
