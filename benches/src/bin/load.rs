//! The cost of receiving a full cell against its bandwidth, as CSV: 30 kHz, DDDDDDDSUU, one layer at the top MCS of 256QAM.

use std::time::Instant;

use ferrue_benches::{downlink, follow};
use ferrue_pipeline::{Event, Settings, Summary};
use ferrue_radio::Radio;

const ROUNDS: usize = 9;

/// In MHz, unless the arguments name others.
const BANDWIDTHS: [u16; 5] = [10, 20, 40, 60, 100];

/// The traffic flows from here on.
const SETTLED_US: u64 = 100_000;

fn main() {
    let named: Vec<u16> = std::env::args()
        .skip(1)
        .map(|text| text.parse().expect("a bandwidth in MHz"))
        .collect();
    println!("case,mhz,block_errors,load,gain");
    for (case, snr_db) in [("clean", 35.0), ("near the threshold", 26.0)] {
        for mhz in if named.is_empty() { &BANDWIDTHS[..] } else { &named } {
            let cell = format!(
                "limit_ms = 500\ncell.bandwidth_mhz = {mhz}\ndownlink.snr_db = {snr_db}\ntraffic = {{ mcs_table = 'qam256', dl_mcs = 27 }}"
            );
            let mut settings = Settings::default();
            let (radio, samples) = downlink(&cell, &settings);
            let mut run = |threads| {
                settings.threads = Some(threads);
                measure(
                    Radio::from_samples(radio.rate_hz, radio.frequency_hz, samples.clone()),
                    &settings,
                )
            };
            let rounds = [(); ROUNDS].map(|()| (run(1), run(2)));
            let summary = &rounds[0].0.0;
            let errors = summary.dl_failed as f64 / summary.dl_ok as f64;
            let load = median(rounds.each_ref().map(|((summary, _), _)| summary.load));
            let gain = median(rounds.each_ref().map(|((_, one), (_, two))| one / two));
            println!("{case},{mhz},{errors:.3},{load:.3},{gain:.3}");
        }
    }
}

/// The summary, and the wall time for each second of air while the traffic flows.
fn measure(radio: Radio, settings: &Settings) -> (Summary, f64) {
    let mut marks = Vec::new();
    let summary = follow(radio, settings, |event| {
        if let Event::Pdsch(block) = event {
            marks.extend((block.when.microseconds > SETTLED_US).then(|| (Instant::now(), block.when.microseconds)));
        }
    });
    let first = marks[0];
    let last = marks[marks.len() - 1];
    (
        summary,
        (last.0 - first.0).as_secs_f64() * 1e6 / (last.1 - first.1) as f64,
    )
}

fn median(mut values: [f64; ROUNDS]) -> f64 {
    values.sort_by(f64::total_cmp);
    values[ROUNDS / 2]
}
