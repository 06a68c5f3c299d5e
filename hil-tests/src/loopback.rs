//! `ferrue run` on the loopback radio.

use serde_json::Value;

use crate::{Run, ferrue};

impl Run {
    /// Runs the text of a configuration file to its end.
    pub fn on_loopback(configuration: &str) -> Self {
        let file = tempfile::NamedTempFile::with_suffix(".toml").expect("a temporary file");
        std::fs::write(&file, configuration).expect("a writable file");
        Self::of(ferrue(&["run"]).arg(file.path()))
    }

    /// The statistics of the loopback's gNB.
    pub fn gnb(&self) -> &Value {
        self.all("gnb").last().unwrap_or_else(|| panic!("no gnb event\n{self}"))
    }

    /// A count among them, by a path such as `uplink/passed`. One that never rose from 0 may be missing.
    pub fn gnb_count(&self, path: &str) -> u64 {
        self.gnb()
            .pointer(&format!("/{path}"))
            .and_then(Value::as_u64)
            .unwrap_or(0)
    }
}
