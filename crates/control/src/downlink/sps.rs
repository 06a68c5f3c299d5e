//! Semi-persistent scheduling (TS 38.213 10.2, TS 38.214 5.1, TS 38.321 5.3.1 and 5.8.1).

use ferrue_nr::{FRAMES, RntiKind, Slot, SymbolSet};

use super::PdschRequest;
use super::assignment::Assignment;
use super::feedback::AckTiming;
use super::transport_block::{DISABLING_MCS, TbFields};
use crate::cell::ServingCell;
use crate::dci::RELEASE_MCS;
use crate::tbs::TbSize;
use crate::trace::{Rejection, Trace, explain, require};

const VALIDATION: &str = "38.213 10.2";

/// An `SPS-Config`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SpsSetup {
    /// Its place among those of the BWP, which are in the order of their indices.
    pub position: u8,
    pub index: Option<u8>,
    /// In slots.
    pub period: u32,
    pub processes: u8,
    pub first_process: u8,
    /// It has `mcs-Table`, whose only value is `qam64LowSE`.
    pub low_se: bool,
    pub aggregation: Option<u8>,
    pub multicast: bool,
}

impl SpsSetup {
    /// TS 38.321 5.3.1: the process of the PDSCH that starts in `slot`.
    pub(super) fn process(&self, pdsch: &Assignment) -> u8 {
        let current = pdsch.slot.0 % (FRAMES * pdsch.clock.numerology.slots_per_frame());
        ((current / u64::from(self.period) % u64::from(self.processes)) as u8 + self.first_process) % 32
    }

    fn has_process(&self, harq: u32) -> bool {
        harq.checked_sub(self.first_process.into())
            .is_some_and(|offset| offset < self.processes.into())
    }
}

/// A configuration that has been activated.
#[derive(Clone, Debug)]
pub(super) struct ActiveSps {
    pub setup: SpsSetup,
    /// The PDSCH of the activating DCI, which the later ones copy.
    pub first: Assignment,
    pub timing: Option<AckTiming>,
}

/// When the PDSCHs without a PDCCH of one configuration come.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Recurrence {
    first: Slot,
    period: u64,
    slots: u64,
    symbols: SymbolSet,
}

impl Recurrence {
    /// The symbols of the SPS PDSCH in `slot`, if there is one. That of the first period has a PDCCH, and does not
    /// count.
    pub(crate) fn symbols_in(&self, slot: Slot) -> Option<SymbolSet> {
        let since = slot.0.checked_sub(self.first.0)?;
        (since >= self.period && since % self.period < self.slots).then_some(self.symbols)
    }
}

impl ActiveSps {
    pub(super) fn recurrence(&self) -> Recurrence {
        let Self { first, setup, .. } = self;
        let symbols = first.symbols_of(0).set() | first.symbols_of(first.occasions.count() - 1).set();
        Recurrence {
            first: first.slot,
            period: setup.period.into(),
            slots: first.occasions.slots().into(),
            symbols,
        }
    }

    pub(super) fn starts_in(&self, slot: Slot) -> bool {
        slot > self.first.slot && (slot.0 - self.first.slot.0).is_multiple_of(self.setup.period.into())
    }
}

/// The SPS configurations of the active BWP that have been activated.
#[derive(Clone, Debug, Default)]
pub(super) struct SpsActivations {
    pub by_position: [Option<ActiveSps>; 8],
}

impl SpsActivations {
    /// Ends the configurations for which `ends` holds.
    pub(super) fn end_if(&mut self, ends: impl Fn(&ActiveSps) -> bool) {
        for active in &mut self.by_position {
            active.take_if(|active| ends(active));
        }
    }
    /// TS 38.214 5.1: the symbols of each configuration that survives in `slot`, by position.
    ///
    /// In the order of their indices, a PDSCH survives if it meets no uplink symbol and no earlier survivor, and the UE
    /// can receive one more in the slot.
    pub(super) fn survivors(&self, cell: &ServingCell, slot: Slot) -> [SymbolSet; 8] {
        let mut survivors = [SymbolSet::NONE; 8];
        let mut taken = SymbolSet::NONE;
        let mut count = 0;
        for active in self.by_position.iter().flatten() {
            let Some(symbols) = active.recurrence().symbols_in(slot) else {
                continue;
            };
            if count < cell.capabilities.pdsch_per_slot
                && symbols.is_disjoint(taken | cell.tdd.uplink(active.first.clock, slot))
            {
                survivors[usize::from(active.setup.position)] = symbols;
                taken |= symbols;
                count += 1;
            }
        }
        survivors
    }

    /// TS 38.214 5.1.3.2: the size that an activation gave.
    pub(super) fn size(&self, setup: &SpsSetup) -> Option<TbSize> {
        Some(
            self.by_position[usize::from(setup.position)]
                .as_ref()?
                .first
                .coded_tbs
                .first()?
                .size,
        )
    }
}

/// Whether a PDSCH with this RNTI takes the place of an SPS PDSCH that it overlaps.
pub(super) fn overrides(kind: RntiKind) -> bool {
    use RntiKind::{C, Cs, G, GBroadcast, GCs, Mcch, McsC, MsgB, Ra};
    matches!(kind, C | McsC | Cs | G | GCs | GBroadcast | Mcch | Ra | MsgB)
}

impl<'a> PdschRequest<'a> {
    pub(super) fn is_semi_persistent(&self) -> bool {
        matches!(self.dci_ctx.kind, RntiKind::Cs | RntiKind::GCs)
    }

    /// TS 38.213 10.2: whether it activates or releases SPS, as NDI 0 says under a CS- or G-CS-RNTI. NDI 1 retransmits.
    pub(super) fn activates(&self) -> bool {
        self.is_semi_persistent() && self.first_enabled_tb().ndi == 0
    }

    fn first_enabled_tb(&self) -> TbFields {
        let first = TbFields::of(self.dci, 1);
        let is_disabled = self.profile.two_codewords && first.mcs == DISABLING_MCS && first.rv == 1;
        if is_disabled { TbFields::of(self.dci, 2) } else { first }
    }

    fn configurations(&self) -> impl Iterator<Item = &'a SpsSetup> + Clone + use<'a> {
        let multicast = self.dci_ctx.kind == RntiKind::GCs;
        self.bwp
            .pdsch
            .sps
            .iter()
            .filter(move |setup| setup.multicast == multicast)
    }

    /// The configuration that the DCI activates or retransmits for.
    pub(super) fn configuration(&self) -> Option<&'a SpsSetup> {
        let harq = self.dci.harq;
        if !self.is_semi_persistent() {
            return None;
        }
        if !self.activates() {
            return self.configurations().find(|setup| setup.has_process(harq));
        }
        // TS 38.213 10.2: the HARQ process number is 0 for the only configuration, and is the index of one of several.
        let single = self.bwp.pdsch.sps.len() == 1;
        self.configurations()
            .find(|setup| harq == if single { 0 } else { setup.index.unwrap_or(0).into() })
    }

    /// TS 38.213 tables 10.2-1 and 10.2-3: the configuration that the DCI activates, if it is a valid activation.
    pub(super) fn validate_activation(&self, trace: &mut Trace) -> Result<&'a SpsSetup, Rejection> {
        require(
            self.first_enabled_tb().rv == 0,
            VALIDATION,
            "an SPS activation has a redundancy version other than 0",
        )?;
        let setup = self.sps.ok_or(Rejection::new(
            VALIDATION,
            "the HARQ process number names no SPS configuration",
        ))?;
        let postponed = self.dci_ctx.kind == RntiKind::Cs && self.timing()?.is_none();
        require(!postponed, VALIDATION, "an SPS activation has the inapplicable K1")?;
        explain!(
            trace,
            VALIDATION,
            "a valid SPS activation: a PDSCH every {} slots",
            setup.period
        );
        Ok(setup)
    }

    /// Tables 10.2-2 and 10.2-4: the positions of the configurations that a release names, as bits.
    pub(super) fn validate_release(&self, trace: &mut Trace) -> Result<u8, Rejection> {
        require(
            self.dci.rv == 0 && self.dci.mcs == RELEASE_MCS,
            VALIDATION,
            "an SPS release needs RV 0 and MCS 31",
        )?;
        let states = &self.bwp.pdsch.sps_release_states;
        // With `sps-ConfigDeactivationStateList`, the HARQ process number names an entry of that list.
        let released = if self.bwp.pdsch.sps.len() > 1 && !states.is_empty() && self.dci_ctx.kind == RntiKind::Cs {
            let indices = states.get(self.dci.harq as usize).copied().unwrap_or(0);
            let named = self
                .configurations()
                .filter(|setup| indices >> setup.index.unwrap_or(0) & 1 == 1);
            named.fold(0, |positions, setup| positions | 1 << setup.position)
        } else {
            self.sps.map_or(0, |setup| 1 << setup.position)
        };
        require(
            released != 0,
            VALIDATION,
            "the HARQ process number names no SPS configuration",
        )?;
        explain!(
            trace,
            VALIDATION,
            "a valid release of {} SPS configurations",
            u8::count_ones(released)
        );
        Ok(released)
    }

    /// TS 38.214 5.1.5: an indication of the unified TCI state that assigns no PDSCH.
    pub(super) fn only_indicates_tci(&self) -> bool {
        let all_ones = (1 << self.profile.rv_bits) - 1;
        self.bwp.tci.unified
            && self.tci_selector().codepoint.is_some()
            && self.dci.mcs == RELEASE_MCS
            && self.dci.rv == all_ones
    }

    /// TS 38.214 5.1: a PDSCH may replace an SPS PDSCH only if its PDCCH ends 14 symbols before that starts, or more
    /// above 120 kHz.
    pub(super) fn check_override(
        &self,
        new: &Assignment,
        activations: &SpsActivations,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let is_rar = matches!(self.dci_ctx.kind, RntiKind::Ra | RntiKind::MsgB);
        if self.bwp.pdsch.sps.is_empty() || !overrides(self.dci_ctx.kind) || is_rar {
            return Ok(());
        }
        let slowest = new.clock.slower(self.dci_ctx.clock);
        let deadline = slowest.after(self.dci_ctx.span().end, 14 << slowest.mu().saturating_sub(3));
        for (slot, symbols) in new.received().map(|n| new.time_of(n)) {
            for (position, theirs) in (0..).zip(activations.survivors(self.cell, slot)) {
                if theirs.is_disjoint(symbols.set()) || new.sps == Some(position) {
                    continue;
                }
                let in_time = deadline <= new.clock.at(slot, theirs.0.trailing_zeros() as u8);
                trace.expect(
                    in_time,
                    "38.214 5.1",
                    "it overlaps an SPS PDSCH that starts within 14 symbols of its PDCCH",
                )?;
                explain!(trace, "38.214 5.1", "it replaces the SPS PDSCH of slot {}", slot.0);
            }
        }
        Ok(())
    }
}
