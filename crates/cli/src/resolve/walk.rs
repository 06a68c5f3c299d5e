//! Takes a `Controller` through the slots of a scenario.

use std::cell::{Cell, RefCell};

use ferrue_control::{Controller, DetectedDci, MonitoringOccasion, Rejection, Trace};
use ferrue_nr::{Slot, SymbolRange};
use serde_json::json;

use super::answer::{Answer, Signal, Step};
use super::downlink::PdschLines;
use super::scenario::{DciEvent, Event, Scenario, rnti_name};
use super::{downlink, uplink};
use crate::drawing::Background;
use crate::failure::diagnose;

/// The repetitions of a PDSCH end within this many slots. The walk goes on for so long after the scenario's end, to
/// complete their lines.
const MAX_PDSCH_SLOTS: u64 = 16;

/// Gives the controller each event in its slot, and collects what it allocates.
pub(super) fn resolve(scenario: &Scenario, explain: bool) -> Result<Answer, String> {
    let controller = Controller::from_configuration(&scenario.configuration, scenario.ue);
    let controller = controller.map_err(|error| format!("cell_group_config: {error}"))?;
    for warning in controller.warnings() {
        diagnose(format_args!("warning: {warning}"));
    }
    let explanation = Explanation {
        wanted: Cell::new(explain),
        ..Explanation::default()
    };
    let mut sink = |clause, text: std::fmt::Arguments| explanation.add(Some(clause), || text.to_string());
    let trace = if explain {
        Trace::explaining(&mut sink)
    } else {
        Trace::default()
    };
    let mut walk = Walk {
        controller,
        trace,
        explanation: &explanation,
        answer: Answer::default(),
        pdschs: PdschLines::default(),
    };
    let mut events = scenario
        .events
        .iter()
        .take_while(|(slot, _)| *slot < scenario.until)
        .peekable();
    let mut slot = 0;
    while slot < scenario.until + MAX_PDSCH_SLOTS {
        explanation.slot.set(slot);
        explanation.wanted.set(explain && slot < scenario.until);
        walk.controller.begin_slot(Slot(slot));
        while let Some((_, event)) = events.next_if(|(due, _)| *due <= slot) {
            walk.event(slot, event)
                .map_err(|cause| format!("an event in slot {slot}: {cause}"))?;
        }
        walk.end_slot();
        // A switch to a BWP of another numerology renumbers the slots, so the walk follows the controller's count.
        let after_controller = walk.controller.slot().0 + 1;
        slot = if events.peek().is_some() {
            after_controller
        } else {
            after_controller.max(slot + 1)
        };
    }
    uplink::finish(&mut walk.controller, &mut walk.trace, &mut walk.answer.lines);
    let mut answer = walk.answer;
    answer.lines.extend(walk.pdschs.lines());
    answer.steps = explanation.steps.take();
    answer.finish(scenario.until);
    Ok(answer)
}

/// The steps for `--explain`. Both the controller's trace and the walk add to them, so they are behind cells.
#[derive(Default)]
struct Explanation {
    wanted: Cell<bool>,
    slot: Cell<u64>,
    steps: RefCell<Vec<Step>>,
}

impl Explanation {
    fn add(&self, clause: Option<&'static str>, text: impl FnOnce() -> String) {
        if self.wanted.get() {
            self.steps.borrow_mut().push(Step {
                slot: self.slot.get(),
                clause,
                text: text(),
            });
        }
    }
}

/// The state of [`resolve`]. In each slot it calls [`event`](Self::event) for every event and then
/// [`end_slot`](Self::end_slot).
struct Walk<'a> {
    controller: Controller,
    trace: Trace<'a>,
    explanation: &'a Explanation,
    answer: Answer,
    pdschs: PdschLines,
}

impl Walk<'_> {
    fn event(&mut self, slot: u64, event: &Event) -> Result<(), String> {
        match event {
            Event::Dci(event) => self.dci(slot, event),
            Event::Rar(rar) => {
                self.explanation.add(None, || "a random access response".into());
                if let Err(rejection) = uplink::rar(&mut self.controller, Slot(slot), rar, &mut self.trace) {
                    self.reject(slot, "rar", rejection);
                }
            }
            Event::MacCe { lcid, elcid, bytes } => {
                self.explanation
                    .add(None, || format!("the HARQ-ACK of a MAC CE with LCID {lcid}"));
                self.controller
                    .mac_ce(Slot(slot), (*lcid, *elcid), bytes, &mut self.trace)
                    .map_err(|error| error.to_string())?;
            }
        }
        Ok(())
    }

    /// Has the controller detect a DCI and obey it, and records the PDCCH and any rejection.
    fn dci(&mut self, slot: u64, event: &DciEvent) {
        let occasion = MonitoringOccasion::new(event.search_space, event.symbol, event.kind);
        let occasion = event.rnti.map_or(occasion, |rnti| occasion.with_rnti(rnti));
        let detected = match &event.bits {
            Some(bits) => self.controller.detect_bits(&occasion, bits),
            None => self.controller.detect(&occasion, &event.dci),
        };
        if let Ok(detected) = &detected {
            uplink::before_dci(&mut self.controller, detected, &mut self.trace, &mut self.answer.lines);
        }
        let format = detected.map_or(event.dci.format, |detected| detected.dci.format).name();
        let rnti = rnti_name(event.kind).unwrap_or_default();
        self.explanation.add(None, || {
            format!("DCI {format} for RNTI {rnti} in search space {}", event.search_space)
        });
        let verdict = detected.and_then(|detected| {
            self.explanation.add(Some("38.212 7.3.1"), || self.describe(&detected));
            self.controller.obey(&detected, &mut self.trace)
        });
        // A DCI that was not even detected has no CORESET, and is drawn on one symbol.
        let symbols = detected.map_or(SymbolRange::new(event.symbol.min(13), 1), |detected| detected.symbols());
        let signal = Signal::Pdcch {
            symbols,
            label: format!("DCI {format}"),
            rejected: verdict.is_err(),
        };
        self.answer.signals.entry(slot).or_default().push(signal);
        if let Err(rejection) = verdict {
            self.reject(slot, format, rejection);
        }
    }

    /// The bits of a DCI, and its fields that are not zero.
    fn describe(&self, detected: &DetectedDci) -> String {
        let bits = self.controller.bits(detected);
        let fields = detected
            .dci
            .fields()
            .filter(|&(_, value)| value != 0)
            .map(|(name, value)| format!(" {name}={value}"));
        format!("{} bits {bits}:{}", bits.len(), fields.collect::<String>())
    }

    fn reject(&mut self, slot: u64, format: &str, Rejection { reason, clause, .. }: Rejection) {
        self.explanation.add(Some(clause), || format!("rejected: {reason}"));
        self.answer
            .lines
            .push(json!({ "event": "rejected", "slot": slot, "format": format, "reason": reason, "clause": clause }));
    }

    /// Collects the PDSCH, CSI-RS and PUSCH of the controller's current slot, and its background for the picture.
    fn end_slot(&mut self) {
        let controller = &mut self.controller;
        let trace = &mut self.trace;
        let answer = &mut self.answer;
        while let Some(reception) = controller.next_pdsch(trace) {
            self.pdschs.add(&reception);
        }
        downlink::csi_rs(controller, trace, answer);
        uplink::end_slot(controller, trace, &mut answer.lines);
        let slot = controller.slot();
        let bwp = controller.bandwidth_part();
        let (downlink, uplink) = controller.directions(slot);
        let ssb = controller.ssb_symbols(slot);
        answer.backgrounds.resize(
            slot.0 as usize + 1,
            Background {
                downlink,
                uplink,
                ssb,
                rbs: bwp.end.0 - bwp.start.0,
            },
        );
    }
}
