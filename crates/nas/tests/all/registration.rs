//! Registration, its rejects and timers, and the configuration update.

use ferrue_nas::{Event, MmCause, Refusal, Snssai};

use crate::bench::*;

fn without_sessions() -> Bench {
    Bench::registered(subscriber_with(|subscriber| subscriber.sessions.clear()))
}

/// The field report "Too much in the first Registration Request".
#[test]
fn the_first_request_has_only_cleartext_and_the_whole_one_follows_ciphered() {
    let mut bench = Bench::new(subscriber_with(|subscriber| {
        subscriber.sessions[0].snssai = Some(Snssai { sst: 1, sd: None });
        subscriber.slices = vec![
            Snssai {
                sst: 1,
                sd: Some(0xff_ffff),
            },
            Snssai {
                sst: 2,
                sd: Some(0x10203),
            },
        ];
    }));
    let request = bench.nas.wants_connection(bench.now).unwrap();
    assert_eq!((request.cause, request.s_tmsi), ("mo-Signalling", None));
    bench.connect();
    bench.expect(&format!("7e0041 79 {SUCI} 2e02f070"));
    bench.authenticate();
    bench.secure();
    let whole = format!("7e0041 79 {SUCI} 100100 2e02f070 2f07 0101 0402010203");
    let complete = bench.expect(&format!("7e005e 77 0009 0500000000000000f1 71 {}", lv_e(&whole)));
    assert_eq!(complete.header, 4);
    bench.say(REGISTRATION_ACCEPT);
    assert_eq!(
        bench.names.join(" "),
        "RegistrationRequest AuthenticationRequest AuthenticationResponse SecurityModeCommand SecurityModeComplete \
         RegistrationAccept RegistrationComplete ULNASTransport PDUSessionEstablishmentRequest"
    );
}

#[test]
fn the_imsis_plmn_is_selected_and_tells_the_length_of_the_mnc() {
    let cell = [
        (plmn("999/70"), Some(1)),
        (plmn("310/41"), Some(2)),
        (plmn("310/260"), Some(3)),
    ];
    let cases = [
        (None, 3, "130062 f0ff0000 21436587f9"),
        (Some(2), 1, "13f062 f0ff0000 1032547698"),
    ];
    for (mnc_digits, index, suci) in cases {
        let mut bench = Bench::new(subscriber_with(|subscriber| {
            subscriber.imsi = "310260123456789".into();
            subscriber.mnc_digits = mnc_digits;
        }));
        bench.nas.select_network(bench.now, &cell);
        assert_eq!(bench.connect().plmn_index, index);
        bench.expect(&format!("7e0041 79 000d 01 {suci} 2e02f070"));
    }
    let mut bench = Bench::new(subscriber());
    bench.nas.select_network(bench.now, &[]);
    assert!(!bench.wants_connection());
}

#[test]
fn another_plmn_is_tried_as_a_visited_one_and_both_are_named_if_that_fails() {
    let mut bench = Bench::new(subscriber());
    bench.camp("999/70", 1);
    bench.connect();
    bench.expect(&format!("7e0041 79 {SUCI} 2e02f070"));
    for reject in ["7e0044 07", "7e0044 0b", "7e0044 5a", ""] {
        let mut bench = bench.clone();
        if !reject.is_empty() {
            bench.say_plain(reject);
        }
        bench.release();
        let refusal = bench.refusal();
        assert!(matches!(refusal, Refusal::Plmn { .. }));
        assert!(refusal.needs_new_settings());
        assert_says(refusal, &["999/70", "001/01"]);
        bench.camp("001/01", 7);
        assert!(bench.wants_connection());
    }
    bench.serving_network_name = "5G:mnc070.mcc999.3gppnetwork.org";
    bench.authenticate();
    bench.secure();
    bench.say(REGISTRATION_ACCEPT);
    assert!(matches!(bench.events.last(), Some(Event::Registered { .. })));
}

#[test]
fn final_rejects_are_named_and_end_the_attempts() {
    let cases = [
        (3, "IMSI 001010000000001", false),
        (6, "IMSI 001010000000001", false),
        (7, "does not know the subscriber", false),
        (11, "PLMN 001/01", false),
        (12, "TAC 7", true),
        (13, "TAC 7", true),
        (15, "TAC 7", true),
        (27, "N1 mode not allowed", false),
        (62, "no default slice", false),
    ];
    for (cause, words, is_local) in cases {
        let mut bench = Bench::connecting(subscriber());
        bench.say_plain(&format!("7e0044 {cause:02x}"));
        bench.pass(seconds(9));
        assert!(bench.local_releases.is_empty());
        bench.pass(seconds(100_000));
        assert_eq!(bench.local_releases, ["T3540 expired"]);
        let refusal = bench.refusal();
        assert!(refusal.is_final() && refusal.needs_new_settings());
        assert_says(refusal, &[words, &format!("#{cause}")]);
        bench.camp("001/01", 7);
        assert!(!bench.wants_connection());
        bench.camp("001/01", 8);
        assert_eq!(bench.wants_connection(), is_local);
    }
}

#[test]
fn silence_is_met_with_t3510_then_t3511_and_the_fifth_time_t3502() {
    let mut bench = Bench::new(subscriber());
    for wait in [10, 10, 10, 10, 720, 10] {
        bench.connect();
        bench.pass(seconds(14));
        assert_eq!(bench.events, []);
        bench.pass(seconds(1));
        assert_eq!(bench.local_releases.pop().unwrap(), "T3510 expired");
        let refusal = bench.refusal();
        let retry_in = Some(seconds(wait));
        assert_eq!(
            refusal,
            Refusal::NoAnswer {
                to: "RegistrationRequest",
                retry_in
            }
        );
        assert!(!refusal.is_final() && !refusal.needs_new_settings());
        bench.expect_wait(seconds(wait));
    }
}

#[test]
fn a_lost_cell_costs_an_attempt_but_no_wait_until_the_fifth() {
    let mut bench = Bench::new(subscriber());
    for _ in 0..5 {
        assert_eq!(bench.events, []);
        bench.connect();
        bench.lose_cell();
    }
    assert_says(bench.refusal(), &["RegistrationRequest"]);
    bench.expect_wait(seconds(720));
}

#[test]
fn other_causes_wait_for_t3511_and_protocol_errors_for_t3502() {
    // The value of T3502, two minutes, counts only in a protected message.
    for (reject, plain_wait, protected_wait) in [
        ("7e0044 5a", 10, 10),
        ("7e0044 16", 10, 10),
        ("7e0044 6f 160122", 720, 120),
    ] {
        let mut plain = Bench::connecting(subscriber());
        plain.say_plain(reject);
        let mut protected = Bench::secured(subscriber());
        protected.say(reject);
        for (mut bench, wait) in [(plain, plain_wait), (protected, protected_wait)] {
            bench.release();
            assert_eq!(bench.refusal().retry_in(), Some(seconds(wait)));
            bench.expect_wait(seconds(wait));
        }
    }
}

#[test]
fn congestion_starts_t3346_with_the_networks_value_only_if_that_is_protected() {
    let mut bench = Bench::secured(subscriber());
    bench.say("7e0044 16 5f0114");
    bench.release();
    assert_eq!(
        bench.refusal(),
        Refusal::Congestion {
            retry_in: Some(seconds(40))
        }
    );
    bench.camp("001/01", 9);
    bench.expect_wait(seconds(40));

    let mut bench = Bench::connecting(subscriber());
    bench.say_plain("7e0044 16 5f015f");
    bench.release();
    let wait = bench.refusal().retry_in().unwrap();
    assert!((seconds(15 * 60)..=seconds(30 * 60)).contains(&wait));
    bench.expect_wait(wait);
}

#[test]
fn an_idle_ue_without_sessions_updates_when_t3512_expires() {
    let mut bench = without_sessions();
    bench.pass(seconds(10));
    assert_eq!(bench.local_releases, ["T3540 expired"]);
    bench.expect_wait(seconds(3600));
    assert_eq!(bench.connect().s_tmsi, Some(0x0040_c000_0068));
    let cleartext = format!("7e0041 03 {GUTI}");
    bench.expect_initial(&cleartext, &format!("{cleartext} 52 00f110000007 50020000"));
    // No new 5G-GUTI, so no answer. T3512 is deactivated.
    bench.say("7e0042 0101 5e01e0");
    bench.release();
    bench.pass(seconds(1_000_000));
    assert!(bench.sent.is_empty() && !bench.wants_connection());
}

#[test]
fn a_tracking_area_outside_the_list_calls_for_an_update_that_keeps_the_session() {
    let mut bench = Bench::with_session();
    bench.release();
    bench.camp("001/01", 8);
    assert_eq!(bench.nas.wants_connection(bench.now).unwrap().cause, "mo-Data");
    bench.camp("001/01", 9);
    assert_eq!(bench.connect().s_tmsi, None);
    bench.expect_initial(
        &format!("7e0041 0a {GUTI} 2e02f070"),
        &format!("7e0041 0a {GUTI} 100100 2e02f070 52 00f110000008 40020200 50020200"),
    );
    bench.say("7e0042 0101 77000bf200f110020040c0000069 54070000f110000009 50020200");
    bench.expect("7e0043");
    assert_eq!(
        bench.events,
        [Event::Registered {
            guti: "00101-020040-c0000069".into()
        }]
    );
    assert!(bench.sent.is_empty());
}

#[test]
fn each_type_of_tai_list_is_read() {
    for list in [
        "0a 01 00f110 000014 000016",
        "07 22 00f110 000014",
        "0d 41 99f907 000017 00f110 000016",
    ] {
        let mut bench = without_sessions();
        bench.say(&format!("7e0054 54{list}"));
        bench.release();
        bench.camp("001/01", 0x16);
        assert!(!bench.wants_connection());
        bench.camp("001/01", 0x17);
        assert!(bench.wants_connection());
    }
}

#[test]
fn a_rejected_update_can_end_the_registration() {
    let mut bench = Bench::with_session();
    bench.release();
    bench.camp("001/01", 9);
    bench.connect();
    bench.say("7e0044 0c");
    assert!(matches!(
        bench.events[..],
        [
            Event::SessionReleased { id: 1, .. },
            Event::Deregistered { by_network: true },
            Event::Refused(Refusal::TrackingArea {
                tac: Some(9),
                cause: MmCause(12),
                ..
            })
        ]
    ));
}

#[test]
fn a_configuration_update_gives_a_guti_and_can_ask_for_a_registration() {
    let mut bench = without_sessions();
    bench.say("7e0054 d3 77000bf200f110020040c000002b");
    bench.expect("7e0055");
    bench.release();
    bench.connect();
    assert!(
        bench.sent[0]
            .plain
            .starts_with(&bytes("7e0041 02 000bf200f110020040c000002b"))
    );
}

#[test]
fn the_networks_name_is_read_in_both_codings_and_has_no_control_characters() {
    let cases = [
        // "hellohello" in septets, as in the examples of SMS.
        ("430a 82 e8329bfd4697d9ec37", "hellohello"),
        ("4504 83 61c506", "a\u{fffd}"),
        ("4303 82 9b32", "€"),
        (
            "430b 90 0041 001b 009b 202e 00e9 4600 4762215210011100",
            "A\u{fffd}\u{fffd}\u{fffd}é",
        ),
    ];
    for (elements, name) in cases {
        let mut bench = Bench::with_session();
        bench.say(&format!("7e0054 {elements}"));
        assert_eq!(bench.events, [Event::NetworkName(name.into())]);
        assert!(bench.sent.is_empty());
    }
}
