//! What the gNB has seen, as `docs/loopback.md` describes it.

use std::collections::BTreeMap;

use ferrue_stack::traffic::Counts;
use serde::Serialize;

/// The gNB's counters. The names of the fields are those of the JSON that the user sees.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Statistics {
    pub slots: u64,
    pub preambles: u64,
    pub preamble: Option<u8>,
    pub timing_advance: Option<u16>,
    pub responses: u64,
    pub msg3_occasions: u64,
    pub msg3_failed: u64,
    pub msg_b_sent: u64,
    pub setup_requests: u64,
    pub setups_sent: u64,
    pub setups_acknowledged: u64,
    pub connected_accesses: u64,
    pub messages: BTreeMap<String, u64>,
    pub lcids: BTreeMap<u8, u64>,
    pub malformed: u64,
    pub downlink: Transmissions,
    pub uplink: Transmissions,
    pub packets: Counts,
    pub scheduling_requests: u64,
    pub uci_on_pusch: u64,
    pub csi_reports: u64,
    pub cqi: Option<u8>,
    pub rank: Option<u8>,
    pub uplink_snr_db: Option<f32>,
    pub timing_error_us: Option<f32>,
    pub timing_commands: u64,
    pub script: ScriptReport,
}

/// The scheduler's transmissions in one direction, and their outcomes.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Transmissions {
    pub scheduled: u64,
    pub repeated: u64,
    pub passed: u64,
    pub failed: u64,
    pub unanswered: u64,
    pub abandoned: u64,
    pub bytes: u64,
}

impl Transmissions {
    /// Counts the outcome of a transmission. `None` means that no answer or no PUSCH was detected.
    pub fn count(&mut self, passed: Option<bool>) {
        match passed {
            Some(true) => self.passed += 1,
            Some(false) => self.failed += 1,
            None => self.unanswered += 1,
        }
    }
}

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct ScriptReport {
    pub origin: Option<u64>,
    pub pdsch: Vec<TbReport>,
    pub pusch: Vec<TbReport>,
    pub pucch: Vec<FeedbackReport>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct TbReport {
    pub name: Option<String>,
    pub slot: u64,
    pub tbs: u32,
    pub sha256: Option<String>,
    pub occasions: Vec<OccasionReport>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct OccasionReport {
    pub slot: u64,
    pub heard: bool,
    pub power_db: f32,
    pub snr_db: f32,
    pub decoded: bool,
    pub uci: [Option<String>; 3],
}

#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct FeedbackReport {
    pub slot: u64,
    pub ack: Option<String>,
    pub request: bool,
    pub csi: Option<String>,
}

/// Writes bits as a string of ones and zeros.
pub(crate) fn digits(bits: &[u8]) -> String {
    bits.iter().map(|bit| char::from(b'0' + bit)).collect()
}
