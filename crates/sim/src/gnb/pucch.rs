//! The cell's PUCCH resources, and what a UE's feedback looks like on them (TS 38.213 9.2).

use ferrue_fec::uci::crc_bits;
use ferrue_nr::channel::Pucch;
use ferrue_nr::{Crb, Rnti, Slot, SymbolRange};
use ferrue_phy::uplink::PucchReading;

use super::cell::Cell;

/// A dedicated PUCCH resource. The value is both its `pucch-ResourceId` and its first RB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Resource {
    /// One or two bits of HARQ-ACK.
    FewAcks = 0,
    Sr = 1,
    /// More than two bits of HARQ-ACK, or HARQ-ACK together with CSI.
    ManyAcks = 2,
    Csi = 6,
}

/// The uplink control information of one slot, with one bit in each byte.
#[derive(Clone, Debug, Default)]
pub(super) struct Uci {
    pub acks: Vec<u8>,
    /// Whether there is a positive scheduling request.
    pub sr: bool,
    pub csi: Vec<u8>,
}

/// `maxCodeRate`, in hundredths.
pub(super) const MAX_CODE_RATE: usize = 35;

impl Cell {
    /// The slot of the SR occasion within its period, which is the first uplink slot.
    pub(super) fn sr_offset(&self) -> u64 {
        if self.is_tdd() {
            u64::from(self.downlink_slots) + 1
        } else {
            0
        }
    }

    pub(super) fn is_sr_slot(&self, slot: Slot) -> bool {
        // A period of 0 means that the cell has no SR, and gives no remainder.
        slot.0.checked_rem(self.sr_period_slots.into()) == Some(self.sr_offset())
    }

    /// The slot of the CSI report in every 20 ms.
    pub(super) fn csi_offset(&self) -> u64 {
        self.tdd_period().max(10) - 1
    }

    /// The size of the CSI report in `slot`, or 0 if there is none. It holds RI, PMI and CQI (TS 38.212 table
    /// 6.3.1.1.2-7).
    pub(super) fn csi_bits(&self, slot: Slot) -> usize {
        let has_report = self.csi && slot.0 % self.ssb_period() == self.csi_offset();
        if has_report {
            [4, 7, 11][self.antennas.ilog2() as usize]
        } else {
            0
        }
    }

    /// The fewest RBs that carry `bits` of UCI within `maxCodeRate` (9.2.3).
    fn pucch_rbs(&self, bits: usize) -> u8 {
        // The QPSK bits of one RB: format 3 has 12 symbols of 12 data REs, and format 2 has 2 symbols of 8.
        let coded_bits_per_rb = if self.long_pucch { 12 * 12 * 2 } else { 8 * 2 * 2 };
        (100 * (bits + crc_bits(bits)))
            .div_ceil(coded_bits_per_rb * MAX_CODE_RATE)
            .max(1) as u8
    }

    /// A resource with all its configured RBs. The caller sets the slot, the RNTI and the number of bits.
    pub(super) fn resource(&self, resource: Resource) -> Pucch {
        let mut pucch = Pucch::default();
        let csi_slot = Slot(self.csi_offset());
        let (format, rbs) = match resource {
            Resource::FewAcks | Resource::Sr => (0, 1),
            Resource::ManyAcks => (2, 4),
            Resource::Csi => (
                2,
                self.pucch_rbs(self.csi_bits(csi_slot) + usize::from(self.is_sr_slot(csi_slot))),
            ),
        };
        // Long PUCCHs have formats 1 and 3 in place of 0 and 2.
        pucch.format = format + u8::from(self.long_pucch);
        pucch.rbs = rbs;
        pucch.first_crb = Crb(resource as u16);
        pucch.symbols = if self.long_pucch {
            SymbolRange::new(0, 14)
        } else {
            SymbolRange::new(12, 2)
        };
        pucch.second_hop = (resource == Resource::Sr).then_some(Crb(self.rbs - 2));
        pucch.hopping_id = self.pci;
        pucch.scrambling_id = self.pci;
        pucch.dmrs_id = self.pci;
        pucch
    }

    /// Resource 0 or 1 of the set that a UE uses before it has dedicated ones (table 9.2.1-1, row 11).
    pub(super) fn common_pucch(&self, slot: Slot, resource: u16) -> Pucch {
        let mut pucch = self.resource(Resource::FewAcks);
        pucch.slot = slot;
        pucch.format = 1;
        pucch.symbols = SymbolRange::new(0, 14);
        pucch.second_hop = Some(Crb(self.rbs - 1));
        pucch.bits = [0].into_iter().collect();
        pucch.initial_cyclic_shift = 6 * resource as u8;
        pucch
    }

    /// Reads `acks` bits of HARQ-ACK, with the SR and the CSI report if they are due in `slot` (9.2.5).
    ///
    /// `read` receives one PUCCH. It is called for each resource that the UE may have chosen.
    pub(super) fn read_uci(
        &self,
        slot: Slot,
        rnti: Rnti,
        acks: usize,
        mut read: impl FnMut(Pucch) -> Option<PucchReading>,
    ) -> Option<Uci> {
        let sr_bits = usize::from(self.is_sr_slot(slot));
        let csi = self.csi_bits(slot);
        let mut read = |resource: Resource, bits: usize| {
            let mut pucch = self.resource(resource);
            pucch.slot = slot;
            pucch.rnti = rnti;
            pucch.rbs = pucch.rbs.min(self.pucch_rbs(bits));
            pucch.bits = std::iter::repeat_n(0, bits.min(pucch.bits.capacity())).collect();
            read(pucch)
        };
        // Formats 2 and 3 carry HARQ-ACK, SR and CSI as one payload, in that order.
        if acks > 2 || csi > 0 {
            let resource = if acks > 0 { Resource::ManyAcks } else { Resource::Csi };
            let bits = read(resource, acks + sr_bits + csi)?.bits;
            let (acks, rest) = bits.split_at_checked(acks)?;
            let (sr, csi) = rest.split_at_checked(sr_bits)?;
            return Some(Uci {
                acks: acks.into(),
                sr: sr == [1],
                csi: csi.into(),
            });
        }
        // 9.2.5.1: a positive SR uses the SR resource if it is alone, and with format 1 it takes the HARQ-ACK there
        // too.
        if sr_bits > 0
            && (acks == 0 || self.long_pucch)
            && let Some(reading) = read(Resource::Sr, acks.max(1))
        {
            return (reading.cyclic_shift == 0).then(|| Uci {
                acks: reading.bits[..acks].into(),
                sr: true,
                csi: vec![],
            });
        }
        if acks == 0 {
            return None;
        }
        let reading = read(Resource::FewAcks, acks)?;
        // Format 0 signals by its cyclic shift: 0 or 6 for one bit, and 0, 3, 6 or 9 for two bits in Gray code (tables
        // 9.2.3-3 and 9.2.3-4). A positive SR adds half a step, rounded down (9.2.5.1).
        let step = 6 / acks as u8;
        let shift = reading.cyclic_shift;
        let sr = shift % step == step / 2;
        let bits = match acks {
            _ if self.long_pucch => reading.bits.to_vec(),
            1 => vec![shift / step],
            _ => vec![shift / 6, (shift / 6) ^ (shift / 3 % 2)],
        };
        // No UE sends any other shift, nor an SR outside its occasion.
        (shift % step == 0 || sr && sr_bits > 0).then_some(Uci {
            acks: bits,
            sr,
            csi: vec![],
        })
    }
}
