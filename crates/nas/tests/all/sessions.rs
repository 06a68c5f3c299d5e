//! Session management.

use std::net::IpAddr;
use std::time::Duration;

use ferrue_nas::{DiscardReason, Event, Refusal, SessionCause, SessionRequest, SessionType, SmCause, Snssai};

use crate::bench::*;

const DEFAULT_REQUEST: &str = "7e0067 01 0015 2e0101c1 ffff 91 a1 7b000a 80 000a00 000d00 001000 1201 81";

pub fn request(dnn: &str, sst: u8, kind: SessionType) -> SessionRequest {
    let mut request = SessionRequest::default();
    request.dnn = Some(dnn.into());
    request.snssai = Some(Snssai { sst, sd: None });
    request.kind = kind;
    request
}

fn asking_for(requests: &[(&str, u8)]) -> Bench {
    let sessions = requests.iter().map(|&(dnn, sst)| request(dnn, sst, SessionType::Ipv4));
    Bench::registered(subscriber_with(|subscriber| subscriber.sessions = sessions.collect()))
}

/// Takes what was sent, and gives the sessions whose establishment it asks for.
fn requested(bench: &mut Bench) -> Vec<u8> {
    let id = |sent: Sent| (sent.plain.get(9) == Some(&0xc1)).then(|| sent.plain[7]);
    bench.sent.drain(..).filter_map(id).collect()
}

#[track_caller]
fn expect_request_after(bench: &mut Bench, wait: u64, id: u8) {
    let moment = Duration::from_millis(1);
    bench.sent.clear();
    bench.pass(seconds(wait) - moment);
    assert_eq!(requested(bench), [0; 0]);
    bench.pass(moment);
    assert_eq!(requested(bench), [id]);
}

/// The field reports "Unknown DNN or slice" and "Ping works, downloads hang".
#[test]
fn by_default_no_dnn_or_slice_is_named_and_the_mtu_is_asked_for() {
    for (options, mtu) in [
        ("", 1400),
        ("7b0006 80 0010020514", 1300),
        ("7b0006 80 0010020001", 1400),
    ] {
        let mut bench = Bench::registered(subscriber());
        bench.expect(DEFAULT_REQUEST);
        let optional = format!("2905 01 0a2d0002 220401000002 {options} 2507 03696d73 021b5b");
        bench.say(&session_accept(1, DEFAULT_RULE, &optional));
        let session = bench.session();
        assert_eq!(session.mtu, mtu);
        assert_eq!(session.ipv4, Some([10, 45, 0, 2].into()));
        assert_eq!(session.snssai, Some(Snssai { sst: 1, sd: Some(2) }));
        assert_eq!(session.dnn.as_deref(), Some("ims.\u{fffd}["));
    }
}

#[test]
fn sessions_of_each_type_are_asked_for_one_after_the_other() {
    let mut bench = Bench::registered(subscriber_with(|subscriber| {
        subscriber.sessions.push(request("a.bc", 1, SessionType::Ipv6));
        subscriber.sessions.push(request("d", 1, SessionType::Ipv4v6));
    }));
    bench.expect(DEFAULT_REQUEST);
    assert!(bench.sent.is_empty());
    bench.accept_session(1);

    bench.expect("7e0067 01 000f 2e0202c1 ffff 92 a1 7b0004 80 000300 1202 81 220101 2505 0161 026263");
    let options = lv_e("80 000310 fd450000000000000000000000000001 8021 02 0000 000d04 08080808");
    bench.say(&session_accept(
        2,
        DEFAULT_RULE,
        &format!("2909 02 0102030405060708 7b{options}"),
    ));
    let session = bench.session();
    assert_eq!(
        (session.ipv4, session.ipv6_interface_id),
        (None, Some([1, 2, 3, 4, 5, 6, 7, 8]))
    );
    assert_eq!(
        session.dns,
        ["fd45::1", "8.8.8.8"].map(|text| text.parse::<IpAddr>().unwrap())
    );
    assert_eq!(session.dnn.as_deref(), Some("a.bc"));

    // The network allows only IPv4 of the two, which is no refusal.
    assert_eq!(requested(&mut bench), [3]);
    bench.say(&session_accept(3, DEFAULT_RULE, "5932 2905 01 0a2d0004"));
    assert_eq!(bench.session().ipv6_interface_id, None);
    assert!(bench.events.is_empty() && bench.sent.is_empty());
}

#[test]
fn fifteen_sessions_are_set_up_and_listed_in_the_service_request() {
    let mut bench = asking_for(&[("internet", 1); 15]);
    for id in 1..=15 {
        assert_eq!(requested(&mut bench), [id]);
        bench.accept_session(id);
    }
    bench.release();
    bench.connect();
    let cleartext = "7e004c 10 0007 f4 0040c0000068";
    bench.expect_initial(cleartext, &format!("{cleartext} 4002feff 5002feff"));
}

/// The field report "Unknown DNN or slice".
#[test]
fn each_form_of_refusal_shows_what_was_asked_for_and_retries_back_off() {
    let returned = format!("{} 585b", transport("2e0101c1ffff"));
    let cases = [
        ("7e0064 5b", "#91", &[10, 20, 40, 80, 160, 320, 640, 720, 720][..]),
        (&returned, "#91", &[10, 20]),
        (&transport("2e0101c3 1b"), "#27", &[720, 720]),
        (&transport("2e0101c3 46 3701a2"), "#70", &[120, 120]),
        (&transport("2e0101c3 1b 370100"), "#27", &[10, 20]),
    ];
    for (answer, cause, waits) in cases {
        let mut bench = asking_for(&[("nowhere", 1)]);
        for &wait in waits {
            bench.say(answer);
            let refusal = bench.refusal();
            assert!(matches!(refusal, Refusal::Dnn(_)) && refusal.needs_new_settings() && !refusal.is_final());
            assert_says(
                refusal,
                &["\"nowhere\"", "SST 1 with no SD", cause, &format!("in {wait} s")],
            );
            expect_request_after(&mut bench, wait, 1);
        }
    }
}

#[test]
fn a_status_means_the_one_open_request_and_the_others_go_on() {
    let mut bench = asking_for(&[("internet", 1), ("internet", 2), ("ims", 1)]);
    bench.accept_session(1);
    bench.say("7e0064 6f");
    assert_eq!(bench.events, []);
    bench.say("7e0064 5b");
    let refusal = bench.refusal();
    assert!(matches!(&refusal, Refusal::SessionSlice(session) if session.id == 2));
    assert_says(refusal, &["SST 2", "allowed, SST 1"]);
    assert_eq!(requested(&mut bench), [1, 2, 3]);
    bench.accept_session(3);
}

#[test]
fn a_type_that_the_network_lacks_and_a_deactivated_timer_are_final() {
    for (reject, words) in [("1c", "session type"), ("33", "IPv6 only"), ("1a 3701e0", "#26")] {
        let mut bench = Bench::registered(subscriber());
        bench.forget();
        bench.say(&transport(&format!("2e0101c3 {reject}")));
        let refusal = bench.refusal();
        assert!(refusal.is_final() && refusal.needs_new_settings());
        assert_says(refusal, &[words]);
        bench.pass(seconds(100_000));
        assert!(bench.sent.is_empty());
    }
}

#[test]
fn t3396_t3584_and_t3585_hold_back_what_they_cover() {
    let requests = [("a", 1), ("A", 1), ("a", 2), ("b", 1), ("b", 2)];
    for (cause, free) in [("1a", &[4, 5][..]), ("43", &[3, 4, 5]), ("45", &[3, 5])] {
        let mut bench = asking_for(&requests);
        bench.forget();
        bench.say(&transport(&format!("2e0101c3 {cause} 3701a5")));
        for &id in free {
            assert_eq!(requested(&mut bench), [id]);
            bench.accept_session(id);
        }
        assert!(bench.sent.is_empty());
        expect_request_after(&mut bench, 300, 1);
    }
}

#[test]
fn the_networks_timer_outlasts_a_registration() {
    let mut bench = Bench::registered(subscriber());
    bench.say(&format!("{} 5816 3701a5", transport("2e0101c1ffff")));
    bench.say("7e0047 05");
    bench.release();
    bench.connect();
    bench.say(REGISTRATION_ACCEPT);
    bench.release();
    bench.expect_wait(seconds(300));
    bench.forget();
    bench.connect();
    let for_signalling = "7e004c 00 0007 f4 0040c0000068";
    bench.expect_initial(for_signalling, &format!("{for_signalling} 50020000"));
    assert!(bench.sent.is_empty());
    bench.say("7e004e");
    bench.expect(DEFAULT_REQUEST);
}

#[test]
fn t3580_repeats_the_request_four_times() {
    let mut bench = Bench::registered(subscriber());
    for _ in 0..4 {
        expect_request_after(&mut bench, 16, 1);
    }
    bench.pass(seconds(16));
    let refusal = bench.refusal();
    assert_eq!(refusal.session().unwrap().cause, SessionCause::NoAnswer);
    assert!(!refusal.needs_new_settings());
    expect_request_after(&mut bench, 10, 1);
}

#[test]
fn a_request_that_a_release_cut_off_is_sent_on_the_next_connection() {
    let mut bench = Bench::registered(subscriber());
    bench.release();
    bench.connect();
    bench.forget();
    bench.say("7e004e 50020000");
    bench.expect(DEFAULT_REQUEST);
}

#[test]
fn a_session_with_no_address_or_no_default_rule_is_released() {
    let address = "2905 01 0a2d0002";
    let cases = [
        (DEFAULT_RULE, "", "64"),
        (DEFAULT_RULE, "2905 01 00000000", "64"),
        ("01 0006 21 31 01 01 ff 01", address, "53"),
        ("01 0006 31 31 01 02 ff 01", address, "2d"),
    ];
    for (rules, optional, cause) in cases {
        let mut bench = Bench::registered(subscriber());
        bench.forget();
        bench.say(&session_accept(1, rules, optional));
        bench.expect_sm(&format!("2e0101d1 59{cause}"));
        assert_says(bench.refusal(), &["unusable"]);
        bench.say(&transport("2e0101d3 24"));
        bench.expect_sm("2e0101d4");
        assert_eq!(bench.events, []);
        expect_request_after(&mut bench, 10, 1);
    }
}

#[test]
fn a_session_that_the_network_releases_is_asked_for_again() {
    for (command, wait) in [("27", 0), ("24", 10), ("1a 3701a1", 60)] {
        let mut bench = Bench::with_session();
        bench.say(&transport(&format!("2e0100d3 {command}")));
        bench.expect_sm("2e0100d4");
        let expected = Some(SmCause(bytes(command)[0]));
        assert!(matches!(bench.events[..], [Event::SessionReleased { id: 1, cause, .. }] if cause == expected));
        match wait {
            0 => assert_eq!(requested(&mut bench), [1]),
            _ => expect_request_after(&mut bench, wait, 1),
        }
    }
}

#[test]
fn the_ues_release_ends_with_the_command_a_reject_or_the_fifth_t3582() {
    for answer in ["2e0101d3 24", "2e0101d2 2b", ""] {
        let mut bench = Bench::with_session();
        bench.nas.release_session(bench.now, 1);
        bench.collect();
        if answer.is_empty() {
            bench.pass(seconds(79));
            assert_eq!((bench.sent.len(), bench.events.len()), (5, 0));
        } else {
            bench.say(&transport(answer));
        }
        bench.expect_sm("2e0101d1 5924");
        bench.pass(seconds(1));
        assert!(matches!(bench.events[..], [Event::SessionReleased { id: 1, .. }]));
        bench.pass(seconds(100_000));
        assert_eq!(requested(&mut bench), [0; 0]);
    }
}

#[test]
fn a_5gsm_message_out_of_place_gets_a_status() {
    let mut bench = Bench::with_session();
    let cases = [
        ("2e0500cb", "2e0500d6 2b", DiscardReason::Unexpected),
        ("2e0109d3 24", "2e0109d6 2f", DiscardReason::Unexpected),
        ("2e0100c5 0000", "2e0100d6 61", DiscardReason::Unexpected),
        ("2e0100d3", "2e0100d6 60", DiscardReason::Malformed),
    ];
    for (message, status, reason) in cases {
        bench.say(&transport(message));
        bench.expect_sm(status);
        assert_eq!(bench.discard().reason, reason);
    }
    bench.say(&transport("2e0100d6 2b"));
    assert!(matches!(bench.events[..], [Event::SessionReleased { id: 1, .. }]));
    assert!(bench.sent.is_empty());
}
