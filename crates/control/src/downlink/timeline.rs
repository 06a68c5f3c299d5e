//! What happens as slots pass: SPS PDSCHs arise, occasions are handed out, and what is done is forgotten.

use ferrue_nr::{RntiKind, Slot};

use super::assignment::Assignment;
use super::feedback::{LARGEST_D11, N1_WITH_ADDITIONAL_DMRS};
use super::{Downlink, DownlinkContext, PdschOccasion, Recurrence, sps};
use crate::acknowledgement::Cause;
use crate::cell::ServingCell;
use crate::clock::{AirTime, Span};
use crate::trace::{Trace, explain};

impl Downlink {
    /// Forgets what no rule can ask about from `now` on. Occasions of slots that were skipped are lost.
    pub(crate) fn advance(&mut self, cell: &ServingCell, now: AirTime) {
        self.assignments.retain(|pdsch| {
            // The HARQ process is busy until the HARQ-ACK, or without one for the longest that T_proc,1 can be.
            let busy_until = match pdsch.feedback {
                Some(feedback) => feedback.unit_end.max(pdsch.end()),
                None => pdsch.clock.after(
                    pdsch.end(),
                    pdsch.clock.by_numerology(N1_WITH_ADDITIONAL_DMRS) + LARGEST_D11,
                ),
            };
            now < busy_until
        });
        self.triggers.retain(|trigger| !trigger.is_over(cell, now));
        self.associated
            .retain(|it| it.signal.slot == cell.dl().clock.slot_of(now));
        self.settled = self.settled.max(now);
    }

    /// When the SPS PDSCHs that are active recur.
    pub(crate) fn recurrences(&self) -> [Option<Recurrence>; 8] {
        self.activations
            .by_position
            .each_ref()
            .map(|active| active.as_ref().map(sps::ActiveSps::recurrence))
    }

    /// Keeps the PDSCHs whose BWP lies in `cell` where it lay in the `earlier` configuration, for their RBs count from
    /// it.
    pub(crate) fn carry_over(&mut self, cell: &ServingCell, earlier: &ServingCell) {
        let same_grid = cell.location.point_a_hz() == earlier.location.point_a_hz();
        let same_crbs = |id: u8| {
            same_grid && cell.downlink_bwp(id).id == id && cell.downlink_bwp(id).crbs == earlier.downlink_bwp(id).crbs
        };
        self.assignments.retain(|pdsch| same_crbs(pdsch.bwp));
        self.keep_activations(cell);
        self.activations.end_if(|active| !same_crbs(active.first.bwp));
    }

    /// TS 38.321 5.15.1: nothing more is received in a BWP that a DCI or the timer has made inactive.
    pub(crate) fn leave_inactive_bwps(&mut self, cell: &ServingCell) {
        for pdsch in self.assignments.iter_mut().filter(|pdsch| pdsch.bwp != cell.dl().id) {
            pdsch.omitted |= u16::MAX.checked_shl(pdsch.delivered.into()).unwrap_or(0);
        }
        self.keep_activations(cell);
    }

    /// TS 38.321 5.15.1: SPS ends with its BWP, and with its configuration.
    fn keep_activations(&mut self, cell: &ServingCell) {
        let bwp = cell.dl();
        self.activations
            .end_if(|active| active.first.bwp != bwp.id || !bwp.pdsch.sps.contains(&active.setup));
    }

    /// The earliest occasion that starts within `window` and has not been handed out.
    pub(crate) fn next_occasion(
        &mut self,
        ctx: &mut DownlinkContext,
        window: Span,
        trace: &mut Trace,
    ) -> Option<PdschOccasion> {
        let clock = ctx.cell.dl().clock;
        if self.activations.by_position.iter().any(Option::is_some) {
            for slot in (clock.slot_from(self.settled).0..clock.slot_from(window.end).0).map(Slot) {
                self.add_sps_pdschs(ctx, slot, trace);
                self.resolve_sps_collisions(ctx, slot, trace);
            }
        }
        self.settled = self.settled.max(window.end);
        let starts = self.assignments.iter().enumerate().filter_map(|(position, pdsch)| {
            let ahead = (pdsch.delivered..pdsch.occasions.count()).map(|n| (pdsch.span_of(n).start, position, n));
            ahead
                .take_while(|(start, ..)| *start < window.end)
                .find(|(start, ..)| *start >= window.start)
        });
        let (_, position, n) = starts.min()?;
        let pdsch = &mut self.assignments[position];
        if n == 0 {
            pdsch.refresh_states(ctx.cell);
        }
        pdsch.delivered = n + 1;
        let pdsch = &self.assignments[position];
        let mut occasion = pdsch.to_occasion(ctx.cell, n, trace);
        if !occasion.omitted {
            self.mark_precedence(pdsch, n, ctx, &mut occasion, trace);
        }
        Some(occasion)
    }

    /// Marks what the UE may put before occasion `n`: a PDCCH on another beam, and system information.
    fn mark_precedence(
        &self,
        pdsch: &Assignment,
        n: u8,
        ctx: &DownlinkContext,
        occasion: &mut PdschOccasion,
        trace: &mut Trace,
    ) {
        let slot = occasion.pdsch.slot.0;
        occasion.pdcch_first = pdsch.yielded_symbols(ctx.cell, ctx.pcell, n);
        if !occasion.pdcch_first.is_empty() {
            let count = occasion.pdcch_first.len();
            explain!(
                trace,
                "38.214 5.1.5",
                "slot {slot}: a CORESET with another typeD source comes first in {count} symbol(s)"
            );
        }
        let is_overlapping_si =
            |other: &Assignment| other.dci_ctx.kind == RntiKind::Si && other.overlaps(pdsch.span_of(n));
        if pdsch.needs_capability_2(ctx.cell) && self.assignments.iter().any(is_overlapping_si) {
            explain!(
                trace,
                "38.214 5.1",
                "slot {slot}: the UE may skip a PDSCH of capability 2 beside system information"
            );
            for tb in &mut occasion.blocks {
                tb.skippable = true;
            }
        }
    }

    /// Adds the SPS PDSCHs that start in `slot`, each as a copy of the PDSCH of its activation.
    fn add_sps_pdschs(&mut self, ctx: &mut DownlinkContext, slot: Slot, trace: &mut Trace) {
        for position in 0..self.activations.by_position.len() {
            let Some(active) = self.activations.by_position[position]
                .as_ref()
                .filter(|active| active.starts_in(slot))
            else {
                continue;
            };
            let mut pdsch = Assignment {
                slot,
                dynamic: false,
                ..active.first.clone()
            };
            pdsch.harq = Some(active.setup.process(&pdsch));
            explain!(
                trace,
                "38.321 5.8.1",
                "slot {}: an SPS PDSCH on HARQ process {}",
                slot.0,
                active.setup.process(&pdsch)
            );
            pdsch.omit_on_uplink(ctx.cell, trace);
            let (last_slot, last_symbols) = pdsch.time_of(pdsch.occasions.count() - 1);
            let feedback = active
                .timing
                .map(|timing| timing.after(ctx.pcell, pdsch.clock, last_slot, last_symbols));
            pdsch.set_feedback(ctx.cell, feedback, trace);
            let configs = ctx
                .cell
                .downlink_dedicated(pdsch.bwp)
                .into_iter()
                .flat_map(|bwp| &bwp.sps);
            let defers = configs
                .filter(|it| it.index == pdsch.sps_index)
                .any(|it| it.most_deferral_slots.is_some());
            if let Some(feedback) = pdsch.feedback.filter(|_| defers) {
                let first = feedback.pucch_slot.0;
                explain!(
                    trace,
                    "38.214 5.1",
                    "deferred or not, its HARQ-ACK counts as sent in slot {first}"
                );
            }
            pdsch.id = self.next_id();
            self.add(pdsch);
        }
    }

    /// TS 38.214 5.1: omits the SPS occasions of `slot` that lose to something else, and has the uplink expect the
    /// HARQ-ACKs of the SPS PDSCHs.
    fn resolve_sps_collisions(&mut self, ctx: &mut DownlinkContext, slot: Slot, trace: &mut Trace) {
        let survivors = self.activations.survivors(ctx.cell, slot);
        for index in 0..self.assignments.len() {
            let pdsch = &self.assignments[index];
            let Some(position) = pdsch.sps.filter(|_| !pdsch.dynamic) else {
                continue;
            };
            // A slot has two occasions of one PDSCH at most.
            let mut here = pdsch.received().filter(|&n| pdsch.slot_of(n) == slot);
            let Some(first) = here.next() else { continue };
            let last = here.next_back().unwrap_or(first);
            let replaces = |other: &Assignment| {
                other.dynamic
                    && sps::overrides(other.dci_ctx.kind)
                    && [first, last].iter().any(|&n| other.overlaps(pdsch.span_of(n)))
            };
            let survives = !survivors[usize::from(position)].is_empty();
            let loss = if !survives {
                Some(("38.214 5.1", "it loses to an SPS PDSCH with a lower index"))
            } else if self.assignments.iter().any(replaces) {
                Some(("38.214 5.1", "a PDSCH with a PDCCH replaces it"))
            } else if ctx.transmits_during(pdsch, first) || ctx.transmits_during(pdsch, last) {
                Some(("38.213 17.2", "a DCI has the UE transmit then"))
            } else if ctx.blocked_by_scell_srs(pdsch, first) || ctx.blocked_by_scell_srs(pdsch, last) {
                Some(("38.214 5.1", "the UE sounds on a carrier without a PUSCH then"))
            } else {
                None
            };
            let starts = pdsch.received().next() == Some(first);
            let pdsch = &mut self.assignments[index];
            // One that loses to another SPS PDSCH has no HARQ-ACK. One that loses to anything else gets a NACK.
            if survives && pdsch.feedback.is_some_and(|feedback| feedback.id.is_none()) {
                ctx.expect(pdsch, Cause::Sps(pdsch.sps_index.unwrap_or(0)));
            }
            if let Some((clause, why)) = loss {
                explain!(
                    trace,
                    clause,
                    "slot {}: the SPS PDSCH on HARQ process {} is not received: {why}",
                    slot.0,
                    pdsch.harq.unwrap_or(0)
                );
                pdsch.omitted |= 1 << first | 1 << last;
            } else if starts {
                self.processes.store(pdsch);
            }
        }
    }
}
