//! The CSI-RS resources of a BWP (TS 38.214 5.2.2.3.1).

use ferrue_nr::channel::CsiRs;
use ferrue_nr::config::*;
use ferrue_nr::{Slot, SymbolSet};

use super::csi_rs_mapping::{Footprint, lay_out};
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
        tci: &TciSetup,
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
        let has_k0 = |id| {
            let pdsch = config
                .downlink_bwp(id)
                .and_then(|(_, dedicated)| dedicated?.pdsch.as_ref());
            pdsch.is_some_and(|pdsch| !pdsch.minimum_k0.is_empty())
        };
        let has_k2 = |id| {
            let pusch = config
                .uplink_bwp(id)
                .and_then(|(_, dedicated)| dedicated?.pusch.as_ref());
            pusch.is_some_and(|pusch| !pusch.minimum_k2.is_empty())
        };
        if !BWP_IDS.into_iter().any(|id| has_k0(id) || has_k2(id)) {
            self.fix_offsets(tci);
        }
    }

    /// TS 38.214 5.2.1.5.1: the offset of a set is zero if it has TCI states, and none of them has `typeD`.
    fn fix_offsets(&mut self, tci: &TciSetup) {
        for position in 0..self.aperiodic.len() {
            let uses = self
                .aperiodic
                .iter()
                .filter(|other| other.id == self.aperiodic[position].id);
            let spatial = uses
                .flat_map(|set| &set.signals)
                .filter_map(|signal| match signal.occasion.tci {
                    Some(state) => Some(tci.spatial_source(state).is_some()),
                    None => tci.unified.then_some(tci.spatial),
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
