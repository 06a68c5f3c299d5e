//! The network's 5GSM messages (6.3.2, 6.3.3, 6.4.1, 6.4.3, 6.5), and its refusals to forward ours (5.4.5.3.3).

use std::time::Duration;

use super::{Action, Sessions, State, Transaction};
use crate::codec::mm_downlink::Transport;
use crate::codec::sm_downlink::{self, Accept, Decoded, Ending, Header, Message, Modification};
use crate::codec::sm_uplink;
use crate::{Discard, DiscardReason, Event, MmCause, QosRules, Refusal, Session, SessionCause, SmCause};

/// It leaves room for GTP-U on a path of 1500 bytes.
const DEFAULT_MTU: u16 = 1400;
/// The PTI of a procedure that the network starts.
const NO_PTI: u8 = 0;
const SESSION_IDS: std::ops::RangeInclusive<u8> = 1..=15;

/// The causes with which a 5GMM Status can only mean a request for a session.
fn is_about_a_session(cause: MmCause) -> bool {
    matches!(
        cause,
        MmCause::TOO_MANY_SESSIONS
            | MmCause::SLICE_AND_DNN_CONGESTED
            | MmCause::SLICE_CONGESTED
            | MmCause::NOT_FORWARDED
            | MmCause::DNN_NOT_IN_SLICE
            | MmCause::NO_USER_PLANE_RESOURCES
            | MmCause::RESTRICTED_SERVICE_AREA
    )
}

impl Sessions {
    /// Open5GS refuses a session with a 5GMM Status, where the standard has a DL NAS Transport.
    pub fn on_mm_status(&mut self, now: Duration, cause: MmCause) {
        if let Some(index) = self.establishing().filter(|_| is_about_a_session(cause)) {
            self.refuse(now, index, SessionCause::Mm(cause), None);
        }
    }

    /// What a 5GMM Status that was dropped would have meant.
    pub fn meaning_of_mm_status(&self, cause: MmCause) -> Option<Refusal> {
        let index = self.establishing().filter(|_| is_about_a_session(cause))?;
        Some(self.refusal(index, SessionCause::Mm(cause), None))
    }

    /// What a DL NAS Transport that was dropped would have meant.
    pub fn meaning_of_transport(&self, transport: &Transport) -> Option<Refusal> {
        let decoded = sm_downlink::decode(transport.payload.as_ref()?)?;
        let index = self
            .establishing()
            .filter(|&index| self.entries[index].id == decoded.header.session)?;
        let cause = match (transport.cause, decoded.message) {
            (Some(cause), _) => SessionCause::Mm(cause),
            (None, Some(Message::EstablishmentReject(reject))) => SessionCause::Sm(reject.cause),
            _ => return None,
        };
        Some(self.refusal(index, cause, None))
    }

    pub fn on_transport(&mut self, now: Duration, transport: &Transport) {
        let Some(payload) = &transport.payload else {
            return self.discard(DiscardReason::Unexpected, Some("DLNASTransport"));
        };
        let decoded = sm_downlink::decode(payload);
        if let Some(cause) = transport.cause {
            let id = transport.session.or(decoded.map(|decoded| decoded.header.session));
            if let Some(index) = id.and_then(|id| self.index_of(id)) {
                match self.entries[index].state {
                    State::ActivePending(_) => self.refuse(now, index, SessionCause::Mm(cause), transport.back_off),
                    State::InactivePending { .. } => self.end(index, None),
                    State::Inactive | State::Active(_) => {}
                }
            }
            return;
        }
        match decoded {
            Some(decoded) => self.receive(now, decoded),
            None => self.discard(DiscardReason::Malformed, Some("DLNASTransport")),
        }
    }

    fn discard(&mut self, reason: DiscardReason, message: Option<&'static str>) {
        self.actions.push_back(Action::Event(Event::Discarded(Discard {
            reason,
            message,
            cause: None,
            refusal: None,
        })));
    }

    fn receive(&mut self, now: Duration, Decoded { header, name, message }: Decoded) {
        self.actions.extend(name.map(Action::Received));
        let is_status = matches!(message, Some(Message::Status(_)));
        let outcome = match message {
            Some(message) => self.dispatch(now, header, message),
            None => Err(SmCause::INVALID_MANDATORY_INFORMATION),
        };
        if let Err(cause) = outcome {
            let reason = match cause {
                SmCause::INVALID_MANDATORY_INFORMATION => DiscardReason::Malformed,
                _ => DiscardReason::Unexpected,
            };
            self.discard(reason, name);
            // A message with a reserved identity is only ignored (7.3.2).
            if !is_status && SESSION_IDS.contains(&header.session) {
                self.send(header, sm_uplink::status(header, cause));
            }
        }
    }

    /// The error is the cause of the 5GSM Status to answer with (7.3, 7.4).
    fn dispatch(&mut self, now: Duration, header: Header, message: Message) -> Result<(), SmCause> {
        let index = self.index_of(header.session).ok_or(SmCause::INVALID_SESSION_IDENTITY)?;
        let entry = &self.entries[index];
        let is_answer = header.pti == entry.header().pti;
        let is_command = header.pti == NO_PTI;
        match (message, &entry.state) {
            (Message::Unknown, _) => return Err(SmCause::UNKNOWN_MESSAGE_TYPE),
            (Message::Status(cause), _) => self.on_status(now, index, cause),
            (Message::EstablishmentAccept(accept), State::ActivePending(_)) if is_answer => {
                self.on_accept(now, index, accept);
            }
            (Message::EstablishmentReject(reject), State::ActivePending(_)) if is_answer => {
                self.refuse(now, index, SessionCause::Sm(reject.cause), reject.back_off);
            }
            // The answer to a request that was repeated (6.4.1.3).
            (Message::EstablishmentAccept(_), State::Active(_)) if is_answer => {}
            // The command was repeated, or the UE has released the session locally. Either way the network is done.
            (Message::ReleaseCommand(_), State::Inactive) => self.send(header, sm_uplink::release_complete(header)),
            (_, State::Inactive) => return Err(SmCause::INVALID_SESSION_IDENTITY),
            (Message::ReleaseCommand(command), _) if is_answer || is_command => {
                self.on_release_command(now, index, &command);
                self.send(header, sm_uplink::release_complete(header));
            }
            // The UE has no way to use the session again, so it ends whatever the cause.
            (Message::ReleaseReject(cause), State::InactivePending { .. }) if is_answer => self.end(index, Some(cause)),
            (Message::ModificationCommand(command), State::Active(_)) if is_command => {
                self.on_modification(header, index, command);
            }
            // The release goes on (6.4.3.5).
            (Message::ModificationCommand(_), State::InactivePending { .. }) => {}
            (Message::ModificationCommand(_), State::ActivePending(_)) => return Err(SmCause::WRONG_STATE),
            _ => return Err(SmCause::PTI_MISMATCH),
        }
        Ok(())
    }

    /// 6.4.1.3.
    fn on_accept(&mut self, now: Duration, index: usize, accept: Accept) {
        let has_address = accept.address.ipv4.is_some() || accept.address.ipv6_interface_id.is_some();
        let rules = if has_address {
            QosRules::default().changed(accept.rules)
        } else {
            Err(SmCause::CONDITIONAL_ELEMENT)
        };
        let release = |cause| State::InactivePending {
            transaction: Transaction::default(),
            cause,
            was_active: false,
        };
        let entry = &mut self.entries[index];
        match rules {
            _ if entry.back_off.end().is_none() => entry.state = release(SmCause::REGULAR_DEACTIVATION),
            Ok(rules) => {
                let session = Session {
                    id: entry.id,
                    dnn: accept.dnn.or(entry.request.dnn.clone()),
                    snssai: accept.snssai.or(entry.request.snssai),
                    ipv4: accept.address.ipv4,
                    ipv6_interface_id: accept.address.ipv6_interface_id,
                    mtu: accept.options.mtu.unwrap_or(DEFAULT_MTU),
                    dns: accept.options.dns,
                    rules,
                };
                entry.state = State::Active(session.clone());
                entry.back_off.reset();
                self.actions
                    .push_back(Action::Event(Event::SessionEstablished(session)));
            }
            Err(cause) => {
                self.refuse(now, index, SessionCause::Unusable(cause), None);
                self.entries[index].state = release(cause);
            }
        }
    }

    /// 6.3.2.3 and 6.3.2.4. A command with a faulty rule changes nothing.
    fn on_modification(&mut self, header: Header, index: usize, command: Modification) {
        let State::Active(session) = &mut self.entries[index].state else {
            return;
        };
        match session.rules.changed(command.rules.unwrap_or_default()) {
            Ok(rules) => {
                session.rules = rules;
                session.mtu = command.options.mtu.unwrap_or(session.mtu);
                if !command.options.dns.is_empty() {
                    session.dns = command.options.dns;
                }
                self.actions
                    .push_back(Action::Event(Event::SessionModified(session.clone())));
                self.send(header, sm_uplink::modification_complete(header));
            }
            Err(cause) => self.send(header, sm_uplink::modification_command_reject(header, cause)),
        }
    }

    /// 6.3.3.3. The subscriber still wants the session, so it is asked for again.
    fn on_release_command(&mut self, now: Duration, index: usize, command: &Ending) {
        let cause = SessionCause::Sm(command.cause);
        match self.entries[index].state {
            State::ActivePending(_) => return self.refuse(now, index, cause, command.back_off),
            State::Active(_) if command.cause != SmCause::REACTIVATION_REQUESTED => {
                self.back_off(now, index, cause, command.back_off);
            }
            _ => {}
        }
        self.end(index, Some(command.cause));
    }

    /// 6.5.3: these causes abort the running procedure, and #43 ends the session too.
    fn on_status(&mut self, now: Duration, index: usize, cause: SmCause) {
        let is_unknown = cause == SmCause::INVALID_SESSION_IDENTITY;
        let aborts = is_unknown
            || matches!(
                cause,
                SmCause::PTI_MISMATCH | SmCause::INVALID_PTI | SmCause::UNKNOWN_MESSAGE_TYPE
            );
        match self.entries[index].state {
            State::ActivePending(_) if aborts => self.refuse(now, index, SessionCause::Sm(cause), None),
            State::InactivePending { .. } if aborts => self.end(index, Some(cause)),
            State::Active(_) if is_unknown => {
                self.entries[index].back_off.wait(now);
                self.end(index, Some(cause));
            }
            _ => {}
        }
    }
}
