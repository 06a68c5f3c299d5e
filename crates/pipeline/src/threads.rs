//! Runs the stages on pinned threads.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use core_affinity::CoreId;
use crossbeam::utils::Backoff;
use ferrue_nr::{SampleTime, Slot, Symbol};
use rustix::time::{ClockId, clock_gettime};

use crate::gauges::Gauges;
use crate::glimpse::Pieces;
use crate::host;
use crate::mapping::Role;

/// Every TDD pattern repeats within 20 ms, and so within this many slots of FR1.
pub(crate) const PATTERN_SLOTS: u64 = 40;

/// The size of the kernel's set of cores.
const MAX_CORES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Worked,
    Idle,
}

pub(crate) trait Stage: Send {
    /// Does a short piece of work, if there is any.
    fn step(&mut self, crew: &Crew) -> Step;

    /// Runs once after the pipeline has stopped.
    fn finish(&mut self, _crew: &Crew) {}
}

/// What the threads share: the signal to stop, the means to wake each other, and their CPU time.
pub(crate) struct Crew {
    pub gauges: Gauges,
    pub pieces: Pieces,
    /// How long a thread without work stays awake.
    pub vigil: Duration,
    members: Vec<Member>,
    stopped: AtomicBool,
    failed: AtomicBool,
    cell_known: AtomicBool,
    working_ns: AtomicU64,
    aside_ns: AtomicU64,
    radio_time: AtomicI64,
    sending_until: AtomicI64,
    uplink_slots: AtomicU64,
    abandoned_at: AtomicU64,
}

struct Member {
    roles: Vec<Role>,
    thread: OnceLock<Thread>,
}

impl Crew {
    pub fn new(mapping: &[Vec<Role>], gauges: Gauges, pieces: Pieces) -> Self {
        Self {
            gauges,
            pieces,
            vigil: Duration::ZERO,
            sending_until: AtomicI64::new(i64::MIN),
            uplink_slots: AtomicU64::new(0),
            members: mapping
                .iter()
                .map(|roles| Member {
                    roles: roles.clone(),
                    thread: OnceLock::new(),
                })
                .collect(),
            stopped: AtomicBool::new(false),
            failed: AtomicBool::new(false),
            cell_known: AtomicBool::new(false),
            working_ns: AtomicU64::new(0),
            aside_ns: AtomicU64::new(0),
            radio_time: AtomicI64::new(i64::MIN),
            abandoned_at: AtomicU64::new(u64::MAX),
        }
    }

    /// Tells the threads of a stage that it may have work.
    pub fn wake(&self, role: Role) {
        let members = self.members.iter().filter(|member| member.roles.contains(&role));
        members
            .filter_map(|member| member.thread.get())
            .for_each(Thread::unpark);
    }

    pub fn stop(&self) {
        self.stopped.store(true, Ordering::Release);
        self.members
            .iter()
            .filter_map(|member| member.thread.get())
            .for_each(Thread::unpark);
    }

    pub fn has_stopped(&self) -> bool {
        self.stopped.load(Ordering::Acquire)
    }

    /// Whether a thread has panicked.
    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }

    pub fn set_cell_known(&self, known: bool) {
        self.cell_known.store(known, Ordering::Relaxed);
        self.abandoned_at.store(u64::MAX, Ordering::Relaxed);
        self.set_uplink_slots(0);
    }

    pub fn is_cell_known(&self) -> bool {
        self.cell_known.load(Ordering::Relaxed)
    }

    /// The control stage gives up the cell at the end of `symbol`.
    pub fn abandon_cell(&self, symbol: Symbol) {
        self.abandoned_at.store(symbol.0, Ordering::Release);
    }

    pub fn abandoned_at(&self) -> Symbol {
        Symbol(self.abandoned_at.load(Ordering::Acquire))
    }

    pub fn set_radio_time(&self, time: SampleTime) {
        self.radio_time.store(time.0, Ordering::Relaxed);
    }

    /// The end of the newest samples from the radio.
    pub fn radio_time(&self) -> SampleTime {
        SampleTime(self.radio_time.load(Ordering::Relaxed))
    }

    /// A bit for each of [`PATTERN_SLOTS`] in which the cell sends nothing.
    pub fn set_uplink_slots(&self, slots: u64) {
        self.uplink_slots.store(slots, Ordering::Relaxed);
    }

    pub fn is_uplink(&self, slot: Slot) -> bool {
        self.uplink_slots.load(Ordering::Relaxed) >> (slot.0 % PATTERN_SLOTS) & 1 == 1
    }

    pub fn set_sending_until(&self, time: SampleTime) {
        self.sending_until.store(time.0, Ordering::Relaxed);
    }

    /// The end of the last burst on the receiver's own frequency.
    pub fn sending_until(&self) -> SampleTime {
        SampleTime(self.sending_until.load(Ordering::Relaxed))
    }

    /// Does what is not the UE's load: reading a file, simulating a gNB, or waiting.
    pub fn aside<R>(&self, call: impl FnOnce() -> R) -> R {
        let start = self.is_cell_known().then(thread_cpu_ns);
        let result = call();
        self.aside_ns
            .fetch_add(start.map_or(0, |start| thread_cpu_ns() - start), Ordering::Relaxed);
        result
    }

    /// The CPU time of the stages while a cell was known.
    pub fn working_seconds(&self) -> f64 {
        self.working_ns
            .load(Ordering::Relaxed)
            .saturating_sub(self.aside_ns.load(Ordering::Relaxed)) as f64
            * 1e-9
    }

    /// Runs each stage on its thread, and on this one `slow_side`, which is told of what the host refused.
    pub fn run(
        &self,
        mut stages: Vec<(Role, &mut dyn Stage)>,
        named_cores: &[usize],
        is_real_time: bool,
        slow_side: impl FnOnce(Vec<String>),
    ) {
        let cores = cores(named_cores);
        let (complaints, heard) = std::sync::mpsc::channel();
        let refused = |what, error| format!("{what}, so deadlines may be missed ({error}): see `ferrue doctor`");
        if is_real_time && let Err(error) = host::lock_memory() {
            let _ = complaints.send(refused("memory cannot be locked", error));
        }
        thread::scope(|scope| {
            for (index, member) in self.members.iter().enumerate() {
                let mut take = |role| Some(stages.swap_remove(stages.iter().position(|stage| stage.0 == role)?).1);
                let mut own: Vec<_> = member.roles.iter().filter_map(|&role| take(role)).collect();
                let core = cores.get(index % cores.len().max(1)).copied();
                let complaints = complaints.clone();
                scope.spawn(move || {
                    let _ = member.thread.set(thread::current());
                    if !core.is_some_and(|core| core.id < MAX_CORES && core_affinity::set_for_current(core)) {
                        let core = core.map_or("a core".to_owned(), |core| format!("core {}", core.id));
                        let _ = complaints.send(format!("thread {index} cannot be pinned to {core}, and runs on any"));
                    }
                    if is_real_time && let (Err(error), 0) = (host::prioritise_this_thread(), index) {
                        let _ = complaints.send(refused("real-time priority is not permitted", error));
                    }
                    drop(complaints);
                    self.work(&mut own);
                });
            }
            drop(complaints);
            slow_side(heard.iter().collect());
        });
    }

    fn work(&self, stages: &mut [&mut dyn Stage]) {
        let _stop_the_others_on_a_panic = StopOnDrop(self);
        let backoff = Backoff::new();
        let mut since = None;
        let mut idle_since = None;
        while !self.has_stopped() {
            if self.is_cell_known() != since.is_some() {
                since = self.count_time(since);
            }
            if stages.iter_mut().any(|stage| stage.step(self) == Step::Worked) {
                backoff.reset();
                idle_since = None;
            } else if backoff.is_completed() && idle_since.get_or_insert_with(Instant::now).elapsed() < self.vigil {
                self.aside(|| (0..20).for_each(|_| thread::yield_now()));
            } else {
                rest(&backoff);
            }
        }
        stages.iter_mut().for_each(|stage| stage.finish(self));
        if since.is_some() {
            self.count_time(since);
        }
    }

    /// Starts this thread's stopwatch, or stops it and adds what it shows.
    fn count_time(&self, since: Option<u64>) -> Option<u64> {
        let now = thread_cpu_ns();
        self.working_ns.fetch_add(now - since.unwrap_or(now), Ordering::Relaxed);
        since.is_none().then_some(now)
    }
}

/// Waits for another thread: by spinning at first, and then asleep until it is woken.
pub(crate) fn rest(backoff: &Backoff) {
    if backoff.is_completed() {
        thread::park_timeout(Duration::from_millis(10))
    } else {
        backoff.snooze()
    }
}

pub(crate) struct StopOnDrop<'a>(pub &'a Crew);

impl Drop for StopOnDrop<'_> {
    fn drop(&mut self) {
        self.0.failed.fetch_or(thread::panicking(), Ordering::Relaxed);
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
