//! The procedures of one UE behind one type.

mod prepared;

use std::ops::Range;

use arrayvec::ArrayVec;
use ferrue_nr::channel::DciBits;
use ferrue_nr::config::Configuration;
use ferrue_nr::{Crb, Mib, Numerology, Rnti, RntiKind, Slot, SsbPlacement, SymbolSet};
pub use prepared::Prepared;

use crate::Capabilities;
use crate::carriers::{Secondary, among, assemble};
use crate::cell::{Cell, Command, ConfigError, ControlElementError, Found};
use crate::clock::{Clock, Instant, Span};
use crate::dci::Formats;
use crate::downlink::{CsiRsOccasion, Downlink, Link, PdschOccasion};
use crate::pdcch::{Candidate, Monitor, Rntis};
use crate::trace::{Trace, explain};
use crate::uplink::Uplink;

/// Turns configuration, DCIs and MAC control elements into what a UE receives and transmits.
///
/// It does no I/O, and allocates only when it is made or configured. Each slot starts with [`Self::begin_slot`]. Then
/// come the DCIs, and last [`Self::next_pdsch`] and [`Self::csi_rs`]. The [crate] page has an example.
pub struct Controller {
    found: Found,
    pub(crate) cell: Cell,
    pub(crate) downlink: Downlink,
    pub(crate) uplink: Uplink,
    /// That of the supplementary carrier.
    pub(crate) supplementary: Option<Uplink>,
    pub(crate) secondaries: Vec<Secondary>,
    pub(crate) formats: Formats,
    pub(crate) rntis: Rntis,
    pub(crate) monitor: Monitor,
    /// The current slot.
    pub(crate) window: Span,
    /// The DCIs that have been read in it.
    pub(crate) seen: ArrayVec<(Rnti, DciBits), 16>,
    /// A change of bandwidth part lasts until then.
    pub(crate) switching_until: Instant,
    /// When `bwp-InactivityTimer` last started.
    pub(crate) last_activity: Option<Instant>,
}

impl Controller {
    /// For a cell of which only the SS/PBCH block is known. It watches CORESET 0 for SIB1.
    pub fn new(ssb: &SsbPlacement, mib: &Mib, capabilities: Capabilities) -> Result<Self, ConfigError> {
        let found = Found {
            ssb: *ssb,
            mib: Some(*mib),
        };
        Self::of(found, &found.provisional(mib)?, capabilities)
    }

    /// For a cell that `config` describes whole, and whose SS/PBCH bursts start in slot 0.
    pub fn from_configuration(config: &Configuration, capabilities: Capabilities) -> Result<Self, ConfigError> {
        Self::of(Found::described_by(&config.common), config, capabilities)
    }

    fn of(found: Found, config: &Configuration, capabilities: Capabilities) -> Result<Self, ConfigError> {
        let (cell, secondaries) = assemble(config, &found, capabilities)?;
        Ok(Self {
            found,
            downlink: Downlink::default(),
            uplink: Uplink::new(&cell),
            supplementary: cell.supplementary.as_deref().map(Uplink::new),
            secondaries,
            formats: Formats::new(&cell, &cell),
            rntis: Rntis::default(),
            monitor: Monitor::default(),
            window: cell.dl().clock.whole(Slot(0)),
            seen: ArrayVec::new(),
            switching_until: Instant::default(),
            last_activity: None,
            cell,
        })
    }

    /// Puts another configuration in force. HARQ processes and what is scheduled carry on. An error changes nothing.
    pub fn configure(&mut self, config: &Configuration) -> Result<(), ConfigError> {
        Prepared::of(self.found, config, self.cell.capabilities)?.swap_into(self);
        Ok(())
    }

    /// Where point A lies, from the centre of the SS/PBCH block. Before SIB1 it is the lowest subcarrier of CORESET 0.
    pub fn point_a_hz(&self) -> f64 {
        self.cell.location.point_a_hz()
    }

    /// That of the active downlink bandwidth part, in which slots count.
    pub fn numerology(&self) -> Numerology {
        self.cell.dl().clock.numerology
    }

    /// The common resource blocks of the active downlink bandwidth part.
    pub fn bandwidth_part(&self) -> Range<Crb> {
        let region = self.cell.dl().region;
        region.start..Crb(region.end())
    }

    /// The symbols of `slot` that the TDD configuration makes downlink, and those that it makes uplink.
    pub fn directions(&self, slot: Slot) -> (SymbolSet, SymbolSet) {
        let clock = self.cell.dl().clock;
        (self.cell.tdd.downlink(clock, slot), self.cell.tdd.uplink(clock, slot))
    }

    /// The symbols of `slot` that overlap an SS/PBCH block.
    pub fn ssb_symbols(&self, slot: Slot) -> SymbolSet {
        self.cell.ssb_symbols(self.cell.dl().clock, slot)
    }

    /// Listens for `rnti` as this kind, or stops. The SI-, P- and MCCH-RNTI and those of the configuration need no call.
    pub fn watch(&mut self, kind: RntiKind, rnti: Option<Rnti>) {
        self.rntis.watch(kind, rnti);
    }

    /// Listens for every RA-RNTI that the cell's PRACH occasions can give, as a receiver must that sent no preamble.
    pub fn watch_any_ra(&mut self, on: bool) {
        self.rntis.any_ra = on;
    }

    /// Moves on to `slot`, and applies what was waiting for it.
    pub fn begin_slot(&mut self, slot: Slot) {
        self.window = self.cell.dl().clock.whole(slot);
        let now = self.window.start;
        self.seen.clear();
        for (cell, downlink) in self.cells_mut() {
            cell.advance(now);
            downlink.advance(cell, now);
        }
        self.fall_back_when_idle(now);
        self.share_receptions();
    }

    /// The current slot.
    pub fn slot(&self) -> Slot {
        self.cell.dl().clock.slot_of(self.window.start)
    }

    /// Where to look for DCIs in the current slot, in the order of their last symbols.
    pub fn candidates(&mut self) -> &[Candidate] {
        let slot = self.slot();
        self.monitor.candidates(&self.cell, &self.formats, &self.rntis, slot)
    }

    /// The next PDSCH occasion of the current slot. Each comes once, so a DCI in a later CORESET can bring more.
    pub fn next_pdsch(&mut self, trace: &mut Trace) -> Option<PdschOccasion> {
        let primary = &self.cell;
        let window = self.window;
        let mut link = Link {
            cell: primary,
            primary,
            uplink: Some(&mut self.uplink),
            others: [&self.secondaries, &[]],
        };
        self.downlink.next_reception(&mut link, window, trace).or_else(|| {
            (0..self.secondaries.len()).find_map(|position| {
                let (secondary, others) = among(&mut self.secondaries, position)?;
                let mut link = Link {
                    cell: &secondary.cell,
                    primary,
                    uplink: None,
                    others,
                };
                let reception = secondary.downlink.next_reception(&mut link, window, trace)?;
                Some(PdschOccasion {
                    serving_cell: secondary.cell.index,
                    ..reception
                })
            })
        })
    }

    /// Gives `sink` the NZP CSI-RS of the current slot: periodic, semi-persistent, and triggered by the DCIs so far.
    ///
    /// Of a secondary cell it gets the triggered ones alone.
    pub fn csi_rs(&self, trace: &mut Trace, mut sink: impl FnMut(CsiRsOccasion)) {
        self.downlink.csi_rs(&self.cell, self.slot(), trace, &mut sink);
        for Secondary { cell, downlink, .. } in &self.secondaries {
            downlink.triggered_csi_rs(cell, self.window, trace, &mut sink);
        }
    }

    /// Takes a MAC control element without its subheader, whose PDSCH is acknowledged in uplink slot `acknowledged`.
    ///
    /// `elcid` is the codepoint that follows LCID 34. The element holds from the first slot 3 ms after that one.
    pub fn mac_ce(
        &mut self,
        acknowledged: Slot,
        (lcid, elcid): (u8, u8),
        bytes: &[u8],
        trace: &mut Trace,
    ) -> Result<(), ControlElementError> {
        let (index, command) = Command::parse(lcid, elcid, bytes)?;
        let kmac = if matches!(command, Command::DifferentialKoffset(_)) {
            0
        } else {
            self.cell.config.common.kmac
        };
        let from = Clock::normal(Numerology::KHZ_15)
            .after(self.cell.ul().clock.at(acknowledged + 1, 0), 14 * (3 + u32::from(kmac)));
        explain!(
            trace,
            command.clause(),
            "{command}, from slot {}",
            self.cell.dl().clock.slot_from(from).0
        );
        let index = index.filter(|&index| self.cells().any(|(cell, _)| cell.index == index));
        self.defer(index.unwrap_or(0), from, command, trace);
        Ok(())
    }
}
