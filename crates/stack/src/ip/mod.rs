//! What the PDU sessions carry: the host's packets, and the echoes and test packets that the UE makes itself.

mod counts;
mod icmp;
mod layer;
mod packet;
mod ping;
mod port;
mod session;
mod test_traffic;

use std::net::SocketAddr;
use std::time::Duration;

pub use self::counts::IpCounts;
pub(crate) use self::layer::IpLayer;
pub use self::ping::Ping;
pub use self::port::PacketPort;

/// The 9000 bytes of TS 38.323 4.3.1, less an SDAP header.
const MAX_PACKET_BYTES: usize = 8999;

/// What a UE with a subscriber does with its PDU sessions. By default it holds them, and answers echo requests.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct IpSettings {
    /// Send ICMP echoes.
    pub ping: Option<Ping>,
    /// Send the test traffic there, as UDP datagrams. It takes only what other packets leave of the uplink.
    pub traffic_to: Option<SocketAddr>,
    /// Carry the host's packets. Without it, the UE verifies the test packets that come to its UDP port 9.
    pub port: Option<PacketPort>,
}

/// A packet on its way down, with what decides its DRB and its place in the queue.
pub(crate) struct UplinkPacket {
    pub session: u8,
    pub qfi: u8,
    pub flow_hash: u32,
    /// When it began to wait.
    pub queued: Duration,
    pub bytes: Vec<u8>,
}
