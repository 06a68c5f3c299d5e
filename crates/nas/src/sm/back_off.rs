//! When a session that failed or ended is asked for again (6.2.7, 6.2.8, 6.2.12, 6.4.1.4), and what the user is told.

use std::time::Duration;

use super::{Action, Sessions};
use crate::codec::elements::TimerValue;
use crate::{Event, MmCause, Refusal, SessionCause, SessionRefusal, SessionRequest, SmCause, Snssai};

/// The back-off timer when the network names none, for the causes of 6.4.1.4.3.
const DEFAULT_BACK_OFF: Duration = Duration::from_secs(12 * 60);
/// Where the standard sets no wait, the UE's own starts here and doubles up to the default.
const FIRST_WAIT: Duration = Duration::from_secs(10);

/// What keeps one request from being sent.
#[derive(Clone, Debug, Default)]
pub(super) struct BackOff {
    is_given_up: bool,
    /// The end of T3396, T3584, T3585 or the back-off timer, which outlast a deregistration.
    timer_end: Duration,
    /// The end of the UE's own wait.
    wait_end: Duration,
    failures: u32,
}

impl BackOff {
    /// When the request may be sent, if ever.
    pub fn end(&self) -> Option<Duration> {
        (!self.is_given_up).then(|| self.timer_end.max(self.wait_end))
    }

    pub fn give_up(&mut self) {
        self.is_given_up = true;
    }

    /// Ends the UE's own wait.
    pub fn reset(&mut self) {
        self.wait_end = Duration::ZERO;
        self.failures = 0;
    }

    pub fn wait(&mut self, now: Duration) {
        let wait = FIRST_WAIT.saturating_mul(2u32.saturating_pow(self.failures));
        self.wait_end = now + wait.min(DEFAULT_BACK_OFF);
        self.failures = self.failures.saturating_add(1);
    }

    fn start_timer(&mut self, now: Duration, value: TimerValue) {
        match value {
            TimerValue::Runs(duration) => self.timer_end = now + duration,
            TimerValue::Deactivated => self.give_up(),
        }
    }
}

/// Whether the timer that `cause` starts for the `refused` request holds the `other` back too.
fn is_covered(cause: SessionCause, refused: &SessionRequest, other: &SessionRequest) -> bool {
    let dnn = |request: &SessionRequest| request.dnn.as_deref().map(str::to_ascii_lowercase);
    let slice = |request: &SessionRequest| request.snssai.map(Snssai::normalised);
    let has_same_dnn = dnn(refused) == dnn(other);
    let has_same_slice = slice(refused) == slice(other);
    match cause {
        // T3396, and the back-off timer of a DNN.
        SessionCause::Mm(MmCause::CONGESTION)
        | SessionCause::Sm(SmCause::INSUFFICIENT_RESOURCES | SmCause::UNKNOWN_DNN) => has_same_dnn,
        // T3585.
        SessionCause::Mm(MmCause::SLICE_CONGESTED) | SessionCause::Sm(SmCause::SLICE_CONGESTED) => has_same_slice,
        // T3584.
        SessionCause::Mm(MmCause::SLICE_AND_DNN_CONGESTED) | SessionCause::Sm(SmCause::SLICE_AND_DNN_CONGESTED) => {
            has_same_dnn && has_same_slice
        }
        // The back-off timer of a DNN in a slice.
        _ => has_same_dnn && has_same_slice,
    }
}

fn is_about_the_type(cause: SessionCause) -> bool {
    matches!(
        cause,
        SessionCause::Sm(
            SmCause::UNKNOWN_SESSION_TYPE
                | SmCause::IPV4_ONLY
                | SmCause::IPV6_ONLY
                | SmCause::IPV4V6_ONLY
                | SmCause::UNSTRUCTURED_ONLY
                | SmCause::ETHERNET_ONLY
        )
    )
}

fn default_timer(cause: SessionCause) -> Option<TimerValue> {
    let has_default = matches!(
        cause,
        SessionCause::Sm(
            SmCause::BARRED
                | SmCause::UNKNOWN_DNN
                | SmCause::OPTION_NOT_SUPPORTED
                | SmCause::OPTION_NOT_SUBSCRIBED
                | SmCause::UNKNOWN_DNN_IN_SLICE
        )
    );
    has_default.then_some(TimerValue::Runs(DEFAULT_BACK_OFF))
}

impl Sessions {
    /// Starts the network's timer for all requests that it covers, or else the UE's own wait for this one.
    pub(super) fn back_off(&mut self, now: Duration, index: usize, cause: SessionCause, timer: Option<TimerValue>) {
        match timer.filter(|&value| value != TimerValue::Runs(Duration::ZERO)) {
            Some(value) => {
                let refused = self.entries[index].request.clone();
                for entry in &mut self.entries {
                    if is_covered(cause, &refused, &entry.request) {
                        entry.back_off.start_timer(now, value);
                    }
                }
            }
            None => self.entries[index].back_off.wait(now),
        }
    }

    /// Ends an establishment that failed, and tells the user why.
    pub(super) fn refuse(&mut self, now: Duration, index: usize, cause: SessionCause, timer: Option<TimerValue>) {
        self.end(index, None);
        if is_about_the_type(cause) {
            self.entries[index].back_off.give_up();
        } else {
            self.back_off(now, index, cause, timer.or(default_timer(cause)));
        }
        let retry_in = self.entries[index].back_off.end().map(|end| end.saturating_sub(now));
        let refusal = self.refusal(index, cause, retry_in);
        self.actions.push_back(Action::Event(Event::Refused(refusal)));
    }

    pub(super) fn refusal(&self, index: usize, cause: SessionCause, retry_in: Option<Duration>) -> Refusal {
        let entry = &self.entries[index];
        let is_outside = |slice: Snssai| !self.allowed.is_empty() && !self.allowed.contains(&slice.normalised());
        let refusal = SessionRefusal {
            id: entry.id,
            request: entry.request.clone(),
            cause,
            allowed: self.allowed.clone(),
            retry_in,
        };
        match cause {
            SessionCause::NoAnswer | SessionCause::Unusable(_) => Refusal::Session(refusal),
            _ if is_about_the_type(cause) => Refusal::SessionType(refusal),
            // Open5GS answers #91 for a wrong slice as for a wrong DNN, but the allowed NSSAI tells them apart.
            _ if entry.request.snssai.is_some_and(is_outside) => Refusal::SessionSlice(refusal),
            SessionCause::Mm(MmCause::DNN_NOT_IN_SLICE)
            | SessionCause::Sm(SmCause::UNKNOWN_DNN | SmCause::UNKNOWN_DNN_IN_SLICE) => Refusal::Dnn(refusal),
            _ => Refusal::Session(refusal),
        }
    }
}
