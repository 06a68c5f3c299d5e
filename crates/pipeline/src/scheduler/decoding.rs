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
use ferrue_nr::{Prb, RntiKind, Slot, Symbol, SymbolSet};
use ferrue_phy::pdsch::{self, SoftBuffer};
use ferrue_phy::{Cf32, Grid};

use super::effort::Effort;
use crate::mapping::{Mapping, Role};
use crate::threads::{Crew, Stage, Step, rest};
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
    helps: bool,
    /// Or does so only for brief occasions, of which `keeps` says that the last was one.
    effort: Option<Effort>,
    keeps: bool,
    /// Whether a job may be given the rows themselves, as those from another thread are not in this one's cache.
    takes_rows: bool,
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
    pub fn new(capacity: Capacity, mapping: &Mapping, lead: Duration) -> Self {
        let queues = Arc::new(Queues {
            waiting: ArrayQueue::new(JOBS),
            done: ArrayQueue::new(JOBS),
        });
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
            helps: mapping.control_decodes,
            effort: mapping.control_decodes_if_brief.then(|| Effort::new(lead)),
            keeps: false,
            takes_rows: mapping.are_apart(Role::FrontEnd, Role::Control),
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
        self.free
            .iter_mut()
            .for_each(|job| job.grid.reshape(grid.numerology(), grid.width()));
    }

    pub fn is_full(&self) -> bool {
        self.pending.len() == JOBS
    }

    /// How many results must be taken for that of every ticket that is `needed`.
    pub fn count_through(&self, needed: impl Fn(&Ticket) -> bool) -> usize {
        self.pending
            .iter()
            .rposition(|(ticket, _)| needed(ticket))
            .map_or(0, |last| last + 1)
    }

    pub fn count_due(&self, now: Symbol) -> usize {
        self.count_through(|ticket| ticket.due <= now)
    }

    /// Hands in an occasion, unless all jobs are out. Its result is due at the end of the symbol `due`.
    ///
    /// If the grid `is_spent`, the occasion's symbols may be taken out of it.
    pub fn submit(
        &mut self,
        (grid, is_spent): (&mut Grid, bool),
        reception: &Reception,
        block: Block,
        (due, urgency): (Symbol, Urgency),
        crew: &Crew,
    ) {
        // The job that came back last is the one most likely still in the cache.
        self.collect();
        let Some(mut job) = self.free.pop() else { return };
        job.urgency = urgency;
        let is_brief = self.effort.as_ref().is_some_and(|effort| effort.is_brief(block.tbs));
        self.keeps = is_brief && (self.keeps || self.queues.waiting.is_empty());
        job.grid.set_point_a(grid.point_a());
        if is_spent && self.takes_rows {
            grid.swap_symbols(symbols_of(&reception.pdsch), &mut job.grid);
        } else if self.decodes_here() {
            copy_allocation(grid, &reception.pdsch, &mut job.grid, |from, to| {
                to.copy_from_slice(from)
            });
        } else {
            copy_allocation(grid, &reception.pdsch, &mut job.grid, handover::copy);
        }
        job.number = self.first + self.pending.len() as u64;
        job.pdsch = reception.pdsch.clone();
        let home = match reception.harq {
            Some(harq) => usize::from(harq) % HARQ_PROCESSES,
            None if reception.kind == RntiKind::Si => SYSTEM_INFORMATION,
            None => OTHER,
        };
        let slot = reception.pdsch.slot;
        let ack = reception.ack;
        let is_last = reception.last;
        let pdsch = reception.id;
        let ack_slot = reception.ack_slot;
        let ticket = Ticket {
            slot,
            block,
            ack,
            ack_slot,
            is_last,
            is_duplicate: false,
            error: None,
            pdsch,
            home,
            due,
        };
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
                        if !self.keeps {
                            crew.wake(Role::Worker);
                        }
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
                    Some(Ok(reception)) => {
                        ticket.block.snr_db = Some(reception.snr_db);
                        self.effort.iter_mut().for_each(|effort| effort.note(job.taken));
                    }
                    Some(Err(error)) => ticket.error = Some(*error),
                    None => {}
                }
                *progress = Progress::Done;
            }
            self.free.push(job);
        }
    }

    /// Whether the occasions that wait are meant for this thread.
    pub fn decodes_here(&self) -> bool {
        self.helps || self.keeps
    }

    /// Decodes one occasion on this thread, if one waits.
    pub fn help(&mut self, crew: &Crew) -> Step {
        self.worker.step(crew)
    }

    /// Whether an occasion waits although no worker is busy, for longer than it takes to wake one.
    pub fn is_neglected(&self) -> bool {
        let waiting = self.queues.waiting.len();
        let done = self.queues.done.len();
        let running = || {
            self.pending
                .iter()
                .filter(|(_, progress)| matches!(progress, Progress::Running))
                .count()
        };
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
        let block = &ticket.block;
        let has_passed = self.buffer.block().is_some();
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
            self.is_duplicate = self.buffer.block().is_some();
            self.is_settled = false;
        }
        ticket.is_duplicate = self.is_duplicate;
        self.buffer.block().is_none()
    }
}

fn symbols_of(pdsch: &Pdsch) -> SymbolSet {
    pdsch.symbols.set() | pdsch.dmrs.symbols
}

/// Copies the blocks and symbols of a PDSCH, if the grids hold them all.
fn copy_allocation(from: &Grid, pdsch: &Pdsch, to: &mut Grid, copy: fn(&[Cf32], &mut [Cf32])) {
    let (low, high) = pdsch
        .prbs()
        .fold((u16::MAX, 0), |(low, high), prb| (low.min(prb.0), high.max(prb.0)));
    let first = pdsch.origin + Prb(low.min(high));
    let count = usize::from(high.saturating_sub(low)) + 1;
    let Some(span) = from.span(first, count) else { return };
    for symbol in symbols_of(pdsch).iter() {
        for antenna in 0..from.antennas() {
            copy(
                &from.row(antenna, symbol)[span.clone()],
                &mut to.row_mut(antenna, symbol)[span.clone()],
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gauges::Gauges;
    use crate::glimpse::Pieces;

    #[test]
    fn an_occasion_is_neglected_only_while_no_worker_is_busy_and_can_then_be_decoded_here() {
        let capacity = Capacity {
            rbs: 1,
            antennas: 1,
            rate_hz: 1.92e6,
        };
        let mut decoding = Decoding::new(capacity, &Mapping::new(2, true), Duration::ZERO);
        let crew = Crew::new(&[], Gauges::new(true, Duration::ZERO), Pieces::new(false));
        for home in 0..2 {
            let slot = Slot(0);
            let block = Block::default();
            let due = Symbol(0);
            let ack = None;
            let ack_slot = None;
            let error = None;
            let is_last = true;
            let is_duplicate = false;
            let ticket = Ticket {
                slot,
                block,
                ack,
                ack_slot,
                is_last,
                is_duplicate,
                error,
                pdsch: 0,
                home,
                due,
            };
            let mut job = decoding.free.pop().unwrap();
            job.number = home as u64;
            decoding.pending.push_back((ticket, Progress::Held(job)));
        }
        assert!(!decoding.is_neglected());
        decoding.launch(&crew);
        std::thread::sleep(2 * WAKE_UP);
        assert!(decoding.is_neglected());

        let with_a_worker = decoding.queues.waiting.pop().unwrap();
        assert!(!decoding.is_neglected());
        assert!(decoding.queues.done.push(with_a_worker).is_ok());
        assert!(decoding.take(false, &crew).is_some() && decoding.take(false, &crew).is_none());
        assert!(decoding.is_neglected() && decoding.help(&crew) == Step::Worked);
        assert!(!decoding.is_neglected() && decoding.take(false, &crew).is_some());
    }
}
