//! The signalling radio bearers: RRC messages through PDCP, in both directions.

use ferrue_security::Direction;

use super::messages::{self, Dcch, Received, Uplink};
use super::release::RETRY_MS;
use super::{Phase, Rrc};
use crate::boundary::Request;
use crate::pdcp;
use crate::pdcp::entity::{Config, Dropped, Entity};
use crate::report::{Layer, Message, Problem, RadioBearer, Report};

/// The PDCP entities of SRB1, which every connection has, and of SRB2, which comes after security.
pub(super) struct Srbs {
    pub srb1: Entity,
    pub srb2: Option<Entity>,
}

impl Srbs {
    pub fn entity(id: u8) -> Entity {
        Entity::new(Config::signalling(id), Direction::Uplink)
    }

    fn find(&mut self, id: u8) -> Option<&mut Entity> {
        match id {
            1 => Some(&mut self.srb1),
            2 => self.srb2.as_mut(),
            _ => None,
        }
    }
}

impl Default for Srbs {
    fn default() -> Self {
        Self {
            srb1: Self::entity(1),
            srb2: None,
        }
    }
}

impl Rrc {
    /// Takes a PDCP PDU of an SRB.
    pub(super) fn srb_pdu(&mut self, srb: u8, pdu: &[u8]) {
        if self.phase != Phase::Connected || self.connection.is_ciphered {
            return;
        }
        if self.subscriber.is_none() {
            // There is nothing to verify, and a listener that waited for a PDU it has missed would wait for ever.
            return match pdcp::unwrap(pdu) {
                Some(bytes) => self.dcch_message(bytes, pdu),
                None => self.request(Request::CountDropped),
            };
        }
        let Some(entity) = self.connection.srbs.find(srb) else {
            return self.request(Request::CountDropped);
        };
        let mut messages = Vec::new();
        if let Err(cause) = entity.receive(self.now, pdu, |sdu| messages.push(sdu.to_vec())) {
            self.srb_pdu_dropped(RadioBearer::Srb(srb), &cause);
        }
        for bytes in messages {
            if self.phase == Phase::Connected {
                self.dcch_message(&bytes, pdu);
            }
        }
    }

    fn srb_pdu_dropped(&mut self, bearer: RadioBearer, cause: &Dropped) {
        let name = |sdu: &[u8]| Received::dcch(sdu).ok().and_then(|message| message.name);
        match cause {
            Dropped::Malformed => self.request(Request::CountDropped),
            Dropped::Replayed(sdu) => self.security_drop(Problem::Replayed {
                bearer,
                message: name(sdu),
            }),
            Dropped::Integrity(sdu) => {
                self.security_drop(Problem::IntegrityFailure {
                    bearer,
                    message: name(sdu),
                });
                // TS 38.331 5.3.7.2 gives the link up here. PDCP would hold every later message back for this one.
                self.go_idle(format!("a message on {bearer} failed its integrity check"), RETRY_MS);
            }
        }
    }

    /// `pdu` is the PDCP PDU that brought the message.
    fn dcch_message(&mut self, bytes: &[u8], pdu: &[u8]) {
        let Some(message) = self.accept(Received::dcch(bytes), bytes) else {
            return;
        };
        match &message.content {
            Dcch::Reconfiguration(reconfiguration) => self.reconfigure(&message, reconfiguration),
            Dcch::Release => self.begin_release(),
            Dcch::SecurityModeCommand(command) => self.security_mode_command(command, pdu),
            // TS 38.331 5.6.1.3.
            Dcch::CapabilityEnquiry(enquiry) => {
                self.send(&messages::capability_information(
                    enquiry,
                    &self.radio_limits,
                    &self.configuration,
                ));
            }
            Dcch::InformationTransfer { nas } => self.nas_message(nas),
            Dcch::Unsupported { name } => self.notice(format!("the gNB sent {name}, which ferrue does not support")),
            Dcch::Unknown => self.request(Request::CountDropped),
        }
    }

    /// TS 38.331 10.2: a message that cannot be decoded is ignored. Here it is also counted, and the user is told.
    pub(super) fn accept<T>(
        &mut self,
        decoded: Result<Received<T>, ferrue_rrc::Error>,
        bytes: &[u8],
    ) -> Option<Received<T>> {
        match &decoded {
            Ok(message) => {
                if let Some(name) = &message.name {
                    self.tell_of_message(false, name.clone(), message.channel, bytes);
                }
            }
            Err(error) => {
                self.request(Request::CountDropped);
                self.notice(format!("an RRC message was ignored: {error}"));
            }
        }
        decoded.ok()
    }

    /// Sends a message on SRB1.
    pub(super) fn send(&mut self, message: &Uplink) {
        self.send_on(1, message);
    }

    /// A listener leaves the sending to the UE that it follows.
    pub(super) fn send_on(&mut self, srb: u8, message: &Uplink) {
        if self.mode.transmits()
            && let Some(entity) = self.connection.srbs.find(srb)
        {
            let pdu = entity.protect(&message.bytes);
            self.request(Request::SendOnSrb(srb, pdu));
            self.tell_of_sending(message);
        }
    }

    pub(super) fn tell_of_sending(&mut self, message: &Uplink) {
        self.tell_of_message(true, message.name.clone(), message.channel, &message.bytes);
    }

    fn tell_of_message(&mut self, is_uplink: bool, name: String, channel: &'static str, bytes: &[u8]) {
        self.tell(Report::Message(Message {
            is_uplink,
            layer: Layer::Rrc,
            name,
            channel,
            bytes: self.revealed(bytes),
        }));
    }

    pub(super) fn revealed(&self, bytes: &[u8]) -> Vec<u8> {
        if self.reveals_messages {
            bytes.to_vec()
        } else {
            Vec::new()
        }
    }
}
