//! The host's packets through a real TUN device. A network namespace of the test's own stands for the host.
//!
//! The loopback's gateway mirrors what is sent to it. So a server beside the client is reached over the air, and each
//! packet crosses the uplink and then the downlink.
//!
//! `FERRUE_TUN` says that this user may make namespaces and open /dev/net/tun. scripts/test tries that, and sets it.

use std::process::Command;

use ferrue_hil_tests::iperf::{Transfer, Way};
use ferrue_hil_tests::{Network, Run, Ue, output_of};
use ferrue_testkit::needs;
use rand::rngs::SmallRng;
use rand::{RngCore, SeedableRng};
use sha2::{Digest, Sha256};
use tempfile::TempDir;

use super::FDD;

const GATEWAY: &str = "10.45.0.1";

/// The headers of IPv4 and of TCP with timestamps.
const HEADER_BYTES: u64 = 52;

/// A host with a default route of its own, and a folder.
struct Host {
    network: Network,
    folder: TempDir,
}

impl Host {
    fn new() -> Self {
        let network = Network::isolated();
        network.shell("ip address add 192.0.2.2/24 dev lo; ip route add default via 192.0.2.1");
        Self {
            network,
            folder: tempfile::tempdir().unwrap(),
        }
    }

    /// `ferrue run` with these keys of `[loopback]`.
    fn ferrue(&self, keys: &str) -> Command {
        let file = self.folder.path().join("ue.toml");
        std::fs::write(&file, format!("[loopback]\n{keys}")).unwrap();
        let mut command = self.network.ferrue_as_root(&["run"]);
        command.arg(file);
        command
    }

    fn start(&self, keys: &str, arguments: &[&str]) -> Ue {
        let mut ue = Ue::start(self.ferrue(keys).args(arguments));
        ue.wait_for(1, |event| event["event"] == "session");
        ue
    }

    /// All that ferrue could leave behind.
    fn state(&self) -> String {
        self.network
            .shell("ip -brief address; ip route show table all; ip rule; ip netns list; cat /etc/resolv.conf || true")
    }
}

/// UERANSIM#265 and #742: a ping passes but TCP does not, or TCP passes beside the tunnel.
#[needs(FERRUE_TUN)]
fn tcp_runs_both_ways_at_the_cores_mtu_in_a_namespace() {
    const MTU: u64 = 1360;
    const SECONDS: u32 = 3;
    let host = Host::new();
    let before = host.state();
    let ue = host.start(&format!("{FDD}\ncore.mtu = {MTU}"), &["--tun", "ue0", "--netns", "ue"]);
    let inside = |program: &str| host.network.within("ue", program);
    let link = output_of(inside("ip").args(["link", "show", "ue0"]));
    assert!(link.contains(&format!("mtu {MTU} ")), "{link}");
    let pings = output_of(inside("ping").args(["-c3", "-i0.2", "-w60", "-Mdo", "-s1332", GATEWAY]));
    assert!(pings.contains("3 received"), "{pings}");

    let mut bytes = 0;
    for way in [Way::Uplink, Way::Downlink] {
        let transfer = Transfer::run(inside, inside, GATEWAY, way, SECONDS);
        transfer.assert_no_stall(SECONDS);
        assert_eq!(transfer.segment_bytes, MTU - HEADER_BYTES);
        bytes += transfer.bytes();
    }
    assert_eq!(host.state().replace("ue\n", ""), before);

    let run = ue.interrupt();
    assert_eq!((run.status, run.all("deregistered").count()), (Some(0), 1), "{run}");
    for count in ["stack/ip/ul_bytes", "stack/ip/dl_bytes"] {
        assert!(run.count(count) > bytes, "{bytes} bytes of TCP\n{run}");
    }
    assert_eq!(host.state(), before);
}

#[needs(FERRUE_TUN)]
fn an_interface_on_the_host_takes_only_what_is_bound_to_it() {
    let host = Host::new();
    let before = host.state();
    let routes = host.network.shell("ip route");
    let ue = host.start(FDD, &["--tun", "ue0"]);
    assert_eq!(host.network.shell("ip route"), routes);
    assert!(host.network.shell("ip link show ue0").contains("mtu 1400 "));
    let route = host.network.shell(&format!("ip route get {GATEWAY}"));
    assert!(!route.contains("ue0"), "{route}");
    for bound_to in ["ue0", "10.45.0.2"] {
        host.network.shell(&format!("ping -c1 -w60 -I {bound_to} {GATEWAY}"));
    }
    let run = ue.interrupt();
    assert!(run.count("stack/ip/dl_packets") >= 2, "{run}");
    assert_eq!(host.state(), before);
}

#[needs(FERRUE_TUN)]
fn a_command_has_the_ue_as_its_only_route_and_gives_its_status() {
    let host = Host::new();
    let before = host.state();
    let script = format!("echo routes: $(ip route).; ping -c1 -w60 {GATEWAY} && exit 7");
    let run = Run::of(host.ferrue(FDD).args(["--", "sh", "-c", &script]));
    run.assert_says(7, "1 received");
    let routes = run.stderr.lines().find(|line| line.starts_with("routes: "));
    assert!(
        routes.is_some_and(|routes| routes.contains("default dev ue0") && routes.matches(" dev ").count() == 1),
        "{run}"
    );
    assert_eq!(run.all("deregistered").count(), 1, "{run}");
    assert_eq!(host.state(), before);
}

#[needs(FERRUE_TUN)]
fn without_the_right_to_make_an_interface_the_user_is_told_how_to_get_it() {
    let run = Run::of(&mut Host::new().network.ferrue(&["run", "--tun", "ue0"]));
    run.assert_says(1, "CAP_NET_ADMIN");
}

/// Copies the file `sys.argv[1]` to `sys.argv[2]` over one TCP connection through the gateway.
const COPY: &str = "
import shutil, socket, sys, threading
server = socket.create_server(('', 5001))
def send():
    with socket.create_connection(('10.45.0.1', 5001)) as connection:
        connection.sendfile(open(sys.argv[1], 'rb'))
threading.Thread(target=send, daemon=True).start()
with open(sys.argv[2], 'wb') as copy:
    shutil.copyfileobj(server.accept()[0].makefile('rb'), copy)
";

/// srsRAN_4G#891.
#[needs(FERRUE_TUN)]
fn a_file_of_100_mb_crosses_a_fading_channel_while_12_bit_numbers_wrap() {
    const FILE_BYTES: usize = 100_000_000;
    const NUMBERS: u64 = 1 << 12;
    let host = Host::new();
    let mut contents = vec![0; FILE_BYTES];
    SmallRng::seed_from_u64(1).fill_bytes(&mut contents);
    let original = host.folder.path().join("original");
    let copy = host.folder.path().join("copy");
    std::fs::write(&original, &contents).unwrap();
    let keys = "cell = { duplex = 'fdd', bandwidth_mhz = 20 }
        downlink = { snr_db = 27, fading = 'TDLA30-10' }
        uplink = { snr_db = 27, fading = 'TDLA30-10' }
        traffic = { dl_mcs = 22, ul_mcs = 22 }
        bearers = { pdcp_sn_bits = 12, rlc_sn_bits = 12 }";
    let mut ferrue = host.ferrue(keys);
    let mut ue = Ue::start(ferrue.args(["--", "python3", "-c", COPY]).args([&original, &copy]));
    // Each second of air has an event, so only a run that hangs is out of time.
    while ue.goes_on_to(|event| event["event"] == "throughput") {}
    let run = ue.finish();
    assert_eq!(run.status, Some(0), "{run}");
    assert_eq!(Sha256::digest(std::fs::read(&copy).unwrap()), Sha256::digest(&contents));

    assert_eq!(run.count("stack/registrations"), 1, "{run}");
    assert!(
        run.count("dl_failed") > 0 && run.gnb_count("uplink/failed") > 0,
        "{run}"
    );
    let wraps = run.count("stack/ip/dl_packets").min(run.count("stack/ip/ul_packets")) / NUMBERS;
    assert!(wraps >= 18, "{run}");
    println!(
        "{} slots, with {wraps} wraps, and {} and {} failed TBs in the downlink and the uplink",
        run.count("slots"),
        run.count("dl_failed"),
        run.gnb_count("uplink/failed")
    );
}
