//! The thread of the stack's upper half. It has no deadline, is not pinned, and has no real-time priority.
//!
//! It decodes RRC messages, and works out all that follows from a new configuration. The control stage then only swaps
//! that into place, and sends back what it has replaced, to be freed here. With a subscriber it also runs NAS, and takes
//! each packet through PDCP and SDAP.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use crossbeam::queue::{ArrayQueue, SegQueue};
use crossbeam::utils::Backoff;
use ferrue_control::Capabilities;
use ferrue_nr::config::Configuration;
use ferrue_stack::internal::{Indication, MAX_PDU_BYTES, Reply, Rrc, RrcLink};

use super::mapping::Role;
use super::metrics::TimedStage;
use super::threads::{StopOnDrop, Threads, rest};
use crate::ue::{PreparedConfiguration, Preparer};

/// Twice the PDUs that the stack lets RRC owe a reply for, which leaves room for the indications that have none.
const QUEUE_LENGTH: usize = 64;

/// TS 38.331 12: the time that a UE has for an `RRCSetup` or an `RRCReconfiguration`.
const PROCESSING_DELAY: Duration = Duration::from_millis(10);

/// What has been replaced is freed within this time, without waking the thread for it.
const CLEANING_PERIOD: Duration = Duration::from_millis(100);

struct Message {
    indication: Indication,
    pdu: Vec<u8>,
    sent: Instant,
}

/// The queues between the control stage and RRC's thread. The control stage takes no lock for any of them.
pub(super) struct RrcMailbox {
    threads: Arc<Threads>,
    /// With a lock-step radio the control stage waits for each reply in the symbol that asked for it. So the result is
    /// that of a stack on one thread, on any host.
    is_lock_step: bool,
    waited_ns: AtomicU64,
    rrc_thread: OnceLock<Thread>,
    is_closed: AtomicBool,
    /// To RRC, with the buffers that come back.
    messages: ArrayQueue<Message>,
    spare_pdus: ArrayQueue<Vec<u8>>,
    /// From RRC. There is room for more replies than the stack lets RRC owe. A queue that grew instead would have the
    /// control stage free its blocks, many times a second once there are packets.
    replies: ArrayQueue<Reply>,
    prepared: SegQueue<Box<PreparedConfiguration>>,
    /// To RRC, only to be freed.
    spent_replies: ArrayQueue<Reply>,
    spent_configurations: ArrayQueue<Box<PreparedConfiguration>>,
}

impl RrcMailbox {
    pub fn new(threads: Arc<Threads>, is_lock_step: bool) -> Self {
        let spare_pdus = ArrayQueue::new(QUEUE_LENGTH);
        while spare_pdus.push(Vec::with_capacity(MAX_PDU_BYTES)).is_ok() {}
        Self {
            threads,
            is_lock_step,
            waited_ns: AtomicU64::new(0),
            rrc_thread: OnceLock::new(),
            is_closed: AtomicBool::new(false),
            messages: ArrayQueue::new(QUEUE_LENGTH),
            spare_pdus,
            replies: ArrayQueue::new(2 * QUEUE_LENGTH),
            prepared: SegQueue::new(),
            spent_replies: ArrayQueue::new(2 * QUEUE_LENGTH),
            spent_configurations: ArrayQueue::new(QUEUE_LENGTH),
        }
    }

    /// The end that the stack's lower half holds.
    pub fn link(self: &Arc<Self>) -> Box<dyn RrcLink> {
        Box::new(MailboxLink(self.clone()))
    }

    /// What has been prepared for a configuration that the stack has put in force. It goes back by [`Self::retire`].
    pub fn take_prepared(&self, configuration: &Arc<Configuration>) -> Option<Box<PreparedConfiguration>> {
        loop {
            let prepared = self.prepared.pop()?;
            if Arc::ptr_eq(&prepared.configuration, configuration) {
                return Some(prepared);
            }
            // This one was for a cell that the UE left before it came.
            self.retire(prepared);
        }
    }

    pub fn retire(&self, prepared: Box<PreparedConfiguration>) {
        // If even this queue is full, it is freed here.
        let _ = self.spent_configurations.push(prepared);
    }

    /// How long the control stage has waited for RRC in all. That is always zero with a clocked radio.
    pub fn waited(&self) -> Duration {
        Duration::from_nanos(self.waited_ns.load(Ordering::Relaxed))
    }

    fn wake_rrc(&self) {
        if let Some(thread) = self.rrc_thread.get() {
            thread.unpark();
        }
    }

    fn wait_for_reply(&self) -> Option<Reply> {
        let backoff = Backoff::new();
        // RRC answers every indication, so only a panic there could make this wait for ever.
        while !self.threads.has_failed() {
            if let Some(reply) = self.replies.pop() {
                return Some(reply);
            }
            rest(&backoff);
        }
        None
    }

    /// Runs a call in which a lock-step control stage may lose its core to RRC's thread, or wait for it.
    fn count_as_waiting<R>(&self, call: impl FnOnce() -> R) -> R {
        let start = Instant::now();
        let result = call();
        self.waited_ns
            .fetch_add(start.elapsed().as_nanos() as u64, Ordering::Relaxed);
        result
    }
}

fn push_or_wait<T>(queue: &ArrayQueue<T>, mut item: T, gives_up: impl Fn() -> bool) {
    let backoff = Backoff::new();
    while let Err(refused) = queue.push(item)
        && !gives_up()
    {
        item = refused;
        rest(&backoff);
    }
}

struct MailboxLink(Arc<RrcMailbox>);

impl RrcLink for MailboxLink {
    fn indicate(&mut self, indication: Indication, pdu: &[u8]) {
        let mailbox = &self.0;
        let mut buffer = mailbox.spare_pdus.pop().unwrap_or_default();
        buffer.clear();
        buffer.extend_from_slice(pdu);
        let message = Message {
            indication,
            pdu: buffer,
            sent: Instant::now(),
        };
        // The queue fills only if the host keeps RRC from running through dozens of changes of cell. A late symbol then
        // does less harm than a lost indication.
        push_or_wait(&mailbox.messages, message, || mailbox.threads.has_failed());
        if mailbox.is_lock_step {
            mailbox.count_as_waiting(|| mailbox.wake_rrc());
        } else {
            mailbox.wake_rrc();
        }
    }

    fn reply(&mut self) -> Option<Reply> {
        let mailbox = &self.0;
        if mailbox.is_lock_step {
            mailbox.count_as_waiting(|| mailbox.wait_for_reply())
        } else {
            mailbox.replies.pop()
        }
    }

    fn recycle(&mut self, reply: Reply) {
        let _ = self.0.spent_replies.push(reply);
    }
}

/// The running thread.
pub(super) struct RrcThread {
    mailbox: Arc<RrcMailbox>,
    handle: Option<JoinHandle<()>>,
}

impl RrcThread {
    pub fn spawn(rrc: Rrc, mailbox: Arc<RrcMailbox>, capabilities: Capabilities) -> Self {
        let upper_half = UpperHalf {
            rrc,
            capabilities,
            preparer: None,
        };
        let own_mailbox = mailbox.clone();
        let handle = thread::spawn(move || upper_half.serve(&own_mailbox));
        let _ = mailbox.rrc_thread.set(handle.thread().clone());
        Self {
            mailbox,
            handle: Some(handle),
        }
    }

    /// Ends the thread, and gives its panic if it had one.
    pub fn join(&mut self) -> thread::Result<()> {
        self.mailbox.is_closed.store(true, Ordering::Release);
        self.mailbox.wake_rrc();
        self.handle.take().map_or(Ok(()), JoinHandle::join)
    }
}

/// What the thread owns.
struct UpperHalf {
    rrc: Rrc,
    capabilities: Capabilities,
    /// That of the cell that was last found.
    preparer: Option<Preparer>,
}

impl UpperHalf {
    fn serve(mut self, mailbox: &RrcMailbox) {
        let threads = &mailbox.threads;
        let _stop_the_others_on_a_panic = StopOnDrop(threads);
        while !mailbox.is_closed.load(Ordering::Acquire) {
            match mailbox.messages.pop() {
                Some(message) => self.answer(message, mailbox),
                None => {
                    while mailbox.spent_replies.pop().is_some() || mailbox.spent_configurations.pop().is_some() {}
                    thread::park_timeout(CLEANING_PERIOD);
                }
            }
        }
    }

    fn answer(&mut self, message: Message, mailbox: &RrcMailbox) {
        let threads = &mailbox.threads;
        let start = threads.metrics.start(message.sent);
        if let Some(cell) = message.indication.found_cell() {
            self.preparer = cell
                .ssb
                .map(|ssb| Preparer::new(ssb, cell.mib, cell.numerology, self.capabilities));
        }
        let reply = self.rrc.handle(&message.indication, &message.pdu);
        // What is prepared must be there before the reply that puts it in force.
        if let Some(preparer) = &mut self.preparer {
            for configuration in reply.configurations() {
                mailbox.prepared.push(Box::new(preparer.prepare(configuration)));
            }
        }
        let _ = mailbox.spare_pdus.push(message.pdu);
        if !message.indication.is_user_plane() {
            threads.metrics.done_within(TimedStage::Rrc, start, PROCESSING_DELAY);
        }
        push_or_wait(&mailbox.replies, reply, || threads.has_stopped());
        // Against a clock the control stage looks for the reply with its next symbol.
        if mailbox.is_lock_step {
            threads.wake(Role::Control);
        }
    }
}
