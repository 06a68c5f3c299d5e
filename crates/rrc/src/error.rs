//! Why a message cannot be read, written or applied.

use std::fmt;

/// What went wrong, and in which field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    /// The fields that lead to the fault, the innermost first.
    path: Vec<String>,
    cause: Cause,
}

/// What went wrong.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Cause {
    /// The schema has no type of this name.
    #[error("TS 38.331 has no type `{name}` that a UE's messages reach; the nearest is `{nearest}`")]
    UnknownType {
        /// The name that was given.
        name: String,
        /// The known name that is most like it.
        nearest: &'static str,
    },
    /// The bytes end within a field.
    #[error("the message is truncated")]
    Truncated,
    /// A number, a length or an index is beyond its limits.
    #[error("{value} is out of range ({low} to {high})")]
    OutOfRange {
        /// What was found.
        value: i64,
        /// The least that is allowed.
        low: i64,
        /// The most that is allowed.
        high: i64,
    },
    /// The message is longer or more deeply nested than any that a network sends.
    #[error("the message is too large or too deeply nested")]
    TooLarge,
    /// A value to be encoded does not fit its type.
    #[error("expected {0}")]
    Expected(&'static str),
    /// A value to be encoded lacks a mandatory field.
    #[error("the mandatory field `{0}` is missing")]
    Missing(&'static str),
    /// A value to be encoded has a field, an alternative or an identifier that its type does not.
    #[error("`{0}` does not belong here")]
    UnknownName(String),
    /// The message is of a kind that configures nothing.
    #[error("it holds no SIB1, RRCSetup, RRCReconfiguration or CellGroupConfig")]
    NoConfiguration,
    /// The message decodes, but a value has no meaning.
    #[error(transparent)]
    Configuration(#[from] ferrue_nr::config::Error),
}

impl Error {
    /// What went wrong.
    pub fn cause(&self) -> &Cause {
        &self.cause
    }

    /// Records that the fault lies within `field`.
    pub(crate) fn within(mut self, field: impl fmt::Display) -> Self {
        self.path.push(field.to_string());
        self
    }
}

impl From<Cause> for Error {
    fn from(cause: Cause) -> Self {
        Self {
            path: Vec::new(),
            cause,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.cause)?;
        for (depth, field) in self.path.iter().rev().enumerate() {
            write!(f, "{}{field}", if depth == 0 { ", at " } else { "." })?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}
