//! Aperiodic CSI-RS (TS 38.214 5.2.1.5.1 and 5.2.1.5.1a).

use ferrue_nr::{Slot, SymbolSet};

use super::Downlink;
use super::csi_rs::{AperiodicSet, CsiRsOccasion, NzpResource};
use super::qcl::TciSelector;
use super::tci_states::QclTarget;
use crate::cell::TriggerState;
use crate::cell::{ServingCell, TciStates};
use crate::clock::{AirTime, Span};
use crate::dci::DciContext;
use crate::trace::{Rejection, Trace, explain};

const CLAUSE: &str = "38.214 5.2.1.5.1";

/// A CSI request whose sets are still to come.
#[derive(Clone, Copy, Debug)]
pub(super) struct CsiTrigger {
    dci_ctx: DciContext,
    state: TriggerState,
    /// The `BWP-Id`.
    bwp: u8,
}

impl CsiTrigger {
    /// Its sets with their slots. Those of a BWP that is no longer active are not measured.
    fn sets<'a>(&self, cell: &'a ServingCell) -> impl Iterator<Item = (&'a AperiodicSet, Slot)> + use<'a> {
        let bwp = cell.dl();
        let DciContext {
            clock: dci_clock,
            slot: dci_slot,
            ..
        } = self.dci_ctx;
        let sets = (bwp.id == self.bwp).then(|| bwp.csi.sets_of(self.state));
        sets.into_iter()
            .flatten()
            .map(move |set| (set, bwp.clock.slot_after(dci_clock, dci_slot, set.offset.into())))
    }

    fn tci_selector<'a>(&'a self, cell: &'a ServingCell) -> TciSelector<'a> {
        TciSelector {
            cell,
            bwp: cell.dl(),
            dci_ctx: &self.dci_ctx,
            codepoint: None,
            fallback: false,
        }
    }

    /// Whether the set is too close to the PDCCH for its own TCI states. A set for tracking never is.
    fn is_early(&self, cell: &ServingCell, set: &AperiodicSet, slot: Slot) -> bool {
        let bwp = cell.dl();
        let reported = cell.capabilities.beam_switch_timing;
        let longest = 48 << bwp.clock.mu().saturating_sub(3);
        // The threshold is `beamSwitchTiming`, but no more than 48 symbols of 120 kHz or less. Only a set with
        // `repetition` on can have a longer one, under `enableBeamSwitchTiming`.
        let threshold = if bwp.tci.switch_timing && set.repetition == Some(true) {
            reported
        } else {
            reported.min(longest)
        };
        set.target != QclTarget::AperiodicTracking
            && self.tci_selector(cell).is_within(threshold, start(cell, set, slot))
    }

    pub(super) fn is_over(&self, cell: &ServingCell, now: AirTime) -> bool {
        self.dci_ctx.clock.at(self.dci_ctx.slot + 1, 0) <= now
            && self.sets(cell).all(|(_, slot)| cell.dl().clock.at(slot + 1, 0) <= now)
    }
}

fn symbols(set: &AperiodicSet) -> SymbolSet {
    set.signals
        .iter()
        .fold(SymbolSet::NONE, |all, signal| all | signal.footprint.symbols)
}

fn start(cell: &ServingCell, set: &AperiodicSet, slot: Slot) -> AirTime {
    cell.dl().clock.at(slot, symbols(set).iter().next().unwrap_or(0))
}

impl Downlink {
    /// Judges what a CSI request triggers in this cell. Nothing changes until [`Self::trigger`].
    pub(crate) fn check_trigger(
        &self,
        cell: &ServingCell,
        state: TriggerState,
        dci_ctx: &DciContext,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let first = self.triggers.iter().all(|earlier| earlier.dci_ctx.slot != dci_ctx.slot);
        trace.expect(first, CLAUSE, "a second CSI request in one slot")?;
        let trigger = CsiTrigger {
            dci_ctx: *dci_ctx,
            state,
            bwp: cell.dl().id,
        };
        for (set, slot) in trigger.sets(cell) {
            let why = if set.fixed {
                ": no TCI state of it has typeD, so its offset is fixed to zero"
            } else {
                ""
            };
            explain!(
                trace,
                CLAUSE,
                "aperiodic CSI-RS set {} of cell {} is in slot {}{why}",
                set.id,
                cell.index,
                slot.0
            );
            trace.expect(
                dci_ctx.span().start <= start(cell, set, slot),
                CLAUSE,
                "the aperiodic CSI-RS comes before its DCI",
            )?;
            trace.expect(
                set.offset >= cell.minimum_k0(),
                CLAUSE,
                "the triggering offset is below the minimum scheduling offset",
            )?;
            let mut states = set.signals.iter().filter_map(|signal| signal.occasion.tci);
            let fit = states.all(|state| cell.dl().tci.allows(state, set.target));
            trace.expect(
                fit,
                "38.214 5.1.5",
                "the QCL types and sources of a TCI state are not allowed for this CSI-RS",
            )?;
            let span = cell.dl().clock.whole(slot);
            let mut of_other_pool = self
                .assignments
                .iter()
                .filter(|pdsch| pdsch.dci_ctx.pool != dci_ctx.pool && pdsch.overlaps(span));
            let clashes = of_other_pool.any(|pdsch| !pdsch.symbols.set().is_disjoint(symbols(set)));
            let clashes = clashes || self.meets_csi_rs_of_other_pool(cell, dci_ctx, slot, symbols(set));
            trace.expect(
                !clashes,
                CLAUSE,
                "the aperiodic CSI-RS overlaps a signal of the other CORESET pool",
            )?;
        }
        Ok(())
    }

    pub(super) fn meets_csi_rs_of_other_pool(
        &self,
        cell: &ServingCell,
        dci_ctx: &DciContext,
        slot: Slot,
        ours: SymbolSet,
    ) -> bool {
        self.triggered_in(cell, slot)
            .any(|(other, set)| other.dci_ctx.pool != dci_ctx.pool && !symbols(set).is_disjoint(ours))
    }

    pub(crate) fn trigger(&mut self, cell: &ServingCell, state: TriggerState, dci_ctx: &DciContext) {
        if self.triggers.len() == self.triggers.capacity() {
            self.triggers.remove(0);
        }
        self.triggers.push(CsiTrigger {
            dci_ctx: *dci_ctx,
            state,
            bwp: cell.dl().id,
        });
    }

    /// Gives `sink` every NZP CSI-RS of `slot`.
    pub(crate) fn csi_rs(
        &self,
        cell: &ServingCell,
        slot: Slot,
        trace: &mut Trace,
        sink: &mut impl FnMut(CsiRsOccasion),
    ) {
        for signal in cell.dl().csi.recurring_in(cell, slot) {
            sink(signal.in_slot(slot));
        }
        for occasion in &self.associated {
            sink(occasion.clone());
        }
        self.triggered_csi_rs(cell, cell.dl().clock.whole(slot), trace, sink);
    }

    /// Gives `sink` the sets that a CSI request has triggered, and that start within `window`.
    pub(crate) fn triggered_csi_rs(
        &self,
        cell: &ServingCell,
        window: Span,
        trace: &mut Trace,
        sink: &mut impl FnMut(CsiRsOccasion),
    ) {
        let sets = self
            .triggers
            .iter()
            .flat_map(|trigger| trigger.sets(cell).map(move |(set, slot)| (trigger, set, slot)));
        for (trigger, set, slot) in
            sets.filter(|&(_, set, slot)| (window.start..window.end).contains(&start(cell, set, slot)))
        {
            let uplink = cell.tdd.uplink(cell.dl().clock, slot);
            for signal in set
                .signals
                .iter()
                .filter(|signal| signal.footprint.symbols.is_disjoint(uplink))
            {
                let (states, why) = match (trigger.is_early(cell, set, slot), signal.occasion.tci) {
                    (true, _) => self.default_state(cell, trigger, signal, slot),
                    (false, Some(state)) => (TciStates::one(state), "that of qcl-info"),
                    (false, None) => (
                        trigger.tci_selector(cell).indicated(&cell.activated.tci),
                        "the indicated unified state, if any",
                    ),
                };
                let resource = signal.occasion.resource;
                let states = states.only(0);
                explain!(
                    trace,
                    CLAUSE,
                    "slot {}: CSI-RS {resource} of set {} has TCI state {states}: {why}",
                    slot.0,
                    set.id
                );
                sink(CsiRsOccasion {
                    serving_cell: cell.index,
                    tci: states.iter().next(),
                    ..signal.in_slot(slot)
                });
            }
        }
    }

    fn triggered_in<'a>(
        &'a self,
        cell: &'a ServingCell,
        slot: Slot,
    ) -> impl Iterator<Item = (&'a CsiTrigger, &'a AperiodicSet)> {
        self.triggers.iter().flat_map(move |trigger| {
            trigger
                .sets(cell)
                .filter(move |&(_, due)| due == slot)
                .map(move |(set, _)| (trigger, set))
        })
    }

    /// The TCI state of a CSI-RS that is too close to its PDCCH for its own, and why.
    fn default_state(
        &self,
        cell: &ServingCell,
        trigger: &CsiTrigger,
        signal: &NzpResource,
        slot: Slot,
    ) -> (TciStates, &'static str) {
        let tci_selector = trigger.tci_selector(cell);
        let activated = &cell.activated.tci;
        if let Some(states) = self.other_signal(cell, trigger, signal.footprint.symbols, slot) {
            return (
                states,
                "too close to the PDCCH, so that of the other signal in its symbols",
            );
        }
        match &cell.dl().tci {
            setup if setup.unified => tci_selector.unified(activated, Some(slot)),
            setup if trigger.dci_ctx.cross_carrier && setup.default_across_carriers => (
                tci_selector.lowest_activated(activated),
                "the lowest activated state, by enableDefaultBeamForCCS",
            ),
            _ => tci_selector.default(activated, slot),
        }
    }

    /// The states of a signal in `symbols` for which the UE has had the time to steer its beam.
    fn other_signal(
        &self,
        cell: &ServingCell,
        trigger: &CsiTrigger,
        symbols: SymbolSet,
        slot: Slot,
    ) -> Option<TciStates> {
        let bwp = cell.dl();
        let same_pool = |dci_ctx: &DciContext| !bwp.tci.default_per_pool || dci_ctx.pool == trigger.dci_ctx.pool;
        let of_pdsch = self
            .assignments
            .iter()
            .filter(|pdsch| same_pool(&pdsch.dci_ctx))
            .find_map(|pdsch| {
                let in_time = !pdsch
                    .tci_selector(cell)
                    .is_within(cell.capabilities.time_duration_for_qcl, pdsch.start());
                let overlaps = |&n: &u8| pdsch.slot_of(n) == slot && !pdsch.symbols_of(n).set().is_disjoint(symbols);
                pdsch
                    .received()
                    .find(overlaps)
                    .map(|n| pdsch.states_of(n))
                    .filter(|states| in_time && states.len() > 0)
            });
        let in_time_sets = self
            .triggered_in(cell, slot)
            .filter(|(other, set)| same_pool(&other.dci_ctx) && !other.is_early(cell, set, slot));
        let signals = bwp
            .csi
            .recurring_in(cell, slot)
            .chain(in_time_sets.flat_map(|(_, set)| &set.signals));
        of_pdsch.or(signals
            .filter(|other| !other.footprint.symbols.is_disjoint(symbols))
            .find_map(|other| other.occasion.tci.map(TciStates::one)))
    }
}
