//! The flags of `ferrue run` for the subscriber and for IP.

use std::ffi::OsString;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::printer::Rates;

/// The discard service (RFC 863).
pub(super) const DISCARD_PORT: u16 = 9;

#[derive(Args)]
#[command(next_help_heading = "The subscriber and IP")]
pub(super) struct IpFlags {
    /// Take the subscriber and its sessions from srsUE's ue.conf, OAI's uicc0 or UERANSIM's YAML
    #[arg(long, value_name = "PATH")]
    pub ue_config: Option<PathBuf>,
    /// Keep the subscriber's sequence numbers in this file [default: under ~/.local/state/ferrue]
    #[arg(long, value_name = "PATH")]
    pub sqn_file: Option<PathBuf>,
    /// Send ICMP echoes from inside ferrue, which needs no privilege
    #[arg(long, value_name = "ADDRESS")]
    pub ping: Option<IpAddr>,
    /// End after N echoes, with status 1 if one was lost
    #[arg(long, value_name = "N", requires = "ping", conflicts_with = "command")]
    #[arg(value_parser = parse_count)]
    pub count: Option<u64>,
    /// The air time between echoes [default: 1]
    #[arg(long, value_name = "SECONDS", requires = "ping", value_parser = parse_interval)]
    pub interval: Option<Duration>,
    /// Send UDP from inside ferrue, as fast as the link or [traffic] allows. The port is 9 unless given
    #[arg(long, value_name = "ADDRESS[:PORT]", value_parser = parse_destination)]
    pub send: Option<SocketAddr>,
    /// Carry the host's packets on a TUN interface of this name
    #[arg(long, value_name = "NAME")]
    pub tun: Option<String>,
    /// Put the interface into this network namespace, as its default route. It is made if it does not exist
    #[arg(long, value_name = "NAME", value_parser = parse_namespace)]
    pub netns: Option<String>,
    /// With --tun: send all that would take the host's default route through the UE
    #[arg(long, requires = "tun", conflicts_with_all = ["netns", "command"])]
    pub default_route: bool,
    /// Once there is an address, run this in a namespace whose only route is the UE, and end with its status
    #[arg(last = true, value_name = "COMMAND")]
    pub command: Vec<OsString>,
}

impl IpFlags {
    /// Whether the host's own packets are to go through the UE.
    pub fn uses_host(&self) -> bool {
        self.tun.is_some() || self.netns.is_some() || !self.command.is_empty()
    }

    /// The lines of throughput, which must not bury the echoes or the command's own output.
    pub fn rates(&self) -> Rates {
        if !self.command.is_empty() {
            Rates::None
        } else if self.send.is_some() || self.needing_address().is_none() {
            Rates::RadioAndIp
        } else if self.uses_host() {
            Rates::Ip
        } else {
            Rates::None
        }
    }

    /// The first of the flags that is of no use without an address.
    pub fn needing_address(&self) -> Option<&'static str> {
        let flags = [
            (self.ping.is_some(), "--ping"),
            (self.send.is_some(), "--send"),
            (self.tun.is_some(), "--tun"),
            (self.netns.is_some(), "--netns"),
            (!self.command.is_empty(), "a command"),
        ];
        flags.into_iter().find_map(|(is_given, name)| is_given.then_some(name))
    }
}

fn parse_count(text: &str) -> Result<u64, String> {
    let count = text.parse().ok().filter(|&count| count > 0);
    count.ok_or_else(|| "a count is a whole number from 1".to_owned())
}

fn parse_interval(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| (0.001..=3600.0).contains(seconds));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| "an interval is from 0.001 to 3600 seconds".to_owned())
}

fn parse_destination(text: &str) -> Result<SocketAddr, String> {
    let destination = match text.parse::<IpAddr>() {
        Ok(address) => Some(SocketAddr::new(address, DISCARD_PORT)),
        Err(_) => text.parse().ok(),
    };
    destination
        .filter(|destination| destination.port() > 0)
        .ok_or_else(|| "give an IP address, with a port or not: 10.45.0.1, 10.45.0.1:5001 or [fd45::1]:5001".to_owned())
}

fn parse_namespace(text: &str) -> Result<String, String> {
    if ["", ".", ".."].contains(&text) || text.contains('/') {
        return Err("give a name as for `ip netns`, such as ue1, and not a path".into());
    }
    Ok(text.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_destination_has_port_9_unless_told() {
        for (text, expected) in [
            ("10.45.0.1", "10.45.0.1:9"),
            ("10.45.0.1:5001", "10.45.0.1:5001"),
            ("fd45::1", "[fd45::1]:9"),
            ("[fd45::1]:5001", "[fd45::1]:5001"),
        ] {
            assert_eq!(parse_destination(text).unwrap().to_string(), expected);
        }
        for text in ["", "gateway", "10.45.0.1:0", "10.45.0.1:70000"] {
            assert!(parse_destination(text).is_err(), "{text}");
        }
    }

    #[test]
    fn an_interval_is_a_finite_time() {
        assert_eq!(parse_interval("0.25"), Ok(Duration::from_millis(250)));
        for text in ["0", "-1", "nan", "inf", "1e30", "1s"] {
            assert!(parse_interval(text).is_err(), "{text}");
        }
    }
}
