//! The packet data convergence protocol (TS 38.323).
//!
//! [`wrap`] and [`unwrap`] are the data PDU of a signalling radio bearer (6.2.2.1) without security, which is all that
//! a UE without a subscriber needs.

pub(crate) mod entity;
mod format;
mod reordering;
pub(crate) mod status;
#[cfg(test)]
mod tests;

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
