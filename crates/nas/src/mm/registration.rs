//! Registration (5.5.1), the network's answer to a Service Request (5.6.1.4), and the configuration update (5.4.4).

use std::time::Duration;

use super::connection::Network;
use super::reject::Attempts;
use super::timers::Timer;
use super::{Nas, Procedure};
use crate::codec::elements::{SessionSet, TimerValue};
use crate::codec::mm_downlink::{Assignment, ConfigurationUpdate, RegistrationAccept};
use crate::codec::mm_uplink::{self, Initial, RegistrationRequest, RegistrationType};
use crate::identity::{Guti, Tai};
use crate::{Event, Refusal, usim};

/// What the network has assigned to the UE.
#[derive(Clone, Debug)]
pub(super) struct Registration {
    pub is_registered: bool,
    pub guti: Option<Guti>,
    /// The update that the UE owes the network.
    pub update: Option<RegistrationType>,
    /// Nothing if the network wants no periodic update.
    pub t3512: Option<Duration>,
    pub t3502: Duration,
    tai_list: Vec<Tai>,
    last_visited: Option<Tai>,
}

impl Default for Registration {
    fn default() -> Self {
        Self {
            is_registered: false,
            guti: None,
            update: None,
            t3512: Some(Timer::T3512.default_value()),
            t3502: Timer::T3502.default_value(),
            tai_list: Vec::new(),
            last_visited: None,
        }
    }
}

impl Registration {
    /// A mobility update stands in for a periodic one.
    pub fn require_update(&mut self, kind: RegistrationType) {
        if self.is_registered && self.update != Some(RegistrationType::Mobility) {
            self.update = Some(kind);
        }
    }

    /// Whether the cell is in the registration area.
    pub fn covers(&self, network: &Network) -> bool {
        let is_listed = |tai| self.tai_list.contains(&tai) || self.last_visited == Some(tai);
        network.tai().is_none_or(is_listed)
    }

    pub fn set_t3502(&mut self, value: Option<TimerValue>) {
        self.t3502 = value
            .and_then(TimerValue::positive)
            .unwrap_or(Timer::T3502.default_value());
    }
}

impl Nas {
    /// The UE has camped in another tracking area than before.
    pub(super) fn enter_tracking_area(&mut self, network: &Network) {
        // 5.5.1.1: a UE that is waiting to try again starts afresh.
        self.attempts.registrations = 0;
        self.timers.stop(Timer::T3511);
        self.timers.stop(Timer::T3502);
        if !self.registration.covers(network) {
            self.registration.require_update(RegistrationType::Mobility);
        } else if self.registration.is_registered {
            self.registration.last_visited = network.tai();
        }
    }

    /// The SUCI, which stays the same while T3519 runs (5.4.3.3).
    pub(super) fn suci(&mut self) -> Option<Vec<u8>> {
        if self.suci.is_none() {
            match usim::suci(&self.subscriber, self.network?.home) {
                Ok(suci) => self.suci = Some(suci),
                Err(error) => self.refuse(Refusal::Concealment(error)),
            }
            self.timers.start(Timer::T3519, self.now);
        }
        self.connection.as_mut()?.has_sent_suci = true;
        self.suci.clone()
    }

    /// The 5G-GUTI if there is one, or else the SUCI.
    pub(super) fn identity(&mut self) -> Option<Vec<u8>> {
        self.registration
            .guti
            .map(|guti| guti.identity())
            .or_else(|| self.suci())
    }

    /// 5.5.1.2.2 and 5.5.1.3.2.
    pub(super) fn registration_request(&mut self, kind: RegistrationType) -> Option<Initial> {
        if kind == RegistrationType::Initial && self.registration.is_registered {
            self.enter_deregistered(true);
        }
        let request = RegistrationRequest {
            kind,
            has_follow_on: self.has_follow_on(),
            ksi: self.ksi(),
            identity: self.identity()?,
            security_capability: self.subscriber.security_capability(),
            slices: self.subscriber.requested_nssai(),
            last_visited: self.registration.last_visited,
            sessions: self.sessions.active(),
        };
        Some(request.encode())
    }

    /// Whether the UE has a use for the connection after the registration.
    fn has_follow_on(&self) -> bool {
        !self.sessions.active().is_empty() || self.sessions.has_signalling(self.now)
    }

    fn assign(&mut self, assignment: Assignment) {
        if let Some(guti) = assignment.guti {
            self.registration.guti = Some(guti);
            self.suci = None;
            self.timers.stop(Timer::T3519);
        }
        if let Some(tai_list) = assignment.tai_list {
            self.registration.tai_list = tai_list;
        }
        if let Some(allowed) = assignment.allowed_nssai {
            self.sessions.allowed = allowed;
        }
    }

    /// 5.5.1.2.4 and 5.5.1.3.4. With no procedure running, the network has repeated it for want of our answer.
    pub(super) fn on_registration_accept(&mut self, accept: RegistrationAccept) {
        let wants_complete = accept.assignment.guti.is_some() || accept.has_new_slicing;
        self.assign(accept.assignment);
        if wants_complete {
            self.send(mm_uplink::registration_complete());
        }
        if !matches!(self.procedure, Some(Procedure::Registration(_))) {
            return;
        }
        self.end_procedure();
        self.attempts = Attempts::default();
        self.registration.is_registered = true;
        self.registration.update = None;
        self.registration.last_visited = self.network.and_then(|network| network.tai());
        self.registration.set_t3502(accept.t3502);
        if let Some(value) = accept.t3512 {
            self.registration.t3512 = value.positive();
        }
        let guti = self.registration.guti.map(|guti| guti.to_string()).unwrap_or_default();
        self.emit(Event::Registered { guti });
        if let Some(sessions) = accept.sessions {
            self.sessions.synchronise(sessions);
        }
        if !self.has_follow_on() {
            self.await_release();
        }
    }

    pub(super) fn on_service_accept(&mut self, sessions: Option<SessionSet>) {
        self.end_procedure();
        self.attempts.services = 0;
        if let Some(sessions) = sessions {
            self.sessions.synchronise(sessions);
        }
    }

    /// 5.4.4.3. A registration that the network asks for follows the release of this connection.
    pub(super) fn on_configuration_update(&mut self, command: ConfigurationUpdate) {
        self.assign(command.assignment);
        if command.wants_acknowledgement {
            self.send(mm_uplink::configuration_update_complete());
        }
        if let Some(name) = command.name {
            self.emit(Event::NetworkName(name));
        }
        if command.wants_registration {
            self.registration.require_update(RegistrationType::Mobility);
            self.await_release();
        }
    }

    /// Enters 5GMM-DEREGISTERED, which ends all sessions. The 5G-GUTI and the security context stay.
    pub(super) fn enter_deregistered(&mut self, by_network: bool) {
        let was_registered = std::mem::take(&mut self.registration.is_registered);
        self.registration.update = None;
        self.timers.stop(Timer::T3512);
        self.sessions.end_all();
        self.serve_sessions();
        if was_registered || !by_network {
            self.emit(Event::Deregistered { by_network });
        }
    }

    /// Deletes the 5G-GUTI, the last visited registered TAI, the TAI list and the ngKSI.
    pub(super) fn forget_identity(&mut self) {
        self.registration.guti = None;
        self.registration.last_visited = None;
        self.registration.tai_list.clear();
        self.context = None;
        self.new_keys = None;
    }
}
