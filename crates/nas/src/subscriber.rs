//! Who the UE is, and what it asks the network for.

use std::fmt;

use ferrue_security::{Key128, Nea, Nia};

use crate::{SequenceNumbers, Snssai, usim};

/// The PDU session identities of TS 24.007 11.2.3.1b.
const MAX_SESSIONS: usize = 15;
/// The S-NSSAIs of a requested NSSAI (9.11.3.37).
const MAX_SLICES: usize = 8;
/// A DNN has 100 octets at most, of which one is the length of its first label (TS 23.003 9.1).
const MAX_DNN_BYTES: usize = 99;
const MAX_LABEL_BYTES: usize = 63;
const MAX_SD: u32 = 0xff_ffff;

/// What is wrong with a [`Subscriber`]. It quotes no value, since a key may have been put in the wrong place.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The IMSI is not a number of the right length.
    #[error("the IMSI must have 7 to 15 decimal digits")]
    Imsi,
    /// The length of the MNC is impossible.
    #[error("the MNC must have 2 or 3 digits")]
    MncDigits,
    /// The routing indicator is not a number of the right length.
    #[error("the routing indicator must have 1 to 4 decimal digits")]
    RoutingIndicator,
    /// The IMEISV is not a number of the right length.
    #[error("the IMEISV must have 16 decimal digits")]
    Imeisv,
    /// The home network's public key does not suit the protection scheme.
    #[error("the home network's public key must be 32 bytes of X25519 for profile A, or a point of P-256 for B")]
    HomePublicKey,
    /// A list of algorithms is empty.
    #[error("the UE must offer at least one ciphering algorithm and one integrity algorithm")]
    NoAlgorithm,
    /// There are more sessions than identities for them.
    #[error("a UE has at most {MAX_SESSIONS} PDU sessions")]
    TooManySessions,
    /// There are more slices than a request holds.
    #[error("a UE asks for at most {MAX_SLICES} slices, with those of its sessions")]
    TooManySlices,
    /// An SD is too large.
    #[error("a slice differentiator (SD) has 24 bits")]
    SliceDifferentiator,
    /// A DNN cannot be coded.
    #[error(
        "a DNN has at most {MAX_DNN_BYTES} printable ASCII characters without spaces, in labels of 1 to \
         {MAX_LABEL_BYTES} between dots"
    )]
    Dnn,
    /// The operating system gave no random numbers.
    #[error("the operating system gave no random numbers to conceal the IMSI with")]
    Randomness,
}

/// The operator's key of Milenage, in either of its forms (TS 35.206 4.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum OperatorKey {
    /// OP, from which OPc is computed with K.
    Op(Key128),
    /// OPc.
    Opc(Key128),
}

/// How the SUCI conceals the IMSI (TS 33.501 annex C).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SuciScheme {
    /// It does not.
    #[default]
    Null,
    /// ECIES on Curve25519.
    ProfileA {
        /// The home network public key identifier.
        key_id: u8,
        /// The home network's public key.
        public_key: Vec<u8>,
    },
    /// ECIES on P-256.
    ProfileB {
        /// The home network public key identifier.
        key_id: u8,
        /// The home network's public key, compressed or not.
        public_key: Vec<u8>,
    },
}

/// The PDU session type (9.11.4.11).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SessionType {
    /// IPv4.
    #[default]
    Ipv4,
    /// IPv6.
    Ipv6,
    /// Both, or the one that the network allows.
    Ipv4v6,
}

impl fmt::Display for SessionType {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Ipv4 => "IPv4",
            Self::Ipv6 => "IPv6",
            Self::Ipv4v6 => "IPv4v6",
        })
    }
}

/// A PDU session that the UE asks for whenever it is registered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionRequest {
    /// The data network, or else the subscription's default.
    pub dnn: Option<String>,
    /// The slice, or else the subscription's default.
    pub snssai: Option<Snssai>,
    /// The versions of IP.
    pub kind: SessionType,
}

impl fmt::Display for SessionRequest {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match &self.dnn {
            Some(dnn) => write!(formatter, "{}, DNN {dnn:?}", self.kind)?,
            None => write!(formatter, "{}, the default DNN", self.kind)?,
        }
        match self.snssai {
            Some(snssai) => write!(formatter, ", {snssai}"),
            None => write!(formatter, ", the default slice"),
        }
    }
}

/// The contents of a USIM, and the sessions that the UE wants.
///
/// [`Subscriber::new`] takes what has no default. Change the other fields afterwards, and [`Subscriber::check`] the
/// result. `Debug` shows no key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subscriber {
    /// The digits of the IMSI.
    pub imsi: String,
    /// The subscriber's key.
    pub k: Key128,
    /// The operator's key.
    pub operator_key: OperatorKey,
    /// The length of the MNC in the IMSI. Without it the UE takes that of the cell's PLMN that the IMSI starts with,
    /// or else of a PLMN of the same country, or else 2.
    pub mnc_digits: Option<u8>,
    /// The routing indicator of the SUCI, by default 0.
    pub routing_indicator: Option<String>,
    /// The protection scheme of the SUCI.
    pub suci: SuciScheme,
    /// The 16 digits of the IMEISV, by default 0000000000000001.
    pub imeisv: Option<String>,
    /// The sequence numbers that the USIM has accepted.
    pub sqn: SequenceNumbers,
    /// The ciphering algorithms that the UE offers, by default all.
    pub ciphering: Vec<Nea>,
    /// The integrity algorithms that the UE offers, by default all.
    pub integrity: Vec<Nia>,
    /// Slices to register for beside those of the sessions.
    pub slices: Vec<Snssai>,
    /// The sessions, whose identities count from 1 in this order. By default there is one default request.
    pub sessions: Vec<SessionRequest>,
}

impl Subscriber {
    /// A subscriber with a fresh USIM, who wants one IPv4 session with the subscription's default DNN and slice.
    pub fn new(imsi: &str, k: Key128, operator_key: OperatorKey) -> Result<Self, Error> {
        let subscriber = Self {
            imsi: imsi.to_owned(),
            k,
            operator_key,
            mnc_digits: None,
            routing_indicator: None,
            suci: SuciScheme::Null,
            imeisv: None,
            sqn: SequenceNumbers::default(),
            ciphering: Nea::ALL.to_vec(),
            integrity: Nia::ALL.to_vec(),
            slices: Vec::new(),
            sessions: vec![SessionRequest::default()],
        };
        subscriber.check()?;
        Ok(subscriber)
    }

    /// Whether every field can be sent as it is.
    pub fn check(&self) -> Result<(), Error> {
        let require = |holds: bool, error| if holds { Ok(()) } else { Err(error) };
        let has_digits = |text: &str, least, most| {
            (least..=most).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
        };
        require(has_digits(&self.imsi, 7, 15), Error::Imsi)?;
        require(matches!(self.mnc_digits, None | Some(2 | 3)), Error::MncDigits)?;
        if let Some(digits) = &self.routing_indicator {
            require(has_digits(digits, 1, 4), Error::RoutingIndicator)?;
        }
        if let Some(digits) = &self.imeisv {
            require(has_digits(digits, 16, 16), Error::Imeisv)?;
        }
        require(!self.ciphering.is_empty(), Error::NoAlgorithm)?;
        require(!self.integrity.is_empty(), Error::NoAlgorithm)?;
        require(self.sessions.len() <= MAX_SESSIONS, Error::TooManySessions)?;
        let slices = self.requested_nssai();
        require(slices.len() <= MAX_SLICES, Error::TooManySlices)?;
        for sd in slices.iter().filter_map(|slice| slice.sd) {
            require(sd <= MAX_SD, Error::SliceDifferentiator)?;
        }
        for dnn in self.sessions.iter().filter_map(|session| session.dnn.as_deref()) {
            require(is_dnn(dnn), Error::Dnn)?;
        }
        usim::check_scheme(&self.suci)
    }

    /// The slices of the sessions and the further ones, each once.
    pub(crate) fn requested_nssai(&self) -> Vec<Snssai> {
        let of_sessions = self.sessions.iter().filter_map(|session| session.snssai);
        let mut slices = Vec::new();
        for slice in of_sessions.chain(self.slices.iter().copied()).map(Snssai::normalised) {
            if !slices.contains(&slice) {
                slices.push(slice);
            }
        }
        slices
    }

    /// The value of the UE security capability (9.11.3.54). There is no S1 mode, and so no octet for EPS.
    pub(crate) fn security_capability(&self) -> [u8; 2] {
        let set = |bits: u8, identity: u8| bits | (0x80 >> identity);
        [
            self.ciphering.iter().map(|nea| nea.identity()).fold(0, set),
            self.integrity.iter().map(|nia| nia.identity()).fold(0, set),
        ]
    }
}

fn is_dnn(text: &str) -> bool {
    text.len() <= MAX_DNN_BYTES
        && text.bytes().all(|byte| byte.is_ascii_graphic())
        && text
            .split('.')
            .all(|label| (1..=MAX_LABEL_BYTES).contains(&label.len()))
}
