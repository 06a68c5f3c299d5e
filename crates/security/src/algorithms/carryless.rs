//! Products of polynomials over GF(2), of which the MACs of NIA1 and NIA3 are made.
//!
//! Bit i of a number is the coefficient of x^i.

/// The sum of the products `a[i] * b[i]`.
pub(super) fn sum_of_products(a: &[u64], b: &[u64]) -> u128 {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("pclmulqdq") {
        // SAFETY: The processor has the one extension that the function needs.
        return unsafe { with_pclmulqdq(a, b) };
    }
    portable(a, b)
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "pclmulqdq")]
fn with_pclmulqdq(a: &[u64], b: &[u64]) -> u128 {
    use std::arch::x86_64::{
        _mm_clmulepi64_si128, _mm_cvtsi64_si128, _mm_cvtsi128_si64, _mm_setzero_si128, _mm_srli_si128, _mm_xor_si128,
    };

    let mut sum = _mm_setzero_si128();
    for (&a, &b) in a.iter().zip(b) {
        let product = _mm_clmulepi64_si128::<0>(_mm_cvtsi64_si128(a as i64), _mm_cvtsi64_si128(b as i64));
        sum = _mm_xor_si128(sum, product);
    }
    let low = _mm_cvtsi128_si64(sum) as u64;
    let high = _mm_cvtsi128_si64(_mm_srli_si128::<8>(sum)) as u64;
    u128::from(high) << 64 | u128::from(low)
}

/// The same sum from products of integers, with no branch or table that depends on the key.
///
/// Each factor is split into parts that keep every fifth bit. In the product of two parts at most 13 ones meet at a
/// place, so their carries stay in the four unused bits above it.
fn portable(a: &[u64], b: &[u64]) -> u128 {
    const STRIDE: usize = 5;
    const EVERY_FIFTH_BIT: u128 = 0x2108_4210_8421_0842_1084_2108_4210_8421;

    let part = |factor: u64, offset: usize| u128::from(factor) & EVERY_FIFTH_BIT << offset;
    let mut sum = 0;
    for offset in 0..STRIDE {
        let mut with_carries = 0;
        for (&a, &b) in a.iter().zip(b) {
            for offset_of_a in 0..STRIDE {
                with_carries ^= part(a, offset_of_a) * part(b, (STRIDE + offset - offset_of_a) % STRIDE);
            }
        }
        sum |= with_carries & EVERY_FIFTH_BIT << offset;
    }
    sum
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn bit_by_bit(a: &[u64], b: &[u64]) -> u128 {
        let mut sum = 0;
        for (&a, &b) in a.iter().zip(b) {
            for bit in (0..64).filter(|bit| b >> bit & 1 == 1) {
                sum ^= u128::from(a) << bit;
            }
        }
        sum
    }

    #[test]
    fn this_processors_kernel_and_the_portable_one_follow_the_definition() {
        let mut rng = SmallRng::seed_from_u64(1);
        // All ones make the most carries.
        let mut factor = || if rng.random_ratio(1, 4) { u64::MAX } else { rng.random() };
        for round in 0..2000 {
            let a: Vec<u64> = (0..round % 17).map(|_| factor()).collect();
            let b: Vec<u64> = (0..round % 17).map(|_| factor()).collect();
            assert_eq!(portable(&a, &b), bit_by_bit(&a, &b));
            assert_eq!(sum_of_products(&a, &b), portable(&a, &b));
        }
    }
}
