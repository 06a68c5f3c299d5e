//! The RRC messages that the UE reads and sends. No other file of RRC names an ASN.1 field.

use ferrue_rrc::{Applied, Error, InForce};
use serde_json::{Value, json};

use crate::mac::multiplexer::CcchSdu;

/// Where SIB1 has `cellBarredNTN`.
const CELL_BARRED_NTN: &str = "/nonCriticalExtension/nonCriticalExtension/nonCriticalExtension/cellBarredNTN-r17";

/// A `BCCH-DL-SCH-Message`.
pub(super) enum Bcch {
    Sib1 { barred_ntn: Option<bool> },
    Other,
}

/// A `DL-CCCH-Message`.
pub(super) enum Ccch {
    Setup {
        transaction: u8,
    },
    Reject {
        wait_s: u32,
    },
    /// A spare choice, or a later class of messages.
    Unknown,
}

/// A `DL-DCCH-Message`.
pub(super) enum Dcch {
    Reconfiguration {
        transaction: u8,
    },
    Release,
    SecurityModeCommand {
        transaction: u8,
        cipher: String,
    },
    CapabilityEnquiry {
        transaction: u8,
    },
    InformationTransfer {
        nas: Vec<u8>,
    },
    /// A message of a procedure that ferrue lacks.
    Unsupported {
        name: String,
    },
    /// A later class of messages.
    Unknown,
}

/// A decoded message: the few fields that the procedures act on, and the whole of it for the configuration.
pub(super) struct Received<T> {
    pub content: T,
    channel: &'static str,
    whole: Value,
}

/// The alternative that a message has in its `c1` choice.
struct Choice<'a> {
    name: &'a str,
    body: &'a Value,
}

impl Choice<'_> {
    fn transaction(&self) -> u8 {
        self.body["rrc-TransactionIdentifier"].as_u64().unwrap_or(0) as u8
    }

    /// The message's IEs, which lie under its own name again.
    fn fields(&self) -> &Value {
        &self.body["criticalExtensions"][self.name]
    }
}

impl<T> Received<T> {
    fn decode(channel: &'static str, bytes: &[u8], unknown: T, read: fn(Choice) -> T) -> Result<Self, Error> {
        let whole = ferrue_rrc::decode(channel, bytes)?;
        let c1 = whole.pointer("/message/c1").and_then(Value::as_object);
        let content = match c1.and_then(|c1| c1.iter().next()) {
            Some((name, body)) => read(Choice { name, body }),
            None => unknown,
        };
        Ok(Self {
            content,
            channel,
            whole,
        })
    }

    /// Merges the configuration that the message carries into `in_force`, which an error leaves as it was.
    pub fn apply_to(&self, in_force: &mut InForce) -> Result<Applied, Error> {
        in_force.apply_decoded(self.channel, &self.whole)
    }
}

impl Received<Bcch> {
    pub fn bcch(bytes: &[u8]) -> Result<Self, Error> {
        Self::decode("BCCH-DL-SCH-Message", bytes, Bcch::Other, |message| {
            match message.name {
                "systemInformationBlockType1" => Bcch::Sib1 {
                    barred_ntn: message.body.pointer(CELL_BARRED_NTN).map(|barring| barring == "barred"),
                },
                _ => Bcch::Other,
            }
        })
    }
}

impl Received<Ccch> {
    pub fn ccch(bytes: &[u8]) -> Result<Self, Error> {
        Self::decode("DL-CCCH-Message", bytes, Ccch::Unknown, |message| match message.name {
            "rrcSetup" => Ccch::Setup {
                transaction: message.transaction(),
            },
            // Without a waitTime the UE waits for the shortest that the field can give.
            "rrcReject" => Ccch::Reject {
                wait_s: message.fields()["waitTime"].as_u64().unwrap_or(1) as u32,
            },
            _ => Ccch::Unknown,
        })
    }
}

impl Received<Dcch> {
    pub fn dcch(bytes: &[u8]) -> Result<Self, Error> {
        Self::decode("DL-DCCH-Message", bytes, Dcch::Unknown, |message| {
            let transaction = message.transaction();
            match message.name {
                "rrcReconfiguration" => Dcch::Reconfiguration { transaction },
                "rrcRelease" => Dcch::Release,
                "securityModeCommand" => {
                    let algorithms = &message.fields()["securityConfigSMC"]["securityAlgorithmConfig"];
                    let cipher = algorithms["cipheringAlgorithm"].as_str().unwrap_or_default().to_owned();
                    Dcch::SecurityModeCommand { transaction, cipher }
                }
                "ueCapabilityEnquiry" => Dcch::CapabilityEnquiry { transaction },
                "dlInformationTransfer" => {
                    let digits = message.fields()["dedicatedNAS-Message"].as_str().unwrap_or_default();
                    Dcch::InformationTransfer {
                        nas: hex::decode(digits).unwrap_or_default(),
                    }
                }
                name => Dcch::Unsupported { name: name.to_owned() },
            }
        })
    }
}

fn encode(channel: &str, name: &str, body: Value) -> Vec<u8> {
    ferrue_rrc::encode(channel, &json!({ "message": { "c1": { name: body } } }))
        .expect("our own messages fit the schema")
}

/// An `RRCSetupRequest` with the low 39 bits of `random` as the identity.
pub(super) fn setup_request(random: u64) -> CcchSdu {
    let identity = json!({ "randomValue": format!("{:039b}", random % (1 << 39)) });
    let fields = json!({ "ue-Identity": identity, "establishmentCause": "mo-Signalling", "spare": "0" });
    let bytes = encode(
        "UL-CCCH-Message",
        "rrcSetupRequest",
        json!({ "rrcSetupRequest": fields }),
    );
    bytes.try_into().expect("a UL-CCCH-Message has 48 bits")
}

/// A `UL-DCCH-Message` that answers the gNB's message with this transaction identifier.
fn answer(name: &str, transaction: u8, fields: Value) -> Vec<u8> {
    let body = json!({ "rrc-TransactionIdentifier": transaction, "criticalExtensions": { name: fields } });
    encode("UL-DCCH-Message", name, body)
}

pub(super) fn setup_complete(transaction: u8, nas: &[u8]) -> Vec<u8> {
    let fields = json!({ "selectedPLMN-Identity": 1, "dedicatedNAS-Message": hex::encode(nas) });
    answer("rrcSetupComplete", transaction, fields)
}

pub(super) fn reconfiguration_complete(transaction: u8) -> Vec<u8> {
    answer("rrcReconfigurationComplete", transaction, json!({}))
}

pub(super) fn security_mode_failure(transaction: u8) -> Vec<u8> {
    answer("securityModeFailure", transaction, json!({}))
}

pub(super) fn capability_information(transaction: u8) -> Vec<u8> {
    answer("ueCapabilityInformation", transaction, json!({}))
}
