//! The PDUs that OpenAirInterface's gNB and UE exchanged.

use std::time::Duration;

use ferrue_nr::config::RlcConfig;
use ferrue_nr::{Rnti, RntiKind};
use ferrue_stack::mac::lcid;
use ferrue_stack::rlc::Entity;
use ferrue_stack::{Action, Receipt, Settings, State, pdcp};
use ferrue_testkit::{json, needs};
use serde_json::Value;

use crate::bench::{Bench, new_block, parts};
use crate::messages;

const CELLS: [&str; 2] = ["oai_sa_24prb", "oai_sa_51prb"];

fn truth(cell: &str) -> Value {
    json(&format!("recordings/{cell}/truth.json"))
}

fn blocks(truth: &Value, kind: &str) -> Vec<Vec<u8>> {
    let of_kind = truth["transport_blocks"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|block| block["kind"] == kind);
    of_kind
        .map(|block| hex::decode(block["payload_hex"].as_str().unwrap()).unwrap())
        .collect()
}

fn number(value: &Value) -> u16 {
    value.as_u64().unwrap() as u16
}

fn listener() -> Settings {
    let mut settings = Settings::default();
    settings.listen = true;
    settings
}

#[needs(FERRUE_TESTDATA)]
fn a_listener_follows_the_connection_after_a_failed_attempt_and_then_the_next() {
    let mut bench = Bench::new(listener());
    for truth in CELLS.map(truth) {
        let c_rnti = Rnti(number(&truth["c_rnti"]));
        assert_eq!(
            bench.receive(RntiKind::Si, Rnti::SI, &blocks(&truth, "SIB1")[0]),
            Receipt::NewSib1
        );
        bench.receive(RntiKind::Ra, Rnti(1), &messages::rar(3, 0x77));
        bench.expect(Action::Watch(RntiKind::Tc, Some(Rnti(0x77))));
        bench.receive(RntiKind::Ra, Rnti(1), &blocks(&truth, "RAR")[0]);
        bench.expect(Action::Watch(RntiKind::Tc, Some(c_rnti)));
        bench.receive(RntiKind::Tc, c_rnti, &blocks(&truth, "Msg4")[0]);
        bench.expect(Action::Watch(RntiKind::C, Some(c_rnti)));
        bench.wait_for(|it| matches!(it, Action::Configure(new) if new.dedicated.is_some()).then_some(()));
        bench.expect(Action::State(State::Connected, None));
        assert_eq!(
            bench.receive(RntiKind::C, c_rnti, &blocks(&truth, "RLC status")[0]),
            Receipt::Accepted
        );
        bench.receive(RntiKind::Ra, Rnti(1), &messages::rar(3, 0x78));
        bench.pass(3000);
        assert_eq!(
            (&bench.actions[..], bench.stack.transmit(&new_block(20))),
            (&[][..], None)
        );
    }
    assert_eq!(bench.stack.statistics().dropped, 0);
}

#[needs(FERRUE_TESTDATA)]
fn the_ue_connects_on_the_recorded_answers_and_takes_the_status_report() {
    for truth in CELLS.map(truth) {
        let c_rnti = Rnti(number(&truth["c_rnti"]));
        let ra_rnti = Rnti(number(&truth["prach"]["ra_rnti"]));
        let mut bench = Bench::new(Settings::default());
        bench.receive(RntiKind::Si, Rnti::SI, &blocks(&truth, "SIB1")[0]);
        bench.wait_for(|it| matches!(it, Action::Preamble(_)).then_some(()));
        bench
            .stack
            .preamble_sent(bench.slot, number(&truth["prach"]["preamble_index"]) as u8, ra_rnti);
        bench.receive(RntiKind::Ra, ra_rnti, &blocks(&truth, "RAR")[0]);
        bench.expect(Action::SetTimingAdvance(number(&truth["prach"]["gnb_timing_advance"])));
        let ours = bench.msg3(true);
        let theirs = parts(&blocks(&truth, "Msg3")[0]);
        assert_eq!(
            (ours.len(), ours[0].0, ours[0].1[5] & 0x1f),
            (theirs.len(), theirs[0].0, theirs[0].1[5] & 0x1f)
        );
        let mut msg4 = blocks(&truth, "Msg4").remove(0);
        msg4[1..7].copy_from_slice(&ours[0].1);
        bench.receive(RntiKind::Tc, c_rnti, &msg4);
        bench.expect(Action::SchedulingRequest(Some(0)));
        assert_eq!(parts(&bench.transmit(new_block(100)))[0].0, 1);
        bench.receive(RntiKind::C, c_rnti, &blocks(&truth, "RLC status")[0]);
        bench.pass(500);
        assert_eq!(parts(&bench.transmit(new_block(100))), [(lcid::SHORT_BSR, vec![0])]);
    }
}

#[needs(FERRUE_TESTDATA)]
fn rlc_segments_and_acknowledges_with_the_same_bytes() {
    for cell in CELLS {
        let truth = truth(cell);
        let message = json(&format!("recordings/{cell}/rrc.json"))["RRCSetupComplete"]["uper_hex"].take();
        let sdu = pdcp::wrap(0, &hex::decode(message.as_str().unwrap()).unwrap());
        let [mut ue, mut gnb] = [(); 2].map(|()| Entity::new(&RlcConfig::default(), 16));
        assert!(ue.send(&sdu));
        let mut delivered = Vec::new();
        for block in blocks(&truth, "RRCSetupComplete segment") {
            let theirs = parts(&block).remove(0).1;
            let mut ours = vec![0; theirs.len()];
            ue.pull(Duration::ZERO, &mut ours);
            assert_eq!(ours, theirs);
            gnb.receive(Duration::ZERO, &theirs, |sdu| delivered = sdu.to_vec())
                .unwrap();
        }
        let mut status = [0; 10];
        let length = gnb.pull(Duration::ZERO, &mut status);
        assert_eq!(
            (delivered, &status[..length]),
            (sdu, &blocks(&truth, "RLC status")[0][3..6])
        );
    }
}

#[needs(FERRUE_TESTDATA)]
fn a_reconfiguration_that_holds_the_cell_needs_no_sib1() {
    let mut settings = listener();
    let message = hex::decode(truth("oai_phytest_106prb")["reconfig_hex"].as_str().unwrap()).unwrap();
    settings.rrc = vec![("RRCReconfiguration".into(), message)];
    let mut bench = Bench::new(settings);
    assert_eq!(bench.stack.state(), State::Connected);
    bench.wait_for(|it| matches!(it, Action::Configure(new) if new.common.pci == Some(134)).then_some(()));
    bench.expect(Action::Watch(RntiKind::C, Some(Rnti(0x1234))));
}
