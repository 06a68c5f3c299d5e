//! The uplink HARQ buffers (TS 38.321 5.4.2).

use super::multiplexer::Grant;
use super::{Direction, Writer};

const PROCESSES: usize = 32;

/// TS 38.321 5.4.2.1: Msg3 and MsgA use this process.
pub(super) const MSG3_PROCESS: u8 = 0;

/// Above the largest TB of one codeword.
const MAX_TB_BYTES: usize = 170_000;

/// The last TB of each HARQ process, kept for its retransmissions.
pub(super) struct UplinkHarq {
    /// [`MAX_TB_BYTES`] for each process.
    bytes: Vec<u8>,
    /// The size of each process's TB, or 0 if its buffer is empty.
    lengths: [usize; PROCESSES],
}

impl UplinkHarq {
    pub fn new() -> Self {
        Self {
            bytes: vec![0; PROCESSES * MAX_TB_BYTES],
            lengths: [0; PROCESSES],
        }
    }

    pub fn flush(&mut self, process: u8) {
        self.lengths[usize::from(process) % PROCESSES] = 0;
    }

    pub fn flush_all(&mut self) {
        self.lengths = [0; PROCESSES];
    }

    /// The TB to send again, or else the one that `build` makes. `build` returns `false` to skip the grant.
    pub fn tb_for(&mut self, grant: &Grant, build: impl FnOnce(Writer) -> bool) -> Option<&[u8]> {
        let process = usize::from(grant.harq) % PROCESSES;
        let buffer = &mut self.bytes[process * MAX_TB_BYTES..][..MAX_TB_BYTES];
        let tb = buffer.get_mut(..grant.bytes)?;
        // A retransmission of a TB that is not there is new to us: we missed the grant for its first transmission.
        if grant.new_data || self.lengths[process] != grant.bytes {
            let is_built = build(Writer::new(Direction::Uplink, tb));
            self.lengths[process] = if is_built { grant.bytes } else { 0 };
        }
        (self.lengths[process] > 0).then_some(tb)
    }
}
