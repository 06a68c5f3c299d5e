//! What the core refuses or drops.

use ferrue_security::{Cipher, Direction, Input, Integrity, Key256, Nea, Nia, kdf};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::core::registration::Stage;

/// An initial registration by a SUCI of the null scheme, but for the MSIN and the optional IEs.
const REQUEST_HEAD: &str = "7e004179000d0100f110f0ff0000";
const FIRST_MSIN: &str = "0000000010";
const CAPABILITY: &str = "2e02f0f0";

fn first_request() -> String {
    format!("{REQUEST_HEAD}{FIRST_MSIN}{CAPABILITY}")
}

/// A message of the UE with NEA2 and NIA2.
fn protect(k_amf: &Key256, header: u8, count: u8, plain: &[u8]) -> String {
    let input = Input {
        count: count.into(),
        bearer: 1,
        direction: Direction::Uplink,
    };
    let key = |purpose| kdf::algorithm_key(k_amf, purpose, 2);
    let mut covered = [&[count], plain].concat();
    Cipher::new(Nea::Nea2, &key(kdf::Purpose::NasEncryption)).apply(input, &mut covered[1..]);
    let mac = Integrity::new(Nia::Nia2, &key(kdf::Purpose::NasIntegrity)).mac(input, &covered);
    hex::encode([&[0x7e, header][..], &mac, &covered].concat())
}

/// A core that has sent Registration Accept, and the UE's key.
fn accepting_core() -> (Core, Key256) {
    let mut core = connected_core("");
    let request = first_request();
    exchange(&mut core, &request);
    let Stage::Authenticating { challenge, .. } = &core.signalling.stage else {
        panic!("there is no challenge");
    };
    let k_amf = challenge.k_amf.clone();
    let response = format!("7e00572d10{}", hex::encode(challenge.xres_star));
    exchange(&mut core, &response);
    let complete = format!("7e005e7700090500000000000001f171{:04x}{request}", request.len() / 2);
    let answers = exchange(&mut core, &protect(&k_amf, 4, 0, &hex::decode(complete).unwrap()));
    assert_eq!(answers.len(), 2, "a K_gNB and the Accept");
    (core, k_amf)
}

#[test]
fn a_first_request_with_more_than_the_cleartext_ies_is_rejected() {
    for extra in ["100100", "2f020101", "5200f110000007", "7100017e"] {
        let answers = exchange(&mut connected_core(""), &(first_request() + extra));
        assert_eq!(answers, ["7e00445f", "release"], "{extra}");
    }
    let service_request = "7e004c100007f40040c0000068";
    let answers = exchange(&mut connected_core(""), &format!("{service_request}40020200"));
    assert_eq!(answers, ["7e004d5f", "release"]);
    assert_eq!(
        exchange(&mut connected_core(""), service_request),
        ["7e004d09", "release"]
    );
}

#[test]
fn the_subscribers_are_the_first_and_those_after_it_up_to_the_limit() {
    for (msin, is_known) in [
        ("0000000000", false),
        (FIRST_MSIN, true),
        ("0000000100", true),
        ("0000000110", false),
    ] {
        let answers = exchange(&mut connected_core(""), &format!("{REQUEST_HEAD}{msin}{CAPABILITY}"));
        assert!(
            answers[0].starts_with(if is_known { "7e0056" } else { "7e004407" }),
            "{msin}"
        );
    }
}

#[test]
fn rand_follows_the_seed() {
    let challenge = |seed: u8| exchange(&mut connected_core(&format!("seed = {seed}")), &first_request());
    assert_eq!(challenge(1), challenge(1));
    assert_ne!(challenge(1), challenge(2));
}

#[test]
fn a_wrong_response_or_auts_ends_in_authentication_reject() {
    for answer in [
        format!("7e00572d10{}", "00".repeat(16)),
        format!("7e005915300e{}", "00".repeat(14)),
    ] {
        let mut core = connected_core("");
        exchange(&mut core, &first_request());
        assert_eq!(exchange(&mut core, &answer), ["7e0058", "release"]);
        assert_eq!(core.counts.authentications + core.counts.resynchronisations, 0);
    }
}

#[test]
fn an_unprotected_damaged_or_replayed_message_is_dropped_and_counted() {
    let (mut core, k_amf) = accepting_core();
    let complete = protect(&k_amf, 2, 1, &[0x7e, 0, 0x43]);
    let damaged = format!("7e02{}{}", "00".repeat(4), &complete[12..]);
    for dropped in ["7e0043", &damaged] {
        assert!(exchange(&mut core, dropped).is_empty());
    }
    assert_eq!(exchange(&mut core, &complete).len(), 1);
    assert!(exchange(&mut core, &complete).is_empty());
    assert_eq!((core.counts.integrity_failures, core.counts.registrations), (3, 1));
}

#[test]
fn damaged_messages_never_panic() {
    let session_request = "7e00670100152e0101c1ffff91a12801007b000780000a00000d00120181220101250908696e7465726e6574";
    let samples = [
        &first_request(),
        session_request,
        "7e004c100007f40040c000006840020200",
        "7e00670100042e0101cc1201",
    ];
    let mut random = SmallRng::seed_from_u64(0);
    let mut malformed = 0;
    for round in 0..2000 {
        let mut plain = hex::decode(samples[round % samples.len()]).unwrap();
        let place = random.random_range(0..plain.len());
        plain[place] = random.random();
        if random.random_bool(0.3) {
            plain.truncate(random.random_range(0..plain.len()));
        }
        let (mut core, k_amf) = accepting_core();
        exchange(&mut core, &protect(&k_amf, 2, 1, &plain));
        connect(&mut core);
        exchange(&mut core, &hex::encode(plain));
        malformed += core.counts.malformed;
    }
    assert!((500..3500).contains(&malformed), "{malformed}");
}

#[test]
fn a_mistake_in_the_settings_is_named_and_no_key_is_shown() {
    for (keys, word) in [
        ("core.imsi = '12a'", "core.imsi"),
        ("core.dnns = ['a b']", "core.dnns"),
        ("core.slices = []", "core.slices"),
        ("core.mtu = 100", "core.mtu"),
        ("core.events = [{ at_ms = nan, action = 'add_flow' }]", "at_ms"),
        ("bearers.pdcp_sn_bits = 16", "bearers.pdcp_sn_bits"),
        ("bearers.reordering_ms = 7", "bearers.reordering_ms"),
        (
            "faults.forgeries = [{ at_ms = 1, layer = 'drb', kind = 'wrong_mac' }]",
            "drb_integrity",
        ),
    ] {
        let error = toml::from_str::<Config>(keys).unwrap().check().unwrap_err();
        assert!(error.to_string().contains(word), "{error}");
    }
    for keys in ["core.k = '12345678'", "core.opc = 12345678"] {
        let error = toml::from_str::<Config>(keys).unwrap_err();
        assert_eq!(error.message(), "a key must be a string of 32 hex digits");
    }
    let shown = format!("{:?}", Config::default());
    assert!(!shown.contains(crate::K) && !shown.contains("17, 34, 51"), "{shown}");
}
