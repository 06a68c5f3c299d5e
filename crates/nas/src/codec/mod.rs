//! The messages of clause 8 and their elements (clause 9), in the direction in which a UE needs each.
//!
//! A downlink message is checked once and becomes a typed value. An optional element that is faulty counts as absent
//! (7.7.1), one that is unknown is skipped (7.6.1), and of one that is repeated the first counts (7.6.3).

pub(crate) mod elements;
pub(crate) mod mm_downlink;
pub(crate) mod mm_uplink;
pub(crate) mod sm_downlink;
pub(crate) mod sm_uplink;
mod text;

/// The extended protocol discriminators (9.2).
pub(crate) const MOBILITY_MANAGEMENT: u8 = 0x7e;
pub(crate) const SESSION_MANAGEMENT: u8 = 0x2e;
/// The payload container type of a 5GSM message (9.11.3.40).
const N1_SM_INFORMATION: u8 = 1;

/// Reads the formats of TS 24.007 11.2.1.1. Each method gives nothing if the bytes end too soon.
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    pub fn octet(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u24(&mut self) -> Option<u32> {
        let [high, middle, low] = self.array()?;
        Some(u32::from_be_bytes([0, high, middle, low]))
    }

    pub fn lv(&mut self) -> Option<&'a [u8]> {
        let length = self.octet()?;
        self.take(length.into())
    }

    pub fn lv_e(&mut self) -> Option<&'a [u8]> {
        let length = self.u16()?;
        self.take(length.into())
    }

    /// The rest of a message. Only its elements of format TV need to be named, since the IEI tells the format of all
    /// others (TS 24.007 11.2.4). It fails on an element that is unknown but "comprehension required".
    fn optional(mut self, fixed: &[Tv]) -> Option<Optional<'a>> {
        let mut elements = Vec::new();
        while let Some(&iei) = self.0.first() {
            let own_octet = self.take(1);
            let value = match (iei, fixed.iter().find(|tv| tv.iei == iei)) {
                (_, Some(tv)) => self.take(tv.length),
                (0x00..=0x0f, _) => return None,
                (0x70..=0x7f, _) => self.lv_e(),
                (0x80.., _) => own_octet,
                _ => self.lv(),
            };
            let Some(value) = value else { break };
            elements.push(Element { iei, value });
        }
        Some(Optional(elements))
    }
}

/// An element of format TV, and the length of its value.
#[derive(Clone, Copy)]
struct Tv {
    iei: u8,
    length: usize,
}

impl Tv {
    const fn new(iei: u8, length: usize) -> Self {
        Self { iei, length }
    }
}

struct Element<'a> {
    iei: u8,
    value: &'a [u8],
}

/// The optional elements of a message.
struct Optional<'a>(Vec<Element<'a>>);

impl<'a> Optional<'a> {
    fn get(&self, iei: u8) -> Option<&'a [u8]> {
        Some(self.0.iter().find(|element| element.iei == iei)?.value)
    }

    fn octet(&self, iei: u8) -> Option<u8> {
        self.get(iei)?.first().copied()
    }

    /// The value of an element that shares an octet with its IEI, which is given in the upper half.
    fn half(&self, iei: u8) -> Option<u8> {
        Some(self.0.iter().find(|element| element.iei & 0xf0 == iei)?.iei & 0xf)
    }
}

/// A plain uplink message, written from its start. `Subscriber::check` bounds every length.
#[derive(Clone, Debug)]
pub(crate) struct Uplink {
    pub name: &'static str,
    pub bytes: Vec<u8>,
}

impl Uplink {
    fn v(mut self, value: &[u8]) -> Self {
        self.bytes.extend(value);
        self
    }

    fn lv_e(self, value: &[u8]) -> Self {
        self.v(&(value.len() as u16).to_be_bytes()).v(value)
    }

    fn tlv(self, iei: u8, value: Option<impl AsRef<[u8]>>) -> Self {
        match value {
            Some(value) => self.v(&[iei, value.as_ref().len() as u8]).v(value.as_ref()),
            None => self,
        }
    }

    fn tlv_e(self, iei: u8, value: Option<impl AsRef<[u8]>>) -> Self {
        match value {
            Some(value) => self.v(&[iei]).lv_e(value.as_ref()),
            None => self,
        }
    }
}
