//! The RRC state machine (TS 38.331 5.2 and 5.3): the phases, and the ways between them.

mod listening;
mod messages;
mod monitor;
mod nas;
mod signalling;
mod system;
mod uplink;

use std::sync::Arc;
use std::time::Duration;

use ferrue_nr::{Rnti, RntiKind};
use ferrue_rrc::Applied;

pub(crate) use monitor::LinkMonitor;
pub(crate) use system::SystemInformation;

use crate::action::{Action, State};
use crate::bearers::Bearers;
use crate::mac::multiplexer::Multiplexer;
use crate::stack::Stack;
use crate::timer::Timer;

/// The pause after a failed attempt to connect.
const RETRY_MS: u32 = 100;

/// The pause after the network has released the connection.
const RECONNECT_MS: u32 = 1000;

/// Each phase but the first has a timer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Phase {
    NoCell,
    /// Until SIB1 is overdue.
    Acquiring,
    /// Until the next attempt to connect.
    Idle,
    /// Until T300 expires.
    Requesting,
    /// Until T304 expires, if it runs.
    Connected,
    /// Until an `RRCRelease` has been acknowledged.
    Releasing,
}

/// What ends with a connection.
#[derive(Default)]
pub(crate) struct Connection {
    pub c_rnti: Option<Rnti>,
    /// When the network last addressed the C-RNTI.
    pub last_heard: Duration,
    /// Whether the present random access was ordered by PDCCH.
    pub is_ordered: bool,
    time_alignment: Timer,
    /// The messages that have been sent on SRB1.
    sent: u32,
    /// An `RRCSetupComplete` that waits for the acknowledgement of Msg4 to go first.
    held: Option<(Timer, Vec<u8>)>,
    is_ciphered: bool,
}

impl Connection {
    pub fn is_aligned(&self) -> bool {
        self.time_alignment.is_running()
    }
}

impl Stack {
    /// Whether the connection was given out of band. The gNB then knows no other, and random access cannot mend it.
    fn is_given(&self) -> bool {
        self.given.c_rnti.is_some()
    }

    fn report(&mut self, state: State, reason: Option<String>) {
        match reason {
            _ if state != self.state => self.context.push(Action::State(state, reason)),
            Some(reason) => self.context.notice(reason),
            None => {}
        }
        self.state = state;
    }

    fn enter(&mut self, phase: Phase, timer_ms: u32) {
        self.phase = phase;
        self.timer.start(self.context.now, timer_ms);
    }

    fn put_in_force(&mut self, applied: Applied) {
        let news: Vec<_> = applied
            .unsupported
            .into_iter()
            .filter(|name| !self.reported.contains(name))
            .collect();
        if !news.is_empty() {
            self.context.notice(format!(
                "the cell configures what ferrue does not support: {}",
                news.join(", ")
            ));
            self.reported.extend(news);
        }
        if applied.configuration != *self.configuration {
            self.configuration = Arc::new(applied.configuration);
            self.context.push(Action::Configure(self.configuration.clone()));
        }
    }

    fn configure_bearers(&mut self) {
        self.bearers.configure(&self.configuration.bearers, self.is_given());
        self.multiplexer.configure(&self.configuration.mac);
    }

    fn become_connected(&mut self) {
        self.configure_bearers();
        self.sink.restart();
        self.statistics.connections += u64::from(self.phase != Phase::Connected);
        self.enter(Phase::Connected, u32::MAX);
        self.report(State::Connected, None);
    }

    pub(crate) fn take_identity(&mut self, rnti: Rnti) {
        if self.connection.c_rnti.replace(rnti) != Some(rnti) {
            self.context.push(Action::Watch(RntiKind::C, Some(rnti)));
        }
    }

    pub(crate) fn tick_connection(&mut self) {
        let now = self.context.now;
        if let Some(reason) = self.monitor.failure(now).filter(|_| self.phase != Phase::NoCell) {
            return self.search(reason);
        }
        self.tick_uplink();
        if !self.timer.expires(now) {
            return;
        }
        match self.phase {
            Phase::NoCell => {}
            Phase::Acquiring => self.sib1_overdue(),
            Phase::Idle => self.request_connection(),
            Phase::Requesting => self.request_timed_out(),
            Phase::Connected => {
                let evidence = self.access.as_ref().map(|access| access.evidence()).unwrap_or_default();
                self.search(format!(
                    "reconfiguration with sync failed: T304 expired after {evidence}"
                ));
            }
            Phase::Releasing => self.go_idle("the gNB released the connection (RRCRelease)".to_owned(), RECONNECT_MS),
        }
    }

    fn request_timed_out(&mut self) {
        let t300 = self.configuration.timers.t300_ms;
        let reason = match &self.access {
            Some(access) => format!(
                "random access failed: T300 expired after {t300} ms and {}",
                access.evidence()
            ),
            None => format!("random access succeeded, but no RRCSetup came within T300 ({t300} ms)"),
        };
        self.go_idle(reason, RETRY_MS);
    }

    /// TS 38.321 5.12, and the release of all that is dedicated.
    fn drop_connection(&mut self) {
        if let Some(access) = self.access.take() {
            access.stop_watching(&mut self.context);
        }
        self.requests.cancel(&mut self.context);
        if std::mem::take(&mut self.connection).c_rnti.is_some() {
            self.context.push(Action::Watch(RntiKind::C, None));
            self.context.push(Action::StopUplink);
        }
        self.bearers = Bearers::default();
        self.multiplexer = Multiplexer::default();
        self.harq.flush_all();
    }

    /// TS 38.331 5.3.11.
    fn go_idle(&mut self, reason: String, wait_ms: u32) {
        self.drop_connection();
        if let Ok(applied) = self.in_force.release() {
            self.put_in_force(applied);
        }
        self.enter(
            Phase::Idle,
            if self.listens || self.is_given() {
                u32::MAX
            } else {
                wait_ms
            },
        );
        self.report(State::Camped, Some(reason));
    }

    /// Whoever searches starts the layers below anew, so they are told nothing more of the old cell.
    pub(crate) fn leave_cell(&mut self, reason: String) {
        self.drop_connection();
        self.context
            .actions
            .retain(|action| matches!(action, Action::State(..) | Action::Notice(_)));
        (self.system, self.monitor, self.configuration) = Default::default();
        self.enter(Phase::NoCell, u32::MAX);
        self.report(State::Searching, Some(reason));
    }

    /// TS 38.331 5.3.10.3: without security there is no re-establishment.
    fn search(&mut self, reason: String) {
        self.leave_cell(reason);
        self.context.push(Action::Search);
    }
}
