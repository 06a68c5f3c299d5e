//! What the pipeline tells its user.

use ferrue_control::Rejection;
use ferrue_nr::channel::DciBits;
use ferrue_nr::{Numerology, RbSet, Rnti, RntiKind, Slot, SymbolRange};
use ferrue_phy::sync::{Cell, Quality};
use ferrue_stack::State;

use crate::{Clue, Fault, Faults, Latency, Layout};

/// One thing that happened. Those that concern a transport block come with its bytes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A search has found nothing in samples of this mean power, in dB relative to full scale.
    NoCell(f64),
    /// The samples of a fruitless search do hold a cell, but are not what they are said to be.
    Clue(Clue),
    /// A cell and its MIB.
    Cell(Cell),
    /// The cell's block was measured again.
    Measured(Link),
    /// The cell's carrier has become known, or has changed.
    Carrier(Layout),
    /// The first SIB1 of a cell, or one that differs from the last.
    Sib1(When),
    /// A DCI. If it is explained, its bytes are lines of text, each a clause, a tab and a step.
    Dci(Dci),
    /// A DCI that the standard does not expect.
    Unexpected(Unexpected),
    /// A downlink transport block, with bytes if its CRC passed.
    Pdsch(Block),
    /// An uplink transport block; a UE that only listens has no bytes for it.
    Pusch(Block),
    /// Uplink control information on its own channel.
    Pucch(Pucch),
    /// A random access preamble.
    Prach(Prach),
    /// The UE's state changed, with the reason if that is a step back.
    State(State, Option<String>),
    /// A fault has happened so many times since it was last reported.
    Fault(Fault, u64),
    /// Something that the user should know, as a sentence.
    Notice(String),
}

/// How the cell is received.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The slot of its block.
    pub when: When,
    /// The strength of that block.
    pub quality: Quality,
    /// How much higher the cell appears than the radio's frequency says.
    pub cfo_hz: f64,
    /// How much faster the radio's sample clock runs than the cell's.
    pub clock_ppm: f64,
    /// The timing advance that the gNB has commanded.
    pub advance_us: f64,
}

/// A slot as people name it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct When {
    /// The system frame number.
    pub sfn: u16,
    /// The slot within that frame.
    pub slot: u16,
    /// The microseconds from the first slot that was received to this one.
    pub microseconds: u64,
}

impl When {
    pub(crate) fn new(numerology: Numerology, slot: Slot, first: Slot) -> Self {
        let microseconds = (slot.0.saturating_sub(first.0) * 1000) >> numerology.mu();
        Self {
            sfn: slot.sfn(numerology),
            slot: slot.in_frame(numerology),
            microseconds,
        }
    }
}

/// Downlink control information.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Dci {
    /// The slot of its PDCCH.
    pub when: When,
    /// Whom it is for.
    pub rnti: Rnti,
    /// Its format, such as `1_1`.
    pub format: &'static str,
    /// Its aggregation level.
    pub level: u8,
    /// Its first CCE.
    pub cce: u16,
    /// The symbols of its CORESET.
    pub symbols: SymbolRange,
    /// The HARQ process that it names; 0 if it has none.
    pub harq: u8,
    /// Its payload.
    pub bits: DciBits,
}

/// A DCI that breaks a rule.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Unexpected {
    /// The DCI.
    pub dci: Dci,
    /// The rule.
    pub rejection: Rejection,
    /// Whether it had one clear meaning all the same, and was followed.
    pub followed: bool,
}

/// One transmission of a transport block.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Block {
    /// Its slot.
    pub when: When,
    /// Whom it is for or from.
    pub rnti: Rnti,
    /// What that RNTI is.
    pub kind: RntiKind,
    /// Whether the cell is in unpaired spectrum.
    pub tdd: bool,
    /// Its HARQ process; 0 for what has none.
    pub harq: u8,
    /// Its redundancy version.
    pub rv: u8,
    /// Its MCS index.
    pub mcs: u8,
    /// Its layers.
    pub layers: u8,
    /// Its size in bits.
    pub tbs: u32,
    /// Whether it is sent for the first time.
    pub new_data: bool,
    /// Its common resource blocks, of both hops.
    pub crbs: RbSet,
    /// Its symbols.
    pub symbols: SymbolRange,
    /// The SNR of a received block's DM-RS, in dB.
    pub snr_db: Option<f32>,
}

/// One PUCCH.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pucch {
    /// Its slot.
    pub when: When,
    /// Its format, from 0 to 4.
    pub format: u8,
    /// The first of its bits.
    pub bits: DciBits,
    /// Whether it asks for a grant.
    pub scheduling_request: bool,
}

/// One preamble.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prach {
    /// The slot in which it starts.
    pub when: When,
    /// Its index.
    pub preamble: u8,
    /// The RNTI of the answer.
    pub ra_rnti: Rnti,
}

/// What a run has done.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Slots of a cell that were received.
    pub slots: u64,
    /// Downlink blocks whose CRC passed.
    pub dl_ok: u64,
    /// Downlink blocks whose CRC failed.
    pub dl_failed: u64,
    /// The bytes of those that passed.
    pub dl_bytes: u64,
    /// PUSCH occasions that were sent, or would have been.
    pub ul_sent: u64,
    /// The bytes of the new blocks among them.
    pub ul_bytes: u64,
    /// DCIs that the standard does not expect.
    pub rejected: u64,
    /// What went wrong between the radio and the host.
    pub faults: Faults,
    /// How quick the stages were.
    pub stages: [Latency; 4],
    /// Events that the slow side had no room for.
    pub dropped_events: u64,
    /// The counts of MAC, RLC and RRC.
    pub stack: ferrue_stack::Statistics,
    /// The CPU time of the whole process.
    pub cpu_seconds: f64,
    /// The length of all that the radio gave.
    pub air_seconds: f64,
    /// CPU seconds of the stages, without their calls into the radio, for each second of the slots that were received.
    pub load: f64,
}

impl Summary {
    /// Adds the counts and times of the run before, when a radio was opened again. The rest stays that of this run.
    pub fn continue_from(&mut self, before: &Self) {
        let counts = [
            (&mut self.slots, before.slots),
            (&mut self.dl_ok, before.dl_ok),
            (&mut self.dl_failed, before.dl_failed),
            (&mut self.dl_bytes, before.dl_bytes),
            (&mut self.ul_sent, before.ul_sent),
            (&mut self.ul_bytes, before.ul_bytes),
            (&mut self.rejected, before.rejected),
            (&mut self.dropped_events, before.dropped_events),
        ];
        counts
            .into_iter()
            .chain(self.faults.0.iter_mut().zip(before.faults.0))
            .for_each(|(sum, more)| *sum += more);
        self.cpu_seconds += before.cpu_seconds;
        self.air_seconds += before.air_seconds;
    }
}
