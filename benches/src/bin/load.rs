//! The cost of receiving a full cell against its bandwidth, as CSV: 30 kHz, DDDDDDDSUU, one layer at the top MCS of 256QAM.

use std::time::Instant;

use ferrue_benches::{downlink, follow};
use ferrue_pipeline::{Event, Settings};
use ferrue_radio::Radio;

const ROUNDS: usize = 5;

/// The traffic flows from here on.
const SETTLED_US: u64 = 100_000;

fn main() {
    println!("case,mhz,threads,load,seconds_per_air_second,block_errors");
    for (case, snr_db) in [("clean", 35.0), ("near the threshold", 26.0)] {
        for mhz in [10, 20, 40, 60, 100] {
            let cell = format!(
                "limit_ms = 500\ncell.bandwidth_mhz = {mhz}\ndownlink.snr_db = {snr_db}\ntraffic = {{ mcs_table = 'qam256', dl_mcs = 27 }}"
            );
            let mut settings = Settings::default();
            let (radio, samples) = downlink(&cell, &settings);
            let mut best = [(f64::MAX, f64::MAX, 0.0); 2];
            for threads in [1, 2].repeat(ROUNDS) {
                settings.threads = Some(threads);
                let mut marks = Vec::new();
                let summary = follow(
                    Radio::from_samples(radio.rate_hz, radio.frequency_hz, samples.clone()),
                    &settings,
                    |event| {
                        if let Event::Pdsch(block) = event {
                            marks.extend(
                                (block.when.microseconds > SETTLED_US)
                                    .then(|| (Instant::now(), block.when.microseconds)),
                            );
                        }
                    },
                );
                let (first, last) = (marks[0], marks[marks.len() - 1]);
                let pace = (last.0 - first.0).as_secs_f64() * 1e6 / (last.1 - first.1) as f64;
                let (errors, best) = (summary.dl_failed as f64 / summary.dl_ok as f64, &mut best[threads - 1]);
                *best = (best.0.min(summary.load), best.1.min(pace), errors);
            }
            for (threads, (load, pace, errors)) in (1..).zip(best) {
                println!("{case},{mhz},{threads},{load:.3},{pace:.3},{errors:.3}");
            }
        }
    }
}
