//! The periods of one configured grant or semi-persistent report, and the PUSCH of each.

use ferrue_nr::config::{ConfiguredGrantConfig, RrcConfiguredGrant};
use ferrue_nr::{FRAMES, RntiKind, Slot, Symbol};

use super::{Series, configs};
use crate::dci::{Dci, Format};
use crate::trace::{Rejection, Trace, explain, require};
use crate::uplink::feedback::Reports;
use crate::uplink::grants::CsiRequest;
use crate::uplink::pusch::{GrantDelivery, Placement, PuschRequest, TdraEntry};
use crate::uplink::{GrantSource, Omission, PuschAllocation, UplinkContext};

/// A series that is active.
///
/// Its times are counts of the symbols that exist, so twelve to a slot with the extended cyclic prefix. A [`Symbol`]
/// always counts fourteen.
#[derive(Clone, Debug)]
pub(super) struct ActiveSeries {
    pub series: Series,
    /// The DCI that activated it, or the one that would say the same as its `rrc-ConfiguredUplinkGrant`.
    dci: Dci,
    delivery: GrantDelivery,
    entry: TdraEntry,
    /// The start of the current period.
    pub start: u64,
    period: u64,
    /// The next of the `cg-nrofSlots` x `cg-nrofPUSCH-InSlot` candidate PUSCHs of the period.
    candidate: u64,
    /// How it is allocated has not been explained yet. That is done once, and not for every period.
    pub unexplained: bool,
    /// It ends once the confirmation has been sent.
    pub released: bool,
}

pub(super) fn per_slot(ctx: &UplinkContext) -> u64 {
    ctx.bwp.clock.symbols_per_slot().into()
}

pub(super) fn period(ctx: &UplinkContext, config: &ConfiguredGrantConfig) -> u64 {
    config
        .period_slots
        .map_or(config.period_symbols.into(), |slots| u64::from(slots) * per_slot(ctx))
        .max(2)
}

fn to_symbol(ctx: &UplinkContext, count: u64) -> Symbol {
    Slot(count / per_slot(ctx)).symbol((count % per_slot(ctx)) as u8)
}

impl ActiveSeries {
    pub(super) fn new(request: &PuschRequest, series: Series, entry: TdraEntry, start: u64, period: u64) -> Self {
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
            unexplained: true,
            released: false,
        }
    }
    pub(super) fn config<'a>(&self, ctx: &UplinkContext<'a>) -> Option<&'a ConfiguredGrantConfig> {
        let Series::Grant(position) = self.series else {
            return None;
        };
        configs(ctx).get(position)
    }

    /// `cg-nrofPUSCH-InSlot`.
    fn candidates_per_slot(&self, ctx: &UplinkContext) -> u64 {
        self.config(ctx)
            .and_then(|config| config.pusch_in_slot)
            .unwrap_or(1)
            .max(1)
            .into()
    }

    fn candidates_per_period(&self, ctx: &UplinkContext) -> u64 {
        let slots = self.config(ctx).and_then(|config| config.slots).unwrap_or(1).max(1);
        u64::from(slots) * self.candidates_per_slot(ctx)
    }

    /// Where the next candidate starts.
    pub(super) fn next_start(&self, ctx: &UplinkContext) -> Symbol {
        to_symbol(ctx, self.time(ctx, self.candidate))
    }

    /// Where a candidate of the current period starts.
    fn time(&self, ctx: &UplinkContext, candidate: u64) -> u64 {
        let in_slot = self.candidates_per_slot(ctx);
        self.start + candidate / in_slot * per_slot(ctx) + candidate % in_slot * u64::from(self.entry.symbols.length)
    }

    /// The PUSCH of the next candidate, without the occasions that lie beyond its period.
    pub(super) fn allocate(&self, ctx: &UplinkContext, trace: &mut Trace) -> Result<PuschAllocation, Rejection> {
        let start = self.next_start(ctx);
        let count = self.candidates_per_period(ctx);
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
        let placement = Placement {
            slot: start.slot(),
            entry,
            rv: 0,
            csi_alone,
            earlier: None,
        };
        let mut allocation = request.allocate(placement, trace)?;
        let next_period = to_symbol(ctx, self.start + self.period);
        let last = if count > 1 {
            to_symbol(ctx, self.time(ctx, count - 1))
        } else {
            next_period
        };
        allocation
            .occasions
            .retain(|occasion| occasion.start() < next_period && occasion.start() <= last);
        if let Series::Report(state) = self.series {
            let csi = report_request(ctx, state).unwrap_or_default();
            csi.attach(&mut allocation);
            // TS 38.214 6.1.2.1: a nominal repetition that is cut is omitted. The report then goes on the occasion of
            // the other SRS resource set alone.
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
    /// Moves on past a PUSCH with this many occasions, each of which takes one candidate.
    pub(super) fn advance(&mut self, ctx: &UplinkContext, occasions: usize) {
        self.delivery.activates = false;
        self.candidate += occasions.max(1) as u64;
        if self.candidate >= self.candidates_per_period(ctx) {
            self.start += self.period;
            self.candidate = 0;
        }
    }

    /// Passes over the periods that end before this slot.
    pub(super) fn skip_to(&mut self, ctx: &UplinkContext, slot: Slot) {
        let periods = (slot.0 * per_slot(ctx)).saturating_sub(self.start) / self.period;
        self.start += periods * self.period;
        if periods > 0 {
            self.candidate = 0;
        }
    }
}

pub(super) fn report_request(ctx: &UplinkContext, state: usize) -> Option<CsiRequest> {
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
pub(super) fn start_type1(ctx: &UplinkContext, position: usize, now: Slot, trace: &mut Trace) -> Option<ActiveSeries> {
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
    // The periods count from `timeReferenceSFN` plus `timeDomainOffset`.
    let since_reference =
        (now.0 + (FRAMES - u64::from(grant.reference_sfn) % FRAMES) * per_frame) % (FRAMES * per_frame);
    let offset = u64::from(grant.time_offset) * per_slot(ctx) + u64::from(entry.symbols.start);
    let passed = since_reference * per_slot(ctx);
    let first = offset + passed.saturating_sub(offset).next_multiple_of(period);
    Some(ActiveSeries::new(
        &request,
        Series::Grant(position),
        entry,
        now.0 * per_slot(ctx) + first - passed,
        period,
    ))
}
