//! Echoes (RFC 792, RFC 4443) and router discovery (RFC 4861).

use std::net::{IpAddr, Ipv6Addr};

use super::packet::{ICMP, ICMPV6, Packet, USUAL_HOP_LIMIT};

const ECHO_REQUEST: u8 = 8;
const ECHO_REPLY: u8 = 0;
const ECHO_REQUEST_V6: u8 = 128;
const ECHO_REPLY_V6: u8 = 129;
const ROUTER_SOLICITATION: u8 = 133;
const ROUTER_ADVERTISEMENT: u8 = 134;

/// The type, the code and the checksum.
const HEADER_BYTES: usize = 4;
const CHECKSUM_AT: usize = 2;

/// RFC 4861 4.2: what a Router Advertisement has between its header and its options.
const ADVERTISEMENT_BYTES: usize = 12;
const PREFIX_INFORMATION: u8 = 3;
const PREFIX_BITS: u8 = 64;

const ALL_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2);

/// RFC 4861 6.1.1: a router ignores a solicitation with any other hop limit.
const LINK_HOP_LIMIT: u8 = 255;

/// The ICMP messages that the UE acts on. The body of an echo is its identifier, its sequence number and its data.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Icmp<'a> {
    EchoRequest(&'a [u8]),
    EchoReply(&'a [u8]),
    /// With its first prefix of 64 bits, if it has one.
    RouterAdvertisement(Option<[u8; 8]>),
}

impl<'a> Icmp<'a> {
    pub fn read(packet: &Packet<'a>) -> Option<Self> {
        if packet.protocol != Some(protocol(packet.source)) || packet.payload_checksum() != 0 {
            return None;
        }
        let (header, body) = packet.payload.split_first_chunk::<HEADER_BYTES>()?;
        match (packet.source, header[0]) {
            (IpAddr::V4(_), ECHO_REQUEST) | (IpAddr::V6(_), ECHO_REQUEST_V6) => Some(Self::EchoRequest(body)),
            (IpAddr::V4(_), ECHO_REPLY) | (IpAddr::V6(_), ECHO_REPLY_V6) => Some(Self::EchoReply(body)),
            (IpAddr::V6(_), ROUTER_ADVERTISEMENT) => {
                Some(Self::RouterAdvertisement(prefix(body.get(ADVERTISEMENT_BYTES..)?)))
            }
            _ => None,
        }
    }
}

fn protocol(address: IpAddr) -> u8 {
    if address.is_ipv4() { ICMP } else { ICMPV6 }
}

/// RFC 4861 4.6: each option has its type, and its length in units of eight octets.
fn prefix(mut options: &[u8]) -> Option<[u8; 8]> {
    while let [kind, units @ 1..=u8::MAX, ..] = *options {
        let (option, rest) = options.split_at_checked(8 * usize::from(units))?;
        if kind == PREFIX_INFORMATION && option[2] == PREFIX_BITS {
            return option.get(16..)?.first_chunk().copied();
        }
        options = rest;
    }
    None
}

fn write(source: IpAddr, destination: IpAddr, kind: u8, body: &[u8], hop_limit: u8) -> Vec<u8> {
    let packet = Packet {
        source,
        destination,
        protocol: Some(protocol(source)),
        payload: &[&[kind, 0, 0, 0], body].concat(),
    };
    packet.write(hop_limit, CHECKSUM_AT)
}

pub(super) fn echo_request(source: IpAddr, destination: IpAddr, body: &[u8]) -> Vec<u8> {
    let kind = if source.is_ipv4() {
        ECHO_REQUEST
    } else {
        ECHO_REQUEST_V6
    };
    write(source, destination, kind, body, USUAL_HOP_LIMIT)
}

pub(super) fn echo_reply(request: &Packet, body: &[u8]) -> Vec<u8> {
    let kind = if request.source.is_ipv4() {
        ECHO_REPLY
    } else {
        ECHO_REPLY_V6
    };
    write(request.destination, request.source, kind, body, USUAL_HOP_LIMIT)
}

pub(super) fn router_solicitation(link_local: Ipv6Addr) -> Vec<u8> {
    let reserved = [0; 4];
    write(
        link_local.into(),
        ALL_ROUTERS.into(),
        ROUTER_SOLICITATION,
        &reserved,
        LINK_HOP_LIMIT,
    )
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;

    const ROUTER: IpAddr = IpAddr::V6(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1));

    fn advertisement(options: &[u8]) -> Vec<u8> {
        let body = [&[0; ADVERTISEMENT_BYTES], options].concat();
        write(ROUTER, ROUTER, ROUTER_ADVERTISEMENT, &body, LINK_HOP_LIMIT)
    }

    #[test]
    fn the_prefix_is_found_behind_other_options() {
        let mtu = [5, 1, 0, 0, 0, 0, 5, 0x78];
        let prefix = [0xfd, 0x45, 0, 0, 0, 0, 0, 7];
        let bytes = advertisement(&[&mtu[..], &[3, 4, 64], &[0; 13], &prefix, &[0; 8]].concat());
        let message = Icmp::read(&Packet::read(&bytes).unwrap());
        assert_eq!(message, Some(Icmp::RouterAdvertisement(Some(prefix))));
    }

    #[test]
    fn any_options_are_read_to_an_end_and_a_damaged_message_is_not_read() {
        let mut rng = SmallRng::seed_from_u64(3);
        for _ in 0..ferrue_testkit::rounds(5000) {
            let options: Vec<u8> = (0..rng.random_range(0..60))
                .map(|_| [0, 1, 3, 4, 64][rng.random_range(0..5)])
                .collect();
            let mut bytes = advertisement(&options);
            assert!(Icmp::read(&Packet::read(&bytes).unwrap()).is_some());
            let position = rng.random_range(8..bytes.len());
            bytes[position] ^= 1 << rng.random_range(0..8);
            assert_eq!(Icmp::read(&Packet::read(&bytes).unwrap()), None);
        }
    }
}
