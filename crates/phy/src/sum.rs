//! Sums that the compiler can vectorise.

/// The sum of `term(a[i], b[i])` over the whole groups of `N` pairs. Pairs after the last whole group are left out.
///
/// The compiler may not reorder additions of floats, so in a plain sum each has to wait for the one before. Here there
/// are `N` independent partial sums. `N` decides the order of the additions, and so the last bits of the result.
#[inline]
pub(crate) fn sum_in_parts<A: Copy, B: Copy, const N: usize>(a: &[A], b: &[B], term: impl Fn(A, B) -> f32) -> f32 {
    let chunks = a.as_chunks::<N>().0.iter().zip(b.as_chunks::<N>().0);
    chunks
        .fold([0.0; N], |sums, (a, b)| {
            std::array::from_fn(|n| sums[n] + term(a[n], b[n]))
        })
        .iter()
        .sum()
}
