//! A peer's process, which runs in a folder of its own and judges by the logs that it writes there.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use crate::process::{Process, STEP_TIMEOUT, eventually};

/// A process and its folder, which is kept if the test fails.
pub(crate) struct Daemon {
    /// What a failure calls it, such as "the gNB".
    name: &'static str,
    process: Process,
    folder: TempDir,
}

impl Daemon {
    /// Its standard output and error go to this file.
    pub const CONSOLE: &str = "console.log";

    pub fn start(name: &'static str, command: &mut Command) -> Self {
        Self::start_in(TempDir::new().expect("a folder"), name, command)
    }

    pub fn start_in(folder: TempDir, name: &'static str, command: &mut Command) -> Self {
        let console = File::create(folder.path().join(Self::CONSOLE)).expect("a file");
        command
            .current_dir(&folder)
            .stdin(Stdio::piped())
            .stderr(console.try_clone().expect("a file"))
            .stdout(console);
        Self {
            name,
            process: Process::start(command),
            folder,
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path(name)).unwrap_or_default()).into_owned()
    }

    /// Waits until a file has these words.
    pub fn wait_for(&mut self, name: &str, text: &str) {
        self.wait_for_more(name, text, 0);
    }

    /// Waits until a file has these words more than `count` times.
    pub fn wait_for_more(&mut self, name: &str, text: &str, count: usize) {
        let outcome = eventually(STEP_TIMEOUT, || match self.text(name).matches(text).count() > count {
            true => Some(true),
            false => self.process.wait(Duration::ZERO).map(|_| false),
        });
        assert_eq!(
            outcome,
            Some(true),
            "{} never logged {text:?}:\n{}",
            self.name,
            self.text(Self::CONSOLE)
        );
    }

    /// Waits for it to end by itself.
    pub fn finish(&mut self) {
        assert!(self.process.wait(STEP_TIMEOUT).is_some(), "{} goes on", self.name);
    }

    /// Asks it to stop, which flushes its logs, and kills it if it waits for a UE that has gone.
    pub fn stop(&mut self) {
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
            eprintln!("the logs of {} are in {}", self.name, self.folder.path().display());
        }
    }
}
