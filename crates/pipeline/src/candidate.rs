//! When a PDCCH candidate is on the air, which both the UE and the blind decoder go by.

use ferrue_control::Candidate;
use ferrue_nr::SymbolRange;

pub(crate) fn coreset_symbols(candidate: &Candidate) -> SymbolRange {
    SymbolRange::new(candidate.pdcch.first_symbol, candidate.pdcch.coreset.duration)
}

pub(crate) fn last_symbol(candidate: &Candidate) -> u8 {
    coreset_symbols(candidate).end().saturating_sub(1)
}
