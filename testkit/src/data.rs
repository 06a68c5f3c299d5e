//! Files below `FERRUE_TESTDATA`. A test that reads them carries `#[needs(FERRUE_TESTDATA)]`.

use std::path::PathBuf;

use serde_json::Value;

/// The path of a file or folder of the test data, such as `vectors/tbs.csv`.
pub fn testdata(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("FERRUE_TESTDATA").expect("FERRUE_TESTDATA is set")).join(name)
}

fn text(name: &str) -> String {
    let path = testdata(name);
    std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
}

/// A JSON file.
pub fn json(name: &str) -> Value {
    serde_json::from_str(&text(name)).expect("valid JSON")
}

/// The cases of a file with one JSON object a line, without its `_doc` line.
pub fn json_lines(name: &str) -> Vec<Value> {
    let parse = |line| serde_json::from_str::<Value>(line).expect("valid JSON");
    text(name)
        .lines()
        .map(parse)
        .filter(|case| case.get("_doc").is_none())
        .collect()
}

/// The rows of a CSV file without its `#` lines. A row of column names, if there is one, comes first.
pub fn csv_rows(name: &str) -> Vec<Vec<String>> {
    let split = |line: &str| line.split(',').map(|cell| cell.trim().to_owned()).collect();
    text(name)
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(split)
        .collect()
}
