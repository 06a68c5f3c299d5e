//! Downlink HARQ (TS 38.321 5.3.2): the soft buffers, and the PDSCH occasions that are being decoded into them.

use std::collections::VecDeque;

use ferrue_control::{AckId, PdschOccasion};
use ferrue_nr::{RntiKind, Slot, Symbol};
use ferrue_phy::pdsch::{self, SoftBuffer};

use crate::TransportBlock;

/// The occasions that can be handed in before the result of the first is taken.
pub(crate) const MAX_PENDING_PDSCHS: usize = 8;

const PROCESSES: usize = 32;

/// After the HARQ processes come a buffer for system information, and one for all else that has no process.
const BROADCAST_BUFFER: usize = PROCESSES;
const OTHER_BUFFER: usize = PROCESSES + 1;
const BUFFERS: usize = PROCESSES + 2;

/// System information has no NDI. This many failed transmissions of one size are combined.
const SI_TRANSMISSIONS: u8 = 4;

/// What decoding an occasion has given, beside what is in its soft buffer.
#[derive(Clone, Copy)]
pub(crate) enum PdschOutcome {
    Decoded {
        snr_db: f32,
    },
    /// The receiver cannot take such a PDSCH.
    Refused(pdsch::Error),
    /// It was skipped for lack of time.
    Shed,
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    /// Its soft buffer may still be in use for an earlier occasion.
    Waiting,
    Decoding,
    Done,
}

/// What is kept of a PDSCH occasion until its result is taken.
#[derive(Clone, Copy)]
pub(super) struct PendingPdsch {
    pub slot: Slot,
    pub tb: TransportBlock,
    pub ack: Option<AckId>,
    pub ack_slot: Option<Slot>,
    /// It settles its PDSCH: no other occasion follows, or it is the first with which the TB passes.
    pub is_last: bool,
    /// An earlier PDSCH has delivered the TB, and the gNB missed our ACK.
    pub is_duplicate: bool,
    pub error: Option<pdsch::Error>,
    /// The same for all occasions of a PDSCH with repetition.
    pdsch_id: u32,
    buffer: usize,
    /// With a lock-step radio the result is taken at the end of this symbol, if it is not needed earlier.
    due: Symbol,
    progress: Progress,
}

/// The PDSCH that was last combined in a buffer.
#[derive(Clone, Copy, PartialEq)]
struct Contents {
    pdsch_id: u32,
    tbs: u32,
}

/// The soft buffer of one HARQ process, and what is known of the TB in it.
struct HarqBuffer {
    /// It is lent to the decoder while an occasion is being decoded.
    soft_bits: SoftBuffer,
    contents: Option<Contents>,
    transmissions: u8,
    /// Whether the TB had passed before the present PDSCH began.
    is_duplicate: bool,
    /// Whether the present PDSCH's result has been given.
    is_settled: bool,
}

impl HarqBuffer {
    /// Empties the buffer if the occasion starts a TB, and tells whether there is anything left to decode.
    fn prepare(&mut self, pending: &mut PendingPdsch) -> bool {
        let contents = Contents {
            pdsch_id: pending.pdsch_id,
            tbs: pending.tb.tbs,
        };
        // A further occasion of the same PDSCH always combines.
        if self.contents != Some(contents) {
            if !self.is_retransmission(pending) {
                self.soft_bits.reset();
                self.transmissions = 0;
            }
            self.contents = Some(contents);
            self.transmissions = self.transmissions.saturating_add(1);
            self.is_duplicate = self.soft_bits.block().is_some();
            self.is_settled = false;
        }
        pending.is_duplicate = self.is_duplicate;
        self.soft_bits.block().is_none()
    }

    fn is_retransmission(&self, pending: &PendingPdsch) -> bool {
        let tb = &pending.tb;
        let has_passed = self.soft_bits.block().is_some();
        if self.contents.is_none_or(|contents| contents.tbs != tb.tbs) {
            false
        } else if pending.buffer == BROADCAST_BUFFER {
            !has_passed && self.transmissions < SI_TRANSMISSIONS
        } else {
            // After a TB that has passed, RV 0 may as well be a new one that follows a DCI we missed.
            !tb.new_data && (!has_passed || tb.rv != 0)
        }
    }
}

/// The downlink HARQ entity of one UE.
///
/// Each occasion is handed in by [`Self::expect`], which gives it a number. [`Self::start_ready`] lends its soft buffer
/// to the decoder once no earlier occasion needs that, [`Self::finish`] takes it back, and [`Self::take`] gives the
/// result. Results are taken in the order in which the occasions were handed in, so the number of workers that decode
/// them changes nothing.
pub(crate) struct DownlinkHarq {
    buffers: Vec<HarqBuffer>,
    pending: VecDeque<PendingPdsch>,
    /// The number of the first of those.
    first_number: u64,
}

impl DownlinkHarq {
    pub(super) fn new(max_tbs: u32) -> Self {
        let buffer = |_| HarqBuffer {
            soft_bits: SoftBuffer::new(max_tbs),
            contents: None,
            transmissions: 0,
            is_duplicate: false,
            is_settled: false,
        };
        Self {
            buffers: (0..BUFFERS).map(buffer).collect(),
            pending: VecDeque::with_capacity(MAX_PENDING_PDSCHS),
            first_number: 0,
        }
    }

    /// Forgets the TBs of the last cell, whose results have all been taken.
    pub(super) fn restart(&mut self) {
        for buffer in &mut self.buffers {
            buffer.contents = None;
        }
    }

    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// How many results must be taken for all that are due by the end of the symbol `now`.
    pub fn count_due(&self, now: Symbol) -> usize {
        self.count_through(|pending| pending.due <= now)
    }

    /// How many results must be taken for all that decide this HARQ-ACK.
    pub fn count_for_ack(&self, ack: AckId) -> usize {
        self.count_through(|pending| pending.ack == Some(ack))
    }

    fn count_through(&self, is_needed: impl Fn(&PendingPdsch) -> bool) -> usize {
        self.pending.iter().rposition(is_needed).map_or(0, |last| last + 1)
    }

    /// Hands in an occasion whose result is due at the end of the symbol `due`, and gives its number.
    pub(super) fn expect(&mut self, occasion: &PdschOccasion, tb: TransportBlock, due: Symbol) -> u64 {
        let buffer = match occasion.harq {
            Some(process) => usize::from(process) % PROCESSES,
            None if occasion.kind == RntiKind::Si => BROADCAST_BUFFER,
            None => OTHER_BUFFER,
        };
        let number = self.first_number + self.pending.len() as u64;
        self.pending.push_back(PendingPdsch {
            slot: occasion.pdsch.slot,
            tb,
            ack: occasion.ack,
            ack_slot: occasion.ack_slot,
            is_last: occasion.last,
            is_duplicate: false,
            error: None,
            pdsch_id: occasion.id,
            buffer,
            due,
            progress: Progress::Waiting,
        });
        number
    }

    /// Calls `start` for each waiting occasion that is the first of its soft buffer, with its number.
    ///
    /// `start` takes the buffer by swapping it. It is given none if the TB has passed already, and needs no decoding.
    pub fn start_ready(&mut self, mut start: impl FnMut(u64, Option<&mut SoftBuffer>)) {
        let mut is_in_use = [false; BUFFERS];
        for (number, pending) in (self.first_number..).zip(&mut self.pending) {
            let is_first = !is_in_use[pending.buffer];
            is_in_use[pending.buffer] = true;
            if !is_first || pending.progress != Progress::Waiting {
                continue;
            }
            let buffer = &mut self.buffers[pending.buffer];
            if buffer.prepare(pending) {
                pending.progress = Progress::Decoding;
                start(number, Some(&mut buffer.soft_bits));
            } else {
                pending.progress = Progress::Done;
                start(number, None);
            }
        }
    }

    /// Takes back the soft buffer of an occasion, by swapping it.
    pub fn finish(&mut self, number: u64, soft_bits: &mut SoftBuffer, outcome: PdschOutcome) {
        let Some(pending) = self.pending.get_mut((number - self.first_number) as usize) else {
            return;
        };
        std::mem::swap(&mut self.buffers[pending.buffer].soft_bits, soft_bits);
        match outcome {
            PdschOutcome::Decoded { snr_db } => pending.tb.snr_db = Some(snr_db),
            PdschOutcome::Refused(error) => pending.error = Some(error),
            PdschOutcome::Shed => {}
        }
        pending.progress = Progress::Done;
    }

    /// Whether the result of the oldest occasion can be taken.
    pub fn has_result(&self) -> bool {
        self.pending
            .front()
            .is_some_and(|pending| pending.progress == Progress::Done)
    }

    /// The result of the oldest occasion, with its TB if that has passed.
    pub(super) fn take(&mut self) -> Option<(PendingPdsch, Option<&[u8]>)> {
        if !self.has_result() {
            return None;
        }
        let mut pending = self.pending.pop_front()?;
        self.first_number += 1;
        let buffer = &mut self.buffers[pending.buffer];
        pending.is_last = !buffer.is_settled && (pending.is_last || buffer.soft_bits.block().is_some());
        buffer.is_settled |= pending.is_last;
        Some((pending, buffer.soft_bits.block()))
    }
}
