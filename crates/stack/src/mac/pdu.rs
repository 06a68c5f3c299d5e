//! The MAC PDUs of the DL-SCH and the UL-SCH (TS 38.321 6.1.2 and 6.2.1).

use crate::octets::{Malformed, put_number, take, take_number};

/// The values of the LCID field that this crate acts on.
pub mod lcid {
    /// The downlink CCCH.
    pub const CCCH: u8 = 0;
    /// A one-octet eLCID follows.
    pub const EXTENDED: u8 = 34;
    /// Downlink: timing advance command.
    pub const TIMING_ADVANCE: u8 = 61;
    /// Downlink: UE contention resolution identity.
    pub const CONTENTION_RESOLUTION: u8 = 62;
    /// The uplink CCCH of 48 bits.
    pub const CCCH_48: u8 = 52;
    /// Uplink: configured grant confirmation.
    pub const GRANT_CONFIRMATION: u8 = 55;
    /// Uplink: single entry power headroom report.
    pub const POWER_HEADROOM: u8 = 57;
    /// Uplink: C-RNTI.
    pub const C_RNTI: u8 = 58;
    /// Uplink: short truncated buffer status report.
    pub const SHORT_TRUNCATED_BSR: u8 = 59;
    /// Uplink: long truncated buffer status report.
    pub const LONG_TRUNCATED_BSR: u8 = 60;
    /// Uplink: short buffer status report.
    pub const SHORT_BSR: u8 = 61;
    /// Uplink: long buffer status report.
    pub const LONG_BSR: u8 = 62;
    /// Padding, to the end of the PDU.
    pub const PADDING: u8 = 63;
}

/// Which table of LCIDs applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Direction {
    /// The DL-SCH.
    Downlink,
    /// The UL-SCH.
    Uplink,
}

impl Direction {
    /// TS 38.321 6.1.3: the size of a subPDU's content, or `None` if its subheader has a length.
    fn fixed_size(self, lcid: u8, elcid: Option<u8>) -> Result<Option<usize>, Malformed> {
        Ok(match (self, lcid, elcid) {
            (Self::Downlink, 59 | 60, _) | (Self::Uplink, 55, _) => Some(0),
            (Self::Downlink, 56 | 58 | 61, _) | (Self::Downlink, 34, Some(230 | 237 | 251)) => Some(1),
            (Self::Downlink, 47 | 48 | 51 | 52, _) | (Self::Downlink, 34, Some(252)) => Some(2),
            (Self::Downlink, 49, _) | (Self::Downlink, 34, Some(236 | 247)) => Some(3),
            (Self::Downlink, 57, _) | (Self::Uplink, 48, _) | (Self::Uplink, 34, Some(252)) => Some(4),
            (Self::Downlink, 62, _) | (Self::Uplink, 35 | 52, _) => Some(6),
            (Self::Uplink, 49 | 59 | 61, _) => Some(1),
            (Self::Uplink, 44 | 53 | 57 | 58, _) => Some(2),
            (Self::Uplink, 0 | 36, _) => Some(8),
            (_, 0..=32, _) | (Self::Downlink, 50 | 53..=55, _) => None,
            (Self::Downlink, 34, Some(227..=229 | 231..=235 | 245 | 246 | 248..=250 | 253)) => None,
            (Self::Uplink, 43 | 45 | 46 | 50 | 51 | 54 | 56 | 60 | 62, _) => None,
            _ => return Err(Malformed),
        })
    }
}

/// An SDU or a control element.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SubPdu<'a> {
    /// The logical channel, or the kind of control element.
    pub lcid: u8,
    /// The codepoint of the eLCID, if `lcid` is [`lcid::EXTENDED`].
    pub elcid: Option<u8>,
    /// What follows the subheader.
    pub bytes: &'a [u8],
}

/// The subPDUs of a PDU, up to its padding. If any part is malformed the whole is refused.
pub fn read(direction: Direction, pdu: &[u8]) -> Result<impl Iterator<Item = SubPdu<'_>> + Clone, Malformed> {
    let mut checked = pdu;
    let mut rest = pdu;
    while read_one(direction, &mut checked)?.is_some() {}
    Ok(std::iter::from_fn(move || read_one(direction, &mut rest).ok()?).fuse())
}

fn read_one<'a>(direction: Direction, rest: &mut &'a [u8]) -> Result<Option<SubPdu<'a>>, Malformed> {
    let Some(&first) = rest.split_off_first().filter(|&first| first & 0x3f != lcid::PADDING) else {
        return Ok(None);
    };
    let lcid = first & 0x3f;
    let elcid = if lcid == lcid::EXTENDED {
        Some(take_number(rest, 1)? as u8)
    } else {
        None
    };
    let size = match direction.fixed_size(lcid, elcid)? {
        Some(size) => size,
        None => match take_number(rest, if first & 0x40 == 0 { 1 } else { 2 })? {
            0 => return Err(Malformed),
            length => length as usize,
        },
    };
    Ok(Some(SubPdu {
        lcid,
        elcid,
        bytes: take(rest, size)?,
    }))
}

/// Fills a transport block. Control elements go first in the downlink, and last in the uplink.
pub struct Writer<'a> {
    direction: Direction,
    pdu: &'a mut [u8],
    length: usize,
}

impl<'a> Writer<'a> {
    /// Starts a PDU that will fill all of `pdu`.
    pub fn new(direction: Direction, pdu: &'a mut [u8]) -> Self {
        Self {
            direction,
            pdu,
            length: 0,
        }
    }

    /// The bytes that are still free.
    pub fn room(&self) -> usize {
        self.pdu.len() - self.length
    }

    /// Adds an SDU or a control element. `false` means that it does not fit, or does not have its LCID's size.
    pub fn push(&mut self, lcid: u8, elcid: Option<u8>, bytes: &[u8]) -> bool {
        let length_octets = match self.direction.fixed_size(lcid, elcid) {
            Ok(Some(size)) if size == bytes.len() => 0,
            Ok(None) if (1..256).contains(&bytes.len()) => 1,
            Ok(None) if (256..1 << 16).contains(&bytes.len()) => 2,
            _ => return false,
        };
        let subheader = 1 + elcid.as_slice().len() + length_octets;
        let Some(place) = self.pdu[self.length..].get_mut(..subheader + bytes.len()) else {
            return false;
        };
        place[0] = lcid | u8::from(length_octets == 2) << 6;
        place[1..subheader - length_octets].copy_from_slice(elcid.as_slice());
        put_number(&mut place[subheader - length_octets..subheader], bytes.len() as u64);
        place[subheader..].copy_from_slice(bytes);
        self.length += place.len();
        true
    }

    /// Adds the SDU that `write` puts in place, leaving `reserved` bytes free. Both give its length, or 0 for none.
    pub fn push_with(&mut self, lcid: u8, reserved: usize, write: impl FnOnce(&mut [u8]) -> usize) -> usize {
        let room = self.room().saturating_sub(reserved).min(1 << 16);
        let place = &mut self.pdu[self.length..][..room];
        let mut subheader = if room <= 2 + 255 { 2 } else { 3 };
        let length @ 1.. = place.get_mut(subheader..).map_or(0, write) else {
            return 0;
        };
        if subheader == 3 && length < 256 {
            place.copy_within(3..3 + length, 2);
            subheader = 2;
        }
        place[0] = lcid | u8::from(subheader == 3) << 6;
        put_number(&mut place[1..subheader], length as u64);
        self.length += subheader + length;
        length
    }

    /// Pads the rest.
    pub fn finish(self) {
        if let [subheader, padding @ ..] = &mut self.pdu[self.length..] {
            *subheader = lcid::PADDING;
            padding.fill(0);
        }
    }
}
