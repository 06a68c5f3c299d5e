//! RB sets and the guard bands between them (TS 38.214 7).

use std::ops::Range;

use arrayvec::ArrayVec;
use ferrue_nr::config::{Carrier, GuardBands};

use super::CrbRange;

/// The CRBs of each RB set.
pub(crate) type RbSets = ArrayVec<Range<u16>, 5>;

/// The sets of a carrier in shared spectrum that lie within `bwp`.
pub(super) fn within(bwp: CrbRange, carrier: &Carrier, configured: &[GuardBands]) -> RbSets {
    let guards: Vec<_> = match configured.iter().find(|guards| guards.numerology == carrier.numerology) {
        Some(guards) => guards.bands.iter().map(|band| (band.start, band.rbs)).collect(),
        None => nominal(carrier).to_vec(),
    };
    let starts = std::iter::once(0).chain(guards.iter().map(|(start, rbs)| start.saturating_add(*rbs)));
    let ends = guards.iter().map(|&(start, _)| start).chain([carrier.rbs]);
    let sets = starts
        .zip(ends)
        .map(|(start, end)| start.saturating_add(carrier.offset)..end.saturating_add(carrier.offset));
    sets.filter(|set| !set.is_empty() && bwp.contains(set.clone()))
        .take(5)
        .collect()
}

/// TS 38.101-1 table 5.3.3-2, as the start and the size of each guard band.
fn nominal(carrier: &Carrier) -> &'static [(u16, u16)] {
    match (carrier.numerology.khz(), carrier.rbs) {
        (15, 216) => &[(105, 6)],
        (30, 106) => &[(50, 6)],
        (30, 162) => &[(50, 6), (106, 6)],
        (30, 217) => &[(50, 6), (106, 5), (161, 6)],
        (30, 273) => &[(50, 6), (106, 6), (161, 6), (217, 6)],
        (60, 51 | 79 | 107 | 135) => &[(23, 5), (51, 5), (79, 5), (107, 5)][..usize::from(carrier.rbs / 28)],
        _ => &[],
    }
}
