//! PRACH occasions, their validity, and their mapping to SSBs (TS 38.211 6.3.3.2, TS 38.213 8.1).

use std::ops::Range;

use ferrue_nr::channel::{Prach, PrachFormat, RestrictedSet};
use ferrue_nr::config::{RachConfigCommon, RestrictedSetConfig};
use ferrue_nr::{Crb, Numerology, PrachConfiguration, Rnti, Slot, SymbolRange, SymbolSet};

use crate::clock::{AirTime, Clock, Span};
use crate::uplink::context::UplinkContext;

/// Every pattern repeats after so many frames.
const PATTERN_FRAMES: u64 = 16;

/// One PRACH occasion.
#[derive(Clone, Copy, Debug)]
pub(super) struct PrachOccasion {
    /// In the numerology of the PRACH.
    pub slot: Slot,
    /// Its place among those of the slot.
    pub time: u8,
    pub frequency: u8,
    /// If it is mapped to the UE's SSB, its number among the consecutive ones that are. The first is 1, as in a mask
    /// index.
    pub of_our_ssb: Option<u8>,
}

/// The PRACH configuration of one BWP, for one kind of access.
#[derive(Clone, Copy, Debug)]
pub(super) struct PrachPattern {
    row: PrachConfiguration,
    /// That of a short format, or 15 kHz.
    pub clock: Clock,
    pub fdm: u8,
}

impl PrachPattern {
    pub(super) fn new(ctx: &UplinkContext, rach: &RachConfigCommon) -> Option<Self> {
        let row = PrachConfiguration::new(rach.configuration_index, ctx.is_unpaired())?;
        let short = rach.numerology.unwrap_or(ctx.bwp.clock.numerology);
        let clock = Clock::normal(if row.is_long() { Numerology::KHZ_15 } else { short });
        // Only the tables of FR1 are known.
        (clock.mu() <= 1 && !ctx.cell.fr2).then_some(Self {
            row,
            clock,
            fdm: rach.fdm.clamp(1, 8),
        })
    }

    fn has_slot(&self, in_frame: u16) -> bool {
        let subframe = in_frame >> self.clock.mu();
        let has_subframe = self.row.subframes.checked_shr(subframe.into()).unwrap_or(0) & 1 == 1;
        // At 30 kHz, a row with one PRACH slot in a subframe takes the second.
        has_subframe && (self.clock.mu() == 0 || self.row.both_slots || in_frame % 2 == 1)
    }

    fn first_symbol(&self, time: u8) -> u8 {
        self.row.first_symbol + time * self.row.duration()
    }

    pub(super) fn span(&self, occasion: &PrachOccasion) -> Span {
        self.clock.span(
            occasion.slot,
            SymbolRange::new(self.first_symbol(occasion.time), self.row.duration()),
        )
    }

    /// TS 38.321 5.1.3: the RA-RNTI of an occasion on the normal uplink.
    pub(super) fn ra_rnti(&self, occasion: &PrachOccasion) -> Rnti {
        let slot = occasion.slot.in_frame(self.clock.numerology);
        Rnti(1 + u16::from(self.first_symbol(occasion.time)) + 14 * (slot + 80 * u16::from(occasion.frequency)))
    }

    /// Whether some occasion has this RA-RNTI.
    pub(super) fn has_ra_rnti(&self, rnti: Rnti) -> bool {
        let value = rnti.0.wrapping_sub(1);
        let starts_there =
            (0..self.row.occasions_per_slot).any(|time| u16::from(self.first_symbol(time)) == value % 14);
        starts_there && self.has_slot(value / 14 % 80) && value / (14 * 80) < u16::from(self.fdm)
    }

    /// TS 38.211 table 6.3.3.2-1: the RBs of the BWP that an occasion takes.
    fn width(&self, ctx: &UplinkContext) -> u16 {
        let khz: u32 = match self.row.format(0) {
            PrachFormat::Long3 => 864 * 5,
            _ if self.row.is_long() => 864 * 5 / 4,
            _ => 144 * self.clock.numerology.khz(),
        };
        khz.div_ceil(12 * ctx.bwp.clock.numerology.khz()) as u16
    }
}

/// The valid occasions of 160 ms.
#[derive(Clone, Debug)]
pub(super) struct PrachOccasions {
    pub pattern: PrachPattern,
    pub rach: RachConfigCommon,
    pub valid: Vec<PrachOccasion>,
    /// n: the place of the UE's SSB among those that share an occasion.
    pub place: u8,
}

impl PrachOccasions {
    pub(super) fn new(ctx: &UplinkContext, rach: RachConfigCommon) -> Option<Self> {
        let pattern = PrachPattern::new(ctx, &rach)?;
        let row = pattern.row;
        let numerology = pattern.clock.numerology;
        let slots = (0..PATTERN_FRAMES * numerology.slots_per_frame())
            .map(Slot)
            .filter(|slot| {
                slot.frame(numerology) % u64::from(row.period) == u64::from(row.frame)
                    && pattern.has_slot(slot.in_frame(numerology))
            });
        let all = slots.flat_map(|slot| {
            let times = 0..row.occasions_per_slot;
            times.flat_map(move |time| {
                (0..pattern.fdm).map(move |frequency| PrachOccasion {
                    slot,
                    time,
                    frequency,
                    of_our_ssb: None,
                })
            })
        });
        // N_gap.
        let gap = if row.is_long() || row.format(0) == PrachFormat::B4 {
            0
        } else {
            2
        };
        let is_valid =
            |occasion: &PrachOccasion| is_valid(ctx, pattern.clock, occasion.slot, pattern.span(occasion), gap);
        let mut occasions = Self {
            pattern,
            rach,
            valid: all.filter(is_valid).collect(),
            place: 0,
        };
        occasions.map_to_ssbs(ctx);
        Some(occasions)
    }

    /// The SSBs that share an occasion.
    pub(super) fn ssbs_per_occasion(&self) -> usize {
        self.rach.ssb_mapping.blocks.clamp(1.0, 16.0) as usize
    }

    /// TS 38.213 8.1: marks the occasions of the UE's SSB.
    ///
    /// A mapping cycle has every SSB once. An association period is the shortest of 1, 2, 4, 8 or 16 configuration
    /// periods that holds a cycle, and its occasions after the last whole cycle are not used.
    fn map_to_ssbs(&mut self, ctx: &UplinkContext) {
        let ssbs = ctx.common.ssb_positions;
        let ssbs_per_occasion = self.ssbs_per_occasion();
        let ordinal = ssbs.iter().position(|index| index == ctx.cell.ssb.index).unwrap_or(0);
        let occasions_per_ssb = self.rach.ssb_mapping.blocks.recip().clamp(1.0, 8.0) as usize;
        let cycle = ssbs.iter().count().max(1).div_ceil(ssbs_per_occasion) * occasions_per_ssb;
        self.place = (ordinal % ssbs_per_occasion) as u8;
        let numerology = self.pattern.clock.numerology;
        let mut frame = 0;
        let mut rest = &mut self.valid[..];
        loop {
            let lengths = (0..5).map(|power| u64::from(self.pattern.row.period) << power);
            let ends = lengths
                .map(|frames| frame + frames)
                .filter(|&end| end <= PATTERN_FRAMES);
            let mut counts = ends.map(|end| {
                (
                    end,
                    rest.partition_point(|occasion| occasion.slot.frame(numerology) < end),
                )
            });
            let Some((end, count)) = counts.find(|&(_, count)| count >= cycle) else {
                return;
            };
            let (period, later) = rest.split_at_mut(count);
            for (index, occasion) in period.iter_mut().enumerate().take(count / cycle * cycle) {
                occasion.of_our_ssb = (index % cycle / occasions_per_ssb == ordinal / ssbs_per_occasion)
                    .then_some(1 + (index % occasions_per_ssb) as u8);
            }
            frame = end;
            rest = later;
        }
    }

    /// The first occasion of the UE's SSB that does not start before `from`, among those of a PRACH mask index.
    pub(super) fn next(&self, from: AirTime, mask: u8) -> Option<PrachOccasion> {
        // TS 38.321 table 7.4-1: 0 allows all occasions, 1 to 8 that one, 9 the even ones and 10 the odd ones.
        let allowed = |number: u8| mask == 0 || mask == number || mask == 9 + number % 2;
        let candidates = self
            .around(self.pattern.clock.slot_of(from))
            .chain(self.around(self.pattern.clock.slot_of(from) + self.slots()));
        candidates
            .filter(|occasion| occasion.of_our_ssb.is_some_and(allowed))
            .find(|occasion| self.pattern.span(occasion).start >= from)
    }

    fn slots(&self) -> u64 {
        PATTERN_FRAMES * self.pattern.clock.numerology.slots_per_frame()
    }

    /// The valid occasions of the 160 ms that hold `slot`.
    pub(super) fn around(&self, slot: Slot) -> impl Iterator<Item = PrachOccasion> {
        let start = slot.0 - slot.0 % self.slots();
        self.valid.iter().map(move |occasion| PrachOccasion {
            slot: occasion.slot + start,
            ..*occasion
        })
    }

    /// Whether a valid occasion takes some of these PRBs in some of this time.
    pub(super) fn overlaps(&self, ctx: &UplinkContext, span: Span, prbs: Range<u16>) -> bool {
        let start = self.rach.frequency_start.min(275);
        let in_frequency =
            prbs.start < start + u16::from(self.pattern.fdm) * self.pattern.width(ctx) && start < prbs.end;
        let slot = self.pattern.clock.slot_before(span.end);
        let slots = self.slots();
        let near = &self.valid[..self.valid.partition_point(|occasion| occasion.slot.0 <= slot.0 % slots)];
        let spans = near.iter().rev().map(|near| {
            self.pattern.span(&PrachOccasion {
                slot: near.slot + (slot.0 - slot.0 % slots),
                ..*near
            })
        });
        in_frequency
            && spans
                .take_while(|other| other.end > span.start)
                .any(|other| other.overlaps(span))
    }

    /// A preamble on an occasion, if that lies within the BWP.
    pub(super) fn prach(&self, ctx: &UplinkContext, occasion: &PrachOccasion, preamble: u8) -> Option<Prach> {
        let pattern = &self.pattern;
        let rach = &self.rach;
        let width = self.pattern.width(ctx);
        let first_prb = rach.frequency_start.min(275) + u16::from(occasion.frequency) * width;
        let mut prach = Prach::default();
        prach.slot = ctx.bwp.clock.slot_of(pattern.clock.at(occasion.slot, 0));
        let later_slots = occasion.slot.0 - pattern.clock.slot_of(ctx.bwp.clock.at(prach.slot, 0)).0;
        prach.first_symbol = 14 * later_slots as u8 + pattern.first_symbol(occasion.time);
        prach.format = pattern.row.format(occasion.time);
        prach.spacing = pattern.clock.numerology;
        prach.first_crb = Crb(ctx.bwp.start.0 + first_prb);
        prach.preamble = preamble;
        prach.root_index = rach.root_sequence.index;
        prach.zero_correlation_zone = rach.zero_correlation_zone;
        prach.restricted_set = match rach.restricted_set {
            RestrictedSetConfig::TypeA => RestrictedSet::TypeA,
            RestrictedSetConfig::TypeB => RestrictedSet::TypeB,
            _ => RestrictedSet::Unrestricted,
        };
        (first_prb + width <= ctx.bwp.size).then_some(prach)
    }
}

/// TS 38.213 8.1 and 8.1A: whether an occasion with `span` in `slot` of `clock` is valid, where `gap` is N_gap.
pub(super) fn is_valid(ctx: &UplinkContext, clock: Clock, slot: Slot, span: Span, gap: u32) -> bool {
    if !ctx.is_unpaired() {
        return true;
    }
    let bwp_clock = ctx.bwp.clock;
    let tdd = &ctx.cell.common_tdd;
    let meets = |span: Span, symbols: &dyn Fn(Slot) -> SymbolSet| {
        bwp_clock
            .symbols_by_slot(span)
            .any(|(slot, piece)| !piece.set().is_disjoint(symbols(slot)))
    };
    let within_uplink_symbols = !meets(span, &|slot| !tdd.uplink(bwp_clock, slot));
    if within_uplink_symbols {
        return true;
    }
    // On flexible symbols it must start N_gap after the last downlink symbol and SSB, and precede no SSB in its slot.
    let start = clock.before(span.start, gap);
    let slot_end = span.end.max(clock.at(slot + 1, 0));
    !meets(Span { start, end: span.end }, &|slot| tdd.downlink(bwp_clock, slot))
        && !meets(Span { start, end: slot_end }, &|slot| ctx.ssb(slot))
}
