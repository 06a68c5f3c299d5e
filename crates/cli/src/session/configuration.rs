//! The TOML file of `ferrue run`.

use std::path::{Path, PathBuf};

use ferrue_nr::band::Band;
use ferrue_pipeline::{MAX_THREADS, Settings};
use ferrue_radio::{Spec, parse_frequency};
use ferrue_stack::traffic::Load;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

use super::arguments::parse_rnti;
use crate::failure::Failure;
use crate::input::{read_text, with_nearest_key};

/// The only format so far. A file without `version` has it.
const VERSION: u32 = 1;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Configuration {
    version: Option<u32>,
    #[serde(deserialize_with = "radio")]
    pub radio: Option<Spec>,
    #[serde(deserialize_with = "band")]
    pub band: Option<Band>,
    #[serde(deserialize_with = "frequency")]
    pub ssb: Option<f64>,
    pci: Option<u16>,
    rnti: Option<u16>,
    pub rrc: Vec<String>,
    threads: Option<usize>,
    cores: Vec<usize>,
    real_time: Option<bool>,
    slots: Option<u64>,
    pub report: Option<PathBuf>,
    pub pcap: Option<PathBuf>,
    pub record: Option<PathBuf>,
    ue: ferrue_control::Capabilities,
    traffic: Load,
    seed: u64,
    pub loopback: ferrue_sim::Config,
    receive: Receive,
    pub transmit: Transmit,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Receive {
    full_scale_dbm: Option<f32>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Transmit {
    pub enabled: bool,
    lead_us: Option<f64>,
    advance_us: f64,
    element_dbfs: Option<f32>,
    full_scale_dbm: Option<f32>,
}

/// A number or a string, as the text that a flag would have.
fn as_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    toml::Value::deserialize(deserializer).map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned))
}

fn radio<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Spec>, D::Error> {
    as_text(deserializer)?.parse().map(Some).map_err(D::Error::custom)
}

fn band<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Band>, D::Error> {
    as_text(deserializer)?.parse().map(Some).map_err(D::Error::custom)
}

fn frequency<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    parse_frequency(&as_text(deserializer)?)
        .map(Some)
        .map_err(D::Error::custom)
}

impl Configuration {
    pub fn read(path: &Path) -> Result<Self, Failure> {
        let parsed = toml::from_str::<Self>(&read_text(path)?).map_err(with_nearest_key);
        parsed
            .and_then(Self::checked)
            .map_err(|cause| Failure::input(format!("{}: {}", path.display(), cause)))
    }

    fn checked(self) -> Result<Self, String> {
        if let Some(version) = self.version.filter(|&version| version != VERSION) {
            return Err(format!(
                "version {version} is not known: this ferrue reads version {VERSION}"
            ));
        }
        self.rnti.map(|rnti| parse_rnti(&rnti.to_string())).transpose()?;
        let ranges = [
            (
                "threads",
                self.threads.map(|threads| threads as f64),
                1.0..=MAX_THREADS as f64,
            ),
            ("pci", self.pci.map(f64::from), 0.0..=1007.0),
            ("transmit.lead_us", self.transmit.lead_us, 0.0..=1e4),
            ("transmit.advance_us", Some(self.transmit.advance_us), -1e3..=1e3),
            (
                "transmit.element_dbfs",
                self.transmit.element_dbfs.map(f64::from),
                -150.0..=0.0,
            ),
            (
                "transmit.full_scale_dbm",
                self.transmit.full_scale_dbm.map(f64::from),
                -150.0..=100.0,
            ),
            (
                "receive.full_scale_dbm",
                self.receive.full_scale_dbm.map(f64::from),
                -150.0..=100.0,
            ),
        ];
        match ranges
            .into_iter()
            .find(|(_, value, range)| value.is_some_and(|value| !range.contains(&value)))
        {
            Some((key, _, range)) => Err(format!("{key} must be from {} to {}", range.start(), range.end())),
            None => Ok(self),
        }
    }

    /// All but the RRC messages, which may be in other files.
    pub fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.rnti = self.rnti.map(ferrue_nr::Rnti);
        settings.slots = self.slots;
        settings.threads = self.threads;
        settings.cores = self.cores.clone();
        settings.lead_us = self.transmit.lead_us;
        settings.advance_us = self.transmit.advance_us;
        settings.element_dbfs = self.transmit.element_dbfs;
        settings.transmit_full_scale_dbm = self.transmit.full_scale_dbm;
        settings.traffic = self.traffic.clone();
        settings.seed = self.seed;
        settings.receive_full_scale_dbm = self.receive.full_scale_dbm;
        settings.pci = self.pci;
        settings.real_time = self.real_time;
        settings.capabilities = self.ue;
        settings
    }
}
