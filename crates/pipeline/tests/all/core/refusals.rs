//! Each refusal, and each message that the UE must drop.

use ferrue_pipeline::RadioBearer;
use ferrue_pipeline::nas::{DiscardReason, Refusal, Snssai};

use super::*;

/// Time enough for a registration and the answer to the request for a session.
const SHORT_MS: u32 = 200;

/// The first refusal of a run in which the UE has got no session.
#[track_caller]
fn refusal(run: &Run) -> &Refusal {
    assert!(run.sessions().is_empty(), "{run}");
    let refusal = run.nas_events().find_map(|event| match event {
        nas::Event::Refused(refusal) => Some(refusal),
        nas::Event::Discarded(discard) => discard.refusal(),
        _ => None,
    });
    refusal.unwrap_or_else(|| panic!("{run}"))
}

fn run_as(change: impl FnOnce(&mut Subscriber)) -> Run {
    Trial::new(SHORT_MS, "").with_subscriber(change).run()
}

#[test]
fn a_wrong_key_is_named_and_gives_no_auts() {
    let run = run_as(|it| *it = subscriber(IMSI, OPC, OPC));
    assert_eq!(*refusal(&run), Refusal::WrongKey, "{run}");
    run.assert_counts(&[
        ("core/resynchronisations", 0),
        ("core/authentications", 0),
        ("core/refusals", 1),
    ]);
}

#[test]
fn op_given_as_opc_is_named() {
    // K, OP and OPc of test set 1 of TS 35.208.
    const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
    let keys = format!("core = {{ k = '{K}', opc = 'cd63cb71954a9f4e48a5994e37a02baf' }}");
    let given = subscriber(IMSI, K, "cdc202d5123e20f62b6d676ac72cb318");
    let run = Trial::new(SHORT_MS, &keys).with_subscriber(|it| *it = given).run();
    assert_eq!(*refusal(&run), Refusal::OpGivenAsOpc, "{run}");
}

#[test]
fn an_unknown_subscriber_and_a_refused_plmn_are_final() {
    let run = run_as(|it| it.imsi = "001010000009999".into());
    assert!(matches!(refusal(&run), Refusal::UnknownSubscriber { .. }), "{run}");
    assert!(refusal(&run).is_final(), "{run}");
    let run = Trial::new(SHORT_MS, "faults.registration_rejects = [11]").run();
    assert!(matches!(refusal(&run), Refusal::Plmn { .. }), "{run}");
}

#[test]
fn the_unprotected_reject_of_an_unknown_slice_is_dropped_and_still_told() {
    let run = run_as(|it| it.sessions[0].snssai = Some(Snssai { sst: 2, sd: None }));
    assert!(matches!(refusal(&run), Refusal::Slice { .. }), "{run}");
    assert_eq!(run.summary.stack.security_drops, 1, "{run}");
}

#[test]
fn a_session_that_is_refused_by_status_or_by_reject_is_named_and_not_asked_for_again_at_once() {
    let by_status = run_as(|it| it.sessions[0].dnn = Some("nowhere".into()));
    assert!(refusal(&by_status).to_string().contains("nowhere"), "{by_status}");
    let by_reject = Trial::new(SHORT_MS, "faults.session_rejects = [27]").run();
    for run in [by_status, by_reject] {
        assert!(matches!(refusal(&run), Refusal::Dnn(_)), "{run}");
        run.assert_counts(&[("core/registrations", 1), ("core/refusals", 1)]);
    }
}

#[test]
fn null_integrity_is_refused_in_nas() {
    let run = Trial::new(SHORT_MS, "core.integrity = 'nia0'").run();
    assert_eq!(*refusal(&run), Refusal::NullIntegrity, "{run}");
    run.assert_counts(&[("core/registrations", 0), ("core/refusals_by_ue", 1)]);
}

#[test]
fn a_security_mode_command_with_nia0_or_a_wrong_mac_is_refused() {
    for (keys, problem) in [
        ("security.integrity = 'nia0'", Problem::NullIntegrity),
        ("faults.forged_security_modes = 1", Problem::SecurityModeIntegrity),
    ] {
        let run = Trial::new(SHORT_MS, keys).run();
        assert_eq!(run.problems(), [&problem], "{run}");
        run.assert_counts(&[("messages/securityModeFailure", 1), ("core/registrations", 0)]);
    }
}

fn forgeries(layer: &str, kinds: &[&str]) -> String {
    let entries = kinds.iter().zip((200..).step_by(20));
    let entries = entries.map(|(kind, ms)| format!("{{ at_ms = {ms}, layer = '{layer}', kind = '{kind}' }}"));
    let list = Vec::from_iter(entries).join(", ");
    format!("security.drb_integrity = true\nfaults.forgeries = [{list}]")
}

#[test]
fn a_forged_nas_message_is_dropped_counted_and_told() {
    let run = Trial::new(300, &forgeries("nas", &["replayed", "wrong_mac", "unprotected"])).run();
    run.assert_carries_packets();
    let reasons = run.nas_events().filter_map(|event| match event {
        nas::Event::Discarded(discard) => Some(discard.reason),
        _ => None,
    });
    let expected = [
        DiscardReason::Replayed,
        DiscardReason::FailedIntegrity,
        DiscardReason::Unprotected,
    ];
    assert_eq!(Vec::from_iter(reasons), expected, "{run}");
    assert_eq!(run.summary.stack.security_drops, 3, "{run}");
    assert!(!run.log.contains("NetworkName(\"Forged\")"), "{run}");
}

#[test]
fn a_forged_pdu_on_a_drb_is_dropped_and_costs_no_packet() {
    let run = Trial::new(300, &forgeries("drb", &["wrong_mac", "replayed", "unprotected"]))
        .under_load()
        .run();
    run.assert_carries_packets();
    run.assert_traffic(50);
    assert_eq!(run.summary.stack.security_drops, 3, "{run}");
    let on_drb = RadioBearer::Drb(1);
    let is_told = matches!(
        run.problems()[..],
        [Problem::IntegrityFailure { bearer, .. }, Problem::Replayed { .. }] if *bearer == on_drb
    );
    assert!(is_told, "{run}");
}

#[test]
fn a_forged_pdu_on_srb1_is_dropped_counted_and_told() {
    for kind in ["wrong_mac", "replayed", "unprotected"] {
        let run = Trial::new(230, &forgeries("srb", &[kind])).run();
        let (Problem::IntegrityFailure { bearer, .. } | Problem::Replayed { bearer, .. }) = run.problems()[0] else {
            panic!("{run}");
        };
        assert_eq!(*bearer, RadioBearer::Srb(1), "{run}");
        assert_eq!(
            matches!(run.problems()[0], Problem::Replayed { .. }),
            kind == "replayed",
            "{run}"
        );
        assert_eq!(run.summary.stack.security_drops, 1, "{run}");
    }
}
