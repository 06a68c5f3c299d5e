//! Runs the `ferrue` binary against a radio, and what stands behind that radio.

pub mod gnb;
mod loopback;
mod process;
mod ue;
pub mod virtual_device;

pub use ue::{Run, Ue, ferrue};
