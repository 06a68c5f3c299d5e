//! RRC reconfiguration (TS 38.331 5.3.5).

use ferrue_rrc::Applied;

use super::messages::{self, Dcch, Received, Reconfiguration};
use super::release::RECONNECT_MS;
use super::{Phase, Rrc};
use crate::boundary::Request;
use crate::mac::random_access::{AccessEvidence, DedicatedPreamble};
use crate::report::Problem;
use crate::timer::INFINITY;

/// TS 38.331 B.1: before security, a reconfiguration may neither set up SRB2 or a DRB, nor order a handover.
fn needs_security(content: &Reconfiguration, applied: &Applied) -> bool {
    let bearers = &content.radio_bearers;
    applied.with_sync || !bearers.drbs.is_empty() || bearers.srbs.iter().any(|srb| srb.id != 1)
}

impl Rrc {
    /// TS 38.331 5.3.5.3. A UE that cannot comply applies nothing and goes to RRC_IDLE. With security, 5.3.5.8.2 would
    /// have it re-establish the connection, and here NAS makes a new one.
    pub(super) fn reconfigure(&mut self, message: &Received<Dcch>, content: &Reconfiguration) {
        let mut in_force = self.in_force.clone();
        let applied = match message.apply_to(&mut in_force) {
            Ok(applied) => applied,
            Err(error) => return self.go_idle(format!("the RRCReconfiguration cannot be used: {error}"), RECONNECT_MS),
        };
        if self.subscriber.is_some() && self.connection.security.is_none() && needs_security(content, &applied) {
            return self.security_drop(Problem::Unprotected {
                message: "RRCReconfiguration".to_owned(),
            });
        }
        if let Some(target) = self.handover_target(&applied) {
            let reason = format!("the gNB ordered a handover to PCI {target}, which ferrue does not support");
            return self.go_idle(reason, RECONNECT_MS);
        }
        let new_drbs = match self.configure_radio_bearers(content) {
            Ok(new_drbs) => new_drbs,
            Err(cause) => return self.go_idle(format!("the RRCReconfiguration cannot be used: {cause}"), RECONNECT_MS),
        };
        let with_sync = applied.with_sync;
        self.in_force = in_force;
        self.put_in_force(applied);
        self.set_up_rlc_bearers(&new_drbs);
        self.send(&messages::reconfiguration_complete(content.transaction));
        if self.subscriber.is_some() {
            for pdu in &content.nas {
                self.nas_message(pdu);
            }
        }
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
