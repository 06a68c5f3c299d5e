//! The order and the widths of the fields of one format.

use arrayvec::ArrayVec;
use ferrue_nr::channel::DciBits;

use super::{Dci, Field, Format};

/// The fields of a format from bit a0 on, before size alignment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Layout(ArrayVec<(Field, u8), 48>);

impl Layout {
    /// Fields of no width are left out.
    pub(crate) fn of(fields: impl IntoIterator<Item = (Field, u8)>) -> Self {
        Self(fields.into_iter().filter(|&(_, width)| width > 0).take(48).collect())
    }

    pub(crate) fn fields(&self) -> impl Iterator<Item = (Field, u8)> {
        self.0.iter().copied()
    }

    pub(crate) fn bits(&self) -> usize {
        self.0.iter().map(|&(_, width)| usize::from(width)).sum()
    }

    pub(crate) fn width(&self, field: Field) -> u8 {
        self.0
            .iter()
            .find(|&&(known, _)| known == field)
            .map_or(0, |&(_, width)| width)
    }

    pub(crate) fn read(&self, format: Format, bits: &DciBits) -> Dci {
        let mut dci = Dci::new(format);
        let mut start = 0;
        for &(field, width) in &self.0 {
            dci.set(field, bits.field(start, width.into()) as u32);
            start += usize::from(width);
        }
        dci
    }

    /// The low bits of each field of `dci` that this layout has.
    pub(crate) fn cut(&self, dci: &Dci) -> Dci {
        self.read(dci.format, &self.write(dci, 0))
    }

    /// The bits of `dci`, padded to `size`.
    pub(crate) fn write(&self, dci: &Dci, size: usize) -> DciBits {
        let mut bits = DciBits::default();
        for (field, width) in self.fields() {
            bits.push(dci.get(field).into(), width.into());
        }
        bits.push(0, size.saturating_sub(bits.len()));
        bits
    }
}
