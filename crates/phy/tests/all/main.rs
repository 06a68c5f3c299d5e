//! The physical layer against vectors, recordings and impaired signals.

mod pdcch;
mod pdsch;
mod sync;

#[global_allocator]
static ALLOCATOR: ferrue_testkit::CountingAllocator = ferrue_testkit::CountingAllocator;
