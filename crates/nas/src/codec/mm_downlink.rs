//! The 5GMM messages that a UE receives (8.2).

use super::elements::{self, SessionSet, TimerValue};
use super::{MOBILITY_MANAGEMENT, N1_SM_INFORMATION, Optional, Reader, Tv, text};
use crate::identity::{Guti, Tai};
use crate::{MmCause, Snssai};

const GUTI: u8 = 0x77;
const TAI_LIST: u8 = 0x54;
const ALLOWED_NSSAI: u8 = 0x15;
const PDU_SESSION_STATUS: u8 = 0x50;
const T3346: u8 = 0x5f;
const T3502: u8 = 0x16;
const T3512: u8 = 0x5e;
const AUTN: u8 = 0x20;
const EAP_MESSAGE: u8 = 0x78;
const IMEISV_REQUEST: u8 = 0xe0;
const ADDITIONAL_SECURITY_INFORMATION: u8 = 0x36;
const UPDATE_INDICATION: u8 = 0xd0;
const SLICING_INDICATION: u8 = 0x90;
const FULL_NAME: u8 = 0x43;
const SHORT_NAME: u8 = 0x45;
const BACK_OFF_TIMER: u8 = 0x37;
const RAND: Tv = Tv::new(0x21, 16);
const CAUSE: Tv = Tv::new(0x58, 1);
const EPS_ALGORITHMS: Tv = Tv::new(0x57, 1);
const TIME_ZONE: Tv = Tv::new(0x46, 1);
const TIME: Tv = Tv::new(0x47, 7);
const PDU_SESSION_ID: Tv = Tv::new(0x12, 1);

/// An Authentication Request for 5G-AKA (8.2.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Challenge {
    pub ksi: u8,
    pub abba: Vec<u8>,
    pub rand: [u8; 16],
    pub autn: [u8; 16],
}

/// A Security Mode Command (8.2.25).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SecurityModeCommand {
    pub nea: u8,
    pub nia: u8,
    /// With the flag of a mapped context above its three bits.
    pub ksi: u8,
    pub replayed_capability: Vec<u8>,
    pub wants_imeisv: bool,
    /// RINMR.
    pub wants_initial_message: bool,
    /// HDP.
    pub derives_k_amf: bool,
}

/// What a Registration Accept (8.2.7) and a Configuration Update Command (8.2.19) can both assign.
pub(crate) struct Assignment {
    pub guti: Option<Guti>,
    pub tai_list: Option<Vec<Tai>>,
    pub allowed_nssai: Option<Vec<Snssai>>,
}

pub(crate) struct RegistrationAccept {
    pub assignment: Assignment,
    pub sessions: Option<SessionSet>,
    pub t3502: Option<TimerValue>,
    pub t3512: Option<TimerValue>,
    /// The network slicing subscription has changed, which the UE acknowledges.
    pub has_new_slicing: bool,
}

pub(crate) struct ConfigurationUpdate {
    pub assignment: Assignment,
    pub wants_acknowledgement: bool,
    pub wants_registration: bool,
    pub name: Option<String>,
}

/// A Registration Reject (8.2.9), a Service Reject (8.2.18), or that part of a Deregistration Request (8.2.14).
pub(crate) struct Reject {
    pub cause: Option<MmCause>,
    pub t3346: Option<TimerValue>,
    pub t3502: Option<TimerValue>,
    pub sessions: Option<SessionSet>,
}

pub(crate) struct DeregistrationRequest {
    pub is_for_3gpp_access: bool,
    pub wants_registration: bool,
    pub reject: Reject,
}

/// A DL NAS Transport (8.2.11).
pub(crate) struct Transport {
    /// The 5GSM message, unless the payload is something else.
    pub payload: Option<Vec<u8>>,
    pub session: Option<u8>,
    /// With a cause, the payload is the UE's own message, which the AMF did not forward.
    pub cause: Option<MmCause>,
    pub back_off: Option<TimerValue>,
}

pub(crate) enum Message {
    RegistrationAccept(RegistrationAccept),
    RegistrationReject(Reject),
    DeregistrationAccept,
    DeregistrationRequest(DeregistrationRequest),
    ServiceReject(Reject),
    ServiceAccept(Option<SessionSet>),
    ConfigurationUpdateCommand(ConfigurationUpdate),
    AuthenticationRequest(Challenge),
    /// An Authentication Request with an EAP message.
    EapRequest,
    AuthenticationReject,
    /// The type of identity.
    IdentityRequest(u8),
    SecurityModeCommand(SecurityModeCommand),
    Status(MmCause),
    Transport(Transport),
    /// A message that this UE does not implement.
    Unknown,
}

impl Message {
    pub fn cause(&self) -> Option<MmCause> {
        match self {
            Self::RegistrationReject(reject) | Self::ServiceReject(reject) => reject.cause,
            Self::DeregistrationRequest(request) => request.reject.cause,
            Self::Status(cause) => Some(*cause),
            Self::Transport(transport) => transport.cause,
            _ => None,
        }
    }
}

/// A plain 5GMM message, as far as it can be read.
#[derive(Default)]
pub(crate) struct Decoded {
    pub name: Option<&'static str>,
    /// Nothing if it is malformed.
    pub message: Option<Message>,
}

type Decoder = fn(Reader) -> Option<Message>;

pub(crate) fn decode(plain: &[u8]) -> Decoded {
    let [MOBILITY_MANAGEMENT, header, message_type, body @ ..] = plain else {
        return Decoded::default();
    };
    if header & 0xf != 0 {
        return Decoded::default();
    }
    let read = |name, decoder: Decoder| Decoded {
        name: Some(name),
        message: decoder(Reader(body)),
    };
    // Table 9.7.1.
    match message_type {
        0x42 => read("RegistrationAccept", registration_accept),
        0x44 => read("RegistrationReject", |body| {
            reject(body).map(Message::RegistrationReject)
        }),
        0x46 => read("DeregistrationAccept", |_| Some(Message::DeregistrationAccept)),
        0x47 => read("DeregistrationRequest", deregistration_request),
        0x4d => read("ServiceReject", |body| reject(body).map(Message::ServiceReject)),
        0x4e => read("ServiceAccept", |body| {
            Some(Message::ServiceAccept(sessions(&body.optional(&[])?)))
        }),
        0x54 => read("ConfigurationUpdateCommand", configuration_update_command),
        0x56 => read("AuthenticationRequest", authentication_request),
        0x58 => read("AuthenticationReject", |_| Some(Message::AuthenticationReject)),
        0x5b => read("IdentityRequest", |mut body| {
            Some(Message::IdentityRequest(body.octet()? & 7))
        }),
        0x5d => read("SecurityModeCommand", security_mode_command),
        0x64 => read("5GMMStatus", |mut body| Some(Message::Status(MmCause(body.octet()?)))),
        0x68 => read("DLNASTransport", transport),
        _ => Decoded {
            name: None,
            message: Some(Message::Unknown),
        },
    }
}

fn sessions(optional: &Optional) -> Option<SessionSet> {
    optional.get(PDU_SESSION_STATUS).and_then(SessionSet::from_octets)
}

fn assignment(optional: &Optional) -> Assignment {
    Assignment {
        guti: optional.get(GUTI).and_then(Guti::from_identity),
        tai_list: optional.get(TAI_LIST).and_then(elements::tai_list),
        allowed_nssai: optional.get(ALLOWED_NSSAI).and_then(elements::nssai),
    }
}

fn registration_accept(mut body: Reader) -> Option<Message> {
    let _result = body.lv()?.first()?;
    let optional = body.optional(&[])?;
    Some(Message::RegistrationAccept(RegistrationAccept {
        assignment: assignment(&optional),
        sessions: sessions(&optional),
        t3502: optional.octet(T3502).map(TimerValue::gprs_2),
        t3512: optional.octet(T3512).map(TimerValue::gprs_3),
        has_new_slicing: optional.half(SLICING_INDICATION).unwrap_or(0) & 1 != 0,
    }))
}

fn reject_with(cause: Option<u8>, optional: &Optional) -> Reject {
    Reject {
        cause: cause.map(MmCause),
        t3346: optional.octet(T3346).map(TimerValue::gprs_2),
        t3502: optional.octet(T3502).map(TimerValue::gprs_2),
        sessions: sessions(optional),
    }
}

fn reject(mut body: Reader) -> Option<Reject> {
    let cause = body.octet()?;
    Some(reject_with(Some(cause), &body.optional(&[])?))
}

fn deregistration_request(mut body: Reader) -> Option<Message> {
    let kind = body.octet()?;
    let optional = body.optional(&[CAUSE])?;
    Some(Message::DeregistrationRequest(DeregistrationRequest {
        is_for_3gpp_access: kind & 1 != 0,
        wants_registration: kind & 4 != 0,
        reject: reject_with(optional.octet(CAUSE.iei), &optional),
    }))
}

fn configuration_update_command(body: Reader) -> Option<Message> {
    let optional = body.optional(&[TIME_ZONE, TIME])?;
    let indication = optional.half(UPDATE_INDICATION).unwrap_or(0);
    let name = |iei| optional.get(iei).and_then(text::network_name);
    Some(Message::ConfigurationUpdateCommand(ConfigurationUpdate {
        assignment: assignment(&optional),
        wants_acknowledgement: indication & 1 != 0,
        wants_registration: indication & 2 != 0,
        name: name(FULL_NAME).or_else(|| name(SHORT_NAME)),
    }))
}

fn authentication_request(mut body: Reader) -> Option<Message> {
    let ksi = body.octet()? & 7;
    let abba = body.lv().filter(|abba| abba.len() >= 2)?.to_vec();
    let optional = body.optional(&[RAND])?;
    if optional.get(EAP_MESSAGE).is_some() {
        return Some(Message::EapRequest);
    }
    Some(Message::AuthenticationRequest(Challenge {
        ksi: Some(ksi).filter(|&ksi| ksi != super::mm_uplink::NO_KEY)?,
        abba,
        rand: optional.get(RAND.iei)?.try_into().ok()?,
        autn: optional.get(AUTN)?.try_into().ok()?,
    }))
}

fn security_mode_command(mut body: Reader) -> Option<Message> {
    let [algorithms, ksi] = body.array()?;
    let replayed_capability = body.lv()?.to_vec();
    let optional = body.optional(&[EPS_ALGORITHMS])?;
    let additional = optional.octet(ADDITIONAL_SECURITY_INFORMATION).unwrap_or(0);
    Some(Message::SecurityModeCommand(SecurityModeCommand {
        nea: algorithms >> 4,
        nia: algorithms & 0xf,
        ksi: ksi & 0xf,
        replayed_capability,
        wants_imeisv: optional.half(IMEISV_REQUEST).unwrap_or(0) & 7 == 1,
        wants_initial_message: additional & 2 != 0,
        derives_k_amf: additional & 1 != 0,
    }))
}

fn transport(mut body: Reader) -> Option<Message> {
    let container_type = body.octet()? & 0xf;
    let container = body.lv_e()?;
    let optional = body.optional(&[PDU_SESSION_ID, CAUSE])?;
    Some(Message::Transport(Transport {
        payload: (container_type == N1_SM_INFORMATION).then(|| container.to_vec()),
        session: optional.octet(PDU_SESSION_ID.iei),
        cause: optional.octet(CAUSE.iei).map(MmCause),
        back_off: optional.octet(BACK_OFF_TIMER).map(TimerValue::gprs_3),
    }))
}
