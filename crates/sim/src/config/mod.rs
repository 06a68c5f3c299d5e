//! The loopback radio's configuration, as `docs/loopback.md` describes it.

mod network;

use ferrue_security::Nea;
use serde::Deserialize;
use serde_json::Value;

pub(crate) use self::network::*;
pub use self::network::{GATEWAY, IMSI, K, OPC};
use crate::channel::Impairments;
use crate::error::{Error, within};
use crate::script::Step;

/// The cell, the channel, the traffic and the script. It is read from TOML or JSON, and every key has a default.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub(crate) seed: u64,
    pub(crate) paced: bool,
    pub(crate) limit_ms: Option<u32>,
    pub(crate) script_slots: Option<u32>,
    pub(crate) cell: CellConfig,
    pub(crate) ue: Ue,
    pub(crate) downlink: Impairments,
    pub(crate) uplink: Impairments,
    pub(crate) traffic: Traffic,
    pub(crate) faults: Faults,
    pub(crate) rrc: Patches,
    pub(crate) script: Vec<Step>,
    pub(crate) core: CoreConfig,
    pub(crate) security: SecurityConfig,
    pub(crate) bearers: BearerConfig,
    /// What the caller has chosen, which no file can.
    #[serde(skip)]
    pub(crate) has_core: bool,
    #[serde(skip)]
    pub(crate) sends_test_traffic: bool,
    #[serde(skip)]
    pub(crate) is_in_wall_time: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Duplex {
    Fdd,
    Tdd,
}

/// The settings of the cell. [`Cell`](crate::gnb::Cell) derives its layout from them.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CellConfig {
    pub duplex: Duplex,
    pub bandwidth_mhz: u16,
    pub pci: u16,
    pub antennas: u8,
    pub first_sfn: u16,
    pub ssb_index: u8,
    pub k_ssb: u8,
    pub downlink_slots: u8,
    pub uplink_slots: u8,
    pub sib1_period_ms: u16,
    pub other_si: bool,
    pub prach_index: Option<u16>,
    pub zero_correlation_zone: u8,
    pub two_step: bool,
    pub msg3_repetitions: u8,
    pub gap_slots: u8,
    pub koffset: u8,
    pub common_advance_us: f64,
    pub long_pucch: bool,
    pub sr_period_slots: u16,
    pub csi: bool,
}

impl Default for CellConfig {
    fn default() -> Self {
        Self {
            duplex: Duplex::Tdd,
            bandwidth_mhz: 20,
            pci: 1,
            antennas: 1,
            first_sfn: 0,
            ssb_index: 0,
            k_ssb: 6,
            downlink_slots: 7,
            uplink_slots: 2,
            sib1_period_ms: 20,
            other_si: false,
            prach_index: None,
            zero_correlation_zone: 11,
            two_step: false,
            msg3_repetitions: 1,
            gap_slots: 2,
            koffset: 0,
            common_advance_us: 0.0,
            long_pucch: false,
            sr_period_slots: 20,
            csi: true,
        }
    }
}

/// The UE's side of the radio.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Ue {
    pub rx_antennas: Option<u8>,
    pub tx_antennas: u8,
    pub element_dbfs: f64,
}

impl Default for Ue {
    fn default() -> Self {
        Self {
            rx_antennas: None,
            tx_antennas: 1,
            element_dbfs: -14.0,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum McsTable {
    #[default]
    Qam64,
    Qam256,
}

impl McsTable {
    /// The highest modulation order in the table.
    pub fn max_qm(self) -> u8 {
        if self == Self::Qam256 { 8 } else { 6 }
    }
}

/// What the gNB's own scheduler sends and grants.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Traffic {
    pub enabled: bool,
    pub acknowledged: bool,
    pub bits_per_second: Option<u64>,
    pub mcs_table: McsTable,
    pub dl_mcs: u8,
    pub ul_mcs: u8,
    pub dl_layers: u8,
    pub ul_layers: u8,
    pub max_rbs: u16,
}

impl Default for Traffic {
    fn default() -> Self {
        Self {
            enabled: true,
            acknowledged: true,
            bits_per_second: None,
            mcs_table: McsTable::Qam64,
            dl_mcs: 20,
            ul_mcs: 16,
            dl_layers: 1,
            ul_layers: 1,
            max_rbs: u16::MAX,
        }
    }
}

/// What the gNB and the radio do wrong on purpose. Each count says how many more times its fault happens.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Faults {
    pub ignored_preambles: u32,
    pub ignored_msg3: u32,
    pub lost_contentions: u32,
    pub ignored_msg4_acks: u32,
    pub ignored_requests: u32,
    pub backoff: Option<u8>,
    pub no_sib1: bool,
    pub outages: Vec<Outage>,
    pub drops: Vec<Span>,
    pub forged_security_modes: u32,
    pub forgeries: Vec<Forgery>,
    /// The causes with which the first registrations and the first PDU sessions are rejected, in turn.
    pub registration_rejects: Vec<u8>,
    pub session_rejects: Vec<u8>,
}

/// Returns whether a fault with `remaining` occurrences happens now, and counts it down if so.
pub(crate) fn consume_fault(remaining: &mut u32) -> bool {
    let happens = *remaining > 0;
    *remaining = remaining.saturating_sub(1);
    happens
}

/// A time in which the gNB neither transmits nor receives. With `restart` it also forgets the UE.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Outage {
    pub at_ms: f64,
    pub ms: f64,
    #[serde(default)]
    pub restart: bool,
}

/// A time in which the radio loses its samples in both directions.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Span {
    pub at_ms: f64,
    pub ms: f64,
}

/// Changes to the RRC messages.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Patches {
    pub sib1: Value,
    pub setup: Value,
    pub reconfiguration: Value,
}

impl Config {
    /// Puts a core behind the gNB, if the configuration [allows one](Self::allows_core). The UE then needs a subscriber.
    ///
    /// With `sends_test_traffic` the core sends numbered UDP packets to the UE. Without this call there is neither NAS
    /// nor security, and the gNB's test packets go straight on RLC.
    #[must_use]
    pub fn with_core(mut self, sends_test_traffic: bool) -> Self {
        self.has_core = self.allows_core();
        self.sends_test_traffic = sends_test_traffic;
        self
    }

    /// Whether there may be a core, which there may not with `core.enabled = false` or a script.
    pub fn allows_core(&self) -> bool {
        self.core.enabled && self.script.is_empty()
    }

    /// Keeps air time from running ahead of the wall clock, which the timers of a host's TCP follow. The gNB still runs
    /// in lock step with the UE.
    #[must_use]
    pub fn in_wall_time(mut self) -> Self {
        self.is_in_wall_time = true;
        self
    }

    /// Leaves RRC unciphered unless `security.ciphering` is set. Whoever reads a recording or a capture has no keys,
    /// and could not follow a ciphered reconfiguration.
    #[must_use]
    pub fn with_readable_rrc(mut self) -> Self {
        self.security.ciphering.get_or_insert(Nea::Nea0);
        self
    }

    /// Whether the scheduler goes on after a script's origin. `traffic.enabled = false` stops it there, unless the caller
    /// has packets of its own for the core to carry.
    pub(crate) fn serves_throughout(&self) -> bool {
        self.traffic.enabled || self.has_core && !self.sends_test_traffic
    }

    pub(crate) fn rx_antennas(&self) -> u8 {
        self.ue.rx_antennas.unwrap_or(self.cell.antennas)
    }

    /// Checks the range of each setting. The cell and the channels check the rest when they are made.
    pub(crate) fn check(&self) -> Result<(), Error> {
        let cell = &self.cell;
        let traffic = &self.traffic;
        within("cell.pci", cell.pci, 0..=1007)?;
        if !matches!(cell.antennas, 1 | 2 | 4) {
            return Err(Error::new("cell.antennas must be 1, 2 or 4"));
        }
        within("cell.first_sfn", cell.first_sfn, 0..=1023)?;
        within("cell.sib1_period_ms", cell.sib1_period_ms, 20..=160)?;
        within("cell.zero_correlation_zone", cell.zero_correlation_zone, 0..=15)?;
        within("cell.msg3_repetitions", cell.msg3_repetitions, 1..=4)?;
        within("cell.gap_slots", cell.gap_slots, 1..=8)?;
        within("cell.koffset", cell.koffset, 0..=32)?;
        within(
            "cell.common_advance_us",
            cell.common_advance_us,
            0.0..=1e3 * f64::from(cell.koffset),
        )?;
        within("ue.rx_antennas", self.rx_antennas(), 1..=4)?;
        within("ue.tx_antennas", self.ue.tx_antennas, 1..=2)?;
        within("ue.element_dbfs", self.ue.element_dbfs, -100.0..=20.0)?;
        within("traffic.dl_layers", traffic.dl_layers, 1..=cell.antennas)?;
        within("traffic.ul_layers", traffic.ul_layers, 1..=self.ue.tx_antennas)?;
        within("traffic.max_rbs", traffic.max_rbs, 1..=u16::MAX)?;
        within("faults.backoff", self.faults.backoff.unwrap_or(0), 0..=13)?;
        let outages = self.faults.outages.iter().flat_map(|outage| [outage.at_ms, outage.ms]);
        let times = outages.chain(self.faults.drops.iter().flat_map(|span| [span.at_ms, span.ms]));
        for ms in times {
            within("a fault's time in ms", ms, 0.0..=1e9)?;
        }
        self.check_network()
    }
}
