//! `RadioBearerConfig`, and the algorithms of `SecurityAlgorithmConfig`.

use serde_json::Value;

use crate::drb::config::{DrbToAddMod, PdcpConfig, SdapConfig};
use crate::timer::INFINITY;

/// Stands for an algorithm that is a spare value, which no UE offers.
const SPARE_ALGORITHM: u8 = 7;

/// A `SecurityAlgorithmConfig`, with each algorithm as its identity in TS 33.501 5.11.1.
pub(in crate::rrc) struct Algorithms {
    pub ciphering: u8,
    pub integrity: Option<u8>,
}

/// An `SRB-ToAddMod`.
pub(in crate::rrc) struct SrbToAddMod {
    pub id: u8,
    pub reestablish: bool,
}

/// A `RadioBearerConfig`. It is empty if the message has none.
pub(in crate::rrc) struct RadioBearerConfig {
    pub srbs: Vec<SrbToAddMod>,
    pub drbs: Vec<DrbToAddMod>,
    pub drbs_to_release: Vec<u8>,
    pub algorithms: Option<Algorithms>,
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn small(number: &Value) -> u8 {
    number.as_u64().unwrap_or(0) as u8
}

/// The number within an enumerated value such as `ms40` or `len18bits`.
fn number_in<T: std::str::FromStr>(value: &Value, prefix: &str, suffix: &str) -> Option<T> {
    value.as_str()?.strip_prefix(prefix)?.strip_suffix(suffix)?.parse().ok()
}

impl Algorithms {
    pub(super) fn read(config: &Value) -> Self {
        let identity = |value: &Value, prefix| number_in(value, prefix, "").unwrap_or(SPARE_ALGORITHM);
        Self {
            ciphering: identity(&config["cipheringAlgorithm"], "nea"),
            integrity: config.get("integrityProtAlgorithm").map(|value| identity(value, "nia")),
        }
    }
}

impl RadioBearerConfig {
    pub(super) fn read(config: &Value) -> Self {
        let srb = |item: &Value| SrbToAddMod {
            id: small(&item["srb-Identity"]),
            reestablish: item.get("reestablishPDCP").is_some(),
        };
        Self {
            srbs: items(&config["srb-ToAddModList"]).map(srb).collect(),
            drbs: items(&config["drb-ToAddModList"]).map(drb).collect(),
            drbs_to_release: items(&config["drb-ToReleaseList"]).map(small).collect(),
            algorithms: config["securityConfig"]
                .get("securityAlgorithmConfig")
                .map(Algorithms::read),
        }
    }
}

fn drb(item: &Value) -> DrbToAddMod {
    DrbToAddMod {
        id: small(&item["drb-Identity"]),
        sdap: item["cnAssociation"].get("sdap-Config").map(sdap),
        pdcp: item.get("pdcp-Config").map(pdcp),
        reestablish: item.get("reestablishPDCP").is_some(),
        recover: item.get("recoverPDCP").is_some(),
    }
}

fn sdap(config: &Value) -> SdapConfig {
    SdapConfig {
        session: small(&config["pdu-Session"]),
        downlink_header: config["sdap-HeaderDL"] == "present",
        uplink_header: config["sdap-HeaderUL"] == "present",
        is_default: config["defaultDRB"] == true,
        flows_to_add: items(&config["mappedQoS-FlowsToAdd"]).map(small).collect(),
        flows_to_release: items(&config["mappedQoS-FlowsToRelease"]).map(small).collect(),
    }
}

fn pdcp(config: &Value) -> PdcpConfig {
    let drb = &config["drb"];
    let compressions = [
        ("rohc", &drb["headerCompression"]["rohc"]),
        ("uplinkOnlyROHC", &drb["headerCompression"]["uplinkOnlyROHC"]),
        (
            "ethernetHeaderCompression",
            &config["ethernetHeaderCompression-r16"]["setup"],
        ),
        ("uplinkDataCompression", &config["uplinkDataCompression-r17"]["setup"]),
    ];
    let milliseconds = |value: &Value| number_in(value, "ms", "").unwrap_or(INFINITY);
    PdcpConfig {
        discard_ms: drb.get("discardTimer").map(milliseconds),
        uplink_sn_bits: number_in(&drb["pdcp-SN-SizeUL"], "len", "bits"),
        downlink_sn_bits: number_in(&drb["pdcp-SN-SizeDL"], "len", "bits"),
        // Without this field the receiver waits for ever.
        reordering_ms: milliseconds(&config["t-Reordering"]),
        has_integrity: drb.get("integrityProtection").is_some(),
        has_ciphering: config.get("cipheringDisabled").is_none(),
        status_report_required: drb.get("statusReportRequired").is_some(),
        out_of_order_delivery: drb.get("outOfOrderDelivery").is_some(),
        compression: compressions
            .into_iter()
            .find(|(_, value)| !value.is_null())
            .map(|(name, _)| name),
    }
}
