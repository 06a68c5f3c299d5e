//! The CORESETs and search spaces of a BWP, and their monitoring occasions (TS 38.213 10.1).

use ferrue_nr::channel::{Coreset, RegInterleaver};
use ferrue_nr::config::{
    ControlResourceSet, DciFormats, PdcchConfig, PdcchConfigCommon, Periodicity, PrecoderGranularity, SearchSpace,
};
use ferrue_nr::{Crb, RbSet, Slot, SymbolRange, SymbolSet};

use crate::cell::{BwpLayout, DownlinkBwp, ServingCell, TciStates};
use crate::dci::Format;

/// A CORESET, placed in the grid.
#[derive(Clone, Debug, Default)]
pub(crate) struct CoresetSetup {
    pub id: u8,
    pub shape: Coreset,
    /// `pdcch-DMRS-ScramblingID`.
    pub scrambling_id: Option<u16>,
    pub pool: u8,
    /// The width of the TCI field in formats 1_1 and 4_2.
    tci_bits_1_1: u8,
    tci_bits_1_2: u8,
    /// Its TCI state, if it has just one, which needs no activation.
    pub only_state: TciStates,
}

impl CoresetSetup {
    /// CORESET 0, whose interleaving and DM-RS are fixed by TS 38.211 7.3.2.2.
    fn zero(cell: &ServingCell) -> Option<Self> {
        let placed = cell.location.coreset0?;
        let mut shape = Coreset::default();
        shape.origin = placed.start;
        shape.dmrs_origin = placed.start;
        shape.dmrs_id = cell.ssb.pci;
        shape.rbs = RbSet::from_range(0..placed.row.rbs);
        shape.duration = placed.row.symbols;
        shape.interleaver = Some(RegInterleaver {
            bundle_size: 6,
            rows: 2,
            shift: cell.ssb.pci,
        });
        Some(Self {
            shape,
            ..Self::default()
        })
    }

    fn new(config: &ControlResourceSet, bwp_start: Crb, pci: u16) -> Self {
        let mut shape = Coreset::default();
        // TS 38.213 10.1: the bitmap names groups of six RBs, which are aligned to CRB 0 unless `rb-Offset` is given.
        shape.origin = Crb(config.rb_offset.map_or(bwp_start.0.next_multiple_of(6), |offset| {
            bwp_start.0 + u16::from(offset)
        }));
        shape.rbs = config
            .frequency_resources
            .ones()
            .flat_map(|group| 6 * group as u16..6 * group as u16 + 6)
            .collect();
        shape.duration = config.duration;
        shape.interleaver = config.interleaved.as_ref().map(|interleaved| RegInterleaver {
            bundle_size: interleaved.bundle_size,
            rows: interleaved.rows,
            shift: interleaved.shift.unwrap_or(pci),
        });
        shape.dmrs_id = config.scrambling_id.unwrap_or(pci);
        shape.wideband = config.precoder_granularity == PrecoderGranularity::AllContiguous;
        Self {
            id: config.id,
            shape,
            scrambling_id: config.scrambling_id,
            pool: config.pool.unwrap_or(0),
            tci_bits_1_1: 3 * u8::from(config.tci_present),
            tci_bits_1_2: config.tci_bits_1_2,
            only_state: if let [state] = config.tci_states[..] {
                TciStates::one(state)
            } else {
                TciStates::NONE
            },
        }
    }

    pub(crate) fn tci_bits(&self, format: Format) -> u8 {
        match format {
            Format::F1_1 | Format::F4_2 => self.tci_bits_1_1,
            Format::F1_2 => self.tci_bits_1_2,
            _ => 0,
        }
    }

    /// Its lowest RB.
    pub(crate) fn start(&self) -> Crb {
        Crb(self.shape.origin.0 + self.shape.rbs.first().unwrap_or(0))
    }

    fn lies_in(&self, bwp: &BwpLayout) -> bool {
        bwp.crbs
            .contains(self.start().0..self.shape.origin.0 + self.shape.rbs.last().unwrap_or(0) + 1)
    }
}

#[derive(Clone, Copy, Debug)]
enum MonitoringPattern {
    /// Search space 0, whose occasions follow the SSBs (TS 38.213 13).
    Zero,
    Periodic {
        periodicity: Periodicity,
        duration: u32,
        first_symbols: SymbolSet,
    },
}

/// Which types of CSS a search space set is. It can be several at once.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CssTypes {
    pub sib1: bool,
    pub other_si: bool,
    pub paging: bool,
    pub random_access: bool,
    pub broadcast: bool,
}

/// A search space set.
#[derive(Clone, Debug)]
pub(crate) struct SearchSpaceSet {
    pub id: u8,
    /// The position of its CORESET.
    pub coreset: usize,
    pattern: MonitoringPattern,
    /// `nrofCandidates` for aggregation levels 1, 2, 4, 8 and 16.
    pub candidates: [u8; 5],
    pub common: bool,
    pub css_types: CssTypes,
    /// A bit for each [`Format`].
    formats: u16,
    pub linking_id: Option<u8>,
}

impl SearchSpaceSet {
    fn new(config: &SearchSpace, coreset: usize) -> Self {
        use Format::*;
        let formats = if let Some(common) = &config.common {
            let bits_if = |on: bool, formats: &[Format]| if on { format_bits(formats) } else { 0 };
            bits_if(common.fallback, &[F0_0, F1_0])
                | bits_if(common.format_4_0, &[F4_0])
                | bits_if(common.format_4_1, &[F4_1])
                | bits_if(common.format_4_2, &[F4_2])
        } else {
            format_bits(match config.ue_specific.as_ref().map(|specific| specific.formats) {
                Some(DciFormats::X0) => &[F0_0, F1_0],
                Some(DciFormats::X2) => &[F0_2, F1_2],
                Some(DciFormats::X1AndX2) => &[F0_1, F1_1, F0_2, F1_2],
                _ => &[F0_1, F1_1],
            })
        };
        let first_symbols = config
            .symbols
            .ones()
            .take_while(|&symbol| symbol < 14)
            .map(|symbol| symbol as u8)
            .collect();
        Self {
            id: config.id,
            coreset,
            pattern: MonitoringPattern::Periodic {
                periodicity: config.periodicity,
                duration: config.duration.into(),
                first_symbols,
            },
            candidates: config.candidates.by_level(),
            common: config.common.is_some(),
            css_types: CssTypes::default(),
            formats,
            linking_id: config.linking_id,
        }
    }

    /// Search space 0, with the candidates of table 10.1-1.
    fn zero(coreset: usize) -> Self {
        let pattern = MonitoringPattern::Zero;
        let css_types = CssTypes::default();
        Self {
            id: 0,
            coreset,
            pattern,
            candidates: [0, 0, 4, 2, 1],
            common: true,
            css_types,
            formats: 0,
            linking_id: None,
        }
    }

    /// Finds which CSS types `PDCCH-ConfigCommon` makes of it, and adds the formats that those are monitored for.
    fn assign_types(&mut self, config: &PdcchConfigCommon) {
        let is = |id: Option<u8>| self.common && id == Some(self.id);
        self.css_types = CssTypes {
            sib1: is(config.sib1_search_space) || self.id == 0,
            other_si: is(config.other_si_search_space),
            paging: is(config.paging_search_space),
            random_access: is(config.ra_search_space),
            broadcast: is(config.mcch_search_space) || is(config.mtch_search_space),
        };
        let types = self.css_types;
        if types.sib1 || types.other_si || types.paging || types.random_access {
            self.formats |= format_bits(&[Format::F0_0, Format::F1_0]);
        }
        if types.broadcast {
            self.formats |= format_bits(&[Format::F4_0]);
        }
    }

    pub(crate) fn has(&self, format: Format) -> bool {
        self.formats >> format as u16 & 1 == 1
    }

    /// The first symbol of each monitoring occasion in `slot`, except those that touch an uplink symbol.
    pub(crate) fn occasions(&self, cell: &ServingCell, bwp: &DownlinkBwp, slot: Slot) -> SymbolSet {
        let configured = match self.pattern {
            MonitoringPattern::Zero => cell.type0_occasions(slot),
            MonitoringPattern::Periodic {
                periodicity,
                duration,
                first_symbols,
            } if periodicity.slots_since(slot) < duration => first_symbols,
            MonitoringPattern::Periodic { .. } => SymbolSet::NONE,
        };
        if configured.is_empty() {
            return configured;
        }
        let usable = SymbolRange::new(0, bwp.clock.symbols_per_slot()).set() & !cell.tdd.uplink(bwp.clock, slot);
        // An occasion stays if each of its symbols is usable.
        (0..bwp.pdcch.coresets[self.coreset].shape.duration)
            .fold(configured, |set, later| set & SymbolSet(usable.0 >> later))
    }

    /// Every symbol of those occasions.
    pub(crate) fn symbols(&self, cell: &ServingCell, bwp: &DownlinkBwp, slot: Slot) -> SymbolSet {
        widened(
            self.occasions(cell, bwp, slot),
            bwp.pdcch.coresets[self.coreset].shape.duration,
        )
    }
}

fn format_bits(formats: &[Format]) -> u16 {
    formats.iter().fold(0, |set, &format| set | 1 << format as u16)
}

/// Every symbol of the occasions that start on `first_symbols`.
fn widened(first_symbols: SymbolSet, duration: u8) -> SymbolSet {
    (0..duration).fold(SymbolSet::NONE, |set, later| set | SymbolSet(first_symbols.0 << later)) & SymbolSet::ALL
}

impl ServingCell {
    /// The first symbols of search space 0 for every transmitted SSB, in the numerology of CORESET 0.
    fn type0_occasions(&self, slot: Slot) -> SymbolSet {
        let Some(placed) = self.location.coreset0 else {
            return SymbolSet::NONE;
        };
        let in_burst = self.slots_into_burst(self.downlink_bwps[0].clock.numerology, slot);
        let ssbs = self.config.common.ssb_positions.iter();
        ssbs.filter_map(|ssb| placed.row.occasion(placed.search_space0, ssb, slot, in_burst))
            .collect()
    }

    /// Every symbol of those occasions.
    pub(crate) fn type0_symbols(&self, slot: Slot) -> SymbolSet {
        widened(
            self.type0_occasions(slot),
            self.location.coreset0.map_or(0, |placed| placed.row.symbols),
        )
    }
}

/// The CORESETs and search space sets of one downlink BWP.
#[derive(Clone, Debug, Default)]
pub(crate) struct PdcchSetup {
    pub coresets: Vec<CoresetSetup>,
    /// In the order in which they claim a candidate that they share.
    pub spaces: Vec<SearchSpaceSet>,
    /// Some search space is on a CORESET with `coresetPoolIndex` 1, so that two TRPs schedule the UE.
    pub two_pools: bool,
}

impl PdcchSetup {
    /// A search space may use a CORESET of another BWP of `all`, if that lies within this one.
    pub(crate) fn new(cell: &ServingCell, bwp: &BwpLayout, all: &[BwpLayout]) -> Self {
        let alike = all
            .iter()
            .filter(|other| other.id != bwp.id && other.clock == bwp.clock);
        let zero = CoresetSetup::zero(cell).filter(|_| all[0].clock == bwp.clock);
        let borrowed = zero.into_iter().chain(alike.flat_map(|other| coresets_of(cell, other)));
        let coresets = coresets_of(cell, bwp)
            .chain(borrowed.filter(|coreset| coreset.lies_in(bwp) || bwp.id == 0 && coreset.id == 0));
        let mut setup = Self {
            coresets: coresets.collect(),
            ..Self::default()
        };
        let position = |id: u8| setup.coresets.iter().position(|coreset| coreset.id == id);
        let common = cell
            .config
            .downlink_bwp(bwp.id)
            .and_then(|(common, _)| common.pdcch.as_ref());
        let uses_zero = |config: &PdcchConfigCommon| {
            [
                config.sib1_search_space,
                config.other_si_search_space,
                config.paging_search_space,
                config.ra_search_space,
            ]
            .contains(&Some(0))
        };
        let mut spaces: Vec<_> = position(0)
            .filter(|_| bwp.id == 0 || common.is_some_and(uses_zero))
            .map(SearchSpaceSet::zero)
            .into_iter()
            .collect();
        let configs = common
            .iter()
            .flat_map(|common| &common.search_spaces)
            .chain(dedicated(cell, bwp).flat_map(|pdcch| &pdcch.search_spaces));
        spaces.extend(configs.filter_map(|config| Some(SearchSpaceSet::new(config, position(config.coreset)?))));
        for space in &mut spaces {
            space.assign_types(common.unwrap_or(&PdcchConfigCommon::default()));
        }
        // A candidate that several share is read for a USS with other formats first, then for a CSS, and last for a USS
        // with the fallback formats.
        spaces.sort_by_key(|space| (!space.common && space.has(Format::F1_0), space.common));
        setup.two_pools = spaces.iter().any(|space| setup.coresets[space.coreset].pool == 1);
        setup.spaces = spaces;
        setup
    }

    /// Whether any search space has this format.
    pub(crate) fn has_format(&self, format: Format) -> bool {
        self.spaces.iter().any(|space| space.has(format))
    }

    pub(crate) fn coreset(&self, id: u8) -> Option<&CoresetSetup> {
        self.coresets.iter().find(|coreset| coreset.id == id)
    }

    /// The CORESETs of the search spaces that are monitored in `slot`.
    pub(crate) fn monitored<'a>(
        &'a self,
        cell: &'a ServingCell,
        bwp: &'a DownlinkBwp,
        slot: Slot,
    ) -> impl Iterator<Item = &'a CoresetSetup> {
        self.spaces
            .iter()
            .filter(move |space| !space.occasions(cell, bwp, slot).is_empty())
            .map(|space| &self.coresets[space.coreset])
    }

    /// The other search space with the same `searchSpaceLinkingId`.
    pub(crate) fn linked(&self, space: &SearchSpaceSet) -> Option<&SearchSpaceSet> {
        space.linking_id.and_then(|_| {
            self.spaces
                .iter()
                .find(|other| other.id != space.id && other.linking_id == space.linking_id)
        })
    }
}

fn dedicated<'a>(cell: &'a ServingCell, bwp: &BwpLayout) -> impl Iterator<Item = &'a PdcchConfig> + use<'a> {
    let bwp = cell.downlink_dedicated(bwp.id);
    bwp.into_iter()
        .flat_map(|bwp| bwp.pdcch.iter().chain(bwp.multicast.iter().flat_map(|cfr| &cfr.pdcch)))
}

fn coresets_of<'a>(cell: &'a ServingCell, bwp: &'a BwpLayout) -> impl Iterator<Item = CoresetSetup> + 'a {
    let common = cell
        .config
        .downlink_bwp(bwp.id)
        .and_then(|(common, _)| common.pdcch.as_ref()?.coreset.as_ref());
    let broadcast = cell
        .config
        .broadcast
        .iter()
        .filter(|_| bwp.id == 0)
        .flat_map(|cfr| &cfr.coreset);
    let configs = dedicated(cell, bwp)
        .flat_map(|pdcch| &pdcch.coresets)
        .chain(common)
        .chain(broadcast);
    configs.map(|config| CoresetSetup::new(config, bwp.crbs.start, cell.ssb.pci))
}
