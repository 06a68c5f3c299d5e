//! What a downlink PDU must pass (4.4.4.2, 4.4.5, clause 7), and the procedure that it then goes to.

use std::time::Duration;

use super::security_mode::unusable_algorithms;
use super::{Nas, Procedure};
use crate::codec::mm_downlink::{self, Decoded, Message};
use crate::codec::mm_uplink;
use crate::context::{Check, Context, Header, Protected};
use crate::identity::kind;
use crate::{Discard, DiscardReason, Event, MmCause, Nea, Refusal};

/// The messages that the network may have to send before it can protect any (4.4.4.2).
fn may_be_unprotected(message: &Message) -> bool {
    match message {
        Message::IdentityRequest(wanted) => *wanted == kind::SUCI,
        Message::RegistrationReject(reject) | Message::ServiceReject(reject) => !matches!(
            reject.cause,
            Some(MmCause::CAG_NOT_AUTHORIZED | MmCause::NOT_AT_THIS_LOCATION)
        ),
        Message::AuthenticationRequest(_)
        | Message::EapRequest
        | Message::AuthenticationReject
        | Message::DeregistrationAccept => true,
        _ => false,
    }
}

impl Nas {
    /// Takes a downlink NAS PDU.
    pub fn receive(&mut self, now: Duration, pdu: &[u8]) {
        self.now = now;
        match Protected::parse(pdu) {
            _ if self.connection.is_none() => self.discard(DiscardReason::Unexpected, pdu),
            Some(protected) if protected.header == Header::IntegrityWithNewContext => self.on_new_context(&protected),
            Some(protected) => self.on_protected(&protected),
            None => self.on_unprotected(pdu),
        }
        self.serve_sessions();
        if self.context.as_ref().is_some_and(Context::is_spent) {
            self.release_locally("the NAS COUNT is about to wrap around".into());
        }
    }

    fn on_unprotected(&mut self, plain: &[u8]) {
        let is_secure = self.is_secure();
        match mm_downlink::decode(plain).message {
            None => self.discard(DiscardReason::Malformed, plain),
            Some(message) if !is_secure && may_be_unprotected(&message) => self.take(plain),
            // An AMF that chooses NIA0 may leave out the security header too.
            Some(Message::SecurityModeCommand(command)) if !is_secure && command.nia == 0 => {
                self.reject_security_mode(plain, MmCause::SECURITY_MODE_REJECTED, Refusal::NullIntegrity);
            }
            Some(_) => self.discard(DiscardReason::Unprotected, plain),
        }
    }

    fn on_protected(&mut self, protected: &Protected) {
        let is_secure = self.is_secure();
        let Some(context) = &mut self.context else {
            return self.discard(DiscardReason::FailedIntegrity, protected.body());
        };
        let lacks_ciphering = is_secure && context.nea != Nea::Nea0 && !protected.header.is_ciphered();
        let opened = context.open(protected);
        match opened.check {
            Check::Failed => self.discard(DiscardReason::FailedIntegrity, &opened.plain),
            Check::Replayed => self.discard(DiscardReason::Replayed, &opened.plain),
            Check::Passed if lacks_ciphering => self.discard(DiscardReason::Unprotected, &opened.plain),
            Check::Passed => {
                if let Some(connection) = &mut self.connection {
                    connection.is_secure = true;
                }
                self.take(&opened.plain);
            }
        }
    }

    /// Acts on a message whose protection is in order.
    fn take(&mut self, plain: &[u8]) {
        let Decoded { name, message } = mm_downlink::decode(plain);
        let cause = match (name, message) {
            (Some(name), Some(message)) if self.expects(&message) => {
                self.log(false, name, plain);
                return self.dispatch(message);
            }
            (Some(_), Some(_)) => Some(MmCause::WRONG_STATE),
            (Some(_), None) => Some(MmCause::INVALID_MANDATORY_INFORMATION),
            (None, Some(_)) => Some(MmCause::UNKNOWN_MESSAGE_TYPE),
            // It is too short to have a message type, or is not of 5GMM (7.2.1).
            (None, None) => None,
        };
        match cause {
            None | Some(MmCause::INVALID_MANDATORY_INFORMATION) => self.discard(DiscardReason::Malformed, plain),
            Some(_) => self.discard(DiscardReason::Unexpected, plain),
        }
        // A UE that is leaving ignores the answer to the procedure that it has aborted (5.5.2.2.6).
        let answers = self.is_secure() && self.context.is_some() && self.leaving.is_none();
        if let Some(cause) = cause.filter(|_| answers) {
            self.send(mm_uplink::status(cause));
        }
    }

    /// Whether the message is compatible with the protocol state (7.4).
    fn expects(&self, message: &Message) -> bool {
        let is_registered = self.registration.is_registered;
        let is_registering = matches!(self.procedure, Some(Procedure::Registration(_)));
        match message {
            Message::RegistrationAccept(_) => is_registering || is_registered,
            Message::RegistrationReject(_) => is_registering,
            Message::ServiceAccept(_) | Message::ServiceReject(_) => self.procedure == Some(Procedure::Service),
            Message::DeregistrationAccept => self.leaving.is_some(),
            Message::DeregistrationRequest(request) => is_registered && request.is_for_3gpp_access,
            Message::ConfigurationUpdateCommand(_) | Message::Transport(_) => is_registered,
            Message::AuthenticationRequest(_) | Message::EapRequest | Message::IdentityRequest(_) => {
                is_registered || self.procedure.is_some()
            }
            Message::AuthenticationReject | Message::Status(_) => true,
            // A Security Mode Command comes with a header of its own.
            Message::SecurityModeCommand(_) | Message::Unknown => false,
        }
    }

    fn dispatch(&mut self, message: Message) {
        match message {
            Message::RegistrationAccept(accept) => self.on_registration_accept(accept),
            Message::RegistrationReject(reject) | Message::ServiceReject(reject) => {
                self.on_reject(self.procedure, &reject)
            }
            Message::ServiceAccept(sessions) => self.on_service_accept(sessions),
            Message::DeregistrationAccept => self.finish_deregistration(),
            Message::DeregistrationRequest(request) => self.on_deregistration_request(&request),
            Message::ConfigurationUpdateCommand(command) => self.on_configuration_update(command),
            Message::AuthenticationRequest(challenge) => self.on_challenge(challenge),
            Message::EapRequest => self.end_authentication(Refusal::UnsupportedAuthentication),
            Message::AuthenticationReject => self.end_authentication(self.meaning_of_authentication_reject()),
            Message::IdentityRequest(wanted) => self.on_identity_request(wanted),
            Message::Status(cause) => self.sessions.on_mm_status(self.now, cause),
            Message::Transport(transport) => self.sessions.on_transport(self.now, &transport),
            Message::SecurityModeCommand(_) | Message::Unknown => {}
        }
    }

    /// Drops a message, and tells the user what it said.
    pub(super) fn discard(&mut self, reason: DiscardReason, plain: &[u8]) {
        let Decoded { name, message } = mm_downlink::decode(plain);
        // What is replayed or out of place says nothing about the running procedure.
        let is_current = matches!(reason, DiscardReason::FailedIntegrity | DiscardReason::Unprotected);
        let refusal = message
            .as_ref()
            .filter(|_| is_current)
            .and_then(|message| self.meaning(message));
        if let Some(connection) = self.connection.as_mut().filter(|_| refusal.is_some()) {
            connection.is_failure_explained = true;
        }
        self.emit(Event::Discarded(Discard {
            reason,
            message: name,
            cause: message.and_then(|message| message.cause()),
            refusal: refusal.map(Box::new),
        }));
    }

    /// The refusal that a message would be.
    fn meaning(&self, message: &Message) -> Option<Refusal> {
        match message {
            Message::RegistrationReject(reject) | Message::ServiceReject(reject) if self.expects(message) => {
                Some(self.meaning_of_reject(self.procedure, reject.cause, None))
            }
            Message::AuthenticationReject if self.procedure.is_some() => Some(self.meaning_of_authentication_reject()),
            Message::SecurityModeCommand(command) => unusable_algorithms(command),
            Message::Status(cause) => self.sessions.meaning_of_mm_status(*cause),
            Message::Transport(transport) => self.sessions.meaning_of_transport(transport),
            _ => None,
        }
    }
}
