//! What a PUSCH may not do to the other uplink of its cell, with which it shares the HARQ processes (TS 38.214 6.1).

use ferrue_nr::{RntiKind, Symbol};

use super::grants::Process;
use super::link::Link;
use super::{PuschAllocation, PuschOccasion, Uplink};
use crate::clock::Instant;
use crate::dci::Origin;
use crate::trace::{Rejection, Trace, require};

const CLAUSE: &str = "38.214 6.1";

impl Uplink {
    fn instant(&self, symbol: Symbol) -> Instant {
        self.clock.at(symbol.slot(), symbol.in_slot())
    }

    /// Judges a DCI that has the other uplink use a process.
    pub(super) fn check_process(
        &self,
        (harq, ndi): (u32, bool),
        origin: &Origin,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let process = &self.processes.all[harq as usize % 32];
        let again = process.block.is_some() && (origin.kind == RntiKind::Cs || process.ndi == Some(ndi));
        require(!again, CLAUSE, "the block was first sent on the other uplink")?;
        let free = self.instant(process.busy_until) <= origin.span().start;
        trace.expect(free, CLAUSE, "the last PUSCH of this HARQ process has not yet ended")
    }

    /// Judges a PUSCH of the other uplink, which `link` is, against those that DCIs have scheduled on this one.
    pub(super) fn check_beside(
        &self,
        link: &Link,
        new: &PuschAllocation,
        origin: &Origin,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let ours = |occasion: &PuschOccasion| link.part.clock.span(occasion.slot, occasion.symbols);
        for grant in &self.grants {
            let Some((pdcch, pool)) = grant.pdcch else { continue };
            let earlier = self.instant(pdcch) < origin.span().end && pool == origin.pool;
            for theirs in grant.allocation.usable().map(|it| self.clock.span(it.slot, it.symbols)) {
                require(
                    !new.usable().any(|it| ours(it).overlaps(theirs)),
                    CLAUSE,
                    "the PUSCH overlaps another",
                )?;
                let in_order = !earlier || new.usable().all(|it| theirs.end <= ours(it).start);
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
    pub(super) fn hand_over(&mut self, other: &Self, pdcch: Symbol) {
        let added = other
            .grants
            .iter()
            .filter(|grant| grant.pdcch.is_some_and(|(end, _)| end == pdcch));
        for allocation in added.map(|grant| &grant.allocation).filter(|it| it.codeword.tbs > 0) {
            *self.processes.of(allocation) = Process::default();
        }
    }
}
