//! Radio link monitoring (TS 38.331 5.3.10.1 and 5.3.10.2). An idle UE leaves a cell by the same rule.
//!
//! The standard counts this as RRC. It lies in the lower half because an indication comes with every SSB, and RRC only
//! needs to hear that T310 has expired.

use std::time::Duration;

use ferrue_nr::config::Timers;

use crate::timer::Timer;

/// Counts the physical layer's in-sync and out-of-sync indications, and runs T310.
#[derive(Default)]
pub(crate) struct LinkMonitor {
    /// Consecutive out-of-sync indications while T310 is stopped, or consecutive in-sync ones while it runs.
    count: u8,
    t310: Timer,
    t310_ms: u32,
}

impl LinkMonitor {
    /// N310 out-of-sync indications in a row start T310, and N311 in-sync ones stop it.
    pub fn indicate(&mut self, now: Duration, timers: &Timers, in_sync: bool) {
        if in_sync != self.t310.is_running() {
            // The indication confirms the present state, and so breaks the run of those against it.
            self.count = 0;
            return;
        }
        self.count += 1;
        let needed = if in_sync { timers.n311 } else { timers.n310 };
        if self.count < needed {
            return;
        }
        self.count = 0;
        if in_sync {
            self.t310.stop();
        } else {
            self.t310_ms = timers.t310_ms;
            self.t310.start(now, timers.t310_ms);
        }
    }

    /// The length of T310, if it has just expired.
    pub fn expired(&mut self, now: Duration) -> Option<u32> {
        self.t310.expires(now).then_some(self.t310_ms)
    }
}
