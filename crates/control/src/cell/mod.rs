//! A serving cell as the procedures see it: its configuration, worked out once, and what is active in it.

mod activation;
mod check;
mod coreset0;
mod location;
mod neighbours;
mod rb_sets;
mod references;
mod supplementary;
mod tdd;

use std::ops::Range;

pub use activation::ControlElementError;
pub(crate) use activation::{Activated, ActivatedTci, Command, TciStates};
use arrayvec::ArrayVec;
pub use check::ConfigError;
pub(crate) use coreset0::Multiplexing;
use ferrue_nr::config::*;
use ferrue_nr::{Crb, Numerology, Rnti, Slot, SsbPlacement, SymbolSet};
pub(crate) use location::{DetectedSsb, SsbLocation};
pub(crate) use neighbours::{Neighbour, assign_neighbours};
pub(crate) use rb_sets::RbSets;
pub(crate) use references::with_referenced_states;
pub(crate) use tdd::Tdd;

use crate::Capabilities;
use crate::clock::{AirTime, Clock, Span};
use crate::dci::Format;
use crate::downlink::{CsiSetup, PdschSetup, Recurrence, TciSetup};
use crate::pdcch::PdcchSetup;
use crate::riv_sliv::riv_range;

/// A trigger state: the index of the cell whose list has it, and its position there.
pub(crate) type TriggerState = (u8, usize);

/// Consecutive CRBs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct CrbRange {
    pub start: Crb,
    pub size: u16,
}

impl CrbRange {
    /// The CRBs that a `locationAndBandwidth` names on a carrier.
    pub(crate) fn located(location_and_bandwidth: u16, carrier: &Carrier) -> Self {
        let rbs = riv_range(location_and_bandwidth.into(), 275).unwrap_or(0..1);
        Self {
            start: Crb(carrier.offset + rbs.start),
            size: rbs.end - rbs.start,
        }
    }

    pub(crate) fn end(self) -> u16 {
        self.start.0 + self.size
    }

    pub(crate) fn contains(self, crbs: Range<u16>) -> bool {
        self.start.0 <= crbs.start && crbs.end <= self.end()
    }
}

/// A BWP of either direction.
#[derive(Clone, Debug, Default)]
pub(crate) struct BwpLayout {
    pub id: u8,
    pub clock: Clock,
    pub crbs: CrbRange,
    /// The carrier of its numerology.
    pub carrier: Carrier,
    /// Empty outside shared spectrum.
    pub rb_sets: RbSets,
}

impl BwpLayout {
    /// `guards` is given in shared spectrum.
    fn new(id: u8, generic: &Bwp, carriers: &[Carrier], guards: Option<&[GuardBands]>) -> Self {
        let carrier = carriers
            .iter()
            .find(|carrier| carrier.numerology == generic.numerology)
            .cloned()
            .unwrap_or_default();
        let crbs = CrbRange::located(generic.location_and_bandwidth, &carrier);
        let rb_sets = guards
            .map(|guards| rb_sets::within(crbs, &carrier, guards))
            .unwrap_or_default();
        Self {
            id,
            clock: Clock::new(generic.numerology, generic.extended_prefix),
            crbs,
            carrier,
            rb_sets,
        }
    }
}

/// A downlink BWP with its channels.
#[derive(Clone, Debug)]
pub(crate) struct DownlinkBwp {
    bwp: BwpLayout,
    pub pdcch: PdcchSetup,
    pub pdsch: PdschSetup,
    pub beams: TciSetup,
    pub csi: CsiSetup,
}

impl std::ops::Deref for DownlinkBwp {
    type Target = BwpLayout;
    fn deref(&self) -> &BwpLayout {
        &self.bwp
    }
}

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
    /// By identity, so the initial one is the first.
    pub downlink_bwps: Vec<DownlinkBwp>,
    pub uplink_bwps: Vec<BwpLayout>,
    /// The other serving cells, if the UE cannot send in this one while it receives in those.
    pub neighbours: Vec<Neighbour>,
    /// The positions of the active downlink and uplink BWPs.
    pub active: (usize, usize),
    pub activated: Activated,
    /// The SPS PDSCHs that are active, kept only where they can stand in the way of an uplink.
    pub sps: [Option<Recurrence>; 8],
    /// The same cell with its supplementary uplink in place of the normal one.
    pub supplementary: Option<Box<ServingCell>>,
    /// Both of two uplinks have a `PUSCH-Config`, so a DCI chooses between them.
    pub two_puschs: bool,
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
        let shared = common.shared_spectrum || matches!(location::band(common), Some(46 | 96 | 102));
        let downlink_guards = shared.then(|| dedicated.map_or(&[][..], |cell| &cell.downlink_guard_bands));
        let uplink_guards = shared.then(|| dedicated.map_or(&[][..], |cell| &cell.uplink_guard_bands));
        let downlink = |id| {
            Some(BwpLayout::new(
                id,
                &config.downlink_bwp(id)?.0.generic,
                &common.downlink.carriers,
                downlink_guards,
            ))
        };
        let uplink = |id| {
            Some(BwpLayout::new(
                id,
                &config.uplink_bwp(id)?.0.generic,
                &common.uplink.carriers,
                uplink_guards,
            ))
        };
        let mut bwps: Vec<_> = (0..5).filter_map(downlink).collect();
        let mut uplink_bwps: Vec<_> = (0..5).filter_map(uplink).collect();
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
        let unpaired_band = matches!(
            location::band(common),
            Some(34 | 38..=41 | 46..=51 | 53 | 54 | 77..=79 | 90 | 96 | 101..=104 | 257..=263)
        );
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
            active: (0, 0),
            activated: Activated::default(),
            sps: [None; 8],
            supplementary: None,
            two_puschs: false,
            pending: ArrayVec::new(),
        };
        cell.downlink_bwps = bwps.iter().map(|bwp| cell.build_downlink_bwp(bwp, &bwps)).collect();
        let (downlink, uplink) = cell.first_active();
        cell.activate(downlink, uplink);
        Ok(cell)
    }

    fn build_downlink_bwp(&self, bwp: &BwpLayout, all: &[BwpLayout]) -> DownlinkBwp {
        DownlinkBwp {
            bwp: bwp.clone(),
            pdcch: PdcchSetup::new(self, bwp, all),
            pdsch: PdschSetup::new(self, bwp, all),
            beams: TciSetup::new(&self.config, bwp.id),
            csi: CsiSetup::new(&self.config, bwp),
        }
    }

    /// Finds the aperiodic CSI-RS that the trigger states of each serving cell, given with its index, have in this one.
    pub(crate) fn resolve_trigger_states(&mut self, lists: &[(u8, CsiMeasConfig)]) {
        for DownlinkBwp { bwp, beams, csi, .. } in &mut self.downlink_bwps {
            csi.resolve_trigger_states((self.index, &self.config), bwp, beams, lists);
        }
    }

    /// Whether the two cells are in one band.
    pub(crate) fn shares_band(&self, other: &Self) -> bool {
        location::band(&self.config.common) == location::band(&other.config.common)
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

    fn first_active(&self) -> (Option<u8>, Option<u8>) {
        self.config.dedicated.as_ref().map_or((None, None), |cell| {
            (cell.first_active_bwp, cell.uplink.first_active_bwp)
        })
    }

    /// Keeps what was active in `earlier`, unless the configuration now names other first active BWPs.
    pub(crate) fn carry_over(&mut self, earlier: &Self) {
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

    /// TS 38.213 12: in unpaired spectrum the two directions change together. An unknown identity changes nothing.
    pub(crate) fn activate(&mut self, downlink: Option<u8>, uplink: Option<u8>) {
        let (downlink, uplink) = if self.unpaired {
            (downlink.or(uplink), uplink.or(downlink))
        } else {
            (downlink, uplink)
        };
        self.active.0 = self
            .downlink_bwps
            .iter()
            .position(|bwp| Some(bwp.id) == downlink)
            .unwrap_or(self.active.0);
        self.active.1 = self
            .uplink_bwps
            .iter()
            .position(|bwp| Some(bwp.id) == uplink)
            .unwrap_or(self.active.1);
        self.supplementary
            .iter_mut()
            .for_each(|cell| cell.active.0 = self.active.0);
    }

    pub(crate) fn in_fr2_2(&self) -> bool {
        location::band(&self.config.common) == Some(263) || self.ssb.case.numerology().mu() > 4
    }

    /// The active downlink BWP.
    pub(crate) fn dl(&self) -> &DownlinkBwp {
        &self.downlink_bwps[self.active.0]
    }

    /// The active uplink BWP.
    pub(crate) fn ul(&self) -> &BwpLayout {
        &self.uplink_bwps[self.active.1]
    }

    /// The downlink BWP with this identity, or else the active one.
    pub(crate) fn downlink_bwp(&self, id: u8) -> &DownlinkBwp {
        self.downlink_bwps.iter().find(|bwp| bwp.id == id).unwrap_or(self.dl())
    }

    pub(crate) fn uplink_config(&self) -> (&BwpUplinkCommon, Option<&BwpUplinkDedicated>) {
        self.config
            .uplink_bwp(self.ul().id)
            .unwrap_or((&self.config.common.uplink.initial_bwp, None))
    }

    pub(crate) fn downlink_dedicated(&self, id: u8) -> Option<&BwpDownlinkDedicated> {
        self.config.downlink_bwp(id)?.1
    }

    /// The symbols of `slot` that overlap any SSB of `ssb-PositionsInBurst`.
    pub(crate) fn ssb_symbols(&self, clock: Clock, slot: Slot) -> SymbolSet {
        let Some(slots) = self
            .slots_into_burst(clock.numerology, slot)
            .filter(|&slots| slots < clock.numerology.slots_per_frame() / 2)
        else {
            return SymbolSet::NONE;
        };
        let theirs = Clock::normal(self.ssb.case.numerology());
        let of_ssb = |index| {
            let start = theirs.after(AirTime::default(), self.ssb.case.first_symbol(index) as u32);
            clock
                .local()
                .covered(
                    Slot(slots),
                    Span {
                        start,
                        end: theirs.after(start, 4),
                    },
                )
                .set()
        };
        self.config
            .common
            .ssb_positions
            .iter()
            .fold(SymbolSet::NONE, |set, index| set | of_ssb(index))
    }

    /// The slots since the start of the latest half frame with a burst.
    pub(crate) fn slots_into_burst(&self, numerology: Numerology, slot: Slot) -> Option<u64> {
        let half_frame = numerology.slots_per_frame() / 2;
        let period = u64::from(self.config.common.ssb_period_ms / 5) * half_frame;
        (slot.0 + period - (self.ssb.half_frame * half_frame).checked_rem(period)?).checked_rem(period)
    }

    /// TS 38.213 4.2: Koffset in uplink slots. Random access takes the cell's value alone.
    pub(crate) fn koffset(&self, cell_specific: bool) -> u64 {
        let differential = if cell_specific {
            0
        } else {
            self.activated.differential_koffset
        };
        u64::from(
            self.config
                .common
                .koffset
                .unwrap_or(0)
                .saturating_sub(differential.into()),
        ) << self.ul().clock.mu()
    }

    /// The `PUCCH-Config` of a priority.
    pub(crate) fn pucch(&self, high_priority: bool) -> Option<&PucchConfig> {
        let configs = &self.uplink_config().1?.pucch;
        if high_priority { configs.last() } else { configs.first() }
    }

    /// TS 38.213 9.2.3: the values of K1 that a format chooses from, where -1 is inapplicable.
    pub(crate) fn k1_values(&self, format: Format, high_priority: bool) -> &[i8] {
        let configured = self.pucch(high_priority).map(|pucch| match format {
            Format::F1_2 if !pucch.k1_1_2.is_empty() => &pucch.k1_1_2[..],
            Format::F1_1 | Format::F1_2 | Format::F4_2 => &pucch.k1,
            Format::F4_1 => &pucch.k1_4_1,
            _ => &[],
        });
        configured
            .filter(|values| !values.is_empty())
            .unwrap_or(match self.ul().clock.mu() {
                5 => &[7, 8, 12, 16, 20, 24, 28, 32],
                6 => &[13, 16, 24, 32, 40, 48, 56, 64],
                _ => &[1, 2, 3, 4, 5, 6, 7, 8],
            })
    }

    /// The configuration of a G-RNTI or G-CS-RNTI.
    pub(crate) fn group(&self, rnti: Rnti) -> Option<&MbsRntiConfig> {
        self.config
            .mac
            .g_rntis
            .iter()
            .chain(&self.config.mac.g_cs_rntis)
            .find(|group| group.rnti == rnti)
    }

    /// TS 38.212 table 7.3.1.1.2-33: the applied K_0min.
    pub(crate) fn minimum_k0(&self) -> u8 {
        self.dl().pdsch.minimum_k0[usize::from(self.activated.minimum_offset % 2)]
    }

    /// The same for K_2min.
    pub(crate) fn minimum_k2(&self) -> u8 {
        let pusch = self.uplink_config().1.and_then(|bwp| bwp.pusch.as_ref());
        pusch
            .and_then(|pusch| pusch.minimum_k2.get(usize::from(self.activated.minimum_offset % 2)))
            .map_or(0, |&k2| k2)
    }

    /// TS 38.214 5.2.1.5.1: the position of the trigger state that a CSI request names.
    pub(crate) fn csi_trigger_position(&self, format: Format, request: u32) -> Option<usize> {
        let csi = self.config.dedicated.as_ref()?.csi.as_ref()?;
        let bits = if format == Format::F0_2 {
            csi.trigger_bits_0_2
        } else {
            csi.trigger_bits
        };
        let states = csi.aperiodic_triggers.len();
        let selected = self.activated.trigger_states;
        (0..states)
            .filter(|state| states < 1 << bits || selected >> state & 1 == 1)
            .nth((request as usize).checked_sub(1)?)
    }

    pub(crate) fn csi_trigger(&self, format: Format, request: u32) -> Option<&CsiAperiodicTriggerState> {
        self.config
            .dedicated
            .as_ref()?
            .csi
            .as_ref()?
            .aperiodic_triggers
            .get(self.csi_trigger_position(format, request)?)
    }

    /// Makes `command` hold from `instant`. If too many wait, the oldest holds at once.
    pub(crate) fn defer(&mut self, instant: AirTime, command: Command) {
        if let (Some(cell), false) = (&mut self.supplementary, matches!(command, Command::Pucch(..))) {
            cell.defer(instant, command);
        }
        if self.pending.is_full() {
            self.activated.apply(self.pending.remove(0).1);
        }
        self.pending.insert(
            self.pending.partition_point(|&(earlier, _)| earlier <= instant),
            (instant, command),
        );
    }

    pub(crate) fn advance(&mut self, now: AirTime) {
        self.supplementary.iter_mut().for_each(|cell| cell.advance(now));
        let due = self.pending.partition_point(|&(instant, _)| instant <= now);
        self.pending
            .drain(..due)
            .for_each(|(_, command)| self.activated.apply(command));
    }

    /// The TCI states as they will be at `instant`.
    pub(crate) fn tci_at(&self, instant: AirTime) -> ActivatedTci {
        let mut beams = self.activated.beams;
        self.pending
            .iter()
            .take_while(|&&(from, _)| from <= instant)
            .for_each(|&(_, command)| beams.apply(command));
        beams
    }
}
