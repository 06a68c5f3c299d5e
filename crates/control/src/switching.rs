//! Changes of the active bandwidth part (TS 38.213 12, TS 38.321 5.15.1).

use ferrue_nr::Numerology;

use crate::Controller;
use crate::cell::Cell;
use crate::clock::{Clock, Instant};
use crate::dci::{Dci, Field, Formats, Origin, Switch};
use crate::detection::DetectedDci;
use crate::trace::{Rejection, Trace, explain};

const CLAUSE: &str = "38.213 12";

impl Controller {
    /// The identity of the part that the DCI names, if that is not the active one.
    pub(crate) fn indicated_part(&self, dci: &Dci, origin: &Origin) -> Result<Option<u8>, Rejection> {
        let elsewhere = dci.carrier != 0 || self.cell.supplementary_for(dci, origin.kind).is_some();
        if !self.formats.has_field(dci.format, Field::Bwp) || elsewhere || dci.dfi == 1 {
            return Ok(None);
        }
        let cell = &self.cell;
        let uplink = dci.format.is_uplink();
        let count = if uplink {
            cell.uplink_parts.len()
        } else {
            cell.downlink_parts.len()
        };
        // TS 38.212 table 7.3.1.1.2-1: with four more, the initial part cannot be named.
        let position = dci.bwp as usize + usize::from(count == 5);
        let (id, active) = match uplink {
            true => (cell.uplink_parts.get(position).map(|part| part.id), cell.ul().id),
            false => (cell.downlink_parts.get(position).map(|part| part.id), cell.dl().id),
        };
        Ok(Some(id.ok_or(Rejection::new(
            CLAUSE,
            "the bandwidth part indicator names no configured part",
        ))?)
        .filter(|&id| id != active))
    }

    /// Reads the DCI in part `id`, which stays active if it is accepted.
    pub(crate) fn switch_for(&mut self, id: u8, detection: &DetectedDci, trace: &mut Trace) -> Result<(), Rejection> {
        let mut dci = detection.dci;
        let origin = detection.origin();
        trace.expect(
            origin.symbols.end() <= 3,
            CLAUSE,
            "a change of bandwidth part comes after the first three symbols",
        )?;
        explain!(
            trace,
            CLAUSE,
            "bandwidth part {id} becomes active, and the fields are cut or padded to its widths"
        );
        let clock = |cell: &Cell| {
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
        let switch = Switch {
            // TS 38.133 table 8.6.2-1, type 1.
            delay: slower.pick([1, 2, 3, 6, 20, 39]) << (new.mu() - slower.mu()),
            minimum_offset: (u16::from(minimum) << new.mu()).div_ceil(1 << old.mu()),
            one_codeword: !self.formats.has_field(dci.format, Field::Mcs2),
        };
        let origin = Origin {
            switch: Some(switch),
            ..*origin
        };
        let formats = Formats::new(&self.cell, &self.cell);
        dci.tdra &= (1
            << formats
                .layout(&self.cell, &origin, &Dci::new(dci.format))
                .width(Field::Tdra))
            - 1;
        dci = formats.layout(&self.cell, &origin, &dci).cut(&dci);
        let formats = std::mem::replace(&mut self.formats, formats);
        match self.schedule(&dci, &origin, trace) {
            Ok(consequences) => {
                self.switching_until = consequences.first_slot.unwrap_or_default();
                self.downlink.leave_other_parts(&self.cell);
                Ok(())
            }
            Err(rejection) => {
                self.cell.active = before;
                self.formats = formats;
                Err(rejection)
            }
        }
    }

    /// Goes to the default part when `bwp-InactivityTimer` expires.
    pub(crate) fn fall_back_when_idle(&mut self, now: Instant) {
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
            self.downlink.leave_other_parts(&self.cell);
            self.last_activity = None;
        }
    }
}
