//! When a PDSCH is acknowledged (TS 38.213 9.2.3), and when its HARQ process is free again (TS 38.214 5.1).

use ferrue_nr::config::MulticastFeedback;
use ferrue_nr::{RntiKind, Slot, SymbolRange};

use super::PdschRequest;
use super::assignment::Assignment;
use crate::acknowledgement::AckId;
use crate::cell::ServingCell;
use crate::clock::{AirTime, Clock};
use crate::dci::Format;
use crate::trace::{Rejection, Trace, explain};

/// Table 5.3-1: N1 in symbols where no additional DM-RS is configured, and where one is.
const N1_WITHOUT_ADDITIONAL_DMRS: [u32; 6] = [8, 10, 17, 20, 80, 160];
pub(super) const N1_WITH_ADDITIONAL_DMRS: [u32; 6] = [13, 13, 20, 24, 96, 192];

/// An upper bound of d1,1, the symbols that a short PDSCH adds to N1.
pub(super) const LARGEST_D11: u32 = 6;

/// When the HARQ-ACK of a PDSCH is due.
#[derive(Clone, Copy, Debug)]
pub(super) struct AckOccasion {
    /// Set once the uplink expects it.
    pub id: Option<AckId>,
    pub k1: u16,
    pub pucch_slot: Slot,
    /// The end of the PUCCH's slot or subslot.
    pub unit_end: AirTime,
    /// The start and the end of the PUCCH itself, if it carries no more than two bits.
    pub start: AirTime,
    pub end: AirTime,
    pub high_priority: bool,
}

/// What a DCI asks of the HARQ-ACK.
#[derive(Clone, Copy, Debug)]
pub(super) struct AckTiming {
    k1: u16,
    resource: u8,
    high_priority: bool,
    /// Random access knows no differential Koffset.
    cell_specific: bool,
}

impl AckTiming {
    /// For a reception in `symbols` of `slot`, where `cell` is the one that has the PUCCH.
    pub(super) fn after(self, cell: &ServingCell, clock: Clock, slot: Slot, symbols: SymbolRange) -> AckOccasion {
        let uplink = cell.ul().clock;
        let pucch = cell.pucch(self.high_priority);
        let slot_symbols = uplink.symbols_per_slot();
        // K1 counts in units that are slots, or subslots if `subslotLengthForPUCCH` is configured.
        let unit = pucch
            .and_then(|pucch| pucch.subslot_symbols)
            .unwrap_or(slot_symbols)
            .clamp(2, slot_symbols);
        let span = if unit == slot_symbols {
            clock.whole(slot)
        } else {
            clock.span(slot, symbols)
        };
        let last = uplink.slot_before(span.end);
        let units_per_slot = u64::from(slot_symbols / unit);
        let unit_of_pdsch = if unit == slot_symbols {
            0
        } else {
            uplink.covered(last, span).end().saturating_sub(1) / unit
        };
        let units = u64::from(unit_of_pdsch) + u64::from(self.k1);
        let pucch_slot = last + units / units_per_slot + cell.koffset(self.cell_specific);
        let start = (units % units_per_slot) as u8 * unit;
        // The indicator alone names the resource only in a set of up to eight. Otherwise the whole unit is assumed.
        let resource = pucch.and_then(|pucch| {
            let id = pucch
                .resource_sets
                .first()
                .filter(|set| set.resources.len() <= 8)?
                .resources
                .get(usize::from(self.resource))?;
            pucch.resources.iter().find(|resource| resource.id == *id)
        });
        let end = resource.map_or(unit, |resource| {
            resource.first_symbol.saturating_add(resource.symbols).min(unit)
        });
        AckOccasion {
            id: None,
            k1: self.k1,
            pucch_slot,
            unit_end: uplink.at(pucch_slot, start + unit),
            start: uplink.at(
                pucch_slot,
                start + resource.map_or(0, |resource| resource.first_symbol.min(unit)),
            ),
            end: uplink.at(pucch_slot, start + end),
            high_priority: self.high_priority,
        }
    }
}

impl PdschRequest<'_> {
    /// What the DCI asks of the HARQ-ACK. There is nothing if its RNTI has no feedback, or its K1 is the inapplicable
    /// -1.
    pub(super) fn timing(&self) -> Result<Option<AckTiming>, Rejection> {
        use RntiKind::{C, Cs, G, GCs, McsC, Tc};
        let wanted = match self.dci_ctx.kind {
            C | McsC | Cs | Tc => true,
            G | GCs => match self.pcell.group(self.dci_ctx.rnti).and_then(|group| group.feedback) {
                Some(MulticastFeedback::ByDci) => self.dci.format == Format::F4_1 || self.dci.feedback_enabled == 1,
                enabler => enabler.is_some(),
            },
            _ => false,
        };
        if !wanted {
            return Ok(None);
        }
        let values = self.pcell.k1_values(self.dci.format, self.dci.priority == 1);
        // A list of one value leaves the field no bit.
        let index = if values.len() == 1 && self.dci.format != Format::F1_0 {
            0
        } else {
            self.dci.k1 as usize
        };
        let k1 = values
            .get(index)
            .ok_or(Rejection::new("38.213 9.2.3", "dl-DataToUL-ACK has no such entry"))?;
        let resource = self.dci.pucch_resource as u8;
        let high_priority = self.dci.priority == 1;
        Ok(u16::try_from(*k1).ok().map(|k1| AckTiming {
            k1,
            resource,
            high_priority,
            cell_specific: self.dci_ctx.kind == Tc,
        }))
    }

    /// The HARQ-ACK for a reception that ends with `symbols` of `slot`.
    pub(super) fn feedback(
        &self,
        slot: Slot,
        symbols: SymbolRange,
        trace: &mut Trace,
    ) -> Result<Option<AckOccasion>, Rejection> {
        let feedback = self
            .timing()?
            .map(|timing| timing.after(self.pcell, self.bwp.clock, slot, symbols));
        if let Some(AckOccasion { k1, pucch_slot, .. }) = feedback {
            explain!(
                trace,
                "38.213 9.2.3",
                "K1 = {k1}: the HARQ-ACK is in uplink slot {}",
                pucch_slot.0
            );
        }
        Ok(feedback)
    }
}

impl Assignment {
    /// Gives it `feedback`, unless that is disabled for its HARQ process. Even then Msg4 is acknowledged, and so is the
    /// first SPS PDSCH under `harq-FeedbackEnablingforSPSactive`.
    pub(super) fn set_feedback(&mut self, cell: &ServingCell, feedback: Option<AckOccasion>, trace: &mut Trace) {
        let disabled = self.harq.is_some_and(|harq| cell.feedback_disabled >> harq & 1 == 1);
        let first_of_sps = self.dynamic
            && self.sps.is_some()
            && cell
                .downlink_dedicated(self.bwp)
                .is_some_and(|bwp| bwp.feedback_for_sps_activation);
        if disabled && !first_of_sps && self.dci_ctx.kind != RntiKind::Tc {
            explain!(trace, "38.214 5.1", "the feedback of this HARQ process is disabled");
            self.feedback = None;
        } else {
            self.feedback = feedback;
        }
    }

    /// TS 38.214 5.3: T_proc,1 after the last symbol.
    pub(super) fn processed(&self, cell: &ServingCell) -> AirTime {
        self.processed_by_capability_2(cell)
            .unwrap_or_else(|| self.processed_by_capability_1(cell))
    }

    /// Whether capability 2 applies, and the HARQ-ACK is too soon for capability 1.
    pub(super) fn needs_capability_2(&self, cell: &ServingCell) -> bool {
        self.processed_by_capability_2(cell).is_some()
            && self
                .feedback
                .is_some_and(|feedback| feedback.start < self.processed_by_capability_1(cell))
    }

    /// Table 5.3-2, which is for a unicast PDSCH in FR1 where no additional DM-RS is configured.
    fn processed_by_capability_2(&self, cell: &ServingCell) -> Option<AirTime> {
        if !cell.config.dedicated.as_ref()?.pdsch.capability_2 || cell.fr2 {
            return None;
        }
        let config = cell.downlink_dedicated(self.bwp)?.pdsch.as_ref()?;
        let additional = config
            .dmrs_a
            .iter()
            .chain(&config.dmrs_b)
            .map(|dmrs| dmrs.additional_position)
            .max();
        let is_unicast = matches!(self.dci_ctx.kind, RntiKind::C | RntiKind::McsC | RntiKind::Cs);
        if additional != Some(0) || !is_unicast {
            return None;
        }
        let pdcch = self.clock.covered(self.slot, self.dci_ctx.span());
        let symbols = self.symbols;
        let d11 = match (self.type_b, symbols.length) {
            (false, _) => 8u8.saturating_sub(symbols.end()),
            (true, 7..) => 0,
            (true, 2) if (pdcch.start, pdcch.length) == (symbols.start, 3) => 3,
            (true, _) => (pdcch.set() & symbols.set()).len() as u8,
        };
        self.clock
            .after_half_symbols(self.clock.after(self.end(), d11.into()), [6, 9, 18])
    }

    fn processed_by_capability_1(&self, cell: &ServingCell) -> AirTime {
        let setup = &cell.downlink_bwp(self.bwp).pdsch.profile(self.scope).dmrs[usize::from(self.type_b)];
        let n1 = self.clock.by_numerology(if setup.additional == 0 {
            N1_WITHOUT_ADDITIONAL_DMRS
        } else {
            N1_WITH_ADDITIONAL_DMRS
        });
        let shared = self.clock.covered(self.slot, self.dci_ctx.span()).set() & self.symbols.set();
        let d11 = match (self.type_b, self.symbols.length) {
            (false, _) => 8u8.saturating_sub(self.symbols.end()),
            (true, 2) => 3 + shared.len() as u8,
            (true, 3) => 3 + u8::from(!shared.is_empty()),
            (true, length) => 7u8.saturating_sub(length),
        };
        self.clock.after(self.end(), n1 + u32::from(d11))
    }
}
