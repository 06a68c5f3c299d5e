//! What spans several serving cells: cross-carrier scheduling, CSI requests, and TCI states for lists of cells.

use ferrue_nr::RntiKind;

use super::Controller;
use crate::cell::{Command, ServingCell, TriggerState};
use crate::clock::AirTime;
use crate::dci::{Dci, DciContext, Format};
use crate::downlink::{Downlink, DownlinkContext};
use crate::scell::{SCell, split_scells};
use crate::trace::{Rejection, Trace, explain};

/// A DCI as it concerns `cell`. Every PDCCH is in the PCell.
fn context_for(cell: &ServingCell, dci_ctx: &DciContext) -> DciContext {
    DciContext {
        cross_carrier: cell.index != 0,
        ..*dci_ctx
    }
}

impl Controller {
    /// Every serving cell, the PCell first.
    pub(crate) fn cells(&self) -> impl Iterator<Item = (&ServingCell, &Downlink)> {
        let scells = self.scells.iter().map(|it| (&it.cell, &it.downlink));
        std::iter::once((&self.cell, &self.downlink)).chain(scells)
    }

    pub(crate) fn cells_mut(&mut self) -> impl Iterator<Item = (&mut ServingCell, &mut Downlink)> {
        let scells = self.scells.iter_mut().map(|it| (&mut it.cell, &mut it.downlink));
        std::iter::once((&mut self.cell, &mut self.downlink)).chain(scells)
    }

    /// TS 38.213 10.1: a DCI of the PCell whose carrier indicator names an SCell.
    pub(crate) fn schedule_scell(
        &mut self,
        dci: &Dci,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let unknown = Rejection::new("38.213 10.1", "the carrier indicator names no serving cell");
        let position = self
            .scells
            .iter()
            .position(|it| it.has_carrier_indicator(dci.carrier))
            .ok_or(unknown)?;
        let index = self.scells[position].cell.index;
        explain!(trace, "38.213 10.1", "the carrier indicator names serving cell {index}");
        let state = self.check_csi_request(&self.scells[position].cell, dci, dci_ctx, trace)?;
        let (
            SCell {
                cell,
                downlink,
                uplink,
                with_minimum_offset,
            },
            others,
        ) = split_scells(&mut self.scells, position).ok_or(unknown)?;
        let mut indication = None;
        if dci.format.is_uplink() {
            uplink.on_dci(cell, None, dci, dci_ctx, trace)?;
        } else {
            let mut ctx = DownlinkContext {
                cell,
                pcell: &self.cell,
                uplink: None,
                others,
            };
            indication = downlink
                .on_dci(&mut ctx, dci, &context_for(cell, dci_ctx), trace)?
                .indication;
            uplink.request_srs(cell, dci, dci_ctx);
        }
        if with_minimum_offset.contains(&dci.format) {
            cell.change_minimum_offset(dci, dci_ctx, trace);
        }
        self.trigger_csi(state, dci_ctx);
        self.indicate(index, indication, trace);
        Ok(())
    }

    /// TS 38.214 5.2.1.5.1: the trigger state that a DCI for the uplink of `cell` names, judged in every serving cell.
    pub(crate) fn check_csi_request(
        &self,
        cell: &ServingCell,
        dci: &Dci,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<Option<TriggerState>, Rejection> {
        const CLAUSE: &str = "38.214 5.2.1.5.1";
        if dci.csi_request == 0 || !matches!(dci.format, Format::F0_1 | Format::F0_2) || dci_ctx.kind == RntiKind::SpCsi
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
            downlink.check_trigger(measured, (cell.index, position), &context_for(measured, dci_ctx), trace)?;
        }
        Ok(Some((cell.index, position)))
    }

    pub(crate) fn trigger_csi(&mut self, state: Option<TriggerState>, dci_ctx: &DciContext) {
        let Some(state) = state else { return };
        self.cells_mut()
            .for_each(|(cell, downlink)| downlink.trigger(cell, state, &context_for(cell, dci_ctx)));
    }

    /// TS 38.214 5.1.5: the TCI field holds from the first slot `beamAppTime` after the end of its HARQ-ACK. Both count
    /// on the carrier with the smallest spacing of those that apply it.
    pub(crate) fn indicate(&mut self, index: u8, indication: Option<(AirTime, Command)>, trace: &mut Trace) {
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
    pub(crate) fn defer(&mut self, index: u8, from: AirTime, command: Command, trace: &mut Trace) {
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
        if self.scells.is_empty() && !self.cell.capabilities.half_duplex {
            return;
        }
        for position in 0..=self.scells.len() {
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
            for copy in copies.filter(|copy| copy.index == index && state.0 < copy.downlink_bwps.len()) {
                (copy.active.0, copy.activated.csi_rs_sets, copy.sps) = state;
            }
        }
    }
}
