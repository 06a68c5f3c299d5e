//! The identities of networks, slices and UEs (TS 23.003), and their octets.

use std::fmt;

/// Fills the half of an octet for which there is no digit.
pub(crate) const FILLER: u8 = 0xf;
/// The SD that stands for none (TS 23.003 28.4.2).
const NO_SD: u32 = 0xff_ffff;

/// The values of the type of identity (9.11.3.3 and 9.11.3.4).
pub(crate) mod kind {
    pub const NONE: u8 = 0;
    pub const SUCI: u8 = 1;
    pub const GUTI: u8 = 2;
    pub const IMEI: u8 = 3;
    pub const S_TMSI: u8 = 4;
    pub const IMEISV: u8 = 5;
}

/// The values of a text that has only decimal digits.
pub(crate) fn digits(text: &str) -> Vec<u8> {
    text.bytes().map(|byte| byte & 0xf).collect()
}

/// Two digits to an octet, the earlier in the lower half.
pub(crate) fn bcd(digits: &[u8]) -> Vec<u8> {
    let octet = |pair: &[u8]| pair[0] | (pair.get(1).unwrap_or(&FILLER) << 4);
    digits.chunks(2).map(octet).collect()
}

/// A public land mobile network. It is shown as `001/01`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Plmn {
    mcc: [u8; 3],
    /// The last is [`FILLER`] if there are two digits.
    mnc: [u8; 3],
}

impl Plmn {
    /// From the three digits of the MCC and the two or three of the MNC, each from 0 to 9.
    pub fn new(mcc: &[u8], mnc: &[u8]) -> Option<Self> {
        if mcc.iter().chain(mnc).any(|&digit| digit > 9) {
            return None;
        }
        let mnc = match *mnc {
            [first, second] => [first, second, FILLER],
            _ => mnc.try_into().ok()?,
        };
        let mcc = mcc.try_into().ok()?;
        Some(Self { mcc, mnc })
    }

    /// The digits of the mobile country code.
    pub fn mcc(&self) -> &[u8] {
        &self.mcc
    }

    /// The digits of the mobile network code.
    pub fn mnc(&self) -> &[u8] {
        &self.mnc[..if self.mnc[2] == FILLER { 2 } else { 3 }]
    }

    pub(crate) fn from_octets([first, second, third]: [u8; 3]) -> Option<Self> {
        let mnc = [third & 0xf, third >> 4, second >> 4];
        let length = if mnc[2] == FILLER { 2 } else { 3 };
        Self::new(&[first & 0xf, first >> 4, second & 0xf], &mnc[..length])
    }

    pub(crate) fn octets(&self) -> [u8; 3] {
        let Self { mcc, mnc } = self;
        [mcc[0] | (mcc[1] << 4), mcc[2] | (mnc[2] << 4), mnc[0] | (mnc[1] << 4)]
    }

    /// The serving network name (9.12.1), to which the keys are bound.
    pub(crate) fn serving_network_name(&self) -> String {
        format!("5G:mnc{:0>3}.mcc{}.3gppnetwork.org", text(self.mnc()), text(self.mcc()))
    }
}

fn text(digits: &[u8]) -> String {
    digits.iter().map(|digit| char::from(b'0' + digit)).collect()
}

impl fmt::Display for Plmn {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}/{}", text(self.mcc()), text(self.mnc()))
    }
}

impl fmt::Debug for Plmn {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Plmn({self})")
    }
}

/// A network slice (TS 23.003 28.4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Snssai {
    /// The slice and service type.
    pub sst: u8,
    /// The slice differentiator, of 24 bits. 0xffffff means the same as none.
    pub sd: Option<u32>,
}

impl Snssai {
    pub(crate) fn normalised(self) -> Self {
        Self {
            sst: self.sst,
            sd: self.sd.filter(|&sd| sd != NO_SD),
        }
    }

    /// From the value of 9.11.2.8, without what it maps to in the home network.
    pub(crate) fn from_octets(value: &[u8]) -> Option<Self> {
        let sd = match value.len() {
            1 | 2 => None,
            4 | 5 | 8 => Some(u32::from_be_bytes([0, value[1], value[2], value[3]])),
            _ => return None,
        };
        Some(Self { sst: value[0], sd }.normalised())
    }

    pub(crate) fn octets(self) -> Vec<u8> {
        let mut octets = vec![self.sst];
        if let Some(sd) = self.normalised().sd {
            octets.extend(&sd.to_be_bytes()[1..]);
        }
        octets
    }
}

impl fmt::Display for Snssai {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.sd {
            Some(sd) => write!(formatter, "SST {} with SD 0x{sd:06x}", self.sst),
            None => write!(formatter, "SST {} with no SD", self.sst),
        }
    }
}

/// A tracking area.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tai {
    pub plmn: Plmn,
    pub tac: u32,
}

/// A 5G-GUTI (TS 23.003 2.10.1). It is shown as the PLMN's digits, the AMF identifier and the 5G-TMSI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Guti {
    plmn: Plmn,
    amf_region: u8,
    /// The AMF set, the AMF pointer and the 5G-TMSI.
    s_tmsi: [u8; 6],
}

impl Guti {
    /// The upper half of the first octet is all ones.
    const HEAD: u8 = 0xf0;

    /// From the value of a 5GS mobile identity (9.11.3.4).
    pub fn from_identity(value: &[u8]) -> Option<Self> {
        let [head, first, second, third, amf_region, s_tmsi @ ..] = *value.first_chunk::<11>()?;
        let plmn = Plmn::from_octets([first, second, third])?;
        (head & 7 == kind::GUTI).then_some(Self {
            plmn,
            amf_region,
            s_tmsi,
        })
    }

    pub fn identity(&self) -> Vec<u8> {
        let head = [Self::HEAD | kind::GUTI];
        [&head[..], &self.plmn.octets(), &[self.amf_region], &self.s_tmsi].concat()
    }

    pub fn s_tmsi_identity(&self) -> Vec<u8> {
        [&[Self::HEAD | kind::S_TMSI][..], &self.s_tmsi].concat()
    }

    pub fn s_tmsi(&self) -> u64 {
        number(&self.s_tmsi)
    }
}

impl fmt::Display for Guti {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let network = text(self.plmn.mcc()) + &text(self.plmn.mnc());
        let set_and_pointer = number(&self.s_tmsi[..2]);
        let tmsi = number(&self.s_tmsi[2..]);
        write!(
            formatter,
            "{network}-{:02x}{set_and_pointer:04x}-{tmsi:08x}",
            self.amf_region
        )
    }
}

/// Up to eight octets as a number, the most significant first.
pub(crate) fn number(octets: &[u8]) -> u64 {
    octets.iter().fold(0, |sum, &octet| (sum << 8) | u64::from(octet))
}

/// The value of a 5GS mobile identity that is an IMEI or an IMEISV (9.11.3.4).
pub(crate) fn equipment_identity(kind: u8, digits: &[u8]) -> Vec<u8> {
    let is_odd = digits.len() % 2 == 1;
    bcd(&[&[kind | (u8::from(is_odd) << 3)], digits].concat())
}
