//! The choice of the base graph and the code blocks (TS 38.212 7.2.1, 7.2.2 and 5.2.2).

use super::Error;
use crate::crc::{CRC16, CRC24A, CRC24B, Crc};
use crate::ldpc::{Code, Graph, MAX_LIFTING};

/// L: the CRC of each code block, if there are several.
const CODE_BLOCK_CRC_BITS: usize = 24;

/// How a transport block splits into code blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segmentation {
    pub(super) code: Code,
    pub(super) tbs: u32,
    /// C, the number of code blocks.
    blocks: usize,
    /// K' / 8: a code block with its CRC and without fillers.
    pub(super) block_bytes: usize,
}

impl Segmentation {
    /// For a TB of `tbs` bits at the target rate R, given as R x 2048.
    pub fn new(tbs: u32, rate_x2048: u16) -> Result<Self, Error> {
        let rate = u32::from(rate_x2048);
        // 7.2.2: base graph 2 serves small TBs and low rates.
        let is_graph_2 = tbs <= 292 || tbs <= 3824 && rate * 100 <= 67 * 2048 || rate <= 2048 / 4;
        // 5.2.2 gives K_cb for each graph, and then B, C and K'.
        let (graph, max_code_block_bits) = if is_graph_2 {
            (Graph::Two, 3840)
        } else {
            (Graph::One, 8448)
        };
        let total = tbs as usize + 8 * tb_crc(tbs).bytes();
        let blocks = if total <= max_code_block_bits {
            1
        } else {
            total.div_ceil(max_code_block_bits - CODE_BLOCK_CRC_BITS)
        };
        if tbs == 0 || !total.is_multiple_of(8 * blocks) {
            return Err(Error::BlockSize(tbs));
        }
        let used_bits = total / blocks + if blocks > 1 { CODE_BLOCK_CRC_BITS } else { 0 };
        // K_b: the lifting size is the smallest with which this many columns hold a code block.
        let columns = match (graph, total) {
            (Graph::One, _) => 22,
            (_, 641..) => 10,
            (_, 561..) => 9,
            (_, 193..) => 8,
            _ => 6,
        };
        let code = (used_bits.div_ceil(columns)..=MAX_LIFTING).find_map(|lifting| Code::new(graph, lifting));
        Ok(Self {
            code: code.ok_or(Error::BlockSize(tbs))?,
            tbs,
            blocks,
            block_bytes: used_bits / 8,
        })
    }

    /// C, the number of code blocks.
    pub fn blocks(&self) -> usize {
        self.blocks
    }

    /// The code of every code block. Its message has K_r bits.
    pub fn code(&self) -> Code {
        self.code
    }

    pub(super) fn tb_crc(&self) -> &'static Crc {
        tb_crc(self.tbs)
    }

    /// The CRC with which each code block ends. A single code block has none of its own, and ends with that of the TB.
    pub(super) fn code_block_crc(&self) -> &'static Crc {
        if self.blocks > 1 { &CRC24B } else { self.tb_crc() }
    }

    /// The bytes that each code block holds of the transport block and its CRC.
    pub(super) fn tb_bytes_per_code_block(&self) -> usize {
        self.block_bytes - if self.blocks > 1 { CRC24B.bytes() } else { 0 }
    }
}

/// The CRC of the whole TB (7.2.1).
fn tb_crc(tbs: u32) -> &'static Crc {
    if tbs > 3824 { &CRC24A } else { &CRC16 }
}
