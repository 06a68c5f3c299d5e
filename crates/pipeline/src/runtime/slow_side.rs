//! The caller's thread: it hands events, SDUs, faults and snapshots to the observer.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::metrics::TimedStage;
use super::plots::PlotBuilder;
use super::reporter::{self, Listener};
use super::threads::{StopOnDrop, Threads};
use crate::{Event, Fault, Snapshot};

/// The plots' queues are emptied this often, and every so many times make a snapshot.
const GATHERING_PERIOD: Duration = Duration::from_millis(10);
const GATHERINGS_PER_SNAPSHOT: u32 = 10;

/// The slow side. However long it takes, a lock-step radio loses nothing; with a clocked one, events are dropped and
/// counted. `Break` ends the run.
pub trait Observer {
    /// An event, and the bytes that go with it.
    fn event(&mut self, event: &Event, payload: &[u8]) -> ControlFlow<()>;

    /// Comes before each event of the UE: the seconds of air from the radio's first sample to its slot.
    fn time(&mut self, _air_seconds: f64) {}

    /// With [`Settings::carries_sdus`](crate::Settings::carries_sdus): an RLC SDU of the data radio bearer on a logical
    /// channel. SDUs keep their order among themselves, but not against the events.
    fn sdu(&mut self, _lcid: u8, _sdu: &[u8]) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// How the UE is doing.
    fn snapshot(&mut self, snapshot: &Snapshot) -> ControlFlow<()> {
        #[allow(
            deprecated,
            reason = "an observer that implements the earlier name must still be called"
        )]
        self.glimpse(snapshot)
    }

    /// The earlier name of [`snapshot`](Self::snapshot), which calls this unless it is implemented itself.
    #[deprecated(note = "renamed to `snapshot`")]
    fn glimpse(&mut self, _glimpse: &Snapshot) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// No event is waiting.
    fn idle(&mut self) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl<F: FnMut(&Event, &[u8]) -> ControlFlow<()>> Observer for F {
    fn event(&mut self, event: &Event, payload: &[u8]) -> ControlFlow<()> {
        self(event, payload)
    }
}

/// Empties the rings to the observer, and looks at the metrics ten times a second.
pub(super) struct SlowSide {
    /// What the observer is told before the first event.
    opening_notices: Vec<String>,
    events: Listener<Event>,
    sdus: Option<Listener<u8>>,
    interrupt: Arc<AtomicBool>,
    /// An observer that has said `Break` is not called again.
    is_listening: bool,
    plots: PlotBuilder,
    snapshot: Snapshot,
}

impl SlowSide {
    pub fn new(events: Listener<Event>, sdus: Option<Listener<u8>>, rate_hz: f64, interrupt: Arc<AtomicBool>) -> Self {
        Self {
            opening_notices: Vec::new(),
            events,
            sdus,
            interrupt,
            is_listening: true,
            plots: PlotBuilder::new(),
            snapshot: Snapshot {
                rate_hz,
                ..Snapshot::default()
            },
        }
    }

    pub fn open_with(&mut self, notices: impl Iterator<Item = String>) {
        self.opening_notices.extend(notices);
    }

    /// Serves the observer until the run is to end, and then stops the pipeline.
    pub fn attend(&mut self, threads: &Threads, observer: &mut dyn Observer) {
        let _stop = StopOnDrop(threads);
        for text in std::mem::take(&mut self.opening_notices) {
            self.tell(&Event::Notice(text), observer);
        }
        let mut last_gathering = Instant::now();
        let mut gatherings = 0;
        while self.is_listening && !threads.has_stopped() && !self.interrupt.load(Ordering::Relaxed) {
            if !self.pass_on(observer) {
                self.is_listening = observer.idle().is_continue();
                std::thread::sleep(reporter::PAUSE);
            }
            if last_gathering.elapsed() > GATHERING_PERIOD {
                self.plots.gather(&threads.plots);
                last_gathering = Instant::now();
                gatherings = (gatherings + 1) % GATHERINGS_PER_SNAPSHOT;
                if gatherings == 0 {
                    self.take_snapshot(threads, observer);
                }
            }
        }
    }

    /// Passes on what the stages have left, and gives the last snapshot.
    pub fn finish(&mut self, threads: &Threads, observer: &mut dyn Observer) -> &Snapshot {
        while self.pass_on(observer) {}
        self.plots.gather(&threads.plots);
        self.take_snapshot(threads, observer);
        &self.snapshot
    }

    pub fn tell(&mut self, event: &Event, observer: &mut dyn Observer) {
        self.is_listening = self.is_listening && observer.event(event, &[]).is_continue();
    }

    /// Passes on one event and one SDU, and tells whether there was either.
    fn pass_on(&mut self, observer: &mut dyn Observer) -> bool {
        let mut has_passed = false;
        if let Some(air_seconds) = self.events.next_time()
            && let Some((event, payload)) = self.events.next()
        {
            if self.is_listening {
                observer.time(air_seconds);
            }
            self.is_listening = self.is_listening && observer.event(&event, payload).is_continue();
            has_passed = true;
        }
        if let Some((lcid, sdu)) = self.sdus.as_mut().and_then(Listener::next) {
            self.is_listening = self.is_listening && observer.sdu(lcid, sdu).is_continue();
            has_passed = true;
        }
        has_passed
    }

    fn take_snapshot(&mut self, threads: &Threads, observer: &mut dyn Observer) {
        let metrics = &threads.metrics;
        let snapshot = &mut self.snapshot;
        let faults_before = snapshot.faults;
        snapshot.faults = metrics.faults();
        snapshot.stages = metrics.real_time_latencies();
        snapshot.rrc = metrics.latency(TimedStage::Rrc);
        snapshot.air_seconds = metrics.samples.load(Ordering::Relaxed) as f64 / snapshot.rate_hz;
        snapshot.gain_db = metrics.gain.load(Ordering::Relaxed) as f64 / 100.0;
        self.plots.draw(snapshot);
        // A stage only counts its faults, so they become events here.
        for &fault in Fault::ALL {
            let count = self.snapshot.faults[fault] - faults_before[fault];
            if count > 0 {
                self.tell(&Event::Fault(fault, count), observer);
            }
        }
        self.is_listening = self.is_listening && observer.snapshot(&self.snapshot).is_continue();
    }
}
