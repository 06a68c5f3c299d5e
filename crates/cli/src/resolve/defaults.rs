//! What a configuration that is written by hand may leave out.

use ferrue_control::{Dci, Format};
use ferrue_nr::config::*;
use ferrue_nr::{Rnti, RntiKind};

const DEFAULT_C_RNTI: Rnti = Rnti(0x4601);

/// The largest `locationAndBandwidth`.
const MAX_LOCATION_AND_BANDWIDTH: u16 = 37949;

/// The search spaces that are added, besides search space 0.
const COMMON_SEARCH_SPACE: u8 = 1;
const NON_FALLBACK_SEARCH_SPACE: u8 = 2;
const FALLBACK_SEARCH_SPACE: u8 = 3;

/// Each bit of `frequencyDomainResources` stands for this many RBs.
const RBS_PER_CORESET_BIT: u16 = 6;

/// Adds a C-RNTI and the PDCCH configurations where they are missing: CORESET 0 with the common search space, and in
/// each BWP CORESET 1 with the two UE-specific search spaces.
pub(super) fn complete(mut config: Configuration) -> Configuration {
    config.c_rnti.get_or_insert(DEFAULT_C_RNTI);
    let initial = &mut config.common.downlink.initial_bwp;
    let coreset_zero = coreset_zero(&initial.generic);
    initial.pdcch.get_or_insert_with(|| {
        let mut pdcch = PdcchConfigCommon::default();
        let mut common = CommonFormats::default();
        common.fallback = true;
        pdcch.search_spaces = vec![search_space_of(COMMON_SEARCH_SPACE, 0)];
        pdcch.search_spaces[0].common = Some(common);
        pdcch.coreset_zero = coreset_zero;
        pdcch.other_si_search_space = Some(COMMON_SEARCH_SPACE);
        pdcch.paging_search_space = Some(COMMON_SEARCH_SPACE);
        pdcch.ra_search_space = Some(COMMON_SEARCH_SPACE);
        pdcch
    });
    let cell = config.dedicated.get_or_insert_default();
    let others = cell
        .bwps
        .iter_mut()
        .map(|bwp| (bwp.common.generic.clone(), bwp.dedicated.get_or_insert_default()));
    for (bwp, dedicated) in others.chain([(initial.generic.clone(), cell.initial_bwp.get_or_insert_default())]) {
        dedicated.pdcch.get_or_insert_with(|| dedicated_pdcch(&bwp));
    }
    config
}

/// The RBs of a BWP. It has none if its `locationAndBandwidth` is out of range, which the procedures then report.
fn rbs(bwp: &Bwp) -> std::ops::Range<u16> {
    if bwp.location_and_bandwidth <= MAX_LOCATION_AND_BANDWIDTH {
        bwp.rbs()
    } else {
        0..0
    }
}

/// A `controlResourceSetZero` of 48 RBs if they fit into the BWP, and otherwise of 24. There is no default at 60 kHz,
/// where the SSB has another subcarrier spacing, which has to be given.
fn coreset_zero(bwp: &Bwp) -> Option<u8> {
    match (bwp.numerology.khz(), rbs(bwp).len()) {
        (60, _) => None,
        (_, ..48) => Some(0),
        (15, _) => Some(6),
        (30, _) => Some(10),
        _ => Some(2),
    }
}

/// CORESET 1 on all the whole groups of six RBs in the BWP, with both UE-specific search spaces.
fn dedicated_pdcch(bwp: &Bwp) -> PdcchConfig {
    let rbs = rbs(bwp);
    let mut coreset = ControlResourceSet::default();
    let groups = (rbs.end / RBS_PER_CORESET_BIT).saturating_sub(rbs.start.div_ceil(RBS_PER_CORESET_BIT));
    coreset.frequency_resources = Bits::of(&"1".repeat(groups.max(1).into()));
    let mut pdcch = PdcchConfig::default();
    pdcch.coresets = vec![coreset];
    for (id, formats) in [
        (NON_FALLBACK_SEARCH_SPACE, DciFormats::X1),
        (FALLBACK_SEARCH_SPACE, DciFormats::X0),
    ] {
        let mut space = search_space_of(id, 1);
        space.ue_specific.insert(Default::default()).formats = formats;
        pdcch.search_spaces.push(space);
    }
    pdcch
}

fn search_space_of(id: u8, coreset: u8) -> SearchSpace {
    let mut space = SearchSpace::default();
    space.id = id;
    space.coreset = coreset;
    space.candidates.level4 = 2;
    space
}

/// The search space of a DCI that names none.
pub(super) fn search_space(dci: &Dci, kind: RntiKind) -> u8 {
    match (kind, dci.format) {
        // SIB1 is scheduled in search space 0.
        (RntiKind::Si, _) if dci.si_indicator == 0 => 0,
        (RntiKind::C | RntiKind::McsC | RntiKind::Cs, Format::F0_0 | Format::F1_0) => FALLBACK_SEARCH_SPACE,
        (_, Format::F0_0 | Format::F1_0 | Format::F4_0) => COMMON_SEARCH_SPACE,
        _ => NON_FALLBACK_SEARCH_SPACE,
    }
}
