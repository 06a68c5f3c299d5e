//! The physical random access procedure (TS 38.213 8).

mod occasions;

use std::ops::Range;

use ferrue_nr::channel::{Prach, PrachFormat};
use ferrue_nr::config::{MsgAConfigCommon, RachConfigCommon};
use ferrue_nr::{AccessKind, Rnti, Slot, Symbol};
use occasions::{PrachOccasion, PrachOccasions, PrachPattern, is_valid};

use super::context::UplinkContext;
use super::pusch::{MsgAPusch, PuschAllocation, low_bits, msg3_hop_bits};
use crate::cell::ServingCell;
use crate::dci::{Dci, Format};
use crate::riv_sliv::riv_bits;

/// A MsgB-RNTI is its RA-RNTI plus this (TS 38.321 5.1.3a).
const MSG_B_OFFSET: u16 = 14 * 80 * 8 * 2;

/// A preamble that is to be sent.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PreambleRequest {
    /// The kind of access.
    pub kind: AccessKind,
    /// From 0 to 63.
    pub preamble: u8,
    /// The configured target power with the ramping so far. DELTA_PREAMBLE is added to it.
    pub target_power_dbm: f32,
    /// The PRACH mask index; 0 allows every occasion.
    pub mask: u8,
    /// It starts on this symbol at the earliest.
    pub not_before: Symbol,
}

/// The occasion that a preamble was given.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PreambleOccasion {
    /// The RA-RNTI of the response, or with two steps its MsgB-RNTI.
    pub rnti: Rnti,
    /// The symbols that it touches, up to the end of the PUSCH of a MsgA. The response window opens after them.
    pub symbols: Range<Symbol>,
}

/// The uplink grant of a random access response, as raw codepoints (TS 38.213 table 8.2-1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RarGrant {
    /// Frequency hopping flag.
    pub hopping: u32,
    /// PUSCH frequency resource allocation.
    pub fdra: u32,
    /// PUSCH time resource allocation.
    pub tdra: u32,
    /// MCS.
    pub mcs: u32,
    /// TPC command.
    pub tpc: u32,
    /// The UE's preamble asked for Msg3 repetition.
    pub repetition: bool,
}

impl RarGrant {
    /// Reads the 27 bits of a cell that is not in shared spectrum.
    pub fn from_bits(bits: u32) -> Self {
        let field = |shift: u32, width: u8| bits >> shift & low_bits(width);
        Self {
            hopping: field(26, 1),
            fdra: field(12, 14),
            tdra: field(8, 4),
            mcs: field(4, 4),
            tpc: field(1, 3),
            repetition: false,
        }
    }

    /// TS 38.213 8.3: the DCI that says the same. If the BWP needs more FDRA bits than the RAR has, zeros are put in
    /// after the hopping bits.
    pub(super) fn as_dci(&self, ctx: &UplinkContext) -> Dci {
        let given = if ctx.common.shared_spectrum { 12 } else { 14 };
        let needed = riv_bits(ctx.initial.size);
        let hop_bits = if self.hopping == 1 {
            msg3_hop_bits(ctx.initial.size)
        } else {
            0
        };
        let riv_mask = low_bits(given - hop_bits);
        let field = self.fdra & low_bits(given);
        let fdra = (field & !riv_mask) << needed.saturating_sub(given) | field & riv_mask;
        Dci {
            fdra,
            hopping: self.hopping,
            tdra: self.tdra,
            mcs: self.mcs % 16,
            ..Dci::new(Format::F0_0)
        }
    }
}

/// A preamble on the timeline.
#[derive(Clone, Debug)]
pub(super) struct Preamble {
    pub prach: Prach,
    pub rnti: Rnti,
    pub symbols: Range<Symbol>,
    /// P_PRACH,target.
    pub target_dbm: f32,
    /// How far that has been ramped up.
    pub ramp_db: f32,
}

/// Whether some PRACH occasion of the active BWP has this RA-RNTI.
pub(crate) fn is_ra_rnti(cell: &ServingCell, rnti: Rnti) -> bool {
    let ctx = UplinkContext::new(cell);
    ctx.rach()
        .and_then(|rach| PrachPattern::new(&ctx, rach))
        .is_some_and(|pattern| pattern.has_ra_rnti(rnti))
}

/// The PRACH occasions of one BWP.
#[derive(Clone, Debug, Default)]
pub(super) struct PrachResources {
    four_step: Option<PrachOccasions>,
    two_step: Option<PrachOccasions>,
    /// N_preamble: how many preambles share a PUSCH occasion and its DM-RS.
    preambles_per_pusch: usize,
}

impl PrachResources {
    pub(super) fn new(ctx: &UplinkContext) -> Self {
        let rach = ctx.bwp.common.rach.as_ref();
        let two_step = ctx
            .bwp
            .common
            .msg_a
            .as_ref()
            .map(|msg_a| two_step_config(msg_a, rach.cloned().unwrap_or_default()));
        let [four_step, two_step] = [rach.cloned(), two_step].map(|rach| PrachOccasions::new(ctx, rach?));
        let mut access = Self {
            four_step,
            two_step,
            preambles_per_pusch: 0,
        };
        access.preambles_per_pusch = access.count_preambles_per_pusch(ctx).unwrap_or(0);
        access
    }

    fn occasions(&self, kind: AccessKind) -> Option<&PrachOccasions> {
        if kind == AccessKind::TwoStep {
            self.two_step.as_ref()
        } else {
            self.four_step.as_ref()
        }
    }

    /// TS 38.213 8.1: the contention-based preambles of the UE's SSB.
    pub(super) fn preambles(&self, ctx: &UplinkContext, kind: AccessKind) -> Option<Range<u8>> {
        let occasions = self.occasions(kind)?;
        let rach = &occasions.rach;
        let shared = ctx
            .bwp
            .common
            .msg_a
            .as_ref()
            .and_then(|msg_a| msg_a.shared_preambles_per_ssb);
        let (offset, count) = match (kind, shared) {
            // On occasions that both kinds of access share, the preambles for two steps follow those for four.
            (AccessKind::TwoStep, Some(shared)) => (rach.ssb_mapping.preambles, shared),
            (AccessKind::Msg3Repetition, _) => {
                let mut partitions = rach
                    .partitions
                    .iter()
                    .filter(|it| !it.red_cap && !it.small_data && it.slice_groups.is_empty());
                partitions
                    .find(|it| it.msg3_repetitions)
                    .map(|it| (it.first_preamble, it.preambles_per_ssb))?
            }
            _ => (0, rach.ssb_mapping.preambles),
        };
        let start = offset.saturating_add(rach.total_preambles / occasions.ssbs_per_occasion() as u8 * occasions.place);
        Some(start..start.saturating_add(count).min(64)).filter(|range| !range.is_empty())
    }

    /// The preamble on its next occasion, with its PUSCH if it is a MsgA and maps to one.
    pub(super) fn place(
        &self,
        ctx: &UplinkContext,
        request: &PreambleRequest,
    ) -> Option<(Preamble, Option<PuschAllocation>)> {
        let occasions = self.occasions(request.kind)?;
        let clock = ctx.bwp.clock;
        let occasion = occasions.next(
            clock.at(request.not_before.slot(), request.not_before.in_slot()),
            request.mask,
        )?;
        let prach = occasions.prach(ctx, &occasion, request.preamble % 64)?;
        let span = occasions.pattern.span(&occasion);
        let ra_rnti = occasions.pattern.ra_rnti(&occasion);
        let slot = clock.slot_of(span.start);
        let two_step = request.kind == AccessKind::TwoStep;
        let preamble = Preamble {
            prach,
            rnti: Rnti(ra_rnti.0 + if two_step { MSG_B_OFFSET } else { 0 }),
            symbols: slot.symbol(clock.covered(slot, span).start)..ctx.symbol_from(span.end),
            target_dbm: request.target_power_dbm + delta_preamble(&prach),
            ramp_db: (request.target_power_dbm - f32::from(occasions.rach.target_power_dbm)).max(0.0),
        };
        let pusch = two_step
            .then(|| self.message_a(ctx, &occasion, &preamble, ra_rnti))
            .flatten();
        Some((preamble, pusch))
    }

    /// TS 38.213 8.1A: the PUSCH of a MsgA. The preambles of a PRACH slot are numbered in order, and each run of
    /// N_preamble of them maps to the next valid PUSCH occasion and DM-RS resource.
    fn message_a(
        &self,
        ctx: &UplinkContext,
        occasion: &PrachOccasion,
        preamble: &Preamble,
        ra_rnti: Rnti,
    ) -> Option<PuschAllocation> {
        let occasions = self.two_step.as_ref()?;
        let message = MsgAPusch::new(ctx)?;
        let range = self.preambles(ctx, AccessKind::TwoStep)?;
        let index = preamble.prach.preamble;
        let in_slot = occasions
            .around(occasion.slot)
            .filter(|other| other.slot == occasion.slot);
        let earlier = in_slot
            .filter(|other| (other.time, other.frequency) < (occasion.time, occasion.frequency))
            .count();
        let ssb_number = earlier * occasions.ssbs_per_occasion() + usize::from(occasions.place);
        let number = ssb_number * range.len() + range.clone().position(|other| other == index)?;
        let mut resources = message
            .resources(preamble.prach.slot)
            .filter(|it| self.is_free(ctx, it.slot, it.symbols, it.first_prb..it.first_prb + it.prbs));
        let mut allocation = message.allocate(
            resources.nth(number.checked_div(self.preambles_per_pusch)?)?,
            ra_rnti,
            index,
        )?;
        allocation.power = super::power::PuschPower::of_msg_a(ctx, message, &occasions.rach);
        Some(allocation)
    }

    /// Whether a MsgA PUSCH occasion is valid: the TDD pattern and the SSBs allow it, and it overlaps no PRACH
    /// occasion.
    fn is_free(&self, ctx: &UplinkContext, slot: Slot, symbols: ferrue_nr::SymbolRange, prbs: Range<u16>) -> bool {
        let span = ctx.bwp.clock.span(slot, symbols);
        let mut patterns = self.four_step.iter().chain(&self.two_step);
        is_valid(ctx, ctx.bwp.clock, slot, span, 2)
            && !patterns.any(|occasions| occasions.overlaps(ctx, span, prbs.clone()))
    }

    fn count_preambles_per_pusch(&self, ctx: &UplinkContext) -> Option<usize> {
        let occasions = self.two_step.as_ref()?;
        let message = MsgAPusch::new(ctx)?;
        let preambles =
            occasions.valid.len() * occasions.ssbs_per_occasion() * self.preambles(ctx, AccessKind::TwoStep)?.len();
        let slots = occasions
            .valid
            .chunk_by(|one, other| one.slot == other.slot)
            .map(|same| same[0].slot);
        let resources =
            slots.flat_map(|slot| message.resources(ctx.bwp.clock.slot_of(occasions.pattern.clock.at(slot, 0))));
        let valid = resources
            .filter(|it| self.is_free(ctx, it.slot, it.symbols, it.first_prb..it.first_prb + it.prbs))
            .count();
        (valid > 0).then(|| preambles.div_ceil(valid))
    }
}

/// The PRACH configuration of two steps: what it leaves out is as for four.
fn two_step_config(msg_a: &MsgAConfigCommon, mut rach: RachConfigCommon) -> RachConfigCommon {
    rach.configuration_index = msg_a.configuration_index.unwrap_or(rach.configuration_index);
    rach.fdm = msg_a.fdm.unwrap_or(rach.fdm);
    rach.frequency_start = msg_a.frequency_start.unwrap_or(rach.frequency_start);
    rach.zero_correlation_zone = msg_a.zero_correlation_zone.unwrap_or(rach.zero_correlation_zone);
    rach.target_power_dbm = msg_a.target_power_dbm.unwrap_or(rach.target_power_dbm);
    rach.total_preambles = msg_a.total_preambles.unwrap_or(rach.total_preambles);
    rach.ssb_mapping = msg_a.ssb_mapping.unwrap_or(rach.ssb_mapping);
    rach.root_sequence = msg_a.root_sequence.unwrap_or(rach.root_sequence);
    rach.numerology = msg_a.numerology.or(rach.numerology);
    rach.restricted_set = msg_a.restricted_set.unwrap_or(rach.restricted_set);
    rach
}

/// TS 38.321 7.3: DELTA_PREAMBLE in dB.
fn delta_preamble(prach: &Prach) -> f32 {
    use PrachFormat::*;
    let short = |db: u8| f32::from(db + 3 * prach.spacing.mu());
    match prach.format {
        Long0 | Long3 => 0.0,
        Long1 => -3.0,
        Long2 => -6.0,
        A1 | B1 => short(8),
        A2 | B2 | C2 => short(5),
        A3 | B3 => short(3),
        B4 => short(0),
        C0 => short(11),
    }
}
