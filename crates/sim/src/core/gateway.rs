//! The UPF and the one host behind it, which answers echoes, exchanges test packets and mirrors the rest.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ferrue_stack::internal::traffic;
use ferrue_stack::traffic::{Counts, Load, Sink};

use super::ip::{self, ICMPV6, IPV4_HEADER_BYTES, IPV6_HEADER_BYTES, Packet, UDP, UDP_HEADER_BYTES};
use super::queue::Queue;
use super::session_messages::{IPV4, IPV6};
use crate::config::{Config, GATEWAY};
use crate::statistics::GatewayCounts;

pub(super) const GATEWAY_V6: Ipv6Addr = Ipv6Addr::new(0xfd45, 0, 0, 0, 0, 0, 0, 1);
const GATEWAY_LINK_LOCAL: Ipv6Addr = Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1);
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);

pub(super) const DEFAULT_QFI: u8 = 1;
pub(super) const SECOND_QFI: u8 = 2;

/// The UDP port of the test packets at both ends: the discard service.
const TEST_PORT: u16 = 9;

/// After a pause the test traffic makes up for this much at most.
const MAX_CATCH_UP: Duration = Duration::from_millis(100);

/// The types of ICMP and of ICMPv6.
const ECHO_REQUEST: u8 = 8;
const ECHO_REPLY: u8 = 0;
const ECHO_REQUEST_V6: u8 = 128;
const ECHO_REPLY_V6: u8 = 129;
const ROUTER_SOLICITATION: u8 = 133;
const ROUTER_ADVERTISEMENT: u8 = 134;

/// A QoS flow of a PDU session. Each has a DRB of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Flow {
    pub session: u8,
    pub qfi: u8,
}

impl Flow {
    pub fn is_default(self) -> bool {
        self.qfi == DEFAULT_QFI
    }
}

/// What a Modification Command has asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    AddFlow,
    RemoveFlow,
}

/// A PDU session, with the packets that wait for its DRBs.
pub(super) struct Session {
    /// The PDU session type.
    pub kind: u8,
    /// The modification that the UE is still to answer.
    pub pending: Option<Change>,
    /// The host part of its IPv4 address, the subnet of its IPv6 prefix, and its interface identifier.
    number: u16,
    /// Whether the UE has asked for the IPv6 prefix, without which it has no address for test packets.
    has_solicited: bool,
    default_flow: Queue,
    second_flow: Option<Queue>,
}

impl Session {
    pub fn ipv4(&self) -> Option<Ipv4Addr> {
        let network = GATEWAY.to_bits() & !u32::from(u16::MAX);
        (self.kind & IPV4 != 0).then(|| Ipv4Addr::from_bits(network | u32::from(self.number)))
    }

    /// The address that the prefix and the interface identifier give. The UE may use any other in that prefix.
    pub fn ipv6(&self) -> Option<Ipv6Addr> {
        let site = GATEWAY_V6.segments()[0];
        (self.kind & IPV6 != 0).then(|| Ipv6Addr::new(site, 0, 0, self.number, 0, 0, 0, self.number))
    }

    pub fn interface_identifier(&self) -> [u8; 8] {
        u64::from(self.number).to_be_bytes()
    }

    fn owns(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(address) => self.ipv4() == Some(address),
            IpAddr::V6(address) => self.ipv6().map(prefix) == Some(prefix(address)),
        }
    }

    pub fn has_second_flow(&self) -> bool {
        self.second_flow.is_some()
    }

    pub fn set_second_flow(&mut self, exists: bool) {
        if let Some(earlier) = std::mem::replace(&mut self.second_flow, exists.then(Queue::default)) {
            self.default_flow.append(earlier);
        }
    }

    /// The QoS flow of a downlink packet, given whether it matches the second flow's filter.
    fn qfi_of(&self, matches_filter: bool) -> u8 {
        if matches_filter && self.has_second_flow() {
            SECOND_QFI
        } else {
            DEFAULT_QFI
        }
    }

    fn queue(&mut self, qfi: u8) -> Option<&mut Queue> {
        if qfi == DEFAULT_QFI {
            Some(&mut self.default_flow)
        } else {
            self.second_flow.as_mut()
        }
    }
}

/// The first 64 bits of an address.
fn prefix(address: Ipv6Addr) -> Ipv6Addr {
    Ipv6Addr::from_bits(address.to_bits() & !u128::from(u64::MAX))
}

/// The user plane. The gNB gives it each uplink packet by [`receive`](Self::receive), and asks
/// [`next_packet`](Self::next_packet) whenever a DRB has room. So packets wait here, where a ping can overtake them, and
/// a test packet is made only when it can be sent.
pub(crate) struct Gateway {
    pub counts: GatewayCounts,
    pub(super) sessions: BTreeMap<u8, Session>,
    last_number: u16,
    mtu: u16,
    flow_port: u16,
    sink: Sink,
    /// The rate of the test packets, or `None` for as many as the link takes.
    bits_per_second: Option<u64>,
    /// When the next test packet is due, once they have begun.
    due: Option<Duration>,
}

impl Gateway {
    pub(super) fn new(config: &Config) -> Self {
        let sends = config.sends_test_traffic && config.traffic.enabled;
        Self {
            counts: GatewayCounts::default(),
            sessions: BTreeMap::new(),
            last_number: 1,
            mtu: config.core.mtu,
            flow_port: config.core.flow_port,
            sink: Sink::default(),
            bits_per_second: if sends { config.traffic.bits_per_second } else { Some(0) },
            due: None,
        }
    }

    /// Makes a session with new addresses. After 10.45.255.254 they begin again.
    pub(super) fn open(&mut self, id: u8, kind: u8) -> &Session {
        self.last_number = (self.last_number + 1).rem_euclid(u16::MAX).max(2);
        let session = Session {
            kind,
            pending: None,
            number: self.last_number,
            has_solicited: false,
            default_flow: Queue::default(),
            second_flow: None,
        };
        self.sessions.insert(id, session);
        &self.sessions[&id]
    }

    /// Takes note of a new connection. What was in flight on the last one does not count as lost.
    pub(super) fn reconnect(&mut self) {
        self.sink.restart();
        for session in self.sessions.values_mut() {
            session.pending = None;
        }
    }

    pub(super) fn flows(&self) -> Vec<Flow> {
        let mut flows = Vec::new();
        for (&session, state) in &self.sessions {
            for qfi in DEFAULT_QFI..=state.qfi_of(true) {
                flows.push(Flow { session, qfi });
            }
        }
        flows
    }

    /// The UE's test packets.
    pub fn test_packets(&self) -> Counts {
        self.sink.counts()
    }

    /// Whether an uplink packet matches the filter of the second flow.
    pub fn matches_filter(&self, bytes: &[u8]) -> bool {
        Packet::read(bytes).is_some_and(|packet| packet.udp_destination_port() == Some(self.flow_port))
    }

    /// Takes an uplink packet of a session.
    pub fn receive(&mut self, id: u8, bytes: &[u8]) {
        let Some(packet) = Packet::read(bytes) else {
            return self.counts.malformed += 1;
        };
        let Some(session) = self.sessions.get_mut(&id) else {
            return self.counts.unroutable += 1;
        };
        let icmp_type = packet.payload.first().copied().filter(|_| packet.is_icmp());
        let is_echo = icmp_type
            == Some(if packet.source.is_ipv4() {
                ECHO_REQUEST
            } else {
                ECHO_REQUEST_V6
            });
        let is_solicitation = icmp_type == Some(ROUTER_SOLICITATION) && packet.source.is_ipv6();
        let is_test = packet.udp_destination_port() == Some(TEST_PORT);
        // Each of the three has a header of eight bytes.
        if (is_echo || is_solicitation || is_test) && (packet.payload.len() < 8 || !packet.has_sound_payload()) {
            return self.counts.malformed += 1;
        }
        let is_for_gateway = packet.destination == GATEWAY || packet.destination == GATEWAY_V6;
        let answer = if let Some(address) = session.ipv6().filter(|_| is_solicitation) {
            session.has_solicited = true;
            self.counts.router_solicitations += 1;
            router_advertisement(packet.source, prefix(address), self.mtu)
        } else if !is_for_gateway || !session.owns(packet.source) {
            return self.counts.unroutable += 1;
        } else if is_test {
            return traffic::count(&mut self.sink, &packet.payload[UDP_HEADER_BYTES..], bytes.len());
        } else if is_echo {
            self.counts.echoes += 1;
            echo_reply(&packet)
        } else {
            self.counts.mirrored += 1;
            ip::mirror(bytes)
        };
        // The mirror keeps the ports, so the source port is the remote one of the downlink packet.
        let qfi = session.qfi_of(packet.udp_source_port() == Some(self.flow_port));
        let is_queued = session
            .queue(qfi)
            .is_some_and(|queue| queue.push(answer, packet.is_icmp()));
        self.counts.overflows += u64::from(!is_queued);
    }

    /// The next downlink packet of a flow: one that waits, or else a test packet that is due.
    pub fn next_packet(&mut self, now: Duration, flow: Flow) -> Option<Vec<u8>> {
        let waiting = self.sessions.get_mut(&flow.session)?.queue(flow.qfi)?.pop();
        waiting.or_else(|| self.next_test_packet(now, flow))
    }

    fn next_test_packet(&mut self, now: Duration, flow: Flow) -> Option<Vec<u8>> {
        let (&first, session) = self.sessions.first_key_value()?;
        if first != flow.session || session.qfi_of(self.flow_port == TEST_PORT) != flow.qfi {
            return None;
        }
        let bytes = Load::default().packet_bytes.min(self.mtu.into());
        let (source, destination, header_bytes) = match session.ipv4() {
            Some(address) => (GATEWAY.into(), address.into(), IPV4_HEADER_BYTES),
            None if session.has_solicited => (GATEWAY_V6.into(), session.ipv6()?.into(), IPV6_HEADER_BYTES),
            None => return None,
        };
        if let Some(rate) = self.bits_per_second {
            let interval = Duration::from_nanos((bytes as u64 * 8_000_000_000).checked_div(rate)?);
            let due = self.due.unwrap_or(now).max(now.saturating_sub(MAX_CATCH_UP));
            if due > now {
                return None;
            }
            self.due = Some(due + interval);
        }
        let length = bytes - header_bytes;
        let mut datagram = [TEST_PORT, TEST_PORT, length as u16, 0].map(u16::to_be_bytes).concat();
        datagram.resize(length, 0);
        traffic::fill(self.counts.test_packets as u32, &mut datagram[UDP_HEADER_BYTES..]);
        self.counts.test_packets += 1;
        let packet = Packet {
            source,
            destination,
            protocol: Some(UDP),
            payload: &datagram,
        };
        Some(packet.write())
    }
}

fn echo_reply(request: &Packet) -> Vec<u8> {
    let kind = if request.source.is_ipv4() {
        ECHO_REPLY
    } else {
        ECHO_REPLY_V6
    };
    let reply = Packet {
        source: request.destination,
        destination: request.source,
        protocol: request.protocol,
        payload: &[&[kind, 0, 0, 0], &request.payload[4..]].concat(),
    };
    reply.write()
}

/// RFC 4861 4.2, with the options Prefix Information and MTU. Nothing in it expires.
fn router_advertisement(solicitor: IpAddr, prefix: Ipv6Addr, mtu: u16) -> Vec<u8> {
    /// The hop limit 64, no flags and the longest router lifetime. The two timers after them are left open.
    const HEAD: [u8; 16] = [ROUTER_ADVERTISEMENT, 0, 0, 0, 64, 0, 0xff, 0xff, 0, 0, 0, 0, 0, 0, 0, 0];
    /// A prefix of 64 bits for autonomous configuration.
    const PREFIX_OPTION: [u8; 4] = [3, 4, 64, 0x40];
    const LIFETIMES: [u8; 8] = [0xff; 8];
    const RESERVED: [u8; 4] = [0; 4];
    const MTU_OPTION: [u8; 6] = [5, 1, 0, 0, 0, 0];
    let prefix = [&PREFIX_OPTION[..], &LIFETIMES, &RESERVED, &prefix.octets()].concat();
    let advertisement = Packet {
        source: GATEWAY_LINK_LOCAL.into(),
        destination: if solicitor.is_unspecified() {
            ALL_NODES.into()
        } else {
            solicitor
        },
        protocol: Some(ICMPV6),
        payload: &[&HEAD[..], &prefix, &MTU_OPTION, &mtu.to_be_bytes()].concat(),
    };
    advertisement.write()
}
