//! The timers of 5GMM (table 10.2.1).

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Timer {
    /// The back-off that a congested network orders.
    T3346,
    /// The wait after five failed registrations.
    T3502,
    /// Guards a Registration Request.
    T3510,
    /// The wait after a failed registration.
    T3511,
    /// The periodic registration update.
    T3512,
    /// The life of the stored RAND and RES*.
    T3516,
    /// Guards a Service Request.
    T3517,
    /// The life of the stored SUCI.
    T3519,
    /// Guards an Authentication Failure.
    T3520,
    /// Guards a Deregistration Request.
    T3521,
    /// The wait after five failed Service Requests.
    T3525,
    /// The wait for the network to release the connection.
    T3540,
}

impl Timer {
    /// The timer's value, unless the network gives another.
    pub fn default_value(self) -> Duration {
        Duration::from_secs(match self {
            Self::T3511 | Self::T3540 => 10,
            Self::T3510 | Self::T3517 | Self::T3520 | Self::T3521 => 15,
            Self::T3516 => 30,
            Self::T3519 | Self::T3525 => 60,
            Self::T3502 => 12 * 60,
            Self::T3346 => 15 * 60,
            Self::T3512 => 54 * 60,
        })
    }
}

#[derive(Clone, Copy, Debug)]
struct Running {
    timer: Timer,
    expiry: Duration,
}

/// The timers that run.
#[derive(Clone, Debug, Default)]
pub(super) struct Timers(Vec<Running>);

impl Timers {
    pub fn start(&mut self, timer: Timer, now: Duration) {
        self.start_with(timer, now, timer.default_value());
    }

    pub fn start_with(&mut self, timer: Timer, now: Duration, value: Duration) {
        self.stop(timer);
        let expiry = now + value;
        self.0.push(Running { timer, expiry });
    }

    pub fn stop(&mut self, timer: Timer) {
        self.0.retain(|running| running.timer != timer);
    }

    pub fn is_running(&self, timer: Timer, now: Duration) -> bool {
        self.0
            .iter()
            .any(|running| running.timer == timer && running.expiry > now)
    }

    pub fn next_expiry(&self) -> Option<Duration> {
        self.0.iter().map(|running| running.expiry).min()
    }

    /// Stops the timer that expired first, and names it.
    pub fn take_expired(&mut self, now: Duration) -> Option<Timer> {
        let first = *self.0.iter().min_by_key(|running| running.expiry)?;
        (first.expiry <= now).then(|| {
            self.stop(first.timer);
            first.timer
        })
    }
}
