//! The 5GSM messages that a UE receives (8.3).

use std::net::{IpAddr, Ipv4Addr};
use std::ops::RangeInclusive;

use super::elements::TimerValue;
use super::{Optional, Reader, SESSION_MANAGEMENT, Tv, text};
use crate::{SmCause, Snssai};

const PDU_ADDRESS: u8 = 0x29;
const S_NSSAI: u8 = 0x22;
const DNN: u8 = 0x25;
const QOS_RULES: u8 = 0x7a;
const BACK_OFF_TIMER: u8 = 0x37;
/// The extended protocol configuration options.
pub(super) const OPTIONS: u8 = 0x7b;
const CAUSE: Tv = Tv::new(0x59, 1);
const RQ_TIMER: Tv = Tv::new(0x56, 1);

/// From the datagram that every IPv4 host takes to the largest SDU of PDCP.
const MTUS: RangeInclusive<u16> = 576..=9000;
const MAX_DNS_SERVERS: usize = 8;

/// The container identifiers of the protocol configuration options (TS 24.008 10.5.6.3).
pub(super) mod container {
    pub const DNS_IPV6: u16 = 0x03;
    pub const ADDRESS_BY_NAS: u16 = 0x0a;
    pub const DNS_IPV4: u16 = 0x0d;
    pub const IPV4_LINK_MTU: u16 = 0x10;
}

/// The PDU session identity and the procedure transaction identity.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub session: u8,
    pub pti: u8,
}

/// What the UE takes from the protocol configuration options.
#[derive(Default)]
pub(crate) struct Options {
    pub dns: Vec<IpAddr>,
    pub mtu: Option<u16>,
}

/// A PDU address (9.11.4.10).
#[derive(Default)]
pub(crate) struct Address {
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6_interface_id: Option<[u8; 8]>,
}

/// A PDU Session Establishment Accept (8.3.2).
pub(crate) struct Accept<'a> {
    pub rules: &'a [u8],
    pub address: Address,
    pub snssai: Option<Snssai>,
    pub dnn: Option<String>,
    pub options: Options,
}

/// A PDU Session Modification Command (8.3.9).
pub(crate) struct Modification<'a> {
    pub rules: Option<&'a [u8]>,
    pub options: Options,
}

/// A PDU Session Establishment Reject (8.3.3) or Release Command (8.3.14).
pub(crate) struct Ending {
    pub cause: SmCause,
    pub back_off: Option<TimerValue>,
}

pub(crate) enum Message<'a> {
    EstablishmentAccept(Accept<'a>),
    EstablishmentReject(Ending),
    ModificationCommand(Modification<'a>),
    ReleaseReject(SmCause),
    ReleaseCommand(Ending),
    Status(SmCause),
    /// A message that this UE does not implement.
    Unknown,
}

/// A 5GSM message, as far as it can be read.
pub(crate) struct Decoded<'a> {
    pub header: Header,
    pub name: Option<&'static str>,
    /// Nothing if it is malformed.
    pub message: Option<Message<'a>>,
}

type Decoder = fn(Reader) -> Option<Message>;

/// Nothing if the payload lacks the header of a 5GSM message.
pub(crate) fn decode(payload: &[u8]) -> Option<Decoded<'_>> {
    let &[SESSION_MANAGEMENT, session, pti, message_type, ref body @ ..] = payload else {
        return None;
    };
    let header = Header { session, pti };
    let read = |name, decoder: Decoder| Decoded {
        header,
        name: Some(name),
        message: decoder(Reader(body)),
    };
    // Table 9.7.2.
    Some(match message_type {
        0xc2 => read("PDUSessionEstablishmentAccept", accept),
        0xc3 => read("PDUSessionEstablishmentReject", |body| {
            ending(body).map(Message::EstablishmentReject)
        }),
        0xcb => read("PDUSessionModificationCommand", modification),
        0xd2 => read("PDUSessionReleaseReject", |body| {
            Some(Message::ReleaseReject(ending(body)?.cause))
        }),
        0xd3 => read("PDUSessionReleaseCommand", |body| {
            ending(body).map(Message::ReleaseCommand)
        }),
        0xd6 => read("5GSMStatus", |mut body| Some(Message::Status(SmCause(body.octet()?)))),
        _ => Decoded {
            header,
            name: None,
            message: Some(Message::Unknown),
        },
    })
}

fn accept(mut body: Reader) -> Option<Message> {
    let _type_and_ssc_mode = body.octet()?;
    let rules = body.lv_e()?;
    let _session_ambr = body.lv()?;
    let optional = body.optional(&[CAUSE, RQ_TIMER])?;
    Some(Message::EstablishmentAccept(Accept {
        rules,
        address: optional.get(PDU_ADDRESS).and_then(address).unwrap_or_default(),
        snssai: optional.get(S_NSSAI).and_then(Snssai::from_octets),
        dnn: optional.get(DNN).and_then(text::dnn),
        options: options(&optional).unwrap_or_default(),
    }))
}

fn modification(body: Reader) -> Option<Message> {
    let optional = body.optional(&[CAUSE, RQ_TIMER])?;
    Some(Message::ModificationCommand(Modification {
        rules: optional.get(QOS_RULES),
        options: options(&optional).unwrap_or_default(),
    }))
}

fn ending(mut body: Reader) -> Option<Ending> {
    let cause = SmCause(body.octet()?);
    let back_off = body.optional(&[])?.octet(BACK_OFF_TIMER).map(TimerValue::gprs_3);
    Some(Ending { cause, back_off })
}

fn address(value: &[u8]) -> Option<Address> {
    let mut reader = Reader(value);
    let session_type = reader.octet()? & 7;
    let mut address = Address::default();
    if matches!(session_type, 2 | 3) {
        address.ipv6_interface_id = Some(reader.array()?);
    }
    if matches!(session_type, 1 | 3) {
        // 0.0.0.0 leaves the address to DHCP, which the UE did not ask for.
        address.ipv4 = Some(Ipv4Addr::from(reader.array::<4>()?)).filter(|ipv4| !ipv4.is_unspecified());
    }
    Some(address)
}

fn options(optional: &Optional) -> Option<Options> {
    let mut reader = Reader(optional.get(OPTIONS)?.get(1..)?);
    let mut options = Options::default();
    while let Some(id) = reader.u16() {
        let mut contents = Reader(reader.lv()?);
        match id {
            container::DNS_IPV4 => options.dns.extend(contents.array::<4>().map(IpAddr::from)),
            container::DNS_IPV6 => options.dns.extend(contents.array::<16>().map(IpAddr::from)),
            container::IPV4_LINK_MTU => options.mtu = contents.u16().filter(|mtu| MTUS.contains(mtu)),
            _ => {}
        }
    }
    options.dns.retain(|server| !server.is_unspecified());
    options.dns.truncate(MAX_DNS_SERVERS);
    Some(options)
}
