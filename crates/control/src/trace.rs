//! Why a DCI was read as it was, and why it was rejected.

use std::fmt;

/// A DCI that the UE "is not expected" to receive, or that it discards.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason} (TS {clause})")]
#[non_exhaustive]
pub struct Rejection {
    /// What is wrong with it.
    pub reason: &'static str,
    /// Where the standard says so, such as `38.214 5.1`.
    pub clause: &'static str,
}

impl Rejection {
    pub(crate) const fn new(clause: &'static str, reason: &'static str) -> Self {
        Self { reason, clause }
    }
}

/// Rejects a DCI that has no meaning unless `holds`.
pub(crate) fn require(holds: bool, clause: &'static str, reason: &'static str) -> Result<(), Rejection> {
    if holds {
        Ok(())
    } else {
        Err(Rejection::new(clause, reason))
    }
}

type Sink<'a> = &'a mut dyn FnMut(&'static str, fmt::Arguments<'_>);

/// Follows one call of the procedures: it takes their explanations, and says how strictly they judge.
///
/// The default explains nothing, at no cost, and rejects whatever the standard does not expect.
///
/// The procedures know two kinds of rule. A DCI that breaks one of the first kind has no meaning, and is always
/// rejected. The second kind is what the UE "is not expected" to receive, which [`Self::lenient`] lets pass.
#[derive(Default)]
pub struct Trace<'a> {
    sink: Option<Sink<'a>>,
    lenient: bool,
    /// The first rule that was broken and let pass.
    bent: Option<Rejection>,
}

impl<'a> Trace<'a> {
    /// Gives `sink` the clause and the text of each step.
    pub fn explaining(sink: Sink<'a>) -> Self {
        Self {
            sink: Some(sink),
            ..Self::default()
        }
    }

    /// Obeys a DCI that is not expected but still has one clear meaning, and keeps the rule for [`Self::bent`].
    #[must_use]
    pub fn lenient(self) -> Self {
        Self { lenient: true, ..self }
    }

    /// Takes the first rule that a lenient trace has let pass.
    pub fn bent(&mut self) -> Option<Rejection> {
        self.bent.take()
    }

    /// Rejects a DCI unless `holds`, for a rule that a receiver can overlook.
    pub(crate) fn expect(&mut self, holds: bool, clause: &'static str, reason: &'static str) -> Result<(), Rejection> {
        match require(holds, clause, reason) {
            Err(rejection) if self.lenient => {
                self.bent.get_or_insert(rejection);
                Ok(())
            }
            verdict => verdict,
        }
    }

    pub(crate) fn sink(&mut self) -> Option<&mut Sink<'a>> {
        self.sink.as_mut()
    }
}

/// `explain!(trace, "38.214 5.1", "text {value}")`: the arguments are evaluated only if someone listens.
macro_rules! explain {
    ($trace:expr, $clause:expr, $($text:tt)+) => {
        if let Some(sink) = $trace.sink() {
            sink($clause, format_args!($($text)+));
        }
    };
}
pub(crate) use explain;
