//! The uplink side of [`Controller`]. Its slots and symbols are those of the active uplink BWP.

use std::ops::Range;

use ferrue_nr::channel::CsiMeasurement;
use ferrue_nr::{AccessKind, Numerology, Rnti, RntiKind, Slot, Symbol};

use crate::cell::ServingCell;
use crate::trace::{Rejection, Trace};
use crate::uplink::{
    PreambleOccasion, PreambleRequest, PuschAllocation, RarGrant, Transmission, Uplink, UplinkContext, UplinkCounters,
};
use crate::{AckId, Controller, DetectedDci};

/// What the UE tells the uplink.
impl Controller {
    /// The contention-based preambles of the UE's SSB, if the cell offers this kind of access.
    pub fn preambles(&self, kind: AccessKind) -> Option<Range<u8>> {
        self.uplink.preambles(&UplinkContext::new(&self.cell), kind)
    }

    /// Puts a preamble on the next valid PRACH occasion of the UE's SSB, in place of any that is waiting.
    ///
    /// There is no answer if the active BWP has no such occasion.
    pub fn send_preamble(&mut self, request: &PreambleRequest) -> Option<PreambleOccasion> {
        self.uplink.send_preamble(&UplinkContext::new(&self.cell), request)
    }

    /// Schedules Msg3 for a random access response, or a fallback one, whose PDSCH ends in downlink slot `slot`.
    pub fn obey_response(
        &mut self,
        grant: &RarGrant,
        slot: Slot,
        rnti: Rnti,
        trace: &mut Trace,
    ) -> Result<(), Rejection> {
        self.uplink
            .on_response(&UplinkContext::new(&self.cell), grant, slot, rnti, trace)
    }

    /// TS 38.213 8.2A: acknowledges a successRAR in downlink slot `slot`, by its timing and its PUCCH resource
    /// indicator.
    pub fn acknowledge_success_response(&mut self, slot: Slot, timing: u8, resource: u8) {
        self.uplink
            .acknowledge_success_rar(&UplinkContext::new(&self.cell), slot, timing, resource);
    }

    /// Reports whether each TB of a PDSCH passed. One that is never reported gets a NACK.
    ///
    /// A PDSCH with the TC-RNTI gets an ACK or nothing.
    pub fn acknowledge(&mut self, id: AckId, passed: [bool; 2]) {
        self.uplink.acknowledge(id, passed);
    }

    /// Sends nothing for a PDSCH, as for a Msg4 that is another UE's.
    pub fn withhold_ack(&mut self, id: AckId) {
        self.uplink.withhold_ack(id);
    }

    /// Says which scheduling requests are sent on their occasions: a bit for each `schedulingRequestID`.
    pub fn set_scheduling_requests(&mut self, pending: u8) {
        self.uplink.set_scheduling_requests(pending);
    }

    /// Says whether the MAC has anything for a configured grant. At first it has.
    pub fn set_uplink_data(&mut self, waiting: bool) {
        self.uplink.set_has_data(waiting);
    }

    /// TS 38.321 5.2: without time alignment only random access is sent. At first the UE is aligned.
    pub fn set_time_aligned(&mut self, aligned: bool) {
        self.uplink.set_time_aligned(aligned);
    }

    /// TS 38.214 6.1.7: a timing advance command holds from the next transmission on, which ends every bundling window.
    pub fn note_timing_adjustment(&mut self) {
        self.uplink.note_timing_adjustment();
    }

    /// Gives the received power and the signal-to-noise ratio of the SSB, for the path loss and for reports.
    pub fn measure_ssb(&mut self, rsrp_dbm: f32, snr_db: f32) {
        if rsrp_dbm.is_finite() && snr_db.is_finite() {
            let transmitted_dbm = f32::from(self.cell.config.common.ssb_power_dbm);
            self.uplink.measure_ssb(transmitted_dbm, rsrp_dbm, snr_db);
        }
    }

    /// Gives the latest measurement of an `NZP-CSI-RS-ResourceId`.
    pub fn measure_csi_rs(&mut self, resource: u8, measurement: &CsiMeasurement) {
        self.uplink.measure_csi_rs(resource, measurement);
    }

    /// Forgets all that is waiting to be sent, and the HARQ processes: the MAC has been reset.
    pub fn reset_uplink(&mut self) {
        self.uplink.reset();
        if let Some(sul) = &mut self.sul {
            sul.reset();
        }
    }
}

/// What the transmitter asks of the uplink.
impl Controller {
    /// The numerology of the active uplink BWP.
    pub fn uplink_numerology(&self) -> Numerology {
        self.cell.ul().clock.numerology
    }

    /// A PDSCH that is not yet reported, and whose HARQ-ACK is in a transmission that starts before `before`.
    pub fn awaited_ack(&mut self, before: Symbol) -> Option<AckId> {
        self.uplink.awaited(&UplinkContext::new(&self.cell), before)
    }

    /// The next transmission that starts before `before`. Once there is none, that time has passed: a later DCI cannot
    /// change it any more, and what it schedules there is counted as late.
    pub fn take_transmission(&mut self, before: Symbol) -> Option<Transmission> {
        if let Some(c_rnti) = self.rntis.of(&self.cell, RntiKind::C) {
            self.uplink.set_pucch_rnti(c_rnti);
        }
        self.uplink.take(
            &UplinkContext::new(&self.cell),
            before,
            &mut Trace::default(),
            &mut |_| {},
        )
    }

    /// Drops and counts all that starts before `before`, because it is too late to send it.
    pub fn discard_transmissions(&mut self, before: Symbol) {
        self.uplink.discard(&UplinkContext::new(&self.cell), before);
    }

    /// Lets the current slot pass without a transmitter, in every serving cell. The time before it starts with slot 0.
    ///
    /// `finished` gets each PUSCH that had an occasion, once its last slot has passed.
    pub fn settle_uplink(&mut self, trace: &mut Trace, finished: impl FnMut(&PuschAllocation)) {
        let end = self.current_slot.end;
        self.settle(trace, finished, |ctx, _| ctx.symbol_from(end));
    }

    /// As [`Self::settle_uplink`], for what starts before the PDCCH of `detection` has ended and so cannot depend on
    /// it.
    pub fn settle_uplink_before(
        &mut self,
        detection: &DetectedDci,
        trace: &mut Trace,
        finished: impl FnMut(&PuschAllocation),
    ) {
        self.settle(trace, finished, |ctx, _| ctx.after(&detection.dci_ctx));
    }

    /// Ends a scenario: no further period begins, and `finished` gets the PUSCHs that are still under way or to come.
    pub fn finish_uplink(&mut self, trace: &mut Trace, finished: impl FnMut(&PuschAllocation)) {
        self.settle(trace, finished, |_, uplink| {
            uplink.end_series();
            uplink.end_of_grants()
        });
    }

    /// Takes and drops the transmissions of every uplink, up to the symbol that `until` gives for that uplink.
    fn settle(
        &mut self,
        trace: &mut Trace,
        mut finished: impl FnMut(&PuschAllocation),
        until: impl Fn(&UplinkContext, &mut Uplink) -> Symbol,
    ) {
        let mut settle_one = |cell: &ServingCell, uplink: &mut Uplink, is_sul: bool| {
            let ctx = UplinkContext::new(cell);
            let mut report = |allocation: &mut PuschAllocation| {
                allocation.serving_cell = cell.index;
                allocation.supplementary = is_sul;
                finished(allocation);
            };
            uplink.start_at_slot_0();
            let before = until(&ctx, uplink);
            while uplink.take(&ctx, before, trace, &mut report).is_some() {}
        };
        settle_one(&self.cell, &mut self.uplink, false);
        if let (Some(cell), Some(uplink)) = (&self.cell.supplementary, &mut self.sul) {
            settle_one(cell, uplink, true);
        }
        for scell in &mut self.scells {
            settle_one(&scell.cell, &mut scell.uplink, false);
        }
    }

    /// What the uplink has dropped so far.
    pub fn uplink_counters(&self) -> UplinkCounters {
        self.uplink.counters()
    }
}
