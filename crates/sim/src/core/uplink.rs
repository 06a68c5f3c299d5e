//! The plain 5GMM messages that the core reads (TS 24.501 8.2).

use super::wire::{FixedIe, Ies, MOBILITY_MANAGEMENT, Plmn, Reader, SessionSet};
use crate::config::Slice;

const UE_SECURITY_CAPABILITY: u8 = 0x2e;
const REQUESTED_NSSAI: u8 = 0x2f;
const UPLINK_DATA_STATUS: u8 = 0x40;
const PDU_SESSION_STATUS: u8 = 0x50;
const NAS_MESSAGE_CONTAINER: u8 = 0x71;
const RESPONSE_PARAMETER: u8 = 0x2d;
const FAILURE_PARAMETER: u8 = 0x30;
const IMEISV: u8 = 0x77;
const S_NSSAI: u8 = 0x22;
const DNN: u8 = 0x25;

const LAST_VISITED_TAI: FixedIe = FixedIe {
    iei: 0x52,
    value_bytes: 6,
};
const PDU_SESSION_ID: FixedIe = FixedIe {
    iei: 0x12,
    value_bytes: 1,
};
const OLD_PDU_SESSION_ID: FixedIe = FixedIe {
    iei: 0x59,
    value_bytes: 1,
};

/// TS 24.501 4.4.6: the UE security capability, additional GUTI, UE status, EPS NAS message container, NID and PLMN
/// with disaster condition.
const CLEARTEXT_IES: [u8; 6] = [UE_SECURITY_CAPABILITY, 0x77, 0x2b, 0x70, 0x32, 0x16];

const INITIAL_REGISTRATION: u8 = 1;
const SWITCH_OFF: u8 = 0x08;
pub(super) const N1_SM_INFORMATION: u8 = 1;

/// A 5GS mobile identity (9.11.3.4).
#[derive(Clone)]
pub(super) enum Identity {
    Suci(Suci),
    /// A 5G-GUTI or a 5G-S-TMSI. The core is the only AMF, so the 5G-TMSI is all that counts.
    Temporary {
        tmsi: u32,
    },
    Other,
}

/// The SUCI of an IMSI.
#[derive(Clone)]
pub(super) struct Suci {
    pub home: Plmn,
    pub scheme: u8,
    pub key_id: u8,
    pub output: Vec<u8>,
}

impl Identity {
    fn read(value: &[u8]) -> Option<Self> {
        /// The type of identity with the SUPI format of an IMSI.
        const SUCI_OF_IMSI: u8 = 0x01;
        const GUTI: u8 = 2;
        const S_TMSI: u8 = 4;
        let mut reader = Reader(value);
        let first = reader.octet()?;
        if first & 0x77 == SUCI_OF_IMSI {
            let home = Plmn(reader.take(3)?.try_into().ok()?);
            let _routing_indicator = reader.take(2)?;
            return Some(Self::Suci(Suci {
                home,
                scheme: reader.octet()? & 0xf,
                key_id: reader.octet()?,
                output: reader.0.to_vec(),
            }));
        }
        Some(match (first & 7, value.len()) {
            (GUTI, 11) | (S_TMSI, 7) => Self::Temporary {
                tmsi: u32::from_be_bytes(*value.last_chunk()?),
            },
            _ => Self::Other,
        })
    }
}

/// A Registration Request or a Service Request, which have much in common.
#[derive(Clone)]
pub(super) struct Request {
    pub is_initial_registration: bool,
    pub ng_ksi: u8,
    pub identity: Identity,
    /// The value of the UE security capability.
    pub capability: Option<Vec<u8>>,
    pub slices: Vec<Slice>,
    pub uplink_data: Option<SessionSet>,
    pub sessions: Option<SessionSet>,
    /// The whole request, ciphered.
    pub container: Option<Vec<u8>>,
    pub is_cleartext: bool,
}

impl Request {
    fn read(ng_ksi: u8, mut reader: Reader) -> Option<Self> {
        let identity = Identity::read(reader.lv_e()?)?;
        let ies = reader.optional(&[LAST_VISITED_TAI])?;
        let mut nssai = Reader(ies.get(REQUESTED_NSSAI).unwrap_or_default());
        let mut slices = Vec::new();
        while !nssai.0.is_empty() {
            slices.push(Slice::read(nssai.lv()?)?);
        }
        Some(Self {
            is_initial_registration: false,
            ng_ksi: ng_ksi & 7,
            identity,
            capability: ies.get(UE_SECURITY_CAPABILITY).map(Vec::from),
            slices,
            uplink_data: ies.get(UPLINK_DATA_STATUS).and_then(SessionSet::read),
            sessions: ies.get(PDU_SESSION_STATUS).and_then(SessionSet::read),
            container: ies.get(NAS_MESSAGE_CONTAINER).map(Vec::from),
            is_cleartext: ies.are_all_among(&CLEARTEXT_IES),
        })
    }
}

/// A UL NAS Transport with a 5GSM message.
pub(super) struct Transport {
    pub payload: Vec<u8>,
    pub session: u8,
    pub slice: Option<Slice>,
    /// The labels of the DNN, each after its length.
    pub dnn: Option<Vec<u8>>,
}

impl Transport {
    fn read(mut reader: Reader) -> Option<Self> {
        if reader.octet()? & 0xf != N1_SM_INFORMATION {
            return None;
        }
        let payload = reader.lv_e()?.to_vec();
        let ies = reader.optional(&[PDU_SESSION_ID, OLD_PDU_SESSION_ID])?;
        Some(Self {
            payload,
            session: *ies.get(PDU_SESSION_ID.iei)?.first()?,
            slice: match ies.get(S_NSSAI) {
                Some(value) => Some(Slice::read(value)?),
                None => None,
            },
            dnn: ies.get(DNN).map(Vec::from),
        })
    }
}

/// A 5GMM message of the UE, with the IEs that the core acts on.
pub(super) enum Message {
    RegistrationRequest(Request),
    RegistrationComplete,
    DeregistrationRequest {
        is_switch_off: bool,
    },
    DeregistrationAccept,
    ServiceRequest(Request),
    ConfigurationUpdateComplete,
    AuthenticationResponse {
        res_star: Vec<u8>,
    },
    AuthenticationFailure {
        cause: u8,
        auts: Option<[u8; 14]>,
    },
    IdentityResponse(Identity),
    SecurityModeComplete {
        has_imeisv: bool,
        container: Option<Vec<u8>>,
    },
    SecurityModeReject,
    Status,
    Transport(Transport),
}

impl Message {
    /// Gives `None` for a message that is malformed, or that no UE sends to this core. The types are those of table
    /// 9.7.1.
    pub fn read(plain: &[u8]) -> Option<Self> {
        let [MOBILITY_MANAGEMENT, 0, kind, rest @ ..] = plain else {
            return None;
        };
        let mut reader = Reader(rest);
        Some(match kind {
            0x41 => {
                let octet = reader.octet()?;
                Self::RegistrationRequest(Request {
                    is_initial_registration: octet & 7 == INITIAL_REGISTRATION,
                    ..Request::read(octet >> 4, reader)?
                })
            }
            0x43 => Self::RegistrationComplete,
            0x45 => {
                let is_switch_off = reader.octet()? & SWITCH_OFF != 0;
                Identity::read(reader.lv_e()?)?;
                Self::DeregistrationRequest { is_switch_off }
            }
            0x48 => Self::DeregistrationAccept,
            0x4c => Self::ServiceRequest(Request::read(reader.octet()?, reader)?),
            0x55 => Self::ConfigurationUpdateComplete,
            0x57 => Self::AuthenticationResponse {
                res_star: reader.optional(&[])?.get(RESPONSE_PARAMETER)?.to_vec(),
            },
            0x59 => Self::AuthenticationFailure {
                cause: reader.octet()?,
                auts: auts(&reader.optional(&[])?),
            },
            0x5c => Self::IdentityResponse(Identity::read(reader.lv_e()?)?),
            0x5e => {
                let ies = reader.optional(&[])?;
                Self::SecurityModeComplete {
                    has_imeisv: ies.get(IMEISV).is_some(),
                    container: ies.get(NAS_MESSAGE_CONTAINER).map(Vec::from),
                }
            }
            0x5f => Self::SecurityModeReject,
            0x64 => Self::Status,
            0x67 => Self::Transport(Transport::read(reader)?),
            _ => return None,
        })
    }

    /// TS 24.501 4.4.4.3: whether it is processed without integrity until the exchange of messages is secure.
    pub fn may_be_unprotected(&self) -> bool {
        matches!(
            self,
            Self::RegistrationRequest(_)
                | Self::ServiceRequest(_)
                | Self::IdentityResponse(_)
                | Self::AuthenticationResponse { .. }
                | Self::AuthenticationFailure { .. }
                | Self::SecurityModeReject
        )
    }
}

fn auts(ies: &Ies) -> Option<[u8; 14]> {
    ies.get(FAILURE_PARAMETER)?.try_into().ok()
}
