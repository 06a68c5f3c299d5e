//! From the bits of a PDCCH to an accepted or a rejected DCI.

use ferrue_nr::channel::DciBits;
use ferrue_nr::config::ResourceType;
use ferrue_nr::{Rnti, RntiKind, SymbolRange};

use crate::Controller;
use crate::cell::ServingCell;
use crate::dci::{Dci, DciContext, Field, Format, Formats, is_pdcch_order};
use crate::downlink::{DciOutcome, DownlinkContext};
use crate::pdcch::{Candidate, SearchSpaceSet};
use crate::trace::{Rejection, Trace, explain, require};
use crate::uplink::for_each_requested_srs;

/// A DCI with where and for whom it was found.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct DetectedDci {
    /// Its fields.
    pub dci: Dci,
    pub(super) dci_ctx: DciContext,
}

impl DetectedDci {
    /// The RNTI that masked its CRC.
    pub fn rnti(&self) -> Rnti {
        self.dci_ctx.rnti
    }

    /// What that RNTI is to the UE.
    pub fn kind(&self) -> RntiKind {
        self.dci_ctx.kind
    }

    /// The symbols of its PDCCH.
    pub fn symbols(&self) -> SymbolRange {
        self.dci_ctx.symbols
    }
}

/// A monitoring occasion of the current slot, for a DCI that did not come from a [`Candidate`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MonitoringOccasion {
    search_space: u8,
    first_symbol: u8,
    kind: RntiKind,
    rnti: Option<Rnti>,
}

impl MonitoringOccasion {
    /// The one of a `searchSpaceId` that starts with `first_symbol`, for the UE's RNTI of this kind.
    pub fn new(search_space: u8, first_symbol: u8, kind: RntiKind) -> Self {
        Self {
            search_space,
            first_symbol,
            kind,
            rnti: None,
        }
    }

    /// For one of several RNTIs of that kind, as a UE may have for multicast.
    #[must_use]
    pub fn with_rnti(self, rnti: Rnti) -> Self {
        Self {
            rnti: Some(rnti),
            ..self
        }
    }
}

/// What an accepted DCI has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Effect {
    /// It has scheduled, activated or released something, or brought a short message.
    Applied,
    /// It orders random access with its `preamble`, `ssb_index` and `prach_mask`, which the caller has to start.
    PdcchOrder,
}

impl Controller {
    /// Whether a PDCCH on `candidate` with this RNTI is for the UE.
    pub fn wants(&self, candidate: &Candidate, rnti: Rnti) -> bool {
        candidate
            .spaces(&self.cell)
            .any(|space| self.rntis.kind_of(&self.cell, rnti, space).is_some())
    }

    /// The DCI of a decoded candidate, unless it is not for the UE or another candidate of the slot has given it.
    pub fn read(&mut self, candidate: &Candidate, rnti: Rnti, bits: &DciBits) -> Option<DetectedDci> {
        let cell = &self.cell;
        let (space, kind, format) = candidate.spaces(cell).find_map(|space| {
            let kind = self.rntis.kind_of(cell, rnti, space)?;
            Some((space, kind, self.formats.identify(space, kind, bits)?))
        })?;
        if self.seen.contains(&(rnti, *bits)) || self.seen.try_push((rnti, *bits)).is_err() {
            return None;
        }
        let occasion = MonitoringOccasion::new(space.id, candidate.pdcch.first_symbol, kind).with_rnti(rnti);
        let mut dci_ctx = self.context_of(space, format, &occasion);
        let c_rnti = self.rntis.of(cell, RntiKind::C).unwrap_or_default();
        dci_ctx.locate(cell, space, candidate, c_rnti);
        Some(DetectedDci {
            dci: self.formats.read(cell, &dci_ctx, format, bits),
            dci_ctx,
        })
    }

    /// Takes `dci` as found in `occasion`.
    pub fn detect(&self, occasion: &MonitoringOccasion, dci: &Dci) -> Result<DetectedDci, Rejection> {
        use RntiKind::*;
        let space = self.space(occasion)?;
        require(
            space.has(dci.format),
            "38.213 10.1",
            "the search space does not have this format",
        )?;
        let fits = match occasion.kind {
            Si | P | Ra | MsgB => dci.format == Format::F1_0 && space.common,
            Tc => matches!(dci.format, Format::F0_0 | Format::F1_0),
            SpCsi => matches!(dci.format, Format::F0_1 | Format::F0_2),
            G | GCs => matches!(dci.format, Format::F4_1 | Format::F4_2),
            GBroadcast | Mcch => dci.format == Format::F4_0,
            _ => !matches!(dci.format, Format::F4_0 | Format::F4_1 | Format::F4_2),
        };
        require(
            fits,
            "38.212 7.3.1",
            "this RNTI does not go with the format or the search space",
        )?;
        require(
            dci.mcs < 32 && dci.mcs2 < 32,
            "38.212 7.3.1",
            "the MCS does not fit its five bits",
        )?;
        Ok(DetectedDci {
            dci: *dci,
            dci_ctx: self.context_of(space, dci.format, occasion),
        })
    }

    /// Takes `bits` as the payload of a PDCCH in `occasion`.
    pub fn detect_bits(&self, occasion: &MonitoringOccasion, bits: &DciBits) -> Result<DetectedDci, Rejection> {
        let space = self.space(occasion)?;
        let in_cell = |cell: &ServingCell, formats: &Formats| {
            let format = formats.identify(space, occasion.kind, bits)?;
            let dci_ctx = self.context_of(space, format, occasion);
            Some(DetectedDci {
                dci: formats.read(cell, &dci_ctx, format, bits),
                dci_ctx,
            })
        };
        // The DCI has the sizes of the cell that it schedules, so each SCell is tried before the PCell.
        let for_scell = self.scells.iter().find_map(|scell| {
            let detection = in_cell(&scell.cell, &Formats::new(&scell.cell, &self.cell))?;
            scell.has_carrier_indicator(detection.dci.carrier).then_some(detection)
        });
        let unknown = Rejection::new("38.212 7.3.1.0", "no format of the search space has this size and RNTI");
        for_scell
            .or(in_cell(&self.cell, &self.formats).filter(|detection| detection.dci.carrier == 0))
            .ok_or(unknown)
    }

    /// The payload that a network would send for `detection`, after size alignment.
    pub fn bits(&self, detection: &DetectedDci) -> DciBits {
        let DetectedDci { dci, dci_ctx } = detection;
        let scell = self
            .scells
            .iter()
            .find(|scell| scell.has_carrier_indicator(dci.carrier));
        let cell = scell.map_or(&self.cell, |scell| &scell.cell);
        let formats = Formats::new(cell, &self.cell);
        formats
            .layout(cell, dci_ctx, dci)
            .write(dci, formats.size(dci.format, dci_ctx.common))
    }

    fn space(&self, occasion: &MonitoringOccasion) -> Result<&SearchSpaceSet, Rejection> {
        let bwp = self.cell.dl();
        let unknown = Rejection::new("38.213 10.1", "the active bandwidth part has no such search space");
        let space = bwp
            .pdcch
            .spaces
            .iter()
            .find(|space| space.id == occasion.search_space)
            .ok_or(unknown)?;
        let end = occasion
            .first_symbol
            .saturating_add(bwp.pdcch.coresets[space.coreset].shape.duration);
        require(
            end <= bwp.clock.symbols_per_slot(),
            "38.213 10.1",
            "the PDCCH leaves the slot",
        )?;
        Ok(space)
    }

    fn context_of(&self, space: &SearchSpaceSet, format: Format, occasion: &MonitoringOccasion) -> DciContext {
        let rnti = occasion
            .rnti
            .or_else(|| self.rntis.of(&self.cell, occasion.kind))
            .unwrap_or_default();
        let dci_ctx = DciContext::new(&self.cell, space, format, self.slot(), occasion.first_symbol);
        DciContext {
            rnti,
            kind: occasion.kind,
            initial_size: self.formats.has_initial_size(space),
            ..dci_ctx
        }
    }

    /// Acts on a DCI. One that is rejected changes no state.
    pub fn obey(&mut self, detection: &DetectedDci, trace: &mut Trace) -> Result<Effect, Rejection> {
        let DetectedDci { dci, dci_ctx } = detection;
        let mut spaces = self.cell.dl().pdcch.spaces.iter();
        if spaces.any(|space| space.id == dci_ctx.search_space && space.linking_id.is_some()) {
            explain!(
                trace,
                "38.213 10.1",
                "of two linked candidates the later counts: it ends with symbol {}",
                dci_ctx.symbols.end() - 1
            );
        }
        if is_pdcch_order(&self.cell, dci_ctx, dci) {
            explain!(
                trace,
                "38.212 7.3.1.2.1",
                "a PDCCH order with preamble {}",
                dci.preamble
            );
            return Ok(Effect::PdcchOrder);
        }
        trace.expect(
            self.switching_until <= dci_ctx.span().start,
            "38.213 12",
            "the UE is changing its bandwidth part",
        )?;
        if dci.carrier != 0 {
            self.schedule_scell(dci, dci_ctx, trace)?;
        } else if let Some(id) = self.indicated_bwp(dci, dci_ctx)? {
            self.switch_bwp_for(id, detection, trace)?;
        } else {
            self.schedule(dci, dci_ctx, trace)?;
        }
        // TS 38.321 5.15.1: a DCI for this UE restarts `bwp-InactivityTimer`.
        if matches!(
            dci_ctx.kind,
            RntiKind::C | RntiKind::McsC | RntiKind::Cs | RntiKind::G | RntiKind::GCs
        ) {
            self.last_activity = Some(self.current_slot.start);
        }
        self.share_receptions();
        Ok(Effect::Applied)
    }

    /// Hands a DCI for the PCell to the downlink or to one of the uplinks, and then follows the fields that both have.
    pub(super) fn schedule(
        &mut self,
        dci: &Dci,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<DciOutcome, Rejection> {
        let mut outcome = DciOutcome::default();
        self.check_srs_request(dci, trace)?;
        if dci.format.is_uplink() {
            let state = self.check_csi_request(&self.cell, dci, dci_ctx, trace)?;
            match (self.cell.sul_for(dci, dci_ctx.kind), &mut self.sul) {
                // Each of two uplinks is judged against the other, with which it shares the HARQ processes.
                (Some(cell), Some(uplink)) => {
                    explain!(trace, "38.212 7.3.1.1", "it is for the supplementary uplink");
                    uplink.on_dci(cell, Some(&mut self.uplink), dci, dci_ctx, trace)?;
                }
                (_, other) => self.uplink.on_dci(&self.cell, other.as_mut(), dci, dci_ctx, trace)?,
            }
            self.trigger_csi(state, dci_ctx);
        } else {
            let cell = &self.cell;
            let uplink = Some(&mut self.uplink);
            let mut ctx = DownlinkContext {
                cell,
                pcell: cell,
                uplink,
                others: [&self.scells, &[]],
            };
            outcome = self.downlink.on_dci(&mut ctx, dci, dci_ctx, trace)?;
        }
        if dci.srs_request != 0 && dci_ctx.switch.is_none() {
            let carrier = self.cell.sul_for(dci, dci_ctx.kind).unwrap_or(&self.cell);
            for_each_requested_srs(carrier, dci, dci_ctx, |set, start| {
                self.downlink.associate(&self.cell, set, dci_ctx.slot, start, trace);
            });
        }
        self.indicate(0, outcome.indication, trace);
        if self.formats.has_field(dci.format, Field::MinimumOffset) {
            self.cell.change_minimum_offset(dci, dci_ctx, trace);
        }
        Ok(outcome)
    }

    /// TS 38.214 6.1.1.2: the CSI-RS that is associated with an aperiodic SRS lies in the slot of the request, which
    /// a K0min above zero rules out.
    fn check_srs_request(&self, dci: &Dci, trace: &mut Trace) -> Result<(), Rejection> {
        if dci.srs_request == 0 || self.cell.minimum_k0() == 0 {
            return Ok(());
        }
        let srs = self.cell.active_uplink_dedicated().and_then(|bwp| bwp.srs.as_ref());
        let mut sets = srs.iter().flat_map(|srs| srs.sets.iter().chain(&srs.sets_0_2));
        let associated = sets.any(|set| set.resource_type == ResourceType::Aperiodic && set.csi_rs.is_some());
        trace.expect(
            !associated,
            "38.214 6.1.1.2",
            "an SRS with an associated CSI-RS is requested under K0min",
        )
    }
}
