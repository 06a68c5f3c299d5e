//! What there is to draw of an answer, in the terminal or as SVG.

use std::collections::BTreeMap;

use ferrue_nr::{SymbolRange, SymbolSet};
use serde_json::Value;

use super::answer::{Answer, Background, Signal};

/// In the order in which they are drawn over each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Ink {
    Omitted,
    Pdsch,
    Pusch,
    CsiRs,
    Pdcch,
    Rejected,
}

impl Ink {
    pub(super) const ALL: [Self; 6] =
        [Self::Pdcch, Self::Rejected, Self::Pdsch, Self::Pusch, Self::CsiRs, Self::Omitted];

    /// Its name, its letter and its colour.
    pub(super) fn style(self) -> (&'static str, char, &'static str) {
        match self {
            Self::Omitted => ("omitted", 'o', "#b8bec6"),
            Self::Pdsch => ("PDSCH", 'D', "#2f6fdb"),
            Self::Pusch => ("PUSCH", 'U', "#1c9a62"),
            Self::CsiRs => ("CSI-RS", 'R', "#9b4dca"),
            Self::Pdcch => ("PDCCH", 'C', "#e8a013"),
            Self::Rejected => ("rejected", 'X', "#d62f2f"),
        }
    }
}

pub(super) struct Mark {
    pub ink: Ink,
    pub symbols: SymbolSet,
    /// The first and the last block of each run. With none it takes the whole height.
    pub prbs: Vec<(u64, u64)>,
    pub label: String,
}

pub(super) struct Picture<'a> {
    /// The marks of each slot that has any.
    pub slots: BTreeMap<u64, Vec<Mark>>,
    backgrounds: &'a [Background],
}

impl<'a> Picture<'a> {
    pub(super) fn of(answer: &'a Answer) -> Self {
        let mut slots = BTreeMap::<u64, Vec<Mark>>::new();
        for (&slot, signals) in &answer.signals {
            slots.insert(slot, signals.iter().map(mark_of).collect());
        }
        for line in &answer.lines {
            for occasion in line["occasions"].as_array().into_iter().flatten() {
                slots.entry(number(&occasion["slot"])).or_default().extend(marks_of(line, occasion));
            }
        }
        Self { slots, backgrounds: &answer.backgrounds }
    }

    pub(super) fn background(&self, slot: u64) -> Background {
        self.backgrounds.get(slot as usize).copied().unwrap_or_default()
    }
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0)
}

fn mark_of(signal: &Signal) -> Mark {
    let (ink, symbols, label) = match signal {
        Signal::Pdcch { symbols, label, rejected: true } => (Ink::Rejected, symbols.set(), format!("{label} rejected")),
        Signal::Pdcch { symbols, label, .. } => (Ink::Pdcch, symbols.set(), label.clone()),
        Signal::CsiRs { symbols, set } => (Ink::CsiRs, *symbols, format!("CSI-RS set {set}")),
    };
    Mark { ink, symbols, prbs: Vec::new(), label }
}

/// One mark, or one for each hop.
fn marks_of(line: &Value, occasion: &Value) -> impl Iterator<Item = Mark> {
    let channel = if line["event"] == "pdsch" { Ink::Pdsch } else { Ink::Pusch };
    let mut label = channel.style().0.to_owned();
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
    let ink = if occasion["omitted"] == true { Ink::Omitted } else { channel };
    label += if ink == Ink::Omitted { " omitted" } else { "" };
    let (start, hop) = (number(&occasion["start"]), &occasion["second_hop"]);
    let end = start + number(&occasion["length"]);
    let middle = hop["start"].as_u64().unwrap_or(end);
    let mark = |from: u64, to: u64, prbs: &Value, label| Mark {
        ink,
        symbols: SymbolRange::new(from as u8, to.saturating_sub(from) as u8).set(),
        prbs: prbs.as_array().into_iter().flatten().map(|run| (number(&run[0]), number(&run[1]))).collect(),
        label,
    };
    let second = hop.is_object().then(|| mark(middle, end, &hop["prbs"], "second hop".to_owned()));
    std::iter::once(mark(start, middle, &occasion["prbs"], label)).chain(second)
}
