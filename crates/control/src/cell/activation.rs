//! What MAC control elements and DCIs switch on, and from when (TS 38.321 6.1.3, TS 38.214 5.1.5).

use std::fmt;

use ferrue_nr::config::Configuration;

use super::BWP_IDS;

/// No TCI state, one or two.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TciStates([Option<u8>; 2]);

impl TciStates {
    /// The SSB is the source.
    pub(crate) const NONE: Self = Self([None; 2]);

    pub(crate) fn one(id: u8) -> Self {
        Self([Some(id % 128), None])
    }
    pub(super) fn two(first: u8, second: u8) -> Self {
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
    /// The states of each codepoint of the TCI field, by `BWP-Id` and CORESET pool.
    pub codepoints: [[[TciStates; 8]; 2]; 5],
    /// The states of each CORESET, by `controlResourceSetId`.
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
    /// Bit i: resource i has two spatial relations.
    pub two_relations: u128,
    /// Bit i: resource i has two power control sets.
    pub two_power_sets: u128,
    /// The lowest resource that has been given any spatial relation, with the lower of those.
    pub lowest: Option<SpatialRelation>,
}

/// A PUCCH resource with a spatial relation that has been activated for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SpatialRelation {
    /// `pucch-ResourceId`.
    pub resource: u8,
    /// `pucch-SpatialRelationInfoId`.
    pub id: u8,
}

/// What one MAC CE says of some PUCCH resources.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PucchUpdate {
    /// It is about power control sets, and not spatial relations.
    pub power: bool,
    /// Bit i: it names resource i.
    pub named: u128,
    /// Bit i: it gives resource i two settings.
    pub paired: u128,
    pub lowest: Option<SpatialRelation>,
}

/// Everything that MAC CEs and DCIs have activated in a cell. Only a [`Command`] changes it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Activated {
    pub tci: ActivatedTci,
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

/// A change to [`Activated`] that a MAC CE or a DCI orders. It waits in its cell until its time has come.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Command {
    /// The TCI states that the codepoints of the TCI field stand for.
    Codepoints {
        /// `None` is every BWP, in a cell of a list for simultaneous updates.
        bwp: Option<u8>,
        pool: u8,
        states: [TciStates; 8],
        uplink: [Option<u8>; 8],
        unified: bool,
    },
    /// For the uplink BWP with this identity.
    Pucch {
        bwp: u8,
        update: PucchUpdate,
    },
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
                for id in bwp.map_or(BWP_IDS, |bwp| bwp..bwp + 1).map(usize::from) {
                    self.codepoints[id][usize::from(pool)] = states;
                    self.uplink_codepoints[id][usize::from(pool)] = uplink;
                }
                // TS 38.214 5.1.5: if only one codepoint is mapped, its states apply without a DCI.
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
                // A codepoint may have a state for one direction alone. The other then keeps its state.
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
                self.tci.apply(command)
            }
            Command::Pucch { bwp, update } => {
                let settings = &mut self.pucch[usize::from(bwp)];
                let paired = if update.power {
                    &mut settings.two_power_sets
                } else {
                    &mut settings.two_relations
                };
                *paired = *paired & !update.named | update.paired;
                // Of two for the same resource the first is taken, which is the newer.
                settings.lowest = update
                    .lowest
                    .into_iter()
                    .chain(settings.lowest)
                    .min_by_key(|relation| relation.resource);
            }
            Command::TriggerStates(states) => self.trigger_states = states,
            Command::CsiRsSet { id, on } => self.csi_rs_sets = switched(self.csi_rs_sets, id, on),
            Command::ZpCsiRsSet { id, on } => self.zp_csi_rs_sets = switched(self.zp_csi_rs_sets, id, on),
            Command::DifferentialKoffset(ms) => self.differential_koffset = ms,
            Command::MinimumOffset(indicator) => self.minimum_offset = indicator,
        }
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = |on: &bool| if *on { "on" } else { "off" };
        match self {
            Self::Codepoints { states, uplink, .. } => {
                f.write_str("the TCI codepoints are")?;
                for (states, uplink) in states.iter().zip(uplink) {
                    match (states.len(), uplink) {
                        (0, None) => {}
                        (_, None) => write!(f, " {states}")?,
                        (0, Some(id)) => write!(f, " [uplink {id}]")?,
                        (_, Some(id)) => write!(f, " {states}+[uplink {id}]")?,
                    }
                }
                Ok(())
            }
            Self::Pucch { update, .. } => {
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
            Self::Pucch { .. } => "38.213 9.2.2",
            Self::TriggerStates(_) => "38.214 5.2.1.5.1",
            Self::CsiRsSet { .. } => "38.214 5.2.1.5.2",
            Self::ZpCsiRsSet { .. } => "38.214 5.1.4.2",
            Self::DifferentialKoffset(_) => "38.213 4.2",
            Self::MinimumOffset(_) => "38.214 5.3.1",
        }
    }

    /// If cell `index` is in a list for simultaneous updates that applies to this command, a bit for each cell of it.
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
        let list = lists.iter().find(|list| list.contains(&index))?;
        Some(list.iter().fold(0, |cells, index| cells | 1 << (index % 32)))
    }

    /// The command as each cell of a list for simultaneous updates takes it, where `active` is that cell's downlink
    /// BWP.
    pub(crate) fn in_list(mut self, active: u8) -> Self {
        match &mut self {
            Self::Codepoints { bwp, .. } => *bwp = None,
            Self::Indication { bwp, .. } => *bwp = active,
            _ => {}
        }
        self
    }
}
