//! Which resource elements of a PUSCH carry data and which control information (TS 38.212 6.2.7).

use std::ops::Range;

use ferrue_nr::{SYMBOLS_PER_SLOT, SymbolRange};

use super::{Layout, Sizes};
use crate::uplink::{Error, MAX_WIDTH, require};

/// One of the streams of coded bits that share a PUSCH: the UL-SCH, or a kind of UCI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::uplink) enum Stream {
    Data,
    Csi1,
    Csi2,
    Ack,
}

// The marks of an RE, which are bits. An RE without any carries data.
const CSI1: u8 = 1;
const CSI2: u8 = 2;
/// The RE carries HARQ-ACK. If it is also `RESERVED`, that overwrites the data or CSI part 2 which was mapped there.
const ACK: u8 = 4;
/// The RE is set aside for up to two bits of HARQ-ACK. CSI part 1 avoids it, but data and CSI part 2 do not.
const RESERVED: u8 = 8;

impl Stream {
    /// Whether bits of this stream are mapped to an RE with these marks, even if HARQ-ACK then overwrites them.
    fn has(self, marks: u8) -> bool {
        match self {
            Self::Data => marks & (CSI1 | CSI2) == 0 && marks != ACK,
            Self::Csi1 => marks & CSI1 != 0,
            Self::Csi2 => marks & CSI2 != 0,
            Self::Ack => marks & ACK != 0,
        }
    }
}

/// The multiplexing of one PUSCH, as the marks of each RE that is not DM-RS, in the order of the codeword.
///
/// The transmitter and the receiver call `plan` for each PUSCH, and then copy the bits of each stream by its `runs`.
pub(in crate::uplink) struct Multiplex {
    marks: Vec<u8>,
}

impl Multiplex {
    pub(in crate::uplink) fn new() -> Self {
        Self {
            marks: Vec::with_capacity(MAX_WIDTH * SYMBOLS_PER_SLOT),
        }
    }

    /// Gives each kind of UCI as many REs as `sizes` says.
    pub(in crate::uplink) fn plan(&mut self, layout: Layout, sizes: Sizes) -> Result<(), Error> {
        self.marks.clear();
        self.marks.resize(layout.data_res(), 0);
        let first = first_hop_share(layout, sizes);
        let second = Sizes {
            ack: sizes.ack - first.ack,
            reserved: sizes.reserved - first.reserved,
            csi1: sizes.csi1.saturating_sub(first.csi1),
            csi2: sizes.csi2.saturating_sub(first.csi2),
            ..sizes
        };
        for (hop, share) in layout.hops().zip([first, second]) {
            let after_dmrs = layout.after_dmrs(hop);
            let late = after_dmrs..hop.end();
            let whole = hop.iter();
            // Step 1 reserves REs after the first DM-RS. HARQ-ACK takes some of those (step 5), or else any there (step
            // 2).
            self.mark_res(layout, late.clone(), share.reserved, RESERVED, |_| true);
            let ack = self.mark_res(layout, late, share.ack, ACK, |marks| {
                !sizes.punctures || marks == RESERVED
            });
            // Step 3 maps the CSI from the start of the hop. What is left over carries the UL-SCH (step 4).
            let csi1 = self.mark_res(layout, whole.clone(), share.csi1, CSI1, |marks| marks == 0);
            let csi2 = self.mark_res(layout, whole, share.csi2, CSI2, |marks| Stream::Data.has(marks));
            require(
                ack && csi1 && csi2,
                "the control information does not fit its hop of the PUSCH",
            )?;
        }
        Ok(())
    }

    /// Marks `count` of the REs that `is_free` accepts: all of them in one symbol after another, and the rest evenly
    /// spaced in the last. Tells whether there were enough.
    fn mark_res(
        &mut self,
        layout: Layout,
        symbols: Range<u8>,
        mut count: usize,
        mark: u8,
        is_free: impl Fn(u8) -> bool,
    ) -> bool {
        for symbol in symbols.filter(|&symbol| layout.symbols_without_dmrs().contains(symbol)) {
            if count == 0 {
                break;
            }
            let marks = &mut self.marks[layout.data_res_of(symbol)];
            let free = marks.iter().filter(|&&marks| is_free(marks)).count();
            let chosen = marks
                .iter_mut()
                .filter(|marks| is_free(**marks))
                .step_by((free / count).max(1))
                .take(count);
            chosen.for_each(|marks| *marks |= mark);
            count -= count.min(free);
        }
        count == 0
    }

    /// The REs that a stream has.
    pub(in crate::uplink) fn count(&self, stream: Stream) -> usize {
        self.runs(stream, 1).map(|run| run.len()).sum()
    }

    /// Where the bits of a stream lie in the codeword, as runs in their order. Each RE has `bits` bits.
    pub(in crate::uplink) fn runs(&self, stream: Stream, bits: usize) -> impl Iterator<Item = Range<usize>> {
        let mut end = 0;
        let alike = std::iter::from_fn(move || {
            let start = end;
            let marks = *self.marks.get(end)?;
            // Most symbols have only data.
            let is_alike = |chunk: &&[u8; 32]| **chunk == [marks; 32];
            end += 32 * self.marks[end..].as_chunks().0.iter().take_while(is_alike).count();
            end += self.marks[end..].iter().take_while(|&&other| other == marks).count();
            Some((marks, start * bits..end * bits))
        });
        alike.filter(move |(marks, _)| stream.has(*marks)).map(|(_, run)| run)
    }
}

/// The REs that each kind of UCI has in the first hop.
///
/// With two hops that is half of each. Without UL-SCH the CSI must fill the PUSCH, so each kind takes no more than
/// fits, and the last takes all that is left of the hop.
fn first_hop_share(layout: Layout, sizes: Sizes) -> Sizes {
    let mut hops = layout.hops();
    let (Some(hop), Some(_)) = (hops.next(), hops.next()) else {
        return sizes;
    };
    let mut half = Sizes {
        ack: sizes.ack / 2,
        reserved: sizes.reserved / 2,
        csi1: sizes.csi1 / 2,
        csi2: sizes.csi2 / 2,
        ..sizes
    };
    if layout.pusch.codeword.tbs == 0 {
        let from = |first: u8| {
            layout.width() * (layout.symbols_without_dmrs() & SymbolRange::new(first, hop.end() - first).set()).len()
        };
        half.ack = half.ack.min(from(layout.after_dmrs(hop)));
        let room = from(hop.start).saturating_sub(half.ack.max(half.reserved));
        half.csi1 = if sizes.csi2 == 0 {
            room.min(sizes.csi1)
        } else {
            room.min(half.csi1)
        };
        half.csi2 = (from(hop.start) - half.csi1 - if sizes.punctures { 0 } else { half.ack }).min(sizes.csi2);
    }
    half
}
