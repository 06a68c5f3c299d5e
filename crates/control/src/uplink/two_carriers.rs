//! What a PUSCH may not do to the other uplink of its cell, with which it shares the HARQ processes (TS 38.214 6.1).

use ferrue_nr::{RntiKind, Symbol};

use super::context::UplinkContext;
use super::harq::HarqProcess;
use super::{PuschAllocation, PuschOccasion, Uplink};
use crate::clock::AirTime;
use crate::dci::DciContext;
use crate::trace::{Rejection, Trace, require};

const CLAUSE: &str = "38.214 6.1";

impl Uplink {
    fn air_time(&self, symbol: Symbol) -> AirTime {
        self.clock.at(symbol.slot(), symbol.in_slot())
    }

    /// Judges a DCI that gives a HARQ process to the other uplink, against what that process has done on this one.
    pub(super) fn check_process(
        &self,
        harq: u32,
        ndi: bool,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let process = self.processes.get(harq);
        let is_retransmission = process.tb.is_some() && (dci_ctx.kind == RntiKind::Cs || process.ndi == Some(ndi));
        require(
            !is_retransmission,
            CLAUSE,
            "the block was first sent on the other uplink",
        )?;
        let free = self.air_time(process.busy_until) <= dci_ctx.span().start;
        trace.expect(free, CLAUSE, "the last PUSCH of this HARQ process has not yet ended")
    }

    /// Judges `new`, a PUSCH on the other uplink, against those that DCIs have scheduled on this one. `ctx` is the
    /// other's.
    pub(super) fn check_against_other_uplink(
        &self,
        ctx: &UplinkContext,
        new: &PuschAllocation,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let span_of_new = |occasion: &PuschOccasion| ctx.bwp.clock.span(occasion.slot, occasion.symbols);
        for grant in &self.grants {
            let Some(pdcch) = grant.pdcch else { continue };
            let earlier = self.air_time(pdcch.end) < dci_ctx.span().end && pdcch.pool == dci_ctx.pool;
            for theirs in grant.allocation.usable().map(|it| self.clock.span(it.slot, it.symbols)) {
                require(
                    !new.usable().any(|it| span_of_new(it).overlaps(theirs)),
                    CLAUSE,
                    "the PUSCH overlaps another",
                )?;
                let in_order = !earlier || new.usable().all(|it| theirs.end <= span_of_new(it).start);
                trace.expect(
                    in_order,
                    CLAUSE,
                    "the PUSCH starts before the end of one that an earlier DCI scheduled",
                )?;
            }
        }
        Ok(())
    }

    /// Forgets the processes that the PDCCH which ends at `pdcch` has given to the `other` uplink.
    pub(super) fn forget_processes_of(&mut self, other: &Self, pdcch: Symbol) {
        let added = other
            .grants
            .iter()
            .filter(|grant| grant.pdcch.is_some_and(|theirs| theirs.end == pdcch));
        for allocation in added.map(|grant| &grant.allocation).filter(|it| it.codeword.tbs > 0) {
            *self.processes.of_mut(allocation) = HarqProcess::default();
        }
    }
}
