//! Seeded garbage: raw, as damaged messages, and under valid protection.

use std::time::Duration;

use ferrue_nas::internal::Output;
use ferrue_nas::{Event, SessionType};
use ferrue_testkit::seeded;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::bench::*;
use crate::qos::{TCP_6, UDP_4};
use crate::sessions::request;

const RULES: &str = "02 0031 22 31 13 10c0a80100ffffff00 3011 410001ffff 70bbfc \
                     22 17 2120010db800000000000000000000000020 3006 501389 0a 05";

/// One of each message that the UE reads.
fn messages() -> Vec<Vec<u8>> {
    let fixed = [
        REGISTRATION_ACCEPT,
        "7e0042 0101 540d4199f90700001700f110000016 50020200 160122 91",
        "7e0044 16 5f0114 160122",
        "7e0044 07",
        "7e0046",
        "7e0047 05",
        "7e0047 01 5816 5f0101",
        "7e004d 09 50020000",
        "7e004e 50020200",
        "7e0054 d3 77000bf200f110020040c000002b 15020101 430a82e8329bfd4697d9ec37 4505900041d800 4600",
        "7e0058",
        "7e005b 01",
        "7e005b 03",
        "7e005d 22 00 02f070 e1 360103",
        "7e0064 5b",
    ];
    let optional = "290d0300000000000000020a2d0002 220101 7b000d80000d040a2d00010010020578 2502 0161";
    let built = [
        Bench::new(subscriber()).vector().request,
        session_accept(1, DEFAULT_RULE, optional),
        session_accept(2, &format!("{DEFAULT_RULE} {RULES}"), optional),
        transport(&format!("2e0100cb 7a {}", lv_e(RULES))),
        transport("2e0202c3 1a 3701a1"),
        transport("2e0100d3 27"),
        transport("2e0101d2 2b"),
        transport("2e0100d6 2b"),
        transport("2e0202c1ffff") + "585b 3701a1",
    ];
    fixed
        .into_iter()
        .chain(built.iter().map(String::as_str))
        .map(bytes)
        .collect()
}

/// One of the originals, with a few bytes changed and perhaps its end cut off, or else any bytes.
fn damaged(originals: Vec<Vec<u8>>) -> impl Strategy<Value = Vec<u8>> {
    let changes = vec(any::<(Index, u8)>(), 0..3);
    let cut = proptest::option::weighted(0.1, any::<Index>());
    let changed = (select(originals), changes, cut).prop_map(|(mut message, changes, cut)| {
        for (place, value) in changes {
            *place.get_mut(&mut message) = value;
        }
        message.truncate(cut.map_or(usize::MAX, |place| place.index(message.len())));
        message
    });
    prop_oneof![9 => changed, 1 => vec(any::<u8>(), 0..60)]
}

#[derive(Clone, Debug)]
enum Step {
    /// With this security header type, of which 0 is none.
    Receive(u8, Vec<u8>),
    Pass(u64),
    Release,
    Connect,
    Camp(u32),
    ReleaseSession(u8),
    Deregister(bool),
}

fn step() -> impl Strategy<Value = Step> {
    let header = select(vec![0, 0, 1, 2, 2, 2, 2, 2, 2, 3, 4]);
    prop_oneof![
        60 => (header, damaged(messages())).prop_map(|(header, message)| Step::Receive(header, message)),
        8 => select(vec![1, 10, 16, 800]).prop_map(Step::Pass),
        4 => Just(Step::Release),
        16 => Just(Step::Connect),
        2 => (7..10u32).prop_map(Step::Camp),
        1 => (0..4u8).prop_map(Step::ReleaseSession),
        1 => any::<bool>().prop_map(Step::Deregister),
    ]
}

fn start(stage: u8) -> Bench {
    let subscriber = subscriber_with(|subscriber| subscriber.sessions.push(request("ims", 1, SessionType::Ipv4v6)));
    match stage {
        0 => Bench::connecting(subscriber),
        1 => Bench::secured(subscriber),
        _ => Bench::registered(subscriber),
    }
}

/// What the user has been told, which must always add up.
#[derive(Default)]
struct Told {
    sessions: Vec<u8>,
    has_left: bool,
}

impl Told {
    fn take(&mut self, event: Event) {
        let mut shown = String::new();
        match event {
            Event::SessionEstablished(session) => {
                assert!(!self.sessions.contains(&session.id) && !self.has_left);
                self.sessions.push(session.id);
                shown = session.dnn.unwrap_or_default();
            }
            Event::SessionModified(session) => assert!(self.sessions.contains(&session.id)),
            Event::SessionReleased { id, .. } => {
                assert!(self.sessions.contains(&id));
                self.sessions.retain(|&other| other != id);
            }
            Event::Registered { .. } => assert!(!self.has_left),
            Event::Deregistered { by_network } => {
                assert!(self.sessions.is_empty());
                self.has_left |= !by_network;
            }
            Event::NetworkName(name) => shown = name,
            Event::Refused(refusal) => shown = refusal.to_string(),
            Event::Discarded(discard) => shown = discard.to_string(),
            _ => {}
        }
        assert!(!shown.contains(char::is_control), "{shown:?}");
    }

    fn collect(&mut self, bench: &mut Bench) {
        while let Some(output) = bench.nas.next_output() {
            if let Output::Event(event) = output {
                self.take(event);
            }
        }
    }
}

fn pass(bench: &mut Bench, time: Duration) {
    let end = bench.now + time;
    bench.nas.tick(bench.now);
    while let Some(next) = bench.nas.next_timer().filter(|&next| next <= end) {
        assert!(next > bench.now);
        bench.now = next;
        bench.nas.tick(next);
    }
    bench.now = end;
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn the_ue_stays_consistent_and_can_always_leave(stage in 0..5u8, steps in vec(step(), 1..40)) {
        let mut bench = start(stage);
        let mut told = Told::default();
        for step in steps {
            let now = bench.now;
            match step {
                Step::Receive(0, pdu) => bench.nas.receive(now, &pdu),
                Step::Receive(header, plain) => {
                    let pdu = bench.protect(header, &plain);
                    bench.nas.receive(now, &pdu);
                }
                Step::Pass(time) => pass(&mut bench, seconds(time)),
                Step::Release => bench.nas.released(now),
                Step::Connect => drop(bench.nas.connected(now)),
                Step::Camp(tac) => bench.camp("001/01", tac),
                Step::ReleaseSession(id) => bench.nas.release_session(now, id),
                Step::Deregister(switch_off) => bench.nas.deregister(now, switch_off),
            }
            told.collect(&mut bench);
        }
        bench.nas.deregister(bench.now, false);
        pass(&mut bench, seconds(100));
        told.collect(&mut bench);
        prop_assert!(told.has_left && !bench.wants_connection());
    }

    #[test]
    fn nothing_without_the_keys_moves_a_secured_ue(header in 0..8u8, message in damaged(messages()), mac: [u8; 5]) {
        let mut bench = Bench::with_session();
        match header {
            0 => bench.deliver(&message),
            _ => bench.deliver(&[&[0x7e, header][..], &mac, &message].concat()),
        }
        bench.discard();
        prop_assert!(bench.sent.is_empty());
        bench.say("7e0054 d1");
        bench.expect("7e0055");
    }

    #[test]
    fn any_rules_sort_any_packet(
        rules in damaged(vec![bytes(RULES)]),
        packets in vec(damaged(vec![bytes(UDP_4), bytes(TCP_6)]), 4),
    ) {
        let mut bench = Bench::with_session();
        bench.say(&transport(&format!("2e0100cb 7a {}", lv_e(&hex::encode(rules)))));
        prop_assert_eq!(bench.sent.len(), 1);
        if let Some(Event::SessionModified(session)) = bench.events.pop() {
            for qfi in packets.iter().filter_map(|packet| session.rules.qfi_of(packet)) {
                prop_assert!((1..64).contains(&qfi));
            }
        }
    }
}

#[test]
fn the_rules_that_are_damaged_are_sound_to_begin_with() {
    let mut bench = Bench::with_session();
    bench.say(&transport(&format!("2e0100cb 7a {}", lv_e(RULES))));
    let rules = bench.session().rules;
    assert_eq!([UDP_4, TCP_6].map(|packet| rules.qfi_of(&bytes(packet))), [Some(5); 2]);
}
