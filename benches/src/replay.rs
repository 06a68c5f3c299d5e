//! A connection that can be played again. The UE is seeded, so on the same downlink it does the same.

use std::ops::ControlFlow;
use std::sync::Arc;

use ferrue_pipeline::{Event, Settings, Summary, run};
use ferrue_radio::{Description, Radio, Recorder, Sample, Spec};

/// Runs the UE on a radio, and tells of each event.
pub fn follow(radio: Radio, settings: &Settings, mut each: impl FnMut(&Event)) -> Summary {
    let mut observer = |event: &Event, _: &[u8]| {
        each(event);
        ControlFlow::Continue(())
    };
    run(radio, settings, &mut observer).expect("a pipeline").summary
}

/// The downlink of one antenna of the loopback, whose keys `cell` has as TOML.
pub fn downlink(cell: &str, settings: &Settings) -> (Description, Arc<[Vec<Sample>]>) {
    let folder = tempfile::tempdir().expect("a folder");
    let path = folder.path().join("ue");
    let config = toml::from_str(cell).expect("a valid cell");
    let (radio, recorder) = Recorder::start(ferrue_sim::open(&config).expect("a gNB").0, &path).expect("a disk");
    follow(radio, settings, |_| {});
    let mut radio = recorder
        .finish()
        .and_then(|()| Spec::file(path).open())
        .expect("a recording");
    let mut samples = Vec::new();
    radio.capture(1 << 30, &mut samples).expect("a recording");
    (radio.description, [samples].into())
}
