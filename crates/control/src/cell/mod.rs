//! A serving cell as the procedures see it: its configuration, worked out once, and what is active in it.

mod activation;
mod bands;
mod bwp;
mod check;
mod coreset0;
mod location;
mod mac_ce;
mod neighbours;
mod parameters;
mod rb_sets;
mod references;
mod supplementary;
mod tdd;

pub(crate) use activation::{Activated, ActivatedTci, Command, TciStates};
use arrayvec::ArrayVec;
pub(crate) use bwp::{BWP_IDS, BwpLayout, CrbRange, DownlinkBwp};
pub use check::ConfigError;
pub(crate) use coreset0::Multiplexing;
use ferrue_nr::config::*;
use ferrue_nr::{Numerology, Slot, SsbPlacement, SymbolSet};
pub(crate) use location::{DetectedSsb, SsbLocation};
pub use mac_ce::ControlElementError;
pub(crate) use mac_ce::MacCe;
pub(crate) use neighbours::{Neighbour, assign_neighbours};
pub(crate) use rb_sets::RbSets;
pub(crate) use references::with_referenced_states;
pub(crate) use tdd::Tdd;

use crate::Capabilities;
use crate::clock::{AirTime, Clock, Span};
use crate::downlink::{CsiSetup, PdschSetup, Recurrence, TciSetup};
use crate::pdcch::PdcchSetup;

const SSB_SYMBOLS: u32 = 4;

/// Names one aperiodic CSI trigger state among those of all serving cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TriggerState {
    /// The `ServCellIndex` of the cell whose `aperiodicTriggerStateList` has it.
    pub cell: u8,
    pub position: usize,
}

/// The positions of the active BWPs in `downlink_bwps` and `uplink_bwps`. They need not be the `BWP-Id`s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ActiveBwps {
    pub downlink: usize,
    pub uplink: usize,
}

/// One serving cell: its configuration, what has been worked out from that, and what is active.
///
/// It is built whenever the configuration changes, and [`Self::carry_over`] then takes what stays active from the
/// earlier one. Between configurations a BWP switch changes it through [`Self::activate`], and a [`Command`] through
/// [`Self::defer`] and, in each slot, [`Self::advance`]. What is scheduled is in the `Downlink` and the `Uplink`.
#[derive(Clone, Debug)]
pub(crate) struct ServingCell {
    /// `ServCellIndex`.
    pub index: u8,
    pub config: Configuration,
    pub capabilities: Capabilities,
    /// The SSB that the UE follows, with the cell's identity.
    pub ssb: SsbPlacement,
    pub location: SsbLocation,
    pub fr2: bool,
    pub shared_spectrum: bool,
    pub unpaired: bool,
    /// The common pattern with the dedicated slots.
    pub tdd: Tdd,
    /// The common pattern alone.
    pub common_tdd: Tdd,
    pub dmrs_type_a_position: u8,
    /// The size of CORESET 0, or else of the initial downlink BWP.
    pub initial_size: u16,
    /// `nrofHARQ-ProcessesForPDSCH`. Before dedicated configuration, all that a DCI can name.
    pub harq_processes: u8,
    /// Bit i: downlink process i has no feedback.
    pub feedback_disabled: u32,
    /// Both lists are in the order of `BWP-Id`, so the initial BWP is the first.
    pub downlink_bwps: Vec<DownlinkBwp>,
    pub uplink_bwps: Vec<BwpLayout>,
    /// The other serving cells, if the UE cannot send in this one while it receives in those.
    pub neighbours: Vec<Neighbour>,
    pub active: ActiveBwps,
    pub activated: Activated,
    /// A copy of when the active SPS PDSCHs recur. It is kept up only where they can stand in the way of an uplink.
    pub sps: [Option<Recurrence>; 8],
    /// The same cell with its supplementary uplink in place of the normal one.
    pub supplementary: Option<Box<ServingCell>>,
    /// Both of two uplinks have a `PUSCH-Config`, so a DCI chooses between them.
    pub two_puschs: bool,
    /// The commands that do not hold yet, each with the time from which it does, earliest first.
    pending: ArrayVec<(AirTime, Command), 32>,
}

impl ServingCell {
    pub(crate) fn new(
        config: &Configuration,
        detected: &DetectedSsb,
        capabilities: Capabilities,
    ) -> Result<Self, ConfigError> {
        check::configuration(config)?;
        let common = &config.common;
        let dedicated = config.dedicated.as_ref();
        let band = bands::band(common);
        let shared = common.shared_spectrum || band.is_some_and(bands::is_shared_spectrum);
        let downlink_guards = shared.then(|| dedicated.map_or(&[][..], |cell| &cell.downlink_guard_bands));
        let uplink_guards = shared.then(|| dedicated.map_or(&[][..], |cell| &cell.uplink_guard_bands));
        let downlink = |id| {
            let (bwp, _) = config.downlink_bwp(id)?;
            Some(BwpLayout::new(
                id,
                &bwp.generic,
                &common.downlink.carriers,
                downlink_guards,
            ))
        };
        let uplink = |id| {
            let (bwp, _) = config.uplink_bwp(id)?;
            Some(BwpLayout::new(id, &bwp.generic, &common.uplink.carriers, uplink_guards))
        };
        let mut bwps: Vec<_> = BWP_IDS.filter_map(downlink).collect();
        let mut uplink_bwps: Vec<_> = BWP_IDS.filter_map(uplink).collect();
        if let Some(offset) = dedicated.and_then(|cell| cell.ca_slot_offset) {
            for bwp in bwps.iter_mut().chain(&mut uplink_bwps) {
                bwp.clock = bwp.clock.delayed(offset.numerology, offset.slots);
            }
        }
        let location = SsbLocation::new(detected, common, bwps[0].crbs.start)?;
        let disabled = dedicated
            .iter()
            .flat_map(|cell| cell.pdsch.feedback_disabled.ones())
            .filter(|&process| process < 32);
        let unpaired_band = band.is_some_and(bands::is_unpaired);
        let mut cell = Self {
            index: 0,
            config: config.clone(),
            capabilities,
            ssb: detected.ssb,
            location,
            shared_spectrum: shared,
            fr2: detected.in_fr2(),
            unpaired: common.tdd.is_some() || unpaired_band,
            tdd: Tdd::new(common.tdd.as_ref(), dedicated.map_or(&[], |cell| &cell.tdd_slots)),
            common_tdd: Tdd::new(common.tdd.as_ref(), &[]),
            dmrs_type_a_position: common
                .dmrs_type_a_position
                .or(detected.mib.map(|mib| mib.dmrs_type_a_position))
                .unwrap_or(2)
                .clamp(2, 3),
            initial_size: location.coreset0.map_or(bwps[0].crbs.size, |coreset| coreset.row.rbs),
            harq_processes: dedicated.map_or(16, |cell| cell.pdsch.harq_processes),
            feedback_disabled: disabled.fold(0, |set, process| set | 1 << process),
            downlink_bwps: Vec::new(),
            uplink_bwps,
            neighbours: Vec::new(),
            active: ActiveBwps::default(),
            activated: Activated::default(),
            sps: [None; 8],
            supplementary: None,
            two_puschs: false,
            pending: ArrayVec::new(),
        };
        // The channels of a downlink BWP depend on the rest of the cell, so they come last.
        cell.downlink_bwps = bwps.iter().map(|bwp| cell.build_downlink_bwp(bwp, &bwps)).collect();
        let (downlink, uplink) = cell.first_active();
        cell.activate(downlink, uplink);
        Ok(cell)
    }

    fn build_downlink_bwp(&self, bwp: &BwpLayout, all: &[BwpLayout]) -> DownlinkBwp {
        DownlinkBwp {
            layout: bwp.clone(),
            pdcch: PdcchSetup::new(self, bwp, all),
            pdsch: PdschSetup::new(self, bwp, all),
            tci: TciSetup::new(&self.config, bwp.id),
            csi: CsiSetup::new(&self.config, bwp),
        }
    }

    /// Finds the aperiodic CSI-RS that trigger states have in this cell. `lists` has the `CSI-MeasConfig` of each
    /// serving cell, with its `ServCellIndex`.
    pub(crate) fn resolve_trigger_states(&mut self, lists: &[(u8, CsiMeasConfig)]) {
        for bwp in &mut self.downlink_bwps {
            bwp.csi
                .resolve_trigger_states(self.index, &self.config, &bwp.layout, &bwp.tci, lists);
        }
    }

    /// Whether the two cells are in one band.
    pub(crate) fn shares_band(&self, other: &Self) -> bool {
        bands::band(&self.config.common) == bands::band(&other.config.common)
    }

    /// Whether the UE cannot send in one of the two cells while it receives in the other.
    pub(crate) fn is_half_duplex_with(&self, other: &Self) -> bool {
        !self.capabilities.simultaneous_rx_tx || self.shares_band(other)
    }

    /// The symbols of a downlink slot with an SPS PDSCH, or with a periodic or semi-persistent CSI-RS.
    pub(crate) fn recurring_receptions(&self, slot: Slot) -> SymbolSet {
        let pdschs = self.sps.iter().flatten().filter_map(|sps| sps.symbols_in(slot));
        pdschs.fold(self.dl().csi.symbols_in(self, slot), |all, more| all | more)
    }

    /// `firstActiveDownlinkBWP-Id` and `firstActiveUplinkBWP-Id`.
    fn first_active(&self) -> (Option<u8>, Option<u8>) {
        self.config.dedicated.as_ref().map_or((None, None), |cell| {
            (cell.first_active_bwp, cell.uplink.first_active_bwp)
        })
    }

    /// Keeps what was active in `earlier`, unless the configuration now names other first active BWPs.
    pub(crate) fn carry_over(&mut self, earlier: &Self) {
        // Without dedicated configuration the UE is back on the initial BWPs, with nothing activated.
        if self.config.dedicated.is_none() {
            return;
        }
        self.activated = earlier.activated;
        self.pending = earlier.pending.clone();
        if let Some((own, earlier)) = self.supplementary.as_mut().zip(earlier.supplementary.as_ref()) {
            own.carry_over(earlier);
        }
        if self.first_active() == earlier.first_active() || self.first_active() == (None, None) {
            self.activate(Some(earlier.dl().id), Some(earlier.ul().id));
        }
    }

    /// Activates the BWPs with these `BWP-Id`s. An unknown one changes nothing.
    pub(crate) fn activate(&mut self, downlink: Option<u8>, uplink: Option<u8>) {
        // TS 38.213 12: in unpaired spectrum the downlink and the uplink BWP with one identity switch together.
        let (downlink, uplink) = if self.unpaired {
            (downlink.or(uplink), uplink.or(downlink))
        } else {
            (downlink, uplink)
        };
        if let Some(position) = self.downlink_bwps.iter().position(|bwp| Some(bwp.id) == downlink) {
            self.active.downlink = position;
        }
        if let Some(position) = self.uplink_bwps.iter().position(|bwp| Some(bwp.id) == uplink) {
            self.active.uplink = position;
        }
        if let Some(sul) = &mut self.supplementary {
            sul.active.downlink = self.active.downlink;
        }
    }

    pub(crate) fn in_fr2_2(&self) -> bool {
        bands::band(&self.config.common) == Some(bands::FR2_2_BAND) || self.ssb.case.numerology().mu() > 4
    }

    /// The active downlink BWP.
    pub(crate) fn dl(&self) -> &DownlinkBwp {
        &self.downlink_bwps[self.active.downlink]
    }

    /// The active uplink BWP.
    pub(crate) fn ul(&self) -> &BwpLayout {
        &self.uplink_bwps[self.active.uplink]
    }

    /// The downlink BWP with this identity, or else the active one.
    pub(crate) fn downlink_bwp(&self, id: u8) -> &DownlinkBwp {
        self.downlink_bwps.iter().find(|bwp| bwp.id == id).unwrap_or(self.dl())
    }

    /// The common and the dedicated configuration of the active uplink BWP.
    pub(crate) fn uplink_config(&self) -> (&BwpUplinkCommon, Option<&BwpUplinkDedicated>) {
        self.config
            .uplink_bwp(self.ul().id)
            .unwrap_or((&self.config.common.uplink.initial_bwp, None))
    }

    /// The dedicated configuration of the downlink BWP with this `BWP-Id`.
    pub(crate) fn downlink_dedicated(&self, id: u8) -> Option<&BwpDownlinkDedicated> {
        let (_, dedicated) = self.config.downlink_bwp(id)?;
        dedicated
    }

    pub(crate) fn uplink_dedicated(&self, id: u8) -> Option<&BwpUplinkDedicated> {
        let (_, dedicated) = self.config.uplink_bwp(id)?;
        dedicated
    }

    pub(crate) fn active_uplink_dedicated(&self) -> Option<&BwpUplinkDedicated> {
        self.uplink_dedicated(self.ul().id)
    }

    /// The symbols of `slot` that overlap any SSB of `ssb-PositionsInBurst`.
    pub(crate) fn ssb_symbols(&self, clock: Clock, slot: Slot) -> SymbolSet {
        let half_frame = clock.numerology.slots_per_frame() / 2;
        let Some(slot_in_burst) = self
            .slots_into_burst(clock.numerology, slot)
            .filter(|&slots| slots < half_frame)
        else {
            return SymbolSet::NONE;
        };
        // Both clocks count from the start of the burst.
        let ssb_clock = Clock::normal(self.ssb.case.numerology());
        let mut symbols = SymbolSet::NONE;
        for index in self.config.common.ssb_positions.iter() {
            let start = ssb_clock.after(AirTime::default(), self.ssb.case.first_symbol(index) as u32);
            let end = ssb_clock.after(start, SSB_SYMBOLS);
            symbols |= clock.local().covered(Slot(slot_in_burst), Span { start, end }).set();
        }
        symbols
    }

    /// The slots since the start of the latest half frame with a burst.
    pub(crate) fn slots_into_burst(&self, numerology: Numerology, slot: Slot) -> Option<u64> {
        let half_frame = numerology.slots_per_frame() / 2;
        let period = u64::from(self.config.common.ssb_period_ms / 5) * half_frame;
        (slot.0 + period - (self.ssb.half_frame * half_frame).checked_rem(period)?).checked_rem(period)
    }

    /// Makes `command` hold from `instant`. If too many wait, the oldest holds at once.
    pub(crate) fn defer(&mut self, instant: AirTime, command: Command) {
        // The SUL is a copy of this cell and follows its commands, but has PUCCH resources of its own.
        if let Some(sul) = &mut self.supplementary
            && !matches!(command, Command::Pucch { .. })
        {
            sul.defer(instant, command);
        }
        if self.pending.is_full() {
            let (_, oldest) = self.pending.remove(0);
            self.activated.apply(oldest);
        }
        let position = self.pending.partition_point(|&(earlier, _)| earlier <= instant);
        self.pending.insert(position, (instant, command));
    }

    /// Applies the commands whose time has come.
    pub(crate) fn advance(&mut self, now: AirTime) {
        if let Some(sul) = &mut self.supplementary {
            sul.advance(now);
        }
        let due = self.pending.partition_point(|&(instant, _)| instant <= now);
        for (_, command) in self.pending.drain(..due) {
            self.activated.apply(command);
        }
    }

    /// The activated TCI states as they will be at `instant`.
    pub(crate) fn tci_at(&self, instant: AirTime) -> ActivatedTci {
        let mut tci = self.activated.tci;
        for &(_, command) in self.pending.iter().take_while(|&&(from, _)| from <= instant) {
            tci.apply(command);
        }
        tci
    }
}
