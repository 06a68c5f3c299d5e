//! The RRC messages that the UE reads and sends. No other folder of RRC names an ASN.1 field.

mod radio_bearers;
mod uplink;

use ferrue_rrc::{Applied, Error, InForce};
use serde_json::Value;

pub(super) use self::radio_bearers::{Algorithms, RadioBearerConfig};
pub(super) use self::uplink::*;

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
    Reconfiguration(Reconfiguration),
    Release,
    SecurityModeCommand(SecurityModeCommand),
    CapabilityEnquiry(CapabilityEnquiry),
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

/// What an `RRCReconfiguration` has beside the cell group.
pub(super) struct Reconfiguration {
    pub transaction: u8,
    pub radio_bearers: RadioBearerConfig,
    pub nas: Vec<Vec<u8>>,
    /// `fullConfig`.
    pub is_full: bool,
    /// `masterKeyUpdate`.
    pub updates_keys: bool,
}

pub(super) struct SecurityModeCommand {
    pub transaction: u8,
    pub algorithms: Algorithms,
}

pub(super) struct CapabilityEnquiry {
    transaction: u8,
    fields: Value,
}

/// A decoded message: the few fields that the procedures act on, and the whole of it for the configuration.
pub(super) struct Received<T> {
    pub content: T,
    /// The name of its ASN.1 type, unless it is of a later class of messages.
    pub name: Option<String>,
    pub channel: &'static str,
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
        let choice = c1.and_then(|c1| c1.iter().next());
        let content = match choice {
            Some((name, body)) => read(Choice { name, body }),
            None => unknown,
        };
        Ok(Self {
            content,
            name: choice.map(|(name, _)| type_name(name)),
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
                "rrcReconfiguration" => Dcch::Reconfiguration(reconfiguration(transaction, message.fields())),
                "rrcRelease" => Dcch::Release,
                "securityModeCommand" => Dcch::SecurityModeCommand(SecurityModeCommand {
                    transaction,
                    algorithms: Algorithms::read(&message.fields()["securityConfigSMC"]["securityAlgorithmConfig"]),
                }),
                "ueCapabilityEnquiry" => Dcch::CapabilityEnquiry(CapabilityEnquiry {
                    transaction,
                    fields: message.fields().clone(),
                }),
                "dlInformationTransfer" => Dcch::InformationTransfer {
                    nas: octets(&message.fields()["dedicatedNAS-Message"]),
                },
                name => Dcch::Unsupported { name: name.to_owned() },
            }
        })
    }
}

fn reconfiguration(transaction: u8, fields: &Value) -> Reconfiguration {
    let v1530 = &fields["nonCriticalExtension"];
    let nas = v1530["dedicatedNAS-MessageList"].as_array().into_iter().flatten();
    Reconfiguration {
        transaction,
        radio_bearers: RadioBearerConfig::read(&fields["radioBearerConfig"]),
        nas: nas.map(octets).collect(),
        is_full: v1530.get("fullConfig").is_some(),
        updates_keys: v1530.get("masterKeyUpdate").is_some(),
    }
}

fn octets(string: &Value) -> Vec<u8> {
    hex::decode(string.as_str().unwrap_or_default()).unwrap_or_default()
}

/// The type of an alternative of `c1`, such as `RRCSetup` for `rrcSetup`.
fn type_name(alternative: &str) -> String {
    let abbreviation = ["rrc", "ue", "dl", "ul"]
        .into_iter()
        .find(|start| alternative.starts_with(start));
    let (start, rest) = alternative.split_at(abbreviation.map_or(1, str::len));
    start.to_uppercase() + rest
}
