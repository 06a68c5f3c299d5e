//! 128-NEA2 and 128-NIA2, on AES (TS 33.401 B.1.3 and B.2.3).
//!
//! CMAC (NIST SP 800-38B) is written here, on the library's AES. The crate `cmac` adds each block byte by byte, which
//! takes nearly as long as ciphering it. A test compares the two.

use aes::cipher::consts::U16;
use aes::cipher::{
    BlockCipherEncBackend, BlockCipherEncClosure, BlockCipherEncrypt, BlockSizeUser, InnerIvInit, KeyInit,
    StreamCipherCore,
};
use aes::{Aes128Enc, Block};
use ctr::CtrCore;
use ctr::flavors::Ctr64BE;

use super::Input;
use crate::Key128;

const BLOCK_BYTES: usize = 16;
const BLOCK_BITS: usize = 8 * BLOCK_BYTES;

/// The packed input takes this much of the first block of the MAC.
const INPUT_BYTES: usize = 8;

/// The key schedule of AES-128 and the subkeys of CMAC, which all messages under one key share.
#[derive(Clone)]
pub(super) struct Aes {
    schedule: Aes128Enc,
    /// Added to a last block that is complete.
    k1: Key128,
    /// Added to a last block that is padded.
    k2: Key128,
}

impl Aes {
    pub(super) fn new(key: &Key128) -> Self {
        let schedule = Aes128Enc::new(key.expose().into());
        let mut l = Key128::new([0; BLOCK_BYTES]);
        schedule.encrypt_block(l.expose_mut().into());
        let k1 = double(&l);
        let k2 = double(&k1);
        Self { schedule, k1, k2 }
    }

    /// 128-NEA2. The high half of the counter block is the input, and the low half counts from zero.
    pub(super) fn cipher(&self, input: Input, data: &mut [u8]) {
        let counter_block = (u128::from(input.packed()) << 64).to_be_bytes();
        CtrCore::<_, Ctr64BE>::inner_iv_init(&self.schedule, &counter_block.into())
            .apply_keystream_partial(data.into());
    }

    /// 128-NIA2 of a message of `bits` bits, whose last byte is filled up with zeros: the first 32 bits of the CMAC of
    /// the packed input and the message.
    pub(super) fn mac(&self, input: Input, message: &[u8], bits: usize) -> u32 {
        let (start, rest) = message.split_at(message.len().min(BLOCK_BYTES - INPUT_BYTES));
        let first = u128::from(input.packed()) << 64 | padded(start) >> 64;
        let bits_in_last = (8 * INPUT_BYTES + bits) % BLOCK_BITS;

        let mut state = Block::default();
        if rest.is_empty() {
            state = self.last_block(first, bits_in_last).into();
            self.schedule.encrypt_block(&mut state);
        } else {
            let (middle, last) = rest.split_at(rest.len().next_multiple_of(BLOCK_BYTES) - BLOCK_BYTES);
            self.schedule.encrypt_with_backend(Chain {
                first: first.to_be_bytes(),
                middle: middle.as_chunks().0,
                last: self.last_block(padded(last), bits_in_last),
                output: &mut state,
            });
        }
        u32::from_be_bytes([state[0], state[1], state[2], state[3]])
    }

    /// The last block with its padding and subkey. `bits` is zero if the block is complete.
    fn last_block(&self, block: u128, bits: usize) -> [u8; BLOCK_BYTES] {
        let block = if bits == 0 {
            block ^ u128::from_be_bytes(*self.k1.expose())
        } else {
            block ^ 1 << (BLOCK_BITS - 1 - bits) ^ u128::from_be_bytes(*self.k2.expose())
        };
        block.to_be_bytes()
    }
}

/// The cipher block chaining of two blocks or more. As a closure of the library's, it is compiled with the processor's
/// AES instructions in line.
struct Chain<'a> {
    first: [u8; BLOCK_BYTES],
    middle: &'a [[u8; BLOCK_BYTES]],
    last: [u8; BLOCK_BYTES],
    output: &'a mut Block,
}

impl BlockSizeUser for Chain<'_> {
    type BlockSize = U16;
}

impl BlockCipherEncClosure for Chain<'_> {
    #[inline(always)]
    fn call<B: BlockCipherEncBackend<BlockSize = U16>>(self, backend: &B) {
        let mut state = Block::from(self.first);
        backend.encrypt_block_inplace(&mut state);
        for block in self.middle {
            state = add(state, block);
            backend.encrypt_block_inplace(&mut state);
        }
        *self.output = add(state, &self.last);
        backend.encrypt_block_inplace(self.output);
    }
}

#[inline(always)]
fn add(state: Block, block: &[u8; BLOCK_BYTES]) -> Block {
    (u128::from_ne_bytes(state.into()) ^ u128::from_ne_bytes(*block))
        .to_ne_bytes()
        .into()
}

/// Up to a block of bytes, filled up with zeros.
fn padded(bytes: &[u8]) -> u128 {
    let mut block = [0; BLOCK_BYTES];
    block[..bytes.len()].copy_from_slice(bytes);
    u128::from_be_bytes(block)
}

/// The product with x in GF(2^128), by which each subkey follows from the one before (SP 800-38B 6.1).
fn double(key: &Key128) -> Key128 {
    const R128: u128 = 0x87;
    let value = u128::from_be_bytes(*key.expose());
    Key128::new((value << 1 ^ ((value >> 127) * R128)).to_be_bytes())
}
