//! A gNB for one UE. It states its grants itself, and shares with the UE only the physical layer and the codecs.

mod access;
mod air;
mod cell;
mod connection;
mod dci;
mod mcs;
mod messages;
mod patch;
mod plan;
mod pucch;
mod scheduler;
mod scripted;
mod system_information;

use std::collections::BTreeMap;
use std::time::Duration;

use ferrue_nr::{Crb, Rnti, SampleTime, Slot};
use ferrue_phy::Cf32;
use ferrue_stack::traffic::Sink;
use rand::SeedableRng;
use rand::rngs::SmallRng;

use self::access::Attempt;
use self::air::{Ear, Mouth};
pub(crate) use self::cell::Cell;
use self::cell::{CSI_RS_SLOT, CSI_RS_SYMBOL};
use self::connection::{Connection, Phase};
use self::messages::Messages;
use self::plan::{Plan, Purpose};
use self::scripted::Progress;
use crate::config::Config;
use crate::error::Error;
use crate::statistics::Statistics;

/// The order in which a block's transmissions take them.
const REDUNDANCY_VERSIONS: [u8; 4] = [0, 2, 3, 1];

/// An uplink slot is read before the downlink slot this much later is made.
const LAG: u64 = 2;

/// A script starts after this long even if the reconfiguration has not been confirmed where the gNB listens.
const PATIENCE: Duration = Duration::from_millis(60);

pub(crate) struct Gnb {
    pub cell: Cell,
    pub ear: Ear,
    pub statistics: Statistics,
    config: Config,
    messages: Messages,
    mouth: Mouth,
    /// The next slot to be sent, and its time since the first.
    slot: Slot,
    now: Duration,
    plans: BTreeMap<Slot, Plan>,
    attempt: Option<Attempt>,
    ue: Option<Connection>,
    script: Progress,
    sink: Sink,
    random: SmallRng,
}

impl Gnb {
    /// `uplink` has the power of a resource element as it arrives, and of the noise in it.
    pub fn new(config: &Config, uplink: [f32; 2]) -> Result<Self, Error> {
        let cell = Cell::new(config.cell)?;
        for index in [config.traffic.dl_mcs, config.traffic.ul_mcs] {
            mcs::codeword(config.traffic.mcs_table, index)?;
        }
        // The UE meets the cell neither at the start of a frame nor at an SSB.
        let slot = Slot::of_frame(cell.numerology, cell.first_sfn.into(), 7);
        Ok(Self {
            ear: Ear::new(&cell, slot, cell.antennas.max(config.ue.tx_antennas), uplink)?,
            statistics: Statistics::default(),
            config: config.clone(),
            messages: Messages::new(&cell, config)?,
            mouth: Mouth::new(&cell, slot)?,
            slot,
            now: Duration::ZERO,
            plans: BTreeMap::new(),
            attempt: None,
            ue: None,
            script: Progress::default(),
            sink: Sink::default(),
            random: SmallRng::seed_from_u64(config.seed),
            cell,
        })
    }

    /// How far the uplink must have come before the next [`step`](Self::step).
    pub fn uplink_needed(&self) -> SampleTime {
        self.ear.start_of(Slot(self.slot.0 + 1 - LAG))
    }

    pub fn has_ended(&self) -> bool {
        let script_end = self
            .script
            .origin
            .zip(self.config.script_slots)
            .map(|(origin, slots)| origin + (u64::from(slots) + LAG));
        script_end.is_some_and(|end| self.slot >= end)
            || self.config.limit_ms.is_some_and(|ms| self.now.as_millis() >= ms.into())
    }

    /// Reads one slot of the uplink, and sets `samples` to the next slot of the downlink.
    pub fn step(&mut self, samples: &mut [Vec<Cf32>]) -> Result<(), Error> {
        let slot = self.slot;
        let ms = self.now.as_secs_f64() * 1e3;
        let outage = self
            .config
            .faults
            .outages
            .iter()
            .find(|outage| (outage.at_ms..outage.at_ms + outage.ms).contains(&ms))
            .copied();
        if outage.is_some_and(|outage| outage.restart) {
            self.ue = None;
            self.attempt = None;
            self.plans = BTreeMap::new();
        }
        self.listen(Slot(slot.0 - LAG), outage.is_some())?;
        self.schedule(slot)?;
        let plan = self.plans.get(&slot).filter(|_| outage.is_none());
        self.mouth.speak(&self.cell, slot, plan, samples)?;
        self.statistics.slots += 1;
        self.statistics.packets = self.sink.counts();
        self.slot += 1;
        self.now += Duration::from_micros(1000 / self.cell.numerology.slots_per_subframe());
        Ok(())
    }

    fn listen(&mut self, slot: Slot, is_deaf: bool) -> Result<(), Error> {
        let plan = self.plans.remove(&slot).unwrap_or_default();
        self.ear.forget_before(slot);
        let is_periodic = self.ue.is_some() && (self.cell.is_sr_slot(slot) || self.cell.csi_bits(slot) > 0);
        if is_deaf {
            self.ear.grid.clear();
        } else if is_periodic || plan.expects_uplink() {
            self.ear.demodulate(slot);
        }
        let mut uci = None;
        for (pusch, purpose) in &plan.pusch {
            match *purpose {
                Purpose::Access { is_last } => self.hear_msg3(pusch, is_last)?,
                Purpose::Harq(harq) => uci = self.hear_pusch(pusch, harq)?,
                Purpose::Script { report } => self.hear_scripted_pusch(pusch, report)?,
            }
        }
        plan.scripted_feedback
            .iter()
            .for_each(|&(report, feedback)| self.hear_scripted_pucch(slot, feedback, report));
        let rnti = self.ue.as_ref().map_or(Rnti(0), |ue| ue.rnti);
        if let Some(common) = &plan.resolution_ack {
            // A UE that has the setup from an earlier transmission answers on its own resource.
            let on_common = self.ear.pucch(common).map(|reading| reading.bits.to_vec());
            let bits =
                on_common.or_else(|| Some(self.cell.read_uci(slot, rnti, 1, |pucch| self.ear.pucch(&pucch))?.acks));
            self.hear_resolution(bits.is_some_and(|bits| bits == [1]));
        } else if is_periodic || !plan.acks.is_empty() {
            let is_open = plan.pusch.is_empty() || !plan.acks.is_empty();
            let uci = uci.or_else(|| {
                self.cell.read_uci(slot, rnti, plan.acks.len(), |pucch| {
                    self.ear.pucch(&pucch).filter(|_| is_open)
                })
            });
            self.hear_uci(slot, &plan.acks, uci);
        }
        if is_deaf { Ok(()) } else { self.hear_preambles(slot) }
    }

    fn schedule(&mut self, slot: Slot) -> Result<(), Error> {
        if self.cell.csi && self.ue.is_some() && slot.0 % self.cell.cycle() == CSI_RS_SLOT {
            self.plan(slot).periodic_csi_rs = Some(self.cell.csi_rs(slot, CSI_RS_SYMBOL));
        }
        self.broadcast(slot);
        self.serve_access(slot)?;
        let Some(mut ue) = self.ue.take() else { return Ok(()) };
        ue.tick(self.now);
        let is_ready = match ue.phase {
            Phase::SettingUp => false,
            Phase::Reconfiguring(since) => !self.config.traffic.enabled && self.now > since + PATIENCE,
            Phase::Ready => self.config.traffic.enabled || ue.is_idle(),
        };
        if self.script.origin.is_none() && is_ready && slot.0.is_multiple_of(self.cell.cycle()) {
            self.start_script(slot, ue.rnti)?;
        }
        let steps = self.config.script.iter().zip(&self.messages.scripted);
        for (step, messages) in
            steps.filter(|(step, _)| self.script.origin.map(|origin| origin + step.slot.into()) == Some(slot))
        {
            ue.control_elements.extend(step.mac_ces.iter().cloned());
            messages.iter().for_each(|message| ue.send_message(message));
        }
        if self.attempt.is_none() && (self.config.traffic.enabled || self.script.origin.is_none()) {
            self.schedule_downlink(slot, &mut ue);
            self.schedule_uplink(slot, &mut ue);
        }
        self.ue = Some(ue);
        Ok(())
    }

    /// TS 38.213 13: in the second of the two slots that search space 0 has for the SSB, unless the script has that.
    fn broadcast(&mut self, slot: Slot) -> Option<()> {
        let is_free = self.plan(slot).pdcch.is_empty();
        (is_free && slot.0 % self.cell.cycle() == u64::from(self.cell.ssb_index) + 1).then_some(())?;
        let is_sib1 = (slot.0 / self.cell.cycle()).is_multiple_of((self.cell.sib1_period_ms / 20).into())
            && !self.config.faults.no_sib1;
        let has_other = self.cell.other_si || self.cell.koffset > 0;
        let message = if is_sib1 {
            &self.messages.sib1
        } else {
            has_other.then_some(&self.messages.other_si)?
        }
        .clone();
        let (pdcch, mut pdsch, grant) = self.fallback(slot, Rnti::SI, message.len())?;
        pdsch.dmrs_origin = Crb(self.cell.coreset0.start);
        self.assign(pdcch, grant.system_information(&self.cell, is_sib1), pdsch, &message);
        Some(())
    }
}
