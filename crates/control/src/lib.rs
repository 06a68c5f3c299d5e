//! 5G NR DCI formats and the procedures of TS 38.213 and TS 38.214.

#![allow(dead_code, unused_imports, unused_macros)]

mod assignment;
mod capabilities;
mod cell;
mod clock;
mod controller;
mod dci;
mod detection;
mod downlink;
mod indicator;
mod mcs;
mod pdcch;
mod switching;
mod tbs;
mod trace;
mod uplink;
mod warnings;

pub use assignment::AckId;
pub use capabilities::Capabilities;
pub use cell::{ConfigError, ControlElementError};
pub use controller::Controller;
pub use dci::{Dci, Format};
pub use detection::{Detection, Effect, Occasion};
pub use downlink::{Block, CsiRsOccasion, Reception};
pub use mcs::{Mcs, McsTable};
pub use pdcch::Candidate;
pub use tbs::transport_block_size;
pub use trace::{Rejection, Trace};
pub use uplink::{
    GrantSource, Omission, PreambleOccasion, PreambleRequest, PuschAllocation, PuschBlock, PuschOccasion, RarGrant,
    Transmission, UplinkBeam, UplinkChannel, UplinkCounters,
};
