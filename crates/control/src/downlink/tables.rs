//! The tables of time domain allocations (TS 38.214 5.1.2.1.1).

use arrayvec::ArrayVec;
use ferrue_nr::SymbolRange;

/// One PDSCH of a row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TdraEntry {
    pub k0: u8,
    pub type_b: bool,
    /// Empty if the SLIV names no symbols.
    pub symbols: SymbolRange,
}

/// A row. A reserved one has no entry.
#[derive(Clone, Debug, Default)]
pub(crate) struct TdraRow {
    pub entries: ArrayVec<TdraEntry, 8>,
    /// `repetitionNumber`.
    pub repetitions: Option<u8>,
}

/// A table with the name that explanations give it.
#[derive(Clone, Debug, Default)]
pub(crate) struct TdraTable {
    pub name: &'static str,
    pub rows: Vec<TdraRow>,
}

const A: bool = false;
const B: bool = true;

impl TdraTable {
    /// The most PDSCHs of any row.
    pub(crate) fn most_pdschs(&self) -> u8 {
        self.rows.iter().map(|row| row.entries.len() as u8).max().unwrap_or(1)
    }

    /// Rows of mapping type, K0, S and L, where an L of 0 marks a reserved one.
    fn of(name: &'static str, rows: [(bool, u8, u8, u8); 16]) -> Self {
        let row = |(type_b, k0, start, length)| {
            let entry = TdraEntry {
                k0,
                type_b,
                symbols: SymbolRange::new(start, length),
            };
            TdraRow {
                entries: (length > 0).then_some(entry).into_iter().collect(),
                repetitions: None,
            }
        };
        Self {
            name,
            rows: rows.into_iter().map(row).collect(),
        }
    }

    /// Table 5.1.2.1.1-2, where `l0` is `dmrs-TypeA-Position`.
    #[rustfmt::skip]
    pub(crate) fn default_a(l0: u8, shared_spectrum: bool) -> Self {
        let ninth = if shared_spectrum { (B, 0, 6, 7) } else { (B, 0, 5, 2) };
        Self::of("default table A", [
            (A, 0, l0, 14 - l0), (A, 0, l0, 12 - l0), (A, 0, l0, 11 - l0), (A, 0, l0, 9 - l0), (A, 0, l0, 7 - l0),
            (B, 0, 7 + l0, 4), (B, 0, 2 * l0, 4), (B, 0, 5, 7), ninth, (B, 0, 9, 2), (B, 0, 12, 2), (A, 0, 1, 13),
            (A, 0, 1, 6), (A, 0, 2, 4), (B, 0, 4, 7), (B, 0, 8, 4),
        ])
    }

    /// Table 5.1.2.1.1-3.
    #[rustfmt::skip]
    pub(crate) fn default_a_extended(l0: u8) -> Self {
        Self::of("default table A for the extended cyclic prefix", [
            (A, 0, l0, 8 - l0), (A, 0, l0, 12 - l0), (A, 0, l0, 11 - l0), (A, 0, l0, 9 - l0), (A, 0, l0, 7 - l0),
            (B, 0, 2 + 2 * l0, 8 - 2 * l0), (B, 0, 2 * l0, 4), (B, 0, 5, 6), (B, 0, 5, 2), (B, 0, 9, 2),
            (B, 0, 10, 2), (A, 0, 1, 11), (A, 0, 1, 6), (A, 0, 2, 4), (B, 0, 4, 6), (B, 0, 8, 4),
        ])
    }

    /// Table 5.1.2.1.1-4.
    #[rustfmt::skip]
    pub(crate) fn default_b(l0: u8) -> Self {
        Self::of("default table B", [
            (B, 0, 2, 2), (B, 0, 4, 2), (B, 0, 6, 2), (B, 0, 8, 2), (B, 0, 10, 2), (B, 1, 2, 2), (B, 1, 4, 2),
            (B, 0, 2, 4), (B, 0, 4, 4), (B, 0, 6, 4), (B, 0, 8, 4), (B, 0, 10, 4), (B, 0, 2, 7), (A, 0, l0, 14 - l0),
            (B, 1, 2, 4), (B, 0, 0, 0),
        ])
    }

    /// Table 5.1.2.1.1-5, whose sixth row is for SS/PBCH cases F and G.
    #[rustfmt::skip]
    pub(crate) fn default_c(l0: u8, case_f_or_g: bool) -> Self {
        Self::of("default table C", [
            (B, 0, 2, 2), (B, 0, 4, 2), (B, 0, 6, 2), (B, 0, 8, 2), (B, 0, 10, 2),
            (B, 0, 11, if case_f_or_g { 2 } else { 0 }), (B, 0, 0, 0), (B, 0, 2, 4), (B, 0, 4, 4), (B, 0, 6, 4),
            (B, 0, 8, 4), (B, 0, 10, 4), (B, 0, 2, 7), (A, 0, l0, 14 - l0), (A, 0, 0, 6), (A, 0, 2, 6),
        ])
    }
}
