//! The sizes of the formats after alignment (TS 38.212 7.3.1.0), and their reading.

use arrayvec::ArrayVec;
use ferrue_nr::RntiKind;
use ferrue_nr::channel::DciBits;

use super::{Dci, DciContext, Field, Format, Layout, Scope, downlink, fallback, uplink};
use crate::cell::ServingCell;
use crate::pdcch::SearchSpaceSet;

/// The formats whose fields depend on dedicated configuration.
const CONFIGURED: [Format; 5] = [Format::F0_1, Format::F1_1, Format::F0_2, Format::F1_2, Format::F4_2];

/// The formats of the active BWPs.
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
            sizes: sizes.map(|size: usize| size.clamp(12, DciBits::MAX)),
            common,
            specific,
            aligned_to_common: false,
        };
        formats.align(&pcell.dl().pdcch.spaces);
        formats
    }

    /// Steps 2 to 4.
    fn align(&mut self, spaces: &[SearchSpaceSet]) {
        let unpadded = self.sizes;
        if spaces.iter().any(|space| !space.common && space.has(Format::F1_0)) {
            self.sizes[..2]
                .iter_mut()
                .filter(|size| **size == self.specific)
                .for_each(|size| *size += 1);
        }
        if self.too_many(spaces) {
            self.sizes = unpadded;
            self.specific = self.common;
            self.aligned_to_common = true;
        }
        for pair in [2, 0] {
            if self.too_many(spaces) {
                let larger = self.sizes[pair].max(self.sizes[pair + 1]);
                self.sizes[pair..pair + 2].fill(larger);
            }
        }
    }

    fn too_many(&self, spaces: &[SearchSpaceSet]) -> bool {
        let mut sizes = ArrayVec::<usize, 8>::new();
        for space in spaces {
            for format in Format::ALL[..6].iter().filter(|&&format| space.has(format)) {
                add(&mut sizes, self.size(*format, space.common));
            }
        }
        sizes.len() > 3
    }

    pub(crate) fn size(&self, format: Format, common: bool) -> usize {
        let fallback = if common { self.common } else { self.specific };
        CONFIGURED
            .iter()
            .position(|&known| known == format)
            .map_or(fallback, |index| self.sizes[index])
    }

    pub(crate) fn sizes_in(&self, space: &SearchSpaceSet) -> ArrayVec<usize, 8> {
        let mut sizes = ArrayVec::new();
        for format in Format::ALL.into_iter().filter(|&format| space.has(format)) {
            add(&mut sizes, self.size(format, space.common));
        }
        sizes
    }

    pub(crate) fn has_field(&self, format: Format, field: Field) -> bool {
        CONFIGURED
            .iter()
            .position(|&known| known == format)
            .is_some_and(|index| self.layouts[index].width(field) > 0)
    }

    pub(crate) fn has_initial_size(&self, space: &SearchSpaceSet) -> bool {
        space.common || self.aligned_to_common
    }

    /// The format that `bits` have in `space`.
    pub(crate) fn identify(&self, space: &SearchSpaceSet, kind: RntiKind, bits: &DciBits) -> Option<Format> {
        use Format::*;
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
        let size = self.size(dci.format, dci_ctx.common);
        let rbs = if dci_ctx.initial_size {
            cell.initial_size
        } else {
            cell.dl().crbs.size
        };
        let supplementary = cell.sul_for(dci, dci_ctx.kind);
        let carrier = supplementary.unwrap_or(cell);
        match CONFIGURED
            .iter()
            .position(|&known| known == format)
            .map(|index| &self.layouts[index])
        {
            None if format == Format::F0_0 => {
                let layout = fallback::uplink(carrier, dci_ctx.initial_size, dci_ctx.common, Some(size));
                if cell.supplementary.is_some() {
                    fallback::with_uplink_indicator(&layout, size)
                } else {
                    layout
                }
            }
            None => {
                let layout = fallback::downlink(cell, dci_ctx.kind, dci_ctx.common, rbs);
                let order = dci_ctx.kind == RntiKind::C && dci.fdra == (1 << layout.width(Field::Fdra)) - 1;
                if order {
                    fallback::pdcch_order(layout.width(Field::Fdra))
                } else {
                    layout
                }
            }
            Some(layout) if dci.dfi == 1 && dci_ctx.kind == RntiKind::Cs => fallback::feedback(layout),
            Some(layout) if format.is_uplink() => (format == Format::F0_1)
                .then(|| uplink::multiple_layout(carrier, dci.tdra))
                .flatten()
                .unwrap_or_else(|| supplementary.map_or_else(|| layout.clone(), |cell| uplink::layout(cell, format))),
            Some(layout) => {
                let profile = cell.dl().pdsch.profile(Scope::of_format(format));
                let several = profile
                    .table
                    .rows
                    .get(dci.tdra as usize)
                    .is_some_and(|row| row.entries.len() > 1);
                downlink::adjusted(layout, dci_ctx.tci_bits, several.then_some(profile.most_pdschs))
            }
        }
    }

    /// The fields that decide a layout come before those that they move, so the second reading is right. On
    /// a supplementary uplink only that one finds the row, and a third is needed.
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

fn add(sizes: &mut ArrayVec<usize, 8>, size: usize) {
    if !sizes.contains(&size) && size <= DciBits::MAX {
        sizes.push(size);
    }
}
