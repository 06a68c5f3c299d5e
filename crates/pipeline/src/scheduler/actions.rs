//! Carries out what the stack asks for.

#![deny(clippy::wildcard_enum_match_arm)]

use ferrue_control::{Controller, PreambleRequest, RarGrant, Trace};
use ferrue_nr::config::Configuration;
use ferrue_nr::{Slot, Symbol, SymbolSet};
use ferrue_phy::ofdm::Tc;
use ferrue_stack::{Action, Preamble};

use super::serving::NOMINAL_PATH_LOSS_DB;
use super::{Turn, Ue};
use crate::threads::{Crew, PATTERN_SLOTS};
use crate::{Event, Layout};

/// TS 38.133 7.1.2: N_TA,offset of an FR1 cell that does not name one.
const DEFAULT_ADVANCE_OFFSET: u32 = 25_600;

/// TS 38.213 4.2: about the time that a UE of capability 1 has to apply a timing advance command.
const ADJUSTMENT_DELAY_MS: u64 = 3;

impl Ue {
    /// Passes on what is meant for the user, and gives back any other action.
    fn tell(&mut self, action: Action, crew: &Crew) -> Option<Action> {
        if let Action::State(state, reason) = action {
            self.explained_dcis = self.settings.explained_dcis;
            self.report(Event::State(state, reason), crew);
        } else if let Action::Notice(text) = action {
            self.report(Event::Notice(text), crew);
        } else {
            return Some(action);
        }
        None
    }

    pub(super) fn act_without_cell(&mut self, crew: &Crew) {
        while let Some(action) = self.stack.next_action() {
            self.tell(action, crew);
        }
    }
}

impl Turn<'_> {
    /// Begins with what the MIB says.
    pub(super) fn start(&mut self) {
        let cell = &self.cell.found.cell;
        match Controller::new(&cell.ssb, &cell.mib, self.ue.settings.capabilities) {
            Ok(controller) => self.cell.controller = Some(Box::new(controller)),
            Err(error) => self.report(Event::Notice(format!("the MIB cannot be used: {error}"))),
        }
        self.cell.align_grid();
    }

    pub(super) fn act(&mut self) {
        while let Some(action) = self.ue.stack.next_action() {
            if let Some(action) = self.ue.tell(action, self.crew) {
                self.carry_out(action);
            }
        }
    }

    fn carry_out(&mut self, action: Action) {
        let numerology = self.cell.found.numerology;
        let cell = &mut *self.cell;
        let step = |steps: i64| Tc((steps * 16 * 64) >> numerology.mu());
        let horizon = cell.horizon.unwrap_or(cell.now);
        if action == Action::Search {
            // A cell whose MIB cannot be used has no controller, and must be given up all the same.
            cell.controller = None;
            return self.crew.abandon_cell(cell.now);
        }
        let Some(controller) = &mut cell.controller else { return };
        self.ue.pdcch.relist();
        match action {
            Action::Configure(configuration) => self.configure(&configuration),
            Action::Watch(kind, rnti) => controller.watch(kind, rnti),
            Action::WatchAnyResponse(on) => controller.watch_any_ra(on),
            Action::Preamble(preamble) => self.send_preamble(&preamble, horizon),
            Action::SetTimingAdvance(command) => {
                cell.advance = step(command.into());
                cell.adjustments.clear();
                controller.set_time_aligned(true);
            }
            Action::AdjustTimingAdvance(slot, command) => {
                let from = slot + ADJUSTMENT_DELAY_MS * numerology.slots_per_subframe();
                let _ = cell.adjustments.try_push((from, step(i64::from(command) - 31)));
            }
            Action::Msg3(msg3) => {
                let mut grant = RarGrant::from_bits(msg3.bits);
                grant.repetition = msg3.repetition;
                if let Err(rejection) =
                    controller.obey_response(&grant, msg3.slot, msg3.rnti, &mut Trace::default().lenient())
                {
                    self.report(Event::Notice(format!("the grant for Msg3 cannot be used: {rejection}")));
                }
            }
            Action::AcknowledgeMsgB(slot, feedback) => {
                controller.acknowledge_success_response(slot, feedback.timing, feedback.resource)
            }
            Action::ControlElement(element) => {
                let acknowledged = cell.ack_slot.unwrap_or(element.slot);
                let outcome = controller.mac_ce(
                    acknowledged,
                    (element.lcid, element.elcid.unwrap_or(0)),
                    &element.bytes,
                    &mut Trace::default(),
                );
                self.ue.summary.stack.dropped += u64::from(outcome.is_err());
            }
            Action::SchedulingRequest(id) => controller.set_scheduling_requests(id.map_or(0, |id| 1 << (id % 8))),
            Action::StopUplink => {
                controller.reset_uplink();
                controller.set_time_aligned(false);
            }
            Action::Search | Action::State(..) | Action::Notice(_) => {}
            _ => {}
        }
    }

    fn configure(&mut self, configuration: &Configuration) {
        let Some(controller) = &mut self.cell.controller else {
            return;
        };
        if let Err(error) = controller.configure(configuration) {
            return self.report(Event::Notice(format!(
                "the cell's configuration cannot be used: {error}"
            )));
        }
        let is_uplink = |slot: &u64| controller.directions(Slot(*slot)).1 == SymbolSet::ALL;
        let uplink_slots = (0..PATTERN_SLOTS)
            .filter(is_uplink)
            .fold(0, |slots, slot| slots | 1 << slot);
        self.crew.set_uplink_slots(if configuration.common.tdd.is_some() {
            uplink_slots
        } else {
            0
        });
        let warnings = controller.warnings();
        let layout = Layout::new(&self.cell.found.cell, controller, configuration);
        let received = self.cell.found.numerology;
        let configured = [controller.numerology(), controller.uplink_numerology()];
        if let Some(other) = configured.into_iter().find(|&other| other != received) {
            self.report(Event::Notice(format!(
                "a bandwidth part has {} kHz where the cell's common spacing is {} kHz: mixed spacings are not supported",
                other.khz(),
                received.khz()
            )));
        }
        for warning in warnings.iter().filter(|warning| !self.cell.warnings.contains(warning)) {
            self.ue.report(
                Event::Notice(format!("the configuration is not expected: {warning}")),
                self.crew,
            );
        }
        if let Some(layout) = layout.filter(|layout| self.cell.layout.as_ref() != Some(layout)) {
            self.cell.layout = Some(layout.clone());
            self.report(Event::Carrier(layout));
        }
        let cell = &mut *self.cell;
        let common = &configuration.common;
        cell.warnings = warnings;
        cell.align_grid();
        cell.searched = SymbolSet::NONE;
        cell.is_tdd = common.tdd.is_some();
        cell.ssb_period_ms = common.ssb_period_ms;
        cell.nominal_rsrp_dbm = f32::from(common.ssb_power_dbm) - NOMINAL_PATH_LOSS_DB;
        let satellite = Tc((f64::from(common.common_advance) * 4.072e-9 * Tc::PER_SECOND as f64) as i64);
        cell.advance_offset = Tc(common.timing_advance_offset.unwrap_or(DEFAULT_ADVANCE_OFFSET).into()) + satellite;
        let grants = (0..=4)
            .filter_map(|id| configuration.uplink_bwp(id)?.1)
            .flat_map(|bwp| &bwp.configured_grants);
        cell.numbers_configured_grants = grants.into_iter().any(|grant| grant.mac_index.is_some());
        self.ue.pdcch.reset();
        self.tell_of_block();
        self.place_uplink(common);
    }

    fn send_preamble(&mut self, preamble: &Preamble, not_before: Symbol) {
        let Some(controller) = &mut self.cell.controller else {
            return;
        };
        let mut request = PreambleRequest::default();
        request.kind = preamble.kind;
        request.target_power_dbm = preamble.target_power_dbm;
        request.mask = preamble.mask;
        request.not_before = not_before;
        let occasion = controller.preambles(request.kind).and_then(|choices| {
            request.preamble = preamble.index(choices);
            controller.send_preamble(&request)
        });
        match occasion {
            Some(occasion) => {
                let last = Symbol(occasion.symbols.end.0.saturating_sub(1));
                self.ue
                    .stack
                    .preamble_sent(last.slot(), request.preamble, occasion.rnti);
            }
            None => self.report(Event::Notice(
                "the cell has no valid PRACH occasion for our SSB".to_owned(),
            )),
        }
    }
}
