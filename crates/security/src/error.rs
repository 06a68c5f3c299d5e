//! What can be wrong with a key or a concealed identity.

/// Why a key or a concealed identity cannot be used. No error holds any part of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The text of a key is too long or too short.
    #[error("a key of {expected} hexadecimal digits is needed, and this one has {found} characters")]
    KeyLength {
        /// How many digits the key must have.
        expected: usize,
        /// How many characters the text has.
        found: usize,
    },
    /// The text of a key has a character that is no hexadecimal digit.
    #[error("a key may have only the hexadecimal digits 0 to 9 and a to f")]
    KeyDigit,
    /// A public key of SUCI profile A has the wrong length or a small order.
    #[error("the public key is not one of profile A, which is a point of Curve25519 in 32 bytes")]
    PublicKeyOfProfileA,
    /// A public key of SUCI profile B has the wrong length or is not on the curve.
    #[error("the public key is not one of profile B, which is a point of secp256r1 in 33 or 65 bytes")]
    PublicKeyOfProfileB,
    /// A private key of SUCI profile B is out of range, as one in 2^32 random keys is.
    #[error("the private key is zero or not below the order of secp256r1")]
    PrivateKeyOfProfileB,
    /// A scheme output has no room for an ephemeral public key and a MAC tag.
    #[error("the concealed identity is too short for its profile")]
    SchemeOutputLength,
    /// The MAC tag of a scheme output is wrong.
    #[error("the concealed identity was changed, or was made for another key")]
    SchemeOutputTag,
}
