//! The algorithms of ciphering and integrity protection (TS 33.501 annex D).

mod aes;
mod carryless;
mod identifiers;
mod keystream;
mod snow3g;
#[cfg(test)]
mod tests;
mod zuc;

use std::fmt;

pub use identifiers::{Nea, Nia};

use self::aes::Aes;
use crate::{Key128, equal};

/// The way that a message travels. The value is the DIRECTION bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the UE.
    Uplink = 0,
    /// To the UE.
    Downlink = 1,
}

/// What an algorithm takes beside the key and the message (D.2.1.1, D.3.1.1).
///
/// A sender must never cipher two messages with the same key and input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Input {
    /// The COUNT of PDCP or NAS.
    pub count: u32,
    /// BEARER, of which the low five bits are used: the radio bearer's identity less one, or the NAS connection
    /// identifier.
    pub bearer: u8,
    /// DIRECTION.
    pub direction: Direction,
}

impl Input {
    /// BEARER and 27 zeros.
    fn bearer_word(self) -> u32 {
        u32::from(self.bearer) << 27
    }

    fn direction_bit(self) -> u32 {
        self.direction as u32
    }

    /// COUNT, BEARER, DIRECTION and 26 zeros, from which most of the algorithms start.
    fn packed(self) -> u64 {
        u64::from(self.count) << 32 | u64::from(self.bearer_word() | self.direction_bit() << 26)
    }
}

/// A key in the form that its algorithm uses.
#[derive(Clone)]
enum Keyed {
    Snow3g(Key128),
    Aes(Box<Aes>),
    Zuc(Key128),
}

/// A ciphering algorithm with its key.
///
/// Make one when the key changes, and use it for every message of either direction. It keeps nothing from one message
/// to the next, and allocates nothing for them.
#[derive(Clone)]
pub struct Cipher {
    algorithm: Nea,
    /// NEA0 has no key.
    keyed: Option<Keyed>,
}

impl Cipher {
    /// Prepares `key` for `algorithm`.
    pub fn new(algorithm: Nea, key: &Key128) -> Self {
        let keyed = match algorithm {
            Nea::Nea0 => None,
            Nea::Nea1 => Some(Keyed::Snow3g(key.clone())),
            Nea::Nea2 => Some(Keyed::Aes(Box::new(Aes::new(key)))),
            Nea::Nea3 => Some(Keyed::Zuc(key.clone())),
        };
        Self { algorithm, keyed }
    }

    /// Ciphers or deciphers `data` in place: both add the same keystream.
    pub fn apply(&self, input: Input, data: &mut [u8]) {
        match &self.keyed {
            None => {}
            Some(Keyed::Snow3g(key)) => snow3g::cipher(key, input, data),
            Some(Keyed::Aes(aes)) => aes.cipher(input, data),
            Some(Keyed::Zuc(key)) => zuc::cipher(key, input, data),
        }
    }
}

impl fmt::Debug for Cipher {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Cipher({})", self.algorithm)
    }
}

/// An integrity algorithm with its key.
///
/// Like a [`Cipher`], it serves every message of either direction. The sender appends [`Integrity::mac`], and the
/// receiver checks it with [`Integrity::verify`].
#[derive(Clone)]
pub struct Integrity {
    algorithm: Nia,
    keyed: Keyed,
}

impl Integrity {
    /// Prepares `key` for `algorithm`.
    pub fn new(algorithm: Nia, key: &Key128) -> Self {
        let keyed = match algorithm {
            Nia::Nia1 => Keyed::Snow3g(key.clone()),
            Nia::Nia2 => Keyed::Aes(Box::new(Aes::new(key))),
            Nia::Nia3 => Keyed::Zuc(key.clone()),
        };
        Self { algorithm, keyed }
    }

    /// The MAC-I or NAS-MAC of `message`.
    pub fn mac(&self, input: Input, message: &[u8]) -> [u8; 4] {
        let bits = 8 * message.len();
        let mac = match &self.keyed {
            Keyed::Snow3g(key) => snow3g::mac(key, input, message, bits),
            Keyed::Aes(aes) => aes.mac(input, message, bits),
            Keyed::Zuc(key) => zuc::mac(key, input, message, bits),
        };
        mac.to_be_bytes()
    }

    /// Whether `mac` is that of `message`. The comparison takes constant time.
    #[must_use]
    pub fn verify(&self, input: Input, message: &[u8], mac: &[u8; 4]) -> bool {
        equal(&self.mac(input, message), mac)
    }
}

impl fmt::Debug for Integrity {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Integrity({})", self.algorithm)
    }
}
