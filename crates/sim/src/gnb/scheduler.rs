//! Grants for the connected UE, and what the gNB does with their outcome.
//!
//! The scheduler uses the fallback DCI formats until the UE is reconfigured, and then formats 1_1 and 0_1. In each slot
//! it sends at most one DCI for each direction, and a retransmission goes before a new TB.

use std::time::Duration;

use ferrue_nr::channel::Pusch;
use ferrue_nr::{RbSet, Rnti, Slot};
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_phy::uplink::PuschReading;
use ferrue_stack::mac::lcid;

use super::connection::{Connection, Phase};
use super::dci::Grant;
use super::harq::{PendingTb, due_process, free_process};
use super::plan::{Placement, PlannedPdcch, Purpose, tb_bytes};
use super::pucch::Uci;
use super::{Gnb, mcs};
use crate::config::{McsTable, consume_fault};
use crate::error::Error;
use crate::script::ControlElement;

/// The most bytes for which the PDSCH of DCI format 1_0 is sized.
const FALLBACK_BYTES: usize = 400;
/// The RBs and the MCS of every grant with DCI format 0_0.
const FALLBACK_RBS: u16 = 12;
const FALLBACK_MCS: u8 = 4;

/// A PUSCH that fails its CRC with a lower SNR than this is taken not to have been sent.
const DTX_SNR_DB: f32 = -6.0;

/// A timing advance command is sent when the PUSCH is more than this many steps early or late.
const TA_TOLERANCE_STEPS: f64 = 2.0;
/// The delay of a PUSCH is trusted only above this SNR.
const TA_MIN_SNR_DB: f32 = 10.0;
/// The least time between two timing advance commands, in which the first takes effect.
const TA_COMMAND_INTERVAL: Duration = Duration::from_millis(40);
/// The timing advance command that changes nothing. The commands run from 0 to 63 (TS 38.213 4.2).
const TA_UNCHANGED: f64 = 31.0;

/// The size of the wideband CQI, with which a CSI report ends.
const CQI_BITS: usize = 4;

impl Gnb {
    /// Schedules one PDSCH in `slot`. Returns `None` if there is nothing to send, or no room for it.
    pub(super) fn schedule_downlink(&mut self, slot: Slot, ue: &mut Connection) -> Option<()> {
        let k1 = self.choose_k1(slot, Some(ue))?;
        let retransmission =
            due_process(&ue.downlink).and_then(|harq| Some((harq, self.place_retransmission(slot, ue, harq)?)));
        self.statistics.downlink.repeated += u64::from(retransmission.is_some());
        let (harq, mut placement) = retransmission.or_else(|| self.start_downlink_tb(slot, ue))?;
        let process = &mut ue.downlink[harq];
        let pending = process.pending.as_mut()?;
        pending.begin_transmission();
        placement.pdsch.codewords = [pending.codeword].into_iter().collect();
        let acks = &mut self.plan(self.cell.uplink_slot_after(slot, k1)).acks;
        acks.push(harq);
        let grant = Grant {
            k1,
            acks: acks.len(),
            ..pending.grant.clone()
        };
        let dci = if pending.is_fallback {
            grant.format_1_0(&self.cell)
        } else {
            grant.format_1_1(&self.cell)
        };
        self.assign(placement, dci, &process.buffer);
        self.statistics.downlink.scheduled += 1;
        Some(())
    }

    /// Finds room for a retransmission, which needs the same CRBs as the first transmission.
    fn place_retransmission(&mut self, slot: Slot, ue: &Connection, harq: usize) -> Option<Placement> {
        let PendingTb { grant, is_fallback, .. } = ue.downlink[harq].pending.as_ref()?;
        // A UE that still needs fallback DCIs may not know of the CSI-RS.
        if *is_fallback && self.plan(slot).periodic_csi_rs.is_some() {
            return None;
        }
        if self.free_crbs(slot, grant.crbs.clone())? != grant.crbs {
            return None;
        }
        let mut pdsch = self.cell.pdsch(slot, ue.rnti, grant.layers, *is_fallback);
        pdsch.vrbs = RbSet::from_range(grant.crbs.clone());
        let pdcch = self.free_pdcch(slot, (!is_fallback).then_some(ue.rnti))?;
        Some(Placement { pdcch, pdsch })
    }

    /// Finds room for a new TB and builds it in a free HARQ process, whose number it returns.
    fn start_downlink_tb(&mut self, slot: Slot, ue: &mut Connection) -> Option<(usize, Placement)> {
        let harq = free_process(&ue.downlink, self.statistics.downlink.scheduled)?;
        let pending_bytes = ue.pending_bytes();
        if pending_bytes == 0 {
            return None;
        }
        let is_fallback = !self.uses_non_fallback_formats(ue);
        let (placement, grant) = if is_fallback {
            self.place_fallback(slot, ue.rnti, pending_bytes.min(FALLBACK_BYTES))?
        } else {
            self.place_widest(slot, ue)?
        };
        ue.downlink[harq].buffer = ue.build_pdu(tb_bytes(&placement.pdsch), self.now);
        ue.downlink[harq].start(harq, grant, placement.pdsch.codewords[0], is_fallback);
        Some((harq, placement))
    }

    /// Finds room for DCI format 1_1 and a PDSCH on the longest run of free CRBs, up to `traffic.max_rbs`.
    fn place_widest(&mut self, slot: Slot, ue: &Connection) -> Option<(Placement, Grant)> {
        let traffic = self.config.traffic;
        let mut crbs = self.free_crbs(slot, 0..self.cell.rbs)?;
        crbs.end = crbs.end.min(crbs.start.saturating_add(traffic.max_rbs));
        let mut pdsch = self.cell.pdsch(slot, ue.rnti, traffic.dl_layers, false);
        let n_re = mcs::data_res(crbs.len(), pdsch.symbols, &pdsch.dmrs);
        let mut codeword = self
            .cell
            .codeword(traffic.mcs_table, traffic.dl_mcs, traffic.dl_layers, n_re)
            .ok()?;
        codeword.tbs_lbrm = Some(mcs::tbs_lbrm(
            self.cell.rbs,
            traffic.mcs_table.max_qm(),
            self.cell.antennas,
        ));
        pdsch.vrbs = RbSet::from_range(crbs.clone());
        pdsch.codewords = [codeword].into_iter().collect();
        let grant = Grant {
            crbs,
            mcs: traffic.dl_mcs,
            layers: traffic.dl_layers,
            ..Grant::default()
        };
        let pdcch = self.free_pdcch(slot, Some(ue.rnti))?;
        Some((Placement { pdcch, pdsch }, grant))
    }

    /// The size of the largest TB that the scheduler sends.
    pub(super) fn largest_tb_bytes(&self) -> usize {
        let traffic = self.config.traffic;
        let pdsch = self.cell.pdsch(Slot(0), Rnti(0), traffic.dl_layers, false);
        let n_re = mcs::data_res(self.cell.rbs.min(traffic.max_rbs).into(), pdsch.symbols, &pdsch.dmrs);
        let codeword = self
            .cell
            .codeword(traffic.mcs_table, traffic.dl_mcs, traffic.dl_layers, n_re);
        FALLBACK_BYTES.max(codeword.map_or(0, |codeword| codeword.tbs as usize / 8))
    }

    /// Whether new TBs are scheduled with formats 1_1 and 0_1. A script's reconfiguration may change the sizes of those
    /// formats, so they are never sent when traffic is off.
    fn uses_non_fallback_formats(&self, ue: &Connection) -> bool {
        ue.phase == Phase::Ready && self.config.traffic.enabled
    }

    /// Sends one uplink grant in `slot`. Returns `None` if the UE needs none, or there is no room for it.
    pub(super) fn schedule_uplink(&mut self, slot: Slot, ue: &mut Connection) -> Option<()> {
        let pusch_slot = self.cell.uplink_slot_after(slot, self.cell.gap_slots);
        if !self.is_usable_uplink(pusch_slot, Some(ue)) || !self.plan(pusch_slot).pusch.is_empty() {
            return None;
        }
        let harq = due_process(&ue.uplink).or_else(|| self.start_uplink_tb(ue))?;
        let pending = ue.uplink[harq].pending.as_mut()?;
        let pdcch = self.free_pdcch(slot, (!pending.is_fallback).then_some(ue.rnti))?;
        self.statistics.uplink.repeated += u64::from(pending.transmissions > 0);
        self.statistics.uplink.scheduled += 1;
        pending.begin_transmission();
        let grant = Grant {
            acks: self.plan(pusch_slot).acks.len(),
            ..pending.grant.clone()
        };
        let dci = if pending.is_fallback {
            grant.format_0_0(&self.cell)
        } else {
            grant.format_0_1(&self.cell, self.config.ue.tx_antennas)
        };
        let mut pusch = self.cell.pusch(pusch_slot, ue.rnti, grant.layers, pending.is_fallback);
        pusch.prbs = RbSet::from_range(grant.crbs);
        pusch.codeword = pending.codeword;
        // The receiver takes only the number of UCI bits from these fields.
        pusch.uci.harq_ack.bits = std::iter::repeat_n(0, grant.acks).collect();
        pusch.uci.csi_part1.bits = std::iter::repeat_n(0, self.cell.csi_bits(pusch_slot)).collect();
        let rnti = ue.rnti;
        self.plan(slot).pdcch.push(PlannedPdcch { pdcch, rnti, dci });
        self.plan(pusch_slot).pusch.push((pusch, Purpose::Harq(harq)));
        Some(())
    }

    /// Begins a new TB in a free HARQ process if the UE has data, and returns the number of that process.
    fn start_uplink_tb(&mut self, ue: &mut Connection) -> Option<usize> {
        let traffic = self.config.traffic;
        // With traffic off, grants stop after the reconfiguration. Otherwise a UE that always has data would never be
        // idle, and the script would never start.
        let is_served = self.config.serves_throughout() || ue.phase != Phase::Ready;
        if !ue.needs_grant(self.now) || !is_served {
            return None;
        }
        let harq = free_process(&ue.uplink, self.statistics.uplink.scheduled)?;
        let is_fallback = !self.uses_non_fallback_formats(ue);
        let table = if is_fallback {
            McsTable::Qam64
        } else {
            traffic.mcs_table
        };
        let grant = if is_fallback {
            Grant {
                crbs: 0..FALLBACK_RBS,
                mcs: FALLBACK_MCS,
                layers: 1,
                ..Grant::default()
            }
        } else {
            Grant {
                crbs: 0..self.cell.rbs.min(traffic.max_rbs),
                mcs: traffic.ul_mcs,
                layers: traffic.ul_layers,
                ..Grant::default()
            }
        };
        // The size of the TB does not depend on the slot.
        let pusch = self.cell.pusch(Slot(0), ue.rnti, grant.layers, is_fallback);
        let n_re = mcs::data_res(grant.crbs.len(), pusch.symbols, &pusch.dmrs);
        let codeword = self.cell.codeword(table, grant.mcs, grant.layers, n_re).ok()?;
        ue.uplink[harq].buffer = Some(SoftBuffer::new(codeword.tbs));
        ue.uplink[harq].start(harq, grant, codeword, is_fallback);
        Some(harq)
    }

    /// Decodes the PUSCH of a HARQ process. Returns the UCI on it, or `None` if the UE did not send the PUSCH.
    pub(super) fn receive_pusch(&mut self, pusch: &Pusch, harq: usize) -> Result<Option<Uci>, Error> {
        let Some(ue) = &mut self.ue else { return Ok(None) };
        let Some((pending, mut buffer)) = ue.uplink[harq].pending.take().zip(ue.uplink[harq].buffer.take()) else {
            return Ok(None);
        };
        // If the UE missed the grant there is only noise, which is kept out of the soft buffer.
        let reading = if self.receiver.pusch_power(pusch).is_above_noise {
            Some(self.receiver.read_pusch(pusch, None, &[], &mut buffer)?)
        } else {
            None
        };
        let counts = &mut self.statistics.uplink;
        let is_decoded = buffer.block().is_some();
        let was_sent = is_decoded || reading.as_ref().is_some_and(|reading| reading.snr_db > DTX_SNR_DB);
        counts.count(was_sent.then_some(is_decoded));
        if let Some((tb, reading)) = buffer.block().zip(reading.as_ref()) {
            counts.bytes += tb.len() as u64;
            ue.receive(tb, self.now, &mut self.statistics);
            self.maintain_timing_advance(reading);
        } else {
            ue.uplink[harq].pending = pending.retry();
            ue.uplink[harq].buffer = Some(buffer);
            counts.abandoned += u64::from(!ue.uplink[harq].is_busy());
        }
        let Some(reading) = reading.filter(|_| was_sent) else {
            return Ok(None);
        };
        let [acks, csi, _csi_part2] = reading.uci.map(|bits| bits.unwrap_or_default().to_vec());
        self.statistics.uci_on_pusch += u64::from(!acks.is_empty() || !csi.is_empty());
        Ok(Some(Uci { acks, sr: false, csi }))
    }

    /// Queues a timing advance command if a decoded PUSCH came too early or too late (TS 38.213 4.2).
    fn maintain_timing_advance(&mut self, reading: &PuschReading) {
        self.statistics.uplink_snr_db = Some(reading.snr_db);
        self.statistics.timing_error_us = Some(reading.delay * 1e6);
        let Some(ue) = &mut self.ue else { return };
        let steps = (f64::from(reading.delay) / self.cell.ta_step_seconds())
            .round()
            .clamp(-TA_UNCHANGED, 63.0 - TA_UNCHANGED);
        if steps.abs() > TA_TOLERANCE_STEPS && reading.snr_db > TA_MIN_SNR_DB && self.now >= ue.next_ta_command {
            ue.mac_ces.push_back(ControlElement {
                lcid: lcid::TIMING_ADVANCE,
                elcid: None,
                hex: vec![(TA_UNCHANGED + steps) as u8],
            });
            ue.next_ta_command = self.now + TA_COMMAND_INTERVAL;
            self.statistics.timing_commands += 1;
        }
    }

    /// Acts on the UCI of `slot`, or on its absence. `acks` has the HARQ process of each HARQ-ACK bit that was due.
    pub(super) fn on_uci(&mut self, slot: Slot, acks: &[usize], uci: Option<Uci>) {
        let Some(ue) = &mut self.ue else { return };
        let uci = uci.unwrap_or_default();
        for (index, &harq) in acks.iter().enumerate() {
            let process = &mut ue.downlink[harq];
            let counts = &mut self.statistics.downlink;
            let is_ack = uci.acks.get(index).map(|&bit| bit == 1);
            counts.count(is_ack);
            if is_ack == Some(true) {
                process.pending = None;
                counts.bytes += process.buffer.len() as u64;
            } else {
                // A missing answer is treated like a NACK.
                process.pending = process.pending.take().and_then(PendingTb::retry);
                counts.abandoned += u64::from(!process.is_busy());
            }
        }
        self.statistics.scheduling_requests += u64::from(uci.sr);
        if uci.sr && !consume_fault(&mut self.config.faults.ignored_requests) {
            ue.wants_grant = true;
        }
        if let Some(cqi) = uci.csi.last_chunk::<CQI_BITS>() {
            ue.first_csi_report.get_or_insert(slot);
            let number = |bits: &[u8]| bits.iter().fold(0, |number, bit| number << 1 | bit);
            // The report begins with the rank indicator, which has no bits if the cell has one antenna.
            let ri_bits = self.cell.antennas.ilog2() as usize;
            self.statistics.cqi = Some(number(cqi));
            self.statistics.rank = Some(1 + number(&uci.csi[..ri_bits]));
            self.statistics.csi_reports += 1;
        }
    }
}
