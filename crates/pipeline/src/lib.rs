//! The real-time pipeline of ferrue: stages, pinned threads and rings.
//!
//! ```text
//! source -> front end -> control -+-> workers -+
//!                           ^     |            |
//!                           +-----|------------+
//!                                 +-> transmit
//! ```
//!
//! [`run`] is the whole UE on one radio. The calling thread is the slow side: it hands [`Event`]s to an [`Observer`].

mod event;
mod front_end;
mod reporter;
mod ring;
mod scheduler;
mod settings;
mod source;
mod threads;
mod transmit;
mod worker;

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;

use ferrue_nr::band::arfcn_to_hz;
use ferrue_nr::config::Configuration;
use ferrue_phy::ofdm::RateError;
pub use ferrue_phy::sync::{Cell, Quality};
use ferrue_radio::{Pacing, Radio};
use ferrue_stack::Stack;
pub use ferrue_stack::State;

pub use self::event::{Block, Dci, Event, Prach, Pucch, Summary, Unexpected, When};
use self::front_end::{Alignment, FrontEnd};
use self::reporter::Listener;
use self::scheduler::{Ports, Scheduler};
pub use self::settings::Settings;
use self::source::Source;
pub use self::threads::MAX_THREADS;
use self::threads::{Crew, Role, Stage, StopOnDrop};
use self::transmit::Transmit;
use self::worker::{Capacity, Worker};

/// Why a pipeline cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The radio's rate suits no subcarrier spacing.
    #[error("{0}: use a rate such as 11.52, 15.36, 23.04 or 30.72 Msps")]
    Rate(#[from] RateError),
    /// The configuration that was given out of band.
    #[error(transparent)]
    Stack(#[from] ferrue_stack::Error),
    /// The variable `FERRUE_SIMD`.
    #[error(transparent)]
    Simd(#[from] ferrue_fec::cpu::UnknownLevel),
}

/// The slow side. However long it takes, a lock-step radio loses nothing; with a clocked one, events are dropped and
/// counted. `Break` ends the run.
pub trait Observer {
    /// An event, and the bytes of its transport block if it has one.
    fn event(&mut self, event: &Event, payload: &[u8]) -> ControlFlow<()>;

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

/// How a run ended.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// What it did.
    pub summary: Summary,
    /// The radio's failure, if that ended it.
    pub failure: Option<ferrue_radio::Error>,
}

/// Is the UE on `radio`, until its stream ends, the settings' slots have passed, or the observer says so.
///
/// On a radio that cannot transmit, the UE listens: it follows the random access and the connection that it hears.
pub fn run(radio: Radio, settings: &Settings, observer: &mut dyn Observer) -> Result<Outcome, Error> {
    ferrue_fec::cpu::Level::from_env()?;
    let (description, started) = (radio.description, threads::process_cpu_seconds());
    let stack = Stack::new(settings.for_stack(radio.transmitter.is_none()))?;
    let mapping = threads::mapping(settings.threads());

    let (mut source, samples) = Source::new(radio.receiver, &description);
    let (mut front_end, input) = FrontEnd::new(samples, &description, stack.given_cell().and_then(alignment))?;
    let (mut transmit, orders) = radio.transmitter.map(|radio| Transmit::new(radio, &description)).unzip();
    let (reporter, listener) = reporter::channel(description.pacing == Pacing::LockStep);
    let ports = Ports { input, transmit: orders, reporter };
    let mut scheduler = Scheduler::new(settings, description, ports, stack, mapping.len() <= 2);
    let workers = mapping.iter().flatten().filter(|&&role| role == Role::Worker);
    let mut workers: Vec<_> = workers.map(|_| Worker::new(Capacity::of(&description), scheduler.queues())).collect();

    let mut stages: Vec<(Role, &mut dyn Stage)> =
        vec![(Role::Source, &mut source), (Role::FrontEnd, &mut front_end), (Role::Control, &mut scheduler)];
    stages.extend(transmit.as_mut().map(|stage| (Role::Transmit, stage as &mut dyn Stage)));
    stages.extend(workers.iter_mut().map(|stage| (Role::Worker, stage as &mut dyn Stage)));
    let crew = Crew::new(&mapping);
    let mut slow_side = SlowSide { listener, observer, is_listening: true };
    crew.run(stages, &settings.cores, |notices| slow_side.attend(&crew, settings, notices));
    slow_side.drain();

    let (mut summary, received_seconds) = scheduler.outcome();
    let (late, complaint, failure) = transmit.map(Transmit::outcome).unwrap_or_default();
    let not_finite = source.receiver.faults().not_finite;
    let zeroed = (not_finite > 0).then(|| format!("{not_finite} samples were not finite, and were read as zero"));
    complaint.into_iter().chain(zeroed).for_each(|text| slow_side.tell(&Event::Notice(text), &[]));
    (summary.late, summary.overflows) = (summary.late + late, source.overflows);
    summary.air_seconds = source.samples as f64 / description.rate_hz;
    summary.cpu_seconds = threads::process_cpu_seconds() - started;
    summary.load = if received_seconds > 0.0 { crew.working_seconds() / received_seconds } else { 0.0 };
    Ok(Outcome { summary, failure: source.failure.or(failure) })
}

/// Where the grid of a cell lies that was described out of band. Its MIB need not say.
fn alignment(configuration: &Configuration) -> Option<Alignment> {
    let downlink = &configuration.common.downlink;
    let offset_hz = arfcn_to_hz(downlink.point_a_arfcn?) - arfcn_to_hz(downlink.ssb_arfcn?);
    Some(Alignment { numerology: downlink.carriers.first()?.numerology, offset_hz })
}

struct SlowSide<'a> {
    listener: Listener,
    observer: &'a mut dyn Observer,
    is_listening: bool,
}

impl SlowSide<'_> {
    fn attend(&mut self, crew: &Crew, settings: &Settings, notices: Vec<String>) {
        let _stop = StopOnDrop(crew);
        notices.into_iter().for_each(|text| self.tell(&Event::Notice(text), &[]));
        while self.is_listening && !crew.has_stopped() && !settings.interrupt.load(Ordering::Relaxed) {
            if !self.pass_one() {
                self.is_listening = self.observer.idle().is_continue();
                std::thread::sleep(reporter::PAUSE);
            }
        }
    }

    fn drain(&mut self) {
        while self.pass_one() {}
    }

    fn pass_one(&mut self) -> bool {
        let Some((event, payload)) = self.listener.next() else { return false };
        self.is_listening = self.is_listening && self.observer.event(&event, payload).is_continue();
        true
    }

    fn tell(&mut self, event: &Event, payload: &[u8]) {
        self.is_listening = self.is_listening && self.observer.event(event, payload).is_continue();
    }
}
