//! Why the UE is not registered, or lacks a session.

use std::fmt;
use std::time::Duration;

use crate::{Error, MmCause, Plmn, SessionCause, SessionRequest, Snssai};

/// A request for a PDU session that failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionRefusal {
    /// The session's identity: the place of its request among the subscriber's, from 1.
    pub id: u8,
    /// The DNN, slice and type that were asked for.
    pub request: SessionRequest,
    /// What the network answered.
    pub cause: SessionCause,
    /// The slices that the registration allows.
    pub allowed: Vec<Snssai>,
    /// When the UE asks again, if it does.
    pub retry_in: Option<Duration>,
}

/// Why the network refused the UE, or the UE the network. `Display` names the cause in words.
///
/// A field `retry_in` is the air time until the UE tries again, and is `None` if it does not.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text tells what its fields are")]
pub enum Refusal {
    /// The MAC of the network's challenge fits neither reading of the operator's key.
    WrongKey,
    /// The challenge would fit if the value that was given as OPc were taken as OP.
    OpGivenAsOpc,
    /// The challenge would fit if the value that was given as OP were taken as OPc.
    OpcGivenAsOp,
    /// The challenge's AMF field lacks the separation bit.
    SeparationBit,
    /// The network's SQN stayed out of range after a resynchronisation.
    SequenceNumber,
    /// The network rejected the UE's answer to a challenge.
    AuthenticationRejected,
    /// The network authenticates by EAP, which the UE does not implement.
    UnsupportedAuthentication,
    /// The UE could not make its SUCI.
    Concealment(Error),
    /// The AMF chose NIA0.
    NullIntegrity,
    /// The AMF chose algorithms that the UE did not offer, given by their numbers.
    UnofferedAlgorithm { nea: u8, nia: u8 },
    /// The Security Mode Command replayed other capabilities than the UE sent.
    AlteredCapabilities,
    /// The AMF accepts none of the algorithms that the UE offers (5GMM cause #23).
    NoCommonAlgorithm { retry_in: Option<Duration> },
    /// The network does not know the IMSI, or bars it.
    UnknownSubscriber { imsi: String, cause: MmCause },
    /// The `serving` PLMN does not admit subscribers of the `home` PLMN. If the two differ, this stands for any failure
    /// before the authentication. There is no cause if there was no answer.
    Plmn {
        home: Plmn,
        serving: Plmn,
        cause: Option<MmCause>,
        retry_in: Option<Duration>,
    },
    /// The network does not serve the UE in the cell's tracking area.
    TrackingArea {
        plmn: Plmn,
        tac: Option<u32>,
        cause: MmCause,
    },
    /// The network allows none of the `requested` slices, nor a default one (5GMM cause #62).
    Slice { requested: Vec<Snssai> },
    /// The network is congested, and T3346 runs.
    Congestion { retry_in: Option<Duration> },
    /// The network rejected or ended the registration for another cause, or for none.
    Registration {
        cause: Option<MmCause>,
        retry_in: Option<Duration>,
    },
    /// The network rejected a Service Request for another cause.
    Service { cause: MmCause, retry_in: Option<Duration> },
    /// The message that `to` names had no valid answer before its timer or the connection ended.
    NoAnswer {
        to: &'static str,
        retry_in: Option<Duration>,
    },
    /// The subscription lacks the session's DNN in its slice.
    Dnn(SessionRefusal),
    /// The session's slice is not among those that the registration allows.
    SessionSlice(SessionRefusal),
    /// The data network does not have the session's type.
    SessionType(SessionRefusal),
    /// A session failed for another cause, or had no answer.
    Session(SessionRefusal),
}

impl Refusal {
    /// Whether the UE will not try again in this tracking area. If one session was refused, that holds for it alone.
    pub fn is_final(&self) -> bool {
        // After a Security Mode Reject the registration goes on until the network or T3510 ends it.
        let is_security_mode = matches!(
            self,
            Self::NullIntegrity | Self::UnofferedAlgorithm { .. } | Self::AlteredCapabilities
        );
        !is_security_mode && self.retry_in().is_none()
    }

    /// Whether only a change of settings, the UE's or the network's, can mend it, so that waiting is of no use.
    pub fn needs_new_settings(&self) -> bool {
        match self {
            Self::WrongKey
            | Self::OpGivenAsOpc
            | Self::OpcGivenAsOp
            | Self::SeparationBit
            | Self::SequenceNumber
            | Self::AuthenticationRejected
            | Self::UnsupportedAuthentication
            | Self::NullIntegrity
            | Self::UnofferedAlgorithm { .. }
            | Self::NoCommonAlgorithm { .. }
            | Self::UnknownSubscriber { .. }
            | Self::TrackingArea { .. }
            | Self::Slice { .. }
            | Self::Dnn(_)
            | Self::SessionSlice(_)
            | Self::SessionType(_) => true,
            // Even silence counts: Open5GS rejects a visitor only after 10 s, when the gNB may have released it.
            Self::Plmn { .. } => true,
            Self::Registration { .. } | Self::Session(_) => self.is_final(),
            Self::Concealment(_)
            | Self::AlteredCapabilities
            | Self::Congestion { .. }
            | Self::Service { .. }
            | Self::NoAnswer { .. } => false,
        }
    }

    /// The session that was refused, if it is not the UE as a whole.
    pub fn session(&self) -> Option<&SessionRefusal> {
        match self {
            Self::Dnn(session) | Self::SessionSlice(session) | Self::SessionType(session) | Self::Session(session) => {
                Some(session)
            }
            _ => None,
        }
    }

    /// The air time until the UE tries again, if that is settled.
    pub fn retry_in(&self) -> Option<Duration> {
        match self {
            Self::NoCommonAlgorithm { retry_in }
            | Self::Plmn { retry_in, .. }
            | Self::Congestion { retry_in }
            | Self::Registration { retry_in, .. }
            | Self::Service { retry_in, .. }
            | Self::NoAnswer { retry_in, .. } => *retry_in,
            _ => self.session()?.retry_in,
        }
    }

    /// The cause in words, without what the UE does next.
    pub(crate) fn reason(&self) -> String {
        match self {
            Self::WrongKey => {
                "the network's challenge does not fit the subscriber's keys: K, or OP or OPc, differs from the core's"
                    .into()
            }
            Self::OpGivenAsOpc => "the value that was given as OPc is the core's OP".into(),
            Self::OpcGivenAsOp => "the value that was given as OP is the core's OPc".into(),
            Self::SeparationBit => {
                "the subscriber's authentication management field in the core lacks the bit 0x8000 that 5G needs".into()
            }
            Self::SequenceNumber => "the core's SQN stayed out of range after a resynchronisation".into(),
            Self::AuthenticationRejected => "the network rejected the UE's answer to its challenge".into(),
            Self::UnsupportedAuthentication => "the core authenticates by EAP, and the UE has only 5G-AKA".into(),
            Self::Concealment(error) => error.to_string(),
            Self::NullIntegrity => {
                "the AMF chose NIA0, no integrity protection, which a UE may accept only for an emergency".into()
            }
            Self::UnofferedAlgorithm { nea, nia } => {
                format!("the AMF chose NEA{nea} and NIA{nia}, of which the UE did not offer one or both")
            }
            Self::AlteredCapabilities => "the AMF replayed other security capabilities than the UE sent".into(),
            Self::NoCommonAlgorithm { .. } => format!(
                "the AMF accepts none of the UE's algorithms, among which NIA0 never is ({})",
                MmCause::CAPABILITIES_MISMATCH
            ),
            Self::UnknownSubscriber { imsi, cause } => {
                format!("the network does not know the subscriber with IMSI {imsi}, or bars it ({cause})")
            }
            Self::Plmn {
                home, serving, cause, ..
            } => {
                let answer = cause.map_or("no answer".into(), |cause| cause.to_string());
                format!("the cell's PLMN {serving} did not admit the IMSI, whose PLMN is {home} ({answer})")
            }
            Self::TrackingArea { plmn, tac, cause } => {
                let area = tac.map_or("which has no TAC".into(), |tac| format!("TAC {tac}"));
                format!("PLMN {plmn} does not serve the UE in the cell's tracking area, {area} ({cause})")
            }
            Self::Slice { requested } if requested.is_empty() => {
                format!(
                    "the network has no default slice for the subscriber here ({})",
                    MmCause::NO_SLICES
                )
            }
            Self::Slice { requested } => format!(
                "the network allows no slice that was asked for: {} ({})",
                list(requested),
                MmCause::NO_SLICES
            ),
            Self::Congestion { .. } => format!("the network is congested ({})", MmCause::CONGESTION),
            Self::Registration { cause: Some(cause), .. } => format!("the network refused the registration ({cause})"),
            Self::Registration { cause: None, .. } => "the network ended the registration and gave no cause".into(),
            Self::Service { cause, .. } => format!("the network rejected the ServiceRequest ({cause})"),
            Self::NoAnswer { to, .. } => format!("the network gave no answer to the {to}"),
            Self::Dnn(session) => session.reason("the subscription does not have the DNN in that slice"),
            Self::SessionSlice(session) => session.reason(&format!(
                "the slice is not among those allowed, {}",
                list(&session.allowed)
            )),
            Self::SessionType(session) => session.reason("the data network does not have that session type"),
            Self::Session(session) => session.reason("the network did not set it up"),
        }
    }
}

impl SessionRefusal {
    fn reason(&self, why: &str) -> String {
        format!(
            "PDU session {} ({}) failed: {why} ({})",
            self.id, self.request, self.cause
        )
    }
}

fn list(slices: &[Snssai]) -> String {
    slices.iter().map(Snssai::to_string).collect::<Vec<_>>().join(" and ")
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.reason())?;
        match self.retry_in() {
            Some(Duration::ZERO) => write!(formatter, "; the UE tries again"),
            Some(wait) => write!(formatter, "; the UE tries again in {} s", wait.as_secs()),
            None => Ok(()),
        }
    }
}
