//! What is wrong with a configuration.

use std::fmt::Display;
use std::ops::RangeInclusive;

/// A configuration or script that the simulator cannot follow. It displays as a sentence for the user.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(message: impl Display) -> Self {
        Self(message.to_string())
    }
}

/// Checks that the setting called `name` lies in `range`.
pub(crate) fn within<T: PartialOrd + Display>(name: &str, value: T, range: RangeInclusive<T>) -> Result<(), Error> {
    if range.contains(&value) {
        return Ok(());
    }
    Err(Error(format!(
        "{name} is {value}, and must be from {} to {}",
        range.start(),
        range.end()
    )))
}
