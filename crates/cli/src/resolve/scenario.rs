//! A scenario as it is written, in JSON or in TOML.

use std::collections::BTreeMap;

use ferrue_control::{Capabilities, Dci, Format};
use ferrue_nr::channel::DciBits;
use ferrue_nr::config::Configuration;
use ferrue_nr::{Rnti, RntiKind};
use ferrue_rrc::InForce;
use serde::Deserialize;
use serde_json::Value;

use super::defaults;
use super::uplink::Rar;
use crate::failure::diagnose;
use crate::input::{parse_hex, toml_complaint, with_nearest_key};

/// The longest scenario, which is over eight minutes at 30 kHz.
const MAX_SLOTS: u64 = 1_000_000;

/// How long a scenario without `until` goes on after its last event.
const TRAILING_SLOTS: u64 = 40;

/// The name of each kind of RNTI, in a scenario and in the output.
const RNTIS: [(&str, RntiKind); 13] = [
    ("c", RntiKind::C),
    ("mcs_c", RntiKind::McsC),
    ("cs", RntiKind::Cs),
    ("tc", RntiKind::Tc),
    ("si", RntiKind::Si),
    ("p", RntiKind::P),
    ("ra", RntiKind::Ra),
    ("msgb", RntiKind::MsgB),
    ("sp_csi", RntiKind::SpCsi),
    ("g", RntiKind::G),
    ("g_cs", RntiKind::GCs),
    ("g_broadcast", RntiKind::GBroadcast),
    ("mcch", RntiKind::Mcch),
];

pub(super) fn rnti_name(kind: RntiKind) -> Option<&'static str> {
    RNTIS.iter().find(|(_, known)| *known == kind).map(|(name, _)| *name)
}

/// A scenario that has been checked and completed. The `Written` types below are the same as the user writes it.
pub(super) struct Scenario {
    pub configuration: Configuration,
    pub ue: Capabilities,
    /// The first slot that is no longer reported.
    pub until: u64,
    /// Each event with its slot, in the order of the slots.
    pub events: Vec<(u64, Event)>,
}

pub(super) enum Event {
    Dci(Box<DciEvent>),
    Rar(Rar),
    MacCe { lcid: u8, elcid: u8, bytes: Vec<u8> },
}

pub(super) struct DciEvent {
    pub kind: RntiKind,
    pub rnti: Option<Rnti>,
    pub search_space: u8,
    pub symbol: u8,
    pub dci: Dci,
    /// The payload, if the scenario gives it in place of the fields of `dci`.
    pub bits: Option<DciBits>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    #[serde(default)]
    cell_group_config: Value,
    #[serde(default)]
    ue: Capabilities,
    until: Option<u64>,
    #[serde(default)]
    events: Vec<WrittenEvent>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenEvent {
    slot: u64,
    dci: Option<WrittenDci>,
    rar: Option<Rar>,
    mac_ce: Option<WrittenElement>,
}

#[derive(Deserialize)]
struct WrittenDci {
    format: Option<String>,
    rnti: Option<String>,
    rnti_value: Option<u16>,
    search_space: Option<u8>,
    #[serde(default)]
    symbol: u8,
    bits: Option<String>,
    #[serde(flatten)]
    fields: BTreeMap<String, Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenElement {
    lcid: u8,
    #[serde(default)]
    elcid: u8,
    hex: String,
}

impl Scenario {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let written: Written = if text.trim_start().starts_with('{') {
            serde_json::from_str(text).map_err(with_nearest_key)?
        } else {
            toml::from_str(text).map_err(|error| toml_complaint(&error, text))?
        };
        // A configuration in hex is taken as it is. Any other is completed with the default search spaces.
        let has_default_search_spaces = !written.cell_group_config.is_string();
        let numbered = written.events.into_iter().zip(1..).map(|(event, number)| {
            let slot = event.slot;
            event
                .read(has_default_search_spaces)
                .map(|event| (slot, event))
                .map_err(|cause| format!("event {number}, in slot {slot}: {cause}"))
        });
        let mut events = numbered.collect::<Result<Vec<_>, _>>()?;
        events.sort_by_key(|(slot, _)| *slot);
        let until = written.until.unwrap_or(
            events
                .last()
                .map_or(0, |(slot, _)| *slot)
                .saturating_add(TRAILING_SLOTS),
        );
        if until > MAX_SLOTS {
            return Err(format!(
                "the scenario lasts {until} slots, and the limit is {MAX_SLOTS}"
            ));
        }
        let configuration =
            configuration(written.cell_group_config).map_err(|cause| format!("cell_group_config: {cause}"))?;
        Ok(Self {
            configuration,
            ue: written.ue,
            until,
            events,
        })
    }
}

/// Reads `cell_group_config`: the hex of a `CellGroupConfig`, a table of its fields, or nothing.
fn configuration(written: Value) -> Result<Configuration, String> {
    match written {
        Value::String(hex) => {
            let applied = InForce::default()
                .apply("CellGroupConfig", &parse_hex(&hex)?)
                .map_err(|error| error.to_string())?;
            for name in applied.unsupported {
                diagnose(format_args!("note: a running UE does not obey {name}"));
            }
            Ok(applied.configuration)
        }
        Value::Null => Ok(defaults::complete(Configuration::default())),
        table => serde_json::from_value(table)
            .map(defaults::complete)
            .map_err(|error| error.to_string()),
    }
}

impl WrittenEvent {
    fn read(self, has_default_search_spaces: bool) -> Result<Event, String> {
        match (self.dci, self.rar, self.mac_ce) {
            (Some(dci), None, None) => Ok(Event::Dci(Box::new(dci.read(has_default_search_spaces)?))),
            (None, Some(rar), None) => Ok(Event::Rar(rar)),
            (None, None, Some(WrittenElement { lcid, elcid, hex })) => Ok(Event::MacCe {
                lcid,
                elcid,
                bytes: parse_hex(&hex)?,
            }),
            _ => Err("it needs exactly one of dci, rar and mac_ce".into()),
        }
    }
}

impl WrittenDci {
    fn read(self, has_default_search_spaces: bool) -> Result<DciEvent, String> {
        let name = self.rnti.as_deref().unwrap_or("c");
        let unknown = || {
            format!(
                "the rnti {name:?} is none of {}",
                RNTIS.map(|(name, _)| name).join(", ")
            )
        };
        let &(_, kind) = RNTIS.iter().find(|(known, _)| *known == name).ok_or_else(unknown)?;
        let bits = self.bits.as_deref().map(payload).transpose()?;
        let format = match (&self.format, bits) {
            (Some(name), _) => Format::from_name(name).ok_or(format!(
                "the format {name:?} is none of 0_0 to 0_2, 1_0 to 1_2 and 4_0 to 4_2"
            ))?,
            (None, Some(bits)) if matches!(kind, RntiKind::C | RntiKind::McsC | RntiKind::Cs) => {
                // The first bit is the identifier for DCI formats, which is 0 for the uplink.
                [Format::F0_1, Format::F1_1][bits.field(0, 1) as usize]
            }
            (None, Some(_)) => Format::F1_0,
            (None, None) => return Err("a dci needs a format, or bits".into()),
        };
        if let (Some(_), Some(field)) = (bits, self.fields.keys().next()) {
            return Err(format!("a dci with bits cannot also have the field {field:?}"));
        }
        let mut dci = Dci::new(format);
        for (name, value) in &self.fields {
            set_field(&mut dci, name, value)?;
        }
        let search_space = self.search_space.unwrap_or(if has_default_search_spaces {
            defaults::search_space(&dci, kind)
        } else {
            0
        });
        Ok(DciEvent {
            kind,
            rnti: self.rnti_value.map(Rnti),
            search_space,
            symbol: self.symbol,
            dci,
            bits,
        })
    }
}

/// Sets a field of a DCI to a codepoint, which may be written as a number or as a boolean.
fn set_field(dci: &mut Dci, name: &str, value: &Value) -> Result<(), String> {
    let number = value.as_u64().and_then(|number| u32::try_from(number).ok());
    let codepoint = number
        .or(value.as_bool().map(u32::from))
        .ok_or(format!("{name} is {value}, and must be a codepoint from 0"))?;
    if dci.set_named(name, codepoint) {
        return Ok(());
    }
    let nearest = dci
        .fields()
        .map(|(known, _)| known)
        .min_by_key(|known| strsim::damerau_levenshtein(known, name));
    Err(format!(
        "a dci has no field {name:?}; the nearest is {:?}",
        nearest.unwrap_or_default()
    ))
}

/// Reads the bits of a DCI, which may be grouped by spaces or underscores.
fn payload(text: &str) -> Result<DciBits, String> {
    let digits = text.chars().filter(|c| !c.is_whitespace() && *c != '_');
    let bits = digits.map(|c| {
        c.to_digit(2)
            .map(|bit| bit as u8)
            .ok_or(format!("bits holds {c:?}, and must be ones and zeros"))
    });
    let bits = bits.collect::<Result<Vec<_>, _>>()?;
    if bits.len() > DciBits::MAX {
        return Err(format!(
            "bits has {} digits, and a DCI has at most {}",
            bits.len(),
            DciBits::MAX
        ));
    }
    Ok(bits.into_iter().collect())
}
