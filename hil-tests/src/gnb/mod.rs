//! The real gNBs: each runs in a folder of its own with the configuration in config/gnb, and judges by its own records.

mod oai;
mod srsran;

use std::collections::HashMap;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value;
use sha2::{Digest, Sha256};
use tempfile::TempDir;

pub use oai::{Network, Oai};
pub use srsran::{Ports, Srsran};

use crate::process::{Process, STEP_TIMEOUT, eventually};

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

/// A gNB's process and its folder, which is kept if the test fails.
struct Daemon {
    process: Process,
    folder: TempDir,
}

impl Daemon {
    /// Its standard output and error go to this file.
    const CONSOLE: &str = "console.log";

    fn start(command: &mut Command) -> Self {
        let folder = TempDir::new().expect("a folder");
        let console = File::create(folder.path().join(Self::CONSOLE)).expect("a file");
        command
            .current_dir(&folder)
            .stdin(Stdio::piped())
            .stderr(console.try_clone().expect("a file"))
            .stdout(console);
        Self {
            process: Process::start(command),
            folder,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn text(&self, name: &str) -> String {
        read(&self.path(name))
    }

    fn wait_for(&mut self, name: &str, text: &str) {
        let outcome = eventually(STEP_TIMEOUT, || match self.text(name).contains(text) {
            true => Some(true),
            false => self.process.wait(Duration::ZERO).map(|_| false),
        });
        assert_eq!(
            outcome,
            Some(true),
            "the gNB never logged {text:?}:\n{}",
            self.text(Self::CONSOLE)
        );
    }

    /// Asks it to stop, which flushes its logs, and kills it if it waits for a UE that has gone.
    fn stop(&mut self) {
        self.process.interrupt();
        if self.process.wait(Duration::from_secs(10)).is_none() {
            self.process.kill();
        }
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.stop();
            self.folder.disable_cleanup(true);
            eprintln!("the gNB's logs are in {}", self.folder.path().display());
        }
    }
}

fn read(path: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(path).unwrap_or_default()).into_owned()
}
