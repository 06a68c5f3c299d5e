//! The SS/PBCH block (TS 38.211 7.4.3).

mod bch;
pub(crate) mod sequences;

use ferrue_fec::polar::{self, BCH_CODED_BITS};
use ferrue_nr::Numerology;

pub use self::bch::Broadcast;
use self::sequences::{SYNC_START, pss, sss};
use crate::{Cf32, Gold, qpsk};

/// Subcarriers in a block. Its frequency is that of subcarrier 120.
pub const SUBCARRIERS: usize = 240;

/// The resource elements of a block: four symbols.
pub type Block = [[Cf32; SUBCARRIERS]; 4];

pub(crate) const EMPTY: Block = [[Cf32::ZERO; SUBCARRIERS]; 4];

/// Table 7.4.3.1-1: the symbol and subcarrier of each element of the PBCH or of its DM-RS, in the order of mapping.
fn pbch_elements(pci: u16, dmrs: bool) -> impl Iterator<Item = (usize, usize)> {
    let all = (1..4).flat_map(|l| (0..SUBCARRIERS).map(move |k| (l, k)));
    all.filter(move |&(l, k)| (l != 2 || !(48..192).contains(&k)) && (k % 4 == usize::from(pci % 4)) == dmrs)
}

/// What a receiver knows of a block before it reads the PBCH: PSS, SSS and the DM-RS with the index ī_SSB.
pub(crate) fn reference(pci: u16, dmrs_index: u8) -> Block {
    let mut block = EMPTY;
    for (l, sequence) in [(0, pss(pci % 3)), (2, sss(pci))] {
        block[l][SYNC_START..]
            .iter_mut()
            .zip(sequence)
            .for_each(|(element, value)| *element = value.into());
    }
    let index = u32::from(dmrs_index) + 1;
    let id = u32::from(pci);
    let mut dmrs = [Cf32::ZERO; 144];
    Gold::new(((index * (id / 4 + 1)) << 11) + (index << 6) + id % 4).fill_qpsk(&mut dmrs);
    pbch_elements(pci, true)
        .zip(dmrs)
        .for_each(|((l, k), value)| block[l][k] = value);
    block
}

/// 7.3.3.1: the scrambling of the coded bits.
fn scrambling(pci: u16, index: u8) -> Gold {
    Gold::new(pci.into()).skip(usize::from(index) * BCH_CODED_BITS)
}

/// Block `index` of a burst of at most `l_max`, 4 or 8, with unit power on each element that it uses.
pub fn transmit(pci: u16, index: u8, l_max: u8, broadcast: &Broadcast) -> Block {
    let mut block = reference(
        pci,
        if l_max == 4 {
            index + 4 * u8::from(broadcast.second_half_frame)
        } else {
            index
        },
    );
    let mut bits = polar::encode_bch(&broadcast.encode(pci));
    scrambling(pci, index).scramble(&mut bits);
    pbch_elements(pci, false)
        .zip(bits.as_chunks().0)
        .for_each(|((l, k), bits)| block[l][k] = qpsk::symbol(bits));
    block
}

/// The channel of a block, from the SSS and the DM-RS. The PSS is left out, since it may be 3 dB stronger.
pub(crate) fn estimate(numerology: Numerology, block: &Block, reference: &Block) -> [Cf32; SUBCARRIERS] {
    let known = (1..4)
        .flat_map(|l| (0..SUBCARRIERS).map(move |k| (l, k)))
        .filter(|&(l, k)| reference[l][k] != Cf32::ZERO);
    let mut channel = [Cf32::ZERO; SUBCARRIERS];
    qpsk::estimate(
        qpsk::reach(numerology),
        known.map(|(l, k)| (k, block[l][k] * reference[l][k].conj())),
        &mut channel,
    );
    channel
}

/// Reads the PBCH from the block as each antenna saw it, and gives the block's index as well.
pub(crate) fn receive(numerology: Numerology, blocks: &[Block], pci: u16, dmrs_index: u8) -> Option<(u8, Broadcast)> {
    let reference = reference(pci, dmrs_index);
    let mut soft = [0.0; BCH_CODED_BITS];
    for block in blocks {
        let channel = estimate(numerology, block, &reference);
        for ((l, k), soft) in pbch_elements(pci, false).zip(soft.as_chunks_mut::<2>().0) {
            let matched = block[l][k] * channel[k].conj();
            *soft = [soft[0] + matched.re, soft[1] + matched.im];
        }
    }
    // The third bit of the DM-RS index is the half frame if L_max is 4, and part of the block's index if it is 8.
    // The scrambling differs between the two, so the CRC tells which without knowledge of the band.
    let mut decoder = polar::Decoder::new();
    [Some(dmrs_index), dmrs_index.checked_sub(4)]
        .into_iter()
        .flatten()
        .find_map(|index| {
            let mut soft = soft;
            scrambling(pci, index).descramble(&mut soft);
            Some((index, Broadcast::decode(decoder.decode_bch(&soft)?, pci)?))
        })
}
