//! The uplink of a carrier: where it lies, and the way from bursts to samples.
//!
//! Nothing here knows of the stack, of threads or of the wall clock.

pub(crate) mod carrier;
pub(crate) mod modulator;
