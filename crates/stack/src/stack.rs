//! The stack as its owner sees it.

use std::sync::Arc;

use ferrue_nr::config::Configuration;
use ferrue_nr::{Mib, Rnti, Slot};
use ferrue_rrc::InForce;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use serde::Serialize;

use crate::action::{Action, Context, State};
use crate::bearers::Bearers;
use crate::connection::{Connection, LinkMonitor, Phase, SystemInformation};
use crate::mac::access::{Access, Dedicated};
use crate::mac::multiplexer::{Grant, HarqBuffers, Multiplexer};
use crate::mac::scheduling_request::SchedulingRequests;
use crate::settings::{Error, Given, Settings};
use crate::timer::Timer;
use crate::traffic::{Counts, Sink, Source};

/// Takes the SDUs of data bearers, with their logical channel.
pub(crate) type SduHandler = Box<dyn FnMut(u8, &[u8]) + Send>;

/// What has happened since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Statistics {
    /// Preambles that were sent.
    pub preambles: u64,
    /// Times that the UE became connected.
    pub connections: u64,
    /// Downlink blocks that were not MAC PDUs, SDUs that were malformed or for no logical channel, and MAC CEs
    /// that are too short or not supported.
    pub dropped: u64,
    /// Test packets that were queued for the uplink.
    pub packets_sent: u64,
    /// Test packets in the downlink.
    pub received: Counts,
}

/// MAC, RLC and RRC of one UE. After each call, take its [`next_action`](Self::next_action)s.
pub struct Stack {
    pub(crate) listens: bool,
    pub(crate) given: Given,
    pub(crate) context: Context,
    pub(crate) random: SmallRng,
    pub(crate) statistics: Statistics,
    pub(crate) state: State,
    pub(crate) phase: Phase,
    /// The timer of the phase.
    pub(crate) timer: Timer,
    pub(crate) system: SystemInformation,
    pub(crate) in_force: InForce,
    pub(crate) configuration: Arc<Configuration>,
    /// The unsupported fields that the user has been told of.
    pub(crate) reported: Vec<String>,
    pub(crate) connection: Connection,
    pub(crate) monitor: LinkMonitor,
    pub(crate) access: Option<Access>,
    pub(crate) bearers: Bearers,
    pub(crate) multiplexer: Multiplexer,
    pub(crate) requests: SchedulingRequests,
    pub(crate) harq: HarqBuffers,
    pub(crate) source: Source,
    pub(crate) sink: Sink,
    pub(crate) handler: Option<SduHandler>,
}

impl Stack {
    /// A stack that has no cell yet.
    pub fn new(settings: Settings) -> Result<Self, Error> {
        let mut context = Context::new();
        context.push(Action::State(State::Searching, None));
        Ok(Self {
            listens: settings.listen,
            given: Given::new(&settings)?,
            context,
            random: SmallRng::seed_from_u64(settings.seed),
            statistics: Statistics::default(),
            state: State::Searching,
            phase: Phase::NoCell,
            timer: Timer::default(),
            system: SystemInformation::default(),
            in_force: InForce::default(),
            configuration: Arc::default(),
            reported: Vec::new(),
            connection: Connection::default(),
            monitor: LinkMonitor::default(),
            access: None,
            bearers: Bearers::default(),
            multiplexer: Multiplexer::default(),
            requests: SchedulingRequests::default(),
            harq: HarqBuffers::new(),
            source: Source::new(&settings.traffic),
            sink: Sink::default(),
            handler: None,
        })
    }

    /// The configuration that was given out of band, if it describes the cell and so needs no SIB1.
    pub fn given_cell(&self) -> Option<&Configuration> {
        self.given.whole().map(|applied| &applied.configuration)
    }

    /// The oldest action that has not been taken.
    pub fn next_action(&mut self) -> Option<Action> {
        self.context.actions.pop_front()
    }

    /// How far the UE has come.
    pub fn state(&self) -> State {
        self.state
    }

    /// What has happened since the start.
    pub fn statistics(&self) -> Statistics {
        Statistics {
            packets_sent: self.source.sent(),
            received: self.sink.counts(),
            ..self.statistics
        }
    }

    /// The physical layer has a cell, whose slots count in the MIB's common numerology from here on.
    pub fn cell_found(&mut self, mib: &Mib, slot: Slot) {
        self.cell_lost("another cell was found");
        self.context.numerology = mib.scs_common;
        self.context.now = self.context.time_of(slot);
        self.acquire(mib);
    }

    /// Names the cell of the last [`cell_found`](Self::cell_found), so that a handover to another can be told from a
    /// reconfiguration with sync within this one.
    pub fn set_pci(&mut self, pci: u16) {
        self.system.pci = Some(pci);
    }

    /// The physical layer has given up its cell.
    pub fn cell_lost(&mut self, reason: &str) {
        if self.phase != Phase::NoCell {
            self.leave_cell(reason.to_owned());
        }
    }

    /// Whether the cell's latest SSB was good enough (TS 38.213 5), and its power if the radio is calibrated.
    pub fn link_quality(&mut self, in_sync: bool, rsrp_dbm: Option<f32>) {
        let timers = self
            .configuration
            .rlf_timers
            .as_ref()
            .unwrap_or(&self.configuration.timers);
        self.monitor.indicate(self.context.now, timers, in_sync, rsrp_dbm);
    }

    /// A slot has begun. Slots may be left out.
    pub fn tick(&mut self, slot: Slot) {
        let elapsed = self.context.time_of(slot).saturating_sub(self.context.now);
        self.context.now += elapsed;
        self.bearers.tick(self.context.now, elapsed);
        self.tick_connection();
        self.tick_buffers();
        self.tick_access();
    }

    fn tick_buffers(&mut self) {
        if self.listens || self.phase != Phase::Connected {
            return;
        }
        self.feed_traffic();
        self.multiplexer.tick(self.context.now, &mut self.bearers);
        self.ask_for_grant();
    }

    fn feed_traffic(&mut self) {
        if let Some(bearer) = self
            .bearers
            .find(|config| config.drb.is_some())
            .filter(|_| self.handler.is_none())
        {
            self.source.feed(self.context.now, &mut bearer.rlc);
        }
    }

    /// The preamble of an [`Action::Preamble`] has its occasion. `slot` is its last, or the last of its MsgA.
    pub fn preamble_sent(&mut self, slot: Slot, preamble: u8, response_rnti: Rnti) {
        if let Some(access) = &mut self.access {
            self.statistics.preambles += 1;
            access.preamble_sent(&mut self.context, slot, preamble, response_rnti);
        }
    }

    /// The network has ordered random access by PDCCH. Preamble 0 leaves the choice to us.
    pub fn access_ordered(&mut self, preamble: u8, mask: u8) {
        if self.phase == Phase::Connected && self.access.is_none() {
            self.access_again(
                "the gNB ordered random access",
                (preamble != 0).then_some(Dedicated { preamble, mask }),
            );
            self.connection.is_ordered = true;
        }
    }

    /// A DCI for our C-RNTI has come, which may have granted a new uplink block.
    pub fn dci_received(&mut self, grants_new_block: bool) {
        self.connection.last_heard = self.context.now;
        if (grants_new_block || self.connection.is_ordered)
            && self.access.as_ref().is_some_and(Access::has_named_c_rnti)
        {
            self.access_completed();
        }
    }

    /// The scheduling request of an [`Action::SchedulingRequest`] has gone out on one occasion.
    pub fn scheduling_request_sent(&mut self) {
        self.requests.sent(&mut self.context, &self.configuration);
    }

    /// A configured grant of type 2 was activated or released. One of several has its `configuredGrantConfigIndexMAC`.
    pub fn confirm_configured_grant(&mut self, index: Option<u8>) {
        self.multiplexer.confirm(index);
    }

    /// Whether a configured grant would have anything to carry.
    pub fn has_uplink_data(&self) -> bool {
        !self.listens && self.connection.is_aligned() && self.multiplexer.has_data(&self.bearers)
    }

    /// The transport block of a PUSCH, or `None` if nothing is to be sent. Its repetitions need no further call.
    pub fn transmit(&mut self, grant: &Grant) -> Option<&[u8]> {
        let now = self.context.now;
        if let Some(access) = self.access.as_mut().filter(|_| grant.random_access) {
            let identity = access.identity;
            let block = self.harq.block(grant, |pdu| {
                self.multiplexer.build_for_access(now, identity, &mut self.bearers, pdu)
            })?;
            access.msg3_sent(&self.context, grant.slot);
            return Some(block);
        }
        if self.access.is_some() && !grant.configured {
            self.dci_received(grant.new_data);
        }
        if self.listens || !self.connection.is_aligned() {
            return None;
        }
        self.feed_traffic();
        let block = self
            .harq
            .block(grant, |pdu| self.multiplexer.build(now, grant, &mut self.bearers, pdu));
        if self.multiplexer.wants_grant().is_none() {
            self.requests.cancel(&mut self.context);
        }
        block
    }

    /// Hands the SDUs of data bearers to `handler`, with their logical channel, and turns the test traffic off.
    pub fn on_sdu(&mut self, handler: impl FnMut(u8, &[u8]) + Send + 'static) {
        self.handler = Some(Box::new(handler));
    }

    /// Queues an SDU on a data bearer. `false` means that there is no such logical channel, or no room.
    #[must_use]
    pub fn send_sdu(&mut self, lcid: u8, sdu: &[u8]) -> bool {
        let bearer = self.bearers.find(|config| config.lcid == lcid && config.drb.is_some());
        bearer.is_some_and(|bearer| bearer.rlc.send(sdu))
    }
}
