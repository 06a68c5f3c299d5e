//! The way back from idle.

use ferrue_nas::{Event, Refusal};
use ferrue_security::kdf;

use crate::bench::*;

const FOR_DATA: &str = "7e004c 10 0007 f4 0040c0000068";

fn requesting() -> Bench {
    let mut bench = Bench::with_session();
    bench.release();
    bench.connect();
    bench.forget();
    bench
}

#[test]
fn a_ue_with_a_session_comes_back_with_a_new_k_gnb_each_time() {
    let mut bench = Bench::with_session();
    for count in 3..23 {
        bench.release();
        assert_eq!(bench.nas.k_gnb(), None);
        let request = bench.nas.wants_connection(bench.now).unwrap();
        assert_eq!((request.cause, request.s_tmsi), ("mo-Data", Some(0x0040_c000_0068)));
        bench.connect();
        bench.expect_initial(FOR_DATA, &format!("{FOR_DATA} 40020200 50020200"));
        assert_eq!(bench.nas.k_gnb(), Some(kdf::k_gnb(&bench.security.k_amf, count)));
        bench.say("7e004e 50020200 26020000");
        bench.pass(seconds(100));
    }
    assert!(bench.events.is_empty() && bench.sent.is_empty() && bench.local_releases.is_empty());
}

#[test]
fn an_authentication_in_a_service_request_gets_the_whole_request_again() {
    let mut bench = requesting();
    bench.ksi = 1;
    bench.authenticate();
    let command = bench.command("02f070 360102");
    bench.deliver(&command);
    bench.expect(&format!("7e005e 71 {}", lv_e(&format!("{FOR_DATA} 40020200 50020200"))));
    assert_eq!(bench.nas.k_gnb(), Some(kdf::k_gnb(&bench.security.k_amf, 0)));
}

#[test]
fn a_session_that_the_network_has_lost_is_released_and_asked_for_again() {
    let mut bench = requesting();
    bench.say("7e004e 50020000");
    assert!(matches!(
        bench.events[..],
        [Event::SessionReleased { id: 1, cause: None, .. }]
    ));
    assert_eq!(bench.names.last(), Some(&"PDUSessionEstablishmentRequest"));
}

#[test]
fn a_core_that_has_restarted_gets_a_new_registration_and_the_session_again() {
    let mut bench = requesting();
    bench.say_plain("7e004d 09");
    assert!(matches!(
        bench.events[..],
        [
            Event::SessionReleased { id: 1, .. },
            Event::Deregistered { by_network: true }
        ]
    ));
    bench.release();
    bench.connect();
    bench.expect(&format!("7e0041 79 {SUCI} 2e02f070"));
    bench.authenticate();
    bench.secure();
    bench.say(REGISTRATION_ACCEPT);
    assert_eq!(bench.accept_session(1).id, 1);
    assert_eq!(bench.refusals(), []);
}

#[test]
fn an_implicit_deregistration_keeps_the_guti_and_the_keys() {
    let mut bench = requesting();
    bench.say("7e004d 0a");
    bench.release();
    bench.connect();
    bench.expect_initial(
        &format!("7e0041 09 {GUTI} 2e02f070"),
        &format!("7e0041 09 {GUTI} 100100 2e02f070 52 00f110000007"),
    );
}

#[test]
fn five_requests_without_an_answer_start_t3525() {
    let mut bench = Bench::with_session();
    bench.release();
    for wait in [0, 0, 0, 0, 60] {
        bench.connect();
        bench.pass(seconds(15));
        assert_eq!(bench.local_releases.pop().unwrap(), "T3517 expired");
        let retry_in = Some(seconds(wait));
        assert_eq!(
            bench.refusal(),
            Refusal::NoAnswer {
                to: "ServiceRequest",
                retry_in
            }
        );
    }
    bench.expect_wait(seconds(60));
}

#[test]
fn congestion_keeps_the_session_and_holds_the_request_back() {
    let mut bench = requesting();
    bench.say("7e004d 16 5f0121");
    bench.release();
    let retry_in = Some(seconds(60));
    assert_eq!(bench.events, [Event::Refused(Refusal::Congestion { retry_in })]);
    bench.expect_wait(seconds(60));
    bench.connect();
    assert_eq!(bench.names.last(), Some(&"ServiceRequest"));
}
