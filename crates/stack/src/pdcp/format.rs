//! The header of a data PDU (TS 38.323 6.2.2), and the COUNT that its SN stands for.

/// The D/C bit of a data PDU on a DRB. On an SRB this bit is reserved.
pub(super) const DATA_PDU: u8 = 0x80;

pub(super) const MAC_I_BYTES: usize = 4;

/// The length of the SNs in one direction of a bearer.
#[derive(Clone, Copy)]
pub(super) enum SnSize {
    Bits12,
    Bits18,
}

impl SnSize {
    pub fn of(bits: u8) -> Self {
        if bits > 12 { Self::Bits18 } else { Self::Bits12 }
    }

    pub fn header_bytes(self) -> usize {
        match self {
            Self::Bits12 => 2,
            Self::Bits18 => 3,
        }
    }

    fn modulus(self) -> u64 {
        match self {
            Self::Bits12 => 1 << 12,
            Self::Bits18 => 1 << 18,
        }
    }

    /// `Window_Size` of TS 38.323 7.2.
    pub fn window(self) -> u64 {
        self.modulus() / 2
    }

    pub fn write_header(self, count: u64, is_signalling: bool, pdu: &mut Vec<u8>) {
        let start = pdu.len();
        let sn = (count % self.modulus()).to_be_bytes();
        pdu.extend_from_slice(&sn[sn.len() - self.header_bytes()..]);
        if !is_signalling {
            pdu[start] |= DATA_PDU;
        }
    }

    /// `RCVD_COUNT` of TS 38.323 5.2.2.1: the COUNT with this header's SN that lies within a window of `RX_DELIV`.
    ///
    /// `None` means that it would be negative.
    pub fn received_count(self, header: &[u8], rx_deliv: u64) -> Option<u64> {
        let sn = header.iter().fold(0, |bits, &octet| bits << 8 | u64::from(octet)) % self.modulus();
        let ahead = sn.wrapping_sub(rx_deliv) % self.modulus();
        if ahead < self.window() {
            Some(rx_deliv + ahead)
        } else {
            (rx_deliv + ahead).checked_sub(self.modulus())
        }
    }
}
