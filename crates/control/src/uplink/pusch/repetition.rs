//! Repetition type A, TB processing over multiple slots, redundancy versions and two SRS resource sets
//! (TS 38.214 6.1.2.1 and 6.1.2.3).

use arrayvec::ArrayVec;
use ferrue_nr::config::{BeamMapping, ConfiguredGrantConfig, RvSequence};
use ferrue_nr::{Slot, SymbolRange};

use super::allocation::{GrantSource, MAX_OCCASIONS, Omission, PuschOccasion};
use super::bundling::Bundling;
use super::frequency::Hopping;
use super::repetition_type_b::InvalidSymbols;
use super::request::{Placement, PuschRequest};
use crate::trace::{Rejection, Trace, explain, require};
use crate::uplink::context::{Sender, UplinkContext};

const CLAUSE: &str = "38.214 6.1.2.1";

pub(super) type Occasions = ArrayVec<PuschOccasion, MAX_OCCASIONS>;

/// How the occasions follow one another.
#[derive(Clone, Copy)]
enum Counting<'a> {
    /// One in each slot, even where it has to be omitted.
    Consecutive,
    /// One in each slot whose symbols the UE may send on.
    Available,
    /// `cg-nrofPUSCH-InSlot` occasions in each slot, of which the first begins on this symbol.
    Candidates { per_slot: u8, first_symbol: u8 },
    /// Back to back, and cut at slot boundaries and invalid symbols.
    TypeB(InvalidSymbols<'a>),
}

/// Which of two SRS resource sets each repetition follows.
#[derive(Clone, Copy)]
struct SrsSets {
    first: u8,
    /// After how many repetitions they change, if they do.
    run: Option<u8>,
    /// `sequenceOffsetForRV`.
    rv_offset: u8,
}

/// All that places the occasions of a PUSCH.
#[derive(Clone, Copy)]
pub(super) struct Repetition<'a> {
    slot: Slot,
    symbols: SymbolRange,
    /// K, the number of repetitions.
    count: u8,
    /// N, the number of slots of one TB.
    pub slots: u8,
    counting: Counting<'a>,
    sender: Sender,
    rv_sequence: [u8; 4],
    sets: Option<SrsSets>,
    grant: Option<&'a ConfiguredGrantConfig>,
    pub hopping: Hopping,
}

impl<'a> PuschRequest<'a> {
    pub(super) fn repetition(&self, placement: Placement, trace: &mut Trace) -> Result<Repetition<'a>, Rejection> {
        let (count, why) = self.repetition_count(placement)?;
        let slots = if placement.csi_alone || self.is_type_b() {
            1
        } else {
            placement.entry.tboms_slots
        };
        let limit = if self.is_type_b() { 16 } else { 32 };
        require(
            (1..=limit).contains(&(u16::from(count) * u16::from(slots))),
            CLAUSE,
            "N times K is too large",
        )?;
        explain!(trace, CLAUSE, "K = {count} ({why}), N = {slots}");
        let sender = match self.delivery.source {
            _ if self.is_msg3() => Sender::RandomAccess,
            GrantSource::Dci(_) => Sender::Scheduled,
            _ => Sender::Configured,
        };
        Ok(Repetition {
            slot: placement.slot,
            symbols: placement.entry.symbols,
            count,
            slots,
            counting: self.counting(placement, count, slots, trace),
            sender,
            rv_sequence: self.rv_sequence(placement.rv),
            sets: self.srs_set_pattern(count, trace),
            grant: self.recurring(),
            hopping: Hopping::None,
        })
    }

    /// K, and why.
    fn repetition_count(&self, placement: Placement) -> Result<(u8, &'static str), Rejection> {
        if let Some(codepoints) = self.msg3_codepoints() {
            let count = self.ctx.bwp.common.msg3_repetitions.get(codepoints.repetitions);
            let missing = Rejection::new(CLAUSE, "numberOfMsg3-RepetitionsList has no such entry");
            return Ok((*count.ok_or(missing)?, "the top two bits of the MCS field"));
        }
        let aggregation = self.config().aggregation_factor.filter(|_| {
            !self.is_fallback()
                && !self.is_type_b()
                && placement.entry.tboms_slots <= 1
                && self.table().longest_row() == 1
        });
        Ok(match (placement.entry.repetitions, self.recurring(), aggregation) {
            _ if placement.csi_alone => (1 + u8::from(self.uses_both_srs_sets()), "CSI alone"),
            (Some(count), ..) => (count, "numberOfRepetitions"),
            (None, Some(grant), _) => (grant.repetitions, "repK"),
            (None, None, Some(factor)) => (factor, "pusch-AggregationFactor"),
            (None, None, None) => (1, "no repetition applies"),
        })
    }

    fn counting(&self, placement: Placement, count: u8, slots: u8, trace: &mut Trace) -> Counting<'a> {
        if self.is_type_b() {
            explain!(
                trace,
                CLAUSE,
                "repetition type B: nominal repetitions are cut at slot edges and invalid symbols"
            );
            return Counting::TypeB(self.invalid_symbols(placement, trace));
        }
        if let Some(per_slot) = self.recurring().and_then(|grant| grant.pusch_in_slot) {
            let row = self.table().row(self.dci.tdra, self.ctx.bwp.clock);
            let first_symbol = row.map_or(placement.entry.symbols.start, |row| row[0].symbols.start);
            return Counting::Candidates {
                per_slot: per_slot.max(1),
                first_symbol,
            };
        }
        let available = if self.is_msg3() {
            self.delivery.msg3_repetition && self.ctx.is_unpaired()
        } else {
            slots > 1 || count > 1 && self.config().available_slot_counting
        };
        // For a full-duplex UE in paired spectrum every slot is available.
        if available && (self.ctx.is_unpaired() || self.ctx.capabilities().half_duplex) {
            explain!(
                trace,
                CLAUSE,
                "only slots in which the symbols meet no downlink symbol and no SSB are counted"
            );
            return Counting::Available;
        }
        Counting::Consecutive
    }

    /// The RVs of consecutive repetitions: from table 6.1.2.1-2 for a DCI, and from `repK-RV` for a configured grant.
    fn rv_sequence(&self, rv: u8) -> [u8; 4] {
        match self.recurring().map(|grant| grant.rv_sequence) {
            None => [[0, 2, 3, 1], [1, 0, 2, 3], [2, 3, 1, 0], [3, 1, 0, 2]][usize::from(rv % 4)],
            Some(Some(RvSequence::S0231)) => [0, 2, 3, 1],
            Some(Some(RvSequence::S0303)) => [0, 3, 0, 3],
            Some(_) => [0; 4],
        }
    }

    fn srs_set_pattern(&self, count: u8, trace: &mut Trace) -> Option<SrsSets> {
        self.srs_sets().nth(1)?;
        let dedicated = (self.config().mapping_pattern, self.config().rv_offset);
        let (mapping, rv_offset) = self
            .recurring()
            .map_or(dedicated, |grant| (grant.mapping_pattern, grant.rv_offset));
        let run = if count > 2 && mapping == BeamMapping::Sequential {
            2
        } else {
            1
        };
        let sets = SrsSets {
            first: 1 + self.dci.srs_set as u8 % 2,
            run: (self.uses_both_srs_sets()).then_some(run),
            rv_offset,
        };
        match sets.run {
            Some(run) => explain!(
                trace,
                CLAUSE,
                "SRS resource set {} starts, the sets change after {run} repetition(s), and the other adds {rv_offset} to its RV",
                sets.first
            ),
            None => explain!(trace, CLAUSE, "all repetitions follow SRS resource set {}", sets.first),
        }
        Some(sets)
    }

    /// TS 38.214 6.1.7: how the DM-RS of the occasions is bundled, if it is.
    pub(super) fn bundling(
        &self,
        repetition: &Repetition,
        occasions: &[PuschOccasion],
        trace: &mut Trace,
    ) -> Option<Bundling> {
        let config = &self.config().bundling;
        let repeats = repetition.is_multiple() || repetition.is_type_b() && occasions.len() > 1;
        if !config.enabled || self.is_msg3() || !repeats {
            return None;
        }
        let duration = (occasions.last()?.slot.0 - occasions.first()?.slot.0 + 1) as u16;
        let length = config
            .window_slots
            .map_or(duration.min(self.ctx.capabilities().max_bundling_slots), u16::from);
        explain!(
            trace,
            "38.214 6.1.7",
            "DM-RS bundling in nominal windows of {length} slot(s)"
        );
        let on_counted_slots = matches!(repetition.counting, Counting::Available);
        let hops_within_slot = repetition.hopping == Hopping::IntraSlot;
        Some(Bundling {
            length,
            on_counted_slots,
            restart: config.window_restart,
            hops_within_slot,
        })
    }
}

impl Repetition<'_> {
    pub(super) fn is_multiple(&self) -> bool {
        self.count * self.slots > 1
    }

    pub(super) fn is_type_b(&self) -> bool {
        matches!(self.counting, Counting::TypeB(_))
    }

    /// Makes the occasions: their slots and symbols, and then the SRS resource set, RV and hop of each.
    pub(super) fn lay_out(
        &self,
        ctx: &UplinkContext,
        occasions: &mut Occasions,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        match self.counting {
            Counting::TypeB(invalid) => invalid.cut(ctx, self.slot, self.symbols, self.count, occasions),
            _ => self.place_in_slots(ctx, occasions)?,
        }
        // Each SRS resource set goes through the RV sequence by itself, and the slots of one TB share an RV.
        let mut counts = [0u8; 2];
        let first_set = self.set_of(occasions.first().map_or(0, |first| first.number));
        for (index, occasion) in occasions.iter_mut().enumerate() {
            occasion.srs_set = self.set_of(occasion.number / self.slots);
            let other = occasion.srs_set != first_set;
            let n = counts[usize::from(other)];
            counts[usize::from(other)] += 1;
            let offset = self.sets.filter(|_| other).map_or(0, |sets| sets.rv_offset % 4);
            occasion.rv = (self.rv_sequence[usize::from(n / self.slots % 4)] + offset) % 4;
            occasion.hopped = match self.hopping {
                Hopping::InterSlot(slots) => occasion.slot.in_frame(ctx.bwp.clock.numerology) / slots % 2 == 1,
                Hopping::InterRepetition => occasion.number % 2 == 1,
                Hopping::None | Hopping::IntraSlot => false,
            };
            occasion.may_start = index == 0 || self.may_start_late(occasion, n);
            occasion.omitted = occasion
                .omitted
                .or(ctx.obstacle(occasion.slot, occasion.symbols.set(), self.sender));
            if let Some(omission) = occasion.omitted {
                explain!(
                    trace,
                    omission.clause(),
                    "the occasion in slot {} is omitted: {omission}",
                    occasion.slot.0
                );
            }
        }
        Ok(())
    }

    fn place_in_slots(&self, ctx: &UplinkContext, occasions: &mut Occasions) -> Result<(), Rejection> {
        let mut slot = self.slot;
        let mut symbols = self.symbols;
        for number in 0..self.count * self.slots {
            if matches!(self.counting, Counting::Available) {
                let never = Rejection::new(CLAUSE, "no slot is available for these symbols");
                slot = ctx
                    .next_available(slot, symbols.set(), self.sender.with_margin())
                    .ok_or(never)?;
            }
            let fits = symbols.end() <= ctx.bwp.clock.symbols_per_slot();
            let omitted = (!fits).then_some(Omission::Downlink);
            occasions.push(PuschOccasion {
                slot,
                symbols,
                number,
                omitted,
                ..PuschOccasion::default()
            });
            match self.counting {
                Counting::Candidates { per_slot, first_symbol } => {
                    let last = first_symbol.saturating_add(per_slot.saturating_mul(symbols.length));
                    let follows = symbols.end() + symbols.length <= last.min(ctx.bwp.clock.symbols_per_slot());
                    if follows {
                        symbols.start = symbols.end();
                    } else {
                        slot += 1;
                        symbols.start = first_symbol;
                    }
                }
                _ => slot += 1,
            }
        }
        Ok(())
    }

    fn set_of(&self, repetition: u8) -> Option<u8> {
        let sets = self.sets?;
        let changed = sets.run.is_some_and(|run| repetition / run % 2 == 1);
        Some(if changed { 3 - sets.first } else { sets.first })
    }

    /// TS 38.214 6.1.2.3.1 to 6.1.2.3.3: whether the first transmission of a configured grant may begin on a later
    /// occasion, which is number `n` of its SRS resource set.
    fn may_start_late(&self, occasion: &PuschOccasion, n: u8) -> bool {
        let Some(grant) = self.grant else { return true };
        let last_of_many = self.slots == 1 && self.count >= 8 && occasion.number + 1 == self.count;
        let allowed = match grant.rv_sequence {
            Some(RvSequence::S0231) => occasion.rv == 0 && n < 4 && self.sets.is_some_and(|sets| sets.run.is_some()),
            Some(RvSequence::S0303) => occasion.rv == 0,
            _ => !last_of_many,
        };
        grant.starting_from_rv0 && allowed && occasion.number.is_multiple_of(self.slots)
    }
}
