//! Runs the `ferrue` binary against a radio, and what stands behind that radio.

mod daemon;
pub mod gnb;
pub mod iperf;
mod loopback;
mod network;
mod open5gs;
mod process;
mod ue;
pub mod virtual_device;

pub use network::{Network, output_of};
pub use open5gs::Open5gs;
pub use ue::{Run, Ue, ferrue};
