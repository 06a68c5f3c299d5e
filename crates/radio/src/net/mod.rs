//! Lock-step radios that exchange samples with a gNB over sockets.
//!
//! Their timestamps begin at 0. The time with one peer is an *epoch*. When a peer goes away, the timestamps jump by
//! [`EPOCH_GAP_SECONDS`], and the next peer's samples begin there.

mod outbox;
pub(crate) mod rfsim;
pub(crate) mod zmq;

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::{Cause, Received, Silence};

/// The longest that a read or a serving thread blocks before it checks what else has changed.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// How long a peer may send or take nothing before that is reported.
const SILENCE_TIMEOUT: Duration = Duration::from_millis(1500);

/// Longer than the uplink is ever written ahead, and longer than any gap across which the UE keeps its timing.
const EPOCH_GAP_SECONDS: f64 = 0.2;

/// Decides when a lack of samples is reported, so that the user is told of each cause once. Every read ends by calling
/// either [`on_samples`](Self::on_samples) or [`on_timeout`](Self::on_timeout), and returns what that gives.
struct SilenceWatch {
    quiet_since: Option<Instant>,
    reported: Option<Cause>,
}

impl SilenceWatch {
    fn new() -> Self {
        Self {
            quiet_since: None,
            reported: None,
        }
    }

    fn on_samples(&mut self, timestamp: i64, count: usize) -> Received {
        *self = Self::new();
        Received::Samples { timestamp, count }
    }

    /// The outcome of a read that has waited for [`POLL_INTERVAL`] in vain.
    fn on_timeout(&mut self, cause: Cause, socket: &Arc<str>) -> Received {
        let is_overdue = self.quiet_since.get_or_insert_with(Instant::now).elapsed() + POLL_INTERVAL >= SILENCE_TIMEOUT;
        // A peer that has gone is reported at once, and it is then no news that nobody listens.
        let is_due = is_overdue || cause == Cause::Vanished;
        let is_known =
            self.reported == Some(cause) || (self.reported == Some(Cause::Vanished) && cause == Cause::NoPeer);
        if is_known || !is_due {
            return Received::Idle;
        }
        self.reported = Some(cause);
        Received::Silent(Silence {
            cause,
            socket: Arc::clone(socket),
        })
    }

    /// Restarts the timeout for a peer that has only just connected.
    fn on_connected(&mut self) {
        self.quiet_since = None;
    }
}
