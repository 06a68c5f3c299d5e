//! The derivation of keys (TS 33.501 annex A).
//!
//! CK and IK give K_AUSF, which gives K_SEAF, which gives K_AMF. K_AMF gives the keys of NAS and K_gNB, and K_gNB
//! gives those of RRC and the user plane. A serving network name reads `5G:mnc001.mcc001.3gppnetwork.org`
//! (TS 24.501 9.12.1). The standard gives the length of a parameter 16 bits, so no key is defined for one of more than
//! 65,535 bytes; no NAS message can carry one.

use hmac::{Hmac, KeyInit, Mac};
use sha2_for_hmac::Sha256;

use crate::{Key128, Key256};

// The values of FC, which tell the derivations apart.
const FC_ALGORITHM_KEY: u8 = 0x69;
const FC_K_AUSF: u8 = 0x6a;
const FC_RES_STAR: u8 = 0x6b;
const FC_K_SEAF: u8 = 0x6c;
const FC_K_AMF: u8 = 0x6d;
const FC_K_GNB: u8 = 0x6e;
const FC_HORIZONTAL_K_AMF: u8 = 0x72;

/// The access type distinguisher of table A.9-1.
const ACCESS_3GPP: u8 = 0x01;

/// The DIRECTION of A.13 for mobility in idle mode.
const IDLE_MODE_MOBILITY: u8 = 0x00;

/// Where the 128 least significant bits of a derived value start.
const LOW_HALF: usize = 16;

/// What the key of an algorithm protects. The values are the algorithm type distinguishers of table A.8-1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    /// K_NASenc, from K_AMF.
    NasEncryption = 1,
    /// K_NASint, from K_AMF.
    NasIntegrity = 2,
    /// K_RRCenc, from K_gNB.
    RrcEncryption = 3,
    /// K_RRCint, from K_gNB.
    RrcIntegrity = 4,
    /// K_UPenc, from K_gNB.
    UserPlaneEncryption = 5,
    /// K_UPint, from K_gNB.
    UserPlaneIntegrity = 6,
}

/// K_AUSF for 5G AKA (A.2). `sqn_xor_ak` is the start of AUTN.
pub fn k_ausf(ck: &Key128, ik: &Key128, serving_network_name: &str, sqn_xor_ak: &[u8; 6]) -> Key256 {
    derive(&join(ck, ik), FC_K_AUSF, &[serving_network_name.as_bytes(), sqn_xor_ak])
}

/// RES*, which the UE sends in place of RES (A.4).
pub fn res_star(ck: &Key128, ik: &Key128, serving_network_name: &str, rand: &[u8; 16], res: &[u8]) -> [u8; 16] {
    let derived = derive(
        &join(ck, ik),
        FC_RES_STAR,
        &[serving_network_name.as_bytes(), rand, res],
    );
    *derived.part(LOW_HALF).expose()
}

/// K_SEAF (A.6).
pub fn k_seaf(k_ausf: &Key256, serving_network_name: &str) -> Key256 {
    derive(k_ausf, FC_K_SEAF, &[serving_network_name.as_bytes()])
}

/// K_AMF for a SUPI that is an IMSI, given as its decimal digits (A.7).
pub fn k_amf(k_seaf: &Key256, imsi_digits: &str, abba: &[u8]) -> Key256 {
    derive(k_seaf, FC_K_AMF, &[imsi_digits.as_bytes(), abba])
}

/// The next K_AMF in idle mode mobility (A.13), from the uplink NAS COUNT of the Registration Request.
pub fn horizontal_k_amf(k_amf: &Key256, uplink_count: u32) -> Key256 {
    derive(
        k_amf,
        FC_HORIZONTAL_K_AMF,
        &[&[IDLE_MODE_MOBILITY], &uplink_count.to_be_bytes()],
    )
}

/// K_gNB (A.9), from an uplink NAS COUNT.
pub fn k_gnb(k_amf: &Key256, uplink_count: u32) -> Key256 {
    derive(k_amf, FC_K_GNB, &[&uplink_count.to_be_bytes(), &[ACCESS_3GPP]])
}

/// The key of a ciphering or integrity algorithm (A.8), from K_AMF or K_gNB.
pub fn algorithm_key(key: &Key256, purpose: Purpose, algorithm_identity: u8) -> Key128 {
    derive(key, FC_ALGORITHM_KEY, &[&[purpose as u8], &[algorithm_identity]]).part(LOW_HALF)
}

/// CK || IK.
fn join(ck: &Key128, ik: &Key128) -> Key256 {
    let mut key = Key256::new([0; 32]);
    key.expose_mut()[..16].copy_from_slice(ck.expose());
    key.expose_mut()[16..].copy_from_slice(ik.expose());
    key
}

/// The generic function of TS 33.220 B.2: the HMAC of FC || P0 || L0 || P1 || L1 and so on.
fn derive(key: &Key256, fc: u8, parameters: &[&[u8]]) -> Key256 {
    let mut hmac = hmac_sha256(key);
    hmac.update(&[fc]);
    for parameter in parameters {
        hmac.update(parameter);
        hmac.update(&(parameter.len() as u16).to_be_bytes());
    }
    Key256::new(hmac.finalize().into_bytes().into())
}

pub(crate) fn hmac_sha256(key: &Key256) -> Hmac<Sha256> {
    Hmac::new_from_slice(key.expose()).expect("HMAC takes a key of any length")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The standard has no test data for annex A. The inputs are from set 1 of TS 35.208, and the expected keys were
    /// computed from the annex with Python's `hmac`.
    #[test]
    fn derives_the_whole_hierarchy() {
        let key = |digits| Key256::from_hex(digits).unwrap();
        let ck = Key128::from_hex("b40ba9a3c58b2a05bbf0d987b21bf8cb").unwrap();
        let ik = Key128::from_hex("f769bcd751044604127672711c6d3441").unwrap();
        let rand = 0x2355_3cbe_9637_a89d_218a_e64d_ae47_bf35_u128.to_be_bytes();
        let res = 0xa542_11d5_e3ba_50bf_u64.to_be_bytes();
        let name = "5G:mnc001.mcc001.3gppnetwork.org";
        assert_eq!(
            hex::encode(res_star(&ck, &ik, name, &rand, &res)),
            "f236a7417272bfb2d66d4d670733b527"
        );

        let ausf = k_ausf(&ck, &ik, name, &[0x55, 0xf3, 0x28, 0xb4, 0x35, 0x77]);
        assert_eq!(
            ausf,
            key("474698caf02cc715db2ec0726510cfee6caa5bb1a649cb01224f2e23af94de1b")
        );
        let seaf = k_seaf(&ausf, name);
        assert_eq!(
            seaf,
            key("8dff166c02edd5b177950d50cdd3fe93756cc53951856a95cb5ee9aabd35e220")
        );
        let amf = k_amf(&seaf, "001010000000001", &[0, 0]);
        assert_eq!(
            amf,
            key("daae216bc3dc9c6e0db9e56d2b744ea247d67eed51fdf2411847d056ec45a666")
        );
        let next_amf = horizontal_k_amf(&amf, 0x01_0203);
        assert_eq!(
            next_amf,
            key("adf34681cd037e0c2f99cab1d3873c015c6ae002ec20a22b4df30ab89740cc85")
        );
        let gnb = k_gnb(&amf, 0x01_0203);
        assert_eq!(
            gnb,
            key("977d84de62d25fdf5efde3f2d7693e1d0bb1d0124bdb15dfc915ea27b1c87fe7")
        );

        for (purpose, expected) in [
            (Purpose::NasEncryption, "7cad6b25ca6c58c0314466ce414f58fa"),
            (Purpose::NasIntegrity, "54465dfb059848f7e50415f5cb809f5f"),
            (Purpose::RrcEncryption, "b40f5f42f1603bf9b0e3add97d5b6124"),
            (Purpose::RrcIntegrity, "9708644dd32861c727f9a05095f44af5"),
            (Purpose::UserPlaneEncryption, "aea1f5bbe500e17529c1911f250c2794"),
            (Purpose::UserPlaneIntegrity, "4371839bbec8c8041ff18505d32863f0"),
        ] {
            assert_eq!(hex::encode(algorithm_key(&gnb, purpose, 2).expose()), expected);
        }
    }
}
