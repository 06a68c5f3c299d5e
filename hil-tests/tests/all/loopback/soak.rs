//! A long connection.

use ferrue_hil_tests::{Ue, ferrue};
use rand::prelude::*;

/// The frame number wraps four times in these 50 s.
#[test]
fn a_hundred_thousand_slots_with_random_faults_lose_no_packet_and_no_memory() {
    let mut random = SmallRng::seed_from_u64(6);
    let [drops, outages] = [500.0, 1500.0].map(|first| {
        let span = |n: u8| {
            let at_ms = first + 2e3 * f64::from(n) + random.random_range(0.0..700.0);
            let ms = random.random_range(1.0..50.0);
            format!("{{ at_ms = {at_ms:.2}, ms = {ms:.2} }}")
        };
        (0..24).map(span).collect::<Vec<_>>().join(", ")
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    let channels = "downlink = { snr_db = 16, clock_ppm = 7, carrier_ppm = 7 }\nuplink.snr_db = 10";
    let text = format!(
        "[loopback]\n{}\n{channels}\nfaults.drops = [{drops}]\nfaults.outages = [{outages}]",
        super::TDD
    );
    std::fs::write(&file, text).unwrap();
    let mut ue = Ue::start(ferrue(&["run", "--slots", "100000"]).arg(file.path()));
    let [early, late] = [12_000, 40_000].map(|blocks| {
        ue.wait_for_blocks(blocks);
        ue.memory_kb()
    });
    let run = ue.finish();
    super::assert_traffic(&run);
    assert_eq!(
        [
            run.count("slots"),
            run.count("overflows"),
            run.gnb_count("setup_requests")
        ],
        [100_000, 24, 1],
        "{run}"
    );
    assert!(late < early + early / 20, "{early} kB became {late} kB");
}
