//! Leads a run with a subscriber to its end: the wait for an address, the echoes or the command, and deregistration.

use std::time::{Duration, Instant};

use ferrue_pipeline::{Command, IpSession, Remote, Report, Settings, nas};
use signal_hook::consts::SIGTERM;

use super::advice::{self, Obstacle};
use super::ip_status::IpStatus;
use super::prospects::Prospects;
use crate::failure::Failure;
use crate::host::{Host, Lease, News};
use crate::subscriber::{Provision, SqnFile};

/// A UE without an address says why after each so many seconds of air.
const REMINDER_SECONDS: f64 = 10.0;

/// A run that is to end by itself gives up after this long without an address. That leaves room for three attempts to
/// register, each of T3510 and T3511 (TS 24.501 10.2).
const PATIENCE_SECONDS: f64 = 65.0;

/// No echo is sent or lost while the UE has no cell, so a run that counts them gives up after this long without one.
const SEARCH_PATIENCE_SECONDS: f64 = 10.0;

/// After its first address, a command waits this long for the other sessions and for an IPv6 prefix.
const STRAGGLER_SECONDS: f64 = 2.0;

const PARTING_SECONDS: f64 = 0.1;

/// The stack ends a deregistration within a limit of air time, which does not pass if the radio is silent.
const DEREGISTRATION_TIMEOUT: Duration = Duration::from_secs(5);

/// What the user wants of the run.
pub(super) struct Goal {
    /// The flag that is of no use without an address.
    pub needs_address: Option<&'static str>,
    /// The loopback's own subscriber need not get that far in a run of a few slots.
    pub must_register: bool,
    pub judges_echoes: bool,
    pub echoes: Option<u64>,
    pub has_command: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Running,
    CommandRunning,
    CommandStopping,
    Deregistering(Instant),
    /// A refused UE stays until this air time, so that its own last message reaches the network's log.
    Parting(Instant, f64),
    Over,
}

/// What [`Attachment::advance`] decides by.
pub(super) struct Situation<'a> {
    pub status: &'a IpStatus,
    /// Seconds of air.
    pub time: f64,
    pub has_cell: bool,
    /// The signal by which the user has asked for the end.
    pub signal: Option<i32>,
    pub remote: &'a Remote,
    /// Why the radio link last fell back.
    pub setback: Option<&'a str>,
}

/// The part of a run that is above the radio.
///
/// The session gives it each report, and calls [`Self::advance`] whenever it has a moment, until [`Self::is_over`].
/// [`Self::finish`] then restores the host, and judges the run.
pub(super) struct Attachment {
    pub goal: Goal,
    pub provision: Provision,
    sqn_file: Option<SqnFile>,
    host: Option<Host>,
    phase: Phase,
    /// When the UE last gained its first address or lost its last one.
    changed_at: f64,
    has_address: bool,
    reminded_at: f64,
    /// When the UE last had a cell.
    cell_seen_at: f64,
    pub prospects: Prospects,
    was_interrupted: bool,
    command_status: Option<u8>,
    failure: Option<Failure>,
    /// For the session to take and tell.
    pub notes: Vec<String>,
}

fn lease(session: &IpSession) -> Lease {
    Lease {
        ipv4: session.ipv4,
        ipv6: session.ipv6,
        ipv6_link_local: session.ipv6_link_local,
        mtu: session.mtu,
        dns: session.dns.clone(),
    }
}

impl Attachment {
    pub fn new(goal: Goal, provision: Provision, sqn_file: Option<SqnFile>, host: Option<Host>) -> Self {
        Self {
            prospects: Prospects::new(goal.needs_address.is_some()),
            goal,
            provision,
            sqn_file,
            host,
            phase: Phase::Running,
            changed_at: 0.0,
            has_address: false,
            reminded_at: 0.0,
            cell_seen_at: 0.0,
            was_interrupted: false,
            command_status: None,
            failure: None,
            notes: Vec::new(),
        }
    }

    pub fn is_over(&self) -> bool {
        self.phase == Phase::Over
    }

    pub fn ends_by_itself(&self) -> bool {
        self.goal.echoes.is_some() || self.goal.has_command
    }

    /// Prepares a new UE, on a radio that was just opened, to go on where the last one stopped.
    pub fn restart(&mut self, settings: &mut Settings, status: &IpStatus) {
        settings.subscriber = Some(self.provision.subscriber.clone());
        if let (Some(ping), Some(echoes)) = (&mut settings.ip.ping, self.goal.echoes) {
            ping.count = Some(echoes.saturating_sub(status.echoes.count()));
        }
        for session in &status.sessions {
            self.configure(session.id, None);
        }
    }

    fn configure(&mut self, session: u8, lease: Option<Lease>) {
        if let Some(host) = &mut self.host {
            host.configure(session, lease);
        }
    }

    /// Gives what the report means for the user, if it stands in the way of an address.
    pub fn on_report(&mut self, report: &Report, status: &IpStatus) -> Option<Obstacle> {
        match report {
            Report::Nas(nas::Event::SqnChanged(numbers)) => {
                self.provision.subscriber.sqn = numbers.clone();
                if let Some(Err(words)) = self.sqn_file.as_ref().map(|file| file.write(numbers)) {
                    self.notes.push(words);
                }
            }
            Report::Nas(nas::Event::Deregistered { .. }) if matches!(self.phase, Phase::Deregistering(_)) => {
                self.phase = Phase::Over;
            }
            Report::Session(session) => self.configure(session.id, Some(lease(session))),
            Report::SessionEnded { id, .. } => self.configure(*id, None),
            _ => {}
        }
        self.prospects.on_report(report, &self.provision, status)
    }

    pub fn advance(&mut self, now: &Situation) {
        self.hear_host();
        let has_address = match self.provision.subscriber.sessions.len() {
            0 => now.status.guti.is_some(),
            _ => !now.status.sessions.is_empty(),
        };
        if has_address != self.has_address {
            self.has_address = has_address;
            self.changed_at = now.time;
            self.reminded_at = now.time;
        }
        self.watch_cell(now);
        self.was_interrupted |= now.signal.is_some();
        let must_end = self.was_interrupted || self.prospects.is_hopeless || self.failure.is_some();
        match self.phase {
            Phase::Running if must_end || self.has_all_echoes(now.status) => self.deregister(now),
            Phase::Running if !has_address => self.wait_for_address(now),
            Phase::Running if self.goal.has_command && self.is_ready_for_command(now) => {
                self.phase = Phase::CommandRunning;
                if let Some(host) = &mut self.host {
                    host.start_command();
                }
            }
            Phase::CommandRunning | Phase::CommandStopping if self.command_status.is_some() || self.host.is_none() => {
                self.deregister(now);
            }
            Phase::CommandRunning if must_end => {
                self.phase = Phase::CommandStopping;
                if let Some(host) = &mut self.host {
                    host.stop_command(now.signal.unwrap_or(SIGTERM));
                }
            }
            Phase::Deregistering(since) if since.elapsed() > DEREGISTRATION_TIMEOUT => {
                self.notes.push("the UE ends without having deregistered".into());
                self.phase = Phase::Over;
            }
            Phase::Parting(since, until) if now.time > until || since.elapsed() > DEREGISTRATION_TIMEOUT => {
                self.phase = Phase::Over;
            }
            _ => {}
        }
    }

    fn hear_host(&mut self) {
        while let Some(news) = self.host.as_mut().and_then(Host::next_news) {
            match news {
                News::Done => {}
                News::Note(words) => self.notes.push(words),
                News::CommandEnded(status) => self.command_status = Some(status),
                News::Failed(words) => {
                    self.failure = Some(Failure::job(words));
                    self.host = None;
                }
            }
        }
    }

    fn watch_cell(&mut self, now: &Situation) {
        if now.has_cell {
            self.cell_seen_at = now.time;
        }
        let waits_for_echoes = self.phase == Phase::Running && self.has_address && self.goal.echoes.is_some();
        if waits_for_echoes && now.time - self.cell_seen_at > SEARCH_PATIENCE_SECONDS {
            let cause = now.setback.map(|reason| format!(" ({reason})")).unwrap_or_default();
            self.failure = Some(Failure::job(format!(
                "the echoes cannot go on: the UE lost its cell{cause}, and has found none in {SEARCH_PATIENCE_SECONDS} s of air"
            )));
        }
    }

    fn has_all_echoes(&self, status: &IpStatus) -> bool {
        self.goal.echoes.is_some_and(|echoes| status.echoes.count() >= echoes)
    }

    fn is_ready_for_command(&self, now: &Situation) -> bool {
        let sessions = &now.status.sessions;
        let lacks_prefix = |session: &IpSession| session.ipv6_link_local.is_some() && session.ipv6.is_none();
        let all_are_settled =
            sessions.len() + self.prospects.refused_sessions() >= self.provision.subscriber.sessions.len();
        (all_are_settled && !sessions.iter().any(lacks_prefix)) || now.time - self.changed_at > STRAGGLER_SECONDS
    }

    fn wait_for_address(&mut self, now: &Situation) {
        let waited = now.time - self.changed_at;
        if self.ends_by_itself() && waited > PATIENCE_SECONDS {
            self.notes.push(format!(
                "giving up after {PATIENCE_SECONDS} s of air without an address"
            ));
            self.prospects.is_hopeless = true;
        } else if now.time - self.reminded_at > REMINDER_SECONDS && self.prospects.has_begun() {
            // Before the first message, the notes on the search and on random access say why.
            self.reminded_at = now.time;
            self.notes.push(format!(
                "still no address: {}",
                self.prospects.why_no_address(now.setback)
            ));
        }
    }

    fn deregister(&mut self, now: &Situation) {
        let has_begun = now.status.guti.is_some() && now.remote.command(Command::Deregister).is_ok();
        self.phase = if has_begun {
            Phase::Deregistering(Instant::now())
        } else if self.prospects.is_hopeless {
            Phase::Parting(Instant::now(), now.time + PARTING_SECONDS)
        } else {
            Phase::Over
        };
    }

    /// Kills the command if it still runs, restores the host, and says why the run has failed if it has.
    pub fn finish(mut self, status: &IpStatus, setback: Option<&str>) -> Result<(), Failure> {
        self.hear_host();
        self.host = None;
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        let has_had_address = match self.provision.subscriber.sessions.len() {
            0 => status.has_registered,
            _ => !status.all_sessions.is_empty(),
        };
        let wants_address =
            self.goal.needs_address.is_some() || self.goal.must_register || self.prospects.has_obstacle();
        if self.prospects.is_hopeless || (wants_address && !has_had_address) {
            return Err(Failure::job(format!(
                "no address: {}",
                self.prospects.why_no_address(setback)
            )));
        }
        if self.goal.has_command {
            return match self.command_status {
                Some(0) => Ok(()),
                Some(status) => Err(Failure::of_command(status)),
                None => Err(Failure::job("the run ended before the command did")),
            };
        }
        let echoes = status.echoes;
        if self.goal.judges_echoes && echoes.lost > 0 {
            return Err(Failure::job(advice::lost_echoes(&echoes)));
        }
        match self.goal.echoes {
            Some(wanted) if echoes.count() < wanted && !self.was_interrupted => Err(Failure::job(format!(
                "the run ended after {} of {wanted} echoes. Give it more slots",
                echoes.count()
            ))),
            _ => Ok(()),
        }
    }
}
