//! PUSCH repetition type B: invalid symbols, and the actual repetitions between them (TS 38.214 6.1.2.1).

use ferrue_nr::config::InvalidSymbolPattern;
use ferrue_nr::{Slot, SymbolRange, SymbolSet};

use super::allocation::{Omission, PuschOccasion};
use super::repetition::Occasions;
use super::request::{Placement, PuschRequest};
use crate::trace::{Trace, explain};
use crate::uplink::context::UplinkContext;

/// The configured sources of invalid symbols that apply to one grant.
#[derive(Clone, Copy)]
pub(super) struct InvalidSymbols<'a> {
    pattern: Option<&'a InvalidSymbolPattern>,
    /// `numberOfInvalidSymbolsForDL-UL-Switching`.
    switching: u8,
    /// It is a configured grant, and not the first PUSCH after its activation.
    recurs: bool,
    /// The periods of the channel occupancy that it belongs to, if that is semi-static.
    occupancy: Option<ChannelOccupancy>,
}

impl<'a> PuschRequest<'a> {
    pub(super) fn invalid_symbols(&self, placement: Placement, trace: &mut Trace) -> InvalidSymbols<'a> {
        let config = self.config();
        let indicated = self.type1().is_none()
            && self.by_format(config.invalid_symbol_indicator_0_1, config.invalid_symbol_indicator_0_2);
        let pattern = config
            .invalid_symbols
            .as_ref()
            .filter(|_| !indicated || self.dci.invalid_symbol_pattern == 1);
        if config.invalid_symbols.is_some() {
            let verdict = if pattern.is_some() {
                "applies"
            } else {
                "does not apply: the DCI does not indicate it"
            };
            explain!(trace, "38.214 6.1.2.1", "invalidSymbolPattern {verdict}");
        }
        let recurs = self.recurring().is_some() && !self.delivery.activates;
        InvalidSymbols {
            pattern,
            switching: config.switching_symbols,
            recurs,
            occupancy: self.occupancy(placement, trace),
        }
    }

    /// The UE initiates the occupancy where a DCI says so (TS 38.212 table 7.3.1.1.1-4A), and for a configured grant
    /// that starts with one of its periods.
    fn occupancy(&self, placement: Placement, trace: &mut Trace) -> Option<ChannelOccupancy> {
        let ctx = self.ctx;
        let clock = self.ctx.bwp.clock;
        let of_gnb = ChannelOccupancy::new(ctx, ctx.common.occupancy_period_ms?, 0);
        let of_ue = ctx
            .dedicated
            .and_then(|cell| cell.own_occupancy.as_ref())
            .map(|config| {
                let carriers = ctx.common.downlink.carriers.iter().chain(&ctx.common.uplink.carriers);
                let smallest = carriers
                    .map(|carrier| carrier.numerology.mu())
                    .fold(clock.mu(), u8::min);
                ChannelOccupancy::new(
                    ctx,
                    config.period_ms,
                    u64::from(config.offset) << (clock.mu() - smallest),
                )
            });
        let of_ue = of_ue.filter(|of_ue| match self.recurring() {
            Some(_) => of_ue.position(ctx, placement.slot, placement.entry.symbols.start) == 0,
            None => self.dci.channel_access == 3,
        });
        let initiator = if of_ue.is_some() { "UE" } else { "gNB" };
        explain!(
            trace,
            "38.214 6.1.2.1",
            "the idle symbols of the {initiator}'s channel occupancy are invalid"
        );
        of_ue.or(Some(of_gnb))
    }
}

impl InvalidSymbols<'_> {
    fn of_slot(self, ctx: &UplinkContext, slot: Slot) -> SymbolSet {
        let patterned = self
            .pattern
            .map_or(SymbolSet::NONE, |pattern| patterned(ctx, pattern, slot));
        let of_own_cell = match (ctx.is_unpaired(), ctx.capabilities().half_duplex) {
            (true, _) => ctx.downlink(slot) | ctx.ssb(slot) | ctx.type0_pdcch(slot) | self.after_downlink(ctx, slot),
            (false, true) => ctx.near_ssb(slot),
            (false, false) => SymbolSet::NONE,
        };
        let of_neighbours = ctx
            .cell
            .neighbours
            .iter()
            .map(|it| ctx.received_in(&it.cell, slot, it.is_reference && self.recurs));
        let idle = self
            .occupancy
            .map_or(SymbolSet::NONE, |occupancy| occupancy.idle_symbols(ctx, slot));
        of_neighbours.fold(patterned | of_own_cell | idle, |all, more| all | more)
    }

    /// The symbols of `slot` that are kept free for switching after downlink symbols, of this slot or an earlier one.
    fn after_downlink(self, ctx: &UplinkContext, slot: Slot) -> SymbolSet {
        let Some(tdd) = &ctx.common.tdd else {
            return SymbolSet::NONE;
        };
        let clock = ctx.bwp.clock;
        // They are configured in the reference numerology of the TDD pattern.
        let count = u32::from(self.switching.min(4)) << clock.mu().saturating_sub(tdd.numerology.mu());
        let per_slot = u32::from(clock.symbols_per_slot());
        let mut invalid = SymbolSet::NONE;
        for slots_back in 0..=count.div_ceil(per_slot) {
            let Some(earlier) = slot.0.checked_sub(slots_back.into()) else {
                break;
            };
            let Some(last_downlink) = ctx.downlink(Slot(earlier)).iter().last() else {
                continue;
            };
            let first = u32::from(last_downlink) + 1;
            let in_this_slot = (first..first + count).filter_map(|symbol| symbol.checked_sub(slots_back * per_slot));
            invalid |= in_this_slot.map(|symbol| symbol as u8).collect();
        }
        invalid
    }

    /// Appends the actual repetitions of `count` nominal ones, of which the first has the `nominal` symbols.
    ///
    /// It goes symbol by symbol. A valid one extends the last actual repetition if it follows that directly in the same
    /// slot and nominal repetition, and otherwise starts a new one.
    pub(super) fn cut(
        self,
        ctx: &UplinkContext,
        first_slot: Slot,
        nominal: SymbolRange,
        count: u8,
        occasions: &mut Occasions,
    ) {
        let per_slot = u16::from(ctx.bwp.clock.symbols_per_slot());
        let mut invalid = SymbolSet::NONE;
        for index in 0..u16::from(count) * u16::from(nominal.length) {
            let position = u16::from(nominal.start) + index;
            let number = (index / u16::from(nominal.length)) as u8;
            let slot = first_slot + u64::from(position / per_slot);
            let symbol = (position % per_slot) as u8;
            if index == 0 || symbol == 0 {
                invalid = self.of_slot(ctx, slot);
            }
            match occasions.last_mut() {
                _ if invalid.contains(symbol) => {}
                Some(last) if (last.number, last.slot, last.symbols.end()) == (number, slot, symbol) => {
                    last.symbols.length += 1
                }
                _ => occasions.push(PuschOccasion {
                    slot,
                    symbols: SymbolRange::new(symbol, 1),
                    number,
                    ..PuschOccasion::default()
                }),
            }
        }
        for occasion in occasions
            .iter_mut()
            .filter(|occasion| occasion.symbols.length == 1 && nominal.length > 1)
        {
            occasion.omitted = Some(Omission::SingleSymbol);
        }
    }
}

/// The periods of a semi-static channel occupancy, in symbols.
#[derive(Clone, Copy)]
struct ChannelOccupancy {
    period: u64,
    offset: u64,
    idle: u64,
}

impl ChannelOccupancy {
    /// TS 37.213 4.3: a period ends idle for a twentieth, and for 100 µs at least.
    fn new(ctx: &UplinkContext, period_ms: f32, offset: u64) -> Self {
        let clock = ctx.bwp.clock;
        let period_us = ((1000.0 * period_ms) as u64).clamp(1000, 10_000);
        let per_ms = u64::from(clock.symbols_per_slot()) << clock.mu();
        let period = period_us * per_ms / 1000;
        Self {
            period,
            offset: offset % period,
            idle: ((period_us / 20).max(100) * per_ms).div_ceil(1000),
        }
    }

    /// How far into its period a symbol lies.
    fn position(self, ctx: &UplinkContext, slot: Slot, symbol: u8) -> u64 {
        (slot.0 * u64::from(ctx.bwp.clock.symbols_per_slot()) + u64::from(symbol) + self.period - self.offset)
            % self.period
    }

    fn idle_symbols(self, ctx: &UplinkContext, slot: Slot) -> SymbolSet {
        let symbols = 0..ctx.bwp.clock.symbols_per_slot();
        symbols
            .filter(|&symbol| self.position(ctx, slot, symbol) + self.idle >= self.period)
            .collect()
    }
}

/// The symbols of a slot that `invalidSymbolPattern` marks. Its units count from every fourth frame.
fn patterned(ctx: &UplinkContext, pattern: &InvalidSymbolPattern, slot: Slot) -> SymbolSet {
    let unit_slots = if pattern.symbols.len() > 14 { 2 } else { 1 };
    let position = (slot.0 % (4 * ctx.bwp.clock.numerology.slots_per_frame())) as usize;
    if !pattern
        .pattern
        .get(position / unit_slots % pattern.pattern.len().max(1))
    {
        return SymbolSet::NONE;
    }
    (0..14)
        .filter(|&symbol| pattern.symbols.get(position % unit_slots * 14 + usize::from(symbol)))
        .collect()
}
