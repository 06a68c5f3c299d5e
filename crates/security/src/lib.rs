//! The authentication, key derivation and ciphers of 5G (TS 33.501).
//!
//! [`milenage`] answers the network's challenge, [`kdf`] derives the hierarchy of keys from that answer, and [`suci`]
//! conceals the subscriber's identity. [`Cipher`] and [`Integrity`] protect the messages of NAS and PDCP. The crate
//! does no I/O and draws no random numbers: the caller supplies every key, as a [`Secret`].
//!
//! ```
//! use ferrue_security::{Cipher, Direction, Input, Integrity, Key128, Nea, Nia};
//!
//! let key = Key128::from_hex("000102030405060708090a0b0c0d0e0f")?;
//! let input = Input { count: 7, bearer: 1, direction: Direction::Uplink };
//! let mut message = *b"hello";
//!
//! let mac = Integrity::new(Nia::Nia2, &key).mac(input, &message);
//! let cipher = Cipher::new(Nea::Nea2, &key);
//! cipher.apply(input, &mut message);
//! assert_ne!(&message, b"hello");
//!
//! cipher.apply(input, &mut message);
//! assert!(Integrity::new(Nia::Nia2, &key).verify(input, &message, &mac));
//! # Ok::<(), ferrue_security::Error>(())
//! ```
//!
//! Keys, key schedules and the states of ciphers are wiped when they are dropped. Copies that the compiler leaves in
//! registers or on the stack are beyond that. SNOW 3G and ZUC look up tables by their state, so a program that shares
//! the processor's caches may learn something from their timing.

mod algorithms;
mod error;
pub mod kdf;
pub mod milenage;
mod secret;
pub mod suci;
#[cfg(test)]
mod test_sets;

pub use algorithms::{Cipher, Direction, Input, Integrity, Nea, Nia};
pub use error::Error;
pub use secret::{Key128, Key256, Secret, equal};
