//! Grants from a DCI or a random access response: their slots and their HARQ processes (TS 38.214 6.1).

use ferrue_nr::{Rnti, RntiKind, Slot, Symbol};

use super::access::RarGrant;
use super::context::UplinkContext;
use super::feedback::Reports;
use super::pusch::{BundlingEvent, GrantDelivery, Placement, PuschRequest, TbSize, TdraEntry, TdraRow};
use super::{GrantSource, MAX_GRANTS, Omission, PuschAllocation, Uplink, configured};
use crate::cell::ServingCell;
use crate::dci::{Dci, DciContext, Format};
use crate::trace::{Rejection, Trace, explain, require};

const CLAUSE: &str = "38.214 6.1";
const TIMING: &str = "38.214 6.1.2.1";

/// TS 38.214 table 6.1.2.1.1-5: Δ, the slots that the answer to a random access response waits beyond its offset.
pub(super) const MSG3_DELTA_SLOTS: [u64; 6] = [2, 3, 4, 6, 24, 48];

/// An allocation on the timeline.
pub(super) struct Grant {
    pub allocation: PuschAllocation,
    /// The first occasion that has been neither sent nor dropped.
    pub next: usize,
    /// An occasion has been sent.
    pub started: bool,
    /// What has happened since then that ends a bundling window.
    pub event: BundlingEvent,
    /// The power of the last occasion, before the limit.
    pub power_dbm: f32,
    /// The symbol after its PDCCH, and the CORESET pool of that.
    pub pdcch: Option<(Symbol, u8)>,
    /// Tells the rows of two DCIs apart that end together.
    pub row: u8,
    /// The configured grant or semi-persistent report that it is a period of.
    pub series: Option<configured::Series>,
}

impl Grant {
    pub(super) fn new(allocation: PuschAllocation) -> Self {
        Self {
            allocation,
            next: 0,
            started: false,
            event: BundlingEvent::None,
            power_dbm: 0.0,
            pdcch: None,
            row: 0,
            series: None,
        }
    }
}

/// What is remembered of one HARQ process.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct HarqProcess {
    /// That of the last grant, unless that was a configured one, after which any NDI counts as toggled.
    pub ndi: Option<bool>,
    pub tb: Option<TbSize>,
    /// The MAC has been asked for this TB.
    pub built: bool,
    /// The end of the last PUSCH that a DCI or a response scheduled.
    pub busy_until: Symbol,
    /// The end of the first occasion of its last transmission.
    pub first_end: Symbol,
    /// When `configuredGrantTimer` expires, and when `cg-RetransmissionTimer` does.
    pub timers: [Symbol; 2],
}

#[derive(Clone, Debug, Default)]
pub(super) struct HarqProcesses {
    pub all: [HarqProcess; 32],
    pub msg3: HarqProcess,
    /// The UE asked for Msg3 repetition, which also holds for the retransmissions.
    msg3_repetition: bool,
}

impl HarqProcesses {
    pub(super) fn of(&mut self, allocation: &PuschAllocation) -> &mut HarqProcess {
        if allocation.is_random_access() {
            &mut self.msg3
        } else {
            &mut self.all[usize::from(allocation.harq % 32)]
        }
    }
}

/// The reports that a DCI asks for.
#[derive(Clone, Default)]
pub(super) struct CsiRequest {
    pub reports: Reports,
    /// With two SRS resource sets they go on an occasion of each.
    pub on_both_sets: bool,
}

impl CsiRequest {
    /// TS 38.214 6.1.2.1: on the first occasion, and perhaps on the first of the other SRS resource set.
    pub(super) fn attach(&self, allocation: &mut PuschAllocation) {
        allocation.uci.reports = self.reports.clone();
        allocation.csi_reports = self.reports.0.iter().map(|report| report.id).collect();
        allocation.csi_reports.sort_unstable();
        let (alone, Some((first, rest))) = (allocation.codeword.tbs == 0, allocation.occasions.split_first_mut())
        else {
            return;
        };
        first.csi = true;
        if let Some(other) = rest.iter_mut().find(|other| other.srs_set != first.srs_set) {
            other.csi = self.on_both_sets && other.symbols.length == first.symbols.length;
        }
        for occasion in rest.iter_mut().filter(|occasion| alone && !occasion.csi) {
            occasion.omitted = occasion.omitted.or(Some(Omission::NothingToSend));
        }
    }
}

impl Uplink {
    /// `other` is the second uplink of the cell, if it has one.
    pub(crate) fn on_dci(
        &mut self,
        cell: &ServingCell,
        other: Option<&mut Self>,
        dci: &Dci,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let ctx = UplinkContext {
            other: other.as_deref(),
            ..UplinkContext::new(cell)
        };
        self.planned = None;
        self.try_clock(ctx.bwp.clock, |uplink| uplink.obey(&ctx, dci, dci_ctx, trace))?;
        self.srs_triggers.request(&ctx, dci, dci_ctx);
        let pdcch = ctx.after(dci_ctx);
        if let Some(other) = other {
            other.forget_processes_of(self, pdcch);
        }
        Ok(())
    }

    fn obey(
        &mut self,
        ctx: &UplinkContext,
        dci: &Dci,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        self.cursor.get_or_insert(ctx.slot_of(dci_ctx).symbol(0));
        let delivery = GrantDelivery {
            source: GrantSource::Dci(dci.format),
            rnti: dci_ctx.rnti,
            kind: dci_ctx.kind,
            common_search_space: dci_ctx.common,
            coreset0: dci_ctx.coreset == 0,
            initial_size: dci_ctx.initial_size && dci.format == Format::F0_0,
            msg3_repetition: self.processes.msg3_repetition,
            activates: false,
            rb_set: ctx.rb_set_of(Some(dci_ctx)),
        };
        let request = PuschRequest {
            ctx,
            dci,
            delivery,
            configured: None,
        };
        match (dci_ctx.kind, dci.dfi, dci.ndi) {
            (RntiKind::SpCsi, ..) => self.activate_or_deactivate_report(request, dci_ctx, trace)?,
            (RntiKind::Cs, 1, _) => self.take_cg_dfi(ctx, dci, dci_ctx, trace),
            (RntiKind::Cs, _, 0) => self.activate_or_release_grant(request, dci_ctx, trace)?,
            (RntiKind::Cs, ..) => {
                let unknown = Rejection::new("38.321 5.4.1", "no configured grant has this HARQ process");
                let config = configured::of_process(ctx, dci.harq).ok_or(unknown)?;
                configured::check_srs_sets(config, dci, trace)?;
                explain!(
                    trace,
                    CLAUSE,
                    "the CS-RNTI with NDI = 1 retransmits the block of a configured grant"
                );
                self.schedule(
                    &PuschRequest {
                        configured: Some(config),
                        ..request
                    },
                    dci_ctx,
                    trace,
                )?;
            }
            _ => self.schedule(&request, dci_ctx, trace)?,
        }
        Ok(())
    }

    /// Adds the PUSCHs of a DCI, or none of them.
    fn schedule(&mut self, request: &PuschRequest, dci_ctx: &DciContext, trace: &mut Trace) -> Result<(), Rejection> {
        let ctx = request.ctx;
        let end = request.ctx.after(dci_ctx);
        if dci_ctx.switch.is_none() {
            self.expand_series(ctx, ctx.prepared(dci_ctx), &mut Trace::default());
        }
        let earlier = self.grants.len();
        if let Err(rejection) = self.add_row(request, dci_ctx, trace) {
            self.grants.truncate(earlier);
            return Err(rejection);
        }
        for grant in self.grants[earlier..]
            .iter()
            .filter(|grant| grant.allocation.codeword.tbs > 0)
        {
            let allocation = &grant.allocation;
            let process = self.processes.of(&grant.allocation);
            process.built &= !allocation.new_data;
            process.ndi = allocation.ndi;
            process.tb = Some(TbSize::of(allocation));
            process.busy_until = allocation.span().map_or(end, |span| span.end);
            configured::start_timers(ctx, allocation, process, end);
        }
        Ok(())
    }

    fn add_row(&mut self, request: &PuschRequest, dci_ctx: &DciContext, trace: &mut Trace) -> Result<(), Rejection> {
        let ctx = request.ctx;
        let dci = request.dci;
        let earlier = self.grants.len();
        let trigger = ctx
            .cell
            .csi_trigger(dci.format, dci.csi_request)
            .filter(|_| !request.is_fallback());
        let mut csi = trigger.map_or_else(CsiRequest::default, |trigger| CsiRequest {
            reports: Reports::triggered(ctx, &trigger.reports),
            on_both_sets: trigger.multiplex_on_both_sets,
        });
        let one_entry = request
            .table()
            .row(dci.tdra, ctx.bwp.clock)
            .is_none_or(|row| row.len() == 1);
        let csi_alone = trigger.is_some() && dci.ul_sch == 0 && one_entry;
        if csi_alone && csi.reports.is_empty() {
            explain!(
                trace,
                CLAUSE,
                "no triggered report has a quantity and there is no UL-SCH: no PUSCH is sent"
            );
            return Ok(());
        }
        let mut row = request.row(trace)?;
        if csi_alone {
            row[0].k2 = request.report_offset(&csi.reports, trace)?;
        }
        csi.reports.keep_active(ctx);
        if csi_alone && csi.reports.is_empty() {
            explain!(
                trace,
                "38.214 5.2.1.5.1",
                "every report is about a bandwidth part that is not active: no PUSCH"
            );
            return Ok(());
        }
        let single = request.configured.is_none() || row.len() == 1;
        require(
            single,
            TIMING,
            "a retransmission for a configured grant points at a row of several PUSCHs",
        )?;
        let processes = u32::from(ctx.pusch_serving_cell().harq_processes.clamp(1, 32));
        let mut harq = dci.harq;
        require(
            harq < processes || request.is_msg3() || csi_alone,
            CLAUSE,
            "there is no such HARQ process",
        )?;
        for (index, &entry) in row.iter().enumerate() {
            let slot = request.slot(dci_ctx, entry, trace)?;
            let several = request.table().longest_row() > 1;
            if several
                && ctx
                    .obstacle(slot, entry.set(), super::context::Sender::Scheduled)
                    .is_some()
            {
                explain!(
                    trace,
                    CLAUSE,
                    "the PUSCH in slot {} meets a downlink symbol or an SSB, and takes no HARQ process",
                    slot.0
                );
                continue;
            }
            let (ndi, rv) = request.indicators(&row, index);
            if let Some(other) = ctx.other.filter(|_| !csi_alone && !request.is_msg3()) {
                other.check_process((harq, ndi), dci_ctx, trace)?;
            }
            let place = Placement {
                slot,
                entry,
                rv,
                csi_alone,
                earlier: self.earlier_tb(request, harq, ndi),
            };
            let mut allocation = request.allocate(place, trace)?;
            allocation.harq = if request.is_msg3() { 0 } else { harq as u8 };
            allocation.ndi = matches!(dci_ctx.kind, RntiKind::C | RntiKind::McsC)
                .then_some(ndi)
                .filter(|_| !csi_alone);
            if self.grants.len() > earlier {
                allocation.power.commands = [None; 2];
            }
            self.check(ctx, &allocation, dci_ctx, earlier, trace)?;
            ctx.other.map_or(Ok(()), |other| {
                other.check_against_other_uplink(ctx, &allocation, dci_ctx, trace)
            })?;
            self.push(Grant {
                pdcch: Some((ctx.after(dci_ctx), dci_ctx.pool)),
                row: earlier as u8,
                ..Grant::new(allocation)
            })?;
            harq = (harq + 1) % processes;
        }
        let (others, added) = self.grants.split_at_mut(earlier);
        require(
            !added.is_empty(),
            TIMING,
            "every PUSCH of the DCI overlaps a downlink symbol or an SSB",
        )?;
        if !csi.reports.is_empty() {
            // TS 38.214 5.2.3: the second of two PUSCHs, or the last but one of more.
            let carrier = &mut added[if added.len() > 2 {
                added.len() - 2
            } else {
                added.len() - 1
            }]
            .allocation;
            request.check_csi(&row[0], carrier, trace)?;
            csi.attach(carrier);
            super::out_of_order::check_reports(carrier, others, trace)?;
        }
        Ok(())
    }

    pub(super) fn push(&mut self, grant: Grant) -> Result<(), Rejection> {
        require(self.grants.len() < MAX_GRANTS, CLAUSE, "too many PUSCHs are waiting")?;
        self.grants.push(grant);
        Ok(())
    }

    /// TS 38.321 5.4.1: what the process holds, unless the grant is for new data.
    fn earlier_tb(&self, request: &PuschRequest, harq: u32, ndi: bool) -> Option<TbSize> {
        let process = &self.processes.all[harq as usize % 32];
        match request.delivery.kind {
            RntiKind::Tc => self.processes.msg3.tb,
            RntiKind::Cs => process.tb,
            _ => process.tb.filter(|_| process.ndi == Some(ndi)),
        }
    }

    /// TS 38.213 8.3: Msg3, for a response that ends in this downlink slot.
    pub(crate) fn on_response(
        &mut self,
        ctx: &UplinkContext,
        grant: &RarGrant,
        slot: Slot,
        rnti: Rnti,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let clock = ctx.bwp.clock;
        let slot = clock.slot_before(ctx.cell.dl().clock.at(slot + 1, 0));
        self.planned = None;
        self.cursor.get_or_insert(slot.symbol(0));
        let delivery = GrantDelivery {
            rnti,
            kind: RntiKind::Tc,
            initial_size: true,
            msg3_repetition: grant.repetition,
            rb_set: ctx.rb_set_of(None),
            ..GrantDelivery::default()
        };
        let request = PuschRequest {
            ctx,
            dci: &grant.as_dci(ctx),
            delivery,
            configured: None,
        };
        let entry = request.row(trace)?[0];
        let delta = clock.by_numerology(MSG3_DELTA_SLOTS);
        let koffset = ctx.cell.koffset(true);
        let slot = slot + u64::from(entry.k2) + delta + koffset;
        explain!(
            trace,
            "38.213 8.3",
            "K2 + delta + Koffset = {} + {delta} + {koffset}: Msg3 is in slot {}",
            entry.k2,
            slot.0
        );
        let allocation = request.allocate(
            Placement {
                slot,
                entry,
                rv: 0,
                csi_alone: false,
                earlier: None,
            },
            trace,
        )?;
        let span = allocation.span().ok_or(Rejection::new(
            "38.213 11.1",
            "Msg3 overlaps a downlink symbol or an SSB",
        ))?;
        let process = HarqProcess {
            tb: Some(TbSize::of(&allocation)),
            busy_until: span.end,
            ..HarqProcess::default()
        };
        self.push(Grant::new(allocation))?;
        self.processes.msg3 = process;
        self.processes.msg3_repetition = grant.repetition;
        self.rnti = rnti;
        // Table 8.2-2.
        self.power.restart(2.0 * (grant.tpc % 8) as f32 - 6.0);
        Ok(())
    }
}

impl PuschRequest<'_> {
    /// K_s.
    pub(super) fn slot(&self, dci_ctx: &DciContext, entry: TdraEntry, trace: &mut Trace) -> Result<Slot, Rejection> {
        let ctx = self.ctx;
        let koffset = self.ctx.cell.koffset(self.is_msg3());
        let slot = ctx
            .bwp
            .clock
            .slot_after(dci_ctx.clock, dci_ctx.slot, u64::from(entry.k2) + koffset);
        explain!(
            trace,
            TIMING,
            "K2 + Koffset = {} + {koffset}: slot {}",
            entry.k2,
            slot.0
        );
        let in_time = dci_ctx.switch.is_none_or(|switch| entry.k2 >= switch.delay);
        trace.expect(
            in_time,
            "38.213 12",
            "K2 is below the delay of a change of bandwidth part",
        )?;
        let minimum = dci_ctx
            .switch
            .map_or(ctx.cell.minimum_k2().into(), |switch| switch.minimum_offset);
        trace.expect(
            self.is_msg3() || entry.k2 >= minimum,
            TIMING,
            "K2 is below the minimum scheduling offset",
        )?;
        Ok(slot)
    }

    /// K2 of a PUSCH without a TB: the largest that its reports have for this row.
    pub(super) fn report_offset(&self, reports: &Reports, trace: &mut Trace) -> Result<u16, Rejection> {
        let mut offsets = reports.configs(self.ctx).map(|report| {
            let own = self.by_format(&report.slot_offsets_0_1, &report.slot_offsets_0_2);
            if own.is_empty() { &report.slot_offsets } else { own }.get(self.dci.tdra as usize)
        });
        let largest = offsets.try_fold(0, |largest, offset| Some(largest.max(*offset?)));
        let k2 = largest.ok_or(Rejection::new(TIMING, "reportSlotOffsetList has no entry for this row"))?;
        explain!(
            trace,
            TIMING,
            "CSI alone: K2 = {k2}, the largest slot offset of its reports"
        );
        Ok(k2.into())
    }

    /// The NDI and the redundancy version of one PUSCH of a row (TS 38.214 6.1.4, TS 38.212 7.3.1.1).
    fn indicators(&self, row: &TdraRow, index: usize) -> (bool, u8) {
        let bit = |field: u32| (field >> (row.len() - 1 - index) & 1) as u8;
        let rv = match self.by_format(2, self.config().rv_bits_0_2) {
            _ if row.len() > 1 => 2 * bit(self.dci.rv),
            0 => 0,
            1 => 3 * bit(self.dci.rv),
            _ => self.dci.rv as u8 % 4,
        };
        (bit(self.dci.ndi) == 1, rv)
    }

    /// With repetition type B, the occasion that carries CSI must be whole, or at least longer than a symbol.
    pub(super) fn check_csi(
        &self,
        entry: &TdraEntry,
        allocation: &PuschAllocation,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let first = allocation.occasions.first().filter(|_| self.is_type_b());
        if allocation.codeword.tbs == 0 {
            let whole = first.is_none()
                || allocation
                    .occasions
                    .iter()
                    .all(|it| it.symbols.length == entry.symbols.length);
            return trace.expect(whole, TIMING, "a nominal repetition of CSI alone is not an actual one");
        }
        trace.expect(
            first.is_none_or(|first| first.symbols.length > 1),
            TIMING,
            "the repetition for the CSI has a single symbol",
        )
    }
}
