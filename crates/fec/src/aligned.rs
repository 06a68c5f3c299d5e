//! Buffers on which no vector straddles two cache lines.

use std::ops::{Deref, DerefMut};

const CACHE_LINE: usize = 64;

/// A slice of numbers on the heap that starts on a cache line.
///
/// It is an ordinary vector with some spare items, of which those before the first whole cache line are hidden. Only
/// [`Aligned::exact`] also hides those at the end.
#[derive(Debug)]
pub struct Aligned<T> {
    items: Vec<T>,
    start: usize,
}

impl<T: Copy + Default> Aligned<T> {
    /// At least `length` zeros.
    pub fn new(length: usize) -> Self {
        let items = vec![T::default(); length + CACHE_LINE];
        Self {
            start: items.as_ptr().align_offset(CACHE_LINE).min(CACHE_LINE),
            items,
        }
    }

    /// At least `length` zeros, whose pages are written once, so that no page fault delays their first use.
    pub fn mapped(length: usize) -> Self {
        let mut aligned = Self::new(length);
        // Without the black box, the compiler would drop the writing of zeros over zeros.
        std::hint::black_box(&mut aligned.items).fill(T::default());
        aligned
    }

    /// Exactly `length` zeros.
    pub fn exact(length: usize) -> Self {
        let mut aligned = Self::new(length);
        aligned.items.truncate(aligned.start + length);
        aligned
    }
}

impl<T: Copy + Default> Clone for Aligned<T> {
    fn clone(&self) -> Self {
        let mut copy = Self::exact(self.len());
        copy.copy_from_slice(self);
        copy
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        // SAFETY: `start` is within the padding, and the vector is never cut before it.
        unsafe { self.items.get_unchecked(self.start..) }
    }
}

impl<T> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: as in `deref`.
        unsafe { self.items.get_unchecked_mut(self.start..) }
    }
}
