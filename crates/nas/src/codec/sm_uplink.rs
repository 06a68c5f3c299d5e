//! The 5GSM messages that a UE sends (8.3).

use super::sm_downlink::{Header, OPTIONS, container};
use super::{SESSION_MANAGEMENT, Uplink};
use crate::{SessionType, SmCause};

const SESSION_TYPE: u8 = 0x90;
const SSC_MODE_1: u8 = 0xa1;
const CAUSE: u8 = 0x59;
/// The UE protects the integrity of its user plane at any rate, in either direction (9.11.4.7).
const FULL_DATA_RATE: [u8; 2] = [0xff; 2];
/// The first octet of protocol configuration options (TS 24.008 10.5.6.3).
const CONFIGURATION_PROTOCOL: u8 = 0x80;

fn message(name: &'static str, header: Header, message_type: u8) -> Uplink {
    Uplink {
        name,
        bytes: vec![SESSION_MANAGEMENT, header.session, header.pti, message_type],
    }
}

pub(crate) fn establishment_request(header: Header, kind: SessionType) -> Uplink {
    let mut wanted = Vec::new();
    if kind != SessionType::Ipv6 {
        wanted.extend([container::ADDRESS_BY_NAS, container::DNS_IPV4, container::IPV4_LINK_MTU]);
    }
    if kind != SessionType::Ipv4 {
        wanted.push(container::DNS_IPV6);
    }
    let mut options = vec![CONFIGURATION_PROTOCOL];
    for id in wanted {
        options.extend(id.to_be_bytes());
        options.push(0);
    }
    let session_type = match kind {
        SessionType::Ipv4 => 1,
        SessionType::Ipv6 => 2,
        SessionType::Ipv4v6 => 3,
    };
    message("PDUSessionEstablishmentRequest", header, 0xc1)
        .v(&FULL_DATA_RATE)
        .v(&[SESSION_TYPE | session_type, SSC_MODE_1])
        .tlv_e(OPTIONS, Some(options))
}

pub(crate) fn modification_complete(header: Header) -> Uplink {
    message("PDUSessionModificationComplete", header, 0xcc)
}

pub(crate) fn modification_command_reject(header: Header, cause: SmCause) -> Uplink {
    message("PDUSessionModificationCommandReject", header, 0xcd).v(&[cause.0])
}

pub(crate) fn release_request(header: Header, cause: SmCause) -> Uplink {
    message("PDUSessionReleaseRequest", header, 0xd1).v(&[CAUSE, cause.0])
}

pub(crate) fn release_complete(header: Header) -> Uplink {
    message("PDUSessionReleaseComplete", header, 0xd4)
}

pub(crate) fn status(header: Header, cause: SmCause) -> Uplink {
    message("5GSMStatus", header, 0xd6).v(&[cause.0])
}
