//! Between RRC and NAS: information transfer (TS 38.331 5.7.1 and 5.7.2), and what each tells the other.

use std::time::Duration;

use ferrue_nas::internal::{Nas, Output};
use ferrue_nas::{DiscardReason, Event, Plmn, Subscriber};
use ferrue_nr::config::PlmnIdentityInfo;
use ferrue_security::{Nea, Nia};

use super::release::RETRY_MS;
use super::{Phase, Rrc, anonymous, messages};
use crate::boundary::Request;
use crate::ip::IpLayer;
use crate::report::{Layer, Message, Report};
use crate::settings::{Error, Settings};
use crate::timer::Timer;

/// NAS would repeat its Deregistration Request for more than a minute, and the user is waiting for the end.
const DEREGISTRATION_WAIT_MS: u32 = 2000;

/// What a UE with a subscriber has above RRC. It outlasts connections and cells.
pub(super) struct SubscriberState {
    pub nas: Nas,
    pub ip: IpLayer,
    /// The algorithms that NAS offers, for itself and for AS security.
    pub ciphering: Vec<Nea>,
    pub integrity: Vec<Nia>,
    /// Runs from the user's request until the user is told of the deregistration.
    deregistration: Timer,
    has_left: bool,
}

impl SubscriberState {
    pub fn new(subscriber: &Subscriber, settings: &Settings) -> Result<Self, Error> {
        Ok(Self {
            nas: Nas::new(subscriber.clone())?,
            ip: IpLayer::new(&settings.ip, &settings.traffic),
            ciphering: subscriber.ciphering.clone(),
            integrity: subscriber.integrity.clone(),
            deregistration: Timer::default(),
            has_left: false,
        })
    }

    pub fn next_timer(&self) -> Option<Duration> {
        let timers = [
            self.nas.next_timer(),
            self.ip.next_timer(),
            self.deregistration.expiry(),
        ];
        timers.into_iter().flatten().min()
    }
}

/// The PLMNs of SIB1 in its order, each with its tracking area code.
fn broadcast_plmns(networks: &[PlmnIdentityInfo]) -> Vec<(Plmn, Option<u32>)> {
    let mut plmns = Vec::new();
    let mut mcc = &[][..];
    for network in networks {
        let bits = &network.tracking_area_code;
        let tac = (0..bits.len()).fold(0, |tac, index| tac << 1 | u32::from(bits.get(index)));
        for identity in &network.plmns {
            if !identity.mcc.is_empty() {
                mcc = &identity.mcc;
            }
            plmns.extend(Plmn::new(mcc, &identity.mnc).map(|plmn| (plmn, (!bits.is_empty()).then_some(tac))));
        }
    }
    plmns
}

impl Rrc {
    /// TS 38.331 5.2.2.4.2: NAS learns which networks the cell serves.
    pub(super) fn tell_nas_of_networks(&mut self) {
        if let Some(subscriber) = &mut self.subscriber {
            let plmns = broadcast_plmns(&self.configuration.networks);
            subscriber.nas.select_network(self.now, &plmns);
        }
    }

    pub(super) fn nas_message(&mut self, pdu: &[u8]) {
        match &mut self.subscriber {
            Some(subscriber) => subscriber.nas.receive(self.now, pdu),
            // A listener leaves the answer to the UE that it follows.
            None if !self.mode.transmits() => {}
            None => {
                let name = anonymous::name(pdu);
                self.notice(format!(
                    "the core network sent {name}, and the UE has no subscriber to answer as"
                ));
            }
        }
    }

    pub(super) fn deregister(&mut self) {
        match &mut self.subscriber {
            Some(subscriber) if subscriber.deregistration.is_running() => {}
            Some(subscriber) if !subscriber.has_left => {
                subscriber.deregistration.start(self.now, DEREGISTRATION_WAIT_MS);
                subscriber.nas.deregister(self.now, false);
            }
            Some(_) | None => self.tell(Report::Nas(Event::Deregistered { by_network: false })),
        }
    }

    /// Runs NAS's timers, and carries out all that it asks for.
    pub(super) fn run_nas(&mut self) {
        let Some(subscriber) = &mut self.subscriber else { return };
        subscriber.nas.tick(self.now);
        while let Some(output) = self
            .subscriber
            .as_mut()
            .and_then(|subscriber| subscriber.nas.next_output())
        {
            match output {
                Output::Send(pdu) => self.send_nas(&pdu),
                Output::ReleaseLocally(reason) if self.has_connection() => self.go_idle(reason, RETRY_MS),
                Output::ReleaseLocally(_) => {}
                Output::Event(event) => self.nas_event(event),
                Output::Message { is_uplink, name, plain } => self.tell(Report::Message(Message {
                    is_uplink,
                    layer: Layer::Nas,
                    name: name.to_owned(),
                    channel: "NAS",
                    bytes: self.revealed(&plain),
                })),
            }
        }
        let Some(subscriber) = &self.subscriber else { return };
        // Without a cell no time passes, so there the wait ends at once.
        let is_over = |end: Duration| end <= self.now || self.phase == Phase::NoCell;
        if subscriber.deregistration.expiry().is_some_and(is_over) {
            self.notice("the network has not confirmed the deregistration");
            self.nas_event(Event::Deregistered { by_network: false });
        } else if self.phase == Phase::Idle && self.awaits_nas && subscriber.nas.wants_connection(self.now).is_some() {
            self.enter(Phase::Idle, 0);
        }
    }

    fn send_nas(&mut self, pdu: &[u8]) {
        if self.phase != Phase::Connected {
            // NAS hears of the release next, and repeats its procedure on a new connection.
            return;
        }
        self.send_setup_complete();
        // TS 38.331 5.7.2.2: SRB1 serves only until there is an SRB2.
        let srb = if self.connection.srbs.srb2.is_some() { 2 } else { 1 };
        self.send_on(srb, &messages::information_transfer(pdu));
    }

    fn nas_event(&mut self, event: Event) {
        let Some(subscriber) = &mut self.subscriber else { return };
        match &event {
            Event::Registered { .. } => self.counts.registrations += 1,
            Event::Discarded(discard) => match discard.reason {
                DiscardReason::Malformed | DiscardReason::Unexpected => self.request(Request::CountDropped),
                _ => self.counts.security_drops += 1,
            },
            Event::SessionEstablished(session) => subscriber.ip.session_established(session.clone()),
            Event::SessionModified(session) => subscriber.ip.session_modified(session.clone()),
            Event::SessionReleased { id, .. } => subscriber.ip.session_released(*id),
            // The user was told when the wait ended.
            Event::Deregistered { .. } if subscriber.has_left => return,
            Event::Deregistered { .. } => {
                subscriber.has_left = subscriber.deregistration.is_running();
                subscriber.deregistration.stop();
            }
            _ => {}
        }
        self.tell(Report::Nas(event));
    }
}
