//! Writing samples that another core is to read.

use ferrue_phy::Cf32;

/// Copies past the cache.
///
/// The buffer was last read by the other core, and an ordinary store first has to take each line away from it. Between
/// the dies of one processor that is ten times slower than the way through the memory.
#[cfg(target_arch = "x86_64")]
pub(crate) fn copy(from: &[Cf32], to: &mut [Cf32]) {
    use std::arch::x86_64::{__m128, _mm_loadu_ps, _mm_sfence, _mm_stream_ps};

    assert_eq!(from.len(), to.len());
    // SAFETY: any bits make valid floats.
    let (head, pairs, tail) = unsafe { to.align_to_mut::<__m128>() };
    let (first, rest) = from.split_at(head.len());
    let (middle, last) = rest.split_at(2 * pairs.len());
    head.copy_from_slice(first);
    tail.copy_from_slice(last);
    // SAFETY: each chunk is four floats, each pair is aligned, every x86-64 has SSE, and the fence ends the stores before
    // the borrow does.
    unsafe {
        for (to, from) in pairs.iter_mut().zip(middle.chunks_exact(2)) {
            _mm_stream_ps(std::ptr::from_mut(to).cast(), _mm_loadu_ps(from.as_ptr().cast()));
        }
        _mm_sfence();
    }
}

#[cfg(not(target_arch = "x86_64"))]
pub(crate) fn copy(from: &[Cf32], to: &mut [Cf32]) {
    to.copy_from_slice(from);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_length_is_copied_to_any_place() {
        let from: Vec<_> = (1..40).map(|n| Cf32::new(n as f32, -1.0)).collect();
        for (start, length) in (0..3).flat_map(|start| [0, 1, 2, 7, 32].map(|length| (start, length))) {
            let mut to = [Cf32::ZERO; 40];
            let mut expected = [Cf32::ZERO; 40];
            copy(&from[..length], &mut to[start..][..length]);
            expected[start..][..length].copy_from_slice(&from[..length]);
            assert_eq!(to, expected);
        }
    }
}
