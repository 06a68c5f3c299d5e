//! Resource allocation in the frequency domain (TS 38.214 5.1.2.2 and 5.1.2.3, TS 38.211 7.3.1.6).

use ferrue_nr::channel::Interleaving;
use ferrue_nr::{Crb, RbSet};

use super::PdschRequest;
use crate::cell::CrbRange;
use crate::dci::Format;
use crate::riv_sliv::{RbGroups, riv_bits, riv_range, scaled_riv_range};
use crate::trace::{Rejection, Trace, explain, require};

/// `resourceAllocation`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AllocationTypes {
    Type0,
    Type1,
    Both,
}

/// How the FDRA field of a format that is no fallback is read.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fdra {
    pub types: AllocationTypes,
    /// The groups of type 0.
    pub groups: RbGroups,
    /// The steps of type 1, which are single RBs except in format 1_2.
    pub steps: RbGroups,
}

impl Fdra {
    pub(crate) fn bits(&self) -> u8 {
        let bitmap = self.groups.count() as u8;
        let riv = riv_bits(self.steps.count());
        match self.types {
            AllocationTypes::Type0 => bitmap,
            AllocationTypes::Type1 => riv,
            AllocationTypes::Both => bitmap.max(riv) + 1,
        }
    }
}

/// The size of a precoding resource block group (TS 38.214 5.1.2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PrgSize {
    Of(u8),
    Wideband,
    /// Wideband for a contiguous allocation of more than half the BWP.
    OfOrWideband(u8),
}

/// The RBs of a PDSCH.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RbAllocation {
    /// Where RB 0 lies.
    pub origin: Crb,
    pub vrbs: RbSet,
    pub interleaving: Option<Interleaving>,
    /// `None` is wideband.
    pub precoding_group: Option<u8>,
}

impl RbAllocation {
    fn prb_of(&self, vrb: u16) -> u16 {
        self.interleaving.map_or(vrb, |interleaving| interleaving.prb(vrb).0)
    }

    pub(super) fn prbs(&self) -> RbSet {
        if self.interleaving.is_none() {
            self.vrbs
        } else {
            self.vrbs.iter().map(|vrb| self.prb_of(vrb)).collect()
        }
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
        !self
            .prbs()
            .is_disjoint(&rebased(other.prbs(), other.origin, self.origin))
    }

    /// TS 38.214 5.1.2.3: the PRBs that the FDM schemes give to the second TCI state. That is the upper half with
    /// wideband precoding, and otherwise every second PRG of the allocation.
    pub(super) fn second_half(&self) -> RbSet {
        let prbs = self.prbs();
        let Some(size) = self.precoding_group else {
            return prbs.iter().skip(prbs.len().div_ceil(2)).collect();
        };
        let mut current_prg = None;
        let mut is_second = true;
        let of_second_state = |&prb: &u16| {
            let prg = Some((self.origin.0 + prb) / u16::from(size));
            if prg != current_prg {
                current_prg = prg;
                is_second = !is_second;
            }
            is_second
        };
        prbs.iter().filter(of_second_state).collect()
    }

    /// The VRBs of one occasion of `fdmSchemeB`.
    pub(super) fn half(&self, second: bool) -> RbSet {
        let prbs = self.second_half();
        self.vrbs
            .iter()
            .filter(|&vrb| prbs.contains(self.prb_of(vrb)) == second)
            .collect()
    }
}

/// The RBs of `rbs`, which count from `from`, when they count from `to`.
pub(crate) fn rebased(rbs: RbSet, from: Crb, to: Crb) -> RbSet {
    if from == to {
        return rbs;
    }
    let moved = |rb: u16| (rb + from.0).saturating_sub(to.0);
    rbs.ranges().fold(RbSet::NONE, |set, range| {
        set | RbSet::from_range(moved(range.start)..moved(range.end))
    })
}

impl PdschRequest<'_> {
    /// TS 38.213 10.2: the field names no RB, as in a release.
    pub(super) fn fdra_names_no_rbs(&self) -> bool {
        let ones = |bits: u8| self.dci.fdra == (1 << bits) - 1;
        match self.profile.fdra {
            Some(fdra) if fdra.types == AllocationTypes::Type1 => ones(fdra.bits()),
            Some(_) => self.dci.fdra == 0,
            None if self.dci_ctx.initial_size => ones(riv_bits(self.cell.initial_size)),
            None => ones(riv_bits(self.bwp.crbs.size)),
        }
    }

    pub(super) fn allocation(&self, trace: &mut Trace) -> Result<RbAllocation, Rejection> {
        let in_coreset = self.dci.format == Format::F1_0 && self.dci_ctx.common;
        // TS 38.214 5.1.2.2: with format 1_0 in a CSS, RBs count from the lowest of the CORESET.
        let crbs = if in_coreset {
            CrbRange {
                start: self.dci_ctx.coreset_start,
                size: self.cell.initial_size,
            }
        } else {
            self.profile.crbs
        };
        let (vrbs, type1) = match &self.profile.fdra {
            Some(fdra) => read_fdra(fdra, self.dci.fdra),
            None => (self.fallback_range(crbs).map_or(RbSet::NONE, RbSet::from_range), true),
        };
        require(
            !vrbs.is_empty(),
            "38.214 5.1.2.2",
            "the frequency domain assignment names no valid resource blocks",
        )?;
        let bundle = self.profile.interleaver.filter(|_| type1 && self.dci.vrb_to_prb == 1);
        // TS 38.211 7.3.1.6: the bundles are aligned to CRB 0, but those of SIB1 start with the CORESET.
        let alignment = if self.carries_sib1() { 0 } else { crbs.start.0 };
        let interleaving =
            bundle.map(|bundle| Interleaving::new(if in_coreset { 2 } else { bundle }, alignment, crbs.size));
        let mut allocation = RbAllocation {
            origin: crbs.start,
            vrbs,
            interleaving,
            precoding_group: None,
        };
        let prbs = allocation.prbs();
        let first = prbs.first().unwrap_or(0);
        let last = prbs.last().unwrap_or(0);
        if in_coreset {
            let inside = self.bwp.crbs.contains(crbs.start.0 + first..crbs.start.0 + last + 1);
            require(
                inside,
                "38.214 5.1.2.2",
                "counted from the CORESET, the blocks leave the bandwidth part",
            )?;
        }
        explain!(
            trace,
            "38.214 5.1.2.2",
            "type {} allocation{}: {} PRBs {prbs:?} from CRB {}{}",
            u8::from(type1),
            if interleaving.is_some() { ", interleaved" } else { "" },
            prbs.len(),
            crbs.start.0,
            if in_coreset { ", the start of the CORESET" } else { "" }
        );
        if self.bwp.rb_sets.len() > 1 {
            let allocated = crbs.start.0 + first..crbs.start.0 + last + 1;
            let rb_sets = self.bwp.rb_sets.iter().enumerate();
            for (number, set) in rb_sets.filter(|(_, set)| set.start < allocated.end && allocated.start < set.end) {
                explain!(
                    trace,
                    "38.214 7",
                    "it reaches into RB set {number}: CRBs {} to {}",
                    set.start,
                    set.end - 1
                );
            }
        }
        let contiguous = prbs.len() == usize::from(last - first + 1);
        allocation.precoding_group = match self.profile.prg_sizes[usize::from(self.dci.bundling_size == 1)] {
            PrgSize::Of(size) => Some(size),
            PrgSize::OfOrWideband(size) if !contiguous || 2 * prbs.len() <= crbs.size.into() => Some(size),
            _ => None,
        };
        let fits = contiguous || allocation.precoding_group.is_some();
        trace.expect(
            fits,
            "38.214 5.1.2.3",
            "wideband precoding needs contiguous resource blocks",
        )?;
        Ok(allocation)
    }

    /// TS 38.214 5.1.2.2.2 and 5.1.2.2.3: a field that is sized for CORESET 0 counts in steps of K.
    fn fallback_range(&self, crbs: CrbRange) -> Option<std::ops::Range<u16>> {
        let riv = self.dci.fdra;
        let initial = self.cell.initial_size;
        match self.dci.format {
            Format::F1_0 if self.dci_ctx.initial_size => scaled_riv_range(riv, initial, crbs.size),
            Format::F1_0 => riv_range(riv, crbs.size),
            _ => {
                let range = riv_range(riv, initial)?;
                // For formats 4_0 and 4_1, K is the largest of 1, 2, 4, 6, 8, 10 and 12 that fits.
                let k = ((crbs.size / initial).min(12) & !1).max(1);
                Some(k * range.start..k * range.end).filter(|range| range.end <= crbs.size)
            }
        }
    }
}

/// The VRBs of a field, and whether it is of type 1.
fn read_fdra(fdra: &Fdra, field: u32) -> (RbSet, bool) {
    let type1 = match fdra.types {
        // With `dynamicSwitch` the top bit is the type.
        AllocationTypes::Both => field >> (fdra.bits() - 1) & 1 == 1,
        types => types == AllocationTypes::Type1,
    };
    if !type1 {
        return (fdra.groups.select(field), false);
    }
    let riv = if fdra.types == AllocationTypes::Both {
        field % (1 << riv_bits(fdra.steps.count()))
    } else {
        field
    };
    let vrbs =
        riv_range(riv, fdra.steps.count()).map_or(RbSet::NONE, |steps| RbSet::from_range(fdra.steps.span(steps)));
    (vrbs, true)
}
