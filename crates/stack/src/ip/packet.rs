//! IPv4 and IPv6 packets, as far as the UE reads and writes them itself (RFC 791, RFC 8200).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

pub(super) const ICMP: u8 = 1;
pub(super) const TCP: u8 = 6;
pub(super) const UDP: u8 = 17;
pub(super) const ICMPV6: u8 = 58;

const IPV4_HEADER_BYTES: usize = 20;
const IPV6_HEADER_BYTES: usize = 40;

/// The More Fragments flag and the fragment offset.
const FRAGMENT_MASK: u16 = 0x3fff;
const DO_NOT_FRAGMENT: u16 = 0x4000;

pub(super) const USUAL_HOP_LIMIT: u8 = 64;

/// A packet's addresses and what follows its header. The two addresses are of one family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Packet<'a> {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// The protocol of the payload. A fragment has none, since its payload cannot be read alone.
    pub protocol: Option<u8>,
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn read(bytes: &'a [u8]) -> Option<Self> {
        match bytes.first()? >> 4 {
            4 => Self::read_v4(bytes),
            6 => Self::read_v6(bytes),
            _ => None,
        }
    }

    fn read_v4(bytes: &'a [u8]) -> Option<Self> {
        let header = bytes.first_chunk::<IPV4_HEADER_BYTES>()?;
        let header_bytes = 4 * usize::from(header[0] & 0xf);
        let total_bytes = usize::from(u16::from_be_bytes([header[2], header[3]]));
        let is_fragment = u16::from_be_bytes([header[6], header[7]]) & FRAGMENT_MASK != 0;
        if header_bytes < IPV4_HEADER_BYTES {
            return None;
        }
        Some(Self {
            source: Ipv4Addr::from(*header[12..].first_chunk::<4>()?).into(),
            destination: Ipv4Addr::from(*header[16..].first_chunk::<4>()?).into(),
            protocol: (!is_fragment).then_some(header[9]),
            payload: bytes.get(header_bytes..total_bytes)?,
        })
    }

    fn read_v6(bytes: &'a [u8]) -> Option<Self> {
        let (header, rest) = bytes.split_first_chunk::<IPV6_HEADER_BYTES>()?;
        Some(Self {
            source: Ipv6Addr::from(*header[8..].first_chunk::<16>()?).into(),
            destination: Ipv6Addr::from(*header[24..].first_chunk::<16>()?).into(),
            protocol: Some(header[6]),
            payload: rest.get(..u16::from_be_bytes([header[4], header[5]]).into())?,
        })
    }

    /// A number that is the same for all packets of one flow: FNV-1a of the addresses, the protocol and any ports.
    pub fn flow_hash(&self) -> u32 {
        let ports = match self.protocol {
            Some(TCP | UDP) => self.payload.get(..4).unwrap_or_default(),
            _ => &[],
        };
        let addresses = [self.source, self.destination].map(|address| as_v6(address).octets());
        let octets = addresses.as_flattened().iter().chain(&self.protocol).chain(ports);
        let hash = octets.fold(0x811c_9dc5, |hash: u32, &octet| {
            (hash ^ u32::from(octet)).wrapping_mul(0x0100_0193)
        });
        hash ^ hash >> 16
    }

    /// The checksum of the payload with its pseudo-header, which ICMP for IPv4 alone leaves out. It is zero if the
    /// payload holds its right checksum.
    pub fn payload_checksum(&self) -> u16 {
        let mut total = sum(self.payload);
        if self.protocol != Some(ICMP) {
            total += u64::from(self.protocol.unwrap_or(0)) + self.payload.len() as u64;
            for address in [self.source, self.destination] {
                total += match address {
                    IpAddr::V4(address) => sum(&address.octets()),
                    IpAddr::V6(address) => sum(&address.octets()),
                };
            }
        }
        complement(total)
    }

    /// The whole packet. The payload has zeros at `checksum_at`, where its checksum goes.
    pub fn write(&self, hop_limit: u8, checksum_at: usize) -> Vec<u8> {
        let protocol = self.protocol.unwrap_or(0);
        let mut bytes = Vec::with_capacity(IPV6_HEADER_BYTES + self.payload.len());
        if let (IpAddr::V4(source), IpAddr::V4(destination)) = (self.source, self.destination) {
            bytes.extend([0x45, 0]);
            bytes.extend(((IPV4_HEADER_BYTES + self.payload.len()) as u16).to_be_bytes());
            // RFC 6864: a packet that is never fragmented needs no identification.
            bytes.extend([0, 0]);
            bytes.extend(DO_NOT_FRAGMENT.to_be_bytes());
            bytes.extend([hop_limit, protocol, 0, 0]);
            bytes.extend(source.octets());
            bytes.extend(destination.octets());
            let checksum = complement(sum(&bytes));
            bytes[10..12].copy_from_slice(&checksum.to_be_bytes());
        } else {
            bytes.extend([0x60, 0, 0, 0]);
            bytes.extend((self.payload.len() as u16).to_be_bytes());
            bytes.extend([protocol, hop_limit]);
            bytes.extend(as_v6(self.source).octets());
            bytes.extend(as_v6(self.destination).octets());
        }
        let checksum = match self.payload_checksum() {
            // To UDP a zero would mean that there is no checksum, and the two zeros of ones' complement are equal.
            0 => u16::MAX,
            checksum => checksum,
        };
        let position = bytes.len() + checksum_at;
        bytes.extend_from_slice(self.payload);
        bytes[position..position + 2].copy_from_slice(&checksum.to_be_bytes());
        bytes
    }
}

pub(super) fn header_bytes(address: IpAddr) -> usize {
    if address.is_ipv4() {
        IPV4_HEADER_BYTES
    } else {
        IPV6_HEADER_BYTES
    }
}

fn as_v6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// RFC 1071: the sum of the 16-bit words, with its carries not yet folded in.
fn sum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let last = rest.first().map_or(0, |&octet| u64::from(octet) << 8);
    words
        .iter()
        .map(|&word| u64::from(u16::from_be_bytes(word)))
        .sum::<u64>()
        + last
}

fn complement(mut total: u64) -> u16 {
    while total > u64::from(u16::MAX) {
        total = (total >> 16) + (total & u64::from(u16::MAX));
    }
    !(total as u16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checksum_is_that_of_the_example_in_rfc_1071() {
        assert_eq!(
            complement(sum(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7])),
            !0xddf2
        );
    }

    #[test]
    fn a_packet_of_either_family_is_read_as_it_was_written_and_no_part_of_it_is() {
        for (source, destination) in [("10.45.0.2", "10.45.0.1"), ("fd45::2", "fd45::1")] {
            let packet = Packet {
                source: source.parse().unwrap(),
                destination: destination.parse().unwrap(),
                protocol: Some(UDP),
                payload: &[0, 9, 0, 9, 0, 9, 0, 0, 7],
            };
            let bytes = packet.write(USUAL_HOP_LIMIT, 6);
            let read = Packet::read(&bytes).unwrap();
            assert_eq!((read.source, read.destination), (packet.source, packet.destination));
            assert_eq!((read.flow_hash(), read.payload_checksum()), (packet.flow_hash(), 0));
            assert!((0..bytes.len()).all(|length| Packet::read(&bytes[..length]).is_none()));
        }
    }
}
