//! The CPU time that PDCP takes to protect and to receive a packet, with each pair of algorithms.

use std::hint::black_box;
use std::time::Duration;

use criterion::Criterion;
use ferrue_benches::cpu_time;
use ferrue_security::{Cipher, Direction, Integrity, Key128, Nea, Nia};
use ferrue_stack::internal::pdcp::{Config, Entity};

const PACKET_BYTES: usize = 1400;

/// How many PDUs are made before they are received: enough to hide the cost of the clock, and few enough for the cache.
const BATCH: u64 = 128;

/// One end of a DRB with 18-bit sequence numbers.
fn entity(sends: Direction, nea: Nea, nia: Option<Nia>) -> Entity {
    let config = Config {
        bearer: 1,
        is_signalling: false,
        transmit_sn_bits: 18,
        receive_sn_bits: 18,
        reordering_ms: 220,
        out_of_order_delivery: false,
        transmit_sdap_header: false,
        receive_sdap_header: false,
    };
    let cipher = Cipher::new(nea, &Key128::new([1; 16]));
    let mut entity = Entity::new(config, sends);
    entity.set_transmit_cipher(Some(cipher.clone()));
    entity.set_receive_cipher(Some(cipher));
    entity.set_integrity(nia.map(|nia| Integrity::new(nia, &Key128::new([2; 16]))));
    entity
}

/// Measures `protect/<pair>` and `receive/<pair>`.
fn pair(criterion: &mut Criterion, nea: Nea, nia: Option<Nia>) {
    let name = nia.map_or(nea.to_string(), |nia| format!("{nea}_{nia}"));
    let packet: [u8; PACKET_BYTES] = std::array::from_fn(|index| index as u8);

    criterion.bench_function(&format!("protect/{name}"), |bencher| {
        let mut ue = entity(Direction::Uplink, nea, nia);
        bencher.iter_custom(|times| {
            let start = cpu_time();
            for _ in 0..times {
                black_box(ue.protect(black_box(&packet)));
            }
            cpu_time() - start
        });
    });

    criterion.bench_function(&format!("receive/{name}"), |bencher| {
        let mut gnb = entity(Direction::Downlink, nea, nia);
        let mut ue = entity(Direction::Uplink, nea, nia);
        bencher.iter_custom(|times| {
            let mut spent = Duration::ZERO;
            let mut delivered = 0;
            for done in (0..times).step_by(BATCH as usize) {
                // A PDU that came twice would be dropped, so each has to be a new one.
                let pdus: Vec<_> = (0..BATCH.min(times - done)).map(|_| gnb.protect(&packet)).collect();
                let start = cpu_time();
                for pdu in &pdus {
                    let deliver = |sdu: &[u8]| delivered += black_box(sdu).len();
                    ue.receive(Duration::ZERO, pdu, deliver).expect("the PDU is intact");
                }
                spent += cpu_time() - start;
            }
            assert_eq!(delivered, times as usize * PACKET_BYTES);
            spent
        });
    });
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .nresamples(2000)
        .warm_up_time(Duration::from_millis(100))
        .measurement_time(Duration::from_millis(500))
        .configure_from_args();
    for nea in Nea::ALL {
        pair(&mut criterion, nea, None);
        for nia in Nia::ALL {
            pair(&mut criterion, nea, Some(nia));
        }
    }
    criterion.final_summary();
}
