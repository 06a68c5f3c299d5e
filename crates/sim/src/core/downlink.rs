//! The plain 5GMM messages that the core writes (TS 24.501 8.2), with the IEs that Open5GS gives them.

use super::Location;
use super::protection::SecurityContext;
use super::subscribers::{ABBA, Challenge};
use super::uplink::N1_SM_INFORMATION;
use super::wire::{MOBILITY_MANAGEMENT, SessionSet, Writer};
use crate::config::Slice;

/// The 5GMM causes of 9.11.3.2.
pub(super) mod cause {
    pub const SERVICES_NOT_ALLOWED: u8 = 7;
    pub const IDENTITY_NOT_DERIVED: u8 = 9;
    pub const IMPLICITLY_DEREGISTERED: u8 = 10;
    pub const SYNCH_FAILURE: u8 = 21;
    pub const SECURITY_CAPABILITIES_MISMATCH: u8 = 23;
    pub const NO_SLICES_AVAILABLE: u8 = 62;
    pub const DNN_NOT_IN_SLICE: u8 = 91;
    pub const SEMANTICALLY_INCORRECT: u8 = 95;
}

/// AMF region 2, set 1, pointer 0.
const AMF_IDENTIFIER: [u8; 3] = [0x02, 0x00, 0x40];

const GUTI: u8 = 0x77;
const THREE_GPP_ACCESS: u8 = 1;

/// The header of a plain message of a type of table 9.7.1.
fn message(kind: u8) -> Writer {
    Writer::default().v(&[MOBILITY_MANAGEMENT, 0, kind])
}

/// Figure 9.11.3.4.1.
fn guti(location: Location, tmsi: u32) -> Vec<u8> {
    const TYPE_GUTI: [u8; 1] = [0xf2];
    [&TYPE_GUTI[..], &location.plmn.0, &AMF_IDENTIFIER, &tmsi.to_be_bytes()].concat()
}

/// What an Accept says of the sessions, each only if the request had the IE that it answers.
pub(super) struct SessionReport {
    pub established: Option<SessionSet>,
    pub not_reactivated: Option<SessionSet>,
}

impl SessionReport {
    fn write(&self, mut writer: Writer) -> Writer {
        const PDU_SESSION_STATUS: u8 = 0x50;
        const REACTIVATION_RESULT: u8 = 0x26;
        if let Some(established) = self.established {
            writer = writer.tlv(PDU_SESSION_STATUS, &established.octets());
        }
        if let Some(not_reactivated) = self.not_reactivated {
            writer = writer.tlv(REACTIVATION_RESULT, &not_reactivated.octets());
        }
        writer
    }
}

pub(super) fn registration_accept(location: Location, tmsi: u32, allowed: &[Slice], report: &SessionReport) -> Vec<u8> {
    const TAI_LIST: u8 = 0x54;
    const ONE_TAI_WITH_ITS_PLMN: [u8; 1] = [0x40];
    const ALLOWED_NSSAI: u8 = 0x15;
    const NETWORK_FEATURE_SUPPORT: u8 = 0x21;
    const IMS_VOICE: [u8; 2] = [1, 0];
    const T3512: u8 = 0x5e;
    const ONE_HOUR: [u8; 1] = [6];
    let tac = location.tac.to_be_bytes();
    let tais = [&ONE_TAI_WITH_ITS_PLMN[..], &location.plmn.0, &tac[1..]].concat();
    let nssai = allowed
        .iter()
        .fold(Writer::default(), |nssai, slice| nssai.lv(&slice.octets()));
    let writer = message(0x42)
        .lv(&[THREE_GPP_ACCESS])
        .tlv_e(GUTI, &guti(location, tmsi))
        .tlv(TAI_LIST, &tais)
        .tlv(ALLOWED_NSSAI, &nssai.0)
        .tlv(NETWORK_FEATURE_SUPPORT, &IMS_VOICE);
    report.write(writer).tlv(T3512, &ONE_HOUR).0
}

pub(super) fn registration_reject(cause: u8) -> Vec<u8> {
    message(0x44).v(&[cause]).0
}

pub(super) fn deregistration_accept() -> Vec<u8> {
    message(0x46).0
}

pub(super) fn deregistration_request(requires_reregistration: bool) -> Vec<u8> {
    let kind = u8::from(requires_reregistration) << 2 | THREE_GPP_ACCESS;
    message(0x47).v(&[kind]).0
}

pub(super) fn service_reject(cause: u8) -> Vec<u8> {
    message(0x4d).v(&[cause]).0
}

pub(super) fn service_accept(report: &SessionReport) -> Vec<u8> {
    report.write(message(0x4e)).0
}

/// A Configuration Update Command with the network's full name, which wants no answer.
pub(super) fn name_update(name: &str) -> Vec<u8> {
    const FULL_NAME: u8 = 0x43;
    /// TS 24.008 10.5.3.5a.
    const UCS2: u8 = 0x90;
    let text = name.encode_utf16().flat_map(u16::to_be_bytes);
    let value = Vec::from_iter(std::iter::once(UCS2).chain(text));
    message(0x54).tlv(FULL_NAME, &value).0
}

/// A Configuration Update Command with a new 5G-GUTI.
pub(super) fn guti_update(location: Location, tmsi: u32) -> Vec<u8> {
    const ACKNOWLEDGEMENT_REQUESTED: [u8; 1] = [0xd1];
    let writer = message(0x54).v(&ACKNOWLEDGEMENT_REQUESTED);
    writer.tlv_e(GUTI, &guti(location, tmsi)).0
}

pub(super) fn authentication_request(ng_ksi: u8, challenge: &Challenge) -> Vec<u8> {
    const RAND: [u8; 1] = [0x21];
    const AUTN: u8 = 0x20;
    let writer = message(0x56).v(&[ng_ksi]).lv(&ABBA);
    writer.v(&RAND).v(&challenge.rand).tlv(AUTN, &challenge.autn).0
}

pub(super) fn authentication_reject() -> Vec<u8> {
    message(0x58).0
}

pub(super) fn identity_request() -> Vec<u8> {
    const SUCI: [u8; 1] = [1];
    message(0x5b).v(&SUCI).0
}

pub(super) fn security_mode_command(context: &SecurityContext, capability: &[u8]) -> Vec<u8> {
    const IMEISV_REQUESTED: [u8; 1] = [0xe1];
    const ADDITIONAL_SECURITY_INFORMATION: u8 = 0x36;
    const RETRANSMIT_INITIAL_MESSAGE: [u8; 1] = [2];
    message(0x5d)
        .v(&[context.algorithms.octet(), context.ng_ksi])
        .lv(capability)
        .v(&IMEISV_REQUESTED)
        .tlv(ADDITIONAL_SECURITY_INFORMATION, &RETRANSMIT_INITIAL_MESSAGE)
        .0
}

pub(super) fn status(cause: u8) -> Vec<u8> {
    message(0x64).v(&[cause]).0
}

/// A DL NAS Transport with a 5GSM message.
pub(super) fn transport(session: u8, payload: &[u8]) -> Vec<u8> {
    const PDU_SESSION_ID: u8 = 0x12;
    let writer = message(0x68).v(&[N1_SM_INFORMATION]).lv_e(payload);
    writer.v(&[PDU_SESSION_ID, session]).0
}
