//! When and where the UE sounds (TS 38.214 6.2.1, TS 38.211 6.4.1.4.3).

use arrayvec::ArrayVec;
use ferrue_nr::channel::Srs;
use ferrue_nr::config::{ResourceType, SrsResource, SrsResourceSet};
use ferrue_nr::{Crb, Slot, SymbolRange, SymbolSet};

use super::feedback::sequence_hopping;
use super::link::{Link, Sender};
use crate::cell::Cell;
use crate::clock::Instant;
use crate::dci::{Dci, Format, Origin};

/// An aperiodic resource set that a DCI has triggered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Trigger {
    slot: Slot,
    set: u8,
    /// It is in the list for formats 0_2 and 1_2.
    compact: bool,
}

/// One resource in one slot.
#[derive(Clone, Copy)]
pub(super) struct Sounding<'a> {
    pub set: &'a SrsResourceSet,
    resource: &'a SrsResource,
}

/// The aperiodic triggers that are waiting.
#[derive(Clone, Debug, Default)]
pub(super) struct Soundings(ArrayVec<Trigger, 32>);

fn sets<'a>(link: &Link<'a>, compact: bool) -> &'a [SrsResourceSet] {
    link.srs().map_or(&[], |srs| {
        if compact && !srs.sets_0_2.is_empty() {
            &srs.sets_0_2
        } else {
            &srs.sets
        }
    })
}

fn soundings<'a>(link: &Link<'a>, set: &'a SrsResourceSet) -> impl Iterator<Item = Sounding<'a>> {
    set.resources.iter().filter_map(move |&id| {
        Some(Sounding {
            set,
            resource: link.srs_resource(id)?,
        })
    })
}

/// Gives `sink` each set that the SRS request of a DCI triggers, with its symbols.
fn requested(link: &Link, dci: &Dci, origin: &Origin, mut sink: impl FnMut(&SrsResourceSet, Trigger, SymbolSet)) {
    let compact = matches!(dci.format, Format::F0_2 | Format::F1_2);
    let code = dci.srs_request as u8;
    let aperiodic = sets(link, compact)
        .iter()
        .filter(|set| code > 0 && set.resource_type == ResourceType::Aperiodic);
    for set in aperiodic.filter(|set| set.trigger == code || set.more_triggers.contains(&code)) {
        let reference = link.slot_of(origin) + u64::from(set.slot_offset) + link.cell.koffset(false);
        let symbols = soundings(link, set)
            .filter_map(|it| it.symbols(link))
            .fold(SymbolSet::NONE, |all, it| all | it.set());
        let available = |from: Slot| link.next_available(from, symbols, Sender::Scheduled);
        let slot = match set.available_slot_offsets.get(dci.srs_offset as usize) {
            Some(&later) => std::iter::successors(available(reference), |&slot| available(slot + 1)).nth(later.into()),
            None => Some(reference),
        };
        if let Some(slot) = slot {
            sink(
                set,
                Trigger {
                    slot,
                    set: set.id,
                    compact,
                },
                symbols,
            );
        }
    }
}

/// Gives `sink` each set that the SRS request of a DCI triggers, with the moment at which it begins.
pub(crate) fn for_each_requested_srs(
    cell: &Cell,
    dci: &Dci,
    origin: &Origin,
    mut sink: impl FnMut(&SrsResourceSet, Instant),
) {
    requested(&Link::new(cell), dci, origin, |set, trigger, symbols| {
        sink(
            set,
            cell.ul().clock.at(trigger.slot, symbols.iter().next().unwrap_or(0)),
        );
    });
}

impl Soundings {
    /// Follows the SRS request of a DCI.
    pub(super) fn request(&mut self, link: &Link, dci: &Dci, origin: &Origin) {
        requested(link, dci, origin, |_, trigger, _| {
            if !self.0.is_full() && !self.0.contains(&trigger) {
                self.0.push(trigger);
            }
        });
    }

    pub(super) fn forget_before(&mut self, slot: Slot) {
        self.0.retain(|trigger| trigger.slot >= slot);
    }

    /// The resources of a slot, in the order of their precedence: the aperiodic ones first.
    pub(super) fn in_slot<'a>(&self, link: &Link<'a>, slot: Slot) -> impl Iterator<Item = Sounding<'a>> {
        let triggers = self.0.iter().filter(move |trigger| trigger.slot == slot);
        let aperiodic =
            triggers.filter_map(|trigger| sets(link, trigger.compact).iter().find(|set| set.id == trigger.set));
        let periodic = sets(link, false)
            .iter()
            .filter(|set| set.resource_type == ResourceType::Periodic);
        let due = move |it: &Sounding| {
            it.is_aperiodic() || it.resource.periodicity.is_some_and(|period| period.contains(slot))
        };
        aperiodic
            .chain(periodic)
            .flat_map(|set| soundings(link, set))
            .filter(due)
    }
}

impl Sounding<'_> {
    pub(super) fn is_aperiodic(&self) -> bool {
        self.set.resource_type == ResourceType::Aperiodic
    }

    pub(super) fn symbols(&self, link: &Link) -> Option<SymbolRange> {
        let resource = self.resource;
        let last = link.part.clock.symbols_per_slot() - 1;
        let fits = resource.symbols > 0 && resource.symbols - 1 <= resource.start_position;
        last.checked_sub(resource.start_position)
            .filter(|_| fits)
            .map(|start| SymbolRange::new(start, resource.symbols))
    }

    /// The signal, if it lies within the bandwidth part.
    pub(super) fn signal(&self, link: &Link, slot: Slot, dropped: SymbolSet) -> Option<Srs> {
        let resource = self.resource;
        let part = &link.part;
        let widths = BANDWIDTHS.get(usize::from(resource.c_srs))?;
        let mut srs = Srs::default();
        (srs.slot, srs.symbols, srs.rbs) = (slot, self.symbols(link)?, *widths.get(usize::from(resource.b_srs))?);
        srs.dropped = dropped & srs.symbols.set();
        srs.ports = resource.ports;
        srs.comb = resource.comb;
        srs.comb_offset = resource.comb_offset;
        srs.cyclic_shift = resource.cyclic_shift;
        srs.sequence_id = resource.sequence_id;
        srs.hopping = sequence_hopping(resource.sequence_hopping);
        let shift = resource.frequency_shift.min(268);
        let reference = shift + if part.start.0 <= shift { 0 } else { part.start.0 };
        let in_hyperframe = slot.0 % (1024 * part.clock.numerology.slots_per_frame());
        let periods = resource
            .periodicity
            .filter(|_| !self.is_aperiodic())
            .map_or(0, |period| in_hyperframe / u64::from(period.slots.max(1)));
        let repetition = resource.repetition.max(1);
        for symbol in 0..resource.symbols {
            let count = periods * u64::from(resource.symbols / repetition) + u64::from(symbol / repetition);
            let first = reference + position(resource, widths, count);
            (first + srs.rbs <= part.start.0 + part.size).then_some(())?;
            srs.first_crbs[usize::from(symbol)] = Crb(first);
        }
        Some(srs)
    }
}

/// The blocks from the reference point to transmission number `count`: the sum of m_SRS,b n_b.
fn position(resource: &SrsResource, widths: &[u16; 4], count: u64) -> u16 {
    let mut blocks = 0;
    let mut earlier = 1;
    for b in 1..=usize::from(resource.b_srs) {
        let width = u64::from(widths[b]);
        let n = u64::from(widths[b - 1] / widths[b]);
        let mut index = 4 * u64::from(resource.frequency_position) / width;
        if b > usize::from(resource.b_hop) {
            let within = count % (earlier * n);
            index += if n % 2 == 0 {
                n / 2 * (within / earlier) + within / (2 * earlier)
            } else {
                n / 2 * (count / earlier)
            };
            earlier *= n;
        }
        blocks += width * (index % n);
    }
    blocks as u16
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
