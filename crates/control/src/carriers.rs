//! What spans several serving cells: cross-carrier scheduling, CSI requests, and TCI states for lists of cells.

use ferrue_nr::RntiKind;
use ferrue_nr::config::Configuration;

use crate::cell::{Cell, Command, ConfigError, Found, introduce, with_referenced_states};
use crate::clock::{Instant, Span};
use crate::dci::{Dci, Field, Format, Formats, Origin};
use crate::downlink::{Downlink, Link};
use crate::trace::{Rejection, Trace, explain};
use crate::uplink::Uplink;
use crate::{Capabilities, Controller};

/// A secondary cell, whose PDSCHs and PUSCHs the primary one can schedule.
pub(crate) struct Secondary {
    pub cell: Cell,
    pub downlink: Downlink,
    pub uplink: Uplink,
    /// The formats for it that have the minimum applicable scheduling offset indicator.
    with_minimum_offset: Vec<Format>,
}

impl Secondary {
    fn new(cell: Cell, primary: &Cell) -> Self {
        let formats = Formats::new(&cell, primary);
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
    pub(crate) fn follow(&mut self, earlier: &mut Self) {
        self.cell.follow(&earlier.cell);
        std::mem::swap(&mut self.downlink, &mut earlier.downlink);
        std::mem::swap(&mut self.uplink, &mut earlier.uplink);
        self.downlink.follow(&self.cell, &earlier.cell);
        // The swap has left the uplink that was made for the new configuration in `earlier`.
        self.uplink.take_configuration(&mut earlier.uplink, &self.cell);
    }

    pub(crate) fn is_named_by(&self, carrier_indicator: u32) -> bool {
        let config = self
            .cell
            .config
            .dedicated
            .as_ref()
            .and_then(|cell| cell.cross_carrier.as_ref());
        config.is_some_and(|config| config.scheduling_cell.is_some() && u32::from(config.cif) == carrier_indicator)
    }

    /// TS 38.214 5.1: whether it has no PUSCH and no PUCCH, and its SRS keeps the UE from receiving in `other`.
    pub(crate) fn sounds_during(&self, other: &Cell, span: Span) -> bool {
        let cell = &self.cell;
        let span = span.widened(other.capabilities.srs_switching_us);
        let switches = cell.unpaired && !cell.has(|bwp| bwp.pusch.is_some() || !bwp.pucch.is_empty());
        let mut pieces = cell.ul().clock.pieces(span);
        switches
            && cell.excludes(other)
            && pieces.any(|(slot, symbols)| !symbols.set().is_disjoint(self.uplink.srs_symbols(cell, slot, true)))
    }
}

/// The secondary cell at `position`, with those before and after it.
pub(crate) fn among(all: &mut [Secondary], position: usize) -> Option<(&mut Secondary, [&[Secondary]; 2])> {
    let (before, rest) = all.split_at_mut_checked(position)?;
    let (own, after) = rest.split_first_mut()?;
    Some((own, [before, after]))
}

/// The primary cell and the secondary ones of a configuration.
pub(crate) fn assemble(
    config: &Configuration,
    found: &Found,
    capabilities: Capabilities,
) -> Result<(Cell, Vec<Secondary>), ConfigError> {
    let config = with_referenced_states(config);
    let mut primary = Cell::new(&config, found, capabilities)?;
    primary.supplement(found)?;
    let mut others = Vec::new();
    for secondary in &config.secondary_cells {
        let mut own = config.clone();
        own.common = secondary.common.clone();
        own.dedicated = secondary.dedicated.clone();
        let mut cell = Cell::new(&own, &Found::described_by(&own.common), capabilities)?;
        cell.index = secondary.index;
        others.push(cell);
    }
    let list = |cell: &Cell| Some((cell.index, cell.config.dedicated.as_ref()?.csi.clone()?));
    let lists: Vec<_> = others.iter().chain([&primary]).filter_map(list).collect();
    others
        .iter_mut()
        .chain([&mut primary])
        .for_each(|cell| cell.take_triggers(&lists));
    introduce(others.iter_mut().chain([&mut primary]));
    let secondaries = others.into_iter().map(|cell| Secondary::new(cell, &primary)).collect();
    Ok((primary, secondaries))
}

/// A trigger state: the index of the cell whose list has it, and its position there.
pub(crate) type TriggerState = (u8, usize);

/// A DCI as it concerns `cell`. Every PDCCH is in the primary one.
fn seen_from(cell: &Cell, origin: &Origin) -> Origin {
    Origin {
        cross_carrier: cell.index != 0,
        ..*origin
    }
}

impl Controller {
    /// Every serving cell, the primary one first.
    pub(crate) fn cells(&self) -> impl Iterator<Item = (&Cell, &Downlink)> {
        let secondaries = self.secondaries.iter().map(|it| (&it.cell, &it.downlink));
        std::iter::once((&self.cell, &self.downlink)).chain(secondaries)
    }

    pub(crate) fn cells_mut(&mut self) -> impl Iterator<Item = (&mut Cell, &mut Downlink)> {
        let secondaries = self.secondaries.iter_mut().map(|it| (&mut it.cell, &mut it.downlink));
        std::iter::once((&mut self.cell, &mut self.downlink)).chain(secondaries)
    }

    /// TS 38.213 10.1: a DCI of the primary cell whose carrier indicator names a secondary one.
    pub(crate) fn across_carriers(&mut self, dci: &Dci, origin: &Origin, trace: &mut Trace) -> Result<(), Rejection> {
        let unknown = Rejection::new("38.213 10.1", "the carrier indicator names no serving cell");
        let position = self
            .secondaries
            .iter()
            .position(|it| it.is_named_by(dci.carrier))
            .ok_or(unknown)?;
        let index = self.secondaries[position].cell.index;
        explain!(trace, "38.213 10.1", "the carrier indicator names serving cell {index}");
        let state = self.check_csi_request(&self.secondaries[position].cell, dci, origin, trace)?;
        let (
            Secondary {
                cell,
                downlink,
                uplink,
                with_minimum_offset,
            },
            others,
        ) = among(&mut self.secondaries, position).ok_or(unknown)?;
        let mut indication = None;
        if dci.format.is_uplink() {
            uplink.on_dci(cell, None, dci, origin, trace)?;
        } else {
            let mut link = Link {
                cell,
                primary: &self.cell,
                uplink: None,
                others,
            };
            indication = downlink
                .on_dci(&mut link, dci, &seen_from(cell, origin), trace)?
                .indication;
            uplink.request_srs(cell, dci, origin);
        }
        if with_minimum_offset.contains(&dci.format) {
            cell.change_minimum_offset(dci, origin, trace);
        }
        self.trigger_csi(state, origin);
        self.indicate(index, indication, trace);
        Ok(())
    }

    /// TS 38.214 5.2.1.5.1: the trigger state that a DCI for the uplink of `cell` names, judged in every serving cell.
    pub(crate) fn check_csi_request(
        &self,
        cell: &Cell,
        dci: &Dci,
        origin: &Origin,
        trace: &mut Trace,
    ) -> Result<Option<TriggerState>, Rejection> {
        const CLAUSE: &str = "38.214 5.2.1.5.1";
        if dci.csi_request == 0 || !matches!(dci.format, Format::F0_1 | Format::F0_2) || origin.kind == RntiKind::SpCsi
        {
            return Ok(None);
        }
        let unmapped = Rejection::new(CLAUSE, "no trigger state is mapped to the CSI request");
        let position = cell.csi_trigger_position(dci.format, dci.csi_request).ok_or(unmapped)?;
        explain!(
            trace,
            CLAUSE,
            "CSI request {} names trigger state {position} of the list",
            dci.csi_request
        );
        for (measured, downlink) in self.cells() {
            downlink.check_trigger(measured, (cell.index, position), &seen_from(measured, origin), trace)?;
        }
        Ok(Some((cell.index, position)))
    }

    pub(crate) fn trigger_csi(&mut self, state: Option<TriggerState>, origin: &Origin) {
        let Some(state) = state else { return };
        self.cells_mut()
            .for_each(|(cell, downlink)| downlink.trigger(cell, state, &seen_from(cell, origin)));
    }

    /// TS 38.214 5.1.5: the TCI field holds from the first slot `beamAppTime` after the end of its HARQ-ACK. Both count
    /// on the carrier with the smallest spacing of those that apply it.
    pub(crate) fn indicate(&mut self, index: u8, indication: Option<(Instant, Command)>, trace: &mut Trace) {
        let Some((acknowledged, command)) = indication else {
            return;
        };
        let Some((own, _)) = self.cells().find(|(cell, _)| cell.index == index) else {
            return;
        };
        let list = command.cells(&self.cell.config, index).unwrap_or(0);
        let listed = self.cells().filter(|(cell, _)| list >> (cell.index % 32) & 1 == 1);
        let clock = listed.fold(own.dl().clock, |clock, (cell, _)| clock.slower(cell.dl().clock));
        let from = clock.at(
            clock.slot_from(clock.after(acknowledged, own.dl().beams.application_time.into())),
            0,
        );
        explain!(
            trace,
            "38.214 5.1.5",
            "{command} from slot {}",
            own.dl().clock.slot_from(from).0
        );
        self.defer(index, from, command, trace);
    }

    /// Makes `command` hold in the cell with this index, and in the others of its list.
    pub(crate) fn defer(&mut self, index: u8, from: Instant, command: Command, trace: &mut Trace) {
        let list = command.cells(&self.cell.config, index);
        for (cell, _) in self.cells_mut() {
            match list {
                Some(list) if list >> (cell.index % 32) & 1 == 1 => {
                    explain!(
                        trace,
                        "38.214 5.1.5",
                        "by the list of cells it holds in every part of cell {}",
                        cell.index
                    );
                    cell.defer(from, command.in_list(cell.dl().id));
                }
                None if cell.index == index => cell.defer(from, command),
                _ => {}
            }
        }
    }

    /// Tells each uplink that cannot send while the UE receives what is now active in its own cell and its neighbours.
    pub(crate) fn share_receptions(&mut self) {
        if self.secondaries.is_empty() && !self.cell.capabilities.half_duplex {
            return;
        }
        for position in 0..=self.secondaries.len() {
            let Some((cell, downlink)) = self.cells_mut().nth(position) else {
                continue;
            };
            cell.sps = downlink.recurrences();
            let index = cell.index;
            let state = (cell.active.0, cell.activated.csi_rs_sets, cell.sps);
            let copies = self
                .cells_mut()
                .flat_map(|(cell, _)| &mut cell.neighbours)
                .map(|it| &mut it.cell);
            for copy in copies.filter(|copy| copy.index == index && state.0 < copy.downlink_parts.len()) {
                (copy.active.0, copy.activated.csi_rs_sets, copy.sps) = state;
            }
        }
    }
}
