//! The TCI states of a bandwidth part, and the sources that they may have (TS 38.214 5.1.5).

use ferrue_nr::config::{Configuration, CsiMeasConfig, QclInfo, QclType, ReferenceSignal, TciState};

/// What the configuration of a bandwidth part says of quasi co-location. The sets have a bit for each state.
#[derive(Clone, Debug, Default)]
pub(crate) struct BeamSetup {
    pub states: u128,
    /// The states whose sources are not allowed, by [`Target`].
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
    pub default_per_pool: bool,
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
pub(crate) enum Target {
    /// The DM-RS of a PDSCH or PDCCH.
    Dmrs,
    PeriodicTracking,
    AperiodicTracking,
    /// A CSI-RS with `repetition`.
    BeamManagement,
    /// One with neither that nor `trs-Info`.
    Acquisition,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Ssb,
    Tracking,
    BeamManagement,
    Acquisition,
    /// In another cell, or not configured.
    Unknown,
}

impl BeamSetup {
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
            Target::Dmrs,
            Target::PeriodicTracking,
            Target::AperiodicTracking,
            Target::BeamManagement,
            Target::Acquisition,
        ];
        let spatial_source = |state: &TciState| {
            Some((
                state.id,
                state
                    .qcl2
                    .iter()
                    .chain([&state.qcl1])
                    .find(|qcl| qcl.kind == QclType::D)?
                    .signal,
            ))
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

    pub(crate) fn allows(&self, state: u8, target: Target) -> bool {
        self.unfit[target as usize] >> (state % 128) & 1 == 0
    }
}

fn source(qcl: &QclInfo, csi: Option<&CsiMeasConfig>) -> Source {
    let ReferenceSignal::CsiRs(id) = qcl.signal else {
        return Source::Ssb;
    };
    match csi
        .filter(|_| qcl.cell.is_none())
        .and_then(|csi| csi.nzp_sets.iter().find(|set| set.resources.contains(&id)))
    {
        Some(set) if set.trs => Source::Tracking,
        Some(set) if set.repetition.is_some() => Source::BeamManagement,
        Some(_) => Source::Acquisition,
        None => Source::Unknown,
    }
}

fn is_allowed(state: &TciState, target: Target, unified: bool, csi: Option<&CsiMeasConfig>) -> bool {
    use QclType::{A, B, C, D};
    let first = source(&state.qcl1, csi);
    let second = state
        .qcl2
        .as_ref()
        .filter(|qcl| qcl.signal != state.qcl1.signal)
        .map(|qcl| source(qcl, csi));
    if first == Source::Unknown || second == Some(Source::Unknown) {
        return true;
    }
    let same = second.is_none();
    let same_or_beam = same || second == Some(Source::BeamManagement);
    state.qcl2.as_ref().is_none_or(|qcl| qcl.kind == D)
        && match (target, state.qcl1.kind, first) {
            (Target::Dmrs | Target::BeamManagement, A, Source::Tracking) => same_or_beam,
            (Target::Dmrs, A, Source::Acquisition) => same && !unified,
            (Target::PeriodicTracking, C, Source::Ssb) => same_or_beam,
            (Target::AperiodicTracking, A, Source::Tracking) | (Target::BeamManagement, C, Source::Ssb) => same,
            (Target::Acquisition, A, Source::Tracking) => same_or_beam || second == Some(Source::Ssb),
            (Target::Acquisition, B, Source::Tracking) => state.qcl2.is_none(),
            _ => false,
        }
}
