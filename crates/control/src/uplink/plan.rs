//! What is sent in one slot, once the overlaps are settled (TS 38.213 8.1, 9 and 11.1, TS 38.214 6.1.2.3 and 6.2.1).

use std::cmp::Reverse;

use arrayvec::ArrayVec;
use ferrue_nr::{Slot, SymbolRange, SymbolSet};

use super::context::{Sender, UplinkContext};
use super::feedback::{PucchCandidate, UciContents, UciSources};
use super::grants::Grant;
use super::{GrantSource, Omission, PuschOccasion, Uplink};

/// One thing that happens in a slot. Its indices are those of the lists of [`Uplink`].
#[derive(Clone, Debug)]
pub(super) enum PlanItem {
    Preamble,
    /// An occasion of a grant, with what it takes over from PUCCHs.
    Pusch {
        grant: usize,
        occasion: usize,
        uci: UciContents,
    },
    Pucch(PucchCandidate),
    /// A repetition of this PUCCH among those that repeat.
    Repetition(usize),
    /// The SRS resource at `index` among those of the slot, without the `dropped` symbols.
    Srs {
        index: usize,
        dropped: SymbolSet,
    },
}

#[derive(Clone, Debug)]
pub(super) struct PlanEntry {
    pub symbols: SymbolRange,
    pub item: PlanItem,
    /// Set if it gives way.
    pub omitted: Option<Omission>,
}

impl PlanEntry {
    pub(super) fn carries_ack(&self) -> bool {
        let (PlanItem::Pusch { uci: contents, .. } | PlanItem::Pucch(PucchCandidate { contents, .. })) = &self.item
        else {
            return false;
        };
        contents.ack && self.omitted.is_none()
    }

    fn is_pucch_with_csi_alone(&self) -> bool {
        let PlanItem::Pucch(pucch) = &self.item else {
            return false;
        };
        !pucch.contents.ack && pucch.contents.positive.is_none()
    }

    /// Whether it is sent on any of `symbols`.
    fn takes(&self, symbols: SymbolSet) -> bool {
        self.omitted.is_none() && !self.symbols.set().is_disjoint(symbols)
    }
}

/// The entries of a slot with the earliest last, so that they can be popped. Of two that start together, one that is
/// omitted counts as the earlier.
pub(super) type Plan = ArrayVec<PlanEntry, 48>;

fn add(plan: &mut Plan, symbols: SymbolRange, item: PlanItem, omitted: Option<Omission>) {
    if !plan.is_full() {
        plan.push(PlanEntry { symbols, item, omitted });
    }
}

/// TS 38.213 9.2.6: HARQ-ACK comes before SR, and SR before CSI.
fn precedence(contents: &UciContents) -> (bool, bool) {
    (contents.ack, contents.positive.is_some())
}

impl Uplink {
    /// Fills `plan` with what is left to do in `slot`.
    ///
    /// What has already been sent takes part in the overlaps, and is removed only at the end. A plan that is made again
    /// in the middle of a slot therefore decides the rest in the same way.
    pub(super) fn plan(&self, ctx: &UplinkContext, slot: Slot, plan: &mut Plan) {
        plan.clear();
        let preamble = self
            .preamble
            .as_ref()
            .filter(|it| it.symbols.start < (slot + 1).symbol(0) && slot.symbol(0) < it.symbols.end);
        if let Some(preamble) = preamble
            && preamble.symbols.start.slot() == slot
        {
            let start = preamble.symbols.start.in_slot();
            add(plan, SymbolRange::new(start, 14 - start), PlanItem::Preamble, None);
        }
        // TS 38.213 8.1: a slot with a PRACH has no PUSCH, PUCCH or SRS.
        self.plan_puschs(ctx, slot, preamble.is_some(), plan);
        if preamble.is_none() && self.time_aligned {
            self.plan_pucchs(ctx, slot, plan);
            self.plan_srs(ctx, slot, plan);
        }
        let cursor = self.cursor.unwrap_or_default();
        plan.retain(|entry| match entry.item {
            PlanItem::Pusch { grant, occasion, .. } => occasion >= self.grants[grant].next,
            _ => entry.omitted.is_none() && slot.symbol(entry.symbols.start) >= cursor.max(self.busy_until),
        });
        plan.sort_unstable_by_key(|entry| Reverse((entry.symbols.start, entry.omitted.is_none())));
    }

    /// TS 38.321 5.4.1 and TS 38.213 9: of two PUSCHs that overlap, the one with the lower rank is sent.
    fn rank(ctx: &UplinkContext, grant: &Grant) -> u8 {
        let allocation = &grant.allocation;
        match (allocation.source, allocation.high_priority) {
            _ if allocation.is_random_access() => 0,
            (GrantSource::Dci(_), true) => 1,
            (GrantSource::Configured(_), true) if ctx.config.physical.prio_low_dg_high_cg => 2,
            (GrantSource::Dci(_), false) => 3,
            (GrantSource::Configured(_), true) => 4,
            (GrantSource::Configured(_), false) => 5,
            // Semi-persistent CSI.
            (_, _) => 6,
        }
    }

    /// Adds the PUSCH occasions of the slot in the order of their ranks. One that overlaps an earlier one is omitted.
    fn plan_puschs(&self, ctx: &UplinkContext, slot: Slot, preamble: bool, plan: &mut Plan) {
        let in_slot = |grant: &Grant| grant.allocation.occasions.iter().any(|occasion| occasion.slot == slot);
        let mut order: ArrayVec<_, { super::MAX_GRANTS }> = (0..self.grants.len())
            .filter(|&index| in_slot(&self.grants[index]))
            .collect();
        order.sort_unstable_by_key(|&index| {
            (
                Self::rank(ctx, &self.grants[index]),
                self.grants[index].allocation.occasions[0].start(),
                index,
            )
        });
        let sent = self
            .grants
            .iter()
            .flat_map(|grant| &grant.allocation.occasions[..grant.next]);
        let sent = sent.filter(|occasion| occasion.slot == slot && occasion.omitted.is_none());
        let mut taken = sent.fold(SymbolSet(if preamble { u16::MAX } else { 0 }), |taken, occasion| {
            taken | occasion.symbols.set()
        });
        for index in order {
            let grant = &self.grants[index];
            let mut started = grant.started;
            let mut terminated = false;
            let occasions = grant.allocation.occasions.iter().enumerate();
            for (number, occasion) in
                occasions.filter(|(_, occasion)| occasion.slot == slot && occasion.omitted.is_none())
            {
                terminated |= self.is_overridden(grant, occasion);
                let omitted = if number < grant.next {
                    // It has been sent.
                    None
                } else if terminated {
                    Some(Omission::Terminated)
                } else {
                    self.omission(grant, occasion, started, taken)
                };
                if omitted.is_none() {
                    started = true;
                    taken |= occasion.symbols.set();
                }
                let item = PlanItem::Pusch {
                    grant: index,
                    occasion: number,
                    uci: UciContents::default(),
                };
                add(plan, occasion.symbols, item, omitted);
            }
        }
    }

    /// TS 38.214 6.1.2.3: whether a DCI has scheduled the HARQ process of a configured grant over this occasion.
    fn is_overridden(&self, grant: &Grant, occasion: &PuschOccasion) -> bool {
        let scheduled = self
            .grants
            .iter()
            .map(|other| &other.allocation)
            .filter(|other| matches!(other.source, GrantSource::Dci(_)));
        let mut same = scheduled
            .filter(|other| other.harq == grant.allocation.harq && other.codeword.tbs > 0 && !other.is_random_access());
        matches!(grant.allocation.source, GrantSource::Configured(_))
            && same.any(|other| other.usable().any(|it| it.overlaps(occasion)))
    }

    /// Why an occasion is not sent, if it is not. `started` says that an earlier one of the grant is sent, and `taken`
    /// has the symbols of what takes precedence.
    fn omission(&self, grant: &Grant, occasion: &PuschOccasion, started: bool, taken: SymbolSet) -> Option<Omission> {
        let allocation = &grant.allocation;
        let symbols = occasion.symbols.set();
        let timer_runs = allocation.new_data && self.processes.get(allocation.harq.into()).cg_timer > occasion.start();
        // A configured grant is skipped unless there is data, a confirmation or a retransmission for it.
        let has_tb = self.has_data || self.configured.confirms != 0 || !allocation.new_data;
        let is_configured_grant = matches!(allocation.source, GrantSource::Configured(_));
        let cannot_start = is_configured_grant && !started && (!occasion.may_start || timer_runs || !has_tb);
        if cannot_start || !self.time_aligned && !allocation.is_random_access() {
            Some(Omission::BeforeStart)
        } else if Some(occasion.start()) < self.cursor {
            Some(Omission::Late)
        } else if !taken.is_disjoint(symbols) || occasion.start() < self.busy_until {
            Some(Omission::Overlap)
        } else if allocation.is_configured() && !self.received(occasion.slot).is_disjoint(symbols) {
            Some(Omission::Reception)
        } else {
            None
        }
    }

    pub(super) fn sources<'a>(&'a self, ctx: &'a UplinkContext, slot: Slot) -> UciSources<'a> {
        UciSources {
            ctx,
            slot,
            acks: &self.acks,
            measurements: &self.measurements,
            pending: self.requests,
        }
    }

    fn plan_pucchs(&self, ctx: &UplinkContext, slot: Slot, plan: &mut Plan) {
        let mut candidates = self.sources(ctx, slot).pucchs();
        // TS 38.213 9.2.6: a repetition is not multiplexed. Of it and a PUCCH that it overlaps, one is dropped.
        for (index, repeated) in self
            .repeated
            .iter()
            .enumerate()
            .filter(|(_, repeated)| repeated.slot == slot)
        {
            let PucchCandidate { resource, contents } = &repeated.candidate;
            let overlaps = |other: &PucchCandidate| other.resource.overlaps(resource.symbols);
            if !candidates
                .iter()
                .any(|other| overlaps(other) && precedence(&other.contents) > precedence(contents))
            {
                candidates.retain(|other| !overlaps(other));
                self.reserve_pucch(ctx, slot, &repeated.candidate, PlanItem::Repetition(index), plan);
            }
        }
        for candidate in candidates {
            if candidate.resource.slots > 1 || !self.multiplex_on_pusch(slot, &candidate, plan) {
                self.reserve_pucch(ctx, slot, &candidate, PlanItem::Pucch(candidate.clone()), plan);
            }
        }
    }

    /// TS 38.213 9: moves the contents of a PUCCH to a PUSCH that it overlaps. Says whether the PUCCH is gone.
    fn multiplex_on_pusch(&self, slot: Slot, pucch: &PucchCandidate, plan: &mut Plan) -> bool {
        let contents = &pucch.contents;
        let high_priority = contents.ack && self.acks.is_high_priority(slot);
        let overlapping = plan
            .iter_mut()
            .filter(|entry| entry.takes(pucch.resource.symbols.set()));
        let puschs = overlapping.filter_map(|entry| {
            let PlanItem::Pusch { grant, occasion, uci } = &mut entry.item else {
                return None;
            };
            let allocation = &self.grants[*grant].allocation;
            Some((allocation, &allocation.occasions[*occasion], uci))
        });
        // The higher priority is preferred, then a PUSCH with CSI, then one with a DCI, and then the earliest.
        let best = puschs.min_by_key(|(allocation, it, _)| {
            (
                !allocation.high_priority,
                !it.csi,
                allocation.is_configured(),
                it.start(),
            )
        });
        let Some((allocation, occasion, uci)) = best else {
            return false;
        };
        // The PUSCH gives way to a higher priority. Without UL-SCH it also gives way to a positive SR, and to a
        // HARQ-ACK if it only repeats its CSI.
        if high_priority && !allocation.high_priority
            || contents.positive.is_some() && allocation.codeword.tbs == 0
            || contents.ack && allocation.only_repeats_csi(occasion)
        {
            return false;
        }
        // Msg3 carries no UCI, and a PUSCH carries none of another priority. The UCI is then dropped.
        if !allocation.is_random_access() && high_priority == allocation.high_priority {
            uci.ack |= contents.ack;
            // The PUSCH's own reports displace those of the PUCCH.
            if !occasion.csi && uci.reports.is_empty() {
                uci.reports = contents.reports.clone();
            }
        }
        true
    }

    /// Gives a PUCCH its symbols, if the UE may send on them, at the cost of any PUSCH but that of random access.
    fn reserve_pucch(&self, ctx: &UplinkContext, slot: Slot, pucch: &PucchCandidate, item: PlanItem, plan: &mut Plan) {
        let symbols = pucch.resource.symbols;
        // A PUCCH with a HARQ-ACK counts as scheduled, and one with SR or CSI alone as configured.
        let scheduled = pucch.contents.ack;
        let sender = if scheduled {
            Sender::Scheduled
        } else {
            Sender::Configured
        };
        let yields = |entry: &PlanEntry| match entry.item {
            PlanItem::Pusch { grant, .. } => !self.grants[grant].allocation.is_random_access(),
            _ => false,
        };
        let blocked = ctx.obstacle(slot, symbols.set(), sender).is_some()
            || !scheduled && !self.received(slot).is_disjoint(symbols.set())
            || plan.iter().any(|entry| entry.takes(symbols.set()) && !yields(entry));
        // A PUCCH that repeats waits for a slot that has its symbols.
        let deferred = pucch.resource.slots > 1 && matches!(item, PlanItem::Pucch(_)) && ctx.is_unpaired();
        if !blocked {
            for entry in plan.iter_mut().filter(|entry| entry.takes(symbols.set())) {
                entry.omitted = Some(Omission::Overlap);
            }
        }
        if !blocked || deferred && ctx.obstacle(slot, symbols.set(), Sender::Scheduled).is_some() {
            add(plan, symbols, item, None);
        }
    }

    /// TS 38.214 6.2.1: an SRS loses the symbols of any other channel, but an aperiodic one displaces periodic CSI.
    fn plan_srs(&self, ctx: &UplinkContext, slot: Slot, plan: &mut Plan) {
        for (index, srs) in self.srs_triggers.in_slot(ctx, slot).enumerate() {
            let Some(symbols) = srs.symbols(ctx).map(SymbolRange::set) else {
                continue;
            };
            // A reception that a DCI has scheduled cancels a periodic SRS, but not one that a DCI has requested.
            let unusable = if srs.is_aperiodic() {
                ctx.forbidden(slot, Sender::Scheduled).all()
            } else {
                ctx.forbidden(slot, Sender::Configured).all() | self.received(slot)
            };
            let wanted = symbols & !unusable;
            if srs.is_aperiodic() {
                for entry in plan
                    .iter_mut()
                    .filter(|entry| entry.is_pucch_with_csi_alone() && entry.takes(wanted))
                {
                    entry.omitted = Some(Omission::Overlap);
                }
            }
            let taken = plan
                .iter()
                .filter(|entry| entry.omitted.is_none())
                .fold(SymbolSet::NONE, |set, entry| set | entry.symbols.set());
            // What lies behind another channel is dropped too: an SRS is sent in one piece.
            let free = wanted & !taken;
            let Some(start) = free.iter().next() else { continue };
            let length = (start..14).take_while(|&symbol| free.contains(symbol)).count();
            let sent = SymbolRange::new(start, length as u8);
            let dropped = !sent.set();
            add(plan, sent, PlanItem::Srs { index, dropped }, None);
        }
    }
}
