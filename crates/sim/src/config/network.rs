//! The settings that have effect only with the core: the core's own, AS security, the bearers and timed events.

use std::net::Ipv4Addr;

use ferrue_security::{Key128, Nea, Nia};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::Config;
use crate::error::{Error, within};

/// The address of the core's gateway, which exists only inside the loopback. In IPv6 it is fd45::1.
pub const GATEWAY: Ipv4Addr = Ipv4Addr::new(10, 45, 0, 1);

/// The IMSI of the first subscriber that the core knows by default.
pub const IMSI: &str = "001010000000001";

/// The subscribers' default key K, in hex. It is a published test key, and protects nothing.
pub const K: &str = "00112233445566778899aabbccddeeff";

/// The subscribers' default OPc, in hex.
pub const OPC: &str = "0f1e2d3c4b5a69788796a5b4c3d2e1f0";

/// The SQN of TS 33.102 has 48 bits.
pub(crate) const SQN_MASK: u64 = (1 << 48) - 1;

/// The SD that stands for none (TS 23.003 28.4.2).
pub(crate) const NO_SD: u32 = 0xff_ffff;

/// The most S-NSSAIs of an allowed NSSAI (TS 24.501 9.11.3.37).
const MAX_SLICES: usize = 8;

/// The values of `t-Reordering` and of `discardTimer` in `PDCP-Config`, in ms.
const REORDERING_MS: [u16; 36] = [
    0, 1, 2, 4, 5, 8, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120, 140, 160, 180, 200, 220, 240, 260, 280, 300, 500, 750,
    1000, 1250, 1500, 1750, 2000, 2250, 2500, 2750, 3000,
];
const DISCARD_MS: [u16; 15] = [10, 20, 30, 40, 50, 60, 75, 100, 150, 200, 250, 300, 500, 750, 1500];

/// `[loopback.core]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CoreConfig {
    pub enabled: bool,
    pub imsi: String,
    pub subscribers: u32,
    #[serde(deserialize_with = "key")]
    pub k: Key128,
    #[serde(deserialize_with = "key")]
    pub opc: Key128,
    pub sqn: u64,
    #[serde(deserialize_with = "ciphering")]
    pub ciphering: Nea,
    /// `None` is NIA0.
    #[serde(deserialize_with = "integrity")]
    pub integrity: Option<Nia>,
    pub dnns: Vec<String>,
    pub slices: Vec<Slice>,
    pub mtu: u16,
    pub flow_port: u16,
    pub events: Vec<Event>,
}

impl Default for CoreConfig {
    fn default() -> Self {
        Self {
            enabled: true,
            imsi: IMSI.to_owned(),
            subscribers: 1000,
            k: Key128::from_hex(K).expect("the default K has 32 hex digits"),
            opc: Key128::from_hex(OPC).expect("the default OPc has 32 hex digits"),
            sqn: 32,
            ciphering: Nea::Nea2,
            integrity: Some(Nia::Nia2),
            dnns: vec!["internet".to_owned()],
            slices: vec![Slice { sst: 1, sd: None }],
            mtu: 1400,
            flow_port: 9,
            events: Vec::new(),
        }
    }
}

/// An S-NSSAI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Slice {
    pub sst: u8,
    pub sd: Option<u32>,
}

/// Something that the network does at a time, or as soon after it as the UE is connected and no procedure runs.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Event {
    pub at_ms: f64,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Action {
    AddFlow,
    RemoveFlow,
    ReleaseSession,
    ReactivateSession,
    Deregister,
    Reregister,
    NewGuti,
    ReleaseRrc,
    RecoverPdcp,
}

/// A message or PDU that the UE must drop. It is timed like an [`Event`].
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Forgery {
    pub at_ms: f64,
    pub layer: Layer,
    pub kind: Flaw,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Layer {
    Nas,
    Srb,
    Drb,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Flaw {
    WrongMac,
    Replayed,
    Unprotected,
}

/// `[loopback.security]`: the gNB's AS security.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SecurityConfig {
    /// NEA2 if it is not set.
    #[serde(deserialize_with = "some_ciphering")]
    pub ciphering: Option<Nea>,
    /// `None` is NIA0.
    #[serde(deserialize_with = "integrity")]
    pub integrity: Option<Nia>,
    pub drb_integrity: bool,
}

impl Default for SecurityConfig {
    fn default() -> Self {
        Self {
            ciphering: None,
            integrity: Some(Nia::Nia2),
            drb_integrity: false,
        }
    }
}

/// `[loopback.bearers]`: what all DRBs have.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct BearerConfig {
    pub pdcp_sn_bits: u8,
    pub rlc_sn_bits: u8,
    pub sdap_headers: bool,
    pub reordering_ms: u16,
    pub discard_ms: Option<u16>,
    pub status_report: bool,
}

impl Default for BearerConfig {
    fn default() -> Self {
        Self {
            pdcp_sn_bits: 18,
            rlc_sn_bits: 18,
            sdap_headers: false,
            reordering_ms: 220,
            discard_ms: None,
            status_report: false,
        }
    }
}

/// Reads a key. It takes a value of any type, because serde's own error for a wrong type would quote the value.
fn key<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Key128, D::Error> {
    let value = Value::deserialize(deserializer).ok();
    let key = value.and_then(|value| Key128::from_hex(value.as_str()?).ok());
    key.ok_or_else(|| serde::de::Error::custom("a key must be a string of 32 hex digits"))
}

/// Reads the name of an algorithm of the family `nea` or `nia`, in either case, as its identity.
fn algorithm<'de, D: Deserializer<'de>>(deserializer: D, family: &str) -> Result<u8, D::Error> {
    let name = String::deserialize(deserializer)?;
    (0..=3)
        .find(|identity| name.eq_ignore_ascii_case(&format!("{family}{identity}")))
        .ok_or_else(|| serde::de::Error::custom(format!("{name:?} is none of \"{family}0\" to \"{family}3\"")))
}

fn ciphering<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Nea, D::Error> {
    Ok(Nea::from_identity(algorithm(deserializer, "nea")?).unwrap_or(Nea::Nea0))
}

fn some_ciphering<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Nea>, D::Error> {
    ciphering(deserializer).map(Some)
}

fn integrity<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Nia>, D::Error> {
    Ok(Nia::from_identity(algorithm(deserializer, "nia")?))
}

fn one_of(name: &str, value: u16, allowed: &[u16]) -> Result<(), Error> {
    if allowed.contains(&value) {
        return Ok(());
    }
    Err(Error::new(format!("{name} is {value}, and must be one of {allowed:?}")))
}

/// Whether a DNN has the labels and the length of TS 23.003 9.1.
fn is_dnn(dnn: &str) -> bool {
    let is_label = |label: &str| {
        (1..=63).contains(&label.len()) && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    dnn.len() < 100 && dnn.split('.').all(is_label)
}

impl Config {
    /// Checks the range of each setting of this module.
    pub(super) fn check_network(&self) -> Result<(), Error> {
        let core = &self.core;
        if !(6..=15).contains(&core.imsi.len()) || !core.imsi.bytes().all(|digit| digit.is_ascii_digit()) {
            return Err(Error::new("core.imsi must have 6 to 15 digits"));
        }
        within("core.subscribers", core.subscribers, 1..=1_000_000)?;
        within("core.sqn", core.sqn, 0..=SQN_MASK)?;
        within("core.mtu", core.mtu, 1280..=8999)?;
        if core.dnns.is_empty() || !core.dnns.iter().all(|dnn| is_dnn(dnn)) {
            return Err(Error::new(
                "core.dnns must list at least one DNN, each of up to 99 letters, digits, hyphens and dots",
            ));
        }
        within("the number of core.slices", core.slices.len(), 1..=MAX_SLICES)?;
        for slice in &core.slices {
            within("the sd of core.slices", slice.sd.unwrap_or(0), 0..=NO_SD - 1)?;
        }
        for event in &core.events {
            within("the at_ms of core.events", event.at_ms, 0.0..=1e9)?;
            if event.action == Action::RecoverPdcp && !self.traffic.acknowledged {
                return Err(Error::new("the action \"recover_pdcp\" needs traffic.acknowledged"));
            }
        }
        for forgery in &self.faults.forgeries {
            within("the at_ms of faults.forgeries", forgery.at_ms, 0.0..=1e9)?;
            if forgery.layer == Layer::Drb && forgery.kind != Flaw::Replayed && !self.security.drb_integrity {
                return Err(Error::new(
                    "a forgery on a DRB needs security.drb_integrity, unless it is \"replayed\"",
                ));
            }
        }
        let bearers = &self.bearers;
        one_of("bearers.pdcp_sn_bits", bearers.pdcp_sn_bits.into(), &[12, 18])?;
        one_of("bearers.rlc_sn_bits", bearers.rlc_sn_bits.into(), &[12, 18])?;
        one_of("bearers.reordering_ms", bearers.reordering_ms, &REORDERING_MS)?;
        if let Some(discard_ms) = bearers.discard_ms {
            one_of("bearers.discard_ms", discard_ms, &DISCARD_MS)?;
        }
        if bearers.status_report && !self.traffic.acknowledged {
            return Err(Error::new("bearers.status_report needs traffic.acknowledged"));
        }
        Ok(())
    }
}
