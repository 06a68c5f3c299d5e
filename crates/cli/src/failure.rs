//! Why a command ended badly, and its exit status.

use std::fmt::Display;
use std::io::Write;
use std::process::ExitCode;

/// One line for the user.
#[derive(Debug)]
pub(crate) struct Failure {
    status: u8,
    message: String,
}

impl Failure {
    /// The command ran but failed at its job.
    pub(crate) fn job(message: impl Display) -> Self {
        Self {
            status: 1,
            message: message.to_string(),
        }
    }

    /// The arguments or the input are wrong.
    pub(crate) fn input(message: impl Display) -> Self {
        Self {
            status: 2,
            message: message.to_string(),
        }
    }

    /// The user's own command has failed, and has said why itself.
    pub(crate) fn of_command(status: u8) -> Self {
        Self {
            status,
            message: String::new(),
        }
    }

    /// What the user is told, which is nothing of a command of their own.
    pub(crate) fn message(&self) -> Option<&str> {
        Some(self.message.as_str()).filter(|message| !message.is_empty())
    }

    pub(crate) fn report(self) -> ExitCode {
        if let Some(message) = self.message() {
            diagnose(format_args!("error: {message}"));
        }
        ExitCode::from(self.status)
    }
}

impl From<ferrue_radio::Error> for Failure {
    fn from(error: ferrue_radio::Error) -> Self {
        if matches!(error, ferrue_radio::Error::Input(_)) {
            Self::input(error)
        } else {
            Self::job(error)
        }
    }
}

impl From<ferrue_pipeline::Error> for Failure {
    fn from(error: ferrue_pipeline::Error) -> Self {
        if let ferrue_pipeline::Error::Radio(error) = error {
            error.into()
        } else {
            Self::input(error)
        }
    }
}

/// Writes a line to standard error. If that is closed there is nobody left to tell.
pub(crate) fn diagnose(line: impl Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
