//! The stage that decodes PDSCHs. Any number of them share two queues.

use std::sync::Arc;

use crossbeam::queue::ArrayQueue;
use ferrue_nr::MAX_RBS;
use ferrue_nr::channel::Pdsch;
use ferrue_phy::Grid;
use ferrue_phy::pdsch::{self, Reception, SoftBuffer};
use ferrue_radio::Description;

use crate::threads::{Crew, Role, Stage, Step};

/// One occasion with all that decoding it needs, so that a worker shares nothing.
pub(crate) struct Job {
    pub number: u64,
    pub grid: Grid,
    pub pdsch: Pdsch,
    pub buffer: [SoftBuffer; 1],
    pub result: Result<Reception, pdsch::Error>,
}

/// Each queue has room for every job that there is.
pub(crate) struct Queues {
    pub waiting: ArrayQueue<Box<Job>>,
    pub done: ArrayQueue<Box<Job>>,
}

/// The largest allocation that a radio can show.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    pub rbs: usize,
    pub antennas: usize,
}

impl Capacity {
    pub fn of(radio: &Description) -> Self {
        Self { rbs: ((radio.rate_hz / 180e3) as usize).min(MAX_RBS), antennas: radio.rx_channels }
    }
}

pub(crate) struct Worker {
    receiver: pdsch::Receiver,
    queues: Arc<Queues>,
}

impl Worker {
    pub fn new(capacity: Capacity, queues: Arc<Queues>) -> Self {
        Self { receiver: pdsch::Receiver::new(capacity.rbs, capacity.antennas), queues }
    }
}

impl Stage for Worker {
    fn step(&mut self, crew: &Crew) -> Step {
        let Some(mut job) = self.queues.waiting.pop() else { return Step::Idle };
        job.result = self.receiver.receive(&job.grid, &job.pdsch, &mut job.buffer);
        let _ = self.queues.done.push(job);
        crew.wake(Role::Control);
        Step::Worked
    }
}
