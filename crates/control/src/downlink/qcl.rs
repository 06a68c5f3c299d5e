//! The TCI states of a PDSCH (TS 38.214 5.1.5).

use arrayvec::ArrayVec;
use ferrue_nr::config::ReferenceSignal;
use ferrue_nr::{RntiKind, Slot, SymbolRange, SymbolSet};

use super::Request;
use super::assignment::Assignment;
use super::feedback::Feedback;
use super::sources::Target;
use crate::cell::{Beams, Cell, Command, DownlinkPart, States};
use crate::clock::Instant;
use crate::dci::{Format, Origin};
use crate::trace::{Rejection, Trace, explain};

const CLAUSE: &str = "38.214 5.1.5";

/// The longest period of a search space at 120 kHz and below.
const LONGEST_PERIOD: u64 = 2560;

/// What a DCI says of the beam of something that it schedules or triggers.
#[derive(Clone, Copy)]
pub(super) struct Beam<'a> {
    pub cell: &'a Cell,
    pub bwp: &'a DownlinkPart,
    pub origin: &'a Origin,
    /// The TCI field, if the DCI has one.
    pub codepoint: Option<u8>,
    /// Its format cannot have one.
    pub fallback: bool,
}

impl<'a> Request<'a> {
    pub(super) fn beam(&self) -> Beam<'a> {
        let present = self.origin.tci_bits > 0;
        let codepoint = present.then_some(self.dci.tci as u8 % 8);
        Beam {
            cell: self.cell,
            bwp: self.bwp,
            origin: self.origin,
            codepoint,
            fallback: self.profile.fdra.is_none(),
        }
    }
}

impl Beam<'_> {
    /// The states of a PDSCH that begins at `start`, as they are activated in `slot`.
    pub(super) fn states(&self, slot: Slot, start: Instant, trace: &mut Trace) -> Result<States, Rejection> {
        use RntiKind::{C, Cs, G, GCs, McsC};
        let setup = &self.bwp.beams;
        if setup.states == 0 || !matches!(self.origin.kind, C | McsC | Cs | G | GCs) {
            return Ok(States::NONE);
        }
        let beams = self.cell.beams_at(self.bwp.clock.at(slot, 0));
        let early = setup.spatial && self.is_within(self.cell.capabilities.time_duration_for_qcl, start);
        let (states, why) = if setup.unified {
            self.unified(&beams, early.then(|| self.bwp.clock.slot_of(start)))
        } else if self.origin.cross_carrier && (early || self.codepoint.is_none()) {
            let reason =
                "across carriers, a PDSCH needs a TCI field and timeDurationForQCL, or enableDefaultBeamForCCS";
            trace.expect(setup.default_across_carriers, CLAUSE, reason)?;
            (
                self.lowest_activated(&beams),
                "the lowest activated state, by enableDefaultBeamForCCS",
            )
        } else if early {
            self.default(&beams, self.bwp.clock.slot_of(start))
        } else if let Some(codepoint) = self.codepoint {
            self.of_codepoint(&beams, codepoint, trace)?
        } else {
            let needs_field = setup.sfn_pdsch && !setup.sfn_pdcch && !self.fallback;
            trace.expect(
                !needs_field,
                CLAUSE,
                "sfnSchemePDSCH without sfnSchemePDCCH needs the TCI field",
            )?;
            (
                self.of_coreset(&beams, self.origin.coreset),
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
    pub(super) fn is_within(&self, threshold: u16, start: Instant) -> bool {
        let pdcch = self.origin.clock;
        let clock = self.bwp.clock;
        let delay = if self.origin.cross_carrier && pdcch.mu() < clock.mu() {
            pdcch.pick([8, 8, 14, 28, 56, 0])
        } else {
            0
        };
        threshold > 0 && start < clock.after(pdcch.after(self.origin.span().end, delay), threshold.into())
    }

    fn codepoints<'b>(&self, beams: &'b Beams) -> &'b [States; 8] {
        &beams.codepoints[usize::from(self.bwp.id)][usize::from(self.origin.pool)]
    }

    /// Whether the DCI's own codepoint has two states in `slot`, and whether any has.
    pub(super) fn pairs(&self, slot: Slot) -> (bool, bool) {
        if self.bwp.beams.states == 0 || self.fallback {
            return (false, false);
        }
        let beams = self.cell.beams_at(self.bwp.clock.at(slot, 0));
        let paired = self.codepoints(&beams).map(|states| states.len() == 2);
        (
            self.codepoint.is_some_and(|codepoint| paired[usize::from(codepoint)]),
            paired.contains(&true),
        )
    }

    fn of_codepoint(
        &self,
        beams: &Beams,
        codepoint: u8,
        trace: &mut Trace,
    ) -> Result<(States, &'static str), Rejection> {
        let codepoints = self.codepoints(beams);
        if codepoints.iter().all(|states| states.len() == 0) {
            return Ok((States::NONE, "no MAC CE has activated any yet"));
        }
        let states = codepoints[usize::from(codepoint)];
        trace.expect(states.len() > 0, CLAUSE, "no TCI state is activated for its codepoint")?;
        let fit = states.iter().all(|state| self.bwp.beams.allows(state, Target::Dmrs));
        trace.expect(
            fit,
            CLAUSE,
            "the QCL types and sources of its TCI state are not allowed for a PDSCH",
        )?;
        Ok((states, "those of the DCI's codepoint"))
    }

    /// With a single state in the list, or on a single codepoint, that one needs no indication.
    pub(super) fn indicated(&self, beams: &Beams) -> States {
        self.bwp
            .beams
            .only_state()
            .map_or(beams.indicated[usize::from(self.origin.pool)], States::one)
    }

    /// `early` is the slot of a signal that is too close to its PDCCH.
    pub(super) fn unified(&self, beams: &Beams, early: Option<Slot>) -> (States, &'static str) {
        let states = self.indicated(beams);
        match early.filter(|_| states.iter().any(|state| self.bwp.beams.other_pci >> state & 1 == 1)) {
            Some(slot) => self.default(beams, slot),
            None => (states, "the indicated unified state"),
        }
    }

    pub(super) fn lowest_activated(&self, beams: &Beams) -> States {
        self.codepoints(beams)
            .iter()
            .flat_map(|states| states.iter())
            .min()
            .map_or(States::NONE, States::one)
    }

    /// The states for a signal in `slot` that is too close to its PDCCH.
    pub(super) fn default(&self, beams: &Beams, slot: Slot) -> (States, &'static str) {
        let setup = &self.bwp.beams;
        let per_pool = setup.default_per_pool && self.bwp.pdcch.two_pools;
        let pair = self
            .codepoints(beams)
            .iter()
            .find(|states| states.len() == 2 && states.only(0) != states.only(1));
        if let (Some(&pair), true, false) = (pair, setup.two_defaults, per_pool) {
            return (
                pair,
                "too close to the PDCCH, so those of the lowest codepoint that has two",
            );
        }
        let lowest_in = |slot: Slot| {
            let monitored = self.bwp.pdcch.monitored(self.cell, self.bwp, slot);
            monitored
                .filter(|coreset| !per_pool || coreset.pool == self.origin.pool)
                .map(|coreset| coreset.id)
                .min()
        };
        let lowest = (slot.0.saturating_sub(LONGEST_PERIOD)..=slot.0)
            .rev()
            .map(Slot)
            .find_map(lowest_in);
        let states = self.of_coreset(beams, lowest.unwrap_or(self.origin.coreset));
        (
            states,
            "too close to the PDCCH, so those of the lowest CORESET in the latest monitored slot",
        )
    }

    /// The `typeD` sources of `states`, where `None` is the SS/PBCH block of initial access.
    fn directions(&self, states: States) -> ArrayVec<Option<ReferenceSignal>, 2> {
        let sources = states
            .iter()
            .filter_map(|state| self.bwp.beams.spatial_source(state))
            .map(Some);
        sources.chain((states.len() == 0).then_some(None)).collect()
    }

    /// TS 38.213 10.1. Without an SFN scheme, a PDSCH takes the first of two.
    fn of_coreset(&self, beams: &Beams, id: u8) -> States {
        let configured = self
            .bwp
            .pdcch
            .coreset(id)
            .map_or(States::NONE, |coreset| coreset.only_state);
        let states = Some(beams.coresets[usize::from(id % 16)])
            .filter(|states| states.len() > 0)
            .unwrap_or(configured);
        if self.bwp.beams.sfn_pdsch {
            states
        } else {
            states.only(0)
        }
    }
}

impl Assignment {
    pub(super) fn beam<'a>(&'a self, cell: &'a Cell) -> Beam<'a> {
        let bwp = cell.downlink_part(self.bwp);
        Beam {
            cell,
            bwp,
            origin: &self.origin,
            codepoint: self.codepoints.tci,
            fallback: bwp.pdsch.profile(self.scope).fdra.is_none(),
        }
    }

    /// The symbols of occasion `n`, under a default beam, in which a CORESET of `primary` with another beam comes first.
    pub(super) fn yielded_symbols(&self, cell: &Cell, primary: &Cell, n: u8) -> SymbolSet {
        use RntiKind::{C, Cs, G, GCs, McsC};
        let ours = self.beam(cell);
        let (slot, symbols) = self.time_of(n);
        let setup = &ours.bwp.beams;
        let dedicated = matches!(self.origin.kind, C | McsC | Cs | G | GCs);
        let early = setup.spatial && ours.is_within(cell.capabilities.time_duration_for_qcl, self.start());
        if !early || !dedicated || setup.unified || !cell.shares_band(primary) {
            return SymbolSet::NONE;
        }
        let bwp = primary.dl();
        let wanted = ours.directions(self.states);
        let mut yielded = SymbolSet::NONE;
        let theirs = Beam {
            cell: primary,
            bwp,
            ..ours
        };
        for space in &bwp.pdcch.spaces {
            let coreset = &bwp.pdcch.coresets[space.coreset];
            let needed = theirs.directions(theirs.of_coreset(&primary.activated.beams, coreset.id));
            let agree = wanted.is_empty() || needed.is_empty() || needed.iter().any(|it| wanted.contains(it));
            if agree || setup.default_per_pool && coreset.pool != self.origin.pool {
                continue;
            }
            for (monitored, _) in bwp.clock.pieces(self.span_of(n)) {
                for symbol in space.symbols(primary, bwp, monitored).iter() {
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
    pub(super) fn refresh_states(&mut self, cell: &Cell) {
        if self.among.1 == 1 && self.slot != self.origin.slot {
            let states = self.beam(cell).states(self.slot, self.start(), &mut Trace::default());
            self.states = states
                .ok()
                .filter(|states| states.len().max(1) == self.states.len().max(1))
                .unwrap_or(self.states);
        }
    }
}

impl Request<'_> {
    /// What the TCI field says under the unified framework, with the end of its HARQ-ACK.
    pub(super) fn indication(&self, feedback: Option<Feedback>) -> Option<(Instant, Command)> {
        let codepoint = self
            .beam()
            .codepoint
            .filter(|_| self.bwp.beams.unified && self.dci.format != Format::F4_2)?;
        Some((
            feedback?.end,
            Command::Indication {
                bwp: self.bwp.id,
                pool: self.origin.pool,
                codepoint,
            },
        ))
    }
}
