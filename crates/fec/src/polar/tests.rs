use ferrue_testkit::{json_lines, needs};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

use super::*;

fn noisy(bits: &[u8], snr_db: f32, random: &mut SmallRng) -> Vec<f32> {
    let amplitude = 10f32.powf(snr_db / 20.0);
    bits.iter()
        .map(|&bit| amplitude * (1.0 - 2.0 * f32::from(bit)) + random.sample::<f32, _>(StandardNormal))
        .collect()
}

#[needs(FERRUE_TESTDATA)]
fn dcis_equal_the_vectors_and_decode_with_their_rnti() {
    for case in json_lines("vectors/dci_encode.jsonl") {
        let payload: Vec<u8> = case["dci"]
            .as_str()
            .unwrap()
            .bytes()
            .map(|digit| digit - b'0')
            .collect();
        let rnti = case["rnti"].as_u64().unwrap() as u16;
        let mut coded = vec![0; case["E"].as_u64().unwrap() as usize];
        encode_dci(&payload, rnti, &mut coded).unwrap();
        let expected = hex::decode(case["cw_hex"].as_str().unwrap()).unwrap();
        assert!(
            coded
                .iter()
                .enumerate()
                .all(|(n, &bit)| bit == expected[n / 8] >> (7 - n % 8) & 1),
            "{case}"
        );
        let soft = noisy(&coded, 8.0, &mut SmallRng::seed_from_u64(1));
        let mut decoded = vec![0; payload.len()];
        assert_eq!(Decoder::new().decode_dci(&soft, |_| true, &mut decoded), Some(rnti));
        assert_eq!(decoded, payload);
    }
}

#[test]
fn dcis_decode_near_their_threshold_at_every_level() {
    let mut random = SmallRng::seed_from_u64(2);
    let mut decoder = Decoder::new();
    for (length, level, snr_db) in [
        (39, 1, 4.0),
        (39, 2, -0.7),
        (39, 4, -4.2),
        (39, 8, -7.3),
        (39, 16, -10.3),
        (90, 4, -1.2),
    ] {
        let decoded = (0..200)
            .filter(|_| {
                let payload: Vec<u8> = (0..length).map(|_| random.random_range(0..2)).collect();
                let mut coded = vec![0; 108 * level];
                let mut decoded = vec![0; length];
                encode_dci(&payload, 0x4601, &mut coded).unwrap();
                let rnti = decoder.decode_dci(&noisy(&coded, snr_db, &mut random), |rnti| rnti == 0x4601, &mut decoded);
                rnti.is_some() && decoded == payload
            })
            .count();
        assert!(decoded >= 192, "{decoded} of 200 with {length} bits at level {level}");
    }
}

#[test]
fn the_bch_decodes_below_the_noise() {
    let mut random = SmallRng::seed_from_u64(4);
    let payload = std::array::from_fn(|_| random.random_range(0..2));
    let soft = noisy(&encode_bch(&payload), -7.0, &mut random);
    assert_eq!(
        Decoder::new().decode_bch(soft.as_slice().try_into().unwrap()),
        Some(payload)
    );
}

#[test]
fn sizes_that_do_not_fit_and_soft_bits_that_say_nothing_are_refused() {
    assert!(encode_dci(&[0; 100], 1, &mut [0; 108]).is_err());
    assert!(encode_dci(&[0; 141], 1, &mut [0; 864]).is_err());
    let mut decoder = Decoder::new();
    assert_eq!(decoder.decode_dci(&[], |_| true, &mut [0; 39]), None);
    for value in [0.0, f32::NAN, f32::INFINITY] {
        assert_eq!(decoder.decode_bch(&[value; BCH_CODED_BITS]), None);
    }
}
