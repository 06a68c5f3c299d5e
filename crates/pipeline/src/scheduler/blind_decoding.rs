//! From the candidates of a slot to its DCIs.

use arrayvec::ArrayVec;
use ferrue_control::{Candidate, Controller};
use ferrue_nr::channel::Pdcch;
use ferrue_nr::{SymbolRange, SymbolSet};
use ferrue_phy::Grid;
use ferrue_phy::pdcch::{self, Decoded};

/// More than the 44 blind decodes of TS 38.213 10.1, which a UE that listens for more RNTIs may exceed.
const MAX_CANDIDATES: usize = 96;

/// Above this SNR of the cell, the decibel that list decoding gains is not worth its time.
const STRONG_DB: f32 = 20.0;

type Found = ArrayVec<(Candidate, Decoded), 16>;

pub(super) fn symbols_of(candidate: &Candidate) -> SymbolRange {
    SymbolRange::new(candidate.pdcch.first_symbol, candidate.pdcch.coreset.duration)
}

pub(super) fn is_within(part: SymbolSet, whole: SymbolSet) -> bool {
    part & whole == part
}

fn share_cces(a: &Pdcch, b: &Pdcch) -> bool {
    let end = |pdcch: &Pdcch| pdcch.cce + u16::from(pdcch.level);
    a.cce < end(b) && b.cce < end(a) && (a.first_symbol, a.coreset) == (b.first_symbol, b.coreset)
}

/// The DCIs of the CORESETs that end with one of the symbols `ends`, and the symbols with which any of the slot ends.
///
/// Most candidates that have a DM-RS only overlap a DCI. So all are first decoded quickly, and then only those that no
/// DCI has explained are decoded thoroughly.
pub(super) fn search(
    receiver: &mut pdcch::Receiver,
    controller: &mut Controller,
    grid: &Grid,
    received: SymbolSet,
    ends: SymbolSet,
    snr_db: f32,
) -> (Found, SymbolSet) {
    let (all, last_symbol) =
        (controller.candidates(), |candidate: &Candidate| symbols_of(candidate).end().saturating_sub(1));
    let is_ready = |candidate: &&Candidate| {
        ends.contains(last_symbol(candidate)) && is_within(symbols_of(candidate).set(), received)
    };
    let candidates: ArrayVec<Candidate, MAX_CANDIDATES> =
        all.iter().filter(is_ready).copied().take(MAX_CANDIDATES).collect();
    let (mut found, all_ends) = (Found::new(), all.iter().map(last_symbol).collect());
    for is_thorough in [false, true].into_iter().take(if snr_db > STRONG_DB { 1 } else { 2 }) {
        receiver.set_thorough(is_thorough);
        for candidate in &candidates {
            let ours = &candidate.pdcch;
            // Two levels that start alike may both decode, and then the better is taken.
            let may_be_twin = |theirs: &Pdcch| {
                theirs.cce == ours.cce && theirs.level != ours.level && ours.level.min(theirs.level) >= 2
            };
            let explains = |(other, _): &(Candidate, _)| {
                share_cces(&other.pdcch, ours) && !(may_be_twin(&other.pdcch) && other.size == candidate.size)
            };
            if !found.iter().any(explains)
                && let Ok(Some(decoded)) =
                    receiver.receive(grid, ours, candidate.size, |rnti| controller.wants(candidate, rnti))
            {
                add(&mut found, (*candidate, decoded));
            }
        }
    }
    (found, all_ends)
}

fn add(found: &mut Found, new: (Candidate, Decoded)) {
    let key = |(candidate, decoded): &(Candidate, Decoded)| (decoded.rnti, decoded.bits, candidate.pdcch.cce);
    // The energy for each CCE halves if the larger of two levels was not sent.
    let merit = |(candidate, decoded): &(Candidate, Decoded)| decoded.energy / f32::from(candidate.pdcch.level).sqrt();
    match found.iter_mut().find(|known| key(known) == key(&new)) {
        Some(twin) if merit(&new) > merit(twin) => *twin = new,
        Some(_) => {}
        None => drop(found.try_push(new)),
    }
}
