//! Milenage, the functions f1 to f5* of authentication and key agreement (TS 35.206 4.1).

use std::fmt;

use aes::Aes128Enc;
use aes::cipher::{BlockCipherEncrypt, KeyInit};

use crate::Key128;

/// The rotation r and the constant c which set one output block apart from the others.
#[derive(Clone, Copy)]
struct Constants {
    r: u32,
    c: u128,
}

const OUT1: Constants = Constants { r: 64, c: 0 };
const OUT2: Constants = Constants { r: 0, c: 1 };
const OUT3: Constants = Constants { r: 32, c: 2 };
const OUT4: Constants = Constants { r: 64, c: 4 };
const OUT5: Constants = Constants { r: 96, c: 8 };

/// The authentication functions of one subscriber, with the standard's rotations and constants.
///
/// A UE calls [`Milenage::f2345`] first, since it needs AK to read the SQN in AUTN, and then checks the MAC with
/// [`Milenage::f1`]. The functions with a star make the AUTS of a resynchronisation (TS 33.102 6.3.3).
#[derive(Clone)]
pub struct Milenage {
    /// The kernel function E_K.
    kernel: Aes128Enc,
    opc: Key128,
}

/// What f2 to f5 give for one challenge.
#[derive(Clone, PartialEq, Eq)]
pub struct Outputs {
    /// The response, from f2.
    pub res: [u8; 8],
    /// The cipher key, from f3.
    pub ck: Key128,
    /// The integrity key, from f4.
    pub ik: Key128,
    /// The anonymity key that hides the SQN in AUTN, from f5.
    pub ak: [u8; 6],
}

impl Milenage {
    /// The functions of the subscriber with these K and OPc.
    pub fn with_opc(k: &Key128, opc: &Key128) -> Self {
        Self {
            kernel: Aes128Enc::new(k.expose().into()),
            opc: opc.clone(),
        }
    }

    /// The functions of the subscriber with this K and the operator's OP, from which OPc is derived.
    pub fn with_op(k: &Key128, op: &Key128) -> Self {
        let mut milenage = Self::with_opc(k, op);
        let op = number(op.expose());
        milenage.opc = Key128::new((milenage.encrypt(op) ^ op).to_be_bytes());
        milenage
    }

    /// MAC-A, by which the network proves itself.
    pub fn f1(&self, rand: &[u8; 16], sqn: &[u8; 6], amf: &[u8; 2]) -> [u8; 8] {
        *self.out1(rand, sqn, amf).part(0).expose()
    }

    /// MAC-S, by which the UE proves a resynchronisation.
    pub fn f1_star(&self, rand: &[u8; 16], sqn: &[u8; 6], amf: &[u8; 2]) -> [u8; 8] {
        *self.out1(rand, sqn, amf).part(8).expose()
    }

    /// The response and the keys for a challenge.
    pub fn f2345(&self, rand: &[u8; 16]) -> Outputs {
        let temp = self.temp(rand);
        let out2 = self.out(OUT2, temp, 0);
        Outputs {
            res: *out2.part(8).expose(),
            ck: self.out(OUT3, temp, 0),
            ik: self.out(OUT4, temp, 0),
            ak: *out2.part(0).expose(),
        }
    }

    /// The anonymity key that hides the SQN in AUTS.
    pub fn f5_star(&self, rand: &[u8; 16]) -> [u8; 6] {
        *self.out(OUT5, self.temp(rand), 0).part(0).expose()
    }

    fn temp(&self, rand: &[u8; 16]) -> u128 {
        self.encrypt(number(rand) ^ number(self.opc.expose()))
    }

    fn out1(&self, rand: &[u8; 16], sqn: &[u8; 6], amf: &[u8; 2]) -> Key128 {
        let mut in1 = [0; 16];
        for half in in1.chunks_exact_mut(8) {
            half[..6].copy_from_slice(sqn);
            half[6..].copy_from_slice(amf);
        }
        self.out(OUT1, number(&in1), self.temp(rand))
    }

    /// An output block. OUT1 rotates IN1 and adds TEMP; the others rotate TEMP and add nothing.
    fn out(&self, constants: Constants, rotated: u128, added: u128) -> Key128 {
        let opc = number(self.opc.expose());
        let input = added ^ (rotated ^ opc).rotate_left(constants.r) ^ constants.c;
        Key128::new((self.encrypt(input) ^ opc).to_be_bytes())
    }

    fn encrypt(&self, input: u128) -> u128 {
        let mut block = Key128::new(input.to_be_bytes());
        self.kernel.encrypt_block(block.expose_mut().into());
        number(block.expose())
    }
}

impl fmt::Debug for Milenage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Milenage").finish_non_exhaustive()
    }
}

impl fmt::Debug for Outputs {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Outputs").finish_non_exhaustive()
    }
}

fn number(block: &[u8; 16]) -> u128 {
    u128::from_be_bytes(*block)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::test_sets::TestSet;

    fn check_all_sets(make: impl Fn(&TestSet) -> Milenage) {
        for set in TestSet::all(include_str!("../test_sets/milenage.txt"), 6 + 20) {
            let milenage = make(&set);
            let name = set.name();
            let rand = set.array("rand");
            let sqn = set.array("sqn");
            let amf = set.array("amf");
            assert_eq!(milenage.opc, set.key("opc"), "{name}");
            assert_eq!(milenage.f1(&rand, &sqn, &amf), set.array("f1"), "{name}");
            assert_eq!(milenage.f1_star(&rand, &sqn, &amf), set.array("f1*"), "{name}");
            let outputs = milenage.f2345(&rand);
            assert_eq!(outputs.res, set.array("f2"), "{name}");
            assert_eq!(outputs.ck, set.key("f3"), "{name}");
            assert_eq!(outputs.ik, set.key("f4"), "{name}");
            assert_eq!(outputs.ak, set.array("f5"), "{name}");
            assert_eq!(milenage.f5_star(&rand), set.array("f5*"), "{name}");
        }
    }

    #[test]
    fn gives_the_standards_test_sets_with_op() {
        check_all_sets(|set| Milenage::with_op(&set.key("k"), &set.key("op")));
    }

    #[test]
    fn gives_the_standards_test_sets_with_opc() {
        check_all_sets(|set| Milenage::with_opc(&set.key("k"), &set.key("opc")));
    }

    #[test]
    fn debug_shows_no_key() {
        let milenage = Milenage::with_opc(&Key128::new([1; 16]), &Key128::new([2; 16]));
        assert_eq!(format!("{milenage:?}"), "Milenage { .. }");
        assert_eq!(format!("{:?}", milenage.f2345(&[3; 16])), "Outputs { .. }");
    }
}
