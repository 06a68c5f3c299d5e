//! 128-NEA1 and 128-NIA1, which are UEA2 and UIA2 (TS 35.215) with the inputs of TS 33.401 B.1.2 and B.2.2.

mod generator;
mod tables;

use zeroize::Zeroizing;

use self::generator::Snow3g;
use super::Input;
use super::carryless::sum_of_products;
use super::keystream::{self, TURN_BYTES};
use crate::Key128;

/// The MAC reads a message in blocks of 64 bits.
const BLOCK_BYTES: usize = 8;

/// How many blocks share one reduction.
const BLOCKS_AT_ONCE: usize = TURN_BYTES / BLOCK_BYTES;

/// 128-NEA1 (TS 35.215 3).
pub(super) fn cipher(key: &Key128, input: Input, data: &mut [u8]) {
    let bearer_and_direction = input.packed() as u32;
    let mut generator = Snow3g::new(
        key,
        [bearer_and_direction, input.count, bearer_and_direction, input.count],
    );
    keystream::add(data, || generator.next_turn());
}

/// 128-NIA1 (TS 35.215 4) of a message of `bits` bits, whose last byte is filled up with zeros.
///
/// The blocks are the coefficients of a polynomial over GF(2^64), which is evaluated at the secret point P.
pub(super) fn mac(key: &Key128, input: Input, message: &[u8], bits: usize) -> u32 {
    let fresh = input.bearer_word();
    let direction = input.direction_bit();
    let iv = [
        fresh ^ direction << 15,
        input.count ^ direction << 31,
        fresh,
        input.count,
    ];
    let z = Zeroizing::new(Snow3g::new(key, iv).next_turn());
    let p = u64::from(z[0]) << 32 | u64::from(z[1]);
    let q = u64::from(z[2]) << 32 | u64::from(z[3]);

    // P^8 down to P. With them eight steps of Horner's rule are one sum, whose products do not wait for each other.
    let mut powers = Zeroizing::new([p; BLOCKS_AT_ONCE]);
    for index in (1..BLOCKS_AT_ONCE).rev() {
        powers[index - 1] = multiply(powers[index], p);
    }

    let mut eval = 0;
    for chunk in message.chunks(TURN_BYTES) {
        let bytes = keystream::padded(chunk);
        let mut blocks: [u64; BLOCKS_AT_ONCE] =
            std::array::from_fn(|index| u64::from_be_bytes(bytes.as_chunks().0[index]));
        blocks[0] ^= eval;
        let count = chunk.len().div_ceil(BLOCK_BYTES);
        eval = reduce(sum_of_products(&blocks[..count], &powers[BLOCKS_AT_ONCE - count..]));
    }
    (multiply(eval ^ bits as u64, q) >> 32) as u32 ^ z[4]
}

/// The product in GF(2^64).
fn multiply(a: u64, b: u64) -> u64 {
    reduce(sum_of_products(&[a], &[b]))
}

/// The remainder modulo x^64 + x^4 + x^3 + x + 1.
fn reduce(product: u128) -> u64 {
    let high = (product >> 64) as u64;
    // The terms that the shifts below push out at the top have to be reduced once more.
    let folded = high ^ high >> 60 ^ high >> 61 ^ high >> 63;
    product as u64 ^ folded << 4 ^ folded << 3 ^ folded << 1 ^ folded
}
