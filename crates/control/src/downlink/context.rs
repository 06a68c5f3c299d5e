//! What the downlink of a cell asks of the uplink and tells it: HARQ-ACKs, and the symbols of a half-duplex UE.

use super::assignment::Assignment;
use crate::acknowledgement::{AckId, Acknowledgement, Cause};
use crate::cell::ServingCell;
use crate::scell::SCell;
use crate::trace::{Rejection, Trace};
use crate::uplink::Uplink;

/// All that the downlink of one cell needs from outside itself. The controller lends it for one call.
pub(crate) struct DownlinkContext<'a> {
    pub cell: &'a ServingCell,
    pub pcell: &'a ServingCell,
    /// None for an SCell, whose HARQ-ACKs are timed and not sent.
    pub uplink: Option<&'a mut Uplink>,
    /// The SCells other than `cell`.
    pub others: [&'a [SCell]; 2],
}

impl DownlinkContext<'_> {
    /// Tells the uplink of the HARQ-ACK of `pdsch`, if it has one.
    pub(super) fn expect(&mut self, pdsch: &mut Assignment, cause: Cause) {
        let id = AckId(pdsch.id);
        let (Some(feedback), Some(_), Some(uplink)) = (&mut pdsch.feedback, pdsch.harq, &mut self.uplink) else {
            return;
        };
        feedback.id = Some(id);
        let enabled_tbs = [1, 2].map(|number| pdsch.coded_tbs.iter().any(|coded| coded.tb.number == number));
        let pucch_slot = feedback.pucch_slot;
        let k1 = feedback.k1;
        uplink.expect_ack(
            self.cell,
            &Acknowledgement {
                id,
                pucch_slot,
                k1,
                symbols: pdsch.symbols,
                enabled_tbs,
                in_row: pdsch.in_row,
                cause,
            },
        );
    }

    /// Judges a PDSCH that a DCI schedules against what the UE has to transmit at the same time.
    pub(super) fn check_against_uplinks(&self, pdsch: &Assignment, trace: &mut Trace) -> Result<(), Rejection> {
        let transmits = pdsch.received().any(|n| self.transmits_during(pdsch, n));
        let clause = if self.cell.unpaired {
            "38.213 11.1"
        } else {
            "38.213 17.2"
        };
        trace.expect(!transmits, clause, "an earlier DCI has the UE transmit in its symbols")?;
        let sends_srs = pdsch.received().any(|n| self.blocked_by_scell_srs(pdsch, n));
        let reason = "it overlaps an SRS, or the retuning for one, on a carrier without a PUSCH";
        trace.expect(!sends_srs, "38.214 5.1", reason)
    }

    fn is_half_duplex(&self) -> bool {
        self.cell.unpaired || self.cell.capabilities.half_duplex
    }

    /// TS 38.213 11.1 and 17.2: whether a DCI has scheduled a half-duplex UE to transmit during occasion `n`.
    pub(super) fn transmits_during(&self, pdsch: &Assignment, n: u8) -> bool {
        let Some(uplink) = self.uplink.as_ref().filter(|_| self.is_half_duplex()) else {
            return false;
        };
        let clock = self.cell.ul().clock;
        let span = pdsch.span_of(n);
        // A PDSCH with a DCI is judged against PUSCHs alone. An SPS PDSCH also gives way to a PUCCH or an SRS.
        let sent = |slot| {
            if pdsch.dynamic {
                uplink.scheduled_symbols(slot)
            } else {
                uplink.scheduled_symbols(slot) | uplink.scheduled_control(self.cell, slot)
            }
        };
        clock
            .symbols_by_slot(span)
            .any(|(slot, symbols)| !symbols.set().is_disjoint(sent(slot)))
    }

    /// TS 38.214 5.1: whether an SRS on a carrier without a PUSCH keeps the UE from occasion `n`.
    pub(super) fn blocked_by_scell_srs(&self, pdsch: &Assignment, n: u8) -> bool {
        self.others
            .into_iter()
            .flatten()
            .any(|other| other.srs_blocks_reception(self.cell, pdsch.span_of(n)))
    }
    /// Tells the uplink of a half-duplex UE which of its symbols `pdsch` takes.
    pub(super) fn note_reception(&mut self, pdsch: &Assignment) {
        if self.is_half_duplex()
            && let Some(uplink) = &mut self.uplink
        {
            for n in pdsch.received() {
                for (slot, symbols) in self.cell.ul().clock.symbols_by_slot(pdsch.span_of(n)) {
                    uplink.note_reception(slot, symbols.set());
                }
            }
        }
    }
}
