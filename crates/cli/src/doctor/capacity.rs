//! Which bandwidth this host can carry: the whole UE is timed on the loopback.

use std::ops::ControlFlow;

use ferrue_pipeline::{Event, Settings};

use super::Finding;

/// 40 MHz at 30 kHz with the top MCS both ways, at an SNR that makes the decoder work.
const CELL: &str = "cell.bandwidth_mhz = 40\ndownlink.snr_db = 28\nlimit_ms = 300
traffic = { mcs_table = 'qam256', dl_mcs = 27, ul_mcs = 27 }";
const MEASURED_MHZ: f64 = 40.0;

/// A stage that is busier than this misses its deadlines.
const MAX_STAGE_LOAD: f64 = 0.5;

/// The share of the slots of that cell that carry a PDSCH.
const DOWNLINK_SHARE: f64 = 0.7;

/// The most cores that add to the bandwidth. Beyond them the front end is the limit.
const MAX_USEFUL_CORES: usize = 3;

/// The load of a cell with two antennas, relative to one with one.
const TWO_ANTENNA_COST: f64 = 2.2;

/// The cores that the UE needs for [`CELL`] under full traffic.
fn load() -> Result<f64, Box<dyn std::error::Error>> {
    let mut settings = Settings::default();
    settings.threads = Some(1);
    let radio = ferrue_sim::open(&toml::from_str(CELL)?)?.0;
    let summary = ferrue_pipeline::run(radio, &settings, &mut |_: &Event, _: &[u8]| ControlFlow::Continue(()))?.summary;
    // Traffic begins only when the UE is connected, so the load is scaled up to a PDSCH in every downlink slot.
    Ok(summary.load * summary.slots as f64 * DOWNLINK_SHARE / summary.dl_ok.max(1) as f64)
}

pub(super) fn bandwidth() -> Finding {
    let load = match load() {
        Ok(load) => load,
        Err(error) => return Finding::failed("bandwidth", error),
    };
    // One core is left to the radio's driver.
    let cores = std::thread::available_parallelism()
        .map_or(1, usize::from)
        .saturating_sub(1)
        .clamp(1, MAX_USEFUL_CORES);
    let max_mhz = MEASURED_MHZ * MAX_STAGE_LOAD * cores as f64 / load;
    let widest = |cost: f64| {
        [100, 80, 60, 50, 40, 30, 20, 10]
            .into_iter()
            .find(|&mhz| f64::from(mhz) * cost <= max_mhz)
    };
    let [one, two] =
        [1.0, TWO_ANTENNA_COST].map(|cost| widest(cost).map_or("no cell".into(), |mhz| format!("{mhz} MHz")));
    let detail = format!("a full 40 MHz cell takes {load:.2} cores: expect {one} with one antenna, and {two} with two");
    Finding::ok("bandwidth", detail)
        .warn_unless(max_mhz >= 20.0, "use a release build, a faster CPU, or a narrower cell")
}
