//! System information and random access.

use ferrue_nr::{Rnti, RntiKind};
use ferrue_stack::mac::lcid;
use ferrue_stack::{AccessKind, Action, Receipt, Settings, State};
use serde_json::{Value, json};

use crate::bench::{Bench, C_RNTI, RA_RNTI};
use crate::messages::{self, downlink_pdu, rar};

#[test]
fn other_system_information_before_sib1_is_not_taken_for_it() {
    let mut bench = Bench::new(Settings::default());
    let body = json!({ "criticalExtensions": { "systemInformation": { "sib-TypeAndInfo": [{ "sib9": {} }] } } });
    let other = messages::on_channel("BCCH-DL-SCH-Message", "systemInformation", body);
    assert_eq!(bench.receive(RntiKind::Si, Rnti::SI, &other), Receipt::Accepted);
    assert_eq!(bench.stack.state(), State::Searching);
    let receipts = [(); 2].map(|()| bench.receive(RntiKind::Si, Rnti::SI, &messages::sib1(|_| {})));
    assert_eq!(
        (receipts, bench.stack.state()),
        ([Receipt::NewSib1, Receipt::Accepted], State::Camped)
    );
}

#[test]
fn unanswered_preambles_ramp_up_are_reported_and_start_again() {
    let mut bench = Bench::camped(|_| {});
    let sent = [(); 4].map(|()| bench.preamble());
    assert_eq!(
        sent.map(|(preamble, _)| preamble.target_power_dbm),
        [-100.0, -96.0, -92.0, -88.0]
    );
    assert!(sent.iter().all(|(_, index)| (8..40).contains(index)) && sent.iter().any(|(_, index)| *index != sent[0].1));
    let reason = bench.reason_for(State::Camped);
    assert!(
        reason.contains("4 attempt(s) up to a target power of -88 dBm: the preamble got no response"),
        "{reason}"
    );
    assert_eq!(bench.preamble().0.target_power_dbm, -100.0);
}

#[test]
fn a_backoff_indicator_delays_the_next_preamble() {
    let gaps = |indicator: &[u8]| {
        let mut bench = Bench::camped(|_| {});
        let start = bench.slot;
        for _ in 0..4 {
            bench.preamble();
            bench.receive(RntiKind::Ra, RA_RNTI, &[indicator, &rar(63, 9)].concat());
        }
        bench.slot.0 - start.0
    };
    let without = gaps(&[]);
    let with_240_ms = gaps(&[0x89]);
    assert!((30..60).contains(&without) && (without + 50..without + 3 * 240).contains(&with_240_ms));
}

#[test]
fn an_unacknowledged_msg3_is_named_with_its_evidence() {
    let mut bench = Bench::camped(|_| {});
    let first = bench.up_to_msg3();
    bench.pass(60);
    assert_eq!(bench.msg3(false), first);
    bench.pass(60);
    assert!(!bench.actions.contains(&Action::Watch(RntiKind::Tc, None)));
    assert_eq!(bench.up_to_msg3(), first);
    bench.msg3(false);
    (0..2).for_each(|_| _ = bench.preamble());
    let reason = bench.reason_for(State::Camped);
    assert!(
        reason.contains("Msg3 was not acknowledged in 2 transmission(s), after a timing advance of 5"),
        "{reason}"
    );
}

#[test]
fn a_lost_contention_is_not_acknowledged_and_is_tried_again() {
    let mut bench = Bench::camped(|_| {});
    bench.up_to_msg3();
    let theirs = downlink_pdu(&[(lcid::CONTENTION_RESOLUTION, &[1; 6]), (0, &messages::setup(true))]);
    assert_eq!(bench.receive(RntiKind::Tc, C_RNTI, &theirs), Receipt::Foreign);
    let request = bench.up_to_msg3().remove(0).1;
    bench.receive(
        RntiKind::Tc,
        C_RNTI,
        &downlink_pdu(&[(lcid::CONTENTION_RESOLUTION, &request)]),
    );
    bench.expect(Action::Watch(RntiKind::C, Some(C_RNTI)));
    assert_eq!(bench.stack.state(), State::RandomAccess);
    bench.receive(RntiKind::C, C_RNTI, &downlink_pdu(&[(0, &messages::setup(true))]));
    assert_eq!(bench.stack.state(), State::Connected);
}

#[test]
fn a_repeated_msg4_is_acknowledged_and_changes_nothing() {
    let mut bench = Bench::set_up(true);
    let msg4 = bench.blocks.last().unwrap().1.clone();
    for kind in [RntiKind::Tc, RntiKind::C] {
        assert_eq!(bench.receive(kind, C_RNTI, &msg4), Receipt::Accepted);
        bench.exchange(15);
    }
    assert_eq!((bench.answers.len(), bench.stack.statistics().connections), (1, 1));
    assert_eq!(bench.answers[0]["rrcSetupComplete"]["rrc-TransactionIdentifier"], 2);
}

#[test]
fn a_rejection_is_waited_out() {
    let mut bench = Bench::camped(|_| {});
    let request = bench.up_to_msg3().remove(0).1;
    let body = json!({ "criticalExtensions": { "rrcReject": { "waitTime": 2 } } });
    let reject = messages::on_channel("DL-CCCH-Message", "rrcReject", body);
    bench.receive(
        RntiKind::Tc,
        C_RNTI,
        &downlink_pdu(&[(lcid::CONTENTION_RESOLUTION, &request), (0, &reject)]),
    );
    assert!(bench.reason_for(State::Camped).contains("RRCReject"));
    let rejected = bench.slot;
    bench.preamble();
    assert!((1999..2002).contains(&(bench.slot.0 - rejected.0)));
}

fn with_two_steps(part: &mut Value) {
    let generic = json!({ "msgA-PreambleReceivedTargetPower-r16": -90, "msgB-ResponseWindow-r16": "sl20" });
    let rach = json!({ "rach-ConfigGenericTwoStepRA-r16": generic, "msgA-TransMax-r16": "n2" });
    part["msgA-ConfigCommon-r16"] = json!({ "setup": { "rach-ConfigCommonTwoStepRA-r16": rach } });
}

#[test]
fn two_steps_end_with_a_success_rar_and_its_rrc_setup() {
    let mut bench = Bench::camped(with_two_steps);
    let (preamble, _) = bench.preamble();
    assert_eq!((preamble.kind, preamble.target_power_dbm), (AccessKind::TwoStep, -90.0));
    bench.expect(Action::Watch(RntiKind::MsgB, Some(RA_RNTI)));
    let request = bench.msg3(true).remove(0).1;
    let theirs = [&[0xa0][..], &[7; 11]].concat();
    let ours = [&[0x30][..], &request, &[0b0001_0011, 0x90, 0x21, 0x46, 0x01]].concat();
    bench.receive(
        RntiKind::MsgB,
        RA_RNTI,
        &[theirs, ours, downlink_pdu(&[(0, &messages::setup(true))])].concat(),
    );
    bench.expect(Action::SetTimingAdvance(0x21));
    let feedback = bench.wait_for(|it| {
        if let Action::AcknowledgeMsgB(_, feedback) = it {
            Some(*feedback)
        } else {
            None
        }
    });
    assert_eq!((feedback.tpc, feedback.timing, feedback.resource), (2, 3, 9));
    bench.expect(Action::Watch(RntiKind::C, Some(C_RNTI)));
    assert_eq!(bench.stack.state(), State::Connected);
}

#[test]
fn two_steps_fall_back_to_msg3_and_then_to_four_steps() {
    let mut bench = Bench::camped(with_two_steps);
    let (_, index) = bench.preamble();
    let message_a = bench.msg3(true);
    bench.receive(RntiKind::MsgB, RA_RNTI, &rar(index, C_RNTI.0));
    bench.expect(Action::Watch(RntiKind::Tc, Some(C_RNTI)));
    assert_eq!(bench.msg3(true), message_a);
    assert_eq!(
        [(); 2].map(|()| bench.preamble().0.kind),
        [AccessKind::TwoStep, AccessKind::FourStep]
    );
}

#[test]
fn a_weak_cell_is_asked_for_msg3_repetition() {
    let kind = |rsrp_dbm| {
        let mut bench = Bench::camped(|part| {
            part["rsrp-ThresholdMsg3-r17"] = 56.into();
            part["rach-ConfigCommon"]["setup"]["featureCombinationPreamblesList-r17"] = json!([{
                "featureCombination-r17": { "msg3-Repetitions-r17": "true" },
                "startPreambleForThisPartition-r17": 48, "numberOfPreamblesPerSSB-ForThisPartition-r17": 8,
            }]);
        });
        bench.stack.link_quality(true, Some(rsrp_dbm));
        bench.preamble().0.kind
    };
    assert_eq!(
        [kind(-101.0), kind(-99.0)],
        [AccessKind::Msg3Repetition, AccessKind::FourStep]
    );
}
