//! Behind the srsRAN gNB.

use ferrue_hil_tests::gnb::{Ports, Record, Srsran, config};
use ferrue_hil_tests::iperf::Way;
use ferrue_hil_tests::{Open5gs, Run, Ue};
use ferrue_testkit::needs;

use super::{
    TRANSFER_SECONDS, assert_efficient, assert_served, ferrue, ping, ping_every, ping_in_two_sessions, start_with_tun,
    transfer, usim,
};
use crate::srsran::{FDD, TDD};

/// The C-RNTI of the gNB's first UE.
const RNTI: &str = "0x4601";

fn blocks<'a>(records: &'a [Record], channel: &'a str) -> impl Iterator<Item = &'a Record> {
    records
        .iter()
        .filter(move |record| record.channel == channel && record.field("rnti") == RNTI)
}

/// Registers with one pair of algorithms in NAS and in AS, and has 100 pings returned.
fn attach(cell: &str, msps: f64, nea: u8, nia: u8, protects_drb: bool) {
    let mut core = Open5gs::start(&format!("--ciphering NEA{nea} --integrity NIA{nia}"));
    let ports = Ports::new(1, msps);
    let integrity = if protects_drb { "required" } else { "not_needed" };
    let arguments = format!(
        "{cell} cu_cp security --nea_pref_list nea{nea} --nia_pref_list nia{nia} --integrity {integrity} \
         log --pdcp_level info"
    );
    let mut gnb = Srsran::start_with_core(&core, &ports, &arguments);
    let run = ping(&mut ferrue(&core, &ports.spec(), &usim()), Open5gs::GATEWAY, 100);
    assert_served(&mut core, &run);
    assert_eq!(core.nas_algorithms(), format!("NEA{nea} NIA{nia}"));

    let log = gnb.stop();
    let of_drb: Vec<_> = log.lines().filter(|line| line.contains("DRB1 UL: ")).collect();
    let protection = match protects_drb {
        true => format!("NIA{nia} (on) NEA{nea} (on)"),
        false => format!("(off) NEA{nea} (on)"),
    };
    assert!(of_drb.iter().any(|line| line.contains(&protection)), "{of_drb:?}");
    assert!(of_drb.iter().filter(|line| line.contains("RX SDU")).count() >= 100);
    assert!(log.contains(&format!("NIA{nia} (on) NEA{nea} (on) domain=RRC")));
    assert!(!log.contains("Integrity failed"));
    let records = Srsran::records(&log);
    for channel in ["PDSCH", "PUSCH"] {
        assert!(
            blocks(&records, channel).any(|block| block.field("mod") == "256QAM"),
            "{channel}"
        );
    }
    println!("NEA{nea} and NIA{nia}: 100 of 100 pings");
}

fn each_pair_of_algorithms(cell: &str, msps: f64, protects_drb: bool) {
    for nea in 0..=3 {
        for nia in 1..=3 {
            attach(cell, msps, nea, nia, protects_drb);
        }
    }
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn pings_return_in_tdd() {
    attach(TDD, 23.04, 2, 2, false);
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn pings_return_in_fdd_with_integrity_on_the_drb() {
    attach(FDD, 11.52, 2, 2, true);
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn each_pair_of_algorithms_in_tdd_with_integrity_on_the_drb() {
    each_pair_of_algorithms(TDD, 23.04, true);
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn each_pair_of_algorithms_in_fdd() {
    each_pair_of_algorithms(FDD, 11.52, false);
}

/// The bits of a TB for each RE of its allocation, of which DM-RS takes at least a symbol.
fn bits_per_re(block: &Record) -> f64 {
    let res = 12 * block.span("prb") * (block.span("symb") - 1);
    8.0 * block.bytes() as f64 / res as f64
}

/// openairinterface5g#297. This gNB gives the uplink one layer whatever the UE can do.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn the_downlink_has_a_layer_for_each_antenna() {
    for (cell, msps, antennas) in [(TDD, 23.04, 2), (FDD, 11.52, 2), (FDD, 11.52, 4)] {
        let core = Open5gs::start("");
        let ports = Ports::new(antennas, msps);
        let mut gnb = Srsran::start_with_core(&core, &ports, cell);
        ping(&mut ferrue(&core, &ports.spec(), &usim()), Open5gs::GATEWAY, 30);
        let records = Srsran::records(&gnb.stop());
        let most = blocks(&records, "PDSCH").map(bits_per_re).fold(0.0, f64::max);
        // The log does not name the layers. One of 256QAM has 8 bits, at a code rate of at most 0.926.
        let with_a_layer_less = 8.0 * 0.926 * (antennas - 1) as f64;
        assert!(most > with_a_layer_less, "{most} bits with {antennas} antennas");
    }
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn two_sessions_each_carry_their_pings() {
    let core = Open5gs::start("");
    let ports = Ports::new(1, 11.52);
    let mut gnb = Srsran::start_with_core(&core, &ports, &format!("{FDD} log --pdcp_level info"));
    ping_in_two_sessions(&core, &ports.spec());
    let log = gnb.stop();
    for drb in ["DRB1 UL: RX SDU", "DRB2 UL: RX SDU"] {
        assert!(log.matches(drb).count() >= 10, "{drb}");
    }
}

/// The gNB's own entry for 5QI 9 has AM with 18 bits.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn twelve_bit_numbers_wrap_in_am_and_um() {
    const PINGS: usize = 4200;
    let am = "mode: am, am: { tx: { sn: 12, t-poll-retransmit: 80, max-retx-threshold: 8, poll-pdu: 64, \
        poll-byte: 125 }, rx: { sn: 12, t-reassembly: 40, t-status-prohibit: 10 } }";
    let um = "mode: um-bidir, um-bidir: { tx: { sn: 12, queue-size: 4096, queue-bytes: 1000000 }, \
        rx: { sn: 12, t-reassembly: 40 } }";
    for rlc in [am, um] {
        let qos = format!(
            "{{ five_qi: 9, rlc: {{ {rlc} }}, f1u_du: {{ backoff_timer: 10 }}, f1u_cu_up: {{ backoff_timer: 10 }}, \
             pdcp: {{ tx: {{ sn: 12, discard_timer: 500, status_report_required: false }}, \
             rx: {{ sn: 12, t_reordering: 100, out_of_order_delivery: false }} }} }}"
        );
        let core = Open5gs::start("");
        let ports = Ports::new(1, 11.52);
        let mut gnb = Srsran::start_with_core_and_qos(&core, &ports, FDD, Some(&qos));
        let mut ferrue = ferrue(&core, &ports.spec(), &usim());
        ping_every(&mut ferrue, 0.001, Open5gs::GATEWAY, PINGS);
        assert!(gnb.stop().contains(r#""pdcp-SN-SizeUL": "len12bits""#));
    }
}

/// srsRAN_4G#887. The UE asks for its session again as soon as it is idle.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn the_session_outlasts_a_release_for_inactivity() {
    let core = Open5gs::start("");
    let ports = Ports::new(1, 11.52);
    let _gnb = Srsran::start_with_core(&core, &ports, &format!("{FDD} cu_cp --inactivity_timer 1"));
    let run = ping_every(&mut ferrue(&core, &ports.spec(), &usim()), 2.8, Open5gs::GATEWAY, 2);
    assert_eq!(run.count("stack/registrations"), 1, "{run}");
    assert!(core.log("amf").contains("Service request"), "{run}");
}

/// This gNB drops the Router Advertisement, which the UPF sends without a QFI, and sets up no session of IPv4v6.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn what_keeps_ipv6_from_working_is_named() {
    for (kind, logged, said) in [
        ("ipv6", "invalid PDU session container", "no Router Advertisement"),
        ("ipv4v6", "Unsupported PDU Session Type", "cannot set up IPv4v6"),
    ] {
        let core = Open5gs::start("");
        let ports = Ports::new(1, 11.52);
        let mut gnb = Srsran::start_with_core(&core, &ports, FDD);
        let configuration = format!("{}[[sessions]]\ntype = '{kind}'", usim());
        let mut ue = Ue::start(&mut ferrue(&core, &ports.spec(), &configuration));
        ue.wait_for(1, |event| event["event"] == "refused");
        let run = ue.interrupt();
        assert!(run.stderr.contains(said) && gnb.stop().contains(logged), "{run}");
    }
}

/// The command of docs/open5gs.md, with the gNB's file and srsUE's.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn a_command_runs_behind_the_ue_from_the_peers_own_files() {
    let mut core = Open5gs::start("");
    let _gnb = Srsran::start_with_core(&core, &Ports::shipped(), TDD);
    let file = core.path("ue.conf");
    let keys = usim().replace('\'', "");
    std::fs::write(
        &file,
        format!("{keys}mode = soft\nalgo = milenage\n[nas]\napn = internet\n"),
    )
    .unwrap();
    let mut ferrue = core
        .network()
        .ferrue_as_root(&["run", "--gnb-config", &config("gnb/srsran.yml")]);
    ferrue.env("XDG_STATE_HOME", core.path("state"));
    ferrue.arg("--ue-config").arg(file);
    let run = Run::of(ferrue.args(["--", "ping", "-c3", "-w60", Open5gs::GATEWAY]));
    run.assert_says(0, "3 received");
    assert_served(&mut core, &run);
}

fn tcp(way: Way) {
    let core = Open5gs::start("");
    let ports = Ports::new(1, 23.04);
    let mut gnb = Srsran::start_with_core(&core, &ports, TDD);
    let ue = start_with_tun(&core, &ports.spec(), &usim());
    let transfer = transfer(&core, way, TRANSFER_SECONDS);
    let run = ue.interrupt();
    let records = Srsran::records(&gnb.stop());
    let mac_bytes = match way {
        Way::Downlink => blocks(&records, "PDSCH").map(Record::bytes).sum(),
        Way::Uplink => blocks(&records, "PUSCH").map(Record::bytes).sum(),
    };
    assert_efficient(way, &transfer, mac_bytes, &run);
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn tcp_fills_the_downlink_for_a_minute() {
    tcp(Way::Downlink);
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn tcp_fills_the_uplink_for_a_minute() {
    tcp(Way::Uplink);
}
