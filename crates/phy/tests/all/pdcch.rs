use ferrue_nr::channel::{DciBits, Pdcch, RegInterleaver};
use ferrue_nr::{Numerology, RbSet, Rnti, Slot};
use ferrue_phy::pdcch::{self, Receiver};
use ferrue_phy::{Cf32, Grid};
use ferrue_testkit::{json_lines, needs};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use serde_json::Value;

use crate::sync::noise;

fn described(case: &Value) -> Pdcch {
    let number = |name: &str| case[name].as_u64().unwrap() as u16;
    let mut pdcch = Pdcch::default();
    pdcch.slot = Slot(number("slot").into());
    pdcch.first_symbol = number("StartSymbolWithinSlot") as u8;
    pdcch.scrambling_id = number("DMRSScramblingID");
    pdcch.scrambling_rnti = number("RNTI");
    pdcch.level = number("AggregationLevel") as u8;
    let groups = case["FrequencyResources"]
        .as_array()
        .unwrap()
        .iter()
        .zip(0..)
        .filter(|(bit, _)| **bit == 1);
    pdcch.coreset.rbs = groups.flat_map(|(_, group)| 6 * group..6 * group + 6).collect();
    pdcch.coreset.duration = number("coresetDuration") as u8;
    pdcch.coreset.dmrs_id = pdcch.scrambling_id;
    pdcch.coreset.wideband = case["PrecoderGranularity"] == "allContiguousRBs";
    pdcch.coreset.interleaver = (case["CCEREGMapping"] == "interleaved").then(|| RegInterleaver {
        bundle_size: number("REGBundleSize") as u8,
        rows: number("InterleaverSize") as u8,
        shift: number("ShiftIndex"),
    });
    pdcch
}

#[needs(FERRUE_TESTDATA)]
fn matlab_grids_are_read_at_one_cce_and_written_alike() {
    for case in json_lines("vectors/pdcch_grid.jsonl") {
        let numerology = Numerology::from_khz(case["scs"].as_u64().unwrap() as u32).unwrap();
        let mut expected = Grid::new(numerology, 1, 12 * case["n_prb"].as_u64().unwrap() as usize);
        let mut ours = expected.clone();
        for re in case["grid"].as_array().unwrap() {
            let part = |index: usize| re[index].as_f64().unwrap() as f32;
            expected.row_mut(0, part(0) as u8)[part(1) as usize] = Cf32::new(part(2), part(3));
        }
        let dci: DciBits = case["dci"]
            .as_str()
            .unwrap()
            .bytes()
            .map(|digit| digit - b'0')
            .collect();
        let mut pdcch = described(&case);
        let rnti = Rnti(pdcch.scrambling_rnti);
        let mut receiver = Receiver::default();
        let mut found = Vec::new();
        for cce in (0..=pdcch.coreset.cces() - u16::from(pdcch.level)).step_by(pdcch.level.into()) {
            pdcch.cce = cce;
            if let Some(decoded) = receiver
                .receive(&expected, &pdcch, dci.len(), |seen| seen == rnti)
                .unwrap()
            {
                assert_eq!(decoded.bits, dci, "{}", case["case"]);
                found.push(pdcch);
            }
        }
        assert_eq!(found.len(), 1, "{}", case["case"]);
        pdcch::transmit(&mut ours, &found[0], rnti, &dci).unwrap();
        for symbol in 0..14 {
            let pairs = ours.row(0, symbol).iter().zip(expected.row(0, symbol));
            assert_eq!(
                pairs.filter(|(a, b)| (*a - *b).norm() > 1e-3).count(),
                0,
                "{}",
                case["case"]
            );
        }
    }
}

fn candidate(slot: u64, level: u8) -> Pdcch {
    let mut pdcch = Pdcch::default();
    pdcch.slot = Slot(slot);
    pdcch.level = level;
    pdcch.coreset.rbs = RbSet::from_range(0..96);
    pdcch.coreset.duration = 1;
    pdcch
}

/// How many of 200 DCIs of 41 bits and unit power arrive at an SNR, in a cell whose SSB has `cell_power`.
fn arrivals(level: u8, snr_db: f32, cell_power: f32) -> usize {
    let mut random = SmallRng::seed_from_u64(level.into());
    let mut receiver = Receiver::default();
    receiver.set_cell_power(cell_power);
    let arrives = |&slot: &u64| {
        let pdcch = candidate(slot, level);
        let mut grid = Grid::new(Numerology::KHZ_30, 1, 96 * 12);
        let dci: DciBits = (0..41).map(|_| random.random_range(0..2)).collect();
        pdcch::transmit(&mut grid, &pdcch, Rnti(0x4601), &dci).unwrap();
        for re in grid.row_mut(0, 0).iter_mut() {
            *re += noise(&mut random, -snr_db);
        }
        receiver
            .receive(&grid, &pdcch, dci.len(), |rnti| rnti == Rnti(0x4601))
            .unwrap()
            .is_some()
    };
    (0..200).filter(arrives).count()
}

#[test]
fn the_guards_against_false_alarms_let_weak_dcis_through() {
    for (level, snr_db) in [(1, 5.5), (2, 1.5), (4, -1.0), (8, -3.5), (16, -5.5)] {
        let arrived = arrivals(level, snr_db, 1.0);
        assert!(arrived >= 190, "level {level}: {arrived} of 200");
    }
}

#[test]
fn only_a_candidate_that_is_far_below_the_ssb_and_below_the_noise_is_passed_over() {
    assert!(arrivals(8, -3.5, 100.0) >= 190);
    assert_eq!(arrivals(8, 5.0, 1e4), 200);
    assert_eq!(arrivals(8, -3.5, 1e4), 0);
}

/// With every RNTI wanted, eight bits of the CRC are left, and it passes about one candidate in thirty.
#[test]
fn a_codeword_that_passes_the_crc_by_chance_is_not_believed() {
    let mut random = SmallRng::seed_from_u64(1);
    let mut receiver = Receiver::default();
    for slot in 0..1500 {
        let pdcch = candidate(slot, 2 << (slot % 2));
        let mut grid = Grid::new(Numerology::KHZ_30, 1, 96 * 12);
        pdcch::transmit(&mut grid, &pdcch, Rnti(1), &[0; 41].into_iter().collect()).unwrap();
        let data = grid.row_mut(0, 0).iter_mut().enumerate().filter(|(k, _)| k % 4 != 1);
        for (_, re) in data {
            *re = noise(&mut random, 0.0);
        }
        assert_eq!(receiver.receive(&grid, &pdcch, 41, |_| true).unwrap(), None);
    }
}
