//! A gNB for one UE.
//!
//! It builds its DCIs and grants itself, and shares only the physical layer and the codecs with the UE. A mistake in
//! the UE's procedures therefore fails a test, and does not cancel out.

mod access;
mod bare;
mod bearer_config;
mod cell;
mod channel;
mod connection;
mod context;
mod dci;
mod harq;
mod mcs;
mod messages;
mod network;
mod patch;
mod plan;
mod prach;
mod pucch;
mod rar;
mod receiver;
mod scheduler;
mod scripted;
mod system_information;
mod transmitter;
mod uplink_message;

use std::collections::BTreeMap;
use std::time::Duration;

use ferrue_nr::channel::Pucch;
use ferrue_nr::{Crb, Rnti, SampleTime, Slot};
use ferrue_phy::Cf32;
use ferrue_stack::traffic::Sink;
use rand::SeedableRng;
use rand::rngs::SmallRng;

use self::access::Attempt;
pub(crate) use self::cell::Cell;
use self::cell::{CSI_RS_SLOT, CSI_RS_SYMBOL, SSB_PERIOD_MS};
use self::connection::{Connection, Phase, Upper};
use self::context::Surroundings;
use self::messages::Messages;
use self::network::Network;
use self::plan::{Plan, Purpose};
use self::pucch::Uci;
pub(crate) use self::receiver::UplinkLevels;
use self::receiver::UplinkReceiver;
use self::scripted::ScriptState;
use self::transmitter::DownlinkTransmitter;
use crate::config::Config;
use crate::error::Error;
use crate::statistics::Statistics;

/// Uplink slot n is read just before downlink slot n + `UPLINK_LAG_SLOTS` is generated.
const UPLINK_LAG_SLOTS: u64 = 2;

/// How long a script waits for `RRCReconfigurationComplete`. The script's own changes to the configuration may move
/// that message to resources which the gNB does not read.
const RECONFIGURATION_TIMEOUT: Duration = Duration::from_millis(60);

/// The slot of its frame in which the gNB starts, so that the UE meets the cell neither at a frame boundary nor at an
/// SSB.
const FIRST_SLOT_IN_FRAME: u64 = 7;

/// The whole gNB, which advances one slot at a time.
///
/// The loopback feeds `receiver` up to [`uplink_needed`](Self::uplink_needed) and then calls [`step`](Self::step),
/// until [`has_ended`](Self::has_ended). Each step reads one uplink slot, schedules one downlink slot and generates its
/// samples. Random access, the scheduler and the script all write their decisions into the [`Plan`] of the slot
/// concerned, which the transmitter and the receiver later carry out.
pub(crate) struct Gnb {
    pub cell: Cell,
    pub receiver: UplinkReceiver,
    pub statistics: Statistics,
    config: Config,
    messages: Messages,
    transmitter: DownlinkTransmitter,
    /// The next slot to be sent.
    slot: Slot,
    /// The air time from the first slot to `slot`.
    pub now: Duration,
    /// A plan is removed when the uplink of its slot has been read.
    plans: BTreeMap<Slot, Plan>,
    /// The random access procedure under way, if any.
    attempt: Option<Attempt>,
    ue: Option<Connection>,
    script: ScriptState,
    network: Option<Network>,
    /// Checks the UE's test packets when there is no core.
    sink: Sink,
    /// Fills the TBs of a script.
    random: SmallRng,
}

impl Gnb {
    /// Checks the cell and encodes its RRC messages.
    pub fn new(config: &Config, uplink: UplinkLevels) -> Result<Self, Error> {
        let cell = Cell::new(config.cell)?;
        // Refuse an MCS that its table lacks now, and not at the first grant.
        for index in [config.traffic.dl_mcs, config.traffic.ul_mcs] {
            mcs::codeword(config.traffic.mcs_table, index)?;
        }
        let slot = Slot::of_frame(cell.numerology, cell.first_sfn.into(), FIRST_SLOT_IN_FRAME);
        Ok(Self {
            receiver: UplinkReceiver::new(&cell, slot, cell.antennas.max(config.ue.tx_antennas), uplink)?,
            statistics: Statistics::default(),
            config: config.clone(),
            messages: Messages::new(&cell, config)?,
            transmitter: DownlinkTransmitter::new(&cell, slot)?,
            slot,
            now: Duration::ZERO,
            plans: BTreeMap::new(),
            attempt: None,
            ue: None,
            script: ScriptState::default(),
            network: config.has_core.then(|| Network::new(config)),
            sink: Sink::default(),
            random: SmallRng::seed_from_u64(config.seed),
            cell,
        })
    }

    /// The sample up to which the uplink must have arrived before the next [`step`](Self::step).
    pub fn uplink_needed(&self) -> SampleTime {
        self.receiver.start_of(Slot(self.slot.0 + 1 - UPLINK_LAG_SLOTS))
    }

    /// Whether `limit_ms` has passed, or the uplink of the last of the `script_slots` has been read.
    pub fn has_ended(&self) -> bool {
        let script_end = self
            .script
            .origin
            .zip(self.config.script_slots)
            .map(|(origin, slots)| origin + (u64::from(slots) + UPLINK_LAG_SLOTS));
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
        self.receive_slot(Slot(slot.0 - UPLINK_LAG_SLOTS), outage.is_some())?;
        self.schedule(slot)?;
        let plan = self.plans.get(&slot).filter(|_| outage.is_none());
        self.transmitter.transmit(&self.cell, slot, plan, samples)?;
        self.statistics.slots += 1;
        self.statistics.packets = self.sink.counts();
        if let Some(Network { core, .. }) = &self.network {
            self.statistics.packets = core.gateway.test_packets();
            let with_core = self.statistics.with_core.get_or_insert_default();
            with_core.core = core.counts;
            with_core.gateway = core.gateway.counts;
        }
        self.slot += 1;
        self.now += Duration::from_micros(1000 / self.cell.numerology.slots_per_subframe());
        Ok(())
    }

    /// Reads all that is expected in an uplink slot.
    fn receive_slot(&mut self, slot: Slot, in_outage: bool) -> Result<(), Error> {
        let plan = self.plans.remove(&slot).unwrap_or_default();
        self.receiver.discard_before(slot);
        let has_periodic_uci = self.ue.is_some() && (self.cell.is_sr_slot(slot) || self.cell.csi_bits(slot) > 0);
        if in_outage {
            // The planned channels are still read, from an empty grid, so that their HARQ processes see a failure.
            self.receiver.grid.clear();
        } else if has_periodic_uci || plan.expects_uplink() {
            self.receiver.demodulate(slot);
        }
        let mut uci_on_pusch = None;
        for (pusch, purpose) in &plan.pusch {
            match *purpose {
                Purpose::Msg3 { is_last } => self.receive_msg3(pusch, is_last)?,
                Purpose::Harq(harq) => uci_on_pusch = self.receive_pusch(pusch, harq)?,
                Purpose::Script { report } => self.receive_scripted_pusch(pusch, report)?,
            }
        }
        for &(report, feedback) in &plan.scripted_feedback {
            self.receive_scripted_pucch(slot, feedback, report);
        }
        if let Some(common) = &plan.resolution_ack {
            let is_acknowledged = self.read_resolution_ack(slot, common);
            self.on_resolution_ack(is_acknowledged);
        } else if has_periodic_uci || !plan.acks.is_empty() {
            let uci = uci_on_pusch.or_else(|| self.read_uci_on_pucch(slot, &plan));
            self.on_uci(slot, &plan.acks, uci);
        }
        if in_outage { Ok(()) } else { self.detect_preambles(slot) }
    }

    /// The C-RNTI of the UE, or 0 while there is none.
    fn c_rnti(&self) -> Rnti {
        self.ue.as_ref().map_or(Rnti(0), |ue| ue.rnti)
    }

    /// Whether the UE has acknowledged Msg4 or MsgB.
    fn read_resolution_ack(&mut self, slot: Slot, common: &Pucch) -> bool {
        if let Some(reading) = self.receiver.read_pucch(common) {
            return reading.bits[..] == [1];
        }
        // A UE that already has RRCSetup from an earlier transmission answers on its dedicated resource.
        let uci = self
            .cell
            .read_uci(slot, self.c_rnti(), 1, |pucch| self.receiver.read_pucch(&pucch));
        uci.is_some_and(|uci| uci.acks == [1])
    }

    /// Reads the UCI of a slot in which no PUSCH has brought it.
    fn read_uci_on_pucch(&mut self, slot: Slot, plan: &Plan) -> Option<Uci> {
        // In a slot with a PUSCH, the PUCCH counts only if HARQ-ACK is due: the UE may have missed the uplink grant.
        let accepts_pucch = plan.pusch.is_empty() || !plan.acks.is_empty();
        self.cell.read_uci(slot, self.c_rnti(), plan.acks.len(), |pucch| {
            self.receiver.read_pucch(&pucch).filter(|_| accepts_pucch)
        })
    }

    /// Decides what to send in a downlink slot. Each stage takes from the resources that the earlier ones have left.
    fn schedule(&mut self, slot: Slot) -> Result<(), Error> {
        if self.cell.csi && self.ue.is_some() && slot.0 % self.cell.ssb_period() == CSI_RS_SLOT {
            self.plan(slot).periodic_csi_rs = Some(self.cell.csi_rs(slot, CSI_RS_SYMBOL));
        }
        self.schedule_system_information(slot);
        self.schedule_random_access(slot)?;
        let Some(mut ue) = self.ue.take() else { return Ok(()) };
        if matches!(&ue.upper, Upper::WithCore(context) if context.has_ended(self.now)) {
            return Ok(());
        }
        ue.tick(self.now);
        self.serve_upper_layers(&mut ue)?;
        self.advance_script(slot, &mut ue)?;
        // The scheduler pauses during random access, and stops for good once a script without traffic has begun.
        if self.attempt.is_none() && (self.config.serves_throughout() || self.script.origin.is_none()) {
            self.schedule_downlink(slot, &mut ue);
            self.schedule_uplink(slot, &mut ue);
        }
        self.ue = Some(ue);
        Ok(())
    }

    /// Lets RRC and the radio bearers take what has come, and queue what is to go.
    fn serve_upper_layers(&mut self, ue: &mut Connection) -> Result<(), Error> {
        let backlog_bytes = self.largest_tb_bytes();
        match (&mut ue.upper, &mut self.network) {
            (Upper::Bare(bare), _) => bare.serve(self.now, &mut ue.phase, &mut self.sink, &mut self.statistics),
            (Upper::WithCore(context), Some(network)) => context.serve(&mut Surroundings {
                now: self.now,
                config: &self.config,
                messages: &self.messages,
                band: self.cell.band(),
                backlog_bytes,
                phase: &mut ue.phase,
                network,
                statistics: &mut self.statistics,
            })?,
            (Upper::WithCore(_), None) => {}
        }
        Ok(())
    }

    /// Starts the script once the UE is ready for it, and queues the MAC CEs and RRC messages of the steps of `slot`.
    fn advance_script(&mut self, slot: Slot, ue: &mut Connection) -> Result<(), Error> {
        let has_traffic = self.config.traffic.enabled;
        let is_ready = match ue.phase {
            Phase::SettingUp => false,
            Phase::Reconfiguring { since } => !has_traffic && self.now > since + RECONFIGURATION_TIMEOUT,
            // Without traffic the scheduler stops at the script's origin, so it must have nothing left to do.
            Phase::Ready => has_traffic || ue.is_idle(),
        };
        if self.script.origin.is_none() && is_ready && slot.0.is_multiple_of(self.cell.ssb_period()) {
            self.start_script(slot, ue.rnti)?;
        }
        let Some(origin) = self.script.origin else {
            return Ok(());
        };
        for (step, messages) in self.config.script.iter().zip(&self.messages.scripted) {
            if origin + step.slot.into() == slot {
                ue.mac_ces.extend(step.mac_ces.iter().cloned());
                // A gNB with a script has no core.
                if let Upper::Bare(bare) = &mut ue.upper {
                    for message in messages {
                        bare.send_message(message);
                    }
                }
            }
        }
        Ok(())
    }

    /// Sends SIB1 or the other system information in the second of the two slots in which the UE monitors the
    /// Type0-PDCCH CSS set for this SSB (TS 38.213 13).
    fn schedule_system_information(&mut self, slot: Slot) {
        let is_taken_by_script = !self.plan(slot).pdcch.is_empty();
        let ssb_period = self.cell.ssb_period();
        if is_taken_by_script || slot.0 % ssb_period != u64::from(self.cell.ssb_index) + 1 {
            return;
        }
        let ssb_periods_per_sib1 = u64::from(self.cell.sib1_period_ms / SSB_PERIOD_MS);
        let is_sib1 = (slot.0 / ssb_period).is_multiple_of(ssb_periods_per_sib1) && !self.config.faults.no_sib1;
        let message = if is_sib1 {
            self.messages.sib1.clone()
        } else if self.cell.other_si || self.cell.koffset > 0 {
            // A satellite cell always has other system information, which is its SIB19.
            self.messages.other_si.clone()
        } else {
            return;
        };
        let Some((mut placement, grant)) = self.place_fallback(slot, Rnti::SI, message.len()) else {
            return;
        };
        placement.pdsch.dmrs_origin = Crb(self.cell.coreset0.start);
        self.assign(placement, grant.format_1_0_si(&self.cell, is_sib1), &message);
    }
}
