//! RRC connection establishment (TS 38.331 5.3.3).

use super::messages::{self, Ccch, Received, Uplink};
use super::release::{RECONNECT_MS, RETRY_MS};
use super::{Phase, Rrc, anonymous};
use crate::action::State;
use crate::boundary::Request;
use crate::mac::random_access::AccessEvidence;
use crate::timer::milliseconds_in;

/// The longest K1 of DCI format 1_0, and a slot more.
const MSG4_ACK_SLOTS: u32 = 9;

/// The `establishmentCause` of a UE without a subscriber.
const SIGNALLING: &str = "mo-Signalling";

impl Rrc {
    /// TS 38.331 5.3.3.2.
    pub(super) fn request_connection(&mut self, random_value: u64) {
        let request = match self
            .subscriber
            .as_ref()
            .map(|subscriber| subscriber.nas.wants_connection(self.now))
        {
            None => messages::setup_request(SIGNALLING, None, random_value),
            Some(Some(wanted)) => messages::setup_request(wanted.cause, wanted.s_tmsi, random_value),
            Some(None) => {
                self.awaits_nas = true;
                return;
            }
        };
        let sdu = request.bytes[..].try_into().expect("a UL-CCCH-Message has 48 bits");
        self.request(Request::StartAccess(sdu));
        self.enter(Phase::Requesting, self.configuration.timers.t300_ms);
        self.report(State::RandomAccess, None);
        self.tell_of_sending(&request);
    }

    pub(super) fn ccch_message(&mut self, bytes: &[u8]) {
        let is_awaited = if self.mode.transmits() {
            self.phase == Phase::Requesting
        } else {
            // A listener has sent no request, and takes the first answer that the UE which it follows is given.
            self.configuration.dedicated.is_none()
        };
        if !is_awaited {
            // This is a repeated Msg4, or the one that a gNB's test mode sends for show.
            return;
        }
        let Some(message) = self.accept(Received::ccch(bytes), bytes) else {
            return;
        };
        match message.content {
            Ccch::Setup { transaction } => self.set_up(&message, transaction),
            // TS 38.331 5.3.15.2.
            Ccch::Reject { wait_s } => {
                self.go_idle(
                    format!("the gNB refused the connection (RRCReject) for {wait_s} s"),
                    1000 * wait_s,
                );
            }
            Ccch::Unknown => self.request(Request::CountDropped),
        }
    }

    /// TS 38.331 5.3.3.4.
    fn set_up(&mut self, message: &Received<Ccch>, transaction: u8) {
        match message.apply_to(&mut self.in_force) {
            Ok(applied) => self.put_in_force(applied),
            Err(error) => return self.go_idle(format!("the RRCSetup cannot be used: {error}"), RECONNECT_MS),
        }
        self.enter_connected();
        let Some(setup_complete) = self.setup_complete(transaction) else {
            return self.go_idle("NAS no longer needs the connection".to_owned(), RETRY_MS);
        };
        // The message would trigger an SR at once, and the HARQ-ACK of Msg4 is to reach the gNB first.
        self.connection.setup_complete = Some(setup_complete);
        self.connection
            .setup_complete_timer
            .start(self.now, milliseconds_in(self.numerology, MSG4_ACK_SLOTS));
    }

    fn setup_complete(&mut self, transaction: u8) -> Option<Uplink> {
        let Some(subscriber) = &mut self.subscriber else {
            let mut plmns = self.configuration.networks.iter().flat_map(|network| &network.plmns);
            let request = anonymous::registration_request(plmns.next());
            return Some(messages::setup_complete(transaction, 1, &request, None));
        };
        subscriber.ip.restart_sink();
        let initial = subscriber.nas.connected(self.now)?;
        Some(messages::setup_complete(
            transaction,
            initial.plmn_index,
            &initial.pdu,
            initial.s_tmsi,
        ))
    }

    pub(super) fn send_setup_complete(&mut self) {
        if let Some(message) = self.connection.setup_complete.take() {
            self.send(&message);
        }
    }

    /// TS 38.331 5.3.3.7.
    pub(super) fn t300_expired(&mut self, random_access: Option<AccessEvidence>) {
        let t300 = self.configuration.timers.t300_ms;
        let reason = match random_access {
            Some(evidence) => format!("random access failed: T300 expired after {t300} ms and {evidence}"),
            None => format!("random access succeeded, but no RRCSetup came within T300 ({t300} ms)"),
        };
        self.go_idle(reason, RETRY_MS);
    }
}
