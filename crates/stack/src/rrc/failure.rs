//! Radio link failure (TS 38.331 5.3.10.3). The UE makes no re-establishment, and searches anew.

use super::release::RETRY_MS;
use super::{Phase, Rrc};
use crate::mac::random_access::AccessEvidence;

impl Rrc {
    pub(super) fn t310_expired(&mut self, t310_ms: u32) {
        self.search(format!(
            "radio link failure: the SSB was too weak for {t310_ms} ms (T310)"
        ));
    }

    pub(super) fn max_retransmissions(&mut self, lcid: u8, count: u8) {
        self.search(format!(
            "radio link failure: RLC sent an SDU of logical channel {lcid} again {count} times without an acknowledgement"
        ));
    }

    pub(super) fn random_access_problem(&mut self, evidence: AccessEvidence) {
        let reason = format!("random access failed after {evidence}");
        match self.phase {
            // There is no link yet that could fail, so the UE stays on the cell and tries again.
            Phase::Requesting => self.go_idle(reason, RETRY_MS),
            Phase::Connected | Phase::Releasing => self.search(format!("radio link failure: {reason}")),
            // RRC has already ended the attempt, and MAC gave up before it knew.
            Phase::NoCell | Phase::Acquiring | Phase::Idle => {}
        }
    }
}
