//! The ends of connections, sessions and registrations, and the ways back.

use ferrue_pipeline::Command;

use super::*;

fn events(actions: &[&str]) -> String {
    let entries = actions
        .iter()
        .map(|action| format!("{{ at_ms = 200, action = '{action}' }}"));
    format!("core.events = [{}]", Vec::from_iter(entries).join(", "))
}

#[test]
fn after_a_release_or_a_restart_of_the_gnb_a_service_request_brings_the_drbs_back() {
    let release = events(&["add_flow", "new_guti", "release_rrc"]);
    let restart = events(&["add_flow"]) + "\nfaults.outages = [{ at_ms = 300, ms = 500, restart = true }]";
    for (keys, limit_ms) in [(release, 1700), (restart, 1100)] {
        let run = Trial::new(limit_ms, &keys).under_load().run();
        run.assert_carries_packets();
        run.assert_counts(&[
            ("setup_requests", 2),
            ("core/registrations", 1),
            ("core/service_requests", 1),
            ("core/sessions_established", 1),
            ("gateway/unroutable", 0),
        ]);
        // The test packets still take the second flow's DRB.
        assert!(
            run.count("drbs/2/uplink_matches") > run.count("drbs/1/uplink_matches"),
            "{run}"
        );
        assert!(!run.reports.contains(&Report::SessionEnded { id: 1 }), "{run}");
    }
}

#[test]
fn the_ue_deregisters_under_load() {
    let run = Trial::new(5000, "")
        .under_load()
        .run_with(|report, remote| match report {
            Report::Ping(echo) if echo.seq == 3 => remote.command(Command::Deregister).unwrap(),
            Report::Nas(nas::Event::Deregistered { by_network: false }) => remote.command(Command::Stop).unwrap(),
            _ => {}
        });
    run.assert_counts(&[
        ("core/deregistrations", 1),
        ("core/integrity_failures", 0),
        ("setup_requests", 1),
    ]);
    let deregistered = nas::Event::Deregistered { by_network: false };
    assert!(run.nas_events().any(|event| *event == deregistered), "{run}");
}

#[test]
fn the_network_deregisters_the_ue() {
    let run = Trial::new(300, &events(&["deregister"])).run();
    run.assert_counts(&[("core/deregistrations", 1), ("core/registrations", 1)]);
    assert!(
        run.reports
            .contains(&Report::Nas(nas::Event::Deregistered { by_network: true })),
        "{run}"
    );
    assert!(run.reports.contains(&Report::SessionEnded { id: 1 }), "{run}");
}

#[test]
fn a_ue_that_is_told_to_registers_again_by_its_guti() {
    let run = Trial::new(1700, &events(&["reregister"])).run();
    run.assert_carries_packets();
    run.assert_counts(&[
        ("core/deregistrations", 1),
        ("core/registrations", 2),
        ("core/identifications", 0),
        ("core/sessions_established", 2),
    ]);
}

#[test]
fn the_network_releases_the_session() {
    let run = Trial::new(300, &events(&["release_session"])).under_load().run();
    run.assert_counts(&[
        ("core/sessions_released", 1),
        ("core/sessions_established", 1),
        ("malformed", 0),
    ]);
    assert!(run.reports.contains(&Report::SessionEnded { id: 1 }), "{run}");
}

#[test]
fn a_session_that_is_to_be_reactivated_comes_back_with_a_new_address() {
    let run = Trial::new(400, &events(&["reactivate_session"])).run();
    run.assert_carries_packets();
    let addresses = run
        .sessions()
        .into_iter()
        .map(|session| session.ipv4.unwrap().to_string());
    assert_eq!(Vec::from_iter(addresses), ["10.45.0.2", "10.45.0.3"], "{run}");
}

#[test]
fn a_gnb_that_restarts_at_any_step_of_the_registration_only_delays_it() {
    for at_ms in (60..130).step_by(10) {
        let keys = format!("faults.outages = [{{ at_ms = {at_ms}, ms = 500, restart = true }}]");
        let run = Trial::new(1100, &keys).run();
        assert!(run.summary.stack.ip.pings_answered > 10, "at {at_ms} ms: {run}");
    }
}
