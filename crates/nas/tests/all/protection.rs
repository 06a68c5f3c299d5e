//! Security mode control, and what a downlink message must pass.

use ferrue_nas::{DiscardReason, Event, MmCause, Nea, Nia, Refusal, Snssai};
use ferrue_security::kdf;

use crate::bench::*;

/// A Configuration Update Command that wants an answer.
const PROBE: &str = "7e0054 d1";
const PROBE_ANSWER: &str = "7e0055";

fn authenticated() -> Bench {
    let mut bench = Bench::connecting(subscriber());
    bench.authenticate();
    bench.forget();
    bench
}

/// The field report "Core picks null integrity".
#[test]
fn each_pair_of_algorithms_registers() {
    for nea in Nea::ALL {
        for nia in Nia::ALL {
            let mut bench = authenticated();
            bench.security.nea = nea;
            bench.security.nia = nia;
            assert_eq!(bench.nas.k_gnb(), None);
            bench.secure();
            assert_eq!(bench.sent.pop_front().unwrap().header, 4);
            assert_eq!(bench.nas.k_gnb(), Some(kdf::k_gnb(&bench.security.k_amf, 0)));
            bench.say(REGISTRATION_ACCEPT);
            assert_eq!(bench.expect("7e0043").header, 2);
            let guti = "00101-020040-c0000068".into();
            assert_eq!(bench.events, [Event::Secured { nea, nia }, Event::Registered { guti }]);
        }
    }
}

/// The same report.
#[test]
fn nia0_is_not_offered_and_is_refused_with_or_without_a_security_header() {
    let mut bench = Bench::new(subscriber());
    assert!(bench.connect().pdu.ends_with(&bytes("2e02 f0 70")));
    for header in ["7e03 00000000 00", ""] {
        let mut bench = authenticated();
        bench.say_plain(&format!("{header} 7e005d 00 00 02f070"));
        assert_eq!(bench.expect("7e005f 18").header, 0);
        bench.release();
        let refusal = bench.refusal();
        assert_eq!(refusal, Refusal::NullIntegrity);
        assert!(refusal.needs_new_settings() && !refusal.is_final());
        assert_says(refusal, &["AMF", "NIA0"]);
        bench.expect_wait(seconds(10));
    }
    // Open5GS sees that it has nothing else in common with the UE, and rejects it at once.
    bench.say_plain("7e0044 17");
    assert_says(bench.refusal(), &["NIA0", "#23"]);
}

#[test]
fn nia0_cannot_replace_a_context() {
    let mut bench = Bench::with_session();
    bench.say_plain("7e03 00000000 00 7e005d 00 00 02f070");
    assert_eq!(bench.discard().refusal(), Some(&Refusal::NullIntegrity));
    bench.say(PROBE);
    bench.expect(PROBE_ANSWER);
}

#[test]
fn altered_capabilities_and_algorithms_that_were_not_offered_are_refused() {
    for replayed in ["028070", "02f0f0", "04f070f070", "01f0"] {
        let mut bench = authenticated();
        let command = bench.command(replayed);
        bench.deliver(&command);
        bench.expect("7e005f 17");
        assert_eq!(bench.refusal(), Refusal::AlteredCapabilities);
        assert_eq!(bench.nas.k_gnb(), None);
    }
    let mut bench = Bench::connecting(subscriber_with(|subscriber| subscriber.ciphering = vec![Nea::Nea1]));
    bench.authenticate();
    let command = bench.command("024070");
    bench.deliver(&command);
    bench.expect("7e005f 18");
    assert_eq!(bench.refusal(), Refusal::UnofferedAlgorithm { nea: 2, nia: 2 });
}

#[test]
fn a_command_with_a_wrong_mac_changes_nothing() {
    let mut bench = authenticated();
    let command = bench.command("04f0700000");
    let mut forged = command.clone();
    forged[2] ^= 1;
    bench.deliver(&forged);
    let discard = bench.discard();
    assert_eq!(discard.reason, DiscardReason::FailedIntegrity);
    assert_eq!(discard.message, Some("SecurityModeCommand"));
    assert!(bench.sent.is_empty());
    bench.deliver(&command);
    bench.expect(&format!(
        "7e005e 71 {}",
        lv_e(&format!("7e0041 79 {SUCI} 100100 2e02f070"))
    ));
}

#[test]
fn repeats_of_the_command_and_the_accept_leave_the_keys_and_the_registration_alone() {
    let mut bench = authenticated();
    let command = bench.command("02f070 e1 360102");
    bench.deliver(&command);
    let k_gnb = bench.nas.k_gnb();
    bench.forget();
    // Open5GS repeats the very bytes.
    bench.deliver(&command);
    assert_eq!(bench.discard().reason, DiscardReason::Replayed);
    assert!(bench.sent.is_empty());
    // By the standard a repeat has a new COUNT.
    bench.secure();
    assert_eq!(bench.sent.pop_front().unwrap().count, 1);
    assert_eq!(bench.events, []);
    assert_eq!(bench.nas.k_gnb(), k_gnb);

    let accept = bench.protect(2, &bytes(REGISTRATION_ACCEPT));
    bench.deliver(&accept);
    bench.forget();
    bench.deliver(&accept);
    assert_says(bench.discard(), &["RegistrationAccept", "replayed"]);
    bench.say(REGISTRATION_ACCEPT);
    bench.expect("7e0043");
    assert!(bench.sent.is_empty() && bench.events.is_empty());
}

#[test]
fn a_change_of_algorithms_keeps_the_counts_and_a_new_key_resets_them() {
    let mut bench = Bench::with_session();
    bench.security.nea = Nea::Nea3;
    bench.security.nia = Nia::Nia1;
    let command = bench.command("02f070");
    bench.deliver(&command);
    assert_eq!(bench.expect("7e005e").count, 3);

    bench.ksi = 1;
    let vector = bench.vector();
    bench.say(&vector.request);
    bench.expect(&vector.response);
    bench.use_key(vector.k_amf);
    let command = bench.command("02f070");
    bench.deliver(&command);
    assert_eq!(bench.expect("7e005e").count, 0);
    bench.say(PROBE);
    bench.expect(PROBE_ANSWER);
}

#[test]
fn a_new_amf_derives_its_key_from_the_count_of_the_registration_request() {
    let mut bench = Bench::with_session();
    bench.release();
    bench.camp("001/01", 9);
    bench.connect();
    let request = bench.sent.pop_front().unwrap();
    bench.use_key(kdf::horizontal_k_amf(&bench.security.k_amf, request.count));
    let command = bench.command("02f070 360101");
    bench.deliver(&command);
    bench.expect("7e005e");
    bench.forget();
    bench.deliver(&command);
    assert_eq!(bench.discard().reason, DiscardReason::Replayed);
    assert_eq!(bench.nas.k_gnb(), Some(kdf::k_gnb(&bench.security.k_amf, 0)));
}

#[test]
fn the_counts_go_past_the_sequence_number() {
    let mut bench = Bench::with_session();
    for lost in (0..200).chain([255]) {
        bench.downlink_count += lost;
        for _ in 0..2 {
            bench.say(PROBE);
            bench.expect(PROBE_ANSWER);
        }
    }
    assert!(bench.uplink_count > 256);
}

#[test]
fn the_keys_go_before_a_count_wraps_around() {
    let mut bench = Bench::with_session();
    while bench.local_releases.is_empty() {
        bench.downlink_count += 255;
        bench.say("7e0054");
    }
    assert!((0xff_f000..0x100_0000).contains(&bench.downlink_count));
    bench.connect();
    assert_eq!(bench.expect(&format!("7e0041 79 {GUTI} 2e02f070")).header, 0);
}

#[test]
fn a_message_that_was_overtaken_is_taken_once() {
    let mut bench = Bench::with_session();
    let late = bench.protect(2, &bytes(PROBE));
    let too_late = bench.protect(2, &bytes(PROBE));
    bench.say("7e0054");
    bench.deliver(&late);
    bench.expect(PROBE_ANSWER);
    bench.deliver(&late);
    assert_eq!(bench.discard().reason, DiscardReason::Replayed);
    for _ in 0..32 {
        bench.say("7e0054");
    }
    bench.deliver(&too_late);
    assert_eq!(bench.discard().reason, DiscardReason::Replayed);
    assert!(bench.sent.is_empty());
}

#[test]
fn no_flipped_bit_gets_a_message_accepted() {
    let mut bench = Bench::with_session();
    let pdu = bench.protect(2, &bytes(PROBE));
    // The upper half of the second octet is spare, and the MAC does not cover the header type.
    for bit in (0..8).chain(16..8 * pdu.len()) {
        let mut flipped = pdu.clone();
        flipped[bit / 8] ^= 1 << (bit % 8);
        bench.deliver(&flipped);
        bench.discard();
    }
    assert!(bench.sent.is_empty());
    bench.deliver(&pdu);
    bench.expect(PROBE_ANSWER);
}

#[test]
fn a_message_that_fails_still_tells_what_it_said() {
    let mut bench = Bench::registered(subscriber());
    let mut pdu = bench.protect(2, &bytes(&transport("2e0101c3 1b")));
    pdu[5] ^= 0x80;
    bench.deliver(&pdu);
    let discard = bench.discard();
    assert!(matches!(discard.refusal(), Some(Refusal::Dnn(_))));
    assert_says(discard, &["DLNASTransport", "failed the integrity check", "#27"]);
    bench.accept_session(1);
}

#[test]
fn an_unprotected_reject_after_security_is_dropped_but_names_the_slice() {
    let slice = Snssai { sst: 2, sd: Some(1) };
    let mut bench = Bench::secured(subscriber_with(|subscriber| subscriber.slices = vec![slice]));
    bench.say_plain("7e0044 3e");
    let discard = bench.discard();
    assert_eq!(discard.cause, Some(MmCause(62)));
    assert_eq!(discard.refusal(), Some(&Refusal::Slice { requested: vec![slice] }));
    assert_says(
        discard,
        &["RegistrationReject", "unprotected", "SST 2 with SD 0x000001"],
    );
    bench.release();
    assert_eq!(bench.events, []);
    bench.expect_wait(seconds(10));
}

#[test]
fn what_must_be_protected_is_dropped_without_protection() {
    let mut bench = Bench::connecting(subscriber());
    for message in [
        REGISTRATION_ACCEPT,
        "7e0044 4c",
        PROBE,
        "7e0047 01",
        "7e005d 22 00 02f070",
    ] {
        bench.say_plain(message);
        assert_eq!(bench.discard().reason, DiscardReason::Unprotected);
    }
    let mut bench = Bench::with_session();
    let challenge = bench.vector().request;
    for message in [
        &challenge,
        "7e0058",
        "7e005b 01",
        "7e0047 01",
        &transport("2e0100d3 24"),
    ] {
        bench.say_plain(message);
        assert_eq!(bench.discard().reason, DiscardReason::Unprotected);
    }
    let unciphered = bench.protect(1, &bytes(PROBE));
    bench.deliver(&unciphered);
    assert_eq!(bench.discard().reason, DiscardReason::Unprotected);
    assert!(bench.sent.is_empty());
}

#[test]
fn a_protected_message_that_makes_no_sense_gets_a_status() {
    let mut bench = Bench::with_session();
    let cases = [
        ("7e00ff", "61", DiscardReason::Unexpected),
        ("7e004e", "62", DiscardReason::Unexpected),
        ("7e0068 01 00", "60", DiscardReason::Malformed),
        ("7e0054 d1 0501aa", "60", DiscardReason::Malformed),
    ];
    for (message, cause, reason) in cases {
        bench.say(message);
        bench.expect(&format!("7e0064 {cause}"));
        assert_eq!(bench.discard().reason, reason);
    }
    // Unknown elements of each format are skipped, and one that is cut short counts as absent.
    bench.say("7e0054 3f02aaaa 7f0001aa b1 d1 7700");
    bench.expect(PROBE_ANSWER);
}
