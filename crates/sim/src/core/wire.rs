//! The formats of information elements (TS 24.007 11.2), and the values that several NAS messages share.

use crate::config::{NO_SD, Slice};

/// The extended protocol discriminators of 5GMM and of 5GSM.
pub(super) const MOBILITY_MANAGEMENT: u8 = 0x7e;
pub(super) const SESSION_MANAGEMENT: u8 = 0x2e;

/// Reads the IEs of a message in turn. Each method gives `None` if the message ends too early.
pub(super) struct Reader<'a>(pub &'a [u8]);

/// An optional IE of format TV with more than one octet, whose length only its message's table tells.
pub(super) struct FixedIe {
    pub iei: u8,
    pub value_bytes: usize,
}

impl<'a> Reader<'a> {
    pub fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub fn octet(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub fn two_octets(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes([self.octet()?, self.octet()?]))
    }

    /// A value of format LV.
    pub fn lv(&mut self) -> Option<&'a [u8]> {
        let length = self.octet()?;
        self.take(length.into())
    }

    /// A value of format LV-E.
    pub fn lv_e(&mut self) -> Option<&'a [u8]> {
        let length = self.two_octets()?;
        self.take(length.into())
    }

    /// Reads the rest as optional IEs. But for those in `fixed`, the IEI tells the format (TS 24.007 11.2.4).
    pub fn optional(mut self, fixed: &[FixedIe]) -> Option<Ies<'a>> {
        let mut ies = Vec::new();
        while let Some(&first) = self.0.first() {
            let octet = self.take(1)?;
            let ie = if let Some(fixed) = fixed.iter().find(|fixed| fixed.iei == first) {
                Ie::new(first, self.take(fixed.value_bytes)?)
            } else if first >= 0x80 {
                Ie::new(first & 0xf0, octet)
            } else if first >= 0x70 {
                Ie::new(first, self.lv_e()?)
            } else {
                Ie::new(first, self.lv()?)
            };
            ies.push(ie);
        }
        Some(Ies(ies))
    }
}

/// An optional IE. One of half an octet has its IEI in the high half of `iei`, and its whole octet as `value`.
struct Ie<'a> {
    iei: u8,
    value: &'a [u8],
}

impl<'a> Ie<'a> {
    fn new(iei: u8, value: &'a [u8]) -> Self {
        Self { iei, value }
    }
}

/// The optional IEs of a message.
pub(super) struct Ies<'a>(Vec<Ie<'a>>);

impl<'a> Ies<'a> {
    /// The value of the first IE with this IEI.
    pub fn get(&self, iei: u8) -> Option<&'a [u8]> {
        self.0.iter().find(|ie| ie.iei == iei).map(|ie| ie.value)
    }

    pub fn are_all_among(&self, ieis: &[u8]) -> bool {
        self.0.iter().all(|ie| ieis.contains(&ie.iei))
    }
}

/// Writes the IEs of a message in turn.
#[derive(Default)]
pub(super) struct Writer(pub Vec<u8>);

impl Writer {
    pub fn v(mut self, value: &[u8]) -> Self {
        self.0.extend(value);
        self
    }

    pub fn lv(self, value: &[u8]) -> Self {
        self.v(&[value.len() as u8]).v(value)
    }

    pub fn lv_e(self, value: &[u8]) -> Self {
        self.v(&(value.len() as u16).to_be_bytes()).v(value)
    }

    pub fn tlv(self, iei: u8, value: &[u8]) -> Self {
        self.v(&[iei]).lv(value)
    }

    pub fn tlv_e(self, iei: u8, value: &[u8]) -> Self {
        self.v(&[iei]).lv_e(value)
    }
}

/// The half octet that pads digits.
const FILLER: u8 = 0xf;

/// The digits of BCD octets, low half first, without the fillers.
pub(super) fn digits(octets: &[u8]) -> Option<String> {
    let halves = octets.iter().flat_map(|octet| [octet & 0xf, octet >> 4]);
    halves
        .filter(|&half| half != FILLER)
        .map(|half| char::from_digit(half.into(), 10))
        .collect()
}

/// A PLMN identity in the three octets of TS 24.501 figure 9.11.3.4.1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Plmn(pub(super) [u8; 3]);

impl Plmn {
    /// From the three digits of an MCC and the two or three of an MNC.
    pub fn new(mcc: &[u8], mnc: &[u8]) -> Self {
        let digit = |digits: &[u8], index: usize| digits.get(index).copied().unwrap_or(FILLER);
        Self([
            digit(mcc, 1) << 4 | digit(mcc, 0),
            digit(mnc, 2) << 4 | digit(mcc, 2),
            digit(mnc, 1) << 4 | digit(mnc, 0),
        ])
    }

    pub(super) fn mcc(self) -> String {
        digits(&[self.0[0], FILLER << 4 | self.0[1]]).unwrap_or_default()
    }

    pub(super) fn mnc(self) -> String {
        digits(&[self.0[2], FILLER << 4 | self.0[1] >> 4]).unwrap_or_default()
    }

    /// TS 24.501 9.12.1.
    pub(super) fn serving_network_name(self) -> String {
        format!("5G:mnc{:0>3}.mcc{}.3gppnetwork.org", self.mnc(), self.mcc())
    }
}

impl Slice {
    /// Reads the value of an S-NSSAI (TS 24.501 9.11.2.8), and leaves out what it is mapped to.
    pub(super) fn read(value: &[u8]) -> Option<Self> {
        match *value {
            [sst] | [sst, _] => Some(Self { sst, sd: None }),
            [sst, high, middle, low, ..] => Some(Self {
                sst,
                sd: Some(u32::from_be_bytes([0, high, middle, low])).filter(|&sd| sd != NO_SD),
            }),
            _ => None,
        }
    }

    pub(super) fn octets(self) -> Vec<u8> {
        let mut octets = vec![self.sst];
        if let Some(sd) = self.sd {
            octets.extend(&sd.to_be_bytes()[1..]);
        }
        octets
    }
}

/// A set of PDU session identities, as in TS 24.501 9.11.3.44 and 9.11.3.57.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SessionSet(u16);

impl SessionSet {
    pub fn read(value: &[u8]) -> Option<Self> {
        value.first_chunk().map(|&octets| Self(u16::from_le_bytes(octets)))
    }

    /// `ids` are below 16.
    pub fn of(ids: impl IntoIterator<Item = u8>) -> Self {
        Self(ids.into_iter().fold(0, |set, id| set | 1 << id))
    }

    pub fn contains(self, id: u8) -> bool {
        self.0 >> id & 1 == 1
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn octets(self) -> [u8; 2] {
        self.0.to_le_bytes()
    }
}
