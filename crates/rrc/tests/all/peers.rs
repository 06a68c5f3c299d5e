//! Agreement with pycrate, on random values of the whole schema.

use std::process::Command;

use ferrue_rrc::{InForce, decode, encode};
use ferrue_testkit::needs;
use serde_json::Value;

use crate::bytes;

/// `FERRUE_PYTHON` is an interpreter that has pycrate.
#[needs(FERRUE_PYTHON)]
fn random_values_have_the_same_encoding_as_in_pycrate() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../scripts/random_rrc_values.py");
    let output = Command::new(std::env::var("FERRUE_PYTHON").unwrap())
        .args(["-B", script, "1", "600"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let lines = String::from_utf8(output.stdout).unwrap();
    assert_eq!(lines.lines().count(), 600);
    let mut in_force = InForce::default();
    for line in lines.lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let kind = case["type"].as_str().unwrap();
        let theirs = bytes(&case["hex"]);
        assert_eq!(
            decode(kind, &theirs).as_ref(),
            Ok(&case["value"]),
            "{kind} {}",
            case["hex"]
        );
        assert_eq!(encode(kind, &case["value"]), Ok(theirs), "{line}");
        if let Err(error) = in_force.apply_decoded(kind, &case["value"]) {
            let message = error.to_string();
            assert!(
                message.contains("holds no") || message.contains("found \"spare"),
                "{message}"
            );
        }
    }
}
