//! The cyclic redundancy checks of TS 38.212 5.1 that guard whole bytes.

use crate::cpu::Level;

/// A generator polynomial. Inside, it is scaled to degree 32, so that one routine serves every length.
#[derive(Debug)]
pub struct Crc {
    bits: u32,
    /// The remainder of a byte that is followed by 0 to 7 zero bytes.
    tables: [[u32; 256]; 8],
    /// x^n and x^(n + 64) modulo the polynomial, for n = 128 and 512.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    folds: [[u32; 2]; 2],
}

/// For transport blocks of more than 3824 bits.
pub static CRC24A: Crc = Crc::new(24, 0x86_4cfb);
/// For code blocks.
pub static CRC24B: Crc = Crc::new(24, 0x80_0063);
/// For the smaller transport blocks.
pub static CRC16: Crc = Crc::new(16, 0x1021);

impl Crc {
    const fn new(bits: u32, polynomial: u32) -> Self {
        let polynomial = polynomial << (32 - bits);
        let mut tables = [[0; 256]; 8];
        let mut n = 0;
        while n < 8 * 256 {
            tables[n / 256][n % 256] = shift((n % 256) as u32, 32 + 8 * (n / 256), polynomial);
            n += 1;
        }
        let folds = [
            [shift(1, 128, polynomial), shift(1, 128 + 64, polynomial)],
            [shift(1, 512, polynomial), shift(1, 512 + 64, polynomial)],
        ];
        Self { bits, tables, folds }
    }

    /// The parity of `bytes`. It is zero if they end with their own parity.
    pub fn checksum(&self, level: Level, bytes: &[u8]) -> u32 {
        let remainder = match level {
            #[cfg(target_arch = "x86_64")]
            // SAFETY: every level above the portable one has PCLMULQDQ and SSSE3.
            _ if level > Level::PORTABLE && bytes.len() >= 128 => self.divide(&unsafe { self.fold(bytes) }),
            _ => self.divide(bytes),
        };
        remainder >> (32 - self.bits)
    }

    /// Bytes of parity.
    pub(crate) fn bytes(&self) -> usize {
        self.bits as usize / 8
    }

    /// Overwrites the end of `bytes` with the parity of what comes before it.
    pub(crate) fn attach(&self, level: Level, bytes: &mut [u8]) {
        let (message, parity) = bytes.split_at_mut(bytes.len() - self.bytes());
        parity.copy_from_slice(&self.checksum(level, message).to_be_bytes()[4 - self.bytes()..]);
    }

    /// The remainder of `bytes` times x^32, from the tables and eight bytes at a time.
    fn divide(&self, bytes: &[u8]) -> u32 {
        let (words, rest) = bytes.as_chunks::<8>();
        let remainder = words.iter().fold(0, |remainder, word| {
            let word = (u64::from_be_bytes(*word) ^ u64::from(remainder) << 32).to_le_bytes();
            self.tables
                .iter()
                .zip(word)
                .fold(0, |sum, (table, byte)| sum ^ table[usize::from(byte)])
        });
        rest.iter().fold(remainder, |sum, byte| {
            sum << 8 ^ self.tables[0][usize::from(byte ^ (sum >> 24) as u8)]
        })
    }

    /// Shortens `bytes` to sixteen bytes with the same remainder, by carry-less multiplication.
    ///
    /// Four sums of 128 bits run side by side. Each step moves a sum 512 bits on, by multiplying its halves with the
    /// powers of x in `folds`, and adds the next input. At the end the four are joined in steps of 128 bits.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "pclmulqdq,ssse3")]
    fn fold(&self, bytes: &[u8]) -> [u8; 16] {
        use std::arch::x86_64::*;

        let reverse = _mm_set_epi8(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
        // SAFETY: the slice has the 16 bytes that are read.
        let load = |chunk: &[u8; 64], n: usize| unsafe { _mm_loadu_si128(chunk[16 * n..][..16].as_ptr().cast()) };
        let read = |chunk: &[u8; 64]| [0, 1, 2, 3].map(|n| _mm_shuffle_epi8(load(chunk, n), reverse));
        let [near, far] = self.folds.map(|[low, high]| _mm_set_epi64x(high.into(), low.into()));
        let step = |sum, by, next| {
            _mm_xor_si128(
                _mm_xor_si128(_mm_clmulepi64_si128(sum, by, 0), next),
                _mm_clmulepi64_si128(sum, by, 0x11),
            )
        };

        // Leading zeros do not change the remainder.
        let (head, chunks) = bytes.as_rchunks::<64>();
        let mut first = [0; 64];
        first[64 - head.len()..].copy_from_slice(head);
        let mut sums = read(&first);
        for chunk in chunks {
            for (sum, next) in sums.iter_mut().zip(read(chunk)) {
                *sum = step(*sum, far, next);
            }
        }
        let sum = step(step(step(sums[0], near, sums[1]), near, sums[2]), near, sums[3]);
        // SAFETY: both types are 16 bytes, of which every value is valid.
        unsafe { std::mem::transmute::<__m128i, [u8; 16]>(_mm_shuffle_epi8(sum, reverse)) }
    }
}

/// `value` times x^`places`, modulo x^32 + `polynomial`.
const fn shift(mut value: u32, mut places: usize, polynomial: u32) -> u32 {
    while places > 0 {
        value = value << 1 ^ (polynomial * (value >> 31));
        places -= 1;
    }
    value
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_catalogued_check_values_come_out() {
        let checks = [&CRC24A, &CRC24B, &CRC16].map(|crc| crc.checksum(Level::PORTABLE, b"123456789"));
        assert_eq!(checks, [0xcd_e703, 0x23_ef52, 0x31c3]);
    }

    #[test]
    fn every_level_equals_the_portable_one_at_every_length() {
        let bytes: Vec<u8> = (0..400_u32)
            .map(|n| (n.wrapping_mul(2_654_435_761) >> 13) as u8)
            .collect();
        for (crc, length) in [&CRC24A, &CRC24B, &CRC16]
            .into_iter()
            .flat_map(|crc| (0..400).map(move |n| (crc, n)))
        {
            let expected = crc.checksum(Level::PORTABLE, &bytes[..length]);
            assert!(Level::available().all(|level| crc.checksum(level, &bytes[..length]) == expected));
        }
    }
}
