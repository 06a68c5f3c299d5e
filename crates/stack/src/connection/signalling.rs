//! The messages of the CCCH and the DCCH (TS 38.331 5.3.3 to 5.3.8).

use serde_json::Value;

use super::{Phase, messages, nas};
use crate::action::Action;
use crate::mac::access::Dedicated;
use crate::pdcp;
use crate::stack::Stack;
use crate::timer::Timer;

const COMMON: &str = "DL-CCCH-Message";
const DEDICATED: &str = "DL-DCCH-Message";

/// The longest K1 of DCI format 1_0, and a slot more.
const MSG4_ACK_SLOTS: u32 = 9;

/// TS 38.331 5.3.8.3.
const RELEASE_DELAY_MS: u32 = 60;

/// A message's name, its transaction and its fields.
fn open(message: &Value) -> Option<(&str, &Value, &Value)> {
    let (name, body) = message.pointer("/message/c1")?.as_object()?.iter().next()?;
    Some((
        name,
        &body["rrc-TransactionIdentifier"],
        &body["criticalExtensions"][name],
    ))
}

impl Stack {
    fn decode(&mut self, channel: &str, bytes: &[u8]) -> Option<Value> {
        let message = ferrue_rrc::decode(channel, bytes);
        if let Err(error) = &message {
            self.statistics.dropped += 1;
            self.context.notice(format!("an RRC message was ignored: {error}"));
        }
        message.ok()
    }

    /// A repeated Msg4, and the one that a gNB's test mode sends for show, change nothing.
    pub(crate) fn common_message(&mut self, bytes: &[u8]) {
        let is_awaited = if self.listens {
            self.connection.c_rnti.is_some() && self.configuration.dedicated.is_none()
        } else {
            self.phase == Phase::Requesting && self.access.is_none()
        };
        let Some(message) = is_awaited.then(|| self.decode(COMMON, bytes)).flatten() else {
            return;
        };
        match open(&message) {
            Some(("rrcSetup", transaction, _)) => self.set_up(&message, transaction),
            Some(("rrcReject", _, fields)) => {
                let wait_s = fields["waitTime"].as_u64().unwrap_or(1) as u32;
                self.go_idle(
                    format!("the gNB refused the connection (RRCReject) for {wait_s} s"),
                    1000 * wait_s,
                );
            }
            _ => self.statistics.dropped += 1,
        }
    }

    /// TS 38.331 5.3.3.4.
    fn set_up(&mut self, message: &Value, transaction: &Value) {
        match self.in_force.apply_decoded(COMMON, message) {
            Ok(applied) => self.put_in_force(applied),
            Err(error) => return self.go_idle(format!("the RRCSetup cannot be used: {error}"), super::RECONNECT_MS),
        }
        self.become_connected();
        self.restart_time_alignment();
        let plmn = self
            .configuration
            .networks
            .iter()
            .flat_map(|network| &network.plmns)
            .next();
        let mut timer = Timer::default();
        timer.start(self.context.now, self.context.milliseconds_in(MSG4_ACK_SLOTS));
        self.connection.held = Some((
            timer,
            messages::setup_complete(transaction, &nas::registration_request(plmn)),
        ));
    }

    pub(crate) fn dedicated_message(&mut self, pdu: &[u8]) {
        let bytes = pdcp::unwrap(pdu).filter(|_| self.phase == Phase::Connected && !self.connection.is_ciphered);
        let Some(message) = bytes.and_then(|bytes| self.decode(DEDICATED, bytes)) else {
            return;
        };
        match open(&message) {
            Some(("rrcReconfiguration", transaction, _)) => self.reconfigure(&message, transaction),
            Some(("rrcRelease", ..)) => self.enter(Phase::Releasing, RELEASE_DELAY_MS),
            Some(("securityModeCommand", transaction, fields)) => self.refuse_security(transaction, fields),
            Some(("ueCapabilityEnquiry", transaction, _)) => {
                self.send(&messages::answer("ueCapabilityInformation", transaction))
            }
            Some(("dlInformationTransfer", _, fields)) => {
                let name = nas::name(fields["dedicatedNAS-Message"].as_str().unwrap_or_default());
                self.context.notice(format!(
                    "the core network sent {name}, and ferrue has no NAS to answer it"
                ));
            }
            Some((name, ..)) => self
                .context
                .notice(format!("the gNB sent {name}, which ferrue does not support")),
            None => self.statistics.dropped += 1,
        }
    }

    /// TS 38.331 5.3.5.3.
    fn reconfigure(&mut self, message: &Value, transaction: &Value) {
        let mut in_force = self.in_force.clone();
        let applied = match in_force.apply_decoded(DEDICATED, message) {
            Ok(applied) => applied,
            Err(error) => {
                return self.go_idle(
                    format!("the RRCReconfiguration cannot be used: {error}"),
                    super::RECONNECT_MS,
                );
            }
        };
        let with_sync = applied.with_sync;
        let target = applied.configuration.common.pci.filter(|_| with_sync);
        if let Some((target, _)) = target
            .zip(self.system.pci)
            .filter(|(target, serving)| target != serving)
        {
            // TS 38.331 5.3.5.8.2: without security, a UE that cannot comply goes to RRC_IDLE and applies none of it.
            let reason = format!("the gNB ordered a handover to PCI {target}, which ferrue does not support");
            return self.go_idle(reason, super::RECONNECT_MS);
        }
        self.in_force = in_force;
        self.put_in_force(applied);
        self.configure_bearers();
        self.send(&messages::answer("rrcReconfigurationComplete", transaction));
        if with_sync {
            self.synchronise();
        }
    }

    /// TS 38.331 5.3.5.5.2, within the cell.
    fn synchronise(&mut self) {
        if let Some(rnti) = self.configuration.c_rnti {
            self.take_identity(rnti);
        }
        if self.listens {
            return;
        }
        self.harq.flush_all();
        self.connection.time_alignment.stop();
        self.context.push(Action::StopUplink);
        // A preamble for each of several SSBs would need to know ours, so contention serves then.
        let dedicated = self
            .configuration
            .contention_free_access
            .as_ref()
            .and_then(|cfra| match &cfra.preambles[..] {
                [only] => Some(Dedicated {
                    preamble: only.preamble,
                    mask: cfra.occasion_mask,
                }),
                _ => None,
            });
        self.enter(Phase::Connected, self.configuration.t304_ms);
        self.access_again("the gNB sent reconfigurationWithSync", dedicated);
    }

    /// TS 38.331 5.3.4.3: without keys its integrity cannot be checked.
    fn refuse_security(&mut self, transaction: &Value, fields: &Value) {
        let cipher = fields["securityConfigSMC"]["securityAlgorithmConfig"]["cipheringAlgorithm"]
            .as_str()
            .unwrap_or_default();
        if !self.listens {
            self.context
                .notice("the gNB sent SecurityModeCommand, and ferrue, which has no keys, refused it");
            self.send(&messages::answer("securityModeFailure", transaction));
        } else if cipher != "nea0" {
            self.context.notice(format!(
                "the connection is now ciphered with {cipher}: later reconfigurations cannot be followed"
            ));
            self.connection.is_ciphered = true;
        }
    }

    pub(super) fn send(&mut self, message: &[u8]) {
        let srb1 = self
            .bearers
            .find(|config| config.srb == Some(1))
            .filter(|_| !self.listens);
        let is_queued = srb1.is_some_and(|bearer| bearer.rlc.send(&pdcp::wrap(self.connection.sent, message)));
        self.connection.sent = self.connection.sent.wrapping_add(is_queued.into());
    }
}
