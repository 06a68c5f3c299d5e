//! What a HARQ process remembers of a transport block.

use std::fmt;

use super::{Error, Segmentation};
use crate::ldpc::MAX_LIFTING;

/// A TB needs at most one code block for this many bits: K_cb of base graph 2, less the code block's CRC.
const MIN_BITS_PER_CODE_BLOCK: usize = 3816;

/// N of base graph 2 at the largest lifting size.
const GRAPH_2_CODEWORD_BITS: usize = 50 * MAX_LIFTING;
/// The longer of the two CRCs that a TB can have.
const MAX_TB_CRC_BITS: usize = 24;

/// What is known about one code block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum CodeBlockState {
    /// This many soft bits from the start of its codeword are stored.
    Soft(usize),
    /// Its bytes are stored.
    Passed,
}

/// The HARQ buffer of one TB: the soft bits of the code blocks that have failed, and the bytes of those that have
/// passed.
///
/// Keep one for each HARQ process and codeword. Call [`reset`](Self::reset) when a new TB begins, hand the buffer to
/// [`Decoder::decode`](super::Decoder::decode) with each transmission, and take the TB from [`block`](Self::block).
///
/// Soft bits are only written on a failure, so most of its memory is never touched while the channel is good.
pub struct SoftBuffer {
    pub(super) segmentation: Option<Segmentation>,
    pub(super) states: Vec<CodeBlockState>,
    pub(super) soft: Vec<i8>,
    pub(super) bytes: Vec<u8>,
    pub(super) passed: bool,
}

impl SoftBuffer {
    /// A buffer for transport blocks of up to `max_tbs` bits.
    pub fn new(max_tbs: u32) -> Self {
        // Base graph 2 needs the most code blocks and the most soft bits for a given TB size.
        let code_blocks = (max_tbs as usize + MAX_TB_CRC_BITS).div_ceil(MIN_BITS_PER_CODE_BLOCK);
        Self {
            segmentation: None,
            states: vec![CodeBlockState::Soft(0); code_blocks],
            soft: vec![0; code_blocks * GRAPH_2_CODEWORD_BITS],
            bytes: vec![0; max_tbs as usize / 8 + MAX_TB_CRC_BITS / 8],
            passed: false,
        }
    }

    /// Forgets the TB, so that the next transmission is not combined with it.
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
            let code_blocks = segmentation.blocks();
            let fits = code_blocks * segmentation.tb_bytes_per_code_block() <= self.bytes.len()
                && code_blocks * segmentation.code.codeword_bits() <= self.soft.len();
            self.states
                .get_mut(..code_blocks)
                .filter(|_| fits)
                .ok_or(Error::BufferTooSmall(segmentation.tbs))?
                .fill(CodeBlockState::Soft(0));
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
