//! What is known of the registration, the sessions and the echoes so far.

use std::time::Duration;

use ferrue_pipeline::{IpSession, Report, Summary, Throughput, nas};

/// The echoes that were answered or given up.
#[derive(Clone, Copy, Default)]
pub(super) struct Echoes {
    pub answered: u64,
    pub lost: u64,
    pub least: Option<Duration>,
    pub longest: Option<Duration>,
    sum: Duration,
}

impl Echoes {
    fn add(&mut self, rtt: Option<Duration>) {
        let Some(rtt) = rtt else {
            self.lost += 1;
            return;
        };
        self.answered += 1;
        self.least = Some(self.least.map_or(rtt, |least| least.min(rtt)));
        self.longest = self.longest.max(Some(rtt));
        self.sum += rtt;
    }

    pub fn count(&self) -> u64 {
        self.answered + self.lost
    }

    pub fn mean(&self) -> Option<Duration> {
        (self.answered > 0).then(|| self.sum.div_f64(self.answered as f64))
    }
}

/// The mean rates of IP packets, from the first address to the end of the run.
pub(super) struct MeanRates {
    pub seconds: f64,
    pub downlink_mbps: f64,
    pub uplink_mbps: f64,
}

#[derive(Clone, Default)]
pub(super) struct IpStatus {
    /// Present while the UE is registered.
    pub guti: Option<String>,
    pub has_registered: bool,
    /// Those that can carry packets now, in the order in which they came.
    pub sessions: Vec<IpSession>,
    /// The last state of every session that there has been.
    pub all_sessions: Vec<IpSession>,
    pub echoes: Echoes,
    pub throughput: Option<Throughput>,
    /// The air time of the first session on this opening of the radio, which the summary's counts are of.
    first_session_at: Option<f64>,
}

fn put(sessions: &mut Vec<IpSession>, session: &IpSession) {
    match sessions.iter_mut().find(|known| known.id == session.id) {
        Some(known) => known.clone_from(session),
        None => sessions.push(session.clone()),
    }
}

impl IpStatus {
    pub fn on_report(&mut self, report: &Report, time: f64) {
        match report {
            Report::Nas(nas::Event::Registered { guti, .. }) => {
                self.guti = Some(guti.clone());
                self.has_registered = true;
            }
            Report::Nas(nas::Event::Deregistered { .. }) => self.guti = None,
            Report::Session(session) => {
                put(&mut self.sessions, session);
                put(&mut self.all_sessions, session);
                self.first_session_at.get_or_insert(time);
            }
            Report::SessionEnded { id, .. } => self.sessions.retain(|session| session.id != *id),
            Report::Ping(echo) => self.echoes.add(echo.rtt),
            Report::Throughput(throughput) => self.throughput = Some(*throughput),
            _ => {}
        }
    }

    /// A radio that is opened again has a new UE.
    pub fn restart(&mut self) {
        self.guti = None;
        self.sessions.clear();
        self.first_session_at = None;
    }

    pub fn rates(&self, summary: &Summary, end: f64) -> Option<MeanRates> {
        let seconds = end - self.first_session_at?;
        let mbps = |bytes: u64| 8e-6 * bytes as f64 / seconds;
        (seconds > 0.0).then(|| MeanRates {
            seconds,
            downlink_mbps: mbps(summary.stack.ip.dl_bytes),
            uplink_mbps: mbps(summary.stack.ip.ul_bytes),
        })
    }
}
