//! The way into a running pipeline: commands and uplink SDUs, from any thread to the control stage.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam::queue::ArrayQueue;
use ferrue_stack::rlc::MAX_SDU_BYTES;

use super::threads::Threads;

const COMMANDS: usize = 16;

/// The SDUs that can wait for the control stage, which takes all that RLC has room for in each slot.
const SDUS: usize = 256;

/// What a running UE can be told to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Command {
    /// End the run.
    Stop,
    /// Give up the cell, with any connection to it, and search for one.
    Search,
    /// Report the next so many DCIs with their explanation.
    ExplainDcis(u32),
    /// Start or stop putting a spectrum and a constellation in each [`Snapshot`](crate::Snapshot).
    Pictures(bool),
    /// Leave the network for good. A [`Report`](crate::Report) of the deregistration follows when the network has
    /// accepted it, after two seconds of air time without an answer, or at once if the UE is not registered.
    Deregister,
}

/// Why a [`Remote`] did not take a command or an SDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refused {
    /// The run is over.
    #[error("the UE has stopped")]
    Stopped,
    /// The UE has yet to take what came before. It can be tried again.
    #[error("the UE's queue is full")]
    Full,
    /// The UE was started without [`Settings::carries_sdus`](crate::Settings::carries_sdus).
    #[error("the UE carries test traffic, and takes no SDUs")]
    TestTraffic,
    /// The gNB has not set up a data radio bearer on this logical channel, or has released it.
    #[error("logical channel {0} has no data radio bearer")]
    NoBearer(u8),
    /// The SDU has so many bytes, which RLC does not carry.
    #[error("an SDU has from 1 to {MAX_SDU_BYTES} bytes, and not {0}")]
    Size(usize),
}

/// The commands that only the control stage can carry out.
pub(super) enum UeCommand {
    Search,
    ExplainDcis(u32),
    Deregister,
}

pub(super) struct Sdu {
    pub lcid: u8,
    pub bytes: Vec<u8>,
}

/// SDU buffers go round between these two queues, so that the control stage frees none.
pub(super) struct SduQueues {
    pub waiting: ArrayQueue<Sdu>,
    pub spare: ArrayQueue<Vec<u8>>,
    /// A bit for each logical channel that had a data radio bearer in the last slot.
    pub data_bearers: AtomicU64,
}

/// What the remotes leave for the control stage.
pub(super) struct Inbox {
    pub commands: ArrayQueue<UeCommand>,
    /// Absent while the UE carries test traffic.
    pub sdus: Option<SduQueues>,
}

impl Inbox {
    pub fn new(carries_sdus: bool) -> Self {
        let sdus = carries_sdus.then(|| {
            let spare = ArrayQueue::new(SDUS);
            while spare.push(Vec::new()).is_ok() {}
            SduQueues {
                waiting: ArrayQueue::new(SDUS),
                spare,
                data_bearers: AtomicU64::new(0),
            }
        });
        Self {
            commands: ArrayQueue::new(COMMANDS),
            sdus,
        }
    }
}

/// Gives commands and packets to a running UE. It comes from [`Handle::remote`](crate::Handle::remote).
///
/// No call waits. The UE takes a command with its next symbol, and an SDU with its next slot, so the air time at which
/// they act depends on the host even with a lock-step radio.
#[derive(Clone)]
pub struct Remote {
    threads: Arc<Threads>,
    inbox: Arc<Inbox>,
}

impl Remote {
    pub(super) fn new(threads: Arc<Threads>, inbox: Arc<Inbox>) -> Self {
        Self { threads, inbox }
    }

    /// Has the UE carry out a command.
    pub fn command(&self, command: Command) -> Result<(), Refused> {
        if self.threads.has_stopped() {
            return Err(Refused::Stopped);
        }
        match command {
            Command::Stop => self.threads.stop(),
            Command::Pictures(is_on) => self.threads.plots.switch(is_on),
            Command::Deregister => self.queue(UeCommand::Deregister)?,
            Command::Search => self.queue(UeCommand::Search)?,
            Command::ExplainDcis(count) => self.queue(UeCommand::ExplainDcis(count))?,
        }
        Ok(())
    }

    fn queue(&self, command: UeCommand) -> Result<(), Refused> {
        self.inbox.commands.push(command).map_err(|_| Refused::Full)
    }

    /// Queues an RLC SDU for the data radio bearer on a logical channel. The gNB's SDUs come to
    /// [`Observer::sdu`](crate::Observer::sdu).
    pub fn send_sdu(&self, lcid: u8, sdu: &[u8]) -> Result<(), Refused> {
        if self.threads.has_stopped() {
            return Err(Refused::Stopped);
        }
        let queues = self.inbox.sdus.as_ref().ok_or(Refused::TestTraffic)?;
        if !(1..=MAX_SDU_BYTES).contains(&sdu.len()) {
            return Err(Refused::Size(sdu.len()));
        }
        if !has_bearer(queues.data_bearers.load(Ordering::Relaxed), lcid) {
            return Err(Refused::NoBearer(lcid));
        }
        let mut bytes = queues.spare.pop().ok_or(Refused::Full)?;
        bytes.clear();
        bytes.extend_from_slice(sdu);
        // The queue has room for every buffer that there is.
        queues.waiting.push(Sdu { lcid, bytes }).map_err(|_| Refused::Full)
    }
}

pub(super) fn has_bearer(data_bearers: u64, lcid: u8) -> bool {
    data_bearers.checked_shr(lcid.into()).is_some_and(|bits| bits & 1 == 1)
}
