//! From a transport block to coded bits.

use super::rate_matching::RateMatching;
use super::{Coding, Error};
use crate::cpu::Level;
use crate::ldpc::{self, MAX_MESSAGE_BYTES};

/// Symbols that are interleaved at a time.
const BATCH: usize = 256;

/// Encodes transport blocks of any size without allocating.
///
/// It keeps nothing of a TB between calls. For a retransmission, call [`encode`](Self::encode) again with the same TB
/// and another redundancy version.
#[derive(Debug)]
pub struct Encoder {
    level: Level,
    ldpc: ldpc::Encoder,
}

impl Encoder {
    /// An encoder that uses the instructions of `level`.
    pub fn new(level: Level) -> Self {
        Self {
            level,
            ldpc: ldpc::Encoder::new(level),
        }
    }

    /// Fills `bits` with the G coded bits of `tb`, one in each byte.
    pub fn encode(&mut self, coding: &Coding, tb: &[u8], bits: &mut [u8]) -> Result<(), Error> {
        let matching = RateMatching::new(coding, bits.len())?;
        let segmentation = matching.segmentation;
        if tb.len() != coding.tbs as usize / 8 {
            return Err(Error::Length {
                expected: coding.tbs as usize / 8,
                found: tb.len(),
            });
        }
        let crc = segmentation.tb_crc();
        let parity = crc.checksum(self.level, tb).to_be_bytes();
        let mut message = [0; MAX_MESSAGE_BYTES];
        let message = &mut message[..segmentation.block_bytes];
        for (index, segment) in tb.chunks(segmentation.tb_bytes_per_code_block()).enumerate() {
            message[..segment.len()].copy_from_slice(segment);
            // The CRC of the TB follows its last byte, in the last code block.
            if index + 1 == segmentation.blocks() {
                message[segment.len()..][..crc.bytes()].copy_from_slice(&parity[4 - crc.bytes()..]);
            }
            if segmentation.blocks() > 1 {
                segmentation.code_block_crc().attach(self.level, message);
            }
            let symbols = matching.symbols(index);
            let bits = &mut bits[symbols.start * matching.qm..symbols.end * matching.qm];
            let codeword = self.ldpc.encode(segmentation.code, message, matching.reach(bits.len()));
            self.level.vectorise(
                #[inline(always)]
                || match matching.qm {
                    1 => interleave::<1>(&matching, codeword, bits),
                    2 => interleave::<2>(&matching, codeword, bits),
                    4 => interleave::<4>(&matching, codeword, bits),
                    6 => interleave::<6>(&matching, codeword, bits),
                    8 => interleave::<8>(&matching, codeword, bits),
                    _ => interleave::<10>(&matching, codeword, bits),
                },
            );
        }
        Ok(())
    }
}

/// TS 38.212 5.4.2.2: the selected bits are written in `QM` rows and read in columns.
#[inline(always)]
fn interleave<const QM: usize>(matching: &RateMatching, codeword: &[u8], bits: &mut [u8]) {
    let symbols = bits.as_chunks_mut::<QM>().0;
    let count = symbols.len();
    let mut rows = [[0; BATCH]; QM];
    for (batch, symbols) in symbols.chunks_mut(BATCH).enumerate() {
        for (n, row) in rows.iter_mut().enumerate() {
            let first = n * count + batch * BATCH;
            for (offset, run) in matching.runs(first..first + symbols.len()) {
                row[offset..][..run.len()].copy_from_slice(&codeword[run]);
            }
        }
        for column in 0..symbols.len().min(BATCH) {
            for n in 0..QM {
                symbols[column][n] = rows[n][column];
            }
        }
    }
}
