//! The RRC messages that the UE sends.

use serde_json::{Value, json};

fn encode(channel: &str, name: &str, body: Value) -> Vec<u8> {
    ferrue_rrc::encode(channel, &json!({ "message": { "c1": { name: body } } }))
        .expect("our own messages fit the schema")
}

/// An `RRCSetupRequest` with the low 39 bits of `random` as the identity.
pub(super) fn setup_request(random: u64) -> [u8; 6] {
    let identity = json!({ "randomValue": format!("{:039b}", random % (1 << 39)) });
    let fields = json!({ "ue-Identity": identity, "establishmentCause": "mo-Signalling", "spare": "0" });
    let bytes = encode(
        "UL-CCCH-Message",
        "rrcSetupRequest",
        json!({ "rrcSetupRequest": fields }),
    );
    bytes.try_into().expect("a UL-CCCH-Message has 48 bits")
}

fn in_transaction(name: &str, transaction: &Value, fields: Value) -> Vec<u8> {
    let body = json!({ "rrc-TransactionIdentifier": transaction, "criticalExtensions": { name: fields } });
    encode("UL-DCCH-Message", name, body)
}

pub(super) fn setup_complete(transaction: &Value, nas: &[u8]) -> Vec<u8> {
    let fields = json!({ "selectedPLMN-Identity": 1, "dedicatedNAS-Message": hex::encode(nas) });
    in_transaction("rrcSetupComplete", transaction, fields)
}

/// A message that has no mandatory field.
pub(super) fn answer(name: &str, transaction: &Value) -> Vec<u8> {
    in_transaction(name, transaction, json!({}))
}
