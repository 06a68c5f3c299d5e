//! What a HARQ process remembers of a transport block.

use std::fmt;

use super::{Error, Segmentation};

/// The fewest bits of a transport block that a code block holds when there are several, but for rounding.
const SMALLEST_SHARE: usize = 3816;

/// What is known about one code block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// So many soft bits from the start of its codeword are stored.
    Soft(usize),
    /// Its bytes are stored.
    Passed,
}

/// The soft bits of the code blocks that have failed, and the bytes of those that have passed.
///
/// Soft bits are only written on a failure, so most of its memory is never touched while the channel is good.
pub struct SoftBuffer {
    pub(super) segmentation: Option<Segmentation>,
    pub(super) states: Vec<State>,
    pub(super) soft: Vec<i8>,
    pub(super) bytes: Vec<u8>,
    pub(super) passed: bool,
}

impl SoftBuffer {
    /// A buffer for transport blocks of up to `max_tbs` bits.
    pub fn new(max_tbs: u32) -> Self {
        // The second graph has the most blocks and the longest codewords for a given size.
        let blocks = (max_tbs as usize + 24).div_ceil(SMALLEST_SHARE);
        Self {
            segmentation: None,
            states: vec![State::Soft(0); blocks],
            soft: vec![0; blocks * 50 * 384],
            bytes: vec![0; max_tbs as usize / 8 + 3],
            passed: false,
        }
    }

    /// Forgets the block, so that the next transmission is not combined with it.
    pub fn reset(&mut self) {
        self.segmentation = None;
        self.passed = false;
    }

    /// The transport block, once it has passed its CRC.
    pub fn block(&self) -> Option<&[u8]> {
        self.segmentation
            .filter(|_| self.passed)
            .map(|segmentation| &self.bytes[..segmentation.tbs as usize / 8])
    }

    /// Keeps what it holds if that has the same segmentation, and otherwise starts anew.
    pub(super) fn prepare(&mut self, segmentation: Segmentation) -> Result<(), Error> {
        if self.segmentation != Some(segmentation) {
            self.reset();
            let blocks = segmentation.blocks();
            let fits = blocks * segmentation.share() <= self.bytes.len()
                && blocks * segmentation.code.codeword_bits() <= self.soft.len();
            self.states
                .get_mut(..blocks)
                .filter(|_| fits)
                .ok_or(Error::BufferTooSmall(segmentation.tbs))?
                .fill(State::Soft(0));
            self.segmentation = Some(segmentation);
        }
        Ok(())
    }
}

impl fmt::Debug for SoftBuffer {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("SoftBuffer");
        fields
            .field("segmentation", &self.segmentation)
            .field("passed", &self.passed)
            .finish_non_exhaustive()
    }
}
