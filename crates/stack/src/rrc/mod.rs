//! Radio resource control (TS 38.331 5.2 and 5.3): the upper half of the stack, with a file for each procedure.

mod anonymous;
mod clock;
mod establishment;
mod failure;
mod messages;
mod nas;
mod radio_bearers;
mod reconfiguration;
mod release;
mod security;
mod signalling;
mod system_information;

use std::sync::Arc;
use std::time::Duration;

use ferrue_nr::Numerology;
use ferrue_nr::config::{Configuration, RlcBearerConfig};
use ferrue_rrc::{Applied, InForce};

use self::clock::Clock;
use self::messages::Uplink;
use self::nas::SubscriberState;
use self::security::Security;
use self::signalling::Srbs;
use self::system_information::ServingCell;
use crate::action::State;
use crate::boundary::{Indication, IndicationKind, Reply, Request, UpperCounts};
use crate::capability::RadioLimits;
use crate::drb::DataBearers;
use crate::mac::random_access::AccessEvidence;
use crate::report::Report;
use crate::settings::{Error, Mode, Preconfigured, Settings};
use crate::timer::{INFINITY, Timer};

/// Where RRC stands. In each phase but the first, one timer limits the wait.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Phase {
    NoCell,
    /// It waits for SIB1.
    Acquiring,
    /// RRC_IDLE, until the next attempt to connect.
    Idle,
    /// It has sent `RRCSetupRequest`, and T300 runs.
    Requesting,
    /// RRC_CONNECTED. The timer is T304, during a reconfiguration with sync.
    Connected,
    /// It has received `RRCRelease`, and gives the lower layers time to acknowledge that.
    Releasing,
}

/// What ends with a connection.
#[derive(Default)]
struct Connection {
    /// The RLC bearers that the lower half has.
    rlc_bearers: Vec<RlcBearerConfig>,
    srbs: Srbs,
    /// None without a subscriber, whose RLC bearers have no PDCP.
    drbs: DataBearers,
    security: Option<Security>,
    /// The PDUs that the DRBs have discarded.
    drb_integrity_failures: u64,
    drb_replays: u64,
    /// An `RRCSetupComplete` that waits for the HARQ-ACK of Msg4 to go first.
    setup_complete: Option<Uplink>,
    setup_complete_timer: Timer,
    /// Whether a listener can no longer read the messages.
    is_ciphered: bool,
}

/// The upper half of one UE: RRC, with PDCP and SDAP below it, and NAS and IP above it if there is a subscriber.
///
/// It has one input, [`Self::handle`], which takes an indication of the lower half and gives the reply. It allocates
/// freely and may take a millisecond, so a real-time owner calls it on a thread that has no deadline. It is not told of
/// each slot: a reply says when its next timer expires, and the lower half wakes it then.
pub struct Rrc {
    mode: Mode,
    preconfigured: Preconfigured,
    radio_limits: RadioLimits,
    reveals_messages: bool,
    subscriber: Option<SubscriberState>,
    clock: Clock,
    /// The air time of the indication that is being handled, and the requests that it has caused so far.
    now: Duration,
    requests: Vec<Request>,
    numerology: Numerology,
    phase: Phase,
    phase_timer: Timer,
    /// In RRC_IDLE: the UE may connect, and does so as soon as NAS has a reason to.
    awaits_nas: bool,
    cell: ServingCell,
    connection: Connection,
    /// All that the network has signalled, and what the lower half was last given of it.
    in_force: InForce,
    configuration: Arc<Configuration>,
    /// The unsupported fields that the user has been told of.
    reported_fields: Vec<String>,
    /// That of the RLC bearers which the lower half was last given.
    bearer_generation: u32,
    /// All counts but those of IP.
    counts: UpperCounts,
}

impl Rrc {
    pub(crate) fn new(settings: &Settings, preconfigured: Preconfigured) -> Result<Self, Error> {
        let subscriber = preconfigured.subscriber(settings);
        Ok(Self {
            mode: preconfigured.mode,
            preconfigured,
            radio_limits: settings.radio_limits.clone(),
            reveals_messages: settings.reveals_messages,
            subscriber: subscriber
                .map(|subscriber| SubscriberState::new(subscriber, settings))
                .transpose()?,
            clock: Clock::default(),
            now: Duration::ZERO,
            requests: Vec::new(),
            numerology: Numerology::default(),
            phase: Phase::NoCell,
            phase_timer: Timer::default(),
            awaits_nas: false,
            cell: ServingCell::default(),
            connection: Connection::default(),
            in_force: InForce::default(),
            configuration: Arc::default(),
            reported_fields: Vec::new(),
            bearer_generation: 0,
            counts: UpperCounts::default(),
        })
    }

    /// Handles one indication, with its PDU if it has one.
    pub fn handle(&mut self, indication: &Indication, pdu: &[u8]) -> Reply {
        if indication.found_cell().is_some() {
            self.clock.enter_cell(indication.now);
        }
        self.now = self.clock.advance(indication.now);
        if let Some(subscriber) = &mut self.subscriber {
            subscriber.ip.set_time(self.now);
        }
        let mut uplink_room = None;
        match indication.kind {
            IndicationKind::CellFound(cell) => self.acquire(&cell),
            IndicationKind::Deregister => self.deregister(),
            // RRC has given the cell up, and the lower half said this before it knew.
            _ if self.phase == Phase::NoCell => {}
            IndicationKind::CellLost => self.forget_cell(),
            IndicationKind::Timer {
                random_access,
                random_value,
            } => self.run_timers(random_access, random_value),
            IndicationKind::Bcch(slot) => self.system_information(slot, pdu),
            IndicationKind::Ccch => self.ccch_message(pdu),
            IndicationKind::Dcch(srb) => self.srb_pdu(srb, pdu),
            IndicationKind::Data => self.drb_pdus(pdu),
            IndicationKind::UplinkRoom(room) => {
                uplink_room = Some(room);
                self.request(Request::UplinkServed);
            }
            IndicationKind::RandomAccessCompleted => self.stop_t304(),
            IndicationKind::RandomAccessProblem(evidence) => self.random_access_problem(evidence),
            IndicationKind::T310Expired { t310_ms } => self.t310_expired(t310_ms),
            IndicationKind::MaxRetransmissions { lcid, count } => self.max_retransmissions(lcid, count),
            IndicationKind::FollowsAnotherUe => self.follow_another_ue(),
        }
        self.run_nas();
        self.run_user_plane(uplink_room.as_ref());
        Reply {
            requests: std::mem::take(&mut self.requests),
            wake_at: self.next_timer().map(|time| self.clock.cell_time_of(time)),
            counts: self.counts(),
            is_stale: false,
        }
    }

    fn next_timer(&self) -> Option<Duration> {
        let timers = [
            self.phase_timer.expiry(),
            self.connection.setup_complete_timer.expiry(),
            self.connection.drbs.next_timer(),
            self.subscriber.as_ref().and_then(SubscriberState::next_timer),
        ];
        timers.into_iter().flatten().min()
    }

    fn counts(&self) -> UpperCounts {
        match &self.subscriber {
            Some(subscriber) => UpperCounts {
                ip: subscriber.ip.counts(),
                test_packets_sent: subscriber.ip.test_packets_sent(),
                test_packets_received: subscriber.ip.test_packets_received(),
                ..self.counts
            },
            None => self.counts,
        }
    }

    fn run_timers(&mut self, random_access: Option<AccessEvidence>, random_value: u64) {
        if self.connection.setup_complete_timer.expires(self.now) {
            self.send_setup_complete();
        }
        if !self.phase_timer.expires(self.now) {
            return;
        }
        match self.phase {
            Phase::NoCell => {}
            Phase::Acquiring => self.sib1_overdue(),
            Phase::Idle => self.request_connection(random_value),
            Phase::Requesting => self.t300_expired(random_access),
            Phase::Connected => self.t304_expired(random_access),
            Phase::Releasing => self.complete_release(),
        }
    }

    fn has_connection(&self) -> bool {
        matches!(self.phase, Phase::Connected | Phase::Releasing)
    }

    fn request(&mut self, request: Request) {
        self.requests.push(request);
    }

    fn notice(&mut self, text: impl Into<String>) {
        self.request(Request::Notice(text.into()));
    }

    fn tell(&mut self, report: Report) {
        self.request(Request::Tell(Some(Box::new(report))));
    }

    fn report(&mut self, state: State, reason: Option<String>) {
        self.request(Request::Report(state, reason));
    }

    fn enter(&mut self, phase: Phase, timer_ms: u32) {
        self.phase = phase;
        self.awaits_nas = false;
        self.phase_timer.start(self.now, timer_ms);
    }

    /// Gives the lower layers a configuration if it differs from their last, and names the fields that are not obeyed.
    fn put_in_force(&mut self, applied: Applied) {
        let mut unreported = applied.unsupported;
        unreported.retain(|name| !self.reported_fields.contains(name));
        if !unreported.is_empty() {
            self.notice(format!(
                "the cell configures what ferrue does not support: {}",
                unreported.join(", ")
            ));
            self.reported_fields.extend(unreported);
        }
        if applied.configuration != *self.configuration {
            self.configuration = Arc::new(applied.configuration);
            self.request(Request::Configure(self.configuration.clone()));
        }
    }

    fn enter_connected(&mut self) {
        self.set_up_rlc_bearers(&[]);
        self.request(Request::EnterConnected);
        self.enter(Phase::Connected, INFINITY);
        self.report(State::Connected, None);
    }
}
