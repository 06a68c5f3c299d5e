//! With Open5GS behind the real gNBs. The core's and the gNB's logs are the judges.

mod oai;
mod srsran;
mod subscriber;

use std::process::Command;

use ferrue_hil_tests::iperf::{Transfer, Way};
use ferrue_hil_tests::{Open5gs, Run, Ue, output_of};

/// How long `iperf3` runs each way, by the wall clock.
const TRANSFER_SECONDS: u32 = 60;

/// The least part of the bytes in the gNB's TBs that must be TCP's payload.
const LEAST_EFFICIENCY: f64 = 0.85;

/// The `[usim]` of the core's subscriber. More keys of it may follow.
fn usim() -> String {
    format!(
        "[usim]\nimsi = '{}'\nk = '{}'\nopc = '{}'\n",
        Open5gs::IMSI,
        Open5gs::K,
        Open5gs::OPC
    )
}

/// `ferrue run` beside the core, with the text of a configuration. Its SQN lasts as long as that core.
fn ferrue(core: &Open5gs, radio: &str, configuration: &str) -> Command {
    let file = core.path("ue.toml");
    std::fs::write(&file, format!("radio = '{radio}'\n{configuration}")).unwrap();
    let mut command = core.network().ferrue_as_root(&["run"]);
    command.arg(file).env("XDG_STATE_HOME", core.path("state"));
    command
}

/// Pings from inside ferrue, which has no other way to the UPF than the radio, and asserts that all return.
#[track_caller]
fn ping(ferrue: &mut Command, address: &str, count: usize) -> Run {
    ping_every(ferrue, 0.002, address, count)
}

#[track_caller]
fn ping_every(ferrue: &mut Command, seconds: f64, address: &str, count: usize) -> Run {
    ferrue.args(["--ping", address, "--interval", &seconds.to_string()]);
    let run = Run::of(ferrue.args(["--count", &count.to_string()]));
    let answered = run.all("ping").filter(|ping| ping["ok"] == true).count();
    assert_eq!((run.status, answered), (Some(0), count), "{run}");
    assert_eq!(run.count("stack/security_drops"), 0, "{run}");
    run
}

/// The core has registered the UE at its first try, has given it the address that it shows, and has seen it leave.
#[track_caller]
fn assert_served(core: &mut Open5gs, run: &Run) {
    core.wait_for("amf", "Deregistration request");
    let amf = core.log("amf");
    assert_eq!(amf.matches(": Registration request").count(), 1, "{amf}");
    assert!(
        amf.contains("Registration complete") && !amf.contains("failure"),
        "{amf}"
    );
    let session = run.all("session").next().unwrap_or_else(|| panic!("{run}"));
    let address = format!("IPv4[{}]", session["ipv4"].as_str().unwrap_or_default());
    assert!(core.log("smf").contains(&address), "{run}");
}

/// Gives the UE a TUN device in a namespace apart from the UPF's, and waits until the host's `ping` passes through it.
fn start_with_tun(core: &Open5gs, radio: &str, configuration: &str) -> Ue {
    let network = core.network();
    let mut ue = Ue::start(ferrue(core, radio, configuration).args(["--tun", "ue0", "--netns", "ue"]));
    ue.wait_for(1, |event| event["event"] == "session");
    output_of(network.within("ue", "ping").args(["-c1", "-w60", Open5gs::GATEWAY]));
    ue
}

/// The UPF takes a packet only from the session that has its source address, so each interface shows one DRB.
fn ping_in_two_sessions(core: &Open5gs, radio: &str) {
    let configuration = usim() + "[[sessions]]\ndnn = 'internet'\n[[sessions]]\nsst = 1";
    let mut ue = start_with_tun(core, radio, &configuration);
    ue.wait_for(1, |event| event["event"] == "session" && event["id"] == 2);
    for interface in ["ue0", "ue0-2"] {
        let mut ping = core.network().within("ue", "ping");
        output_of(ping.args(["-c10", "-i0.2", "-w60", "-I", interface, Open5gs::GATEWAY]));
    }
    assert!(core.log("smf").contains("Number of SMF-Sessions is now 2"));
    let run = ue.interrupt();
    assert_eq!(run.count("stack/registrations"), 1, "{run}");
}

/// Runs `iperf3` between the UE's namespace and the UPF's.
fn transfer(core: &Open5gs, way: Way, seconds: u32) -> Transfer {
    let network = core.network();
    let transfer = Transfer::run(
        |program| network.command(program),
        |program| network.within("ue", program),
        Open5gs::GATEWAY,
        way,
        seconds,
    );
    transfer.assert_no_stall(seconds);
    transfer
}

/// Both counts are of the same air time, so their ratio is that of the rates.
#[track_caller]
fn assert_efficient(way: Way, transfer: &Transfer, mac_bytes: u64, run: &Run) {
    let efficiency = transfer.bytes() as f64 / mac_bytes as f64;
    let field = match way {
        Way::Uplink => "ul_mbps",
        Way::Downlink => "dl_mbps",
    };
    let mut rates: Vec<_> = run
        .all("throughput")
        .filter_map(|event| event[field].as_f64())
        .collect();
    rates.sort_by(f64::total_cmp);
    println!(
        "{way:?}: {} bytes of TCP in {mac_bytes} of MAC, {:.1} %; {} s of air, with a median of {:.1} Mbit/s of IP",
        transfer.bytes(),
        100.0 * efficiency,
        rates.len(),
        rates.get(rates.len() / 2).unwrap_or(&0.0),
    );
    assert!((LEAST_EFFICIENCY..1.0).contains(&efficiency), "{efficiency}");
    assert_eq!(run.count("stack/registrations"), 1, "{run}");
}
