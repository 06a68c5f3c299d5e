//! PDCP over RLC with numbers of 12 bits, at full rate on a link that loses and stalls.

use std::collections::VecDeque;
use std::time::Duration;

use ferrue_nr::config::RlcConfig;
use ferrue_security::{Direction, Integrity, Key128, Nia};
use ferrue_stack::internal::pdcp;
use ferrue_stack::rlc;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

const PACKETS: u32 = 100 * 4096;
const REORDERING_MS: u32 = 20;
const STALL_MS: u64 = 50;

/// About 18 packets in each millisecond. Unacknowledged mode keeps its HFN only while those of a stall and of twice
/// t-Reordering are fewer than the 2048 of PDCP's window.
const TB_BYTES: usize = 200;

struct End {
    pdcp: pdcp::Entity,
    rlc: rlc::Entity,
}

impl End {
    fn new(rlc: &RlcConfig, sends: Direction) -> Self {
        let config = pdcp::Config {
            is_signalling: false,
            reordering_ms: if rlc.unacknowledged { REORDERING_MS } else { u32::MAX },
            ..pdcp::Config::signalling(1)
        };
        let mut pdcp = pdcp::Entity::new(config, sends);
        // A wrong HFN then shows as a failure of integrity.
        pdcp.set_integrity(Some(Integrity::new(Nia::Nia2, &Key128::new([7; 16]))));
        Self {
            pdcp,
            rlc: rlc::Entity::new(rlc, 1024),
        }
    }

    /// The RLC PDUs of one TB.
    fn transport_block(&mut self, now: Duration) -> Vec<Vec<u8>> {
        let mut room = [0; TB_BYTES];
        let mut used = 0;
        let mut pdus = Vec::new();
        while let length @ 1.. = self.rlc.pull(now, &mut room[used..]) {
            pdus.push(room[used..used + length].to_vec());
            used += length;
        }
        pdus
    }
}

/// Gives the numbers that were delivered, and the longest time without a delivery in milliseconds.
fn transfer(config: &RlcConfig) -> (Vec<u32>, u64) {
    let mut rng = SmallRng::seed_from_u64(12);
    let mut gnb = End::new(config, Direction::Downlink);
    let mut ue = End::new(config, Direction::Uplink);
    let mut waiting = VecDeque::new();
    let mut sent = 0;
    let mut delivered = Vec::new();
    let mut last_delivery = 0;
    let mut longest_rest = 0;
    let mut ms = 0;
    while ms < last_delivery + 1000 {
        ms += 1;
        let now = Duration::from_millis(ms);
        gnb.rlc.tick(now);
        ue.rlc.tick(now);
        while sent < PACKETS && waiting.len() < 100 {
            waiting.push_back(gnb.pdcp.protect(&sent.to_be_bytes()));
            sent += 1;
        }
        while waiting.front().is_some_and(|pdu| gnb.rlc.send(pdu)) {
            waiting.pop_front();
        }

        let before = delivered.len();
        let mut deliver = |sdu: &[u8]| delivered.push(u32::from_be_bytes(sdu.try_into().unwrap()));
        let downlink = gnb.transport_block(now);
        let uplink = ue.transport_block(now);
        let is_stalled = ms % 700 < STALL_MS;
        if !is_stalled && rng.random_bool(0.95) {
            for pdu in downlink {
                let to_pdcp = |sdu: &[u8]| assert_eq!(ue.pdcp.receive(now, sdu, &mut deliver), Ok(None));
                ue.rlc.receive(now, &pdu, to_pdcp).unwrap();
            }
        }
        if !is_stalled && rng.random_bool(0.95) {
            for pdu in uplink {
                gnb.rlc.receive(now, &pdu, |_| {}).unwrap();
            }
        }
        ue.pdcp.tick(now, &mut deliver);
        if delivered.len() > before {
            longest_rest = longest_rest.max(ms - last_delivery);
            last_delivery = ms;
        }
    }
    assert!(!gnb.rlc.has_failed());
    (delivered, longest_rest)
}

#[test]
fn in_acknowledged_mode_they_wrap_100_times_and_every_packet_comes_in_order() {
    let mut config = RlcConfig::default();
    config.uplink.poll_pdus = 64;
    config.uplink.poll_retransmit_ms = 20;
    config.uplink.max_retransmissions = 32;
    config.downlink.reassembly_ms = 10;
    let (delivered, longest_rest) = transfer(&config);
    assert!(delivered.into_iter().eq(0..PACKETS));
    // A stall, and then three rounds of t-PollRetransmit and t-Reassembly of which two may be lost.
    assert!(longest_rest <= STALL_MS + 3 * (20 + 10), "{longest_rest} ms");
}

#[test]
fn in_unacknowledged_mode_they_wrap_100_times_and_a_loss_holds_up_nothing_beyond_t_reordering() {
    let mut config = RlcConfig::default();
    config.unacknowledged = true;
    let (delivered, longest_rest) = transfer(&config);
    assert!(delivered.is_sorted_by(|earlier, later| earlier < later));
    assert!(delivered.len() as f64 > 0.8 * f64::from(PACKETS), "{}", delivered.len());
    assert!(delivered[delivered.len() - 1] > PACKETS - 2048);
    // The timer that runs may be for an earlier gap, and is then started once more.
    assert!(
        longest_rest <= STALL_MS + 2 * u64::from(REORDERING_MS),
        "{longest_rest} ms"
    );
}
