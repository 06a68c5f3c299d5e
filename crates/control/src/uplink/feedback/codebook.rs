//! The HARQ-ACK codebooks of type 1 and type 2 (TS 38.213 9.1.2 and 9.1.3).

use ferrue_nr::channel::UciBits;
use ferrue_nr::config::{HarqAckCodebook, PdschConfig};
use ferrue_nr::{Slot, SymbolRange};

use super::acks::{Ack, PendingAcks, SubCodebook};
use crate::dci::{Format, Scope};
use crate::uplink::context::UplinkContext;

/// The channel that a codebook is made for.
#[derive(Clone, Copy, Debug)]
pub(in crate::uplink) enum AckChannel {
    Pucch,
    /// With the DAIs of its DCI, if that has any.
    Pusch(Option<UplinkDai>),
}

/// The DAI fields of an uplink DCI.
#[derive(Clone, Copy, Debug)]
pub(in crate::uplink) struct UplinkDai {
    pub first: u8,
    /// It is for the sub-codebook of the DCIs that schedule several PDSCHs.
    pub second: u8,
}

impl PendingAcks {
    /// The codebook of a slot. A reception without an outcome counts as NACK.
    pub(in crate::uplink) fn bits(&self, ctx: &UplinkContext, slot: Slot, channel: AckChannel) -> UciBits {
        let physical = &ctx.config.physical;
        let mut bits = UciBits::new();
        // TS 38.213 9.2.1: a common PUCCH resource carries a single bit.
        if let Some(last) = self.last_scheduled(slot).filter(|last| last.common.is_some()) {
            bits.push(last.outcome.is_some_and(|passed| passed[0]).into());
            return bits;
        }
        let (bundled, dai) = match channel {
            AckChannel::Pucch => (physical.spatial_bundling_pucch, None),
            AckChannel::Pusch(dai) => (physical.spatial_bundling_pusch, dai),
        };
        let pdsch = pdsch_config(ctx);
        let width = if pdsch.is_some_and(|pdsch| pdsch.max_codewords == 2) && !bundled {
            2
        } else {
            1
        };
        let listed = physical.codebook_list.get(usize::from(self.is_high_priority(slot)));
        let mut writer = CodebookWriter { bits: &mut bits, width };
        match listed.unwrap_or(&physical.codebook) {
            HarqAckCodebook::SemiStatic => self.type1(ctx, slot, dai.map(|dai| dai.first), &mut writer),
            _ => self.type2(ctx, slot, dai, &mut writer),
        }
        bits
    }

    /// TS 38.213 9.1.3.1 and 9.1.3.2: the dynamic codebook, which has bits for the DCIs that the DAIs count.
    fn type2(&self, ctx: &UplinkContext, slot: Slot, dai: Option<UplinkDai>, writer: &mut CodebookWriter) {
        let of = |sub_codebook| self.of_slot(slot).filter(move |ack| ack.sub_codebook == sub_codebook);
        writer.append_by_dai(of(SubCodebook::Single), 1, dai.map(|dai| dai.first));
        writer.append_sps(self.of_slot(slot));
        if has_second_sub_codebook(ctx) {
            writer.append_by_dai(of(SubCodebook::Several), most_pdschs(ctx), dai.map(|dai| dai.second));
        }
        writer.width = 1;
        writer.append_by_dai(of(SubCodebook::Multicast), 1, None);
    }

    /// TS 38.213 9.1.2.1 and 9.1.2.2: the semi-static codebook, which has bits for every PDSCH that could have been
    /// sent.
    fn type1(&self, ctx: &UplinkContext, slot: Slot, dai: Option<u8>, writer: &mut CodebookWriter) {
        let acks = self.of_slot(slot);
        let count = acks.clone().count();
        let is_sps = |ack: &Ack| matches!(ack.sub_codebook, SubCodebook::Sps(_));
        // SPS PDSCHs alone, or one fallback DCI with the first counter DAI, are answered without the whole codebook.
        if count > 0 && acks.clone().all(is_sps) {
            return writer.append_sps(acks);
        }
        if let Some(only) = acks.clone().find(|ack| count == 1 && ack.fallback && ack.dai == 0) {
            writer.width = 1;
            return writer.set(0, Some(only));
        }
        // On a PUSCH, the DAI of its DCI says whether there is a codebook.
        if dai.map_or(count == 0, |dai| dai == 0) {
            return;
        }
        let mut position = 0;
        for k1 in (0..128).rev().filter(|k1| k1_set(ctx) >> k1 & 1 == 1) {
            let mut after = 0;
            for last_symbol in occasions(ctx, slot, k1) {
                let in_group = |ack: &&Ack| ack.k1 == k1 && (after..=last_symbol).contains(&ack.symbols.start);
                writer.set(position, acks.clone().find(in_group));
                position += 1;
                after = last_symbol + 1;
            }
        }
    }
}

/// Writes the bits of a codebook. Any that is passed over is a NACK.
struct CodebookWriter<'a> {
    bits: &'a mut UciBits,
    /// The bits of one PDSCH.
    width: usize,
}

impl CodebookWriter<'_> {
    fn fill_to(&mut self, length: usize) {
        let missing = length.min(self.bits.capacity()).saturating_sub(self.bits.len());
        self.bits.extend(std::iter::repeat_n(0, missing));
    }

    /// Writes the PDSCH with this number, and NACK for any before it that have not been written.
    fn set(&mut self, position: usize, ack: Option<&Ack>) {
        self.write(position * self.width, ack);
    }

    fn write(&mut self, start: usize, ack: Option<&Ack>) {
        self.fill_to(start + self.width);
        let outcome = ack.and_then(|ack| Some((ack.outcome?, ack.enabled_tbs)));
        let values = match (outcome, self.width) {
            // One bit is the AND of the TBs that are enabled.
            (Some((passed, enabled)), 1) => [(0..2).all(|tb| passed[tb] || !enabled[tb]), false],
            (Some((passed, enabled)), _) => [0, 1].map(|tb| passed[tb] && enabled[tb]),
            (None, _) => [false; 2],
        };
        for (bit, &value) in self.bits.iter_mut().skip(start).zip(&values[..self.width]) {
            *bit = value.into();
        }
    }

    /// Appends a sub-codebook with room for `pdschs` PDSCHs for each DCI.
    ///
    /// The counter DAI gives the position of each DCI, so those that the UE missed become NACKs. The `uplink_dai` of a
    /// PUSCH also shows those missed at the end.
    fn append_by_dai<'a>(
        &mut self,
        acks: impl Iterator<Item = &'a Ack> + Clone,
        pdschs: usize,
        uplink_dai: Option<u8>,
    ) {
        let start = self.bits.len();
        let per_dci = pdschs * self.width;
        let modulus = acks.clone().map(|ack| 1usize << ack.dai_bits).min().unwrap_or(4);
        // The smallest number of DCIs from `count` on at which the last has this DAI.
        let up_to = |count: usize, dai: u8| count + (usize::from(dai) + 1 + modulus - count % modulus) % modulus;
        let mut count = 0;
        let mut last_place = u8::MAX;
        for ack in acks {
            let same_dci = ack.place > last_place && up_to(count, ack.dai) == count;
            if !same_dci {
                count = up_to(count + 1, ack.dai);
            }
            last_place = ack.place;
            let at = start + (count - 1) * per_dci + usize::from(ack.place).min(pdschs - 1) * self.width;
            // PDSCHs of one DCI that share a position are bundled: one NACK stands for all.
            let earlier_passed = !same_dci || pdschs > 1 || self.bits.get(at) == Some(&1);
            self.write(at, Some(ack).filter(|_| earlier_passed));
        }
        self.fill_to(start + uplink_dai.map_or(count, |dai| up_to(count, dai)) * per_dci);
    }

    /// Appends one bit for each SPS PDSCH, by configuration and then by time.
    fn append_sps<'a>(&mut self, acks: impl Iterator<Item = &'a Ack> + Clone) {
        let width = std::mem::replace(&mut self.width, 1);
        for ack in (0..8).flat_map(|index| {
            acks.clone()
                .filter(move |ack| ack.sub_codebook == SubCodebook::Sps(index))
        }) {
            self.write(self.bits.len(), Some(ack));
        }
        self.width = width;
    }
}

/// The set K1 of a type 1 codebook, as a bit for each value.
///
/// It has the values of formats 1_1 and 1_2, as far as those are monitored, and otherwise those of format 1_0.
fn k1_set(ctx: &UplinkContext) -> u128 {
    let pdcch = &ctx.cell.dl().pdcch;
    let formats: &[Format] = match (pdcch.has_format(Format::F1_1), pdcch.has_format(Format::F1_2)) {
        (true, true) => &[Format::F1_1, Format::F1_2],
        (true, false) => &[Format::F1_1],
        (false, true) => &[Format::F1_2],
        (false, false) => &[Format::F1_0],
    };
    let values = formats.iter().flat_map(|&format| ctx.cell.k1_values(format, false));
    values
        .filter_map(|&k1| u8::try_from(k1).ok())
        .fold(0, |set, k1| set | 1 << k1)
}

/// TS 38.213 9.1.2.1: the occasions for candidate PDSCH receptions K1 before `slot`.
///
/// The TDRA rows that overlap the one that ends first share an occasion. Each occasion is given as the last symbol on
/// which a PDSCH of it can start.
fn occasions(ctx: &UplinkContext, slot: Slot, k1: u16) -> impl Iterator<Item = u8> {
    let cell = ctx.cell;
    let bwp = ctx.cell.dl();
    let last = slot.0.checked_sub(u64::from(k1) + cell.koffset(false));
    let pdsch = pdsch_config(ctx);
    let slots = u64::from(pdsch.and_then(|pdsch| pdsch.aggregation_factor).unwrap_or(1));
    // A row counts unless it meets uplink symbols in every slot of its repetitions.
    let receivable = move |symbols: &SymbolRange| {
        let mut slots = (0..slots).filter_map(|back| last?.checked_sub(back)).map(Slot);
        slots.any(|slot| symbols.set().is_disjoint(cell.tdd.uplink(bwp.clock, slot)))
    };
    let scopes = [Scope::InCoreset0, Scope::F1_1]
        .into_iter()
        .chain(bwp.pdcch.has_format(Format::F1_2).then_some(Scope::F1_2));
    let rows = scopes
        .flat_map(|scope| &bwp.pdsch.profile(scope).table.rows)
        .filter_map(|row| Some(row.entries.last()?.symbols));
    let rows = rows.filter(move |symbols| symbols.length > 0 && receivable(symbols));
    // A UE that receives one PDSCH in a slot has one occasion for all rows.
    let several = ctx.capabilities().pdsch_per_slot > 1;
    let next = move |after: u8| {
        let first_end = rows
            .clone()
            .filter(|symbols| symbols.start >= after)
            .map(|symbols| symbols.end() - 1)
            .min()?;
        Some(if several { first_end } else { 13 })
    };
    std::iter::successors(next(0), move |&last_symbol| next(last_symbol + 1))
}

fn pdsch_config<'a>(ctx: &UplinkContext<'a>) -> Option<&'a PdschConfig> {
    ctx.cell.downlink_dedicated(ctx.cell.dl().id)?.pdsch.as_ref()
}

/// The most PDSCHs that one DCI can schedule.
fn most_pdschs(ctx: &UplinkContext) -> usize {
    let pdsch = pdsch_config(ctx);
    pdsch
        .iter()
        .flat_map(|pdsch| &pdsch.multi_time_domain)
        .map(|row| row.allocations.len())
        .max()
        .unwrap_or(1)
        .max(1)
}

/// Whether DCIs that schedule several PDSCHs are counted apart.
pub(crate) fn has_second_sub_codebook(ctx: &UplinkContext) -> bool {
    most_pdschs(ctx) > 1 && ctx.dedicated.is_some_and(|cell| cell.harq_bundling_groups != Some(1))
}

/// Whether there is a type 2 codebook for multicast.
pub(crate) fn has_multicast_codebook(ctx: &UplinkContext) -> bool {
    let mut groups = ctx.config.mac.g_rntis.iter().chain(&ctx.config.mac.g_cs_rntis);
    ctx.config.physical.codebook != HarqAckCodebook::SemiStatic && groups.any(|group| group.feedback.is_some())
}
