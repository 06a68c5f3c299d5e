//! What a run leaves behind: its recording, its pcap and its report, also when the disk is full.

use std::collections::BTreeSet;
use std::process::{Command, Stdio};

use ferrue_hil_tests::{Run, ferrue};
use ferrue_testkit::needs;
use tempfile::TempDir;

/// A connection with its files under `key` in a new folder, and the path that was given. Its reconfiguration changes
/// the MCS table, so its TBs can be read back only if that message can.
fn writing(key: &str, name: &str) -> (Run, String, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name).display().to_string();
    let run = Run::on_loopback(&format!(
        "{key} = '{path}'\n[loopback]\ncell.bandwidth_mhz = 10\ntraffic.mcs_table = 'qam256'\nlimit_ms = 150"
    ));
    assert_eq!(run.status, Some(0), "{run}");
    (run, path, folder)
}

#[test]
fn decode_reads_a_recording_back_and_would_send_the_same_blocks() {
    let (run, path, _folder) = writing("record", "ue.sigmf-data.zst");
    let replay = Run::of(&mut ferrue(&["decode", &path]));
    for (kind, field) in [("pdsch", "sha256"), ("pusch", "tbs")] {
        let keys = |run: &Run| -> BTreeSet<_> {
            run.all(kind)
                .map(|block| ["sfn", "slot", "harq", field].map(|name| block[name].to_string()))
                .collect()
        };
        assert!(keys(&run).len() > 20 && keys(&run) == keys(&replay), "{kind}: {replay}");
    }
}

#[needs(FERRUE_PYTHON)]
fn both_recordings_pass_the_validator_of_sigmf() {
    let (_, path, _folder) = writing("record", "ue");
    let script = "import sys, sigmf\nfor name in sys.argv[1:]:\n    file = sigmf.fromfile(name)\n    file.validate()\n    \
                  assert abs(file.read_samples()).max() > 0.1";
    let mut python = Command::new(std::env::var_os("FERRUE_PYTHON").unwrap());
    let names = ["", "-ul"].map(|direction| format!("{path}{direction}.sigmf-meta"));
    assert!(
        python
            .args(["-W", "error::UserWarning", "-c", script])
            .args(names)
            .status()
            .unwrap()
            .success()
    );
}

#[needs(FERRUE_TSHARK)]
fn tshark_reads_both_directions_of_a_connection() {
    let (_, path, _folder) = writing("pcap", "ue.pcap");
    let mut tshark = Command::new(std::env::var_os("FERRUE_TSHARK").unwrap());
    let listing = tshark
        .args(["--enable-heuristic", "mac_nr_udp", "-r", &path])
        .output()
        .unwrap()
        .stdout;
    let listing = String::from_utf8(listing).unwrap();
    for message in [
        "SIB1",
        "RRC Setup Request",
        "RRC Setup Complete",
        "Registration request",
        "RRC Reconfiguration",
    ] {
        assert!(listing.contains(message), "{message}: {listing}");
    }
}

#[test]
fn the_report_is_one_page_in_which_a_name_stays_text() {
    let (_, path, folder) = writing("record", "<b>&ue");
    let report = folder.path().join("report.html");
    Run::of(ferrue(&["decode", &path, "--report"]).arg(&report));
    let page = std::fs::read_to_string(report).unwrap();
    let parts = [
        "&lt;b&gt;&amp;ue",
        "PCI 1,",
        "connected",
        "constellation",
        "Channel response",
        "Block errors",
        "TS 38.214 5.1",
    ];
    parts.iter().for_each(|part| assert!(page.contains(part), "{part}"));
    assert!(
        ["<b>", "<script", "src=", "NaN"]
            .iter()
            .all(|part| !page.contains(part))
    );
}

#[test]
fn a_full_disk_or_a_closed_pipe_gives_one_line() {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink("/dev/full", folder.path().join("ue.sigmf-data")).unwrap();
    for (flag, path) in [
        ("--pcap", "/dev/full".into()),
        ("--report", "/dev/full".into()),
        ("--record", folder.path().join("ue")),
    ] {
        let run = Run::of(ferrue(&["run", "--slots", "200", flag]).arg(path));
        run.assert_says(1, "No space left on device");
        assert_eq!(run.stderr.lines().count(), 1, "{run}");
    }
    let mut child = ferrue(&["run"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdout = None;
    let output = child.wait_with_output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(1) && stderr.lines().count() == 1 && stderr.contains("standard output"),
        "{stderr}"
    );
}
