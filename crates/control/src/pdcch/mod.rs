//! PDCCH monitoring (TS 38.213 10.1).

mod candidates;
mod rntis;
mod setup;

pub use candidates::Candidate;
pub(crate) use candidates::Monitor;
pub(crate) use rntis::Rntis;
pub(crate) use setup::{PdcchSetup, SearchSpaceSet};
