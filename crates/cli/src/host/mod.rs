//! The host's side of IP: TUN interfaces, their namespace, and the command that runs there.
//!
//! ```text
//! ferrue --socket pair--> keeper --> launcher, which becomes the command
//! ```
//!
//! All that changes the host is done by a second process, the keeper. A process with threads cannot enter a user
//! namespace, and only another process can clean up after a ferrue that was killed. The keeper hands ferrue the
//! descriptors of the interfaces, so packets do not pass through it.

#[cfg(target_os = "linux")]
mod channel;
#[cfg(target_os = "linux")]
mod command;
#[cfg(target_os = "linux")]
mod interface;
#[cfg(target_os = "linux")]
mod keeper;
#[cfg(target_os = "linux")]
mod link;
#[cfg(target_os = "linux")]
mod namespace;
#[cfg(target_os = "linux")]
mod netlink;
#[cfg(not(target_os = "linux"))]
mod unsupported;

use std::ffi::OsString;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::process::ExitCode;

use serde::{Deserialize, Serialize};

#[cfg(target_os = "linux")]
pub(crate) use self::link::Host;
#[cfg(not(target_os = "linux"))]
pub(crate) use self::unsupported::Host;

/// The longest name of an interface: Linux's IFNAMSIZ, without the final zero.
const MAX_NAME_BYTES: usize = 15;

/// What the user has asked of the host.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// The interface of each PDU session, from the session with identity 1 up.
    pub interfaces: Vec<String>,
    pub namespace: Option<String>,
    pub takes_default_route: bool,
    pub has_command: bool,
    /// Whether the command's standard output goes to standard error, because ferrue's JSON has it.
    pub diverts_output: bool,
}

/// What a PDU session gives its interface.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lease {
    pub ipv4: Option<Ipv4Addr>,
    pub ipv6: Option<Ipv6Addr>,
    pub ipv6_link_local: Option<Ipv6Addr>,
    pub mtu: u16,
    pub dns: Vec<IpAddr>,
}

/// What the keeper tells ferrue.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum News {
    /// An order was carried out. The answer to the plan comes with the interfaces' descriptors.
    Done,
    Note(String),
    Failed(String),
    /// The command has ended, with this status as a shell would give it.
    CommandEnded(u8),
}

/// The first session's interface is `name`, and the others are `name-2`, `name-3` and so on.
pub(crate) fn interface_names(name: &str, sessions: usize) -> Result<Vec<String>, String> {
    let is_allowed = |c: char| c.is_ascii_graphic() && !"/:%".contains(c);
    if name.is_empty() || name == "." || name == ".." || !name.chars().all(is_allowed) {
        return Err(format!(
            "--tun: {name:?} cannot name an interface. Use letters, digits, '-' and '_', as in ue0"
        ));
    }
    let further = (2..=sessions).map(|id| format!("{name}-{id}"));
    let names: Vec<_> = std::iter::once(name.to_owned()).chain(further).collect();
    match names.iter().find(|name| name.len() > MAX_NAME_BYTES) {
        Some(long) => Err(format!(
            "--tun: the name {long} is longer than the {MAX_NAME_BYTES} characters that Linux allows"
        )),
        None => Ok(names),
    }
}

/// The first arguments by which ferrue starts itself as the keeper and as the launcher.
#[cfg(target_os = "linux")]
const KEEPER: &str = "__keeper";
#[cfg(target_os = "linux")]
const LAUNCHER: &str = "__launcher";

/// Is the keeper or the launcher, if the process was started as one.
pub(crate) fn run_as_helper(arguments: &[OsString]) -> Option<ExitCode> {
    match arguments {
        #[cfg(target_os = "linux")]
        [_, role, command @ ..] if role == KEEPER => Some(keeper::run(command)),
        #[cfg(target_os = "linux")]
        [_, role, program, rest @ ..] if role == LAUNCHER => Some(command::launch(program, rest)),
        _ => None,
    }
}

/// A process of this very program, even if its file has been replaced since it started.
#[cfg(target_os = "linux")]
fn helper(role: &str) -> std::process::Command {
    use std::os::unix::process::CommandExt;

    let mut process = std::process::Command::new("/proc/self/exe");
    process.arg0("ferrue").arg(role);
    process
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_session_has_an_interface_whose_name_linux_takes() {
        assert_eq!(interface_names("ue0", 3).unwrap(), ["ue0", "ue0-2", "ue0-3"]);
        assert!(interface_names("fifteen-letters", 1).is_ok());
        assert!(
            interface_names("fifteen-letters", 2)
                .unwrap_err()
                .contains("fifteen-letters-2")
        );
        for name in ["", "..", "a/b", "a b", "tun%d", "é"] {
            assert!(interface_names(name, 1).is_err(), "{name}");
        }
    }
}
