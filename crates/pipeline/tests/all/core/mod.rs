//! The UE with a subscriber, against the loopback's gNB and core.

mod bearers;
mod lifecycle;
mod refusals;
mod registration;

use std::fmt;
use std::ops::ControlFlow;
use std::time::Duration;

use ferrue_pipeline::nas::{self, Key128, OperatorKey, Subscriber};
use ferrue_pipeline::{Event, IpSession, Observer, Ping, Problem, Remote, Report, Settings, Summary};
use ferrue_sim::{GATEWAY, IMSI, K, OPC};
use serde_json::Value;

/// The cell that takes the least time to simulate.
const SMALL_CELL: &str = "cell = { duplex = 'fdd', bandwidth_mhz = 5 }";

const PING_INTERVAL: Duration = Duration::from_millis(10);

fn subscriber(imsi: &str, k: &str, opc: &str) -> Subscriber {
    let key = |text| Key128::from_hex(text).unwrap();
    Subscriber::new(imsi, key(k), OperatorKey::Opc(key(opc))).unwrap()
}

/// A run that is still to be made. The UE is the core's first subscriber, and pings the gateway.
struct Trial {
    cell: &'static str,
    keys: String,
    limit_ms: u32,
    settings: Settings,
    has_downlink_traffic: bool,
}

impl Trial {
    /// `keys` are the loopback's, apart from its cell.
    fn new(limit_ms: u32, keys: &str) -> Self {
        let mut ping = Ping::new(GATEWAY.into());
        ping.interval = PING_INTERVAL;
        let mut settings = Settings::default();
        settings.subscriber = Some(subscriber(IMSI, K, OPC));
        settings.ip.ping = Some(ping);
        settings.threads = Some(1);
        Self {
            cell: SMALL_CELL,
            keys: keys.to_owned(),
            limit_ms,
            settings,
            has_downlink_traffic: false,
        }
    }

    fn on(mut self, cell: &'static str) -> Self {
        self.cell = cell;
        self
    }

    fn with_subscriber(mut self, change: impl FnOnce(&mut Subscriber)) -> Self {
        change(self.settings.subscriber.as_mut().unwrap());
        self
    }

    /// Fills both directions with test packets.
    fn under_load(mut self) -> Self {
        self.settings.ip.traffic_to = Some((GATEWAY, 9).into());
        self.has_downlink_traffic = true;
        self
    }

    fn run(self) -> Run {
        self.run_with(|_, _| {})
    }

    /// Runs, and lets `react` act on each report.
    fn run_with(self, react: impl FnMut(&Report, &Remote)) -> Run {
        let keys = format!("limit_ms = {}\n{}\n{}", self.limit_ms, self.cell, self.keys);
        let config: ferrue_sim::Config = toml::from_str(&keys).unwrap();
        let (radio, gnb) = ferrue_sim::open(&config.with_core(self.has_downlink_traffic)).unwrap();
        let handle = ferrue_pipeline::start(radio, &self.settings).unwrap();
        let mut recorder = Recorder {
            remote: handle.remote(),
            react,
            reports: Vec::new(),
            air_ms: 0.0,
            log: keys,
        };
        let outcome = handle.wait(&mut recorder);
        assert!(outcome.failure.is_none(), "{:?}", outcome.failure);
        Run {
            reports: recorder.reports,
            log: recorder.log,
            summary: outcome.summary,
            gnb: serde_json::json!(gnb),
        }
    }
}

struct Recorder<F> {
    remote: Remote,
    react: F,
    reports: Vec<Report>,
    air_ms: f64,
    log: String,
}

impl<F: FnMut(&Report, &Remote)> Observer for Recorder<F> {
    fn time(&mut self, air_seconds: f64) {
        self.air_ms = air_seconds * 1e3;
    }

    fn event(&mut self, event: &Event, _: &[u8]) -> ControlFlow<()> {
        if let Event::Report(report) = event {
            (self.react)(report, &self.remote);
            self.reports.push(Report::clone(report));
        }
        let line = match event {
            Event::Report(report) => match &**report {
                Report::Message(message) => message.name.clone(),
                Report::Ping(echo) if echo.rtt.is_some() => return ControlFlow::Continue(()),
                other => format!("{other:?}"),
            },
            Event::State(..) | Event::Notice(_) => format!("{event:?}"),
            _ => return ControlFlow::Continue(()),
        };
        self.log += &format!("\n{:7.1} {line}", self.air_ms);
        ControlFlow::Continue(())
    }
}

/// What both ends have seen. It displays as all that is needed to understand a failure.
struct Run {
    reports: Vec<Report>,
    log: String,
    summary: Summary,
    gnb: Value,
}

impl fmt::Display for Run {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}\n{:?}\n{}", self.log, self.summary.stack, self.gnb)
    }
}

impl Run {
    /// One of the gNB's statistics, by a path such as `core/registrations`.
    #[track_caller]
    fn count(&self, path: &str) -> u64 {
        let count = self.gnb.pointer(&format!("/{path}")).and_then(Value::as_u64);
        count.unwrap_or_else(|| panic!("there is no {path}: {self}"))
    }

    #[track_caller]
    fn assert_counts(&self, expected: &[(&str, u64)]) {
        for &(path, count) in expected {
            assert_eq!(self.count(path), count, "{path}: {self}");
        }
    }

    fn nas_events(&self) -> impl Iterator<Item = &nas::Event> {
        self.reports.iter().filter_map(|report| match report {
            Report::Nas(event) => Some(event),
            _ => None,
        })
    }

    fn sessions(&self) -> Vec<&IpSession> {
        let sessions = self.reports.iter().filter_map(|report| match report {
            Report::Session(session) => Some(session),
            _ => None,
        });
        sessions.collect()
    }

    fn problems(&self) -> Vec<&Problem> {
        let problems = self.reports.iter().filter_map(|report| match report {
            Report::Problem(problem) => Some(problem),
            _ => None,
        });
        problems.collect()
    }

    fn round_trips(&self) -> Vec<Duration> {
        let times = self.reports.iter().filter_map(|report| match report {
            Report::Ping(echo) => echo.rtt,
            _ => None,
        });
        times.collect()
    }

    /// Echoes have returned since the last RRCReconfiguration, and the network has dropped nothing of the UE's.
    #[track_caller]
    fn assert_carries_packets(&self) {
        let is_reconfiguration =
            |report: &Report| matches!(report, Report::Message(message) if message.name == "RRCReconfiguration");
        let since = self.reports.rsplit(is_reconfiguration).next().unwrap_or_default();
        let is_answer = |report: &&Report| matches!(report, Report::Ping(echo) if echo.rtt.is_some());
        assert!(since.iter().filter(is_answer).count() >= 3, "{self}");
        self.assert_counts(&[
            ("malformed", 0),
            ("core/malformed", 0),
            ("core/integrity_failures", 0),
            ("pdcp/integrity_failures", 0),
            ("gateway/malformed", 0),
        ]);
    }

    /// As above, and no echo is missing before the last that has returned, and neither end has refused anything.
    #[track_caller]
    fn assert_flawless(&self) {
        self.assert_carries_packets();
        self.assert_no_echo_is_missing();
        self.assert_counts(&[
            ("core/refusals", 0),
            ("core/refusals_by_ue", 0),
            ("gateway/unroutable", 0),
        ]);
        assert!(
            self.problems().is_empty() && self.summary.stack.security_drops == 0,
            "{self}"
        );
    }

    #[track_caller]
    fn assert_no_echo_is_missing(&self) {
        let highest = self.reports.iter().filter_map(|report| match report {
            Report::Ping(echo) => Some(echo.seq),
            _ => None,
        });
        assert_eq!(highest.max(), Some(self.round_trips().len() as u64), "{self}");
    }

    /// At least so many test packets have crossed in each direction, and none was lost, repeated or damaged.
    #[track_caller]
    fn assert_traffic(&self, packets: u64) {
        let downlink = serde_json::json!(self.summary.stack.received);
        for counts in [&downlink, &self.gnb["packets"]] {
            assert!(counts["packets"].as_u64().unwrap() >= packets, "{self}");
            for flaw in ["lost", "duplicates", "corrupt"] {
                assert_eq!(counts[flaw], 0, "{flaw}: {self}");
            }
        }
    }
}
