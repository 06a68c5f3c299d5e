//! Lock-step radios that exchange samples with a gNB over sockets.
//!
//! Their timestamps begin at 0. A peer that comes back begins a new *epoch*, [`EPOCH_GAP`] after the last sample.

mod outbox;
pub(crate) mod rfsim;
pub(crate) mod zmq;

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::{Cause, Received, Silence};

/// The longest that a read or a serving thread waits before it looks up.
const POLL: Duration = Duration::from_millis(100);

/// How long a peer may be quiet before that is reported.
const PATIENCE: Duration = Duration::from_millis(1500);

/// In seconds: more than the uplink is ever written ahead, and more than a receiver coasts through.
const EPOCH_GAP: f64 = 0.2;

/// Turns the time without samples into one report for each cause.
struct Watch {
    quiet_since: Option<Instant>,
    reported: Option<Cause>,
}

impl Watch {
    fn new() -> Self {
        Self {
            quiet_since: None,
            reported: None,
        }
    }

    fn samples(&mut self, timestamp: i64, count: usize) -> Received {
        *self = Self::new();
        Received::Samples { timestamp, count }
    }

    /// For a read that has waited for [`POLL`] in vain.
    fn nothing(&mut self, cause: Cause, socket: &Arc<str>) -> Received {
        let overdue = self.quiet_since.get_or_insert_with(Instant::now).elapsed() + POLL >= PATIENCE;
        let known = self.reported == Some(cause) || (self.reported, cause) == (Some(Cause::Vanished), Cause::NoPeer);
        if known || !(overdue || cause == Cause::Vanished) {
            return Received::Idle;
        }
        self.reported = Some(cause);
        Received::Silent(Silence {
            cause,
            socket: Arc::clone(socket),
        })
    }

    /// A peer that has only just connected gets its time anew.
    fn connected(&mut self) {
        self.quiet_since = None;
    }
}
