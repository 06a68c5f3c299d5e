use ferrue_pipeline::nas::{Nea, Nia};
use proptest::prelude::*;

use super::*;

const SRSUE: &str = include_str!("../../tests/subscribers/srsue.conf");
const OAI: &str = include_str!("../../tests/subscribers/oai.conf");
const OAI_YAML: &str = include_str!("../../tests/subscribers/oai.yaml");
const UERANSIM: &str = include_str!("../../tests/subscribers/ueransim.yaml");

const K: &str = "00112233445566778899aabbccddeeff";
const OPC: &str = "0f1e2d3c4b5a69788796a5b4c3d2e1f0";

fn changed(text: &str, old: &str, new: &str) -> Result<Subscriber, String> {
    assert!(text.contains(old), "{old}");
    Provision::parse(&text.replacen(old, new, 1)).map(|provision| provision.subscriber)
}

fn slice_of(subscriber: Result<Subscriber, String>) -> Option<(u8, Option<u32>)> {
    subscriber.unwrap().sessions[0]
        .snssai
        .map(|slice| (slice.sst, slice.sd))
}

fn of_table(text: &str, is_loopback: bool) -> Result<Subscriber, String> {
    #[derive(serde::Deserialize)]
    struct File {
        usim: UsimTable,
        sessions: Option<Vec<SessionTable>>,
    }
    let file: File = toml::from_str(text).map_err(|error| error.message().to_owned())?;
    Ok(file.usim.provision(file.sessions.as_deref(), is_loopback)?.subscriber)
}

#[test]
fn each_programs_file_gives_the_same_subscriber() {
    for (text, dialect) in [
        (SRSUE, Dialect::Srsue),
        (OAI, Dialect::Oai),
        (OAI_YAML, Dialect::Oai),
        (UERANSIM, Dialect::Ueransim),
    ] {
        for text in [text.to_owned(), text.replace('\n', "\r\n")] {
            let provision = Provision::parse(&text).unwrap();
            assert_eq!(provision.dialect, dialect);
            assert!(provision.defaulted.is_empty());
            let subscriber = provision.subscriber;
            assert_eq!(subscriber.imsi, "001010000000001");
            assert_eq!(subscriber.k, Key128::from_hex(K).unwrap());
            assert_eq!(
                subscriber.operator_key,
                OperatorKey::Opc(Key128::from_hex(OPC).unwrap())
            );
            assert_eq!(subscriber.sessions.len(), 1);
            assert_eq!(subscriber.sessions[0].dnn.as_deref(), Some("internet"));
            assert_eq!(slice_of(Ok(subscriber)), Some((1, None)));
        }
    }
}

#[test]
fn srsue_has_its_own_defaults() {
    assert_eq!(slice_of(changed(SRSUE, "nssai-sd = 0", "")), Some((1, Some(1))));
    assert_eq!(slice_of(changed(SRSUE, "enable = true", "")), None);
    let subscriber = changed(SRSUE, "apn = internet", "eia = 0,2\neea = 1, 3").unwrap();
    assert_eq!(subscriber.sessions[0].dnn, None);
    assert_eq!(subscriber.integrity, [Nia::Nia2]);
    assert_eq!(subscriber.ciphering, [Nea::Nea1, Nea::Nea3]);
    assert_eq!(subscriber.imeisv.as_deref(), Some("4901542032375153"));
    let with_op = changed(SRSUE, "opc  =", "op =").unwrap();
    assert!(matches!(with_op.operator_key, OperatorKey::Op(_)));
}

#[test]
fn oai_has_its_own_defaults_and_two_ways_to_list_sessions() {
    let provision = Provision::parse("uicc0 : { imsi = \"00101\" \"0000000007\" }").unwrap();
    assert_eq!(provision.defaulted, ["uicc0.key", "uicc0.opc", "uicc0.dnn"]);
    assert_eq!(provision.subscriber.imsi, "001010000000007");
    assert_eq!(provision.subscriber.sessions[0].dnn.as_deref(), Some("oai"));
    assert_eq!(
        slice_of(changed(OAI, "0xffffff", "0x010203")),
        Some((1, Some(0x01_0203)))
    );
    let listed = "pdu_sessions = ({ dnn = \"a\"; }, { dnn = \"b\"; nssai_sst = 2; type = \"IPV4V6\"; });";
    let sessions = changed(OAI, "nssai_sst=1;", listed).unwrap().sessions;
    assert_eq!(sessions.len(), 2);
    assert_eq!(sessions[1].snssai, Some(slice(2, None)));
    assert_eq!(sessions[1].kind, SessionType::Ipv4v6);
}

#[test]
fn ueransim_says_what_its_operator_key_is_and_what_it_offers() {
    let with_op = changed(UERANSIM, "'OPC'", "'OP'").unwrap();
    assert!(matches!(with_op.operator_key, OperatorKey::Op(_)));
    assert_eq!(with_op.mnc_digits, Some(2));
    assert_eq!(with_op.slices, [slice(1, None)]);
    let concealed = changed(UERANSIM, "protectionScheme: 0", "protectionScheme: 1").unwrap();
    assert!(matches!(concealed.suci, SuciScheme::ProfileA { key_id: 1, .. }));
    let fewer = changed(UERANSIM, "IA1: true", "IA1: false").unwrap();
    assert_eq!(fewer.integrity, [Nia::Nia2, Nia::Nia3]);
    let by_default = changed(UERANSIM, "configured-nssai:", "other:").unwrap();
    assert_eq!(by_default.slices, [slice(1, Some(1))]);
    assert!(changed(UERANSIM, "sessions:", "other:").unwrap().sessions.is_empty());
    for (sd, expected) in [("000010", 10), ("0x000010", 16)] {
        let subscriber = changed(UERANSIM, "      sst: 1", &format!("      sst: 1\n      sd: {sd}"));
        assert_eq!(slice_of(subscriber), Some((1, Some(expected))));
    }
}

#[test]
fn what_cannot_be_followed_is_refused_in_words() {
    for (text, old, new, words) in [
        (SRSUE, "milenage", "xor", "set algo = milenage"),
        (SRSUE, "soft", "pcsc", "real card"),
        (SRSUE, "#op ", "op", "both given"),
        (SRSUE, "#op ", "k", "usim.k is given twice"),
        (SRSUE, "eeff", "eef", "usim.k must be 32 hex digits, and has 31"),
        (SRSUE, "k    =", "k", "line 13 is neither"),
        (
            SRSUE,
            "= 001010000000001",
            "= \"001010000000001\"",
            "without --ue-config",
        ),
        (SRSUE, "[usim]", "[sim]", "it has no subscriber"),
        (OAI, "eeff\"", "eeff", "line 5"),
        (OAI, "nssai_sst=1", "nssai_sst=256", "uicc0.nssai_sst must be a number"),
        (OAI, "nssai_sst=1;", "@include \"more.conf\"", "@include"),
        (OAI, "nssai_sst=1", &format!("a={}", "(".repeat(10_000)), "nests deeper"),
        (OAI_YAML, "key: ", "key: '", "is no YAML"),
        (UERANSIM, "'OPC'", "'TOPC'", "opType must be"),
        (UERANSIM, "mnc: '01'", "mnc: '70'", "supi does not start with"),
        (UERANSIM, "'IPv4'", "'Ethernet'", "sessions[0].type must be IPv4"),
        (
            UERANSIM,
            "'8000'",
            &format!("{}{}", "[".repeat(200), "]".repeat(200)),
            "nests deeper",
        ),
    ] {
        let error = changed(text, old, new).unwrap_err();
        assert!(error.contains(words), "{words}: {error}");
    }
}

#[test]
fn the_tables_give_every_part_of_a_subscriber() {
    let text = format!(
        "[usim]\nimsi = 999700000000001\nk = '0x{K}'\nop = '0f:1e:2d:3c 4b:5a:69:78 87:96:a5:b4 c3:d2:e1:f0'
         mnc_digits = 3\nrouting_indicator = '012'\nciphering = ['nea0', 'NEA2']\nintegrity = ['NIA3']
         suci = 'profile_a'\nhome_key_id = 4\nhome_public_key = '{K}{OPC}'\nslices = [{{ sst = 3 }}]
         [[sessions]]\n[[sessions]]\ndnn = 'ims'\nsst = 2\nsd = '000010'\ntype = 'ipv6'"
    );
    let subscriber = of_table(&text, false).unwrap();
    assert_eq!(subscriber.imsi, "999700000000001");
    assert_eq!(subscriber.k, Key128::from_hex(K).unwrap());
    assert_eq!(subscriber.operator_key, OperatorKey::Op(Key128::from_hex(OPC).unwrap()));
    assert_eq!(subscriber.mnc_digits, Some(3));
    assert_eq!(subscriber.routing_indicator.as_deref(), Some("012"));
    assert_eq!(subscriber.ciphering, [Nea::Nea0, Nea::Nea2]);
    assert_eq!(subscriber.integrity, [Nia::Nia3]);
    assert!(matches!(subscriber.suci, SuciScheme::ProfileA { key_id: 4, .. }));
    assert_eq!(subscriber.slices, [slice(3, None)]);
    assert_eq!(subscriber.sessions[0], Default::default());
    assert_eq!(subscriber.sessions[1].snssai, Some(slice(2, Some(16))));
    assert_eq!(subscriber.sessions[1].kind, SessionType::Ipv6);
}

#[test]
fn only_the_loopback_fills_in_what_the_table_leaves_out() {
    let text = "usim.imsi = '001010000000002'";
    assert_eq!(
        of_table(text, true).unwrap().k,
        Key128::from_hex(ferrue_sim::K).unwrap()
    );
    assert!(of_table(text, false).unwrap_err().contains("usim.k is missing"));
    for (text, words) in [
        ("usim.integrity = ['NIA0']", "may list only NIA1, NIA2, NIA3"),
        ("usim.suci = 'profile_b'", "home_public_key"),
        ("[usim]\n[[sessions]]\nsd = 1", "needs an sst"),
        ("[usim]\n[[sessions]]\ndnn = 'a b'", "a DNN has"),
    ] {
        let error = of_table(text, true).unwrap_err();
        assert!(error.contains(words), "{words}: {error}");
    }
}

fn shows_a_key(words: &str) -> bool {
    let words = words.to_ascii_lowercase();
    [K, OPC]
        .iter()
        .any(|key| (0..=key.len() - 12).any(|start| words.contains(&key[start..start + 12])))
}

proptest! {
    #![proptest_config(ferrue_testkit::seeded(1000))]
    #[test]
    fn a_damaged_file_is_read_or_refused_and_shows_no_key(
        place in 0..400usize,
        length in 0..30usize,
        junk in r#"[ -~\né]{0,4}"#,
    ) {
        let own = format!("[usim]\nimsi = \"001010000000001\"\nk = \"{K}\"\nopc = \"{OPC}\"\n");
        for text in [SRSUE, OAI, OAI_YAML, UERANSIM, &own] {
            let place = place % (text.len() - length);
            let damaged = format!("{}{junk}{}", &text[..place], &text[place + length..]);
            let words = Provision::parse(&damaged).map_or_else(|error| error, |provision| provision.to_string());
            prop_assert!(!shows_a_key(&words), "{words}");
            if let Err(error) = toml::from_str::<std::collections::HashMap<String, std::collections::HashMap<String, u8>>>(&damaged) {
                let words = crate::input::toml_complaint(&error, &damaged);
                prop_assert!(!shows_a_key(&words), "{words}");
            }
        }
    }
}
