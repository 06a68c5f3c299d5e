//! Unified TCI states that a BWP takes from another (TS 38.214 5.1.5).

use ferrue_nr::config::{CellAndBwp, Configuration, ServingCellConfig};

/// The configuration with the list that each `unifiedTCI-StateRef` names. One that names no list gives no states.
pub(crate) fn with_referenced_states(config: &Configuration) -> Configuration {
    let mut filled = config.clone();
    let scells = filled.secondary_cells.iter_mut().flat_map(|cell| &mut cell.dedicated);
    for cell in filled.dedicated.iter_mut().chain(scells) {
        let downlinks = cell
            .initial_bwp
            .iter_mut()
            .chain(cell.bwps.iter_mut().flat_map(|bwp| &mut bwp.dedicated));
        for pdsch in downlinks.flat_map(|bwp| &mut bwp.pdsch) {
            let source = pdsch.tci_reference.as_ref().and_then(|it| {
                let cell = named(config, it)?;
                let other = cell
                    .bwps
                    .iter()
                    .find(|bwp| bwp.id == it.bwp)
                    .and_then(|bwp| bwp.dedicated.as_ref());
                if it.bwp == 0 { cell.initial_bwp.as_ref() } else { other }?
                    .pdsch
                    .as_ref()
            });
            pdsch
                .unified_tci_states
                .extend(source.iter().flat_map(|it| it.unified_tci_states.clone()));
        }
        let uplink = &mut cell.uplink;
        for bwp in uplink
            .initial_bwp
            .iter_mut()
            .chain(uplink.bwps.iter_mut().flat_map(|bwp| &mut bwp.dedicated))
        {
            let source = bwp.tci_reference.as_ref().and_then(|it| {
                let uplink = &named(config, it)?.uplink;
                let other = uplink
                    .bwps
                    .iter()
                    .find(|bwp| bwp.id == it.bwp)
                    .and_then(|bwp| bwp.dedicated.as_ref());
                if it.bwp == 0 {
                    uplink.initial_bwp.as_ref()
                } else {
                    other
                }
            });
            bwp.tci_states
                .extend(source.iter().flat_map(|it| it.tci_states.clone()));
        }
    }
    filled
}

fn named<'a>(config: &'a Configuration, reference: &CellAndBwp) -> Option<&'a ServingCellConfig> {
    match reference.cell {
        0 => config.dedicated.as_ref(),
        index => config
            .secondary_cells
            .iter()
            .find(|cell| cell.index == index)?
            .dedicated
            .as_ref(),
    }
}
