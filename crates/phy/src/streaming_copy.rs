//! Writing samples that another core is to read.

use crate::Cf32;

/// Copies `from` to `to` with stores that go past the cache, on a CPU that has them. Elsewhere it is a plain copy.
///
/// It suits a buffer that another core has last read and will read next. An ordinary store first has to take each cache
/// line away from that core, and between the dies of one processor that is ten times slower than the way through
/// memory.
///
/// # Panics
///
/// If the lengths differ.
pub fn streaming_copy(from: &[Cf32], to: &mut [Cf32]) {
    #[cfg(target_arch = "x86_64")]
    copy_with_sse(from, to);
    #[cfg(not(target_arch = "x86_64"))]
    to.copy_from_slice(from);
}

/// Whether [`streaming_copy`] goes past the cache on this architecture.
pub(crate) const CAN_STREAM: bool = cfg!(target_arch = "x86_64");

#[cfg(target_arch = "x86_64")]
fn copy_with_sse(from: &[Cf32], to: &mut [Cf32]) {
    use std::arch::x86_64::{__m128, _mm_loadu_ps, _mm_sfence, _mm_stream_ps};

    assert_eq!(from.len(), to.len());
    // A streaming store needs an aligned pair of samples, so a sample at either end may be left for a plain copy.
    // SAFETY: any bits make valid floats.
    let (head, pairs, tail) = unsafe { to.align_to_mut::<__m128>() };
    let (first, rest) = from.split_at(head.len());
    let (middle, last) = rest.split_at(2 * pairs.len());
    head.copy_from_slice(first);
    tail.copy_from_slice(last);
    // SAFETY: each chunk is four floats, each pair is aligned, every x86-64 has SSE, and the fence ends the stores
    // before the borrow does.
    unsafe {
        for (to, from) in pairs.iter_mut().zip(middle.chunks_exact(2)) {
            _mm_stream_ps(std::ptr::from_mut(to).cast(), _mm_loadu_ps(from.as_ptr().cast()));
        }
        _mm_sfence();
    }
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
            streaming_copy(&from[..length], &mut to[start..][..length]);
            expected[start..][..length].copy_from_slice(&from[..length]);
            assert_eq!(to, expected);
        }
    }
}
