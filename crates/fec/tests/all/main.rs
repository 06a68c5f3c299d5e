//! Channel coding against reference vectors, and through noise.

mod ldpc;
mod transport;

#[global_allocator]
static ALLOCATOR: ferrue_testkit::CountingAllocator = ferrue_testkit::CountingAllocator;
