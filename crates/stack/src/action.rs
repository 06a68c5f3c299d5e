//! What the stack asks of the layers below it, and tells its user.

use std::ops::Range;
use std::sync::Arc;

use arrayvec::ArrayVec;
pub use ferrue_nr::AccessKind;
use ferrue_nr::config::Configuration;
use ferrue_nr::{Rnti, RntiKind, Slot};

use crate::report::Report;

/// One thing for the stack's owner to do. They are to be done in order.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Action {
    /// The state has changed. A step back has its reason.
    State(State, Option<String>),
    /// Something that the user should know, as a sentence.
    Notice(String),
    /// Give up the cell and search for one.
    Search,
    /// This is now in force.
    Configure(Arc<Configuration>),
    /// Monitor the PDCCH for this RNTI of its kind, or for none.
    Watch(RntiKind, Option<Rnti>),
    /// Start or stop monitoring for every RA-RNTI of the cell.
    WatchAnyResponse(bool),
    /// Send a preamble on the next occasion, and then call [`Stack::preamble_sent`](crate::Stack::preamble_sent).
    Preamble(Preamble),
    /// Set the timing advance from this 12-bit command of a response (TS 38.213 4.2).
    SetTimingAdvance(u16),
    /// Adjust the timing advance by this 6-bit command, which came in this slot. 31 is no change.
    AdjustTimingAdvance(Slot, u8),
    /// Send Msg3.
    Msg3(Msg3Grant),
    /// Acknowledge the MsgB of this slot.
    AcknowledgeMsgB(Slot, MsgBFeedback),
    /// A MAC CE for the physical layer's procedures.
    ControlElement(ControlElement),
    /// Send the scheduling request with this `schedulingRequestId` on its occasions, or send none.
    SchedulingRequest(Option<u8>),
    /// The uplink is out of time: drop what is scheduled, and send only preambles until the timing advance is set.
    StopUplink,
    /// News of registration, PDU sessions or IP. Only a stack with a subscriber has any.
    Report(Box<Report>),
}

/// How far the UE has come.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum State {
    /// It has no cell, or only its MIB.
    #[default]
    Searching,
    /// It knows the cell's configuration.
    Camped,
    /// It is asking for access.
    RandomAccess,
    /// It has a C-RNTI and a dedicated configuration.
    Connected,
}

/// A preamble that is to be sent.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Preamble {
    /// The kind of access.
    pub kind: AccessKind,
    /// The configured target power with the ramping so far, and without DELTA_PREAMBLE.
    pub target_power_dbm: f32,
    /// The PRACH mask index; 0 allows every occasion.
    pub mask: u8,
    /// The index that the network has set aside, in contention-free access.
    pub(crate) dedicated: Option<u8>,
    /// How many of the contention-based preambles are in group A.
    pub(crate) group_a: u8,
    /// The random number that picks one of those.
    pub(crate) draw: u32,
}

impl Preamble {
    /// Its index, given the contention-based preambles of this kind that belong to our SSB.
    pub fn index(&self, choices: Range<u8>) -> u8 {
        let count = choices.len().min(self.group_a.into()).max(1) as u32;
        self.dedicated.unwrap_or(choices.start + (self.draw % count) as u8)
    }
}

/// The uplink grant of a random access response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Msg3Grant {
    /// The slot of the response.
    pub slot: Slot,
    /// The 27 bits of TS 38.213 Table 8.2-1.
    pub bits: u32,
    /// The RNTI that scrambles the PUSCH.
    pub rnti: Rnti,
    /// Whether the preamble asked for repetition.
    pub repetition: bool,
}

/// The codepoints with which a successRAR asks for its HARQ-ACK (TS 38.213 8.2A).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MsgBFeedback {
    /// The TPC command.
    pub tpc: u8,
    /// The HARQ feedback timing indicator.
    pub timing: u8,
    /// The PUCCH resource indicator.
    pub resource: u8,
}

/// A downlink MAC control element.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ControlElement {
    /// The slot of its PDSCH.
    pub slot: Slot,
    /// Its LCID.
    pub lcid: u8,
    /// The codepoint of its eLCID, if it has one.
    pub elcid: Option<u8>,
    /// What follows its subheader.
    pub bytes: ArrayVec<u8, 72>,
}
