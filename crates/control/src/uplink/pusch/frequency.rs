//! Resource allocation in the frequency domain, and frequency hopping (TS 38.214 6.1.2.2 and 6.3).

use std::ops::Range;

use ferrue_nr::config::{FrequencyHopping, ResourceAllocation};
use ferrue_nr::{Numerology, RbSet};

use super::allocation::PuschShape;
use super::request::PuschRequest;
use crate::riv_sliv::{RbGroups, riv_bits, riv_range, scaled_riv_range};
use crate::trace::{Rejection, Trace, explain, require};

const INVALID_RIV: Rejection = Rejection::new(
    "38.214 6.1.2.2.2",
    "the resource indication value names no resource blocks",
);

/// How the occasions of a PUSCH hop.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Hopping {
    #[default]
    None,
    IntraSlot,
    /// After so many slots of the frame.
    InterSlot(u16),
    InterRepetition,
}

impl PuschRequest<'_> {
    /// Whether resource allocation type 2 applies.
    pub(crate) fn is_interlaced(&self) -> bool {
        let bwp = &self.ctx.bwp;
        let dedicated = bwp.dedicated.is_some_and(|dedicated| dedicated.interlaced);
        self.dci.format != crate::Format::F0_2 && (dedicated || self.is_fallback() && bwp.common.interlaced)
    }

    pub(crate) fn allocation_type(&self) -> ResourceAllocation {
        let config = self.config();
        let dynamic = self.by_format(config.resource_allocation, config.resource_allocation_0_2);
        let configured = self.recurring().map_or(dynamic, |grant| grant.resource_allocation);
        if self.is_fallback() {
            ResourceAllocation::Type1
        } else {
            configured
        }
    }

    fn rbgs(&self) -> RbGroups {
        let config2 = self
            .recurring()
            .map_or(self.config().rbg_config, |grant| grant.rbg_config)
            == 2;
        RbGroups::nominal(self.ctx.bwp.start, self.ctx.bwp.size, config2)
    }

    /// The units in which a RIV counts.
    fn riv_units(&self) -> RbGroups {
        RbGroups::new(
            self.ctx.bwp.start,
            self.ctx.bwp.size,
            self.by_format(1, self.config().granularity_0_2.into()),
        )
    }

    fn riv_field_bits(&self) -> u8 {
        riv_bits(if self.delivery.initial_size {
            self.ctx.initial.size
        } else {
            self.riv_units().count()
        })
    }

    /// X of resource allocation type 2: the bits that name the interlaces.
    fn interlace_bits(&self) -> u8 {
        if self.ctx.bwp.clock.numerology == Numerology::KHZ_15 {
            6
        } else {
            5
        }
    }

    /// Y of resource allocation type 2: the bits that name the RB sets.
    fn rb_set_bits(&self) -> u8 {
        let names_rb_sets = !self.delivery.common_search_space && !self.is_msg3();
        if names_rb_sets {
            riv_bits(self.ctx.rb_sets().count() as u16)
        } else {
            0
        }
    }

    /// The width of the frequency domain resource assignment (TS 38.212 7.3.1.1).
    pub(crate) fn frequency_bits(&self) -> u8 {
        match self.allocation_type() {
            _ if self.is_interlaced() => self.interlace_bits() + self.rb_set_bits(),
            ResourceAllocation::Type0 => self.rbgs().count() as u8,
            ResourceAllocation::Dynamic => 1 + self.riv_field_bits().max(self.rbgs().count() as u8),
            _ => self.riv_field_bits(),
        }
    }

    /// The kind of hopping that is configured for this grant.
    pub(crate) fn hopping_mode(&self) -> Option<FrequencyHopping> {
        let config = self.config();
        match (self.is_type_b(), self.recurring()) {
            (true, Some(grant)) if grant.grant.is_some() => self.type1()?.hopping_type_b,
            (true, _) => self.by_format(config.hopping_0_1, config.hopping_0_2),
            (false, Some(grant)) => grant.hopping,
            (false, None) => self.by_format(config.hopping, config.hopping_0_2),
        }
    }

    /// Sets the PRBs of both hops, and says how the PUSCH hops. `multiple` says that it has several occasions.
    pub(super) fn set_prbs(
        &self,
        multiple: bool,
        shape: &mut PuschShape,
        trace: &mut Trace,
    ) -> Result<Hopping, Rejection> {
        shape.origin = self.ctx.bwp.start;
        let field = self.dci.fdra & low_bits(self.frequency_bits());
        let is_type0 = match self.allocation_type() {
            ResourceAllocation::Type0 => true,
            ResourceAllocation::Dynamic => field >> (self.frequency_bits() - 1) == 0,
            _ => false,
        };
        let mut hopping = Hopping::None;
        if self.is_interlaced() {
            shape.prbs = self.interlaces(field)?;
            explain!(
                trace,
                "38.214 6.1.2.2.3",
                "type 2: interlaces with {} blocks",
                shape.prbs.len()
            );
        } else if is_type0 {
            require(
                !self.transform_precoding(),
                "38.214 6.1.2.2",
                "type 0 is not for transform precoding",
            )?;
            shape.prbs = self.rbgs().select(field);
            explain!(
                trace,
                "38.214 6.1.2.2.1",
                "type 0 in groups of {}: blocks {:?}",
                self.rbgs().size(),
                shape.prbs
            );
        } else {
            hopping = self.set_type1_prbs(field & low_bits(self.riv_field_bits()), multiple, shape, trace)?;
        }
        require(
            !shape.prbs.is_empty(),
            "38.214 6.1.2.2",
            "no resource block is allocated",
        )?;
        let has_dft_size = !self.transform_precoding() || is_dft_size(shape.prbs.len());
        require(
            has_dft_size,
            "38.211 6.3.1.4",
            "transform precoding needs a number of blocks with no factor above 5",
        )?;
        Ok(hopping)
    }

    /// The same for resource allocation type 1, the only one that hops. The top bits of `field` choose the hopping
    /// offset.
    fn set_type1_prbs(
        &self,
        field: u32,
        multiple: bool,
        shape: &mut PuschShape,
        trace: &mut Trace,
    ) -> Result<Hopping, Rejection> {
        let bwp = &self.ctx.bwp;
        let initial = &self.ctx.initial;
        let hop_bits = self.hop_bits().min(self.riv_field_bits());
        let offset_index = field >> (self.riv_field_bits() - hop_bits);
        let riv = field & low_bits(self.riv_field_bits() - hop_bits);
        // A field that is sized for the initial BWP counts single RBs in a CSS, and steps of K RBs in a USS.
        let rbs = match (
            self.delivery.initial_size,
            self.delivery.common_search_space || self.is_msg3(),
        ) {
            (true, true) => riv_range(riv, initial.size),
            (true, false) => scaled_riv_range(riv, initial.size, bwp.size),
            (false, _) => riv_range(riv, self.riv_units().count()).map(|riv_units| self.riv_units().span(riv_units)),
        };
        let rbs = rbs.ok_or(INVALID_RIV)?;
        // TS 38.213 8.3: Msg3 lies in the initial BWP if the active one holds that.
        let within = if self.is_msg3() {
            bwp.place_of(initial)
        } else {
            0..bwp.size
        };
        let placed = |rbs: Range<u16>| {
            let inside = within.start + rbs.end <= within.end.min(bwp.size);
            require(
                inside,
                "38.214 6.1.2.2.2",
                "the resource blocks reach beyond the bandwidth part",
            )?;
            Ok(RbSet::from_range(within.start + rbs.start..within.start + rbs.end))
        };
        shape.prbs = placed(rbs.clone())?;
        explain!(
            trace,
            "38.214 6.1.2.2.2",
            "type 1: {} block(s) from {}",
            rbs.len(),
            within.start + rbs.start
        );
        let hopping = self.hopping(multiple);
        if hopping != Hopping::None {
            let offset = self
                .hop_offset(offset_index)
                .ok_or(Rejection::new("38.214 6.3", "no such frequency hopping offset"))?;
            let start = (rbs.start + offset % within.len() as u16) % within.len() as u16;
            shape.hop_prbs = placed(start..start + rbs.len() as u16)?;
            let second = within.start + start;
            let set_of = |prb| self.ctx.rb_sets().position(|set| prb < set.end);
            let together = set_of(within.start + rbs.start) == set_of(second);
            trace.expect(together, "38.214 6.3", "the two hops are in different RB sets")?;
            match hopping {
                Hopping::IntraSlot => explain!(trace, "38.214 6.3.1", "intra-slot hopping to block {second}"),
                Hopping::InterSlot(slots) => {
                    explain!(
                        trace,
                        "38.214 6.3.1",
                        "inter-slot hopping to block {second}, every {slots} slot(s) of the frame"
                    );
                }
                _ => explain!(
                    trace,
                    "38.214 6.3.2",
                    "every second nominal repetition hops to block {second}"
                ),
            }
        }
        Ok(hopping)
    }

    fn offsets(&self) -> &[u16] {
        self.by_format(&self.config().hopping_offsets, &self.config().hopping_offsets_0_2)
    }

    fn hops(&self) -> bool {
        match self.type1() {
            Some(grant) => grant.hopping_offset.is_some() && self.hopping_mode().is_some(),
            None => self.dci.hopping == 1 && (self.is_msg3() || self.hopping_mode().is_some()),
        }
    }

    /// N_UL,hop.
    fn hop_bits(&self) -> u8 {
        if !self.hops() || self.type1().is_some() {
            0
        } else if self.is_msg3() {
            msg3_hop_bits(self.ctx.initial.size)
        } else if self.offsets().len() > 2 {
            2
        } else {
            1
        }
    }

    fn hop_offset(&self, offset_index: u32) -> Option<u16> {
        match self.type1() {
            Some(grant) => grant.hopping_offset,
            None if self.is_msg3() => msg3_hop_offset(self.ctx.initial.size, offset_index),
            None => self.offsets().get(offset_index as usize).copied(),
        }
    }

    fn hopping(&self, multiple: bool) -> Hopping {
        let bundling = &self.config().bundling;
        let interval = bundling
            .hopping_interval
            .or(bundling.window_slots)
            .filter(|_| bundling.enabled);
        match self.hopping_mode() {
            _ if !self.hops() => Hopping::None,
            _ if self.is_msg3() && multiple => Hopping::InterSlot(1),
            _ if self.is_msg3() => Hopping::IntraSlot,
            Some(FrequencyHopping::IntraSlot) if !self.is_type_b() => Hopping::IntraSlot,
            Some(FrequencyHopping::InterRepetition) if self.is_type_b() => Hopping::InterRepetition,
            Some(FrequencyHopping::InterSlot) if multiple || self.is_type_b() => {
                Hopping::InterSlot(interval.unwrap_or(1).max(1).into())
            }
            _ => Hopping::None,
        }
    }

    /// Resource allocation type 2.
    fn interlaces(&self, field: u32) -> Result<RbSet, Rejection> {
        let x = self.interlace_bits();
        let y = self.rb_set_bits();
        let bwp = &self.ctx.bwp;
        let reserved = Rejection::new("38.214 6.1.2.2.3", "the interlaces or the RB sets are reserved");
        // At 15 kHz a RIV names some of ten interlaces. At 30 kHz a bitmap names some of five, with interlace 0 on top.
        let (count, chosen) = if x == 6 {
            (10, interlaces_of(field >> y))
        } else {
            (5, Some((field >> y).reverse_bits() >> 27))
        };
        let chosen = chosen.ok_or(reserved)?;
        let implied = u16::from(self.delivery.rb_set);
        let named = riv_range(field & low_bits(y), self.ctx.rb_sets().count() as u16);
        let sets = if y == 0 {
            implied..implied + 1
        } else {
            named.ok_or(reserved)?
        };
        let first = self.ctx.rb_sets().nth(sets.start.into()).ok_or(reserved)?;
        let last = self.ctx.rb_sets().nth(usize::from(sets.end) - 1).ok_or(reserved)?;
        let rbs = (first.start..last.end).filter(|prb| chosen >> ((bwp.start.0 + prb) % count) & 1 == 1);
        // With transform precoding, the highest PRBs are left out until their number is a DFT size.
        let usable = (1..=rbs.clone().count())
            .rev()
            .find(|&count| !self.transform_precoding() || is_dft_size(count));
        Ok(rbs.take(usable.unwrap_or(0)).collect())
    }
}

/// The interlaces of a value at 15 kHz, as bit m for interlace m, with table 6.1.2.2.3-1 after the runs.
fn interlaces_of(riv: u32) -> Option<u32> {
    const PAIRS: [u32; 8] = [
        0x21,
        0x63,
        0x21 << 1,
        0x1ef << 1,
        0x21 << 2,
        0xe7 << 2,
        0x21 << 3,
        0x21 << 4,
    ];
    match riv_range(riv, 10) {
        Some(run) => Some(low_bits(run.len() as u8) << run.start),
        None => PAIRS.get(riv as usize - 55).copied(),
    }
}

/// TS 38.213 table 8.3-1: N_UL,hop.
pub(in crate::uplink) fn msg3_hop_bits(size: u16) -> u8 {
    1 + u8::from(size >= 50)
}

/// TS 38.213 table 8.3-1: the offset, modulo the size of the BWP.
pub(super) fn msg3_hop_offset(size: u16, offset_index: u32) -> Option<u16> {
    [size / 2, size / 4, size - size / 4]
        .get(offset_index as usize)
        .copied()
}

/// TS 38.211 6.3.1.4: whether a number of RBs has no prime factor but 2, 3 and 5.
pub(in crate::uplink) fn is_dft_size(rbs: usize) -> bool {
    // 2^8 x 3^5 x 5^3 is a multiple of every such number up to 275.
    rbs > 0 && (256usize * 243 * 125).is_multiple_of(rbs)
}

/// A mask of `count` ones.
pub(in crate::uplink) fn low_bits(count: u8) -> u32 {
    1u32.checked_shl(count.into()).map_or(u32::MAX, |bit| bit - 1)
}
