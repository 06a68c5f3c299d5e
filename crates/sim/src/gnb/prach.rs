//! Where the cell's PRACH occasions lie (TS 38.211 6.3.3.2), and what each preamble stands for.

use std::ops::Range;

use ferrue_nr::channel::Prach;
use ferrue_nr::{Rnti, Slot};

use super::cell::{Cell, PRACH_CRB};

/// The preambles for four-step random access.
pub(super) const FOUR_STEP_PREAMBLES: Range<u8> = 0..32;
/// The preambles for two-step random access.
pub(super) const TWO_STEP_PREAMBLES: Range<u8> = 32..48;
/// The preambles with which a UE asks for Msg3 repetition.
pub(super) const MSG3_REPETITION_PREAMBLES: Range<u8> = 48..64;

const SUBFRAMES_PER_FRAME: u64 = 10;

pub(super) struct PrachOccasion {
    pub prach: Prach,
    pub ra_rnti: Rnti,
}

impl Cell {
    /// The occasions that begin in a subframe, which is counted from frame 0.
    pub(super) fn prach_occasions(&self, subframe: u64) -> Vec<PrachOccasion> {
        let row = self.prach;
        let frame = subframe / SUBFRAMES_PER_FRAME;
        let in_frame = subframe % SUBFRAMES_PER_FRAME;
        if frame % u64::from(row.period) != u64::from(row.frame) || row.subframes >> in_frame & 1 == 0 {
            return Vec::new();
        }
        let per_subframe = self.numerology.slots_per_subframe();
        let slots = if row.is_long() {
            // A long preamble is placed from the start of the subframe, whatever the cell's numerology.
            0..1
        } else if row.both_slots {
            0..per_subframe
        } else {
            // Where the table has one PRACH slot in a subframe of two, it is the second.
            per_subframe - 1..per_subframe
        };
        let mut occasions = Vec::new();
        for slot in slots {
            for index in 0..row.occasions_per_slot {
                let mut prach = Prach::default();
                prach.slot = Slot(subframe * per_subframe + slot);
                prach.first_symbol = row.first_symbol + index * row.duration();
                prach.format = row.format(index);
                prach.spacing = self.numerology;
                prach.first_crb = PRACH_CRB;
                prach.root_index = self.root_index();
                prach.zero_correlation_zone = self.zero_correlation_zone;
                // TS 38.321 5.1.3, in which f_id and ul_carrier_id are 0 for this cell.
                let s_id = u16::from(prach.first_symbol);
                let t_id = if row.is_long() {
                    in_frame as u16
                } else {
                    prach.slot.in_frame(self.numerology)
                };
                let ra_rnti = Rnti(1 + s_id + 14 * t_id);
                occasions.push(PrachOccasion { prach, ra_rnti });
            }
        }
        occasions
    }
}

/// The MsgB-RNTI of the PRACH occasion that has this RA-RNTI (TS 38.321 5.1.3a).
pub(super) fn msg_b_rnti(ra_rnti: Rnti) -> Rnti {
    Rnti(ra_rnti.0 + 14 * 80 * 8 * 2)
}
