//! A packet filter of a QoS rule (table 9.11.4.13.1). "Local" is the UE's end, which is an uplink packet's source.

use std::net::IpAddr;
use std::ops::RangeInclusive;

use super::packet::{FLOW_LABEL_MASK, Packet};
use crate::codec::Reader;

const DOWNLINK_ONLY: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
enum Network {
    V4 { address: u32, mask: u32 },
    V6 { address: u128, mask: u128 },
}

impl Network {
    fn v4(reader: &mut Reader) -> Option<Self> {
        Some(Self::V4 {
            address: u32::from_be_bytes(reader.array()?),
            mask: u32::from_be_bytes(reader.array()?),
        })
    }

    fn v6(reader: &mut Reader) -> Option<Self> {
        let address = u128::from_be_bytes(reader.array()?);
        let host_bits = u128::BITS.checked_sub(reader.octet()?.into())?;
        let mask = u128::MAX.unbounded_shl(host_bits);
        Some(Self::V6 { address, mask })
    }

    fn v6_with_mask(reader: &mut Reader) -> Option<Self> {
        Some(Self::V6 {
            address: u128::from_be_bytes(reader.array()?),
            mask: u128::from_be_bytes(reader.array()?),
        })
    }

    fn contains(&self, other: IpAddr) -> bool {
        match (self, other) {
            (Self::V4 { address, mask }, IpAddr::V4(other)) => (address ^ other.to_bits()) & mask == 0,
            (Self::V6 { address, mask }, IpAddr::V6(other)) => (address ^ other.to_bits()) & mask == 0,
            _ => false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Component {
    MatchAll,
    RemoteAddress(Network),
    LocalAddress(Network),
    Protocol(u8),
    LocalPorts(RangeInclusive<u16>),
    RemotePorts(RangeInclusive<u16>),
    SecurityParameterIndex(u32),
    TrafficClass { value: u8, mask: u8 },
    FlowLabel(u32),
}

impl Component {
    /// The components for Ethernet have no place in an IP session, and count as unknown.
    fn parse(reader: &mut Reader) -> Option<Self> {
        let single = |port| port..=port;
        Some(match reader.octet()? {
            0x01 => Self::MatchAll,
            0x10 => Self::RemoteAddress(Network::v4(reader)?),
            0x11 => Self::LocalAddress(Network::v4(reader)?),
            // This one is from TS 24.008 10.5.6.12, and Open5GS can be set to send it.
            0x20 => Self::RemoteAddress(Network::v6_with_mask(reader)?),
            0x21 => Self::RemoteAddress(Network::v6(reader)?),
            0x23 => Self::LocalAddress(Network::v6(reader)?),
            0x30 => Self::Protocol(reader.octet()?),
            0x40 => Self::LocalPorts(single(reader.u16()?)),
            0x41 => Self::LocalPorts(reader.u16()?..=reader.u16()?),
            0x50 => Self::RemotePorts(single(reader.u16()?)),
            0x51 => Self::RemotePorts(reader.u16()?..=reader.u16()?),
            0x60 => Self::SecurityParameterIndex(u32::from_be_bytes(reader.array()?)),
            0x70 => Self::TrafficClass {
                value: reader.octet()?,
                mask: reader.octet()?,
            },
            0x80 => Self::FlowLabel(reader.u24()? & FLOW_LABEL_MASK),
            _ => return None,
        })
    }

    fn matches(&self, packet: Option<&Packet>) -> bool {
        let Some(packet) = packet else {
            return *self == Self::MatchAll;
        };
        match self {
            Self::MatchAll => true,
            Self::RemoteAddress(network) => network.contains(packet.destination),
            Self::LocalAddress(network) => network.contains(packet.source),
            Self::Protocol(protocol) => packet.protocol == *protocol,
            Self::LocalPorts(range) => packet.source_port().is_some_and(|port| range.contains(&port)),
            Self::RemotePorts(range) => packet.destination_port().is_some_and(|port| range.contains(&port)),
            Self::SecurityParameterIndex(index) => packet.security_parameter_index() == Some(*index),
            Self::TrafficClass { value, mask } => (packet.traffic_class ^ value) & mask == 0,
            Self::FlowLabel(label) => packet.flow_label == Some(*label),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Filter {
    pub id: u8,
    is_for_uplink: bool,
    components: Vec<Component>,
}

impl Filter {
    /// `head` has the direction and the identifier. A filter should have a component, but Open5GS leaves one for "any
    /// to any" empty, so an empty one matches all.
    pub fn parse(head: u8, contents: &[u8]) -> Option<Self> {
        let mut reader = Reader(contents);
        let mut components = Vec::new();
        while !reader.is_empty() {
            components.push(Component::parse(&mut reader)?);
        }
        Some(Self {
            id: head & 0xf,
            is_for_uplink: (head >> 4) & 3 != DOWNLINK_ONLY,
            components,
        })
    }

    /// A packet whose header cannot be read matches only "match-all".
    pub fn matches(&self, packet: Option<&Packet>) -> bool {
        self.is_for_uplink && self.components.iter().all(|component| component.matches(packet))
    }
}
