//! A logical channel: an RLC entity between MAC and whoever uses the radio bearer.

use std::collections::VecDeque;
use std::time::Duration;

use ferrue_nr::config::RlcConfig;
use ferrue_stack::Malformed;
use ferrue_stack::rlc::Entity;
use serde_json::Value;

/// How many SDUs the RLC entities of an SRB and of a DRB hold.
pub(super) const SRB_CAPACITY: usize = 64;
pub(super) const DRB_CAPACITY: usize = 4096;

/// An end that has sent no data for this long has none unacknowledged, as its `t-PollRetransmit` is shorter.
const QUIET_TIME: Duration = Duration::from_millis(100);

/// The D/C bit of RLC AM.
const IS_DATA: u8 = 0x80;

/// MAC calls [`pull`](Self::pull) and [`receive`](Self::receive). The user of the bearer calls [`send`](Self::send) and
/// empties `received`, in each slot.
pub(super) struct Channel {
    pub lcid: u8,
    pub rlc: Entity,
    pub received: VecDeque<Vec<u8>>,
    /// The SDUs for which RLC has no room yet.
    held: VecDeque<Vec<u8>>,
    is_unacknowledged: bool,
    /// When the last data PDU was sent and received.
    last_sent: Option<Duration>,
    last_received: Option<Duration>,
}

fn is_long_ago(time: Option<Duration>, now: Duration) -> bool {
    time.is_none_or(|time| now > time + QUIET_TIME)
}

impl Channel {
    /// `config` is an `RLC-Config` that is the same in both directions.
    pub fn new(lcid: u8, config: Value, capacity: usize) -> Self {
        let config: RlcConfig = serde_json::from_value(config).unwrap_or_default();
        Self {
            lcid,
            rlc: Entity::new(&config, capacity),
            received: VecDeque::new(),
            held: VecDeque::new(),
            is_unacknowledged: config.unacknowledged,
            last_sent: None,
            last_received: None,
        }
    }

    /// Queues an SDU, which is never dropped.
    pub fn send(&mut self, sdu: Vec<u8>) {
        self.held.push_back(sdu);
        self.pass_held();
    }

    fn pass_held(&mut self) {
        while self.held.front().is_some_and(|sdu| self.rlc.send(sdu)) {
            self.held.pop_front();
        }
    }

    /// Whether RLC has taken every SDU, and has less than `backlog_bytes` to send.
    pub fn has_room(&self, backlog_bytes: usize) -> bool {
        self.held.is_empty() && self.rlc.pending_bytes() < backlog_bytes
    }

    pub fn tick(&mut self, now: Duration) {
        self.rlc.tick(now);
        self.pass_held();
    }

    fn is_data(&self, pdu: &[u8]) -> bool {
        pdu.first()
            .is_some_and(|first| self.is_unacknowledged || first & IS_DATA != 0)
    }

    pub fn pull(&mut self, now: Duration, pdu: &mut [u8]) -> usize {
        let length = self.rlc.pull(now, pdu);
        if self.is_data(&pdu[..length]) {
            self.last_sent = Some(now);
        }
        length
    }

    pub fn receive(&mut self, now: Duration, pdu: &[u8]) -> Result<(), Malformed> {
        if self.is_data(pdu) {
            self.last_received = Some(now);
        }
        self.rlc.receive(now, pdu, |sdu| self.received.push_back(sdu.to_vec()))
    }

    /// Whether the UE has all that was sent.
    pub fn has_delivered(&self, now: Duration) -> bool {
        self.has_room(1) && is_long_ago(self.last_sent, now)
    }

    /// Whether nothing is under way in either direction.
    pub fn is_quiet(&self, now: Duration) -> bool {
        self.has_delivered(now) && is_long_ago(self.last_received, now)
    }
}
