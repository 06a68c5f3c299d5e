//! The subscriber: from `[usim]` and `[[sessions]]`, or from another UE's file, and its stored SQN.
//!
//! No error in here quotes a value, since a key may stand where anything else was expected.

mod libconfig;
mod names;
mod oai;
mod sqn_file;
mod srsue;
mod tables;
#[cfg(test)]
mod tests;
mod tree;
mod ueransim;

use std::fmt;
use std::path::Path;

use ferrue_pipeline::nas::{Key128, OperatorKey, SessionType, Snssai, Subscriber, SuciScheme};
use zeroize::Zeroizing;

pub(crate) use self::names::{Dialect, Names};
pub(crate) use self::sqn_file::SqnFile;
pub(crate) use self::tables::{SessionTable, UsimTable};
use self::tree::{Field, Tree};
use crate::failure::Failure;
use crate::input::read_text_within;

/// The largest file that `--ue-config` reads.
const MAX_FILE_MIB: u64 = 1;

/// The SD that stands for none (TS 23.003 28.4.2).
const NO_SD: u32 = 0xff_ffff;

/// A subscriber, and the program in whose words the user wrote it.
pub(crate) struct Provision {
    pub subscriber: Subscriber,
    pub dialect: Dialect,
    /// The settings that the file leaves out, and for which that program has a value of its own.
    pub defaulted: Vec<String>,
}

impl Provision {
    fn new(subscriber: Subscriber, dialect: Dialect) -> Result<Self, String> {
        subscriber.check().map_err(|error| error.to_string())?;
        Ok(Self {
            subscriber,
            dialect,
            defaulted: Vec::new(),
        })
    }

    /// Reads the file of srsUE, OAI's nrUE or UERANSIM.
    pub fn read(path: &Path) -> Result<Self, Failure> {
        let text = Zeroizing::new(read_text_within(path, MAX_FILE_MIB)?);
        Self::parse(&text).map_err(|cause| Failure::input(format!("{}: {cause}", path.display())))
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        // What follows a setting's name, on each line that starts with it.
        let after = |name: &'static str| {
            text.lines()
                .filter_map(move |line| line.trim_start().strip_prefix(name))
                .map(str::trim)
        };
        let has = |name| after(name).next().is_some();
        if has("[usim]") || has("usim.") {
            srsue::read(text)
        } else if has("uicc0") {
            // libconfig takes a colon too, but its group is always in braces.
            let may_be_yaml = after("uicc0").any(|rest| rest.starts_with(':'));
            let tree = match libconfig::parse(text) {
                Ok(tree) if !may_be_yaml || text.contains('{') => tree,
                Err(error) if !may_be_yaml || text.contains("\";") => return Err(error),
                _ => Tree::from_yaml(text)?,
            };
            oai::read(&tree.root().get("uicc0")?)
        } else if ["supi", "opType", "gnbSearchList"].into_iter().any(has) {
            ueransim::read(&Tree::from_yaml(text)?.root())
        } else {
            Err(
                "it has no subscriber: neither srsUE's [usim], nor OAI's uicc0, nor UERANSIM's supi. If it includes \
                 the file that has one, give that file"
                    .into(),
            )
        }
    }
}

/// What the user may be told of it: no key.
impl fmt::Display for Provision {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let form = match self.subscriber.operator_key {
            OperatorKey::Op(_) => "OP",
            _ => "OPc",
        };
        write!(formatter, "IMSI {}, K and {form}", self.subscriber.imsi)?;
        for session in &self.subscriber.sessions {
            write!(
                formatter,
                ", a session to {}",
                session.dnn.as_deref().unwrap_or("the default DNN")
            )?;
            if let Some(slice) = &session.snssai {
                write!(formatter, " in {slice}")?;
            }
        }
        Ok(())
    }
}

/// K, OP or OPc, in hex as it is pasted.
fn key(name: &str, text: &str) -> Result<Key128, String> {
    let text = text.trim();
    let text = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
    let mut digits = Zeroizing::new(text.to_owned());
    digits.retain(|c| !c.is_whitespace() && c != ':');
    Key128::from_hex(&digits).map_err(|_| match digits.chars().count() {
        32 => format!("{name} must be 32 hex digits, and has another character among them"),
        count => format!("{name} must be 32 hex digits, and has {count} characters"),
    })
}

fn key_of(field: &Field) -> Result<Key128, String> {
    key(&field.name, field.required()?)
}

/// Text that is all digits, of a length within `lengths`.
fn digits(name: &str, text: &str, lengths: std::ops::RangeInclusive<usize>) -> Result<String, String> {
    if lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit()) {
        return Ok(text.to_owned());
    }
    Err(match lengths.into_inner() {
        (least, most) if least == most => format!("{name} must be {most} digits"),
        (least, most) => format!("{name} must be {least} to {most} digits"),
    })
}

/// An MCC, an MNC and an MSIN (TS 23.003 2.2).
fn imsi(name: &str, text: &str) -> Result<String, String> {
    digits(name, text.strip_prefix("imsi-").unwrap_or(text), 7..=15)
}

fn slice(sst: u8, sd: Option<u32>) -> Snssai {
    Snssai {
        sst,
        sd: sd.filter(|&sd| sd != NO_SD),
    }
}

/// The type of a PDU session, in any case of letters.
fn session_type(name: &str, text: Option<&str>) -> Result<SessionType, String> {
    match text.map(str::to_ascii_lowercase).as_deref() {
        None | Some("" | "ipv4") => Ok(SessionType::Ipv4),
        Some("ipv6") => Ok(SessionType::Ipv6),
        Some("ipv4v6") => Ok(SessionType::Ipv4v6),
        Some(_) => Err(format!(
            "{name} must be IPv4, IPv6 or IPv4v6: ferrue has no other type of session"
        )),
    }
}

/// The SUCI scheme with an identifier of TS 33.501 annex C.1, and the home network's key in hex.
fn suci(names: Names, scheme: u8, key_id: Option<u8>, public_key: Option<&str>) -> Result<SuciScheme, String> {
    if scheme == 0 {
        return Ok(SuciScheme::Null);
    }
    let missing = || format!("a concealed SUCI needs {}", names.home_key);
    let key_id = key_id.ok_or_else(missing)?;
    let public_key = crate::input::parse_hex(public_key.ok_or_else(missing)?)
        .map_err(|_| format!("the home network's public key is not hex: check {}", names.home_key))?;
    match scheme {
        1 => Ok(SuciScheme::ProfileA { key_id, public_key }),
        2 => Ok(SuciScheme::ProfileB { key_id, public_key }),
        _ => Err("the SUCI's protection scheme must be 0 (null), 1 (profile A) or 2 (profile B)".into()),
    }
}
