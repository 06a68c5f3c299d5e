//! Resource allocation in the time domain (TS 38.214 5.1.2.1).

use ferrue_nr::{RntiKind, Slot, SymbolRange};

use super::PdschRequest;
use super::tables::{TdraEntry, TdraRow};
use crate::dci::Format;
use crate::trace::{Rejection, Trace, explain, require};

const CLAUSE: &str = "38.214 5.1.2.1";

impl<'a> PdschRequest<'a> {
    /// The row that the DCI points at, which has at least one entry.
    pub(super) fn row(&self, trace: &mut Trace) -> Result<&'a TdraRow, Rejection> {
        let table = &self.profile.table;
        explain!(
            trace,
            "38.214 5.1.2.1.1",
            "row {} of {}",
            u64::from(self.dci.tdra) + 1,
            table.name
        );
        let row = table
            .rows
            .get(self.dci.tdra as usize)
            .filter(|row| !row.entries.is_empty());
        row.ok_or(Rejection::new(
            "38.214 5.1.2.1.1",
            "the time domain table has no such row, or it is reserved",
        ))
    }

    /// K_s: the slot K0 after that of the DCI.
    pub(super) fn slot(&self, k0: u8) -> Slot {
        self.bwp
            .clock
            .slot_after(self.dci_ctx.clock, self.dci_ctx.slot, k0.into())
    }

    /// The slot and the symbols of one entry.
    pub(super) fn time(&self, entry: TdraEntry, trace: &mut Trace) -> Result<(Slot, SymbolRange), Rejection> {
        let from_pdcch = self.profile.from_pdcch && entry.type_b && entry.k0 == 0;
        let s0 = if from_pdcch { self.dci_ctx.symbols.start } else { 0 };
        let slot = self.slot(entry.k0);
        let symbols = SymbolRange::new(s0 + entry.symbols.start, entry.symbols.length);
        explain!(
            trace,
            CLAUSE,
            "mapping type {}, K0 = {}: slot {}, S = {}{}, L = {}",
            if entry.type_b { 'B' } else { 'A' },
            entry.k0,
            slot.0,
            symbols.start,
            if from_pdcch { " (counted from the PDCCH)" } else { "" },
            symbols.length
        );
        require(
            self.is_valid(entry.type_b, symbols),
            CLAUSE,
            "S and L are no valid combination of table 5.1.2.1-1",
        )?;
        self.check_pdcch_position(entry.type_b, slot, symbols, trace)?;
        trace.expect(
            u16::from(entry.k0) >= self.minimum_k0(),
            CLAUSE,
            "K0 is below the minimum scheduling offset",
        )?;
        let in_time = self
            .dci_ctx
            .switch
            .is_none_or(|switch| u16::from(entry.k0) >= switch.delay);
        trace.expect(
            in_time,
            "38.213 12",
            "K0 is below the delay of a change of bandwidth part",
        )?;
        Ok((slot, symbols))
    }

    /// Whether S and L are a valid combination of table 5.1.2.1-1.
    fn is_valid(&self, type_b: bool, symbols: SymbolRange) -> bool {
        let fits = symbols.end() <= self.bwp.clock.symbols_per_slot();
        fits && match (type_b, self.bwp.clock.extended) {
            (false, _) => symbols.start <= self.cell.dmrs_type_a_position && symbols.length >= 3,
            (true, false) => (2..=13).contains(&symbols.length),
            (true, true) => matches!(symbols.length, 2 | 4 | 6),
        }
    }

    /// The PDCCH must be early enough for the UE to receive the PDSCH.
    fn check_pdcch_position(
        &self,
        type_b: bool,
        slot: Slot,
        symbols: SymbolRange,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let clock = self.bwp.clock;
        let pdcch = self.dci_ctx.span();
        if self.dci_ctx.clock.numerology != clock.numerology && self.dci_ctx.cross_carrier {
            // TS 38.214 5.5: the PDSCH starts N_pdsch symbols of the PDCCH after that has ended. If the PDSCH has
            // the higher numerology, its whole slot must.
            let pdcch_clock = self.dci_ctx.clock;
            let ready = pdcch_clock.after(pdcch.end, pdcch_clock.by_numerology([4, 5, 10, 14, 56, 112]));
            let first_symbol = if clock.mu() > pdcch_clock.mu() {
                0
            } else {
                symbols.start
            };
            let start = clock.at(slot, first_symbol);
            return trace.expect(
                ready <= start,
                "38.214 5.5",
                "the PDSCH is too soon after a PDCCH of another numerology",
            );
        }
        if type_b {
            let in_time = pdcch.start <= clock.at(slot, symbols.start);
            trace.expect(in_time, CLAUSE, "mapping type B starts before its PDCCH")
        } else {
            trace.expect(
                pdcch.end <= clock.at(slot, 3),
                CLAUSE,
                "mapping type A follows a PDCCH beyond the first three symbols",
            )
        }
    }

    /// K_0min, or 0 where the restriction does not apply: to other RNTIs, and to a default TDRA table in a CSS of
    /// CORESET 0.
    fn minimum_k0(&self) -> u16 {
        let restricted = matches!(self.dci_ctx.kind, RntiKind::C | RntiKind::McsC | RntiKind::Cs);
        let uses_default_table =
            self.dci.format == Format::F1_0 && self.dci_ctx.in_coreset0() && !self.bwp.pdsch.common_list;
        let minimum = self
            .dci_ctx
            .switch
            .map_or(self.cell.minimum_k0().into(), |switch| switch.minimum_offset);
        if restricted && !uses_default_table { minimum } else { 0 }
    }
}
