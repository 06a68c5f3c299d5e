//! What a new PUSCH may not do to those already granted (TS 38.214 6.1).

use ferrue_nr::Symbol;

use super::context::UplinkContext;
use super::grants::Grant;
use super::{GrantSource, Omission, PuschAllocation, PuschOccasion, Uplink};
use crate::dci::DciContext;
use crate::trace::{Rejection, Trace, require};

const CLAUSE: &str = "38.214 6.1";
const TIMING: &str = "38.214 6.1.2.1";

impl Uplink {
    /// Judges a new PUSCH against those on the timeline. The first `earlier` of those are from other DCIs.
    pub(super) fn check_order(
        &self,
        ctx: &UplinkContext,
        new: &PuschAllocation,
        dci_ctx: &DciContext,
        earlier: usize,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let pdcch_end = ctx.after(dci_ctx);
        let downlink_only = new
            .occasions
            .iter()
            .all(|occasion| occasion.omitted == Some(Omission::Downlink));
        require(
            !downlink_only,
            "38.213 11.1",
            "the PUSCH has no occasion outside downlink symbols",
        )?;
        let Some(span) = new.span() else { return Ok(()) };
        require(
            pdcch_end <= span.start,
            "38.214 6.4",
            "the PUSCH starts before its PDCCH has ended",
        )?;
        let process = self.processes.of(new);
        let free = new.codeword.tbs == 0 || process.busy_until <= ctx.symbol_from(dci_ctx.span().start);
        trace.expect(free, CLAUSE, "the last PUSCH of this HARQ process has not yet ended")?;
        let received = new
            .usable()
            .any(|occasion| !self.received(occasion.slot).is_disjoint(occasion.symbols.set()));
        trace.expect(
            !received,
            "38.213 11.1, 17.2",
            "a DCI has scheduled a reception on the same symbols",
        )?;
        for (index, grant) in self.grants.iter().enumerate() {
            let other = &grant.allocation;
            let Some(theirs) = other.span() else { continue };
            let Some(their_pdcch) = grant.pdcch else {
                self.check_against_configured(ctx, new, grant, dci_ctx, trace)?;
                continue;
            };
            // Whether `rule` holds for some two occasions. PUSCHs that are a slot apart need no closer look.
            let any_pair = |rule: &dyn Fn(&PuschOccasion, &PuschOccasion) -> bool| {
                theirs.start < span.end + 14
                    && span.start < theirs.end + 14
                    && new.usable().any(|ours| other.usable().any(|it| rule(ours, it)))
            };
            require(
                !any_pair(&|ours, it| ours.overlaps(it)),
                CLAUSE,
                "the PUSCH overlaps another",
            )?;
            // Two TRPs may schedule out of order. At 480 and 960 kHz each has one PUSCH in a slot at most.
            let other_pool = their_pdcch.pool != dci_ctx.pool;
            let one_a_slot = ctx.bwp.clock.mu() >= 5;
            trace.expect(
                !one_a_slot || other_pool || !any_pair(&|ours, it| ours.slot == it.slot),
                TIMING,
                "a slot has two PUSCHs",
            )?;
            let in_order = their_pdcch.end >= pdcch_end || theirs.end <= span.start || other_pool;
            trace.expect(
                in_order,
                CLAUSE,
                "the PUSCH starts before the end of one that an earlier DCI scheduled",
            )?;
            let inside = index < earlier && their_pdcch.end == pdcch_end && self.lies_within_row(index, earlier, &span);
            trace.expect(
                !inside,
                TIMING,
                "the PUSCHs of two DCIs that end together have overlapping spans",
            )?;
        }
        Ok(())
    }

    /// Whether the PUSCHs of the new DCI, up to the one with `span`, reach into the time of the DCI that has grant
    /// `index`, and one of the two DCIs schedules several.
    fn lies_within_row(&self, index: usize, earlier: usize, span: &std::ops::Range<Symbol>) -> bool {
        let start = self
            .grants
            .get(earlier)
            .and_then(|first| first.allocation.span())
            .map_or(span.start, |first| first.start);
        let grant = &self.grants[index];
        let rest = &self.grants[index..earlier];
        let row = rest
            .iter()
            .take_while(|other| other.pdcch == grant.pdcch && other.row == grant.row);
        let mut count = 0;
        let mut end = Symbol(0);
        for sibling in row {
            count += 1;
            end = sibling.allocation.span().map_or(end, |span| span.end);
        }
        let several = count > 1 || self.grants.len() > earlier;
        several && grant.allocation.span().is_some_and(|theirs| theirs.start < span.end) && start < end
    }

    /// A configured occasion cannot give way, or give up its HARQ process, in less than N2 symbols.
    fn check_against_configured(
        &self,
        ctx: &UplinkContext,
        new: &PuschAllocation,
        grant: &Grant,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let other = &grant.allocation;
        let physical = &ctx.config.physical;
        if !matches!(other.source, GrantSource::Configured(_)) || !self.has_data {
            return Ok(());
        }
        let prioritised =
            (physical.prio_low_dg_high_cg || physical.prio_high_dg_low_cg) && new.high_priority != other.high_priority;
        let pdcch_end = ctx.after(dci_ctx);
        let prepared = ctx.prepared(dci_ctx);
        let allowed = other
            .usable()
            .skip_while(|occasion| !grant.started && !occasion.may_start);
        for occasion in allowed.filter(|occasion| occasion.start() < prepared) {
            let overlaps = !prioritised && new.usable().any(|ours| ours.overlaps(occasion));
            trace.expect(
                !overlaps,
                CLAUSE,
                "the PUSCH overlaps a configured grant less than N2 symbols after the PDCCH",
            )?;
            let same_process = new.harq == other.harq && !new.is_random_access() && new.codeword.tbs > 0;
            let reason = "a configured grant uses this HARQ process less than N2 symbols after the PDCCH";
            trace.expect(!same_process || occasion.start() < pdcch_end, CLAUSE, reason)?;
        }
        Ok(())
    }
}

/// TS 38.214 5.2.1.5.1: a slot has the aperiodic reports of one DCI at most.
pub(super) fn check_reports(new: &PuschAllocation, others: &[Grant], trace: &mut Trace) -> Result<(), Rejection> {
    let scheduled = others.iter().filter(|other| other.pdcch.is_some());
    let mut theirs = scheduled
        .flat_map(|other| other.allocation.usable())
        .filter(|occasion| occasion.csi);
    let shared = theirs.any(|it| new.usable().any(|ours| ours.csi && ours.slot == it.slot));
    trace.expect(
        !shared,
        "38.214 5.2.1.5.1",
        "an earlier DCI has requested a CSI report for the same slot",
    )
}
