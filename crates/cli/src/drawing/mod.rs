//! Pictures of slots, and charts.

pub(crate) mod chart;
pub(crate) mod slots;
pub(crate) mod svg;

use std::collections::BTreeMap;

use ferrue_nr::SymbolSet;

/// What a mark stands for. A later kind is drawn over an earlier one.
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
    /// Every kind, in the order of the legend.
    pub(crate) const ALL: [Self; 6] = [
        Self::Pdcch,
        Self::Rejected,
        Self::Pdsch,
        Self::Pusch,
        Self::CsiRs,
        Self::Omitted,
    ];

    /// Its name in the legend and in labels.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Omitted => "omitted",
            Self::Pdsch => "PDSCH",
            Self::Pusch => "PUSCH",
            Self::CsiRs => "CSI-RS",
            Self::Pdcch => "PDCCH",
            Self::Rejected => "rejected",
        }
    }

    /// How it is drawn in the terminal.
    pub(crate) fn letter(self) -> char {
        match self {
            Self::Omitted => 'o',
            Self::Pdsch => 'D',
            Self::Pusch => 'U',
            Self::CsiRs => 'R',
            Self::Pdcch => 'C',
            Self::Rejected => 'X',
        }
    }

    /// How it is drawn in SVG.
    fn colour(self) -> &'static str {
        match self {
            Self::Omitted => "#b8bec6",
            Self::Pdsch => "#2f6fdb",
            Self::Pusch => "#1c9a62",
            Self::CsiRs => "#9b4dca",
            Self::Pdcch => "#e8a013",
            Self::Rejected => "#d62f2f",
        }
    }
}

/// A channel or a signal within one slot.
pub(crate) struct Mark {
    pub kind: MarkKind,
    pub symbols: SymbolSet,
    /// The first and the last PRB of each run. A mark without any takes the whole height.
    pub prbs: Vec<(u64, u64)>,
    pub label: String,
    /// Makes the mark a link to the anchor `n<number>` of the page that holds the picture.
    pub link: Option<usize>,
}

/// What is drawn behind the marks of a slot.
#[derive(Clone, Copy, Default)]
pub(crate) struct Background {
    pub downlink: SymbolSet,
    pub uplink: SymbolSet,
    pub ssb: SymbolSet,
    /// The size of the active downlink BWP.
    pub rbs: u16,
}

/// Slots to be drawn, by [`slots::draw`] as SVG or by `ferrue resolve` as text.
pub(crate) struct Picture<'a> {
    /// The marks of each slot that has any.
    pub slots: BTreeMap<u64, Vec<Mark>>,
    pub background: Box<dyn Fn(u64) -> Background + 'a>,
    /// If it is given, a slot is labelled with its SFN and its number in the frame.
    pub slots_per_frame: Option<u64>,
}

impl Picture<'_> {
    pub(crate) fn background(&self, slot: u64) -> Background {
        (self.background)(slot)
    }
}
