//! The codec and the configuration in force, against other codecs and real networks' messages.

mod damaged;
mod delta;
mod obeyed;
mod peers;
mod samples;

use serde_json::Value;

fn bytes(hex: &Value) -> Vec<u8> {
    hex::decode(hex.as_str().expect("a string")).expect("hex")
}

fn folder(name: &str) -> Vec<String> {
    let entries = std::fs::read_dir(ferrue_testkit::testdata(name)).unwrap();
    entries
        .map(|entry| format!("{name}/{}", entry.unwrap().file_name().display()))
        .collect()
}
