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
    /// Symbols on each layer.
    elements: usize,
    /// N_cb.
    length: usize,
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

        let limit = coding.tbs_lbrm.map_or(usize::MAX, |tbs| {
            (tbs as usize).saturating_mul(3) / (2 * segmentation.blocks())
        });
        let length = code.codeword_bits().min(limit);
        require(length > 0, "TBS_LBRM")?;
        let place = |bit: usize| (bit - code.punctured_bits()).min(length);
        let fillers = place(8 * segmentation.block_bytes)..place(code.message_bits());

        // Table 5.4.2.1-2.
        let columns = if code.graph() == Graph::One {
            [0, 17, 33, 56]
        } else {
            [0, 13, 25, 43]
        };
        let k0 = columns[usize::from(coding.rv)] * length / code.codeword_bits() * code.lifting();
        let start = k0 - (k0.clamp(fillers.start, fillers.end) - fillers.start) + coding.earlier_bits as usize;
        Ok(Self {
            segmentation,
            qm,
            layers,
            elements: coded_bits / (qm * layers),
            length,
            fillers,
            start,
        })
    }

    /// The modulation symbols of a code block: E_r / Q_m of them.
    pub fn symbols(&self, block: usize) -> Range<usize> {
        let blocks = self.segmentation.blocks();
        let shorter = blocks - self.elements % blocks;
        let start = |block: usize| self.layers * (block * (self.elements / blocks) + block.saturating_sub(shorter));
        start(block)..start(block + 1)
    }

    /// Where the selected bits `selected` lie in the codeword: each run with its offset among them.
    pub fn runs(&self, selected: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
        let mut done = 0;
        std::iter::from_fn(move || {
            let index = (self.start + selected.start + done) % (self.length - self.fillers.len());
            let (first, end) = if index < self.fillers.start {
                (index, self.fillers.start)
            } else {
                (index + self.fillers.len(), self.length)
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
