//! The physical uplink shared channel (TS 38.211 6.3.1 and 6.4.1.1, TS 38.212 6.2).

mod multiplex;
mod receive;
mod sizes;
mod transmit;

use std::ops::Range;

use ferrue_fec::transport::Coding;
use ferrue_nr::channel::{DmrsType, Pusch, UciBits};
use ferrue_nr::{Crb, Numerology, Prb, SUBCARRIERS_PER_RB, SYMBOLS_PER_SLOT, SymbolRange, SymbolSet};

pub(super) use self::multiplex::{Multiplex, Stream};
pub use self::receive::PuschReading;
pub(super) use self::sizes::Sizes;
use super::low_papr::{BaseSequence, GROUPS, HoppingSeeds};
use super::{Error, MAX_LAYERS, check_symbols, require};
use crate::dmrs::{self, Pattern};
use crate::{ALL_SUBCARRIERS, Cf32, Gold};

/// A PUSCH whose description has been checked. It gives the hops, REs and sequences that the transmitter and the
/// receiver both need.
#[derive(Clone, Copy)]
pub(super) struct Layout<'a> {
    pusch: &'a Pusch,
    rbs: usize,
}

impl<'a> Layout<'a> {
    pub(super) fn new(pusch: &'a Pusch) -> Result<Self, Error> {
        check_symbols(pusch.symbols)?;
        let codeword = &pusch.codeword;
        let dmrs = &pusch.dmrs;
        let rbs = pusch.prbs.len();
        require(rbs > 0 && pusch.origin.0 < 4096, "a PUSCH has no resource blocks")?;
        require(
            matches!(codeword.qm, 1 | 2 | 4 | 6 | 8),
            "a PUSCH has no such modulation",
        )?;
        require(
            (1..=MAX_LAYERS).contains(&codeword.layers.into()),
            "only one or two uplink layers are supported",
        )?;
        require(
            dmrs.ports.len() == usize::from(codeword.layers),
            "each layer of a PUSCH needs one DM-RS port",
        )?;
        require(dmrs.groups_without_data > 0, "a PUSCH needs a CDM group without data")?;
        if let Some((symbol, prbs)) = &pusch.second_hop {
            require(
                pusch.symbols.iter().contains(symbol) && prbs.len() == rbs,
                "the hops of a PUSCH do not match",
            )?;
        }
        if pusch.transform_precoding.is_some() {
            let is_plain = codeword.layers == 1 && dmrs.kind == DmrsType::One && dmrs.groups_without_data > 1;
            let is_contiguous = pusch.prbs.ranges().count() == 1;
            require(
                is_plain && is_contiguous,
                "a DFT-spread PUSCH has one layer, adjacent blocks and DM-RS type 1",
            )?;
        }
        Ok(Self { pusch, rbs })
    }

    fn width(self) -> usize {
        self.rbs * SUBCARRIERS_PER_RB
    }

    /// The coded bits in one resource element, over all layers.
    pub(super) fn bits_per_re(self) -> usize {
        usize::from(self.pusch.codeword.qm) * usize::from(self.pusch.codeword.layers)
    }

    /// The symbols without DM-RS, which are the only ones that can carry UCI.
    fn symbols_without_dmrs(self) -> SymbolSet {
        self.pusch.symbols.set() & !self.pusch.dmrs.symbols
    }

    /// The symbols of each frequency hop. Without intra-slot hopping there is one.
    fn hops(self) -> impl Iterator<Item = SymbolRange> + use<> {
        let all = self.pusch.symbols;
        let second_start = self.pusch.second_hop.map_or(all.end(), |(symbol, _)| symbol);
        let hops = [
            SymbolRange::new(all.start, second_start - all.start),
            SymbolRange::new(second_start, all.end() - second_start),
        ];
        hops.into_iter().filter(|hop| hop.length > 0)
    }

    /// The first RB and the length of each run of RBs in `symbol`.
    fn rb_runs(self, symbol: u8) -> impl Iterator<Item = (Crb, usize)> + use<> {
        let prbs = self
            .pusch
            .second_hop
            .filter(|&(first, _)| symbol >= first)
            .map_or(self.pusch.prbs, |(_, prbs)| prbs);
        let origin = self.pusch.origin;
        prbs.ranges().map(move |range| (origin + Prb(range.start), range.len()))
    }

    fn pattern(self, hop: SymbolRange) -> Result<Pattern, Error> {
        Pattern::new(&self.pusch.dmrs, hop.set()).map_err(Error::Invalid)
    }

    /// TS 38.211 6.4.1.1.1: r(m) of a CDM group for the RBs of `symbol`, in the start of `out`.
    fn pilots(self, numerology: Numerology, symbol: u8, group: u8, out: &mut [Cf32]) -> &[Cf32] {
        let dmrs = &self.pusch.dmrs;
        let slot = self.pusch.slot.in_frame(numerology);
        let per_rb = dmrs::pilots_per_rb(dmrs.kind);
        let out = &mut out[..self.rbs * per_rb];
        if let Some(precoding) = self.pusch.transform_precoding {
            // 6.4.1.1.1.2: the sequence is a low-PAPR one, and both symbols of a double-symbol DM-RS have that of the
            // first.
            let is_second = dmrs.double && dmrs.symbols.iter().position(|other| other == symbol).unwrap_or(0) % 2 == 1;
            let index = usize::from(slot) * SYMBOLS_PER_SLOT + usize::from(symbol) - usize::from(is_second);
            let id = u32::from(precoding.id);
            let seeds = HoppingSeeds {
                group: id / GROUPS,
                sequence: id,
            };
            BaseSequence::hopped(precoding.id, precoding.hopping, seeds, index).fill(0, 1, out);
            return out;
        }
        let mut done = 0;
        for (first, count) in self.rb_runs(symbol) {
            // The sequence counts from CRB 0, and takes two bits for each pilot.
            let mut sequence = dmrs::sequence(dmrs, slot, symbol, group).skip(2 * per_rb * usize::from(first.0));
            sequence.fill_qpsk(&mut out[done..][..count * per_rb]);
            done += count * per_rb;
        }
        out
    }

    /// The symbol after the first run of DM-RS within `symbols`.
    fn after_dmrs(self, symbols: SymbolRange) -> u8 {
        let is_dmrs = |symbol: &u8| self.pusch.dmrs.symbols.contains(*symbol);
        symbols
            .iter()
            .skip_while(|symbol| !is_dmrs(symbol))
            .find(|symbol| !is_dmrs(symbol))
            .unwrap_or(symbols.end())
    }

    /// The subcarriers of each RB that carry data in `symbol`, with bit k for subcarrier k.
    fn data_subcarriers(self, symbol: u8) -> u16 {
        let dmrs = &self.pusch.dmrs;
        let groups = if dmrs.symbols.contains(symbol) {
            dmrs.groups_without_data
        } else {
            0
        };
        ALL_SUBCARRIERS & !dmrs.kind.subcarriers(groups)
    }

    /// Which of the codeword's REs lie in `symbol`.
    fn data_res_of(self, symbol: u8) -> Range<usize> {
        let count = |symbol| self.rbs * self.data_subcarriers(symbol).count_ones() as usize;
        let start = (self.pusch.symbols.start..symbol).map(count).sum();
        start..start + count(symbol)
    }

    /// The REs that carry the codeword, whether data or UCI.
    pub(super) fn data_res(self) -> usize {
        self.data_res_of(self.pusch.symbols.end()).start
    }

    /// The scrambling sequence (TS 38.211 6.3.1.1). That of a MsgA also depends on its preamble.
    fn scrambler(self) -> Gold {
        let rnti = u32::from(self.pusch.rnti.0);
        let id = u32::from(self.pusch.codeword.scrambling_id);
        Gold::new(
            self.pusch
                .msga_preamble
                .map_or(rnti << 15, |preamble| rnti << 16 | u32::from(preamble) << 10)
                .wrapping_add(id),
        )
    }

    /// The coding of this slot. With TB processing over multiple slots, each slot's bits start where those of the slot
    /// before would end if it had no UCI (TS 38.212 6.2.5).
    fn coding(self) -> Coding {
        let mut coding = crate::pdsch::coding(&self.pusch.codeword);
        coding.earlier_bits = u32::from(self.pusch.tboms_slot) * (self.data_res() * self.bits_per_re()) as u32;
        coding
    }

    /// The bits of HARQ-ACK, CSI part 1 and CSI part 2.
    ///
    /// On a PUSCH without UL-SCH that has CSI part 1 and no part 2, HARQ-ACK is padded with zeros to two bits (TS
    /// 38.212 6.3.2.1.1).
    fn payloads(self) -> [UciBits; 3] {
        let uci = &self.pusch.uci;
        let mut payloads = [&uci.harq_ack, &uci.csi_part1, &uci.csi_part2].map(|field| field.bits.clone());
        if self.pusch.codeword.tbs == 0 && !payloads[1].is_empty() && payloads[2].is_empty() {
            while payloads[0].len() < 2 {
                payloads[0].push(0);
            }
        }
        payloads
    }
}
