//! The values of elements that several messages have. Each decoder gives nothing for a faulty value.

use std::time::Duration;

use super::Reader;
use crate::identity::Tai;
use crate::{Plmn, Snssai};

/// The UE keeps the first 16 tracking areas of a list (9.11.3.9).
const MAX_TAIS: usize = 16;
/// It keeps the first 8 slices of an allowed NSSAI (9.11.3.37).
const MAX_ALLOWED_SLICES: usize = 8;
const MINUTE: u64 = 60;
const HOUR: u64 = 3600;

/// The value that the network gives a timer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TimerValue {
    Runs(Duration),
    Deactivated,
}

impl TimerValue {
    /// GPRS timer 2 (TS 24.008 10.5.7.4).
    pub fn gprs_2(octet: u8) -> Self {
        Self::in_units(octet, [2, MINUTE, 6 * MINUTE, MINUTE, MINUTE, MINUTE, MINUTE])
    }

    /// GPRS timer 3 (TS 24.008 10.5.7.4a).
    pub fn gprs_3(octet: u8) -> Self {
        Self::in_units(octet, [10 * MINUTE, HOUR, 10 * HOUR, 2, 30, MINUTE, 320 * HOUR])
    }

    fn in_units(octet: u8, seconds: [u64; 7]) -> Self {
        match seconds.get(usize::from(octet >> 5)) {
            Some(unit) => Self::Runs(Duration::from_secs(unit * u64::from(octet & 0x1f))),
            None => Self::Deactivated,
        }
    }

    /// The duration, unless it is zero or the timer is deactivated.
    pub fn positive(self) -> Option<Duration> {
        match self {
            Self::Runs(duration) if !duration.is_zero() => Some(duration),
            _ => None,
        }
    }
}

/// PDU session identities, as in the PDU session status (9.11.3.44) and the uplink data status (9.11.3.57).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SessionSet(u16);

impl SessionSet {
    pub fn of(ids: impl Iterator<Item = u8>) -> Self {
        Self(ids.fold(0, |bits, id| bits | (1 << id)))
    }

    pub fn from_octets(value: &[u8]) -> Option<Self> {
        Some(Self(u16::from_le_bytes(*value.first_chunk()?)))
    }

    pub fn octets(self) -> [u8; 2] {
        self.0.to_le_bytes()
    }

    pub fn contains(self, id: u8) -> bool {
        (self.0 >> id) & 1 == 1
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }
}

/// A 5GS tracking area identity list (9.11.3.9).
pub(super) fn tai_list(value: &[u8]) -> Option<Vec<Tai>> {
    let mut reader = Reader(value);
    let mut list: Vec<Tai> = Vec::new();
    while let Some(head) = reader.octet() {
        let mut tai = read_tai(&mut reader)?;
        list.push(tai);
        for _ in 0..usize::from(head & 0x1f).min(MAX_TAIS - 1) {
            match (head >> 5) & 3 {
                // TACs of one PLMN, consecutive TACs of one PLMN, and TAIs of any.
                0 => tai.tac = reader.u24()?,
                1 => tai.tac += 1,
                2 => tai = read_tai(&mut reader)?,
                _ => return None,
            }
            list.push(tai);
        }
    }
    list.truncate(MAX_TAIS);
    (!list.is_empty()).then_some(list)
}

fn read_tai(reader: &mut Reader) -> Option<Tai> {
    Some(Tai {
        plmn: Plmn::from_octets(reader.array()?)?,
        tac: reader.u24()?,
    })
}

/// An allowed NSSAI (9.11.3.37).
pub(super) fn nssai(value: &[u8]) -> Option<Vec<Snssai>> {
    let mut reader = Reader(value);
    let mut slices = Vec::new();
    while !reader.is_empty() && slices.len() < MAX_ALLOWED_SLICES {
        slices.push(Snssai::from_octets(reader.lv()?)?);
    }
    Some(slices)
}

pub(super) fn nssai_octets(slices: &[Snssai]) -> Vec<u8> {
    let mut value = Vec::new();
    for slice in slices {
        let octets = slice.octets();
        value.push(octets.len() as u8);
        value.extend(octets);
    }
    value
}
