//! The stage that decodes PDSCHs. Any number of them share two queues.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;
use ferrue_nr::channel::Pdsch;
use ferrue_nr::{MAX_RBS, Numerology, SUBCARRIERS_PER_RB, SampleTime};
use ferrue_phy::Grid;
use ferrue_phy::pdsch::{self, Reception, SoftBuffer};
use ferrue_radio::Description;

use crate::Fault;
use crate::gauges::Leg;
use crate::mapping::Role;
use crate::threads::{Crew, Stage, Step};

/// One occasion with all that decoding it needs, so that a worker shares nothing.
pub(crate) struct Job {
    pub number: u64,
    pub grid: Grid,
    pub pdsch: Pdsch,
    pub buffer: [SoftBuffer; 1],
    pub urgency: Urgency,
    /// Absent if the job was shed.
    pub result: Option<Result<Reception, pdsch::Error>>,
    /// How long decoding took.
    pub taken: Duration,
}

impl Job {
    pub fn new(capacity: Capacity) -> Self {
        Self {
            number: 0,
            grid: capacity.grid(),
            pdsch: Pdsch::default(),
            buffer: [SoftBuffer::new(0)],
            urgency: Urgency {
                arrived: Instant::now(),
                allowed: Duration::ZERO,
                deadline: None,
            },
            result: None,
            taken: Duration::ZERO,
        }
    }
}

/// When a result is needed.
#[derive(Clone, Copy)]
pub(crate) struct Urgency {
    /// When the last sample came, and how long the result may take from then.
    pub arrived: Instant,
    pub allowed: Duration,
    /// With a clocked radio: the same moment on its counter, if a HARQ-ACK waits for the result.
    pub deadline: Option<SampleTime>,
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
    pub rate_hz: f64,
}

impl Capacity {
    pub fn of(radio: &Description) -> Self {
        Self {
            rbs: ((radio.rate_hz / 180e3) as usize).min(MAX_RBS),
            antennas: radio.rx_channels,
            rate_hz: radio.rate_hz,
        }
    }

    /// Grids trade their rows with each other and with the front end, so each has room for the narrowest spacing.
    pub fn grid(self) -> Grid {
        Grid::new(
            Numerology::KHZ_15,
            self.antennas,
            (self.rate_hz / Numerology::KHZ_15.hz()).round() as usize,
        )
    }
}

pub(crate) struct Worker {
    receiver: pdsch::Receiver,
    queues: Arc<Queues>,
    rate_hz: f64,
    /// The samples that went by during the last job.
    effort: i64,
}

impl Worker {
    pub fn new(capacity: Capacity, queues: Arc<Queues>) -> Self {
        Self {
            receiver: pdsch::Receiver::new(capacity.rbs, capacity.antennas),
            queues,
            rate_hz: capacity.rate_hz,
            effort: 0,
        }
    }

    fn decode(&mut self, job: &mut Job, crew: &Crew) -> Result<Reception, pdsch::Error> {
        let begun = Instant::now();
        let start = crew.gauges.start(job.urgency.arrived);
        let reception = self.receiver.receive(&job.grid, &job.pdsch, &mut job.buffer)?;
        crew.gauges.done(Leg::Pdsch, start, Some(job.urgency.allowed));
        job.taken = begun.elapsed();
        self.effort = (job.taken.as_secs_f64() * self.rate_hz) as i64;
        crew.pieces.offer(job.pdsch.vrbs.len() * SUBCARRIERS_PER_RB, || {
            self.receiver.last_symbol(&job.pdsch)
        });
        Ok(reception)
    }
}

impl Stage for Worker {
    fn step(&mut self, crew: &Crew) -> Step {
        let Some(mut job) = self.queues.waiting.pop() else {
            return Step::Idle;
        };
        // A late result still saves decoding the retransmission, so it is given up only for one that can be in time.
        let is_hopeless = job
            .urgency
            .deadline
            .is_some_and(|deadline| crew.radio_time() + self.effort > deadline);
        let is_shed = is_hopeless && !self.queues.waiting.is_empty();
        crew.gauges.count(Fault::Shed, is_shed.into());
        job.result = (!is_shed).then(|| self.decode(&mut job, crew));
        let _ = self.queues.done.push(job);
        crew.wake(Role::Control);
        Step::Worked
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gauges::Gauges;
    use crate::glimpse::Pieces;

    #[test]
    fn only_a_job_that_is_late_and_holds_up_another_is_shed() {
        let queues = Arc::new(Queues {
            waiting: ArrayQueue::new(4),
            done: ArrayQueue::new(4),
        });
        let crew = Crew::new(&[], Gauges::new(true, Duration::ZERO), Pieces::new(false));
        crew.set_radio_time(SampleTime(100));
        for deadline in [Some(99), None, Some(101), Some(99)] {
            let mut job = Job::new(Capacity {
                rbs: 0,
                antennas: 0,
                rate_hz: 0.0,
            });
            job.urgency.deadline = deadline.map(SampleTime);
            assert!(queues.waiting.push(Box::new(job)).is_ok());
        }
        let mut worker = Worker::new(
            Capacity {
                rbs: 1,
                antennas: 1,
                rate_hz: 0.0,
            },
            queues.clone(),
        );
        while worker.step(&crew) == Step::Worked {}
        let shed: Vec<_> = std::iter::from_fn(|| queues.done.pop())
            .map(|job| job.result.is_none())
            .collect();
        assert_eq!(
            (shed, crew.gauges.faults()[Fault::Shed]),
            (vec![true, false, false, false], 1)
        );
    }
}
