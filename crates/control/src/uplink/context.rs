//! The cell as the uplink sees it: the active BWP, and the symbols on which the UE may not send.

use std::ops::Range;
use std::sync::LazyLock;

use ferrue_nr::config::{
    BwpUplinkCommon, BwpUplinkDedicated, Configuration, CsiMeasConfig, PucchConfig, PuschConfig,
    PuschServingCellConfig, RachConfigCommon, ServingCellConfig, ServingCellConfigCommon, SrsConfig, SrsResource,
};
use ferrue_nr::{Crb, Slot, Symbol, SymbolRange, SymbolSet};

use super::Uplink;
use super::pusch::Omission;
use crate::Capabilities;
use crate::cell::{self, ServingCell};
use crate::clock::{AirTime, Clock, Span};
use crate::dci::DciContext;

// What applies before there is dedicated configuration.
static DEFAULT_PUSCH: LazyLock<PuschConfig> = LazyLock::new(Default::default);
static DEFAULT_PUSCH_SERVING_CELL: LazyLock<PuschServingCellConfig> = LazyLock::new(Default::default);

/// TS 38.214 table 6.4-1: N2 in symbols.
const N2: [u32; 6] = [10, 12, 23, 36, 144, 288];

/// Table 6.4-2: N2 of capability 2 in half symbols.
const N2_CAPABILITY_2: [u32; 3] = [10, 11, 22];

/// The symbols of a slot on which the UE may not send, by the reason.
#[derive(Clone, Copy)]
pub(super) struct Forbidden {
    downlink: SymbolSet,
    ssb: SymbolSet,
}

impl Forbidden {
    pub(super) fn all(self) -> SymbolSet {
        self.downlink | self.ssb
    }
}

/// Builds the defaults now, so that their first use in a slot does not.
pub(super) fn initialise_defaults() {
    LazyLock::force(&DEFAULT_PUSCH);
    LazyLock::force(&DEFAULT_PUSCH_SERVING_CELL);
}

/// An uplink BWP with its configuration.
#[derive(Clone, Copy)]
pub(crate) struct UplinkBwp<'a> {
    pub id: u8,
    pub clock: Clock,
    pub start: Crb,
    pub size: u16,
    pub common: &'a BwpUplinkCommon,
    pub dedicated: Option<&'a BwpUplinkDedicated>,
}

impl<'a> UplinkBwp<'a> {
    fn new(cell: &'a ServingCell, bwp: &cell::BwpLayout) -> Self {
        let initial = (&cell.config.common.uplink.initial_bwp, None);
        let (common, dedicated) = cell.config.uplink_bwp(bwp.id).unwrap_or(initial);
        Self {
            id: bwp.id,
            clock: bwp.clock,
            start: bwp.crbs.start,
            size: bwp.crbs.size,
            common,
            dedicated,
        }
    }

    /// TS 38.213 8.3: the PRBs of this BWP in which Msg3 is allocated. They are those of the initial BWP if this one
    /// contains it and has its numerology, and otherwise as many from PRB 0.
    pub(super) fn place_of(&self, initial: &Self) -> Range<u16> {
        let offset = initial.start.0.checked_sub(self.start.0);
        let start = offset
            .filter(|offset| self.clock == initial.clock && offset + initial.size <= self.size)
            .unwrap_or(0);
        start..start + initial.size
    }
}

/// Who wants to send, which decides what stands in the way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sender {
    /// A DCI.
    Scheduled,
    /// The configuration. A half-duplex UE then also keeps its switching time from an SSB.
    Configured,
    /// Random access, which knows the common TDD pattern alone.
    RandomAccess,
}

impl Sender {
    /// The sender for counting available slots, where a half-duplex UE always keeps its switching time from an SSB.
    pub(super) fn with_margin(self) -> Self {
        if self == Self::Scheduled {
            Self::Configured
        } else {
            self
        }
    }
}

/// The symbols of a downlink slot with a PDCCH monitoring occasion.
fn monitored(cell: &ServingCell, slot: Slot) -> SymbolSet {
    cell.dl()
        .pdcch
        .spaces
        .iter()
        .fold(SymbolSet::NONE, |set, space| set | space.symbols(cell, cell.dl(), slot))
}

/// A cell and its active uplink BWP, with the parts of the configuration that the uplink reads at hand.
///
/// It only borrows, so one is made for each call. Its slots and symbols are those of `bwp`.
pub(crate) struct UplinkContext<'a> {
    pub cell: &'a ServingCell,
    pub config: &'a Configuration,
    pub common: &'a ServingCellConfigCommon,
    pub dedicated: Option<&'a ServingCellConfig>,
    pub bwp: UplinkBwp<'a>,
    pub initial: UplinkBwp<'a>,
    /// The other of a cell's two uplinks, while a DCI is judged.
    pub other: Option<&'a Uplink>,
}

impl<'a> UplinkContext<'a> {
    pub(crate) fn new(cell: &'a ServingCell) -> Self {
        Self::on(cell, cell.ul())
    }

    /// As if `bwp` were active.
    pub(super) fn on(cell: &'a ServingCell, bwp: &cell::BwpLayout) -> Self {
        let config = &cell.config;
        let initial = UplinkBwp::new(cell, &cell.uplink_bwps[0]);
        Self {
            cell,
            config,
            common: &config.common,
            dedicated: config.dedicated.as_ref(),
            bwp: UplinkBwp::new(cell, bwp),
            initial,
            other: None,
        }
    }

    pub(crate) fn bwps(&self) -> impl Iterator<Item = UplinkBwp<'a>> {
        self.cell.uplink_bwps.iter().map(|bwp| UplinkBwp::new(self.cell, bwp))
    }

    pub(super) fn pci(&self) -> u16 {
        self.cell.ssb.pci
    }

    pub(super) fn capabilities(&self) -> &Capabilities {
        &self.cell.capabilities
    }

    pub(super) fn is_unpaired(&self) -> bool {
        self.cell.unpaired
    }

    pub(super) fn dmrs_type_a_position(&self) -> u8 {
        self.cell.dmrs_type_a_position
    }

    pub(super) fn pusch(&self) -> &'a PuschConfig {
        self.bwp
            .dedicated
            .and_then(|dedicated| dedicated.pusch.as_ref())
            .unwrap_or_else(|| &DEFAULT_PUSCH)
    }

    pub(crate) fn pusch_serving_cell(&self) -> &'a PuschServingCellConfig {
        self.dedicated
            .map_or_else(|| &*DEFAULT_PUSCH_SERVING_CELL, |cell| &cell.uplink.pusch)
    }

    pub(super) fn pucch(&self, high_priority: bool) -> Option<&'a PucchConfig> {
        let configs = &self.bwp.dedicated?.pucch;
        if high_priority { configs.last() } else { configs.first() }
    }

    pub(super) fn rach(&self) -> Option<&'a RachConfigCommon> {
        self.bwp.common.rach.as_ref().or(self.initial.common.rach.as_ref())
    }

    pub(crate) fn srs(&self) -> Option<&'a SrsConfig> {
        self.bwp.dedicated?.srs.as_ref()
    }

    pub(super) fn srs_resource(&self, id: u8) -> Option<&'a SrsResource> {
        self.srs()?.resources.iter().find(|resource| resource.id == id)
    }

    pub(crate) fn csi(&self) -> Option<&'a CsiMeasConfig> {
        self.dedicated?.csi.as_ref()
    }

    pub(super) fn lowest_coreset(&self) -> u8 {
        self.cell
            .dl()
            .pdcch
            .coresets
            .iter()
            .map(|coreset| coreset.id)
            .min()
            .unwrap_or(0)
    }

    /// TS 38.214 7: the PRBs of each RB set. Outside shared spectrum the BWP is one set.
    pub(super) fn rb_sets(&self) -> impl Iterator<Item = Range<u16>> {
        let sets = &self.cell.ul().rb_sets;
        let start = self.bwp.start.0;
        let whole = sets.is_empty().then_some(0..self.bwp.size);
        sets.iter()
            .map(move |set| set.start - start..set.end - start)
            .chain(whole)
    }

    /// TS 38.214 6.1.2.2.3: the RB set of a grant that names none. That of Msg3 is the one with the PRACH.
    pub(super) fn rb_set_of(&self, dci_ctx: Option<&DciContext>) -> u8 {
        let prb = match dci_ctx.filter(|dci_ctx| dci_ctx.kind != ferrue_nr::RntiKind::Tc) {
            Some(dci_ctx) => dci_ctx.coreset_start.0.saturating_sub(self.bwp.start.0),
            None => self.rach().map_or(0, |rach| rach.frequency_start),
        };
        self.rb_sets().position(|set| set.contains(&prb)).unwrap_or(0) as u8
    }

    /// The uplink slot in which the slot of a DCI begins.
    pub(super) fn slot_of(&self, dci_ctx: &DciContext) -> Slot {
        self.bwp.clock.slot_of(dci_ctx.clock.at(dci_ctx.slot, 0))
    }

    /// The first uplink symbol that begins after a PDCCH.
    pub(crate) fn after(&self, dci_ctx: &DciContext) -> Symbol {
        self.symbol_from(dci_ctx.span().end)
    }

    /// The first symbol that does not begin before `instant`.
    pub(crate) fn symbol_from(&self, instant: AirTime) -> Symbol {
        let clock = self.bwp.clock;
        let slot = self.bwp.clock.slot_before(instant);
        let begun = clock
            .covered(
                slot,
                Span {
                    start: clock.at(slot, 0),
                    end: instant,
                },
            )
            .length;
        if begun == clock.symbols_per_slot() {
            (slot + 1).symbol(0)
        } else {
            slot.symbol(begun)
        }
    }

    /// TS 38.214 tables 6.4-1 and 6.4-2: the first symbol N2 after a PDCCH, in the lower of the two numerologies.
    pub(super) fn prepared(&self, dci_ctx: &DciContext) -> Symbol {
        let clock = self.bwp.clock.slower(dci_ctx.clock);
        let end = dci_ctx.span().end;
        let has_capability_2 = self.pusch_serving_cell().capability_2 && !self.cell.fr2;
        let by_capability_2 = has_capability_2
            .then(|| clock.after_half_symbols(end, N2_CAPABILITY_2))
            .flatten();
        self.symbol_from(by_capability_2.unwrap_or_else(|| clock.after(end, clock.by_numerology(N2))))
    }

    pub(super) fn downlink(&self, slot: Slot) -> SymbolSet {
        self.cell.tdd.downlink(self.bwp.clock, slot)
    }

    pub(super) fn ssb(&self, slot: Slot) -> SymbolSet {
        self.cell.ssb_symbols(self.bwp.clock, slot)
    }

    /// The SSB symbols with one more on each side: the switching times of TS 38.211 4.3.2 are shorter than a symbol.
    pub(super) fn near_ssb(&self, slot: Slot) -> SymbolSet {
        let ssb = self.ssb(slot).0;
        let last = self.bwp.clock.symbols_per_slot() - 1;
        let before = slot
            .0
            .checked_sub(1)
            .map_or(0, |earlier| self.ssb(Slot(earlier)).0 >> last);
        SymbolSet(ssb | ssb << 1 | ssb >> 1 | before | (self.ssb(slot + 1).0 & 1) << last) & SymbolSet::ALL
    }

    /// The symbols of the CORESET for the Type0-PDCCH common search space.
    pub(super) fn type0_pdcch(&self, slot: Slot) -> SymbolSet {
        self.convert(self.cell.downlink_bwps[0].clock, slot, |slot| {
            self.cell.type0_symbols(slot)
        })
    }

    /// The symbols in which `cell` has an SSB, or, `with_downlink`, a downlink symbol or anything configured.
    pub(super) fn received_in(&self, cell: &ServingCell, slot: Slot, with_downlink: bool) -> SymbolSet {
        let clock = cell.dl().clock;
        self.convert(clock, slot, |slot| {
            let ssb = cell.ssb_symbols(clock, slot);
            if with_downlink {
                ssb | cell.tdd.downlink(clock, slot) | monitored(cell, slot) | cell.recurring_receptions(slot)
            } else {
                ssb
            }
        })
    }

    /// The symbols of an uplink slot that overlap those which `symbols` gives for the slots of another clock.
    fn convert(&self, theirs: Clock, slot: Slot, symbols: impl Fn(Slot) -> SymbolSet) -> SymbolSet {
        let ours = self.bwp.clock;
        let slots = (theirs.slot_of(ours.at(slot, 0)).0..=theirs.slot_before(ours.at(slot + 1, 0)).0).map(Slot);
        let spans = slots.flat_map(|other| {
            symbols(other)
                .iter()
                .map(move |symbol| theirs.span(other, SymbolRange::new(symbol, 1)))
        });
        spans.fold(SymbolSet::NONE, |set, span| set | ours.covered(slot, span).set())
    }

    /// TS 38.213 11.1 and 17.2: the symbols of a slot on which `sender` may not send.
    pub(super) fn forbidden(&self, slot: Slot, sender: Sender) -> Forbidden {
        if self.is_unpaired() {
            let tdd = if sender == Sender::RandomAccess {
                &self.cell.common_tdd
            } else {
                &self.cell.tdd
            };
            return Forbidden {
                downlink: tdd.downlink(self.bwp.clock, slot),
                ssb: self.ssb(slot),
            };
        }
        // In paired spectrum only a half-duplex UE has to keep the SSBs free.
        let ssb = match sender {
            _ if !self.capabilities().half_duplex => SymbolSet::NONE,
            Sender::Configured => self.near_ssb(slot),
            Sender::Scheduled | Sender::RandomAccess => self.ssb(slot),
        };
        Forbidden {
            downlink: SymbolSet::NONE,
            ssb,
        }
    }

    /// Why `sender` may not send on these symbols, if it may not.
    pub(super) fn obstacle(&self, slot: Slot, symbols: SymbolSet, sender: Sender) -> Option<Omission> {
        let forbidden = self.forbidden(slot, sender);
        if !forbidden.downlink.is_disjoint(symbols) {
            Some(Omission::Downlink)
        } else if !forbidden.ssb.is_disjoint(symbols) {
            Some(Omission::Ssb)
        } else {
            None
        }
    }

    /// The first slot from `from` on without an obstacle. The search ends after 50 ms, which hold two of the longest
    /// TDD periods and an SSB burst: if there is no such slot in those, there is none.
    pub(super) fn next_available(&self, from: Slot, symbols: SymbolSet, sender: Sender) -> Option<Slot> {
        let slots = (0..5 * self.bwp.clock.numerology.slots_per_frame()).map(|later| from + later);
        slots
            .into_iter()
            .find(|&slot| self.obstacle(slot, symbols, sender).is_none())
    }

    /// TS 38.214 6.1.7: whether a UE that cannot do both at once receives or monitors in some of these symbols.
    pub(super) fn receives_between(&self, symbols: Range<Symbol>) -> bool {
        let receiving = |slot| match (self.is_unpaired(), self.capabilities().half_duplex) {
            (true, _) => self.downlink(slot) | self.ssb(slot),
            (false, true) => self.received_in(self.cell, slot, true),
            (false, false) => SymbolSet::NONE,
        };
        (symbols.start.0..symbols.end.0)
            .map(Symbol)
            .any(|symbol| receiving(symbol.slot()).contains(symbol.in_slot()))
    }
}
