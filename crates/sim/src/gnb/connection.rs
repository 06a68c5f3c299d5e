//! The gNB's MAC, RLC and RRC for its one UE.

use std::collections::VecDeque;
use std::time::Duration;

use ferrue_nr::config::RlcConfig;
use ferrue_nr::{Rnti, Slot};
use ferrue_stack::mac::{self, Direction, Writer, lcid};
use ferrue_stack::pdcp;
use ferrue_stack::rlc::Entity;
use ferrue_stack::traffic::{Load, Sink, Source};
use serde_json::Value;

use super::messages::{DRB, SRB1, data_rlc, signalling_rlc};
use super::scheduler::{DownlinkProcess, UplinkProcess};
use crate::config::Traffic;
use crate::script::ControlElement;
use crate::statistics::Statistics;

const PROCESSES: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    SettingUp,
    /// Since when.
    Reconfiguring(Duration),
    Ready,
}

pub(super) struct Connection {
    pub rnti: Rnti,
    pub phase: Phase,
    pub wants_grant: bool,
    /// The slot of the first CSI report that came.
    pub first_report: Option<Slot>,
    /// When the next timing advance command may go.
    pub steady_until: Duration,
    pub control_elements: VecDeque<ControlElement>,
    pub downlink: [DownlinkProcess; PROCESSES],
    pub uplink: [UplinkProcess; PROCESSES],
    reconfiguration: Vec<u8>,
    messages_sent: u32,
    signalling: Entity,
    data: Entity,
    source: Source,
}

fn entity(config: Value, capacity: usize) -> Entity {
    Entity::new(
        &serde_json::from_value::<RlcConfig>(config).unwrap_or_default(),
        capacity,
    )
}

impl Connection {
    pub fn new(rnti: Rnti, traffic: &Traffic, reconfiguration: Vec<u8>) -> Self {
        let mut load = Load::default();
        load.bits_per_second = if traffic.enabled {
            traffic.bits_per_second
        } else {
            Some(0)
        };
        Self {
            rnti,
            phase: Phase::SettingUp,
            wants_grant: false,
            first_report: None,
            steady_until: Duration::ZERO,
            control_elements: VecDeque::new(),
            downlink: Default::default(),
            uplink: Default::default(),
            reconfiguration,
            messages_sent: 0,
            signalling: entity(signalling_rlc(), 64),
            data: entity(data_rlc(traffic.acknowledged), 4096),
            source: Source::new(&load),
        }
    }

    pub fn reports_csi(&self, slot: Slot) -> bool {
        self.first_report.is_some_and(|first| first < slot)
    }

    pub fn send_message(&mut self, message: &[u8]) {
        self.messages_sent += u32::from(self.signalling.send(&pdcp::wrap(self.messages_sent, message)));
    }

    pub fn tick(&mut self, now: Duration) {
        self.signalling.tick(now);
        self.data.tick(now);
        if self.phase == Phase::Ready {
            self.source.feed(now, &mut self.data);
        }
    }

    /// The bytes that wait, with room for their subheaders.
    pub fn pending_bytes(&self) -> usize {
        let elements = self.control_elements.iter().map(|element| element.hex.len() + 1);
        let waiting = elements.chain([self.signalling.pending_bytes(), self.data.pending_bytes()]);
        waiting.filter(|&bytes| bytes > 0).map(|bytes| bytes + 8).sum()
    }

    /// Whether no block is under way, and none waits in the downlink.
    pub fn is_idle(&self) -> bool {
        let is_busy =
            self.downlink.iter().any(DownlinkProcess::is_busy) || self.uplink.iter().any(UplinkProcess::is_busy);
        !is_busy && self.pending_bytes() == 0
    }

    pub fn build(&mut self, bytes: usize, now: Duration) -> Vec<u8> {
        let mut block = vec![0; bytes];
        let mut writer = Writer::new(Direction::Downlink, &mut block);
        self.control_elements
            .retain(|element| !writer.push(element.lcid, element.elcid, &element.hex));
        for (channel, entity) in [(SRB1, &mut self.signalling), (DRB, &mut self.data)] {
            while writer.push_with(channel, 0, |pdu| entity.pull(now, pdu)) > 0 {}
        }
        writer.finish();
        block
    }

    pub fn receive(&mut self, block: &[u8], now: Duration, sink: &mut Sink, statistics: &mut Statistics) {
        let Ok(parts) = mac::read(Direction::Uplink, block) else {
            return statistics.malformed += 1;
        };
        let mut messages = Vec::new();
        for part in parts {
            *statistics.lcids.entry(part.lcid).or_default() += 1;
            self.wants_grant = match (part.lcid, part.bytes) {
                (lcid::SHORT_BSR, [report]) => report & 0x1f > 0,
                (lcid::LONG_BSR, [_, sizes @ ..]) => sizes.iter().any(|&size| size > 0),
                (lcid::SHORT_TRUNCATED_BSR | lcid::LONG_TRUNCATED_BSR, _) => true,
                _ => self.wants_grant,
            };
            let outcome = match part.lcid {
                SRB1 => self
                    .signalling
                    .receive(now, part.bytes, |sdu| messages.push(sdu.to_vec())),
                DRB => self.data.receive(now, part.bytes, |sdu| sink.receive(sdu)),
                _ => Ok(()),
            };
            statistics.malformed += u64::from(outcome.is_err());
        }
        messages.iter().for_each(|sdu| self.read_message(sdu, now, statistics));
    }

    fn read_message(&mut self, sdu: &[u8], now: Duration, statistics: &mut Statistics) {
        let message = pdcp::unwrap(sdu).and_then(|message| ferrue_rrc::decode("UL-DCCH-Message", message).ok());
        let name = message
            .as_ref()
            .and_then(|message| message["message"]["c1"].as_object()?.keys().next());
        let Some(name) = name else {
            return statistics.malformed += 1;
        };
        *statistics.messages.entry(name.clone()).or_default() += 1;
        match (name.as_str(), self.phase) {
            ("rrcSetupComplete", Phase::SettingUp) => {
                let reconfiguration = std::mem::take(&mut self.reconfiguration);
                self.send_message(&reconfiguration);
                self.phase = Phase::Reconfiguring(now);
            }
            ("rrcReconfigurationComplete", Phase::Reconfiguring(_)) => self.phase = Phase::Ready,
            _ => {}
        }
    }
}
