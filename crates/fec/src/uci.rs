//! The coding of uplink control information (TS 38.212 6.3.1.2 to 6.3.1.5), which PUCCH and PUSCH share.
//!
//! Bits are bytes that hold 0 or 1. Soft bits are positive for 0, on any scale.

use crate::polar::{self, Decoder, SizeError};
use crate::short_block;

/// The coded bit x, which the scrambler turns into 1.
pub const PLACEHOLDER_X: u8 = 2;

/// The coded bit y, which the scrambler turns into a copy of the bit before it.
pub const PLACEHOLDER_Y: u8 = 3;

/// The longest payload (5.2.1).
const MAX_BITS: usize = 1706;

/// 6.3.1.2.1: whether there are two code blocks.
fn is_segmented(payload: usize, coded: usize) -> bool {
    payload >= 360 && coded >= 1088 || payload >= 1013
}

/// L: the CRC bits that the formulas for the size of `payload` bits count.
pub fn crc_bits(payload: usize) -> usize {
    match payload {
        0..=short_block::MAX_BITS => 0,
        12..20 => 6,
        _ => 11,
    }
}

/// Fills `out` with the coded bits of `payload`. One or two bits give placeholders, according to the modulation's `qm`.
pub fn encode(payload: &[u8], qm: u8, out: &mut [u8]) -> Result<(), SizeError> {
    let error = SizeError {
        payload: payload.len(),
        coded: out.len(),
    };
    match payload.len() {
        0 if out.is_empty() => {}
        1..=short_block::MAX_BITS => short_block::encode(payload, qm.max(1).into(), out),
        length @ 12..=MAX_BITS if is_segmented(length, out.len()) => {
            let mut padded = [0; MAX_BITS];
            let padded = &mut padded[..length.next_multiple_of(2)];
            // 5.2.1: an odd payload gets a filler bit in front, so that both code blocks have the same size.
            padded[length % 2..].copy_from_slice(payload);
            let half = out.len() / 2;
            out[2 * half..].fill(0);
            for (index, code_block) in padded.chunks_exact(length.div_ceil(2)).enumerate() {
                polar::encode_uci(code_block, &mut out[index * half..][..half]).map_err(|_| error)?;
            }
        }
        12..=MAX_BITS => polar::encode_uci(payload, out)?,
        _ => return Err(error),
    }
    Ok(())
}

/// Fills `payload` from its soft bits, and says whether the CRC holds. Up to 11 bits have none, and always pass.
pub fn decode(decoder: &mut Decoder, soft: &[f32], qm: u8, payload: &mut [u8]) -> bool {
    match payload.len() {
        0 => true,
        1..=short_block::MAX_BITS => {
            short_block::decode(soft, qm.max(1).into(), payload);
            true
        }
        length @ 12..=MAX_BITS if is_segmented(length, soft.len()) => {
            let mut padded = [0; MAX_BITS];
            let padded = &mut padded[..length.next_multiple_of(2)];
            let half = soft.len() / 2;
            let mut code_blocks = padded.chunks_exact_mut(length.div_ceil(2)).enumerate();
            let passed =
                code_blocks.all(|(index, code_block)| decoder.decode_uci(&soft[index * half..][..half], code_block));
            payload.copy_from_slice(&padded[length % 2..]);
            passed
        }
        12..=MAX_BITS => decoder.decode_uci(soft, payload),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use ferrue_testkit::{json_lines, needs};
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    #[needs(FERRUE_TESTDATA)]
    fn short_blocks_equal_the_vectors() {
        let bits = |text: &serde_json::Value| -> Vec<u8> {
            text.as_str()
                .unwrap()
                .chars()
                .map(|digit| "01xy".find(digit).unwrap() as u8)
                .collect()
        };
        for case in json_lines("vectors/small_block.jsonl") {
            let expected = bits(&case["output"]);
            let mut out = vec![9; expected.len()];
            encode(&bits(&case["input"]), case["Qm"].as_u64().unwrap_or(2) as u8, &mut out).unwrap();
            assert_eq!(out, expected, "{case}");
        }
    }

    #[test]
    fn every_kind_of_size_comes_back_through_noise() {
        let mut random = SmallRng::seed_from_u64(5);
        let mut decoder = Decoder::new();
        for length in (1..30).chain([100, 359, 361, 1013, 1706]) {
            for (qm, coded) in [(1, 3 * length + 32), (2, 4 * length + 300), (6, 6 * length + 36)] {
                let payload: Vec<u8> = (0..length).map(|_| random.random_range(0..2)).collect();
                let mut bits = vec![0; coded];
                let mut decoded = vec![0; length];
                encode(&payload, qm, &mut bits).unwrap();
                let level = |bit: u8| if bit == 0 { 3.0 } else { -3.0 };
                let soft: Vec<f32> = bits
                    .iter()
                    .map(|&bit| level(bit) + random.sample::<f32, _>(StandardNormal))
                    .collect();
                assert!(
                    decode(&mut decoder, &soft, qm, &mut decoded),
                    "{length} bits in {coded}"
                );
                assert_eq!(decoded, payload, "{length} bits in {coded}");
            }
        }
    }

    #[test]
    fn a_payload_that_does_not_fit_is_an_error() {
        assert!(encode(&[0; 40], 2, &mut [0; 48]).is_err());
        assert!(encode(&[0; 1013], 2, &mut []).is_err());
        assert!(encode(&[0; 1707], 2, &mut [0; 9000]).is_err());
    }
}
