//! What Open5GS makes of the subscriber and its sessions. The cell is srsRAN's.

use ferrue_hil_tests::gnb::{Ports, Srsran};
use ferrue_hil_tests::{Open5gs, Run, Ue};
use ferrue_testkit::needs;

use super::{assert_served, ferrue, ping, usim};
use crate::srsran::FDD;

/// The gNB serves one UE over ZMQ, so each run has a new one.
fn with_gnb<T>(core: &Open5gs, run: impl FnOnce(&str) -> T) -> T {
    let ports = Ports::new(1, 11.52);
    let _gnb = Srsran::start_with_core(core, &ports, FDD);
    run(&ports.spec())
}

fn ping_as(core: &Open5gs, configuration: &str) -> Run {
    with_gnb(core, |radio| {
        ping(&mut ferrue(core, radio, configuration), Open5gs::GATEWAY, 10)
    })
}

/// UERANSIM#320. A core that is started again begins with its first SQN, which the UE has then passed.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn the_sqn_survives_a_restart_and_one_resynchronisation_mends_the_cores() {
    let folder = tempfile::tempdir().unwrap();
    let configuration = format!("{}sqn_file = {:?}", usim(), folder.path().join("sqn.json"));
    let resynchronisations = |core: &Open5gs| core.log("amf").matches("Synch failure").count();

    let ahead = Open5gs::start("--sqn 3200");
    ping_as(&ahead, &configuration);
    assert_eq!(resynchronisations(&ahead), 0);
    drop(ahead);

    let behind = Open5gs::start("--sqn 32");
    ping_as(&behind, &configuration);
    assert_eq!(resynchronisations(&behind), 1);
    ping_as(&behind, &configuration);
    assert_eq!(resynchronisations(&behind), 1);
}

/// The home network's keys are those of TS 33.501 C.4.3 and C.4.4.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn the_core_reveals_a_suci_of_either_profile() {
    let key_a = "5a8d38864820197c3394b92613b20b91633cbd897119273bf8e4a6f4eec0a650";
    let key_b = "0272da71976234ce833a6907425867b82e074d44ef907dfb4b3e21c1c2256ebcd1";
    for (id, profile, key) in [(1, "profile_a", key_a), (2, "profile_b", key_b)] {
        let mut core = Open5gs::start("");
        let keys = format!("suci = '{profile}'\nhome_key_id = {id}\nhome_public_key = '{key}'");
        let run = ping_as(&core, &(usim() + &keys));
        assert_served(&mut core, &run);
        let amf = core.log("amf");
        assert!(amf.contains(&format!("-{id}-{id}-")) && !amf.contains("-0-0-"), "{amf}");
    }
}

/// The core logs its refusal, and the UE names the cause with these words.
#[track_caller]
fn assert_refused(configuration: &str, logged: &str, cause: &str, words: &[&str]) {
    let mut core = Open5gs::start("");
    let run = with_gnb(&core, |radio| {
        let mut ue = Ue::start(&mut ferrue(&core, radio, configuration));
        ue.wait_for(1, |event| event["event"] == "refused");
        ue.interrupt()
    });
    core.wait_for("amf", logged);
    let refusal = run.all("refused").next().unwrap();
    assert_eq!(refusal["cause"], cause, "{run}");
    assert!(words.iter().all(|word| refusal.to_string().contains(word)), "{run}");
    let account = run.to_string();
    assert!(run.all("session").next().is_none(), "{run}");
    assert!(!account.contains(Open5gs::K) && !account.contains(Open5gs::OPC));
    assert!(!core.log("amf").contains("Synch failure"));
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn a_wrong_key_is_named() {
    let configuration = usim().replace(Open5gs::K, &"5".repeat(32));
    assert_refused(&configuration, "MAC failure", "wrong_key", &["`k`"]);
}

/// UERANSIM#136. The core holds an OPc, whose digits are here given as OP.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn op_in_place_of_opc_is_named() {
    assert_refused(
        &usim().replace("opc =", "op ="),
        "MAC failure",
        "opc_as_op",
        &["Rename `op` to `opc`"],
    );
}

#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn an_unknown_subscriber_is_named() {
    let configuration = usim().replace(Open5gs::IMSI, "001010000000777");
    assert_refused(
        &configuration,
        "Registration reject [7]",
        "unknown_subscriber",
        &["#7", "`imsi`"],
    );
}

/// open5gs#1977.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn an_unknown_dnn_is_named() {
    let configuration = usim() + "[[sessions]]\ndnn = 'elsewhere'";
    assert_refused(
        &configuration,
        "Not Supported OR",
        "dnn",
        &["elsewhere", "#91", "`dnn`"],
    );
}

/// Open5GS sends this refusal without protection, so the UE must discard it, and still says what it was.
#[needs(FERRUE_TESTDATA, FERRUE_OPEN5GS, FERRUE_SRSRAN_GNB)]
fn an_unknown_slice_is_named() {
    let configuration = usim() + "[[sessions]]\nsst = 9";
    assert_refused(&configuration, "Registration reject [62]", "slice", &["#62", "`sst`"]);
}
