//! Registration with the loopback's core, and pings from inside ferrue.

use ferrue_hil_tests::{Run, ferrue};

use super::{FDD, TDD};

/// Has 100 pings returned by the gateway at this address.
#[track_caller]
fn assert_pings_return(configuration: &str, address: &str) -> Run {
    let file = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    std::fs::write(&file, configuration).unwrap();
    let arguments = ["run", "--ping", address, "--count", "100", "--interval", "0.001"];
    let run = Run::of(ferrue(&arguments).arg(file.path()));
    let answered = run.all("ping").filter(|ping| ping["ok"] == true).count();
    assert_eq!((run.status, answered), (Some(0), 100), "{run}");
    assert_eq!(run.count("stack/registrations"), 1, "{run}");
    assert_eq!(run.count("stack/security_drops"), 0, "{run}");
    assert_eq!(run.all("deregistered").count(), 1, "{run}");
    run
}

/// FDD and TDD take turns, and so does integrity on the DRB.
#[test]
fn pings_return_with_each_pair_of_algorithms() {
    for nea in 0..=3 {
        for nia in 1..=3 {
            let cell = if (nea + nia) % 2 == 0 { FDD } else { TDD };
            let algorithms = format!("ciphering = 'nea{nea}', integrity = 'nia{nia}'");
            let protects_drb = nea < 2;
            let configuration = format!(
                "[loopback]\n{cell}\ncore = {{ {algorithms} }}\n\
                 security = {{ {algorithms}, drb_integrity = {protects_drb} }}"
            );
            let run = assert_pings_return(&configuration, "10.45.0.1");
            let is_chosen = |event: &&serde_json::Value| {
                event["ciphering"] == format!("NEA{nea}") && event["integrity"] == format!("NIA{nia}")
            };
            assert_eq!(run.all("secured").filter(is_chosen).count(), 2, "{run}");
        }
    }
}

#[test]
fn pings_return_over_ipv6_in_the_second_of_two_sessions() {
    let sessions = "[[sessions]]\ntype = 'ipv4'\n[[sessions]]\ntype = 'ipv6'";
    let run = assert_pings_return(&format!("{sessions}\n[loopback]\n{FDD}"), "fd45::1");
    let has = |id: u8, family: &str| {
        run.all("session")
            .any(|session| session["id"] == id && session[family].is_string())
    };
    assert!(has(1, "ipv4") && has(2, "ipv6") && !has(1, "ipv6"), "{run}");
}
