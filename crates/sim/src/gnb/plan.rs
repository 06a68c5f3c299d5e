//! What the gNB has decided to send and to listen to in each coming slot.

use std::ops::Range;
use std::sync::Arc;

use ferrue_nr::channel::{CsiRs, DciBits, Pdcch, Pdsch, Pucch, Pusch};
use ferrue_nr::{Prb, RbSet, Rnti, Slot};

use super::cell::Cell;
use super::connection::Connection;
use super::dci::Grant;
use super::{Gnb, mcs};
use crate::config::McsTable;
use crate::script::Feedback;

/// One occasion of a PDSCH with its block.
pub(super) struct Sending {
    pub pdsch: Pdsch,
    pub block: Arc<[u8]>,
    pub gain_db: f32,
}

/// Whose a PUSCH is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    Access { is_last: bool },
    Harq(usize),
    Script { report: usize },
}

#[derive(Default)]
pub(super) struct Plan {
    pub pdcch: Vec<(Pdcch, Rnti, DciBits)>,
    pub pdsch: Vec<Sending>,
    /// A PDSCH is mapped around the periodic CSI-RS alone.
    pub periodic_csi_rs: Option<CsiRs>,
    pub aperiodic_csi_rs: Vec<CsiRs>,
    pub pusch: Vec<(Pusch, Purpose)>,
    /// The HARQ process of each bit of the codebook.
    pub acks: Vec<usize>,
    /// The common resource on which contention resolution is acknowledged.
    pub resolution_ack: Option<Pucch>,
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
    pub(super) fn plan(&mut self, slot: Slot) -> &mut Plan {
        self.plans.entry(slot).or_default()
    }

    /// A candidate that is still free: in the UE's own search space, or without an `owner` in the common one.
    pub(super) fn free_pdcch(&mut self, slot: Slot, owner: Option<Rnti>) -> Option<Pdcch> {
        let taken = self
            .plan(slot)
            .pdcch
            .iter()
            .fold(RbSet::NONE, |taken, (pdcch, ..)| taken | crbs_of(pdcch));
        let cell = &self.cell;
        let count = Cell::candidates(4);
        let coreset = if owner.is_some() {
            cell.dedicated_coreset()
        } else {
            cell.common_coreset()
        };
        let mut candidates =
            (0..count).map(|index| cell.candidate(slot, coreset, owner.map(|rnti| (rnti, 1)), [4, index, count]));
        candidates.find(|pdcch| cell.has_pdcch(slot) && crbs_of(pdcch).is_disjoint(&taken))
    }

    /// The longest run within `part` that neither the SSB nor another PDSCH has.
    pub(super) fn free_crbs(&mut self, slot: Slot, part: Range<u16>) -> Option<Range<u16>> {
        let ssb = self.cell.ssb(slot).map_or(RbSet::NONE, |ssb| ssb.prbs);
        let free = self
            .plan(slot)
            .pdsch
            .iter()
            .fold(RbSet::from_range(part) - ssb, |free, sending| free - sending.pdsch.vrbs);
        free.ranges()
            .max_by_key(Range::len)
            .filter(|_| self.cell.is_downlink(slot))
    }

    /// A PDCCH of the common search space and a PDSCH on all of CORESET 0, with the lowest MCS that carries `bytes`.
    pub(super) fn fallback(&mut self, slot: Slot, rnti: Rnti, bytes: usize) -> Option<(Pdcch, Pdsch, Grant)> {
        let crbs = self.cell.coreset0.clone();
        let pdcch = self.free_pdcch(slot, None)?;
        // Until a UE has its configuration, it cannot know of a CSI-RS.
        (self.free_crbs(slot, crbs.clone())? == crbs && self.plan(slot).periodic_csi_rs.is_none()).then_some(())?;
        let mut pdsch = self.cell.pdsch(slot, rnti, 1, true);
        pdsch.vrbs = RbSet::from_range(crbs.clone());
        let elements = mcs::elements(crbs.len(), pdsch.symbols, &pdsch.dmrs);
        let mut sized =
            (0..).map_while(|index| Some((index, self.cell.codeword(McsTable::Qam64, index, 1, elements).ok()?)));
        let (index, codeword) = sized.find(|(_, codeword)| codeword.tbs as usize >= 8 * bytes)?;
        pdsch.codewords.push(codeword);
        Some((
            pdcch,
            pdsch,
            Grant {
                crbs,
                mcs: index,
                layers: 1,
                ..Grant::default()
            },
        ))
    }

    /// Puts a DCI and its PDSCH into their slot. Zeros fill the block.
    pub(super) fn assign(&mut self, pdcch: Pdcch, dci: DciBits, pdsch: Pdsch, block: &[u8]) {
        let zeros = std::iter::repeat(0);
        let block = block.iter().copied().chain(zeros).take(bytes_of(&pdsch)).collect();
        let plan = self.plan(pdsch.slot);
        plan.pdcch.push((pdcch, pdsch.rnti, dci));
        plan.pdsch.push(Sending {
            pdsch,
            block,
            gain_db: 0.0,
        });
    }

    /// The least K1 to an uplink slot whose PUSCH, if it will have one, is still to be granted.
    pub(super) fn feedback_delay(&self, slot: Slot, ue: Option<&Connection>) -> Option<u8> {
        (self.cell.gap_slots..=8).find(|&k1| {
            let later = self.cell.after(slot, k1);
            self.is_usable(later, ue) && self.plans.get(&later).is_none_or(|plan| plan.pusch.is_empty())
        })
    }

    /// An uplink slot, but not that of a CSI report while the UE may or may not have begun to send them.
    pub(super) fn is_usable(&self, slot: Slot, ue: Option<&Connection>) -> bool {
        let reports = ue.is_some_and(|ue| ue.reports_csi(slot));
        self.cell.is_uplink(slot) && (reports || self.cell.csi_bits(slot) == 0)
    }
}

pub(super) fn bytes_of(pdsch: &Pdsch) -> usize {
    pdsch.codewords.first().map_or(0, |codeword| codeword.tbs as usize / 8)
}
