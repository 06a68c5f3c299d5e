//! The upper half's own air time.

use std::time::Duration;

/// The lower half counts time in the slots of its cell, and so starts anew in each. The timers of NAS and IP outlast a
/// cell, so this clock goes on from where the last one left it. It stands still during a search.
#[derive(Default)]
pub(super) struct Clock {
    now: Duration,
    /// When the cell was found, by its own time and by ours.
    cell_start: Duration,
    own_start: Duration,
}

impl Clock {
    pub fn enter_cell(&mut self, cell_time: Duration) {
        self.cell_start = cell_time;
        self.own_start = self.now;
    }

    /// Takes the time of an indication, and gives it as ours.
    pub fn advance(&mut self, cell_time: Duration) -> Duration {
        self.now = self.now.max(self.own_start + cell_time.saturating_sub(self.cell_start));
        self.now
    }

    pub fn cell_time_of(&self, own_time: Duration) -> Duration {
        own_time.saturating_sub(self.own_start).saturating_add(self.cell_start)
    }
}
