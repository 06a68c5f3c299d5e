//! PDCP and SDAP of the radio bearers (TS 38.323, TS 37.324).

use std::time::Duration;

use ferrue_security::kdf::Purpose;
use ferrue_security::{Direction, Key256};
use ferrue_stack::internal::pdcp;

use crate::config::{Config, Flaw};
use crate::core::{Algorithms, Flow, Gateway};
use crate::gnb::bearer_config::{data_rlc, drb_lcid, signalling_rlc};
use crate::gnb::channel::{Channel, DRB_CAPACITY, SRB_CAPACITY};
use crate::statistics::{DrbCounts, PdcpCounts};

const MAC_I_BYTES: usize = 4;

/// The D/C bit of the headers of PDCP and of uplink SDAP, and the QFI of the latter.
const IS_DATA: u8 = 0x80;
const QFI_MASK: u8 = 0x3f;

/// The AS security context.
pub(super) struct Keys {
    pub k_gnb: Key256,
    pub algorithms: Algorithms,
}

/// Passes a PDU to PDCP, counts it if it is dropped or is a status report, and adds the SDUs that it frees to `sdus`.
fn unprotect(entity: &mut pdcp::Entity, now: Duration, pdu: &[u8], sdus: &mut Vec<Vec<u8>>, counts: &mut PdcpCounts) {
    match entity.receive(now, pdu, |sdu| sdus.push(sdu.to_vec())) {
        Ok(report) => counts.status_reports += u64::from(report.is_some()),
        Err(pdcp::Dropped::Integrity { .. }) => counts.integrity_failures += 1,
        Err(_) => counts.discarded += 1,
    }
}

/// A copy of the PDU of `sdu` with a flaw. It is sent before the sound one, so the UE misses nothing.
fn forge(pdu: &[u8], sdu: &[u8], flaw: Flaw) -> Vec<u8> {
    let mut forged = pdu.to_vec();
    match flaw {
        Flaw::Replayed => {}
        Flaw::WrongMac => forged[pdu.len() - 1] ^= 1,
        Flaw::Unprotected => {
            forged.truncate(pdu.len() - sdu.len() - MAC_I_BYTES);
            forged.extend(sdu);
            forged.extend([0; MAC_I_BYTES]);
        }
    }
    forged
}

/// A signalling radio bearer. It has a PDCP entity for each direction, because their security starts at different
/// messages (TS 38.331 5.3.4.3).
pub(super) struct Srb {
    pub channel: Channel,
    transmitter: pdcp::Entity,
    receiver: pdcp::Entity,
}

impl Srb {
    pub fn new(id: u8) -> Self {
        let entity = || pdcp::Entity::new(pdcp::Config::signalling(id), Direction::Downlink);
        Self {
            channel: Channel::new(id, signalling_rlc(), SRB_CAPACITY),
            transmitter: entity(),
            receiver: entity(),
        }
    }

    /// SRB2, which has full security from its start.
    pub fn secured(id: u8, keys: &Keys) -> Self {
        let mut srb = Self::new(id);
        srb.protect_downlink(keys);
        srb.verify_uplink(keys);
        srb.start_ciphering(keys);
        srb
    }

    pub fn protect_downlink(&mut self, keys: &Keys) {
        let integrity = keys.algorithms.integrity(&keys.k_gnb, Purpose::RrcIntegrity);
        self.transmitter.set_integrity(integrity);
    }

    pub fn verify_uplink(&mut self, keys: &Keys) {
        let integrity = keys.algorithms.integrity(&keys.k_gnb, Purpose::RrcIntegrity);
        self.receiver.set_integrity(integrity);
    }

    pub fn start_ciphering(&mut self, keys: &Keys) {
        let cipher = keys.algorithms.cipher(&keys.k_gnb, Purpose::RrcEncryption);
        self.transmitter.set_transmit_cipher(Some(cipher.clone()));
        self.receiver.set_receive_cipher(Some(cipher));
    }

    pub fn send(&mut self, message: &[u8]) {
        self.channel.send(self.transmitter.protect(message));
    }

    /// Sends a message only with a wrong MAC-I.
    pub fn send_damaged(&mut self, message: &[u8]) {
        let pdu = self.transmitter.protect(message);
        self.channel.send(forge(&pdu, message, Flaw::WrongMac));
    }

    /// Sends a message after a forged copy of it.
    pub fn send_with_forgery(&mut self, message: &[u8], flaw: Flaw) {
        let pdu = self.transmitter.protect(message);
        self.channel.send(forge(&pdu, message, flaw));
        self.channel.send(pdu);
    }

    /// The RRC messages that a PDU from RLC frees.
    pub fn receive(&mut self, now: Duration, pdu: &[u8], counts: &mut PdcpCounts) -> Vec<Vec<u8>> {
        let mut messages = Vec::new();
        unprotect(&mut self.receiver, now, pdu, &mut messages, counts);
        messages
    }
}

/// How far a DRB has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DrbState {
    /// The UE has not completed the reconfiguration that adds it, so nothing is sent on it yet.
    Added,
    Open,
    /// Its flow has ended, and it is released when it has fallen quiet.
    Draining,
}

/// A data radio bearer, which carries one QoS flow.
pub(super) struct Drb {
    pub id: u8,
    pub flow: Flow,
    pub state: DrbState,
    pub channel: Channel,
    /// The flaw of a copy that is to go before the next packet.
    pub forgery: Option<Flaw>,
    pdcp: pdcp::Entity,
    sn_bits: u8,
    has_sdap_headers: bool,
    /// The COUNT of the next downlink PDU, and the highest that an uplink PDU has had.
    next_downlink_count: u32,
    highest_uplink_count: u32,
}

impl Drb {
    pub fn new(id: u8, flow: Flow, config: &Config, keys: &Keys) -> Self {
        let bearers = &config.bearers;
        let pdcp_config = pdcp::Config {
            bearer: id,
            is_signalling: false,
            transmit_sn_bits: bearers.pdcp_sn_bits,
            receive_sn_bits: bearers.pdcp_sn_bits,
            reordering_ms: bearers.reordering_ms.into(),
            out_of_order_delivery: false,
            transmit_sdap_header: bearers.sdap_headers,
            receive_sdap_header: bearers.sdap_headers,
        };
        let mut pdcp = pdcp::Entity::new(pdcp_config, Direction::Downlink);
        let cipher = keys.algorithms.cipher(&keys.k_gnb, Purpose::UserPlaneEncryption);
        pdcp.set_transmit_cipher(Some(cipher.clone()));
        pdcp.set_receive_cipher(Some(cipher));
        if config.security.drb_integrity {
            pdcp.set_integrity(keys.algorithms.integrity(&keys.k_gnb, Purpose::UserPlaneIntegrity));
        }
        // RLC holds an SDU until it is acknowledged, so its capacity bounds what is in flight: half of PDCP's window with
        // the one PDU that the channel may hold back, and no more than RLC's own window.
        let half_pdcp_window = 1 << (bearers.pdcp_sn_bits - 2);
        let rlc_window = 1 << (bearers.rlc_sn_bits - 1);
        let capacity = DRB_CAPACITY.min(half_pdcp_window - 1).min(rlc_window);
        Self {
            id,
            flow,
            state: DrbState::Added,
            channel: Channel::new(drb_lcid(id), data_rlc(config), capacity),
            forgery: None,
            pdcp,
            sn_bits: bearers.pdcp_sn_bits,
            has_sdap_headers: bearers.sdap_headers,
            next_downlink_count: 0,
            highest_uplink_count: 0,
        }
    }

    /// Passes the packets that have come to the gateway.
    pub fn receive(&mut self, now: Duration, gateway: &mut Gateway, pdcp: &mut PdcpCounts, counts: &mut DrbCounts) {
        let mut sdus = Vec::new();
        while let Some(pdu) = self.channel.received.pop_front() {
            self.follow_count(&pdu);
            unprotect(&mut self.pdcp, now, &pdu, &mut sdus, pdcp);
        }
        self.pdcp.tick(now, |sdu| sdus.push(sdu.to_vec()));
        counts.uplink_count = counts.uplink_count.max(self.highest_uplink_count);
        for sdu in &sdus {
            let mut packet = sdu.as_slice();
            if self.has_sdap_headers
                && let Some(header) = packet.split_off_first()
            {
                counts.wrong_qfis += u64::from(header & IS_DATA != 0 && header & QFI_MASK != self.flow.qfi);
                if header & IS_DATA == 0 {
                    counts.end_markers += 1;
                    continue;
                }
            }
            counts.uplink_packets += 1;
            counts.uplink_matches += u64::from(gateway.matches_filter(packet));
            gateway.receive(self.flow.session, packet);
        }
    }

    /// Moves the highest uplink COUNT on, if the SN of a data PDU lies within the window after it.
    fn follow_count(&mut self, pdu: &[u8]) {
        let header = pdu.get(..usize::from(self.sn_bits).div_ceil(8));
        let Some(header) = header.filter(|header| header[0] & IS_DATA != 0) else {
            return;
        };
        let number = header.iter().fold(0, |number, &octet| number << 8 | u32::from(octet));
        let ahead = number.wrapping_sub(self.highest_uplink_count) % (1 << self.sn_bits);
        if ahead < 1 << (self.sn_bits - 1) {
            self.highest_uplink_count = self.highest_uplink_count.wrapping_add(ahead);
        }
    }

    /// Takes packets from the gateway until RLC has `backlog_bytes` to send.
    pub fn feed(&mut self, now: Duration, gateway: &mut Gateway, backlog_bytes: usize, counts: &mut DrbCounts) {
        while self.state == DrbState::Open
            && self.channel.has_room(backlog_bytes)
            && let Some(mut sdu) = gateway.next_packet(now, self.flow)
        {
            if self.has_sdap_headers {
                // Neither RDI nor RQI is set: there is no reflective QoS.
                sdu.insert(0, self.flow.qfi);
            }
            let pdu = self.pdcp.protect(&sdu);
            if let Some(flaw) = self.forgery.take() {
                self.channel.send(forge(&pdu, &sdu, flaw));
            }
            self.channel.send(pdu);
            counts.downlink_packets += 1;
            counts.downlink_count = counts.downlink_count.max(self.next_downlink_count);
            self.next_downlink_count = self.next_downlink_count.wrapping_add(1);
        }
    }

    pub fn send_status_report(&mut self) {
        self.channel.send(self.pdcp.status_report());
    }
}

#[cfg(test)]
mod tests {
    use ferrue_security::Nea;

    use super::*;

    #[test]
    fn a_drb_with_12_bit_numbers_takes_half_of_its_window_until_the_ue_acknowledges() {
        let config: Config = toml::from_str("bearers.pdcp_sn_bits = 12").unwrap();
        let keys = Keys {
            k_gnb: Key256::new([0; 32]),
            algorithms: Algorithms {
                nea: Nea::Nea0,
                nia: None,
            },
        };
        let mut drb = Drb::new(1, Flow { session: 1, qfi: 1 }, &config.with_core(false), &keys);
        let mut taken = 0;
        while drb.channel.has_room(1) {
            drb.channel.send(drb.pdcp.protect(&[0; 40]));
            drb.channel.pull(Duration::ZERO, &mut [0; 100]);
            taken += 1;
        }
        assert_eq!(taken, 1024);
    }
}
