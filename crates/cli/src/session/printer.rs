//! The terminal's side of a run: JSON, plain lines or the live view, and the notes on standard error.

use std::io::IsTerminal;

use ferrue_pipeline::{Event, Report, Summary};
use ferrue_radio::Description;
use indicatif::ProgressBar;
use serde_json::Value;

use super::live::Live;
use super::status::Status;
use super::{ip_text, json, text};
use crate::failure::{Failure, diagnose};
use crate::output::Output;
use crate::progress;

/// Which throughputs get plain lines.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rates {
    None,
    Ip,
    RadioAndIp,
}

/// Shows the events that come between [`Self::open`] and [`Self::close`], once for each opening of the radio, and then
/// the summary.
pub(super) struct Printer<'a> {
    output: &'a mut Output,
    is_live: bool,
    rates: Rates,
    live: Option<Live>,
    bar: Option<ProgressBar>,
    /// Whether every DCI and TB gets a line.
    lists_tbs: bool,
    /// The rules that a live gNB has broken, each of which is told once.
    rules_told: Vec<&'static str>,
}

impl<'a> Printer<'a> {
    pub fn new(output: &'a mut Output, is_live: bool, rates: Rates) -> Self {
        Self {
            output,
            is_live,
            rates,
            live: None,
            bar: None,
            lists_tbs: false,
            rules_told: Vec::new(),
        }
    }

    pub fn open(&mut self, radio: &Description, lists_tbs: bool) {
        self.lists_tbs = lists_tbs;
        self.live = self.is_live.then(Live::start).flatten();
        // Lines and a bar on one terminal would garble each other.
        let milliseconds = radio
            .length
            .map(|samples| (samples as f64 / radio.rate_hz * 1e3) as u64);
        self.bar = milliseconds
            .filter(|_| !std::io::stdout().is_terminal())
            .map(|all| progress::bar("decoding", all));
    }

    pub fn close(&mut self) -> Result<(), Failure> {
        self.bar = None;
        // The live view takes its lines with it when it closes, so they are printed again.
        let log = self.live.take().map(Live::finish).unwrap_or_default();
        log.into_iter().try_for_each(|line| self.output.line(line))
    }

    pub fn flush(&mut self) -> Result<(), Failure> {
        self.output.flush()
    }

    pub fn snapshot(&self, status: &Status) {
        if let Some(bar) = &self.bar {
            bar.set_position((status.snapshot.air_seconds * 1e3) as u64);
        }
        if let Some(live) = &self.live {
            live.show(status);
        }
    }

    pub fn note(&mut self, note: &str) -> Result<(), Failure> {
        // The lines before it come first, also where both streams go to one place.
        self.flush()?;
        match (&mut self.live, &self.bar) {
            (Some(live), _) => live.log(note),
            (None, Some(bar)) => bar.suspend(|| diagnose(note)),
            (None, None) => diagnose(note),
        }
        Ok(())
    }

    /// Writes an event of the command's own making, if JSON is wanted.
    pub fn json(&mut self, line: Value, time: f64) -> Result<(), Failure> {
        if self.output.is_json() {
            json::write_line(self.output, line, time)?;
        }
        Ok(())
    }

    pub fn event(&mut self, event: &Event, payload: &[u8], status: &Status) -> Result<(), Failure> {
        if self.output.is_json() {
            return json::write(self.output, event, payload, status.time);
        }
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
        if let Event::Report(report) = event
            && let Report::Throughput(throughput) = &**report
            && self.rates != Rates::None
        {
            line = Some(format!("IP      {}", ip_text::throughput(throughput)));
        }
        line.map_or(Ok(()), |line| self.output.line(line))
    }

    /// A period of the radio's traffic has ended.
    pub fn period(&mut self, status: &Status) -> Result<(), Failure> {
        if self.rates == Rates::RadioAndIp && self.live.is_none() && !self.output.is_json() {
            self.output.line(text::traffic(status))?;
        }
        Ok(())
    }

    pub fn summary(
        &mut self,
        summary: &Summary,
        status: &Status,
        gnb: Option<ferrue_sim::Monitor>,
    ) -> Result<(), Failure> {
        if self.output.is_json() {
            if let Some(gnb) = &gnb {
                json::gnb(self.output, gnb, status.time)?;
            }
            return json::summary(self.output, summary, status);
        }
        // After a few echoes or a command's output, the table would be most of what is on the screen.
        if summary.slots > 0 && (self.lists_tbs || self.rates != Rates::None) {
            for line in text::latency_lines(&summary.stages, &summary.rrc) {
                self.output.line(line)?;
            }
        }
        let totals = [
            ("ping", ip_text::echoes(&status.ip.echoes)),
            ("IP", ip_text::totals(summary, status)),
            ("dropped", ip_text::security_drops(summary)),
            ("summary", Some(text::totals(summary))),
        ];
        for (name, line) in totals {
            if let Some(line) = line {
                self.output.line(format_args!("{name:8}{line}"))?;
            }
        }
        Ok(())
    }
}
