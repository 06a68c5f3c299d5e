//! Messages that other people's networks sent.

use ferrue_nr::config::{DciFormats, McsTableName};
use ferrue_nr::{Numerology, Rnti};
use ferrue_rrc::{InForce, decode, encode};
use ferrue_testkit::{json, json_lines, needs, testdata};
use serde_json::Value;

use crate::{bytes, folder};

/// Every value of a field, in the order of the message.
fn values_of(tree: &Value, name: &str) -> Vec<Value> {
    let within = |(key, value): (&String, &Value)| {
        (key == name)
            .then(|| value.clone())
            .into_iter()
            .chain(values_of(value, name))
            .collect::<Vec<_>>()
    };
    match tree {
        Value::Object(fields) => fields.iter().flat_map(within).collect(),
        Value::Array(items) => items.iter().flat_map(|item| values_of(item, name)).collect(),
        _ => Vec::new(),
    }
}

#[needs(FERRUE_TESTDATA)]
fn third_party_messages_decode_and_encode_again() {
    for case in json_lines("rrc/messages.jsonl") {
        let name = &case["name"];
        let kind = case["type"].as_str().unwrap();
        let message = decode(kind, &bytes(&case["hex"])).unwrap_or_else(|error| panic!("{name}: {error}"));
        if case["reencodes_identically"] == true {
            assert_eq!(encode(kind, &message).unwrap(), bytes(&case["hex"]), "{name}");
        }
        if kind == "BCCH-BCH-Message" {
            assert_eq!(message["message"]["mib"], case["expected"], "{name}");
            continue;
        }
        for (field, expected) in case["expected"].as_object().unwrap() {
            match field.as_str() {
                "plmn" => assert_eq!(values_of(&message, "mnc").len(), expected.as_array().unwrap().len()),
                "later_release_fields" => {
                    let mut names = expected.as_array().unwrap().iter().map(|name| name.as_str().unwrap());
                    assert!(names.all(|name| !values_of(&message, name).is_empty()), "{name}");
                }
                _ => assert_eq!(&Value::from(values_of(&message, field)), expected, "{name}: {field}"),
            }
        }
        let applied = InForce::default()
            .apply_decoded(kind, &message)
            .unwrap_or_else(|error| panic!("{name}: {error}"));
        let expected: &[&str] = if name == "scat_reconfiguration_1" {
            &["measConfig", "mac-CellGroupConfig.drx-Config"]
        } else {
            &[]
        };
        assert_eq!(applied.unsupported, expected, "{name}");
    }
}

#[needs(FERRUE_TESTDATA)]
fn the_configuration_of_every_procedure_case_is_held_whole() {
    let cases = [folder("procedures/dl"), folder("procedures/ul")].concat();
    assert!(cases.len() >= 86);
    for name in cases {
        let group = bytes(&json(&name)["scenario"]["cell_group_config"]);
        let applied = InForce::default()
            .apply("CellGroupConfig", &group)
            .unwrap_or_else(|e| panic!("{name}: {e}"));
        let unheld = applied.unsupported.iter().filter(|name| name.contains('.'));
        assert_eq!(unheld.collect::<Vec<_>>(), [""; 0], "{name}");
        assert!(applied.with_sync && applied.configuration.dedicated.is_some(), "{name}");
        assert_eq!(
            encode("CellGroupConfig", &decode("CellGroupConfig", &group).unwrap()).unwrap(),
            group,
            "{name}"
        );
    }
}

#[needs(FERRUE_TESTDATA)]
fn every_recorded_cell_is_configured_as_its_gnb_says() {
    for name in folder("recordings").into_iter().filter(|name| testdata(name).is_dir()) {
        let truth = json(&format!("{name}/truth.json"));
        let mut in_force = InForce::default();
        let sources = [
            ("BCCH-DL-SCH-Message", "sib1_hex"),
            ("CellGroupConfig", "cell_group_config_hex"),
            ("RRCReconfiguration", "reconfig_hex"),
        ];
        let given = sources.into_iter().filter(|(_, key)| truth[key].is_string());
        let applied = given
            .map(|(kind, key)| in_force.apply(kind, &bytes(&truth[key])).unwrap())
            .collect::<Vec<_>>();
        let last = applied.last().unwrap();
        assert_eq!(last.unsupported, [""; 0], "{name}");
        let carrier = &last.configuration.common.downlink.carriers[0];
        assert!(
            truth["cell"].get("n_prb").is_none_or(|rbs| *rbs == carrier.rbs),
            "{name}"
        );
        assert_eq!(
            last.configuration.common.downlink.bands[0].0, truth["cell"]["band"],
            "{name}"
        );
        assert_eq!(carrier.numerology.khz(), truth["cell"]["scs_khz"], "{name}");
    }
}

#[needs(FERRUE_TESTDATA)]
fn a_secondary_cell_group_with_sync_holds_the_whole_cell() {
    let message = bytes(&json("recordings/oai_phytest_51prb_2x2/truth.json")["reconfig_hex"]);
    let configuration = InForce::default()
        .apply("RRCReconfiguration", &message)
        .unwrap()
        .configuration;
    assert_eq!(
        (configuration.c_rnti, configuration.common.pci),
        (Some(Rnti(0x1234)), Some(290))
    );
    let pattern = &configuration.common.tdd.as_ref().unwrap().pattern1;
    assert_eq!(
        (pattern.period_ms, pattern.downlink_slots, pattern.uplink_symbols),
        (5.0, 7, 4)
    );
    let active = configuration.dedicated.as_ref().unwrap().first_active_bwp.unwrap();
    let (common, dedicated) = configuration.downlink_bwp(active).unwrap();
    assert_eq!(
        (common.generic.rbs(), common.generic.numerology),
        (0..51, Numerology::KHZ_30)
    );
    assert_eq!(
        dedicated.unwrap().pdsch.as_ref().unwrap().mcs_table,
        McsTableName::Qam256
    );
    let spaces = &dedicated.unwrap().pdcch.as_ref().unwrap().search_spaces;
    assert!(
        spaces
            .iter()
            .filter_map(|space| space.ue_specific.as_ref())
            .any(|ue| ue.formats == DciFormats::X1)
    );
}

#[needs(FERRUE_TESTDATA)]
fn the_messages_of_a_connection_decode_in_both_directions() {
    let mut in_force = InForce::default();
    for (name, case) in json("recordings/oai_sa_51prb/rrc.json").as_object().unwrap() {
        let kind = case["asn1_type"].as_str().unwrap();
        let message = decode(kind, &bytes(&case["uper_hex"])).unwrap();
        for field in [
            "searchSpaceId",
            "establishmentCause",
            "dedicatedNAS-Message",
            "dl-DataToUL-ACK",
        ] {
            assert_eq!(
                values_of(&message, field),
                values_of(&case["decoded"], field),
                "{name}: {field}"
            );
        }
        if !kind.starts_with("UL") {
            assert_eq!(in_force.apply_decoded(kind, &message).unwrap().unsupported, [""; 0]);
        }
    }
}
