//! The sizes of the formats after alignment (TS 38.212 7.3.1.0), and their reading.

use arrayvec::ArrayVec;
use ferrue_nr::RntiKind;
use ferrue_nr::channel::DciBits;

use super::{Dci, DciContext, Field, Format, Layout, Scope, downlink, fallback, uplink};
use crate::cell::ServingCell;
use crate::pdcch::SearchSpaceSet;

/// The formats whose fields depend on dedicated configuration.
const CONFIGURED: [Format; 5] = [Format::F0_1, Format::F1_1, Format::F0_2, Format::F1_2, Format::F4_2];

// Their positions in that list.
const F0_1: usize = 0;
const F1_1: usize = 1;
const F0_2: usize = 2;
const F1_2: usize = 3;

/// TS 38.212 7.3.1: a shorter DCI is padded to this.
const MIN_DCI_BITS: usize = 12;

/// TS 38.212 7.3.1.0: how many sizes the UE monitors with the C-RNTI.
const MAX_SIZES: usize = 3;

fn position(format: Format) -> Option<usize> {
    CONFIGURED.iter().position(|&known| known == format)
}

/// The sizes and layouts of the DCI formats for the active BWPs of one cell.
///
/// It is made again when the configuration or an active BWP changes, which allocates nothing. The PDCCH search asks it
/// for the sizes to try, and then has it [`identify`](Self::identify) and [`read`](Self::read) what was decoded.
#[derive(Clone, Debug, Default)]
pub(crate) struct Formats {
    /// Those of [`CONFIGURED`], with the widest TCI field and for a single PDSCH or PUSCH.
    layouts: [Layout; 5],
    sizes: [usize; 5],
    /// The fallback formats in common and in UE-specific search spaces.
    common: usize,
    specific: usize,
    /// Step 4A has been applied.
    aligned_to_common: bool,
}

impl Formats {
    /// `pcell` has the PUCCH and the search spaces for `cell`.
    pub(crate) fn new(cell: &ServingCell, pcell: &ServingCell) -> Self {
        let layouts = CONFIGURED.map(|format| match format {
            _ if format.is_uplink() => uplink::layout(cell, format),
            _ => downlink::layout(cell, pcell, format),
        });
        // The formats of two uplinks are padded to the larger.
        let uplinks = || std::iter::once(cell).chain(cell.supplementary.as_deref());
        let sizes = std::array::from_fn(|index| match CONFIGURED[index] {
            format if format.is_uplink() => uplinks()
                .map(|cell| uplink::layout_bits(cell, format))
                .fold(0, usize::max),
            format => downlink::size(cell, pcell, format, &layouts[index]),
        });
        let common = fallback::downlink(cell, RntiKind::C, true, cell.initial_size).bits();
        let assignment = fallback::downlink(cell, RntiKind::C, false, cell.dl().crbs.size).bits();
        let specific = uplinks()
            .map(|cell| fallback::uplink(cell, false, false, None).bits())
            .fold(assignment, usize::max);
        let mut formats = Self {
            layouts,
            sizes: sizes.map(|size: usize| size.clamp(MIN_DCI_BITS, DciBits::MAX)),
            common,
            specific,
            aligned_to_common: false,
        };
        formats.align(&pcell.dl().pdcch.spaces);
        formats
    }

    /// Steps 2 to 4 of TS 38.212 7.3.1.0.
    fn align(&mut self, spaces: &[SearchSpaceSet]) {
        let unpadded = self.sizes;
        // Step 2: a bit of padding tells formats 0_1 and 1_1 from a fallback format of the same size in a USS.
        if spaces.iter().any(|space| !space.common && space.has(Format::F1_0)) {
            for index in [F0_1, F1_1] {
                if self.sizes[index] == self.specific {
                    self.sizes[index] += 1;
                }
            }
        }
        // Step 4A: that bit goes, and the fallback formats in a USS take their size in a CSS.
        if self.too_many_sizes(spaces) {
            self.sizes = unpadded;
            self.specific = self.common;
            self.aligned_to_common = true;
        }
        // Steps 4B and 4C: the shorter of an uplink and a downlink format is padded to the longer.
        for (uplink, downlink) in [(F0_2, F1_2), (F0_1, F1_1)] {
            if self.too_many_sizes(spaces) {
                let larger = self.sizes[uplink].max(self.sizes[downlink]);
                self.sizes[uplink] = larger;
                self.sizes[downlink] = larger;
            }
        }
    }

    fn too_many_sizes(&self, spaces: &[SearchSpaceSet]) -> bool {
        let mut sizes = ArrayVec::<usize, 8>::new();
        for space in spaces {
            // The first six are the unicast formats.
            for format in Format::ALL[..6].iter().filter(|&&format| space.has(format)) {
                add_size(&mut sizes, self.size(*format, space.common));
            }
        }
        sizes.len() > MAX_SIZES
    }

    pub(crate) fn size(&self, format: Format, common: bool) -> usize {
        let fallback = if common { self.common } else { self.specific };
        position(format).map_or(fallback, |index| self.sizes[index])
    }

    pub(crate) fn sizes_in(&self, space: &SearchSpaceSet) -> ArrayVec<usize, 8> {
        let mut sizes = ArrayVec::new();
        for format in Format::ALL.into_iter().filter(|&format| space.has(format)) {
            add_size(&mut sizes, self.size(format, space.common));
        }
        sizes
    }

    pub(crate) fn has_field(&self, format: Format, field: Field) -> bool {
        position(format).is_some_and(|index| self.layouts[index].width(field) > 0)
    }

    pub(crate) fn has_initial_size(&self, space: &SearchSpaceSet) -> bool {
        space.common || self.aligned_to_common
    }

    /// The format that `bits` have in `space`.
    pub(crate) fn identify(&self, space: &SearchSpaceSet, kind: RntiKind, bits: &DciBits) -> Option<Format> {
        use Format::*;
        // The first bit is the identifier for DCI formats, where the RNTI allows both directions.
        let downlink = bits.field(0, 1) == 1;
        let formats: &[Format] = match kind {
            RntiKind::Si | RntiKind::P | RntiKind::Ra | RntiKind::MsgB => &[F1_0],
            RntiKind::G | RntiKind::GCs => &[F4_1, F4_2],
            RntiKind::GBroadcast | RntiKind::Mcch => &[F4_0],
            RntiKind::SpCsi if downlink => &[],
            _ if downlink => &[F1_0, F1_1, F1_2],
            _ => &[F0_0, F0_1, F0_2],
        };
        formats
            .iter()
            .copied()
            .find(|&format| space.has(format) && self.size(format, space.common) == bits.len())
    }

    /// The fields of `dci`, of which only those that decide the layout need be set.
    pub(crate) fn layout(&self, cell: &ServingCell, dci_ctx: &DciContext, dci: &Dci) -> Layout {
        let format = dci.format;
        let Some(index) = position(format) else {
            return self.fallback_layout(cell, dci_ctx, dci);
        };
        let layout = &self.layouts[index];
        if dci.dfi == 1 && dci_ctx.kind == RntiKind::Cs {
            return fallback::cg_dfi(layout);
        }
        if format.is_uplink() {
            let sul = cell.sul_for(dci, dci_ctx.kind);
            if format == Format::F0_1
                && let Some(layout) = uplink::multi_pusch_layout(sul.unwrap_or(cell), dci.tdra)
            {
                return layout;
            }
            // Only the layouts of the normal uplink are kept.
            return sul.map_or_else(|| layout.clone(), |sul| uplink::layout(sul, format));
        }
        let profile = cell.dl().pdsch.profile(Scope::of_format(format));
        let row = profile.table.rows.get(dci.tdra as usize);
        let multi_pdsch = row.is_some_and(|row| row.entries.len() > 1);
        downlink::adjusted(layout, dci_ctx.tci_bits, multi_pdsch.then_some(profile.most_pdschs))
    }

    /// The same for formats 0_0, 1_0, 4_0 and 4_1.
    fn fallback_layout(&self, cell: &ServingCell, dci_ctx: &DciContext, dci: &Dci) -> Layout {
        if dci.format == Format::F0_0 {
            let size = self.size(dci.format, dci_ctx.common);
            let carrier = cell.sul_for(dci, dci_ctx.kind).unwrap_or(cell);
            let layout = fallback::uplink(carrier, dci_ctx.initial_size, dci_ctx.common, Some(size));
            return if cell.supplementary.is_some() {
                fallback::with_uplink_indicator(&layout, size)
            } else {
                layout
            };
        }
        let layout = fallback::downlink(
            cell,
            dci_ctx.kind,
            dci_ctx.common,
            fallback::downlink_rbs(cell, dci_ctx),
        );
        if dci_ctx.kind == RntiKind::C && fallback::is_all_ones(cell, dci_ctx, dci.fdra) {
            fallback::pdcch_order(layout.width(Field::Fdra))
        } else {
            layout
        }
    }

    /// Reads the fields of a DCI whose layout depends on some of its own fields.
    ///
    /// Those come before the fields that they move, so a first reading with the plain layout finds them, and a second
    /// is right. With two uplinks the first finds the UL/SUL indicator, the second the TDRA row, and a third is needed.
    pub(crate) fn read(&self, cell: &ServingCell, dci_ctx: &DciContext, format: Format, bits: &DciBits) -> Dci {
        let layout = self.layout(cell, dci_ctx, &Dci::new(format));
        let dci = layout.read(format, bits);
        let settled = self.layout(cell, dci_ctx, &dci);
        if settled == layout {
            return dci;
        }
        let dci = settled.read(format, bits);
        if cell.two_puschs {
            self.layout(cell, dci_ctx, &dci).read(format, bits)
        } else {
            dci
        }
    }
}

fn add_size(sizes: &mut ArrayVec<usize, 8>, size: usize) {
    if !sizes.contains(&size) && size <= DciBits::MAX {
        sizes.push(size);
    }
}
