//! What MAC control elements and DCIs switch on, and from when (TS 38.321 6.1.3, TS 38.214 5.1.5).

use std::fmt;

use ferrue_nr::config::Configuration;

/// No TCI state, one or two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TciStates([Option<u8>; 2]);

impl TciStates {
    /// The SSB is the source.
    pub(crate) const NONE: Self = Self([None; 2]);

    pub(crate) fn one(id: u8) -> Self {
        Self([Some(id % 128), None])
    }

    fn two(first: u8, second: u8) -> Self {
        Self([Some(first % 128), Some(second % 128)])
    }

    pub(crate) fn len(self) -> usize {
        self.iter().count()
    }

    /// The first or the second alone.
    pub(crate) fn only(self, index: u8) -> Self {
        Self([self.0[usize::from(index % 2)], None])
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = u8> {
        self.0.into_iter().flatten()
    }
}

impl fmt::Display for TciStates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [None, _] => f.write_str("none (the SS/PBCH block)"),
            _ => f.debug_list().entries(self.iter()).finish(),
        }
    }
}

/// The activated TCI states of a cell.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ActivatedTci {
    /// By `BWP-Id` and CORESET pool.
    pub codepoints: [[[TciStates; 8]; 2]; 5],
    pub coresets: [TciStates; 16],
    /// The unified state of each pool.
    pub indicated: [TciStates; 2],
    /// The `TCI-UL-StateId`s in the same way.
    uplink_codepoints: [[[Option<u8>; 8]; 2]; 5],
    pub indicated_uplink: [Option<u8>; 2],
}

/// The spatial relations and power control sets of the PUCCH resources of one BWP.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PucchSettings {
    /// Bit i: resource i has two spatial relations. Then the same for power control sets.
    pub paired: [u128; 2],
    /// The lowest resource that has been given any spatial relation, with the lower of those.
    pub lowest: Option<(u8, u8)>,
}

/// What one control element says of some PUCCH resources.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PucchUpdate {
    power: bool,
    named: u128,
    paired: u128,
    lowest: Option<(u8, u8)>,
}

/// Everything that has been switched on.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Activated {
    pub beams: ActivatedTci,
    /// By `BWP-Id`.
    pub pucch: [PucchSettings; 5],
    /// Bit i: aperiodic trigger state i is mapped to a codepoint.
    pub trigger_states: u128,
    /// Bit i: the semi-persistent NZP CSI-RS set with this identity is on.
    pub csi_rs_sets: u64,
    /// The same for ZP CSI-RS.
    pub zp_csi_rs_sets: u64,
    /// In milliseconds.
    pub differential_koffset: u8,
    /// The minimum applicable scheduling offset indicator.
    pub minimum_offset: u8,
}

/// A change that waits for its time.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Command {
    Codepoints {
        /// All BWPs, in a cell of a list.
        bwp: Option<u8>,
        pool: u8,
        states: [TciStates; 8],
        uplink: [Option<u8>; 8],
        unified: bool,
    },
    /// For the uplink BWP with this identity.
    Pucch(u8, PucchUpdate),
    Coreset {
        id: u8,
        states: TciStates,
    },
    /// The TCI field of a DCI under the unified framework.
    Indication {
        bwp: u8,
        pool: u8,
        codepoint: u8,
    },
    TriggerStates(u128),
    CsiRsSet {
        id: u8,
        on: bool,
    },
    ZpCsiRsSet {
        id: u8,
        on: bool,
    },
    DifferentialKoffset(u8),
    MinimumOffset(u8),
}

impl ActivatedTci {
    pub(crate) fn apply(&mut self, command: Command) {
        match command {
            Command::Codepoints {
                bwp,
                pool,
                states,
                uplink,
                unified,
            } => {
                for id in bwp.map_or(0..5, |bwp| bwp..bwp + 1).map(usize::from) {
                    self.codepoints[id][usize::from(pool)] = states;
                    self.uplink_codepoints[id][usize::from(pool)] = uplink;
                }
                // A single codepoint needs no DCI.
                if unified && states[1].len() == 0 && uplink[1].is_none() {
                    self.apply(Command::Indication {
                        bwp: bwp.unwrap_or(0),
                        pool,
                        codepoint: 0,
                    });
                }
            }
            Command::Coreset { id, states } => self.coresets[usize::from(id)] = states,
            Command::Indication { bwp, pool, codepoint } => {
                let [bwp, pool, codepoint] = [bwp, pool, codepoint].map(usize::from);
                let states = self.codepoints[bwp][pool][codepoint];
                let uplink = self.uplink_codepoints[bwp][pool][codepoint];
                if states.len() > 0 {
                    self.indicated[pool] = states;
                }
                self.indicated_uplink[pool] = uplink.or(self.indicated_uplink[pool]);
            }
            _ => {}
        }
    }
}

impl Activated {
    pub(crate) fn apply(&mut self, command: Command) {
        let switched = |sets: u64, id: u8, on: bool| sets & !(1 << id) | u64::from(on) << id;
        match command {
            Command::Codepoints { .. } | Command::Coreset { .. } | Command::Indication { .. } => {
                self.beams.apply(command)
            }
            Command::Pucch(bwp, update) => {
                let settings = &mut self.pucch[usize::from(bwp)];
                let paired = &mut settings.paired[usize::from(update.power)];
                *paired = *paired & !update.named | update.paired;
                settings.lowest = update
                    .lowest
                    .into_iter()
                    .chain(settings.lowest)
                    .min_by_key(|(resource, _)| *resource);
            }
            Command::TriggerStates(states) => self.trigger_states = states,
            Command::CsiRsSet { id, on } => self.csi_rs_sets = switched(self.csi_rs_sets, id, on),
            Command::ZpCsiRsSet { id, on } => self.zp_csi_rs_sets = switched(self.zp_csi_rs_sets, id, on),
            Command::DifferentialKoffset(ms) => self.differential_koffset = ms,
            Command::MinimumOffset(indicator) => self.minimum_offset = indicator,
        }
    }
}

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

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = |on: &bool| if *on { "on" } else { "off" };
        match self {
            Self::Codepoints { states, uplink, .. } => {
                f.write_str("the TCI codepoints are")?;
                states
                    .iter()
                    .zip(uplink)
                    .try_for_each(|(states, uplink)| match (states.len(), uplink) {
                        (0, None) => Ok(()),
                        (_, None) => write!(f, " {states}"),
                        (0, Some(id)) => write!(f, " [uplink {id}]"),
                        (_, Some(id)) => write!(f, " {states}+[uplink {id}]"),
                    })
            }
            Self::Pucch(_, update) => {
                let what = if update.power {
                    "power control set(s)"
                } else {
                    "spatial relation(s)"
                };
                write!(f, "the PUCCH resources have so many {what}: ")?;
                let named = (0..128).filter(|id| update.named >> id & 1 == 1);
                f.debug_map()
                    .entries(named.map(|id| (id, 1 + (update.paired >> id & 1))))
                    .finish()
            }
            Self::Coreset { id, states } => write!(f, "CORESET {id} has TCI states {states}"),
            Self::Indication { codepoint, .. } => write!(f, "TCI codepoint {codepoint} is indicated"),
            Self::TriggerStates(states) => {
                f.write_str("the CSI request codepoints are trigger states ")?;
                f.debug_list()
                    .entries((0..128).filter(|state| states >> state & 1 == 1))
                    .finish()
            }
            Self::CsiRsSet { id, on } => write!(f, "semi-persistent CSI-RS set {id} is {}", state(on)),
            Self::ZpCsiRsSet { id, on } => write!(f, "semi-persistent ZP CSI-RS set {id} is {}", state(on)),
            Self::DifferentialKoffset(ms) => write!(f, "the differential Koffset is {ms} ms"),
            Self::MinimumOffset(indicator) => write!(f, "minimum scheduling offset {indicator} applies"),
        }
    }
}

impl Command {
    pub(crate) fn clause(&self) -> &'static str {
        match self {
            Self::Codepoints { .. } | Self::Indication { .. } => "38.214 5.1.5",
            Self::Coreset { .. } => "38.213 10.1",
            Self::Pucch(..) => "38.213 9.2.2",
            Self::TriggerStates(_) => "38.214 5.2.1.5.1",
            Self::CsiRsSet { .. } => "38.214 5.2.1.5.2",
            Self::ZpCsiRsSet { .. } => "38.214 5.1.4.2",
            Self::DifferentialKoffset(_) => "38.213 4.2",
            Self::MinimumOffset(_) => "38.214 5.3.1",
        }
    }

    /// The serving cells, as a bit for each, that take it together with cell `index`, if a list has that one.
    pub(crate) fn cells(&self, config: &Configuration, index: u8) -> Option<u32> {
        let lists: &[&Vec<u8>] = match self {
            Self::Codepoints { unified: true, .. } | Self::Indication { .. } => &[
                &config.unified_tci_cells1,
                &config.unified_tci_cells2,
                &config.unified_tci_cells3,
                &config.unified_tci_cells4,
            ],
            Self::Codepoints { .. } | Self::Coreset { .. } => &[&config.tci_cells1, &config.tci_cells2],
            _ => &[],
        };
        Some(
            lists
                .iter()
                .find(|list| list.contains(&index))?
                .iter()
                .fold(0, |cells, index| cells | 1 << (index % 32)),
        )
    }

    /// As a cell of a list takes it, whose active downlink BWP is `active`.
    pub(crate) fn in_list(mut self, active: u8) -> Self {
        match &mut self {
            Self::Codepoints { bwp, .. } => *bwp = None,
            Self::Indication { bwp, .. } => *bwp = active,
            _ => {}
        }
        self
    }

    /// The serving cell that a control element names, if it names one, and what it says.
    pub(crate) fn parse(lcid: u8, elcid: u8, bytes: &[u8]) -> Result<(Option<u8>, Self), ControlElementError> {
        let octet = |index: usize| bytes.get(index).copied().ok_or(ControlElementError::Truncated);
        let bitmap = || {
            bytes
                .iter()
                .skip(1)
                .take(16)
                .rev()
                .fold(0u128, |bits, &octet| bits << 8 | u128::from(octet))
        };
        let codepoints = |(states, uplink), unified| {
            Ok(Self::Codepoints {
                bwp: Some(octet(0)? & 3),
                pool: octet(0)? >> 7,
                states,
                uplink,
                unified,
            })
        };
        let command = match (lcid, elcid) {
            (48, _) => Self::ZpCsiRsSet {
                id: octet(1)? & 15,
                on: octet(0)? >> 7 == 1,
            },
            (55, _) => Self::CsiRsSet {
                id: octet(1)? & 63,
                on: octet(0)? >> 7 == 1,
            },
            (54, _) => octet(1).map(|_| Self::TriggerStates(bitmap()))?,
            (53, _) => {
                let mut ids = (0..128).filter(|id| bitmap() >> id & 1 == 1);
                octet(1).and(codepoints(
                    (
                        std::array::from_fn(|_| ids.next().map_or(TciStates::NONE, TciStates::one)),
                        [None; 8],
                    ),
                    false,
                ))?
            }
            (34, 250) => octet(1).and(codepoints((pairs(&bytes[1.min(bytes.len())..])?, [None; 8]), false))?,
            (49, _) => {
                let relation = (octet(2)?.trailing_zeros() % 8) as u8;
                Self::Pucch(octet(0)? & 3, pucch_update(&[octet(1)?, relation], false, false)?)
            }
            (34, 234 | 235 | 249) => {
                octet(2)?;
                Self::Pucch(octet(0)? & 3, pucch_update(&bytes[1..], elcid != 249, elcid == 234)?)
            }
            (34, 233) => octet(3).and_then(|_| codepoints(unified(bytes[2], &bytes[3..]), true))?,
            (34, 230) => return Ok((None, Self::DifferentialKoffset(octet(0)? & 63))),
            (52, _) | (34, 236) => {
                let id = (octet(0)? & 7) << 1 | octet(1)? >> 7;
                let first = octet(1)?;
                let states = if lcid == 52 {
                    TciStates::one(first)
                } else {
                    TciStates::two(first, octet(2)?)
                };
                return Ok((Some(octet(0)? >> 3), Self::Coreset { id, states }));
            }
            _ => return Err(ControlElementError::Unknown),
        };
        Ok((Some(octet(0)? >> 2 & 31), command))
    }
}

/// TS 38.321 6.1.3.24: the top bit of a state says that a second follows.
fn pairs(octets: &[u8]) -> Result<[TciStates; 8], ControlElementError> {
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

/// TS 38.321 6.1.3.47: the downlink or joint state of each codepoint, and its uplink state. `doubled` holds P1 to P8.
fn unified(doubled: u8, octets: &[u8]) -> ([TciStates; 8], [Option<u8>; 8]) {
    let mut states = [TciStates::NONE; 8];
    let mut uplink = [None; 8];
    let mut octets = octets.iter().copied();
    for codepoint in 0..8 {
        for id in octets.by_ref().take(1 + usize::from(doubled >> (7 - codepoint) & 1)) {
            match id {
                128.. => states[codepoint] = TciStates::one(id),
                _ => uplink[codepoint] = Some(id % 64),
            }
        }
    }
    (states, uplink)
}

/// TS 38.321 6.1.3.25, 6.1.3.45 and 6.1.3.46: resources, each with its settings. If they `may_pair`, the top bit of a
/// resource says that it has two. Two power control sets share an octet, and two spatial relations do not.
fn pucch_update(octets: &[u8], may_pair: bool, power: bool) -> Result<PucchUpdate, ControlElementError> {
    let mut update = PucchUpdate {
        power,
        ..PucchUpdate::default()
    };
    let mut octets = octets.iter().copied();
    while let Some(first) = octets.next() {
        let resource = first % 128;
        let two = may_pair && first >= 128;
        let mut relation = || {
            octets
                .next()
                .map(|id| id % 64 + 1)
                .ok_or(ControlElementError::Truncated)
        };
        let lower = if two && !power {
            relation()?.min(relation()?)
        } else {
            relation()?
        };
        update.named |= 1 << resource;
        update.paired |= u128::from(two) << resource;
        update.lowest = update
            .lowest
            .into_iter()
            .chain((!power).then_some((resource, lower)))
            .min();
    }
    Ok(update)
}
