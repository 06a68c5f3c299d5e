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
    #[serde(flatten)]
    pub with_core: Option<WithCore>,
}

impl Statistics {
    /// Counts an uplink RRC message.
    pub fn count_message(&mut self, name: &str) {
        *self.messages.entry(name.to_owned()).or_default() += 1;
    }
}

/// The fields that are there only with a core.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct WithCore {
    pub core: CoreCounts,
    pub gateway: GatewayCounts,
    pub pdcp: PdcpCounts,
    /// By DRB identity, over all connections.
    pub drbs: BTreeMap<u8, DrbCounts>,
    pub capability: Option<Capability>,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct CoreCounts {
    pub registrations: u64,
    pub registered_at_ms: Option<f64>,
    pub service_requests: u64,
    pub deregistrations: u64,
    pub authentications: u64,
    pub resynchronisations: u64,
    pub identifications: u64,
    pub configuration_updates: u64,
    pub refusals: u64,
    pub refusals_by_ue: u64,
    pub integrity_failures: u64,
    pub malformed: u64,
    pub sessions_established: u64,
    pub sessions_modified: u64,
    pub sessions_released: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct GatewayCounts {
    pub echoes: u64,
    pub router_solicitations: u64,
    pub mirrored: u64,
    pub test_packets: u64,
    pub unroutable: u64,
    pub malformed: u64,
    pub overflows: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct PdcpCounts {
    pub integrity_failures: u64,
    pub discarded: u64,
    pub status_reports: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct DrbCounts {
    pub downlink_packets: u64,
    pub uplink_packets: u64,
    pub uplink_matches: u64,
    pub wrong_qfis: u64,
    pub end_markers: u64,
    pub downlink_count: u32,
    pub uplink_count: u32,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Capability {
    pub has_band: bool,
    pub downlink_256qam: bool,
    pub uplink_256qam: bool,
    pub downlink_layers: u8,
    pub uplink_layers: u8,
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
