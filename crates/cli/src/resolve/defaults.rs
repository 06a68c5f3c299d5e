//! What a configuration that is written by hand may leave out.

use ferrue_control::{Dci, Format};
use ferrue_nr::config::*;
use ferrue_nr::{Rnti, RntiKind};

/// Adds CORESET 0 with the common search space 1, and CORESET 1 with the UE-specific search spaces 2 and 3.
pub(super) fn complete(mut config: Configuration) -> Configuration {
    config.c_rnti.get_or_insert(Rnti(0x4601));
    let initial = &mut config.common.downlink.initial_bwp;
    let coreset_zero = coreset_zero(&initial.generic);
    initial.pdcch.get_or_insert_with(|| {
        let mut pdcch = PdcchConfigCommon::default();
        let mut common = CommonFormats::default();
        common.fallback = true;
        pdcch.search_spaces = vec![search_space_of(1, 0)];
        pdcch.search_spaces[0].common = Some(common);
        pdcch.coreset_zero = coreset_zero;
        pdcch.other_si_search_space = Some(1);
        pdcch.paging_search_space = Some(1);
        pdcch.ra_search_space = Some(1);
        pdcch
    });
    let cell = config.dedicated.get_or_insert_default();
    let others = cell
        .bwps
        .iter_mut()
        .map(|bwp| (bwp.common.generic.clone(), bwp.dedicated.get_or_insert_default()));
    for (bwp, dedicated) in others.chain([(initial.generic.clone(), cell.initial_bwp.get_or_insert_default())]) {
        dedicated.pdcch.get_or_insert_with(|| specific(&bwp));
    }
    config
}

/// Empty for a `locationAndBandwidth` out of range, which the procedures then report.
fn rbs(bwp: &Bwp) -> std::ops::Range<u16> {
    if bwp.location_and_bandwidth < 37950 {
        bwp.rbs()
    } else {
        0..0
    }
}

/// 48 blocks where they fit, or else 24. At 60 kHz the SS/PBCH block has another spacing, which has to be given.
fn coreset_zero(bwp: &Bwp) -> Option<u8> {
    match (bwp.numerology.khz(), rbs(bwp).len()) {
        (60, _) => None,
        (_, ..48) => Some(0),
        (15, _) => Some(6),
        (30, _) => Some(10),
        _ => Some(2),
    }
}

fn specific(bwp: &Bwp) -> PdcchConfig {
    let rbs = rbs(bwp);
    let mut coreset = ControlResourceSet::default();
    coreset.frequency_resources = Bits::of(
        &"1".repeat(
            usize::from(rbs.end / 6)
                .saturating_sub(rbs.start.div_ceil(6).into())
                .max(1),
        ),
    );
    let mut pdcch = PdcchConfig::default();
    pdcch.coresets = vec![coreset];
    for (id, formats) in [(2, DciFormats::X1), (3, DciFormats::X0)] {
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
        (RntiKind::Si, _) if dci.si_indicator == 0 => 0,
        (RntiKind::C | RntiKind::McsC | RntiKind::Cs, Format::F0_0 | Format::F1_0) => 3,
        (_, Format::F0_0 | Format::F1_0 | Format::F4_0) => 1,
        _ => 2,
    }
}
