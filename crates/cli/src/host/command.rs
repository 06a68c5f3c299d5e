//! The user's command, as the keeper runs it.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use rustix::process::{self, Pid, Signal, WaitOptions};

use super::{LAUNCHER, helper};
use crate::failure::diagnose;

/// Ctrl-C reaches the command straight from the terminal. A signal is passed on only if the command outlasts this, so
/// that it does not get two.
const PASS_ON_AFTER: Duration = Duration::from_millis(300);
const KILL_AFTER: Duration = Duration::from_secs(3);

// A shell's statuses for a command that it cannot run or find, and for one that a signal has ended.
const NOT_EXECUTABLE: u8 = 126;
const NOT_FOUND: u8 = 127;
const SIGNALLED: i32 = 128;

/// Becomes the command, after asking to be killed with the keeper.
pub(super) fn launch(program: &OsStr, arguments: &[OsString]) -> ExitCode {
    let _ = process::set_parent_process_death_signal(Some(Signal::KILL));
    let error = Command::new(program).args(arguments).exec();
    diagnose(format_args!("error: cannot run {}: {error}", program.display()));
    ExitCode::from(match error.kind() {
        io::ErrorKind::NotFound => NOT_FOUND,
        _ => NOT_EXECUTABLE,
    })
}

/// The command and all that it starts. Their orphans become the keeper's children, and dropping this kills them all.
pub(super) struct UserCommand {
    /// Absent once it was started.
    launcher: Option<Command>,
    running: Option<Pid>,
    stopped_at: Option<Instant>,
    signal_to_pass_on: Option<Signal>,
}

impl UserCommand {
    pub fn new(
        arguments: &[OsString],
        input: OwnedFd,
        diverts_output: bool,
        group: Option<i32>,
    ) -> Result<Self, String> {
        process::set_child_subreaper(Some(process::getpid()))
            .map_err(|error| format!("cannot watch over the command's processes: {error}"))?;
        let mut launcher = helper(LAUNCHER);
        launcher.args(arguments).stdin(input);
        if diverts_output {
            launcher.stdout(io::stderr());
        }
        if let Some(group) = group {
            launcher.process_group(group);
        }
        Ok(Self {
            launcher: Some(launcher),
            running: None,
            stopped_at: None,
            signal_to_pass_on: None,
        })
    }

    pub fn start(&mut self) -> Result<(), String> {
        if let Some(mut launcher) = self.launcher.take() {
            let child = launcher
                .spawn()
                .map_err(|error| format!("cannot start the command: {error}"))?;
            self.running = Some(Pid::from_child(&child));
        }
        Ok(())
    }

    pub fn stop(&mut self, signal: i32) {
        self.stopped_at = Some(Instant::now());
        self.signal_to_pass_on = Signal::from_named_raw(signal);
    }

    /// Reaps what has ended, and goes on with a stop. Gives the command's status once.
    pub fn look_after(&mut self) -> Option<u8> {
        let command = self.running?;
        while let Ok(Some((ended, status))) = process::wait(WaitOptions::NOHANG) {
            if ended == command {
                self.running = None;
                let signalled = status.terminating_signal().map(|signal| SIGNALLED + signal);
                return Some(status.exit_status().or(signalled).unwrap_or(1) as u8);
            }
        }
        let waited = self.stopped_at?.elapsed();
        let signal = if waited > KILL_AFTER {
            Signal::KILL
        } else {
            self.signal_to_pass_on.take_if(|_| waited > PASS_ON_AFTER)?
        };
        let _ = process::kill_process(command, signal);
        None
    }
}

/// The processes whose parent is this one.
fn children() -> Vec<Pid> {
    let own = std::process::id().to_string();
    let child = |entry: std::fs::DirEntry| {
        let number = entry.file_name().to_str()?.parse().ok()?;
        let stat = std::fs::read(entry.path().join("stat")).ok()?;
        // The state and the parent follow the name, which is in brackets and may hold anything.
        let stat = String::from_utf8_lossy(&stat);
        let parent = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?;
        Pid::from_raw(number).filter(|_| parent == own)
    };
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(child).collect()
}

impl Drop for UserCommand {
    fn drop(&mut self) {
        // Each round makes the next generation our children. One that has become another user's cannot be killed.
        loop {
            let mut killed = children();
            killed.retain(|&child| process::kill_process(child, Signal::KILL).is_ok());
            if killed.is_empty() {
                return;
            }
            for child in killed {
                let _ = rustix::io::retry_on_intr(|| process::waitpid(Some(child), WaitOptions::empty()));
            }
        }
    }
}
