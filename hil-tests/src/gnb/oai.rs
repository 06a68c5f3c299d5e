//! The gNB of OpenAirInterface, over its rfsimulator.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::{Daemon, Record, binary, config};
use crate::process::Process;

/// A network namespace with nothing but a loopback interface. OAI's server would otherwise listen on every address
/// of the host. It takes util-linux, `ip`, and the right to make user namespaces.
pub struct Network(Process);

impl Network {
    /// Makes one.
    pub fn isolated() -> Self {
        let mut holder = Command::new("unshare");
        holder.args([
            "--map-root-user",
            "--net",
            "sh",
            "-c",
            "PATH=$PATH:/usr/sbin ip link set lo up && echo && exec cat",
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

    /// A program inside it, without capabilities: OAI would take those of a user namespace for real ones.
    fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("nsenter");
        command.args([
            "--user",
            "--net",
            "--preserve-credentials",
            "--target",
            &self.0.0.id().to_string(),
        ]);
        command
            .args(["setpriv", "--bounding-set=-all", "--inh-caps=-all"])
            .arg(program);
        command
    }

    /// [`crate::ferrue`] inside it.
    pub fn ferrue(&self, arguments: &[&str]) -> Command {
        let outside = crate::ferrue(arguments);
        let mut command = self.command(outside.get_program());
        command.args(outside.get_args());
        command
    }
}

/// A running gNB: the `nr-softmodem` that `FERRUE_OAI_GNB` names.
pub struct Oai(Daemon);

impl Oai {
    /// Starts the cell of config/gnb/oai.conf. `cell` holds `NAME=VALUE` words for its `servingCellConfigCommon`.
    pub fn start(network: &Network, cell: &str, arguments: &str) -> Self {
        Self::start_from(network, Path::new(&config("gnb/oai.conf")), cell, arguments)
    }

    /// The same from another file.
    pub fn start_from(network: &Network, file: &Path, cell: &str, arguments: &str) -> Self {
        let mut command = network.command(binary("FERRUE_OAI_GNB"));
        command.arg("-O").arg(file).args(arguments.split_whitespace());
        command.args(
            "--rfsim --rfsimulator.wait_timeout 20 --thread-pool n --opt.type pcap --opt.path mac.pcap".split(' '),
        );
        for (name, value) in cell.split_whitespace().filter_map(|word| word.split_once('=')) {
            command
                .arg(format!("--gNBs.[0].servingCellConfigCommon.[0].{name}"))
                .arg(value);
        }
        let mut gnb = Self(Daemon::start(&mut command));
        gnb.wait_for("RF started");
        gnb
    }

    /// Waits for words in its log.
    pub fn wait_for(&mut self, text: &str) {
        self.0.wait_for(Daemon::CONSOLE, text);
    }

    /// Where phy-test mode writes its UE's RRCReconfiguration.
    pub fn reconfiguration(&self) -> PathBuf {
        self.0.path("reconfig.raw")
    }

    /// Stops the gNB, and gives its log.
    pub fn stop(&mut self) -> String {
        self.0.stop();
        self.0.text(Daemon::CONSOLE)
    }

    /// The MAC PDUs that it has sent and received, from its packet capture. Two threads write that, and their packet
    /// headers get mixed, so each record runs from one context to the next and may have bytes to spare.
    pub fn records(&self) -> Vec<Record> {
        const NAME: &[u8] = b"mac-nr";
        let capture = std::fs::read(self.0.path("mac.pcap")).expect("a capture");
        let starts = (0..capture.len()).filter(|&place| capture[place..].starts_with(NAME));
        let bounds: Vec<_> = starts.chain([capture.len()]).collect();
        bounds
            .windows(2)
            .map(|ends| record(&capture[ends[0] + NAME.len()..ends[1]]))
            .collect()
    }
}

/// Reads Wireshark's MAC-NR context, with the tags in the order in which OAI writes them.
fn record(packet: &[u8]) -> Record {
    let number = |high: &u8, low: &u8| u64::from(u16::from_be_bytes([*high, *low]));
    let [_, direction, _, 2, r1, r0, 3, _, _, 6, _, 7, f1, f0, s1, s0, rest @ ..] = packet else {
        panic!("{packet:02x?}")
    };
    let ([5, _, 1, payload @ ..] | [1, payload @ ..]) = rest else {
        panic!("{packet:02x?}")
    };
    Record {
        channel: if *direction == 0 { "PUSCH" } else { "PDSCH" }.into(),
        when: (number(f1, f0), number(s1, s0)),
        fields: HashMap::from([("rnti".into(), format!("{:#06x}", number(r1, r0)))]),
        payload: payload.into(),
    }
}
