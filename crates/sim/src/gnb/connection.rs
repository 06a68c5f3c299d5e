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

use super::harq::{DownlinkProcess, UplinkProcess};
use super::messages::{DRB, SRB1, data_rlc, signalling_rlc};
use crate::config::Traffic;
use crate::script::ControlElement;
use crate::statistics::Statistics;

const HARQ_PROCESSES: usize = 16;

/// How many SDUs the RLC entities of SRB1 and of the DRB hold.
const SRB1_CAPACITY: usize = 64;
const DRB_CAPACITY: usize = 4096;

/// The room that is allowed for the headers of each MAC CE or logical channel when a TB is sized.
const HEADER_ALLOWANCE_BYTES: usize = 8;

/// The Buffer Size field of a Short BSR.
const SHORT_BSR_SIZE_MASK: u8 = 0x1f;

/// How far the RRC connection has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// The gNB waits for `RRCSetupComplete`.
    SettingUp,
    /// The gNB has queued `RRCReconfiguration`, and waits for the UE to complete it.
    Reconfiguring { since: Duration },
    /// The DRB is set up.
    Ready,
}

/// All that the gNB keeps for its UE, from Msg3 on.
///
/// The gNB calls [`tick`](Self::tick) in every slot. The scheduler asks [`pending_bytes`](Self::pending_bytes), takes
/// each new downlink TB from [`build_pdu`](Self::build_pdu), and passes each decoded uplink TB to
/// [`receive`](Self::receive).
pub(super) struct Connection {
    pub rnti: Rnti,
    pub phase: Phase,
    /// Whether the UE has uplink data, by its last SR or BSR.
    pub wants_grant: bool,
    /// The slot in which the first CSI report came.
    pub first_csi_report: Option<Slot>,
    /// The earliest time for the next timing advance command.
    pub next_ta_command: Duration,
    /// The MAC CEs that wait for a downlink TB.
    pub mac_ces: VecDeque<ControlElement>,
    pub downlink: [DownlinkProcess; HARQ_PROCESSES],
    pub uplink: [UplinkProcess; HARQ_PROCESSES],
    /// The encoded `RRCReconfiguration`, until it is sent.
    reconfiguration: Vec<u8>,
    /// The PDCP COUNT of the next message on SRB1.
    pdcp_count: u32,
    srb1: Entity,
    drb: Entity,
    /// Generates the downlink test packets.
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
            first_csi_report: None,
            next_ta_command: Duration::ZERO,
            mac_ces: VecDeque::new(),
            downlink: Default::default(),
            uplink: Default::default(),
            reconfiguration,
            pdcp_count: 0,
            srb1: entity(signalling_rlc(), SRB1_CAPACITY),
            drb: entity(data_rlc(traffic.acknowledged), DRB_CAPACITY),
            source: Source::new(&load),
        }
    }

    /// Whether the UE is known to have begun its periodic CSI reports before `slot`.
    pub fn reports_csi(&self, slot: Slot) -> bool {
        self.first_csi_report.is_some_and(|first| first < slot)
    }

    /// Queues an RRC message on SRB1.
    pub fn send_message(&mut self, message: &[u8]) {
        self.pdcp_count += u32::from(self.srb1.send(&pdcp::wrap(self.pdcp_count, message)));
    }

    /// Runs the RLC timers, and queues test packets once the DRB is set up.
    pub fn tick(&mut self, now: Duration) {
        self.srb1.tick(now);
        self.drb.tick(now);
        if self.phase == Phase::Ready {
            self.source.feed(now, &mut self.drb);
        }
    }

    /// The bytes that wait in the downlink, with room for their headers.
    pub fn pending_bytes(&self) -> usize {
        let mac_ces = self.mac_ces.iter().map(|mac_ce| mac_ce.hex.len() + 1);
        let waiting = mac_ces.chain([self.srb1.pending_bytes(), self.drb.pending_bytes()]);
        waiting
            .filter(|&bytes| bytes > 0)
            .map(|bytes| bytes + HEADER_ALLOWANCE_BYTES)
            .sum()
    }

    /// Whether no TB is under way, and nothing waits in the downlink.
    pub fn is_idle(&self) -> bool {
        let is_busy =
            self.downlink.iter().any(DownlinkProcess::is_busy) || self.uplink.iter().any(UplinkProcess::is_busy);
        !is_busy && self.pending_bytes() == 0
    }

    /// Builds a MAC PDU of `bytes` from the MAC CEs, SRB1 and the DRB, in that order.
    pub fn build_pdu(&mut self, bytes: usize, now: Duration) -> Vec<u8> {
        let mut tb = vec![0; bytes];
        let mut writer = Writer::new(Direction::Downlink, &mut tb);
        // A MAC CE that does not fit stays in the queue.
        self.mac_ces
            .retain(|mac_ce| !writer.push(mac_ce.lcid, mac_ce.elcid, &mac_ce.hex));
        for (channel, entity) in [(SRB1, &mut self.srb1), (DRB, &mut self.drb)] {
            while writer.push_with(channel, 0, |pdu| entity.pull(now, pdu)) > 0 {}
        }
        writer.finish();
        tb
    }

    /// Passes the subPDUs of an uplink TB to RLC, and reads its BSR.
    pub fn receive(&mut self, tb: &[u8], now: Duration, sink: &mut Sink, statistics: &mut Statistics) {
        let Ok(sub_pdus) = mac::read(Direction::Uplink, tb) else {
            statistics.malformed += 1;
            return;
        };
        let mut messages = Vec::new();
        for sub_pdu in sub_pdus {
            *statistics.lcids.entry(sub_pdu.lcid).or_default() += 1;
            self.wants_grant = match (sub_pdu.lcid, sub_pdu.bytes) {
                (lcid::SHORT_BSR, [report]) => report & SHORT_BSR_SIZE_MASK > 0,
                (lcid::LONG_BSR, [_, sizes @ ..]) => sizes.iter().any(|&size| size > 0),
                // A BSR is truncated only if several logical channel groups have data.
                (lcid::SHORT_TRUNCATED_BSR | lcid::LONG_TRUNCATED_BSR, _) => true,
                _ => self.wants_grant,
            };
            let outcome = match sub_pdu.lcid {
                SRB1 => self.srb1.receive(now, sub_pdu.bytes, |sdu| messages.push(sdu.to_vec())),
                DRB => self.drb.receive(now, sub_pdu.bytes, |sdu| sink.receive(sdu)),
                _ => Ok(()),
            };
            statistics.malformed += u64::from(outcome.is_err());
        }
        for sdu in &messages {
            self.read_message(sdu, now, statistics);
        }
    }

    /// Counts an RRC message from SRB1, and moves the connection on if it completes a procedure.
    fn read_message(&mut self, sdu: &[u8], now: Duration, statistics: &mut Statistics) {
        let message = pdcp::unwrap(sdu).and_then(|message| ferrue_rrc::decode("UL-DCCH-Message", message).ok());
        let name = message
            .as_ref()
            .and_then(|message| message["message"]["c1"].as_object()?.keys().next());
        let Some(name) = name else {
            statistics.malformed += 1;
            return;
        };
        *statistics.messages.entry(name.clone()).or_default() += 1;
        match (name.as_str(), self.phase) {
            ("rrcSetupComplete", Phase::SettingUp) => {
                let reconfiguration = std::mem::take(&mut self.reconfiguration);
                self.send_message(&reconfiguration);
                self.phase = Phase::Reconfiguring { since: now };
            }
            ("rrcReconfigurationComplete", Phase::Reconfiguring { .. }) => self.phase = Phase::Ready,
            _ => {}
        }
    }
}
