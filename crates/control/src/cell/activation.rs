//! What MAC control elements and DCIs switch on, and from when (TS 38.321 6.1.3, TS 38.214 5.1.5).

use std::fmt;

/// No TCI state, one or two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct States([Option<u8>; 2]);

impl States {
    /// The SS/PBCH block is the source.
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

impl fmt::Display for States {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [None, _] => f.write_str("none (the SS/PBCH block)"),
            _ => f.debug_list().entries(self.iter()).finish(),
        }
    }
}

/// The activated TCI states of a cell.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Beams {
    /// By `BWP-Id` and CORESET pool.
    pub codepoints: [[[States; 8]; 2]; 5],
    pub coresets: [States; 16],
    /// The unified state of each pool.
    pub indicated: [States; 2],
}

/// Everything that has been switched on.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Activated {
    pub beams: Beams,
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
        bwp: u8,
        pool: u8,
        states: [States; 8],
        unified: bool,
    },
    Coreset {
        id: u8,
        states: States,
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

impl Activated {
    pub(crate) fn apply(&mut self, command: Command) {
        let switched = |sets: u64, id: u8, on: bool| sets & !(1 << id) | u64::from(on) << id;
        let beams = &mut self.beams;
        match command {
            Command::Codepoints { bwp, pool, states, unified } => {
                beams.codepoints[usize::from(bwp)][usize::from(pool)] = states;
                if unified && states[0].len() > 0 && states[1..].iter().all(|states| states.len() == 0) {
                    beams.indicated[usize::from(pool)] = states[0];
                }
            }
            Command::Coreset { id, states } => beams.coresets[usize::from(id)] = states,
            Command::Indication { bwp, pool, codepoint } => {
                let states = beams.codepoints[usize::from(bwp)][usize::from(pool)][usize::from(codepoint)];
                if states.len() > 0 {
                    beams.indicated[usize::from(pool)] = states;
                }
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
    #[error("this LCID is none of 48, 52, 53, 54, 55, or 34 with eLCID 230, 233, 236 or 250")]
    Unknown,
    /// It ends before its fields do.
    #[error("the control element is too short")]
    Truncated,
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = |on: &bool| if *on { "on" } else { "off" };
        match self {
            Self::Codepoints { states, .. } => {
                f.write_str("the TCI codepoints are")?;
                states.iter().take_while(|states| states.len() > 0).try_for_each(|states| write!(f, " {states}"))
            }
            Self::Coreset { id, states } => write!(f, "CORESET {id} has TCI states {states}"),
            Self::Indication { codepoint, .. } => write!(f, "TCI codepoint {codepoint} is indicated"),
            Self::TriggerStates(states) => {
                f.write_str("the CSI request codepoints are trigger states ")?;
                f.debug_list().entries((0..128).filter(|state| states >> state & 1 == 1)).finish()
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
            Self::TriggerStates(_) => "38.214 5.2.1.5.1",
            Self::CsiRsSet { .. } => "38.214 5.2.1.5.2",
            Self::ZpCsiRsSet { .. } => "38.214 5.1.4.2",
            Self::DifferentialKoffset(_) => "38.213 4.2",
            Self::MinimumOffset(_) => "38.214 5.3.1",
        }
    }

    /// The serving cell that a control element names, if it names one, and what it says.
    pub(crate) fn parse(lcid: u8, elcid: u8, bytes: &[u8]) -> Result<(Option<u8>, Self), ControlElementError> {
        let octet = |index: usize| bytes.get(index).copied().ok_or(ControlElementError::Truncated);
        let bitmap = || bytes.iter().skip(1).take(16).rev().fold(0u128, |bits, &octet| bits << 8 | u128::from(octet));
        let codepoints =
            |states, unified| Ok(Self::Codepoints { bwp: octet(0)? & 3, pool: octet(0)? >> 7, states, unified });
        let command = match (lcid, elcid) {
            (48, _) => Self::ZpCsiRsSet { id: octet(1)? & 15, on: octet(0)? >> 7 == 1 },
            (55, _) => Self::CsiRsSet { id: octet(1)? & 63, on: octet(0)? >> 7 == 1 },
            (54, _) => octet(1).map(|_| Self::TriggerStates(bitmap()))?,
            (53, _) => {
                let mut ids = (0..128).filter(|id| bitmap() >> id & 1 == 1);
                octet(1)
                    .and(codepoints(std::array::from_fn(|_| ids.next().map_or(States::NONE, States::one)), false))?
            }
            (34, 250) => octet(1).and(codepoints(pairs(&bytes[1.min(bytes.len())..])?, false))?,
            (34, 233) => octet(3).and_then(|_| codepoints(unified(bytes[2], &bytes[3..]), true))?,
            (34, 230) => return Ok((None, Self::DifferentialKoffset(octet(0)? & 63))),
            (52, _) | (34, 236) => {
                let (id, first) = ((octet(0)? & 7) << 1 | octet(1)? >> 7, octet(1)?);
                let states = if lcid == 52 { States::one(first) } else { States::two(first, octet(2)?) };
                return Ok((Some(octet(0)? >> 3), Self::Coreset { id, states }));
            }
            _ => return Err(ControlElementError::Unknown),
        };
        Ok((Some(octet(0)? >> 2 & 31), command))
    }
}

/// TS 38.321 6.1.3.24: the top bit of a state says that a second follows.
fn pairs(octets: &[u8]) -> Result<[States; 8], ControlElementError> {
    let (mut states, mut octets) = ([States::NONE; 8], octets.iter().copied());
    for codepoint in &mut states {
        *codepoint = match octets.next() {
            Some(first @ 128..) => States::two(first, octets.next().ok_or(ControlElementError::Truncated)?),
            Some(only) => States::one(only),
            None => break,
        };
    }
    Ok(states)
}

/// TS 38.321 6.1.3.47: the downlink or joint state of each codepoint, where `doubled` holds P1 to P8.
fn unified(doubled: u8, octets: &[u8]) -> [States; 8] {
    let mut octets = octets.iter().copied();
    std::array::from_fn(|codepoint| {
        let ids = octets.by_ref().take(1 + usize::from(doubled >> (7 - codepoint) & 1));
        ids.fold(States::NONE, |states, id| if id >= 128 { States::one(id) } else { states })
    })
}
