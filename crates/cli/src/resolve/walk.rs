//! Takes a `Controller` through the slots of a scenario.

use std::cell::{Cell, RefCell};

use ferrue_control::{Controller, Detection, Occasion, Rejection, Trace};
use ferrue_nr::{Slot, SymbolRange};
use serde_json::json;

use super::answer::{Answer, Signal, Step};
use super::downlink::Pdschs;
use super::scenario::{DciEvent, Event, RNTIS, Scenario};
use super::{downlink, uplink};
use crate::drawing::Background;
use crate::failure::diagnose;

/// The repetitions of a PDSCH end within so many slots.
const LONGEST_PDSCH: u64 = 16;

pub(super) fn resolve(scenario: &Scenario, explain: bool) -> Result<Answer, String> {
    let controller = Controller::from_configuration(&scenario.configuration, scenario.ue);
    let controller = controller.map_err(|error| format!("cell_group_config: {error}"))?;
    for warning in controller.warnings() {
        diagnose(format_args!("warning: {warning}"));
    }
    let log = Log {
        wanted: Cell::new(explain),
        ..Log::default()
    };
    let mut sink = |clause, text: std::fmt::Arguments| log.add(Some(clause), || text.to_string());
    let trace = if explain {
        Trace::explaining(&mut sink)
    } else {
        Trace::default()
    };
    let mut walk = Walk {
        controller,
        trace,
        log: &log,
        answer: Answer::default(),
        pdschs: Pdschs::default(),
    };
    let mut events = scenario
        .events
        .iter()
        .take_while(|(slot, _)| *slot < scenario.until)
        .peekable();
    let mut slot = 0;
    while slot < scenario.until + LONGEST_PDSCH {
        log.slot.set(slot);
        log.wanted.set(explain && slot < scenario.until);
        walk.controller.begin_slot(Slot(slot));
        while let Some((_, event)) = events.next_if(|(due, _)| *due <= slot) {
            walk.event(slot, event)
                .map_err(|cause| format!("an event in slot {slot}: {cause}"))?;
        }
        walk.end_slot();
        slot = (walk.controller.slot().0 + 1).max(if events.peek().is_none() { slot + 1 } else { 0 });
    }
    uplink::finish(&mut walk.controller, &mut walk.trace, &mut walk.answer.lines);
    let mut answer = walk.answer;
    answer.lines.extend(walk.pdschs.lines());
    answer.steps = log.steps.take();
    answer.finish(scenario.until);
    Ok(answer)
}

#[derive(Default)]
struct Log {
    wanted: Cell<bool>,
    slot: Cell<u64>,
    steps: RefCell<Vec<Step>>,
}

impl Log {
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

struct Walk<'a> {
    controller: Controller,
    trace: Trace<'a>,
    log: &'a Log,
    answer: Answer,
    pdschs: Pdschs,
}

impl Walk<'_> {
    fn event(&mut self, slot: u64, event: &Event) -> Result<(), String> {
        match event {
            Event::Dci(event) => self.dci(slot, event),
            Event::Rar(rar) => {
                self.log.add(None, || "a random access response".into());
                if let Err(rejection) = uplink::rar(&mut self.controller, Slot(slot), rar, &mut self.trace) {
                    self.reject(slot, "rar", rejection);
                }
            }
            Event::MacCe { lcid, elcid, bytes } => {
                self.log
                    .add(None, || format!("the HARQ-ACK of a MAC CE with LCID {lcid}"));
                self.controller
                    .mac_ce(Slot(slot), (*lcid, *elcid), bytes, &mut self.trace)
                    .map_err(|error| error.to_string())?;
            }
        }
        Ok(())
    }

    fn dci(&mut self, slot: u64, event: &DciEvent) {
        let occasion = Occasion::new(event.search_space, event.symbol, event.kind);
        let occasion = event.rnti.map_or(occasion, |rnti| occasion.with_rnti(rnti));
        let detection = match &event.bits {
            Some(bits) => self.controller.detect_bits(&occasion, bits),
            None => self.controller.detect(&occasion, &event.dci),
        };
        if let Ok(detection) = &detection {
            uplink::before_dci(&mut self.controller, detection, &mut self.trace, &mut self.answer.lines);
        }
        let format = detection
            .map_or(event.dci.format, |detection| detection.dci.format)
            .name();
        let rnti = RNTIS
            .iter()
            .find(|(_, kind)| *kind == event.kind)
            .map_or("", |(name, _)| name);
        self.log.add(None, || {
            format!("DCI {format} for RNTI {rnti} in search space {}", event.search_space)
        });
        let verdict = detection.and_then(|detection| {
            self.log.add(Some("38.212 7.3.1"), || self.describe(&detection));
            self.controller.obey(&detection, &mut self.trace)
        });
        let symbols = detection.map_or(SymbolRange::new(event.symbol.min(13), 1), |detection| {
            detection.symbols()
        });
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

    fn describe(&self, detection: &Detection) -> String {
        let bits = self.controller.bits(detection);
        let fields = detection
            .dci
            .fields()
            .filter(|&(_, value)| value != 0)
            .map(|(name, value)| format!(" {name}={value}"));
        format!("{} bits {bits}:{}", bits.len(), fields.collect::<String>())
    }

    fn reject(&mut self, slot: u64, format: &str, Rejection { reason, clause, .. }: Rejection) {
        self.log.add(Some(clause), || format!("rejected: {reason}"));
        self.answer
            .lines
            .push(json!({ "event": "rejected", "slot": slot, "format": format, "reason": reason, "clause": clause }));
    }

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
