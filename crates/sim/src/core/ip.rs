//! As much of IPv4, IPv6, ICMP and UDP as the gateway reads and writes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub(super) const ICMP: u8 = 1;
pub(super) const UDP: u8 = 17;
pub(super) const ICMPV6: u8 = 58;

pub(super) const IPV4_HEADER_BYTES: usize = 20;
pub(super) const IPV6_HEADER_BYTES: usize = 40;
pub(super) const UDP_HEADER_BYTES: usize = 8;

/// The TTL or hop limit of the gateway's packets. A Router Advertisement must have this one (RFC 4861 6.1.2).
const HOP_LIMIT: u8 = 255;

/// An IP packet with its header read. The extension headers of IPv6 are not followed.
#[derive(Clone, Copy)]
pub(super) struct Packet<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// `None` for a fragment of IPv4, whose payload means nothing alone.
    pub protocol: Option<u8>,
    pub payload: &'a [u8],
}

/// The one's complement of the one's complement sum of RFC 1071. Each part but the last has an even length.
fn checksum(parts: &[&[u8]]) -> u16 {
    let mut sum = 0u64;
    for part in parts {
        let (words, rest) = part.as_chunks();
        sum += words
            .iter()
            .map(|&word| u64::from(u16::from_be_bytes(word)))
            .sum::<u64>();
        sum += rest.first().map_or(0, |&octet| u64::from(octet) << 8);
    }
    while sum > 0xffff {
        sum = (sum >> 16) + (sum & 0xffff);
    }
    !(sum as u16)
}

fn word(bytes: &[u8], offset: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(offset..)?.first_chunk()?))
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

impl<'a> Packet<'a> {
    /// Gives `None` if the version, a length or the header's checksum is wrong.
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        /// The flag "more fragments" and the fragment offset.
        const FRAGMENT: u16 = 0x3fff;
        let first = bytes.first()?;
        match first >> 4 {
            4 => {
                let (header, payload) = bytes.split_at_checked(4 * usize::from(first & 0xf))?;
                let source = Ipv4Addr::from(*header.get(12..)?.first_chunk()?);
                let destination = Ipv4Addr::from(*header.get(16..)?.first_chunk()?);
                let is_sound = usize::from(word(header, 2)?) == bytes.len() && checksum(&[header]) == 0;
                is_sound.then_some(Self {
                    source: source.into(),
                    destination: destination.into(),
                    protocol: (word(header, 6)? & FRAGMENT == 0).then_some(header[9]),
                    payload,
                })
            }
            6 => {
                let (header, payload) = bytes.split_at_checked(IPV6_HEADER_BYTES)?;
                (usize::from(word(header, 4)?) == payload.len()).then_some(Self {
                    source: Ipv6Addr::from(*header[8..].first_chunk::<16>()?).into(),
                    destination: Ipv6Addr::from(*header.last_chunk::<16>()?).into(),
                    protocol: Some(header[6]),
                    payload,
                })
            }
            _ => None,
        }
    }

    pub fn is_icmp(&self) -> bool {
        self.protocol == Some(if self.source.is_ipv4() { ICMP } else { ICMPV6 })
    }

    fn udp_header(&self) -> Option<&[u8]> {
        let header = self.payload.get(..UDP_HEADER_BYTES);
        header.filter(|_| self.protocol == Some(UDP))
    }

    pub fn udp_source_port(&self) -> Option<u16> {
        word(self.udp_header()?, 0)
    }

    pub fn udp_destination_port(&self) -> Option<u16> {
        word(self.udp_header()?, 2)
    }

    /// The checksum of ICMP, or of UDP or ICMPv6 with their pseudo-header. Its sum is the same in both versions of IP.
    fn payload_checksum(&self) -> u16 {
        if self.protocol == Some(ICMP) {
            return checksum(&[self.payload]);
        }
        let length = (self.payload.len() as u16).to_be_bytes();
        let protocol = [0, self.protocol.unwrap_or(0)];
        let [source, destination] = [self.source, self.destination].map(octets);
        checksum(&[&source, &destination, &protocol, &length, self.payload])
    }

    /// Whether the checksum of an ICMP message or of a UDP datagram is right. In IPv4 a datagram need not have one.
    pub fn has_sound_payload(&self) -> bool {
        let is_left_out = self.source.is_ipv4() && self.udp_header().is_some_and(|header| header[6..] == [0, 0]);
        is_left_out || self.payload_checksum() == 0
    }

    /// Writes a packet of ICMP, ICMPv6 or UDP with its checksums. The payload has zeros in the place of its own.
    pub fn write(&self) -> Vec<u8> {
        let protocol = self.protocol.unwrap_or(0);
        let [source, destination] = [self.source, self.destination].map(octets);
        let mut bytes;
        if self.source.is_ipv4() {
            const DO_NOT_FRAGMENT: u8 = 0x40;
            let [high, low] = ((IPV4_HEADER_BYTES + self.payload.len()) as u16).to_be_bytes();
            bytes = vec![0x45, 0, high, low, 0, 0, DO_NOT_FRAGMENT, 0, HOP_LIMIT, protocol];
            bytes.extend(checksum(&[&bytes, &source, &destination]).to_be_bytes());
        } else {
            let [high, low] = (self.payload.len() as u16).to_be_bytes();
            bytes = vec![0x60, 0, 0, 0, high, low, protocol, HOP_LIMIT];
        }
        bytes.extend(source);
        bytes.extend(destination);
        let place = bytes.len() + if protocol == UDP { 6 } else { 2 };
        bytes.extend(self.payload);
        let sum = match self.payload_checksum() {
            // In UDP, zero says that there is no checksum.
            0 if protocol == UDP => u16::MAX,
            sum => sum,
        };
        bytes[place..][..2].copy_from_slice(&sum.to_be_bytes());
        bytes
    }
}

/// A copy of a packet that [`Packet::read`] has taken, with its two addresses swapped. That changes no checksum.
pub(super) fn mirror(bytes: &[u8]) -> Vec<u8> {
    let mut mirrored = bytes.to_vec();
    let addresses = if bytes[0] >> 4 == 4 {
        &mut mirrored[12..IPV4_HEADER_BYTES]
    } else {
        &mut mirrored[8..IPV6_HEADER_BYTES]
    };
    addresses.rotate_left(addresses.len() / 2);
    mirrored
}
