//! What the upper half tells the user of the network above the radio link.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use ferrue_security::{Nea, Nia};

/// One thing that RRC, NAS or IP has done.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Report {
    /// A signalling message was sent or received.
    Message(Message),
    /// A step of NAS. A session that it has established carries packets only from [`Report::Session`] on.
    Nas(ferrue_nas::Event),
    /// AS security has been activated.
    Secured {
        /// The ciphering algorithm.
        nea: Nea,
        /// The integrity protection algorithm.
        nia: Nia,
    },
    /// A PDU session can carry packets. This comes again if its addresses, its MTU or its DNS servers change.
    Session(IpSession),
    /// A PDU session of an earlier [`Report::Session`] is gone.
    SessionEnded {
        /// Its identity.
        id: u8,
    },
    /// An echo has returned, or is lost.
    Ping(Echo),
    /// The rates of the last second of air time, if it had any packet.
    Throughput(Throughput),
    /// Something went wrong below NAS.
    Problem(Problem),
}

/// A signalling message.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// Whether the UE sent it.
    pub is_uplink: bool,
    /// Its protocol.
    pub layer: Layer,
    /// Its name in the standard without spaces, such as `RRCSetup` or `RegistrationAccept`.
    pub name: String,
    /// The ASN.1 type of its logical channel, such as `DL-DCCH-Message`, or `NAS`.
    pub channel: &'static str,
    /// The message without its protection, if [`Settings::reveals_messages`](crate::Settings::reveals_messages) asks for
    /// it. A 5GSM message has none, since it lies within the 5GMM message before it.
    pub bytes: Vec<u8>,
}

/// The protocol of a [`Message`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layer {
    /// TS 38.331.
    Rrc,
    /// TS 24.501.
    Nas,
}

/// What a host needs to use a PDU session.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IpSession {
    /// The PDU session identity.
    pub id: u8,
    /// Its data network, if the UE or the network has named it.
    pub dnn: Option<String>,
    /// Its IPv4 address.
    pub ipv4: Option<Ipv4Addr>,
    /// Its global IPv6 address, whose prefix has 64 bits. It is absent until a Router Advertisement has come.
    pub ipv6: Option<Ipv6Addr>,
    /// Its link-local IPv6 address.
    pub ipv6_link_local: Option<Ipv6Addr>,
    /// Its link MTU.
    pub mtu: u16,
    /// The DNS servers that the network has named.
    pub dns: Vec<IpAddr>,
}

/// The outcome of one echo request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Echo {
    /// Its number, from 1.
    pub seq: u64,
    /// The air time until its reply, or `None` if it is lost.
    pub rtt: Option<Duration>,
}

/// The rates of IP packets, with their headers, in air time.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Throughput {
    /// Bits per second that were received.
    pub downlink_bps: f64,
    /// Bits per second that were given to RLC.
    pub uplink_bps: f64,
}

/// A radio bearer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RadioBearer {
    /// A signalling radio bearer, by its identity.
    Srb(u8),
    /// A data radio bearer, by its identity.
    Drb(u8),
}

/// A refusal or a discard in AS security, or packets that have no way to go.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Problem {
    /// The gNB chose NIA0, which TS 33.501 5.2.3 allows only for an emergency.
    NullIntegrity,
    /// The gNB chose an algorithm that the UE has not offered.
    AlgorithmNotOffered {
        /// Its name.
        algorithm: String,
    },
    /// The `SecurityModeCommand` has a wrong MAC-I, or came before NAS had a key.
    SecurityModeIntegrity,
    /// A PDCP PDU has a wrong MAC-I. On a DRB, the first is reported, then the tenth, the hundredth and so on.
    IntegrityFailure {
        /// Where it came.
        bearer: RadioBearer,
        /// The RRC message that it would have been, if it can be decoded.
        message: Option<String>,
    },
    /// A PDCP PDU has a COUNT that was used before. It is reported as an integrity failure is.
    Replayed {
        /// Where it came.
        bearer: RadioBearer,
        /// The RRC message that it repeats, if it can be decoded.
        message: Option<String>,
    },
    /// An RRC message that needs AS security came before it was activated (TS 38.331 B.1).
    Unprotected {
        /// Its name.
        message: String,
    },
    /// No PDU session has an address of the family that the echoes or the test traffic go to.
    NoRoute {
        /// Where they go.
        address: IpAddr,
    },
}

impl fmt::Display for RadioBearer {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Srb(id) => write!(formatter, "SRB{id}"),
            Self::Drb(id) => write!(formatter, "DRB {id}"),
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NullIntegrity => write!(
                formatter,
                "the gNB chose NIA0, which gives no integrity protection and is only for emergency calls"
            ),
            Self::AlgorithmNotOffered { algorithm } => {
                write!(formatter, "the gNB chose {algorithm}, which the UE has not offered")
            }
            Self::SecurityModeIntegrity => write!(
                formatter,
                "the gNB's SecurityModeCommand failed its integrity check, so the gNB has another key than the UE"
            ),
            Self::IntegrityFailure { bearer, message } => {
                let what = message.as_deref().unwrap_or("a PDU");
                write!(
                    formatter,
                    "{what} on {bearer} failed its integrity check, and was dropped"
                )
            }
            Self::Replayed { bearer, message } => {
                let what = message.as_deref().unwrap_or("a PDU");
                write!(
                    formatter,
                    "{what} on {bearer} was replayed or came too late, and was dropped"
                )
            }
            Self::Unprotected { message } => write!(
                formatter,
                "the gNB sent {message} with radio bearers or a handover before it had activated security, so it was dropped"
            ),
            Self::NoRoute { address } => {
                let family = if address.is_ipv4() { "IPv4" } else { "IPv6" };
                write!(
                    formatter,
                    "no PDU session has an {family} address, so nothing can be sent to {address}"
                )
            }
        }
    }
}
