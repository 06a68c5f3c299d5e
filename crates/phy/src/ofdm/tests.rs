use std::f64::consts::TAU;

use ferrue_fec::cpu::{Aligned, Level};
use ferrue_nr::{SampleTime, Symbol};
use rand::prelude::*;
use rustfft::FftDirection;

use super::fused::Fused;
use super::*;
use crate::Cf32;
use crate::streaming_copy::CAN_STREAM;

/// At 24 Msps no cyclic prefix is a whole number of samples.
#[test]
fn one_subcarrier_is_the_tone_of_the_standard_in_both_directions() {
    let numerology = Numerology::KHZ_30;
    let rate = 24e6;
    let centre = 3_489_420e3;
    let lo = 3_489_001_234.0;
    let tuning = Tuning::new(rate, lo, Tc(0), SampleTime(0));
    let mut modulator = Modulator::new(numerology, rate, centre).unwrap();
    let mut demodulator = Demodulator::new(numerology, rate, centre).unwrap();
    let mut row = vec![Cf32::ZERO; 612];
    row[306 - 200] = Cf32::ONE;
    for symbol in [13, 14, 15].map(Symbol) {
        let (start, length) = modulator.span(&tuning, symbol);
        let mut samples = vec![Cf32::ZERO; length];
        modulator.modulate(&tuning, symbol, &row, &mut samples);

        let body = ((symbol.0 * 2192 + 144 + 32 * (symbol.0 / 14 + 1)) as f64) / 61.44e6;
        for (sample, n) in samples.iter().zip(start.0..) {
            let t = n as f64 / rate;
            let cycles = ((centre - 200.0 * 30e3) * (t - body) - lo * t).fract();
            assert!((sample * 800f32.sqrt() - Cf32::cis((TAU * cycles) as f32)).norm() < 1e-3);
        }

        let mut received = vec![Cf32::ZERO; 612];
        let offset = (demodulator.window(&tuning, symbol) - start) as usize;
        demodulator.demodulate(&tuning, symbol, &samples[offset..][..800], Cf32::ZERO, &mut received);
        assert!(received.iter().zip(&row).all(|(got, sent)| (got - sent).norm() < 1e-3));
    }
}

#[test]
fn the_fused_transform_equals_rustfft_and_is_the_same_at_every_level() {
    let dc = Cf32::new(0.3, -0.1);
    let tone = Rotation {
        phase: 7.3,
        step: -0.0123,
        gain: 0.02,
    };
    let mut rng = SmallRng::seed_from_u64(1);
    for size in [1, 2, 3, 4, 6, 8, 9, 12, 16, 18, 24, 32, 128].map(|tiles| 256 * tiles) {
        let samples: Vec<_> = (0..size).map(|_| Cf32::new(rng.random(), rng.random())).collect();
        for width in [size, size - 1, 240, 5] {
            let mut expected = vec![Cf32::ZERO; width];
            Transform::new(size, FftDirection::Forward).run_between_rotations(&samples, dc, tone, 0.023, &mut expected);
            let row_at = |level| {
                let mut fused = Fused::new(level, size).unwrap();
                let mut row = vec![Cf32::ZERO; width];
                fused.run(&samples, dc, Rotation { step: 0.2, ..tone }, 0.5, &mut row);
                fused.run(&samples, dc, tone, 0.023, &mut row);
                let mut streamed = Aligned::exact(width);
                fused.is_streaming = true;
                fused.run(&samples, dc, tone, 0.023, &mut streamed);
                assert_eq!(*streamed, row);
                row
            };
            let row = row_at(Level::PORTABLE);
            let error: f32 = row
                .iter()
                .zip(&expected)
                .map(|(got, expected)| (got - expected).norm_sqr())
                .sum();
            assert!(
                error < 1e-11 * expected.iter().map(Cf32::norm_sqr).sum::<f32>(),
                "{size} {width} {error}"
            );
            assert!(Level::available().all(|level| row_at(level) == row));
        }
    }
    assert!(
        [384, 1280]
            .iter()
            .all(|&size| Fused::new(Level::PORTABLE, size).is_none())
    );
}

#[test]
fn bypassing_the_cache_changes_no_row_at_any_size_width_or_alignment() {
    let mut rng = SmallRng::seed_from_u64(2);
    // The fused transform takes the first size, and only rustfft the second.
    for size in [512, 384] {
        let rate = 30e3 * size as f64;
        let tuning = Tuning::new(rate, 3.5e9, Tc(0), SampleTime(0));
        let samples: Vec<_> = (0..size).map(|_| Cf32::new(rng.random(), rng.random())).collect();
        let mut plain = Demodulator::new(Numerology::KHZ_30, rate, 3.5e9).unwrap();
        let mut bypassing = Demodulator::new(Numerology::KHZ_30, rate, 3.5e9).unwrap();
        assert_eq!(bypassing.bypass_cache(), CAN_STREAM);
        for (start, width) in [(0, size), (1, size), (0, 240), (3, 5)] {
            let [expected, streamed] = [&mut plain, &mut bypassing].map(|demodulator| {
                let mut room = Aligned::exact(size + 8);
                demodulator.demodulate(&tuning, Symbol(3), &samples, Cf32::ZERO, &mut room[start..][..width]);
                room.to_vec()
            });
            assert_eq!(streamed, expected, "{size} {start} {width}");
        }
    }
}

#[test]
fn a_rate_without_a_whole_fft_size_is_refused() {
    assert_eq!(fft_size(Numerology::KHZ_30, 11.52e6), Ok(384));
    assert!(fft_size(Numerology::KHZ_30, 20e6).is_err());
    assert!(fft_size(Numerology::KHZ_15, f64::NAN).is_err());
}
