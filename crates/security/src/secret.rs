//! Bytes that must not be shown or left behind.

use std::fmt;

use subtle::ConstantTimeEq;
use zeroize::Zeroize;

use crate::Error;

/// A key of `N` bytes.
///
/// It is wiped when it is dropped, is compared in constant time, and shows nothing of itself in `Debug`. So a struct
/// that holds one may derive those traits. Only [`Secret::expose`] gives the bytes.
#[derive(Clone)]
pub struct Secret<const N: usize>([u8; N]);

/// A key of 128 bits, such as K, OPc or the key of an algorithm.
pub type Key128 = Secret<16>;

/// A key of 256 bits, such as K_AMF or K_gNB.
pub type Key256 = Secret<32>;

impl<const N: usize> Secret<N> {
    /// Takes the bytes of a key.
    pub const fn new(bytes: [u8; N]) -> Self {
        Self(bytes)
    }

    /// Reads a key from exactly `2 * N` hexadecimal digits of either case. The error never quotes the text.
    pub fn from_hex(text: &str) -> Result<Self, Error> {
        let found = text.chars().count();
        if found != 2 * N {
            return Err(Error::KeyLength { expected: 2 * N, found });
        }
        let mut secret = Self([0; N]);
        hex::decode_to_slice(text, &mut secret.0).map_err(|_| Error::KeyDigit)?;
        Ok(secret)
    }

    /// The bytes of the key.
    pub const fn expose(&self) -> &[u8; N] {
        &self.0
    }

    /// Lets a key be computed in the place that will be wiped.
    pub(crate) const fn expose_mut(&mut self) -> &mut [u8; N] {
        &mut self.0
    }

    /// A copy of the `M` bytes from `start` on.
    pub(crate) fn part<const M: usize>(&self, start: usize) -> Secret<M> {
        let mut part = Secret([0; M]);
        part.0.copy_from_slice(&self.0[start..start + M]);
        part
    }
}

impl<const N: usize> Drop for Secret<N> {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}

impl<const N: usize> PartialEq for Secret<N> {
    fn eq(&self, other: &Self) -> bool {
        equal(&self.0, &other.0)
    }
}

impl<const N: usize> Eq for Secret<N> {}

impl<const N: usize> fmt::Debug for Secret<N> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(..)")
    }
}

/// Whether two strings of bytes are the same, in a time that depends only on their lengths.
pub fn equal(a: &[u8], b: &[u8]) -> bool {
    a.ct_eq(b).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_digits_of_either_case_and_never_shows_them() {
        let secret = Secret::<3>::from_hex("0aFf5C").unwrap();
        assert_eq!(secret.expose(), &[0x0a, 0xff, 0x5c]);
        assert_eq!(format!("{secret:?} {secret:#x?}"), "Secret(..) Secret(..)");
    }

    #[test]
    fn refuses_other_text() {
        for (text, found) in [("", 0), ("abc", 3), ("abcde", 5), ("éé", 2), ("0xabcd", 6)] {
            assert_eq!(
                Secret::<2>::from_hex(text),
                Err(Error::KeyLength { expected: 4, found })
            );
        }
        for text in ["abcg", "+abc", "ab c", "abcé"] {
            assert_eq!(Secret::<2>::from_hex(text), Err(Error::KeyDigit));
        }
    }

    #[test]
    fn compares_every_byte_and_the_length() {
        assert_eq!(Secret::new([1, 2]), Secret::new([1, 2]));
        assert_ne!(Secret::new([1, 2]), Secret::new([0, 2]));
        assert_ne!(Secret::new([1, 2]), Secret::new([1, 3]));
        assert!(!equal(&[1, 2], &[1]));
    }
}
