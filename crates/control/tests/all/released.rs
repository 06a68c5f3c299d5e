//! The names that have been released keep compiling, and their public fields keep their types.

#![allow(deprecated)]

use std::ops::Range;

use arrayvec::ArrayVec;
use ferrue_control::{AckId, Block, Capabilities, Controller, Dci, Detection, Format, Occasion, Reception, Trace};
use ferrue_nr::channel::Pdsch;
use ferrue_nr::{Crb, Mib, Rnti, RntiKind, Slot, SsbPlacement, SymbolRange, SymbolSet};

#[test]
fn the_earlier_names_still_lead_from_a_dci_to_its_pdsch() {
    let mut ue = Controller::new(&SsbPlacement::default(), &Mib::default(), Capabilities::default()).unwrap();
    ue.begin_slot(Slot(0));
    let occasion: Occasion = Occasion::new(0, 0, RntiKind::Si).with_rnti(Rnti::SI);
    let detection: Detection = ue.detect(&occasion, &Dci::new(Format::F1_0)).unwrap();
    let Detection { dci, .. } = detection;
    let _: Dci = dci;
    let _: (Rnti, RntiKind, SymbolRange) = (detection.rnti(), detection.kind(), detection.symbols());

    let mut trace = Trace::default().lenient();
    ue.obey(&detection, &mut trace).unwrap();
    let reception: Reception = ue.next_pdsch(&mut trace).unwrap();
    let _: u32 = reception.id;
    let _: u8 = reception.serving_cell;
    let _: RntiKind = reception.kind;
    let _: Format = reception.format;
    let _: Option<Slot> = reception.scheduled_in;
    let _: Option<u8> = reception.harq;
    let _: Option<u8> = reception.sps_index;
    let _: bool = reception.omitted;
    let _: bool = reception.last;
    let _: ArrayVec<Block, 2> = reception.blocks;
    let _: bool = reception.two_codewords_configured;
    let _: ArrayVec<u8, 2> = reception.tci;
    let _: SymbolSet = reception.pdcch_first;
    let _: Option<AckId> = reception.ack;
    let _: Option<Slot> = reception.ack_slot;
    let _: Range<Crb> = reception.bandwidth_part;
    let _: Pdsch = reception.pdsch;
}
