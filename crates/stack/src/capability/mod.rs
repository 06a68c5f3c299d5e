//! The UE's radio access capabilities (TS 38.306).

use ferrue_nr::config::Configuration;
use serde_json::{Value, json};

/// What the radio and the pipeline can do.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RadioLimits {}

/// The `UECapabilityInformation` that answers `enquiry`.
pub(crate) fn information(transaction: u8, _enquiry: &Value, _limits: &RadioLimits, _cell: &Configuration) -> Vec<u8> {
    let body =
        json!({ "rrc-TransactionIdentifier": transaction, "criticalExtensions": { "ueCapabilityInformation": {} } });
    ferrue_rrc::encode(
        "UL-DCCH-Message",
        &json!({ "message": { "c1": { "ueCapabilityInformation": body } } }),
    )
    .expect("our own messages fit the schema")
}
