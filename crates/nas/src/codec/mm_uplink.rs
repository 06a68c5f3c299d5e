//! The 5GMM messages that a UE sends (8.2).

use super::elements::{self, SessionSet};
use super::{MOBILITY_MANAGEMENT, N1_SM_INFORMATION, Uplink, text};
use crate::identity::{Guti, Tai};
use crate::{MmCause, SessionRequest, Snssai};

/// The ngKSI that says that no key is available (9.11.3.32).
pub(crate) const NO_KEY: u8 = 7;

const MM_CAPABILITY: u8 = 0x10;
const SECURITY_CAPABILITY: u8 = 0x2e;
const REQUESTED_NSSAI: u8 = 0x2f;
const LAST_VISITED_TAI: u8 = 0x52;
const UPLINK_DATA_STATUS: u8 = 0x40;
const PDU_SESSION_STATUS: u8 = 0x50;
const MESSAGE_CONTAINER: u8 = 0x71;
const RESPONSE_PARAMETER: u8 = 0x2d;
const FAILURE_PARAMETER: u8 = 0x30;
const IMEISV: u8 = 0x77;
const PDU_SESSION_ID: u8 = 0x12;
const REQUEST_TYPE_INITIAL: u8 = 0x81;
const S_NSSAI: u8 = 0x22;
const DNN: u8 = 0x25;

fn message(name: &'static str, message_type: u8) -> Uplink {
    Uplink {
        name,
        bytes: vec![MOBILITY_MANAGEMENT, 0, message_type],
    }
}

/// An initial NAS message in its two forms (4.4.6).
pub(crate) struct Initial {
    /// With only the elements that may be sent in clear.
    pub cleartext: Uplink,
    pub whole: Uplink,
}

impl Initial {
    /// The cleartext form with the whole one, ciphered, inside.
    pub fn with_container(&self, ciphered: &[u8]) -> Uplink {
        self.cleartext.clone().tlv_e(MESSAGE_CONTAINER, Some(ciphered))
    }
}

/// The 5GS registration type (9.11.3.7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RegistrationType {
    Initial = 1,
    Mobility = 2,
    Periodic = 3,
}

/// A Registration Request (8.2.6).
pub(crate) struct RegistrationRequest {
    pub kind: RegistrationType,
    pub has_follow_on: bool,
    pub ksi: u8,
    pub identity: Vec<u8>,
    pub security_capability: [u8; 2],
    pub slices: Vec<Snssai>,
    pub last_visited: Option<Tai>,
    /// The active sessions, all of which want their user plane.
    pub sessions: SessionSet,
}

impl RegistrationRequest {
    pub fn encode(&self) -> Initial {
        // A periodic update has no capabilities and asks for no slices (8.2.6.3 to 8.2.6.5).
        let is_full = self.kind != RegistrationType::Periodic;
        let security_capability = is_full.then_some(self.security_capability);
        let slices = (is_full && !self.slices.is_empty()).then(|| elements::nssai_octets(&self.slices));
        let head = message("RegistrationRequest", 0x41)
            .v(&[(self.ksi << 4) | (u8::from(self.has_follow_on) << 3) | self.kind as u8])
            .lv_e(&self.identity);
        let cleartext = head.clone().tlv(SECURITY_CAPABILITY, security_capability);
        let mut whole = head
            .tlv(MM_CAPABILITY, is_full.then_some([0]))
            .tlv(SECURITY_CAPABILITY, security_capability)
            .tlv(REQUESTED_NSSAI, slices);
        if let Some(tai) = self.last_visited {
            whole = whole
                .v(&[LAST_VISITED_TAI])
                .v(&tai.plmn.octets())
                .v(&tai.tac.to_be_bytes()[1..]);
        }
        if self.kind != RegistrationType::Initial {
            whole = with_sessions(whole, self.sessions);
        }
        Initial { cleartext, whole }
    }
}

fn with_sessions(message: Uplink, sessions: SessionSet) -> Uplink {
    message
        .tlv(UPLINK_DATA_STATUS, (!sessions.is_empty()).then(|| sessions.octets()))
        .tlv(PDU_SESSION_STATUS, Some(sessions.octets()))
}

pub(crate) fn registration_complete() -> Uplink {
    message("RegistrationComplete", 0x43)
}

/// A Service Request (8.2.16): for data if there are sessions, or else for signalling.
pub(crate) fn service_request(ksi: u8, guti: &Guti, sessions: SessionSet) -> Initial {
    let service_type = u8::from(!sessions.is_empty());
    let cleartext = message("ServiceRequest", 0x4c)
        .v(&[(service_type << 4) | ksi])
        .lv_e(&guti.s_tmsi_identity());
    Initial {
        whole: with_sessions(cleartext.clone(), sessions),
        cleartext,
    }
}

pub(crate) fn deregistration_request(ksi: u8, switch_off: bool, identity: &[u8]) -> Uplink {
    const ACCESS_3GPP: u8 = 1;
    message("DeregistrationRequest", 0x45)
        .v(&[(ksi << 4) | (u8::from(switch_off) << 3) | ACCESS_3GPP])
        .lv_e(identity)
}

pub(crate) fn deregistration_accept() -> Uplink {
    message("DeregistrationAccept", 0x48)
}

pub(crate) fn configuration_update_complete() -> Uplink {
    message("ConfigurationUpdateComplete", 0x55)
}

pub(crate) fn authentication_response(res_star: &[u8; 16]) -> Uplink {
    message("AuthenticationResponse", 0x57).tlv(RESPONSE_PARAMETER, Some(res_star))
}

pub(crate) fn authentication_failure(cause: MmCause, auts: Option<&[u8]>) -> Uplink {
    message("AuthenticationFailure", 0x59)
        .v(&[cause.0])
        .tlv(FAILURE_PARAMETER, auts)
}

pub(crate) fn identity_response(identity: &[u8]) -> Uplink {
    message("IdentityResponse", 0x5c).lv_e(identity)
}

pub(crate) fn security_mode_complete(imeisv: Option<&[u8]>, initial_message: Option<&[u8]>) -> Uplink {
    message("SecurityModeComplete", 0x5e)
        .tlv_e(IMEISV, imeisv)
        .tlv_e(MESSAGE_CONTAINER, initial_message)
}

pub(crate) fn security_mode_reject(cause: MmCause) -> Uplink {
    message("SecurityModeReject", 0x5f).v(&[cause.0])
}

pub(crate) fn status(cause: MmCause) -> Uplink {
    message("5GMMStatus", 0x64).v(&[cause.0])
}

/// An UL NAS Transport (8.2.10). For a new session it tells the AMF what it needs to choose an SMF.
pub(crate) fn transport(session: u8, payload: &Uplink, new: Option<&SessionRequest>) -> Uplink {
    let transport = message("ULNASTransport", 0x67)
        .v(&[N1_SM_INFORMATION])
        .lv_e(&payload.bytes)
        .v(&[PDU_SESSION_ID, session]);
    match new {
        Some(request) => transport
            .v(&[REQUEST_TYPE_INITIAL])
            .tlv(S_NSSAI, request.snssai.map(Snssai::octets))
            .tlv(DNN, request.dnn.as_deref().map(text::dnn_octets)),
        None => transport,
    }
}
