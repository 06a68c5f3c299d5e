//! Radio link monitoring (TS 38.331 5.3.10.1 and 5.3.10.2). An idle UE leaves a cell by the same rule.

use std::time::Duration;

use ferrue_nr::config::Timers;

use crate::timer::Timer;

#[derive(Default)]
pub(crate) struct LinkMonitor {
    pub rsrp_dbm: Option<f32>,
    /// Consecutive indications that speak for starting T310, or for stopping it while it runs.
    count: u8,
    t310: Timer,
    t310_ms: u32,
}

impl LinkMonitor {
    pub fn indicate(&mut self, now: Duration, timers: &Timers, in_sync: bool, rsrp_dbm: Option<f32>) {
        self.rsrp_dbm = rsrp_dbm.or(self.rsrp_dbm);
        self.count = if in_sync == self.t310.is_running() {
            self.count + 1
        } else {
            0
        };
        if self.count < if in_sync { timers.n311 } else { timers.n310 }.max(1) {
            return;
        }
        self.count = 0;
        self.t310_ms = timers.t310_ms;
        if in_sync {
            self.t310.stop()
        } else {
            self.t310.start(now, timers.t310_ms)
        }
    }

    pub fn failure(&mut self, now: Duration) -> Option<String> {
        let reason = || {
            format!(
                "radio link failure: the SSB was too weak for {} ms (T310)",
                self.t310_ms
            )
        };
        self.t310.expires(now).then(reason)
    }
}
