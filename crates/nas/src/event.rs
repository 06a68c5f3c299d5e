//! What the NAS tells its user.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use ferrue_security::{Nea, Nia};

use crate::{MmCause, QosRules, Refusal, SequenceNumbers, SmCause, Snssai};

/// A PDU session that the network has accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Session {
    /// The PDU session identity: the place of its request among the subscriber's, from 1.
    pub id: u8,
    /// The data network that the network named, or else the one that was asked for.
    pub dnn: Option<String>,
    /// The slice that the network named, or else the one that was asked for.
    pub snssai: Option<Snssai>,
    /// The UE's IPv4 address.
    pub ipv4: Option<Ipv4Addr>,
    /// The interface identifier of its link-local IPv6 address. The prefix comes in a Router Advertisement.
    pub ipv6_interface_id: Option<[u8; 8]>,
    /// The link's MTU. It is 1400 unless the network names one from 576 to 9000.
    pub mtu: u16,
    /// The first eight DNS servers.
    pub dns: Vec<IpAddr>,
    /// Which QoS flow an uplink packet takes.
    pub rules: QosRules,
}

/// A step of registration or session management.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A Security Mode Command was accepted.
    Secured {
        /// The ciphering algorithm of the NAS.
        nea: Nea,
        /// Its integrity algorithm.
        nia: Nia,
    },
    /// The network's SQN was not fresh, and the UE sent its own in an AUTS. This is a normal step.
    Resynchronised,
    /// The USIM accepted a challenge. This is its new record, which should be stored.
    SqnChanged(SequenceNumbers),
    /// The network accepted an initial registration or an update of one.
    Registered {
        /// The 5G-GUTI, as in `00101-020040-c0000068`: the PLMN, the AMF identifier and the 5G-TMSI. It is empty if
        /// the network gave none.
        guti: String,
    },
    /// The UE is no longer registered.
    Deregistered {
        /// Whether the network ended the registration. The UE may then register again.
        by_network: bool,
    },
    /// The network accepted a session.
    SessionEstablished(Session),
    /// The network changed a session, which is now as given.
    SessionModified(Session),
    /// A session ended.
    #[non_exhaustive]
    SessionReleased {
        /// Its identity.
        id: u8,
        /// The cause in the network's command. There is none if the session ended without one.
        cause: Option<SmCause>,
    },
    /// The network told its name, which is given without control characters.
    NetworkName(String),
    /// The network refused the UE, or the UE the network.
    Refused(Refusal),
    /// A downlink message was dropped.
    Discarded(Discard),
}

/// Why a downlink message was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DiscardReason {
    /// Its MAC is wrong, or the UE has no keys to check it with.
    FailedIntegrity,
    /// Its NAS COUNT was used before. A core that repeats a message unchanged causes this too.
    Replayed,
    /// It lacks the integrity protection (4.4.4.2) or the ciphering (4.4.5) that it must have.
    Unprotected,
    /// It cannot be decoded.
    Malformed,
    /// The UE does not implement it, or it belongs to no running procedure.
    Unexpected,
}

/// A downlink message that the UE did not act on, and what it said. Anyone may have sent it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Discard {
    /// Why it was dropped.
    pub reason: DiscardReason,
    /// Its name, as in `RegistrationReject`, if that can be read.
    pub message: Option<&'static str>,
    /// Its 5GMM cause.
    pub cause: Option<MmCause>,
    pub(crate) refusal: Option<Box<Refusal>>,
}

impl Discard {
    /// The refusal that the message would have meant. The UE goes on as if it had not come, even if that is final.
    pub fn refusal(&self) -> Option<&Refusal> {
        self.refusal.as_deref()
    }
}

impl fmt::Display for Discard {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let reason = match self.reason {
            DiscardReason::FailedIntegrity => "failed the integrity check",
            DiscardReason::Replayed => "was replayed",
            DiscardReason::Unprotected => "came unprotected",
            DiscardReason::Malformed => "is malformed",
            DiscardReason::Unexpected => "was not expected",
        };
        match self.message {
            Some(name) => write!(formatter, "the UE dropped the network's {name}, which {reason}")?,
            None => write!(formatter, "the UE dropped a NAS message that {reason}")?,
        }
        match (&self.refusal, self.cause) {
            (Some(refusal), _) => write!(formatter, "; by that message, {}", refusal.reason()),
            (None, Some(cause)) => write!(formatter, "; it had {cause}"),
            (None, None) => Ok(()),
        }
    }
}
