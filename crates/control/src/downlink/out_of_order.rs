//! What a new PDSCH may not do to those already scheduled (TS 38.214 5.1).

use ferrue_nr::{RntiKind, Slot, SymbolRange};

use super::PdschRequest;
use super::assignment::Assignment;
use super::feedback::N1_WITH_ADDITIONAL_DMRS;
use crate::clock::Span;
use crate::trace::{Rejection, Trace};

const CLAUSE: &str = "38.214 5.1";

/// The kinds of PDSCH that the rules tell apart. They are ordered, so that a pair of them has to be matched one way
/// only.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum RntiClass {
    Unicast,
    /// Multicast and broadcast.
    Mbs,
    /// A random access response or a MsgB.
    Rar,
    Msg4,
    SystemInformation,
    Paging,
}

fn class(pdsch: &Assignment) -> RntiClass {
    match pdsch.dci_ctx.kind {
        RntiKind::G | RntiKind::GCs | RntiKind::GBroadcast | RntiKind::Mcch => RntiClass::Mbs,
        RntiKind::Ra | RntiKind::MsgB => RntiClass::Rar,
        RntiKind::Tc => RntiClass::Msg4,
        RntiKind::Si => RntiClass::SystemInformation,
        RntiKind::P => RntiClass::Paging,
        _ => RntiClass::Unicast,
    }
}

impl PdschRequest<'_> {
    /// `drafts` are the PDSCHs of this DCI, and `earlier` those that are scheduled or have yet to be acknowledged.
    pub(super) fn check_order(
        &self,
        drafts: &[Assignment],
        earlier: &[Assignment],
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        for (position, new) in drafts.iter().enumerate() {
            let apart = !drafts[..position].iter().any(|sibling| sibling.overlaps_in_time(new));
            trace.expect(apart, CLAUSE, "two PDSCHs of one DCI overlap")?;
            let mut overlapped = 0;
            for old in earlier {
                if old.dynamic && old.end() > new.start() && old.overlaps_in_time(new) {
                    overlapped += 1;
                    self.check_overlap(old, new, trace)?;
                }
                if old.harq.is_some() && new.harq.is_some() {
                    self.check_process(old, new, trace)?;
                    self.check_sequence(old, new, trace)?;
                } else if class(old) == RntiClass::SystemInformation && class(new) == RntiClass::SystemInformation {
                    self.check_si_spacing(old, new, trace)?;
                }
            }
            let few = overlapped < 2 || class(new) <= RntiClass::Mbs;
            trace.expect(few, CLAUSE, "more than two PDSCHs overlap in time")?;
            self.check_count(new, drafts[..position].iter().chain(earlier), trace)?;
            self.check_pbch(new, trace)?;
        }
        self.check_spans(drafts, earlier, trace)
    }

    /// Whether DCIs of the two CORESET pools scheduled them. Two TRPs may overlap their PDSCHs and schedule out of
    /// order.
    fn across_pools(&self, old: &Assignment, new: &Assignment) -> bool {
        old.dci_ctx.pool != new.dci_ctx.pool && old.dynamic
    }

    fn check_overlap(&self, old: &Assignment, new: &Assignment, trace: &mut Trace) -> Result<(), Rejection> {
        use RntiClass::{Mbs, Rar, SystemInformation, Unicast};
        let (allowed, reason) = match (class(old).min(class(new)), class(old).max(class(new))) {
            (Unicast, Unicast) if self.across_pools(old, new) => return self.check_overlap_of_pools(old, new, trace),
            (Unicast, Unicast) => (false, "it overlaps another PDSCH in time"),
            (Unicast | Mbs, Rar) => (
                false,
                "a PDSCH with the RA- or MsgB-RNTI overlaps one for a connected UE",
            ),
            (Mbs, _) => (
                false,
                "a multicast or broadcast PDSCH may only share symbols with a unicast one",
            ),
            (Unicast, SystemInformation) if self.cell.fr2 => {
                (false, "in FR2, system information and a unicast PDSCH overlap in time")
            }
            _ => (
                !old.allocation.overlaps(&new.allocation),
                "it overlaps another PDSCH in time and in resource blocks",
            ),
        };
        trace.expect(allowed, CLAUSE, reason)
    }

    fn check_overlap_of_pools(&self, old: &Assignment, new: &Assignment, trace: &mut Trace) -> Result<(), Rejection> {
        trace.expect(
            old.coded_tbs.len() + new.coded_tbs.len() <= 2,
            CLAUSE,
            "overlapping PDSCHs have more than two codewords",
        )?;
        if !old.allocation.overlaps(&new.allocation) {
            return Ok(());
        }
        let aligned = old.dmrs_symbols == new.dmrs_symbols && old.ports.double == new.ports.double;
        trace.expect(
            aligned,
            "38.214 5.1.6.2",
            "overlapping PDSCHs of the two pools have different DM-RS symbols",
        )?;
        let kind = self.profile.dmrs[usize::from(new.type_b)].kind;
        let shared = old.ports.group_set(kind) & new.ports.group_set(kind) != 0;
        trace.expect(
            !shared,
            "38.214 5.1.6.2",
            "overlapping PDSCHs of the two pools share a CDM group",
        )
    }

    /// A HARQ process takes no new PDSCH before it is done with the last.
    fn check_process(&self, old: &Assignment, new: &Assignment, trace: &mut Trace) -> Result<(), Rejection> {
        if old.harq != new.harq || old.received().next().is_none() {
            return Ok(());
        }
        match old.feedback {
            Some(feedback) => trace.expect(
                feedback.end <= new.start(),
                CLAUSE,
                "its HARQ process has not yet sent the HARQ-ACK of its last PDSCH",
            ),
            None => {
                let free = old.processed(self.cell) <= self.dci_ctx.span().start;
                trace.expect(
                    free,
                    CLAUSE,
                    "its HARQ process, which has no feedback, is within T_proc,1 of its last PDSCH",
                )
            }
        }
    }

    /// PDSCHs come in the order of their PDCCHs, and HARQ-ACKs in the order of their PDSCHs.
    fn check_sequence(&self, old: &Assignment, new: &Assignment, trace: &mut Trace) -> Result<(), Rejection> {
        if self.across_pools(old, new) || class(old) != class(new) && old.overlaps_in_time(new) {
            return Ok(());
        }
        let overtakes = old.dynamic && old.dci_ctx.span().end < new.dci_ctx.span().end && new.start() < old.end();
        trace.expect(
            !overtakes,
            CLAUSE,
            "it starts before the end of a PDSCH that an earlier PDCCH scheduled",
        )?;
        let (Some(old_feedback), Some(new_feedback)) = (old.feedback, new.feedback) else {
            return Ok(());
        };
        let (first, second) = if old.start() < new.start() {
            (old_feedback, new_feedback)
        } else {
            (new_feedback, old_feedback)
        };
        let in_order = if old.start() == new.start() {
            true
        } else if first.high_priority == second.high_priority {
            first.unit_end <= second.unit_end
        } else {
            // The two priorities can have subslots of different lengths, so the PUCCHs themselves are compared.
            first.start < second.end
        };
        trace.expect(
            in_order,
            CLAUSE,
            "the HARQ-ACK of the later of two PDSCHs would come first",
        )
    }

    /// System information is not sent again within N symbols. With several SSBs, neighbouring occasions of search space
    /// 0 serve different beams, and are not such repeats.
    fn check_si_spacing(&self, old: &Assignment, new: &Assignment, trace: &mut Trace) -> Result<(), Rejection> {
        let same_beam = self.dci_ctx.search_space != 0 || self.cell.config.common.ssb_positions.0.is_power_of_two();
        let repeats =
            old.codepoints.sib1 == new.codepoints.sib1 && old.coded_tbs[0].size.tbs == new.coded_tbs[0].size.tbs;
        let spaced = old
            .clock
            .after(old.end(), old.clock.by_numerology(N1_WITH_ADDITIONAL_DMRS) - 1)
            <= new.start();
        trace.expect(
            spaced || !repeats || !same_beam,
            CLAUSE,
            "system information is sent again fewer than N symbols after its end",
        )
    }

    /// The UE receives only so many unicast and multicast PDSCHs of one CORESET pool in a slot.
    fn check_count<'a>(
        &self,
        new: &Assignment,
        others: impl Iterator<Item = &'a Assignment> + Clone,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let counted = |pdsch: &&Assignment| {
            class(pdsch) <= RntiClass::Mbs && pdsch.dynamic && pdsch.dci_ctx.pool == new.dci_ctx.pool
        };
        if !counted(&new) {
            return Ok(());
        }
        let (limit, clause) = match new.clock.mu() {
            5.. => (1, "38.214 5.1.2.1"),
            _ => (usize::from(self.cell.capabilities.pdsch_per_slot), CLAUSE),
        };
        let full = |n| {
            others
                .clone()
                .filter(counted)
                .filter(|old| old.overlaps(new.clock.whole(new.slot_of(n))))
                .count()
                >= limit
        };
        trace.expect(
            !new.received().any(full),
            clause,
            "the slot has more PDSCHs than the UE can receive",
        )
    }

    fn check_pbch(&self, new: &Assignment, trace: &mut Trace) -> Result<(), Rejection> {
        let collides =
            |(slot, symbols): (Slot, SymbolRange)| !symbols.set().is_disjoint(self.cell.ssb_symbols(new.clock, slot));
        let has_g_rnti = class(new) == RntiClass::Mbs && self.dci_ctx.kind != RntiKind::Mcch;
        trace.expect(
            !has_g_rnti || !new.received().map(|n| new.time_of(n)).any(collides),
            CLAUSE,
            "a PDSCH with a G-RNTI overlaps the PBCH in time",
        )
    }

    /// TS 38.214 5.1.2.1: two DCIs that end together, of which one schedules several PDSCHs.
    fn check_spans(&self, drafts: &[Assignment], earlier: &[Assignment], trace: &mut Trace) -> Result<(), Rejection> {
        let (Some(first), Some(last)) = (drafts.first(), drafts.last()) else {
            return Ok(());
        };
        if self.profile.most_pdschs <= 1 {
            return Ok(());
        }
        let ending_together = earlier
            .iter()
            .filter(|old| old.dynamic && old.harq.is_some() && old.dci_ctx.span().end == self.dci_ctx.span().end);
        let several = first.in_row.count > 1 || ending_together.clone().any(|old| old.in_row.count > 1);
        let theirs = ending_together
            .clone()
            .map(Assignment::start)
            .min()
            .zip(ending_together.map(Assignment::end).max());
        let crossed = theirs.is_some_and(|(start, end)| {
            Span { start, end }.overlaps(Span {
                start: first.start(),
                end: last.end(),
            })
        });
        trace.expect(
            !(several && crossed),
            "38.214 5.1.2.1",
            "the spans of two DCIs that end in the same symbol overlap",
        )
    }
}
