//! A transfer over TCP by `iperf3`, as its receiving end saw it.

use std::process::Command;

use serde_json::Value;

use crate::daemon::Daemon;
use crate::network::output_of;
use crate::process::{STEP_TIMEOUT, eventually};

/// Which way the data goes. The client is at the UE.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    /// From the client.
    Uplink,
    /// To the client.
    Downlink,
}

/// What arrived.
#[derive(Debug)]
pub struct Transfer {
    /// The bytes of each second of the wall clock.
    pub seconds: Vec<u64>,
    /// The size of TCP's segments.
    pub segment_bytes: u64,
}

impl Transfer {
    /// Runs a server and a client for so many seconds. `at_server` and `at_client` give a program in their namespaces.
    pub fn run(
        at_server: impl Fn(&str) -> Command,
        at_client: impl Fn(&str) -> Command,
        address: &str,
        way: Way,
        seconds: u32,
    ) -> Self {
        let mut server = Daemon::start("iperf3", at_server("iperf3").args(["--server", "--one-off", "--json"]));
        let listeners = || output_of(at_server("ss").args(["-Hltn", "sport = 5201"]));
        eventually(STEP_TIMEOUT, || (!listeners().is_empty()).then_some(())).expect("iperf3 listens");
        let patience = (u64::from(seconds) + STEP_TIMEOUT.as_secs()).to_string();
        let mut client = at_client("timeout");
        client.args([&patience, "iperf3", "--json", "--client", address]);
        // With the usual blocks of 128 kB, a slow link would show seconds without data.
        client.args(["--length", "8K", "--time", &seconds.to_string()]);
        client.args((way == Way::Downlink).then_some("--reverse"));
        let of_client = report(&output_of(&mut client));
        server.finish();
        let of_server = report(&server.text(Daemon::CONSOLE));
        let of_receiver = match way {
            Way::Uplink => &of_server,
            Way::Downlink => &of_client,
        };
        let intervals = of_receiver["intervals"].as_array().expect("intervals");
        Self {
            seconds: intervals
                .iter()
                .map(|interval| interval["sum"]["bytes"].as_u64().expect("a count"))
                .collect(),
            segment_bytes: of_client["start"]["tcp_mss_default"].as_u64().expect("a size"),
        }
    }

    /// All of its bytes.
    pub fn bytes(&self) -> u64 {
        self.seconds.iter().sum()
    }

    /// Asserts that data arrived in each of the first so many seconds. What follows them is only the queue's rest.
    #[track_caller]
    pub fn assert_no_stall(&self, seconds: u32) {
        let whole = self.seconds.get(..seconds as usize);
        assert!(whole.is_some_and(|whole| !whole.contains(&0)), "{self:?}");
    }
}

fn report(text: &str) -> Value {
    let report: Value = serde_json::from_str(text).unwrap_or_else(|error| panic!("{error} in {text}"));
    assert!(report["error"].is_null(), "iperf3: {}", report["error"]);
    report
}
