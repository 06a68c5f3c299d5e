//! The fields of an IP packet that packet filters look at (TS 23.501 5.7.6.2).

use std::net::IpAddr;

use crate::codec::Reader;

// Protocol numbers.
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const ESP: u8 = 50;
const AH: u8 = 51;
const DESTINATION_OPTIONS: u8 = 60;
/// TCP, UDP, DCCP, SCTP and UDP-Lite, whose headers start with the two ports.
const WITH_PORTS: [u8; 5] = [6, 17, 33, 132, 136];

const IPV4_OFFSET_MASK: u16 = 0x1fff;
pub(super) const FLOW_LABEL_MASK: u32 = 0xf_ffff;

pub(super) struct Packet<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// For IPv6, what follows the extension headers.
    pub protocol: u8,
    pub traffic_class: u8,
    pub flow_label: Option<u32>,
    /// That protocol's header and data. It is empty in any fragment but the first.
    payload: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        match bytes.first()? >> 4 {
            4 => Self::ipv4(Reader(bytes)),
            6 => Self::ipv6(Reader(bytes)),
            _ => None,
        }
    }

    fn ipv4(mut reader: Reader<'a>) -> Option<Self> {
        let [version_and_length, traffic_class, _, _, _, _] = reader.array()?;
        let is_first = reader.u16()? & IPV4_OFFSET_MASK == 0;
        let [_, protocol, _, _] = reader.array()?;
        let source = reader.array::<4>()?.into();
        let destination = reader.array::<4>()?.into();
        let option_words = (version_and_length & 0xf).checked_sub(5)?;
        reader.take(4 * usize::from(option_words))?;
        Some(Self {
            source,
            destination,
            protocol,
            traffic_class,
            flow_label: None,
            payload: if is_first { reader.0 } else { &[] },
        })
    }

    fn ipv6(mut reader: Reader<'a>) -> Option<Self> {
        let first_word = u32::from_be_bytes(reader.array()?);
        let [_, _, mut protocol, _] = reader.array()?;
        let source = reader.array::<16>()?.into();
        let destination = reader.array::<16>()?.into();
        let mut is_first = true;
        while is_first && matches!(protocol, HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION_OPTIONS) {
            let [next, length, offset_high, offset_low, ..] = reader.array::<8>()?;
            if protocol == FRAGMENT {
                is_first = u16::from_be_bytes([offset_high, offset_low]) >> 3 == 0;
            } else {
                reader.take(8 * usize::from(length))?;
            }
            protocol = next;
        }
        Some(Self {
            source,
            destination,
            protocol,
            traffic_class: (first_word >> 20) as u8,
            flow_label: Some(first_word & FLOW_LABEL_MASK),
            payload: if is_first { reader.0 } else { &[] },
        })
    }

    fn port(&self, offset: usize) -> Option<u16> {
        Reader(self.payload.get(offset..)?)
            .u16()
            .filter(|_| WITH_PORTS.contains(&self.protocol))
    }

    pub fn source_port(&self) -> Option<u16> {
        self.port(0)
    }

    pub fn destination_port(&self) -> Option<u16> {
        self.port(2)
    }

    pub fn security_parameter_index(&self) -> Option<u32> {
        let offset = match self.protocol {
            ESP => 0,
            AH => 4,
            _ => return None,
        };
        Reader(self.payload.get(offset..)?).array().map(u32::from_be_bytes)
    }
}
