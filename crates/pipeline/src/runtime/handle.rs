//! The owner's hold on a running pipeline.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::remote::Remote;
use super::rrc_thread::RrcThread;
use super::slow_side::{Observer, SlowSide};
use super::threads::{Stage, StageThread, Threads, process_cpu_seconds};
use crate::{Event, Outcome, Summary};

/// What the stages have counted, which each adds to when the run is over.
#[derive(Default)]
pub(crate) struct Totals {
    pub summary: Summary,
    /// The air time of the slots that were received.
    pub received_seconds: f64,
    /// What the user is told last, about the transmitter and about the samples.
    pub unsent_bursts: Option<String>,
    pub bad_samples: Option<String>,
    pub receiver_failure: Option<ferrue_radio::Error>,
    pub transmitter_failure: Option<ferrue_radio::Error>,
}

/// The threads of a pipeline. None outlives this.
pub(super) struct Running {
    pub threads: Arc<Threads>,
    pub stage_threads: Vec<StageThread>,
    pub rrc_thread: RrcThread,
}

impl Running {
    /// Stops the threads, and gives their stages, or the first panic.
    fn join(&mut self) -> std::thread::Result<Vec<Box<dyn Stage>>> {
        self.threads.stop();
        let ended: Vec<_> = self.stage_threads.drain(..).map(StageThread::join).collect();
        // The control stage needs RRC up to its last PDSCH.
        self.rrc_thread.join()?;
        let stages: Vec<_> = ended.into_iter().collect::<Result<_, _>>()?;
        Ok(stages.into_iter().flatten().collect())
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // A thread that has panicked has printed why, and a second panic here could only abort.
        let _ = self.join();
    }
}

/// A running UE, as [`start`](crate::start) gives it.
///
/// Take a [`remote`](Self::remote) for whoever is to give it commands or packets, and then call [`wait`](Self::wait),
/// which hands its events to an observer until the run is over. Until that call the events queue up: with a lock-step
/// radio the UE pauses when the queue is full, and with a clocked one further events are dropped and counted. Dropping
/// the handle stops the UE and closes its radio.
///
/// ```
/// use std::ops::ControlFlow;
/// use ferrue_pipeline::{Command, Event, Settings, State};
///
/// let (radio, _gnb) = ferrue_sim::open(&Default::default())?;
/// let handle = ferrue_pipeline::start(radio, &Settings::default())?;
/// let remote = handle.remote();
/// let outcome = handle.wait(&mut |event: &Event, _: &[u8]| {
///     if let Event::State(State::Connected, _) = event {
///         remote.command(Command::Stop).expect("a running UE");
///     }
///     ControlFlow::Continue(())
/// });
/// assert_eq!(outcome.summary.stack.connections, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use = "dropping the handle stops the UE"]
pub struct Handle {
    running: Running,
    slow_side: SlowSide,
    remote: Remote,
    cpu_seconds_before: f64,
}

impl Handle {
    pub(super) fn new(running: Running, slow_side: SlowSide, remote: Remote, cpu_seconds_before: f64) -> Self {
        Self {
            running,
            slow_side,
            remote,
            cpu_seconds_before,
        }
    }

    /// The way in for commands and packets. It can be cloned, and used from any thread and from the observer.
    pub fn remote(&self) -> Remote {
        self.remote.clone()
    }

    /// Is the slow side on the calling thread, until the radio's stream ends, the settings' slots have passed, or the
    /// observer or a [`Command::Stop`](crate::Command::Stop) ends the run.
    pub fn wait(mut self, observer: &mut dyn Observer) -> Outcome {
        let threads = self.running.threads.clone();
        self.slow_side.attend(&threads, observer);

        let mut stages = self.running.join().unwrap_or_else(|panic| resume_unwind(panic));
        let mut totals = Totals::default();
        for stage in &mut stages {
            stage.add_to(&mut totals);
        }
        let mut summary = totals.summary;
        let last = self.slow_side.finish(&threads, observer);
        summary.faults = last.faults;
        summary.stages = last.stages;
        summary.rrc = last.rrc;
        summary.air_seconds = last.air_seconds;
        summary.dropped_events = threads.metrics.dropped_events.load(Ordering::Relaxed);
        for text in totals.unsent_bursts.into_iter().chain(totals.bad_samples) {
            self.slow_side.tell(&Event::Notice(text), observer);
        }
        summary.cpu_seconds = process_cpu_seconds() - self.cpu_seconds_before;
        if totals.received_seconds > 0.0 {
            summary.load = threads.working_seconds() / totals.received_seconds;
        }
        Outcome {
            summary,
            failure: totals.receiver_failure.or(totals.transmitter_failure),
        }
    }
}
