//! Timers that run on air time.

use std::time::Duration;

/// A timer. A length of `u32::MAX` milliseconds stands for infinity, as in the configuration.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timer(Option<Duration>);

impl Timer {
    pub fn start(&mut self, now: Duration, milliseconds: u32) {
        self.0 = Some(if milliseconds == u32::MAX {
            Duration::MAX
        } else {
            now + Duration::from_millis(milliseconds.into())
        });
    }

    pub fn stop(&mut self) {
        self.0 = None;
    }

    pub fn is_running(self) -> bool {
        self.0.is_some()
    }

    /// Whether it has run out by `now`. It then stops, so this is true once.
    pub fn expires(&mut self, now: Duration) -> bool {
        self.0.take_if(|end| *end <= now).is_some()
    }
}
