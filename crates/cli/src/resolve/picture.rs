//! What there is to draw of an answer, in the terminal or as SVG.

use std::collections::BTreeMap;

use ferrue_nr::SymbolRange;
use serde_json::Value;

use super::answer::{Answer, Signal};
use crate::drawing::{Mark, MarkKind, Picture};

pub(super) fn of(answer: &Answer) -> Picture<'_> {
    let mut slots = BTreeMap::<u64, Vec<Mark>>::new();
    for (&slot, signals) in &answer.signals {
        slots.insert(slot, signals.iter().map(mark_of).collect());
    }
    for line in &answer.lines {
        for occasion in line["occasions"].as_array().into_iter().flatten() {
            slots
                .entry(number(&occasion["slot"]))
                .or_default()
                .extend(marks_of(line, occasion));
        }
    }
    let background = |slot| answer.backgrounds.get(slot as usize).copied().unwrap_or_default();
    Picture {
        slots,
        background: Box::new(background),
        slots_per_frame: None,
    }
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

fn mark_of(signal: &Signal) -> Mark {
    let (kind, symbols, label) = match signal {
        Signal::Pdcch {
            symbols,
            label,
            rejected: true,
        } => (MarkKind::Rejected, symbols.set(), format!("{label} rejected")),
        Signal::Pdcch { symbols, label, .. } => (MarkKind::Pdcch, symbols.set(), label.clone()),
        Signal::CsiRs { symbols, set } => (MarkKind::CsiRs, *symbols, format!("CSI-RS set {set}")),
    };
    Mark {
        kind,
        symbols,
        prbs: Vec::new(),
        label,
        link: None,
    }
}

/// The mark of a PDSCH or PUSCH occasion, or one for each of its frequency hops.
fn marks_of(line: &Value, occasion: &Value) -> impl Iterator<Item = Mark> {
    let channel = if line["event"] == "pdsch" {
        MarkKind::Pdsch
    } else {
        MarkKind::Pusch
    };
    let mut label = channel.name().to_owned();
    for (name, value) in [
        ("harq", &line["harq"]),
        ("tb", &line["tb"]),
        ("rv", &occasion["rv"]),
        ("tci", &occasion["tci"]),
        ("SRS set", &occasion["srs_set"]),
    ] {
        if value.is_number() || !value[0].is_null() {
            label += &format!(" {name} {value}");
        }
    }
    let kind = if occasion["omitted"] == true {
        MarkKind::Omitted
    } else {
        channel
    };
    if kind == MarkKind::Omitted {
        label += " omitted";
    }
    let start = number(&occasion["start"]);
    let hop = &occasion["second_hop"];
    let end = start + number(&occasion["length"]);
    let middle = hop["start"].as_u64().unwrap_or(end);
    let mark = |from: u64, to: u64, prbs: &Value, label| Mark {
        kind,
        symbols: SymbolRange::new(from as u8, to.saturating_sub(from) as u8).set(),
        prbs: prbs
            .as_array()
            .into_iter()
            .flatten()
            .map(|run| (number(&run[0]), number(&run[1])))
            .collect(),
        label,
        link: None,
    };
    let second = hop
        .is_object()
        .then(|| mark(middle, end, &hop["prbs"], "second hop".to_owned()));
    std::iter::once(mark(start, middle, &occasion["prbs"], label)).chain(second)
}
