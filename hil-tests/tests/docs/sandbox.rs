//! A copy of the working tree, in which commands neither dirty the checkout nor install into the user's home.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{self, Stdio};

use crate::page::{Command, Problem};

/// The project without whatever else lies in the checkout: a reader's own recording would hide a missing step.
const PROJECT: [&str; 10] = [
    "Cargo.lock",
    "Cargo.toml",
    "README.md",
    "benches",
    "config",
    "crates",
    "docs",
    "hil-tests",
    "scripts",
    "testkit",
];

/// These only ever turn a hang into a failure. Cargo may have a whole release build to make on a busy host.
const CARGO_LIMIT_SECONDS: u32 = 2400;
const LIMIT_SECONDS: u32 = 240;

/// The status with which `timeout` says that the limit was reached.
const TIMED_OUT: i32 = 124;

/// The folder `target/tmp/docs`. It is the same on every run, so that Cargo finds its earlier build fresh.
///
/// `checkout` is made anew for each page and `install` for each run. `target` is kept. It is not the checkout's own,
/// whose binaries other tests and the user are running.
pub struct Sandbox {
    folder: PathBuf,
    /// A second run in the same checkout waits for this one.
    _lock: File,
}

fn make_empty(folder: &Path) {
    if folder.exists() {
        fs::remove_dir_all(folder).unwrap();
    }
    fs::create_dir(folder).unwrap();
}

impl Sandbox {
    pub fn new() -> Self {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("docs");
        fs::create_dir_all(&folder).unwrap();
        let lock = File::create(folder.join("lock")).unwrap();
        lock.lock().unwrap();
        make_empty(&folder.join("install"));
        Self { folder, _lock: lock }
    }

    /// Where a path of a page is.
    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.join("checkout").join(relative)
    }

    pub fn copy_afresh(&self, checkout: &Path) {
        make_empty(&self.path(""));
        // `-a` keeps the times of modification, by which Cargo tells whether to build again.
        let status = process::Command::new("cp")
            .arg("-a")
            .args(PROJECT)
            .arg(self.path(""))
            .current_dir(checkout)
            .status();
        assert!(status.expect("cp runs").success());
    }

    /// Gives standard output and standard error, in the order in which they were written.
    pub fn run(&self, command: &Command) -> Result<String, Problem> {
        let limit = if command.words().any(|word| word == "cargo") {
            CARGO_LIMIT_SECONDS
        } else {
            LIMIT_SECONDS
        };
        let install = self.folder.join("install");
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let path = std::iter::once(install.join("bin")).chain(std::env::split_paths(&inherited));
        let log_path = self.folder.join("output");
        let log = File::create(&log_path).unwrap();
        // `timeout` ends the command's children too.
        let status = process::Command::new("timeout")
            .args(["--kill-after=5", &limit.to_string()])
            .args(["bash", "-euo", "pipefail", "-c", &command.text])
            .current_dir(self.path(""))
            .env("PATH", std::env::join_paths(path).unwrap())
            .env("CARGO_INSTALL_ROOT", install)
            .env("CARGO_TARGET_DIR", self.folder.join("target"))
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log)
            .status()
            .expect("timeout runs");
        let output = String::from_utf8_lossy(&fs::read(log_path).unwrap()).into_owned();
        let ending = match status.code() {
            Some(0) => return Ok(output),
            Some(TIMED_OUT) => format!("did not end within {limit} s"),
            _ => format!("ended with {status}"),
        };
        let text = format!("`{}` {ending}:\n{output}", command.text);
        Err(Problem::at(command.line, text))
    }
}
