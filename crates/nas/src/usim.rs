//! The USIM's and the ME's part in 5G-AKA (TS 33.501 6.1.3.2), and the SUCI (6.12.2).

use std::array::from_fn;

use ferrue_security::milenage::Milenage;
use ferrue_security::suci::{self, Profile};
use ferrue_security::{Key256, Secret, equal, kdf};

use crate::codec::mm_downlink::Challenge;
use crate::identity::{self, FILLER, bcd, digits, kind};
use crate::{Error, OperatorKey, Plmn, Refusal, Subscriber, SuciScheme};

/// The first bit of AMF, which marks a challenge for EPS or 5GS (TS 33.102 annex H).
const SEPARATION_BIT: u8 = 0x80;
/// The AMF that goes into MAC-S (TS 33.102 6.3.3).
const DUMMY_AMF: [u8; 2] = [0; 2];

/// What the USIM makes of a challenge.
pub(crate) enum Verdict {
    Accepted {
        res_star: Secret<16>,
        k_amf: Key256,
    },
    /// The keys differ, in the way that the refusal names.
    MacFailure(Refusal),
    NotFor5g,
    SynchFailure {
        auts: Vec<u8>,
    },
}

/// The parts of AUTN.
struct Autn {
    sqn_xor_ak: [u8; 6],
    amf: [u8; 2],
    mac: [u8; 8],
}

impl Autn {
    fn new(autn: &[u8; 16]) -> Self {
        Self {
            sqn_xor_ak: from_fn(|index| autn[index]),
            amf: from_fn(|index| autn[6 + index]),
            mac: from_fn(|index| autn[8 + index]),
        }
    }

    /// SQN, if the MAC is right.
    fn open(&self, milenage: &Milenage, rand: &[u8; 16]) -> Option<[u8; 6]> {
        let sqn = xor(self.sqn_xor_ak, milenage.f2345(rand).ak);
        equal(&milenage.f1(rand, &sqn, &self.amf), &self.mac).then_some(sqn)
    }
}

fn xor(left: [u8; 6], right: [u8; 6]) -> [u8; 6] {
    from_fn(|index| left[index] ^ right[index])
}

/// Checks a challenge, and records its SQN if it is accepted. The MAC comes first, so that a wrong key never looks like
/// a wrong SQN.
pub(crate) fn authenticate(subscriber: &mut Subscriber, serving: Plmn, challenge: &Challenge) -> Verdict {
    let milenage = match &subscriber.operator_key {
        OperatorKey::Op(op) => Milenage::with_op(&subscriber.k, op),
        OperatorKey::Opc(opc) => Milenage::with_opc(&subscriber.k, opc),
    };
    let rand = &challenge.rand;
    let autn = Autn::new(&challenge.autn);
    let Some(sqn) = autn.open(&milenage, rand) else {
        return Verdict::MacFailure(explain_mac_failure(subscriber, &autn, rand));
    };
    if autn.amf[0] & SEPARATION_BIT == 0 {
        return Verdict::NotFor5g;
    }
    if !subscriber.sqn.accept(identity::number(&sqn)) {
        let [_, _, sqn_ms @ ..] = subscriber.sqn.highest().unwrap_or(0).to_be_bytes();
        let concealed = xor(sqn_ms, milenage.f5_star(rand));
        let auts = [&concealed[..], &milenage.f1_star(rand, &sqn_ms, &DUMMY_AMF)].concat();
        return Verdict::SynchFailure { auts };
    }
    let name = serving.serving_network_name();
    let outputs = milenage.f2345(rand);
    let k_ausf = kdf::k_ausf(&outputs.ck, &outputs.ik, &name, &autn.sqn_xor_ak);
    Verdict::Accepted {
        res_star: Secret::new(kdf::res_star(&outputs.ck, &outputs.ik, &name, rand, &outputs.res)),
        k_amf: kdf::k_amf(&kdf::k_seaf(&k_ausf, &name), &subscriber.imsi, &challenge.abba),
    }
}

/// Tries the other reading of the operator's key, only to tell the user.
fn explain_mac_failure(subscriber: &Subscriber, autn: &Autn, rand: &[u8; 16]) -> Refusal {
    let fits = |milenage| autn.open(&milenage, rand).is_some();
    match &subscriber.operator_key {
        OperatorKey::Opc(key) if fits(Milenage::with_op(&subscriber.k, key)) => Refusal::OpGivenAsOpc,
        OperatorKey::Op(key) if fits(Milenage::with_opc(&subscriber.k, key)) => Refusal::OpcGivenAsOp,
        _ => Refusal::WrongKey,
    }
}

/// The PLMN in the IMSI. An IMSI does not tell how long its MNC is, so the cell's PLMNs may have to.
pub(crate) fn home_plmn(subscriber: &Subscriber, of_cell: &[Plmn]) -> Option<Plmn> {
    let imsi = digits(&subscriber.imsi);
    let (mcc, rest) = imsi.split_at_checked(3)?;
    let mut of_country = of_cell.iter().filter(|plmn| plmn.mcc() == mcc);
    let own = of_country.clone().find(|plmn| rest.starts_with(plmn.mnc()));
    let length = match subscriber.mnc_digits {
        Some(length) => usize::from(length),
        None => own.or(of_country.next()).map_or(2, |plmn| plmn.mnc().len()),
    };
    Plmn::new(mcc, rest.get(..length)?)
}

/// The protection scheme identifier, the key identifier and the scheme output (TS 23.003 2.2B).
fn protect(scheme: &SuciScheme, msin: &[u8], ephemeral_key: &Secret<32>) -> Result<Vec<u8>, Error> {
    let conceal = |head: [u8; 2], profile, public_key: &[u8]| {
        let output = suci::conceal(profile, public_key, ephemeral_key, msin).map_err(|_| Error::HomePublicKey)?;
        Ok([&head[..], &output].concat())
    };
    match scheme {
        SuciScheme::Null => Ok([&[0, 0], msin].concat()),
        SuciScheme::ProfileA { key_id, public_key } => conceal([1, *key_id], Profile::A, public_key),
        SuciScheme::ProfileB { key_id, public_key } => conceal([2, *key_id], Profile::B, public_key),
    }
}

/// Whether the scheme's public key can be used.
pub(crate) fn check_scheme(scheme: &SuciScheme) -> Result<(), Error> {
    protect(scheme, &[0], &Secret::new([1; 32])).map(drop)
}

/// A fresh SUCI, as the value of a 5GS mobile identity (TS 24.501 9.11.3.4).
pub(crate) fn suci(subscriber: &Subscriber, home: Plmn) -> Result<Vec<u8>, Error> {
    let mut ephemeral_key = [0; 32];
    if subscriber.suci != SuciScheme::Null {
        getrandom::fill(&mut ephemeral_key).map_err(|_| Error::Randomness)?;
    }
    let drawn = Secret::new(ephemeral_key);
    zeroize::Zeroize::zeroize(&mut ephemeral_key);
    let msin = bcd(&digits(&subscriber.imsi)[home.mcc().len() + home.mnc().len()..]);
    let mut routing_indicator = digits(subscriber.routing_indicator.as_deref().unwrap_or("0"));
    routing_indicator.resize(4, FILLER);
    let protected = protect(&subscriber.suci, &msin, &drawn)?;
    Ok([&[kind::SUCI][..], &home.octets(), &bcd(&routing_indicator), &protected].concat())
}
