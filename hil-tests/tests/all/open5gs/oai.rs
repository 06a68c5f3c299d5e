//! Behind the OpenAirInterface gNB, whose log has its MAC's counts every 1.28 s of air.

use ferrue_hil_tests::gnb::{Oai, Record};
use ferrue_hil_tests::iperf::Way;
use ferrue_hil_tests::{Open5gs, output_of};
use ferrue_testkit::needs;

use super::{
    TRANSFER_SECONDS, assert_efficient, assert_served, ferrue, ping, ping_in_two_sessions, start_with_tun, transfer,
    usim,
};
use crate::oai::fdd;

const TDD_RADIO: &str = "rfsim:127.0.0.1:4043,rate=30.72e6";
const FDD_RADIO: &str = "rfsim:127.0.0.1:4043,rate=15.36e6";
const FDD_ARGUMENTS: &str = "--RUs.[0].bands.[0] 3";
const SDAP: &str = "--gNBs.[0].enable_sdap";

/// TS 38.321 6.1.2: the first octet of a subheader with LCID 4 and a length of 16 bits.
const LONG_SDU_OF_THE_DRB: u8 = 0x44;

/// The start of the line with the bytes of its TBs.
const MAC_COUNTS: &str = "MAC:    TX";

fn security(nea: u8, nia: u8, protects_drb: bool) -> String {
    let integrity = if protects_drb { "yes" } else { "no" };
    format!(
        r#"ciphering_algorithms = ("nea{nea}"); integrity_algorithms = ("nia{nia}"); drb_integrity = "{integrity}";"#
    )
}

/// The words after the last `start` in a log, up to the end of their line.
fn last_line<'a>(log: &'a str, start: &str) -> &'a str {
    let (_, rest) = log.rsplit_once(start).unwrap_or_else(|| panic!("no {start} in\n{log}"));
    rest.lines().next().unwrap_or_default()
}

fn attach(cell: &str, arguments: &str, radio: &str, nea: u8, nia: u8, protects_drb: bool) {
    let mut core = Open5gs::start("");
    let mut gnb = Oai::start_with_core(&core, &security(nea, nia, protects_drb), cell, arguments);
    let run = ping(&mut ferrue(&core, radio, &usim()), Open5gs::GATEWAY, 100);
    assert_served(&mut core, &run);
    let log = gnb.stop();
    for step in [
        &format!("Selected security algorithms: ciphering {nea}, integrity {nia}"),
        "Received Security Mode Complete",
        "Received UE capabilities",
        "Received RRCReconfigurationComplete",
        "PDU Session Setup Response",
    ] {
        assert!(log.contains(step), "no {step} in\n{log}");
    }
    assert!(!log.contains("integrity failed"), "{log}");
    // The log does not say what a DRB has, but its packets' size does: an echo, RLC's and PDCP's headers, and more.
    let has_sdap_header = arguments.contains(SDAP);
    let length = 84 + 3 + 3 + u8::from(has_sdap_header) + 4 * u8::from(protects_drb);
    let subheader = [LONG_SDU_OF_THE_DRB, 0, length];
    let is_echo = |record: &&Record| record.channel == "PDSCH" && record.payload.starts_with(&subheader);
    assert!(gnb.records().iter().filter(is_echo).count() > 10);
    println!("NEA{nea} and NIA{nia}: 100 of 100 pings");
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn pings_return_in_tdd() {
    attach("", "", TDD_RADIO, 2, 2, false);
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn pings_return_in_fdd() {
    attach(&fdd(), FDD_ARGUMENTS, FDD_RADIO, 2, 2, false);
}

/// The header is left out of ciphering, and not of integrity.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn pings_return_with_sdap_headers() {
    attach("", SDAP, TDD_RADIO, 2, 2, true);
}

/// This gNB has neither NEA3 nor NIA3.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn each_pair_of_algorithms_with_integrity_on_the_drb() {
    for nea in 0..=2 {
        for nia in 1..=2 {
            attach("", "", TDD_RADIO, nea, nia, true);
        }
    }
}

/// The srsRAN gNB cannot show this.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn pings_return_over_ipv6() {
    for kind in ["ipv6", "ipv4v6"] {
        let core = Open5gs::start("");
        let _gnb = Oai::start_with_core(&core, &security(2, 2, false), "", "");
        let configuration = format!("{}[[sessions]]\ntype = '{kind}'", usim());
        let run = ping(
            &mut ferrue(&core, TDD_RADIO, &configuration),
            Open5gs::IPV6_GATEWAY,
            100,
        );
        let session = run.all("session").last().unwrap();
        let address = format!("IPv6[{}]", session["ipv6"].as_str().unwrap());
        assert!(core.log("smf").contains(&address), "{run}");
        assert_eq!(session["ipv4"].is_string(), kind == "ipv4v6", "{run}");
    }
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn two_sessions_each_carry_their_pings() {
    let core = Open5gs::start("");
    let _gnb = Oai::start_with_core(&core, &security(2, 2, false), "", "");
    ping_in_two_sessions(&core, TDD_RADIO);
}

/// The core still holds the UE as connected through the first gNB.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn the_interface_carries_pings_again_after_a_restart_of_the_gnb() {
    let core = Open5gs::start("");
    let start_gnb = || Oai::start_with_core(&core, &security(2, 2, false), "", "");
    let gnb = start_gnb();
    let mut ue = start_with_tun(&core, TDD_RADIO, &usim());
    drop(gnb);
    ue.wait_for_text("has gone");
    let mut gnb = start_gnb();
    gnb.wait_for("Received RRCReconfigurationComplete");
    output_of(
        core.network()
            .within("ue", "ping")
            .args(["-c3", "-w60", Open5gs::GATEWAY]),
    );
    assert_eq!(ue.interrupt().status, Some(0));
}

/// openairinterface5g#297 and #245.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn both_ways_have_256qam_and_two_layers() {
    let antennas = "--RUs.[0].nb_tx 2 --RUs.[0].nb_rx 2 --gNBs.[0].pdsch_AntennaPorts_XP 2 \
        --gNBs.[0].pusch_AntennaPorts 2 --gNBs.[0].do_CSIRS 1 --gNBs.[0].do_SRS 1";
    for (cell, arguments, radio) in [(String::new(), "", TDD_RADIO), (fdd(), FDD_ARGUMENTS, FDD_RADIO)] {
        let core = Open5gs::start("");
        let arguments = format!("{arguments} {antennas}");
        let mut gnb = Oai::start_with_core(&core, &security(2, 2, false), &cell, &arguments);
        let ue = start_with_tun(&core, &format!("{radio},channels=2,tx_channels=2"), &usim());
        transfer(&core, Way::Downlink, 5);
        transfer(&core, Way::Uplink, 5);
        gnb.wait_for_next(MAC_COUNTS);
        let run = ue.interrupt();
        let log = gnb.stop();
        // Table 1 is that of 256QAM.
        for counts in ["dlsch_rounds", "ulsch_rounds"] {
            assert!(last_line(&log, counts).contains("MCS (1)"), "{log}");
        }
        assert!(log.contains("RI 2, PMI") && log.contains("UL-RI 2"), "{log}");
        for kind in ["pdsch", "pusch"] {
            assert!(run.all(kind).any(|block| block["layers"] == 2), "{kind}: {run}");
        }
    }
}

fn tcp(way: Way) {
    let core = Open5gs::start("");
    let mut gnb = Oai::start_with_core(&core, &security(2, 2, false), "", "");
    let ue = start_with_tun(&core, TDD_RADIO, &usim());
    let transfer = transfer(&core, way, TRANSFER_SECONDS);
    gnb.wait_for_next(MAC_COUNTS);
    let run = ue.interrupt();
    let log = gnb.stop();
    let counts: Vec<u64> = last_line(&log, MAC_COUNTS)
        .split_whitespace()
        .filter_map(|word| word.parse().ok())
        .collect();
    let mac_bytes = match way {
        Way::Downlink => counts[0],
        Way::Uplink => counts[1],
    };
    assert_efficient(way, &transfer, mac_bytes, &run);
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn tcp_fills_the_downlink_for_a_minute() {
    tcp(Way::Downlink);
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_OAI_GNB)]
fn tcp_fills_the_uplink_for_a_minute() {
    tcp(Way::Uplink);
}
