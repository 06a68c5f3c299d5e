//! One occasion of a PDSCH.

use arrayvec::ArrayVec;

use super::{Codeword, Dmrs};
use crate::{Crb, Prb, RbSet, Rnti, Slot, SymbolRange, SymbolSet};

/// One occasion of a PDSCH (TS 38.211 7.3.1).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pdsch {
    /// Its slot.
    pub slot: Slot,
    /// Its symbols.
    pub symbols: SymbolRange,
    /// n_RNTI of the scrambling sequence.
    pub rnti: Rnti,
    /// Where block 0 of `vrbs`, of `second_beam` and of `reserved` lies.
    pub origin: Crb,
    /// The virtual resource blocks, which take the data in ascending order.
    pub vrbs: RbSet,
    /// The mapping to physical blocks, if it is interleaved.
    pub interleaving: Option<Interleaving>,
    /// The blocks over which the precoder is constant, counted from `dmrs_origin`; `None` is wideband.
    pub precoding_group: Option<u8>,
    /// The physical blocks that come from a second transmission point (`fdmSchemeA`).
    pub second_beam: RbSet,
    /// The reference signal. Its ports are those of the first codeword's layers, then the second's.
    pub dmrs: Dmrs,
    /// Where the DM-RS sequence starts: CRB 0, or the start of CORESET 0 for SIB1.
    pub dmrs_origin: Crb,
    /// Resource elements that carry no data (TS 38.214 5.1.4).
    pub reserved: ArrayVec<Reserved, 32>,
    /// One codeword, or two.
    pub codewords: ArrayVec<Codeword, 2>,
}

impl Pdsch {
    /// The physical blocks in the order in which they take the data.
    pub fn prbs(&self) -> impl Iterator<Item = Prb> + Clone + use<> {
        let interleaving = self.interleaving;
        self.vrbs
            .iter()
            .map(move |vrb| interleaving.map_or(Prb(vrb), |interleaving| interleaving.prb(vrb)))
    }
}

/// Interleaved mapping from virtual to physical resource blocks (TS 38.211 7.3.1.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interleaving {
    bundle: u16,
    missing: u16,
    bundles: u16,
}

impl Interleaving {
    /// Over `size` blocks in bundles of `bundle`, whose edges lie as if the first block had the number `alignment`.
    pub fn new(bundle: u16, alignment: u16, size: u16) -> Self {
        let bundle = bundle.max(1);
        let missing = alignment % bundle;
        Self {
            bundle,
            missing,
            bundles: (size + missing).div_ceil(bundle),
        }
    }

    /// Where a virtual block lies.
    pub fn prb(self, vrb: u16) -> Prb {
        let j = (vrb + self.missing) / self.bundle;
        let within = (vrb + self.missing) % self.bundle;
        let mapped = if j + 1 >= self.bundles {
            j
        } else {
            j % 2 * (self.bundles / 2) + j / 2
        };
        Prb(mapped * self.bundle + within - self.missing)
    }
}

/// The same subcarriers of some physical resource blocks in some symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reserved {
    /// The blocks.
    pub prbs: RbSet,
    /// The symbols.
    pub symbols: SymbolSet,
    /// Bit `k` is subcarrier `k` of each block.
    pub subcarriers: u16,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn interleaving_keeps_the_short_first_and_last_bundles_in_place() {
        let interleaving = Interleaving::new(2, 1, 10);
        assert_eq!(
            (0..10).map(|vrb| interleaving.prb(vrb).0).collect::<Vec<_>>(),
            [0, 5, 6, 1, 2, 7, 8, 3, 4, 9]
        );
    }
}
