//! 5G NR DCI formats and the procedures of TS 38.213 and TS 38.214.

#![allow(dead_code, unused_imports, unused_macros)]

mod assignment;
mod capabilities;
mod dci;
mod indicator;
mod mcs;
mod tbs;
mod trace;
mod uplink;

pub use assignment::AckId;
pub use capabilities::Capabilities;
pub use dci::{Dci, Format};
pub use mcs::{Mcs, McsTable};
pub use tbs::transport_block_size;
pub use trace::{Rejection, Trace};
