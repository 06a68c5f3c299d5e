//! The PDCCH candidates of a slot (TS 38.213 10.1).

use ferrue_nr::channel::Pdcch;
use ferrue_nr::{RbSet, Rnti, RntiKind, Slot, SymbolRange};

use super::{Rntis, SearchSpaceSet};
use crate::cell::ServingCell;
use crate::dci::{CceRange, DciContext, Format, Formats};

/// The length of the list. TS 38.213 asks a UE for 44 candidates at most, but the list has an entry for each DCI size,
/// and has the occasions of every SSB.
const MOST_CANDIDATES: usize = 256;

const AGGREGATION_LEVELS: [u8; 5] = [1, 2, 4, 8, 16];

/// A place to look for a DCI of one size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Candidate {
    /// Its resources and scrambling.
    pub pdcch: Pdcch,
    /// The bits of the payload, without the CRC.
    pub size: usize,
    /// The `searchSpaceId`, or the first of several that share it.
    pub search_space: u8,
    /// Bit i: the search space at position i of the BWP has this candidate.
    spaces: u32,
    /// m: its number among those of its level.
    number: u8,
    /// The `BWP-Id`.
    bwp: u8,
}

impl Candidate {
    /// The search spaces that share it, unless the BWP has changed since.
    pub(crate) fn spaces<'a>(&self, cell: &'a ServingCell) -> impl Iterator<Item = &'a SearchSpaceSet> + use<'a> {
        let spaces = if cell.dl().id == self.bwp { self.spaces } else { 0 };
        (0..32)
            .zip(&cell.dl().pdcch.spaces)
            .filter(move |(position, _)| spaces >> position & 1 == 1)
            .map(|(_, space)| space)
    }
}

/// Lists the candidates of one slot after another, in a list that is allocated once.
#[derive(Clone, Debug)]
pub(crate) struct Monitor {
    candidates: Vec<Candidate>,
}

impl Default for Monitor {
    fn default() -> Self {
        Self {
            candidates: Vec::with_capacity(MOST_CANDIDATES),
        }
    }
}

impl Monitor {
    /// The candidates of `slot` in the order in which they can be decoded: by their last symbol.
    pub(crate) fn candidates(
        &mut self,
        cell: &ServingCell,
        formats: &Formats,
        rntis: &Rntis,
        slot: Slot,
    ) -> &[Candidate] {
        self.candidates.clear();
        let bwp = cell.dl();
        let c_rnti = rntis.of(cell, RntiKind::C).unwrap_or_default();
        for (position, space) in bwp.pdcch.spaces.iter().enumerate() {
            let occasions = space.occasions(cell, bwp, slot);
            if occasions.is_empty() || !rntis.listen_in(cell, space) {
                continue;
            }
            let coreset = &bwp.pdcch.coresets[space.coreset];
            let sizes = formats.sizes_in(space);
            let mut pdcch = Pdcch::default();
            pdcch.slot = slot;
            pdcch.coreset = coreset.shape;
            // TS 38.211 7.3.2.3: only a USS with `pdcch-DMRS-ScramblingID` is scrambled for the UE.
            let own_scrambling = coreset.scrambling_id.filter(|_| !space.common);
            pdcch.scrambling_id = own_scrambling.unwrap_or(cell.ssb.pci);
            pdcch.scrambling_rnti = if own_scrambling.is_some() { c_rnti.0 } else { 0 };
            let hashing = Hashing::of(cell, space, c_rnti, slot);
            for first_symbol in occasions.iter() {
                pdcch.first_symbol = first_symbol;
                // TS 38.213 10: a candidate that overlaps an SSB is not monitored, except in search space 0.
                let ssb = if space.id == 0 {
                    RbSet::NONE
                } else {
                    rbs_taken_by_ssb(cell, &pdcch, first_symbol)
                };
                for (level, count) in AGGREGATION_LEVELS.into_iter().zip(space.candidates) {
                    pdcch.level = level;
                    for number in 0..count {
                        let Some(cce) = hashing.first_cce(level, number, count) else {
                            continue;
                        };
                        pdcch.cce = cce;
                        if !ssb.is_empty() && !ssb.is_disjoint(&pdcch.coreset.rbs_of(cce, level)) {
                            continue;
                        }
                        for &size in &sizes {
                            self.add(Candidate {
                                pdcch,
                                size,
                                search_space: space.id,
                                spaces: 1 << position,
                                number,
                                bwp: bwp.id,
                            });
                        }
                    }
                }
            }
        }
        self.candidates.sort_unstable_by_key(|Candidate { pdcch, size, .. }| {
            (
                pdcch.first_symbol + pdcch.coreset.duration,
                std::cmp::Reverse(pdcch.level),
                pdcch.cce,
                *size,
            )
        });
        &self.candidates
    }

    /// What [`Self::candidates`] gave last.
    pub(crate) fn listed(&self) -> &[Candidate] {
        &self.candidates
    }

    /// Adds a candidate, or its search space to an equal one, so that it is decoded once.
    fn add(&mut self, new: Candidate) {
        let key = |candidate: &Candidate| (candidate.pdcch.cce, candidate.pdcch.level, candidate.size);
        if let Some(known) = self
            .candidates
            .iter_mut()
            .find(|known| key(known) == key(&new) && known.pdcch == new.pdcch)
        {
            known.spaces |= new.spaces;
        } else if self.candidates.len() < MOST_CANDIDATES {
            self.candidates.push(new);
        }
    }
}

/// The RBs of the CORESET that an SSB takes during an occasion.
fn rbs_taken_by_ssb(cell: &ServingCell, pdcch: &Pdcch, first_symbol: u8) -> RbSet {
    let clock = cell.dl().clock;
    let origin = pdcch.coreset.origin.0;
    if SymbolRange::new(first_symbol, pdcch.coreset.duration)
        .set()
        .is_disjoint(cell.ssb_symbols(clock, pdcch.slot))
    {
        return RbSet::NONE;
    }
    let crbs = cell.location.ssb_rbs(clock.numerology);
    RbSet::from_range(crbs.start.saturating_sub(origin)..crbs.end.saturating_sub(origin))
}

/// The hashing function of TS 38.213 10.1 for one search space and slot, which says where its candidates start.
#[derive(Clone, Copy)]
struct Hashing {
    y: u32,
    cces: u32,
}

impl Hashing {
    fn of(cell: &ServingCell, space: &SearchSpaceSet, c_rnti: Rnti, slot: Slot) -> Self {
        let coreset = &cell.dl().pdcch.coresets[space.coreset];
        let rnti = if space.common { Rnti(0) } else { c_rnti };
        Self::new(
            coreset.id,
            coreset.shape.cces(),
            rnti,
            slot.in_frame(cell.dl().clock.numerology),
        )
    }

    /// Y is the RNTI times A_p to the power of the slot's number plus one.
    fn new(coreset: u8, cces: u16, rnti: Rnti, slot_in_frame: u16) -> Self {
        const D: u64 = 65537;
        let mut y = u64::from(rnti.0);
        let mut power = [39827, 39829, 39839][usize::from(coreset % 3)];
        // Square and multiply.
        let exponent = slot_in_frame + 1;
        for bit in 0..=exponent.ilog2() {
            if exponent >> bit & 1 == 1 {
                y = y * power % D;
            }
            power = power * power % D;
        }
        Self {
            y: y as u32,
            cces: cces.into(),
        }
    }

    /// The first CCE of candidate `number` among `count` of this level, unless the CORESET is too small for the level.
    fn first_cce(self, level: u8, number: u8, count: u8) -> Option<u16> {
        let level = u32::from(level);
        let offset = (u32::from(number) * self.cces).checked_div(level * u32::from(count))?;
        Some((level * (self.y + offset).checked_rem(self.cces / level)?) as u16)
    }
}

impl DciContext {
    /// For a DCI of `format` in the occasion of `space` that starts with `first_symbol`.
    pub(crate) fn new(
        cell: &ServingCell,
        space: &SearchSpaceSet,
        format: Format,
        slot: Slot,
        first_symbol: u8,
    ) -> Self {
        let bwp = cell.dl();
        let coreset = &cell.dl().pdcch.coresets[space.coreset];
        let mut dci_ctx = Self {
            slot,
            clock: bwp.clock,
            symbols: SymbolRange::new(first_symbol, coreset.shape.duration),
            search_space: space.id,
            common: space.common,
            type0: space.css_types.sib1,
            type0a: space.css_types.other_si,
            coreset: coreset.id,
            coreset_start: coreset.start(),
            pool: coreset.pool,
            cces: coreset.shape.cces(),
            tci_bits: coreset.tci_bits(format),
            ..Self::default()
        };
        // With PDCCH repetition, timing follows the later of the two candidates, and the rest the lower CORESET.
        if let Some((other, symbols)) = linked_occasion(cell, space, slot, first_symbol) {
            let start = first_symbol.max(symbols.start);
            dci_ctx.symbols = SymbolRange::new(start, dci_ctx.symbols.end().max(symbols.end()) - start);
            let theirs = &bwp.pdcch.coresets[other.coreset];
            if theirs.id < coreset.id {
                dci_ctx.coreset = theirs.id;
                dci_ctx.coreset_start = theirs.start();
            }
        }
        dci_ctx
    }

    /// Adds where the candidate lies, and the one that is linked to it.
    pub(crate) fn locate(&mut self, cell: &ServingCell, space: &SearchSpaceSet, candidate: &Candidate, c_rnti: Rnti) {
        let pdcch = &candidate.pdcch;
        let coresets = &cell.dl().pdcch.coresets;
        let cce_range = |space: &SearchSpaceSet, first_symbol, cce| CceRange {
            coreset: coresets[space.coreset].id,
            first_symbol,
            cce,
            level: pdcch.level,
        };
        let level = pdcch.level.ilog2() as usize;
        self.cce = pdcch.cce;
        self.cce_ranges[0] = Some(cce_range(space, pdcch.first_symbol, pdcch.cce));
        if let Some((other, symbols)) = linked_occasion(cell, space, pdcch.slot, pdcch.first_symbol) {
            let cce = Hashing::of(cell, other, c_rnti, pdcch.slot).first_cce(
                pdcch.level,
                candidate.number,
                other.candidates[level],
            );
            self.cce_ranges[1] = cce.map(|cce| cce_range(other, symbols.start, cce));
            // TS 38.213 9.2.3: the search space with the lower identity gives the PUCCH resource.
            if let Some(cce) = cce
                && other.id < space.id
            {
                self.cce = cce;
                self.cces = coresets[other.coreset].shape.cces();
            }
        }
        // TS 38.214 5.1.4.1: in a CORESET of one symbol without interleaving, a candidate of level 8 cannot be
        // told from one of level 16 that starts on the same CCE. The PDSCH is then rate-matched around the larger.
        let ambiguous = pdcch.level == 8 && pdcch.coreset.duration == 1 && pdcch.coreset.interleaver.is_none();
        let hashing = Hashing::of(cell, space, c_rnti, pdcch.slot);
        let count = space.candidates[4];
        if ambiguous
            && (0..count).any(|m| hashing.first_cce(16, m, count) == Some(pdcch.cce))
            && let Some(cce_range) = &mut self.cce_ranges[0]
        {
            cce_range.level = 16;
        }
    }
}

/// The search space that is linked to `space`, and the symbols of its occasion with the same number.
fn linked_occasion<'a>(
    cell: &'a ServingCell,
    space: &SearchSpaceSet,
    slot: Slot,
    first_symbol: u8,
) -> Option<(&'a SearchSpaceSet, SymbolRange)> {
    let bwp = cell.dl();
    let other = bwp.pdcch.linked(space)?;
    let number = space
        .occasions(cell, bwp, slot)
        .iter()
        .position(|symbol| symbol == first_symbol)?;
    let start = other.occasions(cell, bwp, slot).iter().nth(number)?;
    Some((
        other,
        SymbolRange::new(start, bwp.pdcch.coresets[other.coreset].shape.duration),
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[ferrue_testkit::needs(FERRUE_TESTDATA)]
    fn candidates_start_where_the_vectors_say() {
        for file in ["vectors/pdcch_candidates_common.csv", "vectors/pdcch_candidates_ue.csv"] {
            let rows = ferrue_testkit::csv_rows(file);
            assert_eq!(rows.len(), 219);
            for row in &rows[1..] {
                let (expected, inputs) = row.split_last().unwrap();
                let number = |column: usize| inputs.get(column).map_or(0, |cell| cell.parse::<u16>().unwrap());
                let hashing = Hashing::new(number(3) as u8, number(2), Rnti(number(4)), number(5));
                let cces = (0..number(1) as u8).filter_map(|m| hashing.first_cce(number(0) as u8, m, number(1) as u8));
                assert_eq!(
                    cces.map(|cce| cce.to_string()).collect::<Vec<_>>().join(" "),
                    *expected,
                    "{row:?}"
                );
            }
        }
    }
}
