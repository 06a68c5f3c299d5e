//! Two RLC entities over a link that loses, repeats and reorders.

use std::time::Duration;

use ferrue_nr::config::RlcConfig;
use ferrue_stack::rlc::Entity;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

pub fn config(unacknowledged: bool, sn_bits: u8) -> RlcConfig {
    let mut config = RlcConfig::default();
    config.unacknowledged = unacknowledged;
    config.uplink.sn_bits = sn_bits;
    config.downlink.sn_bits = sn_bits;
    config.uplink.max_retransmissions = 32;
    config.uplink.poll_pdus = 64;
    config.downlink.status_prohibit_ms = 5;
    config
}

/// The SDUs that were sent and those that were delivered. Each PDU is delayed by up to `delay_ms`.
fn run(config: &RlcConfig, capacity: usize, loss: f64, delay_ms: u64, count: u32) -> [Vec<Vec<u8>>; 2] {
    let mut random = SmallRng::seed_from_u64(count.into());
    let mut ends = [(); 2].map(|()| Entity::new(config, capacity));
    let sdu = |number: u32| {
        number
            .to_be_bytes()
            .into_iter()
            .cycle()
            .take(4 + (number as usize).pow(2) % 97)
            .collect()
    };
    let sent: Vec<Vec<u8>> = (0..count).map(sdu).collect();
    let mut waiting = sent.iter().peekable();
    let mut delivered = Vec::new();
    let mut air = Vec::new();
    let mut now = Duration::ZERO;
    let mut last_activity = Duration::ZERO;
    while now < last_activity + Duration::from_millis(200) {
        now += Duration::from_millis(1);
        while waiting.next_if(|sdu| ends[0].send(sdu)).is_some() {}
        for (from, end) in ends.iter_mut().enumerate() {
            end.tick(now);
            for _ in 0..4 {
                let mut pdu = vec![0; random.random_range(0..120)];
                let length @ 1.. = end.pull(now, &mut pdu) else {
                    continue;
                };
                let copies = if random.random_bool(loss) {
                    0
                } else {
                    1 + usize::from(random.random_bool(loss))
                };
                let mut arrival = || now + Duration::from_millis(random.random_range(0..=delay_ms));
                air.extend((0..copies).map(|_| (arrival(), 1 - from, pdu[..length].to_vec())));
                last_activity = now;
            }
        }
        for (_, to, pdu) in air.extract_if(.., |(arrival, ..)| *arrival <= now) {
            _ = ends[to].receive(now, &pdu, |sdu| delivered.push(sdu.to_vec()));
        }
        assert!(!ends[0].has_failed());
    }
    [sent, delivered]
}

#[test]
fn acknowledged_mode_delivers_everything_once_and_in_order_past_the_wrap() {
    for (sn_bits, capacity, loss, count) in [(12, 4000, 0.2, 20_000), (12, 4, 0.1, 5000), (18, 1000, 0.01, 270_000)] {
        let [sent, delivered] = run(&config(false, sn_bits), capacity, loss, 8, count);
        assert!(
            sent == delivered,
            "{sn_bits} bits, {capacity} SDUs: {} of {count}",
            delivered.len()
        );
    }
}

#[test]
fn unacknowledged_mode_loses_nothing_to_reordering_and_invents_nothing_after_losses() {
    for sn_bits in [6, 12] {
        let [sent, mut delivered] = run(&config(true, sn_bits), 64, 0.0, 5, 12_000);
        delivered.sort();
        assert!(sent == delivered, "{sn_bits} bits");
        let [sent, delivered] = run(&config(true, sn_bits), 64, 0.1, 5, 12_000);
        assert!(delivered.len() > 9000 && delivered.iter().all(|sdu| sent.binary_search(sdu).is_ok()));
    }
}
