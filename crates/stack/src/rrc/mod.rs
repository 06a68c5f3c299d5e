//! Radio resource control (TS 38.331 5.2 and 5.3): the upper half of the stack, with a file for each procedure.

mod capability;
mod establishment;
mod failure;
mod messages;
mod nas;
mod reconfiguration;
mod release;
mod security;
mod system_information;

use std::sync::Arc;
use std::time::Duration;

use ferrue_nr::Numerology;
use ferrue_nr::config::{Configuration, RlcBearerConfig};
use ferrue_rrc::{Applied, InForce};

use self::messages::{Dcch, Received};
use self::system_information::ServingCell;
use crate::action::State;
use crate::boundary::{Indication, IndicationKind, Reply, Request};
use crate::mac::random_access::AccessEvidence;
use crate::pdcp;
use crate::rlc::bearers::Bearers;
use crate::settings::{Mode, Preconfigured};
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
    /// The bearers that the lower half has.
    bearers: Vec<RlcBearerConfig>,
    /// PDCP's `TX_NEXT` of SRB1.
    srb1_count: u32,
    /// An `RRCSetupComplete` that waits for the HARQ-ACK of Msg4 to go first.
    setup_complete: Option<Vec<u8>>,
    setup_complete_timer: Timer,
    /// Whether a listener can no longer read the messages.
    is_ciphered: bool,
}

/// The RRC entity of one UE.
///
/// It has one input, [`Self::handle`], which takes an indication of the lower half and gives the reply. It allocates
/// freely and may take a millisecond, so a real-time owner calls it on a thread that has no deadline. It is not told of
/// each slot: a reply says when its next timer expires, and the lower half wakes it then.
pub struct Rrc {
    mode: Mode,
    preconfigured: Preconfigured,
    /// The air time of the indication that is being handled, and the requests that it has caused so far.
    now: Duration,
    requests: Vec<Request>,
    numerology: Numerology,
    phase: Phase,
    phase_timer: Timer,
    cell: ServingCell,
    connection: Connection,
    /// All that the network has signalled, and what the lower half was last given of it.
    in_force: InForce,
    configuration: Arc<Configuration>,
    /// The unsupported fields that the user has been told of.
    reported_fields: Vec<String>,
}

impl Rrc {
    pub(crate) fn new(preconfigured: Preconfigured) -> Self {
        Self {
            mode: preconfigured.mode,
            preconfigured,
            now: Duration::ZERO,
            requests: Vec::new(),
            numerology: Numerology::default(),
            phase: Phase::NoCell,
            phase_timer: Timer::default(),
            cell: ServingCell::default(),
            connection: Connection::default(),
            in_force: InForce::default(),
            configuration: Arc::default(),
            reported_fields: Vec::new(),
        }
    }

    /// Handles one indication, with its PDU if it has one.
    pub fn handle(&mut self, indication: &Indication, pdu: &[u8]) -> Reply {
        self.now = indication.now;
        match indication.kind {
            IndicationKind::CellFound(cell) => self.acquire(&cell),
            // RRC has given the cell up, and the lower half said this before it knew.
            _ if self.phase == Phase::NoCell => {}
            IndicationKind::CellLost => self.forget_cell(),
            IndicationKind::Timer {
                random_access,
                random_value,
            } => self.run_timers(random_access, random_value),
            IndicationKind::Bcch(slot) => self.system_information(slot, pdu),
            IndicationKind::Ccch => self.ccch_message(pdu),
            IndicationKind::Dcch => self.dcch_message(pdu),
            IndicationKind::RandomAccessCompleted => self.stop_t304(),
            IndicationKind::RandomAccessProblem(evidence) => self.random_access_problem(evidence),
            IndicationKind::T310Expired { t310_ms } => self.t310_expired(t310_ms),
            IndicationKind::MaxRetransmissions { lcid, count } => self.max_retransmissions(lcid, count),
            IndicationKind::FollowsAnotherUe => self.follow_another_ue(),
        }
        let timers = [self.phase_timer, self.connection.setup_complete_timer];
        Reply {
            requests: std::mem::take(&mut self.requests),
            wake_at: timers.into_iter().filter_map(Timer::expiry).min(),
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

    fn dcch_message(&mut self, pdu: &[u8]) {
        if self.phase != Phase::Connected || self.connection.is_ciphered {
            return;
        }
        let Some(bytes) = pdcp::unwrap(pdu) else {
            return self.request(Request::CountDropped);
        };
        let Some(message) = self.accept(Received::dcch(bytes)) else {
            return;
        };
        match &message.content {
            Dcch::Reconfiguration { transaction } => self.reconfigure(&message, *transaction),
            Dcch::Release => self.begin_release(),
            Dcch::SecurityModeCommand { transaction, cipher } => self.security_mode_command(*transaction, cipher),
            Dcch::CapabilityEnquiry { transaction } => self.capability_enquiry(*transaction),
            Dcch::InformationTransfer { nas } => {
                let name = nas::name(nas);
                self.notice(format!(
                    "the core network sent {name}, and ferrue has no NAS to answer it"
                ));
            }
            Dcch::Unsupported { name } => self.notice(format!("the gNB sent {name}, which ferrue does not support")),
            Dcch::Unknown => self.request(Request::CountDropped),
        }
    }

    /// TS 38.331 10.2: a message that cannot be decoded is ignored. Here it is also counted, and the user is told.
    fn accept<T>(&mut self, decoded: Result<Received<T>, ferrue_rrc::Error>) -> Option<Received<T>> {
        if let Err(error) = &decoded {
            self.request(Request::CountDropped);
            self.notice(format!("an RRC message was ignored: {error}"));
        }
        decoded.ok()
    }

    fn request(&mut self, request: Request) {
        self.requests.push(request);
    }

    fn notice(&mut self, text: impl Into<String>) {
        self.request(Request::Notice(text.into()));
    }

    fn report(&mut self, state: State, reason: Option<String>) {
        self.request(Request::Report(state, reason));
    }

    fn enter(&mut self, phase: Phase, timer_ms: u32) {
        self.phase = phase;
        self.phase_timer.start(self.now, timer_ms);
    }

    /// Sends a message on SRB1. A listener leaves that to the UE that it follows.
    fn send(&mut self, message: &[u8]) {
        if self.mode.transmits() {
            self.request(Request::SendOnSrb1(pdcp::wrap(self.connection.srb1_count, message)));
            self.connection.srb1_count = self.connection.srb1_count.wrapping_add(1);
        }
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

    fn set_up_bearers(&mut self) {
        let needs_data_bearer = self.mode.given_c_rnti().is_some();
        let bearers = Bearers::new(&self.configuration.bearers, needs_data_bearer, &self.connection.bearers);
        self.connection.bearers = bearers.iter().map(|bearer| bearer.config.clone()).collect();
        self.request(Request::SetUpBearers(bearers));
    }

    fn enter_connected(&mut self) {
        self.set_up_bearers();
        self.request(Request::EnterConnected);
        self.enter(Phase::Connected, INFINITY);
        self.report(State::Connected, None);
    }
}
