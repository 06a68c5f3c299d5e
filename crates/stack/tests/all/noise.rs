//! No bytes from the air can panic the parsers.

use std::time::Duration;

use ferrue_nr::RntiKind;
use ferrue_stack::mac::{self, Direction};
use ferrue_stack::rlc::Entity;
use ferrue_stack::{Settings, State};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::bench::{Bench, C_RNTI, new_block};
use crate::{messages, rlc};

/// Mostly small octets, which as lengths, offsets and sequence numbers get furthest.
fn noise(random: &mut SmallRng) -> Vec<u8> {
    let octet = |random: &mut SmallRng| random.random::<u8>() & [0, 0, 0x07, 0xf0, 0xff][random.random_range(0..5)];
    (0..random.random_range(0..24)).map(|_| octet(random)).collect()
}

#[test]
fn rlc_takes_any_pdu() {
    let mut random = SmallRng::seed_from_u64(1);
    for (unacknowledged, sn_bits) in [(true, 6), (true, 12), (false, 12), (false, 18)] {
        let mut delivered = 0;
        for _ in 0..ferrue_testkit::rounds(100) {
            let mut entity = Entity::new(&rlc::config(unacknowledged, sn_bits), 8);
            for now in (0..200).map(Duration::from_millis) {
                _ = entity.send(&noise(&mut random));
                _ = entity.receive(now, &noise(&mut random), |_| delivered += 1);
                entity.tick(now);
                let mut pdu = noise(&mut random);
                assert!(entity.pull(now, &mut pdu) <= pdu.len());
            }
        }
        assert!(delivered > 50, "{delivered}");
    }
}

#[test]
fn mac_reads_no_more_than_there_is() {
    let mut random = SmallRng::seed_from_u64(2);
    for direction in [Direction::Downlink, Direction::Uplink].repeat(50_000) {
        let pdu = noise(&mut random);
        let parts = mac::read(direction, &pdu).into_iter().flatten();
        assert!(parts.map(|part| 1 + part.bytes.len()).sum::<usize>() <= pdu.len());
    }
}

#[test]
fn the_stack_takes_any_block_in_any_state_and_fills_any_grant() {
    let mut random = SmallRng::seed_from_u64(3);
    let mut settings = Settings::default();
    settings.listen = true;
    let mut states = Vec::new();
    for round in 0..ferrue_testkit::rounds(60) {
        let mut bench = match round % 3 {
            0 => Bench::connected(),
            1 => Bench::camped(|_| {}),
            _ => Bench::new(settings.clone()),
        };
        bench.receive(RntiKind::Si, C_RNTI, &messages::sib1(|_| {}));
        for _ in 0..300 {
            let kind =
                [RntiKind::Si, RntiKind::Ra, RntiKind::MsgB, RntiKind::Tc, RntiKind::C][random.random_range(0..5)];
            let bytes = [noise(&mut random), vec![1]].concat();
            let lcid = random.random_range(0..2);
            bench.receive(kind, C_RNTI, &bytes);
            bench.receive(kind, C_RNTI, &messages::downlink_pdu(&[(lcid, &bytes)]));
            if bench.stack.state() == State::Connected {
                _ = bench.srb1.send(&bytes);
                bench.downlink();
            }
            bench.stack.preamble_sent(bench.slot, 0, C_RNTI);
            let mut grant = new_block(random.random_range(0..40));
            (grant.harq, grant.new_data, grant.random_access) = random.random();
            if let Some(block) = bench.stack.transmit(&grant) {
                assert!(block.len() == grant.bytes && mac::read(Direction::Uplink, block).is_ok());
            }
            bench.pass(1);
            states.push(bench.stack.state());
        }
    }
    assert!(states.contains(&State::RandomAccess) && states.contains(&State::Connected));
}
