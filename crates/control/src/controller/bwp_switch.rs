//! Changes of the active BWP (TS 38.213 12, TS 38.321 5.15.1).

use ferrue_nr::Numerology;

use super::DetectedDci;
use crate::Controller;
use crate::cell::ServingCell;
use crate::clock::{AirTime, Clock};
use crate::dci::{BwpSwitch, Dci, DciContext, Field, Formats};
use crate::trace::{Rejection, Trace, explain};

const CLAUSE: &str = "38.213 12";

impl Controller {
    /// The identity of the BWP that the DCI names, if that is not the active one.
    pub(crate) fn indicated_bwp(&self, dci: &Dci, dci_ctx: &DciContext) -> Result<Option<u8>, Rejection> {
        let elsewhere = dci.carrier != 0 || self.cell.sul_for(dci, dci_ctx.kind).is_some();
        if !self.formats.has_field(dci.format, Field::Bwp) || elsewhere || dci.dfi == 1 {
            return Ok(None);
        }
        let cell = &self.cell;
        let uplink = dci.format.is_uplink();
        let count = if uplink {
            cell.uplink_bwps.len()
        } else {
            cell.downlink_bwps.len()
        };
        // TS 38.212 table 7.3.1.1.2-1: with four more, the initial BWP cannot be named.
        let position = dci.bwp as usize + usize::from(count == 5);
        let (id, active) = match uplink {
            true => (cell.uplink_bwps.get(position).map(|bwp| bwp.id), cell.ul().id),
            false => (cell.downlink_bwps.get(position).map(|bwp| bwp.id), cell.dl().id),
        };
        Ok(Some(id.ok_or(Rejection::new(
            CLAUSE,
            "the bandwidth part indicator names no configured part",
        ))?)
        .filter(|&id| id != active))
    }

    /// Reads the DCI in BWP `id`, which stays active if it is accepted.
    pub(crate) fn switch_bwp_for(
        &mut self,
        id: u8,
        detection: &DetectedDci,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let mut dci = detection.dci;
        let dci_ctx = detection.dci_ctx();
        trace.expect(
            dci_ctx.symbols.end() <= 3,
            CLAUSE,
            "a change of bandwidth part comes after the first three symbols",
        )?;
        explain!(
            trace,
            CLAUSE,
            "bandwidth part {id} becomes active, and the fields are cut or padded to its widths"
        );
        let clock = |cell: &ServingCell| {
            if dci.format.is_uplink() {
                cell.ul().clock
            } else {
                cell.dl().clock
            }
        };
        let minimum = if dci.format.is_uplink() {
            self.cell.minimum_k2()
        } else {
            self.cell.minimum_k0()
        };
        let old = clock(&self.cell);
        let before = self.cell.active;
        let (downlink, uplink) = if dci.format.is_uplink() {
            (None, Some(id))
        } else {
            (Some(id), None)
        };
        self.cell.activate(downlink, uplink);
        let new = clock(&self.cell);
        let slower = new.slower(old);
        let switch = BwpSwitch {
            // TS 38.133 table 8.6.2-1, type 1.
            delay: slower.by_numerology([1, 2, 3, 6, 20, 39]) << (new.mu() - slower.mu()),
            minimum_offset: (u16::from(minimum) << new.mu()).div_ceil(1 << old.mu()),
            one_codeword: !self.formats.has_field(dci.format, Field::Mcs2),
        };
        let dci_ctx = DciContext {
            switch: Some(switch),
            ..*dci_ctx
        };
        let formats = Formats::new(&self.cell, &self.cell);
        dci.tdra &= (1
            << formats
                .layout(&self.cell, &dci_ctx, &Dci::new(dci.format))
                .width(Field::Tdra))
            - 1;
        dci = formats.layout(&self.cell, &dci_ctx, &dci).cut(&dci);
        let formats = std::mem::replace(&mut self.formats, formats);
        match self.schedule(&dci, &dci_ctx, trace) {
            Ok(outcome) => {
                self.switching_until = outcome.first_slot.unwrap_or_default();
                self.downlink.leave_inactive_bwps(&self.cell);
                Ok(())
            }
            Err(rejection) => {
                self.cell.active = before;
                self.formats = formats;
                Err(rejection)
            }
        }
    }

    /// Goes to the default BWP when `bwp-InactivityTimer` expires.
    pub(crate) fn run_bwp_inactivity_timer(&mut self, now: AirTime) {
        let Some(cell) = self
            .cell
            .config
            .dedicated
            .as_ref()
            .filter(|cell| cell.default_bwp != self.cell.dl().id)
        else {
            return;
        };
        let Some(timer_ms) = cell.bwp_inactivity_timer_ms else {
            return;
        };
        let subframes = Clock::normal(Numerology::KHZ_15);
        let started = subframes.slot_of(*self.last_activity.get_or_insert(now));
        if subframes.at(started + u64::from(timer_ms), 0) <= now {
            self.cell.activate(Some(cell.default_bwp), None);
            self.formats = Formats::new(&self.cell, &self.cell);
            self.downlink.leave_inactive_bwps(&self.cell);
            self.last_activity = None;
        }
    }
}
