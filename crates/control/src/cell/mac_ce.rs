//! The MAC CEs that concern these procedures, read into commands (TS 38.321 6.1.3).

use super::activation::{Command, PucchUpdate, SpatialRelation, TciStates};

// The LCIDs of table 6.2.1-1, each with the clause of its MAC CE.
/// A one-octet eLCID follows.
const EXTENDED: u8 = 34;
/// 6.1.3.19.
const SP_ZP_CSI_RS: u8 = 48;
/// 6.1.3.18.
const PUCCH_SPATIAL_RELATION: u8 = 49;
/// 6.1.3.15.
const PDCCH_TCI_STATE: u8 = 52;
/// 6.1.3.14.
const PDSCH_TCI_STATES: u8 = 53;
/// 6.1.3.13.
const CSI_TRIGGER_SUBSELECTION: u8 = 54;
/// 6.1.3.12.
const SP_CSI_RS: u8 = 55;

// The eLCIDs of table 6.2.1-1b.
/// 6.1.3.57.
const DIFFERENTIAL_KOFFSET: u8 = 230;
/// 6.1.3.47.
const UNIFIED_TCI_STATES: u8 = 233;
/// 6.1.3.46.
const MULTI_TRP_PUCCH_POWER: u8 = 234;
/// 6.1.3.45.
const MULTI_TRP_PUCCH_RELATION: u8 = 235;
/// 6.1.3.44.
const ENHANCED_PDCCH_TCI_STATES: u8 = 236;
/// 6.1.3.25.
const ENHANCED_PUCCH_RELATION: u8 = 249;
/// 6.1.3.24.
const ENHANCED_PDSCH_TCI_STATES: u8 = 250;

/// A control element that is none of those known here, or too short.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ControlElementError {
    /// It does not concern these procedures.
    #[error("this LCID is none of 48, 49, 52 to 55, or 34 with eLCID 230, 233 to 236, 249 or 250")]
    Unknown,
    /// It ends before its fields do.
    #[error("the control element is too short")]
    Truncated,
}

/// What a MAC CE says.
pub(crate) struct MacCe {
    /// Its Serving Cell ID, if it has one.
    pub serving_cell: Option<u8>,
    pub command: Command,
}

impl MacCe {
    pub(crate) fn parse(lcid: u8, elcid: u8, bytes: &[u8]) -> Result<Self, ControlElementError> {
        let octet = |index: usize| bytes.get(index).copied().ok_or(ControlElementError::Truncated);
        // The octets from `index` on, of which there must be at least one.
        let octets_from = |index: usize| octet(index).map(|_| &bytes[index..]);
        // Most begin with one bit that is A/D or the CORESET pool, five of Serving Cell ID and two of BWP ID.
        let top_bit = || octet(0).map(|first| first >> 7);
        let bwp = || octet(0).map(|first| first & 3);
        let codepoints = |states, uplink, unified| {
            Ok(Command::Codepoints {
                bwp: Some(bwp()?),
                pool: top_bit()?,
                states,
                uplink,
                unified,
            })
        };
        let command = match (lcid, elcid) {
            (SP_ZP_CSI_RS, _) => Command::ZpCsiRsSet {
                id: octet(1)? & 15,
                on: top_bit()? == 1,
            },
            (SP_CSI_RS, _) => Command::CsiRsSet {
                id: octet(1)? & 63,
                on: top_bit()? == 1,
            },
            (CSI_TRIGGER_SUBSELECTION, _) => Command::TriggerStates(bitmap(octets_from(1)?)),
            (PDSCH_TCI_STATES, _) => {
                // The codepoints are the states whose bits are set, in ascending order.
                let activated = bitmap(octets_from(1)?);
                let mut ids = (0..128).filter(|id| activated >> id & 1 == 1);
                let states = std::array::from_fn(|_| ids.next().map_or(TciStates::NONE, TciStates::one));
                codepoints(states, [None; 8], false)?
            }
            (EXTENDED, ENHANCED_PDSCH_TCI_STATES) => codepoints(paired_states(octets_from(1)?)?, [None; 8], false)?,
            (EXTENDED, UNIFIED_TCI_STATES) => {
                let (states, uplink) = unified_states(octet(2)?, octets_from(3)?);
                codepoints(states, uplink, true)?
            }
            (PUCCH_SPATIAL_RELATION, _) => {
                // It has a bitmap with one bit set, where the later MAC CEs have the number of that bit.
                let relation = (octet(2)?.trailing_zeros() % 8) as u8;
                let update = pucch_update(&[octet(1)?, relation], ENHANCED_PUCCH_RELATION)?;
                Command::Pucch { bwp: bwp()?, update }
            }
            (EXTENDED, MULTI_TRP_PUCCH_POWER | MULTI_TRP_PUCCH_RELATION | ENHANCED_PUCCH_RELATION) => {
                let update = pucch_update(octets_from(1)?, elcid)?;
                Command::Pucch { bwp: bwp()?, update }
            }
            (EXTENDED, DIFFERENTIAL_KOFFSET) => {
                return Ok(Self {
                    serving_cell: None,
                    command: Command::DifferentialKoffset(octet(0)? & 63),
                });
            }
            (PDCCH_TCI_STATE, _) | (EXTENDED, ENHANCED_PDCCH_TCI_STATES) => {
                // Five bits of Serving Cell ID, four of CORESET ID, and seven of TCI State ID.
                let id = (octet(0)? & 7) << 1 | octet(1)? >> 7;
                let states = if lcid == PDCCH_TCI_STATE {
                    TciStates::one(octet(1)?)
                } else {
                    TciStates::two(octet(1)?, octet(2)?)
                };
                return Ok(Self {
                    serving_cell: Some(octet(0)? >> 3),
                    command: Command::Coreset { id, states },
                });
            }
            _ => return Err(ControlElementError::Unknown),
        };
        Ok(Self {
            serving_cell: Some(octet(0)? >> 2 & 31),
            command,
        })
    }
}

/// The fields T0 to T127, of which T0 is the lowest bit of the first octet.
fn bitmap(octets: &[u8]) -> u128 {
    octets
        .iter()
        .take(16)
        .rev()
        .fold(0, |bits, &octet| bits << 8 | u128::from(octet))
}

/// 6.1.3.24: the states of each codepoint. The top bit of a state says that a second follows.
fn paired_states(octets: &[u8]) -> Result<[TciStates; 8], ControlElementError> {
    let mut states = [TciStates::NONE; 8];
    let mut octets = octets.iter().copied();
    for codepoint in &mut states {
        *codepoint = match octets.next() {
            Some(first @ 128..) => TciStates::two(first, octets.next().ok_or(ControlElementError::Truncated)?),
            Some(only) => TciStates::one(only),
            None => break,
        };
    }
    Ok(states)
}

/// 6.1.3.47: the downlink or joint state of each codepoint, and its uplink state.
///
/// `has_two` holds P1 to P8, which say whether a codepoint takes two octets.
fn unified_states(has_two: u8, octets: &[u8]) -> ([TciStates; 8], [Option<u8>; 8]) {
    let mut states = [TciStates::NONE; 8];
    let mut uplink = [None; 8];
    let mut octets = octets.iter().copied();
    for codepoint in 0..8 {
        let count = 1 + usize::from(has_two >> (7 - codepoint) & 1);
        for id in octets.by_ref().take(count) {
            // The top bit is D/U.
            match id {
                128.. => states[codepoint] = TciStates::one(id),
                _ => uplink[codepoint] = Some(id % 64),
            }
        }
    }
    (states, uplink)
}

/// 6.1.3.25, 6.1.3.45 and 6.1.3.46, as `elcid` says: PUCCH resources, each followed by its settings.
fn pucch_update(octets: &[u8], elcid: u8) -> Result<PucchUpdate, ControlElementError> {
    let power = elcid == MULTI_TRP_PUCCH_POWER;
    let mut update = PucchUpdate {
        power,
        ..PucchUpdate::default()
    };
    let mut octets = octets.iter().copied();
    while let Some(first) = octets.next() {
        let resource = first % 128;
        // For multiple TRPs, the top bit of a resource says that it has two settings.
        let has_two = elcid != ENHANCED_PUCCH_RELATION && first >= 128;
        update.named |= 1 << resource;
        update.paired |= u128::from(has_two) << resource;
        let mut setting = octets.next().ok_or(ControlElementError::Truncated)? % 64;
        // Two power control sets share an octet, and only their number is kept.
        if power {
            continue;
        }
        if has_two {
            setting = setting.min(octets.next().ok_or(ControlElementError::Truncated)? % 64);
        }
        // The field is the `pucch-SpatialRelationInfoId` less one.
        let relation = SpatialRelation {
            resource,
            id: setting + 1,
        };
        update.lowest = Some(update.lowest.map_or(relation, |lowest| lowest.min(relation)));
    }
    Ok(update)
}
