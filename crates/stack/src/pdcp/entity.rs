//! A PDCP entity: numbering, integrity protection and ciphering (TS 38.323 5.2, 5.8 and 5.9).

use std::time::Duration;

use ferrue_security::{Cipher, Direction, Input, Integrity};

use super::format::{DATA_PDU, MAC_I_BYTES, SnSize};
use super::reordering::Reordering;
use super::status::StatusReport;
use crate::timer::INFINITY;

/// An entity asks for new keys this many SDUs before its COUNT would wrap, which no queue can fill in the meantime.
const COUNT_MARGIN: u64 = 1 << 20;

/// What RRC has configured for an entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Config {
    /// The `srb-Identity` or `drb-Identity`.
    pub bearer: u8,
    /// Whether the bearer is an SRB.
    pub is_signalling: bool,
    /// 12 or 18.
    pub transmit_sn_bits: u8,
    /// 12 or 18.
    pub receive_sn_bits: u8,
    /// `t-Reordering`; `u32::MAX` is infinity.
    pub reordering_ms: u32,
    /// `outOfOrderDelivery`.
    pub out_of_order_delivery: bool,
    /// Whether each SDU that is sent starts with an SDAP header, which is not ciphered.
    pub transmit_sdap_header: bool,
    /// The same for those that are received.
    pub receive_sdap_header: bool,
}

impl Config {
    /// The default of an SRB (TS 38.331 9.2.1).
    pub fn signalling(srb: u8) -> Self {
        Self {
            bearer: srb,
            is_signalling: true,
            transmit_sn_bits: 12,
            receive_sn_bits: 12,
            reordering_ms: INFINITY,
            out_of_order_delivery: false,
            transmit_sdap_header: false,
            receive_sdap_header: false,
        }
    }
}

/// Why a PDU was discarded. Where it could be deciphered, the SDU comes with that, only so that the user can be told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Dropped {
    /// It is too short, or a control PDU of a kind that was not configured.
    Malformed,
    /// Its MAC-I is wrong.
    Integrity(Vec<u8>),
    /// Its COUNT has come before, or is one that the receiver no longer waits for.
    Replayed(Vec<u8>),
}

/// One end of a radio bearer, in the UE or in a gNB.
///
/// Its owner gives each SDU to [`protect`](Self::protect) when RLC has room for it, each PDU from RLC to
/// [`receive`](Self::receive), and calls [`tick`](Self::tick) by the time of [`expiry`](Self::expiry). The entity keeps
/// no SDU that it has sent: discard and retransmission are its owner's.
pub struct Entity {
    config: Config,
    sends: Direction,
    integrity: Option<Integrity>,
    transmit_cipher: Option<Cipher>,
    receive_cipher: Option<Cipher>,
    tx_next: u64,
    reordering: Reordering,
    /// The PDU that is being deciphered.
    scratch: Vec<u8>,
}

impl Entity {
    /// An entity without security, which sends in the direction `sends` and receives in the other.
    pub fn new(config: Config, sends: Direction) -> Self {
        Self {
            config,
            sends,
            integrity: None,
            transmit_cipher: None,
            receive_cipher: None,
            tx_next: 0,
            reordering: Reordering::default(),
            scratch: Vec::new(),
        }
    }

    /// Turns integrity protection on or off, in both directions.
    pub fn set_integrity(&mut self, integrity: Option<Integrity>) {
        self.integrity = integrity;
    }

    /// The directions are set apart because `SecurityModeComplete` is not ciphered, though what comes before it may be.
    pub fn set_transmit_cipher(&mut self, cipher: Option<Cipher>) {
        self.transmit_cipher = cipher;
    }

    /// See [`set_transmit_cipher`](Self::set_transmit_cipher).
    pub fn set_receive_cipher(&mut self, cipher: Option<Cipher>) {
        self.receive_cipher = cipher;
    }

    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    pub(crate) fn set_reordering(&mut self, now: Duration, reordering_ms: u32) {
        if reordering_ms != self.config.reordering_ms {
            self.config.reordering_ms = reordering_ms;
            self.reordering.restart_timer(now, reordering_ms);
        }
    }

    /// The COUNT that the next SDU will get.
    pub fn tx_next(&self) -> u64 {
        self.tx_next
    }

    /// The COUNT of the first SDU that has not been delivered.
    pub fn rx_deliv(&self) -> u64 {
        self.reordering.rx_deliv
    }

    /// How many SDUs may be sent beyond the oldest that is not confirmed, without the peer mistaking their HFN.
    pub(crate) fn transmit_window(&self) -> u64 {
        SnSize::of(self.config.transmit_sn_bits).window()
    }

    /// TS 38.331 5.3.1.2: a COUNT must not be used twice with one key.
    pub(crate) fn needs_new_keys(&self) -> bool {
        self.tx_next.max(self.reordering.rx_deliv) + COUNT_MARGIN > u64::from(u32::MAX)
    }

    fn has_mac_i(&self) -> bool {
        self.config.is_signalling || self.integrity.is_some()
    }

    fn input(&self, count: u64, direction: Direction) -> Input {
        Input {
            count: count as u32,
            // TS 38.323 5.8: BEARER is the identity of the radio bearer less one.
            bearer: self.config.bearer.wrapping_sub(1) % 32,
            direction,
        }
    }

    fn receives(&self) -> Direction {
        match self.sends {
            Direction::Uplink => Direction::Downlink,
            Direction::Downlink => Direction::Uplink,
        }
    }

    /// TS 38.323 5.2.1: the data PDU for the next SDU.
    pub fn protect(&mut self, sdu: &[u8]) -> Vec<u8> {
        let count = self.take_count();
        self.protect_as(count, sdu)
    }

    /// The COUNT for a new SDU.
    pub(crate) fn take_count(&mut self) -> u64 {
        self.tx_next += 1;
        self.tx_next - 1
    }

    /// The data PDU for an SDU that has its COUNT already.
    pub(crate) fn protect_as(&self, count: u64, sdu: &[u8]) -> Vec<u8> {
        let sn_size = SnSize::of(self.config.transmit_sn_bits);
        let input = self.input(count, self.sends);
        let mut pdu = Vec::with_capacity(sn_size.header_bytes() + sdu.len() + MAC_I_BYTES);
        sn_size.write_header(count, self.config.is_signalling, &mut pdu);
        pdu.extend_from_slice(sdu);
        if let Some(integrity) = &self.integrity {
            let mac_i = integrity.mac(input, &pdu);
            pdu.extend_from_slice(&mac_i);
        } else if self.config.is_signalling {
            pdu.extend_from_slice(&[0; MAC_I_BYTES]);
        }
        let in_clear = sn_size.header_bytes() + usize::from(self.config.transmit_sdap_header);
        if let Some(cipher) = &self.transmit_cipher
            && let Some(ciphered) = pdu.get_mut(in_clear..)
        {
            cipher.apply(input, ciphered);
        }
        pdu
    }

    /// TS 38.323 5.2.2.1: takes a PDU, and delivers the SDUs that are then in order. A status report is handed back.
    pub fn receive(
        &mut self,
        now: Duration,
        pdu: &[u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> Result<Option<StatusReport>, Dropped> {
        let first = *pdu.first().ok_or(Dropped::Malformed)?;
        if !self.config.is_signalling && first & DATA_PDU == 0 {
            return StatusReport::read(pdu).map(Some).ok_or(Dropped::Malformed);
        }
        let sn_size = SnSize::of(self.config.receive_sn_bits);
        let header_bytes = sn_size.header_bytes();
        let mac_i_bytes = if self.has_mac_i() { MAC_I_BYTES } else { 0 };
        if pdu.len() <= header_bytes + mac_i_bytes {
            return Err(Dropped::Malformed);
        }
        let count = sn_size
            .received_count(&pdu[..header_bytes], self.reordering.rx_deliv)
            .ok_or(Dropped::Malformed)?;
        let input = self.input(count, self.receives());

        self.scratch.clear();
        self.scratch.extend_from_slice(pdu);
        if let Some(cipher) = &self.receive_cipher {
            let in_clear = header_bytes + usize::from(self.config.receive_sdap_header);
            cipher.apply(input, &mut self.scratch[in_clear..]);
        }
        let sdu = &self.scratch[header_bytes..pdu.len() - mac_i_bytes];
        if let Some(integrity) = &self.integrity
            && !has_right_mac_i(integrity, input, &self.scratch)
        {
            return Err(Dropped::Integrity(sdu.to_vec()));
        }
        if self.reordering.has_received(count) {
            return Err(Dropped::Replayed(sdu.to_vec()));
        }

        self.reordering
            .insert(count, sdu, self.config.out_of_order_delivery, &mut deliver);
        self.reordering.wait_for_missing(now, self.config.reordering_ms);
        Ok(None)
    }

    /// Checks the MAC-I of a PDU that was received before integrity protection began, as `SecurityModeCommand` is.
    pub(crate) fn verifies(&self, pdu: &[u8], integrity: &Integrity) -> bool {
        let sn_size = SnSize::of(self.config.receive_sn_bits);
        let header = pdu.get(..sn_size.header_bytes());
        let count = header.and_then(|header| sn_size.received_count(header, self.reordering.rx_deliv));
        count.is_some_and(|count| has_right_mac_i(integrity, self.input(count, self.receives()), pdu))
    }

    /// Lets `t-Reordering` run.
    pub fn tick(&mut self, now: Duration, mut deliver: impl FnMut(&[u8])) {
        self.reordering.tick(now, self.config.reordering_ms, &mut deliver);
    }

    /// When `t-Reordering` expires, if it runs.
    pub fn expiry(&self) -> Option<Duration> {
        self.reordering.expiry()
    }

    /// TS 38.323 5.1.3: delivers the SDUs that wait for an earlier one.
    pub(crate) fn flush(&mut self, mut deliver: impl FnMut(&[u8])) {
        self.reordering.flush(&mut deliver);
    }

    /// The control PDU that says what has been received.
    pub fn status_report(&self) -> Vec<u8> {
        self.reordering.status().write()
    }
}

fn has_right_mac_i(integrity: &Integrity, input: Input, plain_pdu: &[u8]) -> bool {
    plain_pdu
        .split_last_chunk()
        .is_some_and(|(covered, mac_i)| integrity.verify(input, covered, mac_i))
}
