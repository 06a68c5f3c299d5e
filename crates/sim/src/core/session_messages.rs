//! The 5GSM messages (TS 24.501 8.3), with the IEs that Open5GS gives them.

use super::gateway::{DEFAULT_QFI, GATEWAY_V6, SECOND_QFI, Session};
use super::ip::UDP;
use super::wire::{FixedIe, Reader, SESSION_MANAGEMENT, Writer};
use crate::config::{GATEWAY, Slice};

/// The 5GSM causes of 9.11.4.2.
pub(super) mod cause {
    pub const UNKNOWN_SESSION_TYPE: u8 = 28;
    pub const SERVICE_OPTION_NOT_SUPPORTED: u8 = 32;
    pub const REGULAR_DEACTIVATION: u8 = 36;
    pub const REACTIVATION_REQUESTED: u8 = 39;
    pub const INVALID_SESSION_IDENTITY: u8 = 43;
}

/// The PDU session types of 9.11.4.11. The third is the sum of the first two.
pub(super) const IPV4: u8 = 1;
pub(super) const IPV6: u8 = 2;
pub(super) const IPV4V6: u8 = 3;

/// The containers of the protocol configuration options (TS 24.008 10.5.6.3).
const DNS_V6: u16 = 0x0003;
const DNS_V4: u16 = 0x000d;
const LINK_MTU: u16 = 0x0010;

const EXTENDED_OPTIONS: u8 = 0x7b;
const QOS_FLOW_DESCRIPTIONS: u8 = 0x79;

/// The operation codes of a QoS rule (9.11.4.13) and of a QoS flow description (9.11.4.12), in their place.
const CREATE: u8 = 0x20;
const DELETE: u8 = 0x40;

/// The direction of a packet filter, in its place.
const BIDIRECTIONAL: u8 = 0x30;

/// The session and the procedure transaction that a message belongs to.
#[derive(Clone, Copy)]
pub(super) struct Header {
    pub session: u8,
    /// 0 in a procedure that the network has begun.
    pub pti: u8,
}

/// A 5GSM message of the UE.
pub(super) enum Message {
    /// `options` are the containers that the UE asks for.
    EstablishmentRequest {
        kind: u8,
        options: Vec<u16>,
    },
    ModificationRequest,
    ModificationComplete,
    ModificationCommandReject,
    ReleaseRequest,
    ReleaseComplete,
    Status,
}

/// The types are those of table 9.7.2.
pub(super) fn read(payload: &[u8]) -> Option<(Header, Message)> {
    let &[SESSION_MANAGEMENT, session @ 1..=15, pti, kind, ref rest @ ..] = payload else {
        return None;
    };
    let message = match kind {
        0xc1 => read_establishment_request(Reader(rest))?,
        0xc9 => Message::ModificationRequest,
        0xcc => Message::ModificationComplete,
        0xcd => Message::ModificationCommandReject,
        0xd1 => Message::ReleaseRequest,
        0xd4 => Message::ReleaseComplete,
        0xd6 => Message::Status,
        _ => return None,
    };
    Some((Header { session, pti }, message))
}

fn read_establishment_request(mut reader: Reader) -> Option<Message> {
    const SESSION_TYPE: u8 = 0x90;
    const MAX_PACKET_FILTERS: FixedIe = FixedIe {
        iei: 0x55,
        value_bytes: 2,
    };
    let _integrity_protection_rate = reader.take(2)?;
    let ies = reader.optional(&[MAX_PACKET_FILTERS])?;
    let mut options = Vec::new();
    if let Some([_configuration_protocol, containers @ ..]) = ies.get(EXTENDED_OPTIONS) {
        let mut containers = Reader(containers);
        while !containers.0.is_empty() {
            options.push(containers.two_octets()?);
            containers.lv()?;
        }
    }
    let kind = ies.get(SESSION_TYPE).map_or(IPV4V6, |octet| octet[0] & 7);
    Some(Message::EstablishmentRequest { kind, options })
}

impl Header {
    fn message(self, kind: u8) -> Writer {
        Writer::default().v(&[SESSION_MANAGEMENT, self.session, self.pti, kind])
    }
}

/// What an Establishment Accept tells beside the session's addresses.
pub(super) struct Terms<'a> {
    pub slice: Slice,
    /// The labels of the DNN, each after its length.
    pub dnn: &'a [u8],
    pub mtu: u16,
    /// The containers that the UE has asked for.
    pub options: &'a [u16],
}

/// A QoS flow description whose only parameter is its 5QI.
fn flow_description(qfi: u8, five_qi: u8) -> [u8; 6] {
    const ONE_PARAMETER: u8 = 0x41;
    const FIVE_QI: u8 = 1;
    [qfi, CREATE, ONE_PARAMETER, FIVE_QI, 1, five_qi]
}

/// A QoS rule with one packet filter. The rule and the filter have the QFI as their identifiers.
fn rule(qfi: u8, precedence: u8, components: &[u8]) -> Vec<u8> {
    let is_default = u8::from(qfi == DEFAULT_QFI) << 4;
    let rule = Writer::default()
        .v(&[CREATE | is_default | 1, BIDIRECTIONAL | qfi])
        .lv(components)
        .v(&[precedence, qfi]);
    Writer::default().tlv_e(qfi, &rule.0).0
}

pub(super) fn establishment_accept(header: Header, session: &Session, terms: &Terms) -> Vec<u8> {
    const SSC_MODE_1: u8 = 0x10;
    const MATCH_ALL: [u8; 1] = [1];
    /// 62500 times 16 kbit/s in each direction.
    const AMBR_1_GBPS: [u8; 6] = [3, 0xf4, 0x24, 3, 0xf4, 0x24];
    const PDU_ADDRESS: u8 = 0x29;
    const S_NSSAI: u8 = 0x22;
    const DNN: u8 = 0x25;
    const PPP: [u8; 1] = [0x80];
    let mut address = vec![session.kind];
    if session.ipv6().is_some() {
        address.extend(session.interface_identifier());
    }
    if let Some(ipv4) = session.ipv4() {
        address.extend(ipv4.octets());
    }
    let mut options = Writer::default().v(&PPP);
    for &container in terms.options {
        let value = match container {
            DNS_V4 => GATEWAY.octets().to_vec(),
            DNS_V6 => GATEWAY_V6.octets().to_vec(),
            LINK_MTU => terms.mtu.to_be_bytes().to_vec(),
            _ => continue,
        };
        options = options.v(&container.to_be_bytes()).lv(&value);
    }
    let mut writer = header
        .message(0xc2)
        .v(&[SSC_MODE_1 | session.kind])
        .lv_e(&rule(DEFAULT_QFI, u8::MAX, &MATCH_ALL))
        .lv(&AMBR_1_GBPS)
        .tlv(PDU_ADDRESS, &address)
        .tlv(S_NSSAI, &terms.slice.octets())
        .tlv_e(QOS_FLOW_DESCRIPTIONS, &flow_description(DEFAULT_QFI, 9));
    if options.0 != PPP {
        writer = writer.tlv_e(EXTENDED_OPTIONS, &options.0);
    }
    writer.tlv(DNN, terms.dnn).0
}

pub(super) fn establishment_reject(header: Header, cause: u8) -> Vec<u8> {
    header.message(0xc3).v(&[cause]).0
}

pub(super) fn modification_reject(header: Header, cause: u8) -> Vec<u8> {
    header.message(0xca).v(&[cause]).0
}

fn modification_command(session: u8, rules: &[u8], flows: &[u8]) -> Vec<u8> {
    const AUTHORIZED_QOS_RULES: u8 = 0x7a;
    let writer = Header { session, pti: 0 }.message(0xcb);
    writer
        .tlv_e(AUTHORIZED_QOS_RULES, rules)
        .tlv_e(QOS_FLOW_DESCRIPTIONS, flows)
        .0
}

/// A Modification Command that puts UDP with this remote port into the second QoS flow.
pub(super) fn add_flow(session: u8, port: u16) -> Vec<u8> {
    const PROTOCOL: u8 = 0x30;
    const REMOTE_PORT: u8 = 0x50;
    const PRECEDENCE: u8 = 10;
    let [high, low] = port.to_be_bytes();
    let rule = rule(SECOND_QFI, PRECEDENCE, &[PROTOCOL, UDP, REMOTE_PORT, high, low]);
    modification_command(session, &rule, &flow_description(SECOND_QFI, 8))
}

/// A Modification Command that deletes the second QoS flow and its rule.
pub(super) fn remove_flow(session: u8) -> Vec<u8> {
    let rule = Writer::default().tlv_e(SECOND_QFI, &[DELETE]);
    modification_command(session, &rule.0, &[SECOND_QFI, DELETE, 0])
}

pub(super) fn release_reject(header: Header, cause: u8) -> Vec<u8> {
    header.message(0xd2).v(&[cause]).0
}

pub(super) fn release_command(header: Header, cause: u8) -> Vec<u8> {
    header.message(0xd3).v(&[cause]).0
}
