//! The CSI-RS resources of a BWP (TS 38.211 7.4.1.5.3, TS 38.214 5.2.2.3.1).

use arrayvec::ArrayVec;
use ferrue_nr::channel::{Cdm, CsiRs};
use ferrue_nr::config::*;
use ferrue_nr::{Crb, RbSet, Slot, SymbolSet};

use super::tci_states::{QclTarget, TciSetup};
use crate::cell::TriggerState;
use crate::cell::{BWP_IDS, BwpLayout, CrbRange, ServingCell};

/// One NZP CSI-RS that the UE receives.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CsiRsOccasion {
    /// Its `ServCellIndex`.
    pub serving_cell: u8,
    /// `nzp-CSI-RS-ResourceId`.
    pub resource: u8,
    /// `nzp-CSI-ResourceSetId`.
    pub resource_set: u8,
    /// The set has `trs-Info`.
    pub tracking: bool,
    /// A DCI triggered it.
    pub aperiodic: bool,
    /// The `TCI-StateId` that applies, unless the SSB is the source.
    pub tci: Option<u8>,
    /// The `srs-ResourceSetId` whose request announced it, and whether it comes in time for the precoder of that SRS.
    pub srs: Option<(u8, bool)>,
    /// Its REs and sequence.
    pub signal: CsiRs,
}

/// The REs of a CSI-RS: the same subcarriers in each of its RBs and symbols.
#[derive(Clone, Copy, Debug)]
pub(super) struct Footprint {
    pub origin: Crb,
    pub rbs: RbSet,
    pub symbols: SymbolSet,
    pub subcarriers: u16,
}

impl Footprint {
    pub(super) fn new(mapping: &CsiRsResourceMapping, bwp: CrbRange) -> Self {
        let signal = lay_out(mapping, bwp);
        let (width, length) = signal.cdm.shape();
        let subcarriers = signal
            .groups
            .iter()
            .fold(0, |set, &(k, _)| set | ((1 << width) - 1) << k);
        let symbols = signal.groups.iter().flat_map(|&(_, l)| l..l + length).collect();
        Self {
            origin: signal.origin,
            rbs: signal.rbs,
            symbols,
            subcarriers,
        }
    }
}

/// Table 7.4.1.5.3-1. In every row the groups take each of the subcarriers in one symbol, and then in the next.
fn lay_out(mapping: &CsiRsResourceMapping, bwp: CrbRange) -> CsiRs {
    let mut signal = CsiRs::default();
    signal.cdm = match mapping.cdm {
        CdmType::Fd2 => Cdm::Fd2,
        CdmType::Fd2Td2 => Cdm::Fd2Td2,
        CdmType::Fd2Td4 => Cdm::Fd2Td4,
        _ => Cdm::None,
    };
    let (width, length) = signal.cdm.shape();
    let bitmap = &mapping.frequency_allocation;
    let ones = bitmap.ones().rev().map(|index| (bitmap.len() - 1 - index) as u8);
    let first = ones.clone().next().unwrap_or(0);
    // The length of the bitmap tells the row of the table: 4 bits are row 1, 12 are row 2, 3 are row 4, and 6 any
    // other.
    let (subcarriers, groups): (ArrayVec<u8, 12>, _) = match bitmap.len() {
        4 => ([first, first + 4, first + 8].into_iter().collect(), 3),
        3 => ([4 * first, 4 * first + 2].into_iter().collect(), 2),
        12 => ([first].into_iter().collect(), 1),
        _ => (
            ones.map(|bit| 2 * bit).collect(),
            usize::from(mapping.ports / (width * length)),
        ),
    };
    let l0 = mapping.first_symbol;
    let l1 = mapping.first_symbol2.unwrap_or(14);
    let symbols = if length == 1 {
        &[l0, l0 + 1, l1, l1 + 1][..]
    } else {
        &[l0, l1][..]
    };
    let all = symbols
        .iter()
        .flat_map(|&l| subcarriers.iter().map(move |&k| (k, l)))
        .take(groups.min(16));
    signal.groups = all.filter(|&(k, l)| k + width <= 12 && l + length <= 14).collect();
    signal.ports = mapping.ports;
    signal.density_x2 = if bitmap.len() == 4 {
        6
    } else {
        2 - u8::from(mapping.half_density.is_some())
    };
    let start = mapping.starting_rb.max(bwp.start.0);
    let crbs = (start..(start + mapping.rbs).min(bwp.end())).filter(|crb| {
        mapping
            .half_density
            .is_none_or(|parity| (crb % 2 == 1) == (parity == RbParity::Odd))
    });
    signal.origin = bwp.start;
    signal.rbs = crbs.map(|crb| crb - bwp.start.0).collect();
    signal
}

/// An NZP CSI-RS resource as a member of one set.
#[derive(Clone, Debug)]
pub(super) struct NzpResource {
    pub occasion: CsiRsOccasion,
    pub footprint: Footprint,
    periodicity: Option<Periodicity>,
    semi_persistent: bool,
    target: QclTarget,
}

impl NzpResource {
    pub(super) fn new(
        resource: &NzpCsiRsResource,
        set: &NzpCsiRsResourceSet,
        kind: ResourceType,
        bwp: CrbRange,
    ) -> Self {
        let mut signal = lay_out(&resource.mapping, bwp);
        signal.scrambling_id = resource.scrambling_id;
        signal.pdsch_offset_db = resource.pdsch_offset_db;
        let aperiodic = kind == ResourceType::Aperiodic;
        Self {
            occasion: CsiRsOccasion {
                serving_cell: 0,
                srs: None,
                resource: resource.id,
                resource_set: set.id,
                tracking: set.trs,
                aperiodic,
                tci: resource.tci_state,
                signal,
            },
            footprint: Footprint::new(&resource.mapping, bwp),
            periodicity: resource.periodicity,
            semi_persistent: kind == ResourceType::SemiPersistent,
            target: target(set, kind),
        }
    }

    pub(super) fn in_slot(&self, slot: Slot) -> CsiRsOccasion {
        let mut occasion = self.occasion.clone();
        occasion.signal.slot = slot;
        occasion
    }
}

/// An aperiodic set within a trigger state, with the states of `qcl-info` in its signals.
#[derive(Clone, Debug)]
pub(super) struct AperiodicSet {
    pub state: TriggerState,
    pub id: u8,
    /// In slots after the DCI.
    pub offset: u8,
    /// The offset has been fixed to zero, and the configured one is not zero.
    pub fixed: bool,
    pub target: QclTarget,
    pub repetition: Option<bool>,
    pub signals: Vec<NzpResource>,
}

/// The NZP CSI-RS of one downlink BWP, with their REs worked out.
#[derive(Clone, Debug, Default)]
pub(crate) struct CsiSetup {
    /// The periodic and semi-persistent resources.
    recurring: Vec<NzpResource>,
    /// The aperiodic sets of all trigger states, in the order of those.
    aperiodic: Vec<AperiodicSet>,
}

impl CsiSetup {
    pub(crate) fn new(config: &Configuration, bwp: &BwpLayout) -> Self {
        let Some(csi) = config.dedicated.as_ref().and_then(|cell| cell.csi.as_ref()) else {
            return Self::default();
        };
        let mut recurring = Vec::<NzpResource>::new();
        for setting in csi
            .resource_configs
            .iter()
            .filter(|it| it.bwp == bwp.id && it.resource_type != ResourceType::Aperiodic)
        {
            for set in csi.nzp_sets.iter().filter(|set| setting.nzp_sets.contains(&set.id)) {
                for signal in signals(csi, set, setting.resource_type, bwp.crbs) {
                    // A resource may be in several sets. Once it is periodic, another entry would only repeat it.
                    let is_periodic_already = recurring
                        .iter()
                        .any(|known| known.occasion.resource == signal.occasion.resource && !known.semi_persistent);
                    if !is_periodic_already {
                        recurring.push(signal);
                    }
                }
            }
        }
        Self {
            recurring,
            aperiodic: Vec::new(),
        }
    }

    /// Takes the sets that the trigger states of `lists` have in a BWP of the cell with this index and configuration.
    pub(crate) fn resolve_trigger_states(
        &mut self,
        index: u8,
        config: &Configuration,
        bwp: &BwpLayout,
        beams: &TciSetup,
        lists: &[(u8, CsiMeasConfig)],
    ) {
        let Some(csi) = config.dedicated.as_ref().and_then(|cell| cell.csi.as_ref()) else {
            return;
        };
        for (requester, list) in lists {
            for (position, state) in list.aperiodic_triggers.iter().enumerate() {
                let reports = state.reports.iter().filter_map(|associated| {
                    let report = list.reports.iter().find(|report| report.id == associated.report)?;
                    (report.carrier.unwrap_or(*requester) == index).then_some((associated, report))
                });
                self.aperiodic.extend(aperiodic_sets(
                    csi,
                    TriggerState {
                        cell: *requester,
                        position,
                    },
                    reports,
                    bwp,
                ));
            }
        }
        self.aperiodic.sort_by_key(|set| set.state);
        // The offsets are only fixed to zero where no BWP has a minimum scheduling offset.
        let has_k0 = |id| Some(!config.downlink_bwp(id)?.1?.pdsch.as_ref()?.minimum_k0.is_empty());
        let has_k2 = |id| Some(!config.uplink_bwp(id)?.1?.pusch.as_ref()?.minimum_k2.is_empty());
        if !BWP_IDS
            .into_iter()
            .any(|id| has_k0(id) == Some(true) || has_k2(id) == Some(true))
        {
            self.fix_offsets(beams);
        }
    }

    /// TS 38.214 5.2.1.5.1: the offset of a set is zero if it has TCI states, and none of them has `typeD`.
    fn fix_offsets(&mut self, beams: &TciSetup) {
        for position in 0..self.aperiodic.len() {
            let uses = self
                .aperiodic
                .iter()
                .filter(|other| other.id == self.aperiodic[position].id);
            let spatial = uses
                .flat_map(|set| &set.signals)
                .filter_map(|signal| match signal.occasion.tci {
                    Some(state) => Some(beams.spatial_source(state).is_some()),
                    None => beams.unified.then_some(beams.spatial),
                });
            if spatial.max() == Some(false) {
                let set = &mut self.aperiodic[position];
                set.fixed = set.offset > 0;
                set.offset = 0;
            }
        }
    }

    pub(super) fn sets_of(&self, state: TriggerState) -> impl Iterator<Item = &AperiodicSet> {
        let first = self.aperiodic.partition_point(|set| set.state < state);
        self.aperiodic[first..].iter().take_while(move |set| set.state == state)
    }

    /// Whether the offset of some set is zero in place of the configured one.
    pub(crate) fn has_fixed_offset(&self) -> bool {
        self.aperiodic.iter().any(|set| set.fixed)
    }

    /// The symbols of the periodic and semi-persistent resources in `slot`.
    pub(crate) fn symbols_in(&self, cell: &ServingCell, slot: Slot) -> SymbolSet {
        self.recurring_in(cell, slot)
            .fold(SymbolSet::NONE, |all, signal| all | signal.footprint.symbols)
    }

    /// Each periodic resource that has a TCI state, with that state and what kind of signal it is.
    pub(crate) fn states(&self) -> impl Iterator<Item = (u8, u8, QclTarget)> {
        self.recurring
            .iter()
            .filter_map(|signal| Some((signal.occasion.resource, signal.occasion.tci?, signal.target)))
    }

    /// Whether a trigger state gives one resource two TCI states in one slot.
    pub(crate) fn is_ambiguous(&self) -> bool {
        let differs = |sets: &[AperiodicSet]| {
            let uses = || {
                sets.iter()
                    .flat_map(|set| set.signals.iter().map(|signal| (set.offset, &signal.occasion)))
            };
            uses().any(|(offset, one)| {
                uses().any(|(other_offset, other)| {
                    offset == other_offset && one.resource == other.resource && one.tci != other.tci
                })
            })
        };
        self.aperiodic.chunk_by(|a, b| a.state == b.state).any(differs)
    }

    /// Those that the network sends in `slot`, which it does not on an uplink symbol (TS 38.213 11.1).
    pub(super) fn recurring_in<'a>(
        &'a self,
        cell: &'a ServingCell,
        slot: Slot,
    ) -> impl Iterator<Item = &'a NzpResource> {
        self.recurring.iter().filter(move |signal| {
            let active = !signal.semi_persistent || cell.activated.csi_rs_sets >> signal.occasion.resource_set & 1 == 1;
            let due = active && signal.periodicity.is_some_and(|periodicity| periodicity.contains(slot));
            due && signal
                .footprint
                .symbols
                .is_disjoint(cell.tdd.uplink(cell.dl().clock, slot))
        })
    }
}

fn target(set: &NzpCsiRsResourceSet, kind: ResourceType) -> QclTarget {
    match (set.trs, set.repetition) {
        (true, _) if kind == ResourceType::Aperiodic => QclTarget::AperiodicTracking,
        (true, _) => QclTarget::PeriodicTracking,
        (_, Some(_)) => QclTarget::BeamManagement,
        _ => QclTarget::Acquisition,
    }
}

fn signals(csi: &CsiMeasConfig, set: &NzpCsiRsResourceSet, kind: ResourceType, bwp: CrbRange) -> Vec<NzpResource> {
    let resources = set
        .resources
        .iter()
        .filter_map(|&id| csi.nzp_resources.iter().find(|resource| resource.id == id));
    resources
        .map(|resource| NzpResource::new(resource, set, kind, bwp))
        .collect()
}

/// TS 38.214 5.2.1.5.1: a resource for interference takes the state of the channel resource that it belongs to.
fn aperiodic_sets<'a>(
    csi: &CsiMeasConfig,
    state: TriggerState,
    reports: impl Iterator<Item = (&'a CsiAssociatedReport, &'a CsiReportConfig)>,
    bwp: &BwpLayout,
) -> Vec<AperiodicSet> {
    let mut sets = Vec::<AperiodicSet>::new();
    for (associated, report) in reports {
        let chosen = [
            (Some(report.channel_resources), associated.nzp_set),
            (report.nzp_interference_resources, associated.nzp_interference_set),
        ];
        let set_of = |(setting, entry): (Option<u8>, Option<u8>)| {
            let setting = csi.resource_configs.iter().find(|known| Some(known.id) == setting)?;
            let id = setting.nzp_sets.get(usize::from(entry?.checked_sub(1)?))?;
            csi.nzp_sets
                .iter()
                .find(|set| set.id == *id && setting.resource_type == ResourceType::Aperiodic && setting.bwp == bwp.id)
        };
        for set in chosen.into_iter().filter_map(set_of) {
            let mut signals = signals(csi, set, ResourceType::Aperiodic, bwp.crbs);
            for (position, signal) in signals.iter_mut().enumerate() {
                signal.occasion.tci = associated
                    .tci_states
                    .get(position)
                    .or(associated.tci_states.first())
                    .copied();
            }
            let target = target(set, ResourceType::Aperiodic);
            if sets.iter().all(|known| known.id != set.id) {
                sets.push(AperiodicSet {
                    id: set.id,
                    offset: set.triggering_offset(),
                    fixed: false,
                    state,
                    target,
                    repetition: set.repetition,
                    signals,
                });
            }
        }
    }
    sets
}

#[cfg(test)]
mod tests {
    use super::*;

    fn groups(bitmap: &str, ports: u8, cdm: &str) -> Vec<(u8, u8)> {
        let text = format!(
            "frequencyDomainAllocation = '{bitmap}'\nnrofPorts = {ports}\ncdm-Type = '{cdm}'
             firstOFDMSymbolInTimeDomain = 3\nfirstOFDMSymbolInTimeDomain2 = 9"
        );
        lay_out(
            &toml::from_str(&text).unwrap(),
            CrbRange {
                start: Crb(0),
                size: 52,
            },
        )
        .groups
        .to_vec()
    }

    #[test]
    fn the_groups_lie_as_in_the_rows_of_the_table() {
        assert_eq!(groups("0010", 1, "noCDM"), [(1, 3), (5, 3), (9, 3)]);
        assert_eq!(groups("100000000000", 1, "noCDM"), [(11, 3)]);
        assert_eq!(groups("000100", 2, "fd-CDM2"), [(4, 3)]);
        assert_eq!(groups("010", 4, "fd-CDM2"), [(4, 3), (6, 3)]);
        assert_eq!(groups("000010", 4, "fd-CDM2"), [(2, 3), (2, 4)]);
        assert_eq!(groups("100001", 8, "fd-CDM2"), [(0, 3), (10, 3), (0, 4), (10, 4)]);
        assert_eq!(groups("001110", 12, "cdm4-FD2-TD2"), [(2, 3), (4, 3), (6, 3)]);
        assert_eq!(
            groups("000111", 24, "cdm4-FD2-TD2"),
            [(0, 3), (2, 3), (4, 3), (0, 9), (2, 9), (4, 9)]
        );
        assert_eq!(groups("001111", 32, "fd-CDM2")[7..9], [(6, 4), (0, 9)]);
        assert_eq!(groups("011110", 32, "cdm8-FD2-TD4"), [(2, 3), (4, 3), (6, 3), (8, 3)]);
    }
}
