//! PUCCH resources, before and after dedicated configuration, and their formats (TS 38.213 9.2.1 to 9.2.5).

use ferrue_nr::channel::{Pucch, SequenceHopping, UciBits};
use ferrue_nr::config::{GroupOrSequenceHopping, PucchConfig, PucchFormatConfig};
use ferrue_nr::{Crb, Rnti, Slot, SymbolRange};

use crate::uplink::context::UplinkContext;
use crate::uplink::pusch::is_dft_size;

/// Table 9.2.1-1: the first symbol, the RB offset and the number of cyclic shifts. Each resource ends with the slot.
#[rustfmt::skip]
const COMMON_SETS: [(u8, u16, u16); 16] = [
    (12, 0, 2), (12, 0, 3), (12, 3, 3), (10, 0, 2), (10, 0, 4), (10, 2, 4), (10, 4, 4), (4, 0, 2),
    (4, 0, 4), (4, 2, 4), (4, 4, 4), (0, 0, 2), (0, 0, 4), (0, 2, 4), (0, 4, 4), (0, 0, 4),
];

/// A PUCCH resource with what its format is configured with.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::uplink) struct PucchResource {
    /// Its `pucch-ResourceId`, unless it is a common one.
    pub id: Option<u8>,
    pub format: u8,
    pub symbols: SymbolRange,
    first_crb: Crb,
    second_hop: Option<Crb>,
    /// The lowest RB of every other slot of a repetition.
    pub slot_hop: Option<Crb>,
    rbs: u8,
    cyclic_shift: u8,
    occ_index: u8,
    occ_length: u8,
    /// N_repeat.
    pub slots: u8,
    additional_dmrs: bool,
    half_pi_bpsk: bool,
    /// `maxCodeRate`.
    max_code_rate_percent: usize,
    /// `simultaneousHARQ-ACK-CSI`.
    pub takes_ack_and_csi: bool,
    /// It is one of `pucch-ResourceCommon`.
    pub common: bool,
}

/// What a DCI says of the resource for its HARQ-ACK.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct ResourceIndicator {
    /// Δ_PRI.
    pub value: u16,
    pub cce: u16,
    pub cces: u16,
}

impl ResourceIndicator {
    /// TS 38.213 9.2.1: r_PUCCH among the common resources.
    pub(super) fn common_index(self) -> u16 {
        2 * self.cce / self.cces.max(1) + 2 * self.value
    }

    /// TS 38.213 9.2.3: r_PUCCH in a set of `count` resources.
    fn index(self, count: u16) -> u16 {
        if count <= 8 {
            return self.value;
        }
        let share = count / 8 + u16::from(self.value < count % 8);
        self.cce * share / self.cces.max(1) + self.value * (count / 8) + self.value.min(count % 8)
    }
}

impl PucchResource {
    /// Resource `index` of `pucch-ResourceCommon`.
    pub(in crate::uplink) fn common(ctx: &UplinkContext, index: u16) -> Option<Self> {
        let bwp = if ctx.bwp.common.pucch.resource_common.is_some() {
            &ctx.bwp
        } else {
            &ctx.initial
        };
        let row = bwp.common.pucch.resource_common?;
        let &(start, offset, shifts) = COMMON_SETS.get(usize::from(row))?;
        let low = if row == 15 { bwp.size / 4 } else { offset } + index % 8 / shifts;
        let high = bwp.size.checked_sub(1 + low)?;
        // It hops between the two edges of the BWP. The first eight resources start at the lower.
        let (first, second) = if index < 8 { (low, high) } else { (high, low) };
        Some(Self {
            format: u8::from(row > 2),
            symbols: SymbolRange::new(start, 14 - start),
            first_crb: Crb(bwp.start.0 + first),
            second_hop: Some(Crb(bwp.start.0 + second)),
            rbs: 1,
            cyclic_shift: (index % 8 % shifts * if row == 0 { 3 } else { 12 / shifts }) as u8,
            slots: 1,
            common: true,
            ..Self::default()
        })
    }

    /// The dedicated resource with this `pucch-ResourceId`, if it lies within the slot and the BWP.
    pub(super) fn dedicated(ctx: &UplinkContext, config: &PucchConfig, id: u8) -> Option<Self> {
        let resource = config
            .resources
            .iter()
            .find(|resource| resource.id == id && !resource.interlaced)?;
        let formats = [
            &config.format0,
            &config.format1,
            &config.format2,
            &config.format3,
            &config.format4,
        ];
        let format: &PucchFormatConfig = formats.get(usize::from(resource.format))?;
        let rbs = if matches!(resource.format, 2 | 3) {
            resource.prbs.clamp(1, 16)
        } else {
            1
        };
        let crb_of = |prb: u16| (prb.saturating_add(rbs.into()) <= ctx.bwp.size).then(|| Crb(ctx.bwp.start.0 + prb));
        let lengths = if matches!(resource.format, 0 | 2) {
            1..=2
        } else {
            4..=14
        };
        let end = resource.first_symbol.checked_add(resource.symbols)?;
        if !lengths.contains(&resource.symbols) || end > ctx.bwp.clock.symbols_per_slot() {
            return None;
        }
        let second = resource.second_hop_prb.and_then(crb_of);
        Some(Self {
            id: Some(id),
            format: resource.format,
            symbols: SymbolRange::new(resource.first_symbol, resource.symbols),
            first_crb: crb_of(resource.starting_prb)?,
            second_hop: second.filter(|_| resource.intra_slot_hopping && resource.symbols > 1),
            slot_hop: second.filter(|_| format.inter_slot_hopping),
            rbs,
            cyclic_shift: resource.initial_cyclic_shift,
            occ_index: if resource.format == 1 {
                resource.time_domain_occ
            } else {
                resource.occ_index
            },
            occ_length: resource.occ_length.clamp(1, 4),
            slots: resource.repetition_slots.unwrap_or(format.slots).max(1),
            additional_dmrs: format.additional_dmrs,
            half_pi_bpsk: format.pi2_bpsk && resource.format > 2,
            max_code_rate_percent: format
                .max_code_rate
                .map_or(80, |rate| (rate * 100.0).round().clamp(1.0, 100.0) as usize),
            takes_ack_and_csi: format.simultaneous_ack_csi,
            common: false,
        })
    }

    /// The resource that a DCI indicates in the set for a payload of `bits`.
    pub(super) fn indicated(
        ctx: &UplinkContext,
        config: &PucchConfig,
        indicator: ResourceIndicator,
        bits: usize,
    ) -> Option<Self> {
        let sets = (0..4).filter_map(|id| config.resource_sets.iter().find(|set| set.id == id));
        // Set 0 is for up to two bits. A payload that is too large for every set takes the last.
        let limit = |id, configured: Option<u16>| {
            if id == 0 {
                2
            } else {
                configured.map_or(usize::MAX, usize::from)
            }
        };
        let set = sets
            .clone()
            .find(|set| bits <= limit(set.id, set.max_payload))
            .or(sets.clone().next_back())?;
        let index = indicator.index(set.resources.len().min(32) as u16);
        Self::dedicated(ctx, config, *set.resources.get(usize::from(index))?)
    }

    pub(in crate::uplink) fn overlaps(&self, symbols: SymbolRange) -> bool {
        self.symbols.start < symbols.end() && symbols.start < self.symbols.end()
    }

    /// The elements of one RB that carry information, in formats 2 to 4.
    pub(in crate::uplink) fn res_per_rb(&self) -> usize {
        let dmrs = match self.symbols.length {
            _ if self.format < 3 => 0,
            4 => 1 + u8::from(self.second_hop.is_some()),
            10.. if self.additional_dmrs => 4,
            _ => 2,
        };
        let subcarriers = match self.format {
            2 => 8,
            4 => 12 / self.occ_length,
            _ => 12,
        };
        usize::from(subcarriers) * usize::from(self.symbols.length - dmrs)
    }

    /// The most bits, with their CRC, that stay within the code rate.
    pub(super) fn capacity(&self) -> usize {
        let qm = if self.half_pi_bpsk { 1 } else { 2 };
        usize::from(self.rbs) * self.res_per_rb() * qm * self.max_code_rate_percent / 100
    }

    pub(super) fn holds(&self, bits: usize) -> bool {
        self.format >= 2 && with_crc(bits) <= self.capacity()
    }

    /// The same resource with no more RBs than `bits` need (TS 38.213 9.2.3 and 9.2.5).
    pub(super) fn narrowed(self, bits: usize) -> Self {
        let sizes = (1..self.rbs).filter(|&rbs| self.format != 3 || is_dft_size(rbs.into()));
        sizes
            .map(|rbs| Self { rbs, ..self })
            .find(|narrow| narrow.holds(bits))
            .unwrap_or(self)
    }

    /// The PUCCH that carries `bits`. On formats 0 and 1 those are HARQ-ACK alone.
    pub(in crate::uplink) fn channel(
        &self,
        ctx: &UplinkContext,
        slot: Slot,
        rnti: Rnti,
        mut bits: UciBits,
        positive_sr: bool,
    ) -> Pucch {
        let common = &ctx.bwp.common.pucch;
        let pusch = ctx.pusch();
        let mut pucch = Pucch::default();
        pucch.slot = slot;
        pucch.symbols = self.symbols;
        pucch.format = self.format;
        pucch.rnti = rnti;
        pucch.first_crb = self.first_crb;
        pucch.second_hop = self.second_hop;
        pucch.rbs = self.rbs;
        pucch.hopping = sequence_hopping(common.group_hopping);
        pucch.hopping_id = common.hopping_id.unwrap_or(ctx.pci());
        pucch.initial_cyclic_shift = self.cyclic_shift;
        pucch.occ_index = self.occ_index;
        pucch.occ_length = self.occ_length;
        pucch.half_pi_bpsk = self.half_pi_bpsk;
        pucch.additional_dmrs = self.additional_dmrs;
        pucch.scrambling_id = pusch.scrambling_id.unwrap_or(ctx.pci());
        // TS 38.211 6.4.1.3.2.1: with both mapping types, the identity is that of type B.
        let dmrs = pusch.dmrs_b.as_ref().or(pusch.dmrs_a.as_ref());
        pucch.dmrs_id = dmrs.and_then(|dmrs| dmrs.scrambling_id0).unwrap_or(ctx.pci());
        // Tables 9.2.3-3, 9.2.3-4, 9.2.5-1 and 9.2.5-2.
        pucch.cyclic_shift = match (self.format, &bits[..]) {
            (0, &[ack]) => 6 * ack + 3 * u8::from(positive_sr),
            (0, &[first, second]) => 6 * first + 3 * (first ^ second) + u8::from(positive_sr),
            _ => 0,
        };
        // TS 38.213 9.2.4: an SR alone on format 1 is sent as the bit 0.
        if self.format == 1 && bits.is_empty() {
            bits.push(0);
        }
        pucch.bits = bits;
        pucch
    }
}

/// TS 38.212 6.3.1.2: the length of a UCI payload with its CRC.
pub(in crate::uplink) fn with_crc(bits: usize) -> usize {
    bits + match bits {
        ..12 => 0,
        12..20 => 6,
        _ => 11,
    }
}

pub(in crate::uplink) fn sequence_hopping(configured: GroupOrSequenceHopping) -> SequenceHopping {
    match configured {
        GroupOrSequenceHopping::Group => SequenceHopping::Group,
        GroupOrSequenceHopping::Sequence => SequenceHopping::Sequence,
        _ => SequenceHopping::Neither,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cce_and_the_indicator_reach_every_resource_of_a_large_set_once() {
        for count in 9..=32 {
            let indices = (0..8)
                .flat_map(|value| (0..16).map(move |cce| ResourceIndicator { value, cce, cces: 16 }.index(count)));
            let mut indices: Vec<_> = indices.collect();
            indices.dedup();
            assert!(indices.into_iter().eq(0..count), "{count} resources");
        }
    }
}
