//! The home network: who is a subscriber, and the vectors of 5G-AKA (TS 33.501 6.1.3.2 and 6.12).

use std::collections::BTreeMap;
use std::ops::Range;

use ferrue_security::milenage::Milenage;
use ferrue_security::suci::{self, Profile};
use ferrue_security::{Key256, Secret, equal, kdf};

use super::uplink::Suci;
use super::wire::{Plmn, digits};
use crate::config::{CoreConfig, SQN_MASK};

/// TS 33.501 A.7.1.
pub(super) const ABBA: [u8; 2] = [0, 0];

/// The authentication management field with only the separation bit, and the one of MAC-S (TS 33.102 6.3.3).
const AMF: [u8; 2] = [0x80, 0];
const RESYNCHRONISATION_AMF: [u8; 2] = [0, 0];

/// How far Open5GS moves the SQN from one authentication to the next, and beyond the UE's when it resynchronises.
const SQN_STEP: u64 = 64;
const RESYNCHRONISATION_STEP: u64 = 33;

/// The home network's private keys in the test data of TS 33.501 C.4.3 and C.4.4.
const PROFILE_A_KEY: &str = "c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d";
const PROFILE_B_KEY: &str = "f1ab1074477ebcc7f554ea1c5fc368b1616730155e0041ac447d6301975fecda";

/// An authentication vector, with the key that follows from it.
pub(super) struct Challenge {
    pub rand: [u8; 16],
    pub autn: [u8; 16],
    pub xres_star: [u8; 16],
    pub k_amf: Key256,
}

/// A range of IMSIs that share one K and OPc, and the SQN of each that has been challenged.
pub(super) struct Subscribers {
    imsis: Range<u64>,
    imsi_digits: usize,
    milenage: Milenage,
    first_sqn: u64,
    next_sqns: BTreeMap<String, u64>,
}

fn xor(a: [u8; 6], b: [u8; 6]) -> [u8; 6] {
    std::array::from_fn(|index| a[index] ^ b[index])
}

impl Subscribers {
    pub fn new(config: &CoreConfig) -> Self {
        let first = config.imsi.parse().unwrap_or(0);
        Self {
            imsis: first..first + u64::from(config.subscribers),
            imsi_digits: config.imsi.len(),
            milenage: Milenage::with_opc(&config.k, &config.opc),
            first_sqn: config.sqn,
            next_sqns: BTreeMap::new(),
        }
    }

    /// The IMSI in a SUCI, if it is a subscriber's.
    pub fn identify(&self, suci: &Suci) -> Option<String> {
        let reveal = |profile, key| suci::reveal(profile, &Secret::from_hex(key).ok()?, &suci.output).ok();
        let msin = match (suci.scheme, suci.key_id) {
            (0, _) => suci.output.clone(),
            (1, 1) => reveal(Profile::A, PROFILE_A_KEY)?,
            (2, 2) => reveal(Profile::B, PROFILE_B_KEY)?,
            _ => return None,
        };
        let imsi = suci.home.mcc() + &suci.home.mnc() + &digits(&msin)?;
        (imsi.len() == self.imsi_digits && self.imsis.contains(&imsi.parse().ok()?)).then_some(imsi)
    }

    pub fn challenge(&mut self, imsi: &str, serving: Plmn, rand: [u8; 16]) -> Challenge {
        let next = self.next_sqns.entry(imsi.to_owned()).or_insert(self.first_sqn);
        let [_, _, sqn @ ..] = next.to_be_bytes();
        *next = (*next + SQN_STEP) & SQN_MASK;
        let outputs = self.milenage.f2345(&rand);
        let concealed = xor(sqn, outputs.ak);
        let mut autn = [0; 16];
        autn[..6].copy_from_slice(&concealed);
        autn[6..8].copy_from_slice(&AMF);
        autn[8..].copy_from_slice(&self.milenage.f1(&rand, &sqn, &AMF));
        let name = serving.serving_network_name();
        let k_ausf = kdf::k_ausf(&outputs.ck, &outputs.ik, &name, &concealed);
        Challenge {
            rand,
            autn,
            xres_star: kdf::res_star(&outputs.ck, &outputs.ik, &name, &rand, &outputs.res),
            k_amf: kdf::k_amf(&kdf::k_seaf(&k_ausf, &name), imsi, &ABBA),
        }
    }

    /// TS 33.102 6.3.5: takes the UE's SQN from an AUTS, and returns whether its MAC-S is right.
    pub fn resynchronise(&mut self, imsi: &str, rand: &[u8; 16], auts: &[u8; 14]) -> bool {
        let concealed = std::array::from_fn(|index| auts[index]);
        let sqn = xor(concealed, self.milenage.f5_star(rand));
        if !equal(&self.milenage.f1_star(rand, &sqn, &RESYNCHRONISATION_AMF), &auts[6..]) {
            return false;
        }
        let highest = sqn.iter().fold(0, |number, &octet| number << 8 | u64::from(octet));
        let next = (highest + RESYNCHRONISATION_STEP) & SQN_MASK;
        self.next_sqns.insert(imsi.to_owned(), next);
        true
    }
}
