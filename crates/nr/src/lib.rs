//! The vocabulary of 5G NR: time, frequency, identities, configuration and physical channels.
//!
//! The procedures produce the types of [`channel`] from those of [`config`], and the physical layer consumes them.

#![forbid(unsafe_code)]

pub mod band;
pub mod channel;
pub mod config;
mod frequency;
mod prach;
mod rnti;
mod ssb;
mod time;

pub use frequency::{Crb, MAX_RBS, Prb, RbSet, SUBCARRIERS_PER_RB};
pub use prach::{AccessKind, PrachConfiguration};
pub use rnti::{Rnti, RntiKind};
pub use ssb::{Mib, SsbCase, SsbPlacement};
pub use time::{FRAMES, Numerology, SYMBOLS_PER_SLOT, SampleTime, Slot, Symbol, SymbolRange, SymbolSet};
