//! Runs the stages on pinned threads.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::mpsc::{self, Sender};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use crossbeam::utils::Backoff;
use rustix::time::{ClockId, clock_gettime};

use super::carrier_state::CarrierState;
use super::handle::Totals;
use super::mapping::Role;
use super::metrics::Metrics;
use super::plots::PlotQueues;
use crate::host;

/// The size of the kernel's set of cores.
const MAX_CORES: usize = 1024;

/// A sleeping thread looks for work this often even if nobody wakes it.
const LONGEST_SLEEP: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Worked,
    Idle,
}

/// One step of the way of a sample. A thread runs one stage or several, as the [`Mapping`](super::mapping::Mapping) says.
pub(crate) trait Stage: Send {
    /// Does a short piece of work, if there is any.
    fn step(&mut self, threads: &Threads) -> Step;

    /// Runs once on the stage's own thread, after the pipeline has stopped.
    fn finish(&mut self, _threads: &Threads) {}

    /// Adds what the stage has counted, once all threads have ended.
    fn add_to(&mut self, _totals: &mut Totals) {}
}

/// A thread that gives its stages back when it ends.
pub(crate) type StageThread = JoinHandle<Vec<Box<dyn Stage>>>;

/// What the threads of a pipeline share: the signal to stop, the means to wake each other, and what they measure.
///
/// [`Self::spawn`] starts the threads. Each then steps its stages until [`Self::stop`], and sleeps when none has work,
/// so a stage that has given another some work calls [`Self::wake`].
pub(crate) struct Threads {
    pub metrics: Metrics,
    pub plots: PlotQueues,
    pub carrier: CarrierState,
    /// How long a thread without work stays awake.
    spin_time: Duration,
    members: Vec<Member>,
    has_stopped: AtomicBool,
    has_failed: AtomicBool,
    /// The threads' CPU time while a cell was known, and how much of that is not the UE's load.
    working_ns: AtomicU64,
    untimed_ns: AtomicU64,
}

struct Member {
    roles: Vec<Role>,
    thread: OnceLock<Thread>,
}

impl Threads {
    pub fn new(mapping: &[Vec<Role>], spin_time: Duration, metrics: Metrics, plots: PlotQueues) -> Self {
        Self {
            metrics,
            plots,
            carrier: CarrierState::new(),
            spin_time,
            members: mapping
                .iter()
                .map(|roles| Member {
                    roles: roles.clone(),
                    thread: OnceLock::new(),
                })
                .collect(),
            has_stopped: AtomicBool::new(false),
            has_failed: AtomicBool::new(false),
            working_ns: AtomicU64::new(0),
            untimed_ns: AtomicU64::new(0),
        }
    }

    /// For a test that steps its stages itself, against a clock.
    #[cfg(test)]
    pub fn none() -> Self {
        Self::new(
            &[],
            Duration::ZERO,
            Metrics::new(true, Duration::ZERO),
            PlotQueues::new(false),
        )
    }

    /// Tells the threads of a stage that it may have work.
    pub fn wake(&self, role: Role) {
        for member in &self.members {
            if member.roles.contains(&role)
                && let Some(thread) = member.thread.get()
            {
                thread.unpark();
            }
        }
    }

    pub fn stop(&self) {
        self.has_stopped.store(true, Ordering::Release);
        for thread in self.members.iter().filter_map(|member| member.thread.get()) {
            thread.unpark();
        }
    }

    pub fn has_stopped(&self) -> bool {
        self.has_stopped.load(Ordering::Acquire)
    }

    /// Whether a thread has panicked.
    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    /// Does what is not the UE's load: reading a file, simulating a gNB, or waiting.
    pub fn untimed<R>(&self, call: impl FnOnce() -> R) -> R {
        let start = self.carrier.is_cell_known().then(thread_cpu_ns);
        let result = call();
        if let Some(start) = start {
            self.untimed_ns.fetch_add(thread_cpu_ns() - start, Ordering::Relaxed);
        }
        result
    }

    /// The CPU time of the stages while a cell was known.
    pub fn working_seconds(&self) -> f64 {
        let working_ns = self.working_ns.load(Ordering::Relaxed);
        working_ns.saturating_sub(self.untimed_ns.load(Ordering::Relaxed)) as f64 * 1e-9
    }

    /// Starts each stage on its thread. It returns when all run, with a sentence on each thing that the host refused.
    pub fn spawn(
        self: &Arc<Self>,
        mut stages: Vec<(Role, Box<dyn Stage>)>,
        named_cores: &[usize],
        is_real_time: bool,
    ) -> (Vec<StageThread>, Vec<String>) {
        let cores = cores(named_cores);
        let (refusals, refused) = mpsc::channel();
        if is_real_time && let Err(error) = host::lock_memory() {
            let _ = refusals.send(risks_deadlines("memory cannot be locked", &error));
        }
        let mut handles = Vec::new();
        for (index, member) in self.members.iter().enumerate() {
            let mut own_stages = Vec::new();
            for role in &member.roles {
                // A UE that only listens has no transmit stage.
                if let Some(position) = stages.iter().position(|(other, _)| other == role) {
                    own_stages.push(stages.swap_remove(position).1);
                }
            }
            let core = cores.get(index % cores.len().max(1)).copied();
            let refusals = refusals.clone();
            let threads = self.clone();
            handles.push(thread::spawn(move || {
                let _ = threads.members[index].thread.set(thread::current());
                claim_core(index, core, is_real_time, refusals);
                threads.work(&mut own_stages);
                own_stages
            }));
        }
        // The channel ends when every thread has dropped its sender.
        drop(refusals);
        (handles, refused.iter().collect())
    }

    fn work(&self, stages: &mut [Box<dyn Stage>]) {
        let _stop_the_others_on_a_panic = StopOnDrop(self);
        let backoff = Backoff::new();
        let mut timed_since = None;
        let mut idle_since = None;
        while !self.has_stopped() {
            if self.carrier.is_cell_known() != timed_since.is_some() {
                timed_since = self.toggle_stopwatch(timed_since);
            }
            // After any work the first stage is asked again, as it is the nearest to its deadline.
            if stages.iter_mut().any(|stage| stage.step(self) == Step::Worked) {
                backoff.reset();
                idle_since = None;
            } else if backoff.is_completed() && idle_since.get_or_insert_with(Instant::now).elapsed() < self.spin_time {
                // Reading the CPU time costs a system call, so it is done once for many yields.
                self.untimed(|| (0..20).for_each(|_| thread::yield_now()));
            } else {
                rest(&backoff);
            }
        }
        for stage in stages {
            stage.finish(self);
        }
        if timed_since.is_some() {
            self.toggle_stopwatch(timed_since);
        }
    }

    /// Starts this thread's stopwatch, or stops it and adds what it shows.
    fn toggle_stopwatch(&self, since: Option<u64>) -> Option<u64> {
        let now = thread_cpu_ns();
        let Some(since) = since else { return Some(now) };
        self.working_ns.fetch_add(now - since, Ordering::Relaxed);
        None
    }
}

/// Pins the calling thread, and gives it real-time priority if that is wanted.
fn claim_core(index: usize, core: Option<CoreId>, is_real_time: bool, refusals: Sender<String>) {
    if !core.is_some_and(|core| core.id < MAX_CORES && core_affinity::set_for_current(core)) {
        let core = core.map_or("a core".to_owned(), |core| format!("core {}", core.id));
        let _ = refusals.send(format!("thread {index} cannot be pinned to {core}, and runs on any"));
    }
    // The permission is the same for every thread, so only the first tells of its lack.
    if is_real_time
        && let Err(error) = host::prioritise_this_thread()
        && index == 0
    {
        let _ = refusals.send(risks_deadlines("real-time priority is not permitted", &error));
    }
}

fn risks_deadlines(refusal: &str, error: &io::Error) -> String {
    format!("{refusal}, so deadlines may be missed ({error}): see `ferrue doctor`")
}

/// Waits for another thread: by spinning at first, and then asleep until it is woken.
pub(crate) fn rest(backoff: &Backoff) {
    if backoff.is_completed() {
        thread::park_timeout(LONGEST_SLEEP);
    } else {
        backoff.snooze();
    }
}

/// Stops the pipeline when the thread that holds it ends, so that a panic leaves no other waiting for ever.
pub(crate) struct StopOnDrop<'a>(pub &'a Threads);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.has_failed.fetch_or(thread::panicking(), Ordering::Relaxed);
        self.0.stop();
    }
}

/// The cores for the threads in turn. Unless the user names them they start at the one that we run on, which the kernel
/// found free, so that two UEs on a host do not crowd the same core.
fn cores(named: &[usize]) -> Vec<CoreId> {
    if !named.is_empty() {
        return named.iter().map(|&id| CoreId { id }).collect();
    }
    #[allow(unused_mut, reason = "only Linux tells where a thread runs")]
    let mut cores = core_affinity::get_core_ids().unwrap_or_default();
    #[cfg(target_os = "linux")]
    if let Some(here) = cores.iter().position(|core| core.id == rustix::thread::sched_getcpu()) {
        cores.rotate_left(here);
    }
    cores
}

fn cpu_ns(clock: ClockId) -> u64 {
    let time = clock_gettime(clock);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

fn thread_cpu_ns() -> u64 {
    cpu_ns(ClockId::ThreadCPUTime)
}

pub(crate) fn process_cpu_seconds() -> f64 {
    cpu_ns(ClockId::ProcessCPUTime) as f64 * 1e-9
}
