//! Vectors that reach inside the transmitters: sequences, sizes, multiplexing, and payloads beyond those of a UE.

use ferrue_nr::channel::{DmrsType, Pucch, Pusch, SequenceHopping};
use ferrue_nr::{Crb, Numerology, RbSet, Rnti, Slot, SymbolRange, SymbolSet};
use ferrue_testkit::{csv_rows, json_lines, needs};
use serde_json::Value;

use super::low_papr::BaseSequence;
use super::pusch::{Layout, Multiplex, Sizes, Stream};
use super::{Receiver, Transmitter};
use crate::{Cf32, Grid};

pub(super) fn number<T: TryFrom<u64>>(value: &Value) -> T {
    value.as_u64().unwrap_or(0).try_into().ok().unwrap()
}

fn real(value: &Value) -> f32 {
    value.as_f64().unwrap() as f32
}

pub(super) fn complex(pair: &Value) -> Cf32 {
    Cf32::new(real(&pair[0]), real(&pair[1]))
}

fn bits(text: &Value) -> Vec<u8> {
    text.as_str()
        .unwrap_or("")
        .chars()
        .map(|digit| "01xy".find(digit).unwrap() as u8)
        .collect()
}

fn rb_set(set: &Value) -> RbSet {
    set.as_array()
        .map_or(&vec![set.clone()], |list| list)
        .iter()
        .map(number::<u16>)
        .collect()
}

fn symbols(pair: &Value) -> SymbolRange {
    SymbolRange::new(number(&pair[0]), number(&pair[1]))
}

fn assert_grid(grid: &Grid, case: &Value) {
    let mut rest = grid.clone();
    for re in case["grid"].as_array().unwrap() {
        rest.row_mut(0, number(&re[0]))[number::<usize>(&re[1])] -= Cf32::new(real(&re[2]), real(&re[3]));
    }
    let wrong = (0..14)
        .flat_map(|l| {
            rest.row(0, l)
                .iter()
                .position(|error| error.norm() > 1e-3)
                .map(|k| (l, k))
        })
        .next();
    assert_eq!(wrong, None, "{}", case["case"]);
}

#[needs(FERRUE_TESTDATA)]
fn low_papr_sequences_equal_the_vectors() {
    for case in json_lines("vectors/low_papr.jsonl") {
        let mut sequence = vec![Cf32::ZERO; number(&case["Msc"])];
        let shift = (real(&case["alpha"]) * 12.0 / std::f32::consts::TAU).round() as usize;
        BaseSequence {
            group: number(&case["u"]),
            second: case["v"] == 1,
        }
        .fill(shift, 12, &mut sequence);
        let mut pairs = sequence.iter().zip(case["seq"].as_array().unwrap());
        assert!(
            pairs.all(|(ours, theirs)| (ours - complex(theirs)).norm() < 1e-3),
            "{}",
            case["Msc"]
        );
    }
}

fn pucch_of(format: u8, case: &Value) -> Pucch {
    let mut pucch = Pucch::default();
    let prbs = rb_set(&case["PRBSet"]);
    pucch.format = format;
    pucch.slot = Slot(number(&case["slot"]));
    pucch.symbols = symbols(&case["SymbolAllocation"]);
    pucch.first_crb = Crb(prbs.first().unwrap());
    pucch.rbs = prbs.len() as u8;
    pucch.second_hop = (case["FrequencyHopping"] == "intraSlot").then(|| Crb(number(&case["SecondHopStartPRB"])));
    pucch.hopping = match case["GroupHopping"].as_str() {
        Some("enable") => SequenceHopping::Group,
        Some("disable") => SequenceHopping::Sequence,
        _ => SequenceHopping::Neither,
    };
    pucch.hopping_id = number(&case["HoppingID"]);
    pucch.initial_cyclic_shift = number(&case["InitialCyclicShift"]);
    pucch.occ_index = number(&case["OCCI"]);
    pucch.occ_length = number(&case["SpreadingFactor"]);
    pucch.half_pi_bpsk = case["Modulation"] == "pi/2-BPSK";
    pucch.additional_dmrs = case["AdditionalDMRS"] == 1;
    pucch.rnti = Rnti(number(&case["RNTI"]));
    pucch.scrambling_id = number(&case["NID"]);
    pucch.dmrs_id = number(&case["NID0"]);
    pucch
}

/// TS 38.213 9.2.3 and 9.2.5.1, unless nothing is sent.
fn cyclic_shift(case: &Value) -> Option<u8> {
    let ack: Vec<u8> = case["ack"].as_array()?.iter().map(number).collect();
    let sr: u8 = number(&case["sr"]);
    match ack[..] {
        [only] => Some(6 * only + 3 * sr),
        [first, second] => Some(6 * first + 3 * (first ^ second) + sr),
        _ => (sr == 1).then_some(0),
    }
}

#[needs(FERRUE_TESTDATA)]
fn pucchs_equal_the_vectors_and_are_read_back() {
    let mut transmitter = Transmitter::new();
    let mut receiver = Receiver::new(1);
    for format in [0, 2, 3, 4] {
        for case in json_lines(&format!("vectors/pucch_format{format}.jsonl")) {
            let mut pucch = pucch_of(format, &case);
            let payload = bits(&case["uci"]);
            let mut grid = Grid::new(Numerology::from_khz(number(&case["scs"])).unwrap(), 1, 12 * 52);
            let is_sent = format > 0
                || cyclic_shift(&case)
                    .inspect(|&shift| pucch.cyclic_shift = shift)
                    .is_some();
            if is_sent {
                transmitter.pucch_with(&pucch, &payload, 1.0, &mut grid).unwrap();
            }
            assert_grid(&grid, &case);
            if pucch.bits.try_extend_from_slice(&vec![0; payload.len()]).is_ok() {
                let reading = receiver.pucch(&pucch, &grid, 0.01).unwrap();
                let said = reading.map(|reading| (reading.cyclic_shift, reading.bits.to_vec()));
                assert_eq!(
                    said,
                    is_sent.then_some((pucch.cyclic_shift, payload)),
                    "{}",
                    case["case"]
                );
            }
        }
    }
}

#[needs(FERRUE_TESTDATA)]
fn pusch_grids_equal_the_vectors() {
    let mut transmitter = Transmitter::new();
    for case in json_lines("vectors/pusch_grid.jsonl") {
        let mut pusch = Pusch::default();
        let given = &case["pusch"];
        let dmrs = &case["pusch"]["dmrs"];
        pusch.slot = Slot(number(&case["carrier"]["slot_number"]));
        pusch.rnti = Rnti(number(&given["n_rnti"]));
        pusch.symbols = symbols(&given["symbol_allocation"]);
        pusch.prbs = RbSet::from_range(0..40);
        pusch.dmrs.kind = if dmrs["config_type"] == 1 {
            DmrsType::One
        } else {
            DmrsType::Two
        };
        pusch.dmrs.double = dmrs["length"] == 2;
        pusch.dmrs.symbols = if pusch.dmrs.double {
            SymbolSet::from_iter([2, 3, 10, 11])
        } else {
            SymbolSet::from_iter([2, 11])
        };
        pusch.dmrs.ports.push(0);
        pusch.dmrs.groups_without_data = number(&dmrs["num_cdm_groups_without_data"]);
        pusch.dmrs.scrambling_ids = [number(&dmrs["n_id"]); 2];
        pusch.dmrs.n_scid = dmrs["n_scid"] == 1;
        let codeword = &mut pusch.codeword;
        codeword.tbs = number(&case["tbs"]);
        codeword.qm = number(&given["tb"]["num_bits_per_symbol"]);
        codeword.layers = 1;
        codeword.rate_x2048 = (real(&given["tb"]["target_code_rate"]) * 2048.0) as u16;
        codeword.scrambling_id = number(&case["carrier"]["n_cell_id"]);
        let mut grid = Grid::new(Numerology::KHZ_15, 1, 12 * 40);
        transmitter
            .pusch(
                &pusch,
                &hex::decode(case["tb_hex"].as_str().unwrap()).unwrap(),
                1.0,
                &mut grid,
            )
            .unwrap();
        assert_grid(&grid, &case);
    }
}

#[needs(FERRUE_TESTDATA)]
fn uci_sizes_equal_the_vectors() {
    let rows = csv_rows("vectors/ulsch_uci_sizes.csv");
    let mut multiplex = Multiplex::new();
    for row in &rows[1..] {
        let text = |name: &str| &row[rows[0].iter().position(|column| column == name).unwrap()];
        let get = |name: &str| text(name).parse::<f32>().unwrap();
        let mut pusch = Pusch::default();
        let codeword = &mut pusch.codeword;
        codeword.tbs = get("tbs") as u32;
        codeword.qm = get("qm") as u8;
        codeword.layers = 1;
        codeword.rate_x2048 = (2.0 * get("r_x1024")) as u16;
        pusch.prbs = RbSet::from_range(0..get("n_prb") as u16);
        pusch.symbols = SymbolRange::new(get("start_symbol") as u8, get("n_symb") as u8);
        pusch.dmrs.kind = if get("dmrs_type") == 1.0 {
            DmrsType::One
        } else {
            DmrsType::Two
        };
        pusch.dmrs.symbols = text("dmrs_symbols")
            .split(' ')
            .map(|symbol| symbol.parse::<u8>().unwrap())
            .collect();
        pusch.dmrs.groups_without_data = get("cdm_groups") as u8;
        pusch.dmrs.ports = (0..pusch.codeword.layers).collect();
        let uci = &mut pusch.uci;
        [uci.alpha, uci.harq_ack.beta, uci.csi_part1.beta, uci.csi_part2.beta] =
            ["alpha", "beta_ack", "beta_csi1", "beta_csi2"].map(get);

        let layout = Layout::new(&pusch).unwrap();
        let sizes = Sizes::new(layout, ["o_ack", "o_csi1", "o_csi2"].map(|name| get(name) as usize)).unwrap();
        multiplex.plan(layout, sizes).unwrap();
        let data = if pusch.codeword.tbs > 0 {
            multiplex.count(Stream::Data)
        } else {
            0
        };
        let ours = [data, sizes.ack, sizes.reserved, sizes.csi1, sizes.csi2]
            .map(|size| size * (get("qm") * get("layers")) as usize);
        assert_eq!(
            ours,
            ["g_ulsch", "g_ack", "g_ack_rvd", "g_csi1", "g_csi2"].map(|name| get(name) as usize),
            "{row:?}"
        );
    }
}

#[needs(FERRUE_TESTDATA)]
fn multiplexed_codewords_equal_the_vectors() {
    let mut transmitter = Transmitter::new();
    for case in json_lines("vectors/ulsch_uci_mux.jsonl") {
        let mut pusch = Pusch::default();
        pusch.symbols = symbols(&case["SymbolAllocation"]);
        pusch.prbs = rb_set(&case["PRBSet"]);
        let codeword = &mut pusch.codeword;
        codeword.tbs = number(&case["tbs"]);
        codeword.qm = number(&case["Qm"]);
        codeword.layers = number(&case["NumLayers"]);
        codeword.rate_x2048 = (2.0 * real(&case["TargetCodeRateby1024"])) as u16;
        // TS 38.211 table 6.4.1.1.3-3 for mapping type A, with 14 symbols and with 12.
        let positions: [[&[u8]; 2]; 4] = [
            [&[2]; 2],
            [&[2, 11], &[2, 9]],
            [&[2, 7, 11], &[2, 6, 9]],
            [&[2, 5, 8, 11]; 2],
        ];
        let positions =
            positions[number::<usize>(&case["DMRSAdditionalPosition"])][usize::from(pusch.symbols.length == 12)];
        pusch.dmrs.symbols = positions.iter().copied().collect();
        pusch.dmrs.ports = (0..pusch.codeword.layers).collect();
        pusch.dmrs.groups_without_data = number(&case["NumCDMGroupsWithoutData"]);
        let uci = &mut pusch.uci;
        [uci.alpha, uci.harq_ack.beta, uci.csi_part1.beta, uci.csi_part2.beta] =
            ["UCIScaling", "BetaOffsetACK", "BetaOffsetCSI1", "BetaOffsetCSI2"].map(|name| real(&case[name]));
        let payloads = ["ack", "csi1", "csi2"].map(|name| bits(&case[name]).into_iter().collect());
        let tb = hex::decode(case["tb_hex"].as_str().unwrap()).unwrap();
        let ours = transmitter
            .codeword(Layout::new(&pusch).unwrap(), &tb, &payloads)
            .unwrap();
        assert!(ours == bits(&case["codeword"]), "{}", case["case"]);
    }
}
