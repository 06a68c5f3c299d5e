//! PDSCH occasions on their way through the workers, and the soft buffers that they combine in.
//!
//! Results are taken in the order in which the occasions were handed in. With a lock-step radio each is taken at a
//! symbol that was fixed then, so the number of workers changes nothing.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::Backoff;
use ferrue_control::{AckId, Reception};
use ferrue_nr::channel::Pdsch;
use ferrue_nr::{Prb, RntiKind, Slot, Symbol};
use ferrue_phy::pdsch::{self, SoftBuffer};
use ferrue_phy::{Cf32, Grid};

use crate::threads::{Crew, Role, Stage, Step, rest};
use crate::worker::{Capacity, Job, Queues, Urgency, Worker};
use crate::{Block, handover};

const JOBS: usize = 8;
const HARQ_PROCESSES: usize = 32;

/// A sleeping thread mostly wakes within this time. If it does not, it may well take milliseconds.
const WAKE_UP: Duration = Duration::from_micros(80);

/// After the HARQ processes come a buffer for system information and one for all else that has no process.
const SYSTEM_INFORMATION: usize = HARQ_PROCESSES;
const OTHER: usize = HARQ_PROCESSES + 1;

/// System information has no new data indicator. This many failed transmissions of one size are combined.
const SI_TRANSMISSIONS: u8 = 4;

/// What is kept of an occasion until its result is taken.
#[derive(Clone, Copy)]
pub(super) struct Ticket {
    pub slot: Slot,
    pub block: Block,
    pub ack: Option<AckId>,
    pub ack_slot: Option<Slot>,
    /// It settles its PDSCH: no other occasion follows, or it is the first with which the block passes.
    pub is_last: bool,
    /// An earlier PDSCH has delivered the block, and the gNB missed our ACK.
    pub is_duplicate: bool,
    pub error: Option<pdsch::Error>,
    pdsch: u32,
    home: usize,
    due: Symbol,
}

enum Progress {
    /// Its soft buffer is in use for an earlier occasion.
    Held(Box<Job>),
    Running,
    Done,
}

/// The place of a soft buffer.
struct Home {
    buffer: SoftBuffer,
    /// The PDSCH that was last combined, and the size of its block.
    holds: Option<(u32, u32)>,
    transmissions: u8,
    is_duplicate: bool,
    is_settled: bool,
}

pub(super) struct Decoding {
    pub queues: Arc<Queues>,
    /// Whether this thread also decodes when it has nothing else to do.
    pub helps: bool,
    worker: Worker,
    #[allow(clippy::vec_box, reason = "the boxes go through the queues")]
    free: Vec<Box<Job>>,
    pending: VecDeque<(Ticket, Progress)>,
    /// The number of the first of those.
    first: u64,
    /// When a job last went to the workers.
    launched: Instant,
    homes: Vec<Home>,
}

impl Decoding {
    pub fn new(capacity: Capacity, helps: bool) -> Self {
        let queues = Arc::new(Queues { waiting: ArrayQueue::new(JOBS), done: ArrayQueue::new(JOBS) });
        // TS 38.214 5.1.3.2: 156 elements of ten bits in each block and layer, at a rate below one.
        let max_tbs = (capacity.rbs * capacity.antennas * 156 * 10) as u32;
        let home = |_| Home {
            buffer: SoftBuffer::new(max_tbs),
            holds: None,
            transmissions: 0,
            is_duplicate: false,
            is_settled: false,
        };
        Self {
            helps,
            worker: Worker::new(capacity, queues.clone()),
            queues,
            free: (0..JOBS).map(|_| Box::new(Job::new(capacity))).collect(),
            pending: VecDeque::with_capacity(JOBS),
            first: 0,
            launched: Instant::now(),
            homes: (0..=OTHER).map(home).collect(),
        }
    }

    /// Drops all that belongs to the last cell, and makes ready for one with `grid`.
    pub fn restart(&mut self, grid: &Grid, crew: &Crew) {
        while self.take(true, crew).is_some() {}
        self.homes.iter_mut().for_each(|home| home.holds = None);
        self.free.iter_mut().for_each(|job| job.grid.set_numerology(grid.numerology()));
    }

    pub fn is_full(&self) -> bool {
        self.pending.len() == JOBS
    }

    /// How many results must be taken for that of every ticket that is `needed`.
    pub fn count_through(&self, needed: impl Fn(&Ticket) -> bool) -> usize {
        self.pending.iter().rposition(|(ticket, _)| needed(ticket)).map_or(0, |last| last + 1)
    }

    pub fn count_due(&self, now: Symbol) -> usize {
        self.count_through(|ticket| ticket.due <= now)
    }

    /// Hands in an occasion, unless all jobs are out. Its result is due at the end of the symbol `due`.
    pub fn submit(
        &mut self,
        grid: &Grid,
        reception: &Reception,
        block: Block,
        (due, urgency): (Symbol, Urgency),
        crew: &Crew,
    ) {
        // The job that came back last is the one most likely still in the cache.
        self.collect();
        let Some(mut job) = self.free.pop() else { return };
        job.urgency = urgency;
        let copy: fn(&[Cf32], &mut [Cf32]) =
            if self.helps { |from, to| to.copy_from_slice(from) } else { handover::copy };
        copy_allocation(grid, &reception.pdsch, &mut job.grid, copy);
        (job.number, job.pdsch) = (self.first + self.pending.len() as u64, reception.pdsch.clone());
        let home = match reception.harq {
            Some(harq) => usize::from(harq) % HARQ_PROCESSES,
            None if reception.kind == RntiKind::Si => SYSTEM_INFORMATION,
            None => OTHER,
        };
        let (slot, ack, is_last, pdsch) = (reception.pdsch.slot, reception.ack, reception.last, reception.id);
        let ack_slot = reception.ack_slot;
        let ticket = Ticket { slot, block, ack, ack_slot, is_last, is_duplicate: false, error: None, pdsch, home, due };
        self.pending.push_back((ticket, Progress::Held(job)));
        self.launch(crew);
    }

    /// Starts each job that is the first of its soft buffer.
    fn launch(&mut self, crew: &Crew) {
        let mut in_use = 0u64;
        for (ticket, progress) in &mut self.pending {
            let is_first = in_use >> ticket.home & 1 == 0;
            in_use |= 1 << ticket.home;
            *progress = match std::mem::replace(progress, Progress::Done) {
                Progress::Held(mut job) if is_first => {
                    let home = &mut self.homes[ticket.home];
                    if home.prepare(ticket) {
                        std::mem::swap(&mut home.buffer, &mut job.buffer[0]);
                        let _ = self.queues.waiting.push(job);
                        self.launched = Instant::now();
                        crew.wake(Role::Worker);
                        Progress::Running
                    } else {
                        self.free.push(job);
                        Progress::Done
                    }
                }
                other => other,
            };
        }
    }

    fn collect(&mut self) {
        while let Some(mut job) = self.queues.done.pop() {
            if let Some((ticket, progress)) = self.pending.get_mut((job.number - self.first) as usize) {
                std::mem::swap(&mut self.homes[ticket.home].buffer, &mut job.buffer[0]);
                match &job.result {
                    Some(Ok(reception)) => ticket.block.snr_db = Some(reception.snr_db),
                    Some(Err(error)) => ticket.error = Some(*error),
                    None => {}
                }
                *progress = Progress::Done;
            }
            self.free.push(job);
        }
    }

    /// Decodes one occasion on this thread, if one waits.
    pub fn help(&mut self, crew: &Crew) -> Step {
        self.worker.step(crew)
    }

    /// Whether an occasion waits although no worker is busy, for longer than it takes to wake one.
    pub fn is_neglected(&self) -> bool {
        let (waiting, done) = (self.queues.waiting.len(), self.queues.done.len());
        let running = || self.pending.iter().filter(|(_, progress)| matches!(progress, Progress::Running)).count();
        waiting > 0 && self.launched.elapsed() > WAKE_UP && running() == waiting + done
    }

    /// The oldest result, with its block if that has passed. With `wait` it lends a hand until there is one.
    pub fn take(&mut self, wait: bool, crew: &Crew) -> Option<(Ticket, Option<&[u8]>)> {
        let backoff = Backoff::new();
        loop {
            self.collect();
            self.launch(crew);
            if matches!(self.pending.front()?, (_, Progress::Done)) {
                break;
            }
            // A worker finishes the job that it has begun, so only a panic there could make this wait for ever.
            if !wait || crew.has_failed() {
                return None;
            }
            if self.help(crew) == Step::Idle {
                rest(&backoff);
            }
        }
        let (mut ticket, _) = self.pending.pop_front()?;
        self.first += 1;
        let home = &mut self.homes[ticket.home];
        ticket.is_last = !home.is_settled && (ticket.is_last || home.buffer.block().is_some());
        home.is_settled |= ticket.is_last;
        Some((ticket, home.buffer.block()))
    }
}

impl Home {
    /// Resets the buffer if the occasion starts a block, and tells whether there is anything left to decode.
    fn prepare(&mut self, ticket: &mut Ticket) -> bool {
        let (block, has_passed) = (&ticket.block, self.buffer.block().is_some());
        let held = self.holds.replace((ticket.pdsch, block.tbs));
        if held != self.holds {
            let continues = match ticket.home {
                SYSTEM_INFORMATION => !has_passed && self.transmissions < SI_TRANSMISSIONS,
                // After a block that has passed, RV 0 may as well be a new one that follows a DCI we missed.
                _ => !block.new_data && (!has_passed || block.rv != 0),
            };
            if !continues || held.is_none_or(|(_, tbs)| tbs != block.tbs) {
                self.buffer.reset();
                self.transmissions = 0;
            }
            self.transmissions = self.transmissions.saturating_add(1);
            (self.is_duplicate, self.is_settled) = (self.buffer.block().is_some(), false);
        }
        ticket.is_duplicate = self.is_duplicate;
        self.buffer.block().is_none()
    }
}

/// Copies the blocks and symbols of a PDSCH to the start of `to`. If `from` lacks some, `to` is left with none.
fn copy_allocation(from: &Grid, pdsch: &Pdsch, to: &mut Grid, copy: fn(&[Cf32], &mut [Cf32])) {
    let (low, high) = pdsch.prbs().fold((u16::MAX, 0), |(low, high), prb| (low.min(prb.0), high.max(prb.0)));
    let (first, count) = (pdsch.origin + Prb(low.min(high)), usize::from(high.saturating_sub(low)) + 1);
    let Some(span) = from.span(first, count).filter(|span| span.len() <= to.width()) else {
        return to.set_point_a(to.width() as isize);
    };
    to.set_point_a(from.point_a() - span.start as isize);
    for symbol in (pdsch.symbols.set() | pdsch.dmrs.symbols).iter() {
        for antenna in 0..from.antennas() {
            copy(&from.row(antenna, symbol)[span.clone()], &mut to.row_mut(antenna, symbol)[..span.len()]);
        }
    }
}
