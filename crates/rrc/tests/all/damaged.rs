//! Messages that are cut short, of a later release, or noise.

use ferrue_rrc::{Cause, InForce, decode, encode};
use ferrue_testkit::{json_lines, needs};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::json;

use crate::bytes;

#[test]
fn an_error_names_the_cause_and_the_field() {
    let message = |kind, bytes: &[u8]| decode(kind, bytes).unwrap_err().to_string();
    assert_eq!(
        message("BCCH-BCH-Message", &[0x62, 0x63]),
        "the message is truncated, at BCCH-BCH-Message.message.mib.pdcch-ConfigSIB1.controlResourceSetZero"
    );
    assert_eq!(
        message("BWP", &[0x7f, 0xff, 0x80]),
        "65535 is out of range (0 to 37949), at BWP.locationAndBandwidth"
    );
    assert!(message("cellgroupconfig", &[0]).ends_with("the nearest is `CellGroupConfig`"));
    let incomplete = encode("BWP", &json!({ "locationAndBandwidth": 1 })).unwrap_err();
    assert_eq!(incomplete.cause(), &Cause::Missing("subcarrierSpacing"));
}

#[test]
fn an_extension_of_a_later_release_is_skipped() {
    // Two `TAG`s. The first has a bitmap of three additions, of which the last is there and has two octets.
    let bits = "01 01 1 01 111 0000010 001 00000010 1010101010101010 0 10 000".replace(' ', "");
    let octets: Vec<u8> = format!("{bits:0<48}").as_bytes().chunks(8).map(octet).collect();
    let tags =
        json!([{ "tag-Id": 1, "timeAlignmentTimer": "infinity" }, { "tag-Id": 2, "timeAlignmentTimer": "ms500" }]);
    assert_eq!(decode("TAG-Config", &octets).unwrap()["tag-ToAddModList"], tags);
}

fn octet(digits: &[u8]) -> u8 {
    digits.iter().fold(0, |octet, digit| octet << 1 | (digit & 1))
}

#[test]
fn messages_within_messages_end_at_a_limit() {
    let wrap = |inner: Vec<u8>| {
        let group = json!({ "mrdc-SecondaryCellGroup": { "nr-SCG": hex::encode(inner) } });
        let mut content = json!({ "mrdc-SecondaryCellGroupConfig": { "setup": group } });
        for _ in 0..3 {
            content = json!({ "nonCriticalExtension": content });
        }
        let message =
            json!({ "rrc-TransactionIdentifier": 0, "criticalExtensions": { "rrcReconfiguration": content } });
        encode("RRCReconfiguration", &message).unwrap()
    };
    let nested = |levels| decode("RRCReconfiguration", &(0..levels).fold(vec![0], |inner, _| wrap(inner)));
    assert!(nested(2).is_ok());
    assert_eq!(nested(500).unwrap_err().cause(), &Cause::TooLarge);
}

#[test]
fn whatever_noise_decodes_to_can_be_applied_without_a_panic() {
    let mut random = SmallRng::seed_from_u64(1);
    let mut in_force = InForce::default();
    let mut decoded = 0;
    for round in 0..ferrue_testkit::rounds(6000) as usize {
        let kind = [
            "BCCH-DL-SCH-Message",
            "DL-CCCH-Message",
            "DL-DCCH-Message",
            "CellGroupConfig",
        ][round % 4];
        let sparse = |random: &mut SmallRng| random.random::<u8>() & random.random::<u8>();
        let noise: Vec<u8> = (0..random.random_range(0..300)).map(|_| sparse(&mut random)).collect();
        decoded += usize::from(in_force.apply(kind, &noise).is_ok());
        _ = in_force.release();
    }
    assert!(decoded > 100, "{decoded}");
}

#[needs(FERRUE_TESTDATA)]
fn real_messages_cut_short_are_truncated_and_with_wrong_bits_do_not_panic() {
    let mut random = SmallRng::seed_from_u64(2);
    for case in json_lines("rrc/messages.jsonl")
        .iter()
        .filter(|case| case["reencodes_identically"] == true)
    {
        let kind = case["type"].as_str().unwrap();
        let whole = bytes(&case["hex"]);
        let mut in_force = InForce::default();
        for length in 0..whole.len() {
            assert_eq!(
                decode(kind, &whole[..length]).unwrap_err().cause(),
                &Cause::Truncated,
                "{}",
                case["name"]
            );
            let mut damaged = whole.clone();
            damaged[length] ^= 1 << random.random_range(0..8);
            _ = in_force.apply(kind, &damaged);
        }
    }
}
