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

/// The HARQ-ACK of a PDSCH.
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
    pub(super) fn after(self, cell: &ServingCell, clock: Clock, (slot, symbols): (Slot, SymbolRange)) -> AckOccasion {
        let uplink = cell.ul().clock;
        let pucch = cell.pucch(self.high_priority);
        let whole = uplink.symbols_per_slot();
        let unit = pucch
            .and_then(|pucch| pucch.subslot_symbols)
            .unwrap_or(whole)
            .clamp(2, whole);
        let span = if unit == whole {
            clock.whole(slot)
        } else {
            clock.span(slot, symbols)
        };
        let last = uplink.slot_before(span.end);
        let per_slot = u64::from(whole / unit);
        let within = if unit == whole {
            0
        } else {
            uplink.covered(last, span).end().saturating_sub(1) / unit
        };
        let units = u64::from(within) + u64::from(self.k1);
        let pucch_slot = last + units / per_slot + cell.koffset(self.cell_specific);
        let start = (units % per_slot) as u8 * unit;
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
    /// Unless the DCI asks for no HARQ-ACK, or postpones it.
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

    pub(super) fn feedback(
        &self,
        last: (Slot, SymbolRange),
        trace: &mut Trace,
    ) -> Result<Option<AckOccasion>, Rejection> {
        let feedback = self
            .timing()?
            .map(|timing| timing.after(self.pcell, self.bwp.clock, last));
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
    /// Drops the HARQ-ACK of a process whose feedback is disabled.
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
        cell.config
            .dedicated
            .as_ref()
            .filter(|it| it.pdsch.capability_2 && !cell.fr2)?;
        let config = cell.downlink_dedicated(self.bwp)?.pdsch.as_ref()?;
        let additional = config
            .dmrs_a
            .iter()
            .chain(&config.dmrs_b)
            .map(|dmrs| dmrs.additional_position)
            .max();
        (additional == Some(0) && matches!(self.dci_ctx.kind, RntiKind::C | RntiKind::McsC | RntiKind::Cs))
            .then_some(())?;
        let pdcch = self.clock.covered(self.slot, self.dci_ctx.span());
        let symbols = self.symbols;
        let d = match (self.type_b, symbols.length) {
            (false, _) => 8u8.saturating_sub(symbols.end()),
            (true, 7..) => 0,
            (true, 2) if (pdcch.start, pdcch.length) == (symbols.start, 3) => 3,
            (true, _) => (pdcch.set() & symbols.set()).len() as u8,
        };
        self.clock
            .after_half_symbols(self.clock.after(self.end(), d.into()), [6, 9, 18])
    }

    fn processed_by_capability_1(&self, cell: &ServingCell) -> AirTime {
        let setup = &cell.downlink_bwp(self.bwp).pdsch.profile(self.scope).dmrs[usize::from(self.type_b)];
        let n1 = match setup.additional == 0 {
            true => self.clock.by_numerology([8, 10, 17, 20, 80, 160]),
            false => self.clock.by_numerology([13, 13, 20, 24, 96, 192]),
        };
        let shared = self.clock.covered(self.slot, self.dci_ctx.span()).set() & self.symbols.set();
        let d = match (self.type_b, self.symbols.length) {
            (false, _) => 8u8.saturating_sub(self.symbols.end()),
            (true, 2) => 3 + shared.len() as u8,
            (true, 3) => 3 + u8::from(!shared.is_empty()),
            (true, length) => 7u8.saturating_sub(length),
        };
        self.clock.after(self.end(), n1 + u32::from(d))
    }
}
