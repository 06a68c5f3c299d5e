//! MAC, RLC and the RRC state machine of a 5G NR UE.
//!
//! [`Stack`] is a plain state machine: its owner tells it the time and what the physical layer has received, and
//! carries out its [`Action`]s. It does no I/O, and allocates only for RRC messages and changes of state.
//!
//! ```
//! use ferrue_nr::{Mib, Slot};
//! use ferrue_stack::{Action, Settings, Stack, State};
//!
//! let mut stack = Stack::new(Settings::default()).unwrap();
//! assert!(matches!(stack.next_action(), Some(Action::State(State::Searching, None))));
//! stack.cell_found(&Mib::default(), Slot(0));
//! stack.tick(Slot(5000));
//! assert!(matches!(stack.next_action(), Some(Action::Notice(text)) if text.contains("no SIB1")));
//! ```
//!
//! The formats of [`mac`] and [`pdcp`], the entities of [`rlc`] and the packets of [`traffic`] serve a gNB as well.

#![forbid(unsafe_code)]

mod action;
mod boundary;
mod context;
mod link_monitor;
pub mod mac;
mod octets;
pub mod pdcp;
pub mod rlc;
mod rrc;
mod settings;
mod stack;
mod timer;
pub mod traffic;
mod user_plane;

pub use action::{AccessKind, Action, ControlElement, Msg3Grant, MsgBFeedback, Preamble, State};
pub use mac::multiplexer::Grant;
pub use mac::power_headroom::Headroom;
pub use octets::Malformed;
pub use settings::{Error, Settings};
pub use stack::{Receipt, Stack, Statistics};

/// What ferrue's pipeline needs to run RRC on a thread of its own. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::boundary::{FoundCell, Indication, Reply, RrcLink};
    pub use crate::context::Output;
    pub use crate::rrc::Rrc;
    pub use crate::stack::{count_dropped, data_bearers, next_output, split};
}
