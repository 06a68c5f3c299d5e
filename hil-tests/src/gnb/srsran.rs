//! The gNB of the srsRAN Project, over ZMQ.

use std::net::TcpListener;
use std::path::PathBuf;
use std::process::Command;

use super::{Record, binary, config};
use crate::Open5gs;
use crate::daemon::Daemon;

const LOG: &str = "gnb.log";

/// Free ports on the loopback address, one for each antenna, and the sample rate that both ends use.
pub struct Ports {
    downlink: Vec<u16>,
    uplink: Vec<u16>,
    msps: f64,
}

impl Ports {
    /// For so many antennas each way.
    pub fn new(antennas: usize, msps: f64) -> Self {
        let listeners: Vec<_> = (0..2 * antennas)
            .map(|_| TcpListener::bind("127.0.0.1:0").expect("a port"))
            .collect();
        let mut downlink: Vec<_> = listeners
            .iter()
            .map(|port| port.local_addr().expect("a port").port())
            .collect();
        Self {
            uplink: downlink.split_off(antennas),
            downlink,
            msps,
        }
    }

    /// Those of config/gnb/srsran.yml, which are free in a network namespace of the test's own.
    pub fn shipped() -> Self {
        Self {
            downlink: vec![2000],
            uplink: vec![2001],
            msps: 23.04,
        }
    }

    fn list(&self, downlink_key: impl Fn(usize) -> String, uplink_key: impl Fn(usize) -> String) -> String {
        let downlink = self
            .downlink
            .iter()
            .enumerate()
            .map(|(index, port)| (downlink_key(index), port));
        let uplink = self
            .uplink
            .iter()
            .enumerate()
            .map(|(index, port)| (uplink_key(index), port));
        downlink
            .chain(uplink)
            .map(|(key, port)| format!("{key}=tcp://127.0.0.1:{port}"))
            .collect::<Vec<_>>()
            .join(",")
    }

    /// The UE's radio.
    pub fn spec(&self) -> String {
        format!(
            "zmq:{},rate={}e6",
            self.list(|_| "rx".into(), |_| "tx".into()),
            self.msps
        )
    }
}

/// A running gNB: the binary that `FERRUE_SRSRAN_GNB` names.
pub struct Srsran(Daemon);

impl Srsran {
    /// Starts the cell of config/gnb/srsran.yml. `cell` holds arguments that change its `cell_cfg`.
    pub fn start(ports: &Ports, cell: &str) -> Self {
        Self::launch(Command::new("env"), ports, &[], cell)
    }

    /// The same in test mode. Its UE has the C-RNTI 0x44, and as many layers as there are antennas.
    pub fn start_test_mode(ports: &Ports, cell: &str, grants_uplink: bool) -> Self {
        let arguments = format!(
            "{cell} test_mode test_ue --pusch_active {grants_uplink} --ri {}",
            ports.downlink.len()
        );
        let files = [config("gnb/srsran-test-mode.yml").into()];
        Self::launch(Command::new("env"), ports, &files, &arguments)
    }

    /// The same in front of a core, as config/gnb/srsran-core.yml has it. Its log leaves out the payloads.
    pub fn start_with_core(core: &Open5gs, ports: &Ports, cell: &str) -> Self {
        Self::start_with_core_and_qos(core, ports, cell, None)
    }

    /// The same with an entry of `qos`, in YAML's flow style, in place of the gNB's own for that 5QI.
    pub fn start_with_core_and_qos(core: &Open5gs, ports: &Ports, cell: &str, qos: Option<&str>) -> Self {
        let mut files = vec![config("gnb/srsran-core.yml").into()];
        if let Some(qos) = qos {
            let file = core.path("qos.yml");
            std::fs::write(&file, format!("qos: [{qos}]")).expect("a writable file");
            files.push(file);
        }
        let mut command = core.network().command("env");
        command.arg(core.preload());
        // Its usual pool of 2 GB takes seconds to set up.
        let arguments = format!("{cell} buffer_pool --nof_segments 65536");
        Self::launch(command, ports, &files, &arguments)
    }

    /// `command` is an `env`, which is yet to be given its program. `files` add to the shipped one.
    fn launch(mut command: Command, ports: &Ports, files: &[PathBuf], cell: &str) -> Self {
        let sockets = ports.list(|index| format!("tx_port{index}"), |index| format!("rx_port{index}"));
        let antennas = ports.downlink.len();
        // Its GTP-U port is fixed, so each gNB gets a loopback address of its own.
        let [high, low] = ports.downlink[0].to_be_bytes();
        let arguments = format!(
            "cu_cp amf --bind_addr 127.{high}.{low}.1 ru_sdr --device_args {sockets} --srate {} cell_cfg --nof_antennas_dl {antennas} --nof_antennas_ul {antennas} {cell}",
            ports.msps
        );
        command.args(["stdbuf", "--output=L"]).arg(binary("FERRUE_SRSRAN_GNB"));
        command.args(["-c", &config("gnb/srsran.yml")]);
        for file in files {
            command.arg("-c").arg(file);
        }
        command.args(arguments.split_whitespace());
        let mut daemon = Daemon::start("the gNB", &mut command);
        daemon.wait_for(Daemon::CONSOLE, "gNB started");
        Self(daemon)
    }

    /// Stops the gNB, and gives its log.
    pub fn stop(&mut self) -> String {
        self.0.stop();
        self.0.text(LOG)
    }

    /// The `CellGroupConfig` of the first RRCSetup in a log, as hex.
    pub fn cell_group_config(log: &str) -> &str {
        let (_, rest) = log
            .split_once("\"masterCellGroup\": \"")
            .expect("an RRCSetup in the log");
        rest.split('"').next().unwrap_or_default()
    }

    /// The channels in a log.
    pub fn records(log: &str) -> Vec<Record> {
        let mut records: Vec<Record> = Vec::new();
        let mut in_record = false;
        for line in log.lines() {
            // A payload follows its line as rows such as `    0010: 3f 00`.
            if !line.starts_with(' ') {
                in_record = record(line).map(|record| records.push(record)).is_some();
            } else if let (true, Some(record), Some((_, bytes))) = (in_record, records.last_mut(), line.split_once(':'))
            {
                record
                    .payload
                    .extend(hex::decode(bytes.replace(' ', "")).expect("a row of hex"));
            }
        }
        records
    }
}

/// Reads `TIME [PHY     ] [I] [   16.1] PUSCH: rnti=0x0044 prb=[4, 47) crc=OK`.
fn record(line: &str) -> Option<Record> {
    let (when, rest) = line.split_once("[PHY     ] [I] [")?.1.split_once("] ")?;
    let (sfn, slot) = when.trim().split_once('.')?;
    let (channel, fields) = rest.split_once(": ")?;
    // A range has a space in it.
    let fields = fields.replace(", ", ",");
    let fields = fields.split(' ').filter_map(|field| field.split_once('='));
    Some(Record {
        channel: channel.into(),
        when: (sfn.parse().ok()?, slot.parse().ok()?),
        fields: fields.map(|(name, value)| (name.into(), value.into())).collect(),
        payload: Vec::new(),
    })
}
