//! Sample sources and sinks for ferrue: recordings, ZMQ and rfsimulator.

mod device;
mod error;

pub use device::{
    Cause, Description, Faults, MAX_CHANNELS, Pacing, Radio, Received, Receiver, Sample, Silence, Transmitter,
};
pub use error::Error;
