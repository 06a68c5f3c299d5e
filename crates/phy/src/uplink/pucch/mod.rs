//! The physical uplink control channel (TS 38.211 6.3.2 and 6.4.1.3).

mod receive;
mod transmit;

use ferrue_nr::channel::Pucch;
use ferrue_nr::{Crb, Numerology, SUBCARRIERS_PER_RB, SYMBOLS_PER_SLOT, SymbolSet};

pub use self::receive::PucchReading;
use super::low_papr::{BaseSequence, GROUPS, HoppingSeeds, root_of_unity};
use super::{Error, check_symbols, require};
use crate::{Cf32, Gold};

/// The RBs and the subcarriers of the widest PUCCH.
const MAX_PUCCH_RBS: usize = 16;
const MAX_WIDTH: usize = MAX_PUCCH_RBS * SUBCARRIERS_PER_RB;

/// One symbol of a PUCCH.
#[derive(Clone, Copy)]
struct PucchSymbol {
    /// Its number in the slot.
    number: u8,
    /// 0 in the first frequency hop, and 1 in the second.
    hop: usize,
    first_crb: Crb,
    /// Whether the whole symbol is DM-RS, as some are in formats 1, 3 and 4.
    is_dmrs: bool,
}

/// A PUCCH whose description has been checked. It gives the symbols, sequences and covers that the transmitter and the
/// receiver both need.
#[derive(Clone, Copy)]
struct Layout<'a> {
    pucch: &'a Pucch,
    /// The slot's number in its frame.
    slot: usize,
    rbs: usize,
}

impl<'a> Layout<'a> {
    fn new(pucch: &'a Pucch, numerology: Numerology) -> Result<Self, Error> {
        check_symbols(pucch.symbols)?;
        let format = pucch.format;
        let length = pucch.symbols.length;
        require(
            matches!((format, length), (0 | 2, 1..=2) | (1 | 3 | 4, 4..)),
            "a PUCCH has no such format and length",
        )?;
        let rbs = if matches!(format, 2 | 3) { pucch.rbs.into() } else { 1 };
        require((1..=MAX_PUCCH_RBS).contains(&rbs), "a PUCCH has 1 to 16 blocks")?;
        let layout = Self {
            pucch,
            slot: pucch.slot.in_frame(numerology).into(),
            rbs,
        };
        let has_cover = match format {
            1 => layout
                .symbols()
                .all(|symbol| usize::from(pucch.occ_index) < layout.symbols_like(symbol).count()),
            4 => matches!(pucch.occ_length, 2 | 4) && pucch.occ_index < pucch.occ_length,
            _ => true,
        };
        require(has_cover, "a PUCCH has no such orthogonal cover")?;
        Ok(layout)
    }

    fn width(self) -> usize {
        self.rbs * SUBCARRIERS_PER_RB
    }

    /// Its symbols in order. With intra-slot hopping, the first hop has half of them, rounded down.
    fn symbols(self) -> impl Iterator<Item = PucchSymbol> + Clone + use<'a> {
        let pucch = self.pucch;
        let dmrs = self.dmrs_positions();
        (0..pucch.symbols.length).map(move |l| {
            let second = pucch.second_hop.filter(|_| l >= (pucch.symbols.length / 2).max(1));
            let number = pucch.symbols.start + l;
            let first_crb = second.unwrap_or(pucch.first_crb);
            PucchSymbol {
                number,
                hop: second.is_some().into(),
                first_crb,
                is_dmrs: dmrs.contains(l),
            }
        })
    }

    /// The symbols of the same hop that are DM-RS if this one is, and data if it is not. Format 1 spreads over those.
    fn symbols_like(self, symbol: PucchSymbol) -> impl Iterator<Item = PucchSymbol> + use<'a> {
        self.symbols()
            .filter(move |other| (other.hop, other.is_dmrs) == (symbol.hop, symbol.is_dmrs))
    }

    /// The symbols that are DM-RS, counted from the PUCCH's first (6.4.1.3.1.2 and table 6.4.1.3.3.2-1).
    fn dmrs_positions(self) -> SymbolSet {
        let positions: &[u8] = match (self.pucch.format, self.pucch.symbols.length, self.pucch.additional_dmrs) {
            (0 | 2, ..) => &[],
            (1, ..) => &[0, 2, 4, 6, 8, 10, 12],
            (_, 4, _) if self.pucch.second_hop.is_some() => &[0, 2],
            (_, 4, _) => &[1],
            (_, 5, _) => &[0, 3],
            (_, 6 | 7, _) => &[1, 4],
            (_, 8, _) => &[1, 5],
            (_, 9, _) => &[1, 6],
            (_, 10 | 11, false) => &[2, 7],
            (_, 12, false) => &[2, 8],
            (_, 13, false) => &[2, 9],
            (_, _, false) => &[3, 10],
            (_, 10, true) => &[1, 3, 6, 8],
            (_, 11, true) => &[1, 3, 6, 9],
            (_, 12, true) => &[1, 4, 7, 10],
            (_, 13, true) => &[1, 4, 7, 11],
            (_, _, true) => &[1, 5, 8, 12],
        };
        positions.iter().copied().collect()
    }

    /// 6.3.2.2: the low-PAPR sequence of a symbol, with the cover of format 1 and the shift `m_cs` of format 0.
    fn sequence(self, symbol: PucchSymbol, m_cs: u8, out: &mut [Cf32]) {
        let pucch = self.pucch;
        let id = u32::from(self.pucch.hopping_id);
        // The group or the sequence changes with each frequency hop (6.3.2.2.1), and the shift with each symbol
        // (6.3.2.2.2).
        let seeds = HoppingSeeds {
            group: id / GROUPS,
            sequence: 32 * (id / GROUPS) + id % GROUPS,
        };
        let base = BaseSequence::hopped(pucch.hopping_id, pucch.hopping, seeds, 2 * self.slot + symbol.hop);
        let n_cs = Gold::new(id).skip(8 * self.symbol_in_frame(symbol)).take(8) as usize;
        // Formats 3 and 4 use the sequence only as their DM-RS, for which 6.4.1.3.3.1 gives m0.
        let m0 = match pucch.format {
            3 => 0,
            4 => [0, 6, 3, 9][usize::from(pucch.occ_index)],
            _ => usize::from(pucch.initial_cyclic_shift),
        };
        base.fill(
            (m0 + usize::from(m_cs) + n_cs) % SUBCARRIERS_PER_RB,
            SUBCARRIERS_PER_RB,
            out,
        );
        if pucch.format == 1 {
            let cover = self.time_cover(symbol);
            for value in out {
                *value *= cover;
            }
        }
    }

    /// The orthogonal cover of format 1 on a symbol. The sequences of Table 6.3.2.4.1-2 are those of a DFT, except at
    /// length 4, where they are those of a Hadamard matrix.
    fn time_cover(self, symbol: PucchSymbol) -> Cf32 {
        let index = usize::from(self.pucch.occ_index);
        let length = self.symbols_like(symbol).count();
        let m = self
            .symbols_like(symbol)
            .filter(|other| other.number < symbol.number)
            .count();
        root_of_unity(
            if length == 4 {
                2 * (index & m).count_ones() as usize
            } else {
                index * m
            },
            length,
        )
    }

    /// 6.4.1.3.2.1: the DM-RS of format 2, which goes on every third subcarrier from the second.
    fn comb_dmrs(self, symbol: PucchSymbol, out: &mut [Cf32]) {
        let id = u64::from(self.pucch.dmrs_id);
        let c_init = (((self.symbol_in_frame(symbol) as u64 + 1) * (2 * id + 1)) << 17) + 2 * id;
        Gold::new(c_init as u32)
            .skip(8 * usize::from(symbol.first_crb.0))
            .fill_qpsk(out);
    }

    /// The block-wise spreading of 6.3.2.6.3: the factor on RE `k` before transform precoding.
    fn spreading_cover(self, k: usize) -> Cf32 {
        let factor = self.spreading();
        root_of_unity(usize::from(self.pucch.occ_index) * (k / self.data_per_symbol()), factor).conj()
    }

    /// How often each modulation symbol is repeated within an OFDM symbol.
    fn spreading(self) -> usize {
        if self.pucch.format == 4 {
            self.pucch.occ_length.into()
        } else {
            1
        }
    }

    /// The modulation symbols in one OFDM symbol of formats 2 to 4. Format 2 has eight in each RB, beside four of
    /// DM-RS.
    fn data_per_symbol(self) -> usize {
        if self.pucch.format == 2 {
            8 * self.rbs
        } else {
            self.width() / self.spreading()
        }
    }

    fn qm(self) -> u8 {
        if self.pucch.format > 2 && self.pucch.half_pi_bpsk {
            1
        } else {
            2
        }
    }

    /// E_tot of TS 38.212 table 6.3.1.4-1, in modulation symbols.
    fn data_symbols(self) -> usize {
        self.symbols().filter(|symbol| !symbol.is_dmrs).count() * self.data_per_symbol()
    }

    /// The sequence that scrambles formats 2 to 4 (6.3.2.5.1 and 6.3.2.6.1).
    fn scrambler(self) -> Gold {
        Gold::new((u32::from(self.pucch.rnti.0) << 15) + u32::from(self.pucch.scrambling_id))
    }

    fn symbol_in_frame(self, symbol: PucchSymbol) -> usize {
        self.slot * SYMBOLS_PER_SLOT + usize::from(symbol.number)
    }
}

/// 6.3.2.4.1: d(0) of format 1, which is BPSK or QPSK.
fn format_1_symbol(bits: &[u8]) -> Result<Cf32, Error> {
    let level = |bit: u8| std::f32::consts::FRAC_1_SQRT_2 * if bit == 0 { 1.0 } else { -1.0 };
    match *bits {
        [only] => Ok(Cf32::new(level(only), level(only))),
        [first, second] => Ok(Cf32::new(level(first), level(second))),
        _ => Err(Error::Invalid("PUCCH format 1 carries one or two bits")),
    }
}
