//! Where a channel lies in the rows of a grid.

use std::ops::Range;

use ferrue_nr::SUBCARRIERS_PER_RB;

use super::basis::MAX_BLOCK_RBS;

/// The resource blocks of a channel, in the order in which they take its data.
#[derive(Debug)]
pub(crate) struct Footprint {
    runs: Vec<Range<usize>>,
    /// How many blocks in a row have one precoder.
    stretches: Vec<usize>,
    rbs: usize,
}

impl Footprint {
    /// An empty one, which does not allocate for up to `max_rbs` blocks.
    pub fn new(max_rbs: usize) -> Self {
        Self {
            runs: Vec::with_capacity(max_rbs),
            stretches: Vec::with_capacity(max_rbs),
            rbs: 0,
        }
    }

    pub fn clear(&mut self) {
        self.runs.clear();
        self.stretches.clear();
        self.rbs = 0;
    }

    /// Adds the blocks at `span` of a row. If they adjoin the last, `same_precoder` lets one estimate span both.
    pub fn push(&mut self, span: Range<usize>, same_precoder: bool) {
        let rbs = span.len() / SUBCARRIERS_PER_RB;
        let run = self.runs.last_mut().filter(|run| run.end == span.start);
        match self.stretches.last_mut().filter(|_| same_precoder && run.is_some()) {
            Some(stretch) => *stretch += rbs,
            None => self.stretches.push(rbs),
        }
        match run {
            Some(run) => run.end = span.end,
            None => self.runs.push(span),
        }
        self.rbs += rbs;
    }

    pub fn rbs(&self) -> usize {
        self.rbs
    }

    /// Its subcarriers in a row.
    pub fn runs(&self) -> &[Range<usize>] {
        &self.runs
    }

    /// Splits its blocks, numbered from 0, into those that are filtered together.
    pub(super) fn split(&self, blocks: &mut Vec<Range<usize>>) {
        blocks.clear();
        let mut next = 0;
        for &stretch in &self.stretches {
            let end = next + stretch;
            while next < end {
                // A single block at the end would be estimated badly.
                let size = if end - next == MAX_BLOCK_RBS + 1 {
                    MAX_BLOCK_RBS - 1
                } else {
                    MAX_BLOCK_RBS.min(end - next)
                };
                blocks.push(next..next + size);
                next += size;
            }
        }
    }
}
