//! 5G-AKA and identification.

use ferrue_nas::{DiscardReason, Event, OperatorKey, Refusal, SequenceNumbers, SuciScheme};
use ferrue_security::Secret;
use ferrue_security::milenage::Milenage;
use ferrue_security::suci::{self, Profile};

use crate::bench::*;

fn stored_numbers(bench: &Bench) -> SequenceNumbers {
    let stored = |event: &Event| match event {
        Event::SqnChanged(numbers) => Some(SequenceNumbers::from_array(numbers.to_array())),
        _ => None,
    };
    bench.events.iter().rev().find_map(stored).unwrap()
}

/// Challenges with this SQN. Gives SQN_MS if the UE answers with an AUTS, whose MAC must be right.
fn challenge(bench: &mut Bench, sqn: u64) -> Option<u64> {
    bench.sqn = sqn;
    let vector = bench.vector();
    bench.say_plain(&vector.request);
    let answer = bench.sent.pop_front().unwrap().plain;
    if answer == bytes(&vector.response) {
        bench.use_key(vector.k_amf);
        return None;
    }
    let auts = answer.strip_prefix(&bytes("7e0059 15 300e")[..]).unwrap();
    let ak = bench.milenage.f5_star(&vector.rand);
    let sqn_ms: [u8; 6] = std::array::from_fn(|index| auts[index] ^ ak[index]);
    assert_eq!(auts[6..], bench.milenage.f1_star(&vector.rand, &sqn_ms, &[0, 0]));
    Some(u64::from_str_radix(&hex::encode(sqn_ms), 16).unwrap())
}

#[test]
fn a_fresh_usim_accepts_whatever_number_a_core_starts_at_but_only_once() {
    for first in [0, 1, 32, 0x23, 0x16f3_b3f7_0fc2, 0xff9b_b4d0_b607] {
        let mut bench = Bench::connecting(subscriber());
        assert_eq!(challenge(&mut bench, first), None);
        assert_eq!(challenge(&mut bench, first), Some(first));
    }
}

#[test]
fn cores_that_step_by_1_by_32_or_by_33_never_resynchronise() {
    for step in [1, 32, 33] {
        let mut bench = Bench::connecting(subscriber());
        for index in 0..100 {
            assert_eq!(challenge(&mut bench, 0x23 + step * index), None);
        }
    }
}

#[test]
fn each_ind_has_its_own_seq_and_a_step_is_limited() {
    let mut bench = Bench::connecting(subscriber());
    let highest = (100 << 5) | 3;
    assert_eq!(challenge(&mut bench, highest), None);
    assert_eq!(challenge(&mut bench, (99 << 5) | 3), Some(highest));
    assert_eq!(challenge(&mut bench, (7 << 5) | 4), None);
    assert_eq!(challenge(&mut bench, (101 + (1 << 28)) << 5), Some(highest));
    assert_eq!(challenge(&mut bench, (100 + (1 << 28)) << 5), None);
}

/// The field report "Sequence number out of range".
#[test]
fn after_a_restart_one_auts_brings_a_core_that_is_behind_up_to_date() {
    let mut before = Bench::connecting(subscriber());
    challenge(&mut before, 3200);
    let mut bench = Bench::connecting(subscriber_with(|subscriber| subscriber.sqn = stored_numbers(&before)));
    assert_eq!(challenge(&mut bench, 32), Some(3200));
    assert_eq!(bench.events, [Event::Resynchronised]);
    assert_eq!(challenge(&mut bench, 3200 + 33), None);
    bench.secure();
    bench.say(REGISTRATION_ACCEPT);
    assert!(matches!(bench.events.last(), Some(Event::Registered { .. })));
    assert_eq!(bench.refusals(), []);
}

#[test]
fn a_core_that_never_resynchronises_is_named_after_three_challenges() {
    let used_up = SequenceNumbers::from_array([u64::MAX; 32]);
    let mut bench = Bench::connecting(subscriber_with(|subscriber| subscriber.sqn = used_up));
    for _ in 0..3 {
        assert!(bench.local_releases.is_empty());
        assert_eq!(challenge(&mut bench, 32), Some((1 << 48) - 1));
    }
    assert_eq!(bench.refusal(), Refusal::SequenceNumber);
    assert_eq!(bench.local_releases.len(), 1);
}

/// The field report "OP given as OPc", with test set 1 of TS 35.208. Its AMF has the separation bit.
#[test]
fn the_test_set_passes_with_op_and_opc_and_each_is_named_when_given_as_the_other() {
    let op = key("cdc202d5123e20f62b6d676ac72cb318");
    let opc = key("cd63cb71954a9f4e48a5994e37a02baf");
    let cases = [
        (OperatorKey::Op(op.clone()), None),
        (OperatorKey::Opc(opc.clone()), None),
        (OperatorKey::Opc(op), Some(Refusal::OpGivenAsOpc)),
        (OperatorKey::Op(opc), Some(Refusal::OpcGivenAsOp)),
        (OperatorKey::Opc(key(OPC)), Some(Refusal::WrongKey)),
    ];
    for (operator_key, refusal) in cases {
        let mut bench = Bench::connecting(subscriber_with(|subscriber| {
            subscriber.k = key("465b5ce8b199b49faa5f0a2ee238a6bc");
            subscriber.operator_key = operator_key;
        }));
        bench.say_plain("7e0056 00 020000 21 23553cbe9637a89d218ae64dae47bf35 2010 55f328b43577 b9b9 4a9ffac354dfafb3");
        let Some(refusal) = refusal else {
            assert_eq!(bench.sent[0].plain[..3], bytes("7e0057"));
            assert_eq!(stored_numbers(&bench).to_array()[7], (0xff9b_b4d0_b607 >> 5) + 1);
            continue;
        };
        bench.expect("7e0059 14");
        assert!(refusal.is_final() && refusal.needs_new_settings());
        assert_eq!(bench.events, [Event::Refused(refusal)]);
        bench.say_plain("7e0058");
        bench.release();
        bench.pass(seconds(3600));
        assert_eq!(bench.events.len(), 1);
        assert!(!bench.wants_connection());
    }
}

#[test]
fn the_mac_is_checked_first_then_the_separation_bit_then_the_sqn() {
    let stale = subscriber_with(|subscriber| subscriber.sqn = SequenceNumbers::from_array([1000; 32]));
    let cases = [
        (OPC, "7e0059 14", Refusal::WrongKey),
        (K, "7e0059 1a", Refusal::SeparationBit),
    ];
    for (k_in_core, failure, refusal) in cases {
        let mut bench = Bench::connecting(stale.clone());
        bench.milenage = Milenage::with_opc(&key(k_in_core), &key(OPC));
        bench.amf = [0, 0];
        let vector = bench.vector();
        bench.say_plain(&vector.request);
        bench.expect(failure);
        assert_eq!(bench.refusal(), refusal);
    }
}

#[test]
fn a_repeated_challenge_gets_the_stored_answer_until_t3516_expires() {
    let mut bench = Bench::with_session();
    bench.ksi = 1;
    let vector = bench.vector();
    for wait in [0, 6, 23] {
        bench.pass(seconds(wait));
        bench.say(&vector.request);
        bench.expect(&vector.response);
    }
    assert!(matches!(bench.events[..], [Event::SqnChanged(_)]));
    bench.pass(seconds(1));
    bench.say(&vector.request);
    assert_eq!(bench.sent[0].plain[..4], bytes("7e0059 15"));
}

#[test]
fn repeats_of_a_stale_challenge_get_one_auts_and_t3520_holds_t3510() {
    let stale = subscriber_with(|subscriber| subscriber.sqn = SequenceNumbers::from_array([1000; 32]));
    let mut bench = Bench::connecting(stale);
    bench.pass(seconds(10));
    let vector = bench.vector();
    for _ in 0..5 {
        bench.say_plain(&vector.request);
    }
    assert_eq!(bench.sent.len(), 1);
    bench.pass(seconds(14));
    assert!(bench.local_releases.is_empty());

    let mut answered = bench.clone();
    answered.forget();
    assert_eq!(challenge(&mut answered, 2000 << 5), None);
    answered.pass(seconds(15));
    assert_eq!(answered.local_releases, ["T3510 expired"]);

    bench.pass(seconds(1));
    assert_eq!(bench.local_releases, ["T3520 expired"]);
    bench.expect_wait(seconds(10));
}

#[test]
fn a_ksi_that_is_in_use_is_refused() {
    let mut bench = Bench::with_session();
    let vector = bench.vector();
    bench.say(&vector.request);
    bench.expect("7e0059 47");
}

#[test]
fn a_mac_failure_after_a_guti_is_not_reported_unless_the_network_gives_up() {
    let mut bench = Bench::with_session();
    bench.release();
    bench.connect();
    bench.forget();
    bench.ksi = 1;
    let right = std::mem::replace(&mut bench.milenage, Milenage::with_opc(&key(OPC), &key(K)));
    let vector = bench.vector();
    bench.say_plain(&vector.request);
    assert_eq!(bench.expect("7e0059 14").header, 1);
    assert_eq!(bench.events, []);

    let mut rejected = bench.clone();
    rejected.say_plain("7e0058");
    assert_eq!(rejected.refusal(), Refusal::WrongKey);

    bench.say_plain("7e005b 01");
    bench.expect(&format!("7e005c {SUCI}"));
    bench.milenage = right;
    bench.authenticate();
    assert_eq!(bench.refusals(), []);
}

#[test]
fn a_rejected_answer_and_eap_are_named() {
    let mut bench = Bench::connecting(subscriber());
    bench.authenticate();
    bench.say_plain("7e0058");
    assert_eq!(bench.refusal(), Refusal::AuthenticationRejected);
    let mut bench = Bench::connecting(subscriber());
    bench.say_plain("7e0056 00 020000 78 0005 0101000532");
    assert_eq!(bench.refusal(), Refusal::UnsupportedAuthentication);
}

#[test]
fn only_the_suci_is_told_without_protection() {
    let subscriber = subscriber_with(|subscriber| subscriber.imeisv = Some("3534900698733191".into()));
    let mut bench = Bench::connecting(subscriber.clone());
    bench.say_plain("7e005b 05");
    assert_eq!(bench.discard().reason, DiscardReason::Unprotected);
    assert!(bench.sent.is_empty());

    let mut bench = Bench::registered(subscriber);
    bench.forget();
    let identities = [
        SUCI,
        GUTI,
        "0008 3b35940096783301",
        "0007 f4 0040c0000068",
        "0009 3535940096783391f1",
        "0001 00",
    ];
    for (kind, identity) in (1..).zip(identities) {
        bench.say(&format!("7e005b {kind:02x}"));
        bench.expect(&format!("7e005c {identity}"));
    }
}

#[test]
fn a_concealed_suci_opens_to_the_msin_and_lasts_for_t3519() {
    let private_key = Secret::new([7; 32]);
    for profile in [Profile::A, Profile::B] {
        let public_key = profile.public_key(&private_key).unwrap();
        let (scheme, head) = match profile {
            Profile::A => (SuciScheme::ProfileA { key_id: 9, public_key }, "01 00f110 21f3 01 09"),
            Profile::B => (SuciScheme::ProfileB { key_id: 9, public_key }, "01 00f110 21f3 02 09"),
        };
        let mut bench = Bench::new(subscriber_with(|subscriber| {
            subscriber.suci = scheme;
            subscriber.routing_indicator = Some("123".into());
        }));
        let mut request_after = |wait| {
            bench.pass(seconds(wait));
            let pdu = bench.connect().pdu;
            bench.release();
            let output = pdu[6..pdu.len() - 4].strip_prefix(&bytes(head)[..]).unwrap();
            assert_eq!(
                suci::reveal(profile, &private_key, output).unwrap(),
                bytes("0000000010")
            );
            pdu
        };
        let first = request_after(0);
        assert_eq!(request_after(45), first);
        assert_ne!(request_after(15), first);
    }
}
