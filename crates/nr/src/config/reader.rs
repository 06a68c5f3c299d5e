//! Reads a tree of named values into the configuration's types.

use std::fmt::{self, Write};

use serde::Deserialize;
use serde_json::Value;

use super::harmless::is_harmless;

/// A value that does not fit its field.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{path}: expected {expected}, found {found}")]
pub struct Error {
    path: String,
    expected: String,
    found: String,
}

/// A field or a value that the configuration's types do not hold, and that may change the UE's behaviour.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unknown {
    /// The names of the fields that lead to it, joined by dots.
    pub parent: String,
    /// Its own name.
    pub name: String,
    /// The known name that is most like it.
    pub nearest: &'static str,
}

impl fmt::Display for Unknown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { parent, name, nearest } = self;
        let separator = if parent.is_empty() { "" } else { ": " };
        write!(
            f,
            "{parent}{separator}`{name}` is unknown or not supported; the nearest known name is `{nearest}`"
        )
    }
}

/// A type that a field may have. It is read in place, so that an extension adds to what its base gave.
pub(super) trait Field {
    fn read(&mut self, value: &Value, reader: &mut Reader);
}

/// The names within a sequence.
#[derive(Clone, Copy)]
pub(super) struct Members {
    /// The names that are read into a field.
    pub fields: &'static [&'static str],
    /// The names of sequences and choices whose members count as members of this one. A name can be in both lists.
    pub inline: &'static [&'static str],
}

/// The state of one walk through a tree of values.
///
/// [`leniently`] makes one and hands it to [`Field::read`] of the outermost type, which passes it on to its fields.
/// Reading goes on after a fault, and the reader keeps the first error and every unknown name, each with the path that
/// leads to it.
#[derive(Default)]
pub(super) struct Reader {
    path: String,
    unknown: Vec<Unknown>,
    error: Option<Error>,
}

/// Reads a `T`, and lists the names that it does not know. Only a value that does not fit its field is an error.
pub(super) fn leniently<T: Field + Default>(value: &Value) -> Result<(T, Vec<Unknown>), Error> {
    let mut reader = Reader::default();
    let result = reader.value(value);
    reader.error.map_or(Ok((result, reader.unknown)), Err)
}

/// Reads a `T` for serde. The first unknown name is an error too.
pub(super) fn strictly<'de, T: Field + Default, D: serde::Deserializer<'de>>(deserializer: D) -> Result<T, D::Error> {
    use serde::de::Error;
    let (result, unknown) = leniently(&Value::deserialize(deserializer)?).map_err(D::Error::custom)?;
    unknown.first().map_or(Ok(result), |first| Err(D::Error::custom(first)))
}

impl Reader {
    /// Reads a value on top of its type's default.
    pub fn value<T: Field + Default>(&mut self, value: &Value) -> T {
        let mut result = T::default();
        result.read(value, self);
        result
    }

    /// Keeps the first error.
    pub fn fail(&mut self, expected: &str, found: &Value) {
        let found = found.to_string().chars().take(60).collect();
        self.error.get_or_insert_with(|| Error {
            path: self.path.clone(),
            expected: expected.to_owned(),
            found,
        });
    }

    /// Calls `read` with `step`, a field's name or a list's index, added to the path.
    pub fn within(&mut self, step: impl fmt::Display, read: impl FnOnce(&mut Self)) {
        let length = self.path.len();
        _ = write!(self.path, "{}{step}", if length == 0 { "" } else { "." });
        read(self);
        self.path.truncate(length);
    }

    /// Hands each member to `set` under its known name, earlier releases first.
    pub fn sequence(&mut self, value: &Value, members: Members, set: &mut dyn FnMut(&str, &Value, &mut Self)) {
        let Some(object) = value.as_object() else {
            return self.fail("a table of fields", value);
        };
        let mut entries: Vec<_> = object.iter().collect();
        entries.sort_by_key(|(key, _)| split_release(key).1);
        for (key, value) in entries {
            // A name that is declared with the suffix of its release is a field of its own. Otherwise the suffix is
            // dropped.
            let is_exact = members.fields.iter().chain(members.inline).any(|name| name == key);
            let name = if is_exact { key } else { split_release(key).0 };
            let [field, inline] = [members.fields, members.inline].map(|names| names.contains(&name).then_some(name));
            self.within(key, |reader| {
                if let Some(field) = field {
                    set(field, value, reader);
                }
                // An inlined name may have no members: it can be NULL, or a plain value that a field has just taken.
                // Any other value that is not a table is passed on, so that it is reported.
                if inline.is_some() && (value.is_object() || field.is_none() && !value.is_null()) {
                    reader.sequence(value, members, set);
                }
            });
            if field.or(inline).is_none() && !is_harmless(split_release(key).0) {
                self.note_unknown(key, members.fields.iter().chain(members.inline));
            }
        }
    }

    /// The known name of an enumerated value or of a choice's alternative, and what the alternative holds.
    pub fn alternative<'a>(&mut self, value: &'a Value, names: &[&'static str]) -> Option<(&'static str, &'a Value)> {
        let Some((key, content)) = value
            .as_str()
            .map(|name| (name, &Value::Null))
            .or_else(|| only_member(value))
        else {
            self.fail(&format!("one of {}", names.join(", ")), value);
            return None;
        };
        let name = names.iter().copied().find(|&name| name == split_release(key).0);
        if name.is_none() {
            self.note_unknown(key, names.iter());
        }
        Some((name?, content))
    }

    fn note_unknown<'a>(&mut self, name: &str, known: impl Iterator<Item = &'a &'static str>) {
        let lower = split_release(name).0.to_lowercase();
        let nearest = known.min_by_key(|known| strsim::levenshtein(&known.to_lowercase(), &lower));
        let nearest = nearest.copied().unwrap_or_default();
        let unknown = Unknown {
            parent: self.path.clone(),
            name: name.to_owned(),
            nearest,
        };
        if !self.unknown.contains(&unknown) {
            self.unknown.push(unknown);
        }
    }
}

/// The name and the content of the only member of a table, which is how the alternative of a CHOICE is written.
pub(super) fn only_member(value: &Value) -> Option<(&str, &Value)> {
    let (key, content) = value.as_object().filter(|object| object.len() == 1)?.iter().next()?;
    Some((key, content))
}

/// Splits a suffix of releases 15 to 17, such as `-r16` or `-v1610`, off a name. The number serves only to sort the
/// suffixes from the oldest to the newest, and is 0 if there is none.
pub(super) fn split_release(name: &str) -> (&str, u16) {
    let split = || {
        let (base, suffix) = name.rsplit_once('-')?;
        let version = match suffix.as_bytes() {
            [b'r', b'1', release @ b'5'..=b'7'] => u16::from(release - b'0') * 256,
            [b'v', b'1', release @ b'5'..=b'7', step, _] => u16::from(release - b'0') * 256 + u16::from(*step),
            _ => return None,
        };
        Some((base, version))
    };
    split().unwrap_or((name, 0))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::config::*;

    #[test]
    fn a_later_release_overrides_whatever_the_order() {
        let value = json!({ "ra-ResponseWindow-v1610": "sl160", "rach-ConfigGeneric": { "ra-ResponseWindow": 20 } });
        assert_eq!(
            serde_json::from_value::<RachConfigCommon>(value)
                .unwrap()
                .response_window_slots,
            160
        );
    }

    #[test]
    fn a_misspelt_name_is_refused_with_the_nearest() {
        let value = json!({ "initialDownlinkBWP": { "pdsch-Config": { "mcs-Tabel": "qam256" } } });
        let message = serde_json::from_value::<ServingCellConfig>(value)
            .unwrap_err()
            .to_string();
        assert!(
            message.starts_with("initialDownlinkBWP.pdsch-Config: `mcs-Tabel`"),
            "{message}"
        );
        assert!(message.ends_with("`mcs-Table`"), "{message}");
    }

    #[test]
    fn a_value_of_the_wrong_kind_names_its_path() {
        let value = json!({ "pdsch-TimeDomainAllocationList": [{}, { "k0": -1 }] });
        let message = serde_json::from_value::<PdschConfig>(value).unwrap_err().to_string();
        assert_eq!(
            message,
            "pdsch-TimeDomainAllocationList.1.k0: expected a whole number from 0 to 255, found -1"
        );
    }
}
