//! What the tests of ferrue share: the external test data, seeds, and an allocator that counts.

mod allocator;
mod data;
mod fuzz;

pub use allocator::{CountingAllocator, allocations_in, allocations_of_all_threads, ignore_this_thread};
pub use data::{csv_rows, json, json_lines, testdata};
pub use ferrue_testkit_macros::needs;
pub use fuzz::{rounds, seeded};
