//! The DCIs that the gNB sends by itself, field by field as its own configuration sizes them (TS 38.212 7.3.1).

use std::ops::Range;

use ferrue_nr::channel::DciBits;

use super::cell::{Cell, riv};

/// The values from which a DCI is packed, in any of the formats. Each format takes those that it has a field for.
#[derive(Clone, Debug, Default)]
pub(super) struct Grant {
    pub crbs: Range<u16>,
    pub mcs: u8,
    pub ndi: bool,
    pub rv: u8,
    pub harq: u8,
    pub layers: u8,
    /// How many PDSCHs so far are answered in the same uplink slot. It sets the DAI.
    pub acks: usize,
    /// The slots from a PDSCH to its HARQ-ACK.
    pub k1: u8,
}

/// A value and its width in bits.
type Field = (u64, u8);

/// The identifier for DCI formats.
const UPLINK: Field = (0, 1);
const DOWNLINK: Field = (1, 1);
/// The time domain resource assignment of a fallback DCI. The other formats need no bits for a table of one row.
const FIRST_TDRA_ROW: Field = (0, 4);
const NON_INTERLEAVED: Field = (0, 1);
const NO_HOPPING: Field = (0, 1);
const TPC_0_DB: Field = (1, 2);
const FIRST_PUCCH_RESOURCE: Field = (0, 3);
const NO_SRS_REQUEST: Field = (0, 2);
const DMRS_SEQUENCE_INITIALIZATION: Field = (0, 1);
const HAS_UL_SCH: Field = (1, 1);

/// The bits of format 1_0 apart from its frequency domain resource assignment.
const FORMAT_1_0_FIXED_BITS: usize = 28;

/// Joins the fields, and pads them with zeros if they are shorter than `size`.
pub(super) fn pack(fields: &[Field], size: usize) -> DciBits {
    let mut bits = DciBits::default();
    for &(value, width) in fields {
        bits.push(value, width.into());
    }
    bits.push(0, size.saturating_sub(bits.len()));
    bits
}

/// The width of a frequency domain resource assignment of type 1 among `rbs` RBs.
fn fdra_bits(rbs: usize) -> u8 {
    (rbs * (rbs + 1) / 2).next_power_of_two().ilog2() as u8
}

/// The size of formats 1_0 and 0_0 in a common search space.
fn fallback_size(cell: &Cell) -> usize {
    FORMAT_1_0_FIXED_BITS + usize::from(fdra_bits(cell.coreset0.len()))
}

impl Grant {
    /// The frequency domain resource assignment, relative to the CRBs of a BWP or of CORESET 0.
    fn fdra(&self, within: Range<u16>) -> Field {
        let rbs = self.crbs.start - within.start..self.crbs.end - within.start;
        (riv(&rbs, within.len() as u16), fdra_bits(within.len()))
    }

    fn mcs(&self) -> Field {
        (self.mcs.into(), 5)
    }

    fn ndi(&self) -> Field {
        (self.ndi.into(), 1)
    }

    fn rv(&self) -> Field {
        (self.rv.into(), 2)
    }

    fn harq_process(&self) -> Field {
        (self.harq.into(), 4)
    }

    /// The count less one, modulo 4.
    fn dai(&self) -> Field {
        ((self.acks as u64 + 3) % 4, 2)
    }

    /// The PDSCH-to-HARQ feedback timing indicator, which selects a K1 from 1 to 8.
    fn feedback_timing(&self) -> Field {
        ((self.k1 - 1).into(), 3)
    }

    /// Format 1_0 with the SI-RNTI.
    pub fn format_1_0_si(&self, cell: &Cell, is_sib1: bool) -> DciBits {
        let first_rv = (0, 2);
        let si_indicator = ((!is_sib1).into(), 1);
        let fields = [
            self.fdra(cell.coreset0.clone()),
            FIRST_TDRA_ROW,
            NON_INTERLEAVED,
            self.mcs(),
            first_rv,
            si_indicator,
        ];
        pack(&fields, fallback_size(cell))
    }

    /// Format 1_0 with the RA-RNTI or the MsgB-RNTI.
    pub fn format_1_0_ra(&self, cell: &Cell) -> DciBits {
        let fields = [
            self.fdra(cell.coreset0.clone()),
            FIRST_TDRA_ROW,
            NON_INTERLEAVED,
            self.mcs(),
        ];
        pack(&fields, fallback_size(cell))
    }

    /// Format 1_0 with the C-RNTI or the TC-RNTI.
    pub fn format_1_0(&self, cell: &Cell) -> DciBits {
        let fields = [
            DOWNLINK,
            self.fdra(cell.coreset0.clone()),
            FIRST_TDRA_ROW,
            NON_INTERLEAVED,
            self.mcs(),
            self.ndi(),
            self.rv(),
            self.harq_process(),
            self.dai(),
            TPC_0_DB,
            FIRST_PUCCH_RESOURCE,
            self.feedback_timing(),
        ];
        pack(&fields, fallback_size(cell))
    }

    pub fn format_0_0(&self, cell: &Cell) -> DciBits {
        let fields = [
            UPLINK,
            self.fdra(0..cell.rbs),
            FIRST_TDRA_ROW,
            NO_HOPPING,
            self.mcs(),
            self.ndi(),
            self.rv(),
            self.harq_process(),
            TPC_0_DB,
        ];
        pack(&fields, fallback_size(cell))
    }

    pub fn format_1_1(&self, cell: &Cell) -> DciBits {
        // Table 7.3.1.2.2-1: two CDM groups without data, and the ports from 0 up.
        let antenna_ports = ([3, 7, 9, 10][usize::from(self.layers - 1)], 4);
        let fields = [
            DOWNLINK,
            self.fdra(0..cell.rbs),
            self.mcs(),
            self.ndi(),
            self.rv(),
            self.harq_process(),
            self.dai(),
            TPC_0_DB,
            FIRST_PUCCH_RESOURCE,
            self.feedback_timing(),
            antenna_ports,
            NO_SRS_REQUEST,
            DMRS_SEQUENCE_INITIALIZATION,
        ];
        pack(&fields, 0)
    }

    pub fn format_0_1(&self, cell: &Cell, antennas: u8) -> DciBits {
        // Table 7.3.1.1.2-4 for a non-coherent UE. With one antenna the field has no bits.
        let precoding = (if self.layers == 1 { 0 } else { 2 }, 2 * (antennas - 1));
        // Tables 7.3.1.1.2-8 and 7.3.1.1.2-9.
        let antenna_ports = (if self.layers == 1 { 2 } else { 1 }, 3);
        let fields = [
            UPLINK,
            self.fdra(0..cell.rbs),
            self.mcs(),
            self.ndi(),
            self.rv(),
            self.harq_process(),
            self.dai(),
            TPC_0_DB,
            precoding,
            antenna_ports,
            NO_SRS_REQUEST,
            DMRS_SEQUENCE_INITIALIZATION,
            HAS_UL_SCH,
        ];
        pack(&fields, 0)
    }
}
