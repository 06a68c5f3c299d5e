//! The DM-RS of a PUSCH: its ports (TS 38.212 7.3.1.1.2) and its symbols (TS 38.211 6.4.1.1.3).

use ferrue_nr::channel::DmrsType;
use ferrue_nr::{SymbolRange, SymbolSet};

/// The symbols of the first hop of a PUSCH that hops within its slot (TS 38.214 6.3.1).
pub(super) fn first_hop_length(symbols: SymbolRange) -> u8 {
    symbols.length / 2
}

/// What decides which symbols carry DM-RS.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct DmrsPositions {
    /// l0 of mapping type A; `None` for type B.
    pub type_a: Option<u8>,
    /// `dmrs-AdditionalPosition`.
    pub additional: u8,
    pub double: bool,
    pub intra_slot_hopping: bool,
}

impl DmrsPositions {
    /// The symbols for an allocation, if the tables have a row for it.
    pub(super) fn of(self, symbols: SymbolRange) -> Option<SymbolSet> {
        if self.intra_slot_hopping {
            return self.of_hops(symbols);
        }
        let additional_symbols = if self.double {
            self.additional_pairs(symbols.length)?
        } else {
            self.additional_symbols(symbols.length)?
        };
        let firsts = additional_symbols
            .iter()
            .copied()
            .chain([self.type_a.unwrap_or(0)])
            .map(|symbol| symbols.start + symbol);
        let set: SymbolSet = firsts.flat_map(|first| first..=first + u8::from(self.double)).collect();
        set.is_disjoint(!symbols.set()).then_some(set)
    }

    /// Table 6.4.1.1.3-3: the symbols of a single-symbol DM-RS after the first, l0.
    fn additional_symbols(self, length: u8) -> Option<&'static [u8]> {
        Some(match (self.type_a.is_some(), length, self.additional) {
            (true, ..4, _) => return None,
            (_, _, 0) | (true, ..8, _) | (false, ..5, _) => &[],
            (true, 8..=9, _) => &[7],
            (true, 10..=12, 1) => &[9],
            (true, 10..=11, _) | (true, 12, 2) => &[6, 9],
            (true, _, 1) => &[11],
            (true, _, 2) => &[7, 11],
            (true, _, _) => &[5, 8, 11],
            (false, 5..=7, _) => &[4],
            (false, 8..=9, 1) => &[6],
            (false, 8..=9, _) => &[3, 6],
            (false, 10..=11, 1) => &[8],
            (false, 10..=11, 2) => &[4, 8],
            (false, _, 1) => &[10],
            (false, _, 2) => &[5, 10],
            (false, _, _) => &[3, 6, 9],
        })
    }

    /// Table 6.4.1.1.3-4: where each pair of a double-symbol DM-RS after the first starts.
    fn additional_pairs(self, length: u8) -> Option<&'static [u8]> {
        Some(match (self.type_a.is_some(), length, self.additional) {
            (_, _, 2..) | (true, ..4, _) | (false, ..5, _) => return None,
            (_, _, 0) | (true, ..10, _) | (false, ..8, _) => &[],
            (true, 10..=12, _) => &[8],
            (true, _, _) => &[10],
            (false, 8..=9, _) => &[5],
            (false, 10..=11, _) => &[7],
            (false, _, _) => &[9],
        })
    }

    /// Table 6.4.1.1.3-6, where any additional position counts as `pos1`.
    fn of_hops(self, symbols: SymbolRange) -> Option<SymbolSet> {
        let first = first_hop_length(symbols);
        let shortest_hop = if self.type_a.is_some() { 4 } else { 1 };
        if self.double || first < shortest_hop {
            return None;
        }
        let l0 = self.type_a.unwrap_or(0);
        let more = self.additional > 0;
        let in_first = more && l0 < 3 && first > l0 + 4;
        let in_second = more && symbols.length - first > 4;
        let offsets = [
            Some(l0),
            in_first.then_some(l0 + 4),
            Some(first),
            in_second.then_some(first + 4),
        ];
        Some(
            offsets
                .into_iter()
                .flatten()
                .map(|offset| symbols.start + offset)
                .collect(),
        )
    }
}

/// One row of an antenna port table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ports {
    pub groups_without_data: u8,
    /// Bit `p` is port `p`.
    pub set: u16,
    pub double: bool,
}

/// The antenna port tables that one DM-RS configuration selects.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PortTable {
    pub kind: DmrsType,
    /// `maxLength` is 2.
    pub len2: bool,
    pub transform_precoding: bool,
}

impl PortTable {
    pub(crate) fn bits(self) -> u8 {
        match (self.transform_precoding, self.kind, self.len2) {
            (true, _, false) => 2,
            (false, DmrsType::One, false) => 3,
            (false, DmrsType::Two, true) => 5,
            _ => 4,
        }
    }

    /// Tables 7.3.1.1.2-6 to 7.3.1.1.2-23. Those for `maxLength` 1 are the single-symbol rows of the others.
    pub(super) fn row(self, rank: u8, codepoint: u32) -> Option<Ports> {
        let runs = match (self.transform_precoding, self.kind, rank) {
            (true, _, 1) => &TYPE_1[0][1..],
            (true, ..) => return None,
            (false, DmrsType::One, _) => *TYPE_1.get(usize::from(rank).checked_sub(1)?)?,
            (false, DmrsType::Two, _) => *TYPE_2.get(usize::from(rank).checked_sub(1)?)?,
        };
        let mut rows = runs.iter().flat_map(|&(groups_without_data, symbols, sets)| {
            sets.iter().map(move |&set| Ports {
                groups_without_data,
                set,
                double: symbols == 2,
            })
        });
        rows.nth(codepoint as usize).filter(|row| self.len2 || !row.double)
    }
}

/// Consecutive rows with the same CDM groups without data and front-loaded symbols, and the ports of each.
type Run = (u8, u8, &'static [u16]);

const SINGLES: &[u16; 12] = &[1, 2, 4, 8, 0x10, 0x20, 0x40, 0x80, 0x100, 0x200, 0x400, 0x800];

const fn singles(count: usize) -> &'static [u16] {
    SINGLES.split_at(count).0
}

#[rustfmt::skip]
const TYPE_1: [&[Run]; 4] = [
    &[(1, 1, singles(2)), (2, 1, singles(4)), (2, 2, singles(8))],
    &[(1, 1, &[0x3]), (2, 1, &[0x3, 0xc, 0x5]), (2, 2, &[0x3, 0xc, 0x30, 0xc0, 0x11, 0x44])],
    &[(2, 1, &[0x7]), (2, 2, &[0x13, 0x4c])],
    &[(2, 1, &[0xf]), (2, 2, &[0x33, 0xcc, 0x55])],
];

#[rustfmt::skip]
const TYPE_2: [&[Run]; 4] = [
    &[(1, 1, singles(2)), (2, 1, singles(4)), (3, 1, singles(6)), (3, 2, singles(12)), (1, 2, &[1, 2, 0x40, 0x80])],
    &[
        (1, 1, &[0x3]), (2, 1, &[0x3, 0xc]), (3, 1, &[0x3, 0xc, 0x30]), (2, 1, &[0x5]),
        (3, 2, &[0x3, 0xc, 0x30, 0xc0, 0x300, 0xc00]), (1, 2, &[0x3, 0xc0]), (2, 2, &[0x3, 0xc, 0xc0, 0x300]),
    ],
    &[(2, 1, &[0x7]), (3, 1, &[0x7, 0x38]), (3, 2, &[0x43, 0x10c, 0x430])],
    &[(2, 1, &[0xf]), (3, 1, &[0xf]), (3, 2, &[0xc3, 0x30c, 0xc30])],
];

#[cfg(test)]
mod tests {
    use super::*;

    fn symbols(positions: DmrsPositions, start: u8, length: u8) -> Option<Vec<u8>> {
        positions
            .of(SymbolRange::new(start, length))
            .map(|set| set.iter().collect())
    }

    #[test]
    fn type_b_counts_from_the_allocation_and_type_a_from_the_slot() {
        let type_b = DmrsPositions {
            additional: 2,
            ..DmrsPositions::default()
        };
        assert_eq!(symbols(type_b, 1, 13).unwrap(), [1, 6, 11]);
        let type_a = DmrsPositions {
            type_a: Some(3),
            ..type_b
        };
        assert_eq!(symbols(type_a, 0, 12).unwrap(), [3, 6, 9]);
        assert_eq!(
            symbols(
                DmrsPositions {
                    additional: 1,
                    double: true,
                    ..type_a
                },
                0,
                13
            )
            .unwrap(),
            [3, 4, 10, 11]
        );
        assert_eq!(
            symbols(
                DmrsPositions {
                    additional: 1,
                    double: true,
                    ..type_a
                },
                0,
                4
            ),
            None
        );
    }

    #[test]
    fn each_hop_has_its_own_symbols() {
        let hopping = |type_a| DmrsPositions {
            type_a,
            additional: 3,
            double: false,
            intra_slot_hopping: true,
        };
        assert_eq!(symbols(hopping(Some(2)), 0, 14).unwrap(), [2, 6, 7, 11]);
        assert_eq!(symbols(hopping(Some(3)), 0, 14).unwrap(), [3, 7, 11]);
        assert_eq!(symbols(hopping(Some(2)), 0, 12).unwrap(), [2, 6, 10]);
        assert_eq!(symbols(hopping(None), 3, 9).unwrap(), [3, 7, 11]);
        assert_eq!(symbols(hopping(Some(2)), 0, 7), None);
    }

    #[test]
    fn the_port_tables_have_as_many_rows_as_the_standard_gives_them() {
        let count = |kind, len2, transform_precoding, rank| {
            let table = PortTable {
                kind,
                len2,
                transform_precoding,
            };
            let rows = (0..1 << table.bits()).filter_map(|codepoint| table.row(rank, codepoint));
            rows.inspect(|row| assert_eq!(row.set.count_ones(), u32::from(rank)))
                .count()
        };
        let by_rank = |kind, len2| [1, 2, 3, 4].map(|rank| count(kind, len2, false, rank));
        assert_eq!(
            (by_rank(DmrsType::One, false), by_rank(DmrsType::One, true)),
            ([6, 4, 1, 1], [14, 10, 3, 4])
        );
        assert_eq!(
            (by_rank(DmrsType::Two, false), by_rank(DmrsType::Two, true)),
            ([12, 7, 3, 2], [28, 19, 6, 5])
        );
        assert_eq!([false, true].map(|len2| count(DmrsType::One, len2, true, 1)), [4, 12]);
    }
}
