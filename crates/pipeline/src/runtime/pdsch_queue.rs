//! The control stage's end of the queues to the PDSCH workers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::queue::ArrayQueue;
use ferrue_nr::channel::Pdsch;
use ferrue_phy::pdsch::SoftBuffer;

use super::decode_time::DecodeTime;
use super::mapping::{Mapping, Role};
use super::threads::{Stage, Step, Threads};
use super::worker::{Deadline, JobQueues, QueuedJob, Worker};
use crate::downlink::capacity::Capacity;
use crate::downlink::carrier::DownlinkCarrier;
use crate::downlink::pdsch_job::RowTransfer;
use crate::ue::{DownlinkHarq, MAX_PENDING_PDSCHS, PdschOutcome};

/// A sleeping thread mostly wakes within this time. If it does not, it may well take milliseconds.
const WAKE_UP: Duration = Duration::from_micros(80);

/// Which thread the PDSCHs are meant for.
enum Decoder {
    /// The control stage, when it has nothing else to do, because no thread is there for them alone.
    ControlStage,
    Workers,
    /// The only worker, unless they are so brief that the control stage is done before it would have woken.
    WorkerUnlessBrief {
        decode_time: DecodeTime,
        are_waiting_brief: bool,
    },
}

/// A PDSCH occasion that the UE expects a result for.
pub(super) struct Submission<'a> {
    pub number: u64,
    pub pdsch: &'a Pdsch,
    pub deadline: Deadline,
    /// Whether nothing else in the slot needs the grid.
    pub is_grid_spent: bool,
}

/// The pool of PDSCH jobs, and their way to the workers and back.
///
/// [`Self::submit`] loads a job from the grid. It is then held until the UE's HARQ entity lends it a soft buffer, in
/// [`Self::launch`], and comes back with its outcome in [`Self::collect`].
#[allow(clippy::vec_box, reason = "the boxes go through the queues")]
pub(super) struct PdschQueue {
    capacity: Capacity,
    rate_hz: f64,
    queues: Arc<JobQueues>,
    decoder: Decoder,
    /// With which the control stage decodes a job itself.
    own_worker: Worker,
    /// Whether the rows have come from another thread. They are then in no cache of this core, and best not copied.
    are_rows_remote: bool,
    /// A stack, as the job that came back last is the one most likely still in the cache.
    free: Vec<Box<QueuedJob>>,
    held: Vec<Box<QueuedJob>>,
    /// The jobs that are in the queues or with a worker, and when the last of them went there.
    launched: usize,
    last_launch: Instant,
}

impl PdschQueue {
    pub fn new(capacity: Capacity, rate_hz: f64, mapping: &Mapping, lead: Duration) -> Self {
        let queues = Arc::new(JobQueues {
            waiting: ArrayQueue::new(MAX_PENDING_PDSCHS),
            done: ArrayQueue::new(MAX_PENDING_PDSCHS),
        });
        let decoder = if mapping.control_decodes {
            Decoder::ControlStage
        } else if mapping.control_decodes_if_brief {
            Decoder::WorkerUnlessBrief {
                decode_time: DecodeTime::new(lead),
                are_waiting_brief: false,
            }
        } else {
            Decoder::Workers
        };
        Self {
            capacity,
            rate_hz,
            own_worker: Worker::new(capacity, rate_hz, queues.clone()),
            queues,
            decoder,
            are_rows_remote: mapping.are_apart(Role::FrontEnd, Role::Control),
            free: (0..MAX_PENDING_PDSCHS)
                .map(|_| Box::new(QueuedJob::new(capacity)))
                .collect(),
            held: Vec::with_capacity(MAX_PENDING_PDSCHS),
            launched: 0,
            last_launch: Instant::now(),
        }
    }

    /// A worker for these queues.
    pub fn new_worker(&self) -> Worker {
        Worker::new(self.capacity, self.rate_hz, self.queues.clone())
    }

    /// Makes ready for a new carrier. All jobs of the last have come back.
    pub fn fit(&mut self, carrier: &DownlinkCarrier) {
        for queued in &mut self.free {
            queued.job.fit(carrier);
        }
    }

    /// Loads a job with an occasion. There is one for each occasion that the UE can have pending.
    pub fn submit(&mut self, carrier: &mut DownlinkCarrier, submission: Submission) {
        let Some(mut queued) = self.free.pop() else { return };
        if let Decoder::WorkerUnlessBrief {
            decode_time,
            are_waiting_brief,
        } = &mut self.decoder
        {
            let tbs = submission.pdsch.codewords.first().map_or(0, |codeword| codeword.tbs);
            // Jobs are taken in order, so one behind a long job is the worker's too.
            *are_waiting_brief = decode_time.is_brief(tbs) && (*are_waiting_brief || self.queues.waiting.is_empty());
        }
        let transfer = if submission.is_grid_spent && self.are_rows_remote {
            RowTransfer::Swap
        } else if self.decodes_here() {
            RowTransfer::Copy
        } else {
            RowTransfer::Stream
        };
        queued.number = submission.number;
        queued.deadline = submission.deadline;
        queued.job.load(carrier, submission.pdsch, transfer);
        self.held.push(queued);
    }

    /// Sends each held job whose soft buffer is free to the workers.
    pub fn launch(&mut self, harq: &mut DownlinkHarq, threads: &Threads) {
        if !self.held.is_empty() {
            harq.start_ready(|number, soft_bits| self.launch_one(number, soft_bits, threads));
        }
    }

    fn launch_one(&mut self, number: u64, soft_bits: Option<&mut SoftBuffer>, threads: &Threads) {
        let Some(position) = self.held.iter().position(|queued| queued.number == number) else {
            return;
        };
        let mut queued = self.held.swap_remove(position);
        let Some(soft_bits) = soft_bits else {
            // The TB has passed already.
            return self.free.push(queued);
        };
        std::mem::swap(soft_bits, &mut queued.job.soft_bits);
        let _ = self.queues.waiting.push(queued);
        self.launched += 1;
        self.last_launch = Instant::now();
        if !matches!(
            self.decoder,
            Decoder::WorkerUnlessBrief {
                are_waiting_brief: true,
                ..
            }
        ) {
            threads.wake(Role::Worker);
        }
    }

    /// Gives the soft buffers of the finished jobs back, with their outcomes.
    pub fn collect(&mut self, harq: &mut DownlinkHarq) {
        while let Some(mut queued) = self.queues.done.pop() {
            self.launched -= 1;
            harq.finish(queued.number, &mut queued.job.soft_bits, queued.outcome);
            if let Decoder::WorkerUnlessBrief { decode_time, .. } = &mut self.decoder
                && let PdschOutcome::Decoded { .. } = queued.outcome
            {
                decode_time.note(queued.decode_time);
            }
            self.free.push(queued);
        }
    }

    /// Whether the jobs that wait are meant for this thread.
    pub fn decodes_here(&self) -> bool {
        match self.decoder {
            Decoder::ControlStage => true,
            Decoder::Workers => false,
            Decoder::WorkerUnlessBrief { are_waiting_brief, .. } => are_waiting_brief,
        }
    }

    /// Decodes one job on this thread, if one waits.
    pub fn decode_one(&mut self, threads: &Threads) -> Step {
        self.own_worker.step(threads)
    }

    /// Whether a job waits although no worker is busy, for longer than it takes to wake one.
    pub fn is_neglected(&self) -> bool {
        let waiting = self.queues.waiting.len();
        waiting > 0 && self.last_launch.elapsed() > WAKE_UP && self.launched == waiting + self.queues.done.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_is_neglected_only_while_no_worker_is_busy_and_can_then_be_decoded_here() {
        let capacity = Capacity::new(1.92e6, 1).unwrap();
        let mut queue = PdschQueue::new(capacity, 1.92e6, &Mapping::new(2, true), Duration::ZERO);
        let threads = Threads::none();
        for number in 0..2 {
            let mut queued = queue.free.pop().unwrap();
            queued.number = number;
            queue.held.push(queued);
        }
        assert!(!queue.is_neglected());
        for number in 0..2 {
            queue.launch_one(number, Some(&mut SoftBuffer::new(0)), &threads);
        }
        std::thread::sleep(2 * WAKE_UP);
        assert!(queue.is_neglected());

        let with_a_worker = queue.queues.waiting.pop().unwrap();
        assert!(!queue.is_neglected());
        assert!(queue.queues.done.push(with_a_worker).is_ok());
        assert!(queue.is_neglected());
        assert_eq!(queue.decode_one(&threads), Step::Worked);
        assert!(!queue.is_neglected());
        assert_eq!(queue.queues.done.len(), 2);
    }
}
