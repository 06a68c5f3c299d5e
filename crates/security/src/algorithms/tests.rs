//! The algorithms against the test sets of TS 33.501 D.4, and at the lengths that those leave out.

use ::aes::Aes128Enc;
use cmac::{Cmac, KeyInit, Mac};
use rand::prelude::*;

use super::*;
use crate::test_sets::TestSet;

const INPUT: Input = Input {
    count: 0x1234_5678,
    bearer: 21,
    direction: Direction::Downlink,
};
const KEY: Key128 = Key128::new(*b"a key of 16 byte");

fn input(set: &TestSet) -> Input {
    Input {
        count: u32::from_be_bytes(set.array("count")),
        bearer: u8::from_be_bytes(set.array("bearer")),
        direction: if set.text("direction") == "0" {
            Direction::Uplink
        } else {
            Direction::Downlink
        },
    }
}

fn bits(set: &TestSet) -> usize {
    set.text("length").parse().unwrap()
}

/// The first `bits` bits, with the last byte filled up with zeros.
fn first_bits(bytes: &[u8], bits: usize) -> Vec<u8> {
    let mut bytes = bytes[..bits.div_ceil(8)].to_vec();
    if !bits.is_multiple_of(8) {
        bytes[bits / 8] &= !(0xff >> (bits % 8));
    }
    bytes
}

fn random_bytes(count: usize) -> Vec<u8> {
    SmallRng::seed_from_u64(1).random_iter().take(count).collect()
}

fn check_cipher(algorithm: Nea, sets: &[TestSet]) {
    for set in sets {
        let mut data = set.bytes("plaintext");
        Cipher::new(algorithm, &set.key("key")).apply(input(set), &mut data);
        let expected = first_bits(&set.bytes("ciphertext"), bits(set));
        assert_eq!(first_bits(&data, bits(set)), expected, "{}", set.name());
    }
}

/// Checks the sets of whole bytes through [`Integrity`], and the others through `mac_of_bits`.
fn check_integrity(algorithm: Nia, sets: &[TestSet], mac_of_bits: fn(&Key128, Input, &[u8], usize) -> u32) {
    for set in sets {
        let key = set.key("key");
        let message = first_bits(&set.bytes("message"), bits(set));
        let mac = if bits(set).is_multiple_of(8) {
            Integrity::new(algorithm, &key).mac(input(set), &message)
        } else {
            mac_of_bits(&key, input(set), &message, bits(set)).to_be_bytes()
        };
        assert_eq!(mac, set.array("mac"), "{}", set.name());
    }
}

#[test]
fn nea1_gives_the_standards_test_sets() {
    check_cipher(
        Nea::Nea1,
        &TestSet::all(include_str!("../../test_sets/nea1.txt"), 5 + 6),
    );
}

#[test]
fn nea2_gives_the_standards_test_sets() {
    check_cipher(Nea::Nea2, &TestSet::all(include_str!("../../test_sets/nea2.txt"), 6));
}

#[test]
fn nea3_gives_the_standards_test_sets() {
    check_cipher(Nea::Nea3, &TestSet::all(include_str!("../../test_sets/nea3.txt"), 5));
}

#[test]
fn nia1_gives_the_standards_test_sets() {
    let sets = TestSet::all(include_str!("../../test_sets/nia1.txt"), 7);
    check_integrity(Nia::Nia1, &sets, snow3g::mac);
}

#[test]
fn nia2_gives_the_standards_test_sets() {
    let sets = TestSet::all(include_str!("../../test_sets/nia2.txt"), 8);
    check_integrity(Nia::Nia2, &sets, |key, input, message, bits| {
        Aes::new(key).mac(input, message, bits)
    });
}

#[test]
fn nia3_gives_the_standards_test_sets() {
    let sets = TestSet::all(include_str!("../../test_sets/nia3.txt"), 5);
    check_integrity(Nia::Nia3, &sets, zuc::mac);
}

#[test]
fn nia2_is_the_librarys_cmac_at_every_length() {
    for length in 0..200 {
        // The key changes too, since the subkeys take another path if a top bit is set.
        let key = Key128::new([length as u8; 16]);
        let message = random_bytes(length);
        let mut cmac = Cmac::<Aes128Enc>::new(key.expose().into());
        cmac.update(&INPUT.packed().to_be_bytes());
        cmac.update(&message);
        let mac = Integrity::new(Nia::Nia2, &key).mac(INPUT, &message);
        assert_eq!(mac, cmac.finalize().into_bytes()[..4], "{length} bytes");
    }
}

/// With BEARER 0 in the uplink, NEA3 has the keystream of NIA3, from which the MAC can be had bit by bit.
#[test]
fn nia3_follows_its_definition_at_every_length() {
    let input = Input {
        bearer: 0,
        direction: Direction::Uplink,
        ..INPUT
    };
    let message = random_bytes(140);
    let mut keystream = [0; 160];
    Cipher::new(Nea::Nea3, &KEY).apply(input, &mut keystream);
    let window =
        |bit: usize| (u64::from_be_bytes(*keystream[bit / 8..].first_chunk().unwrap()) << (bit % 8) >> 32) as u32;

    let mut t = 0;
    for bits in 0..8 * message.len() {
        let expected = t ^ window(bits) ^ window(bits.next_multiple_of(32) + 32);
        assert_eq!(
            zuc::mac(&KEY, input, &first_bits(&message, bits), bits),
            expected,
            "{bits} bits"
        );
        if message[bits / 8] << (bits % 8) & 0x80 != 0 {
            t ^= window(bits);
        }
    }
}

#[test]
fn the_keystream_does_not_depend_on_the_length() {
    let plain = random_bytes(1100);
    for algorithm in Nea::ALL {
        let cipher = Cipher::new(algorithm, &KEY);
        let mut whole = plain.clone();
        cipher.apply(INPUT, &mut whole);
        assert_eq!(whole == plain, algorithm == Nea::Nea0);
        for length in 0..plain.len() {
            let mut start = plain[..length].to_vec();
            cipher.apply(INPUT, &mut start);
            assert_eq!(start, whole[..length], "{algorithm}");
        }
    }
}

#[test]
fn verification_fails_after_any_change() {
    let other_inputs = [
        Input {
            count: INPUT.count + 1,
            ..INPUT
        },
        Input {
            bearer: INPUT.bearer + 1,
            ..INPUT
        },
        Input {
            direction: Direction::Uplink,
            ..INPUT
        },
    ];
    for algorithm in Nia::ALL {
        let integrity = Integrity::new(algorithm, &KEY);
        for length in 0..140 {
            let message = random_bytes(length);
            let mac = integrity.mac(INPUT, &message);
            assert!(integrity.verify(INPUT, &message, &mac));
            assert!(!integrity.verify(INPUT, &[&message[..], &[0]].concat(), &mac));
            for input in other_inputs {
                assert!(!integrity.verify(input, &message, &mac));
            }
            for index in 0..length {
                let mut changed = message.clone();
                changed[index] ^= 1 << (index % 8);
                assert!(
                    !integrity.verify(INPUT, &changed, &mac),
                    "{algorithm}, byte {index} of {length}"
                );
            }
        }
    }
}

#[test]
fn algorithms_have_the_standards_identities_and_show_no_key() {
    assert_eq!(Nea::ALL.map(Nea::identity), [0, 1, 2, 3]);
    assert_eq!(Nia::ALL.map(Nia::identity), [1, 2, 3]);
    assert_eq!(Vec::from_iter((0..=255).filter_map(Nea::from_identity)), Nea::ALL);
    assert_eq!(Vec::from_iter((0..=255).filter_map(Nia::from_identity)), Nia::ALL);
    assert_eq!(format!("{:?}", Cipher::new(Nea::Nea1, &KEY)), "Cipher(NEA1)");
    assert_eq!(format!("{:?}", Integrity::new(Nia::Nia2, &KEY)), "Integrity(NIA2)");
}
