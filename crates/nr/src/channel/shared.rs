//! What PDSCH and PUSCH have in common.

use arrayvec::ArrayVec;

use crate::SymbolSet;

/// How one transport block becomes a codeword (TS 38.212 6.2 and 7.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Codeword {
    /// The size of the TB in bits.
    pub tbs: u32,
    /// Bits in a modulation symbol; 1 is pi/2-BPSK.
    pub qm: u8,
    /// R x 2048, which chooses the LDPC graph. With a reserved MCS it is that of the first transmission.
    pub rate_x2048: u16,
    /// The redundancy version.
    pub rv: u8,
    /// The layers that carry it.
    pub layers: u8,
    /// TBS_LBRM, if the circular buffer is limited.
    pub tbs_lbrm: Option<u32>,
    /// n_ID of the scrambling sequence.
    pub scrambling_id: u16,
}

/// The frequency pattern of a DM-RS.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DmrsType {
    /// Two CDM groups on alternate subcarriers.
    #[default]
    One,
    /// Three CDM groups on pairs of subcarriers.
    Two,
}

impl DmrsType {
    /// The subcarriers of a resource block that the first `groups` CDM groups take; bit `k` is subcarrier `k`.
    pub fn subcarriers(self, groups: u8) -> u16 {
        match (self, groups) {
            (_, 0) => 0,
            (Self::One, 1) => 0x555,
            (Self::Two, 1) => 0x0c3,
            (Self::Two, 2) => 0x3cf,
            _ => 0xfff,
        }
    }
}

/// The demodulation reference signal of a PDSCH or PUSCH (TS 38.211 6.4.1.1 and 7.4.1.1).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dmrs {
    /// The frequency pattern.
    pub kind: DmrsType,
    /// Every symbol that carries it: both of each pair if it is `double`.
    pub symbols: SymbolSet,
    /// Whether it comes in pairs of symbols.
    pub double: bool,
    /// The port of each layer, from 0.
    pub ports: ArrayVec<u8, 8>,
    /// CDM groups without data: 1 to 3.
    pub groups_without_data: u8,
    /// N_ID for n_SCID 0 and 1.
    pub scrambling_ids: [u16; 2],
    /// n_SCID.
    pub n_scid: bool,
    /// `dmrs-Downlink-r16` or `dmrs-Uplink-r16`: each CDM group has a sequence of its own.
    pub sequence_per_group: bool,
}
