//! `ferrue doctor`: checks the host and the radio for real-time work.

mod capacity;
mod device;
mod host;

use std::fmt::{self, Display};

use ferrue_radio::Spec;
use serde::Serialize;

use crate::failure::Failure;
use crate::output::Output;

/// Check the host and the radio for real-time work
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ferrue doctor
  ferrue doctor --radio soapy:driver=uhd,freq=3489.42e6,rate=23.04e6
  ferrue doctor --radio soapy:driver=lime,freq=1842.5e6,tx_gain=30 --transmit")]
pub(crate) struct Arguments {
    /// Also check this radio
    #[arg(long, value_name = "SPEC")]
    radio: Option<Spec>,
    /// Measure the radio's TX/RX delay. This transmits: join its ports with a cable and a 30 dB attenuator
    #[arg(long, requires = "radio")]
    transmit: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    /// The UE will run, but may miss deadlines.
    Warning,
    Failed,
}

/// The outcome of one check, which is printed as a line of text or of JSON.
#[derive(Debug, Serialize)]
#[serde(tag = "event", rename = "check")]
struct Finding {
    check: &'static str,
    verdict: Verdict,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    fix: Option<String>,
}

impl Finding {
    fn ok(check: &'static str, detail: impl Display) -> Self {
        Self {
            check,
            verdict: Verdict::Ok,
            detail: detail.to_string(),
            fix: None,
        }
    }

    fn failed(check: &'static str, detail: impl Display) -> Self {
        Self {
            verdict: Verdict::Failed,
            ..Self::ok(check, detail)
        }
    }

    /// Turns the finding into a warning with the remedy `fix`, unless `is_well`.
    fn warn_unless(self, is_well: bool, fix: impl Display) -> Self {
        if is_well {
            self
        } else {
            Self {
                verdict: Verdict::Warning,
                fix: Some(fix.to_string()),
                ..self
            }
        }
    }
}

impl Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = format!("{:?}", self.verdict).to_lowercase();
        write!(f, "{verdict:8} {:15} {}", self.check, self.detail)?;
        if let Some(fix) = &self.fix {
            write!(f, "\n{:24} fix: {fix}", "")?;
        }
        Ok(())
    }
}

/// Runs every check and prints each finding as it comes. It fails, at the end, if any check has failed.
pub(crate) fn run(arguments: Arguments, output: &mut Output) -> Result<(), Failure> {
    let mut first_failed = None;
    let mut report = |finding: Finding| {
        if finding.verdict == Verdict::Failed {
            first_failed.get_or_insert(finding.check);
        }
        if output.is_json() {
            output.json(&finding)?;
        } else {
            output.line(&finding)?;
        }
        output.flush()
    };
    for check in host::CHECKS {
        report(check())?;
    }
    report(capacity::bandwidth())?;
    report(device::modules())?;
    if let Some(mut spec) = arguments.radio {
        // Only `--transmit` allows it: a `transmit=yes` copied from a configuration must not send a chirp into an
        // antenna.
        spec.transmit = arguments.transmit;
        for finding in device::examine(&spec)? {
            report(finding)?;
        }
    }
    match first_failed {
        Some(check) => Err(Failure::job(format!("the check \"{check}\" failed"))),
        None => Ok(()),
    }
}
