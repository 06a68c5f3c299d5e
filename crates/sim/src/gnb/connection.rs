//! The gNB's MAC for its one UE, and the logical channels above it.

use std::collections::VecDeque;
use std::time::Duration;

use ferrue_nr::{Rnti, Slot};
use ferrue_stack::mac::{self, Direction, Writer, lcid};

use super::bare::Bare;
use super::channel::Channel;
use super::context::Context;
use super::harq::{DownlinkProcess, UplinkProcess};
use crate::script::ControlElement;
use crate::statistics::Statistics;

const HARQ_PROCESSES: usize = 16;

/// The room that is allowed for the headers of each MAC CE or logical channel when a TB is sized.
const HEADER_ALLOWANCE_BYTES: usize = 8;

/// The Buffer Size field of a Short BSR.
const SHORT_BSR_SIZE_MASK: u8 = 0x1f;

/// How far the RRC connection has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// The gNB waits for `RRCSetupComplete`, and with a core for the UE to register and to ask for a session.
    SettingUp,
    /// The gNB has queued the first `RRCReconfiguration`, and waits for the UE to complete it.
    Reconfiguring { since: Duration },
    /// The DRB is set up.
    Ready,
}

/// RRC and the radio bearers, which differ by whether there is a core.
pub(super) enum Upper {
    Bare(Box<Bare>),
    WithCore(Box<Context>),
}

impl Upper {
    /// The logical channels, in the order in which they fill a TB.
    fn channels(&mut self) -> Vec<&mut Channel> {
        match self {
            Self::Bare(bare) => vec![&mut bare.srb1, &mut bare.drb],
            Self::WithCore(context) => context.channels(),
        }
    }
}

/// All that the gNB keeps for its UE, from Msg3 on.
///
/// The gNB calls [`tick`](Self::tick) in every slot, and then serves `upper`. The scheduler asks [`pending_bytes`](Self::pending_bytes), takes
/// each new downlink TB from [`build_pdu`](Self::build_pdu), and passes each decoded uplink TB to
/// [`receive`](Self::receive).
pub(super) struct Connection {
    pub rnti: Rnti,
    pub phase: Phase,
    /// Whether the UE has uplink data, by its last SR or BSR.
    pub wants_grant: bool,
    /// The slot in which the first CSI report came.
    pub first_csi_report: Option<Slot>,
    /// The earliest time for the next timing advance command.
    pub next_ta_command: Duration,
    /// The MAC CEs that wait for a downlink TB.
    pub mac_ces: VecDeque<ControlElement>,
    pub downlink: [DownlinkProcess; HARQ_PROCESSES],
    pub uplink: [UplinkProcess; HARQ_PROCESSES],
    pub upper: Upper,
}

impl Connection {
    pub fn new(rnti: Rnti, upper: Upper) -> Self {
        Self {
            rnti,
            phase: Phase::SettingUp,
            wants_grant: false,
            first_csi_report: None,
            next_ta_command: Duration::ZERO,
            mac_ces: VecDeque::new(),
            downlink: Default::default(),
            uplink: Default::default(),
            upper,
        }
    }

    /// Whether the UE is known to have begun its periodic CSI reports before `slot`.
    pub fn reports_csi(&self, slot: Slot) -> bool {
        self.first_csi_report.is_some_and(|first| first < slot)
    }

    /// Whether the UE is to get a grant: it has asked for one, or is about to answer the gNB.
    pub fn needs_grant(&self, now: Duration) -> bool {
        self.wants_grant || matches!(&self.upper, Upper::WithCore(context) if context.expects_answer(now))
    }

    /// Runs the RLC timers.
    pub fn tick(&mut self, now: Duration) {
        for channel in self.upper.channels() {
            channel.tick(now);
        }
    }

    /// The bytes that wait in the downlink, with room for their headers.
    pub fn pending_bytes(&mut self) -> usize {
        let mac_ces = self.mac_ces.iter().map(|mac_ce| mac_ce.hex.len() + 1);
        let channels = self.upper.channels();
        let waiting = mac_ces.chain(channels.iter().map(|channel| channel.rlc.pending_bytes()));
        waiting
            .filter(|&bytes| bytes > 0)
            .map(|bytes| bytes + HEADER_ALLOWANCE_BYTES)
            .sum()
    }

    /// Whether no TB is under way, and nothing waits in the downlink.
    pub fn is_idle(&mut self) -> bool {
        let is_busy =
            self.downlink.iter().any(DownlinkProcess::is_busy) || self.uplink.iter().any(UplinkProcess::is_busy);
        !is_busy && self.pending_bytes() == 0
    }

    /// Builds a MAC PDU of `bytes` from the MAC CEs, the SRBs and the DRBs, in that order.
    pub fn build_pdu(&mut self, bytes: usize, now: Duration) -> Vec<u8> {
        let mut tb = vec![0; bytes];
        let mut writer = Writer::new(Direction::Downlink, &mut tb);
        // A MAC CE that does not fit stays in the queue.
        self.mac_ces
            .retain(|mac_ce| !writer.push(mac_ce.lcid, mac_ce.elcid, &mac_ce.hex));
        for channel in self.upper.channels() {
            while writer.push_with(channel.lcid, 0, |pdu| channel.pull(now, pdu)) > 0 {}
        }
        if let Upper::WithCore(context) = &mut self.upper {
            context.rotate_drbs();
        }
        writer.finish();
        tb
    }

    /// Passes the subPDUs of an uplink TB to RLC, and reads its BSR.
    pub fn receive(&mut self, tb: &[u8], now: Duration, statistics: &mut Statistics) {
        let Ok(sub_pdus) = mac::read(Direction::Uplink, tb) else {
            statistics.malformed += 1;
            return;
        };
        let mut channels = self.upper.channels();
        for sub_pdu in sub_pdus {
            *statistics.lcids.entry(sub_pdu.lcid).or_default() += 1;
            self.wants_grant = match (sub_pdu.lcid, sub_pdu.bytes) {
                (lcid::SHORT_BSR, [report]) => report & SHORT_BSR_SIZE_MASK > 0,
                (lcid::LONG_BSR, [_, sizes @ ..]) => sizes.iter().any(|&size| size > 0),
                // A BSR is truncated only if several logical channel groups have data.
                (lcid::SHORT_TRUNCATED_BSR | lcid::LONG_TRUNCATED_BSR, _) => true,
                _ => self.wants_grant,
            };
            if let Some(channel) = channels.iter_mut().find(|channel| channel.lcid == sub_pdu.lcid) {
                statistics.malformed += u64::from(channel.receive(now, sub_pdu.bytes).is_err());
            }
        }
    }
}
