//! Moves through time, and turns what is planned into transmissions.

use ferrue_nr::channel::{Pucch, UciBits};
use ferrue_nr::{Slot, Symbol};

use super::context::UplinkContext;
use super::feedback::{AckChannel, PucchCandidate, PucchResource, UciContents};
use super::plan::{Plan, PlanEntry, PlanItem};
use super::pusch::{BundlingEvent, TbSize, UplinkBeam, Window, indicated_state};
use super::repeated_pucch::RepeatedPucch;
use super::{Omission, PuschAllocation, PuschBlock, Transmission, Uplink, UplinkChannel, configured, power};
use crate::acknowledgement::AckId;
use crate::trace::{Trace, explain};

/// Is told of each allocation that has been sent, once its last occasion has passed.
pub(crate) type Finished<'a> = &'a mut dyn FnMut(&mut PuschAllocation);

/// A channel with its power before the limit, and whether it continues a window.
type Sent = (UplinkChannel, f32, bool);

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
            match due.then(|| plan.pop()).flatten() {
                Some(entry) => match self.carry_out(ctx, slot, entry, trace) {
                    Some(transmission) => return Some(transmission),
                    None => continue,
                },
                None if before < (slot + 1).symbol(0) => self.cursor = Some(before),
                None => self.leave_slots_before(ctx, slot + 1, finished),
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
        (first.0..=before.slot().0)
            .map(Slot)
            .filter(|slot| slot.symbol(0) < before)
            .find_map(|slot| {
                if slot == first {
                    self.current_plan(ctx, slot, &mut Trace::default());
                } else {
                    self.expand_series(ctx, (slot + 1).symbol(0), &mut Trace::default());
                    self.acks.unreported(slot).next()?;
                    self.plan(ctx, slot, &mut later);
                }
                let mut entries = if slot == first { &self.plan } else { &later }.iter();
                let due = entries.any(|entry| entry.carries_ack() && slot.symbol(entry.symbols.start) < before);
                due.then(|| self.acks.unreported(slot).next())?
            })
    }

    fn leave_slots_before(&mut self, ctx: &UplinkContext, slot: Slot, finished: Finished) {
        self.cursor = Some(slot.symbol(0));
        self.planned = None;
        self.counters.unsent_acks += self.acks.forget_before(slot);
        self.srs_triggers.forget_before(slot);
        self.repeated.retain(|repeated| repeated.advance(ctx, slot));
        self.preamble.take_if(|preamble| preamble.symbols.end <= slot.symbol(0));
        self.grants.retain_mut(|grant| {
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

    fn carry_out(
        &mut self,
        ctx: &UplinkContext,
        slot: Slot,
        entry: PlanEntry,
        trace: &mut Trace,
    ) -> Option<Transmission> {
        let start = slot.symbol(entry.symbols.start);
        let mut end = slot.symbol(entry.symbols.end());
        let scheduled = match entry.item {
            PlanItem::Pusch { grant, .. } if self.grants[grant].pdcch.is_some() => true,
            PlanItem::Repetition(index) => self.repeated[index].candidate.contents.ack,
            PlanItem::Srs(index, _) => self
                .srs_triggers
                .in_slot(ctx, slot)
                .nth(index)
                .is_some_and(|it| it.is_aperiodic()),
            _ => entry.carries_ack(),
        };
        if entry.omitted.is_none() {
            self.cursor = Some(start + 1);
        }
        let (channel, power_dbm, continues_window) = match entry.item {
            PlanItem::Pusch { grant, occasion, uci } => {
                let may_start =
                    self.grants[grant].started || self.grants[grant].allocation.occasions[occasion].may_start;
                match entry.omitted.or((!may_start).then_some(Omission::BeforeStart)) {
                    Some(omission) => return self.omit(grant, occasion, omission, trace),
                    None => self.send_pusch(ctx, (grant, occasion), &uci, trace),
                }
            }
            PlanItem::Preamble => {
                let preamble = self.preamble.as_ref()?;
                end = preamble.symbols.end;
                self.power.ramp_db = preamble.ramp_db;
                self.power.restart(0.0);
                (
                    UplinkChannel::Prach(preamble.prach, preamble.rnti),
                    self.power.prach(preamble.target_dbm),
                    false,
                )
            }
            PlanItem::Pucch(candidate) => self.send_pucch(ctx, slot, candidate)?,
            PlanItem::Repetition(index) => self.send_repetition(ctx, index),
            PlanItem::Srs(index, dropped) => {
                let sounding = self.srs_triggers.in_slot(ctx, slot).nth(index)?;
                let srs = sounding.signal(ctx, slot, dropped)?;
                (UplinkChannel::Srs(srs), self.power.srs(ctx, sounding.set, &srs), false)
            }
        };
        self.busy_until = end;
        self.interrupt(
            end,
            if scheduled {
                BundlingEvent::Dynamic
            } else {
                BundlingEvent::SemiStatic
            },
        );
        Some(Transmission {
            start,
            end,
            power_dbm: power_dbm.min(power::maximum(ctx)),
            continues_window,
            channel,
        })
    }

    /// TS 38.214 6.1.7: a transmission that ends here ends the window of every other.
    pub(super) fn interrupt(&mut self, end: Symbol, event: BundlingEvent) {
        let is_own = |grant: &super::grants::Grant| {
            grant.allocation.occasions[..grant.next]
                .last()
                .is_some_and(|last| last.end() == end && last.omitted.is_none())
        };
        self.grants
            .iter_mut()
            .filter(|grant| grant.started && !is_own(grant))
            .for_each(|grant| grant.event = grant.event.max(event));
        self.repeated
            .iter_mut()
            .for_each(|repeated| repeated.interrupt(end, event));
    }

    fn omit(&mut self, grant: usize, index: usize, omission: Omission, trace: &mut Trace) -> Option<Transmission> {
        let grant = &mut self.grants[grant];
        let harq = grant.allocation.harq;
        let occasions = &mut grant.allocation.occasions;
        let end = if omission == Omission::Terminated {
            occasions.len()
        } else {
            index + 1
        };
        occasions[index..end]
            .iter_mut()
            .for_each(|occasion| occasion.omitted = occasion.omitted.or(Some(omission)));
        explain!(
            trace,
            omission.clause(),
            "the occasion of HARQ process {harq} in slot {} is omitted: {omission}",
            occasions[index].slot.0
        );
        grant.next = grant.next.max(index + 1);
        self.counters.late += u64::from(omission == Omission::Late);
        None
    }

    fn send_pusch(
        &mut self,
        ctx: &UplinkContext,
        (index, number): (usize, usize),
        uci: &UciContents,
        trace: &mut Trace,
    ) -> Sent {
        let received = self.reception_before(ctx, &self.grants[index].allocation, number);
        let grant = &mut self.grants[index];
        let allocation = &mut grant.allocation;
        let first = !std::mem::replace(&mut grant.started, true);
        if uci.ack && !allocation.csi_reports.is_empty() {
            allocation.send_csi_once(number);
            self.planned = None;
        }
        if allocation.beam == UplinkBeam::UnifiedTci {
            let occasion = &mut allocation.occasions[number];
            occasion.tci = indicated_state(ctx, occasion.slot, grant.pdcch.map_or(0, |(_, pool)| pool), trace);
        }
        let event = std::mem::take(&mut grant.event).max(received);
        let window = allocation
            .bundling
            .map(|bundling| bundling.place(ctx, &allocation.occasions, number, event));
        allocation.occasions[number].window = window.unwrap_or_default();
        grant.next = number + 1;
        let occasion = allocation.occasions[number];
        let continues = window == Some(Window::Continues);
        if let Some(window) = window {
            explain!(
                trace,
                "38.214 6.1.7",
                "the occasion of HARQ process {} in slot {} {window}",
                allocation.harq,
                occasion.slot.0
            );
        }
        if first {
            self.power.command_pusch(ctx, &allocation.power);
        }
        if !continues {
            grant.power_dbm = self.power.pusch(ctx, allocation, &occasion);
        }
        let power_dbm = grant.power_dbm;
        let max_power_dbm = power::maximum(ctx);
        let mut tb = PuschBlock {
            source: allocation.source,
            random_access: allocation.is_random_access(),
            harq: allocation.harq,
            new_data: first && self.processes.begin(ctx, allocation, &occasion),
            last: allocation.occasions[number + 1..]
                .iter()
                .all(|later| later.omitted.is_some()),
            confirms: 0,
            mcs: allocation.mcs,
            headroom_db: max_power_dbm - power_dbm,
            max_power_dbm,
        };
        let allocation = &self.grants[index].allocation;
        let slot = occasion.slot;
        let mut pusch = allocation.channel(&occasion);
        let mut ack = self.acks.bits(ctx, slot, AckChannel::Pusch(allocation.uci.dai));
        // With no PUCCH to go by, the DAI is followed only where the gNB could not decode the TB otherwise.
        let all_missed = first && allocation.occasions.len() == 1 && !self.acks.has_any(slot) && ack.len() > 2;
        if !uci.ack && !all_missed {
            ack.clear();
        }
        let reports = if occasion.csi {
            &allocation.uci.reports
        } else {
            &uci.reports
        };
        pusch.uci = allocation.uci.fields(ack, self.measurements.parts(ctx, reports));
        if uci.ack {
            self.mark_acks_sent(slot);
        }
        if tb.new_data && !tb.random_access {
            tb.confirms = self.confirm();
        }
        (UplinkChannel::Pusch(pusch, tb), power_dbm, continues)
    }

    /// TS 38.214 6.1.7: the event of a DCI that has a half-duplex UE receive in the gap before occasion `number`.
    fn reception_before(&self, ctx: &UplinkContext, allocation: &PuschAllocation, number: usize) -> BundlingEvent {
        let bundles = allocation.bundling.is_some() && ctx.capabilities().half_duplex && !ctx.is_unpaired();
        let previous = allocation.occasions[..number].last().filter(|_| bundles);
        let mut gap = previous
            .map_or(0..0, |previous| {
                previous.end().0..allocation.occasions[number].start().0
            })
            .map(Symbol);
        if gap.any(|symbol| self.received(symbol.slot()).contains(symbol.in_slot())) {
            BundlingEvent::Dynamic
        } else {
            BundlingEvent::None
        }
    }

    fn mark_acks_sent(&mut self, slot: Slot) {
        self.counters.unreported_acks += self.acks.unreported(slot).count() as u64;
        self.acks.mark_sent(slot);
    }

    fn send_pucch(&mut self, ctx: &UplinkContext, slot: Slot, candidate: PucchCandidate) -> Option<Sent> {
        if candidate.contents.ack && self.acks.is_silent(slot) {
            return None;
        }
        let sources = self.sources(ctx, slot);
        let request = candidate.contents.positive.map(|(_, request)| request);
        let bits: UciBits = sources.payload(&candidate);
        let resource = sources.narrowed(&candidate, bits.len());
        let pucch = resource.channel(ctx, (slot, self.rnti), bits, request.is_some());
        if candidate.contents.ack {
            self.mark_acks_sent(slot);
        }
        if resource.slots > 1 {
            self.repeated
                .try_push(RepeatedPucch::new(
                    ctx,
                    PucchCandidate { resource, ..candidate },
                    pucch,
                )?)
                .ok()?;
            let last = self.repeated.len() - 1;
            return (self.repeated[last].slot == slot).then(|| self.send_repetition(ctx, last));
        }
        let power_dbm = self.pucch_power(ctx, &pucch, &resource);
        Some((UplinkChannel::Pucch(pucch, request), power_dbm, false))
    }

    fn send_repetition(&mut self, ctx: &UplinkContext, index: usize) -> Sent {
        let (pucch, continues) = self.repeated[index].send(ctx);
        let PucchCandidate { resource, contents } = self.repeated[index].candidate.clone();
        if !continues {
            self.repeated[index].power_dbm = self.pucch_power(ctx, &pucch, &resource);
        }
        let request = contents
            .positive
            .filter(|_| self.repeated[index].is_last())
            .map(|(_, request)| request);
        (
            UplinkChannel::Pucch(pucch, request),
            self.repeated[index].power_dbm,
            continues,
        )
    }

    fn pucch_power(&mut self, ctx: &UplinkContext, pucch: &Pucch, resource: &PucchResource) -> f32 {
        self.power.pucch(
            ctx,
            pucch,
            pucch.bits.len(),
            usize::from(pucch.rbs) * resource.res_per_rb(),
        )
    }
}

impl super::grants::HarqProcesses {
    /// The first occasion of a TB is being sent. Says whether the MAC has to make its PDU.
    fn begin(&mut self, ctx: &UplinkContext, allocation: &PuschAllocation, occasion: &super::PuschOccasion) -> bool {
        if allocation.codeword.tbs == 0 {
            return false;
        }
        let process = self.of(allocation);
        if allocation.is_configured() {
            process.ndi = None;
            process.tb = Some(TbSize::of(allocation));
        }
        process.first_end = occasion.end();
        configured::start_timers(ctx, allocation, process, occasion.start());
        !std::mem::replace(&mut process.built, true) || allocation.new_data
    }
}
