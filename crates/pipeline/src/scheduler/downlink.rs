//! From a symbol to DCIs, PDSCH jobs and their results.

use std::fmt::Write;
use std::time::Duration;

use arrayvec::ArrayVec;
use ferrue_control::{Candidate, Effect, Reception, Trace};
use ferrue_nr::{RntiKind, SYMBOLS_PER_SLOT, Slot, SymbolSet};
use ferrue_phy::csi_rs;
use ferrue_phy::ofdm::Tc;
use ferrue_phy::pdcch::Decoded;
use ferrue_stack::{Receipt, State};

use super::Turn;
use super::blind_decoding::{is_within, symbols_of};
use crate::front_end::Demodulated;
use crate::worker::Urgency;
use crate::{Block, Dci, Event, Fault, Unexpected};

/// With a lock-step radio a connected UE takes a PDSCH's result this many symbols after it, or when its ACK is due.
const RESULT_DELAY: u64 = 4 * SYMBOLS_PER_SLOT as u64;

impl Turn<'_> {
    pub(super) fn begin_slot(&mut self, slot: Slot) {
        let cell = &mut *self.cell;
        cell.slot = Some(slot);
        cell.received = SymbolSet::NONE;
        cell.searched = SymbolSet::NONE;
        cell.waiting.clear();
        self.ue.pdcch.relist();
        let late = cell
            .controller
            .as_ref()
            .map_or(cell.late, |controller| controller.uplink_counters().late);
        let newly_late = late.saturating_sub(std::mem::replace(&mut cell.late, late));
        // The first symbols are from before the uplink could start, and what they ask for has had no chance.
        self.crew
            .gauges
            .count(Fault::Late, if slot > cell.started + 1 { newly_late } else { 0 });
        cell.controller
            .iter_mut()
            .for_each(|controller| controller.begin_slot(slot));
        self.ue.summary.slots += 1;
        self.ue.received_seconds += 1e-3 / cell.found.numerology.slots_per_subframe() as f64;
        self.ue.stack.tick(slot);
        let has_data = self.ue.stack.has_uplink_data() || self.ue.ports.transmit.is_none();
        cell.controller
            .iter_mut()
            .for_each(|controller| controller.set_uplink_data(has_data));
        self.act();
    }

    pub(super) fn receive(&mut self, symbol: &mut Demodulated) {
        let cell = &mut *self.cell;
        let l = symbol.symbol.in_slot();
        cell.now = symbol.symbol;
        cell.tuning = symbol.tuning;
        cell.arrived = symbol.arrived;
        cell.grid.swap_symbol(l, &mut symbol.rows);
        cell.received |= SymbolSet::from_iter([l]);
        // A result may bring a configuration, such as SIB1, under which the slot has more to give.
        while self.cell.searched != self.cell.received {
            self.search_pdcch();
            self.submit_pdsch();
            let count = if self.ue.is_lock_step() {
                self.ue.decoding.count_due(self.cell.now)
            } else {
                usize::MAX
            };
            self.take_results(count, self.ue.is_lock_step());
        }
        if usize::from(l) == SYMBOLS_PER_SLOT - 1 && self.ue.ports.transmit.is_some() {
            self.measure_csi();
        }
    }

    fn search_pdcch(&mut self) {
        let cell = &mut *self.cell;
        let ends = cell.received & !std::mem::replace(&mut cell.searched, cell.received);
        let (Some(controller), pdcch) = (&mut cell.controller, &mut self.ue.pdcch) else {
            return;
        };
        if pdcch.has_candidates(controller, ends) {
            let found = pdcch.search(controller, &cell.grid, cell.received, ends, cell.quality);
            // A DCI can change the bandwidth part or the search spaces, which matters to the CORESETs that follow it.
            if !found.is_empty() && pdcch.has_candidates(controller, !cell.received) {
                pdcch.relist();
            }
            found
                .iter()
                .for_each(|(candidate, decoded)| self.obey(candidate, decoded));
        }
    }

    fn obey(&mut self, candidate: &Candidate, decoded: &Decoded) {
        let Some(controller) = &mut self.cell.controller else {
            return;
        };
        let Some(detection) = controller.read(candidate, decoded.rnti, &decoded.bits) else {
            return;
        };
        let ue = &mut *self.ue;
        let pdcch = &candidate.pdcch;
        ue.explanation.clear();
        let mut sink = |clause: &str, step: std::fmt::Arguments<'_>| _ = writeln!(ue.explanation, "{clause}\t{step}");
        let mut trace = if ue.explained_dcis > 0 {
            Trace::explaining(&mut sink)
        } else {
            Trace::default()
        }
        .lenient();
        let verdict = controller.obey(&detection, &mut trace);
        let bent = trace.bent();
        ue.explained_dcis = ue.explained_dcis.saturating_sub(1);
        let dci = Dci {
            when: self.cell.when(pdcch.slot),
            rnti: decoded.rnti,
            format: detection.dci.format.name(),
            level: pdcch.level,
            cce: pdcch.cce,
            symbols: symbols_of(candidate),
            harq: detection.dci.harq as u8,
            bits: decoded.bits,
        };
        ue.ports
            .reporter
            .report(Event::Dci(dci), ue.explanation.as_bytes(), self.crew);
        if let Some(rejection) = verdict.err().or(bent) {
            self.ue.summary.rejected += 1;
            self.report(Event::Unexpected(Unexpected {
                dci,
                rejection,
                followed: verdict.is_ok(),
            }));
        }
        if verdict == Ok(Effect::PdcchOrder) {
            self.ue
                .stack
                .access_ordered(detection.dci.preamble as u8, detection.dci.prach_mask as u8);
        } else if matches!(detection.kind(), RntiKind::C | RntiKind::McsC) {
            self.ue.stack.dci_received(false);
        }
        self.act();
    }

    fn submit_pdsch(&mut self) {
        let cell = &mut *self.cell;
        while let Some(reception) = cell
            .controller
            .as_mut()
            .and_then(|controller| controller.next_pdsch(&mut Trace::default().lenient()))
        {
            if !reception.omitted && reception.serving_cell == 0 {
                self.crew
                    .gauges
                    .count(Fault::Late, cell.waiting.try_push(reception).is_err().into());
            }
        }
        let next = cell.now.in_slot() + 1;
        while let Some(index) = self
            .cell
            .waiting
            .iter()
            .position(|reception| reception.pdsch.symbols.end() <= next)
        {
            let reception = self.cell.waiting.remove(index);
            // What was cut by lost samples gets its NACK by default.
            if is_within(reception.pdsch.symbols.set(), self.cell.received) {
                self.submit(&reception);
            }
        }
    }

    fn submit(&mut self, reception: &Reception) {
        let (Some(codeword), Some(described)) = (reception.pdsch.codewords.first(), reception.blocks.first()) else {
            return;
        };
        if self.ue.decoding.is_full() {
            self.take_results(1, self.ue.is_lock_step());
            self.crew.gauges.count(Fault::Shed, self.ue.decoding.is_full().into());
        }
        let block = Block {
            when: self.cell.when(reception.pdsch.slot),
            rnti: reception.pdsch.rnti,
            kind: reception.kind,
            tdd: self.cell.is_tdd,
            harq: reception.harq.unwrap_or(0),
            rv: codeword.rv,
            mcs: described.mcs,
            layers: codeword.layers,
            tbs: codeword.tbs,
            new_data: described.new_data,
            crbs: reception
                .pdsch
                .prbs()
                .map(|prb| (reception.pdsch.origin + prb).0)
                .collect(),
            symbols: reception.pdsch.symbols,
            snr_db: None,
        };
        // On the way to a connection, what a block says decides where to listen next.
        let is_access = matches!(reception.kind, RntiKind::Ra | RntiKind::MsgB | RntiKind::Tc);
        let can_wait = self.ue.stack.state() == State::Connected && !is_access;
        let due = self.cell.now + if can_wait { RESULT_DELAY } else { 0 };
        let urgency = self.urgency(reception);
        let is_spent = can_wait && self.is_done_with_grid();
        self.cell.received = if is_spent { SymbolSet::NONE } else { self.cell.received };
        self.cell.searched = self.cell.searched & self.cell.received;
        self.ue.decoding.submit(
            (&mut self.cell.grid, is_spent),
            reception,
            block,
            (due, urgency),
            self.crew,
        );
    }

    /// Whether the slot has ended, and holds no other PDSCH and no CSI-RS to measure.
    fn is_done_with_grid(&self) -> bool {
        let mut is_done = usize::from(self.cell.now.in_slot()) == SYMBOLS_PER_SLOT - 1 && self.cell.waiting.is_empty();
        if let Some(controller) = self
            .cell
            .controller
            .as_ref()
            .filter(|_| is_done && self.ue.ports.transmit.is_some())
        {
            controller.csi_rs(&mut Trace::default(), |occasion| is_done &= occasion.tracking);
        }
        is_done
    }

    /// A result is needed when the slot of its HARQ-ACK goes to the radio, and at least a slot is allowed for it.
    fn urgency(&self, reception: &Reception) -> Urgency {
        let cell = &*self.cell;
        let lead = self.ue.settings.lead();
        let time = |symbol| Tc::of_symbol(cell.found.numerology, symbol);
        let now = time(cell.now + 1);
        let slot_later = time(cell.now + 1 + SYMBOLS_PER_SLOT as u64);
        let lead = Tc((lead.as_secs_f64() * Tc::PER_SECOND as f64) as i64);
        let needed = reception
            .ack_slot
            .map(|slot| (time(slot.symbol(0)) - lead).max(slot_later));
        Urgency {
            arrived: cell.arrived,
            allowed: Duration::from_secs_f64((needed.unwrap_or(slot_later) - now).seconds()),
            deadline: needed
                .filter(|_| !self.ue.is_lock_step())
                .map(|needed| cell.tuning.sample(needed)),
        }
    }

    /// Takes up to `count` results in order, and with `wait` just that many.
    pub(super) fn take_results(&mut self, count: usize, wait: bool) {
        for _ in 0..count {
            let ue = &mut *self.ue;
            let Some((ticket, payload)) = ue.decoding.take(wait, self.crew) else {
                return;
            };
            if !ticket.is_last {
                continue;
            }
            let block = ticket.block;
            let mut receipt = Receipt::Accepted;
            if let Some(payload) = payload.filter(|_| !ticket.is_duplicate) {
                self.cell.ack_slot = ticket.ack_slot;
                receipt = ue.stack.receive(ticket.slot, block.kind, block.rnti, payload);
                ue.summary.dl_bytes += payload.len() as u64;
            }
            *if payload.is_some() {
                &mut ue.summary.dl_ok
            } else {
                &mut ue.summary.dl_failed
            } += 1;
            let block = Block {
                tdd: self.cell.is_tdd,
                ..block
            };
            ue.ports
                .reporter
                .report(Event::Pdsch(block), payload.unwrap_or_default(), self.crew);
            if receipt == Receipt::NewSib1 {
                ue.ports
                    .reporter
                    .report(Event::Sib1(block.when), payload.unwrap_or_default(), self.crew);
            }
            match (ticket.ack, &mut self.cell.controller) {
                (Some(ack), Some(controller)) if receipt == Receipt::Foreign => controller.withhold_ack(ack),
                (Some(ack), Some(controller)) => controller.acknowledge(ack, [payload.is_some(); 2]),
                _ => {}
            }
            if let Some(error) = ticket
                .error
                .filter(|error| !ue.complaints.contains(&std::mem::discriminant(error)))
            {
                ue.complaints.push(std::mem::discriminant(&error));
                let layers = block.layers;
                let antennas = ue.radio.rx_channels;
                let rate = ue.radio.rate_hz / 1e6;
                self.report(Event::Notice(format!(
                    "a PDSCH of {layers} layers cannot be received on {antennas} antennas at {rate} Msps: {error}"
                )));
            }
            self.act();
        }
    }

    fn measure_csi(&mut self) {
        let cell = &mut *self.cell;
        let Some(controller) = cell.controller.as_mut().filter(|_| cell.received == SymbolSet::ALL) else {
            return;
        };
        let noise_dbfs = cell.quality.rsrp_dbfs - cell.quality.snr_db;
        let mut measurements = ArrayVec::<_, 8>::new();
        controller.csi_rs(&mut Trace::default(), |occasion| {
            if let Some(measurement) = (!occasion.tracking)
                .then(|| csi_rs::measure(&cell.grid, &occasion.signal, noise_dbfs))
                .flatten()
            {
                let _ = measurements.try_push((occasion.resource, measurement));
            }
        });
        measurements
            .iter()
            .for_each(|(resource, measurement)| controller.measure_csi_rs(*resource, measurement));
    }
}
