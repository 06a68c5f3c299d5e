//! The gNB's RRC when there is no core: one reconfiguration without security, and test packets straight on RLC.

use std::time::Duration;

use ferrue_stack::pdcp;
use ferrue_stack::traffic::{Load, Sink, Source};

use super::bearer_config::{SRB1, data_rlc, drb_lcid, signalling_rlc};
use super::channel::{Channel, DRB_CAPACITY, SRB_CAPACITY};
use super::connection::Phase;
use super::uplink_message::UplinkMessage;
use crate::config::Config;
use crate::statistics::Statistics;

/// SRB1 and the one DRB of a connection. The gNB calls [`serve`](Self::serve) in every slot.
pub(super) struct Bare {
    pub srb1: Channel,
    pub drb: Channel,
    /// The encoded `RRCReconfiguration`, until it is sent.
    reconfiguration: Vec<u8>,
    /// The PDCP COUNT of the next message on SRB1.
    pdcp_count: u32,
    /// Generates the downlink test packets.
    source: Source,
}

impl Bare {
    pub fn new(config: &Config, reconfiguration: Vec<u8>) -> Self {
        let traffic = &config.traffic;
        let mut load = Load::default();
        load.bits_per_second = if traffic.enabled {
            traffic.bits_per_second
        } else {
            Some(0)
        };
        Self {
            srb1: Channel::new(SRB1, signalling_rlc(), SRB_CAPACITY),
            drb: Channel::new(drb_lcid(1), data_rlc(config), DRB_CAPACITY),
            reconfiguration,
            pdcp_count: 0,
            source: Source::new(&load),
        }
    }

    /// Queues an RRC message on SRB1.
    pub fn send_message(&mut self, message: &[u8]) {
        self.pdcp_count += u32::from(self.srb1.rlc.send(&pdcp::wrap(self.pdcp_count, message)));
    }

    /// Reads what has come, and queues test packets once the DRB is set up.
    pub fn serve(&mut self, now: Duration, phase: &mut Phase, sink: &mut Sink, statistics: &mut Statistics) {
        for packet in self.drb.received.drain(..) {
            sink.receive(&packet);
        }
        while let Some(pdu) = self.srb1.received.pop_front() {
            let Some(message) = UplinkMessage::read(pdcp::unwrap(&pdu).unwrap_or_default()) else {
                statistics.malformed += 1;
                continue;
            };
            statistics.count_message(&message.name);
            match (message.name.as_str(), *phase) {
                ("rrcSetupComplete", Phase::SettingUp) => {
                    let reconfiguration = std::mem::take(&mut self.reconfiguration);
                    self.send_message(&reconfiguration);
                    *phase = Phase::Reconfiguring { since: now };
                }
                ("rrcReconfigurationComplete", Phase::Reconfiguring { .. }) => *phase = Phase::Ready,
                _ => {}
            }
        }
        if *phase == Phase::Ready {
            self.source.feed(now, &mut self.drb.rlc);
        }
    }
}
