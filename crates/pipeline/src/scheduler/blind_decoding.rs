//! From the candidates of a slot to its DCIs.

use std::cmp::Reverse;

use arrayvec::ArrayVec;
use ferrue_control::{Candidate, Controller};
use ferrue_nr::channel::Pdcch;
use ferrue_nr::{SymbolRange, SymbolSet};
use ferrue_phy::Grid;
use ferrue_phy::pdcch::{self, Decoded};
use ferrue_phy::sync::Quality;

/// More than the 44 blind decodes of TS 38.213 10.1, which a UE that listens for more RNTIs may exceed.
const MAX_CANDIDATES: usize = 96;
/// Those of all occasions in a slot.
const MAX_LISTED: usize = 256;

/// After so many DCIs of another size at most, that one is tried first.
const MAX_LEAD: u8 = 8;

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
    a.cce < end(b) && b.cce < end(a) && a.first_symbol == b.first_symbol
}

/// Whether PDCCHs of two CORESETs would have the same DM-RS on some elements, so that no receiver could part them.
fn collide(a: &Pdcch, b: &Pdcch) -> bool {
    let alike = |pdcch: &Pdcch| (pdcch.first_symbol, pdcch.coreset.dmrs_id, pdcch.coreset.dmrs_origin);
    let crbs = |pdcch: &Pdcch| {
        let origin = pdcch.coreset.origin.0;
        pdcch
            .coreset
            .rbs_of(pdcch.cce, pdcch.level)
            .ranges()
            .map(move |rbs| origin + rbs.start..origin + rbs.end)
    };
    alike(a) == alike(b) && crbs(a).any(|a| crbs(b).any(|b| a.start < b.end && b.start < a.end))
}

pub(super) struct BlindDecoder {
    receiver: pdcch::Receiver,
    /// The aggregation level of the last DCI, which the next is likely to have too.
    level: u8,
    /// The size that most DCIs have, and by how many it is in the lead.
    size: (usize, u8),
    /// The candidates of the slot, unless they have to be listed again, and the symbols with which they end.
    listed: Vec<Candidate>,
    ends: Option<SymbolSet>,
}

impl BlindDecoder {
    pub fn new() -> Self {
        Self {
            receiver: pdcch::Receiver::default(),
            level: 0,
            size: (0, 0),
            listed: Vec::with_capacity(MAX_LISTED),
            ends: None,
        }
    }

    /// See [`pdcch::Receiver::reset`].
    pub fn reset(&mut self) {
        self.receiver.reset();
        self.relist();
    }

    /// The slot has changed, or something that may move its candidates.
    pub fn relist(&mut self) {
        self.ends = None;
    }

    /// Whether a candidate of the slot ends with one of the symbols `ends`.
    pub fn has_candidates(&mut self, controller: &mut Controller, ends: SymbolSet) -> bool {
        let all = self.ends.get_or_insert_with(|| {
            self.listed.clear();
            self.listed.extend(controller.candidates().iter().take(MAX_LISTED));
            self.listed.iter().map(last_symbol).collect()
        });
        !all.is_disjoint(ends)
    }

    /// The DCIs of the CORESETs that end with one of the symbols `ends`, once it is known that there are candidates.
    ///
    /// Most candidates that have a DM-RS only overlap a DCI. So all are first decoded quickly, the likeliest level
    /// and size first, and then only those that no DCI has explained are decoded thoroughly.
    #[inline(never)]
    pub fn search(
        &mut self,
        controller: &Controller,
        grid: &Grid,
        received: SymbolSet,
        ends: SymbolSet,
        quality: Quality,
    ) -> Found {
        self.receiver
            .set_cell_power(10f32.powf(quality.rsrp_dbfs / 10.0) * grid.width() as f32);
        let is_ready = |candidate: &&Candidate| {
            ends.contains(last_symbol(candidate)) && is_within(symbols_of(candidate).set(), received)
        };
        let mut candidates = ArrayVec::<&Candidate, MAX_CANDIDATES>::new();
        for is_likely in [true, false] {
            let these = self.listed.iter().filter(is_ready).take(MAX_CANDIDATES);
            candidates.extend(these.filter(|candidate| (candidate.pdcch.level == self.level) == is_likely));
        }
        for sizes in candidates.chunk_by_mut(|a, b| (a.pdcch.cce, a.pdcch.level) == (b.pdcch.cce, b.pdcch.level)) {
            let likeliest = sizes.iter().position(|candidate| candidate.size == self.size.0);
            sizes.swap(0, likeliest.unwrap_or(0));
        }
        let mut found = Found::new();
        for is_thorough in [false, true]
            .into_iter()
            .take(if quality.snr_db > STRONG_DB { 1 } else { 2 })
        {
            self.receiver.set_thorough(is_thorough);
            for &candidate in &candidates {
                let is_wanted = |rnti| controller.wants(candidate, rnti);
                if !found.iter().any(|(known, _)| explains(known, candidate))
                    && let Ok(Some(decoded)) = self.receiver.receive(grid, &candidate.pdcch, candidate.size, is_wanted)
                {
                    add(&mut found, (*candidate, decoded));
                }
            }
        }
        found.sort_unstable_by_key(|(known, _)| (last_symbol(known), Reverse(known.pdcch.level), known.pdcch.cce));
        self.level = found.last().map_or(self.level, |(known, _)| known.pdcch.level);
        for (known, _) in &found {
            self.size = match self.size {
                (size, lead) if size == known.size => (size, MAX_LEAD.min(lead + 1)),
                (_, 0) => (known.size, 1),
                (size, lead) => (size, lead - 1),
            };
        }
        found
    }
}

fn last_symbol(candidate: &Candidate) -> u8 {
    symbols_of(candidate).end().saturating_sub(1)
}

/// Whether a DCI in `known` leaves no room for one in `other`.
fn explains(known: &Candidate, other: &Candidate) -> bool {
    let a = &known.pdcch;
    let b = &other.pdcch;
    // Levels 8 and 16 have one codeword, so if they start alike both decode, and then the better is taken.
    let may_be_twins = a.cce == b.cce && a.level != b.level && a.level.min(b.level) >= 8 && known.size == other.size;
    if a.coreset == b.coreset {
        share_cces(a, b) && !may_be_twins
    } else {
        known.size != other.size && collide(a, b)
    }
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

#[cfg(test)]
mod tests {
    use ferrue_nr::{Crb, RbSet};

    use super::*;

    #[test]
    fn pdcchs_of_two_coresets_collide_on_the_same_blocks_with_the_same_dmrs() {
        let pdcch = |origin, cce, dmrs_id| {
            let mut pdcch = Pdcch::default();
            pdcch.coreset.origin = Crb(origin);
            pdcch.coreset.rbs = RbSet::from_range(0..48);
            pdcch.coreset.duration = 1;
            pdcch.cce = cce;
            pdcch.level = 2;
            pdcch.coreset.dmrs_id = dmrs_id;
            pdcch
        };
        let others = [pdcch(0, 2, 1), pdcch(0, 0, 1), pdcch(24, 0, 1), pdcch(0, 2, 2)];
        assert_eq!(
            others.map(|other| collide(&pdcch(12, 0, 1), &other)),
            [true, false, false, false]
        );
    }
}
