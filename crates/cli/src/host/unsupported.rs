//! Stands in for the host's side where there are no TUN devices and namespaces as Linux has them.

use std::ffi::OsString;

use ferrue_pipeline::PacketPort;

use super::{Lease, News, Plan};
use crate::failure::Failure;

/// It cannot be opened, so it has no values.
pub(crate) enum Host {}

impl Host {
    pub fn open(_: &Plan, _: &[OsString]) -> Result<Self, Failure> {
        Err(Failure::input(
            "--tun, --netns and a command need Linux. --ping and --send work here",
        ))
    }

    pub fn port(&self) -> PacketPort {
        match *self {}
    }

    pub fn configure(&mut self, _: u8, _: Option<Lease>) {}

    pub fn start_command(&mut self) {}

    pub fn stop_command(&mut self, _: i32) {}

    pub fn next_news(&mut self) -> Option<News> {
        None
    }
}
