//! The HARQ processes of configured grants, their timers, and the CG-DFI (TS 38.321 5.4.1, TS 38.213 10.5).

use std::ops::Range;

use ferrue_nr::config::ConfiguredGrantConfig;
use ferrue_nr::{FRAMES, Symbol};

use super::configs;
use super::series::{per_slot, period};
use crate::dci::{Dci, DciContext};
use crate::trace::{Trace, explain};
use crate::uplink::harq::HarqProcess;
use crate::uplink::{Omission, PuschAllocation, Uplink, UplinkContext};

pub(super) fn processes(config: &ConfiguredGrantConfig) -> Range<u32> {
    let offset = u32::from(config.harq_offset2.or(config.harq_offset).unwrap_or(0));
    offset..offset + u32::from(config.harq_processes.max(1))
}

/// The configured grant that has a HARQ process.
pub(in crate::uplink) fn of_process<'a>(ctx: &UplinkContext<'a>, harq: u32) -> Option<&'a ConfiguredGrantConfig> {
    configs(ctx).iter().find(|config| processes(config).contains(&harq))
}

/// TS 38.321 5.4.1 and 5.4.2.1: starts the timers of a process of a configured grant, when it is scheduled or sent.
pub(in crate::uplink) fn start_timers(
    ctx: &UplinkContext,
    allocation: &PuschAllocation,
    process: &mut HarqProcess,
    now: Symbol,
) {
    let Some(config) = of_process(ctx, allocation.harq.into()).filter(|_| !allocation.is_random_access()) else {
        return;
    };
    // Both timers count periods. One that is not configured expires at once.
    let after = |periods: Option<u16>| now + u64::from(periods.unwrap_or(0)) * period(ctx, config) * 14 / per_slot(ctx);
    // A retransmission that the UE makes by itself does not restart it.
    if allocation.new_data || !allocation.is_configured() {
        process.cg_timer = after(config.timer);
    }
    // A dynamic grant stops it.
    let retransmission_periods = config.retransmission_timer.filter(|_| allocation.is_configured());
    process.cg_retransmission_timer = after(retransmission_periods.map(u16::from));
}

impl Uplink {
    /// TS 38.321 5.4.1: gives a configured PUSCH its HARQ process, and says whether there is one.
    ///
    /// The process follows from `start`, the start of the period. With `cg-RetransmissionTimer` the UE chooses instead:
    /// one whose TB has got no answer in time, or else a free one.
    pub(super) fn choose_process(
        &self,
        ctx: &UplinkContext,
        config: &ConfiguredGrantConfig,
        start: u64,
        allocation: &mut PuschAllocation,
    ) -> bool {
        let Some(now) = allocation.occasions.first().map(|first| first.start()) else {
            return false;
        };
        let all = processes(config);
        let hyperframe = FRAMES * ctx.bwp.clock.numerology.slots_per_frame() * per_slot(ctx);
        let by_time = all.start + (start % hyperframe / period(ctx, config) % all.len() as u64) as u32;
        let is_on_timeline = |harq: u32| {
            self.grants
                .iter()
                .any(|grant| u32::from(grant.allocation.harq) == harq && grant.next < grant.allocation.occasions.len())
        };
        let holds_tb = |harq: u32| self.processes.get(harq).cg_timer > now;
        let awaits_answer = |harq: u32| self.processes.get(harq).cg_retransmission_timer > now;
        let harq = if config.retransmission_timer.is_none() {
            Some(by_time)
        } else {
            let in_turn = (by_time..all.end).chain(all.start..by_time);
            let mut usable = in_turn.filter(|&harq| !is_on_timeline(harq) && !awaits_answer(harq));
            usable.clone().find(|&harq| holds_tb(harq)).or_else(|| usable.next())
        };
        allocation.harq = harq.unwrap_or(0) as u8 % 32;
        allocation.new_data = config.retransmission_timer.is_none() || !holds_tb(allocation.harq.into());
        harq.is_some()
    }

    /// TS 38.213 10.5 and TS 38.214 6.1: a CG-DFI. An ACK ends the repetitions that start N2 symbols later or more.
    pub(in crate::uplink) fn take_cg_dfi(
        &mut self,
        ctx: &UplinkContext,
        dci: &Dci,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) {
        let bits = if ctx.pusch().harq_bits_0_1 == 5 { 32 } else { 16 };
        let acknowledged = |harq: u8| harq < bits && dci.dfi_bitmap >> (bits - 1 - harq) & 1 == 1;
        let delay = configs(ctx)
            .iter()
            .find_map(|config| config.min_dfi_delay_symbols)
            .unwrap_or(0);
        // The bit of a process counts only `cg-minDFI-Delay` after its PUSCH.
        let is_valid =
            |process: &HarqProcess| process.first_end + delay.into() <= ctx.symbol_from(dci_ctx.span().start);
        let first_cancellable = ctx.prepared(dci_ctx);
        for grant in self
            .grants
            .iter_mut()
            .filter(|grant| grant.started && grant.allocation.is_configured())
        {
            let allocation = &mut grant.allocation;
            if acknowledged(allocation.harq) && is_valid(self.processes.of(allocation)) {
                explain!(
                    trace,
                    "38.214 6.1",
                    "the CG-DFI ends the repetitions of HARQ process {}",
                    allocation.harq
                );
                for occasion in &mut allocation.occasions[grant.next..] {
                    if occasion.start() >= first_cancellable {
                        occasion.omitted.get_or_insert(Omission::Terminated);
                    }
                }
            }
        }
        for (process, harq) in self.processes.all.iter_mut().zip(0..) {
            if !is_valid(process) {
                continue;
            }
            // An ACK frees the process, and a NACK lets the UE retransmit at once.
            process.cg_retransmission_timer = Symbol(0);
            if acknowledged(harq) {
                process.cg_timer = Symbol(0);
            }
        }
    }
}
