//! What the gNB has decided to send and to receive in each coming slot, and the resources that this leaves free.

use std::ops::Range;
use std::sync::Arc;

use ferrue_nr::channel::{CsiRs, DciBits, Pdcch, Pdsch, Pucch, Pusch};
use ferrue_nr::{Prb, RbSet, Rnti, Slot};

use super::cell::{Candidate, Cell, DEDICATED_CORESET_ID, DEFAULT_LEVEL, UeSearchSpace};
use super::connection::Connection;
use super::dci::Grant;
use super::{Gnb, mcs};
use crate::config::McsTable;
use crate::script::Feedback;

/// The largest K1. `dl-DataToUL-ACK` holds 1 to 8.
const MAX_K1: u8 = 8;

/// A DCI, with the PDCCH that carries it and the RNTI that scrambles its CRC.
pub(super) struct PlannedPdcch {
    pub pdcch: Pdcch,
    pub rnti: Rnti,
    pub dci: DciBits,
}

/// One PDSCH occasion with its TB.
pub(super) struct PlannedPdsch {
    pub pdsch: Pdsch,
    pub tb: Arc<[u8]>,
    pub gain_db: f32,
}

/// Free resources for a DCI and its PDSCH. They are not taken until [`Gnb::assign`].
pub(super) struct Placement {
    pub pdcch: Pdcch,
    pub pdsch: Pdsch,
}

/// Why a PUSCH is expected, which decides who reads it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// Msg3 or the PUSCH of MsgA. `is_last` marks the last of its repetitions.
    Msg3 { is_last: bool },
    /// A grant of the scheduler, for the HARQ process of this number.
    Harq(usize),
    /// An occasion of the script, with the index of the report on its TB.
    Script { report: usize },
}

/// All that the gNB sends and expects in one slot, except for the SSB, the PRACH and periodic UCI, which follow from
/// the cell.
#[derive(Default)]
pub(super) struct Plan {
    pub pdcch: Vec<PlannedPdcch>,
    pub pdsch: Vec<PlannedPdsch>,
    /// The PDSCH is mapped around this CSI-RS, but not around the aperiodic ones.
    pub periodic_csi_rs: Option<CsiRs>,
    pub aperiodic_csi_rs: Vec<CsiRs>,
    pub pusch: Vec<(Pusch, Purpose)>,
    /// The HARQ process that each bit of the HARQ-ACK codebook answers for.
    pub acks: Vec<usize>,
    /// The common PUCCH resource on which the UE acknowledges Msg4 or MsgB.
    pub resolution_ack: Option<Pucch>,
    /// The PUCCHs of the script, each with the index of its report.
    pub scripted_feedback: Vec<(usize, Feedback)>,
}

impl Plan {
    pub fn expects_uplink(&self) -> bool {
        !self.pusch.is_empty()
            || !self.acks.is_empty()
            || self.resolution_ack.is_some()
            || !self.scripted_feedback.is_empty()
    }
}

fn crbs_of(pdcch: &Pdcch) -> RbSet {
    pdcch
        .coreset
        .rbs_of(pdcch.cce, pdcch.level)
        .iter()
        .map(|rb| (pdcch.coreset.origin + Prb(rb)).0)
        .collect()
}

impl Gnb {
    /// The plan of a slot, which is created empty if there is none yet.
    pub(super) fn plan(&mut self, slot: Slot) -> &mut Plan {
        self.plans.entry(slot).or_default()
    }

    /// A PDCCH candidate that is still free. It is in the UE-specific search space if a C-RNTI is given, and otherwise
    /// in the common one.
    pub(super) fn free_pdcch(&mut self, slot: Slot, c_rnti: Option<Rnti>) -> Option<Pdcch> {
        // The two CORESETs overlap, so candidates are compared by their CRBs and not by their CCEs.
        let taken = self
            .plan(slot)
            .pdcch
            .iter()
            .fold(RbSet::NONE, |taken, planned| taken | crbs_of(&planned.pdcch));
        let cell = &self.cell;
        let level = DEFAULT_LEVEL;
        let count = Cell::candidates(level);
        let coreset = if c_rnti.is_some() {
            cell.dedicated_coreset()
        } else {
            cell.common_coreset()
        };
        let ue_space = c_rnti.map(|rnti| UeSearchSpace {
            rnti,
            coreset_id: DEDICATED_CORESET_ID,
        });
        (0..count)
            .map(|index| cell.pdcch(slot, coreset, ue_space, Candidate { level, index, count }))
            .find(|pdcch| cell.has_pdcch(slot) && crbs_of(pdcch).is_disjoint(&taken))
    }

    /// The longest run of CRBs in `within` that neither the SSB nor another PDSCH occupies. Only a downlink slot has
    /// one.
    pub(super) fn free_crbs(&mut self, slot: Slot, within: Range<u16>) -> Option<Range<u16>> {
        let ssb = self.cell.ssb(slot).map_or(RbSet::NONE, |ssb| ssb.prbs);
        let free = self
            .plan(slot)
            .pdsch
            .iter()
            .fold(RbSet::from_range(within) - ssb, |free, planned| {
                free - planned.pdsch.vrbs
            });
        free.ranges()
            .max_by_key(Range::len)
            .filter(|_| self.cell.is_downlink(slot))
    }

    /// Finds room for a fallback DCI in the common search space and a PDSCH on all the RBs of CORESET 0, with the
    /// lowest MCS whose TB holds `bytes`.
    pub(super) fn place_fallback(&mut self, slot: Slot, rnti: Rnti, bytes: usize) -> Option<(Placement, Grant)> {
        let crbs = self.cell.coreset0.clone();
        let pdcch = self.free_pdcch(slot, None)?;
        // A UE cannot rate-match around the CSI-RS until it has its configuration, so that slot is avoided.
        if self.free_crbs(slot, crbs.clone())? != crbs || self.plan(slot).periodic_csi_rs.is_some() {
            return None;
        }
        let mut pdsch = self.cell.pdsch(slot, rnti, 1, true);
        pdsch.vrbs = RbSet::from_range(crbs.clone());
        let n_re = mcs::data_res(crbs.len(), pdsch.symbols, &pdsch.dmrs);
        let (mcs, codeword) = (0..)
            .map_while(|mcs| Some((mcs, self.cell.codeword(McsTable::Qam64, mcs, 1, n_re).ok()?)))
            .find(|(_, codeword)| codeword.tbs as usize >= 8 * bytes)?;
        pdsch.codewords.push(codeword);
        let grant = Grant {
            crbs,
            mcs,
            layers: 1,
            ..Grant::default()
        };
        Some((Placement { pdcch, pdsch }, grant))
    }

    /// Puts a DCI and its PDSCH into the plan of their slot. The payload is padded with zeros to the size of the TB.
    pub(super) fn assign(&mut self, Placement { pdcch, pdsch }: Placement, dci: DciBits, payload: &[u8]) {
        let zeros = std::iter::repeat(0);
        let tb = payload.iter().copied().chain(zeros).take(tb_bytes(&pdsch)).collect();
        let rnti = pdsch.rnti;
        let plan = self.plan(pdsch.slot);
        plan.pdcch.push(PlannedPdcch { pdcch, rnti, dci });
        plan.pdsch.push(PlannedPdsch {
            pdsch,
            tb,
            gain_db: 0.0,
        });
    }

    /// The least K1 that points at a usable uplink slot with no PUSCH granted yet. The DAI of an uplink grant must
    /// count every PDSCH that is answered on its PUSCH.
    pub(super) fn choose_k1(&self, slot: Slot, ue: Option<&Connection>) -> Option<u8> {
        (self.cell.gap_slots..=MAX_K1).find(|&k1| {
            let later = self.cell.uplink_slot_after(slot, k1);
            self.is_usable_uplink(later, ue) && self.plans.get(&later).is_none_or(|plan| plan.pusch.is_empty())
        })
    }

    /// Whether UCI or a PUSCH may be scheduled in `slot`. The slot of the CSI report is avoided until the first report
    /// has come, because before that the gNB cannot know the size of the UCI.
    pub(super) fn is_usable_uplink(&self, slot: Slot, ue: Option<&Connection>) -> bool {
        let reports = ue.is_some_and(|ue| ue.reports_csi(slot));
        self.cell.is_uplink(slot) && (reports || self.cell.csi_bits(slot) == 0)
    }
}

/// The size of the TB of a PDSCH.
pub(super) fn tb_bytes(pdsch: &Pdsch) -> usize {
    pdsch.codewords.first().map_or(0, |codeword| codeword.tbs as usize / 8)
}
