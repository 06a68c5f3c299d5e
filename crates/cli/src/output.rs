//! Standard output, as JSON lines or as text.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use serde::Serialize;

use crate::failure::Failure;

/// Standard output. A closed pipe or a full disk is a failure, where `println!` would panic.
pub(crate) struct Output {
    json: bool,
    writer: BufWriter<Box<dyn Write>>,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        Self {
            json,
            writer: BufWriter::new(Box::new(io::stdout())),
        }
    }

    /// Leaves standard output to the user's command, unless JSON is to go there.
    pub(crate) fn yield_to_command(&mut self) {
        if !self.json {
            self.writer = BufWriter::new(Box::new(io::stderr()));
        }
    }

    /// Whether the user asked for `--json`.
    pub(crate) fn is_json(&self) -> bool {
        self.json
    }

    /// Writes one JSON object on a line.
    pub(crate) fn json(&mut self, object: &impl Serialize) -> Result<(), Failure> {
        serde_json::to_writer(&mut self.writer, object).map_err(cannot_write)?;
        self.line("")
    }

    /// Writes a line of text.
    pub(crate) fn line(&mut self, text: impl Display) -> Result<(), Failure> {
        writeln!(self.writer, "{text}").map_err(cannot_write)
    }

    pub(crate) fn flush(&mut self) -> Result<(), Failure> {
        self.writer.flush().map_err(cannot_write)
    }
}

fn cannot_write(error: impl Display) -> Failure {
    Failure::job(format!("cannot write to standard output: {error}"))
}
