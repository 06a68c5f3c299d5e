//! The 5G core of Open5GS, as the test data's `core/run-core` starts it.

use std::path::PathBuf;

use ferrue_testkit::testdata;
use tempfile::TempDir;

use crate::Network;
use crate::daemon::Daemon;

/// A running core: the installation that `FERRUE_OPEN5GS` names, with the `mongod` on the path.
///
/// It has a network namespace of its own, in which the gNB and the UE are then started. It serves PLMN 001/01 in TAC 7,
/// with SST 1 and the DNN `internet`, and knows one subscriber.
pub struct Open5gs {
    daemon: Daemon,
    network: Network,
}

impl Open5gs {
    /// The address of the AMF.
    pub const AMF: &str = "127.0.0.5";
    /// The UPF's end of every session.
    pub const GATEWAY: &str = "10.45.0.1";
    /// The same in IPv6.
    pub const IPV6_GATEWAY: &str = "fd45::1";
    /// The subscriber.
    pub const IMSI: &str = "001010000000001";
    /// Its key.
    pub const K: &str = "00112233445566778899aabbccddeeff";
    /// Its OPc.
    pub const OPC: &str = "0f1e2d3c4b5a69788796a5b4c3d2e1f0";

    /// Starts it with these options of `run-core`, and waits until it serves.
    pub fn start(options: &str) -> Self {
        let installation = std::env::var_os("FERRUE_OPEN5GS").expect("FERRUE_OPEN5GS names Open5GS's folder");
        let network = Network::isolated();
        let folder = TempDir::new().expect("a folder");
        let mut command = network.as_root(std::path::absolute(testdata("core/run-core")).expect("a path"));
        command
            .env("OPEN5GS_DIR", std::path::absolute(installation).expect("a path"))
            .args(options.split_whitespace())
            .arg("--logs")
            .arg(folder.path());
        let mut daemon = Daemon::start_in(folder, "the core", &mut command);
        daemon.wait_for(Daemon::CONSOLE, "core ready");
        Self { daemon, network }
    }

    /// Its namespace.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The word for `env` that gives a gNB the same SCTP as the AMF, which needs none from the kernel.
    pub(crate) fn preload(&self) -> String {
        format!("LD_PRELOAD={}", self.daemon.path("sctp_stand_in.so").display())
    }

    /// A path in its folder, for a file that should be kept with the logs.
    pub fn path(&self, name: &str) -> PathBuf {
        self.daemon.path(name)
    }

    /// The log of a function, such as `amf`.
    pub fn log(&self, function: &str) -> String {
        self.daemon.text(&format!("{function}.log"))
    }

    /// Waits for words in the log of a function.
    pub fn wait_for(&mut self, function: &str, text: &str) {
        self.daemon.wait_for(&format!("{function}.log"), text);
    }

    /// The algorithms of the AMF's first Security Mode Command, such as `NEA2 NIA2`.
    pub fn nas_algorithms(&self) -> String {
        /// TS 24.501 8.2.25: the header of that message, which is never ciphered. The algorithms follow.
        const HEADER: &str = "7e005d";
        let messages = self.daemon.text("ngap.txt");
        let sent = messages.lines().filter(|line| line.starts_with("tx "));
        let (_, command) = sent
            .filter_map(|line| line.split_once(HEADER))
            .next()
            .expect("a Security Mode Command");
        format!("NEA{} NIA{}", &command[..1], &command[1..2])
    }
}

impl Drop for Open5gs {
    /// `run-core` removes its database only if it is asked to stop.
    fn drop(&mut self) {
        self.daemon.stop();
    }
}
