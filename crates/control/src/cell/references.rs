//! Unified TCI states that a BWP takes from another (TS 38.214 5.1.5).

use ferrue_nr::config::{BwpUplinkDedicated, CellAndBwp, Configuration, PdschConfig, ServingCellConfig};

/// The configuration with the list that each `unifiedTCI-StateRef` names. One that names no list gives no states.
pub(crate) fn with_referenced_states(config: &Configuration) -> Configuration {
    let mut filled = config.clone();
    let scells = filled.secondary_cells.iter_mut().flat_map(|cell| &mut cell.dedicated);
    for cell in filled.dedicated.iter_mut().chain(scells) {
        let other_bwps = cell.bwps.iter_mut().flat_map(|bwp| &mut bwp.dedicated);
        for pdsch in cell
            .initial_bwp
            .iter_mut()
            .chain(other_bwps)
            .flat_map(|bwp| &mut bwp.pdsch)
        {
            if let Some(source) = pdsch.tci_reference.as_ref().and_then(|it| referenced_pdsch(config, it)) {
                pdsch.unified_tci_states.extend_from_slice(&source.unified_tci_states);
            }
        }
        let other_bwps = cell.uplink.bwps.iter_mut().flat_map(|bwp| &mut bwp.dedicated);
        for bwp in cell.uplink.initial_bwp.iter_mut().chain(other_bwps) {
            if let Some(source) = bwp
                .tci_reference
                .as_ref()
                .and_then(|it| referenced_uplink_bwp(config, it))
            {
                bwp.tci_states.extend_from_slice(&source.tci_states);
            }
        }
    }
    filled
}

fn referenced_pdsch<'a>(config: &'a Configuration, reference: &CellAndBwp) -> Option<&'a PdschConfig> {
    let cell = referenced_cell(config, reference)?;
    let bwp = match reference.bwp {
        0 => &cell.initial_bwp,
        id => &cell.bwps.iter().find(|bwp| bwp.id == id)?.dedicated,
    };
    bwp.as_ref()?.pdsch.as_ref()
}

fn referenced_uplink_bwp<'a>(config: &'a Configuration, reference: &CellAndBwp) -> Option<&'a BwpUplinkDedicated> {
    let uplink = &referenced_cell(config, reference)?.uplink;
    match reference.bwp {
        0 => uplink.initial_bwp.as_ref(),
        id => uplink.bwps.iter().find(|bwp| bwp.id == id)?.dedicated.as_ref(),
    }
}

fn referenced_cell<'a>(config: &'a Configuration, reference: &CellAndBwp) -> Option<&'a ServingCellConfig> {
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
