//! System information and random access.

use super::{FDD, TDD, assert_flawless, assert_traffic, run};

#[test]
fn one_ue_configuration_connects_to_cells_of_any_width_and_shape() {
    for cell in [
        "cell = { bandwidth_mhz = 10, pci = 1007, k_ssb = 0, downlink_slots = 3, uplink_slots = 1, gap_slots = 4 }",
        "cell = { bandwidth_mhz = 20, pci = 500, k_ssb = 22, ssb_index = 5, long_pucch = true }",
        "cell = { bandwidth_mhz = 40, pci = 0, first_sfn = 1014, gap_slots = 4 }",
        "cell = { duplex = 'fdd', bandwidth_mhz = 5, pci = 301, k_ssb = 11, ssb_index = 3, gap_slots = 3 }",
        "cell = { duplex = 'fdd', bandwidth_mhz = 20, pci = 42, gap_slots = 4, long_pucch = true }",
    ] {
        let run = run(&[cell, "script_slots = 40"]);
        assert_flawless(&run);
        assert_eq!(
            run.states(),
            ["searching", "camped", "random_access", "connected"],
            "{run}"
        );
        assert_eq!(
            (run.gnb_count("preambles"), run.gnb_count("messages/rrcSetupComplete")),
            (1, 1),
            "{run}"
        );
    }
}

#[test]
fn a_gnb_that_starts_after_the_ue_is_found() {
    assert_flawless(&run(&[TDD, "faults.outages = [{ at_ms = 0, ms = 1000 }]"]));
}

#[test]
fn other_system_information_that_comes_first_is_not_taken_for_sib1() {
    let run = run(&[FDD, "cell.other_si = true\ncell.sib1_period_ms = 160"]);
    assert_flawless(&run);
    assert_eq!(
        run.all("sib1").map(|sib1| &sib1["sfn"]).collect::<Vec<_>>(),
        [16],
        "{run}"
    );
    assert!(
        run.all("dci")
            .any(|dci| dci["rnti"] == 0xffff && dci["sfn"].as_u64() < Some(16)),
        "{run}"
    );
}

#[test]
fn long_and_short_preambles_are_answered_in_fdd_and_tdd() {
    let wide = "cell.bandwidth_mhz = 20";
    // Formats 0, 1, 3, A1, A3 and B4; then 0, 3, A2, B4 from symbol 2, and C2.
    let cases = [16, 41, 76, 98, 159, 210]
        .map(|index| (FDD, index))
        .into_iter()
        .chain([7, 47, 98, 160, 200].map(|index| (wide, index)));
    for (cell, index) in cases {
        let run = run(&[cell, &format!("cell.prach_index = {index}\nscript_slots = 0")]);
        let sent: Vec<_> = run.all("prach").map(|prach| &prach["preamble"]).collect();
        assert_eq!(sent, [&run.gnb()["preamble"]], "index {index}\n{run}");
        assert_eq!(
            run.gnb_count("messages/rrcReconfigurationComplete"),
            1,
            "index {index}\n{run}"
        );
    }
}

#[test]
fn a_preamble_almost_a_prefix_late_leads_to_a_punctual_msg3() {
    // Format 0 has a prefix of 103 µs, and at 15 kHz a step of timing advance is 0.52 µs.
    let run = run(&[
        FDD,
        "cell.zero_correlation_zone = 12\ndownlink.delay_us = 50\nuplink.delay_us = 50",
    ]);
    assert_flawless(&run);
    assert_eq!(
        (run.gnb_count("timing_advance"), run.gnb_count("msg3_failed")),
        (192, 0),
        "{run}"
    );
}

#[test]
fn the_radios_own_delay_and_the_commanded_advance_add_up_and_persist() {
    let run = run(&[
        TDD,
        "downlink.delay_us = 2\nuplink.delay_us = 22\nscript_slots = 300\n[transmit]\nadvance_us = 20",
    ]);
    assert_flawless(&run);
    assert!(
        run.gnb_count("timing_advance").abs_diff(15) <= 1 && run.gnb_count("timing_commands") == 0,
        "{run}"
    );
    assert!(
        run.gnb()["timing_error_us"]
            .as_f64()
            .is_some_and(|error| error.abs() < 0.3),
        "{run}"
    );
}

#[test]
fn unanswered_preambles_are_repeated_and_a_lost_contention_starts_over() {
    let run = run(&[
        FDD,
        "faults = { ignored_preambles = 2, lost_contentions = 1, backoff = 1 }",
    ]);
    assert_flawless(&run);
    assert_eq!(
        ["preambles", "setup_requests", "setups_acknowledged"].map(|path| run.gnb_count(path)),
        [4, 2, 1],
        "{run}"
    );
}

#[test]
fn msg3_is_sent_again_when_it_is_granted_again() {
    let run = run(&[TDD, "faults.ignored_msg3 = 2"]);
    assert_flawless(&run);
    assert_eq!(
        (run.gnb_count("preambles"), run.gnb_count("msg3_occasions")),
        (1, 3),
        "{run}"
    );
}

#[test]
fn a_random_access_that_fails_names_its_step() {
    for (fault, step) in [("ignored_preambles", "preamble"), ("ignored_msg3", "Msg3")] {
        let run = run(&[FDD, &format!("faults.{fault} = 1000\nlimit_ms = 900")]);
        let names_step =
            |state: &serde_json::Value| state["reason"].as_str().is_some_and(|reason| reason.contains(step));
        assert!(run.status == Some(1) && run.all("state").any(names_step), "{run}");
    }
}

#[test]
fn msg4_is_acknowledged_on_the_common_resource_even_beside_an_sr_and_a_report() {
    // With some of these gaps the acknowledgement falls on the slot of the CSI report, or just misses it.
    for gap in [4, 7, 8] {
        let run = run(&[FDD, &format!("cell.gap_slots = {gap}\ncell.sr_period_slots = 1")]);
        assert_flawless(&run);
        assert_eq!(
            (run.gnb_count("setups_sent"), run.gnb_count("setups_acknowledged")),
            (1, 1),
            "{run}"
        );
    }
}

#[test]
fn a_repeated_msg4_is_harmless() {
    let run = run(&[TDD, "faults.ignored_msg4_acks = 2"]);
    assert_traffic(&run);
    assert_eq!(
        ["setups_acknowledged", "preambles", "messages/rrcSetupComplete"].map(|path| run.gnb_count(path)),
        [3, 1, 1],
        "{run}"
    );
}

#[test]
fn two_step_random_access_needs_no_response_grant_and_falls_back_to_one() {
    for (cell, ignored) in [(FDD, 0), (TDD, 0), (TDD, 1)] {
        let run = run(&[cell, &format!("cell.two_step = true\nfaults.ignored_msg3 = {ignored}")]);
        assert_flawless(&run);
        assert_eq!(
            ["preambles", "msg_b_sent", "responses"].map(|path| run.gnb_count(path)),
            [1, 1 - ignored, ignored],
            "{run}"
        );
        assert_eq!(run.gnb_count("setups_acknowledged"), 1, "{run}");
    }
}

#[test]
fn msg3_is_repeated_on_the_available_slots_also_when_granted_again() {
    for cell in [FDD, TDD] {
        let run = run(&[cell, "cell.msg3_repetitions = 4\nfaults.ignored_msg3 = 1"]);
        assert_flawless(&run);
        assert_eq!(
            (run.gnb_count("preambles"), run.gnb_count("msg3_occasions")),
            (1, 8),
            "{run}"
        );
    }
}

#[test]
fn four_steps_are_taken_where_the_pusch_of_two_is_not_valid() {
    let pusch = "{ msgA-PUSCH-TimeDomainAllocation-r16 = 'absent', startSymbolAndLengthMsgA-PO-r16 = 38 }";
    let run = run(&[
        FDD,
        &format!("cell.two_step = true\nrrc.sib1.msgA-PUSCH-ResourceGroupA-r16 = {pusch}"),
    ]);
    assert_flawless(&run);
    assert_eq!(
        ["preambles", "responses"].map(|path| run.gnb_count(path)),
        [1, 1],
        "{run}"
    );
}
