//! The downlink procedures of one serving cell (TS 38.214 5.1 and 5.2.1.5.1).

mod aperiodic;
mod assignment;
mod associated;
mod csi_rs;
mod dmrs;
mod feedback;
mod frequency;
mod out_of_order;
mod ports;
mod profile;
mod qcl;
mod reception;
mod repetition;
mod reserved;
mod sps;
mod tables;
mod tci_states;
mod time;
mod timeline;
mod transport_block;

use aperiodic::CsiTrigger;
use assignment::Assignment;
pub use csi_rs::CsiRsOccasion;
pub(crate) use csi_rs::CsiSetup;
use feedback::AckOccasion;
use ferrue_nr::{RntiKind, SymbolRange};
pub(crate) use profile::{PdschSetup, Profile};
pub use reception::PdschOccasion;
pub(crate) use sps::Recurrence;
use sps::{ActiveSps, SpsActivations, SpsSetup};
use tables::TdraRow;
pub(crate) use tci_states::{QclTarget, TciSetup};
pub use transport_block::Block;
use transport_block::{HarqProcesses, KnownTbSizes};

use crate::acknowledgement::{AckId, Acknowledgement, Cause};
use crate::cell::{Command, DownlinkBwp, ServingCell};
use crate::clock::AirTime;
use crate::dci::{Dci, DciContext, Scope};
use crate::scell::SCell;
use crate::trace::{Rejection, Trace, explain, require};
use crate::uplink::Uplink;

/// PDSCHs that are scheduled or not yet acknowledged: twice what 32 processes and 16 more DCIs can hold.
const MOST_ASSIGNMENTS: usize = 128;

/// One DCI with the parameters under which it is read.
struct PdschRequest<'a> {
    cell: &'a ServingCell,
    /// The cell that has the PUCCH.
    pcell: &'a ServingCell,
    bwp: &'a DownlinkBwp,
    scope: Scope,
    profile: &'a Profile,
    dci: &'a Dci,
    dci_ctx: &'a DciContext,
    /// The SPS configuration that it concerns.
    sps: Option<&'a SpsSetup>,
}

/// A serving cell with the uplink that answers it.
pub(crate) struct DownlinkContext<'a> {
    pub cell: &'a ServingCell,
    pub pcell: &'a ServingCell,
    /// None for an SCell, whose HARQ-ACKs are timed and not sent.
    pub uplink: Option<&'a mut Uplink>,
    /// The SCells other than `cell`.
    pub others: [&'a [SCell]; 2],
}

/// What an accepted DCI means beyond its PDSCHs.
#[derive(Clone, Copy, Default)]
pub(crate) struct DciOutcome {
    /// The start of the slot of its first PDSCH.
    pub first_slot: Option<AirTime>,
    /// A new unified TCI state, with the end of its HARQ-ACK.
    pub indication: Option<(AirTime, Command)>,
}

#[derive(Debug)]
pub(crate) struct Downlink {
    assignments: Vec<Assignment>,
    /// The PDSCHs of the DCI that is being judged.
    drafts: Vec<Assignment>,
    processes: HarqProcesses,
    activations: SpsActivations,
    triggers: Vec<CsiTrigger>,
    /// The CSI-RS that SRS requests have announced for the current slot.
    associated: Vec<CsiRsOccasion>,
    /// The SPS PDSCHs of the slots that start before this have been added.
    settled: AirTime,
    count: u32,
}

impl Default for Downlink {
    fn default() -> Self {
        Self {
            assignments: Vec::with_capacity(MOST_ASSIGNMENTS),
            drafts: Vec::with_capacity(8),
            processes: HarqProcesses::default(),
            activations: SpsActivations::default(),
            triggers: Vec::with_capacity(MOST_ASSIGNMENTS),
            associated: Vec::with_capacity(8),
            settled: AirTime::default(),
            count: 0,
        }
    }
}

impl Downlink {
    /// Judges a downlink DCI, and changes nothing unless it is accepted.
    pub(crate) fn on_dci(
        &mut self,
        ctx: &mut DownlinkContext,
        dci: &Dci,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<DciOutcome, Rejection> {
        let cell = ctx.cell;
        let scope = Scope::of(dci, dci_ctx);
        let bwp = cell.dl();
        let profile = cell.dl().pdsch.profile(scope);
        let mut request = PdschRequest {
            cell,
            pcell: ctx.pcell,
            bwp,
            scope,
            profile,
            dci,
            dci_ctx,
            sps: None,
        };
        request.sps = request.configuration();
        if dci_ctx.kind == RntiKind::P {
            require(
                dci.short_message_indicator != 0,
                "38.212 7.3.1.2.1",
                "the short messages indicator has its reserved value",
            )?;
            if dci.short_message_indicator == 2 {
                explain!(trace, "38.212 7.3.1.2.1", "a short message alone, with no PDSCH");
                return Ok(DciOutcome::default());
            }
        }
        if request.activates() && request.fdra_names_no_rbs() {
            return self.without_pdsch(&request, ctx, trace);
        }
        let row = request.row(trace)?;
        let feedback = self.draft(&request, row, ctx, trace)?;
        let first_slot = Some(bwp.clock.at(request.slot(row.entries[0].k0), 0));
        if let (Some(setup), true) = (request.sps, request.activates()) {
            self.release(1 << setup.position, dci_ctx);
            let active = ActiveSps {
                setup: *setup,
                first: self.drafts[0].clone(),
                timing: request.timing()?,
            };
            self.activations.0[usize::from(setup.position)] = Some(active);
        }
        self.commit(&request, ctx);
        Ok(DciOutcome {
            first_slot,
            indication: request.indication(feedback),
        })
    }

    fn draft(
        &mut self,
        request: &PdschRequest,
        row: &TdraRow,
        ctx: &DownlinkContext,
        trace: &mut Trace,
    ) -> Result<Option<AckOccasion>, Rejection> {
        let semi_persistent = matches!(request.dci_ctx.kind, RntiKind::Cs | RntiKind::GCs);
        require(
            !semi_persistent || row.entries.len() == 1,
            "38.213 10.2",
            "a DCI for SPS points at a row with several SLIVs",
        )?;
        let activated = request
            .activates()
            .then(|| request.validate_activation(trace))
            .transpose()?;
        let known_sizes = KnownTbSizes {
            processes: &self.processes,
            activated: request
                .sps
                .filter(|_| activated.is_none())
                .and_then(|setup| self.activations.size(setup)),
        };
        self.drafts.clear();
        request.assign(row, known_sizes, &mut self.drafts, trace)?;
        let last = &self.drafts[self.drafts.len() - 1];
        let entry = row.entries[row.entries.len() - 1];
        let end = if row.entries.len() == 1 {
            last.time_of(last.occasions.count() - 1)
        } else {
            (request.slot(entry.k0), entry.symbols)
        };
        let feedback = request.feedback(end, trace)?;
        for pdsch in &mut self.drafts {
            pdsch.sps_index = request.sps.and_then(|setup| setup.index);
            if let Some(setup) = activated {
                trace.expect(
                    u32::from(pdsch.occasions.slots()) <= setup.period,
                    "38.214 5.1.2.1",
                    "the repetitions outlast the period of SPS",
                )?;
                (pdsch.sps, pdsch.harq) = (Some(setup.position), Some(setup.process(pdsch)));
            }
            pdsch.set_feedback(request.cell, feedback, trace);
            request.check_override(pdsch, &self.activations, trace)?;
            let clashes = pdsch.received().any(|n| ctx.transmits_during(pdsch, n));
            let clause = if request.cell.unpaired {
                "38.213 11.1"
            } else {
                "38.213 17.2"
            };
            trace.expect(!clashes, clause, "an earlier DCI has the UE transmit in its symbols")?;
            let sounds = pdsch.received().any(|n| ctx.blocked_by_scell_srs(pdsch, n));
            let reason = "it overlaps an SRS, or the retuning for one, on a carrier without a PUSCH";
            trace.expect(!sounds, "38.214 5.1", reason)?;
        }
        if request.bwp.pdcch.two_pools {
            let mut occasions = self
                .drafts
                .iter()
                .flat_map(|pdsch| pdsch.received().map(|n| pdsch.time_of(n)));
            let meets = |(slot, symbols): (_, SymbolRange)| {
                self.meets_csi_rs_of_other_pool(request.cell, request.dci_ctx, (slot, symbols.set()))
            };
            let reason = "it overlaps an aperiodic CSI-RS of the other CORESET pool";
            trace.expect(!occasions.any(meets), "38.214 5.2.1.5.1", reason)?;
        }
        request.check_order(&self.drafts, &self.assignments, trace)?;
        Ok(feedback)
    }

    fn commit(&mut self, request: &PdschRequest, ctx: &mut DownlinkContext) {
        let mut drafts = std::mem::take(&mut self.drafts);
        for mut pdsch in drafts.drain(..) {
            self.processes.store(&pdsch);
            pdsch.id = self.next_id();
            ctx.expect(&mut pdsch, Cause::Dynamic(request.dci, request.dci_ctx));
            ctx.note_reception(&pdsch);
            self.add(pdsch);
        }
        self.drafts = drafts;
    }

    /// An SPS release, or an indication of the unified TCI state.
    fn without_pdsch(
        &mut self,
        request: &PdschRequest,
        ctx: &mut DownlinkContext,
        trace: &mut Trace,
    ) -> Result<DciOutcome, Rejection> {
        let dci = request.dci;
        let dci_ctx = request.dci_ctx;
        let row = request.profile.table.rows.get(dci.tdra as usize);
        require(
            row.is_none_or(|row| row.entries.len() < 2),
            "38.213 10.2",
            "a DCI for SPS points at a row with several SLIVs",
        )?;
        let released = if request.only_indicates_tci() {
            0
        } else {
            request.validate_release(trace)?
        };
        let slot = request.slot(0);
        let feedback = request.feedback((slot, request.bwp.clock.covered(slot, dci_ctx.span())), trace)?;
        let of_sps = self
            .activations
            .0
            .iter()
            .flatten()
            .find(|active| released >> active.setup.position & 1 == 1);
        let of_row = row.and_then(|row| row.entries.first()).map(|entry| entry.symbols);
        let symbols = of_sps
            .map(|active| active.first.symbols)
            .or(of_row)
            .unwrap_or(SymbolRange::new(2, 12));
        self.release(released, dci_ctx);
        if let (Some(AckOccasion { pucch_slot, k1, .. }), Some(uplink)) = (feedback, &mut ctx.uplink) {
            let id = AckId(self.next_id());
            let cause = Cause::Release(dci, dci_ctx);
            let answer = Acknowledgement {
                id,
                pucch_slot,
                k1,
                symbols,
                enabled_tbs: [true, false],
                among: (0, 1),
                cause,
            };
            uplink.expect_ack(ctx.cell, &answer);
        }
        Ok(DciOutcome {
            first_slot: None,
            indication: request.indication(feedback).filter(|_| released == 0),
        })
    }

    /// Ends the configurations at `positions`, with the occasions that have not ended before the DCI does.
    fn release(&mut self, positions: u8, dci_ctx: &DciContext) {
        let named = |position: u8| positions >> position & 1 == 1;
        self.activations
            .0
            .iter_mut()
            .for_each(|active| drop(active.take_if(|active| named(active.setup.position))));
        for pdsch in self
            .assignments
            .iter_mut()
            .filter(|pdsch| !pdsch.dynamic && pdsch.sps.is_some_and(named))
        {
            let later = pdsch
                .received()
                .filter(|&n| n >= pdsch.delivered && pdsch.span_of(n).end >= dci_ctx.span().end);
            pdsch.omitted |= later.fold(0, |set, n| set | 1 << n);
        }
    }

    fn next_id(&mut self) -> u32 {
        self.count = self.count.wrapping_add(1);
        self.count
    }

    fn add(&mut self, pdsch: Assignment) {
        if self.assignments.len() == MOST_ASSIGNMENTS {
            self.assignments.remove(0);
        }
        self.assignments.push(pdsch);
    }
}

impl DownlinkContext<'_> {
    /// Tells the uplink of the HARQ-ACK of `pdsch`, if it has one.
    fn expect(&mut self, pdsch: &mut Assignment, cause: Cause) {
        let id = AckId(pdsch.id);
        let (Some(feedback), Some(_), Some(uplink)) = (&mut pdsch.feedback, pdsch.harq, &mut self.uplink) else {
            return;
        };
        feedback.id = Some(id);
        let enabled_tbs = [1, 2].map(|number| pdsch.coded_tbs.iter().any(|coded| coded.tb.number == number));
        let pucch_slot = feedback.pucch_slot;
        let k1 = feedback.k1;
        uplink.expect_ack(
            self.cell,
            &Acknowledgement {
                id,
                pucch_slot,
                k1,
                symbols: pdsch.symbols,
                enabled_tbs,
                among: pdsch.among,
                cause,
            },
        );
    }

    fn is_half_duplex(&self) -> bool {
        self.cell.unpaired || self.cell.capabilities.half_duplex
    }

    /// TS 38.213 11.1 and 17.2: whether a DCI has a UE that cannot do both transmit during occasion `n`.
    fn transmits_during(&self, pdsch: &Assignment, n: u8) -> bool {
        let Some(uplink) = self.uplink.as_ref().filter(|_| self.is_half_duplex()) else {
            return false;
        };
        let clock = self.cell.ul().clock;
        let span = pdsch.span_of(n);
        let sent = |slot| match pdsch.dynamic {
            true => uplink.scheduled_symbols(slot),
            false => uplink.scheduled_symbols(slot) | uplink.scheduled_control(self.cell, slot),
        };
        clock
            .symbols_by_slot(span)
            .any(|(slot, symbols)| !symbols.set().is_disjoint(sent(slot)))
    }

    /// TS 38.214 5.1: whether an SRS on a carrier without a PUSCH keeps the UE from occasion `n`.
    fn blocked_by_scell_srs(&self, pdsch: &Assignment, n: u8) -> bool {
        self.others
            .into_iter()
            .flatten()
            .any(|other| other.srs_blocks_reception(self.cell, pdsch.span_of(n)))
    }

    fn note_reception(&mut self, pdsch: &Assignment) {
        if let (true, Some(uplink)) = (self.is_half_duplex(), &mut self.uplink) {
            let symbols_by_slot = pdsch
                .received()
                .flat_map(|n| self.cell.ul().clock.symbols_by_slot(pdsch.span_of(n)));
            symbols_by_slot.for_each(|(slot, symbols)| uplink.note_reception(slot, symbols.set()));
        }
    }
}
