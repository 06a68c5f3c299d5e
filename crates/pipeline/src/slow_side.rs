//! The caller's thread: it hands events, faults and glimpses to the observer.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crate::glimpse::Painter;
use crate::reporter::{self, Listener};
use crate::threads::{Crew, StopOnDrop};
use crate::{Event, Fault, Glimpse, Settings};

const GATHERING_PERIOD: Duration = Duration::from_millis(10);
const GATHERINGS_PER_GLIMPSE: u32 = 10;

/// The slow side. However long it takes, a lock-step radio loses nothing; with a clocked one, events are dropped and
/// counted. `Break` ends the run.
pub trait Observer {
    /// An event, and the bytes that go with it.
    fn event(&mut self, event: &Event, payload: &[u8]) -> ControlFlow<()>;

    /// How the UE is doing.
    fn glimpse(&mut self, _glimpse: &Glimpse) -> ControlFlow<()> {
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

pub(crate) struct SlowSide<'a> {
    listener: Listener,
    observer: &'a mut dyn Observer,
    is_listening: bool,
    painter: Painter,
    glimpse: Glimpse,
}

impl<'a> SlowSide<'a> {
    pub fn new(listener: Listener, observer: &'a mut dyn Observer, rate_hz: f64) -> Self {
        let glimpse = Glimpse {
            rate_hz,
            ..Glimpse::default()
        };
        Self {
            listener,
            observer,
            is_listening: true,
            painter: Painter::new(),
            glimpse,
        }
    }

    pub fn attend(&mut self, crew: &Crew, settings: &Settings, notices: Vec<String>) {
        let _stop = StopOnDrop(crew);
        notices.into_iter().for_each(|text| self.tell(&Event::Notice(text)));
        let mut gathered = Instant::now();
        let mut gatherings = 0u32;
        while self.is_listening && !crew.has_stopped() && !settings.interrupt.load(Ordering::Relaxed) {
            if !self.pass_one() {
                self.is_listening = self.observer.idle().is_continue();
                std::thread::sleep(reporter::PAUSE);
            }
            if gathered.elapsed() > GATHERING_PERIOD {
                self.painter.gather(&crew.pieces);
                gathered = Instant::now();
                gatherings = (gatherings + 1) % GATHERINGS_PER_GLIMPSE;
                if gatherings == 0 {
                    self.look(crew);
                }
            }
        }
    }

    /// Passes on what the stages have left, and gives the last glimpse.
    pub fn finish(&mut self, crew: &Crew) -> &Glimpse {
        while self.pass_one() {}
        self.painter.gather(&crew.pieces);
        self.look(crew);
        &self.glimpse
    }

    pub fn tell(&mut self, event: &Event) {
        self.is_listening = self.is_listening && self.observer.event(event, &[]).is_continue();
    }

    fn pass_one(&mut self) -> bool {
        let Some((event, payload)) = self.listener.next() else {
            return false;
        };
        self.is_listening = self.is_listening && self.observer.event(&event, payload).is_continue();
        true
    }

    fn look(&mut self, crew: &Crew) {
        let gauges = &crew.gauges;
        let before = self.glimpse.faults;
        let glimpse = &mut self.glimpse;
        glimpse.faults = gauges.faults();
        glimpse.stages = gauges.latencies();
        glimpse.air_seconds = gauges.samples.load(Ordering::Relaxed) as f64 / glimpse.rate_hz;
        glimpse.gain_db = gauges.gain.load(Ordering::Relaxed) as f64 / 100.0;
        self.painter.paint(glimpse);
        for &fault in Fault::ALL {
            if let count @ 1.. = self.glimpse.faults[fault] - before[fault] {
                self.tell(&Event::Fault(fault, count));
            }
        }
        self.is_listening = self.is_listening && self.observer.glimpse(&self.glimpse).is_continue();
    }
}
