//! What makes the UE, the downlink and the uplink run in real time: threads, rings, wall clocks and metrics.
//!
//! Each stage here wraps a plain state machine of `ue`, `downlink` or `uplink`, and links it to its neighbours.

mod carrier_state;
mod control;
mod decode_time;
mod front_end_stage;
pub(crate) mod gain;
mod handle;
mod launch;
mod mapping;
mod metrics;
mod pdsch_queue;
mod plots;
mod remote;
mod reporter;
mod ring;
mod rrc_thread;
mod sample_writer;
mod slow_side;
mod source;
mod threads;
mod transmit_stage;
mod worker;

pub use self::handle::Handle;
pub use self::launch::start;
pub use self::mapping::MAX_THREADS;
pub use self::remote::{Command, Refused, Remote};
pub use self::slow_side::Observer;
