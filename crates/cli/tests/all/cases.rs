//! The procedure cases of `tests/cases`: each holds a scenario for `ferrue resolve` and the lines that it must give.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use rand::prelude::*;
use serde_json::Value;

fn resolve(scenario: &Path, flags: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_ferrue"))
        .arg("resolve")
        .arg(scenario)
        .args(flags)
        .output()
        .unwrap()
}

fn files_in(folder: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    paths
}

/// An object may have more fields than are expected.
fn matches(expected: &Value, given: &Value) -> bool {
    match (expected, given) {
        (Value::Object(fields), _) => fields.iter().all(|(name, value)| matches(value, &given[name])),
        (Value::Array(wanted), Value::Array(items)) => {
            wanted.len() == items.len() && wanted.iter().zip(items).all(|(a, b)| matches(a, b))
        }
        (Value::Number(_), _) => expected.as_f64() == given.as_f64(),
        _ => expected == given,
    }
}

fn all_cases() -> Vec<PathBuf> {
    files_in("tests/cases")
        .iter()
        .flat_map(|folder| files_in(folder.to_str().unwrap()))
        .collect()
}

fn read_case(path: &Path) -> Value {
    let text = std::fs::read_to_string(path).unwrap();
    if text.starts_with('{') {
        serde_json::from_str(&text).unwrap()
    } else {
        toml::from_str(&text).unwrap_or_else(|error| panic!("{path:?}: {error}"))
    }
}

fn failure_of(path: &Path) -> Option<String> {
    let case = read_case(path);
    let scenario = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&scenario, case["scenario"].to_string()).unwrap();
    let output = resolve(scenario.path(), &["--json"]);
    let given: Vec<Value> = serde_json::Deserializer::from_slice(&output.stdout)
        .into_iter()
        .map(Result::unwrap)
        .collect();
    let expected = case["expected"].as_array().unwrap();
    let wrong = (0..expected.len().max(given.len())).find(|&line| {
        expected
            .get(line)
            .zip(given.get(line))
            .is_none_or(|(a, b)| !matches(a, b))
    });
    let line = wrong.or((!output.status.success()).then_some(0))?;
    let [expected, given] = [expected, &given].map(|lines| lines.get(line).map_or("nothing".into(), Value::to_string));
    Some(format!(
        "{}, line {line}:\n  expected {expected}\n  given {given}\n{}",
        path.display(),
        String::from_utf8_lossy(&output.stderr)
    ))
}

#[test]
fn every_case_gives_its_lines() {
    let cases = all_cases();
    let failures: Vec<_> = cases.iter().filter_map(|path| failure_of(path)).collect();
    assert!(
        cases.len() >= 86 && failures.is_empty(),
        "{} of {} fail:\n{}",
        failures.len(),
        cases.len(),
        failures.concat()
    );
}

#[test]
fn the_examples_are_explained_and_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let svg = folder.path().join("slots.svg");
    for path in files_in("../../config/scenarios") {
        let output = resolve(&path, &["--explain", "--svg", svg.to_str().unwrap()]);
        let text = String::from_utf8_lossy(&output.stdout);
        let picture = std::fs::read_to_string(&svg).unwrap();
        assert!(
            output.status.success() && output.stderr.is_empty(),
            "{path:?}: {output:?}"
        );
        assert!(
            text.contains("  38.214 ") && text.contains("DDDD") | text.contains("UUUU"),
            "{text}"
        );
        assert!(
            picture.contains("SCH harq") && picture.ends_with("</svg>\n"),
            "{picture}"
        );
    }
}

#[test]
fn a_faulty_scenario_is_told_its_fault() {
    for (scenario, fault) in [
        (
            "events = [{ slot = 1, dci = { format = '1_1', mcss = 3 } }]",
            "the nearest is \"mcs\"",
        ),
        (
            "events = [{ slot = 1, dci = { format = '1_9' } }]",
            "event 1, in slot 1",
        ),
        ("events = [{ slot = 1, dci = { bits = '012' } }]", "ones and zeros"),
        (
            "events = [{ slot = 1, mac_ce = { lcid = 52, hex = '00' } }]",
            "too short",
        ),
        ("cell_group_config = '1c02'", "cell_group_config"),
        (
            "cell_group_config.spCellConfigCommon.dmrs-TypeA-Position = 9",
            "from 2 to 3",
        ),
        ("untill = 9", "the nearest key is `until`"),
        ("until = 9000000000", "limit"),
        ("{ \"until\": ", "line 1"),
    ] {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, scenario).unwrap();
        let output = resolve(file.path(), &["--json"]);
        assert!(
            output.status.code() == Some(2) && String::from_utf8_lossy(&output.stderr).contains(fault),
            "{scenario}: {output:?}"
        );
    }
}

fn numbers(value: &mut Value) -> Vec<&mut Value> {
    match value {
        Value::Object(fields) => fields.values_mut().flat_map(numbers).collect(),
        Value::Array(items) => items.iter_mut().flat_map(numbers).collect(),
        Value::Number(_) => vec![value],
        _ => Vec::new(),
    }
}

#[test]
fn a_scenario_with_any_numbers_is_resolved_or_refused() {
    const EXTREMES: [i64; 12] = [-1, 0, 1, 2, 13, 14, 31, 255, 275, 1024, 65_535, u32::MAX as i64];
    let cases = all_cases();
    let mut random = SmallRng::seed_from_u64(1);
    let file = tempfile::NamedTempFile::new().unwrap();
    let svg = tempfile::NamedTempFile::new().unwrap();
    for round in 0..ferrue_testkit::rounds(300) as usize {
        let mut scenario = read_case(&cases[round % cases.len()])["scenario"].take();
        let mut places = numbers(&mut scenario);
        for _ in 0..random.random_range(1..5) {
            let number = if random.random() {
                *EXTREMES.choose(&mut random).unwrap()
            } else {
                random.random_range(0..40)
            };
            **places.choose_mut(&mut random).unwrap() = number.into();
        }
        scenario["until"] = 90.into();
        std::fs::write(&file, scenario.to_string()).unwrap();
        let output = resolve(file.path(), &["--explain", "--svg", svg.path().to_str().unwrap()]);
        assert!(
            matches!(output.status.code(), Some(0 | 2)),
            "{scenario}\n{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
}
