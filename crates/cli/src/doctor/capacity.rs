//! Which bandwidth this host can carry: the whole UE is timed on the loopback.

use std::ops::ControlFlow;

use ferrue_pipeline::{Event, Settings};

use super::Finding;

/// 40 MHz at 30 kHz with the top MCS both ways, at an SNR that makes the decoder work.
const CELL: &str = "cell.bandwidth_mhz = 40\ndownlink.snr_db = 28\nlimit_ms = 300
traffic = { mcs_table = 'qam256', dl_mcs = 27, ul_mcs = 27 }";
const MEASURED_MHZ: f64 = 40.0;

/// A stage that is busier than this misses its deadlines.
const HEADROOM: f64 = 0.5;

fn load() -> Result<f64, Box<dyn std::error::Error>> {
    let mut settings = Settings::default();
    settings.threads = Some(1);
    let radio = ferrue_sim::open(&toml::from_str(CELL)?)?.0;
    let summary = ferrue_pipeline::run(radio, &settings, &mut |_: &Event, _: &[u8]| ControlFlow::Continue(()))?.summary;
    // Traffic begins when the UE is connected, and then takes seven slots in ten.
    Ok(summary.load * summary.slots as f64 * 0.7 / summary.dl_ok.max(1) as f64)
}

pub(super) fn bandwidth() -> Finding {
    let load = match load() {
        Ok(load) => load,
        Err(error) => return Finding::failed("bandwidth", error),
    };
    // One core is the driver's, and beyond three the front end is the limit.
    let cores = std::thread::available_parallelism()
        .map_or(1, usize::from)
        .saturating_sub(1)
        .clamp(1, 3);
    let most_mhz = MEASURED_MHZ * HEADROOM * cores as f64 / load;
    let widest = |antennas: f64| {
        [100, 80, 60, 50, 40, 30, 20, 10]
            .into_iter()
            .find(|&mhz| f64::from(mhz) * antennas <= most_mhz)
    };
    let [one, two] = [1.0, 2.2].map(|antennas| widest(antennas).map_or("no cell".into(), |mhz| format!("{mhz} MHz")));
    let detail = format!("a full 40 MHz cell takes {load:.2} cores: expect {one} with one antenna, and {two} with two");
    Finding::ok("bandwidth", detail).unless(
        most_mhz >= 20.0,
        "use a release build, a faster CPU, or a narrower cell",
    )
}
