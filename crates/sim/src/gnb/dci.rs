//! The DCIs that the gNB sends by itself, field by field as its own configuration sizes them (TS 38.212 7.3.1).

use std::ops::Range;

use ferrue_nr::channel::DciBits;

use super::cell::{Cell, riv};

/// What every DCI says about its block.
#[derive(Clone, Debug, Default)]
pub(super) struct Grant {
    /// Common resource blocks.
    pub crbs: Range<u16>,
    pub mcs: u8,
    pub ndi: bool,
    pub rv: u8,
    pub harq: u8,
    pub layers: u8,
    /// How many PDSCHs the HARQ-ACK of its uplink slot covers so far.
    pub acks: usize,
    /// The slots from a PDSCH to its HARQ-ACK.
    pub k1: u8,
}

/// The TPC command for 0 dB.
const KEEP_POWER: (u64, u8) = (1, 2);

pub(super) fn pack(fields: &[(u64, u8)], size: usize) -> DciBits {
    let mut bits = DciBits::default();
    fields.iter().for_each(|&(value, width)| bits.push(value, width.into()));
    bits.push(0, size.saturating_sub(bits.len()));
    bits
}

fn frequency_bits(size: usize) -> u8 {
    (size * (size + 1) / 2).next_power_of_two().ilog2() as u8
}

/// The size of formats 1_0 and 0_0 in a common search space.
fn fallback_size(cell: &Cell) -> usize {
    28 + usize::from(frequency_bits(cell.coreset0.len()))
}

impl Grant {
    fn within(&self, part: Range<u16>) -> (u64, u8) {
        (
            riv(
                &(self.crbs.start - part.start..self.crbs.end - part.start),
                part.len() as u16,
            ),
            frequency_bits(part.len()),
        )
    }

    /// MCS, new data indicator, redundancy version and HARQ process.
    fn block(&self) -> (u64, u8) {
        (
            u64::from(self.mcs) << 7 | u64::from(self.ndi) << 6 | u64::from(self.rv) << 4 | u64::from(self.harq),
            12,
        )
    }

    fn dai(&self) -> (u64, u8) {
        ((self.acks as u64 + 3) % 4, 2)
    }

    /// DAI, TPC, PUCCH resource and timing.
    fn feedback(&self) -> (u64, u8) {
        (self.dai().0 << 8 | KEEP_POWER.0 << 6 | u64::from(self.k1 - 1), 10)
    }

    /// Format 1_0 with the SI-RNTI.
    pub fn system_information(&self, cell: &Cell, is_sib1: bool) -> DciBits {
        let fields = [
            self.within(cell.coreset0.clone()),
            (0, 5),
            (self.mcs.into(), 5),
            (0, 2),
            ((!is_sib1).into(), 1),
        ];
        pack(&fields, fallback_size(cell))
    }

    /// Format 1_0 with the RA-RNTI or the MsgB-RNTI.
    pub fn response(&self, cell: &Cell) -> DciBits {
        let fields = [self.within(cell.coreset0.clone()), (0, 5), (self.mcs.into(), 5)];
        pack(&fields, fallback_size(cell))
    }

    pub fn format_1_0(&self, cell: &Cell) -> DciBits {
        pack(
            &[
                (1, 1),
                self.within(cell.coreset0.clone()),
                (0, 5),
                self.block(),
                self.feedback(),
            ],
            fallback_size(cell),
        )
    }

    pub fn format_0_0(&self, cell: &Cell) -> DciBits {
        pack(
            &[(0, 1), self.within(0..cell.rbs), (0, 5), self.block(), KEEP_POWER],
            fallback_size(cell),
        )
    }

    pub fn format_1_1(&self, cell: &Cell) -> DciBits {
        // Table 7.3.1.2.2-1: two CDM groups without data, and the ports from 0 up.
        let ports = [3, 7, 9, 10][usize::from(self.layers - 1)];
        pack(
            &[
                (1, 1),
                self.within(0..cell.rbs),
                self.block(),
                self.feedback(),
                (ports, 4),
                (0, 3),
            ],
            0,
        )
    }

    pub fn format_0_1(&self, cell: &Cell, antennas: u8) -> DciBits {
        // Table 7.3.1.1.2-4 for a non-coherent UE, and tables 7.3.1.1.2-8 and -9.
        let (precoding, ports) = if self.layers == 1 { (0, 2) } else { (2, 1) };
        let precoding = (precoding, 2 * (antennas - 1));
        let ul_sch = (1, 1);
        pack(
            &[
                (0, 1),
                self.within(0..cell.rbs),
                self.block(),
                self.dai(),
                KEEP_POWER,
                precoding,
                (ports, 3),
                (0, 3),
                ul_sch,
            ],
            0,
        )
    }
}
