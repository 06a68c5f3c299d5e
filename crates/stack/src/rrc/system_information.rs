//! From the MIB to a cell that the UE camps on (TS 38.331 5.2.2).

use ferrue_nr::Slot;
use ferrue_rrc::{Applied, Cause};

use super::messages::{Bcch, Received};
use super::{Phase, Rrc};
use crate::action::State;
use crate::boundary::{FoundCell, Request};
use crate::settings::Mode;
use crate::timer::INFINITY;

/// A dozen of SIB1's longest periods.
const SIB1_WAIT_MS: u32 = 2000;

/// The uplink takes a new common advance at the start of a slot, and a preamble must not go before that.
const ADVANCE_SETTLING_MS: u32 = 2;

/// What RRC knows of its cell, apart from the configuration.
#[derive(Default)]
pub(super) struct ServingCell {
    pci: Option<u16>,
    is_barred: bool,
    has_coreset0: bool,
    /// SIB1 says that this is a satellite cell, whose uplink timing is in SIB19.
    awaits_sib19: bool,
}

impl ServingCell {
    /// Absent if the owner of the stack has not named the cell.
    pub fn pci(&self) -> Option<u16> {
        self.pci
    }
}

impl Rrc {
    /// TS 38.331 5.2.2.4.1.
    pub(super) fn acquire(&mut self, found: &FoundCell) {
        self.numerology = found.numerology;
        self.cell = ServingCell {
            pci: found.ssb.map(|ssb| ssb.pci),
            is_barred: found.mib.barred,
            has_coreset0: found.mib.has_coreset0(),
            awaits_sib19: false,
        };
        self.in_force = self.preconfigured.in_force.clone();
        self.enter(Phase::Acquiring, SIB1_WAIT_MS);
        if let Some(applied) = self.preconfigured.whole_cell().cloned() {
            self.camp(applied);
        }
    }

    pub(super) fn sib1_overdue(&mut self) {
        let advice = if self.cell.has_coreset0 {
            "the radio may not cover CORESET 0, or the cell may be in a test mode that needs --rnti and --rrc"
        } else {
            "the MIB says that the cell has none, so its configuration must be given with --rrc"
        };
        let reason = format!("the cell has a MIB, but no SIB1 came in {SIB1_WAIT_MS} ms: {advice}");
        if self.mode.transmits() {
            self.search(reason);
        } else {
            // A listener stays, since a search would lose samples of a recording and find the same cell.
            self.notice(reason);
        }
    }

    /// Takes a TB of the BCCH that differs from those before it.
    pub(super) fn system_information(&mut self, slot: Slot, tb: &[u8]) {
        match self.try_system_information(slot, tb) {
            Ok(()) => {}
            // The message is sound, and holds nothing that the UE uses.
            Err(error) if error.cause() == &Cause::NoConfiguration => {}
            Err(error) => {
                self.notice(format!("system information cannot be used: {error}"));
                self.request(Request::CountDropped);
            }
        }
    }

    fn try_system_information(&mut self, slot: Slot, tb: &[u8]) -> Result<(), ferrue_rrc::Error> {
        let message = Received::bcch(tb)?;
        let applied = message.apply_to(&mut self.in_force)?;
        match message.content {
            Bcch::Sib1 { barred_ntn } => {
                self.request(Request::NewSib1(slot, tb.to_vec()));
                self.sib1(applied, barred_ntn);
            }
            Bcch::Other => self.other_sibs(applied),
        }
        Ok(())
    }

    /// TS 38.331 5.2.2.4.2.
    fn sib1(&mut self, applied: Applied, barred_ntn: Option<bool>) {
        if self.phase != Phase::Acquiring {
            self.put_in_force(applied);
            return self.tell_nas_of_networks();
        }
        // Only a satellite cell has cellBarredNTN, which then takes the place of the MIB's cellBarred.
        if let Some(is_barred) = barred_ntn {
            self.cell.is_barred = is_barred;
            self.cell.awaits_sib19 = !is_barred && self.mode == Mode::Standalone;
        }
        self.camp(applied);
    }

    fn other_sibs(&mut self, applied: Applied) {
        if self.phase == Phase::Acquiring {
            // They are kept, and come into force with SIB1.
            return;
        }
        self.put_in_force(applied);
        if self.cell.awaits_sib19 && self.has_sib19() {
            self.cell.awaits_sib19 = false;
            self.enter(Phase::Idle, ADVANCE_SETTLING_MS);
        }
    }

    fn has_sib19(&self) -> bool {
        self.configuration.common.koffset.is_some()
    }

    fn camp(&mut self, applied: Applied) {
        self.put_in_force(applied);
        self.tell_nas_of_networks();
        let pause_ms = if self.cell.awaits_sib19 { ADVANCE_SETTLING_MS } else { 0 };
        // SIB19 may have come before SIB1.
        self.cell.awaits_sib19 &= !self.has_sib19();
        let may_access = self.mode.transmits() && !self.cell.is_barred && !self.cell.awaits_sib19;
        self.enter(Phase::Idle, if may_access { pause_ms } else { INFINITY });
        self.report(State::Camped, None);
        if !self.mode.transmits() && !self.preconfigured.has_cell_group() {
            // A listener learns the dedicated configuration from the RRCSetup that follows a response.
            self.request(Request::WatchAnyResponse);
        }
        if let Some(c_rnti) = self.mode.given_c_rnti() {
            self.request(Request::AssumeConnection(c_rnti));
            self.enter_connected();
        } else if self.cell.awaits_sib19 {
            self.notice("this is a satellite cell: access waits for its SIB19");
        } else if self.cell.is_barred && self.mode.transmits() {
            self.notice("the cell says cellBarred, so the UE will not ask for access");
        }
    }
}
