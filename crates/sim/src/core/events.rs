//! What the core begins by itself, at the times that the configuration gives.

use super::protection::MAC_OFFSET;
use super::registration::Stage;
use super::session_messages::cause;
use super::{Core, Order, downlink};
use crate::config::{Action, Flaw};

/// The name in a forged Configuration Update Command.
const FORGED_NAME: &str = "Forged";

impl Core {
    /// Whether the UE is registered, and neither a procedure nor an order is outstanding.
    pub fn is_at_rest(&self) -> bool {
        self.ue.as_ref().is_some_and(|ue| ue.is_registered)
            && matches!(self.signalling.stage, Stage::Idle)
            && self.signalling.orders.is_empty()
            && self.gateway.sessions.values().all(|session| session.pending.is_none())
    }

    /// Begins the procedure of an event. Returns `false` if it must wait for a session, or is the gNB's to begin.
    pub fn begin(&mut self, action: Action) -> bool {
        let session = self.gateway.sessions.keys().next().copied();
        match (action, session) {
            (Action::AddFlow, Some(session)) => self.add_flow(session),
            (Action::RemoveFlow, Some(session)) => self.remove_flow(session),
            (Action::ReleaseSession, Some(session)) => self.release_session(session, cause::REGULAR_DEACTIVATION),
            (Action::ReactivateSession, Some(session)) => self.release_session(session, cause::REACTIVATION_REQUESTED),
            (Action::Deregister, _) => self.deregister(false),
            (Action::Reregister, _) => self.deregister(true),
            (Action::NewGuti, _) => self.update_guti(),
            (Action::ReleaseRrc, _) => self.release(),
            _ => return false,
        }
        true
    }

    /// Sends a NAS message that the UE must discard.
    pub fn forge(&mut self, flaw: Flaw) {
        let plain = downlink::name_update(FORGED_NAME);
        let pdu = match flaw {
            Flaw::Unprotected => plain,
            Flaw::Replayed => self.signalling.last_protected.clone(),
            Flaw::WrongMac => {
                // A later replay must be of a message that the UE has accepted.
                let last_sound = self.signalling.last_protected.clone();
                let mut pdu = self.seal(plain);
                self.signalling.last_protected = last_sound;
                pdu[MAC_OFFSET] ^= 1;
                pdu
            }
        };
        self.order(Order::Transfer(pdu));
    }
}
