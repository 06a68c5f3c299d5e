//! The payload of the BCH (TS 38.212 7.1.1 and 7.1.2). The MIB has one fixed layout, so it needs no ASN.1.

use ferrue_fec::polar::BCH_BITS;
use ferrue_nr::{Mib, Numerology};

use crate::Gold;

/// What the PBCH of an FR1 cell says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Broadcast {
    /// The system frame number.
    pub sfn: u16,
    /// Whether the SSB is in the second half of that frame.
    pub second_half_frame: bool,
    /// The other fields of the MIB.
    pub mib: Mib,
}

/// Table 7.1.1-1: G(j).
const INTERLEAVER: [usize; BCH_BITS] = [
    16, 23, 18, 17, 8, 30, 10, 6, 24, 7, 0, 5, 3, 2, 1, 4, 9, 11, 12, 13, 14, 15, 19, 20, 21, 22, 25, 26, 27, 28, 29,
    31,
];

/// The widths of the payload's fields, in the order of j. That is not their order in the MIB, since 7.1.1 takes the
/// frame number and the bits that the PBCH adds first.
const WIDTHS: [usize; 13] = [
    10, // The system frame number.
    1,  // The half frame.
    1,  // The most significant bit of k_SSB.
    2,  // Reserved.
    1,  // The type of the BCCH-BCH message, which is 0 for a MIB.
    1,  // subCarrierSpacingCommon.
    4,  // ssb-SubcarrierOffset.
    1,  // dmrs-TypeA-Position.
    4,  // controlResourceSetZero.
    4,  // searchSpaceZero.
    1,  // cellBarred.
    1,  // intraFreqReselection.
    1,  // Spare.
];

impl Broadcast {
    /// The interleaved and scrambled payload, ready for its CRC.
    pub(super) fn encode(&self, pci: u16) -> [u8; BCH_BITS] {
        let mib = &self.mib;
        let after_sfn = [
            self.second_half_frame.into(),
            mib.k_ssb >> 4,
            0,
            0,
            mib.scs_common.mu(),
            mib.k_ssb,
            u8::from(mib.dmrs_type_a_position == 3),
            mib.coreset0,
            mib.search_space0,
            u8::from(!mib.barred),
            u8::from(!mib.reselection_allowed),
            0,
        ];
        let fields = std::iter::once(self.sfn).chain(after_sfn.map(u16::from)).zip(WIDTHS);
        let bits = fields.flat_map(|(value, width)| (0..width).rev().map(move |bit| (value >> bit & 1) as u8));
        let mut payload = [0; BCH_BITS];
        for (&place, bit) in INTERLEAVER.iter().zip(bits) {
            payload[place] = bit;
        }
        scramble(payload, pci)
    }

    /// `None` if the message is of a later type than the MIB.
    pub(super) fn decode(payload: [u8; BCH_BITS], pci: u16) -> Option<Self> {
        let payload = scramble(payload, pci);
        let mut bits = INTERLEAVER.iter().map(|&place| u16::from(payload[place]));
        let [
            sfn,
            half_frame,
            k_ssb_high,
            _,
            message_type,
            spacing,
            k_ssb,
            dmrs_position,
            coreset0,
            search_space0,
            not_barred,
            no_reselection,
            _,
        ] = WIDTHS.map(|width| bits.by_ref().take(width).fold(0, |value, bit| value << 1 | bit));
        let mut mib = Mib::default();
        mib.scs_common = if spacing == 0 {
            Numerology::KHZ_15
        } else {
            Numerology::KHZ_30
        };
        mib.k_ssb = (k_ssb_high << 4 | k_ssb) as u8;
        mib.dmrs_type_a_position = 2 + dmrs_position as u8;
        mib.coreset0 = coreset0 as u8;
        mib.search_space0 = search_space0 as u8;
        mib.barred = not_barred == 0;
        mib.reselection_allowed = no_reselection == 0;
        (message_type == 0).then_some(Self {
            sfn,
            second_half_frame: half_frame == 1,
            mib,
        })
    }
}

/// Scrambles or descrambles the payload (7.1.2). The half frame stays as it is, and so do the third and the second
/// lowest bit of the frame number, which choose the part of the sequence.
fn scramble(mut payload: [u8; BCH_BITS], pci: u16) -> [u8; BCH_BITS] {
    let unscrambled = [INTERLEAVER[7], INTERLEAVER[8], INTERLEAVER[10]];
    let v = usize::from(2 * payload[unscrambled[0]] + payload[unscrambled[1]]);
    let mut sequence = Gold::new(pci.into()).skip(v * (BCH_BITS - unscrambled.len()));
    for i in (0..BCH_BITS).filter(|i| !unscrambled.contains(i)) {
        payload[i] ^= sequence.take(1) as u8;
    }
    payload
}
