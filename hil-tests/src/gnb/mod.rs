//! The real gNBs: each runs in a folder of its own with the configuration in config/gnb, and judges by its own records.

mod oai;
mod srsran;

use std::collections::HashMap;
use std::path::PathBuf;

use serde_json::Value;
use sha2::{Digest, Sha256};

pub use oai::Oai;
pub use srsran::{Ports, Srsran};

pub use crate::Network;

/// The path of a file in config/.
pub fn config(name: &str) -> String {
    format!("{}/../config/{name}", env!("CARGO_MANIFEST_DIR"))
}

fn binary(variable: &str) -> PathBuf {
    let path = std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} names the gNB's binary"));
    std::path::absolute(path).expect("a path")
}

/// One channel as a gNB sent or received it.
#[derive(Debug)]
pub struct Record {
    /// `PDSCH`, `PUSCH`, `PUCCH`, `PRACH` and so on.
    pub channel: String,
    /// Its frame and its slot in that.
    pub when: (u64, u64),
    /// What the gNB says of it, such as `crc` and `ack`.
    pub fields: HashMap<String, String>,
    /// Its transport block.
    pub payload: Vec<u8>,
}

impl Record {
    /// A field, or nothing.
    pub fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", String::as_str)
    }

    /// The size of its TB, by srsRAN's field `tbs`.
    pub fn bytes(&self) -> u64 {
        self.field("tbs").parse().unwrap_or(0)
    }

    /// The length of a range such as srsRAN's `prb=[4,47)`.
    pub fn span(&self, name: &str) -> u64 {
        let ends = self.field(name).trim_matches(['[', ')']).split_once(',');
        let length = |(first, end): (&str, &str)| Some(end.parse::<u64>().ok()? - first.parse::<u64>().ok()?);
        ends.and_then(length).unwrap_or_else(|| panic!("{self:?}"))
    }

    /// Whether an event of the UE is about the same slot and the same bytes.
    pub fn matches(&self, event: &Value) -> bool {
        let block = event["tbs"]
            .as_u64()
            .and_then(|bits| self.payload.get(..bits as usize / 8));
        self.when == when(event) && block.is_some_and(|block| event["sha256"] == hex::encode(Sha256::digest(block)))
    }
}

/// The frame and slot of an event of the UE.
pub fn when(event: &Value) -> (u64, u64) {
    event["sfn"]
        .as_u64()
        .zip(event["slot"].as_u64())
        .expect("an event with a time")
}
