//! The TCI states of a BWP, and the sources that they may have (TS 38.214 5.1.5).

use ferrue_nr::config::{Configuration, CsiMeasConfig, QclInfo, QclType, ReferenceSignal, TciState};

/// What the configuration of a BWP says of quasi co-location. The sets have a bit for each state.
#[derive(Clone, Debug, Default)]
pub(crate) struct TciSetup {
    /// The states that are configured.
    pub states: u128,
    /// The states whose sources are not allowed, by [`QclTarget`].
    unfit: [u128; 5],
    /// The states that belong to another cell identity.
    pub other_pci: u128,
    /// Some state has `typeD`.
    pub spatial: bool,
    /// Those that have, with its source.
    spatial_sources: Vec<(u8, ReferenceSignal)>,
    /// `dl-OrJointTCI-StateList`.
    pub unified: bool,
    /// `beamAppTime` in symbols.
    pub application_time: u16,
    /// `enableDefaultTCI-StatePerCoresetPoolIndex`.
    pub default_per_pool: bool,
    /// `enableTwoDefaultTCI-States`.
    pub two_defaults: bool,
    /// `enableDefaultBeamForCCS`.
    pub default_across_carriers: bool,
    pub sfn_pdsch: bool,
    pub sfn_pdcch: bool,
    /// `enableBeamSwitchTiming`.
    pub switch_timing: bool,
}

/// What a TCI state is applied to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum QclTarget {
    /// The DM-RS of a PDSCH or PDCCH.
    Dmrs,
    PeriodicTracking,
    AperiodicTracking,
    /// A CSI-RS with `repetition`.
    BeamManagement,
    /// One with neither that nor `trs-Info`.
    Acquisition,
}

/// What kind of signal a TCI state refers to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum QclSource {
    Ssb,
    Tracking,
    BeamManagement,
    Acquisition,
    /// In another cell, or not configured.
    Unknown,
}

impl TciSetup {
    pub(crate) fn new(config: &Configuration, bwp: u8) -> Self {
        let pdsch = config
            .downlink_bwp(bwp)
            .and_then(|(_, dedicated)| dedicated?.pdsch.as_ref());
        let Some((cell, pdsch)) = config.dedicated.as_ref().zip(pdsch) else {
            return Self::default();
        };
        let unified = !pdsch.unified_tci_states.is_empty();
        let states = if unified {
            &pdsch.unified_tci_states
        } else {
            &pdsch.tci_states
        };
        let set = |member: &dyn Fn(&TciState) -> bool| {
            states
                .iter()
                .filter(|state| member(state))
                .fold(0, |set, state| set | 1 << state.id)
        };
        let targets = [
            QclTarget::Dmrs,
            QclTarget::PeriodicTracking,
            QclTarget::AperiodicTracking,
            QclTarget::BeamManagement,
            QclTarget::Acquisition,
        ];
        let spatial_source = |state: &TciState| {
            let type_d = state
                .qcl2
                .iter()
                .chain([&state.qcl1])
                .find(|qcl| qcl.kind == QclType::D)?;
            Some((state.id, type_d.signal))
        };
        let spatial_sources: Vec<_> = states.iter().filter_map(spatial_source).collect();
        Self {
            states: set(&|_| true),
            unfit: targets.map(|target| set(&|state| !is_allowed(state, target, unified, cell.csi.as_ref()))),
            other_pci: set(&|state| state.additional_pci.is_some()),
            spatial: !spatial_sources.is_empty(),
            spatial_sources,
            unified,
            application_time: pdsch.beam_application_symbols.unwrap_or(0),
            default_per_pool: cell.default_tci_state_per_pool,
            two_defaults: cell.two_default_tci_states,
            default_across_carriers: cell.cross_carrier.as_ref().is_some_and(|config| config.default_beam),
            sfn_pdsch: cell.sfn_scheme_pdsch.is_some(),
            sfn_pdcch: cell.sfn_scheme_pdcch.is_some(),
            switch_timing: cell.beam_switch_timing,
        }
    }

    /// The signal that a state has for `typeD`.
    pub(crate) fn spatial_source(&self, state: u8) -> Option<ReferenceSignal> {
        self.spatial_sources
            .iter()
            .find(|(id, _)| *id == state)
            .map(|(_, signal)| *signal)
    }

    /// The state of a list that has no other, and which therefore needs no indication.
    pub(crate) fn only_state(&self) -> Option<u8> {
        self.states
            .is_power_of_two()
            .then(|| self.states.trailing_zeros() as u8)
    }

    pub(crate) fn allows(&self, state: u8, target: QclTarget) -> bool {
        self.unfit[target as usize] >> (state % 128) & 1 == 0
    }
}

fn source(qcl: &QclInfo, csi: Option<&CsiMeasConfig>) -> QclSource {
    let ReferenceSignal::CsiRs(id) = qcl.signal else {
        return QclSource::Ssb;
    };
    match csi
        .filter(|_| qcl.cell.is_none())
        .and_then(|csi| csi.nzp_sets.iter().find(|set| set.resources.contains(&id)))
    {
        Some(set) if set.trs => QclSource::Tracking,
        Some(set) if set.repetition.is_some() => QclSource::BeamManagement,
        Some(_) => QclSource::Acquisition,
        None => QclSource::Unknown,
    }
}

/// Whether `state` is one of the combinations of QCL types and sources that TS 38.214 5.1.5 lists for `target`.
fn is_allowed(state: &TciState, target: QclTarget, unified: bool, csi: Option<&CsiMeasConfig>) -> bool {
    use QclType::{A, B, C, D};
    let first = source(&state.qcl1, csi);
    // The source for `typeD`, if it is another signal than the first.
    let second = state
        .qcl2
        .as_ref()
        .filter(|qcl| qcl.signal != state.qcl1.signal)
        .map(|qcl| source(qcl, csi));
    if first == QclSource::Unknown || second == Some(QclSource::Unknown) {
        return true;
    }
    let same = second.is_none();
    let same_or_beam = same || second == Some(QclSource::BeamManagement);
    state.qcl2.as_ref().is_none_or(|qcl| qcl.kind == D)
        && match (target, state.qcl1.kind, first) {
            (QclTarget::Dmrs | QclTarget::BeamManagement, A, QclSource::Tracking) => same_or_beam,
            (QclTarget::Dmrs, A, QclSource::Acquisition) => same && !unified,
            (QclTarget::PeriodicTracking, C, QclSource::Ssb) => same_or_beam,
            (QclTarget::AperiodicTracking, A, QclSource::Tracking) | (QclTarget::BeamManagement, C, QclSource::Ssb) => {
                same
            }
            (QclTarget::Acquisition, A, QclSource::Tracking) => same_or_beam || second == Some(QclSource::Ssb),
            (QclTarget::Acquisition, B, QclSource::Tracking) => state.qcl2.is_none(),
            _ => false,
        }
}
