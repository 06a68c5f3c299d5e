//! Secondary cells, and the building of all the serving cells of a configuration.

use ferrue_nr::config::Configuration;

use crate::Capabilities;
use crate::cell::{ConfigError, DetectedSsb, ServingCell, assign_neighbours, with_referenced_states};
use crate::clock::Span;
use crate::dci::{Field, Format, Formats};
use crate::downlink::Downlink;
use crate::uplink::Uplink;

/// An SCell with its state. It has no PDCCH and no PUCCH of its own: the PCell schedules its PDSCHs and PUSCHs.
pub(crate) struct SCell {
    pub cell: ServingCell,
    pub downlink: Downlink,
    pub uplink: Uplink,
    /// The formats for it that have the minimum applicable scheduling offset indicator.
    pub with_minimum_offset: Vec<Format>,
}

impl SCell {
    fn new(cell: ServingCell, pcell: &ServingCell) -> Self {
        let formats = Formats::new(&cell, pcell);
        let mut with_minimum_offset = vec![Format::F0_1, Format::F1_1];
        with_minimum_offset.retain(|&format| formats.has_field(format, Field::MinimumOffset));
        Self {
            uplink: Uplink::new(&cell),
            cell,
            downlink: Downlink::default(),
            with_minimum_offset,
        }
    }

    /// Takes over the HARQ processes, and what is scheduled, from the same cell under its `earlier` configuration.
    pub(crate) fn carry_over(&mut self, earlier: &mut Self) {
        self.cell.carry_over(&earlier.cell);
        std::mem::swap(&mut self.downlink, &mut earlier.downlink);
        std::mem::swap(&mut self.uplink, &mut earlier.uplink);
        self.downlink.carry_over(&self.cell, &earlier.cell);
        // The swap has left the uplink that was made for the new configuration in `earlier`.
        self.uplink.take_configuration(&mut earlier.uplink, &self.cell);
    }

    pub(crate) fn has_carrier_indicator(&self, carrier_indicator: u32) -> bool {
        let config = self
            .cell
            .config
            .dedicated
            .as_ref()
            .and_then(|cell| cell.cross_carrier.as_ref());
        config.is_some_and(|config| config.scheduling_cell.is_some() && u32::from(config.cif) == carrier_indicator)
    }

    /// TS 38.214 5.1: whether this cell has neither PUSCH nor PUCCH, and an SRS on it, with the retuning before and
    /// after, keeps the UE from receiving in `other` during `span`.
    pub(crate) fn srs_blocks_reception(&self, other: &ServingCell, span: Span) -> bool {
        let cell = &self.cell;
        let span = span.widened(other.capabilities.srs_switching_us);
        let srs_only = cell.unpaired && !cell.any_uplink_bwp(|bwp| bwp.pusch.is_some() || !bwp.pucch.is_empty());
        let mut symbols_by_slot = cell.ul().clock.symbols_by_slot(span);
        srs_only
            && cell.is_half_duplex_with(other)
            && symbols_by_slot
                .any(|(slot, symbols)| !symbols.set().is_disjoint(self.uplink.srs_symbols(cell, slot, true)))
    }
}

/// The SCell at `position` to change, with those before and after it to read.
pub(crate) fn split_scells(all: &mut [SCell], position: usize) -> Option<(&mut SCell, [&[SCell]; 2])> {
    let (before, rest) = all.split_at_mut_checked(position)?;
    let (own, after) = rest.split_first_mut()?;
    Some((own, [before, after]))
}

/// The PCell and the SCells of a configuration.
pub(crate) fn build_cells(
    config: &Configuration,
    detected: &DetectedSsb,
    capabilities: Capabilities,
) -> Result<(ServingCell, Vec<SCell>), ConfigError> {
    let config = with_referenced_states(config);
    let mut pcell = ServingCell::new(&config, detected, capabilities)?;
    pcell.add_sul(detected)?;
    let mut others = Vec::new();
    for scell in &config.secondary_cells {
        // A `ServingCell` reads its own parameters from `common` and `dedicated`, and shares the rest with the PCell.
        let mut own = config.clone();
        own.common = scell.common.clone();
        own.dedicated = scell.dedicated.clone();
        let mut cell = ServingCell::new(&own, &DetectedSsb::described_by(&own.common), capabilities)?;
        cell.index = scell.index;
        others.push(cell);
    }
    // A trigger state of one cell can ask for reports on another, so each cell gets the lists of all.
    let list = |cell: &ServingCell| Some((cell.index, cell.config.dedicated.as_ref()?.csi.clone()?));
    let lists: Vec<_> = others.iter().chain([&pcell]).filter_map(list).collect();
    for cell in others.iter_mut().chain([&mut pcell]) {
        cell.resolve_trigger_states(&lists);
    }
    assign_neighbours(others.iter_mut().chain([&mut pcell]));
    let scells = others.into_iter().map(|cell| SCell::new(cell, &pcell)).collect();
    Ok((pcell, scells))
}
