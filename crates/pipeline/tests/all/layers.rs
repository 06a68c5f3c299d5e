//! Each folder of the pipeline touches only what docs/architecture.md allows it.

use std::path::Path;

/// What only `runtime` may name.
const REAL_TIME: [&str; 7] = [
    "crate::runtime",
    "Instant",
    "std::thread",
    "atomic",
    "crossbeam",
    "ringbuf",
    "ferrue_radio",
];

fn assert_free_of(folder: &str, names: &[&str]) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(folder);
    let mut files = 0;
    for entry in std::fs::read_dir(&folder).unwrap() {
        let path = entry.unwrap().path();
        let text = std::fs::read_to_string(&path).unwrap();
        for line in text.lines().filter(|line| !line.trim_start().starts_with("//")) {
            let name = REAL_TIME.iter().chain(names).find(|name| line.contains(*name));
            assert_eq!(name, None, "{}: {line}", path.display());
        }
        files += 1;
    }
    assert!(files > 1, "{}", folder.display());
}

#[test]
fn the_ue_knows_nothing_of_the_carrier_or_of_real_time() {
    assert_free_of("ue", &["crate::downlink", "crate::uplink::", "Grid"]);
}

#[test]
fn the_carrier_knows_nothing_of_a_ue_or_of_real_time() {
    for folder in ["downlink", "uplink"] {
        assert_free_of(folder, &["crate::ue", "ferrue_stack", "Controller"]);
    }
}
