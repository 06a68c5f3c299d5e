//! Pictures of slots, and charts.

pub(crate) mod chart;
pub(crate) mod slots;
pub(crate) mod svg;

use std::collections::BTreeMap;

use ferrue_nr::SymbolSet;

/// In the order in which they are drawn over each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum MarkKind {
    Omitted,
    Pdsch,
    Pusch,
    CsiRs,
    Pdcch,
    Rejected,
}

impl MarkKind {
    pub(crate) const ALL: [Self; 6] = [
        Self::Pdcch,
        Self::Rejected,
        Self::Pdsch,
        Self::Pusch,
        Self::CsiRs,
        Self::Omitted,
    ];

    /// Its name, its letter and its colour.
    pub(crate) fn style(self) -> (&'static str, char, &'static str) {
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

pub(crate) struct Mark {
    pub kind: MarkKind,
    pub symbols: SymbolSet,
    /// The first and the last block of each run. With none it takes the whole height.
    pub prbs: Vec<(u64, u64)>,
    pub label: String,
    /// The number of the part of a page that it leads to.
    pub link: Option<usize>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Background {
    pub downlink: SymbolSet,
    pub uplink: SymbolSet,
    pub ssb: SymbolSet,
    /// The size of the active downlink bandwidth part.
    pub rbs: u16,
}

pub(crate) struct Picture<'a> {
    /// The marks of each slot that has any.
    pub slots: BTreeMap<u64, Vec<Mark>>,
    pub background: Box<dyn Fn(u64) -> Background + 'a>,
    /// With it, slots are named by their frame.
    pub slots_per_frame: Option<u64>,
}

impl Picture<'_> {
    pub(crate) fn background(&self, slot: u64) -> Background {
        (self.background)(slot)
    }
}
