//! The choice of a network, and the N1 NAS signalling connection from its initial message to its end (5.3.1).

use std::time::Duration;

use super::authentication::Failures;
use super::reject::MAX_ATTEMPTS;
use super::timers::Timer;
use super::{Nas, Output, Procedure};
use crate::codec::mm_downlink::SecurityModeCommand;
use crate::codec::mm_uplink::{self, Initial, RegistrationType};
use crate::context::{Context, Header};
use crate::identity::Tai;
use crate::{Plmn, usim};

/// What RRC needs to ask for a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ConnectionRequest {
    /// The value of `establishmentCause`.
    pub cause: &'static str,
    /// The 48 bits of the 5G-S-TMSI, if the UE is registered in the cell's tracking area.
    pub s_tmsi: Option<u64>,
}

/// What RRC needs for its RRCSetupComplete.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InitialMessage {
    /// The initial NAS message.
    pub pdu: Vec<u8>,
    /// The place of the selected PLMN in SIB1, from 1.
    pub plmn_index: u8,
    /// As in the [`ConnectionRequest`].
    pub s_tmsi: Option<u64>,
}

/// The PLMN that the UE has selected in its cell.
#[derive(Clone, Copy, Debug)]
pub(super) struct Network {
    pub plmn: Plmn,
    pub tac: Option<u32>,
    /// The IMSI's PLMN. If it is another, the UE is a visitor.
    pub home: Plmn,
    index: u8,
}

impl Network {
    pub fn tai(&self) -> Option<Tai> {
        self.tac.map(|tac| Tai { plmn: self.plmn, tac })
    }
}

/// What the NAS knows for as long as one connection lasts.
#[derive(Clone, Debug, Default)]
pub(super) struct Connection {
    /// The secure exchange of NAS messages is established (4.4.2.5).
    pub is_secure: bool,
    /// The network has shown that it knows the subscriber's key.
    pub is_authenticated: bool,
    /// The user has been told what went wrong, and need not hear that no answer followed.
    pub is_failure_explained: bool,
    /// The initial message with all its elements, for the Security Mode Complete.
    pub whole_initial_message: Vec<u8>,
    /// The uplink NAS COUNT of the initial message. There is none if it went unprotected, without its container.
    pub initial_count: Option<u32>,
    /// The uplink NAS COUNT from which K_gNB is derived.
    pub k_gnb_count: Option<u32>,
    /// The last command that was accepted, by which a repetition is known.
    pub security_mode_command: Option<SecurityModeCommand>,
    /// The UE has named itself by a SUCI.
    pub has_sent_suci: bool,
    pub failures: Failures,
}

impl Nas {
    /// The UE camps on a cell with these PLMNs and their TACs, in the order of SIB1. It selects the IMSI's PLMN, or
    /// else visits the first.
    pub fn select_network(&mut self, now: Duration, plmns: &[(Plmn, Option<u32>)]) {
        self.now = now;
        let of_cell: Vec<Plmn> = plmns.iter().map(|&(plmn, _)| plmn).collect();
        let previous = self.network.take();
        let Some(home) = usim::home_plmn(&self.subscriber, &of_cell) else {
            return;
        };
        let candidates = (1..=u8::MAX)
            .zip(plmns)
            .map(|(index, &(plmn, tac))| Network { plmn, tac, home, index });
        let Some(network) = candidates.min_by_key(|network| network.plmn != home) else {
            return;
        };
        self.network = Some(network);
        self.barred.take_if(|barred| !barred.covers(&network));
        if previous.is_some_and(|previous| previous.plmn != network.plmn || previous.tac != network.tac) {
            self.enter_tracking_area(&network);
        }
    }

    /// Whether the UE needs a connection now: to register or deregister, for a 5GSM message, or for its sessions.
    pub fn wants_connection(&self, now: Duration) -> Option<ConnectionRequest> {
        let has_data = self.next_procedure(now)? == Procedure::Service && !self.sessions.active().is_empty();
        Some(ConnectionRequest {
            cause: if has_data { "mo-Data" } else { "mo-Signalling" },
            s_tmsi: self.s_tmsi(),
        })
    }

    /// The procedure that an idle UE would start.
    fn next_procedure(&self, now: Duration) -> Option<Procedure> {
        if self.connection.is_some() || self.network.is_none() {
            return None;
        }
        if let Some(leaving) = &self.leaving {
            return (!leaving.is_done).then_some(Procedure::Deregistration);
        }
        let runs = |timer| self.timers.is_running(timer, now);
        if self.barred.is_some() || runs(Timer::T3346) || runs(Timer::T3511) || runs(Timer::T3502) {
            return None;
        }
        if !self.registration.is_registered {
            return Some(Procedure::Registration(RegistrationType::Initial));
        }
        let needs_service = !self.sessions.active().is_empty() || self.sessions.has_signalling(now);
        let can_be_known = self.registration.guti.is_some() && self.context.is_some();
        match self.registration.update {
            None if !needs_service || runs(Timer::T3525) => None,
            _ if !can_be_known => Some(Procedure::Registration(RegistrationType::Initial)),
            // A periodic update cannot ask for the user plane (8.2.6.8).
            Some(_) if !self.sessions.active().is_empty() => Some(Procedure::Registration(RegistrationType::Mobility)),
            Some(kind) => Some(Procedure::Registration(kind)),
            None => Some(Procedure::Service),
        }
    }

    /// 5.3.1.1: RRC is given the 5G-S-TMSI only where the UE is registered.
    fn s_tmsi(&self) -> Option<u64> {
        let is_known = self.registration.is_registered && self.registration.covers(self.network.as_ref()?);
        Some(self.registration.guti.filter(|_| is_known)?.s_tmsi())
    }

    /// RRC has its connection. There is no message if the UE no longer wants one.
    pub fn connected(&mut self, now: Duration) -> Option<InitialMessage> {
        self.tick(now);
        let procedure = self.next_procedure(now)?;
        let plmn_index = self.network?.index;
        let s_tmsi = self.s_tmsi();
        self.connection = Some(Connection::default());
        let initial = match procedure {
            Procedure::Registration(kind) => self.registration_request(kind),
            Procedure::Service => self.service_request(),
            Procedure::Deregistration => self.deregistration_request().map(|message| Initial {
                cleartext: message.clone(),
                whole: message,
            }),
        };
        let Some(initial) = initial else {
            self.connection = None;
            return None;
        };
        self.timers.stop(Timer::T3512);
        self.procedure = Some(procedure);
        self.start_guard();
        let pdu = self.protect_initial(initial);
        if procedure == Procedure::Deregistration {
            self.deregistration_sent();
        }
        Some(InitialMessage {
            pdu,
            plmn_index,
            s_tmsi,
        })
    }

    /// 5.6.1.2.
    fn service_request(&self) -> Option<Initial> {
        let guti = self.registration.guti.as_ref()?;
        Some(mm_uplink::service_request(self.ksi(), guti, self.sessions.active()))
    }

    /// 4.4.6: only the cleartext elements go in clear. The others follow ciphered, at once if there are keys.
    fn protect_initial(&mut self, initial: Initial) -> Vec<u8> {
        let count = self.context.as_ref().map(|context| context.counts.uplink);
        let message = match &self.context {
            Some(context) if initial.whole.bytes != initial.cleartext.bytes => {
                initial.with_container(&context.cipher_container(&initial.whole.bytes))
            }
            _ => initial.cleartext,
        };
        if let Some(connection) = &mut self.connection {
            connection.whole_initial_message = initial.whole.bytes;
            connection.initial_count = count;
            connection.k_gnb_count = count;
        }
        self.protect(Header::Integrity, message)
    }

    /// Starts the timer that guards the running procedure.
    pub(super) fn start_guard(&mut self) {
        match self.procedure {
            Some(Procedure::Registration(_)) => self.timers.start(Timer::T3510, self.now),
            Some(Procedure::Service) => self.timers.start(Timer::T3517, self.now),
            Some(Procedure::Deregistration) => self.timers.start(Timer::T3521, self.now),
            None => {}
        }
    }

    /// Ends the running procedure, whatever its outcome.
    pub(super) fn end_procedure(&mut self) {
        self.procedure = None;
        self.answer = None;
        for timer in [Timer::T3510, Timer::T3516, Timer::T3517, Timer::T3520] {
            self.timers.stop(timer);
        }
    }

    /// Gives the network T3540 to release the connection (5.3.1.3).
    pub(super) fn await_release(&mut self) {
        if self.connection.is_some() {
            self.timers.start(Timer::T3540, self.now);
        }
    }

    /// The RRC connection has ended.
    pub fn released(&mut self, now: Duration) {
        self.now = now;
        if self.connection.is_some() {
            self.end_connection();
        }
        self.serve_sessions();
    }

    /// The RRC connection has ended because the UE lost its cell.
    ///
    /// A registration that this cuts short counts as an attempt, but is repeated as soon as the UE has a cell again.
    /// 5.5.1.2.7 would have it wait for T3511, which spares a core that does not answer. This core may have answered.
    pub fn link_failed(&mut self, now: Duration) {
        let was_registering = matches!(self.procedure, Some(Procedure::Registration(_)));
        let is_last_attempt = was_registering && self.attempts.registrations + 1 >= MAX_ATTEMPTS;
        if let Some(connection) = &mut self.connection {
            connection.is_failure_explained |= !is_last_attempt;
        }
        self.released(now);
        if was_registering {
            self.timers.stop(Timer::T3511);
        }
    }

    pub(super) fn release_locally(&mut self, why: String) {
        if self.connection.is_some() {
            self.end_connection();
            self.outputs.push_back(Output::ReleaseLocally(why));
        }
    }

    fn end_connection(&mut self) {
        self.fail_unanswered(self.procedure);
        self.end_procedure();
        self.connection = None;
        self.timers.stop(Timer::T3540);
        self.sessions.connection_ended();
        if self.context.as_ref().is_some_and(Context::is_spent) {
            self.context = None;
        }
        if let Some(period) = self.registration.t3512.filter(|_| self.registration.is_registered) {
            self.timers.start_with(Timer::T3512, self.now, period);
        }
    }
}
