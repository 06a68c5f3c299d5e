//! When and where the UE sounds (TS 38.214 6.2.1, TS 38.211 6.4.1.4.3).

use arrayvec::ArrayVec;
use ferrue_nr::channel::Srs;
use ferrue_nr::config::{ResourceType, SrsResource, SrsResourceSet};
use ferrue_nr::{Crb, FRAMES, Slot, SymbolRange, SymbolSet};

use super::context::{Sender, UplinkContext};
use super::feedback::sequence_hopping;
use crate::cell::ServingCell;
use crate::clock::AirTime;
use crate::dci::{Dci, DciContext, Format};

/// An aperiodic resource set that a DCI has triggered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct SrsTrigger {
    slot: Slot,
    set: u8,
    /// It is in the list for formats 0_2 and 1_2.
    for_dci_x_2: bool,
}

/// One resource in one slot.
#[derive(Clone, Copy)]
pub(super) struct SrsOccasion<'a> {
    pub set: &'a SrsResourceSet,
    resource: &'a SrsResource,
}

/// The aperiodic triggers that are waiting.
#[derive(Clone, Debug, Default)]
pub(super) struct SrsTriggers {
    waiting: ArrayVec<SrsTrigger, 32>,
}

fn sets<'a>(ctx: &UplinkContext<'a>, for_dci_x_2: bool) -> &'a [SrsResourceSet] {
    ctx.srs().map_or(&[], |srs| {
        if for_dci_x_2 && !srs.sets_0_2.is_empty() {
            &srs.sets_0_2
        } else {
            &srs.sets
        }
    })
}

fn occasions_of<'a>(ctx: &UplinkContext<'a>, set: &'a SrsResourceSet) -> impl Iterator<Item = SrsOccasion<'a>> {
    set.resources.iter().filter_map(move |&id| {
        Some(SrsOccasion {
            set,
            resource: ctx.srs_resource(id)?,
        })
    })
}

/// Gives `sink` each set that the SRS request of a DCI triggers, with its symbols.
fn requested(
    ctx: &UplinkContext,
    dci: &Dci,
    dci_ctx: &DciContext,
    mut sink: impl FnMut(&SrsResourceSet, SrsTrigger, SymbolSet),
) {
    let for_dci_x_2 = matches!(dci.format, Format::F0_2 | Format::F1_2);
    let codepoint = dci.srs_request as u8;
    let aperiodic = sets(ctx, for_dci_x_2)
        .iter()
        .filter(|set| codepoint > 0 && set.resource_type == ResourceType::Aperiodic);
    for set in aperiodic.filter(|set| set.trigger == codepoint || set.more_triggers.contains(&codepoint)) {
        let reference = ctx.slot_of(dci_ctx) + u64::from(set.slot_offset) + ctx.cell.koffset(false);
        let symbols = occasions_of(ctx, set)
            .filter_map(|it| it.symbols(ctx))
            .fold(SymbolSet::NONE, |all, it| all | it.set());
        let available = |from: Slot| ctx.next_available(from, symbols, Sender::Scheduled);
        // With `availableSlotOffsetList`, the DCI counts on from the reference slot, in slots that have the symbols.
        let slot = match set.available_slot_offsets.get(dci.srs_offset as usize) {
            Some(&later) => std::iter::successors(available(reference), |&slot| available(slot + 1)).nth(later.into()),
            None => Some(reference),
        };
        if let Some(slot) = slot {
            sink(
                set,
                SrsTrigger {
                    slot,
                    set: set.id,
                    for_dci_x_2,
                },
                symbols,
            );
        }
    }
}

/// Gives `sink` each set that the SRS request of a DCI triggers, with the moment at which it begins.
pub(crate) fn for_each_requested_srs(
    cell: &ServingCell,
    dci: &Dci,
    dci_ctx: &DciContext,
    mut sink: impl FnMut(&SrsResourceSet, AirTime),
) {
    requested(&UplinkContext::new(cell), dci, dci_ctx, |set, trigger, symbols| {
        sink(
            set,
            cell.ul().clock.at(trigger.slot, symbols.iter().next().unwrap_or(0)),
        );
    });
}

impl SrsTriggers {
    /// Follows the SRS request of a DCI.
    pub(super) fn request(&mut self, ctx: &UplinkContext, dci: &Dci, dci_ctx: &DciContext) {
        requested(ctx, dci, dci_ctx, |_, trigger, _| {
            if !self.waiting.is_full() && !self.waiting.contains(&trigger) {
                self.waiting.push(trigger);
            }
        });
    }

    pub(super) fn forget_before(&mut self, slot: Slot) {
        self.waiting.retain(|trigger| trigger.slot >= slot);
    }

    /// The resources of a slot, in the order of their precedence: the aperiodic ones first.
    pub(super) fn in_slot<'a>(&self, ctx: &UplinkContext<'a>, slot: Slot) -> impl Iterator<Item = SrsOccasion<'a>> {
        let triggers = self.waiting.iter().filter(move |trigger| trigger.slot == slot);
        let aperiodic =
            triggers.filter_map(|trigger| sets(ctx, trigger.for_dci_x_2).iter().find(|set| set.id == trigger.set));
        let periodic = sets(ctx, false)
            .iter()
            .filter(|set| set.resource_type == ResourceType::Periodic);
        let due = move |it: &SrsOccasion| {
            it.is_aperiodic() || it.resource.periodicity.is_some_and(|period| period.contains(slot))
        };
        aperiodic
            .chain(periodic)
            .flat_map(|set| occasions_of(ctx, set))
            .filter(due)
    }
}

impl SrsOccasion<'_> {
    pub(super) fn is_aperiodic(&self) -> bool {
        self.set.resource_type == ResourceType::Aperiodic
    }

    /// Its symbols, if they fit the slot. `startPosition` counts back from the last symbol.
    pub(super) fn symbols(&self, ctx: &UplinkContext) -> Option<SymbolRange> {
        let resource = self.resource;
        let last = ctx.bwp.clock.symbols_per_slot() - 1;
        let fits = resource.symbols > 0 && resource.symbols - 1 <= resource.start_position;
        last.checked_sub(resource.start_position)
            .filter(|_| fits)
            .map(|start| SymbolRange::new(start, resource.symbols))
    }

    /// The signal, if it lies within the BWP.
    pub(super) fn signal(&self, ctx: &UplinkContext, slot: Slot, dropped: SymbolSet) -> Option<Srs> {
        let resource = self.resource;
        let bwp = &ctx.bwp;
        let widths = BANDWIDTHS.get(usize::from(resource.c_srs))?;
        let mut srs = Srs::default();
        srs.slot = slot;
        srs.symbols = self.symbols(ctx)?;
        srs.rbs = *widths.get(usize::from(resource.b_srs))?;
        srs.dropped = dropped & srs.symbols.set();
        srs.ports = resource.ports;
        srs.comb = resource.comb;
        srs.comb_offset = resource.comb_offset;
        srs.cyclic_shift = resource.cyclic_shift;
        srs.sequence_id = resource.sequence_id;
        srs.hopping = sequence_hopping(resource.sequence_hopping);
        // `freqDomainShift` counts from CRB 0 if that puts it in the BWP, and otherwise from the start of the BWP.
        let shift = resource.frequency_shift.min(268);
        let reference = shift + if bwp.start.0 <= shift { 0 } else { bwp.start.0 };
        let in_hyperframe = slot.0 % (FRAMES * bwp.clock.numerology.slots_per_frame());
        let periods = resource
            .periodicity
            .filter(|_| !self.is_aperiodic())
            .map_or(0, |period| in_hyperframe / u64::from(period.slots.max(1)));
        let repetition = resource.repetition.max(1);
        for symbol in 0..resource.symbols {
            let count = periods * u64::from(resource.symbols / repetition) + u64::from(symbol / repetition);
            let first = reference + position(resource, widths, count);
            if first + srs.rbs > bwp.start.0 + bwp.size {
                return None;
            }
            srs.first_crbs[usize::from(symbol)] = Crb(first);
        }
        Some(srs)
    }
}

/// The RBs from the reference point to transmission number `count`: the sum of m_SRS,b n_b.
fn position(resource: &SrsResource, widths: &[u16; 4], count: u64) -> u16 {
    let mut rbs = 0;
    let mut coarser_hops = 1;
    for b in 1..=usize::from(resource.b_srs) {
        let width = u64::from(widths[b]);
        let n = u64::from(widths[b - 1] / widths[b]);
        let mut index = 4 * u64::from(resource.frequency_position) / width;
        if b > usize::from(resource.b_hop) {
            let within = count % (coarser_hops * n);
            index += if n % 2 == 0 {
                n / 2 * (within / coarser_hops) + within / (2 * coarser_hops)
            } else {
                n / 2 * (count / coarser_hops)
            };
            coarser_hops *= n;
        }
        rbs += width * (index % n);
    }
    rbs as u16
}

/// TS 38.211 table 6.4.1.4.3-1: m_SRS,b for each C_SRS. N_b is the ratio of neighbours.
#[rustfmt::skip]
const BANDWIDTHS: [[u16; 4]; 64] = [
    [4, 4, 4, 4], [8, 4, 4, 4], [12, 4, 4, 4], [16, 4, 4, 4], [16, 8, 4, 4], [20, 4, 4, 4],
    [24, 4, 4, 4], [24, 12, 4, 4], [28, 4, 4, 4], [32, 16, 8, 4], [36, 12, 4, 4], [40, 20, 4, 4],
    [48, 16, 8, 4], [48, 24, 12, 4], [52, 4, 4, 4], [56, 28, 4, 4], [60, 20, 4, 4], [64, 32, 16, 4],
    [72, 24, 12, 4], [72, 36, 12, 4], [76, 4, 4, 4], [80, 40, 20, 4], [88, 44, 4, 4], [96, 32, 16, 4],
    [96, 48, 24, 4], [104, 52, 4, 4], [112, 56, 28, 4], [120, 60, 20, 4], [120, 40, 8, 4], [120, 24, 12, 4],
    [128, 64, 32, 4], [128, 64, 16, 4], [128, 16, 8, 4], [132, 44, 4, 4], [136, 68, 4, 4], [144, 72, 36, 4],
    [144, 48, 24, 12], [144, 48, 16, 4], [144, 16, 8, 4], [152, 76, 4, 4], [160, 80, 40, 4], [160, 80, 20, 4],
    [160, 32, 16, 4], [168, 84, 28, 4], [176, 88, 44, 4], [184, 92, 4, 4], [192, 96, 48, 4], [192, 96, 24, 4],
    [192, 64, 16, 4], [192, 24, 8, 4], [208, 104, 52, 4], [216, 108, 36, 4], [224, 112, 56, 4], [240, 120, 60, 4],
    [240, 80, 20, 4], [240, 48, 16, 8], [240, 24, 12, 4], [256, 128, 64, 4], [256, 128, 32, 4], [256, 16, 8, 4],
    [264, 132, 44, 4], [272, 136, 68, 4], [272, 68, 4, 4], [272, 16, 8, 4],
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hopping_sounds_the_whole_band_before_it_returns() {
        for (c_srs, widths) in BANDWIDTHS.iter().enumerate() {
            let mut resource = SrsResource::default();
            resource.b_srs = 3;
            resource.frequency_position = 5;
            let hops = u64::from(widths[0] / widths[3]);
            let mut firsts: Vec<_> = (7..7 + hops).map(|count| position(&resource, widths, count)).collect();
            firsts.sort_unstable();
            assert!(
                firsts.into_iter().eq((0..widths[0]).step_by(widths[3].into())),
                "C_SRS {c_srs}"
            );
        }
    }
}
