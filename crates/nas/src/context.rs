//! A 5G NAS security context in use (4.4.2 to 4.4.5), and the header of a protected message (9.1.1).

use ferrue_security::kdf::{self, Purpose};
use ferrue_security::{Cipher, Direction, Input, Integrity, Key128, Key256, Nea, Nia};

use crate::codec::MOBILITY_MANAGEMENT;

/// The NAS connection identifier of 3GPP access (TS 33.501 6.4.2.2).
const BEARER: u8 = 1;
/// The values of the sequence number, which is the low octet of NAS COUNT.
const SEQUENCE_NUMBERS: u32 = 1 << 8;
/// NAS COUNT has 24 bits. Here it is close to wrapping around (4.4.3.5).
const LAST_COUNT: u32 = (1 << 24) - 2 * SEQUENCE_NUMBERS;

/// The security header type (9.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Header {
    Integrity = 1,
    Ciphered = 2,
    IntegrityWithNewContext = 3,
    CipheredWithNewContext = 4,
}

impl Header {
    pub fn is_ciphered(self) -> bool {
        matches!(self, Self::Ciphered | Self::CipheredWithNewContext)
    }
}

/// A security protected 5GS NAS message.
pub(crate) struct Protected<'a> {
    pub header: Header,
    mac: [u8; 4],
    sequence_number: u8,
    /// The sequence number and the message, which the MAC covers.
    covered: &'a [u8],
}

impl<'a> Protected<'a> {
    /// Nothing if the PDU has no whole security header.
    pub fn parse(pdu: &'a [u8]) -> Option<Self> {
        let (&[MOBILITY_MANAGEMENT, header, mac @ ..], covered) = pdu.split_first_chunk::<6>()? else {
            return None;
        };
        let header = match header & 0xf {
            1 => Header::Integrity,
            2 => Header::Ciphered,
            3 => Header::IntegrityWithNewContext,
            4 => Header::CipheredWithNewContext,
            _ => return None,
        };
        Some(Self {
            header,
            mac,
            sequence_number: *covered.first()?,
            covered,
        })
    }

    /// The message as it came, which may be ciphered.
    pub fn body(&self) -> &'a [u8] {
        &self.covered[1..]
    }
}

/// How a protected message fared.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Check {
    Passed,
    Replayed,
    Failed,
}

/// A deciphered message. Unless it passed, it serves only to tell the user what it said.
pub(crate) struct Opened {
    pub check: Check,
    pub plain: Vec<u8>,
}

/// K_AMF and its key set identifier. An authentication leaves this much, a partial context.
#[derive(Clone, Debug)]
pub(crate) struct KeySet {
    pub ksi: u8,
    pub k_amf: Key256,
}

/// The NAS COUNTs of a key set.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    /// That of the next uplink message.
    pub uplink: u32,
    /// One more than the highest that was accepted.
    downlink: u32,
    /// Bit n tells that `downlink - 1 - n` was accepted. A message inside an RRCReconfiguration can be overtaken by
    /// the next, and 4.4.3.2 demands only that no COUNT is accepted twice.
    accepted: u32,
}

impl Counts {
    /// Whether the downlink COUNT is new. If so, it is not from now on.
    fn accept(&mut self, count: u32) -> bool {
        if count >= self.downlink {
            self.accepted = self.accepted.unbounded_shl(count + 1 - self.downlink) | 1;
            self.downlink = count + 1;
            return true;
        }
        let bit = 1u32.unbounded_shl(self.downlink - 1 - count);
        let is_new = bit & !self.accepted != 0;
        self.accepted |= bit;
        is_new
    }
}

/// A full native security context: the keys, the algorithms that a Security Mode Command chose, and the COUNTs.
#[derive(Clone, Debug)]
pub(crate) struct Context {
    pub keys: KeySet,
    pub nea: Nea,
    pub counts: Counts,
    pub nia: Nia,
    k_nas_enc: Key128,
    k_nas_int: Key128,
}

impl Context {
    pub fn new(keys: KeySet, nea: Nea, nia: Nia, counts: Counts) -> Self {
        Self {
            k_nas_enc: kdf::algorithm_key(&keys.k_amf, Purpose::NasEncryption, nea.identity()),
            k_nas_int: kdf::algorithm_key(&keys.k_amf, Purpose::NasIntegrity, nia.identity()),
            keys,
            nea,
            nia,
            counts,
        }
    }

    /// Whether a COUNT is about to wrap around, so that the keys must go.
    pub fn is_spent(&self) -> bool {
        self.counts.uplink.max(self.counts.downlink) >= LAST_COUNT
    }

    fn cipher(&self, input: Input, bytes: &[u8]) -> Vec<u8> {
        let mut bytes = bytes.to_vec();
        Cipher::new(self.nea, &self.k_nas_enc).apply(input, &mut bytes);
        bytes
    }

    /// Ciphers the NAS message container of the next uplink message (4.4.6).
    pub fn cipher_container(&self, plain: &[u8]) -> Vec<u8> {
        self.cipher(input(self.counts.uplink, Direction::Uplink), plain)
    }

    /// Protects the next uplink message.
    pub fn protect(&mut self, header: Header, plain: &[u8]) -> Vec<u8> {
        let input = input(self.counts.uplink, Direction::Uplink);
        self.counts.uplink += 1;
        let mut covered = vec![input.count as u8];
        if header.is_ciphered() {
            covered.extend(self.cipher(input, plain));
        } else {
            covered.extend(plain);
        }
        let mac = Integrity::new(self.nia, &self.k_nas_int).mac(input, &covered);
        [&[MOBILITY_MANAGEMENT, header as u8][..], &mac, &covered].concat()
    }

    /// Checks and deciphers a downlink message. Only one that passes changes the context.
    pub fn open(&mut self, message: &Protected) -> Opened {
        // The sequence number stands for the next COUNT that ends in it (4.4.3.1), or for the one before that.
        let step = message.sequence_number.wrapping_sub(self.counts.downlink as u8);
        let ahead = self.counts.downlink + u32::from(step);
        let behind = ahead.checked_sub(SEQUENCE_NUMBERS);
        let integrity = Integrity::new(self.nia, &self.k_nas_int);
        let verifies =
            |&count: &u32| integrity.verify(input(count, Direction::Downlink), message.covered, &message.mac);
        let verified = [ahead].into_iter().chain(behind).find(verifies);
        let check = match verified {
            Some(count) if self.counts.accept(count) => Check::Passed,
            Some(_) => Check::Replayed,
            None => Check::Failed,
        };
        let nearest = behind
            .filter(|_| u32::from(step) >= SEQUENCE_NUMBERS / 2)
            .unwrap_or(ahead);
        let plain = if message.header.is_ciphered() {
            self.cipher(input(verified.unwrap_or(nearest), Direction::Downlink), message.body())
        } else {
            message.body().to_vec()
        };
        Opened { check, plain }
    }
}

fn input(count: u32, direction: Direction) -> Input {
    Input {
        count,
        bearer: BEARER,
        direction,
    }
}
