//! The messages that the UE sends.

use ferrue_nr::config::Configuration;
use serde_json::{Value, json};

use super::{CapabilityEnquiry, type_name};
use crate::capability::{self, RadioLimits};

const UL_CCCH: &str = "UL-CCCH-Message";
const UL_DCCH: &str = "UL-DCCH-Message";

/// TS 38.331 5.3.3.3: the bits of the identity in `RRCSetupRequest`. The rest of a 5G-S-TMSI follows in the next message.
const IDENTITY_BITS: u32 = 39;

/// An encoded message.
pub(in crate::rrc) struct Uplink {
    pub name: String,
    pub channel: &'static str,
    pub bytes: Vec<u8>,
}

fn encode(channel: &'static str, name: &str, body: Value) -> Uplink {
    let message = json!({ "message": { "c1": { name: body } } });
    Uplink {
        name: type_name(name),
        channel,
        bytes: ferrue_rrc::encode(channel, &message).expect("our own messages fit the schema"),
    }
}

/// An `RRCSetupRequest`. Its identity is the low bits of the 5G-S-TMSI, or of `random` if the UE has none.
pub(in crate::rrc) fn setup_request(cause: &str, s_tmsi: Option<u64>, random: u64) -> Uplink {
    let kind = if s_tmsi.is_some() {
        "ng-5G-S-TMSI-Part1"
    } else {
        "randomValue"
    };
    let identity = json!({ kind: format!("{:039b}", s_tmsi.unwrap_or(random) % (1 << IDENTITY_BITS)) });
    let fields = json!({ "ue-Identity": identity, "establishmentCause": cause, "spare": "0" });
    encode(UL_CCCH, "rrcSetupRequest", json!({ "rrcSetupRequest": fields }))
}

/// A `UL-DCCH-Message` that answers the gNB's message with this transaction identifier.
fn answer(name: &str, transaction: u8, fields: Value) -> Uplink {
    let body = json!({ "rrc-TransactionIdentifier": transaction, "criticalExtensions": { name: fields } });
    encode(UL_DCCH, name, body)
}

/// `plmn_index` counts from 1 through all the PLMNs of SIB1.
pub(in crate::rrc) fn setup_complete(transaction: u8, plmn_index: u8, nas: &[u8], s_tmsi: Option<u64>) -> Uplink {
    // SIB1 may list more than the twelve that this field can name, though the standard forbids it.
    let mut fields =
        json!({ "selectedPLMN-Identity": plmn_index.clamp(1, 12), "dedicatedNAS-Message": hex::encode(nas) });
    if let Some(s_tmsi) = s_tmsi {
        let part2 = format!("{:09b}", (s_tmsi >> IDENTITY_BITS) % (1 << 9));
        fields["ng-5G-S-TMSI-Value"] = json!({ "ng-5G-S-TMSI-Part2": part2 });
    }
    answer("rrcSetupComplete", transaction, fields)
}

pub(in crate::rrc) fn reconfiguration_complete(transaction: u8) -> Uplink {
    answer("rrcReconfigurationComplete", transaction, json!({}))
}

pub(in crate::rrc) fn security_mode_complete(transaction: u8) -> Uplink {
    answer("securityModeComplete", transaction, json!({}))
}

pub(in crate::rrc) fn security_mode_failure(transaction: u8) -> Uplink {
    answer("securityModeFailure", transaction, json!({}))
}

pub(in crate::rrc) fn capability_information(
    enquiry: &CapabilityEnquiry,
    limits: &RadioLimits,
    configuration: &Configuration,
) -> Uplink {
    Uplink {
        name: type_name("ueCapabilityInformation"),
        channel: UL_DCCH,
        bytes: capability::information(enquiry.transaction, &enquiry.fields, limits, configuration),
    }
}

pub(in crate::rrc) fn information_transfer(nas: &[u8]) -> Uplink {
    let name = "ulInformationTransfer";
    let fields = json!({ "dedicatedNAS-Message": hex::encode(nas) });
    encode(UL_DCCH, name, json!({ "criticalExtensions": { name: fields } }))
}
