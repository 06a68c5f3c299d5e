//! How one PDSCH is spread over occasions and TCI states (TS 38.214 5.1, 5.1.2.1 and 5.1.2.3).

use ferrue_nr::{RntiKind, Slot, SymbolRange};

use super::PdschRequest;
use super::assignment::Assignment;
use crate::cell::TciStates;
use crate::dci::Format;
use crate::trace::{Rejection, Trace, explain, require};

/// `repetitionSchemeConfig`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Schemes {
    /// `repetitionScheme`, as [`PdschOccasions::FdmA`], [`PdschOccasions::FdmB`] or [`PdschOccasions::TdmA`].
    pub within_slot: Option<PdschOccasions>,
    /// `tciMapping` is `sequentialMapping`.
    pub sequential: bool,
    /// `sequenceOffsetForRV`.
    pub rv_offset: u8,
}

/// The occasions of a PDSCH.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PdschOccasions {
    /// The same symbols in this many consecutive slots, with the same TCI states.
    Slots(u8),
    /// Consecutive slots that change between two TCI states after each `run`.
    Alternating { slots: u8, run: u8, rv_offset: u8 },
    /// `fdmSchemeA`: one occasion, whose PRBs are divided between two TCI states.
    FdmA,
    /// `fdmSchemeB`: two occasions in the same symbols, each with the PRBs of one TCI state.
    FdmB,
    /// `tdmSchemeA`: two occasions in one slot, `gap` symbols apart, one for each TCI state.
    TdmA { gap: u8 },
}

impl PdschOccasions {
    pub(super) fn count(self) -> u8 {
        match self {
            Self::FdmB | Self::TdmA { .. } => 2,
            _ => self.slots(),
        }
    }

    pub(super) fn slots(self) -> u8 {
        match self {
            Self::Slots(slots) | Self::Alternating { slots, .. } => slots,
            _ => 1,
        }
    }
}

/// Table 5.1.2.1-2: the RV of occasion `n`. They go through the cycle 0, 2, 3, 1, starting with the indicated `rv`.
fn cycled(rv: u8, n: u8) -> u8 {
    const CYCLE: [u8; 4] = [0, 2, 3, 1];
    const POSITION_IN_CYCLE: [u8; 4] = [0, 3, 1, 2];
    CYCLE[usize::from(POSITION_IN_CYCLE[usize::from(rv % 4)] + n) % 4]
}

impl Assignment {
    /// The slot and the symbols of occasion `n`.
    pub(super) fn time_of(&self, n: u8) -> (Slot, SymbolRange) {
        match self.occasions {
            PdschOccasions::TdmA { gap } if n == 1 => (
                self.slot,
                SymbolRange::new(self.symbols.end() + gap, self.symbols.length),
            ),
            PdschOccasions::FdmB => (self.slot, self.symbols),
            _ => (self.slot + n.into(), self.symbols),
        }
    }

    pub(super) fn slot_of(&self, n: u8) -> Slot {
        let (slot, _) = self.time_of(n);
        slot
    }

    pub(super) fn symbols_of(&self, n: u8) -> SymbolRange {
        let (_, symbols) = self.time_of(n);
        symbols
    }

    /// Tables 5.1.2.1-2 and 5.1.2.1-3: the RV of occasion `n`.
    pub(super) fn rv_of(&self, indicated: u8, n: u8) -> u8 {
        match self.occasions {
            PdschOccasions::Alternating { run, rv_offset, .. } => {
                // Each TCI state goes through the cycle by itself, and the second adds `sequenceOffsetForRV`.
                let n_of_state = n / (2 * run) * run + n % run;
                let state = n / run % 2;
                (cycled(indicated, n_of_state) + state * rv_offset) % 4
            }
            _ => cycled(indicated, n),
        }
    }

    pub(super) fn states_of(&self, n: u8) -> TciStates {
        match self.occasions {
            _ if self.states.len() < 2 => self.states,
            PdschOccasions::Alternating { run, .. } => self.states.only(n / run % 2),
            PdschOccasions::FdmB | PdschOccasions::TdmA { .. } => self.states.only(n),
            PdschOccasions::Slots(_) | PdschOccasions::FdmA => self.states,
        }
    }
}

impl PdschRequest<'_> {
    /// Chooses the repetition scheme from the TCI states, the CDM groups and `repetitions`, which is the row's
    /// `repetitionNumber`.
    ///
    /// `names_pair` says that the DCI's codepoint has two TCI states. That decides the scheme even where a default
    /// state is used in their place.
    pub(super) fn occasions(
        &self,
        pdsch: &Assignment,
        repetitions: Option<u8>,
        names_pair: bool,
        trace: &mut Trace,
    ) -> Result<PdschOccasions, Rejection> {
        let schemes = self.bwp.pdsch.schemes;
        let layers = pdsch.ports.layers();
        let one_cdm_group = pdsch
            .ports
            .group_set(self.profile.dmrs[usize::from(pdsch.type_b)].kind)
            .is_power_of_two();
        let two_states = (names_pair || pdsch.states.len() == 2) && !self.bwp.tci.sfn_pdsch;
        let repetitions = repetitions.filter(|_| one_cdm_group && self.dci.format != Format::F1_0);
        let occasions = match (repetitions, schemes.within_slot) {
            (Some(slots), _) if two_states => {
                let run = if schemes.sequential && slots > 2 { 2 } else { 1 };
                explain!(
                    trace,
                    "38.214 5.1.2.1",
                    "repetitionNumber {slots}: the TCI state changes every {run} slots"
                );
                PdschOccasions::Alternating {
                    slots,
                    run,
                    rv_offset: schemes.rv_offset,
                }
            }
            (Some(slots), _) => {
                explain!(trace, "38.214 5.1.2.1", "repetitionNumber {slots} with one TCI state");
                PdschOccasions::Slots(slots)
            }
            (None, Some(scheme)) if two_states && one_cdm_group => {
                self.check_scheme(scheme, pdsch, trace)?;
                scheme
            }
            _ => {
                trace.expect(
                    !(two_states && names_pair && one_cdm_group),
                    "38.214 5.1",
                    "two TCI states on one CDM group need a repetition scheme",
                )?;
                if two_states && !one_cdm_group {
                    explain!(
                        trace,
                        "38.214 5.1.6.2",
                        "two CDM groups: each takes one of the TCI states"
                    );
                }
                return self.aggregated(layers, trace);
            }
        };
        trace.expect(layers <= 2, "38.214 5.1.2.1", "a repeated PDSCH has at most two layers")?;
        Ok(occasions)
    }

    fn check_scheme(&self, scheme: PdschOccasions, pdsch: &Assignment, trace: &mut Trace) -> Result<(), Rejection> {
        if let PdschOccasions::TdmA { gap } = scheme {
            explain!(
                trace,
                "38.214 5.1.2.1",
                "tdmSchemeA: the second TCI state repeats it {gap} symbols after its end"
            );
            require(pdsch.type_b, "38.214 5.1.2.1", "tdmSchemeA needs mapping type B")?;
            let fits = pdsch.symbols.end() + gap + pdsch.symbols.length <= self.bwp.clock.symbols_per_slot();
            return require(fits, "38.214 5.1", "the second occasion of tdmSchemeA leaves the slot");
        }
        let name = if scheme == PdschOccasions::FdmA { 'A' } else { 'B' };
        let second = pdsch.allocation.second_half();
        explain!(
            trace,
            "38.214 5.1.2.3",
            "fdmScheme{name}: the second TCI state takes PRBs {second:?}"
        );
        require(
            scheme == PdschOccasions::FdmA || !second.is_empty(),
            "38.214 5.1.2.3",
            "fdmSchemeB leaves the second TCI state no block",
        )
    }

    /// The occasions of a PDSCH without a repetition scheme: one, or as many as its aggregation factor.
    fn aggregated(&self, layers: u8, trace: &mut Trace) -> Result<PdschOccasions, Rejection> {
        let of_sps = self.sps.and_then(|sps| sps.aggregation);
        let factor = match self.dci_ctx.kind {
            _ if self.dci.format == Format::F1_0 => None,
            RntiKind::Cs if self.activates() => of_sps.or(self.profile.aggregation),
            RntiKind::GCs => of_sps,
            RntiKind::G => self
                .pcell
                .group(self.dci_ctx.rnti)
                .and_then(|group| group.aggregation_factor),
            _ => self.profile.aggregation,
        };
        let Some(factor) = factor else {
            return Ok(PdschOccasions::Slots(1));
        };
        explain!(
            trace,
            "38.214 5.1.2.1",
            "pdsch-AggregationFactor {factor}: consecutive slots with the RVs of table 5.1.2.1-2"
        );
        trace.expect(layers == 1, "38.214 5.1.2.1", "an aggregated PDSCH has a single layer")?;
        Ok(PdschOccasions::Slots(factor))
    }
}
