//! The uplink side of [`Controller`]. Its slots and symbols are those of the active uplink bandwidth part.

use std::ops::Range;

use ferrue_nr::channel::CsiMeasurement;
use ferrue_nr::{AccessKind, Numerology, Rnti, RntiKind, Slot, Symbol};

use super::feedback::Resource;
use super::grants::{Grant, Processes};
use super::link::Link;
use super::pusch::Event;
use super::{PreambleOccasion, PreambleRequest, PuschAllocation, RarGrant, Transmission, Uplink, UplinkCounters};
use crate::trace::{Rejection, Trace};
use crate::{AckId, Controller, DetectedDci};

/// What the UE tells the uplink.
impl Controller {
    /// The contention-based preambles of the UE's SS/PBCH block, if the cell offers this kind of access.
    pub fn preambles(&self, kind: AccessKind) -> Option<Range<u8>> {
        self.uplink.access[self.cell.active.1].preambles(&Link::new(&self.cell), kind)
    }

    /// Puts a preamble on the next valid PRACH occasion of the UE's block, in place of any that is waiting.
    ///
    /// There is no answer if the active bandwidth part has no such occasion.
    pub fn send_preamble(&mut self, request: &PreambleRequest) -> Option<PreambleOccasion> {
        let link = Link::new(&self.cell);
        let uplink = &mut self.uplink;
        let not_before = request
            .not_before
            .max(*uplink.cursor.get_or_insert(request.not_before))
            .max(uplink.busy_until);
        let (preamble, pusch) =
            uplink.access[self.cell.active.1].place(&link, &PreambleRequest { not_before, ..*request })?;
        let end = pusch
            .as_ref()
            .and_then(PuschAllocation::span)
            .map_or(preamble.symbols.end, |span| span.end);
        let occasion = PreambleOccasion {
            rnti: preamble.rnti,
            symbols: preamble.symbols.start..end,
        };
        uplink
            .grants
            .retain(|grant| grant.started || !grant.allocation.is_random_access());
        if let Some(pusch) = pusch {
            uplink.push(Grant::new(pusch)).ok()?;
        }
        uplink.preamble = Some(preamble);
        uplink.planned = None;
        Some(occasion)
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
            .on_response(&Link::new(&self.cell), grant, (slot, rnti), trace)
    }

    /// TS 38.213 8.2A: acknowledges a successRAR in downlink slot `slot`, by its timing and its PUCCH resource indicator.
    pub fn acknowledge_success_response(&mut self, slot: Slot, timing: u8, resource: u8) {
        let link = Link::new(&self.cell);
        let clock = self.cell.ul().clock;
        let k = self.cell.k1_values(crate::Format::F1_0, false)[usize::from(timing % 8)] as u64;
        let slot = clock.slot_before(self.cell.dl().clock.at(slot + 1, 0)) + k + clock.pick([2, 3, 4, 6, 24, 48]);
        if let Some(resource) = Resource::common(&link, u16::from(resource % 16)) {
            self.uplink.counters.late += u64::from(!self.uplink.acks.confirm(slot + self.cell.koffset(true), resource));
            self.uplink.planned = None;
        }
    }

    /// Reports whether each transport block of a PDSCH passed. One that is never reported gets a NACK.
    ///
    /// A PDSCH with the TC-RNTI gets an ACK or nothing.
    pub fn acknowledge(&mut self, id: AckId, passed: [bool; 2]) {
        if self.uplink.acks.report(id, Some(passed)) {
            self.uplink.planned = None;
        }
    }

    /// Sends nothing for a PDSCH, as for a Msg4 that is another UE's.
    pub fn withhold_ack(&mut self, id: AckId) {
        self.uplink.acks.report(id, None);
        self.uplink.planned = None;
    }

    /// Says which scheduling requests are sent on their occasions: a bit for each `schedulingRequestID`.
    pub fn set_scheduling_requests(&mut self, pending: u8) {
        if std::mem::replace(&mut self.uplink.requests, pending) != pending {
            self.uplink.planned = None;
        }
    }

    /// Says whether the MAC has anything for a configured grant. At first it has.
    pub fn set_uplink_data(&mut self, waiting: bool) {
        if std::mem::replace(&mut self.uplink.has_data, waiting) != waiting {
            self.uplink.planned = None;
        }
    }

    /// TS 38.321 5.2: without time alignment only random access is sent. At first the UE is aligned.
    pub fn set_time_aligned(&mut self, aligned: bool) {
        if std::mem::replace(&mut self.uplink.time_aligned, aligned) != aligned {
            self.uplink.planned = None;
        }
    }

    /// TS 38.214 6.1.7: a timing advance command holds from the next transmission on, which ends every bundling window.
    pub fn note_timing_adjustment(&mut self) {
        self.uplink.interrupt(Symbol(0), Event::Dynamic);
    }

    /// Gives the received power and the signal-to-noise ratio of the SS/PBCH block, for the path loss and for reports.
    pub fn measure_ssb(&mut self, rsrp_dbm: f32, snr_db: f32) {
        if rsrp_dbm.is_finite() && snr_db.is_finite() {
            self.uplink.measurements.ssb_rsrp_dbm = rsrp_dbm;
            self.uplink.measurements.ssb_snr_db = snr_db;
            self.uplink.power.path_loss_db = f32::from(self.cell.config.common.ssb_power_dbm) - rsrp_dbm;
        }
    }

    /// Gives the latest measurement of an `NZP-CSI-RS-ResourceId`.
    pub fn measure_csi_rs(&mut self, resource: u8, measurement: &CsiMeasurement) {
        self.uplink.measurements.store(resource, measurement);
    }

    /// Forgets all that is waiting to be sent, and the HARQ processes: the MAC has been reset.
    pub fn reset_uplink(&mut self) {
        for uplink in std::iter::once(&mut self.uplink).chain(&mut self.supplementary) {
            uplink.grants.clear();
            uplink.forget_control();
            uplink.reset_series();
            uplink.processes = Processes::default();
            uplink.requests = 0;
        }
    }
}

/// What the transmitter asks of the uplink.
impl Controller {
    /// That of the active uplink bandwidth part.
    pub fn uplink_numerology(&self) -> Numerology {
        self.cell.ul().clock.numerology
    }

    /// A PDSCH that is not yet reported, and whose HARQ-ACK is in a transmission that starts before `before`.
    pub fn awaited_ack(&mut self, before: Symbol) -> Option<AckId> {
        self.uplink.awaited(&Link::new(&self.cell), before)
    }

    /// The next transmission that starts before `before`. Once there is none, that time has passed: a later DCI cannot
    /// change it any more, and what it schedules there is counted as late.
    pub fn take_transmission(&mut self, before: Symbol) -> Option<Transmission> {
        self.uplink.rnti = self.rntis.of(&self.cell, RntiKind::C).unwrap_or(self.uplink.rnti);
        self.uplink
            .take(&Link::new(&self.cell), before, &mut Trace::default(), &mut |_| {})
    }

    /// Drops and counts all that starts before `before`, because it is too late to send it.
    pub fn discard_transmissions(&mut self, before: Symbol) {
        self.uplink.discard(&Link::new(&self.cell), before);
    }

    /// Lets the current slot pass without a transmitter, in every serving cell. The time before it starts with slot 0.
    ///
    /// `finished` gets each PUSCH that had an occasion, once its last slot has passed.
    pub fn settle_uplink(&mut self, trace: &mut Trace, finished: impl FnMut(&PuschAllocation)) {
        let end = self.window.end;
        self.settle(trace, finished, |link, _| link.symbol_from(end));
    }

    /// The same for what starts before the PDCCH of `detection` has ended, and so cannot depend on it.
    pub fn settle_uplink_before(
        &mut self,
        detection: &DetectedDci,
        trace: &mut Trace,
        finished: impl FnMut(&PuschAllocation),
    ) {
        self.settle(trace, finished, |link, _| link.after(detection.origin()));
    }

    /// Ends a scenario: no further period begins, and `finished` gets the PUSCHs that are still under way or to come.
    pub fn finish_uplink(&mut self, trace: &mut Trace, finished: impl FnMut(&PuschAllocation)) {
        self.settle(trace, finished, |_, uplink| {
            uplink.end_series();
            let last = uplink
                .grants
                .iter()
                .filter_map(|grant| Some(grant.allocation.occasions.last()?.slot))
                .max();
            last.map_or(Symbol(0), |last| (last + 1).symbol(0))
        });
    }

    fn settle(
        &mut self,
        trace: &mut Trace,
        mut finished: impl FnMut(&PuschAllocation),
        until: impl Fn(&Link, &mut Uplink) -> Symbol,
    ) {
        let secondaries = self.secondaries.iter_mut().map(|it| (false, &it.cell, &mut it.uplink));
        let second = self.cell.supplementary.as_deref().zip(self.supplementary.as_mut());
        let others = second
            .map(|(cell, uplink)| (true, cell, uplink))
            .into_iter()
            .chain(secondaries);
        for (supplementary, cell, uplink) in std::iter::once((false, &self.cell, &mut self.uplink)).chain(others) {
            let link = Link::new(cell);
            let mut report = |allocation: &mut PuschAllocation| {
                allocation.serving_cell = cell.index;
                allocation.supplementary = supplementary;
                finished(allocation);
            };
            uplink.cursor.get_or_insert(Symbol(0));
            let before = until(&link, uplink);
            while uplink.take(&link, before, trace, &mut report).is_some() {}
        }
    }

    /// What the uplink has dropped so far.
    pub fn uplink_counters(&self) -> UplinkCounters {
        self.uplink.counters
    }
}
