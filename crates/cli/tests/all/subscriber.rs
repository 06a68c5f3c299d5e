//! `ferrue run` with a subscriber, against the loopback's core: its flags, its files, and what the user is told.

use std::path::Path;
use std::process::Command;

use ferrue_sim::{IMSI, K, OPC};
use serde_json::Value;
use tempfile::TempDir;

/// A narrow cell, which takes little CPU.
const CELL: &str = "[loopback.cell]\nduplex = 'fdd'\nbandwidth_mhz = 5\n";
const PING: &str = "--ping 10.45.0.1 --count 2 --interval 0.02";
const OTHER_KEY: &str = "a1b2c3d4e5f60718293a4b5c6d7e8f90";

/// An OPc and its OP under `K_OF_SET_1`, from test set 1 of TS 35.208.
const K_OF_SET_1: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
const OP_OF_SET_1: &str = "cdc202d5123e20f62b6d676ac72cb318";
const OPC_OF_SET_1: &str = "cd63cb71954a9f4e48a5994e37a02baf";

struct Ran {
    status: i32,
    stdout: String,
    stderr: String,
}

/// Runs in `folder`, which also takes the state. No run may show a key.
fn ferrue(folder: &TempDir, arguments: &str) -> Ran {
    let output = Command::new(env!("CARGO_BIN_EXE_ferrue"))
        .args(arguments.split_whitespace())
        .current_dir(folder)
        .env("XDG_STATE_HOME", folder.path().join("state"))
        .output()
        .unwrap();
    assert_has_no_key(&output.stdout);
    assert_has_no_key(&output.stderr);
    Ran {
        status: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

fn assert_has_no_key(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes).to_ascii_lowercase();
    let hex = hex::encode(bytes);
    for key in [K, OPC, OTHER_KEY, K_OF_SET_1, OP_OF_SET_1, OPC_OF_SET_1] {
        for half in [&key[..16], &key[16..]] {
            assert!(!text.contains(half) && !hex.contains(half), "{text}");
        }
    }
}

fn run_in(folder: &TempDir, configuration: &str, flags: &str) -> Ran {
    std::fs::write(folder.path().join("ue.toml"), format!("{configuration}\n{CELL}")).unwrap();
    ferrue(folder, &format!("run ue.toml {flags}"))
}

fn run(configuration: &str, flags: &str) -> Ran {
    run_in(&TempDir::new().unwrap(), configuration, flags)
}

impl Ran {
    fn events(&self, name: &str) -> Vec<Value> {
        let all = self
            .stdout
            .lines()
            .map(|line| serde_json::from_str::<Value>(line).unwrap());
        all.filter(|event| name.is_empty() || event["event"] == name).collect()
    }

    #[track_caller]
    fn assert_says(&self, status: i32, words: &str) {
        assert!(self.stderr.contains(words), "no {words:?} in {}", self.stderr);
        assert_eq!(self.status, status, "{}", self.stderr);
    }
}

#[test]
fn a_ping_tells_each_step_and_ends_with_a_deregistration() {
    let folder = TempDir::new().unwrap();
    let ran = run_in(&folder, "", &format!("{PING} --json"));
    ran.assert_says(0, "");
    let times: Vec<_> = ran
        .events("")
        .iter()
        .map(|event| event["time"].as_f64().unwrap())
        .collect();
    assert!(times.is_sorted() && times[0] < 0.01 && times[times.len() - 1] > 0.1);
    let messages = ran.events("message");
    for (direction, layer, name) in [("dl", "rrc", "RRCSetup"), ("dl", "nas", "RegistrationAccept")] {
        let is_it = |event: &Value| event["direction"] == direction && event["layer"] == layer && event["name"] == name;
        assert!(messages.iter().any(is_it), "{name}");
    }
    assert!(
        ran.events("registered")[0]["guti"]
            .as_str()
            .unwrap()
            .starts_with("00101")
    );
    let session = &ran.events("session")[0];
    assert_eq!(session["ipv4"], "10.45.0.2");
    assert_eq!(session["dnn"], "internet");
    assert_eq!(session["mtu"], 1400);
    let pings = ran.events("ping");
    assert_eq!(pings.len(), 2);
    assert!(pings[1]["seq"] == 2 && pings[1]["ok"] == true && pings[1]["rtt_ms"].as_f64().unwrap() > 1.0);
    assert_eq!(ran.events("gnb")[0]["core"]["deregistrations"], 1);
    assert_eq!(ran.events("summary")[0]["stack"]["ip"]["ul_packets"], 2);
    assert!(!folder.path().join("state").exists());
}

#[test]
fn an_echo_that_is_lost_or_not_sent_fails_the_run() {
    run("", "--ping 10.45.9.9 --count 1").assert_says(1, "1 of 1 echoes were lost");
    run("", "--ping 10.45.0.1 --count 9 --slots 600").assert_says(1, "after 1 of 9 echoes");
    run("", "--ping 10.45.0.1 --count 1 --slots 70").assert_says(1, "no address: the last NAS message was");
    let vanishing = "loopback.faults.outages = [{ at_ms = 200, ms = 1e6 }]";
    run(vanishing, "--ping 10.45.0.1 --count 9").assert_says(1, "has found none in 10 s of air");
}

#[test]
fn the_udp_source_keeps_the_rate_that_it_is_given() {
    let ran = run(
        "traffic.bits_per_second = 500_000",
        "--send 10.45.0.1 --ping 10.45.0.1 --slots 1500 --json",
    );
    ran.assert_says(0, "");
    for rates in [&ran.events("throughput")[0], &ran.events("summary")[0]["ip"]] {
        assert!((rates["ul_mbps"].as_f64().unwrap() - 0.5).abs() < 0.03, "{rates}");
        assert!(rates["dl_mbps"].as_f64().unwrap() < 0.01, "{rates}");
    }
}

#[test]
fn each_programs_file_registers_as_windows_saves_it() {
    for (name, program) in [
        ("srsue.conf", "srsUE"),
        ("oai.conf", "OAI"),
        ("ueransim.yaml", "UERANSIM"),
    ] {
        let folder = TempDir::new().unwrap();
        let sample = Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("tests/subscribers")
            .join(name);
        let text = std::fs::read_to_string(sample).unwrap().replace('\n', "\r\n");
        std::fs::write(folder.path().join("ue"), format!("\u{feff}{text}")).unwrap();
        let ran = run_in(&folder, "", &format!("--ue-config ue {PING}"));
        ran.assert_says(0, &format!("ue is {program}'s, with IMSI {IMSI}"));
        assert!(ran.stdout.contains("2 of 2 echoes returned"), "{}", ran.stdout);
        ferrue(&folder, "run ue").assert_says(2, "with --ue-config");
    }
}

#[test]
fn a_refusal_ends_the_run_and_names_the_setting() {
    let op_as_opc = format!(
        "usim = {{ k = '{K_OF_SET_1}', opc = '{OP_OF_SET_1}' }}\n[loopback.core]\nk = '{K_OF_SET_1}'\nopc = '{OPC_OF_SET_1}'"
    );
    for (configuration, cause, words) in [
        (&*format!("usim.k = '{OTHER_KEY}'"), "wrong_key", "`k` and `opc`"),
        (&op_as_opc, "op_as_opc", "Rename `opc` to `op`"),
        ("usim.imsi = '001019999999999'", "unknown_subscriber", "core's database"),
        ("usim.imsi = '999700000000001'", "plmn", "MCC and MNC"),
        ("[[sessions]]\ndnn = 'nowhere'", "dnn", "`dnn` in [[sessions]]"),
        ("[[sessions]]\nsst = 9", "slice", "`sst` and `sd`"),
        (
            "[loopback.core]\nintegrity = 'nia0'",
            "null_integrity",
            "integrity_order",
        ),
        (
            "[loopback.security]\nintegrity = 'nia0'",
            "null_integrity",
            "nia_pref_list",
        ),
    ] {
        let ran = run(configuration, &format!("{PING} --json"));
        let error = ran.stderr.lines().last().unwrap();
        assert!(
            error.starts_with("error: no address") && error.contains(words),
            "{error}"
        );
        assert_eq!(ran.status, 1);
        assert_eq!(ran.events("refused")[0]["cause"], cause);
        // The UE would try again after 10 s.
        assert!(ran.events("summary")[0]["time"].as_f64().unwrap() < 9.0, "{cause}");
    }
}

#[test]
fn one_refused_session_leaves_the_other() {
    let ran = run("[[sessions]]\ndnn = 'nowhere'\n[[sessions]]", PING);
    ran.assert_says(0, "warning: PDU session 1");
    assert!(ran.stdout.contains("session 2 to internet"), "{}", ran.stdout);
}

#[test]
fn a_forged_message_is_told_and_counted() {
    let forgery = "[loopback.faults]\nforgeries = [{ at_ms = 0, layer = 'nas', kind = 'unprotected' }]";
    let ran = run(forgery, "--ping 10.45.0.1 --slots 500 --json");
    ran.assert_says(0, "ConfigurationUpdateCommand, which came unprotected");
    assert_eq!(ran.events("discarded").len(), 1);
    assert_eq!(ran.events("summary")[0]["stack"]["security_drops"], 1);
}

#[test]
fn the_sqn_survives_a_restart_and_resynchronisation_is_a_step() {
    let folder = TempDir::new().unwrap();
    let resynchronises = || {
        let ran = run_in(&folder, "usim.sqn_file = 'sqn.json'", PING);
        assert_eq!((ran.status, ran.stderr.as_str()), (0, ""));
        ran.stdout.contains("resynchronise")
    };
    // The core starts each run from the same SQN.
    assert!(!resynchronises());
    assert!(resynchronises());
    assert_has_no_key(&std::fs::read(folder.path().join("sqn.json")).unwrap());
    run_in(&folder, "", "--sqn-file ue.toml").assert_says(2, "ue.toml is damaged, or is no SQN file");
    run_in(&folder, "", "--sqn-file ue.toml/sqn").assert_says(2, "cannot keep the SQN");
}

#[test]
fn another_radio_keeps_the_sqn_in_the_state_folder() {
    let folder = TempDir::new().unwrap();
    let usim = format!("usim = {{ imsi = '{IMSI}', k = '{K}', opc = '{OPC}' }}");
    run_in(&folder, &usim, "--radio file:missing.sigmf-meta").assert_says(2, "missing");
    assert!(folder.path().join(format!("state/ferrue/sqn-{IMSI}.json")).is_file());
}

#[test]
fn no_file_has_a_key_and_only_a_flag_deciphers_the_capture() {
    for (flag, is_deciphered) in [("", false), ("--pcap-deciphered", true)] {
        let folder = TempDir::new().unwrap();
        let flags = format!("{PING} --pcap ue.pcap --report ue.html --record cell {flag}");
        run_in(&folder, "", &flags).assert_says(0, "");
        let read = |name| std::fs::read(folder.path().join(name)).unwrap();
        for name in ["ue.pcap", "ue.html", "cell.sigmf-meta"] {
            assert_has_no_key(&read(name));
        }
        let page = String::from_utf8(read("ue.html")).unwrap();
        assert!(page.contains("received RegistrationAccept") && page.contains("10.45.0.2"));
        // The DNN is only in messages that are ciphered on the air.
        let capture = read("ue.pcap");
        assert_eq!(capture.windows(8).any(|bytes| bytes == b"internet"), is_deciphered);
    }
}

#[test]
fn a_bad_line_is_placed_but_not_quoted() {
    for (configuration, words) in [
        (format!("[usim]\nk = {K}"), "in quotes"),
        (format!("[usim]\nk = '{K}"), "line 2"),
        (format!("[usim]\nkey = '{K}'"), "unknown field `key`"),
        (format!("[usim]\nmnc_digits = '{K}'"), "line 2"),
        (format!("[usim]\nk = '{K}0'"), "has 33 characters"),
        (format!("[usim]\nimsi = '{K}'"), "usim.imsi must be"),
        (format!("opc = '{OPC}'"), "line 1"),
        (format!("[loopback.core]\nopc = {OPC}"), "line 2"),
    ] {
        run(&configuration, "").assert_says(2, words);
    }
}

#[test]
fn flags_that_cannot_work_say_what_is_missing() {
    for (configuration, flags, words) in [
        ("", "--radio file:cell --ping 10.45.0.1", "--ping needs a subscriber"),
        ("", "--radio file:cell --tun ue0", "--tun needs a subscriber"),
        ("", "--radio file:cell -- true", "a command needs a subscriber"),
        ("", "--radio soapy:driver=none --ping 10.45.0.1", "--transmit"),
        ("", "--rnti 0x4601 --ping 10.45.0.1", "needs a registration"),
        ("[loopback.core]\nenabled = false", "--ping 10.45.0.1", "needs a core"),
        ("sessions = []", "--ping 10.45.0.1", "needs a PDU session"),
        ("", "--ping fd45::1", "`type` in [[sessions]]"),
        ("", "--count 3", "--ping"),
        ("", "--ping 10.45.0.1 --count 0", "from 1"),
        ("", "--tun a/b", "cannot name an interface"),
        ("", "--netns ../a", "not a path"),
        ("", "--pcap-deciphered", "--pcap"),
    ] {
        run(configuration, flags).assert_says(2, words);
    }
}
