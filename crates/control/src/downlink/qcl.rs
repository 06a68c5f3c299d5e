//! The TCI states of a PDSCH (TS 38.214 5.1.5).

use arrayvec::ArrayVec;
use ferrue_nr::config::ReferenceSignal;
use ferrue_nr::{RntiKind, Slot, SymbolRange, SymbolSet};

use super::assignment::Assignment;
use super::feedback::AckOccasion;
use super::tci_states::QclTarget;
use super::{PdschRequest, TciIndication};
use crate::cell::{ActivatedTci, Command, DownlinkBwp, ServingCell, TciStates};
use crate::clock::AirTime;
use crate::dci::{DciContext, Format};
use crate::trace::{Rejection, Trace, explain};

const CLAUSE: &str = "38.214 5.1.5";

/// The longest period of a search space at 120 kHz and below.
const LONGEST_PERIOD: u64 = 2560;

/// Chooses the TCI states for a PDSCH that a DCI schedules, or a CSI-RS that it triggers.
///
/// The UE cannot change its beam before it has decoded the DCI. A signal that is "early", closer to the PDCCH than the
/// UE's threshold, therefore takes default states and not those that the DCI indicates.
#[derive(Clone, Copy)]
pub(super) struct TciSelector<'a> {
    pub cell: &'a ServingCell,
    pub bwp: &'a DownlinkBwp,
    pub dci_ctx: &'a DciContext,
    /// The TCI field, if the DCI has one.
    pub codepoint: Option<u8>,
    /// The format is one that never has a TCI field.
    pub fallback: bool,
}

/// Which codepoints of the TCI field have two states.
#[derive(Default)]
pub(super) struct TwoStates {
    /// That of the DCI has.
    pub in_own_codepoint: bool,
    pub in_any_codepoint: bool,
}

impl<'a> PdschRequest<'a> {
    pub(super) fn tci_selector(&self) -> TciSelector<'a> {
        let present = self.dci_ctx.tci_bits > 0;
        let codepoint = present.then_some(self.dci.tci as u8 % 8);
        TciSelector {
            cell: self.cell,
            bwp: self.bwp,
            dci_ctx: self.dci_ctx,
            codepoint,
            fallback: self.profile.fdra.is_none(),
        }
    }
}

impl TciSelector<'_> {
    /// The states of a PDSCH that begins at `start`, as they are activated in `slot`.
    pub(super) fn states(&self, slot: Slot, start: AirTime, trace: &mut Trace) -> Result<TciStates, Rejection> {
        use RntiKind::{C, Cs, G, GCs, McsC};
        let setup = &self.bwp.tci;
        if setup.states == 0 || !matches!(self.dci_ctx.kind, C | McsC | Cs | G | GCs) {
            return Ok(TciStates::NONE);
        }
        let activated = self.cell.tci_at(self.bwp.clock.at(slot, 0));
        let early = setup.spatial && self.is_within(self.cell.capabilities.time_duration_for_qcl, start);
        let (states, why) = if setup.unified {
            self.unified(&activated, early.then(|| self.bwp.clock.slot_of(start)))
        } else if self.dci_ctx.cross_carrier && (early || self.codepoint.is_none()) {
            let reason =
                "across carriers, a PDSCH needs a TCI field and timeDurationForQCL, or enableDefaultBeamForCCS";
            trace.expect(setup.default_across_carriers, CLAUSE, reason)?;
            (
                self.lowest_activated(&activated),
                "the lowest activated state, by enableDefaultBeamForCCS",
            )
        } else if early {
            self.default(&activated, self.bwp.clock.slot_of(start))
        } else if let Some(codepoint) = self.codepoint {
            self.of_codepoint(&activated, codepoint, trace)?
        } else {
            let needs_field = setup.sfn_pdsch && !setup.sfn_pdcch && !self.fallback;
            trace.expect(
                !needs_field,
                CLAUSE,
                "sfnSchemePDSCH without sfnSchemePDCCH needs the TCI field",
            )?;
            (
                self.of_coreset(&activated, self.dci_ctx.coreset),
                "the DCI has no TCI field, so those of its CORESET",
            )
        };
        explain!(trace, CLAUSE, "TCI states {states}: {why}");
        if states.len() == 2 && setup.sfn_pdsch {
            explain!(
                trace,
                CLAUSE,
                "single frequency network: every DM-RS port is co-located with both"
            );
        }
        Ok(states)
    }

    /// Whether `start` is fewer than `threshold` symbols after the PDCCH, with the delay d of table 5.2.1.5.1a-1.
    pub(super) fn is_within(&self, threshold: u16, start: AirTime) -> bool {
        let pdcch = self.dci_ctx.clock;
        let clock = self.bwp.clock;
        let delay = if self.dci_ctx.cross_carrier && pdcch.mu() < clock.mu() {
            pdcch.by_numerology([8, 8, 14, 28, 56, 0])
        } else {
            0
        };
        threshold > 0 && start < clock.after(pdcch.after(self.dci_ctx.span().end, delay), threshold.into())
    }

    fn codepoints<'b>(&self, activated: &'b ActivatedTci) -> &'b [TciStates; 8] {
        &activated.codepoints[usize::from(self.bwp.id)][usize::from(self.dci_ctx.pool)]
    }

    pub(super) fn two_states(&self, slot: Slot) -> TwoStates {
        if self.bwp.tci.states == 0 || self.fallback {
            return TwoStates::default();
        }
        let activated = self.cell.tci_at(self.bwp.clock.at(slot, 0));
        let paired = self.codepoints(&activated).map(|states| states.len() == 2);
        TwoStates {
            in_own_codepoint: self.codepoint.is_some_and(|codepoint| paired[usize::from(codepoint)]),
            in_any_codepoint: paired.contains(&true),
        }
    }

    fn of_codepoint(
        &self,
        activated: &ActivatedTci,
        codepoint: u8,
        trace: &mut Trace,
    ) -> Result<(TciStates, &'static str), Rejection> {
        let codepoints = self.codepoints(activated);
        if codepoints.iter().all(|states| states.len() == 0) {
            return Ok((TciStates::NONE, "no MAC CE has activated any yet"));
        }
        let states = codepoints[usize::from(codepoint)];
        trace.expect(states.len() > 0, CLAUSE, "no TCI state is activated for its codepoint")?;
        let fit = states.iter().all(|state| self.bwp.tci.allows(state, QclTarget::Dmrs));
        trace.expect(
            fit,
            CLAUSE,
            "the QCL types and sources of its TCI state are not allowed for a PDSCH",
        )?;
        Ok((states, "those of the DCI's codepoint"))
    }

    /// The indicated unified TCI state. The only state of a list needs no indication.
    pub(super) fn indicated(&self, activated: &ActivatedTci) -> TciStates {
        self.bwp
            .tci
            .only_state()
            .map_or(activated.indicated[usize::from(self.dci_ctx.pool)], TciStates::one)
    }

    /// The states under the unified framework. `early` is the slot of a signal that is too close to its PDCCH, which
    /// matters only if the indicated state belongs to a cell with another PCI.
    pub(super) fn unified(&self, activated: &ActivatedTci, early: Option<Slot>) -> (TciStates, &'static str) {
        let states = self.indicated(activated);
        match early.filter(|_| states.iter().any(|state| self.bwp.tci.other_pci >> state & 1 == 1)) {
            Some(slot) => self.default(activated, slot),
            None => (states, "the indicated unified state"),
        }
    }

    pub(super) fn lowest_activated(&self, activated: &ActivatedTci) -> TciStates {
        self.codepoints(activated)
            .iter()
            .flat_map(|states| states.iter())
            .min()
            .map_or(TciStates::NONE, TciStates::one)
    }

    /// The states for a signal in `slot` that is too close to its PDCCH.
    pub(super) fn default(&self, activated: &ActivatedTci, slot: Slot) -> (TciStates, &'static str) {
        let setup = &self.bwp.tci;
        let per_pool = setup.default_per_pool && self.bwp.pdcch.two_pools;
        let pair = self
            .codepoints(activated)
            .iter()
            .find(|states| states.len() == 2 && states.only(0) != states.only(1));
        if let Some(&pair) = pair
            && setup.two_defaults
            && !per_pool
        {
            return (
                pair,
                "too close to the PDCCH, so those of the lowest codepoint that has two",
            );
        }
        let lowest_in = |slot: Slot| {
            let monitored = self.bwp.pdcch.monitored(self.cell, self.bwp, slot);
            monitored
                .filter(|coreset| !per_pool || coreset.pool == self.dci_ctx.pool)
                .map(|coreset| coreset.id)
                .min()
        };
        let lowest = (slot.0.saturating_sub(LONGEST_PERIOD)..=slot.0)
            .rev()
            .map(Slot)
            .find_map(lowest_in);
        let states = self.of_coreset(activated, lowest.unwrap_or(self.dci_ctx.coreset));
        (
            states,
            "too close to the PDCCH, so those of the lowest CORESET in the latest monitored slot",
        )
    }

    /// The `typeD` sources of `states`, where `None` is the SSB of initial access.
    fn type_d_sources(&self, states: TciStates) -> ArrayVec<Option<ReferenceSignal>, 2> {
        let sources = states
            .iter()
            .filter_map(|state| self.bwp.tci.spatial_source(state))
            .map(Some);
        sources.chain((states.len() == 0).then_some(None)).collect()
    }

    /// TS 38.213 10.1. Without an SFN scheme, a PDSCH takes the first of two.
    fn of_coreset(&self, activated: &ActivatedTci, id: u8) -> TciStates {
        let configured = self
            .bwp
            .pdcch
            .coreset(id)
            .map_or(TciStates::NONE, |coreset| coreset.only_state);
        let states = Some(activated.coresets[usize::from(id % 16)])
            .filter(|states| states.len() > 0)
            .unwrap_or(configured);
        if self.bwp.tci.sfn_pdsch { states } else { states.only(0) }
    }
}

impl Assignment {
    pub(super) fn tci_selector<'a>(&'a self, cell: &'a ServingCell) -> TciSelector<'a> {
        let bwp = cell.downlink_bwp(self.bwp);
        TciSelector {
            cell,
            bwp,
            dci_ctx: &self.dci_ctx,
            codepoint: self.codepoints.tci,
            fallback: bwp.pdsch.profile(self.scope).fdra.is_none(),
        }
    }

    /// The symbols of occasion `n` in which the UE prefers a PDCCH of `pcell`: the PDSCH has a default beam, and a
    /// CORESET that is monitored then has another `typeD` source.
    pub(super) fn yielded_symbols(&self, cell: &ServingCell, pcell: &ServingCell, n: u8) -> SymbolSet {
        use RntiKind::{C, Cs, G, GCs, McsC};
        let ours = self.tci_selector(cell);
        let (slot, symbols) = self.time_of(n);
        let setup = &ours.bwp.tci;
        let dedicated = matches!(self.dci_ctx.kind, C | McsC | Cs | G | GCs);
        let early = setup.spatial && ours.is_within(cell.capabilities.time_duration_for_qcl, self.start());
        if !early || !dedicated || setup.unified || !cell.shares_band(pcell) {
            return SymbolSet::NONE;
        }
        let bwp = pcell.dl();
        let wanted = ours.type_d_sources(self.states);
        let mut yielded = SymbolSet::NONE;
        let theirs = TciSelector {
            cell: pcell,
            bwp,
            ..ours
        };
        for space in &bwp.pdcch.spaces {
            let coreset = &bwp.pdcch.coresets[space.coreset];
            let needed = theirs.type_d_sources(theirs.of_coreset(&pcell.activated.tci, coreset.id));
            let agree = wanted.is_empty() || needed.is_empty() || needed.iter().any(|it| wanted.contains(it));
            if agree || setup.default_per_pool && coreset.pool != self.dci_ctx.pool {
                continue;
            }
            for (monitored, _) in bwp.clock.symbols_by_slot(self.span_of(n)) {
                for symbol in space.symbols(pcell, bwp, monitored).iter() {
                    yielded |= self
                        .clock
                        .covered(slot, bwp.clock.span(monitored, SymbolRange::new(symbol, 1)))
                        .set();
                }
            }
        }
        yielded & symbols.set()
    }

    /// The states are those activated in the PDSCH's own slot, which a MAC CE may have changed since the DCI.
    pub(super) fn refresh_states(&mut self, cell: &ServingCell) {
        if self.in_row.count == 1 && self.slot != self.dci_ctx.slot {
            let states = self
                .tci_selector(cell)
                .states(self.slot, self.start(), &mut Trace::default());
            // The number of states has decided the repetition scheme, so it cannot change any more.
            self.states = states
                .ok()
                .filter(|states| states.len().max(1) == self.states.len().max(1))
                .unwrap_or(self.states);
        }
    }
}

impl PdschRequest<'_> {
    /// What the TCI field says under the unified framework, with the end of its HARQ-ACK.
    pub(super) fn indication(&self, feedback: Option<AckOccasion>) -> Option<TciIndication> {
        let codepoint = self
            .tci_selector()
            .codepoint
            .filter(|_| self.bwp.tci.unified && self.dci.format != Format::F4_2)?;
        Some(TciIndication {
            ack_end: feedback?.end,
            command: Command::Indication {
                bwp: self.bwp.id,
                pool: self.dci_ctx.pool,
                codepoint,
            },
        })
    }
}
