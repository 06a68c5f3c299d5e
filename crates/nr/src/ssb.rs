//! The SS/PBCH block: where it lies and what its MIB says.

use crate::{Numerology, SYMBOLS_PER_SLOT, Slot, Symbol, SymbolRange, SymbolSet};

/// The OFDM symbols of an SSB.
const SSB_SYMBOLS: u64 = 4;

/// The time pattern of a burst (TS 38.213 4.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum SsbCase {
    /// 15 kHz.
    #[default]
    A,
    /// 30 kHz, in the bands that are shared with LTE.
    B,
    /// 30 kHz.
    C,
    /// 120 kHz.
    D,
    /// 240 kHz.
    E,
    /// 480 kHz.
    F,
    /// 960 kHz.
    G,
}

impl SsbCase {
    /// The subcarrier spacing of the SSBs.
    pub fn numerology(self) -> Numerology {
        let mu = match self {
            Self::A => 0,
            Self::B | Self::C => 1,
            Self::D => 3,
            Self::E => 4,
            Self::F => 5,
            Self::G => 6,
        };
        Numerology::new(mu).unwrap_or_default()
    }

    /// The first symbol of SSB `index`, counted from the start of the half frame in the SSB's own numerology.
    pub fn first_symbol(self, index: u8) -> u64 {
        let index = u64::from(index);
        let in_four = (index % 4) as usize;
        let in_eight = (index % 8) as usize;
        match self {
            Self::A | Self::C => [2, 8][in_four % 2] + 14 * (index / 2),
            Self::B => [4, 8, 16, 20][in_four] + 28 * (index / 4),
            // Cases D and E leave out a group of symbols after every four groups.
            Self::D => [4, 8, 16, 20][in_four] + 28 * (index / 4 + index / 16),
            Self::E => [8, 12, 16, 20, 32, 36, 40, 44][in_eight] + 56 * (index / 8 + index / 32),
            Self::F | Self::G => [2, 9][in_four % 2] + 14 * (index / 2),
        }
    }
}

/// The master information block, without the frame number (TS 38.331 6.2.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mib {
    /// `subCarrierSpacingCommon`.
    pub scs_common: Numerology,
    /// k_SSB, with the fifth bit that the PBCH adds. From 24 on there is no CORESET 0.
    pub k_ssb: u8,
    /// `dmrs-TypeA-Position`: 2 or 3.
    pub dmrs_type_a_position: u8,
    /// `controlResourceSetZero`.
    pub coreset0: u8,
    /// `searchSpaceZero`.
    pub search_space0: u8,
    /// `cellBarred`.
    pub barred: bool,
    /// `intraFreqReselection`.
    pub reselection_allowed: bool,
}

impl Mib {
    /// TS 38.213 4.1: whether an FR1 cell has a CORESET 0, and so a SIB1.
    pub fn has_coreset0(&self) -> bool {
        self.k_ssb < 24
    }
}

/// The SSB that a UE has synchronised to: all that it knows of a cell before SIB1, beside the [`Mib`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SsbPlacement {
    /// The physical cell identity.
    pub pci: u16,
    /// The time pattern.
    pub case: SsbCase,
    /// The SSB's index in its burst.
    pub index: u8,
    /// The half frame in which it was seen, counted like [`Slot`]. Bursts repeat from there with the cell's period.
    pub half_frame: u64,
    /// The nominal frequency of the SSB's subcarrier 120, or 0 if the radio's frequency is not known.
    pub frequency_hz: f64,
}

impl SsbPlacement {
    /// The first of the SSB's four symbols, in the SSB's own numerology.
    pub fn first_symbol(&self) -> Symbol {
        let symbols_per_half_frame = self.case.numerology().slots_per_frame() / 2 * SYMBOLS_PER_SLOT as u64;
        Symbol(self.half_frame * symbols_per_half_frame + self.case.first_symbol(self.index))
    }

    /// The symbols of `slot` that overlap SSB `index` of a cell that sends a burst every `period_ms`.
    pub fn symbols_in(&self, numerology: Numerology, slot: Slot, index: u8, period_ms: u16) -> SymbolSet {
        let slots_per_half_frame = numerology.slots_per_frame() / 2;
        let half_frames_apart = (slot.0 / slots_per_half_frame).abs_diff(self.half_frame);
        let period_in_half_frames = u64::from(period_ms / 5).max(1);
        if !half_frames_apart.is_multiple_of(period_in_half_frames) {
            return SymbolSet::NONE;
        }
        // The SSB's symbols are converted to the numerology of `slot`, and rounded outwards.
        let slot_rate = numerology.slots_per_subframe();
        let ssb_rate = self.case.numerology().slots_per_subframe();
        let first = self.case.first_symbol(index);
        let slot_start = slot.0 % slots_per_half_frame * SYMBOLS_PER_SLOT as u64;
        let within = |symbol: u64| symbol.saturating_sub(slot_start).min(SYMBOLS_PER_SLOT as u64) as u8;
        let start = within(first * slot_rate / ssb_rate);
        let end = within(((first + SSB_SYMBOLS) * slot_rate).div_ceil(ssb_rate));
        SymbolRange::new(start, end - start).set()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ssbs_follow_the_patterns_of_the_standard() {
        let starts = |case: SsbCase| (0..8).map(|index| case.first_symbol(index)).collect::<Vec<_>>();
        assert_eq!(starts(SsbCase::B), [4, 8, 16, 20, 32, 36, 44, 48]);
        assert_eq!(starts(SsbCase::C), [2, 8, 16, 22, 30, 36, 44, 50]);
        assert_eq!(SsbCase::D.first_symbol(63), 20 + 28 * 18);
        assert_eq!(SsbCase::E.first_symbol(32), 8 + 56 * 5);
    }

    #[test]
    fn an_ssb_covers_the_symbols_of_another_numerology_once_a_period() {
        let ssb = SsbPlacement {
            case: SsbCase::A,
            half_frame: 5,
            ..SsbPlacement::default()
        };
        let covered = |slot| ssb.symbols_in(Numerology::KHZ_30, Slot(slot), 0, 20);
        assert_eq!(covered(10), SymbolRange::new(4, 8).set());
        assert!((11..50).all(|slot| covered(slot).is_empty()));
    }
}
