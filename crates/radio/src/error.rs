//! Why a radio cannot be opened, or cannot go on.

use std::fmt::Display;

/// A failure that ends the use of a radio. It displays as a sentence for the user.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The user's input is at fault: a radio's specification or a recording.
    #[error("{0}")]
    Input(String),
    /// A device, a socket, a peer or a disk failed.
    #[error("{0}")]
    Device(String),
}

impl Error {
    pub(crate) fn input(subject: impl Display, cause: impl Display) -> Self {
        Self::Input(format!("{subject}: {cause}"))
    }

    pub(crate) fn device(subject: impl Display, cause: impl Display) -> Self {
        Self::Device(format!("{subject}: {cause}"))
    }
}
