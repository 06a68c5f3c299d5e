//! Network namespaces, which keep a test's sockets, interfaces and routes away from the host's.

use std::ffi::OsStr;
use std::io::Read;
use std::process::{Command, Stdio};

use crate::process::Process;

/// A network namespace with nothing but a loopback interface. It takes util-linux, `ip`, and the right to make user
/// namespaces, and it ends with the last program inside it.
///
/// It has a /run of its own, so the namespaces that `ip netns` makes inside it are its own too.
pub struct Network(Process);

impl Network {
    /// Makes one.
    pub fn isolated() -> Self {
        let mut holder = Command::new("unshare");
        holder.env("PATH", path_with_sbin()).args([
            "--map-root-user",
            "--net",
            "--mount",
            "sh",
            "-c",
            "mount -t tmpfs none /run && ip link set lo up && echo && exec cat",
        ]);
        let mut holder = Process::start(holder.stdin(Stdio::piped()).stdout(Stdio::piped()));
        holder
            .0
            .stdout
            .as_mut()
            .expect("a pipe")
            .read_exact(&mut [0])
            .expect("a network namespace can be made");
        Self(holder)
    }

    fn nsenter(&self) -> Command {
        let mut command = Command::new("nsenter");
        command.env("PATH", path_with_sbin());
        command.args(["--user", "--net", "--preserve-credentials", "--target"]);
        command.arg(self.0.0.id().to_string());
        command
    }

    /// A program inside it, without capabilities: the gNBs would take those of a user namespace for real ones.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.nsenter();
        command
            .args(["setpriv", "--bounding-set=-all", "--inh-caps=-all"])
            .arg(program);
        command
    }

    /// A program inside it that may change its interfaces and namespaces. It starts in the root folder.
    pub fn as_root(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.nsenter();
        command.arg("--mount").arg(program);
        command
    }

    /// The same in the namespace that `ip netns` knows by this name.
    pub fn within(&self, namespace: &str, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.as_root("nsenter");
        command.arg(format!("--net=/run/netns/{namespace}")).arg(program);
        command
    }

    /// Runs a shell's script as root inside it, and gives the output. The script must succeed.
    #[track_caller]
    pub fn shell(&self, script: &str) -> String {
        output_of(self.as_root("sh").args(["-ec", script]))
    }

    /// [`crate::ferrue`] inside it, without capabilities.
    pub fn ferrue(&self, arguments: &[&str]) -> Command {
        let outside = crate::ferrue(arguments);
        let mut command = self.command(outside.get_program());
        command.args(outside.get_args());
        command
    }

    /// [`crate::ferrue`] as root inside it.
    pub fn ferrue_as_root(&self, arguments: &[&str]) -> Command {
        let outside = crate::ferrue(arguments);
        let mut command = self.as_root(std::path::absolute(outside.get_program()).expect("a path"));
        command.args(outside.get_args());
        command
    }
}

/// The standard output of a command that must succeed.
#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let output = command.stdin(Stdio::null()).output().expect("the command starts");
    let text = String::from_utf8_lossy(&output.stdout).into_owned();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?} failed:\n{text}{errors}");
    text
}

/// Debian keeps `ip` off the path of ordinary users.
fn path_with_sbin() -> String {
    format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default())
}
