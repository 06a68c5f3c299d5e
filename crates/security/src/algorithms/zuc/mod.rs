//! 128-NEA3 and 128-NIA3, which are 128-EEA3 and 128-EIA3 (TS 35.221).

mod generator;
mod tables;

use zeroize::Zeroizing;

use self::generator::Zuc;
use super::Input;
use super::carryless::sum_of_products;
use super::keystream::{self, STAGES, TURN_BYTES};
use crate::Key128;

const WORD_BITS: usize = 32;

/// 128-NEA3 (TS 35.221 3).
pub(super) fn cipher(key: &Key128, input: Input, data: &mut [u8]) {
    let half = u128::from(input.packed());
    let mut generator = Zuc::new(key, half << 64 | half);
    keystream::add(data, || generator.next_turn());
}

/// 128-NIA3 (TS 35.221 4) of a message of `bits` bits, whose last byte is filled up with zeros.
///
/// Each one in the message adds to the MAC the 32 bits of keystream that start at its place.
pub(super) fn mac(key: &Key128, input: Input, message: &[u8], bits: usize) -> u32 {
    let half = u128::from(input.count) << 32 | u128::from(input.bearer_word());
    let direction = u128::from(input.direction_bit());
    let mut generator = Zuc::new(key, half << 64 | (half ^ direction << 63 ^ direction << 15));

    // The keystream beside the current chunk of the message, and that beside the next.
    let mut z = Zeroizing::new([generator.next_turn(), generator.next_turn()]);
    let mut t = 0;
    let (chunks, rest) = message.split_at(bits / (8 * TURN_BYTES) * TURN_BYTES);
    for chunk in chunks.as_chunks().0 {
        t ^= sum_of_windows(chunk, z.as_flattened());
        z[0] = z[1];
        z[1] = generator.next_turn();
    }
    let z = z.as_flattened();
    t ^= sum_of_windows(&keystream::padded(rest), z);

    // The window just after the message marks its length, and the last word of keystream masks the sum.
    let end = bits % (8 * TURN_BYTES);
    t ^= (two_words(z, end / WORD_BITS) << (end % WORD_BITS) >> WORD_BITS) as u32;
    t ^ z[end.div_ceil(WORD_BITS) + 1]
}

/// What one chunk of the message adds to the MAC.
///
/// Bit i of a word, counted from the most significant, asks for the keystream shifted left by i. The sum of these
/// shifts is a carry-less product with the word reversed.
#[inline(always)]
fn sum_of_windows(chunk: &[u8; TURN_BYTES], z: &[u32]) -> u32 {
    let words: [u64; STAGES] =
        std::array::from_fn(|index| u32::from_be_bytes(chunk.as_chunks().0[index]).reverse_bits().into());
    let windows: [u64; STAGES] = std::array::from_fn(|index| two_words(z, index));
    (sum_of_products(&words, &windows) >> WORD_BITS) as u32
}

#[inline(always)]
fn two_words(z: &[u32], index: usize) -> u64 {
    u64::from(z[index]) << WORD_BITS | u64::from(z[index + 1])
}
