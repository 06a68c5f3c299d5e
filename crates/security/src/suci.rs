//! The concealment of a subscriber's identity by ECIES (TS 33.501 C.3).
//!
//! The UE agrees on a secret with the home network's public key, from a key pair that it uses once. The scheme output
//! is that ephemeral public key, the ciphered identity and a MAC tag.

use aes::Aes128Enc;
use ctr::Ctr32BE;
use ctr::cipher::{KeyIvInit, StreamCipher};
use hmac::Mac;
use p256::elliptic_curve::sec1::ToSec1Point;
use sha2_for_hmac::{Digest, Sha256};

use crate::kdf::hmac_sha256;
use crate::{Error, Key128, Key256, Secret, equal};

const TAG_BYTES: usize = 8;
const CURVE25519_POINT_BYTES: usize = 32;
const COMPRESSED_SECP256R1_POINT_BYTES: usize = 33;

/// The first byte of a point: compressed with an even or an odd y, or uncompressed (SEC 1 2.3.3).
const SEC1_POINT_TAGS: [u8; 3] = [2, 3, 4];

/// A profile of ECIES (C.3.4). The two differ only in their curve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// Curve25519. A public key has 32 bytes.
    A,
    /// secp256r1. A public key has 33 bytes, or 65 without point compression.
    B,
}

/// Conceals `plain`, the MSIN in BCD, and returns the scheme output (C.3.2).
///
/// The ephemeral private key must be fresh random bytes for each call.
pub fn conceal(
    profile: Profile,
    home_public_key: &[u8],
    ephemeral_private_key: &Secret<32>,
    plain: &[u8],
) -> Result<Vec<u8>, Error> {
    let shared = profile.shared_key(ephemeral_private_key, home_public_key)?;
    let ephemeral_public_key = profile.public_key(ephemeral_private_key)?;
    let keys = Keys::derive(&shared, &ephemeral_public_key);
    let ciphered = keys.cipher(plain);
    Ok([&ephemeral_public_key[..], &ciphered, &keys.tag(&ciphered)].concat())
}

/// Checks a scheme output and returns what it conceals, as the home network does (C.3.3).
pub fn reveal(profile: Profile, home_private_key: &Secret<32>, scheme_output: &[u8]) -> Result<Vec<u8>, Error> {
    let key_bytes = match profile {
        Profile::A => CURVE25519_POINT_BYTES,
        Profile::B => COMPRESSED_SECP256R1_POINT_BYTES,
    };
    let (ephemeral_public_key, rest) = scheme_output
        .split_at_checked(key_bytes)
        .ok_or(Error::SchemeOutputLength)?;
    let (ciphered, tag) = rest.split_last_chunk::<TAG_BYTES>().ok_or(Error::SchemeOutputLength)?;
    let shared = profile.shared_key(home_private_key, ephemeral_public_key)?;
    let keys = Keys::derive(&shared, ephemeral_public_key);
    if !equal(&keys.tag(ciphered), tag) {
        return Err(Error::SchemeOutputTag);
    }
    Ok(keys.cipher(ciphered))
}

impl Profile {
    /// The public key of a private one. Profile B compresses the point.
    pub fn public_key(self, private_key: &Secret<32>) -> Result<Vec<u8>, Error> {
        match self {
            Self::A => Ok(x25519_dalek::PublicKey::from(&curve25519_key(private_key))
                .as_bytes()
                .to_vec()),
            Self::B => Ok(secp256r1_key(private_key)?
                .public_key()
                .to_sec1_point(true)
                .as_bytes()
                .to_vec()),
        }
    }

    /// The Diffie-Hellman primitive.
    fn shared_key(self, private_key: &Secret<32>, public_key: &[u8]) -> Result<Key256, Error> {
        match self {
            Self::A => {
                let point: [u8; CURVE25519_POINT_BYTES] =
                    public_key.try_into().map_err(|_| Error::PublicKeyOfProfileA)?;
                let shared = curve25519_key(private_key).diffie_hellman(&point.into());
                // A point of small order gives zero with any private key, and would conceal nothing.
                if !shared.was_contributory() {
                    return Err(Error::PublicKeyOfProfileA);
                }
                Ok(Key256::new(shared.to_bytes()))
            }
            Self::B => {
                // The library also reads a compact form, which SEC 1 does not define.
                if !public_key.first().is_some_and(|tag| SEC1_POINT_TAGS.contains(tag)) {
                    return Err(Error::PublicKeyOfProfileB);
                }
                let point = p256::PublicKey::from_sec1_bytes(public_key).map_err(|_| Error::PublicKeyOfProfileB)?;
                let scalar = secp256r1_key(private_key)?;
                let shared = p256::ecdh::diffie_hellman(scalar.to_nonzero_scalar(), point.as_affine());
                Ok(Key256::new((*shared.raw_secret_bytes()).into()))
            }
        }
    }
}

fn curve25519_key(private_key: &Secret<32>) -> x25519_dalek::StaticSecret {
    (*private_key.expose()).into()
}

fn secp256r1_key(private_key: &Secret<32>) -> Result<p256::SecretKey, Error> {
    p256::SecretKey::from_bytes(private_key.expose().into()).map_err(|_| Error::PrivateKeyOfProfileB)
}

/// The keying data of one concealment.
struct Keys {
    encryption: Key128,
    initial_counter_block: Secret<16>,
    mac: Key256,
}

impl Keys {
    /// The KDF of ANSI X9.63, with the ephemeral public key as SharedInfo1.
    fn derive(shared: &Key256, ephemeral_public_key: &[u8]) -> Self {
        let block = |counter: u32| {
            let mut hash = Sha256::new();
            hash.update(shared.expose());
            hash.update(counter.to_be_bytes());
            hash.update(ephemeral_public_key);
            Key256::new(hash.finalize().into())
        };
        let first = block(1);
        Self {
            encryption: first.part(0),
            initial_counter_block: first.part(16),
            mac: block(2),
        }
    }

    /// Ciphers or deciphers. Only the low 32 bits of the counter block count.
    fn cipher(&self, text: &[u8]) -> Vec<u8> {
        let mut text = text.to_vec();
        Ctr32BE::<Aes128Enc>::new(
            self.encryption.expose().into(),
            self.initial_counter_block.expose().into(),
        )
        .apply_keystream(&mut text);
        text
    }

    fn tag(&self, ciphered: &[u8]) -> [u8; TAG_BYTES] {
        let mac = hmac_sha256(&self.mac).chain_update(ciphered).finalize().into_bytes();
        std::array::from_fn(|index| mac[index])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_sets::TestSet;

    fn sets() -> Vec<TestSet> {
        TestSet::all(include_str!("../test_sets/suci.txt"), 4)
    }

    fn profile(set: &TestSet) -> Profile {
        if set.text("profile") == "A" {
            Profile::A
        } else {
            Profile::B
        }
    }

    #[test]
    fn gives_the_standards_test_data() {
        for set in sets() {
            let profile = profile(&set);
            let name = set.name();
            let private_key = set.key("home_private_key");
            let plain = set.bytes("plaintext");
            let output = set.bytes("scheme_output");
            let conceal_for = |key| conceal(profile, &set.bytes(key), &set.key("ephemeral_private_key"), &plain);
            assert_eq!(conceal_for("home_public_key").unwrap(), output, "{name}");
            if profile == Profile::B {
                assert_eq!(conceal_for("uncompressed_home_public_key").unwrap(), output, "{name}");
            }
            assert_eq!(reveal(profile, &private_key, &output).unwrap(), plain, "{name}");
            assert_eq!(
                profile.public_key(&private_key).unwrap(),
                set.bytes("home_public_key"),
                "{name}"
            );
        }
    }

    #[test]
    fn reveals_nothing_that_is_changed_or_cut_short() {
        for set in sets() {
            let reveal = |output: &[u8]| reveal(profile(&set), &set.key("home_private_key"), output);
            let output = set.bytes("scheme_output");
            let overhead = output.len() - set.bytes("plaintext").len();
            for index in 0..output.len() {
                let mut changed = output.clone();
                changed[index] ^= 1;
                assert!(reveal(&changed).is_err());
                let error = if index < overhead {
                    Error::SchemeOutputLength
                } else {
                    Error::SchemeOutputTag
                };
                assert_eq!(reveal(&output[..index]), Err(error));
            }
        }
    }

    #[test]
    fn refuses_keys_that_are_not_of_the_profile() {
        let private_key = Secret::new([1; 32]);
        let key_of_a = Profile::A.public_key(&private_key).unwrap();
        let key_of_b = Profile::B.public_key(&private_key).unwrap();
        let of_small_order = [0; 32];
        for key in [&[][..], &of_small_order, &key_of_b] {
            assert_eq!(
                conceal(Profile::A, key, &private_key, b"1"),
                Err(Error::PublicKeyOfProfileA)
            );
        }
        let infinity = [0];
        let off_the_curve = [4; 65];
        let compact = [&[5], &key_of_b[1..]].concat();
        for key in [&[][..], &infinity, &off_the_curve, &compact, &key_of_a] {
            assert_eq!(
                conceal(Profile::B, key, &private_key, b"1"),
                Err(Error::PublicKeyOfProfileB)
            );
        }
        for bytes in [[0; 32], [0xff; 32]] {
            assert_eq!(
                conceal(Profile::B, &key_of_b, &Secret::new(bytes), b"1"),
                Err(Error::PrivateKeyOfProfileB)
            );
        }
    }
}
