//! The core as the gNB holds it, with the events and forgeries that are still to come.

use std::collections::VecDeque;
use std::time::Duration;

use crate::config::{Action, Config, Flaw, Layer};
use crate::core::Core;

/// An entry of `core.events` or of `faults.forgeries`.
#[derive(Clone, Copy)]
pub(super) enum Happening {
    Event(Action),
    Forgery(Layer, Flaw),
}

struct Timed {
    at: Duration,
    happening: Happening,
}

/// What outlasts the connections, and a restart of the gNB.
pub(super) struct Network {
    pub core: Core,
    /// How many more SecurityModeCommands have a wrong MAC-I.
    pub forged_security_modes: u32,
    timeline: VecDeque<Timed>,
}

impl Network {
    pub fn new(config: &Config) -> Self {
        let timed = |at_ms: f64, happening| Timed {
            at: Duration::from_secs_f64(at_ms * 1e-3),
            happening,
        };
        let mut timeline = Vec::new();
        for event in &config.core.events {
            timeline.push(timed(event.at_ms, Happening::Event(event.action)));
        }
        for forgery in &config.faults.forgeries {
            timeline.push(timed(forgery.at_ms, Happening::Forgery(forgery.layer, forgery.kind)));
        }
        timeline.sort_by_key(|timed| timed.at);
        Self {
            core: Core::new(config),
            forged_security_modes: config.faults.forged_security_modes,
            timeline: timeline.into(),
        }
    }

    /// The next happening, if its time has come. It stays the next until [`Self::advance`].
    pub fn due(&self, now: Duration) -> Option<Happening> {
        let next = self.timeline.front()?;
        (next.at <= now).then_some(next.happening)
    }

    pub fn advance(&mut self) {
        self.timeline.pop_front();
    }
}
