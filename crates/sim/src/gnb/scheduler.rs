//! Grants and HARQ for the connected UE: fallback DCIs until it is reconfigured, then formats 1_1 and 0_1.

use std::time::Duration;

use ferrue_nr::channel::{Codeword, Pdcch, Pdsch, Pusch};
use ferrue_nr::{RbSet, Slot};
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_phy::uplink::PuschReading;
use ferrue_stack::mac::lcid;

use super::access::strikes;
use super::connection::{Connection, Phase};
use super::dci::Grant;
use super::plan::{Purpose, bytes_of};
use super::pucch::Uci;
use super::{Gnb, REDUNDANCY_VERSIONS, mcs};
use crate::config::McsTable;
use crate::error::Error;
use crate::script::ControlElement;

/// The most that one PDSCH of a fallback DCI carries, and the grant of format 0_0.
const FALLBACK_BYTES: usize = 400;
const FALLBACK_RBS: u16 = 12;
const FALLBACK_MCS: u8 = 4;

/// A block that has yet to get through. It is sent again as it was first, but for its redundancy version.
#[derive(Clone)]
struct Pending {
    grant: Grant,
    codeword: Codeword,
    is_fallback: bool,
    sent: usize,
    is_due: bool,
}

impl Pending {
    /// After a failure: the block again, unless it has had every redundancy version.
    fn again(self) -> Option<Self> {
        (self.sent < REDUNDANCY_VERSIONS.len()).then_some(Self { is_due: true, ..self })
    }

    fn next_transmission(&mut self) {
        self.grant.rv = REDUNDANCY_VERSIONS[self.sent % 4];
        self.codeword.rv = self.grant.rv;
        self.sent += 1;
        self.is_due = false;
    }
}

#[derive(Default)]
pub(super) struct Process<T> {
    ndi: bool,
    pending: Option<Pending>,
    content: T,
}

pub(super) type DownlinkProcess = Process<Vec<u8>>;
pub(super) type UplinkProcess = Process<Option<SoftBuffer>>;

impl<T> Process<T> {
    pub fn is_busy(&self) -> bool {
        self.pending.is_some()
    }

    fn start(&mut self, harq: usize, grant: Grant, codeword: Codeword, is_fallback: bool) {
        self.ndi ^= true;
        let grant = Grant {
            ndi: self.ndi,
            harq: harq as u8,
            ..grant
        };
        self.pending = Some(Pending {
            grant,
            codeword,
            is_fallback,
            sent: 0,
            is_due: true,
        });
    }
}

fn due<T>(processes: &[Process<T>]) -> Option<usize> {
    processes
        .iter()
        .position(|process| process.pending.as_ref().is_some_and(|pending| pending.is_due))
}

/// The processes take turns.
fn free<T>(processes: &[Process<T>], turn: u64) -> Option<usize> {
    (0..processes.len())
        .map(|step| (turn as usize + step) % processes.len())
        .find(|&harq| !processes[harq].is_busy())
}

impl Gnb {
    pub(super) fn schedule_downlink(&mut self, slot: Slot, ue: &mut Connection) -> Option<()> {
        let k1 = self.feedback_delay(slot, Some(ue))?;
        let again = due(&ue.downlink).and_then(|harq| Some((harq, self.place_again(slot, ue, harq)?)));
        self.statistics.downlink.repeated += u64::from(again.is_some());
        let (harq, (pdcch, mut pdsch)) = again.or_else(|| self.place_new(slot, ue))?;
        let process = &mut ue.downlink[harq];
        let pending = process.pending.as_mut()?;
        pending.next_transmission();
        pdsch.codewords = [pending.codeword].into_iter().collect();
        let acks = &mut self.plan(self.cell.after(slot, k1)).acks;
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
        self.assign(pdcch, dci, pdsch, &process.content);
        self.statistics.downlink.scheduled += 1;
        Some(())
    }

    fn place_again(&mut self, slot: Slot, ue: &Connection, harq: usize) -> Option<(Pdcch, Pdsch)> {
        let Pending { grant, is_fallback, .. } = ue.downlink[harq].pending.as_ref()?;
        let is_clear = !is_fallback || self.plan(slot).periodic_csi_rs.is_none();
        (is_clear && self.free_crbs(slot, grant.crbs.clone())? == grant.crbs).then_some(())?;
        let mut pdsch = self.cell.pdsch(slot, ue.rnti, grant.layers, *is_fallback);
        pdsch.vrbs = RbSet::from_range(grant.crbs.clone());
        Some((self.free_pdcch(slot, (!is_fallback).then_some(ue.rnti))?, pdsch))
    }

    fn place_new(&mut self, slot: Slot, ue: &mut Connection) -> Option<(usize, (Pdcch, Pdsch))> {
        let harq = free(&ue.downlink, self.statistics.downlink.scheduled).filter(|_| ue.pending_bytes() > 0)?;
        let is_fallback = !self.uses_traffic_formats(ue);
        let (pdcch, pdsch, grant) = match is_fallback {
            true => self.fallback(slot, ue.rnti, ue.pending_bytes().min(FALLBACK_BYTES))?,
            false => self.widest(slot, ue)?,
        };
        ue.downlink[harq].content = ue.build(bytes_of(&pdsch), self.now);
        ue.downlink[harq].start(harq, grant, pdsch.codewords[0], is_fallback);
        Some((harq, (pdcch, pdsch)))
    }

    fn widest(&mut self, slot: Slot, ue: &Connection) -> Option<(Pdcch, Pdsch, Grant)> {
        let traffic = self.config.traffic;
        let mut crbs = self.free_crbs(slot, 0..self.cell.rbs)?;
        crbs.end = crbs.end.min(crbs.start.saturating_add(traffic.max_rbs));
        let mut pdsch = self.cell.pdsch(slot, ue.rnti, traffic.dl_layers, false);
        let elements = mcs::elements(crbs.len(), pdsch.symbols, &pdsch.dmrs);
        let mut codeword = self
            .cell
            .codeword(traffic.mcs_table, traffic.dl_mcs, traffic.dl_layers, elements)
            .ok()?;
        codeword.tbs_lbrm = Some(mcs::limited_buffer(
            self.cell.rbs,
            traffic.mcs_table.top_qm(),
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
        Some((self.free_pdcch(slot, Some(ue.rnti))?, pdsch, grant))
    }

    /// A script's reconfiguration may change the sizes of formats 1_1 and 0_1, so without traffic they are never sent.
    fn uses_traffic_formats(&self, ue: &Connection) -> bool {
        ue.phase == Phase::Ready && self.config.traffic.enabled
    }

    pub(super) fn schedule_uplink(&mut self, slot: Slot, ue: &mut Connection) -> Option<()> {
        let later = self.cell.after(slot, self.cell.gap_slots);
        (self.is_usable(later, Some(ue)) && self.plan(later).pusch.is_empty()).then_some(())?;
        let harq = due(&ue.uplink).or_else(|| self.start_uplink(ue))?;
        let pending = ue.uplink[harq].pending.as_mut()?;
        let pdcch = self.free_pdcch(slot, (!pending.is_fallback).then_some(ue.rnti))?;
        self.statistics.uplink.repeated += u64::from(pending.sent > 0);
        self.statistics.uplink.scheduled += 1;
        pending.next_transmission();
        let grant = Grant {
            acks: self.plan(later).acks.len(),
            ..pending.grant.clone()
        };
        let dci = if pending.is_fallback {
            grant.format_0_0(&self.cell)
        } else {
            grant.format_0_1(&self.cell, self.config.ue.tx_antennas)
        };
        let mut pusch = self.cell.pusch(later, ue.rnti, grant.layers, pending.is_fallback);
        pusch.prbs = RbSet::from_range(grant.crbs);
        pusch.codeword = pending.codeword;
        pusch.uci.harq_ack.bits = std::iter::repeat_n(0, grant.acks).collect();
        pusch.uci.csi_part1.bits = std::iter::repeat_n(0, self.cell.csi_bits(later)).collect();
        self.plan(slot).pdcch.push((pdcch, ue.rnti, dci));
        self.plan(later).pusch.push((pusch, Purpose::Harq(harq)));
        Some(())
    }

    fn start_uplink(&mut self, ue: &mut Connection) -> Option<usize> {
        let traffic = self.config.traffic;
        let is_fallback = !self.uses_traffic_formats(ue);
        // Without traffic, a UE that always has data would keep the script from starting.
        let is_served = traffic.enabled || ue.phase != Phase::Ready;
        let harq = free(&ue.uplink, self.statistics.uplink.scheduled).filter(|_| ue.wants_grant && is_served)?;
        let (table, mcs, layers, rbs) = match is_fallback {
            true => (McsTable::Qam64, FALLBACK_MCS, 1, FALLBACK_RBS),
            false => (
                traffic.mcs_table,
                traffic.ul_mcs,
                traffic.ul_layers,
                self.cell.rbs.min(traffic.max_rbs),
            ),
        };
        let pusch = self.cell.pusch(Slot(0), ue.rnti, layers, is_fallback);
        let codeword = self
            .cell
            .codeword(
                table,
                mcs,
                layers,
                mcs::elements(rbs.into(), pusch.symbols, &pusch.dmrs),
            )
            .ok()?;
        ue.uplink[harq].content = Some(SoftBuffer::new(codeword.tbs));
        ue.uplink[harq].start(
            harq,
            Grant {
                crbs: 0..rbs,
                mcs,
                layers,
                ..Grant::default()
            },
            codeword,
            is_fallback,
        );
        Some(harq)
    }

    /// Gives the control information on the PUSCH, if the UE sent one.
    pub(super) fn hear_pusch(&mut self, pusch: &Pusch, harq: usize) -> Result<Option<Uci>, Error> {
        let Some(ue) = &mut self.ue else { return Ok(None) };
        let Some((pending, mut buffer)) = ue.uplink[harq].pending.take().zip(ue.uplink[harq].content.take()) else {
            return Ok(None);
        };
        let reading = self
            .ear
            .power(pusch)
            .1
            .then(|| self.ear.pusch(pusch, None, &[], &mut buffer))
            .transpose()?;
        let counts = &mut self.statistics.uplink;
        let is_heard = buffer.block().is_some() || reading.as_ref().is_some_and(|reading| reading.snr_db > -6.0);
        counts.count(is_heard.then_some(buffer.block().is_some()));
        if let Some((block, reading)) = buffer.block().zip(reading.as_ref()) {
            counts.bytes += block.len() as u64;
            ue.receive(block, self.now, &mut self.sink, &mut self.statistics);
            self.keep_time(reading);
        } else {
            ue.uplink[harq].pending = pending.again();
            ue.uplink[harq].content = Some(buffer);
            counts.abandoned += u64::from(!ue.uplink[harq].is_busy());
        }
        Ok(reading.filter(|_| is_heard).map(|reading| {
            let [acks, csi, _] = reading.uci.map(|bits| bits.unwrap_or_default().to_vec());
            self.statistics.uci_on_pusch += u64::from(!acks.is_empty() || !csi.is_empty());
            Uci {
                acks,
                request: false,
                csi,
            }
        }))
    }

    /// TS 38.213 4.2: commands a new timing advance when the PUSCH is more than two steps off.
    fn keep_time(&mut self, reading: &PuschReading) {
        self.statistics.uplink_snr_db = Some(reading.snr_db);
        self.statistics.timing_error_us = Some(reading.delay * 1e6);
        let steps = (f64::from(reading.delay) / self.cell.advance_step())
            .round()
            .clamp(-31.0, 32.0);
        if let Some(ue) = self
            .ue
            .as_mut()
            .filter(|ue| steps.abs() > 2.0 && reading.snr_db > 10.0 && self.now >= ue.steady_until)
        {
            ue.control_elements.push_back(ControlElement {
                lcid: lcid::TIMING_ADVANCE,
                elcid: None,
                hex: vec![(31.0 + steps) as u8],
            });
            ue.steady_until = self.now + Duration::from_millis(40);
            self.statistics.timing_commands += 1;
        }
    }

    /// Settles the PDSCHs of the processes `acks` by what the UE said, or did not say, in `slot`.
    pub(super) fn hear_uci(&mut self, slot: Slot, acks: &[usize], uci: Option<Uci>) {
        let Some(ue) = &mut self.ue else { return };
        let uci = uci.unwrap_or_default();
        for (index, &harq) in acks.iter().enumerate() {
            let process = &mut ue.downlink[harq];
            let counts = &mut self.statistics.downlink;
            let answer = uci.acks.get(index).map(|&bit| bit == 1);
            counts.count(answer);
            process.pending = process
                .pending
                .take()
                .filter(|_| answer != Some(true))
                .and_then(Pending::again);
            counts.bytes += if answer == Some(true) {
                process.content.len() as u64
            } else {
                0
            };
            counts.abandoned += u64::from(answer != Some(true) && !process.is_busy());
        }
        self.statistics.scheduling_requests += u64::from(uci.request);
        ue.wants_grant |= uci.request && !strikes(&mut self.config.faults.ignored_requests);
        if let Some(cqi) = uci.csi.last_chunk::<4>() {
            ue.first_report.get_or_insert(slot);
            let number = |bits: &[u8]| bits.iter().fold(0, |number, bit| number << 1 | bit);
            let rank = 1 + number(&uci.csi[..self.cell.antennas.ilog2() as usize]);
            self.statistics.cqi = Some(number(cqi));
            self.statistics.rank = Some(rank);
            self.statistics.csi_reports += 1;
        }
    }
}
