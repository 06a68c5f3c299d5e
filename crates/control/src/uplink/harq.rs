//! What the uplink HARQ processes remember (TS 38.321 5.4.1 and 5.4.2). The MAC has their PDUs.

use ferrue_nr::{RntiKind, Symbol};

use super::{PuschAllocation, PuschOccasion, UplinkContext, configured};
use crate::tbs::TbSize;

const MAX_PROCESSES: usize = 32;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct HarqProcess {
    /// The NDI of the last grant. After a configured grant there is none, and any NDI counts as toggled.
    pub ndi: Option<bool>,
    pub tb: Option<TbSize>,
    /// The MAC has been asked for the PDU of this TB.
    pub built: bool,
    /// The end of the last PUSCH that a DCI or a RAR scheduled.
    pub busy_until: Symbol,
    /// The end of the first occasion of its last transmission.
    pub first_end: Symbol,
    /// When `configuredGrantTimer` expires. Until then no configured grant starts a new TB on this process.
    pub cg_timer: Symbol,
    /// When `cg-RetransmissionTimer` expires. Until then the UE does not retransmit by itself.
    pub cg_retransmission_timer: Symbol,
}

impl HarqProcess {
    pub(super) fn stop_timers(&mut self) {
        self.cg_timer = Symbol(0);
        self.cg_retransmission_timer = Symbol(0);
    }
}

/// The HARQ processes of one uplink. Random access is kept apart, so that it leaves process 0 alone.
#[derive(Clone, Debug, Default)]
pub(super) struct HarqProcesses {
    pub all: [HarqProcess; MAX_PROCESSES],
    pub msg3: HarqProcess,
    /// The UE asked for Msg3 repetition, which also holds for the retransmissions.
    pub msg3_repetition: bool,
}

impl HarqProcesses {
    pub(super) fn get(&self, harq: u32) -> &HarqProcess {
        &self.all[harq as usize % MAX_PROCESSES]
    }

    pub(super) fn get_mut(&mut self, harq: u32) -> &mut HarqProcess {
        &mut self.all[harq as usize % MAX_PROCESSES]
    }

    pub(super) fn of(&self, allocation: &PuschAllocation) -> &HarqProcess {
        if allocation.is_random_access() {
            &self.msg3
        } else {
            self.get(allocation.harq.into())
        }
    }

    pub(super) fn of_mut(&mut self, allocation: &PuschAllocation) -> &mut HarqProcess {
        if allocation.is_random_access() {
            &mut self.msg3
        } else {
            self.get_mut(allocation.harq.into())
        }
    }

    /// The TB that a grant with this RNTI and NDI retransmits, unless it is for new data.
    pub(super) fn earlier_tb(&self, kind: RntiKind, harq: u32, ndi: bool) -> Option<TbSize> {
        let process = self.get(harq);
        match kind {
            // A DCI with the TC-RNTI or the CS-RNTI schedules nothing but retransmissions.
            RntiKind::Tc => self.msg3.tb,
            RntiKind::Cs => process.tb,
            _ => process.tb.filter(|_| process.ndi == Some(ndi)),
        }
    }

    /// Notes that the first occasion of a PUSCH is being sent, and says whether the MAC has to make its PDU.
    pub(super) fn begin(
        &mut self,
        ctx: &UplinkContext,
        allocation: &PuschAllocation,
        occasion: &PuschOccasion,
    ) -> bool {
        if allocation.codeword.tbs == 0 {
            return false;
        }
        let process = self.of_mut(allocation);
        // A DCI sets these when it arrives. A configured grant may go unused, so it sets them only now.
        if allocation.is_configured() {
            process.ndi = None;
            process.tb = Some(allocation.tb_size());
        }
        process.first_end = occasion.end();
        configured::start_timers(ctx, allocation, process, occasion.start());
        // A retransmission needs a PDU too, if the first transmission was never sent.
        let needs_pdu = !process.built || allocation.new_data;
        process.built = true;
        needs_pdu
    }
}
