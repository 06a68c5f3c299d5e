//! The configuration in force, and the messages that change it.

use ferrue_nr::config::{Configuration, Unknown};
use serde_json::{Map, Value};

use crate::schema::{self, TypeId};
use crate::{Cause, Error, decode, delta};

/// What the network has signalled so far.
#[derive(Clone, Debug)]
pub struct InForce {
    /// The fields of system information that the configuration holds.
    system: Map<String, Value>,
    cell_group: Value,
}

/// The outcome of a message.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Applied {
    /// All that is now in force.
    pub configuration: Configuration,
    /// The fields in force, or in this message, that change a UE's behaviour and that this one does not obey.
    pub unsupported: Vec<String>,
    /// Whether the message has `reconfigurationWithSync`, which asks for random access.
    pub with_sync: bool,
}

/// The parts of an `RRCReconfiguration` that are obeyed, or that ask nothing of the layers up to RLC.
const HANDLED: [&str; 10] = [
    "radioBearerConfig",
    "radioBearerConfig2",
    "masterCellGroup",
    "secondaryCellGroup",
    "fullConfig",
    "dedicatedNAS-MessageList",
    "dedicatedSIB1-Delivery",
    "dedicatedSystemInformationDelivery",
    "lateNonCriticalExtension",
    "nonCriticalExtension",
];

/// Fields that the configuration holds, for the sizes of DCIs and for the procedures, but that no signal obeys.
const NOT_ON_THE_AIR: [&str; 10] = [
    "sCellToAddModList",
    "phaseTrackingRS",
    "codeBlockGroupTransmission",
    "channelAccessMode-r16",
    "cyclicPrefix",
    "supplementaryUplink",
    "supplementaryUplinkConfig",
    "semiStaticChannelAccessConfigUE-r17",
    "sps-HARQ-Deferral-r17",
    "ul-TCI-StateList-r17",
];

impl Default for InForce {
    fn default() -> Self {
        schema::load();
        Self {
            system: Map::new(),
            cell_group: Value::Null,
        }
    }
}

impl InForce {
    /// Decodes a message and applies it. After an error all is as it was.
    ///
    /// It may be a `SIB1`, `SystemInformation`, `RRCSetup`, `RRCReconfiguration`, `CellGroupConfig` or
    /// `MBSBroadcastConfiguration-r17`, alone or within the message of its logical channel.
    pub fn apply(&mut self, type_name: &str, bytes: &[u8]) -> Result<Applied, Error> {
        self.apply_decoded(type_name, &decode(type_name, bytes)?)
    }

    /// The same for a message that [`decode`] has given.
    pub fn apply_decoded(&mut self, type_name: &str, message: &Value) -> Result<Applied, Error> {
        let mut next = self.clone();
        let applied = next
            .change(type_name, message)
            .map_err(|error| error.within(type_name))?;
        *self = next;
        Ok(applied)
    }

    /// TS 38.331 5.3.11: keeps system information alone.
    pub fn release(&mut self) -> Result<Applied, Error> {
        self.cell_group = Value::Null;
        self.read(Vec::new(), false)
    }

    fn change(&mut self, type_name: &str, message: &Value) -> Result<Applied, Error> {
        let on_channel = message
            .pointer("/message/c1")
            .and_then(Value::as_object)
            .and_then(|c1| c1.iter().next());
        let (name, message) = on_channel.map_or((type_name, message), |(name, message)| (name, message));
        let content = message["criticalExtensions"]
            .as_object()
            .and_then(|choice| choice.values().next());
        let mut unsupported = Vec::new();
        let mut with_sync = false;
        match (name, content.unwrap_or(&Value::Null)) {
            ("SIB1" | "systemInformationBlockType1", _) => self.sib1(message)?,
            ("SystemInformation" | "systemInformation", content) => self.other_system_information(content),
            ("MBSBroadcastConfiguration-r17" | "mbsBroadcastConfiguration-r17", content) => {
                self.keep_within("cfr-ConfigMCCH-MTCH-r17", "pdsch-ConfigMTCH-r17", content);
            }
            ("CellGroupConfig", _) => with_sync = self.cell_group(message)?,
            ("RRCSetup" | "rrcSetup", content) => {
                self.cell_group = Value::Null;
                self.cell_group(content.get("masterCellGroup").ok_or(Cause::NoConfiguration)?)?;
            }
            ("RRCReconfiguration" | "rrcReconfiguration", content) => {
                with_sync = self.reconfiguration(content, &mut unsupported)?;
            }
            _ => return Err(Cause::NoConfiguration.into()),
        }
        self.read(unsupported, with_sync)
    }

    fn read(&self, mut unsupported: Vec<String>, with_sync: bool) -> Result<Applied, Error> {
        let mut tree = self.system.clone();
        tree.extend(self.cell_group.as_object().cloned().unwrap_or_default());
        let tree = Value::Object(tree);
        let (configuration, unknown) = Configuration::from_value(&tree).map_err(Cause::from)?;
        let mut names = unknown.iter().map(short_name).collect();
        find_unheeded(&tree, &mut names);
        for name in names {
            if !unsupported.contains(&name) {
                unsupported.push(name);
            }
        }
        Ok(Applied {
            configuration,
            unsupported,
            with_sync,
        })
    }

    /// System information has no deltas: it is merged with nothing, which only takes its wrappers off.
    fn sib1(&mut self, signalled: &Value) -> Result<(), Error> {
        let sib1 = delta::fresh(TypeId::named("SIB1")?, signalled);
        let networks = sib1.pointer("/cellAccessRelatedInfo/plmn-IdentityInfoList");
        let fields = ["servingCellConfigCommon", "ue-TimersAndConstants"].map(|name| (name, sib1.get(name)));
        for (name, value) in fields.into_iter().chain([("plmn-IdentityInfoList", networks)]) {
            match value {
                Some(value) => self.system.insert(name.to_owned(), value.clone()),
                None => self.system.shift_remove(name),
            };
        }
        Ok(())
    }

    fn other_system_information(&mut self, content: &Value) {
        for block in content["sib-TypeAndInfo"].as_array().into_iter().flatten() {
            // It is kept under the common configuration's other name, where a new SIB1 does not replace it.
            self.keep_within("spCellConfigCommon", "ntn-Config-r17", &block["sib19-v1700"]);
            if let Some(resource) = block.pointer("/sib20-v1700/cfr-ConfigMCCH-MTCH-r17") {
                self.system
                    .insert("cfr-ConfigMCCH-MTCH-r17".to_owned(), resource.clone());
            }
        }
    }

    fn keep_within(&mut self, parent: &str, name: &str, source: &Value) {
        if let Some(value) = source.get(name) {
            self.system.entry(parent).or_insert(Value::Null)[name] = value.clone();
        }
    }

    /// TS 38.331 5.3.5.3. A secondary cell group stands for the only one, as in OpenAirInterface's PHY test.
    fn reconfiguration(&mut self, content: &Value, unsupported: &mut Vec<String>) -> Result<bool, Error> {
        let parts = std::iter::successors(Some(content), |part| part.get("nonCriticalExtension"));
        let fields = parts.filter_map(Value::as_object).flatten();
        let field = |wanted: &str| fields.clone().find(|(name, _)| *name == wanted).map(|(_, value)| value);
        let asks = |value: &Value| value.as_object().is_none_or(|object| !object.is_empty());
        let unhandled = fields
            .clone()
            .filter(|(name, value)| !HANDLED.contains(&name.as_str()) && asks(value));
        unsupported.extend(unhandled.map(|(name, _)| name.clone()));
        if field("fullConfig").is_some() {
            self.cell_group = Value::Null;
        }
        if let Some(sib1) = field("dedicatedSIB1-Delivery") {
            self.sib1(sib1)?;
        }
        if let Some(information) = field("dedicatedSystemInformationDelivery") {
            self.other_system_information(&information["criticalExtensions"]["systemInformation"]);
        }
        let master = field("masterCellGroup");
        let secondary = field("secondaryCellGroup");
        unsupported.extend(master.and(secondary).map(|_| "secondaryCellGroup".to_owned()));
        self.forget_one_time_fields();
        master.or(secondary).map_or(Ok(false), |group| self.cell_group(group))
    }

    fn cell_group(&mut self, signalled: &Value) -> Result<bool, Error> {
        self.forget_one_time_fields();
        delta::merge(TypeId::named("CellGroupConfig")?, &mut self.cell_group, signalled);
        Ok(signalled.pointer("/spCellConfig/reconfigurationWithSync").is_some())
    }

    /// Need N fields act once, even if their parent is not signalled again.
    fn forget_one_time_fields(&mut self) {
        let forget =
            |parent: &mut Value, name: &str| parent.as_object_mut().and_then(|object| object.shift_remove(name));
        let bearers = self
            .cell_group
            .get_mut("rlc-BearerToAddModList")
            .and_then(Value::as_array_mut);
        bearers
            .into_iter()
            .flatten()
            .for_each(|bearer| _ = forget(bearer, "reestablishRLC"));
        if let Some(sync) = self.cell_group.pointer_mut("/spCellConfig/reconfigurationWithSync") {
            forget(sync, "rach-ConfigDedicated");
        }
    }
}

/// The field with its parent, such as `mac-CellGroupConfig.drx-Config`.
fn short_name(unknown: &Unknown) -> String {
    let is_index = |step: &&str| step.bytes().all(|digit| digit.is_ascii_digit());
    match unknown.parent.rsplit('.').find(|step| !is_index(step)) {
        Some(parent) => format!("{parent}.{}", unknown.name),
        None => unknown.name.clone(),
    }
}

fn find_unheeded(tree: &Value, found: &mut Vec<String>) {
    for (name, value) in tree.as_object().into_iter().flatten() {
        found.extend(NOT_ON_THE_AIR.contains(&name.as_str()).then(|| name.clone()));
        find_unheeded(value, found);
    }
    tree.as_array()
        .into_iter()
        .flatten()
        .for_each(|item| find_unheeded(item, found));
}
