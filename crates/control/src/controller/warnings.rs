//! Configurations that the standard does not expect, and under which the procedures carry on.

use std::collections::BTreeMap;

use ferrue_nr::config::*;

use crate::Controller;
use crate::cell::{BwpLayout, DownlinkBwp, ServingCell};
use crate::dci::Scope;
use crate::downlink::QclTarget;

impl Controller {
    /// What the configuration in force has that a UE "is not expected" to be given, each with its clause.
    pub fn warnings(&self) -> Vec<String> {
        let cell = &self.cell;
        let mut warnings = Vec::new();
        for bwp in &cell.downlink_bwps {
            let pdsch = cell
                .downlink_dedicated(bwp.id)
                .and_then(|dedicated| dedicated.pdsch.as_ref());
            let found = unfit_tci_states(cell, bwp)
                .into_iter()
                .chain(pdsch.into_iter().flat_map(|pdsch| pdsch_conflicts(bwp, pdsch)));
            warnings.extend(
                found
                    .chain(trigger_conflicts(cell, bwp))
                    .chain(misaligned_rb_sets(bwp))
                    .map(|warning| format!("in bandwidth part {}, {warning}", bwp.id)),
            );
        }
        for bwp in &cell.uplink_bwps {
            let dedicated = cell.uplink_dedicated(bwp.id);
            let found = dedicated
                .into_iter()
                .flat_map(|dedicated| uplink_conflicts(bwp, dedicated).chain(beam_conflicts(cell, dedicated)));
            // In unpaired spectrum, a downlink BWP with the same CRBs has already given this warning.
            let same_as_downlink = cell.unpaired && bwp.crbs == cell.downlink_bwp(bwp.id).crbs;
            let found = found.chain(misaligned_rb_sets(bwp).filter(|_| !same_as_downlink));
            warnings.extend(found.map(|warning| format!("in uplink bandwidth part {}, {warning}", bwp.id)));
        }
        let schemes = cell
            .config
            .dedicated
            .as_ref()
            .and_then(|cell| cell.sfn_scheme_pdcch.zip(cell.sfn_scheme_pdsch));
        if schemes.is_some_and(|(pdcch, pdsch)| pdcch != pdsch) {
            warnings.push("sfnSchemePDCCH and sfnSchemePDSCH differ (TS 38.214 5.1)".into());
        }

        warnings
    }
}

/// A warning for each TCI state that the configuration applies to a CORESET or a periodic CSI-RS, and whose QCL types
/// or sources are not allowed there.
fn unfit_tci_states(cell: &ServingCell, bwp: &DownlinkBwp) -> Vec<String> {
    let coresets = cell
        .downlink_dedicated(bwp.id)
        .into_iter()
        .flat_map(|dedicated| &dedicated.pdcch)
        .flat_map(|pdcch| &pdcch.coresets);
    let of_coresets = coresets.flat_map(|it| {
        it.tci_states
            .iter()
            .map(|&state| (state, QclTarget::Dmrs, format!("CORESET {}", it.id)))
    });
    let of_signals = bwp
        .csi
        .states()
        .map(|(resource, state, target)| (state, target, format!("CSI-RS {resource}")));
    let unfit = of_coresets
        .chain(of_signals)
        .filter(|&(state, target, _)| !bwp.tci.allows(state, target));
    let mut users = BTreeMap::<_, Vec<_>>::new();
    for (state, _, user) in unfit {
        users.entry(state).or_default().push(user);
    }
    let warning = |(state, users): (_, Vec<String>)| {
        let users = users.join(", ");
        format!("the QCL types and sources of TCI state {state} are not allowed for {users} (TS 38.214 5.1.5)")
    };
    users.into_iter().map(warning).collect()
}

fn pdsch_conflicts(bwp: &DownlinkBwp, pdsch: &PdschConfig) -> impl Iterator<Item = String> + use<> {
    let repeated = pdsch
        .time_domain
        .iter()
        .chain(&pdsch.time_domain_1_2)
        .any(|row| row.repetitions.is_some());
    let scheme = pdsch.fdm_tdm.is_some();
    let aggregated = pdsch.aggregation_factor.is_some();
    let multi_slivs = pdsch.multi_time_domain.iter().any(|row| row.allocations.len() > 1);
    let repeated_rows = pdsch
        .multi_time_domain
        .iter()
        .flat_map(|row| &row.allocations)
        .any(|row| row.repetitions.is_some());
    let long_dmrs = pdsch
        .dmrs_a
        .iter()
        .chain(&pdsch.dmrs_b)
        .any(|dmrs| dmrs.max_length == 2 && dmrs.additional_position > 1);
    let rbgs_of_two = bwp
        .pdsch
        .profile(Scope::F1_1)
        .fdra
        .is_some_and(|fdra| fdra.groups.size() == 2)
        && pdsch.resource_allocation != ResourceAllocation::Type1;
    let wide_precoding =
        pdsch.prb_bundling.size == BundleSize::Four && (rbgs_of_two || pdsch.interleaver_bundle == Some(2));
    let rules = [
        (
            scheme && repeated,
            "repetitionScheme comes with repetitionNumber (TS 38.214 5.1)",
        ),
        (
            aggregated && (scheme || repeated),
            "pdsch-AggregationFactor comes with another kind of repetition (TS 38.214 5.1.2.1)",
        ),
        (
            multi_slivs && repeated_rows,
            "the list for multiple PDSCHs has repetitionNumber (TS 38.214 5.1.2.1)",
        ),
        (
            long_dmrs,
            "maxLength len2 comes with more than one additional DM-RS (TS 38.214 5.1.6.2)",
        ),
        (
            wide_precoding,
            "precoding groups of four come with groups or bundles of two (TS 38.214 5.1.2.3)",
        ),
    ];
    broken(rules)
}

/// The texts of the rules that are broken, of pairs of whether one is and its text.
fn broken<const N: usize>(rules: [(bool, &'static str); N]) -> impl Iterator<Item = String> {
    rules
        .into_iter()
        .filter(|(broken, _)| *broken)
        .map(|(_, text)| text.to_owned())
}

fn trigger_conflicts(cell: &ServingCell, bwp: &DownlinkBwp) -> impl Iterator<Item = String> + use<> {
    let csi = cell.config.dedicated.as_ref().and_then(|cell| cell.csi.as_ref());
    let offset = |csi: &CsiMeasConfig, setting: Option<u8>, entry: Option<u8>| {
        let setting = csi
            .resource_configs
            .iter()
            .find(|it| Some(it.id) == setting && it.bwp == bwp.id)?;
        let id = setting.nzp_sets.get(usize::from(entry?.checked_sub(1)?))?;
        Some(csi.nzp_sets.iter().find(|set| set.id == *id)?.triggering_offset())
    };
    let offsets_differ = |csi: &CsiMeasConfig, it: &CsiAssociatedReport| {
        let report = csi.reports.iter().find(|report| report.id == it.report)?;
        let channel = offset(csi, Some(report.channel_resources), it.nzp_set)?;
        Some(channel != offset(csi, report.nzp_interference_resources, it.nzp_interference_set)?)
    };
    let any_offsets_differ = |csi: &CsiMeasConfig| {
        csi.aperiodic_triggers
            .iter()
            .flat_map(|state| &state.reports)
            .any(|it| offsets_differ(csi, it) == Some(true))
    };
    broken([
        (
            bwp.csi.has_fixed_offset(),
            "a CSI-RS triggering offset is fixed to zero, for no TCI state has typeD (TS 38.214 5.2.1.5.1)",
        ),
        (
            bwp.csi.is_ambiguous(),
            "an aperiodic CSI-RS has two TCI states at once (TS 38.214 5.2.1.5.1)",
        ),
        (
            csi.is_some_and(any_offsets_differ),
            "the CSI-RS for channel and interference have different offsets (TS 38.214 5.2.1.5.1)",
        ),
    ])
}

fn uplink_conflicts(bwp: &BwpLayout, dedicated: &BwpUplinkDedicated) -> impl Iterator<Item = String> + use<> {
    let pusch = dedicated.pusch.clone().unwrap_or_default();
    let srs = dedicated.srs.clone().unwrap_or_default();
    let entries = || pusch.multi_time_domain.iter().flat_map(|row| &row.allocations);
    let extended = entries().any(|entry| entry.extended_k2.is_some());
    let multi_slivs = pusch.multi_time_domain.iter().any(|row| row.allocations.len() > 1);
    let without_codebook = || srs.sets.iter().filter(|set| set.usage == SrsUsage::NonCodebook);
    let resources = |set: &SrsResourceSet| -> Vec<_> {
        srs.resources
            .iter()
            .filter(|resource| set.resources.contains(&resource.id))
            .collect()
    };
    let any_type_b = [pusch.repetition_type_0_1, pusch.repetition_type_0_2].contains(&RepetitionType::B);
    let is_type_b = |config: &ConfiguredGrantConfig| {
        config
            .grant
            .as_ref()
            .is_some_and(|it| it.repetition_type == RepetitionType::B)
    };
    let outlasts = |config: &ConfiguredGrantConfig| {
        let slots = config.period_slots.map_or(
            config.period_symbols / u32::from(bwp.clock.symbols_per_slot()),
            u32::from,
        );
        let of_type_a = config.grant.is_some() && !is_type_b(config) && config.pusch_in_slot.is_none();
        of_type_a && u32::from(config.repetitions) > slots.max(1)
    };
    broken([
        (
            entries().next().is_some() && !extended && pusch.aggregation_factor.is_some(),
            "pusch-AggregationFactor comes with contiguous PUSCHs (TS 38.214 6.1.2.1)",
        ),
        (
            multi_slivs && extended && entries().any(|entry| entry.repetitions.is_some()),
            "the list for multiple PUSCHs has numberOfRepetitions (TS 38.214 6.1.2.1)",
        ),
        (
            without_codebook().any(|set| without_codebook().any(|other| other.resources.len() != set.resources.len())),
            "the SRS resource sets without a codebook differ in size (TS 38.214 6.1.1.2)",
        ),
        (
            without_codebook().any(|set| set.resources.len() > 4 || resources(set).iter().any(|it| it.ports > 1)),
            "an SRS resource set without a codebook is not of up to four single ports (TS 38.214 6.1.1.2)",
        ),
        (
            without_codebook()
                .any(|set| set.csi_rs.is_some() && resources(set).iter().any(|it| it.spatial_relation.is_some())),
            "an SRS has both a spatial relation and an associated CSI-RS (TS 38.214 6.1.1.2)",
        ),
        (
            !any_type_b && dedicated.configured_grants.iter().any(is_type_b),
            "a configured grant has repetition type B, and no DCI format has (TS 38.214 6.1.2.3)",
        ),
        (
            dedicated.configured_grants.iter().any(outlasts),
            "the repetitions of a configured grant outlast its period (TS 38.214 6.1.2.3.1)",
        ),
    ])
}

fn beam_conflicts(cell: &ServingCell, dedicated: &BwpUplinkDedicated) -> impl Iterator<Item = String> + use<> {
    let srs_sets = || {
        dedicated
            .srs
            .iter()
            .flat_map(|srs| srs.sets.iter().chain(&srs.sets_0_2))
    };
    let csi_sets = || {
        cell.config
            .dedicated
            .iter()
            .flat_map(|cell| &cell.csi)
            .flat_map(|csi| &csi.nzp_sets)
    };
    let has_allowed_source = |state: &TciUplinkState| {
        let by_csi_rs = |id| csi_sets().any(|set| set.resources.contains(&id) && (set.trs || set.repetition.is_some()));
        let by_srs = |id| srs_sets().any(|set| set.resources.contains(&id) && set.usage == SrsUsage::BeamManagement);
        let elsewhere = state.cell.is_some() || dedicated.tci_reference.is_some();
        elsewhere || state.csi_rs.is_none_or(by_csi_rs) && state.srs.is_none_or(by_srs)
    };
    let associated = srs_sets().any(|set| set.resource_type == ResourceType::Aperiodic && set.csi_rs.is_some());
    broken([
        (
            associated && cell.downlink_bwps.iter().any(|bwp| bwp.tci.spatial),
            "an aperiodic SRS has an associated CSI-RS, and a TCI state has typeD (TS 38.214 6.1.1.2)",
        ),
        (
            !dedicated.tci_states.iter().all(has_allowed_source),
            "the source of an uplink TCI state is neither for tracking nor for beam management (TS 38.214 6.1)",
        ),
    ])
}

fn misaligned_rb_sets(bwp: &BwpLayout) -> Option<String> {
    let (first, last) = bwp.rb_sets.first().zip(bwp.rb_sets.last())?;
    let aligned = (first.start, last.end) == (bwp.crbs.start.0, bwp.crbs.end());
    (!aligned).then(|| "the edges are not those of RB sets (TS 38.214 7)".to_owned())
}
