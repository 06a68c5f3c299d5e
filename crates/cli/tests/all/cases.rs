//! The procedure cases of `tests/cases`: each holds a scenario for `ferrue resolve` and the lines that it must give.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

pub fn resolve(scenario: &Path, flags: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_ferrue")).arg("resolve").arg(scenario).args(flags).output().unwrap()
}

pub fn files_in(folder: &str) -> Vec<PathBuf> {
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

fn failure_of(path: &Path) -> Option<String> {
    let text = std::fs::read_to_string(path).unwrap();
    let case: Value = if text.starts_with('{') {
        serde_json::from_str(&text).unwrap()
    } else {
        toml::from_str(&text).unwrap_or_else(|error| panic!("{path:?}: {error}"))
    };
    let scenario = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&scenario, case["scenario"].to_string()).unwrap();
    let output = resolve(scenario.path(), &["--json"]);
    let given: Vec<Value> =
        serde_json::Deserializer::from_slice(&output.stdout).into_iter().map(Result::unwrap).collect();
    let expected = case["expected"].as_array().unwrap();
    let wrong = (0..expected.len().max(given.len()))
        .find(|&line| expected.get(line).zip(given.get(line)).is_none_or(|(a, b)| !matches(a, b)));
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
    let cases: Vec<_> = files_in("tests/cases").iter().flat_map(|folder| files_in(folder.to_str().unwrap())).collect();
    let failures: Vec<_> = cases.iter().filter_map(|path| failure_of(path)).collect();
    assert!(
        cases.len() >= 43 && failures.is_empty(),
        "{} of {} fail:\n{}",
        failures.len(),
        cases.len(),
        failures.concat()
    );
}
