use ferrue_nr::{Mib, Numerology, SampleTime, SsbCase, Symbol};
use ferrue_phy::Cf32;
use ferrue_phy::ofdm::{Modulator, Tc, Tuning};
use ferrue_phy::ssb::{self, Broadcast};
use ferrue_phy::sync::{SampleBuffer, Search, Tracker};
use ferrue_testkit::{json, needs, testdata};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;

pub fn noise(random: &mut SmallRng, power_db: f32) -> Cf32 {
    Cf32::new(random.sample(StandardNormal), random.sample(StandardNormal)) * (10f32.powf(power_db / 10.0) / 2.0).sqrt()
}

fn buffer(samples: &[Cf32]) -> SampleBuffer {
    let mut buffer = SampleBuffer::new(1, samples.len());
    buffer.push(SampleTime(0), [samples].into_iter());
    buffer
}

#[needs(FERRUE_TESTDATA)]
fn every_ssb_of_the_snippets_is_found() {
    for folder in [
        "matlab_ssb",
        "srsran4g_n3_10mhz",
        "srsran4g_n20_10mhz",
        "srsran4g_n78_10ms",
    ] {
        let expected = json(&format!("snippets/{folder}/expected.json"));
        for (name, file) in expected["files"].as_object().unwrap() {
            let hz = |key: &str| file[key].as_f64().or(expected[key].as_f64()).unwrap();
            let bytes = std::fs::read(testdata(&format!("snippets/{folder}/{name}"))).unwrap();
            let floats: Vec<f32> = bytes.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect();
            let samples: Vec<Cf32> = floats.as_chunks().0.iter().map(|&[re, im]| Cf32::new(re, im)).collect();
            let cells = Search::new(hz("sample_rate_hz"), Some(hz("center_hz")))
                .unwrap()
                .blocks(&buffer(&samples));

            let listed = file["ssbs"]
                .as_array()
                .cloned()
                .unwrap_or_else(|| file.get("ssb").into_iter().cloned().collect());
            assert_eq!(cells.len(), listed.len(), "{name}");
            for (cell, listed) in cells.iter().zip(listed) {
                let mib = cell.mib;
                let ours = serde_json::json!({
                    "pci": cell.ssb.pci, "ssb_index": cell.ssb.index, "half_frame": cell.ssb.half_frame % 2,
                    "sfn": cell.sfn(), "scs_common_khz": mib.scs_common.khz(), "k_ssb": mib.k_ssb,
                    "dmrs_typeA_position": mib.dmrs_type_a_position, "coreset0": mib.coreset0,
                    "search_space0": mib.search_space0, "cell_barred": mib.barred,
                });
                for (key, value) in ours.as_object().unwrap().iter() {
                    assert_eq!(value, &listed[key], "{name} {key}");
                }
                assert_eq!(cell.ssb.frequency_hz, hz("ssb_center_hz"), "{name}");
                assert!(
                    (cell.cfo_hz - listed["cfo_hz"].as_f64().unwrap()).abs() < 300.0,
                    "{name}: {}",
                    cell.cfo_hz
                );
                let start = cell.tuning.sample(cell.time()).0;
                assert!(
                    (start - listed["pss_symbol_start_sample"].as_i64().unwrap()).abs() <= 4,
                    "{name}: {start}"
                );
                if folder == "matlab_ssb" {
                    assert_eq!(
                        cell.tuning.sample(Tc(1024 * Tc::PER_SECOND / 100)),
                        SampleTime(0),
                        "{name}"
                    );
                }
            }
        }
    }
}

/// A cell that sends one SSB every 20 ms, seen by a radio with errors.
#[derive(Clone, Copy)]
struct Scene {
    case: SsbCase,
    index: u8,
    ssb_hz: f64,
    radio_hz: f64,
    rate: f64,
    carrier_ppm: f64,
    clock_ppm: f64,
    snr_db: f32,
}

const N78: Scene = Scene {
    case: SsbCase::C,
    index: 5,
    ssb_hz: 3_483_840e3,
    radio_hz: 3_485e6,
    rate: 11.52e6,
    carrier_ppm: 0.0,
    clock_ppm: 0.0,
    snr_db: 20.0,
};

impl Scene {
    /// The truth: frame 1024 + 700 starts at sample 1000.
    fn tuning(&self) -> Tuning {
        let start = Tc(1724 * Tc::PER_SECOND / 100);
        let mut tuning = Tuning::new(self.rate, 0.0, start, SampleTime(1000));
        tuning.steer(
            start,
            self.radio_hz * (1.0 + self.carrier_ppm * 1e-6),
            self.clock_ppm * 1e-6,
        );
        tuning
    }

    fn samples(&self, milliseconds: usize, seed: u64) -> SampleBuffer {
        let numerology = self.case.numerology();
        let tuning = self.tuning();
        let mut random = SmallRng::seed_from_u64(seed);
        let mut modulator = Modulator::new(numerology, self.rate, self.ssb_hz).unwrap();
        let count = milliseconds * self.rate as usize / 1000;
        let mut samples: Vec<_> = (0..count).map(|_| noise(&mut random, -self.snr_db)).collect();
        for sfn in (700..).step_by(2).take(milliseconds.div_ceil(20)) {
            let mut mib = Mib::default();
            mib.scs_common = Numerology::KHZ_30;
            mib.k_ssb = 18;
            mib.dmrs_type_a_position = 3;
            let ssb_res = ssb::transmit(
                999,
                self.index,
                8,
                &Broadcast {
                    sfn,
                    second_half_frame: false,
                    mib,
                },
            );
            let first =
                (1024 + u64::from(sfn)) * numerology.slots_per_frame() * 14 + self.case.first_symbol(self.index);
            for (row, symbol) in ssb_res.iter().zip((first..).map(Symbol)) {
                let (start, length) = modulator.span(&tuning, symbol);
                let mut sent = vec![Cf32::ZERO; length];
                modulator.modulate(&tuning, symbol, row, &mut sent);
                for (sample, sent) in samples[start.0 as usize..].iter_mut().zip(sent) {
                    *sample += sent;
                }
            }
        }
        buffer(&samples)
    }
}

#[test]
fn the_true_frequency_is_named_at_twenty_ppm() {
    let n3 = Scene {
        case: SsbCase::A,
        index: 2,
        ssb_hz: 1_839_650e3,
        radio_hz: 1_842.5e6,
        rate: 15e6,
        ..N78
    };
    let n66 = Scene {
        case: SsbCase::B,
        index: 1,
        ssb_hz: 2_150_450e3,
        radio_hz: 2_155e6,
        rate: 23.04e6,
        ..N78
    };
    let off_raster = Scene {
        ssb_hz: N78.ssb_hz + 45e3,
        ..N78
    };
    for scene in [N78, n3, n66, off_raster] {
        for carrier_ppm in [-20.0, -7.3, 0.0, 4.3, 20.0] {
            let scene = Scene {
                carrier_ppm,
                clock_ppm: carrier_ppm,
                ..scene
            };
            let cell = Search::new(scene.rate, Some(scene.radio_hz))
                .unwrap()
                .best(&scene.samples(3, 1))
                .unwrap();
            assert_eq!(
                (cell.ssb.pci, cell.ssb.index, cell.sfn(), cell.mib.k_ssb),
                (999, scene.index, 700, 18)
            );
            assert_eq!(
                (cell.ssb.frequency_hz, cell.ssb.case),
                (scene.ssb_hz, scene.case),
                "{carrier_ppm} ppm"
            );
            assert!(
                (cell.cfo_hz + scene.radio_hz * carrier_ppm * 1e-6).abs() < 200.0,
                "{}",
                cell.cfo_hz
            );
            assert!((cell.tuning.sample(cell.time()) - scene.tuning().sample(cell.time())).abs() <= 1);
            assert!((cell.quality.snr_db - 20.0).abs() < 2.0, "{}", cell.quality.snr_db);
        }
    }
}

#[test]
fn an_ssb_below_the_noise_is_mostly_found_and_noise_alone_never() {
    let found = |snr_db| {
        let scene = |seed: u64| {
            Scene {
                snr_db,
                carrier_ppm: seed as f64 * 0.77,
                ..N78
            }
            .samples(2, seed)
        };
        (0..20)
            .filter_map(|seed| Search::new(N78.rate, Some(N78.radio_hz)).unwrap().best(&scene(seed)))
            .count()
    };
    assert!(found(-2.0) >= 16);
    assert_eq!(found(-60.0), 0);
}

#[test]
fn the_tracker_learns_a_clock_error_that_the_carrier_does_not_share() {
    for (carrier_ppm, clock_ppm, snr_db) in [(20.0, 0.0, 30.0), (-3.0, 15.0, 10.0), (10.0, 10.0, 0.0)] {
        let scene = Scene {
            carrier_ppm,
            clock_ppm,
            snr_db,
            ..N78
        };
        let cell = Search::new(scene.rate, Some(scene.radio_hz))
            .unwrap()
            .best(&scene.samples(3, 2))
            .unwrap();
        let samples = scene.samples(125, 2);
        let mut tracker = Tracker::new(&cell).unwrap();
        let seen: Vec<_> = (0..13).map(|_| tracker.measure(&samples).is_some()).collect();
        assert!(
            seen.iter().enumerate().all(|(frame, &seen)| seen == (frame % 2 == 0)),
            "{seen:?}"
        );
        let ours = tracker.tuning();
        let truth = scene.tuning();
        let later = tracker.last_seen() + Tc(Tc::PER_SECOND / 50);
        assert!(
            (ours.clock_error() * 1e6 - clock_ppm).abs() < 1.5,
            "{}",
            ours.clock_error()
        );
        assert!(
            (ours.lo_hz() - truth.lo_hz()).abs() < 200.0,
            "{}",
            ours.lo_hz() - truth.lo_hz()
        );
        assert!((ours.sample(later) - truth.sample(later)).abs() <= 2);
    }
}
