//! RRC reconfiguration (TS 38.331 5.3.5).

use ferrue_rrc::Applied;

use super::messages::{self, Dcch, Received};
use super::release::RECONNECT_MS;
use super::{Phase, Rrc};
use crate::boundary::Request;
use crate::mac::random_access::{AccessEvidence, DedicatedPreamble};
use crate::timer::INFINITY;

impl Rrc {
    /// TS 38.331 5.3.5.3. By 5.3.5.8.2, a UE without security that cannot comply applies nothing and goes to RRC_IDLE.
    pub(super) fn reconfigure(&mut self, message: &Received<Dcch>, transaction: u8) {
        let mut in_force = self.in_force.clone();
        let applied = match message.apply_to(&mut in_force) {
            Ok(applied) => applied,
            Err(error) => return self.go_idle(format!("the RRCReconfiguration cannot be used: {error}"), RECONNECT_MS),
        };
        if let Some(target) = self.handover_target(&applied) {
            let reason = format!("the gNB ordered a handover to PCI {target}, which ferrue does not support");
            return self.go_idle(reason, RECONNECT_MS);
        }
        let with_sync = applied.with_sync;
        self.in_force = in_force;
        self.put_in_force(applied);
        self.set_up_bearers();
        self.send(&messages::reconfiguration_complete(transaction));
        if with_sync {
            self.synchronise();
        }
    }

    /// The PCI of a reconfiguration with sync, if it is not that of the serving cell.
    fn handover_target(&self, applied: &Applied) -> Option<u16> {
        let target = applied.configuration.common.pci?;
        (applied.with_sync && target != self.cell.pci()?).then_some(target)
    }

    /// TS 38.331 5.3.5.5.2, within the cell.
    fn synchronise(&mut self) {
        let preamble = self
            .configuration
            .contention_free_access
            .as_ref()
            .and_then(|cfra| match &cfra.preambles[..] {
                [only] => Some(DedicatedPreamble {
                    preamble: only.preamble,
                    mask: cfra.occasion_mask,
                }),
                // The choice among the preambles of several SSBs is not made, so contention-based access serves then.
                _ => None,
            });
        self.request(Request::Synchronise {
            c_rnti: self.configuration.c_rnti,
            preamble,
        });
        // A listener makes no random access, which is what would stop T304.
        if self.mode.transmits() {
            self.enter(Phase::Connected, self.configuration.t304_ms);
        }
    }

    pub(super) fn stop_t304(&mut self) {
        if self.phase == Phase::Connected {
            self.enter(Phase::Connected, INFINITY);
        }
    }

    /// TS 38.331 5.3.5.8.3.
    pub(super) fn t304_expired(&mut self, random_access: Option<AccessEvidence>) {
        let evidence = random_access.map(|evidence| evidence.to_string()).unwrap_or_default();
        self.search(format!(
            "reconfiguration with sync failed: T304 expired after {evidence}"
        ));
    }
}
