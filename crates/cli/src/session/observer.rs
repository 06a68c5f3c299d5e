//! Takes the pipeline's events to where the user wants them.

use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use ferrue_pipeline::internal::Tuner;
use ferrue_pipeline::{Event, Observer, Settings, Snapshot, Summary};
use ferrue_radio::{Description, Radio};
use indicatif::ProgressBar;

use super::diagnosis::{self, Diagnosis};
use super::live::Live;
use super::pcap::Pcap;
use super::report::{self, Report};
use super::status::Status;
use super::{json, text};
use crate::failure::{Failure, diagnose};
use crate::output::Output;
use crate::progress;

/// A run with a limit of slots ends when the radio has given nothing for this long.
const SAMPLE_TIMEOUT: Duration = Duration::from_secs(30);

/// What the user has asked to see.
pub(super) struct Sinks {
    pub title: String,
    pub pcap: Option<PathBuf>,
    pub report: Option<PathBuf>,
    pub is_live: bool,
}

/// One `run` or `decode` as the user sees it: the lines or the JSON, the live view, the pcap and the report.
///
/// [`Self::follow`] runs the pipeline on a radio and takes its events, once for each opening of the radio. [`Self::end`]
/// then closes the files, prints the summary, and says why the run has failed if it has.
pub(super) struct Session<'a> {
    output: &'a mut Output,
    settings: Settings,
    status: Status,
    diagnosis: Diagnosis,
    is_live: bool,
    live: Option<Live>,
    bar: Option<ProgressBar>,
    pcap: Option<Pcap>,
    report: Option<Report>,
    /// Whether the UE transmits, and whether every DCI and TB gets a line.
    transmits: bool,
    lists_tbs: bool,
    /// The rules that a live gNB has broken, each of which is told once.
    rules_told: Vec<&'static str>,
    failure: Option<Failure>,
}

/// A session on one opening of the radio.
struct Pass<'a, 'b> {
    session: &'a mut Session<'b>,
    tuner: Option<&'a mut Tuner>,
    radio: Description,
    last_samples: Instant,
}

impl<'a> Session<'a> {
    pub fn new(output: &'a mut Output, sinks: Sinks, mut settings: Settings) -> Result<Self, Failure> {
        settings.interrupt = progress::interrupt()?;
        settings.pictures = sinks.is_live || sinks.report.is_some();
        settings.explained_dcis = if sinks.report.is_some() {
            report::EXPLAINED_DCIS
        } else {
            0
        };
        let mut diagnosis = Diagnosis::default();
        diagnosis.pci = settings.pci;
        Ok(Self {
            output,
            settings,
            status: Status::new(),
            diagnosis,
            is_live: sinks.is_live,
            live: None,
            bar: None,
            pcap: sinks.pcap.map(Pcap::create).transpose()?,
            report: sinks.report.map(|path| Report::create(path, sinks.title)).transpose()?,
            transmits: false,
            lists_tbs: false,
            rules_told: Vec::new(),
            failure: None,
        })
    }

    pub fn interrupt(&self) -> Arc<AtomicBool> {
        self.settings.interrupt.clone()
    }

    pub fn is_over(&self) -> bool {
        self.failure.is_some() || self.settings.interrupt.load(Ordering::Relaxed)
    }

    /// Keeps the first failure for the end.
    pub fn fail_on(&mut self, result: Result<(), Failure>) {
        self.failure = self.failure.take().or(result.err());
    }

    /// Tells the user something outside the pipeline's events.
    pub fn note(&mut self, words: String) {
        let result = self.take(&Event::Notice(words), &[]).and_then(|()| self.output.flush());
        self.fail_on(result);
    }

    pub fn scan_failed(&mut self, words: String) {
        self.diagnosis.failed_scan = Some(words.clone());
        self.note(words);
    }

    pub fn follow(&mut self, radio: Radio, tuner: Option<&mut Tuner>) -> Result<Summary, Failure> {
        let description = radio.description;
        let settings = self.settings.clone();
        self.transmits = radio.transmitter.is_some();
        self.lists_tbs = tuner.is_none();
        if description.is_tunable && !self.transmits {
            self.note(
                "only listening: --transmit lets the UE connect, with a licence, a cable or a shielded box".into(),
            );
        }
        self.live = self.is_live.then(Live::start).flatten();
        // Lines and a bar on one terminal would garble each other.
        let milliseconds = description
            .length
            .map(|samples| (samples as f64 / description.rate_hz * 1e3) as u64);
        self.bar = milliseconds
            .filter(|_| !std::io::stdout().is_terminal())
            .map(|all| progress::bar("decoding", all));
        let mut pass = Pass {
            session: self,
            tuner,
            radio: description,
            last_samples: Instant::now(),
        };
        let outcome = ferrue_pipeline::run(radio, &settings, &mut pass);
        self.bar = None;
        // The live view takes its lines with it when it closes, so they are printed again.
        let log = self.live.take().map(Live::finish).unwrap_or_default();
        let printed = log.into_iter().try_for_each(|line| self.output.line(line));
        self.fail_on(printed);
        let outcome = outcome?;
        if let Some(error) = outcome.failure {
            self.fail_on(Err(error.into()));
        }
        Ok(outcome.summary)
    }

    fn take(&mut self, event: &Event, payload: &[u8]) -> Result<(), Failure> {
        let period_has_ended = self.status.on_event(event, payload);
        let note = self.diagnosis.on_event(event).map(|words| format!("note: {words}"));
        if let Some(note) = &note {
            self.show_note(note);
        }
        if let Some(report) = &mut self.report {
            report.on_event(event, payload, note.as_deref());
        }
        if let Some(pcap) = &mut self.pcap {
            pcap.write(event, payload)?;
        }
        if self.output.is_json() {
            json::write(self.output, event, payload)
        } else {
            self.print_event(event, payload, period_has_ended)
        }
    }

    fn show_note(&mut self, note: &str) {
        match (&mut self.live, &self.bar) {
            (Some(live), _) => live.log(note),
            (None, Some(bar)) => bar.suspend(|| diagnose(note)),
            (None, None) => diagnose(note),
        }
    }

    fn print_event(&mut self, event: &Event, payload: &[u8], period_has_ended: bool) -> Result<(), Failure> {
        // A live gNB that breaks a rule does so in every slot.
        if let Event::Unexpected(unexpected) = event
            && !self.lists_tbs
        {
            if self.rules_told.contains(&unexpected.rejection.reason) {
                return Ok(());
            }
            self.rules_told.push(unexpected.rejection.reason);
        }
        let mut line = text::milestone(event, payload);
        if let Some(live) = &mut self.live {
            if let Some(line) = line {
                live.log(&line);
            }
            return Ok(());
        }
        if self.lists_tbs {
            line = line.or_else(|| text::detail(event, payload));
        }
        if let Some(line) = line {
            self.output.line(line)?;
        }
        if period_has_ended && !self.lists_tbs {
            self.output.line(text::traffic(&self.status))?;
        }
        Ok(())
    }

    pub fn end(mut self, summary: &Summary, gnb: Option<ferrue_sim::Monitor>) -> Result<(), Failure> {
        let verdict = self.diagnosis.failure(self.transmits, summary);
        let warning = diagnosis::too_slow(summary).filter(|_| verdict.is_none());
        let closed = self.pcap.take().map_or(Ok(()), Pcap::finish);
        let trouble = verdict.as_deref().or(warning.as_deref());
        let reported = self
            .report
            .take()
            .map_or(Ok(()), |report| report.finish(&self.status, summary, trouble));
        let printed = self.print(summary, gnb).and_then(|()| self.output.flush());
        if let Some(words) = &warning {
            diagnose(format_args!("warning: {words}"));
        }
        // Every file has been closed by now, and the earliest failure is the one to tell.
        self.failure
            .map_or(Ok(()), Err)
            .and(closed)
            .and(reported)
            .and(printed)?;
        verdict.map_or(Ok(()), |words| Err(Failure::job(words)))
    }

    fn print(&mut self, summary: &Summary, gnb: Option<ferrue_sim::Monitor>) -> Result<(), Failure> {
        if self.output.is_json() {
            if let Some(gnb) = &gnb {
                json::gnb(self.output, gnb)?;
            }
            return json::summary(self.output, summary);
        }
        if summary.slots > 0 {
            for line in text::latency_lines(&summary.stages, &summary.rrc) {
                self.output.line(line)?;
            }
        }
        self.output.line(format_args!("summary {}", text::totals(summary)))
    }
}

impl Pass<'_, '_> {
    fn go_on(&mut self, result: Result<(), Failure>) -> ControlFlow<()> {
        self.session.fail_on(result);
        let ends = self.session.failure.is_some() || self.tuner.as_ref().is_some_and(|tuner| tuner.wants_to_move());
        if ends {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

impl Observer for Pass<'_, '_> {
    fn event(&mut self, event: &Event, payload: &[u8]) -> ControlFlow<()> {
        let result = self.session.take(event, payload);
        if let Some(note) = self.tuner.as_mut().and_then(|tuner| tuner.on_event(event, &self.radio)) {
            self.session.note(note.to_string());
        }
        self.go_on(result)
    }

    fn snapshot(&mut self, snapshot: &Snapshot) -> ControlFlow<()> {
        let session = &mut *self.session;
        if snapshot.air_seconds != session.status.snapshot.air_seconds {
            self.last_samples = Instant::now();
        }
        session.status.snapshot.clone_from(snapshot);
        if let Some(bar) = &session.bar {
            bar.set_position((snapshot.air_seconds * 1e3) as u64);
        }
        if let Some(live) = &session.live {
            live.show(&session.status);
        }
        if let Some(report) = &mut session.report {
            report.on_snapshot(snapshot);
        }
        if session.settings.slots.is_some() && self.last_samples.elapsed() > SAMPLE_TIMEOUT {
            session.note(format!("giving up: no samples came for {} s", SAMPLE_TIMEOUT.as_secs()));
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    }

    fn idle(&mut self) -> ControlFlow<()> {
        let result = self.session.output.flush();
        self.go_on(result)
    }
}
