//! Codebook and non-codebook transmission: the rank and the precoder (TS 38.214 6.1.1, TS 38.212 7.3.1.1.2).

use std::ops::RangeInclusive;

use crate::riv_sliv::bits_for;

/// `codebookSubset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Coherence {
    None,
    Partial,
    Full,
}

/// Consecutive codepoints of one rank, and their TPMIs.
type Run = (u8, RangeInclusive<u8>);

/// How the SRS resource indicators and the precoding fields are read.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Precoding {
    /// One layer on one port: format 0_0, or no `txConfig`.
    SinglePort,
    Codebook {
        resources: u8,
        ports: u8,
        coherence: Coherence,
        max_rank: u8,
        full_power_mode_1: bool,
    },
    NonCodebook {
        resources: u8,
        max_rank: u8,
    },
}

impl Precoding {
    pub(crate) fn max_rank(self) -> u8 {
        match self {
            Self::SinglePort => 1,
            Self::Codebook { max_rank, .. } | Self::NonCodebook { max_rank, .. } => max_rank,
        }
    }

    /// The widths of the first and the second SRS resource indicator.
    pub(crate) fn sri_bits(self) -> [u8; 2] {
        match self {
            Self::SinglePort => [0; 2],
            Self::Codebook { resources, .. } => [bits_for(resources.into()); 2],
            Self::NonCodebook { .. } => {
                let counts = (1..=4).map(|rank| self.selections().filter(|set| set.count_ones() == rank).count());
                [bits_for(counts.clone().sum()), bits_for(counts.max().unwrap_or(0))]
            }
        }
    }

    /// The widths of the first and the second precoding field.
    pub(crate) fn precoding_bits(self) -> [u8; 2] {
        let of_rank = |rank| self.precoders().filter(|&(layers, _)| layers == rank).count();
        [
            bits_for(self.precoders().count()),
            bits_for((1..=4).map(of_rank).max().unwrap_or(0)),
        ]
    }

    /// The rank and, on several ports of a codebook, the TPMI. `None` for a reserved codepoint.
    pub(super) fn first(self, sri: u32, precoding: u32) -> Option<(u8, Option<u8>)> {
        match self {
            Self::SinglePort => Some((1, None)),
            Self::Codebook { resources, .. } if sri >= u32::from(resources.max(1)) => None,
            Self::Codebook { ports: ..2, .. } => Some((1, None)),
            Self::Codebook { max_rank, .. } => {
                let (rank, tpmi) = self.precoders().nth(precoding as usize)?;
                (rank <= max_rank).then_some((rank, Some(tpmi)))
            }
            Self::NonCodebook { .. } => self.resources(sri).map(|set| (set.count_ones() as u8, None)),
        }
    }

    /// The SRS resources that the first indicator names: a bit for each, by its place in the resource set.
    pub(super) fn resources(self, sri: u32) -> Option<u8> {
        if matches!(self, Self::SinglePort) {
            Some(0)
        } else {
            self.selections().nth(sri as usize)
        }
    }

    /// The same for the second indicator, which counts among the selections of one rank.
    pub(super) fn second_resources(self, rank: u8, sri: u32) -> Option<u8> {
        let any = !matches!(self, Self::NonCodebook { .. });
        self.selections()
            .filter(|set| any || set.count_ones() == u32::from(rank))
            .nth(sri as usize)
    }

    /// Tables 7.3.1.1.2-28 to -32: the sets of one resource, then those of two, and so on.
    fn selections(self) -> impl Iterator<Item = u8> {
        let (all, resources, most): (&[u8], _, _) = match self {
            Self::SinglePort => (&[0], 0, 0),
            Self::Codebook { resources, .. } => (&SELECTIONS, resources.max(1), 1),
            Self::NonCodebook { resources, max_rank } => (&SELECTIONS, resources.max(1), max_rank),
        };
        all.iter()
            .copied()
            .filter(move |set| set >> resources == 0 && set.count_ones() <= u32::from(most))
    }

    /// The TPMI of the second SRS resource set, which has the rank of the first and lists its TPMIs in order.
    pub(super) fn second(self, rank: u8, precoding: u32) -> Option<u8> {
        let set = self
            .precoders()
            .filter(|&(layers, _)| layers == rank)
            .fold(0u32, |set, (_, tpmi)| set | 1 << tpmi);
        (0..32).filter(|tpmi| set >> tpmi & 1 == 1).nth(precoding as usize)
    }

    /// Tables 7.3.1.1.2-2 to 7.3.1.1.2-5A: the rank and the TPMI of each codepoint.
    fn precoders(self) -> impl Iterator<Item = (u8, u8)> {
        let (runs, listed_rank): (&[Run], u8) = match self {
            Self::Codebook {
                ports: 2,
                coherence,
                max_rank,
                full_power_mode_1,
                ..
            } => {
                let runs = match (coherence, full_power_mode_1) {
                    (Coherence::None, true) => TWO_PORTS_MODE_1,
                    (Coherence::None, false) => &TWO_PORTS[..2],
                    _ => TWO_PORTS,
                };
                (runs, max_rank)
            }
            // One table serves ranks 3 and 4, so it may have rows above `max_rank`.
            Self::Codebook {
                ports: 4,
                coherence,
                max_rank,
                full_power_mode_1: true,
                ..
            } => {
                let runs = if coherence == Coherence::None {
                    &FOUR_PORTS_MODE_1[..7]
                } else {
                    FOUR_PORTS_MODE_1
                };
                (runs, if max_rank > 2 { 4 } else { max_rank })
            }
            // One table serves ranks 2 to 4. Each step of coherence adds a run for each rank.
            Self::Codebook {
                ports: 4,
                coherence,
                max_rank,
                ..
            } => {
                let runs = &FOUR_PORTS[..4 * (coherence as usize + 1)];
                (runs, if max_rank > 1 { 4 } else { 1 })
            }
            _ => (&[], 0),
        };
        let listed = runs.iter().filter(move |(rank, _)| *rank <= listed_rank);
        listed.flat_map(|(rank, tpmis)| tpmis.clone().map(|tpmi| (*rank, tpmi)))
    }
}

/// Every set of up to four SRS resources, with a bit for each, in the order of the SRI tables.
const SELECTIONS: [u8; 15] = [1, 2, 4, 8, 3, 5, 9, 6, 10, 12, 7, 11, 13, 14, 15];
const TWO_PORTS: &[Run] = &[(1, 0..=1), (2, 0..=0), (1, 2..=5), (2, 1..=2)];
const TWO_PORTS_MODE_1: &[Run] = &[(1, 0..=1), (2, 0..=0), (1, 2..=2)];
#[rustfmt::skip]
const FOUR_PORTS: &[Run] = &[
    (1, 0..=3), (2, 0..=5), (3, 0..=0), (4, 0..=0),
    (1, 4..=11), (2, 6..=13), (3, 1..=2), (4, 1..=2),
    (1, 12..=27), (2, 14..=21), (3, 3..=6), (4, 3..=4),
];
#[rustfmt::skip]
const FOUR_PORTS_MODE_1: &[Run] = &[
    (1, 0..=3), (2, 0..=5), (3, 0..=0), (4, 0..=0), (1, 13..=13), (2, 6..=6), (3, 1..=1),
    (1, 4..=12), (1, 14..=15), (2, 7..=13), (3, 2..=2), (4, 1..=2),
];

#[cfg(test)]
mod tests {
    use super::*;

    fn codebook(ports: u8, coherence: Coherence, max_rank: u8, full_power_mode_1: bool) -> Precoding {
        Precoding::Codebook {
            resources: 1,
            ports,
            coherence,
            max_rank,
            full_power_mode_1,
        }
    }

    #[test]
    fn the_precoding_field_is_as_wide_as_the_standard_says() {
        let widths = |ports, max_rank, mode_1| {
            [Coherence::None, Coherence::Partial, Coherence::Full]
                .map(|coherence| codebook(ports, coherence, max_rank, mode_1).precoding_bits()[0])
        };
        assert_eq!([widths(4, 2, false), widths(4, 1, false)], [[4, 5, 6], [2, 4, 5]]);
        assert_eq!(
            [widths(2, 2, false), widths(2, 1, false), widths(1, 1, false)],
            [[2, 4, 4], [1, 3, 3], [0; 3]]
        );
        assert_eq!(
            [widths(4, 3, true), widths(4, 2, true), widths(4, 1, true)],
            [[4, 6, 6], [4, 5, 5], [3, 4, 4]]
        );
    }

    #[test]
    fn codepoints_give_the_rank_and_the_tpmi() {
        assert_eq!(codebook(4, Coherence::Full, 4, false).first(0, 56), Some((3, Some(3))));
        assert_eq!(codebook(4, Coherence::Full, 2, false).first(0, 56), None);
        assert_eq!(
            codebook(4, Coherence::Partial, 2, true).first(0, 21),
            Some((1, Some(14)))
        );
        assert_eq!(codebook(2, Coherence::Full, 2, false).first(0, 7), Some((2, Some(1))));
        assert_eq!(codebook(2, Coherence::None, 2, false).first(0, 3), None);
        assert_eq!(codebook(4, Coherence::None, 1, true).second(1, 4), Some(13));
    }

    #[test]
    fn without_a_codebook_the_rank_is_the_number_of_indicated_resources() {
        let precoding = Precoding::NonCodebook {
            resources: 4,
            max_rank: 3,
        };
        let ranks = [3, 4, 9, 10, 13, 14].map(|sri| precoding.first(sri, 0).map(|(rank, _)| rank));
        assert_eq!(ranks, [Some(1), Some(2), Some(2), Some(3), Some(3), None]);
        assert_eq!(precoding.sri_bits(), [4, 3]);
    }
}
