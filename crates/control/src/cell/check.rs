//! The ranges of TS 38.331 on which the procedures rely. A configuration written by hand can leave them.

use std::ops::RangeInclusive;

use ferrue_nr::config::*;

use super::BWP_IDS;

/// Every RIV among 275 RBs.
const LOCATION_AND_BANDWIDTH: RangeInclusive<u32> = 0..=37949;

/// A configuration that the procedures cannot work with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    pub(crate) fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }
}

/// Fails on the first of `values` that is outside `range`. An absent optional field has no value, and passes.
fn within<T: Into<u32>>(
    name: &str,
    values: impl IntoIterator<Item = T>,
    range: RangeInclusive<u32>,
) -> Result<(), ConfigError> {
    match values.into_iter().map(Into::into).find(|value| !range.contains(value)) {
        Some(value) => Err(ConfigError(format!(
            "{name} is {value}, and must be from {} to {}",
            range.start(),
            range.end()
        ))),
        None => Ok(()),
    }
}

fn at_most<T>(name: &str, list: &[T], most: u32) -> Result<(), ConfigError> {
    within(&format!("the length of {name}"), [list.len() as u32], 0..=most)
}

pub(super) fn configuration(config: &Configuration) -> Result<(), ConfigError> {
    let common = &config.common;
    within("physCellId", common.pci, 0..=1007)?;
    within("dmrs-TypeA-Position", common.dmrs_type_a_position, 2..=3)?;
    within("ssb-PeriodicityServingCell", [common.ssb_period_ms], 5..=160)?;
    let patterns = common
        .tdd
        .iter()
        .flat_map(|tdd| std::iter::once(&tdd.pattern1).chain(&tdd.pattern2));
    within(
        "dl-UL-TransmissionPeriodicity",
        patterns.map(|pattern| pattern.period_ms.ceil() as u32),
        1..=10,
    )?;
    let carriers = common.downlink.carriers.iter().chain(&common.uplink.carriers);
    within("offsetToCarrier", carriers.map(|carrier| carrier.offset), 0..=2199)?;
    let groups = config.mac.g_rntis.iter().chain(&config.mac.g_cs_rntis);
    within(
        "pdsch-AggregationFactor",
        groups.flat_map(|group| group.aggregation_factor),
        1..=8,
    )?;
    if let Some(cell) = &config.dedicated {
        serving_cell(cell)?;
    }
    if let Some(broadcast) = &config.broadcast {
        within(
            "locationAndBandwidthBroadcast",
            broadcast.location_and_bandwidth,
            LOCATION_AND_BANDWIDTH,
        )?;
        broadcast.coreset.iter().try_for_each(coreset)?;
        for pdsch in broadcast.pdsch_mcch.iter().chain(&broadcast.pdsch_mtch) {
            within(
                "pdsch-AggregationFactor",
                pdsch.groups.iter().flat_map(|group| group.aggregation_factor),
                1..=8,
            )?;
            time_domain(&pdsch.time_domain)?;
        }
    }
    BWP_IDS
        .filter_map(|id| config.uplink_bwp(id))
        .try_for_each(|(common, _)| bwp(&common.generic))?;
    BWP_IDS
        .filter_map(|id| config.downlink_bwp(id))
        .try_for_each(|(common, dedicated)| downlink(common, dedicated))
}

fn serving_cell(cell: &ServingCellConfig) -> Result<(), ConfigError> {
    within(
        "bwp-Id",
        cell.bwps
            .iter()
            .map(|bwp| bwp.id)
            .chain(cell.uplink.bwps.iter().map(|bwp| bwp.id)),
        1..=4,
    )?;
    within("nrofHARQ-ProcessesForPDSCH", [cell.pdsch.harq_processes], 1..=32)?;
    within("maxMIMO-Layers", cell.pdsch.max_layers, 1..=8)?;
    within(
        "maxCodeBlockGroupsPerTransportBlock",
        cell.pdsch.code_block_groups,
        2..=8,
    )?;
    within(
        "carrierIndicatorSizeDCI-1-2",
        cell.cross_carrier.iter().map(|config| config.indicator_bits_1_2),
        0..=3,
    )?;
    let Some(csi) = &cell.csi else { return Ok(()) };
    within("reportTriggerSize", [csi.trigger_bits, csi.trigger_bits_0_2], 0..=6)?;
    within("nzp-CSI-ResourceSetId", csi.nzp_sets.iter().map(|set| set.id), 0..=63)?;
    at_most("aperiodicTriggerStateList", &csi.aperiodic_triggers, 128)?;
    csi.nzp_sets
        .iter()
        .try_for_each(|set| at_most("nzp-CSI-RS-Resources", &set.resources, 64))?;
    csi.nzp_resources
        .iter()
        .try_for_each(|resource| csi_rs(&resource.mapping))
}

fn csi_rs(mapping: &CsiRsResourceMapping) -> Result<(), ConfigError> {
    within("nrofPorts", [mapping.ports], 1..=32)?;
    within(
        "firstOFDMSymbolInTimeDomain",
        std::iter::once(mapping.first_symbol).chain(mapping.first_symbol2),
        0..=13,
    )?;
    within(
        "the length of frequencyDomainAllocation",
        [mapping.frequency_allocation.len() as u32],
        3..=12,
    )?;
    within("startingRB or nrofRBs", [mapping.starting_rb, mapping.rbs], 0..=276)
}

fn bwp(bwp: &Bwp) -> Result<(), ConfigError> {
    within(
        "locationAndBandwidth",
        [bwp.location_and_bandwidth],
        LOCATION_AND_BANDWIDTH,
    )
}

fn downlink(common: &BwpDownlinkCommon, dedicated: Option<&BwpDownlinkDedicated>) -> Result<(), ConfigError> {
    bwp(&common.generic)?;
    time_domain(&common.pdsch_time_domain)?;
    if let Some(pdcch) = &common.pdcch {
        pdcch.coreset.iter().try_for_each(coreset)?;
        search_spaces(&pdcch.search_spaces)?;
    }
    let Some(dedicated) = dedicated else { return Ok(()) };
    let multicast = dedicated.multicast.as_ref();
    within(
        "locationAndBandwidthMulticast",
        multicast.and_then(|cfr| cfr.location_and_bandwidth),
        LOCATION_AND_BANDWIDTH,
    )?;
    for pdcch in dedicated
        .pdcch
        .iter()
        .chain(multicast.and_then(|cfr| cfr.pdcch.as_ref()))
    {
        pdcch.coresets.iter().try_for_each(coreset)?;
        search_spaces(&pdcch.search_spaces)?;
    }
    let sps: Vec<_> = dedicated
        .sps
        .iter()
        .chain(multicast.iter().flat_map(|cfr| &cfr.sps))
        .collect();
    at_most("sps-ConfigToAddModList", &sps, 8)?;
    for config in sps {
        within("sps-ConfigIndex", config.index, 0..=7)?;
        within(
            "the periodicity of SPS",
            [config.period_slots.unwrap_or(config.period_ms)],
            1..=40960,
        )?;
        within("nrofHARQ-Processes", [config.harq_processes], 1..=32)?;
        within("harq-ProcID-Offset", [config.harq_offset], 0..=31)?;
        within("pdsch-AggregationFactor", config.aggregation_factor, 1..=8)?;
    }
    within(
        "an entry of sps-ConfigDeactivationStateList",
        dedicated.sps_deactivation_states.iter().flatten().copied(),
        0..=7,
    )?;
    dedicated
        .pdsch
        .iter()
        .chain(multicast.and_then(|cfr| cfr.pdsch.as_ref()))
        .try_for_each(pdsch)
}

fn coreset(coreset: &ControlResourceSet) -> Result<(), ConfigError> {
    within("controlResourceSetId", [coreset.id], 1..=15)?;
    within("the duration of a CORESET", [coreset.duration], 1..=3)?;
    within(
        "the length of frequencyDomainResources",
        [coreset.frequency_resources.len() as u32],
        1..=45,
    )?;
    within("coresetPoolIndex", coreset.pool, 0..=1)?;
    within("tci-PresentDCI-1-2", [coreset.tci_bits_1_2], 0..=3)?;
    within(
        "reg-BundleSize or interleaverSize",
        coreset.interleaved.iter().flat_map(|it| [it.bundle_size, it.rows]),
        2..=6,
    )?;
    within(
        "shiftIndex",
        coreset.interleaved.iter().flat_map(|interleaved| interleaved.shift),
        0..=274,
    )
}

fn search_spaces(spaces: &[SearchSpace]) -> Result<(), ConfigError> {
    at_most("a list of search spaces", spaces, 10)?;
    within(
        "nrofCandidates",
        spaces.iter().flat_map(|space| space.candidates.by_level()),
        0..=8,
    )
}

fn time_domain(rows: &[PdschTimeDomain]) -> Result<(), ConfigError> {
    at_most("pdsch-TimeDomainAllocationList", rows, 16)?;
    within("repetitionNumber", rows.iter().flat_map(|row| row.repetitions), 1..=16)
}

fn pdsch(config: &PdschConfig) -> Result<(), ConfigError> {
    time_domain(&config.time_domain)?;
    time_domain(&config.time_domain_1_2)?;
    at_most(
        "pdsch-TimeDomainAllocationListForMultiPDSCH",
        &config.multi_time_domain,
        64,
    )?;
    for row in &config.multi_time_domain {
        at_most("pdsch-TDRA-List", &row.allocations, 8)?;
        time_domain(&row.allocations)?;
    }
    within("pdsch-AggregationFactor", config.aggregation_factor, 1..=8)?;
    within(
        "tci-StateId",
        config
            .tci_states
            .iter()
            .chain(&config.unified_tci_states)
            .map(|state| state.id),
        0..=127,
    )?;
    within(
        "vrb-ToPRB-Interleaver",
        config
            .interleaver_bundle
            .into_iter()
            .chain(config.interleaver_bundle_1_2),
        2..=4,
    )?;
    within(
        "harq-ProcessNumberSize",
        [config.harq_bits_1_1, config.harq_bits_1_2],
        0..=5,
    )?;
    within("numberOfBitsForRV-DCI-1-2", [config.rv_bits_1_2], 0..=2)?;
    within("maxMIMO-Layers", config.max_layers, 1..=8)?;
    within("sizeDCI-4-2", config.size_4_2, 20..=140)?;
    within(
        "startingSymbolOffsetK",
        config.fdm_tdm.iter().map(|scheme| scheme.symbol_offset),
        0..=7,
    )?;
    within(
        "sequenceOffsetForRV",
        config.slot_based.iter().map(|scheme| scheme.rv_offset),
        0..=3,
    )?;
    config
        .zp_csi_rs
        .iter()
        .try_for_each(|resource| csi_rs(&resource.mapping))
}
