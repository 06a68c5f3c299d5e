//! The radios, against files and mock peers.

mod common;
mod files;
mod recorder;
mod rfsim;
mod zmq;

#[global_allocator]
static ALLOCATOR: ferrue_testkit::CountingAllocator = ferrue_testkit::CountingAllocator;
