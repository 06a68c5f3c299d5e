//! Every key, MAC and ciphertext of the runs that were recorded at Open5GS.

use ferrue_nas::{Nea, Nia};
use ferrue_security::kdf::{self, Purpose};
use ferrue_security::milenage::Milenage;
use ferrue_security::suci::{self, Profile};
use ferrue_security::{Direction, Key256, Secret};
use ferrue_testkit::{json_lines, needs};
use serde_json::Value;

use crate::bench::{Security, bytes, key};

pub const RUNS: &str = "vectors/nas_open5gs.jsonl";

pub fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

pub fn number(value: &Value) -> u32 {
    value.as_u64().unwrap() as u32
}

fn array<const N: usize>(value: &Value) -> [u8; N] {
    bytes(text(value)).try_into().unwrap()
}

/// The algorithms of a step's `context`, with a key.
pub fn security(context: &Value, k_amf: Key256) -> Security {
    Security {
        k_amf,
        nea: Nea::from_identity(number(&context["nea"]) as u8).unwrap(),
        nia: Nia::from_identity(number(&context["nia"]) as u8).unwrap(),
    }
}

#[track_caller]
fn assert_is(ours: &[u8], recorded: &Value) {
    assert_eq!(hex::encode(ours), text(recorded));
}

fn xor(left: [u8; 6], right: [u8; 6]) -> [u8; 6] {
    std::array::from_fn(|index| left[index] ^ right[index])
}

/// Gives K_AMF.
fn check_challenge(run: &Value, milenage: &Milenage, aka: &Value) -> Key256 {
    let name = text(&run["serving_network_name"]);
    let rand = array(&aka["rand"]);
    let sqn = array(&aka["sqn"]);
    let outputs = milenage.f2345(&rand);
    let concealed = xor(sqn, outputs.ak);
    let amf = [0x80, 0];
    assert_is(
        &[&concealed[..], &amf, &milenage.f1(&rand, &sqn, &amf)].concat(),
        &aka["autn"],
    );
    assert_is(&outputs.res, &aka["res"]);
    assert_is(outputs.ck.expose(), &aka["ck"]);
    assert_is(outputs.ik.expose(), &aka["ik"]);
    assert_is(&outputs.ak, &aka["ak"]);
    assert_is(&milenage.f5_star(&rand), &aka["ak_star"]);
    assert_is(
        &kdf::res_star(&outputs.ck, &outputs.ik, name, &rand, &outputs.res),
        &aka["res_star"],
    );
    let k_ausf = kdf::k_ausf(&outputs.ck, &outputs.ik, name, &concealed);
    assert_is(k_ausf.expose(), &aka["k_ausf"]);
    let k_seaf = kdf::k_seaf(&k_ausf, name);
    assert_is(k_seaf.expose(), &aka["k_seaf"]);
    let k_amf = kdf::k_amf(&k_seaf, &text(&run["supi"])[5..], &bytes(text(&aka["abba"])));
    assert_is(k_amf.expose(), &aka["k_amf"]);
    k_amf
}

fn check_protected(security: &Security, step: &Value) {
    let direction = match text(&step["direction"]) {
        "ul" => Direction::Uplink,
        _ => Direction::Downlink,
    };
    let header = number(&step["header_type"]) as u8;
    let count = number(&step["count"]);
    let plain = bytes(text(&step["plain"]));
    assert_is(&security.protect(header, count, direction, &plain), &step["pdu"]);
    if let Some(container) = step["container_plain"].as_str().filter(|_| header == 1) {
        assert!(plain.ends_with(&security.cipher(count, direction, &bytes(container))));
    }
}

#[needs(FERRUE_TESTDATA)]
fn every_run_is_reproduced_key_by_key() {
    let runs = json_lines(RUNS);
    let mut checked = std::collections::BTreeMap::<&str, usize>::new();
    for run in &runs {
        let milenage = Milenage::with_opc(&key(text(&run["k"])), &key(text(&run["opc"])));
        let mut rand = [0; 16];
        let mut k_amf = None;
        let mut in_use = None;
        for step in run["steps"].as_array().unwrap() {
            let mut field = |name| step.get(name).inspect(|_| *checked.entry(name).or_default() += 1);
            if let Some(suci) = field("suci") {
                let profile = [Profile::A, Profile::B][usize::from(bytes(text(&step["pdu"]))[12] - 1)];
                let private_key = Secret::new(array(&suci["home_private_key"]));
                let msin = suci::reveal(profile, &private_key, &bytes(text(&suci["scheme_output"])));
                assert_is(&msin.unwrap(), &suci["msin_bcd"]);
            }
            if let Some(aka) = field("aka") {
                rand = array(&aka["rand"]);
                k_amf = Some(check_challenge(run, &milenage, aka));
            }
            if let Some(auts) = field("auts") {
                let sqn = array(&step["sqn_ms"]);
                let mac = milenage.f1_star(&rand, &sqn, &[0, 0]);
                assert_is(&[&xor(sqn, milenage.f5_star(&rand))[..], &mac].concat(), auts);
            }
            if let Some(context) = field("context") {
                let Security { k_amf, nea, nia } = in_use.insert(security(context, k_amf.take().unwrap()));
                let k_nas_enc = kdf::algorithm_key(k_amf, Purpose::NasEncryption, nea.identity());
                assert_is(k_nas_enc.expose(), &context["k_nas_enc"]);
                let k_nas_int = kdf::algorithm_key(k_amf, Purpose::NasIntegrity, nia.identity());
                assert_is(k_nas_int.expose(), &context["k_nas_int"]);
            }
            if field("header_type").is_some() {
                check_protected(in_use.as_ref().unwrap(), step);
            }
            if let Some(k_gnb) = field("k_gnb") {
                let ours = kdf::k_gnb(&in_use.as_ref().unwrap().k_amf, number(&step["uplink_count"]));
                assert_is(ours.expose(), k_gnb);
            }
        }
    }
    assert_eq!(runs.len(), 14);
    let counts = [
        ("aka", 18),
        ("auts", 1),
        ("context", 16),
        ("header_type", 161),
        ("k_gnb", 23),
        ("suci", 2),
    ];
    assert_eq!(checked, counts.into());
}
