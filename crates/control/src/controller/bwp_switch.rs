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
    /// The `BWP-Id` that the bandwidth part indicator of a DCI for the PCell names, if that is not the active one.
    pub(super) fn indicated_bwp(&self, dci: &Dci, dci_ctx: &DciContext) -> Result<Option<u8>, Rejection> {
        // The BWP of the SUL is not switched, and a CG-DFI has no such field.
        let for_sul = self.cell.sul_for(dci, dci_ctx.kind).is_some();
        if !self.formats.has_field(dci.format, Field::Bwp) || for_sul || dci.dfi == 1 {
            return Ok(None);
        }
        // TS 38.212 table 7.3.1.1.2-1: with four BWPs beside the initial one, the two bits name only those four.
        let position = |bwp_count: usize| dci.bwp as usize + usize::from(bwp_count == 5);
        let cell = &self.cell;
        let (named, active) = if dci.format.is_uplink() {
            let bwps = &cell.uplink_bwps;
            (bwps.get(position(bwps.len())).map(|bwp| bwp.id), cell.ul().id)
        } else {
            let bwps = &cell.downlink_bwps;
            (bwps.get(position(bwps.len())).map(|bwp| bwp.id), cell.dl().id)
        };
        let id = named.ok_or(Rejection::new(
            CLAUSE,
            "the bandwidth part indicator names no configured part",
        ))?;
        Ok((id != active).then_some(id))
    }

    /// Activates BWP `id` and reads the DCI there. If the DCI is rejected, the earlier BWP becomes active again.
    pub(super) fn switch_bwp_for(
        &mut self,
        id: u8,
        detection: &DetectedDci,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        let mut dci = detection.dci;
        let dci_ctx = &detection.dci_ctx;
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
        let is_uplink = dci.format.is_uplink();
        let clock = |cell: &ServingCell| if is_uplink { cell.ul().clock } else { cell.dl().clock };
        let old = clock(&self.cell);
        let old_bwps = self.cell.active;
        let minimum = if is_uplink {
            self.cell.minimum_k2()
        } else {
            self.cell.minimum_k0()
        };
        if is_uplink {
            self.cell.activate(None, Some(id));
        } else {
            self.cell.activate(Some(id), None);
        }
        let new = clock(&self.cell);
        let slower = new.slower(old);
        let switch = BwpSwitch {
            // TS 38.133 table 8.6.2-1, type 1.
            delay: slower.by_numerology([1, 2, 3, 6, 20, 39]) << (new.mu() - slower.mu()),
            // The minimum of the old BWP still applies, converted to slots of the new one.
            minimum_offset: (u16::from(minimum) << new.mu()).div_ceil(1 << old.mu()),
            one_codeword: !self.formats.has_field(dci.format, Field::Mcs2),
        };
        let dci_ctx = DciContext {
            switch: Some(switch),
            ..*dci_ctx
        };
        let formats = Formats::new(&self.cell, &self.cell);
        // The TDRA field is cut first, because the row that it names decides the widths of other fields.
        let plain_layout = formats.layout(&self.cell, &dci_ctx, &Dci::new(dci.format));
        dci.tdra &= (1 << plain_layout.width(Field::Tdra)) - 1;
        dci = formats.layout(&self.cell, &dci_ctx, &dci).cut(&dci);
        let old_formats = std::mem::replace(&mut self.formats, formats);
        match self.schedule(&dci, &dci_ctx, trace) {
            Ok(outcome) => {
                self.switching_until = outcome.first_slot.unwrap_or_default();
                self.downlink.leave_inactive_bwps(&self.cell);
                Ok(())
            }
            Err(rejection) => {
                self.cell.active = old_bwps;
                self.formats = old_formats;
                Err(rejection)
            }
        }
    }

    /// Goes to the default BWP when `bwp-InactivityTimer` expires.
    pub(super) fn run_bwp_inactivity_timer(&mut self, now: AirTime) {
        let Some(cell) = &self.cell.config.dedicated else {
            return;
        };
        if cell.default_bwp == self.cell.dl().id {
            return;
        }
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
