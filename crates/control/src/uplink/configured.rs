//! PUSCHs that recur without a DCI: configured grants of both types, and semi-persistent CSI
//! (TS 38.214 6.1.2.3 and 5.2.1.5.2, TS 38.213 10.2 and 10.5, TS 38.321 5.4.1 and 5.8.2).

use std::ops::Range;

use arrayvec::ArrayVec;
use ferrue_nr::config::{ConfiguredGrantConfig, ResourceAllocation, RrcConfiguredGrant};
use ferrue_nr::{FRAMES, RntiKind, Slot, Symbol};

use super::context::UplinkContext;
use super::feedback::Reports;
use super::grants::{CsiRequest, Grant, HarqProcess};
use super::pusch::{GrantDelivery, Placement, PuschRequest, TdraEntry, low_bits};
use super::{GrantSource, Omission, PuschAllocation, Uplink};
use crate::dci::{Dci, DciContext, Format};
use crate::trace::{Rejection, Trace, explain, require};

const VALIDATION: &str = "38.213 10.2";

/// Which PUSCHs recur together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Series {
    /// The configured grant at this position of the list.
    Grant(usize),
    /// The semi-persistent report with this trigger state.
    Report(usize),
}

/// A series that is active. Its times count the symbols that exist: twelve to a slot with the extended prefix.
#[derive(Clone, Debug)]
struct ActiveSeries {
    series: Series,
    dci: Dci,
    delivery: GrantDelivery,
    entry: TdraEntry,
    /// The start of the current period.
    start: u64,
    period: u64,
    /// The next of its `cg-nrofSlots` x `cg-nrofPUSCH-InSlot` candidates.
    candidate: u64,
    /// Its steps have yet to be explained.
    fresh: bool,
    /// It ends once the confirmation has been sent.
    released: bool,
}

/// The series of the active BWP.
#[derive(Clone, Debug, Default)]
pub(super) struct ConfiguredGrants {
    /// The configured grants of each BWP, to tell a change.
    configs: Vec<Vec<ConfiguredGrantConfig>>,
    /// The BWP for which type 1 has been started.
    bwp: Option<u8>,
    active: ArrayVec<ActiveSeries, 20>,
    /// The activations and releases that the next new TB confirms.
    pub confirms: u32,
}

impl ConfiguredGrants {
    /// With the configured grants of every BWP, none of which is active yet.
    pub(super) fn new(ctx: &UplinkContext) -> Self {
        let of_bwp =
            |bwp: super::context::UplinkBwp| bwp.dedicated.map(|it| it.configured_grants.clone()).unwrap_or_default();
        Self {
            configs: ctx.bwps().map(of_bwp).collect(),
            ..Self::default()
        }
    }
}

fn configs<'a>(ctx: &UplinkContext<'a>) -> &'a [ConfiguredGrantConfig] {
    ctx.bwp.dedicated.map_or(&[], |dedicated| {
        &dedicated.configured_grants[..dedicated.configured_grants.len().min(12)]
    })
}

fn processes(config: &ConfiguredGrantConfig) -> Range<u32> {
    let offset = u32::from(config.harq_offset2.or(config.harq_offset).unwrap_or(0));
    offset..offset + u32::from(config.harq_processes.max(1))
}

/// The configured grant that has a HARQ process.
pub(super) fn of_process<'a>(ctx: &UplinkContext<'a>, harq: u32) -> Option<&'a ConfiguredGrantConfig> {
    configs(ctx).iter().find(|config| processes(config).contains(&harq))
}

/// For a DCI that activates or retransmits.
pub(super) fn check_srs_sets(config: &ConfiguredGrantConfig, dci: &Dci, trace: &mut Trace) -> Result<(), Rejection> {
    let fits = dci.srs_set == 0 || config.p0_alpha_set2.is_some() || config.closed_loop2.is_some();
    trace.expect(
        fits,
        "38.214 6.1.2.3",
        "the configured grant has no parameters for a second SRS resource set",
    )
}

fn per_slot(ctx: &UplinkContext) -> u64 {
    ctx.bwp.clock.symbols_per_slot().into()
}

fn period(ctx: &UplinkContext, config: &ConfiguredGrantConfig) -> u64 {
    config
        .period_slots
        .map_or(config.period_symbols.into(), |slots| u64::from(slots) * per_slot(ctx))
        .max(2)
}

fn symbol(ctx: &UplinkContext, count: u64) -> Symbol {
    Slot(count / per_slot(ctx)).symbol((count % per_slot(ctx)) as u8)
}

/// Starts the timers of a process that belongs to a configured grant, when it is scheduled or sent.
pub(super) fn start_timers(ctx: &UplinkContext, allocation: &PuschAllocation, process: &mut HarqProcess, now: Symbol) {
    let Some(config) = of_process(ctx, allocation.harq.into()).filter(|_| !allocation.is_random_access()) else {
        return;
    };
    let after = |periods: Option<u16>| now + u64::from(periods.unwrap_or(0)) * period(ctx, config) * 14 / per_slot(ctx);
    if allocation.new_data || !allocation.is_configured() {
        process.timers[0] = after(config.timer);
    }
    process.timers[1] = after(
        config
            .retransmission_timer
            .filter(|_| allocation.is_configured())
            .map(u16::from),
    );
}

impl ActiveSeries {
    fn new(request: &PuschRequest, series: Series, entry: TdraEntry, (start, period): (u64, u64)) -> Self {
        let dci = *request.dci;
        let delivery = request.delivery;
        Self {
            series,
            dci,
            delivery,
            entry,
            start,
            period,
            candidate: 0,
            fresh: true,
            released: false,
        }
    }

    fn config<'a>(&self, ctx: &UplinkContext<'a>) -> Option<&'a ConfiguredGrantConfig> {
        let Series::Grant(position) = self.series else {
            return None;
        };
        configs(ctx).get(position)
    }

    /// Candidates in a slot and in a period.
    fn candidates(&self, ctx: &UplinkContext) -> (u64, u64) {
        let config = self.config(ctx);
        let in_slot = u64::from(config.and_then(|config| config.pusch_in_slot).unwrap_or(1).max(1));
        (
            in_slot,
            in_slot * u64::from(config.and_then(|config| config.slots).unwrap_or(1).max(1)),
        )
    }

    /// Where a candidate of the current period starts.
    fn time(&self, ctx: &UplinkContext, candidate: u64) -> u64 {
        let in_slot = self.candidates(ctx).0;
        self.start + candidate / in_slot * per_slot(ctx) + candidate % in_slot * u64::from(self.entry.symbols.length)
    }

    /// The PUSCH of the next candidate, without the occasions that lie beyond its period.
    fn allocate(&self, ctx: &UplinkContext, trace: &mut Trace) -> Result<PuschAllocation, Rejection> {
        let start = symbol(ctx, self.time(ctx, self.candidate));
        let count = self.candidates(ctx).1;
        let request = PuschRequest {
            ctx,
            dci: &self.dci,
            delivery: self.delivery,
            configured: self.config(ctx),
        };
        let mut entry = self.entry;
        entry.symbols.start = start.in_slot();
        require(
            entry.is_valid(request.is_type_b(), ctx.bwp.clock),
            "38.214 6.1.2.3.1",
            "the slot has too few symbols left",
        )?;
        let csi_alone = request.configured.is_none();
        let mut allocation = request.allocate(
            Placement {
                slot: start.slot(),
                entry,
                rv: 0,
                csi_alone,
                earlier: None,
            },
            trace,
        )?;
        let next_period = symbol(ctx, self.start + self.period);
        let last = if count > 1 {
            symbol(ctx, self.time(ctx, count - 1))
        } else {
            next_period
        };
        allocation
            .occasions
            .retain(|occasion| occasion.start() < next_period && occasion.start() <= last);
        if let Series::Report(state) = self.series {
            let csi = report_request(ctx, state).unwrap_or_default();
            csi.attach(&mut allocation);
            // TS 38.214 6.1.2.1: a nominal repetition that is cut is omitted, and leaves the report to the other.
            for occasion in &mut allocation.occasions {
                if occasion.symbols.length < entry.symbols.length {
                    occasion.csi = false;
                    occasion.omitted = Some(Omission::Cut);
                } else if csi.on_both_sets && occasion.omitted == Some(Omission::NothingToSend) {
                    occasion.csi = true;
                    occasion.omitted = None;
                }
            }
        }
        Ok(allocation)
    }

    fn advance(&mut self, ctx: &UplinkContext, occasions: usize) {
        self.delivery.activates = false;
        self.candidate += occasions.max(1) as u64;
        if self.candidate >= self.candidates(ctx).1 {
            self.start += self.period;
            self.candidate = 0;
        }
    }

    /// Passes over the periods that end before this slot.
    fn skip_to(&mut self, ctx: &UplinkContext, slot: Slot) {
        let periods = (slot.0 * per_slot(ctx)).saturating_sub(self.start) / self.period;
        self.start += periods * self.period;
        self.candidate = if periods > 0 { 0 } else { self.candidate };
    }
}

fn report_request(ctx: &UplinkContext, state: usize) -> Option<CsiRequest> {
    let trigger = ctx.csi()?.semi_persistent_triggers.get(state)?;
    Some(CsiRequest {
        reports: Reports::single(ctx, trigger.report),
        on_both_sets: trigger.multiplex_on_both_sets,
    })
}

/// The DCI that says what `rrc-ConfiguredUplinkGrant` does.
fn as_dci(config: &ConfiguredGrantConfig, grant: &RrcConfiguredGrant) -> Dci {
    Dci {
        fdra: grant.frequency_allocation.value() as u32,
        tdra: grant.time_allocation.into(),
        mcs: grant.mcs.into(),
        antenna_ports: grant.antenna_port.into(),
        dmrs_init: grant.dmrs_sequence_init.into(),
        precoding: grant.precoding.into(),
        precoding2: grant.precoding2.unwrap_or(0).into(),
        sri: grant.sri.unwrap_or(0).into(),
        sri2: grant.sri2.unwrap_or(0).into(),
        srs_set: if config.p0_alpha_set2.is_some() { 2 } else { 0 },
        ..Dci::new(Format::F0_1)
    }
}

/// TS 38.321 5.8.2: a grant of type 1 from its first period that does not start before `now`.
fn start_type1(ctx: &UplinkContext, position: usize, now: Slot, trace: &mut Trace) -> Option<ActiveSeries> {
    let config = &configs(ctx)[position];
    let grant = config.grant.as_ref()?;
    let period = period(ctx, config);
    let source = GrantSource::Configured(config.index);
    let rnti = ctx.config.physical.cs_rnti.unwrap_or_default();
    let delivery = GrantDelivery {
        source,
        rnti,
        kind: RntiKind::Cs,
        ..GrantDelivery::default()
    };
    let request = PuschRequest {
        ctx,
        dci: &as_dci(config, grant),
        delivery,
        configured: Some(config),
    };
    explain!(
        trace,
        "38.321 5.8.2",
        "configured grant {position} is of type 1, every {period} symbols"
    );
    let entry = request
        .row(trace)
        .inspect_err(|reason| explain!(trace, reason.clause, "it is not used: {reason}"))
        .ok()?[0];
    let per_frame = ctx.bwp.clock.numerology.slots_per_frame();
    let since_reference =
        (now.0 + (FRAMES - u64::from(grant.reference_sfn) % FRAMES) * per_frame) % (FRAMES * per_frame);
    let offset = u64::from(grant.time_offset) * per_slot(ctx) + u64::from(entry.symbols.start);
    let passed = since_reference * per_slot(ctx);
    let first = offset + passed.saturating_sub(offset).next_multiple_of(period);
    Some(ActiveSeries::new(
        &request,
        Series::Grant(position),
        entry,
        (now.0 * per_slot(ctx) + first - passed, period),
    ))
}

impl Uplink {
    /// The series carry on unless the configured grants have changed.
    pub(super) fn take_configured_grants(&mut self, prepared: &mut ConfiguredGrants) {
        if prepared.configs != self.configured.configs {
            self.reset_series();
            std::mem::swap(&mut self.configured.configs, &mut prepared.configs);
        }
    }

    /// Ends series, and takes back their periods that have not begun.
    pub(super) fn stop_series(&mut self, which: impl Fn(Series) -> bool) {
        self.planned = None;
        self.configured.active.retain(|active| !which(active.series));
        self.grants
            .retain(|grant| grant.started || !grant.series.is_some_and(&which));
    }

    /// No further period begins. One that is under way may still start late.
    pub(crate) fn end_series(&mut self) {
        let cursor = self.cursor.unwrap_or_default();
        self.planned = None;
        self.configured.active.clear();
        self.grants.retain(|grant| {
            grant.series.is_none()
                || grant
                    .allocation
                    .occasions
                    .first()
                    .is_some_and(|first| first.start() < cursor)
        });
    }

    /// After the MAC has been reset only type 1 comes back.
    pub(super) fn reset_series(&mut self) {
        self.stop_series(|_| true);
        self.configured.bwp = None;
        self.configured.confirms = 0;
    }

    /// TS 38.321 5.15.1: a new BWP ends every series, and starts its own of type 1.
    fn follow_bwp(&mut self, ctx: &UplinkContext, trace: &mut Trace) {
        if self.configured.bwp.replace(ctx.bwp.id) != Some(ctx.bwp.id) {
            self.stop_series(|_| true);
            let now = self.cursor.unwrap_or_default().slot();
            self.configured
                .active
                .extend((0..configs(ctx).len()).filter_map(|position| start_type1(ctx, position, now, trace)));
        }
    }

    /// Puts every period that starts before `until` on the timeline.
    pub(super) fn expand_series(&mut self, ctx: &UplinkContext, until: Symbol, trace: &mut Trace) {
        self.follow_bwp(ctx, trace);
        for index in 0..self.configured.active.len() {
            self.configured.active[index].skip_to(ctx, self.cursor.unwrap_or_default().slot());
            while let active = &mut self.configured.active[index]
                && symbol(ctx, active.time(ctx, active.candidate)) < until
                && self.grants.len() < super::MAX_GRANTS * 2 / 3
            {
                let allocation = match std::mem::take(&mut active.fresh) {
                    true => active
                        .allocate(ctx, trace)
                        .inspect_err(|reason| explain!(trace, reason.clause, "no PUSCH: {reason}")),
                    false => active.allocate(ctx, &mut Trace::default()),
                };
                let series = Some(active.series);
                let start = active.start;
                let config = active.config(ctx);
                active.advance(
                    ctx,
                    allocation.as_ref().map_or(1, |allocation| allocation.occasions.len()),
                );
                if let Ok(mut allocation) = allocation
                    && config.is_none_or(|config| self.choose_process(ctx, config, start, &mut allocation))
                {
                    self.planned = None;
                    self.grants.push(Grant {
                        series,
                        ..Grant::new(allocation)
                    });
                }
            }
        }
    }

    /// TS 38.321 5.4.1. With `cg-RetransmissionTimer` the UE chooses: a TB that waits in vain, or else a free process.
    fn choose_process(
        &self,
        ctx: &UplinkContext,
        config: &ConfiguredGrantConfig,
        start: u64,
        allocation: &mut PuschAllocation,
    ) -> bool {
        let (all, Some(now)) = (
            processes(config),
            allocation.occasions.first().map(|first| first.start()),
        ) else {
            return false;
        };
        let hyperframe = FRAMES * ctx.bwp.clock.numerology.slots_per_frame() * per_slot(ctx);
        let by_time = all.start + (start % hyperframe / period(ctx, config) % all.len() as u64) as u32;
        let waiting = |harq: u32| {
            self.grants
                .iter()
                .any(|grant| u32::from(grant.allocation.harq) == harq && grant.next < grant.allocation.occasions.len())
        };
        let timers = |harq: u32| self.processes.all[harq as usize % 32].timers.map(|expiry| expiry > now);
        let mut idle = (by_time..all.end)
            .chain(all.start..by_time)
            .filter(|&harq| !waiting(harq));
        let harq = match config.retransmission_timer {
            None => Some(by_time),
            Some(_) => idle
                .clone()
                .find(|&harq| timers(harq) == [true, false])
                .or_else(|| idle.find(|&harq| timers(harq) == [false; 2])),
        };
        allocation.harq = harq.unwrap_or(0) as u8 % 32;
        allocation.new_data = config.retransmission_timer.is_none() || !timers(allocation.harq.into())[0];
        harq.is_some()
    }

    /// The confirmations that a new TB carries. The grants whose release it confirms end with it.
    pub(super) fn confirm(&mut self) -> u32 {
        let confirms = std::mem::take(&mut self.configured.confirms);
        if confirms != 0 {
            let released = self.configured.active.iter().filter(|active| active.released);
            let released: ArrayVec<_, 20> = released.map(|active| active.series).collect();
            self.stop_series(|series| released.contains(&series));
        }
        confirms
    }

    /// TS 38.213 10.2: the activation or the release of configured grants of type 2.
    pub(super) fn activate_or_release_grant(
        &mut self,
        request: PuschRequest,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let ctx = request.ctx;
        let dci = request.dci;
        let type2 = configs(ctx)
            .iter()
            .enumerate()
            .filter(|(_, config)| config.grant.is_none());
        let single = type2.clone().count() == 1;
        require(
            dci.rv == 0,
            VALIDATION,
            "an activation or a release has a redundancy version that is not 0",
        )?;
        let states = ctx
            .bwp
            .dedicated
            .map_or(&[][..], |dedicated| &dedicated.grant_deactivation_states);
        let is_named = |config: &ConfiguredGrantConfig| {
            single && dci.harq == 0
                || configs(ctx).len() > 1 && config.index.is_some_and(|index| u32::from(index) == dci.harq)
        };
        let in_state = |config: &ConfiguredGrantConfig| match states.get(dci.harq as usize) {
            _ if single || states.is_empty() => is_named(config),
            state => state.is_some_and(|state| config.index.is_some_and(|index| state.contains(&index))),
        };
        let mut named = type2
            .filter(|(_, config)| {
                if dci.mcs == 31 {
                    in_state(config)
                } else {
                    is_named(config)
                }
            })
            .peekable();
        let &(position, config) = named.peek().ok_or(Rejection::new(
            VALIDATION,
            "the HARQ process number names no grant of type 2",
        ))?;
        let delivery = GrantDelivery {
            source: GrantSource::Configured(config.index),
            activates: true,
            ..request.delivery
        };
        let request = PuschRequest {
            delivery,
            configured: Some(config),
            ..request
        };
        let length = request.table().row(dci.tdra, ctx.bwp.clock).map_or(0, |row| row.len());
        require(
            length <= 1,
            VALIDATION,
            "an activation or a release points at a row of several PUSCHs",
        )?;
        if dci.mcs != 31 {
            return self.activate_grant(&request, position, dci_ctx, trace);
        }
        let no_interlace = request.is_interlaced() && ctx.bwp.clock.mu() == 1;
        let width = request.frequency_bits().min(
            PuschRequest {
                configured: None,
                ..request
            }
            .frequency_bits(),
        );
        let valid = dci.fdra & low_bits(width) == if no_interlace { 0 } else { low_bits(width) };
        require(
            valid,
            VALIDATION,
            "the frequency domain field of a release is not all ones",
        )?;
        for (position, config) in named {
            explain!(
                trace,
                VALIDATION,
                "configured grant {position} is released, and ends with the confirmation"
            );
            self.configured.confirms |= 1 << (config.mac_index.unwrap_or(0) % 32);
            let active = self
                .configured
                .active
                .iter_mut()
                .filter(|active| active.series == Series::Grant(position));
            active.for_each(|active| active.released = true);
        }
        Ok(())
    }

    fn activate_grant(
        &mut self,
        request: &PuschRequest,
        position: usize,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let ctx = request.ctx;
        let config = &configs(request.ctx)[position];
        check_srs_sets(config, request.dci, trace)?;
        explain!(
            trace,
            VALIDATION,
            "configured grant {position} is activated, every {} symbols",
            period(ctx, config)
        );
        let entry = request.row(trace)?[0];
        self.activate(
            request,
            (Series::Grant(position), period(ctx, config)),
            entry,
            dci_ctx,
            trace,
        )?;
        self.configured.confirms |= 1 << (config.mac_index.unwrap_or(0) % 32);
        processes(config).for_each(|harq| self.processes.all[harq as usize % 32].timers = Default::default());
        Ok(())
    }

    fn activate(
        &mut self,
        request: &PuschRequest,
        (series, period): (Series, u64),
        entry: TdraEntry,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let ctx = request.ctx;
        let start = request.slot(dci_ctx, entry, trace)?.0 * per_slot(ctx) + u64::from(entry.symbols.start);
        let active = ActiveSeries {
            fresh: false,
            ..ActiveSeries::new(request, series, entry, (start, period))
        };
        let first = active.allocate(ctx, trace)?;
        let in_time = first.span().is_none_or(|span| ctx.after(dci_ctx) <= span.start);
        require(in_time, "38.214 6.4", "the PUSCH starts before its PDCCH has ended")?;
        if matches!(series, Series::Report(_)) {
            request.check_csi(&entry, &first, trace)?;
        }
        self.follow_bwp(ctx, trace);
        self.stop_series(|other| other == series);
        let full = Rejection::new("38.214 5.2.1.5.2", "too many reports are active");
        self.configured.active.try_push(active).map_err(|_| full)?;
        let delivery = GrantDelivery {
            source: GrantSource::Dci(request.dci.format),
            ..request.delivery
        };
        self.power
            .command_pusch(ctx, &PuschRequest { delivery, ..*request }.power());
        Ok(())
    }

    /// TS 38.214 5.2.1.5.2: the activation or the deactivation of a semi-persistent report on the PUSCH.
    pub(super) fn activate_or_deactivate_report(
        &mut self,
        request: PuschRequest,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        const CLAUSE: &str = "38.214 5.2.1.5.2";
        let ctx = request.ctx;
        let dci = request.dci;
        let state = request.dci.csi_request as usize;
        require(
            dci.harq == 0 && dci.rv == 0,
            CLAUSE,
            "the HARQ process number or the redundancy version is not 0",
        )?;
        let csi = report_request(ctx, state).ok_or(Rejection::new(CLAUSE, "there is no such trigger state"))?;
        let ones = low_bits(request.frequency_bits());
        let top = low_bits(request.frequency_bits().saturating_sub(1)) + 1;
        let is_bitmap = match request.allocation_type() {
            ResourceAllocation::Dynamic => dci.fdra & top == 0,
            other => other == ResourceAllocation::Type0,
        };
        if dci.mcs == 31 && dci.fdra == if is_bitmap { 0 } else { ones } {
            explain!(
                trace,
                CLAUSE,
                "the semi-persistent report of trigger state {state} is deactivated"
            );
            self.stop_series(|series| series == Series::Report(state));
            return Ok(());
        }
        let request = PuschRequest {
            delivery: GrantDelivery {
                source: GrantSource::SemiPersistentCsi,
                ..request.delivery
            },
            ..request
        };
        let slots = csi
            .reports
            .configs(ctx)
            .next()
            .ok_or(Rejection::new(CLAUSE, "the trigger state has no report"))?
            .periodicity
            .slots;
        explain!(
            trace,
            CLAUSE,
            "the semi-persistent report of trigger state {state} is activated, every {slots} slots"
        );
        let entry = TdraEntry {
            k2: request.report_offset(&csi.reports, trace)?,
            ..request.row(trace)?[0]
        };
        self.activate(
            &request,
            (Series::Report(state), u64::from(slots.max(1)) * per_slot(ctx)),
            entry,
            dci_ctx,
            trace,
        )
    }

    /// TS 38.213 10.5 and TS 38.214 6.1: a CG-DFI. An ACK ends the repetitions that start N2 symbols later or more.
    pub(super) fn take_cg_dfi(&mut self, ctx: &UplinkContext, dci: &Dci, dci_ctx: &DciContext, trace: &mut Trace) {
        let width = if ctx.pusch().harq_bits_0_1 == 5 { 32 } else { 16 };
        let acknowledged = |harq: u8| harq < width && dci.dfi_bitmap >> (width - 1 - harq) & 1 == 1;
        let delay = configs(ctx)
            .iter()
            .find_map(|config| config.min_dfi_delay_symbols)
            .unwrap_or(0);
        let is_valid =
            |process: &HarqProcess| process.first_end + delay.into() <= ctx.symbol_from(dci_ctx.span().start);
        let too_late = ctx.prepared(dci_ctx);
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
                let later = allocation.occasions[grant.next..]
                    .iter_mut()
                    .filter(|occasion| occasion.start() >= too_late);
                later.for_each(|occasion| occasion.omitted = occasion.omitted.or(Some(Omission::Terminated)));
            }
        }
        for (process, harq) in self
            .processes
            .all
            .iter_mut()
            .zip(0..)
            .filter(|(process, _)| is_valid(process))
        {
            process.timers = [
                if acknowledged(harq) {
                    Symbol(0)
                } else {
                    process.timers[0]
                },
                Symbol(0),
            ];
        }
    }
}
