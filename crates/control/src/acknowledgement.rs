//! What the downlink hands to the uplink: receptions that want a HARQ-ACK.

use ferrue_nr::{Slot, SymbolRange};

use crate::dci::{Dci, DciContext};

/// Names one reception whose HARQ-ACK the uplink is waiting for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct AckId(pub(crate) u32);

/// One PDSCH with its repetitions, or one SPS release, that is to be acknowledged (TS 38.213 9.1 and 9.2.3).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Acknowledgement<'a> {
    pub id: AckId,
    /// The uplink slot of the PUCCH: K1 and Koffset after the last occasion, or the PDCCH of a release.
    pub pucch_slot: Slot,
    /// K1 in slots.
    pub k1: u16,
    /// The symbols of the PDSCH; for a release, those of the SPS PDSCH.
    pub symbols: SymbolRange,
    /// Which TBs are enabled. A release has the first.
    pub enabled_tbs: [bool; 2],
    pub in_row: RowPosition,
    pub cause: Cause<'a>,
}

/// Which of the PDSCHs of one DCI a PDSCH is. The DCI's TDRA row has a SLIV for each.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowPosition {
    pub index: u8,
    /// How many SLIVs the row has.
    pub count: u8,
}

/// What asked for a HARQ-ACK.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Cause<'a> {
    /// A PDSCH with a DCI, the first after an SPS activation too.
    Dynamic(&'a Dci, &'a DciContext),
    /// An SPS release, whose answer is always ACK.
    Release(&'a Dci, &'a DciContext),
    /// A PDSCH without a DCI, of the `SPS-Config` with this index.
    Sps(u8),
}
