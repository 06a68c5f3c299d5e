//! Traffic, feedback and recovery of a connected UE.

use std::collections::BTreeSet;

use ferrue_hil_tests::{Run, ferrue};

use super::{FDD, TDD, assert_flawless, assert_traffic, run};

#[test]
fn the_shipped_configuration_connects() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../config/loopback.toml");
    assert_flawless(&Run::of(&mut ferrue(&["run", path, "--slots", "300"])));
}

#[test]
fn a_saturated_uplink_with_acks_and_csi_on_it_has_no_errors_at_any_modulation() {
    // These patterns put 0, 1, 2, 3 and 6 bits of HARQ-ACK on a PUSCH.
    for cell in [
        FDD,
        TDD,
        "cell = { bandwidth_mhz = 10, downlink_slots = 3, uplink_slots = 6, gap_slots = 4 }",
    ] {
        for mcs in [2, 8, 17, 27] {
            let traffic = format!("traffic = {{ mcs_table = 'qam256', dl_mcs = {mcs}, ul_mcs = {mcs} }}");
            let run = run(&[
                cell,
                &traffic,
                "downlink.snr_db = 40\nuplink.snr_db = 40\nscript_slots = 120",
            ]);
            assert_flawless(&run);
            assert!(
                run.gnb_count("uci_on_pusch") > 0 && run.gnb_count("csi_reports") > 1,
                "{run}"
            );
        }
    }
}

#[test]
fn feedback_goes_on_every_pucch_format_when_there_is_no_uplink_data() {
    let mut formats = BTreeSet::new();
    for cell in [FDD, TDD] {
        for is_long in [false, true] {
            let run = run(&[
                cell,
                &format!("cell.long_pucch = {is_long}\n[traffic]\nbits_per_second = 0"),
            ]);
            assert!(
                run.gnb_count("downlink/passed") > 50 && run.gnb_count("csi_reports") > 1,
                "{run}"
            );
            assert_eq!(
                run.gnb_count("downlink/failed") + run.gnb_count("downlink/unanswered"),
                0,
                "{run}"
            );
            formats.extend(run.all("pucch").filter_map(|pucch| pucch["format"].as_u64()));
        }
    }
    assert_eq!(Vec::from_iter(formats), [0, 1, 2, 3]);
}

#[test]
fn layers_are_reported_and_carried() {
    for antennas in [2, 4] {
        let keys = format!(
            "cell.antennas = {antennas}\nue.tx_antennas = 2\ntraffic = {{ dl_layers = {antennas}, ul_layers = 2 }}"
        );
        let run = run(&[TDD, &keys]);
        assert_flawless(&run);
        assert_eq!(run.gnb_count("rank"), antennas, "{run}");
        assert!(
            run.all("pdsch").any(|block| block["layers"] == antennas)
                && run.all("pusch").any(|block| block["layers"] == 2)
        );
    }
}

#[test]
fn the_reported_cqi_follows_the_snr() {
    let cqi = |snr_db| run(&[TDD, &format!("downlink.snr_db = {snr_db}\ntraffic.dl_mcs = 2")]).gnb_count("cqi");
    let low = cqi(3);
    let middle = cqi(12);
    let high = cqi(30);
    assert!(
        (3..=7).contains(&low) && (8..=12).contains(&middle) && high == 15,
        "{low}, {middle}, {high}"
    );
}

#[test]
fn harq_combines_what_no_single_transmission_carries() {
    let run = run(&[FDD, "downlink.snr_db = 11\nuplink.snr_db = 6.5"]);
    assert_traffic(&run);
    for direction in ["downlink", "uplink"] {
        let count = |name: &str| run.gnb_count(&format!("{direction}/{name}"));
        assert!(
            count("failed") > 40 && count("passed") > 40 && count("abandoned") == 0,
            "{run}"
        );
    }
}

#[test]
fn every_packet_arrives_through_fading_and_a_poor_crystal() {
    let channel = "fading = 'TDLC300-100', snr_db = 18, delay_us = 1";
    let keys = format!("downlink = {{ {channel}, clock_ppm = -10, carrier_ppm = -10 }}\nuplink = {{ {channel} }}");
    let run = run(&[TDD, &keys, "cell.antennas = 2\nscript_slots = 600"]);
    assert_traffic(&run);
    assert!(
        run.gnb_count("downlink/passed") > 300 && run.gnb_count("uplink/passed") > 80,
        "{run}"
    );
}

#[test]
fn a_timing_advance_command_moves_the_uplink() {
    // Five steps too early, which the gNB then measures and takes back.
    let run = run(&[FDD, "script = [{ slot = 5, mac_ces = [{ lcid = 61, hex = '22' }] }]"]);
    assert_traffic(&run);
    assert_eq!(run.gnb_count("timing_commands"), 1, "{run}");
    assert!(
        run.gnb()["timing_error_us"]
            .as_f64()
            .is_some_and(|error| error.abs() < 0.3),
        "{run}"
    );
}

#[test]
fn a_mac_ce_that_is_too_short_or_not_supported_is_counted() {
    // A TCI state activation that ends after its first octet, and a DRX command.
    let run = run(&[
        FDD,
        "script = [{ slot = 5, mac_ces = [{ lcid = 53, hex = '00' }, { lcid = 60, hex = '' }] }]",
    ]);
    assert_traffic(&run);
    assert_eq!(run.count("stack/dropped"), 2, "{run}");
}

#[test]
fn a_handover_to_another_cell_is_refused_in_words() {
    let common = "{ physCellId = 2, dmrs-TypeA-Position = 'pos2', ss-PBCH-BlockPower = 0 }";
    let sync = format!("{{ spCellConfigCommon = {common}, newUE-Identity = 99, t304 = 'ms100' }}");
    let script = format!("script = [{{ slot = 5, reconfiguration.spCellConfig.reconfigurationWithSync = {sync} }}]");
    let run = run(&[FDD, &script]);
    let last = run.all("state").last().expect("a state");
    assert_eq!(last["state"], "camped", "{run}");
    assert!(
        last["reason"]
            .as_str()
            .is_some_and(|reason| reason.contains("a handover to PCI 2")),
        "{run}"
    );
    assert_eq!(run.gnb_count("preambles"), 1, "{run}");
}

#[test]
fn data_without_an_sr_resource_or_with_unanswered_requests_starts_random_access() {
    for keys in [
        "cell.sr_period_slots = 0",
        "cell.sr_period_slots = 1\nfaults.ignored_requests = 64",
    ] {
        let run = run(&[FDD, keys]);
        assert!(
            run.gnb_count("connected_accesses") > 0 && run.gnb_count("setup_requests") == 1,
            "{run}"
        );
        assert_eq!(run.gnb_count("messages/rrcSetupComplete"), 1, "{run}");
    }
}

#[test]
fn lost_samples_cost_neither_the_connection_nor_a_packet() {
    let run = run(&[
        TDD,
        "limit_ms = 600\nfaults.drops = [{ at_ms = 200.1, ms = 1.3 }, { at_ms = 300, ms = 50 }]",
    ]);
    assert_traffic(&run);
    assert_eq!(
        (run.count("overflows"), run.gnb_count("setup_requests")),
        (2, 1),
        "{run}"
    );
}

#[test]
fn after_a_release_or_a_restart_of_the_gnb_the_ue_says_why_and_connects_again() {
    let release =
        "script = [{ message.rrcRelease = { rrc-TransactionIdentifier = 1, criticalExtensions.rrcRelease = {} } }]";
    for keys in [release, "faults.outages = [{ at_ms = 200, ms = 500, restart = true }]"] {
        let run = run(&[TDD, keys, "limit_ms = 1400"]);
        assert_eq!(run.gnb_count("messages/rrcReconfigurationComplete"), 2, "{run}");
        assert!(run.all("state").any(|state| state["reason"].is_string()), "{run}");
        assert_eq!(run.states().last(), Some(&"connected"), "{run}");
    }
}

#[test]
fn a_run_is_the_same_every_time_and_on_any_number_of_threads() {
    let outcome = |threads: u8| {
        let keys = "limit_ms = 250\ncell.bandwidth_mhz = 10\ndownlink = { snr_db = 17, fading = 'TDLB100-400' }";
        let run = Run::on_loopback(&format!("threads = {threads}\n[loopback]\n{keys}"));
        assert!(
            run.gnb_count("downlink/failed") > 0 && run.gnb_count("downlink/passed") > 0,
            "{run}"
        );
        (run.gnb().clone(), run.all("pdsch").cloned().collect::<Vec<_>>())
    };
    assert!(outcome(1) == outcome(4));
}

#[test]
fn the_script_of_the_manual_is_received_and_acknowledged() {
    let manual = include_str!("../../../../docs/loopback.md");
    let script = manual
        .split("```")
        .filter_map(|part| part.strip_prefix("toml"))
        .find(|text| text.contains("script"));
    let run = Run::on_loopback(script.expect("the manual has a script"));
    let report = &run.gnb()["script"];
    assert!(
        run.all("pdsch")
            .any(|block| block["sha256"] == report["pdsch"][0]["sha256"]),
        "{run}"
    );
    assert_eq!(report["pucch"][0]["ack"], "1", "{run}");
}

#[test]
fn a_mistake_in_the_configuration_is_named_before_anything_runs() {
    for (keys, word) in [
        ("cell.bandwidth_mhz = 11", "bandwidth_mhz"),
        ("downlink.fading = 'EPA5'", "TDLA30"),
        ("cell.pic = 1", "pic"),
    ] {
        let run = run(&[keys]);
        assert!(run.status == Some(2) && run.stderr.contains(word), "{run}");
    }
}

/// The UE at first takes the sample clock to have the carrier's error, and must learn otherwise in either direction.
#[test]
fn a_sample_clock_is_tracked_that_does_not_share_the_carriers_crystal() {
    for ppm in [-15, 15] {
        assert_flawless(&run(&[TDD, &format!("downlink.clock_ppm = {ppm}\nscript_slots = 400")]));
    }
}
