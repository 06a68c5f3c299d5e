//! The stack against a scripted gNB, OpenAirInterface's recorded PDUs and Wireshark.

mod access;
mod bench;
mod connected;
mod late_rrc;
mod messages;
mod noise;
mod recordings;
mod rlc;
mod wireshark;
mod wrapping;

#[global_allocator]
static ALLOCATOR: ferrue_testkit::CountingAllocator = ferrue_testkit::CountingAllocator;
