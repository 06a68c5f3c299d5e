//! What the tests of ferrue share: the external test data and an allocator that counts.

mod allocator;
mod data;

pub use allocator::{CountingAllocator, allocations_in, allocations_of_all_threads};
pub use data::{csv_rows, json, json_lines, testdata};
pub use ferrue_testkit_macros::needs;
