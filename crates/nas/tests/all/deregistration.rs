//! Deregistration from either side.

use ferrue_nas::{Event, Refusal};

use crate::bench::*;

fn deregister(bench: &mut Bench, switch_off: bool) {
    bench.nas.deregister(bench.now, switch_off);
    bench.collect();
}

#[track_caller]
fn assert_has_left(mut bench: Bench) {
    let left = Event::Deregistered { by_network: false };
    assert_eq!(bench.events.last(), Some(&left));
    bench.release();
    bench.pass(seconds(100_000));
    assert!(!bench.wants_connection());
    assert_eq!(bench.events.iter().filter(|&event| *event == left).count(), 1);
}

#[test]
fn the_ue_leaves_when_the_network_accepts_or_releases_or_deregisters_too() {
    let mut bench = Bench::with_session();
    deregister(&mut bench, false);
    bench.expect(&format!("7e0045 01 {GUTI}"));
    assert_eq!(bench.events, []);
    for answer in ["7e0046", "7e0047 05", "7e0058", ""] {
        let mut bench = bench.clone();
        match answer {
            "" => bench.release(),
            _ => bench.say(answer),
        }
        assert!(
            bench
                .events
                .iter()
                .any(|event| matches!(event, Event::SessionReleased { id: 1, .. }))
        );
        assert_has_left(bench);
    }
}

#[test]
fn the_request_is_sent_five_times_t3521_apart() {
    let mut bench = Bench::with_session();
    deregister(&mut bench, false);
    for _ in 0..5 {
        bench.pass(seconds(14));
        bench.expect(&format!("7e0045 01 {GUTI}"));
        assert!(bench.sent.is_empty() && bench.events.is_empty());
        bench.pass(seconds(1));
    }
    assert!(bench.sent.is_empty());
    assert_has_left(bench);
}

#[test]
fn a_switch_off_awaits_no_answer() {
    let mut bench = Bench::with_session();
    deregister(&mut bench, true);
    bench.expect(&format!("7e0045 09 {GUTI}"));
    assert_has_left(bench);
}

#[test]
fn an_idle_ue_connects_to_leave_and_gives_up_if_it_cannot() {
    let mut bench = Bench::with_session();
    bench.release();
    deregister(&mut bench, true);
    assert_eq!(bench.nas.wants_connection(bench.now).unwrap().cause, "mo-Signalling");

    let mut unconnected = bench.clone();
    unconnected.pass(seconds(5));
    assert_has_left(unconnected);

    bench.connect();
    assert_eq!(bench.expect(&format!("7e0045 09 {GUTI}")).header, 1);
    assert_has_left(bench);
}

#[test]
fn a_ue_that_the_network_cannot_know_leaves_at_once() {
    for mut bench in [Bench::new(subscriber()), Bench::connecting(subscriber())] {
        deregister(&mut bench, false);
        assert!(bench.sent.is_empty());
        assert_has_left(bench);
    }
    let mut bench = Bench::secured(subscriber());
    deregister(&mut bench, false);
    bench.expect(&format!("7e0045 01 {SUCI}"));
    bench.say(REGISTRATION_ACCEPT);
    assert!(bench.sent.is_empty());
    bench.say("7e0046");
    assert_has_left(bench);
}

#[test]
fn re_registration_follows_the_release_and_brings_the_session_back() {
    let mut bench = Bench::with_session();
    bench.say("7e0047 05");
    bench.expect("7e0048");
    assert!(matches!(
        bench.events[..],
        [
            Event::SessionReleased { id: 1, .. },
            Event::Deregistered { by_network: true }
        ]
    ));
    bench.expect_wait(seconds(10));
    assert_eq!(bench.connect().s_tmsi, None);
    bench.expect_initial(
        &format!("7e0041 09 {GUTI} 2e02f070"),
        &format!("7e0041 09 {GUTI} 100100 2e02f070 52 00f110000007"),
    );
    bench.say(REGISTRATION_ACCEPT);
    assert_eq!(bench.accept_session(1).id, 1);
}

#[test]
fn without_re_registration_the_cause_decides() {
    let mut bench = Bench::with_session();
    bench.say("7e0047 01 5807");
    bench.expect("7e0048");
    assert!(matches!(bench.refusal(), Refusal::UnknownSubscriber { .. }));
    bench.pass(seconds(100_000));
    assert!(!bench.wants_connection());

    let mut bench = Bench::with_session();
    bench.say("7e0047 01");
    let retry_in = Some(seconds(720));
    assert_eq!(bench.refusal(), Refusal::Registration { cause: None, retry_in });
    bench.expect_wait(seconds(720));
}
