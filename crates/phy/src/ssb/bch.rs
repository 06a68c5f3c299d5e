//! The payload of the BCH (TS 38.212 7.1.1 and 7.1.2). The MIB has one fixed layout, so it needs no ASN.1.

use ferrue_fec::polar::BCH_BITS;
use ferrue_nr::{Mib, Numerology};

use crate::Gold;

/// What the PBCH of an FR1 cell says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Broadcast {
    /// The system frame number.
    pub sfn: u16,
    /// Whether the block is in the second half of that frame.
    pub second_half_frame: bool,
    /// The rest.
    pub mib: Mib,
}

/// Table 7.1.1-1: G(j).
const INTERLEAVER: [usize; BCH_BITS] = [
    16, 23, 18, 17, 8, 30, 10, 6, 24, 7, 0, 5, 3, 2, 1, 4, 9, 11, 12, 13, 14, 15, 19, 20, 21, 22, 25, 26, 27, 28, 29,
    31,
];

/// The fields in the order of j: the frame number, the half frame, k_SSB's fifth bit, two reserved bits, and the other
/// bits of the message, which are its type, the spacing, k_SSB, the DM-RS position, CORESET 0, search space 0, the
/// barring, the reselection and a spare bit.
const WIDTHS: [usize; 13] = [10, 1, 1, 2, 1, 1, 4, 1, 4, 4, 1, 1, 1];

impl Broadcast {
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
        INTERLEAVER
            .iter()
            .zip(bits)
            .for_each(|(&place, bit)| payload[place] = bit);
        scramble(payload, pci)
    }

    /// `None` if the message is of a later type than the MIB.
    pub(super) fn decode(payload: [u8; BCH_BITS], pci: u16) -> Option<Self> {
        let payload = scramble(payload, pci);
        let mut bits = INTERLEAVER.iter().map(|&place| u16::from(payload[place]));
        let [
            sfn,
            half,
            k_ssb_high,
            _,
            kind,
            spacing,
            k_ssb,
            position,
            coreset0,
            search_space0,
            open,
            stay,
            _,
        ] = WIDTHS.map(|width| bits.by_ref().take(width).fold(0, |value, bit| value << 1 | bit));
        let mut mib = Mib::default();
        mib.scs_common = if spacing == 0 {
            Numerology::KHZ_15
        } else {
            Numerology::KHZ_30
        };
        mib.k_ssb = (k_ssb_high << 4 | k_ssb) as u8;
        mib.dmrs_type_a_position = 2 + position as u8;
        mib.coreset0 = coreset0 as u8;
        mib.search_space0 = search_space0 as u8;
        mib.barred = open == 0;
        mib.reselection_allowed = stay == 0;
        (kind == 0).then_some(Self {
            sfn,
            second_half_frame: half == 1,
            mib,
        })
    }
}

/// 7.1.2. The half frame and the two bits of the frame number that choose the sequence stay as they are.
fn scramble(mut payload: [u8; BCH_BITS], pci: u16) -> [u8; BCH_BITS] {
    let clear = [INTERLEAVER[7], INTERLEAVER[8], INTERLEAVER[10]];
    let v = usize::from(2 * payload[clear[0]] + payload[clear[1]]);
    let mut sequence = Gold::new(pci.into()).skip(v * (BCH_BITS - clear.len()));
    (0..BCH_BITS)
        .filter(|i| !clear.contains(i))
        .for_each(|i| payload[i] ^= sequence.take(1) as u8);
    payload
}
