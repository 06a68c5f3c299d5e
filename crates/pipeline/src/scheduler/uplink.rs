//! From the uplink's timeline to the transmit stage's orders, as late as the radio allows.

#![deny(clippy::wildcard_enum_match_arm)]

use ferrue_control::{GrantSource, PuschBlock, Transmission, UplinkChannel};
use ferrue_nr::band::arfcn_to_hz;
use ferrue_nr::channel::Pusch;
use ferrue_nr::config::ServingCellConfigCommon;
use ferrue_nr::{RntiKind, SUBCARRIERS_PER_RB, Symbol};
use ferrue_phy::ofdm::Tc;
use ferrue_stack::{Grant, Headroom};

use super::{ORDERS_PER_SYMBOL, Turn};
use crate::layout::centre_from_point_a;
use crate::settings::DEFAULT_LEAD_US;
use crate::transmit::{Carrier, Channel, Order, PRACH_SUBCARRIERS, Timing};
use crate::{Block, Event, Prach, Pucch};

/// Power control leaves 14 dB for the peaks.
const HIGHEST_RMS: f32 = 0.2;

fn from_microseconds(microseconds: f64) -> Tc {
    Tc((microseconds * 1e-6 * Tc::PER_SECOND as f64) as i64)
}

impl Turn<'_> {
    /// Works out where the cell's uplink lies. The transmitter is to it as the receiver is to the downlink.
    pub(super) fn place_uplink(&mut self, common: &ServingCellConfigCommon) {
        let (numerology, Some(downlink_hz)) = (self.cell.found.numerology, self.cell.point_a_hz()) else {
            return;
        };
        let centre = |carriers| centre_from_point_a(carriers, numerology);
        let paired_hz = common
            .uplink
            .point_a_arfcn
            .filter(|_| common.tdd.is_none())
            .map(arfcn_to_hz);
        let duplex_hz = paired_hz.map_or(0.0, |hz| {
            hz + centre(&common.uplink.carriers) - downlink_hz - centre(&common.downlink.carriers)
        });
        let point_a_hz = paired_hz.unwrap_or(downlink_hz) + if common.uplink.shift_7p5_khz { 7.5e3 } else { 0.0 };
        let carrier = Carrier {
            numerology,
            point_a_hz,
            duplex_hz,
            radio_hz: self.ue.radio.frequency_hz,
        };
        if self.cell.carrier.replace(carrier) != Some(carrier) {
            self.start_uplink(carrier);
        }
    }

    fn start_uplink(&mut self, carrier: Carrier) {
        let first = self.cell.horizon.unwrap_or_else(|| self.first_open_symbol());
        self.cell.horizon = Some(first);
        self.cell.started = first.slot();
        self.cell
            .controller
            .iter_mut()
            .for_each(|controller| controller.discard_transmissions(first));
        self.ue.order(Order::Start(carrier, self.timing(), first));
    }

    fn timing(&self) -> Timing {
        let offset = self.cell.advance_offset + from_microseconds(self.ue.settings.advance_us);
        Timing {
            downlink: self.cell.tuning,
            offset,
            advance: self.cell.advance,
        }
    }

    /// The first uplink symbol that starts after the downlink's `time`.
    fn symbol_after(&self, time: Tc) -> Symbol {
        let timing = self.timing();
        (time + timing.offset + timing.advance).symbol(self.cell.found.numerology) + 1
    }

    /// The first uplink symbol that the zeros of the search have not reached.
    fn first_open_symbol(&self) -> Symbol {
        let silent_until = self.ue.silent_until.filter(|_| self.ue.ports.transmit.is_some());
        let now = Tc::of_symbol(self.cell.found.numerology, self.cell.now);
        self.symbol_after(silent_until.map_or(now, |sample| self.cell.tuning.time(sample).max(now)))
    }

    /// Settles all that must be with the radio before the next downlink symbol is in.
    pub(super) fn transmit(&mut self) {
        let now = self.cell.now;
        let numerology = self.cell.found.numerology;
        while let Some(index) = self.cell.adjustments.iter().position(|&(from, _)| from <= now.slot()) {
            self.cell.advance = self.cell.advance + self.cell.adjustments.remove(index).1;
            self.cell
                .controller
                .iter_mut()
                .for_each(|controller| controller.note_timing_adjustment());
        }
        let lead_us = self
            .ue
            .settings
            .lead_us
            .unwrap_or(if self.ue.is_lock_step() { 0.0 } else { DEFAULT_LEAD_US });
        let next_in = Tc::of_symbol(numerology, now + 2) + from_microseconds(lead_us);
        if let (Some(carrier), None) = (self.cell.carrier, self.cell.horizon) {
            self.start_uplink(carrier);
        }
        let Some(settled) = self.cell.horizon else {
            // A timing advance must find no zeros in its way, and there is none before the uplink is known.
            let from = self.cell.tuning.sample(Tc::of_symbol(numerology, now));
            let until = self.cell.tuning.sample(next_in);
            return self
                .ue
                .keep_silent(from..self.ue.silent_until.map_or(until, |before| before.max(until)));
        };
        let until = self.symbol_after(next_in);
        if until <= settled {
            return;
        }
        if until.0 - settled.0 > ORDERS_PER_SYMBOL as u64 / 2 {
            // Samples were lost, and the time of what was due meanwhile has passed.
            let passed = Symbol(until.0 - 1);
            self.cell
                .controller
                .iter_mut()
                .for_each(|controller| controller.discard_transmissions(passed));
        }
        self.await_acks(until);
        while let Some(transmission) = self
            .cell
            .controller
            .as_mut()
            .and_then(|controller| controller.take_transmission(until))
        {
            self.send(transmission);
            self.act();
        }
        self.cell.horizon = Some(until);
        self.ue.order(Order::Advance(until, self.timing(), self.cell.arrived));
    }

    /// A lock-step radio waits for the PDSCHs that are to be acknowledged. With a clock, a late one is a NACK.
    fn await_acks(&mut self, until: Symbol) {
        while let Some(ack) = self
            .cell
            .controller
            .as_mut()
            .and_then(|controller| controller.awaited_ack(until))
        {
            let count = self.ue.decoding.count_through(|ticket| ticket.ack == Some(ack));
            self.take_results(count, self.ue.is_lock_step());
            let is_late = self.ue.decoding.count_through(|ticket| ticket.ack == Some(ack)) > 0;
            self.count_late(is_late || self.cell.waiting.iter().any(|reception| reception.ack == Some(ack)));
            if is_late || count == 0 {
                self.cell
                    .controller
                    .iter_mut()
                    .for_each(|controller| controller.acknowledge(ack, [false; 2]));
            }
        }
    }

    fn send(&mut self, transmission: Transmission) {
        let when = self.cell.when(transmission.start.slot());
        let mut burst = self.ue.ports.transmit.as_mut().and_then(|orders| orders.take());
        let (channel, subcarriers) = match transmission.channel {
            UplinkChannel::Prach(prach, ra_rnti) => {
                self.report(Event::Prach(Prach {
                    when,
                    preamble: prach.preamble,
                    ra_rnti,
                }));
                (Some(Channel::Prach(prach)), PRACH_SUBCARRIERS as usize)
            }
            UplinkChannel::Pucch(pucch, request) if burst.is_some() => {
                if request.is_some() {
                    self.ue.stack.scheduling_request_sent();
                }
                let bits = pucch.bits.iter().copied().collect();
                self.report(Event::Pucch(Pucch {
                    when,
                    format: pucch.format,
                    bits,
                    scheduling_request: request.is_some(),
                }));
                let subcarriers = usize::from(pucch.rbs) * SUBCARRIERS_PER_RB;
                (Some(Channel::Pucch(pucch)), subcarriers)
            }
            UplinkChannel::Pusch(pusch, block) => {
                let is_sent = self.fill(&pusch, &block, burst.as_mut().map(|burst| &mut burst.block));
                let subcarriers = pusch.prbs.len() * SUBCARRIERS_PER_RB;
                (is_sent.then_some(Channel::Pusch(pusch)), subcarriers)
            }
            UplinkChannel::Srs(srs) => (
                Some(Channel::Srs(srs)),
                usize::from(srs.rbs) * SUBCARRIERS_PER_RB / usize::from(srs.comb.max(1)),
            ),
            UplinkChannel::Pucch(..) => (None, 0),
            _ => (None, 0),
        };
        let amplitude = self.amplitude(transmission.power_dbm, subcarriers);
        let (Some(orders), Some(mut burst)) = (&mut self.ue.ports.transmit, burst) else {
            return;
        };
        let Some(channel) = channel else {
            return orders.keep(burst);
        };
        burst.channel = channel;
        burst.amplitude = amplitude;
        orders.send(Order::Send(burst));
    }

    /// Has the stack fill `bytes`, if there is a transmitter, and tells whether the PUSCH is sent.
    fn fill(&mut self, pusch: &Pusch, block: &PuschBlock, bytes: Option<&mut Vec<u8>>) -> bool {
        let ue = &mut *self.ue;
        let codeword = pusch.codeword;
        let mut payload: &[u8] = &[];
        if let Some(bytes) = bytes {
            bytes.clear();
            if codeword.tbs > 0 {
                (0..32)
                    .filter(|index| block.confirms >> index & 1 == 1)
                    .for_each(|index| {
                        ue.stack
                            .confirm_configured_grant(self.cell.numbers_configured_grants.then_some(index));
                    });
                let mut headroom = Headroom::default();
                headroom.headroom_db = block.headroom_db;
                headroom.max_power_dbm = block.max_power_dbm;
                headroom.path_loss_db = -self.cell.quality.rsrp_dbfs;
                let mut grant = Grant::default();
                grant.slot = pusch.slot;
                grant.harq = block.harq;
                grant.new_data = block.new_data;
                grant.bytes = codeword.tbs as usize / 8;
                grant.random_access = block.random_access;
                grant.power = Some(headroom);
                grant.configured = matches!(block.source, GrantSource::Configured(_));
                let Some(pdu) = ue.stack.transmit(&grant) else {
                    return false;
                };
                bytes.extend_from_slice(pdu);
            }
            payload = bytes;
        }
        let prbs = pusch.second_hop.map_or(pusch.prbs, |(_, second)| pusch.prbs | second);
        let sent = Block {
            when: self.cell.when(pusch.slot),
            rnti: pusch.rnti,
            kind: if block.random_access { RntiKind::Tc } else { RntiKind::C },
            tdd: self.cell.is_tdd,
            harq: block.harq,
            rv: codeword.rv,
            mcs: block.mcs,
            layers: codeword.layers,
            tbs: codeword.tbs,
            new_data: block.new_data,
            crbs: prbs.iter().map(|prb| pusch.origin.0 + prb).collect(),
            symbols: pusch.symbols,
            snr_db: None,
        };
        ue.summary.ul_sent += 1;
        ue.summary.ul_bytes += if block.new_data { payload.len() as u64 } else { 0 };
        ue.ports.reporter.report(Event::Pusch(sent), payload, self.crew);
        true
    }

    /// With a calibrated transmitter the amplitude follows power control. Otherwise it is the same for all channels.
    fn amplitude(&self, power_dbm: f32, subcarriers: usize) -> f32 {
        let settings = &self.ue.settings;
        let from_db = |db: f32| 10f32.powf(db / 20.0);
        match settings.transmit_full_scale_dbm {
            Some(full_scale_dbm) => {
                let rms = from_db(power_dbm - full_scale_dbm).min(HIGHEST_RMS);
                rms * (self.cell.found.width as f32 / subcarriers.max(1) as f32).sqrt()
            }
            None => from_db(settings.element_dbfs.unwrap_or(self.ue.radio.element_dbfs)),
        }
    }
}
