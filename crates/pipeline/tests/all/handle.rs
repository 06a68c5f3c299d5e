//! Commands and packets for a running UE.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use ferrue_pipeline::{Command, Event, Handle, Observer, Refused, Remote, Settings, Snapshot, State, start};
use ferrue_radio::{Error, Sample, Transmitter};
use ferrue_sim::Monitor;
use ferrue_stack::traffic::Sink;

/// The logical channel of the loopback's data radio bearer.
const LCID: u8 = 4;

/// The limit only ends a test that would otherwise hang.
fn on_loopback(settings: &Settings) -> (Handle, Monitor) {
    let config = toml::from_str("cell = { duplex = 'fdd', bandwidth_mhz = 5 }\nlimit_ms = 20000").unwrap();
    let (radio, gnb) = ferrue_sim::open(&config).unwrap();
    (start(radio, settings).unwrap(), gnb)
}

/// Sends each of the gNB's first test packets back, and stops when the gNB has verified them all.
struct Echo {
    remote: Remote,
    gnb: Monitor,
    sink: Sink,
    echoed: u64,
}

impl Echo {
    const PACKETS: u64 = 100;

    fn verified_by_gnb(&self) -> serde_json::Value {
        serde_json::json!(self.gnb)["packets"].take()
    }
}

impl Observer for Echo {
    fn event(&mut self, _: &Event, _: &[u8]) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn sdu(&mut self, lcid: u8, sdu: &[u8]) -> ControlFlow<()> {
        assert_eq!(lcid, LCID);
        self.sink.receive(sdu);
        if self.echoed == 0 {
            assert_eq!(self.remote.send_sdu(LCID + 1, sdu), Err(Refused::NoBearer(LCID + 1)));
            assert_eq!(self.remote.send_sdu(255, sdu), Err(Refused::NoBearer(255)));
            assert_eq!(self.remote.send_sdu(LCID, &[]), Err(Refused::Size(0)));
            assert_eq!(self.remote.send_sdu(LCID, &[0; 9008]), Err(Refused::Size(9008)));
        }
        if self.echoed < Self::PACKETS {
            self.remote.send_sdu(lcid, sdu).unwrap();
            self.echoed += 1;
        } else if self.verified_by_gnb()["packets"] == Self::PACKETS {
            let _ = self.remote.command(Command::Stop);
        }
        ControlFlow::Continue(())
    }
}

#[test]
fn sdus_go_both_ways_whole_and_in_order() {
    let mut settings = Settings::default();
    settings.carries_sdus = true;
    let (handle, gnb) = on_loopback(&settings);
    let mut echo = Echo {
        remote: handle.remote(),
        gnb,
        sink: Sink::default(),
        echoed: 0,
    };
    let summary = handle.wait(&mut echo).summary;

    let downlink = echo.sink.counts();
    assert!(downlink.packets > Echo::PACKETS, "{downlink:?}");
    assert_eq!(downlink.lost + downlink.corrupt + downlink.out_of_order, 0);
    let uplink = echo.verified_by_gnb();
    assert_eq!(uplink["packets"], Echo::PACKETS);
    assert!(
        ["lost", "corrupt", "out_of_order", "duplicates"]
            .iter()
            .all(|fault| uplink[fault] == 0),
        "{uplink}"
    );
    assert_eq!((summary.stack.packets_sent, summary.dropped_sdus), (0, 0));
    assert_eq!(echo.remote.send_sdu(LCID, b"too late"), Err(Refused::Stopped));
}

#[test]
fn a_search_on_command_leads_to_a_new_connection() {
    let (handle, _gnb) = on_loopback(&Settings::default());
    let remote = handle.remote();
    assert_eq!(remote.send_sdu(LCID, b"packet"), Err(Refused::TestTraffic));
    let mut connections = 0;
    let mut reasons = Vec::new();
    let outcome = handle.wait(&mut |event: &Event, _: &[u8]| {
        if let Event::State(State::Connected, _) = event {
            connections += 1;
            remote
                .command(if connections == 1 {
                    Command::Search
                } else {
                    Command::Stop
                })
                .unwrap();
        } else if let Event::State(State::Searching, Some(reason)) = event {
            reasons.push(reason.clone());
        }
        ControlFlow::Continue(())
    });
    assert_eq!(reasons, ["a new search was asked for"]);
    assert_eq!(outcome.summary.stack.connections, 2);
}

/// Turns the taps on once TBs flow, and stops when both have given something.
struct Taps {
    remote: Remote,
    are_on: bool,
    explained_dcis: u32,
    has_pictures: bool,
}

impl Observer for Taps {
    fn event(&mut self, event: &Event, payload: &[u8]) -> ControlFlow<()> {
        if let Event::Dci(_) = event {
            self.explained_dcis += u32::from(!payload.is_empty());
        }
        if !self.are_on && matches!(event, Event::Pdsch(tb) if tb.when.microseconds > 100_000) {
            assert_eq!((self.explained_dcis, self.has_pictures), (0, false));
            self.remote.command(Command::ExplainDcis(3)).unwrap();
            self.remote.command(Command::Pictures(true)).unwrap();
            self.are_on = true;
        }
        ControlFlow::Continue(())
    }

    fn snapshot(&mut self, snapshot: &Snapshot) -> ControlFlow<()> {
        self.has_pictures = !snapshot.spectrum_dbfs.is_empty() && !snapshot.elements.is_empty();
        if self.has_pictures && self.explained_dcis >= 3 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

#[test]
fn explanations_and_pictures_are_turned_on_while_it_runs() {
    let (handle, _gnb) = on_loopback(&Settings::default());
    let mut taps = Taps {
        remote: handle.remote(),
        are_on: false,
        explained_dcis: 0,
        has_pictures: false,
    };
    handle.wait(&mut taps);
    assert_eq!((taps.explained_dcis, taps.has_pictures), (3, true));
}

struct NotesItsEnd(Arc<AtomicBool>);

impl Transmitter for NotesItsEnd {
    fn write(&mut self, _: i64, _: &[&[Sample]]) -> Result<(), Error> {
        Ok(())
    }
}

impl Drop for NotesItsEnd {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

#[test]
fn dropping_the_handle_stops_the_ue_and_closes_its_radio() {
    let is_closed = Arc::new(AtomicBool::new(false));
    let (mut radio, _gnb) = ferrue_sim::open(&Default::default()).unwrap();
    radio.transmitter = None;
    let handle = start(
        radio.with_transmitter(1, NotesItsEnd(is_closed.clone())),
        &Settings::default(),
    )
    .unwrap();
    let remote = handle.remote();
    assert!(!is_closed.load(Ordering::Relaxed));
    drop(handle);
    assert!(is_closed.load(Ordering::Relaxed));
    assert_eq!(remote.command(Command::Search), Err(Refused::Stopped));
}
