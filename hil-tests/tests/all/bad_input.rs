//! What `ferrue` says to input that holds no cell, or is not what it should be.

use ferrue_hil_tests::{Run, ferrue};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

/// Runs a command on a file with these bytes.
fn on_file(command: &str, name: &str, bytes: &[u8], flags: &[&str]) -> Run {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    Run::of(ferrue(&[command, path.to_str().unwrap()]).args(flags))
}

/// Uniform noise at -31.8 dBFS.
fn noise(samples: usize) -> Vec<u8> {
    let mut random = SmallRng::seed_from_u64(1);
    (0..2 * samples)
        .flat_map(|_| (random.random_range(-1.0..1.0) * 0.001f32.sqrt()).to_le_bytes())
        .collect()
}

#[test]
fn noise_is_no_cell_with_its_power() {
    for samples in [10, 8000, 250_000] {
        let run = on_file(
            "decode",
            "noise.cf32",
            &noise(samples),
            &["--rate", "7.68e6", "--freq", "3.5e9"],
        );
        run.assert_says(
            1,
            if samples > 10 {
                "no cell: no SSB in samples with a power of -31.8 dBFS"
            } else {
                "no cell"
            },
        );
        assert_eq!((run.all("cell").count(), run.count("slots")), (0, 0));
    }
    on_file("decode", "zeros.ci16", &[0; 80_000], &["--rate", "7.68e6"]).assert_says(1, "every sample is zero");
}

#[test]
fn bad_files_and_flags_are_named() {
    let decode = |flags: &[&str]| on_file("decode", "noise.cf32", &noise(8000), flags);
    decode(&[]).assert_says(2, "--rate");
    decode(&["--rate", "7.68e6", "--threads", "0"]).assert_says(2, "--threads");
    decode(&["--rate", "7.68e6", "--rnti", "0xffff"]).assert_says(2, "C-RNTI");
    decode(&["--rate", "7.68e6", "--rnti", "1", "--rrc", "CellGroupConfig:5c00b001"]).assert_says(2, "truncated");
    decode(&["--rate", "7.68e6", "--rrc", "5c00b001"]).assert_says(2, "TYPE:HEX");
    decode(&["--rate", "7.68e6", "--pcap", "no/such/folder/a.pcap"]).assert_says(2, "cannot write");
    on_file(
        "decode",
        "notes.cf32",
        &b"not samples at all\n".repeat(500),
        &["--rate", "7.68e6"],
    )
    .assert_says(2, "text");
}

#[test]
fn a_bad_configuration_is_named_by_its_line_or_key() {
    let run = |text: &str| on_file("run", "ue.toml", text.as_bytes(), &[]);
    run("radio = \"loopback\"\nthredas = 2\n").assert_says(2, "line 2");
    run("[transmit]\nlead_us = nan\n").assert_says(2, "transmit.lead_us must be from 0");
    run("threds = 2").assert_says(2, "the nearest key is `threads`");
    run("\nband = 'n80'").assert_says(2, "line 2");
    run("version = 2\n").assert_says(2, "version 2");
}
