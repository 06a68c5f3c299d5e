//! One cell goes, and another comes.

use std::ops::ControlFlow;

use ferrue_pipeline::{Event, Settings, run};
use ferrue_radio::{Radio, Sample};

/// The first 60 ms of a loopback cell, and their rate.
fn downlink(cell: &str) -> (Vec<Sample>, f64) {
    let config = toml::from_str(&format!("cell = {{ {cell} }}")).unwrap();
    let mut radio = ferrue_sim::open(&config).unwrap().0;
    let mut samples = Vec::new();
    radio.transmitter = None;
    let rate_hz = radio.description.rate_hz;
    radio.capture((0.06 * rate_hz) as usize, &mut samples).unwrap();
    (samples, rate_hz)
}

#[test]
fn a_cell_of_15_khz_is_received_after_one_of_30_khz() {
    let (first, rate_hz) = downlink("duplex = 'tdd', bandwidth_mhz = 20, pci = 7");
    let (second, second_rate_hz) = downlink("duplex = 'fdd', bandwidth_mhz = 20, pci = 8");
    assert_eq!(rate_hz, second_rate_hz);
    let samples = [first, vec![Sample::ZERO; (0.4 * rate_hz) as usize], second].concat();
    let mut cells = Vec::new();
    let mut sib1s = 0;
    let mut observer = |event: &Event, _: &[u8]| {
        match event {
            Event::Cell(cell) => cells.push(cell.ssb.pci),
            Event::Sib1(_) => sib1s += 1,
            _ => {}
        }
        ControlFlow::Continue(())
    };
    run(
        Radio::from_samples(rate_hz, None, [samples].into()),
        &Settings::default(),
        &mut observer,
    )
    .unwrap();
    assert_eq!((cells, sib1s), (vec![7, 8], 2));
}
