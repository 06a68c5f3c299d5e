//! The names and types of the first release, which programs may still use.

#![allow(deprecated)]

use std::ops::ControlFlow;

use ferrue_pipeline::{Block, Clue, Event, Glimpse, Latency, Layout, Link, Observer, Settings, When, run};

/// It implements `glimpse`, and knows nothing of `snapshot`.
#[derive(Default)]
struct FirstReleaseObserver {
    stages: Vec<&'static str>,
    rbs: Option<u16>,
    last_slot: Option<When>,
    advance_us: Option<f64>,
    clue: Option<Clue>,
}

impl Observer for FirstReleaseObserver {
    fn event(&mut self, event: &Event, _: &[u8]) -> ControlFlow<()> {
        match event {
            Event::Carrier(Layout { rbs, .. }) => self.rbs = Some(*rbs),
            Event::Pdsch(Block { when, .. }) => self.last_slot = Some(*when),
            Event::Measured(Link { advance_us, .. }) => self.advance_us = Some(*advance_us),
            Event::Clue(clue) => self.clue = Some(*clue),
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn glimpse(&mut self, glimpse: &Glimpse) -> ControlFlow<()> {
        let stages: [Latency; 4] = glimpse.stages;
        self.stages = stages.map(|latency| latency.stage).to_vec();
        ControlFlow::Continue(())
    }
}

#[test]
fn an_observer_of_the_first_release_hears_all_that_it_did() {
    let config = toml::from_str("cell.bandwidth_mhz = 10\nlimit_ms = 100").unwrap();
    let mut observer = FirstReleaseObserver::default();
    run(
        ferrue_sim::open(&config).unwrap().0,
        &Settings::default(),
        &mut observer,
    )
    .unwrap();
    assert_eq!(observer.stages, ["front_end", "control", "pdsch", "transmit"]);
    assert_eq!(
        (observer.rbs, observer.advance_us, observer.clue),
        (Some(24), Some(0.0), None)
    );
    assert!(observer.last_slot.is_some_and(|when| when.microseconds > 50_000));
}
