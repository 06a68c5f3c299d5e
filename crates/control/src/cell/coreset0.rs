//! CORESET 0 and the occasions of search space 0 (TS 38.213 13).

use ferrue_nr::{Numerology, Slot, SsbCase};

use super::bands;

/// How the SSB and CORESET 0 share time and frequency.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Multiplexing {
    #[default]
    Pattern1,
    Pattern2,
    Pattern3,
}

/// What a band means for the choice among the tables.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum BandClass {
    #[default]
    Ordinary,
    /// Its narrowest channel is 40 MHz.
    Wide,
    /// Shared spectrum in FR1.
    Shared,
    Fr2_2,
}

impl BandClass {
    pub(crate) fn of_band(band: u16) -> Self {
        match band {
            79 | 104 => Self::Wide,
            _ if bands::is_shared_spectrum(band) => Self::Shared,
            bands::FR2_2_BAND => Self::Fr2_2,
            _ => Self::Ordinary,
        }
    }

    /// A guess for a cell that has not yet named its band.
    pub(crate) fn of_frequency(hz: f64) -> Self {
        match (hz / 1e6) as u32 {
            4400..=5000 | 6425..=7125 => Self::Wide,
            5150..=5850 | 5925..6425 => Self::Shared,
            57_000.. => Self::Fr2_2,
            _ => Self::Ordinary,
        }
    }
}

/// A row of tables 13-1 to 13-10A.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Coreset0 {
    pub multiplexing: Multiplexing,
    pub rbs: u16,
    pub symbols: u8,
    /// From its lowest RB to the CRB that overlaps the first of the SSB.
    pub offset: i32,
    numerology: Numerology,
    case: SsbCase,
}

impl Coreset0 {
    /// `aligned` says that k_SSB is 0.
    pub(crate) fn new(
        case: SsbCase,
        numerology: Numerology,
        class: BandClass,
        index: u8,
        aligned: bool,
    ) -> Option<Self> {
        use Multiplexing::{Pattern1, Pattern2, Pattern3};
        // Each table begins with rows of pattern 1. Those of FR2 may go on with another pattern from a later row.
        let (table, (first_later_row, later_pattern)) = match (case.numerology().khz(), numerology.khz(), class) {
            (15, 15, BandClass::Shared) => (TABLE_13_1A, (0, Pattern1)),
            (15, 15, _) => (TABLE_13_1, (0, Pattern1)),
            (15, 30, _) => (TABLE_13_2, (0, Pattern1)),
            (30, 15, BandClass::Wide) => (TABLE_13_5, (0, Pattern1)),
            (30, 15, _) => (TABLE_13_3, (0, Pattern1)),
            (30, 30, BandClass::Wide) => (TABLE_13_6, (0, Pattern1)),
            (30, 30, BandClass::Shared) => (TABLE_13_4A, (0, Pattern1)),
            (30, 30, _) => (TABLE_13_4, (0, Pattern1)),
            (120, 60, _) => (TABLE_13_7, (8, Pattern2)),
            (120, 120, BandClass::Fr2_2) | (480, 480, _) | (960, 960, _) => (TABLE_13_10A, (12, Pattern3)),
            (120, 120, _) => (TABLE_13_8, (4, Pattern3)),
            (240, 60, _) => (TABLE_13_9, (0, Pattern1)),
            (240, 120, _) => (TABLE_13_10, (4, Pattern2)),
            _ => return None,
        };
        let &(rbs, symbols, offset) = table.get(usize::from(index))?;
        let multiplexing = if index >= first_later_row {
            later_pattern
        } else {
            Pattern1
        };
        // The negative offsets are listed for k_SSB = 0, and are one lower otherwise.
        let offset = i32::from(offset) - i32::from(offset < 0 && !aligned);
        Some(Self {
            multiplexing,
            rbs: rbs.into(),
            symbols,
            offset,
            numerology,
            case,
        })
    }

    /// The first symbol of the occasion of SSB `ssb` in `slot`, if it has one there.
    ///
    /// `in_burst` counts the slots since the start of the latest burst.
    pub(crate) fn occasion(&self, search_space0: u8, ssb: u8, slot: Slot, in_burst: Option<u64>) -> Option<u8> {
        if self.multiplexing == Multiplexing::Pattern1 {
            return self.occasion_of_pattern1(search_space0, ssb, slot);
        }
        // Tables 13-13 to 13-15A: the occasion is in the slot of the SSB, or with symbols 12 and 13 in the one before.
        let ssb_slot = (self.case.first_symbol(ssb) / 14) >> (self.case.numerology().mu() - self.numerology.mu());
        let symbols: &[u8] = match (self.case, self.multiplexing) {
            (SsbCase::D, Multiplexing::Pattern2) => &[0, 1, 6, 7],
            (SsbCase::D, _) => &[4, 8, 2, 6],
            (SsbCase::E, _) => &[0, 1, 2, 3, 12, 13, 0, 1],
            _ => &[2, 9],
        };
        let symbol = symbols[usize::from(ssb) % symbols.len()];
        (in_burst? + u64::from(symbol >= 12) == ssb_slot).then_some(symbol)
    }

    /// The same for multiplexing pattern 1, whose occasions follow from tables 13-11, 13-12 and 13-12A.
    fn occasion_of_pattern1(&self, index: u8, ssb: u8, slot: Slot) -> Option<u8> {
        let mu = self.numerology.mu();
        // N_symb^CORESET, and X of table 13-12A in eighths of a millisecond.
        let n_symb = self.symbols;
        let x = 20 >> mu.saturating_sub(4);
        // O in eighths of a millisecond, 2M, and the first symbol for even and for odd SSBs.
        #[rustfmt::skip]
        let rows: &[(u64, u64, u8, u8)] = if self.case.numerology().mu() < 2 {
            &[(0, 2, 0, 0), (0, 1, 0, n_symb), (16, 2, 0, 0), (16, 1, 0, n_symb), (40, 2, 0, 0), (40, 1, 0, n_symb),
              (56, 2, 0, 0), (56, 1, 0, n_symb), (0, 4, 0, 0), (40, 4, 0, 0), (0, 2, 1, 1), (0, 2, 2, 2),
              (16, 2, 1, 1), (16, 2, 2, 2), (40, 2, 1, 1), (40, 2, 2, 2)]
        } else {
            &[(0, 2, 0, 0), (0, 1, 0, 7), (x, 2, 0, 0), (x, 1, 0, 7), (40, 2, 0, 0), (40, 1, 0, 7),
              (0, 1, 0, n_symb), (x, 1, 0, n_symb), (40, 1, 0, n_symb), (40 + x, 2, 0, 0), (40 + x, 1, 0, 7),
              (40 + x, 1, 0, n_symb), (0, 4, 0, 0), (40, 4, 0, 0)]
        };
        let &(offset, twice_m, even, odd) = rows.get(usize::from(index))?;
        let period = 2 * self.numerology.slots_per_frame();
        let n0 = ((offset << mu) / 8 + u64::from(ssb) * twice_m / 2) % period;
        // The UE monitors slot n0 and one more: the next, or at 480 and 960 kHz the fourth and the eighth after it.
        let after_n0 = (slot.0 + period - n0) % period;
        (after_n0 == 0 || after_n0 == 1 << mu.saturating_sub(3)).then_some(if ssb.is_multiple_of(2) {
            even
        } else {
            odd
        })
    }
}

/// RBs, symbols and offset.
type Row = (u8, u8, i8);

#[rustfmt::skip]
const TABLE_13_1: &[Row] = &[
    (24, 2, 0), (24, 2, 2), (24, 2, 4), (24, 3, 0), (24, 3, 2), (24, 3, 4), (48, 1, 12), (48, 1, 16),
    (48, 2, 12), (48, 2, 16), (48, 3, 12), (48, 3, 16), (96, 1, 38), (96, 2, 38), (96, 3, 38),
];
#[rustfmt::skip]
const TABLE_13_2: &[Row] = &[
    (24, 2, 5), (24, 2, 6), (24, 2, 7), (24, 2, 8), (24, 3, 5), (24, 3, 6), (24, 3, 7), (24, 3, 8),
    (48, 1, 18), (48, 1, 20), (48, 2, 18), (48, 2, 20), (48, 3, 18), (48, 3, 20),
];
#[rustfmt::skip]
const TABLE_13_3: &[Row] = &[
    (48, 1, 2), (48, 1, 6), (48, 2, 2), (48, 2, 6), (48, 3, 2), (48, 3, 6), (96, 1, 28), (96, 2, 28),
    (96, 3, 28),
];
#[rustfmt::skip]
const TABLE_13_4: &[Row] = &[
    (24, 2, 0), (24, 2, 1), (24, 2, 2), (24, 2, 3), (24, 2, 4), (24, 3, 0), (24, 3, 1), (24, 3, 2),
    (24, 3, 3), (24, 3, 4), (48, 1, 12), (48, 1, 14), (48, 1, 16), (48, 2, 12), (48, 2, 14), (48, 2, 16),
];
#[rustfmt::skip]
const TABLE_13_5: &[Row] = &[
    (48, 1, 4), (48, 2, 4), (48, 3, 4), (96, 1, 0), (96, 1, 56), (96, 2, 0), (96, 2, 56), (96, 3, 0),
    (96, 3, 56),
];
#[rustfmt::skip]
const TABLE_13_6: &[Row] = &[
    (24, 2, 0), (24, 2, 4), (24, 3, 0), (24, 3, 4), (48, 1, 0), (48, 1, 28), (48, 2, 0), (48, 2, 28),
    (48, 3, 0), (48, 3, 28),
];
#[rustfmt::skip]
const TABLE_13_1A: &[Row] = &[
    (96, 1, 10), (96, 1, 12), (96, 1, 14), (96, 1, 16), (96, 2, 10), (96, 2, 12), (96, 2, 14), (96, 2, 16),
];
#[rustfmt::skip]
const TABLE_13_4A: &[Row] = &[
    (48, 1, 0), (48, 1, 1), (48, 1, 2), (48, 1, 3), (48, 2, 0), (48, 2, 1), (48, 2, 2), (48, 2, 3),
];
#[rustfmt::skip]
const TABLE_13_7: &[Row] = &[
    (48, 1, 0), (48, 1, 8), (48, 2, 0), (48, 2, 8), (48, 3, 0), (48, 3, 8), (96, 1, 28), (96, 2, 28),
    (48, 1, -41), (48, 1, 49), (96, 1, -41), (96, 1, 97),
];
#[rustfmt::skip]
const TABLE_13_8: &[Row] = &[
    (24, 2, 0), (24, 2, 4), (48, 1, 14), (48, 2, 14), (24, 2, -20), (24, 2, 24), (48, 2, -20), (48, 2, 48),
];
#[rustfmt::skip]
const TABLE_13_9: &[Row] = &[
    (96, 1, 0), (96, 1, 16), (96, 2, 0), (96, 2, 16),
];
#[rustfmt::skip]
const TABLE_13_10: &[Row] = &[
    (48, 1, 0), (48, 1, 8), (48, 2, 0), (48, 2, 8), (24, 1, -41), (24, 1, 25), (48, 1, -41), (48, 1, 49),
];
#[rustfmt::skip]
const TABLE_13_10A: &[Row] = &[
    (24, 2, 0), (24, 2, 4), (48, 1, 0), (48, 1, 14), (48, 1, 28), (48, 2, 0), (48, 2, 14), (48, 2, 28),
    (96, 1, 0), (96, 1, 76), (96, 2, 0), (96, 2, 76), (24, 2, -20), (24, 2, 24), (48, 2, -20), (48, 2, 48),
];
