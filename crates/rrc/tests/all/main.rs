//! The codec and the configuration in force, against other codecs and real networks' messages.

mod damaged;
mod delta;
mod peers;
mod samples;

use serde_json::Value;

fn bytes(hex: &Value) -> Vec<u8> {
    hex::decode(hex.as_str().expect("a string")).expect("hex")
}
