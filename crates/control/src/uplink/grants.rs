//! Grants from a DCI or a random access response: their slots and their HARQ processes (TS 38.214 6.1).

use ferrue_nr::{Rnti, RntiKind, Slot, Symbol};

use super::access::RarGrant;
use super::feedback::Reports;
use super::link::Link;
use super::pusch::{Block, Delivery, Entry, Event, Placement, Request, Row};
use super::{GrantSource, MAX_GRANTS, Omission, PuschAllocation, Uplink, configured};
use crate::cell::Cell;
use crate::dci::{Dci, Format, Origin};
use crate::trace::{Rejection, Trace, explain, require};

const CLAUSE: &str = "38.214 6.1";
const TIMING: &str = "38.214 6.1.2.1";

/// An allocation on the timeline.
pub(super) struct Grant {
    pub allocation: PuschAllocation,
    /// The first occasion that has been neither sent nor dropped.
    pub next: usize,
    /// An occasion has been sent.
    pub started: bool,
    /// What has happened since then that ends a bundling window.
    pub event: Event,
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
            event: Event::None,
            power_dbm: 0.0,
            pdcch: None,
            row: 0,
            series: None,
        }
    }
}

/// What is remembered of one HARQ process.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Process {
    /// That of the last grant, unless that was a configured one, after which any NDI counts as toggled.
    pub ndi: Option<bool>,
    pub block: Option<Block>,
    /// The MAC has been asked for this block.
    pub built: bool,
    /// The end of the last PUSCH that a DCI or a response scheduled.
    pub busy_until: Symbol,
    /// The end of the first occasion of its last transmission.
    pub first_end: Symbol,
    /// When `configuredGrantTimer` expires, and when `cg-RetransmissionTimer` does.
    pub timers: [Symbol; 2],
}

#[derive(Clone, Debug, Default)]
pub(super) struct Processes {
    pub all: [Process; 32],
    pub msg3: Process,
    /// The UE asked for Msg3 repetition, which also holds for the retransmissions.
    msg3_repetition: bool,
}

impl Processes {
    pub(super) fn of(&mut self, allocation: &PuschAllocation) -> &mut Process {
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
        cell: &Cell,
        other: Option<&mut Self>,
        dci: &Dci,
        origin: &Origin,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let link = Link {
            other: other.as_deref(),
            ..Link::new(cell)
        };
        self.planned = None;
        self.try_clock(link.part.clock, |uplink| uplink.obey(&link, dci, origin, trace))?;
        self.soundings.request(&link, dci, origin);
        let pdcch = link.after(origin);
        if let Some(other) = other {
            other.hand_over(self, pdcch);
        }
        Ok(())
    }

    fn obey(&mut self, link: &Link, dci: &Dci, origin: &Origin, trace: &mut Trace) -> Result<(), Rejection> {
        self.cursor.get_or_insert(link.slot_of(origin).symbol(0));
        let delivery = Delivery {
            source: GrantSource::Dci(dci.format),
            rnti: origin.rnti,
            kind: origin.kind,
            common_search_space: origin.common,
            coreset0: origin.coreset == 0,
            initial_size: origin.initial_size && dci.format == Format::F0_0,
            msg3_repetition: self.processes.msg3_repetition,
            activates: false,
            rb_set: link.rb_set_of(Some(origin)),
        };
        let request = Request {
            link,
            dci,
            delivery,
            configured: None,
        };
        match (origin.kind, dci.dfi, dci.ndi) {
            (RntiKind::SpCsi, ..) => self.switch_report(request, origin, trace)?,
            (RntiKind::Cs, 1, _) => self.take_feedback(link, dci, origin, trace),
            (RntiKind::Cs, _, 0) => self.switch_grant(request, origin, trace)?,
            (RntiKind::Cs, ..) => {
                let unknown = Rejection::new("38.321 5.4.1", "no configured grant has this HARQ process");
                let config = configured::of_process(link, dci.harq).ok_or(unknown)?;
                configured::check_srs_sets(config, dci, trace)?;
                explain!(
                    trace,
                    CLAUSE,
                    "the CS-RNTI with NDI = 1 retransmits the block of a configured grant"
                );
                self.schedule(
                    &Request {
                        configured: Some(config),
                        ..request
                    },
                    origin,
                    trace,
                )?;
            }
            _ => self.schedule(&request, origin, trace)?,
        }
        Ok(())
    }

    /// Adds the PUSCHs of a DCI, or none of them.
    fn schedule(&mut self, request: &Request, origin: &Origin, trace: &mut Trace) -> Result<(), Rejection> {
        let link = request.link;
        let end = request.link.after(origin);
        if origin.switch.is_none() {
            self.expand_series(link, link.prepared(origin), &mut Trace::default());
        }
        let earlier = self.grants.len();
        if let Err(rejection) = self.add_row(request, origin, trace) {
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
            process.block = Some(Block::of(allocation));
            process.busy_until = allocation.span().map_or(end, |span| span.end);
            configured::start_timers(link, allocation, process, end);
        }
        Ok(())
    }

    fn add_row(&mut self, request: &Request, origin: &Origin, trace: &mut Trace) -> Result<(), Rejection> {
        let link = request.link;
        let dci = request.dci;
        let earlier = self.grants.len();
        let trigger = link
            .cell
            .csi_trigger(dci.format, dci.csi_request)
            .filter(|_| !request.is_fallback());
        let mut csi = trigger.map_or_else(CsiRequest::default, |trigger| CsiRequest {
            reports: Reports::triggered(link, &trigger.reports),
            on_both_sets: trigger.multiplex_on_both_sets,
        });
        let one_entry = request
            .table()
            .row(dci.tdra, link.part.clock)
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
        csi.reports.keep_active(link);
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
        let processes = u32::from(link.pusch_serving_cell().harq_processes.clamp(1, 32));
        let mut harq = dci.harq;
        require(
            harq < processes || request.is_msg3() || csi_alone,
            CLAUSE,
            "there is no such HARQ process",
        )?;
        for (index, &entry) in row.iter().enumerate() {
            let slot = request.slot(origin, entry, trace)?;
            let several = request.table().longest_row() > 1;
            if several
                && link
                    .obstacle(slot, entry.set(), super::link::Sender::Scheduled)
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
            if let Some(other) = link.other.filter(|_| !csi_alone && !request.is_msg3()) {
                other.check_process((harq, ndi), origin, trace)?;
            }
            let place = Placement {
                slot,
                entry,
                rv,
                csi_alone,
                earlier: self.earlier_block(request, harq, ndi),
            };
            let mut allocation = request.allocate(place, trace)?;
            allocation.harq = if request.is_msg3() { 0 } else { harq as u8 };
            allocation.ndi = matches!(origin.kind, RntiKind::C | RntiKind::McsC)
                .then_some(ndi)
                .filter(|_| !csi_alone);
            if self.grants.len() > earlier {
                allocation.power.commands = [None; 2];
            }
            self.check(link, &allocation, origin, earlier, trace)?;
            link.other
                .map_or(Ok(()), |other| other.check_beside(link, &allocation, origin, trace))?;
            self.push(Grant {
                pdcch: Some((link.after(origin), origin.pool)),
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
            super::order::check_reports(carrier, others, trace)?;
        }
        Ok(())
    }

    pub(super) fn push(&mut self, grant: Grant) -> Result<(), Rejection> {
        require(self.grants.len() < MAX_GRANTS, CLAUSE, "too many PUSCHs are waiting")?;
        self.grants.push(grant);
        Ok(())
    }

    /// TS 38.321 5.4.1: what the process holds, unless the grant is for new data.
    fn earlier_block(&self, request: &Request, harq: u32, ndi: bool) -> Option<Block> {
        let process = &self.processes.all[harq as usize % 32];
        match request.delivery.kind {
            RntiKind::Tc => self.processes.msg3.block,
            RntiKind::Cs => process.block,
            _ => process.block.filter(|_| process.ndi == Some(ndi)),
        }
    }

    /// TS 38.213 8.3: Msg3, for a response that ends in this downlink slot.
    pub(super) fn on_response(
        &mut self,
        link: &Link,
        grant: &RarGrant,
        (slot, rnti): (Slot, Rnti),
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let clock = link.part.clock;
        let slot = clock.slot_before(link.cell.dl().clock.at(slot + 1, 0));
        self.planned = None;
        self.cursor.get_or_insert(slot.symbol(0));
        let delivery = Delivery {
            rnti,
            kind: RntiKind::Tc,
            initial_size: true,
            msg3_repetition: grant.repetition,
            rb_set: link.rb_set_of(None),
            ..Delivery::default()
        };
        let request = Request {
            link,
            dci: &grant.as_dci(link),
            delivery,
            configured: None,
        };
        let entry = request.row(trace)?[0];
        let delta = clock.pick([2, 3, 4, 6, 24, 48]);
        let koffset = link.cell.koffset(true);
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
        let process = Process {
            block: Some(Block::of(&allocation)),
            busy_until: span.end,
            ..Process::default()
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

impl Request<'_> {
    /// K_s.
    pub(super) fn slot(&self, origin: &Origin, entry: Entry, trace: &mut Trace) -> Result<Slot, Rejection> {
        let link = self.link;
        let koffset = self.link.cell.koffset(self.is_msg3());
        let slot = link
            .part
            .clock
            .slot_after((origin.clock, origin.slot), u64::from(entry.k2) + koffset);
        explain!(
            trace,
            TIMING,
            "K2 + Koffset = {} + {koffset}: slot {}",
            entry.k2,
            slot.0
        );
        let in_time = origin.switch.is_none_or(|switch| entry.k2 >= switch.delay);
        trace.expect(
            in_time,
            "38.213 12",
            "K2 is below the delay of a change of bandwidth part",
        )?;
        let minimum = origin
            .switch
            .map_or(link.cell.minimum_k2().into(), |switch| switch.minimum_offset);
        trace.expect(
            self.is_msg3() || entry.k2 >= minimum,
            TIMING,
            "K2 is below the minimum scheduling offset",
        )?;
        Ok(slot)
    }

    /// K2 of a PUSCH without a transport block: the largest that its reports have for this row.
    pub(super) fn report_offset(&self, reports: &Reports, trace: &mut Trace) -> Result<u16, Rejection> {
        let mut offsets = reports.configs(self.link).map(|report| {
            let own = self.pick(&report.slot_offsets_0_1, &report.slot_offsets_0_2);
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
    fn indicators(&self, row: &Row, index: usize) -> (bool, u8) {
        let bit = |field: u32| (field >> (row.len() - 1 - index) & 1) as u8;
        let rv = match self.pick(2, self.config().rv_bits_0_2) {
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
        entry: &Entry,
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
