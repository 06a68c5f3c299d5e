//! A session on one opening of the radio, as the pipeline's observer.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use ferrue_pipeline::internal::Tuner;
use ferrue_pipeline::{Event, Observer, Remote, Snapshot};
use ferrue_radio::Description;

use super::observer::Session;

/// A run that is to end by itself does so when the radio has given nothing for this long.
const SAMPLE_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Pass<'a, 'b> {
    pub session: &'a mut Session<'b>,
    pub tuner: Option<&'a mut Tuner>,
    pub radio: Description,
    pub remote: Remote,
    /// The air time of the passes before.
    pub origin: f64,
    pub last_samples: Instant,
}

impl Pass<'_, '_> {
    fn go_on(&self) -> ControlFlow<()> {
        if self.session.has_ended() || self.tuner.as_ref().is_some_and(|tuner| tuner.wants_to_move()) {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }
}

impl Observer for Pass<'_, '_> {
    fn time(&mut self, air_seconds: f64) {
        self.session.status.time = self.origin + air_seconds;
    }

    fn event(&mut self, event: &Event, payload: &[u8]) -> ControlFlow<()> {
        let result = self.session.take(event, payload);
        self.session.fail_on(result);
        if let Some(note) = self.tuner.as_mut().and_then(|tuner| tuner.on_event(event, &self.radio)) {
            self.session.note(note.to_string());
        }
        self.go_on()
    }

    fn snapshot(&mut self, snapshot: &Snapshot) -> ControlFlow<()> {
        let session = &mut *self.session;
        if snapshot.air_seconds != session.status.snapshot.air_seconds {
            self.last_samples = Instant::now();
        }
        session.take_snapshot(snapshot);
        if session.ends_by_itself() && self.last_samples.elapsed() > SAMPLE_TIMEOUT {
            session.note(format!("giving up: no samples came for {} s", SAMPLE_TIMEOUT.as_secs()));
            return ControlFlow::Break(());
        }
        // A host that is behind with the events is never idle.
        self.idle()
    }

    fn idle(&mut self) -> ControlFlow<()> {
        self.session.advance(&self.remote);
        self.go_on()
    }
}
