//! From a DCI to the PDSCHs that it assigns.

use arrayvec::ArrayVec;
use ferrue_nr::{RntiKind, Slot, SymbolRange, SymbolSet};

use super::feedback::AckOccasion;
use super::frequency::{RbAllocation, rebased};
use super::ports::Ports;
use super::qcl::TwoStates;
use super::repetition::PdschOccasions;
use super::tables::TdraRow;
use super::transport_block::{CodedTb, KnownTbSizes};
use super::{PdschRequest, dmrs};
use crate::acknowledgement::RowPosition;
use crate::cell::{ServingCell, TciStates};
use crate::clock::{AirTime, Clock, Span};
use crate::dci::{DciContext, Format, Scope};
use crate::mcs::McsTable;
use crate::trace::{Rejection, Trace, explain, require};

/// One PDSCH with all its occasions, which are numbered `n` from 0.
///
/// A DCI or an active SPS configuration makes it. It has what they decide. What depends on the slot of an occasion,
/// such as rate matching, is worked out when that occasion is handed out.
#[derive(Clone, Debug)]
pub(super) struct Assignment {
    pub id: u32,
    /// The DCI that scheduled it, or that activated its SPS configuration.
    pub dci_ctx: DciContext,
    pub format: Format,
    /// It has a PDCCH of its own.
    pub dynamic: bool,
    /// The position of its SPS configuration, unless it is a retransmission.
    pub sps: Option<u8>,
    pub sps_index: Option<u8>,
    /// Its `BWP-Id`.
    pub bwp: u8,
    pub scope: Scope,
    pub clock: Clock,
    /// The first occasion.
    pub slot: Slot,
    pub symbols: SymbolRange,
    /// The mapping type is B.
    pub type_b: bool,
    pub occasions: PdschOccasions,
    /// Bit n: occasion n counts, but is not received.
    pub omitted: u16,
    /// How many occasions have been handed out.
    pub delivered: u8,
    pub allocation: RbAllocation,
    pub ports: Ports,
    /// Those of the first occasion.
    pub dmrs_symbols: SymbolSet,
    pub states: TciStates,
    pub mcs_table: McsTable,
    pub coded_tbs: ArrayVec<CodedTb, 2>,
    pub harq: Option<u8>,
    pub feedback: Option<AckOccasion>,
    pub in_row: RowPosition,
    pub codepoints: Codepoints,
}

/// The fields of the DCI that are read again for each occasion.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Codepoints {
    pub tci: Option<u8>,
    pub rate_matching: u8,
    pub zp_csi_rs: u8,
    pub n_scid: bool,
    /// The system information indicator says SIB1.
    pub sib1: bool,
}

impl Assignment {
    pub(super) fn start(&self) -> AirTime {
        self.clock.at(self.slot, self.symbols.start)
    }

    pub(super) fn end(&self) -> AirTime {
        self.span_of(self.occasions.count() - 1).end
    }

    pub(super) fn span_of(&self, n: u8) -> Span {
        let (slot, symbols) = self.time_of(n);
        self.clock.span(slot, symbols)
    }

    /// The occasions that are not omitted.
    pub(super) fn received(&self) -> impl DoubleEndedIterator<Item = u8> + use<> {
        let omitted = self.omitted;
        (0..self.occasions.count()).filter(move |n| omitted >> n & 1 == 0)
    }

    pub(super) fn overlaps(&self, span: Span) -> bool {
        self.start() < span.end && span.start < self.end() && self.received().any(|n| self.span_of(n).overlaps(span))
    }

    pub(super) fn overlaps_in_time(&self, other: &Self) -> bool {
        other.received().any(|n| self.overlaps(other.span_of(n)))
    }
}

impl PdschRequest<'_> {
    /// The DCI is in a Type0 search space and schedules SIB1.
    pub(super) fn carries_sib1(&self) -> bool {
        self.scope == Scope::Sib1
    }

    /// Fills `pdschs` with those of `row` that have an occasion to receive.
    pub(super) fn assign(
        &self,
        row: &TdraRow,
        known_sizes: KnownTbSizes,
        pdschs: &mut Vec<Assignment>,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let allocation = self.allocation(trace)?;
        let mcs_table = self.mcs_table(trace);
        let enabled = self.enabled_tbs(row.entries.len(), trace)?;
        let mut harq = self.first_process(trace)?;
        let TwoStates {
            in_own_codepoint,
            in_any_codepoint,
        } = self.tci_selector().two_states(self.slot(row.entries[0].k0));
        for (position, &entry) in (0..).zip(&row.entries) {
            let (slot, symbols) = self.time(entry, trace)?;
            let codepoints = self.codepoints();
            let states = self.tci_selector().states(
                self.slot(row.entries[0].k0),
                self.bwp.clock.at(slot, symbols.start),
                trace,
            )?;
            let mut pdsch = Assignment {
                id: 0,
                dci_ctx: *self.dci_ctx,
                format: self.dci.format,
                dynamic: true,
                sps: None,
                sps_index: None,
                bwp: self.bwp.id,
                scope: self.scope,
                clock: self.bwp.clock,
                slot,
                symbols,
                type_b: entry.type_b,
                occasions: PdschOccasions::Slots(1),
                omitted: 0,
                delivered: 0,
                allocation,
                ports: self.ports(entry.type_b, symbols, enabled == [true; 2], in_any_codepoint)?,
                dmrs_symbols: SymbolSet::NONE,
                states,
                mcs_table,
                coded_tbs: ArrayVec::new(),
                harq,
                feedback: None,
                in_row: RowPosition {
                    index: position,
                    count: row.entries.len() as u8,
                },
                codepoints,
            };
            pdsch.occasions = self.occasions(&pdsch, row.repetitions, in_own_codepoint, trace)?;
            pdsch.omit_on_uplink(self.cell, trace);
            // TS 38.214 5.1: a PDSCH on uplink symbols takes no HARQ process. That of an activation is kept all the
            // same, as the pattern for the later ones.
            if pdsch.received().next().is_none() && !self.activates() {
                continue;
            }
            self.complete(&mut pdsch, enabled, known_sizes, trace)?;
            pdschs.push(pdsch);
            harq = harq.map(|harq| (harq + 1) % self.cell.harq_processes);
        }
        let clause = if row.entries.len() > 1 {
            "38.214 5.1.2.1"
        } else {
            "38.213 11.1"
        };
        require(
            !pdschs.is_empty(),
            clause,
            "every PDSCH of the DCI overlaps an uplink symbol",
        )
    }

    /// Adds the DM-RS symbols and the TBs.
    fn complete(
        &self,
        pdsch: &mut Assignment,
        enabled: [bool; 2],
        known_sizes: KnownTbSizes,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let misplaced = Rejection::new("38.211 7.4.1.1.2", "the front-loaded DM-RS does not fit the PDSCH");
        pdsch.dmrs_symbols = pdsch.dmrs_symbols_of(self.cell, 0).ok_or(misplaced)?;
        explain!(
            trace,
            "38.214 5.1.6.2",
            "DM-RS ports {:?} with {} CDM groups without data, in {} symbols",
            pdsch.ports.ports,
            pdsch.ports.groups_without_data,
            pdsch.dmrs_symbols.len()
        );
        let layers = pdsch.ports.layers();
        // Of two codewords, the second has the odd layer.
        let layers_by_tb = if enabled == [true; 2] {
            [layers / 2, layers - layers / 2]
        } else {
            [layers; 2]
        };
        for index in (0..2).filter(|&index| enabled[index]) {
            let (tb, rv) = self.fields_of(index as u8 + 1, pdsch.in_row);
            let mut coded = CodedTb {
                tb,
                rv,
                layers: layers_by_tb[index],
                ..CodedTb::default()
            };
            self.size_tb(pdsch, &mut coded, known_sizes, trace)?;
            pdsch.coded_tbs.push(coded);
        }
        Ok(())
    }

    fn codepoints(&self) -> Codepoints {
        Codepoints {
            tci: self.tci_selector().codepoint,
            rate_matching: self.dci.rate_matching as u8,
            zp_csi_rs: self.dci.zp_csi_rs as u8,
            n_scid: self.dci.dmrs_init == 1,
            sib1: self.dci_ctx.kind == RntiKind::Si && self.dci.si_indicator == 0,
        }
    }

    /// TS 38.214 5.1: the HARQ process of the DCI's first PDSCH. An SPS activation has none yet: it follows from the
    /// slot.
    fn first_process(&self, trace: &mut Trace) -> Result<Option<u8>, Rejection> {
        use RntiKind::{C, Cs, G, GCs, McsC, Tc};
        if !matches!(self.dci_ctx.kind, C | McsC | Cs | Tc | G | GCs) || self.activates() {
            return Ok(None);
        }
        let harq = self.dci.harq;
        let reason = "the HARQ process is beyond those configured";
        require(harq < 32, "38.214 5.1", reason)?;
        trace.expect(
            harq < self.cell.harq_processes.into() || self.dci_ctx.kind == Tc,
            "38.214 5.1",
            reason,
        )?;
        Ok(Some(harq as u8))
    }

    /// `in_any_codepoint`: some TCI codepoint has two states.
    fn ports(
        &self,
        type_b: bool,
        symbols: SymbolRange,
        two_codewords: bool,
        in_any_codepoint: bool,
    ) -> Result<Ports, Rejection> {
        if self.profile.fdra.is_none() {
            return Ok(Ports::fallback(symbols.length));
        }
        let setup = &self.profile.dmrs[usize::from(type_b)];
        let value = self.dci.antenna_ports;
        let ports = if two_codewords {
            Ports::of_two_codewords(setup.kind, setup.len2, value)
        } else {
            Ports::of_one_codeword(setup.kind, setup.len2, value, in_any_codepoint)
        };
        ports.ok_or(Rejection::new(
            "38.212 7.3.1.2.2",
            "the antenna ports field has a reserved value",
        ))
    }
}

impl Assignment {
    /// TS 38.213 11.1: omits the occasions that overlap an uplink symbol. With `tdmSchemeA`, both occasions are omitted
    /// if either does (TS 38.214 5.1).
    pub(super) fn omit_on_uplink(&mut self, cell: &ServingCell, trace: &mut Trace) {
        self.omitted = 0;
        for n in 0..self.occasions.count() {
            let (slot, symbols) = self.time_of(n);
            if !symbols.set().is_disjoint(cell.tdd.uplink(self.clock, slot)) {
                explain!(
                    trace,
                    "38.213 11.1",
                    "the occasion in slot {} overlaps an uplink symbol and is not received",
                    slot.0
                );
                self.omitted |= if matches!(self.occasions, PdschOccasions::TdmA { .. }) {
                    0b11
                } else {
                    1 << n
                };
            }
        }
    }

    pub(super) fn dmrs_symbols_of(&self, cell: &ServingCell, n: u8) -> Option<SymbolSet> {
        let bwp = cell.downlink_bwp(self.bwp);
        let additional = bwp.pdsch.profile(self.scope).dmrs[usize::from(self.type_b)].additional;
        let (slot, symbols) = self.time_of(n);
        if !self.type_b {
            return dmrs::of_type_a(symbols, cell.dmrs_type_a_position, additional, self.ports.double);
        }
        // TS 38.211 7.4.1.1.2: with mapping type B, the DM-RS moves behind a CORESET that it would collide with.
        let mut taken = SymbolSet::NONE;
        for space in &bwp.pdcch.spaces {
            let coreset = &bwp.pdcch.coresets[space.coreset].shape;
            let occupied = space.symbols(cell, bwp, slot);
            let near = !occupied.is_disjoint(symbols.set());
            if near
                && !rebased(coreset.rbs, coreset.origin, self.allocation.origin).is_disjoint(&self.allocation.prbs())
            {
                taken |= occupied;
            }
        }
        let front = if self.ports.double { 0b11 } else { 1 };
        let shift = (0..symbols.length).find(|shift| taken.0 >> (symbols.start + shift) & front == 0)?;
        dmrs::of_type_b(symbols, shift, additional, self.ports.double)
    }
}
