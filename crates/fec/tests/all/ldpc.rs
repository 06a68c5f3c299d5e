use ferrue_fec::cpu::Level;
use ferrue_fec::ldpc::{Code, Decoder, Encoder, Graph, LLR_SCALE};
use ferrue_testkit::{csv_rows, needs};
use rand::prelude::*;
use rand_distr::StandardNormal;

/// The bits of a hexadecimal string, one in each byte.
pub fn bits_of(hex: &str, count: usize) -> Vec<u8> {
    hex::decode(hex)
        .unwrap()
        .iter()
        .flat_map(|byte| (0..8).rev().map(move |n| byte >> n & 1))
        .take(count)
        .collect()
}

/// The soft bits of QPSK in white noise.
pub fn through_noise(bits: &[u8], snr_db: f32, rng: &mut SmallRng) -> Vec<i8> {
    let snr = 10_f32.powf(snr_db / 10.0);
    let mut received = |bit: u8| 1.0 - 2.0 * f32::from(bit) + rng.sample::<f32, _>(StandardNormal) / snr.sqrt();
    bits.iter()
        .map(|&bit| (2.0 * snr * LLR_SCALE * received(bit)).round() as i8)
        .collect()
}

fn every_code() -> impl Iterator<Item = Code> {
    [Graph::One, Graph::Two]
        .into_iter()
        .flat_map(|graph| (0..500).filter_map(move |z| Code::new(graph, z)))
}

#[needs(FERRUE_TESTDATA)]
fn every_code_gives_the_reference_codeword_and_decodes_it() {
    let rows = &csv_rows("vectors/ldpc_encode.csv")[1..];
    assert_eq!(rows.len(), every_code().count());
    for level in Level::available() {
        let mut encoder = Encoder::new(level);
        let mut decoder = Decoder::new(level);
        for row in rows {
            let code = Code::new(
                if row[0] == "1" { Graph::One } else { Graph::Two },
                row[1].parse().unwrap(),
            )
            .unwrap();
            let message = hex::decode(&row[2]).unwrap();
            let codeword = bits_of(&row[3], code.codeword_bits());
            assert_eq!(encoder.encode(code, &message, usize::MAX), codeword, "{code:?} {level}");

            let soft = through_noise(&codeword, 3.0, &mut SmallRng::seed_from_u64(1));
            decoder.start(code, &soft, code.message_bits());
            for _ in 0..10 {
                decoder.iterate();
            }
            assert_eq!(decoder.decide(), Some(&message[..]), "{code:?} {level}");
        }
    }
}

#[test]
fn every_level_decides_like_the_portable_one_after_every_iteration() {
    let mut rng = SmallRng::seed_from_u64(2);
    let mut decoders: Vec<_> = Level::available().map(Decoder::new).collect();
    for code in every_code() {
        // Soft bits that form no codeword keep the decoder moving, and saturate it.
        let spread = *[3, 20, 128].choose(&mut rng).unwrap();
        let length = rng.random_range(code.message_bits()..=code.codeword_bits());
        let soft: Vec<i8> = (0..length).map(|_| rng.random_range(-spread..spread) as i8).collect();
        let used_bits = code.message_bits() - rng.random_range(0..code.message_bits() / 4);
        for decoder in &mut decoders {
            decoder.start(code, &soft, used_bits);
        }
        for _ in 0..5 {
            for decoder in &mut decoders {
                decoder.iterate();
            }
            let decisions: Vec<_> = decoders.iter_mut().map(Decoder::decide).collect();
            assert!(decisions.iter().all(|decision| *decision == decisions[0]), "{code:?}");
        }
    }
}
