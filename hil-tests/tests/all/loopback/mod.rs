//! The UE against the loopback's gNB, judged by what that gNB has seen.

mod access;
mod connected;
mod downlink_procedures;
mod registration;
mod soak;
mod tun;
mod uplink_procedures;

use ferrue_hil_tests::Run;
use serde_json::Value;

const FDD: &str = "cell.duplex = 'fdd'\ncell.bandwidth_mhz = 10";
const TDD: &str = "cell.bandwidth_mhz = 10";

/// Runs the keys of `[loopback]` for 100 slots after the reconfiguration, unless they say how long.
fn run(keys: &[&str]) -> Run {
    let keys = keys.join("\n");
    let length = if keys.contains("limit_ms") {
        ""
    } else {
        "limit_ms = 2000"
    };
    let slots = if keys.contains("limit_ms") || keys.contains("script_slots") {
        ""
    } else {
        "script_slots = 100"
    };
    Run::on_loopback(&format!("[loopback]\n{length}\n{slots}\n{keys}"))
}

/// Runs `script` after a reconfiguration with `patch`. The lines of `keys` belong to `[loopback]`.
fn scripted(keys: &str, patch: &str, script: &[String]) -> Run {
    let duplex = if keys.contains("cell.duplex") { TDD } else { FDD };
    let head =
        format!("{duplex}\ncell.csi = false\ntraffic.enabled = false\nlimit_ms = 2000\nscript_slots = 80\n{keys}");
    let steps: String = script
        .iter()
        .map(|step| format!("\n[[loopback.script]]\n{step}"))
        .collect();
    let run = Run::on_loopback(&format!(
        "[loopback]\n{head}\n[loopback.rrc.reconfiguration]\n{patch}\n{steps}"
    ));
    // The gNB schedules as for full duplex, which a half-duplex UE reports.
    assert!(
        run.status == Some(0) && run.all("rejected").all(|e| e["clause"] == "38.213 17.2"),
        "{run}"
    );
    run
}

fn listed<'a>(run: &'a Run, name: &str) -> &'a [Value] {
    run.gnb()["script"][name]
        .as_array()
        .unwrap_or_else(|| panic!("no {name}\n{run}"))
}

/// The UE ends connected, and its packets and the gNB's arrive once and in order.
#[track_caller]
fn assert_traffic(run: &Run) {
    assert_eq!(
        (run.status, run.states().last()),
        (Some(0), Some(&"connected")),
        "{run}"
    );
    let received = &run.all("summary").last().expect("a summary")["stack"]["received"];
    for packets in [received, &run.gnb()["packets"]] {
        assert!(packets["packets"].as_u64() > Some(0), "{run}");
        assert!(
            ["out_of_order", "lost", "duplicates", "corrupt"]
                .iter()
                .all(|fault| packets[fault] == 0),
            "{run}"
        );
    }
    assert_eq!(run.gnb_count("malformed"), 0, "{run}");
}

/// Beyond that, no block and no feedback was lost.
#[track_caller]
fn assert_flawless(run: &Run) {
    assert_traffic(run);
    for fault in [
        "downlink/failed",
        "downlink/unanswered",
        "uplink/failed",
        "uplink/unanswered",
    ] {
        assert_eq!(run.gnb_count(fault), 0, "{fault}\n{run}");
    }
    assert_eq!(
        run.count("dl_failed") + run.count("late") + run.count("rejected"),
        0,
        "{run}"
    );
}
