//! The gNB's HARQ processes, in both directions.

use ferrue_nr::channel::Codeword;
use ferrue_phy::pdsch::SoftBuffer;

use super::dci::Grant;

/// The redundancy versions of a TB's transmissions, in order.
const REDUNDANCY_VERSIONS: [u8; 4] = [0, 2, 3, 1];

/// The redundancy version of a TB that has been sent this many times before.
pub(super) fn redundancy_version(earlier_transmissions: usize) -> u8 {
    REDUNDANCY_VERSIONS[earlier_transmissions % REDUNDANCY_VERSIONS.len()]
}

/// A TB that has not got through yet. A retransmission differs from the first only in its redundancy version.
#[derive(Clone)]
pub(super) struct PendingTb {
    pub grant: Grant,
    pub codeword: Codeword,
    /// Whether it is scheduled with DCI format 1_0 or 0_0.
    pub is_fallback: bool,
    pub transmissions: usize,
    /// Whether it waits to be scheduled. If not, it waits for the outcome of its last transmission.
    is_due: bool,
}

impl PendingTb {
    /// Makes the TB due again after a failure, or abandons it if it has had every redundancy version.
    pub fn retry(self) -> Option<Self> {
        (self.transmissions < REDUNDANCY_VERSIONS.len()).then_some(Self { is_due: true, ..self })
    }

    /// Counts a transmission that is being scheduled, and sets its redundancy version.
    pub fn begin_transmission(&mut self) {
        self.grant.rv = redundancy_version(self.transmissions);
        self.codeword.rv = self.grant.rv;
        self.transmissions += 1;
        self.is_due = false;
    }
}

/// One HARQ process. The scheduler [`start`](Self::start)s a TB in it, and clears `pending` when that TB has got
/// through or is abandoned.
#[derive(Default)]
pub(super) struct Process<Buffer> {
    ndi: bool,
    pub pending: Option<PendingTb>,
    pub buffer: Buffer,
}

/// Its buffer holds the bytes of the TB.
pub(super) type DownlinkProcess = Process<Vec<u8>>;
/// Its buffer holds the soft bits that have been received so far.
pub(super) type UplinkProcess = Process<Option<SoftBuffer>>;

impl<Buffer> Process<Buffer> {
    pub fn is_busy(&self) -> bool {
        self.pending.is_some()
    }

    /// Begins a new TB, which toggles the NDI. `harq` is the number of this process.
    pub fn start(&mut self, harq: usize, grant: Grant, codeword: Codeword, is_fallback: bool) {
        self.ndi = !self.ndi;
        self.pending = Some(PendingTb {
            grant: Grant {
                ndi: self.ndi,
                harq: harq as u8,
                ..grant
            },
            codeword,
            is_fallback,
            transmissions: 0,
            is_due: true,
        });
    }
}

/// The first process whose TB waits to be scheduled.
pub(super) fn due_process<Buffer>(processes: &[Process<Buffer>]) -> Option<usize> {
    processes
        .iter()
        .position(|process| process.pending.as_ref().is_some_and(|pending| pending.is_due))
}

/// The first free process from number `turn` on, wrapping around, so that the processes are used in turn.
pub(super) fn free_process<Buffer>(processes: &[Process<Buffer>], turn: u64) -> Option<usize> {
    (0..processes.len())
        .map(|step| (turn as usize + step) % processes.len())
        .find(|&harq| !processes[harq].is_busy())
}
