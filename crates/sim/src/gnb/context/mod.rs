//! The gNB's RRC when there is a core: NAS transfer, AS security, capability transfer and the radio bearers.

mod bearers;
mod capability;
mod content;
mod orders;

use std::time::Duration;

use ferrue_stack::pdcp;
use serde_json::Value;

use self::bearers::{Drb, DrbState, Keys, Srb};
use super::bearer_config::SRB1;
use super::channel::Channel;
use super::connection::Phase;
use super::messages::{self, Messages, encode};
use super::network::Network;
use super::uplink_message::UplinkMessage;
use crate::config::Config;
use crate::core::Order;
use crate::error::Error;
use crate::statistics::Statistics;

/// How long after an RRC message the gNB grants the uplink unasked, so that the answer need not wait for an SR.
const ANSWER_TIME: Duration = Duration::from_millis(20);

/// How long the gNB goes on serving a UE after `RRCRelease`, so that the message gets through.
const RELEASE_TIME: Duration = Duration::from_millis(200);

/// The values of `RRC-TransactionIdentifier`.
const TRANSACTIONS: u8 = 4;

/// All that the context works with in a slot, and does not own.
pub(super) struct Surroundings<'a> {
    pub now: Duration,
    pub config: &'a Config,
    pub messages: &'a Messages,
    pub band: u16,
    /// How much RLC is given for each DRB: enough to fill the next TB, so that a ping waits behind no more than that.
    pub backlog_bytes: usize,
    pub phase: &'a mut Phase,
    pub network: &'a mut Network,
    pub statistics: &'a mut Statistics,
}

/// The RRC procedure that waits for the UE. There is one at a time.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Procedure {
    None,
    Setup,
    SecurityMode,
    Capability,
    Reconfiguration,
    /// A reconfiguration with `recoverPDCP`.
    Recovery,
    Release {
        since: Duration,
    },
}

/// The UE context of one RRC connection.
///
/// The gNB calls [`serve`](Self::serve) in every slot, between its uplink and its scheduler. That passes what has come to
/// the core, begins the core's next order if no procedure is under way, and tops up the DRBs.
pub(super) struct Context {
    procedure: Procedure,
    /// The identifier of the last procedure.
    transaction: u8,
    /// An order that has been taken from the core, and cannot begin yet.
    waiting: Option<Order>,
    /// When the last RRC message was queued.
    last_message: Option<Duration>,
    keys: Option<Keys>,
    srb1: Srb,
    srb2: Option<Srb>,
    drbs: Vec<Drb>,
    /// The identity of the DRB that was added last.
    last_drb: u8,
}

impl Context {
    pub fn new() -> Self {
        Self {
            procedure: Procedure::Setup,
            transaction: 0,
            waiting: None,
            last_message: None,
            keys: None,
            srb1: Srb::new(SRB1),
            srb2: None,
            drbs: Vec::new(),
            last_drb: 0,
        }
    }

    /// The logical channels, those of the SRBs first.
    pub fn channels(&mut self) -> Vec<&mut Channel> {
        let srbs = std::iter::once(&mut self.srb1).chain(&mut self.srb2);
        let drbs = self.drbs.iter_mut().map(|drb| &mut drb.channel);
        srbs.map(|srb| &mut srb.channel).chain(drbs).collect()
    }

    /// Lets another DRB go first in the next TB, so that none starves.
    pub fn rotate_drbs(&mut self) {
        if !self.drbs.is_empty() {
            self.drbs.rotate_left(1);
        }
    }

    /// Whether the UE is likely to have an answer soon, while it registers.
    pub fn expects_answer(&self, now: Duration) -> bool {
        self.srb2.is_none() && !self.is_released() && self.last_message.is_some_and(|sent| now < sent + ANSWER_TIME)
    }

    fn is_released(&self) -> bool {
        matches!(self.procedure, Procedure::Release { .. })
    }

    /// Whether the gNB is to forget the UE.
    pub fn has_ended(&self, now: Duration) -> bool {
        matches!(self.procedure, Procedure::Release { since } if now > since + RELEASE_TIME)
    }

    pub fn serve(&mut self, around: &mut Surroundings) -> Result<(), Error> {
        self.read_signalling(around)?;
        let gateway = &mut around.network.core.gateway;
        let counts = around.statistics.with_core.get_or_insert_default();
        let is_released = self.is_released();
        for drb in &mut self.drbs {
            drb.receive(
                around.now,
                gateway,
                &mut counts.pdcp,
                counts.drbs.entry(drb.id).or_default(),
            );
        }
        for drb in self.drbs.iter_mut().filter(|_| !is_released) {
            drb.feed(
                around.now,
                gateway,
                around.backlog_bytes,
                counts.drbs.entry(drb.id).or_default(),
            );
        }
        self.begin_next(around)
    }

    fn read_signalling(&mut self, around: &mut Surroundings) -> Result<(), Error> {
        while let Some(pdu) = self.srb1.channel.received.pop_front() {
            // SecurityModeComplete is the UE's first message with a MAC-I, and is not ciphered yet.
            if let Some(keys) = self.keys.as_ref().filter(|_| self.procedure == Procedure::SecurityMode)
                && let Some(message) = pdcp::unwrap(&pdu).and_then(UplinkMessage::read)
                && message.name == "securityModeComplete"
            {
                self.srb1.verify_uplink(keys);
            }
            let counts = &mut around.statistics.with_core.get_or_insert_default().pdcp;
            for message in self.srb1.receive(around.now, &pdu, counts) {
                self.read_message(&message, around)?;
            }
        }
        while let Some(srb2) = &mut self.srb2
            && let Some(pdu) = srb2.channel.received.pop_front()
        {
            let counts = &mut around.statistics.with_core.get_or_insert_default().pdcp;
            for message in srb2.receive(around.now, &pdu, counts) {
                self.read_message(&message, around)?;
            }
        }
        Ok(())
    }

    fn read_message(&mut self, bytes: &[u8], around: &mut Surroundings) -> Result<(), Error> {
        let Some(message) = UplinkMessage::read(bytes) else {
            around.statistics.malformed += 1;
            return Ok(());
        };
        around.statistics.count_message(&message.name);
        if message.transaction().is_some_and(|echoed| echoed != self.transaction) {
            around.statistics.malformed += 1;
            return Ok(());
        }
        match (message.name.as_str(), self.procedure) {
            ("rrcSetupComplete", Procedure::Setup) => {
                let selected = message.fields()["selectedPLMN-Identity"].as_u64().unwrap_or(1);
                let Some(&location) = around.messages.locations.get(selected as usize - 1) else {
                    around.statistics.malformed += 1;
                    return self.release(around.now);
                };
                around.network.core.connect(location);
                pass_nas(&message, around);
                self.procedure = Procedure::None;
            }
            ("ulInformationTransfer", procedure) if procedure != Procedure::Setup => pass_nas(&message, around),
            ("securityModeComplete", Procedure::SecurityMode) => {
                if let Some(keys) = &self.keys {
                    self.srb1.start_ciphering(keys);
                }
                let enquiry = content::capability_enquiry(around.band)?;
                self.begin(Procedure::Capability, "ueCapabilityEnquiry", enquiry, around.now)?;
            }
            ("securityModeFailure", Procedure::SecurityMode) => self.release(around.now)?,
            ("ueCapabilityInformation", Procedure::Capability) => {
                let capability = capability::read(message.fields(), around.band);
                around.statistics.with_core.get_or_insert_default().capability = capability;
                self.procedure = Procedure::None;
            }
            ("rrcReconfigurationComplete", Procedure::Reconfiguration | Procedure::Recovery) => {
                self.complete_reconfiguration(around);
            }
            _ => {}
        }
        Ok(())
    }

    fn complete_reconfiguration(&mut self, around: &mut Surroundings) {
        for drb in &mut self.drbs {
            if drb.state == DrbState::Added {
                drb.state = DrbState::Open;
            }
            if self.procedure == Procedure::Recovery && around.config.bearers.status_report {
                drb.send_status_report();
            }
        }
        *around.phase = Phase::Ready;
        self.procedure = Procedure::None;
    }

    /// Encodes a message that is about to be sent.
    fn encode(&mut self, name: &str, content: Value, now: Duration) -> Result<Vec<u8>, Error> {
        self.last_message = Some(now);
        encode("DL-DCCH-Message", &messages::procedure(name, self.transaction, content))
    }

    /// Begins a procedure, and gives its first message.
    fn open(&mut self, procedure: Procedure, name: &str, content: Value, now: Duration) -> Result<Vec<u8>, Error> {
        self.procedure = procedure;
        self.transaction = (self.transaction + 1) % TRANSACTIONS;
        self.encode(name, content, now)
    }

    /// Begins a procedure by sending its first message on SRB1.
    fn begin(&mut self, procedure: Procedure, name: &str, content: Value, now: Duration) -> Result<(), Error> {
        let message = self.open(procedure, name, content, now)?;
        self.srb1.send(&message);
        Ok(())
    }

    fn release(&mut self, now: Duration) -> Result<(), Error> {
        let content = Value::Object(Default::default());
        self.begin(Procedure::Release { since: now }, "rrcRelease", content, now)
    }
}

fn pass_nas(message: &UplinkMessage, around: &mut Surroundings) {
    let nas = message.fields()["dedicatedNAS-Message"].as_str();
    match nas.and_then(|nas| hex::decode(nas).ok()) {
        Some(nas) => around.network.core.receive(around.now, &nas),
        None => around.statistics.malformed += 1,
    }
}
