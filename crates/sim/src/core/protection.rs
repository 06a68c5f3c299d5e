//! The choice of algorithms, and the protection of NAS messages (TS 24.501 4.4, TS 33.501 6.4).

use ferrue_security::kdf::{self, Purpose};
use ferrue_security::{Cipher, Direction, Input, Integrity, Key256, Nea, Nia};

use super::wire::MOBILITY_MANAGEMENT;

/// The BEARER of NAS over 3GPP access.
const BEARER: u8 = 1;

/// Where the MAC begins in a protected message.
pub(super) const MAC_OFFSET: usize = 2;

/// The security header types of table 9.3.1.
pub(super) mod header {
    pub const PLAIN: u8 = 0;
    pub const INTEGRITY: u8 = 1;
    pub const CIPHERED: u8 = 2;
    pub const INTEGRITY_NEW_CONTEXT: u8 = 3;
    pub const CIPHERED_NEW_CONTEXT: u8 = 4;
}

/// A pair of algorithms, for NAS or for the AS.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Algorithms {
    pub nea: Nea,
    /// `None` is NIA0.
    pub nia: Option<Nia>,
}

impl Algorithms {
    /// These algorithms where the UE security capability (9.11.3.54) has them, and otherwise the best that it has.
    /// NIA0 stays, as it is configured only to be refused.
    pub fn among(self, capability: &[u8]) -> Option<Self> {
        let &[ciphering, integrity] = capability.first_chunk()?;
        let has = |octet: u8, identity: u8| octet & 0x80 >> identity != 0;
        let neas = [self.nea, Nea::Nea2, Nea::Nea1, Nea::Nea3, Nea::Nea0];
        let nea = neas.into_iter().find(|nea| has(ciphering, nea.identity()))?;
        let Some(preferred) = self.nia else {
            return Some(Self { nea, nia: None });
        };
        let nias = [preferred, Nia::Nia2, Nia::Nia1, Nia::Nia3];
        let nia = nias.into_iter().find(|nia| has(integrity, nia.identity()))?;
        Some(Self { nea, nia: Some(nia) })
    }

    pub fn integrity_identity(self) -> u8 {
        self.nia.map_or(0, |nia| nia.identity())
    }

    /// 9.11.3.34.
    pub(super) fn octet(self) -> u8 {
        self.nea.identity() << 4 | self.integrity_identity()
    }

    /// The cipher under the key that `parent` gives for `purpose` (TS 33.501 A.8).
    pub fn cipher(self, parent: &Key256, purpose: Purpose) -> Cipher {
        Cipher::new(self.nea, &kdf::algorithm_key(parent, purpose, self.nea.identity()))
    }

    /// Likewise for integrity. NIA0 has none.
    pub fn integrity(self, parent: &Key256, purpose: Purpose) -> Option<Integrity> {
        let nia = self.nia?;
        Some(Integrity::new(
            nia,
            &kdf::algorithm_key(parent, purpose, nia.identity()),
        ))
    }
}

/// A security protected 5GS NAS message (9.1.1).
pub(super) struct Protected<'a> {
    pub header: u8,
    mac: [u8; 4],
    /// The sequence number and the message, which the MAC covers.
    covered: &'a [u8],
}

impl<'a> Protected<'a> {
    pub fn read(pdu: &'a [u8]) -> Option<Self> {
        let [MOBILITY_MANAGEMENT, header, rest @ ..] = pdu else {
            return None;
        };
        let (&mac, covered) = rest.split_first_chunk()?;
        let is_sound = (header::INTEGRITY..=header::CIPHERED_NEW_CONTEXT).contains(header) && !covered.is_empty();
        is_sound.then_some(Self {
            header: *header,
            mac,
            covered,
        })
    }

    /// The message as it was sent.
    pub fn message(&self) -> &'a [u8] {
        &self.covered[1..]
    }
}

fn is_ciphered(header: u8) -> bool {
    matches!(header, header::CIPHERED | header::CIPHERED_NEW_CONTEXT)
}

fn input(count: u32, direction: Direction) -> Input {
    Input {
        count,
        bearer: BEARER,
        direction,
    }
}

/// A 5G NAS security context: the keys and the two NAS COUNTs.
pub(super) struct SecurityContext {
    pub ng_ksi: u8,
    pub algorithms: Algorithms,
    k_amf: Key256,
    cipher: Cipher,
    integrity: Option<Integrity>,
    next_downlink: u32,
    /// The NAS COUNT of the last message that was verified.
    last_uplink: Option<u32>,
}

impl SecurityContext {
    pub fn new(ng_ksi: u8, k_amf: Key256, algorithms: Algorithms) -> Self {
        Self {
            ng_ksi,
            algorithms,
            cipher: algorithms.cipher(&k_amf, Purpose::NasEncryption),
            integrity: algorithms.integrity(&k_amf, Purpose::NasIntegrity),
            k_amf,
            next_downlink: 0,
            last_uplink: None,
        }
    }

    pub fn protect(&mut self, header: u8, plain: &[u8]) -> Vec<u8> {
        let input = input(self.next_downlink, Direction::Downlink);
        self.next_downlink += 1;
        let mut covered = [&[input.count as u8], plain].concat();
        if is_ciphered(header) {
            self.cipher.apply(input, &mut covered[1..]);
        }
        let integrity = self.integrity.as_ref();
        let mac = integrity.map_or([0; 4], |integrity| integrity.mac(input, &covered));
        [&[MOBILITY_MANAGEMENT, header][..], &mac, &covered].concat()
    }

    /// Verifies and deciphers a message. Its NAS COUNT is taken to be the next with its sequence number (4.4.3.1), so
    /// the MAC of a replayed one fails.
    pub fn open(&mut self, protected: &Protected) -> Option<Vec<u8>> {
        let next = self.last_uplink.map_or(0, |last| last + 1);
        let count = next + u32::from(protected.covered[0].wrapping_sub(next as u8));
        let input = input(count, Direction::Uplink);
        if let Some(integrity) = &self.integrity
            && !integrity.verify(input, protected.covered, &protected.mac)
        {
            return None;
        }
        self.last_uplink = Some(count);
        let message = protected.message();
        Some(if is_ciphered(protected.header) {
            self.decipher(message)
        } else {
            message.to_vec()
        })
    }

    /// Deciphers the last message that was verified, or its NAS message container (4.4.6).
    pub fn decipher(&self, ciphered: &[u8]) -> Vec<u8> {
        let mut plain = ciphered.to_vec();
        let count = self.last_uplink.unwrap_or(0);
        self.cipher.apply(input(count, Direction::Uplink), &mut plain);
        plain
    }

    /// TS 33.501 A.9, with the NAS COUNT of the last message that was verified.
    pub fn k_gnb(&self) -> Key256 {
        kdf::k_gnb(&self.k_amf, self.last_uplink.unwrap_or(0))
    }
}
