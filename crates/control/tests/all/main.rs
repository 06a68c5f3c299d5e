//! The procedures through their public interface.

mod downlink;
mod reconfiguration;
mod released;
mod uplink;

#[global_allocator]
static ALLOCATOR: ferrue_testkit::CountingAllocator = ferrue_testkit::CountingAllocator;
