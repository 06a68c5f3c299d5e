//! A core network for one UE at a time, which answers as Open5GS does.
//!
//! It has its own NAS codec, and shares only the algorithms of `ferrue_security` with the UE. A mistake in the UE's
//! messages therefore fails a test, and does not cancel out.

mod downlink;
mod events;
mod gateway;
mod ip;
mod protection;
mod queue;
mod registration;
mod service;
mod session_messages;
mod sessions;
mod subscribers;
#[cfg(test)]
mod tests;
mod uplink;
mod wire;

use std::collections::VecDeque;
use std::time::Duration;

use ferrue_security::Key256;
use rand::rngs::SmallRng;
use rand::{RngCore, SeedableRng};

pub(crate) use self::gateway::{Flow, Gateway};
pub(crate) use self::protection::Algorithms;
use self::protection::{Protected, SecurityContext, header};
use self::registration::Stage;
use self::subscribers::Subscribers;
use self::uplink::Message;
pub(crate) use self::wire::Plmn;
use crate::config::{Config, CoreConfig, Slice};
use crate::statistics::CoreCounts;

/// The tracking area of the PLMN that the UE has selected.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Location {
    pub plmn: Plmn,
    pub tac: u32,
}

/// What the core asks of the gNB, as it would over NGAP. The gNB carries out each order before it takes the next.
pub(crate) enum Order {
    /// Send a NAS message.
    Transfer(Vec<u8>),
    /// Activate AS security, and ask for the UE's radio capability. `capability` is its security capability.
    SetUpContext { k_gnb: Key256, capability: Vec<u8> },
    /// Give each of these QoS flows a DRB, with a NAS message.
    AddFlows { flows: Vec<Flow>, nas: Vec<u8> },
    /// Release the DRB of a flow that no packet takes any more, once it is empty.
    RemoveFlow(Flow),
    /// Release the DRBs of a session at once.
    ReleaseSession { session: u8, nas: Option<Vec<u8>> },
    /// Release the RRC connection.
    Release,
}

/// What the AMF keeps of the UE that it has authenticated last. It outlasts connections and deregistration.
struct KnownUe {
    imsi: String,
    tmsi: Option<u32>,
    is_registered: bool,
    /// The value of its UE security capability.
    capability: Vec<u8>,
    security: SecurityContext,
    allowed: Vec<Slice>,
}

/// The state of the NAS signalling connection.
#[derive(Default)]
struct Signalling {
    location: Location,
    stage: Stage,
    /// Whether a message has been verified on it. From then on all must be, and all are sent protected.
    is_secure: bool,
    has_as_security: bool,
    /// The last message that was sent protected, which a forgery may replay.
    last_protected: Vec<u8>,
    orders: VecDeque<Order>,
}

/// The AMF and the SMF, and through `gateway` the UPF.
///
/// The gNB calls [`connect`](Self::connect) for each RRC connection, passes each NAS message to
/// [`receive`](Self::receive), and takes what it is to do from [`next_order`](Self::next_order). The air is reliable at
/// this level, so there are no timers: a procedure ends with its answer or with the connection.
pub(crate) struct Core {
    pub gateway: Gateway,
    pub counts: CoreCounts,
    config: CoreConfig,
    subscribers: Subscribers,
    /// The causes of `faults.registration_rejects` and `faults.session_rejects` that are still to be sent.
    registration_rejects: VecDeque<u8>,
    session_rejects: VecDeque<u8>,
    /// Gives each RAND and 5G-TMSI.
    random: Box<dyn RngCore + Send>,
    next_ng_ksi: u8,
    ue: Option<KnownUe>,
    signalling: Signalling,
}

impl Core {
    pub fn new(config: &Config) -> Self {
        Self {
            gateway: Gateway::new(config),
            counts: CoreCounts::default(),
            config: config.core.clone(),
            subscribers: Subscribers::new(&config.core),
            registration_rejects: config.faults.registration_rejects.clone().into(),
            session_rejects: config.faults.session_rejects.clone().into(),
            random: Box::new(SmallRng::seed_from_u64(config.seed)),
            next_ng_ksi: 0,
            ue: None,
            signalling: Signalling::default(),
        }
    }

    /// Begins a new signalling connection, and abandons whatever was under way on the last.
    pub fn connect(&mut self, location: Location) {
        self.signalling = Signalling {
            location,
            ..Signalling::default()
        };
        self.gateway.reconnect();
    }

    pub fn next_order(&mut self) -> Option<Order> {
        self.signalling.orders.pop_front()
    }

    /// Takes a NAS message from the UE.
    pub fn receive(&mut self, now: Duration, pdu: &[u8]) {
        let verified = Protected::read(pdu).and_then(|protected| self.verify(&protected));
        let is_verified = verified.is_some();
        let plain = match (&verified, Protected::read(pdu)) {
            (Some(plain), _) => plain.as_slice(),
            (None, Some(protected)) if protected.header == header::INTEGRITY => protected.message(),
            (None, Some(_)) => return self.counts.integrity_failures += 1,
            (None, None) => pdu,
        };
        let Some(message) = Message::read(plain) else {
            return self.counts.malformed += 1;
        };
        if !is_verified && (self.signalling.is_secure || !message.may_be_unprotected()) {
            return self.counts.integrity_failures += 1;
        }
        self.signalling.is_secure |= is_verified;
        let has_mac = pdu.get(1) != Some(&header::PLAIN);
        match message {
            Message::RegistrationRequest(request) => self.on_registration_request(request, has_mac),
            Message::IdentityResponse(identity) => self.on_identity_response(&identity),
            Message::AuthenticationResponse { res_star } => self.on_authentication_response(&res_star),
            Message::AuthenticationFailure { cause, auts } => self.on_authentication_failure(cause, auts),
            Message::SecurityModeComplete { has_imeisv, container } => {
                self.on_security_mode_complete(has_imeisv, container.as_deref());
            }
            Message::SecurityModeReject => {
                self.counts.refusals_by_ue += 1;
                self.release();
            }
            Message::RegistrationComplete => self.on_registration_complete(now),
            Message::ServiceRequest(request) => self.on_service_request(request, has_mac),
            Message::DeregistrationRequest { is_switch_off } => self.on_deregistration_request(is_switch_off),
            Message::DeregistrationAccept => self.on_deregistration_accept(),
            Message::ConfigurationUpdateComplete => self.on_configuration_update_complete(),
            Message::Status => self.counts.refusals_by_ue += 1,
            Message::Transport(transport) => self.on_transport(&transport),
        }
    }

    /// The plain message, if the security context that its header names verifies it.
    fn verify(&mut self, protected: &Protected) -> Option<Vec<u8>> {
        match (&mut self.signalling.stage, protected.header) {
            (Stage::Securing { security, .. }, header::CIPHERED_NEW_CONTEXT) => security.open(protected),
            // The UE has a new context from the Security Mode Command on, unless it rejects that.
            (Stage::Securing { .. }, _) => None,
            (_, header::INTEGRITY | header::CIPHERED) => self.ue.as_mut()?.security.open(protected),
            _ => None,
        }
    }

    /// A message as it is sent now: protected if the connection is secure.
    fn seal(&mut self, plain: Vec<u8>) -> Vec<u8> {
        let Some(ue) = self.ue.as_mut().filter(|_| self.signalling.is_secure) else {
            return plain;
        };
        self.signalling.last_protected = ue.security.protect(header::CIPHERED, &plain);
        self.signalling.last_protected.clone()
    }

    fn order(&mut self, order: Order) {
        self.signalling.orders.push_back(order);
    }

    fn send(&mut self, plain: Vec<u8>) {
        let pdu = self.seal(plain);
        self.order(Order::Transfer(pdu));
    }

    /// Sends a Reject, and releases the connection.
    fn refuse(&mut self, plain: Vec<u8>) {
        self.counts.refusals += 1;
        self.send(plain);
        self.release();
    }

    fn release(&mut self) {
        self.signalling.stage = Stage::Idle;
        self.order(Order::Release);
    }

    /// Takes the procedure under way. A message that does not continue it must give it back by [`Self::unexpected`].
    fn take_stage(&mut self) -> Stage {
        std::mem::take(&mut self.signalling.stage)
    }

    fn unexpected(&mut self, stage: Stage) {
        self.signalling.stage = stage;
        self.counts.malformed += 1;
    }
}
