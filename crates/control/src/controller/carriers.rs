//! What spans several serving cells: cross-carrier scheduling, CSI requests, and TCI states for lists of cells.

use ferrue_nr::RntiKind;

use super::Controller;
use crate::cell::{Command, ServingCell, TriggerState};
use crate::clock::AirTime;
use crate::dci::{Dci, DciContext, Format};
use crate::downlink::{Downlink, DownlinkContext, TciIndication};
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
    pub(super) fn cells(&self) -> impl Iterator<Item = (&ServingCell, &Downlink)> {
        let scells = self.scells.iter().map(|it| (&it.cell, &it.downlink));
        std::iter::once((&self.cell, &self.downlink)).chain(scells)
    }

    pub(super) fn cells_mut(&mut self) -> impl Iterator<Item = (&mut ServingCell, &mut Downlink)> {
        let scells = self.scells.iter_mut().map(|it| (&mut it.cell, &mut it.downlink));
        std::iter::once((&mut self.cell, &mut self.downlink)).chain(scells)
    }

    /// TS 38.213 10.1: a DCI of the PCell whose carrier indicator names an SCell.
    pub(super) fn schedule_scell(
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
        let (scell, others) = split_scells(&mut self.scells, position).ok_or(unknown)?;
        let SCell {
            cell,
            downlink,
            uplink,
            with_minimum_offset,
        } = scell;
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

    /// TS 38.214 5.2.1.5.1: the aperiodic trigger state that a DCI for the uplink of `cell` names, if any.
    ///
    /// Its reports may be about any serving cell, so each of them judges it. Nothing changes until
    /// [`Self::trigger_csi`].
    pub(super) fn check_csi_request(
        &self,
        cell: &ServingCell,
        dci: &Dci,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<Option<TriggerState>, Rejection> {
        const CLAUSE: &str = "38.214 5.2.1.5.1";
        // With the SP-CSI-RNTI the field names a semi-persistent trigger state instead.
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
        let state = TriggerState {
            cell: cell.index,
            position,
        };
        for (measured, downlink) in self.cells() {
            downlink.check_trigger(measured, state, &context_for(measured, dci_ctx), trace)?;
        }
        Ok(Some(state))
    }

    pub(super) fn trigger_csi(&mut self, state: Option<TriggerState>, dci_ctx: &DciContext) {
        let Some(state) = state else { return };
        for (cell, downlink) in self.cells_mut() {
            downlink.trigger(cell, state, &context_for(cell, dci_ctx));
        }
    }

    /// TS 38.214 5.1.5: the TCI field holds from the first slot `beamAppTime` after the end of its HARQ-ACK. Both count
    /// on the carrier with the smallest spacing of those that apply it.
    pub(super) fn indicate(&mut self, index: u8, indication: Option<TciIndication>, trace: &mut Trace) {
        let Some(TciIndication { ack_end, command }) = indication else {
            return;
        };
        let Some((own, _)) = self.cells().find(|(cell, _)| cell.index == index) else {
            return;
        };
        let list = command.cells(&self.cell.config, index).unwrap_or(0);
        let listed = self.cells().filter(|(cell, _)| list >> (cell.index % 32) & 1 == 1);
        let clock = listed.fold(own.dl().clock, |clock, (cell, _)| clock.slower(cell.dl().clock));
        let earliest = clock.after(ack_end, own.dl().tci.application_time.into());
        let from = clock.at(clock.slot_from(earliest), 0);
        explain!(
            trace,
            "38.214 5.1.5",
            "{command} from slot {}",
            own.dl().clock.slot_from(from).0
        );
        self.defer(index, from, command, trace);
    }

    /// Makes `command` hold from `from` in the cell with this index.
    ///
    /// TS 38.214 5.1.5: if that cell is in a list for simultaneous TCI updates, it holds in every cell of the list.
    pub(super) fn defer(&mut self, index: u8, from: AirTime, command: Command, trace: &mut Trace) {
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

    /// Copies what each cell receives periodically to where the uplinks look for it.
    ///
    /// An uplink sees only its own [`ServingCell`] and the copies of its neighbours in that. It needs them only if the
    /// UE is half-duplex or has several cells.
    pub(super) fn share_receptions(&mut self) {
        if self.scells.is_empty() && !self.cell.capabilities.half_duplex {
            return;
        }
        for position in 0..=self.scells.len() {
            let Some((cell, downlink)) = self.cells_mut().nth(position) else {
                continue;
            };
            cell.sps = downlink.recurrences();
            let index = cell.index;
            let active_bwp = cell.active.downlink;
            let csi_rs_sets = cell.activated.csi_rs_sets;
            let sps = cell.sps;
            for neighbour in self.cells_mut().flat_map(|(cell, _)| &mut cell.neighbours) {
                let copy = &mut neighbour.cell;
                if copy.index == index && active_bwp < copy.downlink_bwps.len() {
                    copy.active.downlink = active_bwp;
                    copy.activated.csi_rs_sets = csi_rs_sets;
                    copy.sps = sps;
                }
            }
        }
    }
}
