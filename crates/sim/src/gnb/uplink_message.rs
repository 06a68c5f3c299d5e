//! An RRC message of the UE.

use serde_json::Value;

/// A `UL-DCCH-Message` of the class `c1`.
pub(super) struct UplinkMessage {
    /// The name of its alternative, such as `rrcSetupComplete`.
    pub name: String,
    body: Value,
}

impl UplinkMessage {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let mut message = ferrue_rrc::decode("UL-DCCH-Message", bytes).ok()?;
        let (name, body) = message.pointer_mut("/message/c1")?.as_object_mut()?.iter_mut().next()?;
        Some(Self {
            name: name.clone(),
            body: body.take(),
        })
    }

    pub fn transaction(&self) -> Option<u8> {
        self.body["rrc-TransactionIdentifier"].as_u64().map(|id| id as u8)
    }

    /// The message's IEs, which lie under its own name again.
    pub fn fields(&self) -> &Value {
        &self.body["criticalExtensions"][&self.name]
    }
}
