//! Against the real srsRAN gNB, which is the judge.

use std::collections::HashMap;

use ferrue_hil_tests::gnb::{Ports, Record, Srsran, config, when};
use ferrue_hil_tests::{Run, Ue, ferrue};
use ferrue_testkit::needs;
use serde_json::Value;

pub const TDD: &str = "";
pub const FDD: &str = "--band 3 --dl_arfcn 368500 --common_scs 15 --channel_bandwidth_MHz 10 --pci 301";

/// The gNB refuses its own default PUCCH resources where they take half of the carrier.
const FEW_PUCCHS: &str = "pucch --nof_ue_res_harq_per_set 3 --nof_cell_harq_pucch_res_sets 1 \
    --f0_or_f1_nof_cell_res_sr 2 --f2_or_f3_or_f4_nof_cell_res_csi 2";

fn start_ue(ports: &Ports, arguments: &[&str]) -> Ue {
    Ue::start(ferrue(&["run", &config("srsran-zmq.toml"), "--radio", &ports.spec()]).args(arguments))
}

/// Gives the gNB's log, once it holds our RRCSetupComplete and no failed PUSCH before that.
pub fn assert_connects(ue: &mut Ue, gnb: &mut Srsran) -> String {
    ue.wait_for_state("connected");
    // The gNB acknowledges RRCSetupComplete in an RLC status report, which is the next block for our C-RNTI.
    ue.wait_for(1, |event| event["event"] == "pusch");
    ue.wait_for(1, |event| event["event"] == "pdsch" && event["rnti"] != 0xffff);
    let log = gnb.stop();
    let (before, _) = log
        .split_once("rrcSetupComplete")
        .expect("the gNB logs RRCSetupComplete");
    let records = Srsran::records(before);
    assert_eq!(
        records
            .iter()
            .filter(|record| record.field("detected_preambles").contains("idx"))
            .count(),
        1
    );
    assert!(
        records
            .iter()
            .filter(|record| record.channel == "PUSCH")
            .all(|record| record.field("crc") == "OK")
    );
    log
}

fn connect(ports: &Ports, cell: &str) -> String {
    let mut gnb = Srsran::start(ports, cell);
    assert_connects(&mut start_ue(ports, &[]), &mut gnb)
}

#[needs(FERRUE_SRSRAN_GNB)]
fn connects_in_tdd_at_30_khz() {
    connect(&Ports::new(1, 23.04), TDD);
}

#[needs(FERRUE_SRSRAN_GNB)]
fn connects_in_fdd_at_15_khz() {
    connect(&Ports::new(1, 11.52), FDD);
}

/// srsRAN_Project#1082 and #1278: the width must be typed in, and another width moves the SSB.
#[needs(FERRUE_SRSRAN_GNB)]
fn one_configuration_connects_to_10_20_and_40_mhz() {
    for (width, pucch) in [(10, FEW_PUCCHS), (20, ""), (40, "")] {
        connect(
            &Ports::new(1, 46.08),
            &format!("--channel_bandwidth_MHz {width} --pci {} {pucch}", width * 25),
        );
    }
}

/// srsRAN_Project#313: only one PRACH configuration works.
#[needs(FERRUE_SRSRAN_GNB)]
fn connects_with_long_and_short_preambles() {
    for (cell, index) in [(FDD, 1), (FDD, 213), (TDD, 7), (TDD, 157)] {
        connect(
            &Ports::new(1, 23.04),
            &format!("{cell} prach --prach_config_index {index}"),
        );
    }
}

/// srsRAN_Project#116: one search, and then nothing.
#[needs(FERRUE_SRSRAN_GNB)]
fn connects_to_a_gnb_that_starts_later_and_to_its_successor() {
    let ports = Ports::new(1, 23.04);
    let mut ue = start_ue(&ports, &[]);
    ue.wait_for_text("nothing listens at tcp://127.0.0.1:");
    assert_connects(&mut ue, &mut Srsran::start(&ports, TDD));
    ue.wait_for_text("has gone");
    assert_connects(&mut ue, &mut Srsran::start(&ports, "--pci 77"));
}

/// srsRAN_4G#892.
#[needs(FERRUE_SRSRAN_GNB)]
fn a_second_ue_is_told_to_restart_the_gnb() {
    let ports = Ports::new(1, 23.04);
    let _gnb = Srsran::start(&ports, TDD);
    start_ue(&ports, &[]).wait_for_state("camped");
    start_ue(&ports, &[]).wait_for_text("restart it");
}

/// srsRAN_Project#1278.
#[needs(FERRUE_SRSRAN_GNB)]
fn a_wrong_rate_gives_samples_and_no_cell() {
    let ports = Ports::new(1, 23.04);
    let _gnb = Srsran::start(&ports, TDD);
    start_ue(&ports, &["--rate", "30.72e6"]).wait_for_text("rate");
}

/// Test mode sends a canned RRCSetup, but gives its UE what the same cell gives its first real one, and on top of that
/// the features for which a real one must first show its capabilities.
fn test_mode_group(log: &str, arguments: &str) -> Value {
    let mut group = Run::of(&mut ferrue(&["rrc", "CellGroupConfig", Srsran::cell_group_config(log)]))
        .events
        .remove(0);
    let cell = &mut group["spCellConfig"]["spCellConfigDedicated"];
    if arguments.contains("interleaving_bundle_size 2") {
        cell["initialDownlinkBWP"]["pdsch-Config"]["setup"]["vrb-ToPRB-Interleaver"] = "n2".into();
    }
    if !arguments.contains("mcs_table qam64 ") {
        let table = if arguments.contains("qam64lowse") {
            "qam64LowSE"
        } else {
            "qam256"
        };
        cell["initialDownlinkBWP"]["pdsch-Config"]["setup"]["mcs-Table"] = table.into();
        for key in ["mcs-Table", "mcs-TableTransformPrecoder"] {
            cell["uplinkConfig"]["initialUplinkBWP"]["pusch-Config"]["setup"][key] = table.into();
        }
    }
    group
}

/// Runs the gNB's test mode, and holds every channel in its log against the UE's events.
fn full_load(ports: impl Fn() -> Ports, cell: &str, slots: u64) -> Vec<Record> {
    let records = test_mode(ports, cell, slots, true);
    assert!(records.iter().filter(|record| record.channel == "PUSCH").count() as u64 > slots / 5);
    records
}

fn test_mode(ports: impl Fn() -> Ports, cell: &str, slots: u64, grants_uplink: bool) -> Vec<Record> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, test_mode_group(&connect(&ports(), cell), cell).to_string()).unwrap();
    let rrc = format!("CellGroupConfig:@{}", file.path().display());
    let ports = ports();
    let mut gnb = Srsran::start_test_mode(&ports, cell, grants_uplink);
    // The gNB's channels from before SIB1 and from the last slots go unanswered.
    let run = start_ue(
        &ports,
        &["--rnti", "0x44", "--rrc", &rrc, "--slots", &(slots + 500).to_string()],
    )
    .finish();
    assert_eq!(
        (run.status, run.count("dl_failed"), run.count("late")),
        (Some(0), 0, 0),
        "{run}"
    );
    let records = Srsran::records(&gnb.stop());
    let answers = || {
        run.events
            .iter()
            .filter(|event| event["event"] == "pusch" || event["event"] == "pucch")
    };
    let frames = answers()
        .next()
        .zip(answers().next_back())
        .map(|(first, last)| when(first).0 + 2..when(last).0);
    let frames = frames.unwrap_or_else(|| panic!("no uplink\n{run}"));
    let ours = |record: &Record| matches!(record.field("rnti"), "0x0044" | "0x44") || record.channel == "SRS";
    let records: Vec<_> = records
        .into_iter()
        .filter(|record| ours(record) && frames.contains(&record.when.0))
        .collect();
    judge(&run, &records, slots);
    records
}

fn judge(run: &Run, records: &[Record], slots: u64) {
    let of = |channel: &'static str| records.iter().filter(move |record| record.channel == channel);
    let events = |kind| -> HashMap<_, _> {
        run.all(kind)
            .filter(|event| event["rnti"] != 0xffff)
            .map(|event| (when(event), event))
            .collect()
    };
    for (channel, events) in [("PDSCH", events("pdsch")), ("PUSCH", events("pusch"))] {
        for record in of(channel) {
            let event = events.get(&record.when);
            assert!(
                event.is_some_and(|event| record.matches(event)),
                "{:?} {:?} {event:?}",
                record.when,
                record.fields
            );
        }
    }
    let [pdsch, pusch] = ["PDSCH", "PUSCH"].map(|channel| of(channel).count());
    assert!(of("PUSCH").all(|record| record.field("crc") == "OK" && record.payload.iter().any(|byte| *byte != 0)));
    assert!(pdsch as u64 > slots / 2, "{pdsch} PDSCH");

    // A bit that the gNB could not decode shows as 2.
    let acks: String = records.iter().map(|record| record.field("ack")).collect();
    assert!(
        acks.bytes().all(|bit| bit == b'1') && acks.len().abs_diff(pdsch) < 10,
        "{pdsch} PDSCH: {acks}"
    );
    // The channel is perfect, and CQI ends a report.
    let reports: Vec<_> = records
        .iter()
        .map(|record| record.field("csi1"))
        .filter(|bits| !bits.is_empty())
        .collect();
    assert!(
        reports.len() as u64 > slots / 50 && reports.iter().all(|bits| bits.ends_with("1111")),
        "{reports:?}"
    );
    println!(
        "{pdsch} PDSCH, {pusch} PUSCH, {} ACK bits and {} CSI reports, all right",
        acks.len(),
        reports.len()
    );
}

#[needs(FERRUE_SRSRAN_GNB)]
fn full_load_in_tdd() {
    full_load(|| Ports::new(1, 23.04), TDD, 5000);
}

#[needs(FERRUE_SRSRAN_GNB)]
fn full_load_in_fdd() {
    full_load(|| Ports::new(1, 11.52), FDD, 5000);
}

#[needs(FERRUE_SRSRAN_GNB)]
fn full_load_on_two_layers() {
    full_load(|| Ports::new(2, 23.04), TDD, 500);
}

#[needs(FERRUE_SRSRAN_GNB)]
fn full_load_with_transform_precoding() {
    full_load(|| Ports::new(1, 23.04), "pusch --enable_transform_precoding true", 500);
}

#[needs(FERRUE_SRSRAN_GNB)]
fn full_load_on_four_layers() {
    full_load(|| Ports::new(4, 23.04), TDD, 200);
}

#[needs(FERRUE_SRSRAN_GNB)]
fn full_load_with_other_tables_and_reference_signals() {
    let cell = "pdsch --mcs_table qam64lowse --dmrs_additional_position 3 --interleaving_bundle_size 2 \
        pusch --mcs_table qam64lowse --dmrs_additional_position 0 srs --srs_period_ms 10";
    let records = full_load(|| Ports::new(1, 23.04), cell, 300);
    let soundings: Vec<_> = records.iter().filter(|record| record.channel == "SRS").collect();
    let db = |record: &Record, name| {
        record
            .field(name)
            .trim_end_matches("dB")
            .parse::<f64>()
            .unwrap_or(f64::NAN)
    };
    assert!(
        soundings.len() > 10 && soundings.iter().all(|srs| db(srs, "epre") - db(srs, "rsrp") < 0.5),
        "{:?}",
        soundings.first()
    );
}

/// srsRAN_Project#209: only the fallback formats work.
#[needs(FERRUE_SRSRAN_GNB)]
fn full_load_with_fallback_formats() {
    let cell = "pdsch --mcs_table qam64 pusch --mcs_table qam64 pdcch dedicated --dci_format_0_1_and_1_1 false";
    full_load(|| Ports::new(1, 23.04), cell, 300);
}

#[needs(FERRUE_SRSRAN_GNB)]
fn feedback_is_right_on_every_pucch_format() {
    let cases = [
        (
            "--use_format_0 true --f0_intraslot_freq_hop true --f2_intraslot_freq_hop true",
            "2",
        ),
        (
            "--f1_intraslot_freq_hop true --pucch_set1_format 3 --f3_intraslot_freq_hop true --f3_pi2_bpsk true",
            "3",
        ),
        (
            "--pucch_set1_format 4 --f4_additional_dmrs true --f4_enable_occ true",
            "4",
        ),
    ];
    for (pucch, long) in cases {
        let records = test_mode(|| Ports::new(1, 23.04), &format!("{FEW_PUCCHS} {pucch}"), 300, false);
        let formats: std::collections::BTreeSet<_> = records.iter().map(|record| record.field("format")).collect();
        assert!(
            formats.contains(long) && formats.contains(if long == "2" { "0" } else { "1" }),
            "{formats:?}"
        );
    }
}

#[needs(FERRUE_SRSRAN_GNB)]
fn the_gnbs_own_file_names_the_radio() {
    let ports = Ports::new(1, 23.04);
    let file = tempfile::NamedTempFile::new().unwrap();
    let shipped = std::fs::read_to_string(config("gnb/srsran.yml")).unwrap();
    let sockets = ports
        .spec()
        .replace("zmq:rx=", "tx_port=")
        .replace(",tx=", ",rx_port=")
        .replace(",rate", ",base_srate");
    std::fs::write(
        &file,
        shipped.replace("tx_port=tcp://127.0.0.1:2000,rx_port=tcp://127.0.0.1:2001", &sockets),
    )
    .unwrap();
    assert_connects(
        &mut Ue::start(ferrue(&["run", "--gnb-config"]).arg(file.path())),
        &mut Srsran::start(&ports, TDD),
    );
}
