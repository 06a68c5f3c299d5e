//! Timers that run on air time.

use std::time::Duration;

use ferrue_nr::Numerology;

/// The length of a timer that never expires, as the configuration gives `infinity`.
pub(crate) const INFINITY: u32 = u32::MAX;

/// The whole milliseconds that hold so many slots.
pub(crate) fn milliseconds_in(numerology: Numerology, slots: u32) -> u32 {
    slots.div_ceil(numerology.slots_per_subframe() as u32)
}

/// A timer. It holds the air time at which it expires, while it runs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timer(Option<Duration>);

impl Timer {
    pub fn start(&mut self, now: Duration, milliseconds: u32) {
        self.0 = Some(if milliseconds == INFINITY {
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

    /// When it expires, if it runs.
    pub fn expiry(self) -> Option<Duration> {
        self.0
    }

    /// Whether it has run out by `now`. It then stops, so this is true once.
    pub fn expires(&mut self, now: Duration) -> bool {
        self.0.take_if(|end| *end <= now).is_some()
    }
}
