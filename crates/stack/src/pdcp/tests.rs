use std::time::Duration;

use ferrue_security::{Cipher, Direction, Input, Integrity, Key128, Nea, Nia};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::entity::{Config, Dropped, Entity};

const NOW: Duration = Duration::ZERO;
const REORDERING: Duration = Duration::from_millis(40);

fn config(sn_bits: u8) -> Config {
    Config {
        bearer: 3,
        is_signalling: false,
        transmit_sn_bits: sn_bits,
        receive_sn_bits: sn_bits,
        reordering_ms: REORDERING.as_millis() as u32,
        out_of_order_delivery: false,
        transmit_sdap_header: false,
        receive_sdap_header: false,
    }
}

fn cipher() -> Cipher {
    Cipher::new(Nea::Nea2, &Key128::new([1; 16]))
}

fn integrity() -> Integrity {
    Integrity::new(Nia::Nia2, &Key128::new([2; 16]))
}

/// The gNB's end and the UE's.
fn pair(config: Config) -> [Entity; 2] {
    [Direction::Downlink, Direction::Uplink].map(|sends| {
        let mut entity = Entity::new(config, sends);
        entity.set_integrity(Some(integrity()));
        entity.set_transmit_cipher(Some(cipher()));
        entity.set_receive_cipher(Some(cipher()));
        entity
    })
}

/// The first octet of each SDU that the PDU lets the entity deliver.
fn receive(entity: &mut Entity, pdu: &[u8]) -> Result<Vec<u8>, Dropped> {
    let mut delivered = Vec::new();
    entity.receive(NOW, pdu, |sdu| delivered.push(sdu[0]))?;
    Ok(delivered)
}

#[test]
fn the_headers_are_those_of_the_standard() {
    let pdu = |config, count| Entity::new(config, Direction::Uplink).protect_as(count, &[0xaa]);
    assert_eq!(pdu(config(12), 0x1abc), [0x8a, 0xbc, 0xaa]);
    assert_eq!(pdu(config(18), 0x7abcd), [0x83, 0xab, 0xcd, 0xaa]);
    assert_eq!(pdu(Config::signalling(1), 0x1abc), super::wrap(0x1abc, &[0xaa]));
}

#[test]
fn the_mac_i_covers_the_headers_and_the_cipher_spares_them() {
    let [_, ue] = pair(Config {
        transmit_sdap_header: true,
        ..config(12)
    });
    let input = Input {
        count: 0x1005,
        bearer: 2,
        direction: Direction::Uplink,
    };
    let mut expected = vec![0x80, 0x05, 0x81, 1, 2, 3];
    expected.extend(integrity().mac(input, &expected));
    cipher().apply(input, &mut expected[3..]);
    assert_eq!(ue.protect_as(0x1005, &[0x81, 1, 2, 3]), expected);
}

#[test]
fn a_damaged_or_repeated_pdu_is_dropped_and_changes_nothing() {
    let [mut gnb, mut ue] = pair(config(18));
    let pdu = gnb.protect(&[7]);
    let mut damaged = pdu.clone();
    *damaged.last_mut().unwrap() ^= 1;
    assert_eq!(receive(&mut ue, &damaged), Err(Dropped::Integrity(vec![7])));
    assert_eq!(receive(&mut ue, &pdu), Ok(vec![7]));
    assert_eq!(receive(&mut ue, &pdu), Err(Dropped::Replayed(vec![7])));
    // A PDU of our own, sent back to us, has the other DIRECTION.
    ue.protect(&[8]);
    let reflected = ue.protect(&[9]);
    assert!(matches!(receive(&mut ue, &reflected), Err(Dropped::Integrity(_))));
}

#[test]
fn what_follows_a_gap_waits_for_t_reordering_and_is_in_the_status_report() {
    let [mut gnb, mut ue] = pair(config(12));
    let pdus: Vec<_> = (0..12).map(|number| gnb.protect(&[number])).collect();
    assert_eq!(receive(&mut ue, &pdus[0]), Ok(vec![0]));
    for number in [2, 3, 11] {
        assert_eq!(receive(&mut ue, &pdus[number]), Ok(vec![]));
    }
    assert_eq!(ue.status_report(), [0, 0, 0, 0, 1, 0b1100_0000, 0b0100_0000]);
    let report = gnb.receive(NOW, &ue.status_report(), |_| {}).unwrap().unwrap();
    let confirmed: Vec<_> = (0..100).filter(|&count| report.confirms(count)).collect();
    assert_eq!(confirmed, [0, 2, 3, 11]);

    let mut delivered = Vec::new();
    for (time, expected) in [
        (REORDERING / 2, &[][..]),
        (REORDERING, &[2, 3]),
        (2 * REORDERING, &[2, 3, 11]),
    ] {
        ue.tick(time, |sdu| delivered.push(sdu[0]));
        assert_eq!(delivered, expected);
    }
    assert_eq!(ue.expiry(), None);
    assert_eq!(receive(&mut ue, &pdus[1]), Err(Dropped::Replayed(vec![1])));
}

#[test]
fn out_of_order_delivery_waits_for_nothing_and_delivers_nothing_twice() {
    let [mut gnb, mut ue] = pair(Config {
        out_of_order_delivery: true,
        ..config(12)
    });
    let pdus = [0, 1].map(|number| gnb.protect(&[number]));
    assert_eq!(receive(&mut ue, &pdus[1]), Ok(vec![1]));
    assert_eq!(receive(&mut ue, &pdus[1]), Err(Dropped::Replayed(vec![1])));
    assert_eq!(receive(&mut ue, &pdus[0]), Ok(vec![0]));
    assert_eq!((ue.rx_deliv(), ue.expiry()), (2, None));
}

#[test]
fn numbers_of_18_bits_wrap_in_the_midst_of_reordering() {
    let [gnb, mut ue] = pair(config(18));
    // The receiver is led to the end of the numbers in steps of less than its window.
    for (step, count) in [100_000, 200_000, (1 << 18) - 2].into_iter().enumerate() {
        ue.receive(NOW, &gnb.protect_as(count, &[0]), |_| {}).unwrap();
        ue.tick(REORDERING * (step as u32 + 1), |_| {});
    }
    assert_eq!(receive(&mut ue, &gnb.protect_as(1 << 18, &[2])), Ok(vec![]));
    assert_eq!(receive(&mut ue, &gnb.protect_as((1 << 18) - 1, &[1])), Ok(vec![1, 2]));
}

#[test]
fn no_pdu_makes_an_entity_panic_and_none_passes_integrity_by_chance() {
    let mut rng = SmallRng::seed_from_u64(1);
    for _ in 0..ferrue_testkit::rounds(100) {
        let config = Config {
            is_signalling: rng.random_bool(0.2),
            out_of_order_delivery: rng.random(),
            receive_sdap_header: rng.random(),
            ..config(if rng.random() { 12 } else { 18 })
        };
        let [_, mut secured] = pair(config);
        let mut open = Entity::new(config, Direction::Uplink);
        for ms in 0..300 {
            let now = Duration::from_millis(ms);
            let pdu: Vec<u8> = (0..rng.random_range(0..14)).map(|_| rng.random()).collect();
            let _ = secured.receive(now, &pdu, |sdu| panic!("{sdu:?} passed"));
            let before = open.rx_deliv();
            let _ = open.receive(now, &pdu, |sdu| assert!(!sdu.is_empty()));
            open.tick(now, |sdu| assert!(!sdu.is_empty()));
            assert!(open.rx_deliv() >= before);
        }
        assert!(open.status_report().len() <= 9000);
    }
}
