//! 5GS mobility management (clause 5), and the front of the whole NAS.

mod authentication;
mod connection;
mod deregistration;
mod receive;
mod registration;
mod reject;
mod security_mode;
mod timers;

use std::collections::VecDeque;
use std::time::Duration;

use ferrue_security::{Key256, kdf};

use crate::codec::Uplink;
use crate::codec::mm_uplink::{NO_KEY, RegistrationType};
use crate::context::{Context, Header, KeySet};
use crate::sm::{Action, Sessions};
use crate::{Error, Event, Refusal, Subscriber};
use authentication::Answer;
use connection::{Connection, Network};
pub use connection::{ConnectionRequest, InitialMessage};
use deregistration::Leaving;
use registration::Registration;
use reject::{Attempts, Barred};
use timers::{Timer, Timers};

/// What the NAS gives to the layer below and to its user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// A PDU for the RRC connection.
    Send(Vec<u8>),
    /// End the RRC connection without a word to the network, for this reason. The NAS takes it as ended.
    ReleaseLocally(String),
    /// A step to tell the user.
    Event(Event),
    /// A message that was sent or taken, for a log.
    Message {
        /// Whether the UE sent it.
        is_uplink: bool,
        /// As in `RegistrationAccept`. A 5GSM message has an output of its own, after that of its transport.
        name: &'static str,
        /// The plain 5GMM message. It is empty for the 5GSM message inside.
        plain: Vec<u8>,
    },
}

/// The procedure that the UE has started, and whose answer it awaits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Procedure {
    Registration(RegistrationType),
    Service,
    Deregistration,
}

/// The NAS of one UE. It registers, sets up the subscriber's sessions, and keeps both until it is told to deregister.
///
/// The layer below calls [`Nas::select_network`] when it camps. While it is idle it asks [`Nas::wants_connection`], and
/// once it has a connection it sends what [`Nas::connected`] gives. From then on it passes each downlink PDU to
/// [`Nas::receive`], until it calls [`Nas::released`] or [`Nas::link_failed`]. It calls [`Nas::tick`] at
/// [`Nas::next_timer`] or more often. After each call it takes [`Nas::next_output`] until there is none. Every `now` is
/// air time, from any fixed start.
#[derive(Clone, Debug)]
pub struct Nas {
    subscriber: Subscriber,
    network: Option<Network>,
    /// The N1 NAS signalling connection. Without it the UE is in 5GMM-IDLE mode.
    connection: Option<Connection>,
    procedure: Option<Procedure>,
    registration: Registration,
    attempts: Attempts,
    /// Where a final refusal keeps the UE from trying.
    barred: Option<Barred>,
    /// The user has asked to deregister.
    leaving: Option<Leaving>,
    /// The current security context.
    context: Option<Context>,
    /// What the last authentication left, until a Security Mode Command takes it into use.
    new_keys: Option<KeySet>,
    /// Kept while T3516 runs.
    answer: Option<Answer>,
    /// Kept while T3519 runs.
    suci: Option<Vec<u8>>,
    sessions: Sessions,
    timers: Timers,
    outputs: VecDeque<Output>,
    /// The time of the present or the last call.
    now: Duration,
}

impl Nas {
    /// A UE that is switched on, and not registered.
    pub fn new(subscriber: Subscriber) -> Result<Self, Error> {
        subscriber.check()?;
        Ok(Self {
            sessions: Sessions::new(&subscriber.sessions),
            subscriber,
            network: None,
            connection: None,
            procedure: None,
            registration: Registration::default(),
            attempts: Attempts::default(),
            barred: None,
            leaving: None,
            context: None,
            new_keys: None,
            answer: None,
            suci: None,
            timers: Timers::default(),
            outputs: VecDeque::new(),
            now: Duration::ZERO,
        })
    }

    /// Acts on the timers that have expired.
    pub fn tick(&mut self, now: Duration) {
        self.now = now;
        while let Some(timer) = self.timers.take_expired(now) {
            match timer {
                Timer::T3510 | Timer::T3517 | Timer::T3520 | Timer::T3540 => {
                    self.release_locally(format!("{timer:?} expired"));
                }
                Timer::T3502 => self.attempts.registrations = 0,
                Timer::T3512 => self.registration.require_update(RegistrationType::Periodic),
                Timer::T3516 => self.answer = None,
                Timer::T3519 => self.suci = None,
                Timer::T3521 => self.on_t3521(),
                Timer::T3346 | Timer::T3511 | Timer::T3525 => {}
            }
        }
        self.serve_sessions();
    }

    /// When [`Nas::tick`] next has something to do, or [`Nas::wants_connection`] may change. After a tick it is later
    /// than that tick.
    pub fn next_timer(&self) -> Option<Duration> {
        let of_sessions = self.sessions.next_due().filter(|&due| due > self.now);
        self.timers.next_expiry().into_iter().chain(of_sessions).min()
    }

    /// The key of this connection's AS security (TS 33.501 6.8.1.2.2), once the NAS has a security context.
    pub fn k_gnb(&self) -> Option<Key256> {
        let count = self.connection.as_ref()?.k_gnb_count?;
        Some(kdf::k_gnb(&self.context.as_ref()?.keys.k_amf, count))
    }

    /// Releases a PDU session (6.4.3), and does not ask for it again.
    pub fn release_session(&mut self, now: Duration, id: u8) {
        self.now = now;
        self.sessions.release(id);
        self.serve_sessions();
    }

    /// The oldest output that has not been taken.
    pub fn next_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Lets 5GSM send if 5GMM can carry its messages, and passes on what it has done.
    fn serve_sessions(&mut self) {
        let is_free = self.procedure.is_none() && self.leaving.is_none() && self.barred.is_none();
        let is_kept = !self.timers.is_running(Timer::T3540, self.now);
        if self.registration.is_registered && self.is_secure() && is_free && is_kept {
            self.sessions.transmit(self.now);
        }
        while let Some(action) = self.sessions.actions.pop_front() {
            match action {
                Action::Send { transport, carries } => {
                    self.send(transport);
                    self.log(true, carries, &[]);
                }
                Action::Received(name) => self.log(false, name, &[]),
                Action::Event(event) => self.emit(event),
            }
        }
    }

    /// Whether the secure exchange of NAS messages is established on this connection (4.4.2.5).
    fn is_secure(&self) -> bool {
        self.connection.as_ref().is_some_and(|connection| connection.is_secure)
    }

    fn ksi(&self) -> u8 {
        self.context.as_ref().map_or(NO_KEY, |context| context.keys.ksi)
    }

    /// Ciphering starts with the secure exchange (4.4.5). Until then the AMF may have no keys to decipher with.
    fn send(&mut self, message: Uplink) {
        let header = if self.is_secure() {
            Header::Ciphered
        } else {
            Header::Integrity
        };
        self.send_with(header, message);
    }

    fn send_with(&mut self, header: Header, message: Uplink) {
        let pdu = self.protect(header, message);
        self.outputs.push_back(Output::Send(pdu));
    }

    /// Logs a message, and protects it if there is a security context.
    fn protect(&mut self, header: Header, message: Uplink) -> Vec<u8> {
        self.log(true, message.name, &message.bytes);
        match &mut self.context {
            Some(context) => context.protect(header, &message.bytes),
            None => message.bytes,
        }
    }

    fn log(&mut self, is_uplink: bool, name: &'static str, plain: &[u8]) {
        self.outputs.push_back(Output::Message {
            is_uplink,
            name,
            plain: plain.to_vec(),
        });
    }

    fn emit(&mut self, event: Event) {
        self.outputs.push_back(Output::Event(event));
    }

    /// Tells the user of a refusal, unless it only follows from a final one, and keeps to it if it is final.
    fn refuse(&mut self, refusal: Refusal) {
        if self.barred.is_some() {
            return;
        }
        if refusal.is_final() {
            self.barred = Some(Barred::by(&refusal));
        }
        if let Some(connection) = &mut self.connection {
            connection.is_failure_explained = true;
        }
        self.emit(Event::Refused(refusal));
    }
}
