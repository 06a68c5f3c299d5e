//! The HARQ-ACKs that are waiting for their slot, and their PUCCH resource (TS 38.213 9.2.1 and 9.2.3).

use ferrue_nr::{RntiKind, Slot, SymbolRange};

use super::codebook::has_second_sub_codebook;
use super::resources::{PucchResource, ResourceIndicator};
use crate::acknowledgement::{AckId, Acknowledgement, Cause};
use crate::dci::Format;
use crate::uplink::UplinkContext;

/// The HARQ-ACKs that can wait at once. That is more than 32 processes and 8 SPS configurations need.
const CAPACITY: usize = 128;

/// The sub-codebooks of a type 2 codebook, each with a counter DAI of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SubCodebook {
    /// Unicast DCIs that schedule one PDSCH, and SPS releases.
    Single,
    /// PDSCHs without a DCI, of the SPS configuration with this index.
    Sps(u8),
    /// Unicast DCIs that schedule several PDSCHs.
    Several,
    Multicast,
}

/// One PDSCH or SPS release that is to be acknowledged.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ack {
    /// A successRAR has none, for its outcome is known.
    id: Option<AckId>,
    pucch_slot: Slot,
    pub k1: u16,
    pub symbols: SymbolRange,
    pub enabled_tbs: [bool; 2],
    pub sub_codebook: SubCodebook,
    /// Its place among the PDSCHs of its DCI.
    pub place: u8,
    /// The counter DAI, as the field has it: the first DCI has 0.
    pub dai: u8,
    pub dai_bits: u8,
    /// Its DCI is of format 1_0 or 4_1.
    pub fallback: bool,
    high_priority: bool,
    indicator: ResourceIndicator,
    /// The resource, if there was no dedicated one when the DCI arrived.
    pub common: Option<PucchResource>,
    /// It is a Msg4, which gets an ACK or nothing (TS 38.213 8.4).
    is_msg4: bool,
    /// Whether each TB passed, once that has been reported.
    pub outcome: Option<[bool; 2]>,
    /// Nothing is to be sent for it.
    withheld: bool,
    sent: bool,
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
            dai: 0,
            dai_bits: 2,
            fallback: false,
            high_priority: false,
            indicator: ResourceIndicator::default(),
            common: None,
            is_msg4: false,
            outcome: None,
            withheld: false,
            sent: false,
        }
    }
}

/// The receptions whose HARQ-ACK is still to come, in the order of their DCIs.
///
/// The downlink adds each with [`Self::expect`], and the receiver gives its outcome with [`Self::report`]. The codebook
/// is built from them only when it is sent, so that an outcome can arrive until then.
#[derive(Clone, Debug)]
pub(in crate::uplink) struct PendingAcks {
    waiting: Vec<Ack>,
}

impl Default for PendingAcks {
    fn default() -> Self {
        Self {
            waiting: Vec::with_capacity(CAPACITY),
        }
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
                ack.dai = dci.dai as u8;
                ack.dai_bits = width;
                ack.fallback = matches!(dci.format, Format::F1_0 | Format::F4_1);
                ack.high_priority = dci.priority == 1;
                ack.is_msg4 = dci_ctx.kind == RntiKind::Tc;
                ack.indicator = ResourceIndicator {
                    value: dci.pucch_resource as u16 % 8,
                    cce: dci_ctx.cce,
                    cces: dci_ctx.cces,
                };
                let dedicated = ctx.pucch(false).is_some_and(|pucch| !pucch.resource_sets.is_empty());
                ack.common =
                    PucchResource::common(ctx, ack.indicator.common_index()).filter(|_| !dedicated || ack.is_msg4);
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
        let room = self.waiting.len() < CAPACITY;
        if room {
            self.waiting.push(ack);
        }
        room
    }

    /// Takes the outcome of each TB, or `None` if nothing is to be sent. Says whether nothing will be.
    pub(in crate::uplink) fn report(&mut self, id: AckId, outcome: Option<[bool; 2]>) -> bool {
        let Some(ack) = self.waiting.iter_mut().find(|ack| ack.id == Some(id) && !ack.sent) else {
            return false;
        };
        ack.outcome = outcome;
        ack.withheld = outcome.is_none_or(|passed| ack.is_msg4 && !passed[0]);
        ack.withheld
    }

    /// A reception of this slot's codebook whose outcome is not yet known.
    pub(in crate::uplink) fn unreported(&self, slot: Slot) -> impl Iterator<Item = AckId> {
        self.of_slot(slot)
            .filter(|ack| ack.outcome.is_none() && !ack.sent)
            .filter_map(|ack| ack.id)
    }

    /// Whether the slot has nothing to answer but a Msg4 that has not been found to be for this UE.
    pub(in crate::uplink) fn is_silent(&self, slot: Slot) -> bool {
        self.of_slot(slot).all(|ack| ack.is_msg4 && ack.outcome.is_none())
    }

    pub(in crate::uplink) fn mark_sent(&mut self, slot: Slot) {
        for ack in self.waiting.iter_mut().filter(|ack| ack.pucch_slot == slot) {
            ack.sent = true;
        }
    }

    /// Forgets the slots before this one, and says how many receptions of them were not answered.
    pub(in crate::uplink) fn forget_before(&mut self, slot: Slot) -> u64 {
        let unanswered = self
            .waiting
            .iter()
            .filter(|ack| ack.pucch_slot < slot && !ack.sent && !ack.withheld)
            .count();
        self.waiting.retain(|ack| ack.pucch_slot >= slot);
        unanswered as u64
    }

    pub(in crate::uplink) fn clear(&mut self) {
        self.waiting.clear();
    }

    /// The entries of a slot's codebook. With two priorities only the higher is sent. Once the codebook has been sent,
    /// an entry that comes later is not part of it.
    pub(super) fn of_slot(&self, slot: Slot) -> impl DoubleEndedIterator<Item = &Ack> + Clone {
        let all = self
            .waiting
            .iter()
            .filter(move |ack| ack.pucch_slot == slot && !ack.withheld);
        let best = all.clone().map(|ack| (ack.sent, ack.high_priority)).max();
        all.filter(move |ack| Some((ack.sent, ack.high_priority)) == best)
    }

    pub(in crate::uplink) fn is_high_priority(&self, slot: Slot) -> bool {
        self.of_slot(slot).any(|ack| ack.high_priority)
    }

    /// The reception whose DCI chooses the resource.
    pub(super) fn last_scheduled(&self, slot: Slot) -> Option<&Ack> {
        self.of_slot(slot)
            .rfind(|ack| !matches!(ack.sub_codebook, SubCodebook::Sps(_)))
    }

    pub(in crate::uplink) fn has_any(&self, slot: Slot) -> bool {
        self.waiting.iter().any(|ack| ack.pucch_slot == slot)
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
        // SPS PDSCHs alone take the first of `sps-PUCCH-AN-List` that is large enough, or else their `n1PUCCH-AN`.
        let config = ctx.pucch(false)?;
        let SubCodebook::Sps(index) = self.of_slot(slot).next()?.sub_codebook else {
            return None;
        };
        let listed = config.sps_resources.iter().enumerate().find_map(|(position, it)| {
            let most_bits = if position == 0 {
                2
            } else {
                it.max_payload.map_or(usize::MAX, usize::from)
            };
            (bits <= most_bits).then_some(it.resource)
        });
        let all = &ctx.cell.downlink_dedicated(ctx.cell.dl().id)?.sps;
        let own = all.iter().find(|sps| sps.index == Some(index)).or(all.first())?;
        PucchResource::dedicated(ctx, config, listed.or(own.pucch_resource)?)
    }
}
