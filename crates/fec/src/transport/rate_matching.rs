//! Which bits of each codeword are sent (TS 38.212 5.4.2.1).

use std::ops::Range;

use super::{Coding, Error, Segmentation};
use crate::ldpc::Graph;

/// The selection of bits for one transmission.
#[derive(Clone, Debug)]
pub(super) struct RateMatching {
    pub segmentation: Segmentation,
    pub qm: usize,
    layers: usize,
    symbols_per_layer: usize,
    /// N_cb: the length of the circular buffer.
    buffer_bits: usize,
    /// Where the filler bits lie in the circular buffer. The selection passes over them.
    fillers: Range<usize>,
    /// Where the selection starts, counted without the fillers.
    start: usize,
}

impl RateMatching {
    pub fn new(coding: &Coding, coded_bits: usize) -> Result<Self, Error> {
        let segmentation = Segmentation::new(coding.tbs, coding.rate_x2048)?;
        let code = segmentation.code;
        let qm = usize::from(coding.qm);
        let layers = usize::from(coding.layers);
        let require = |holds: bool, field| holds.then_some(()).ok_or(Error::OutOfRange(field));
        require(matches!(qm, 1 | 2 | 4 | 6 | 8 | 10), "the modulation order")?;
        require(matches!(layers, 1..=4), "the number of layers")?;
        require(coding.rv < 4, "the redundancy version")?;
        if coded_bits == 0 || !coded_bits.is_multiple_of(qm * layers) {
            return Err(Error::CodedBits(coded_bits));
        }

        // N_ref is TBS_LBRM / (C R_LBRM), with R_LBRM = 2/3.
        let limit = coding.tbs_lbrm.map_or(usize::MAX, |tbs| {
            (tbs as usize).saturating_mul(3) / (2 * segmentation.blocks())
        });
        let buffer_bits = code.codeword_bits().min(limit);
        require(buffer_bits > 0, "TBS_LBRM")?;
        let place = |bit: usize| (bit - code.punctured_bits()).min(buffer_bits);
        let fillers = place(8 * segmentation.block_bytes)..place(code.message_bits());

        // Table 5.4.2.1-2: k0 of each redundancy version, in columns of an unlimited buffer.
        let columns = if code.graph() == Graph::One {
            [0, 17, 33, 56]
        } else {
            [0, 13, 25, 43]
        };
        let k0 = columns[usize::from(coding.rv)] * buffer_bits / code.codeword_bits() * code.lifting();
        let start = k0 - (k0.clamp(fillers.start, fillers.end) - fillers.start) + coding.earlier_bits as usize;
        Ok(Self {
            segmentation,
            qm,
            layers,
            symbols_per_layer: coded_bits / (qm * layers),
            buffer_bits,
            fillers,
            start,
        })
    }

    /// The modulation symbols of a code block: E_r / Q_m of them.
    pub fn symbols(&self, code_block: usize) -> Range<usize> {
        let code_blocks = self.segmentation.blocks();
        // If the symbols do not divide evenly, the last code blocks get one more on each layer.
        let shorter = code_blocks - self.symbols_per_layer % code_blocks;
        let start = |code_block: usize| {
            self.layers * (code_block * (self.symbols_per_layer / code_blocks) + code_block.saturating_sub(shorter))
        };
        start(code_block)..start(code_block + 1)
    }

    /// Finds a range of the selected bits in the codeword. They lie in runs, which end at the fillers and at the end of
    /// the circular buffer. Each run comes with the offset of its first bit within `selected`.
    pub fn runs(&self, selected: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
        let mut done = 0;
        std::iter::from_fn(move || {
            let index = (self.start + selected.start + done) % (self.buffer_bits - self.fillers.len());
            let (first, end) = if index < self.fillers.start {
                (index, self.fillers.start)
            } else {
                (index + self.fillers.len(), self.buffer_bits)
            };
            let offset = done;
            let count = (end - first).min(selected.len() - done);
            done += count;
            (count > 0).then_some((offset, first..first + count))
        })
    }

    /// How far into the codeword the first `count` selected bits reach.
    pub fn reach(&self, count: usize) -> usize {
        self.runs(0..count).map(|(_, run)| run.end).max().unwrap_or(0)
    }
}
