//! The HARQ-ACK codebooks of type 1 and type 2 (TS 38.213 9.1.2 and 9.1.3).

use ferrue_nr::channel::UciBits;
use ferrue_nr::config::HarqAckCodebook;
use ferrue_nr::{RntiKind, Slot, SymbolRange};

use super::resources::{PucchResource, ResourceIndicator};
use crate::acknowledgement::{AckId, Acknowledgement, Cause};
use crate::dci::{Format, Scope};
use crate::uplink::context::UplinkContext;

/// More than the receptions that 32 processes and 8 SPS configurations can have waiting.
const CAPACITY: usize = 128;

/// The channel that a codebook is made for.
#[derive(Clone, Copy, Debug)]
pub(in crate::uplink) enum AckChannel {
    Pucch,
    /// With the first and the second DAI of its DCI, if that has any.
    Pusch(Option<[u8; 2]>),
}

/// The parts of a type 2 codebook, each with a counter of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum SubCodebook {
    Single,
    /// A PDSCH without a DCI, of this SPS configuration.
    Sps(u8),
    /// One of several PDSCHs from one DCI.
    Several,
    Multicast,
}

/// One reception that is to be acknowledged.
#[derive(Clone, Copy, Debug)]
struct Ack {
    id: Option<AckId>,
    pucch_slot: Slot,
    k1: u16,
    symbols: SymbolRange,
    /// Which TBs are enabled.
    enabled_tbs: [bool; 2],
    sub_codebook: SubCodebook,
    /// Its place among the PDSCHs of its DCI.
    place: u8,
    /// The counter DAI, and its width.
    dai: (u8, u8),
    fallback: bool,
    high_priority: bool,
    indicator: ResourceIndicator,
    /// The resource, if there was no dedicated one when the DCI arrived.
    common: Option<PucchResource>,
    /// It is a Msg4, which gets an ACK or nothing (TS 38.213 8.4).
    contention: bool,
    outcome: Option<[bool; 2]>,
    withheld: bool,
    sent: bool,
}

/// The receptions whose HARQ-ACK is still to come.
#[derive(Clone, Debug)]
pub(in crate::uplink) struct PendingAcks(Vec<Ack>);

impl Default for PendingAcks {
    fn default() -> Self {
        Self(Vec::with_capacity(CAPACITY))
    }
}

impl PendingAcks {
    /// Says whether there was room for it.
    pub(in crate::uplink) fn expect(&mut self, ctx: &UplinkContext, wanted: &Acknowledgement) -> bool {
        let mut ack = Ack::new(Some(wanted.id), wanted.pucch_slot);
        ack.k1 = wanted.k1;
        ack.symbols = wanted.symbols;
        ack.enabled_tbs = wanted.enabled_tbs;
        ack.place = wanted.in_row.index;
        match wanted.cause {
            Cause::Sps(index) => ack.sub_codebook = SubCodebook::Sps(index),
            // The first PDSCH after an activation is answered like the later ones.
            Cause::Dynamic(dci, dci_ctx) if dci_ctx.kind == RntiKind::Cs && dci.ndi == 0 => {
                ack.sub_codebook = SubCodebook::Sps(dci.harq as u8)
            }
            Cause::Dynamic(dci, dci_ctx) | Cause::Release(dci, dci_ctx) => {
                ack.sub_codebook = match dci_ctx.kind {
                    RntiKind::G | RntiKind::GCs => SubCodebook::Multicast,
                    _ if wanted.in_row.count > 1 && has_second_sub_codebook(ctx) => SubCodebook::Several,
                    _ => SubCodebook::Single,
                };
                let width = if dci.format == Format::F1_2 && ctx.config.physical.dai_bits_1_2 == 1 {
                    1
                } else {
                    2
                };
                ack.dai = (dci.dai as u8, width);
                ack.fallback = matches!(dci.format, Format::F1_0 | Format::F4_1);
                ack.high_priority = dci.priority == 1;
                ack.contention = dci_ctx.kind == RntiKind::Tc;
                ack.indicator = ResourceIndicator {
                    value: dci.pucch_resource as u16 % 8,
                    cce: dci_ctx.cce,
                    cces: dci_ctx.cces,
                };
                let dedicated = ctx.pucch(false).is_some_and(|pucch| !pucch.resource_sets.is_empty());
                ack.common =
                    PucchResource::common(ctx, ack.indicator.common_index()).filter(|_| !dedicated || ack.contention);
                ack.outcome = matches!(wanted.cause, Cause::Release(..)).then_some([true, false]);
            }
        }
        self.push(ack)
    }

    /// TS 38.213 8.2A: the ACK of a successRAR.
    pub(in crate::uplink) fn confirm(&mut self, slot: Slot, resource: PucchResource) -> bool {
        self.push(Ack {
            common: Some(resource),
            outcome: Some([true, false]),
            ..Ack::new(None, slot)
        })
    }

    fn push(&mut self, ack: Ack) -> bool {
        let room = self.0.len() < CAPACITY;
        self.0.extend(room.then_some(ack));
        room
    }

    /// Takes the outcome of each TB, or `None` if nothing is to be sent. Says whether nothing will be.
    pub(in crate::uplink) fn report(&mut self, id: AckId, outcome: Option<[bool; 2]>) -> bool {
        let Some(ack) = self.0.iter_mut().find(|ack| ack.id == Some(id) && !ack.sent) else {
            return false;
        };
        ack.outcome = outcome;
        ack.withheld = outcome.is_none_or(|passed| ack.contention && !passed[0]);
        ack.withheld
    }

    /// A reception of this slot's codebook whose outcome is not yet known.
    pub(in crate::uplink) fn unreported(&self, slot: Slot) -> impl Iterator<Item = AckId> {
        self.of_slot(slot)
            .filter(|ack| ack.outcome.is_none() && !ack.sent)
            .filter_map(|ack| ack.id)
    }

    /// Whether the slot's answer is that to a Msg4 which has not been found to be ours.
    pub(in crate::uplink) fn is_silent(&self, slot: Slot) -> bool {
        self.of_slot(slot).all(|ack| ack.contention && ack.outcome.is_none())
    }

    pub(in crate::uplink) fn mark_sent(&mut self, slot: Slot) {
        self.0
            .iter_mut()
            .filter(|ack| ack.pucch_slot == slot)
            .for_each(|ack| ack.sent = true);
    }

    /// Forgets the slots before this one, and says how many receptions of them were not answered.
    pub(in crate::uplink) fn forget_before(&mut self, slot: Slot) -> u64 {
        let unanswered = self
            .0
            .iter()
            .filter(|ack| ack.pucch_slot < slot && !ack.sent && !ack.withheld)
            .count();
        self.0.retain(|ack| ack.pucch_slot >= slot);
        unanswered as u64
    }

    pub(in crate::uplink) fn clear(&mut self) {
        self.0.clear();
    }

    /// Those of the higher priority, and none that came after the codebook had been sent.
    fn of_slot(&self, slot: Slot) -> impl DoubleEndedIterator<Item = &Ack> + Clone {
        let all = self.0.iter().filter(move |ack| ack.pucch_slot == slot && !ack.withheld);
        let best = all.clone().map(|ack| (ack.sent, ack.high_priority)).max();
        all.filter(move |ack| Some((ack.sent, ack.high_priority)) == best)
    }

    pub(in crate::uplink) fn is_high_priority(&self, slot: Slot) -> bool {
        self.of_slot(slot).any(|ack| ack.high_priority)
    }

    /// The reception whose DCI chooses the resource.
    fn last_scheduled(&self, slot: Slot) -> Option<&Ack> {
        self.of_slot(slot)
            .rfind(|ack| !matches!(ack.sub_codebook, SubCodebook::Sps(_)))
    }

    pub(in crate::uplink) fn has_any(&self, slot: Slot) -> bool {
        self.0.iter().any(|ack| ack.pucch_slot == slot)
    }

    pub(super) fn has_dci(&self, slot: Slot) -> bool {
        self.last_scheduled(slot).is_some()
    }

    /// TS 38.213 9.2.1 and 9.2.3: the resource of a slot's HARQ-ACK, in a payload of `bits`.
    pub(super) fn resource(&self, ctx: &UplinkContext, slot: Slot, bits: usize) -> Option<PucchResource> {
        if let Some(last) = self.last_scheduled(slot) {
            return last
                .common
                .or_else(|| PucchResource::indicated(ctx, ctx.pucch(last.high_priority)?, last.indicator, bits));
        }
        let (config, SubCodebook::Sps(index)) = (ctx.pucch(false)?, self.of_slot(slot).next()?.sub_codebook) else {
            return None;
        };
        let limit = |(place, it): (usize, &ferrue_nr::config::SpsPucchResource)| {
            (bits
                <= if place == 0 {
                    2
                } else {
                    it.max_payload.map_or(usize::MAX, usize::from)
                })
            .then_some(it.resource)
        };
        let all = &ctx.cell.downlink_dedicated(ctx.cell.dl().id)?.sps;
        let own = all
            .iter()
            .find(|sps| sps.index == Some(index))
            .or(all.first())?
            .pucch_resource;
        PucchResource::dedicated(
            ctx,
            config,
            config.sps_resources.iter().enumerate().find_map(limit).or(own)?,
        )
    }

    /// The codebook of a slot. A reception without an outcome counts as NACK.
    pub(in crate::uplink) fn bits(&self, ctx: &UplinkContext, slot: Slot, channel: AckChannel) -> UciBits {
        let physical = &ctx.config.physical;
        let mut bits = UciBits::new();
        if let Some(last) = self.last_scheduled(slot).filter(|last| last.common.is_some()) {
            bits.push(last.outcome.is_some_and(|enabled_tbs| enabled_tbs[0]).into());
            return bits;
        }
        let (bundled, dai) = match channel {
            AckChannel::Pucch => (physical.spatial_bundling_pucch, None),
            AckChannel::Pusch(dai) => (physical.spatial_bundling_pusch, dai),
        };
        let pdsch = ctx
            .cell
            .downlink_dedicated(ctx.cell.dl().id)
            .and_then(|bwp| bwp.pdsch.as_ref());
        let width = if pdsch.is_some_and(|pdsch| pdsch.max_codewords == 2) && !bundled {
            2
        } else {
            1
        };
        let listed = physical.codebook_list.get(usize::from(self.is_high_priority(slot)));
        let mut writer = CodebookWriter { bits: &mut bits, width };
        match listed.unwrap_or(&physical.codebook) {
            HarqAckCodebook::SemiStatic => self.type1(ctx, slot, dai.map(|dai| dai[0]), &mut writer),
            _ => self.type2(ctx, slot, dai, &mut writer),
        }
        bits
    }

    /// TS 38.213 9.1.3.1 and 9.1.3.2.
    fn type2(&self, ctx: &UplinkContext, slot: Slot, dai: Option<[u8; 2]>, writer: &mut CodebookWriter) {
        let of = |sub_codebook| self.of_slot(slot).filter(move |ack| ack.sub_codebook == sub_codebook);
        writer.counted(of(SubCodebook::Single), 1, dai.map(|dai| dai[0]));
        writer.semi_persistent(self.of_slot(slot));
        if has_second_sub_codebook(ctx) {
            writer.counted(of(SubCodebook::Several), most_pdschs(ctx), dai.map(|dai| dai[1]));
        }
        writer.width = 1;
        writer.counted(of(SubCodebook::Multicast), 1, None);
    }

    /// TS 38.213 9.1.2.1 and 9.1.2.2.
    fn type1(&self, ctx: &UplinkContext, slot: Slot, dai: Option<u8>, writer: &mut CodebookWriter) {
        let acks = self.of_slot(slot);
        let count = acks.clone().count();
        let is_sps = |ack: &Ack| matches!(ack.sub_codebook, SubCodebook::Sps(_));
        if count > 0 && acks.clone().all(is_sps) {
            return writer.semi_persistent(acks);
        }
        if let Some(only) = acks.clone().find(|ack| count == 1 && ack.fallback && ack.dai.0 == 0) {
            writer.width = 1;
            return writer.set(0, Some(only));
        }
        if dai.map_or(count == 0, |dai| dai == 0) {
            return;
        }
        let mut position = 0;
        for k1 in (0..128).rev().filter(|k1| timings(ctx) >> k1 & 1 == 1) {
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

impl Ack {
    fn new(id: Option<AckId>, pucch_slot: Slot) -> Self {
        Self {
            id,
            pucch_slot,
            k1: 0,
            symbols: SymbolRange::default(),
            enabled_tbs: [true, false],
            sub_codebook: SubCodebook::Single,
            place: 0,
            dai: (0, 2),
            fallback: false,
            high_priority: false,
            indicator: ResourceIndicator::default(),
            common: None,
            contention: false,
            outcome: None,
            withheld: false,
            sent: false,
        }
    }
}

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
        let enabled_tbs = ack.and_then(|ack| Some((ack.outcome?, ack.enabled_tbs)));
        let values = match (enabled_tbs, self.width) {
            (Some((passed, enabled)), 1) => [(0..2).all(|tb| passed[tb] || !enabled[tb]), false],
            (Some((passed, enabled)), _) => [0, 1].map(|tb| passed[tb] && enabled[tb]),
            (None, _) => [false; 2],
        };
        self.bits
            .iter_mut()
            .skip(start)
            .zip(&values[..self.width])
            .for_each(|(bit, &value)| *bit = value.into());
    }

    /// Appends a sub-codebook with `pdschs` for each DCI, where the counter and the uplink DAI show the missed ones.
    fn counted<'a>(&mut self, acks: impl Iterator<Item = &'a Ack> + Clone, pdschs: usize, uplink_dai: Option<u8>) {
        let start = self.bits.len();
        let per_dci = pdschs * self.width;
        let modulus = acks.clone().map(|ack| 1usize << ack.dai.1).min().unwrap_or(4);
        let up_to = |count: usize, dai: u8| count + (usize::from(dai) + 1 + modulus - count % modulus) % modulus;
        let mut count = 0;
        let mut last_place = u8::MAX;
        for ack in acks {
            let same_dci = ack.place > last_place && up_to(count, ack.dai.0) == count;
            count = if same_dci { count } else { up_to(count + 1, ack.dai.0) };
            last_place = ack.place;
            let at = start + (count - 1) * per_dci + usize::from(ack.place).min(pdschs - 1) * self.width;
            let earlier_passed = !same_dci || pdschs > 1 || self.bits.get(at) == Some(&1);
            self.write(at, Some(ack).filter(|_| earlier_passed));
        }
        self.fill_to(start + uplink_dai.map_or(count, |dai| up_to(count, dai)) * per_dci);
    }

    /// Appends one bit for each SPS PDSCH, by configuration and then by time.
    fn semi_persistent<'a>(&mut self, acks: impl Iterator<Item = &'a Ack> + Clone) {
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
fn timings(ctx: &UplinkContext) -> u128 {
    let monitored = |format| ctx.cell.dl().pdcch.spaces.iter().any(|space| space.has(format));
    let formats = [Format::F1_1, Format::F1_2]
        .into_iter()
        .filter(|&format| monitored(format));
    let formats = formats.clone().chain(formats.count().eq(&0).then_some(Format::F1_0));
    let values = formats.flat_map(|format| ctx.cell.k1_values(format, false));
    values
        .filter_map(|&k1| u8::try_from(k1).ok())
        .fold(0, |set, k1| set | 1 << k1)
}

/// The occasions for candidate PDSCH receptions K1 before `slot`, each as the last symbol on which its PDSCH may start.
fn occasions(ctx: &UplinkContext, slot: Slot, k1: u16) -> impl Iterator<Item = u8> {
    let cell = ctx.cell;
    let bwp = ctx.cell.dl();
    let last = slot.0.checked_sub(u64::from(k1) + cell.koffset(false));
    let pdsch = cell.downlink_dedicated(bwp.id).and_then(|bwp| bwp.pdsch.as_ref());
    let slots = u64::from(pdsch.and_then(|pdsch| pdsch.aggregation_factor).unwrap_or(1));
    let receivable = move |symbols: &SymbolRange| {
        let mut slots = (0..slots).filter_map(|back| last?.checked_sub(back)).map(Slot);
        slots.any(|slot| symbols.set().is_disjoint(cell.tdd.uplink(bwp.clock, slot)))
    };
    let monitored = |format| bwp.pdcch.spaces.iter().any(|space| space.has(format));
    let scopes = [Scope::InCoreset0, Scope::F1_1]
        .into_iter()
        .chain(monitored(Format::F1_2).then_some(Scope::F1_2));
    let rows = scopes
        .flat_map(|scope| &bwp.pdsch.profile(scope).table.rows)
        .filter_map(|row| Some(row.entries.last()?.symbols));
    let rows = rows.filter(move |symbols| symbols.length > 0 && receivable(symbols));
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

fn most_pdschs(ctx: &UplinkContext) -> usize {
    let pdsch = ctx
        .cell
        .downlink_dedicated(ctx.cell.dl().id)
        .and_then(|bwp| bwp.pdsch.as_ref());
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
