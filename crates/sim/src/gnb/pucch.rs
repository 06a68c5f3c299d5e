//! The cell's PUCCH resources, and what a UE's feedback looks like on them (TS 38.213 9.2).

use ferrue_fec::uci::crc_bits;
use ferrue_nr::channel::Pucch;
use ferrue_nr::{Crb, Rnti, Slot, SymbolRange};
use ferrue_phy::uplink::PucchReading;

use super::cell::Cell;

/// A dedicated resource. The value is its id and its first block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Resource {
    /// One or two bits of HARQ-ACK.
    FewAcks = 0,
    Request = 1,
    ManyAcks = 2,
    Csi = 6,
}

/// What a UE said in one slot.
#[derive(Clone, Debug, Default)]
pub(super) struct Uci {
    pub acks: Vec<u8>,
    pub request: bool,
    pub csi: Vec<u8>,
}

/// `maxCodeRate`, in hundredths.
pub(super) const MAX_CODE_RATE: usize = 35;

impl Cell {
    pub(super) fn sr_offset(&self) -> u64 {
        if self.is_tdd() {
            u64::from(self.downlink_slots) + 1
        } else {
            0
        }
    }

    pub(super) fn is_sr_slot(&self, slot: Slot) -> bool {
        slot.0.checked_rem(self.sr_period_slots.into()) == Some(self.sr_offset())
    }

    /// The slot of the CSI report in every 20 ms.
    pub(super) fn csi_offset(&self) -> u64 {
        self.period().max(10) - 1
    }

    /// TS 38.212 table 6.3.1.1.2-7: RI, PMI and CQI, if `slot` has a report.
    pub(super) fn csi_bits(&self, slot: Slot) -> usize {
        let has_report = self.csi && slot.0 % self.cycle() == self.csi_offset();
        if has_report {
            [4, 7, 11][self.antennas.ilog2() as usize]
        } else {
            0
        }
    }

    /// 9.2.3: the fewest blocks that carry `bits`.
    fn pucch_rbs(&self, bits: usize) -> u8 {
        let coded = if self.long_pucch { 12 * 12 * 2 } else { 8 * 2 * 2 };
        (100 * (bits + crc_bits(bits))).div_ceil(coded * MAX_CODE_RATE).max(1) as u8
    }

    /// A resource at its full width.
    pub(super) fn resource(&self, resource: Resource) -> Pucch {
        let mut pucch = Pucch::default();
        let csi_slot = Slot(self.csi_offset());
        let (format, rbs) = match resource {
            Resource::FewAcks | Resource::Request => (0, 1),
            Resource::ManyAcks => (2, 4),
            Resource::Csi => (
                2,
                self.pucch_rbs(self.csi_bits(csi_slot) + usize::from(self.is_sr_slot(csi_slot))),
            ),
        };
        pucch.format = format + u8::from(self.long_pucch);
        pucch.rbs = rbs;
        pucch.first_crb = Crb(resource as u16);
        pucch.symbols = if self.long_pucch {
            SymbolRange::new(0, 14)
        } else {
            SymbolRange::new(12, 2)
        };
        pucch.second_hop = (resource == Resource::Request).then_some(Crb(self.rbs - 2));
        pucch.hopping_id = self.pci;
        pucch.scrambling_id = self.pci;
        pucch.dmrs_id = self.pci;
        pucch
    }

    /// Table 9.2.1-1, row 11: resource 0 or 1 of a UE that has none configured.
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

    /// 9.2.5: reads `acks` bits of HARQ-ACK and whatever else is due, through `read`.
    pub(super) fn read_uci(
        &self,
        slot: Slot,
        rnti: Rnti,
        acks: usize,
        mut read: impl FnMut(Pucch) -> Option<PucchReading>,
    ) -> Option<Uci> {
        let requests = usize::from(self.is_sr_slot(slot));
        let csi = self.csi_bits(slot);
        let mut read = |resource: Resource, bits: usize| {
            let mut pucch = self.resource(resource);
            pucch.slot = slot;
            pucch.rnti = rnti;
            pucch.rbs = pucch.rbs.min(self.pucch_rbs(bits));
            pucch.bits = std::iter::repeat_n(0, bits.min(pucch.bits.capacity())).collect();
            read(pucch)
        };
        if acks > 2 || csi > 0 {
            let bits = read(
                if acks > 0 { Resource::ManyAcks } else { Resource::Csi },
                acks + requests + csi,
            )?
            .bits;
            let (acks, rest) = bits.split_at_checked(acks)?;
            let (request, csi) = rest.split_at_checked(requests)?;
            return Some(Uci {
                acks: acks.into(),
                request: request == [1],
                csi: csi.into(),
            });
        }
        // 9.2.5.1: format 1 says SR by moving to its resource, and format 0 by a cyclic shift.
        if let Some(reading) = (requests > 0 && (acks == 0 || self.long_pucch))
            .then(|| read(Resource::Request, acks.max(1)))
            .flatten()
        {
            return (reading.cyclic_shift == 0).then(|| Uci {
                acks: reading.bits[..acks].into(),
                request: true,
                csi: vec![],
            });
        }
        let reading = (acks > 0).then(|| read(Resource::FewAcks, acks))??;
        let step = 6 / acks as u8;
        let shift = reading.cyclic_shift;
        let request = shift % step == step / 2;
        let bits = match acks {
            _ if self.long_pucch => reading.bits.to_vec(),
            1 => vec![shift / step],
            _ => vec![shift / 6, (shift / 6) ^ (shift / 3 % 2)],
        };
        (shift % step == 0 || request && requests > 0).then_some(Uci {
            acks: bits,
            request,
            csi: vec![],
        })
    }
}
