//! The uplink procedures of TS 38.213 and TS 38.214.
#![allow(unused_variables)]

use ferrue_nr::{Rnti, Slot, SymbolSet};

use crate::assignment::Acknowledgement;
use crate::cell::Cell;
use crate::dci::{Dci, Format, Layout, Origin};
use crate::trace::{Rejection, Trace};

pub(crate) struct Uplink;

impl Uplink {
    pub(crate) fn new(cell: &Cell) -> Self {
        Self
    }
    pub(crate) fn configure(&mut self, cell: &Cell) {}
    pub(crate) fn on_dci(
        &mut self,
        cell: &Cell,
        dci: &Dci,
        origin: &Origin,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        Ok(())
    }
    pub(crate) fn expect_ack(&mut self, cell: &Cell, acknowledgement: &Acknowledgement) {}
    pub(crate) fn note_reception(&mut self, slot: Slot, symbols: SymbolSet) {}
    pub(crate) fn scheduled_symbols(&self, slot: Slot) -> SymbolSet {
        SymbolSet::NONE
    }
}

pub(crate) fn layout(cell: &Cell, format: Format) -> Layout {
    Layout::default()
}
pub(crate) fn multiple_layout(cell: &Cell, tdra: u32) -> Option<Layout> {
    None
}
pub(crate) fn layout_bits(cell: &Cell, format: Format) -> usize {
    0
}
pub(crate) fn is_ra_rnti(cell: &Cell, rnti: Rnti) -> bool {
    rnti.0 <= 17920
}
