//! Runs the `ferrue` binary against a radio, and what stands behind that radio.

mod process;
mod ue;
pub mod virtual_device;

pub use ue::{Run, Ue, ferrue};
