//! The PDCP data PDU of a signalling radio bearer (TS 38.323 6.2.2.1), without security.

const HEADER_BYTES: usize = 2;

/// Until integrity protection starts the MAC-I is there, and zero.
const MAC_I: [u8; 4] = [0; 4];

/// The PDU that carries message number `count` of its bearer.
pub fn wrap(count: u32, message: &[u8]) -> Vec<u8> {
    [&((count % 4096) as u16).to_be_bytes(), message, &MAC_I].concat()
}

/// The message within a PDU.
pub fn unwrap(pdu: &[u8]) -> Option<&[u8]> {
    pdu.get(HEADER_BYTES..pdu.len().checked_sub(MAC_I.len())?)
}
