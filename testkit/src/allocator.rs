//! Counts heap allocations, for the tests which prove that a real-time path makes none.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

static EVERY_THREAD: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static THIS_THREAD: Cell<u64> = const { Cell::new(0) };
    static IS_IGNORED: Cell<bool> = const { Cell::new(false) };
}

/// The system allocator with counters. A test binary installs it with `#[global_allocator]`.
pub struct CountingAllocator;

// SAFETY: every call goes unchanged to the system allocator, and counting does not allocate.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        EVERY_THREAD.fetch_add((!IS_IGNORED.get()).into(), Ordering::Relaxed);
        THIS_THREAD.set(THIS_THREAD.get() + 1);
        // SAFETY: the caller's contract is that of `System`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System.alloc` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// How many allocations the whole process has made so far.
pub fn allocations_of_all_threads() -> u64 {
    EVERY_THREAD.load(Ordering::Relaxed)
}

/// Leaves this thread out of [`allocations_of_all_threads`] from now on.
pub fn ignore_this_thread() {
    IS_IGNORED.set(true);
}

/// How many allocations `work` makes on this thread.
pub fn allocations_in(work: impl FnOnce()) -> u64 {
    assert!(
        allocations_of_all_threads() > 0,
        "CountingAllocator is not the global allocator"
    );
    let before = THIS_THREAD.get();
    work();
    THIS_THREAD.get() - before
}
