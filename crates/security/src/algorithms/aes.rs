//! 128-NEA2 and 128-NIA2, on AES (TS 33.401 B.1.3 and B.2.3).

use aes::Aes128Enc;
use aes::cipher::{InnerIvInit, KeyInit, StreamCipherCore};
use cmac::digest::common::InnerInit;
use cmac::{Cmac, Mac};
use ctr::CtrCore;
use ctr::flavors::Ctr64BE;

use super::Input;
use crate::Key128;

/// The key schedule of AES-128, which all messages under one key share.
#[derive(Clone)]
pub(super) struct Aes(Aes128Enc);

impl Aes {
    pub(super) fn new(key: &Key128) -> Self {
        Self(Aes128Enc::new(key.expose().into()))
    }

    /// 128-NEA2. The high half of the counter block is the input, and the low half counts from zero.
    pub(super) fn cipher(&self, input: Input, data: &mut [u8]) {
        let counter_block = (u128::from(input.packed()) << 64).to_be_bytes();
        CtrCore::<_, Ctr64BE>::inner_iv_init(&self.0, &counter_block.into()).apply_keystream_partial(data.into());
    }

    /// 128-NIA2: the first 32 bits of the CMAC of the packed input and the message.
    pub(super) fn mac(&self, packed_input: u64, message: &[u8]) -> u32 {
        let mut cmac = Cmac::inner_init(&self.0);
        cmac.update(&packed_input.to_be_bytes());
        cmac.update(message);
        (u128::from_be_bytes(cmac.finalize().into_bytes().into()) >> 96) as u32
    }
}
