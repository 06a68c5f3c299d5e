//! What the procedures need to know of an operating band.

use ferrue_nr::config::ServingCellConfigCommon;

/// The band of FR2-2.
pub(super) const FR2_2_BAND: u16 = 263;

/// The number of a cell's band: the first of its `frequencyBandList`.
pub(super) fn band(common: &ServingCellConfigCommon) -> Option<u16> {
    common.downlink.bands.first().map(|band| band.0)
}

/// Whether it is a band of FR1 with shared spectrum channel access.
pub(super) fn is_shared_spectrum(band: u16) -> bool {
    matches!(band, 46 | 96 | 102)
}

/// Whether it is a TDD band.
pub(super) fn is_unpaired(band: u16) -> bool {
    matches!(band, 34 | 38..=41 | 46..=51 | 53 | 54 | 77..=79 | 90 | 96 | 101..=104 | 257..=263)
}

/// Whether its SSBs at 30 kHz follow case B, and not case C.
pub(super) fn uses_case_b(band: u16) -> bool {
    matches!(band, 5 | 24 | 66 | 255)
}
