//! The runs that were recorded at the AMF of Open5GS.

use ferrue_testkit::{json_lines, needs};
use serde_json::Value;

use super::*;
use crate::config::Action;

fn text<'a>(step: &'a Value, key: &str) -> &'a str {
    step[key].as_str().unwrap_or_default()
}

/// A core with the algorithms, the first SQN and the random numbers of a run.
fn core_like(steps: &[Value]) -> Core {
    let mut keys = String::from("[core]\nsubscribers = 1\n");
    if let Some(context) = steps.iter().find_map(|step| step.get("context")) {
        keys += &format!(
            "ciphering = 'nea{}'\nintegrity = 'nia{}'\n",
            context["nea"], context["nia"]
        );
    }
    if let Some(aka) = steps.iter().find_map(|step| step.get("aka")) {
        keys += &format!("sqn = 0x{}", text(aka, "sqn"));
    }
    let mut random = String::new();
    for step in steps.iter().filter(|step| step["direction"] == "dl") {
        random += text(&step["aka"], "rand");
        if let Some((_, tmsi)) = text(step, "plain").split_once("77000bf200f110020040") {
            random += &tmsi[..8];
        }
    }
    let mut core = connected_core(&keys);
    core.random = Box::new(Recorded(hex::decode(random).unwrap().into()));
    core
}

/// Only the Configuration Update Command with the network's name and time differs, and so only its NAS COUNT is compared.
#[needs(FERRUE_TESTDATA)]
fn the_core_answers_each_recorded_run_with_the_bytes_and_keys_of_open5gs() {
    const SEQUENCE_NUMBER: std::ops::Range<usize> = 12..14;
    let mut compared = 0;
    for run in json_lines("vectors/nas_open5gs.jsonl") {
        let Some(steps) = run["steps"].as_array() else { continue };
        let mut core = core_like(steps);
        let mut answers = VecDeque::new();
        for step in steps {
            let place = format!("{}: {step}", run["name"]);
            if step["ngap"] == "InitialUEMessage" {
                connect(&mut core);
            }
            if text(step, "plain").starts_with("7e0054d1") {
                assert!(core.begin(Action::NewGuti));
                answers.extend(orders(&mut core));
            }
            match (text(step, "direction"), text(step, "event")) {
                ("ul", _) => answers.extend(exchange(&mut core, text(step, "pdu"))),
                ("dl", _) if text(step, "plain").starts_with("7e005443") => {
                    let answer = answers.pop_front().expect(&place);
                    assert_eq!(answer[SEQUENCE_NUMBER], text(step, "pdu")[SEQUENCE_NUMBER], "{place}");
                }
                ("dl", _) => {
                    assert_eq!(answers.pop_front().as_deref(), step["pdu"].as_str(), "{place}");
                    compared += 1;
                }
                (_, "as_security") => assert_eq!(answers.pop_front().as_deref(), step["k_gnb"].as_str(), "{place}"),
                // The gNB has begun those releases that the core has not ordered.
                (_, "release") => assert!(answers.drain(..).all(|answer| answer == "release"), "{place}"),
                _ => {}
            }
        }
        assert!(answers.is_empty(), "{}: {answers:?}", run["name"]);
        assert_eq!(
            core.counts.integrity_failures + core.counts.malformed,
            0,
            "{}",
            run["name"]
        );
    }
    assert!(compared > 80, "{compared}");
}
