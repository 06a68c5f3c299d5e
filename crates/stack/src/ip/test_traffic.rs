//! The numbered test packets of [`crate::traffic`], as the payload of UDP datagrams.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::MAX_PACKET_BYTES;
use super::packet::{Packet, UDP, USUAL_HOP_LIMIT, header_bytes};
use crate::traffic::{self, Load, Pace};

/// RFC 863: the discard service. The UE sends from this port, and verifies what comes to it.
const DISCARD_PORT: u16 = 9;

const UDP_HEADER_BYTES: usize = 8;
const UDP_CHECKSUM_AT: usize = 6;

/// Makes datagrams at the rate of a [`Load`], whose size and rate count the whole IP packet.
pub(super) struct UdpSource {
    pub destination: SocketAddr,
    pace: Pace,
    datagram: Vec<u8>,
    pub sent: u64,
}

impl UdpSource {
    pub fn new(destination: SocketAddr, load: &Load) -> Self {
        let ip_header_bytes = header_bytes(destination.ip());
        let shortest = ip_header_bytes + UDP_HEADER_BYTES + traffic::HEADER_BYTES;
        let packet_bytes = load.packet_bytes.clamp(shortest, MAX_PACKET_BYTES);
        let mut datagram = vec![0; packet_bytes - ip_header_bytes];
        let header = [DISCARD_PORT, destination.port(), datagram.len() as u16].map(u16::to_be_bytes);
        datagram[..UDP_CHECKSUM_AT].copy_from_slice(header.as_flattened());
        Self {
            destination,
            pace: Pace::new(load.bits_per_second, packet_bytes),
            datagram,
            sent: 0,
        }
    }

    /// A packet as those that it sends, by which their QoS flow can be told.
    pub fn sample(&self, source: IpAddr) -> Vec<u8> {
        let packet = Packet {
            source,
            destination: self.destination.ip(),
            protocol: Some(UDP),
            payload: &self.datagram,
        };
        packet.write(USUAL_HOP_LIMIT, UDP_CHECKSUM_AT)
    }

    pub fn next_packet(&mut self, now: Duration, source: IpAddr) -> Option<Vec<u8>> {
        if !self.pace.is_due(now) {
            return None;
        }
        traffic::fill(self.sent as u32, &mut self.datagram[UDP_HEADER_BYTES..]);
        self.pace.advance();
        self.sent += 1;
        Some(self.sample(source))
    }

    pub fn backlog_bytes(&self, now: Duration) -> usize {
        self.pace.backlog_bytes(now)
    }

    /// When the next packet becomes due, unless one is already.
    pub fn next_timer(&self, now: Duration) -> Option<Duration> {
        self.pace.next_due().filter(|&due| due > now)
    }
}

/// The payload of a datagram for the discard port.
pub(super) fn test_payload<'a>(packet: &Packet<'a>) -> Option<&'a [u8]> {
    let (header, payload) = packet.payload.split_first_chunk::<UDP_HEADER_BYTES>()?;
    (packet.protocol == Some(UDP) && header[2..4] == DISCARD_PORT.to_be_bytes()).then_some(payload)
}
