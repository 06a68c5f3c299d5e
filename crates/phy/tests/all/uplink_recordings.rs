//! What OpenAirInterface's UE sent, against what we send for the same grant and payload.

use ferrue_nr::channel::{Prach, PrachFormat, Pucch, Pusch};
use ferrue_nr::{Crb, Numerology, RbSet, Rnti, SampleTime, Slot, SymbolRange};
use ferrue_phy::ofdm::{Demodulator, Tc, Tuning};
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_phy::uplink::{PrachCarrier, PrachTransmitter, Receiver, Transmitter};
use ferrue_phy::{Cf32, Grid};
use ferrue_testkit::{json, needs, testdata};
use serde_json::Value;
use sha2::{Digest, Sha256};

const NUMEROLOGY: Numerology = Numerology::KHZ_30;
const RECORDINGS: [&str; 4] = [
    "oai_sa_24prb",
    "oai_sa_51prb",
    "oai_phytest_106prb",
    "oai_phytest_51prb_2x2",
];

fn int<T: TryFrom<u64>>(value: &Value) -> T {
    value.as_u64().unwrap_or(0).try_into().ok().unwrap()
}

fn slot(entry: &Value) -> Slot {
    Slot::of_frame(NUMEROLOGY, int(&entry["sfn"]), int(&entry["slot"]))
}

fn symbols(entry: &Value) -> SymbolRange {
    SymbolRange::new(int(&entry["symbol_start"]), int(&entry["n_symbols"]))
}

/// The first antenna of an uplink.
struct Recording {
    truth: Value,
    samples: Vec<Cf32>,
}

impl Recording {
    fn open(name: &str) -> Self {
        let truth = json(&format!("recordings/{name}/truth.json"));
        let bytes =
            zstd::decode_all(std::fs::File::open(testdata(&format!("recordings/{name}/ul.sigmf-data.zst"))).unwrap())
                .unwrap();
        let part = |low, high| f32::from(i16::from_le_bytes([low, high]));
        let frames = bytes.chunks_exact(4 * int::<usize>(&truth["streams"]["ul"]["channels"]));
        Self {
            samples: frames.map(|b| Cf32::new(part(b[0], b[1]), part(b[2], b[3]))).collect(),
            truth,
        }
    }

    fn list(&self, name: &str) -> &[Value] {
        self.truth[name].as_array().unwrap()
    }

    /// The uplink's timing in the slot of `entry`, if that was sent `early` by some samples.
    fn tuning(&self, entry: &Value, early: i64) -> Tuning {
        let start = int::<i64>(&entry["slot_start_sample"]) - int::<i64>(&self.truth["ul_advance_samples"]) - early;
        let rate = self.truth["sample_rate"].as_f64().unwrap();
        let centre = self.truth["center_frequency_hz"].as_f64().unwrap();
        Tuning::new(
            rate,
            centre,
            Tc::of_symbol(NUMEROLOGY, slot(entry).symbol(0)),
            SampleTime(start),
        )
    }

    fn empty_grid(&self) -> Grid {
        Grid::new(NUMEROLOGY, 1, 12 * int::<usize>(&self.truth["cell"]["n_prb"]))
    }

    fn grid(&self, entry: &Value, early: i64) -> Grid {
        let tuning = self.tuning(entry, early);
        let mut grid = self.empty_grid();
        let mut demodulator = Demodulator::new(NUMEROLOGY, tuning.sample_rate(), tuning.lo_hz()).unwrap();
        for l in symbols(entry).iter() {
            let symbol = slot(entry).symbol(l);
            let window = &self.samples[demodulator.window(&tuning, symbol).0 as usize..][..demodulator.size()];
            demodulator.demodulate(&tuning, symbol, window, Cf32::ZERO, grid.row_mut(0, l));
        }
        grid
    }
}

/// The power of what remains of `theirs` beside a multiple of `ours`, in dB.
fn misfit_db(ours: &[Cf32], theirs: &[Cf32]) -> f32 {
    let energy = |values: &[Cf32]| values.iter().map(Cf32::norm_sqr).sum::<f32>();
    let gain = ours
        .iter()
        .zip(theirs)
        .map(|(ours, theirs)| theirs * ours.conj())
        .sum::<Cf32>()
        / energy(ours);
    10.0 * (ours
        .iter()
        .zip(theirs)
        .map(|(ours, theirs)| (theirs - ours * gain).norm_sqr())
        .sum::<f32>()
        / energy(theirs))
    .log10()
}

fn assert_same(ours: &Grid, theirs: &Grid, entry: &Value) {
    let [ours, theirs] = [ours, theirs].map(|grid| {
        symbols(entry)
            .iter()
            .flat_map(|l| grid.row(0, l))
            .copied()
            .collect::<Vec<_>>()
    });
    assert!(
        misfit_db(&ours, &theirs) < -25.0,
        "{} dB: {entry}",
        misfit_db(&ours, &theirs)
    );
}

fn pusch_of(entry: &Value) -> Pusch {
    let mut pusch = Pusch::default();
    let first = int::<u16>(&entry["prb_start"]);
    let dmrs = &entry["dmrs"];
    pusch.slot = slot(entry);
    pusch.symbols = symbols(entry);
    pusch.rnti = Rnti(int(&entry["rnti"]));
    pusch.prbs = RbSet::from_range(first..first + int::<u16>(&entry["n_prb"]));
    pusch.dmrs.symbols = dmrs["symbols"].as_array().unwrap().iter().map(int::<u8>).collect();
    pusch.dmrs.groups_without_data = int(&dmrs["cdm_groups_without_data"]);
    pusch.dmrs.scrambling_ids = [int(&dmrs["scrambling_id"]); 2];
    pusch.dmrs.ports.push(0);
    let codeword = &mut pusch.codeword;
    codeword.tbs = int(&entry["tbs_bits"]);
    codeword.qm = int(&entry["qm"]);
    codeword.layers = 1;
    codeword.rate_x2048 = (2.0 * entry["code_rate_x1024"].as_f64().unwrap()) as u16;
    codeword.scrambling_id = int(&entry["scrambling_id"]);
    pusch
}

fn pucch_of(entry: &Value) -> Pucch {
    let mut pucch = Pucch::default();
    pucch.slot = slot(entry);
    pucch.symbols = symbols(entry);
    pucch.rnti = Rnti(int(&entry["rnti"]));
    pucch.format = int(&entry["format"]);
    pucch.first_crb = Crb(int(&entry["prb_start"]));
    pucch.rbs = int(&entry["n_prb"]);
    pucch.second_hop = entry["second_hop_prb"].as_u64().map(|prb| Crb(prb as u16));
    pucch.hopping_id = int(&entry["hopping_id"]);
    pucch.initial_cyclic_shift = int(&entry["m0"]);
    pucch.cyclic_shift = int(&entry["m_cs"]);
    pucch.scrambling_id = int(&entry["scrambling_id"]);
    pucch.dmrs_id = int(&entry["dmrs_scrambling_id"]);
    pucch.bits = entry["uci_bits"]
        .as_str()
        .unwrap_or("")
        .bytes()
        .map(|digit| digit - b'0')
        .collect();
    pucch
}

#[needs(FERRUE_TESTDATA)]
fn every_pusch_and_pucch_matches() {
    let mut transmitter = Transmitter::new();
    let mut receiver = Receiver::new(1);
    for recording in RECORDINGS.map(Recording::open) {
        for entry in recording
            .list("transport_blocks")
            .iter()
            .filter(|entry| entry["direction"] == "ul")
        {
            // Long payloads are listed by their hash alone, so they are first read from the recording.
            let pusch = pusch_of(entry);
            let theirs = recording.grid(entry, (entry["kind"] == "Msg3").into());
            let mut buffer = SoftBuffer::new(pusch.codeword.tbs);
            let mut ours = recording.empty_grid();
            receiver.pusch(&pusch, &theirs, &[], &mut buffer).unwrap();
            assert_eq!(
                hex::encode(Sha256::digest(buffer.block().unwrap_or_default())),
                entry["payload_sha256"]
            );
            transmitter
                .pusch(&pusch, buffer.block().unwrap(), 1.0, &mut ours)
                .unwrap();
            assert_same(&ours, &theirs, entry);
        }
        for entry in recording.list("pucch") {
            let mut ours = recording.empty_grid();
            transmitter.pucch(&pucch_of(entry), 1.0, &mut ours).unwrap();
            assert_same(&ours, &recording.grid(entry, 0), entry);
        }
    }
}

#[needs(FERRUE_TESTDATA)]
fn the_preambles_match() {
    for recording in RECORDINGS[..2].iter().map(|name| Recording::open(name)) {
        let entry = &recording.truth["prach"];
        let mut prach = Prach::default();
        prach.slot = slot(entry);
        prach.first_symbol = int(&entry["symbol_start"]);
        prach.first_crb = Crb(int(&entry["prb_start"]));
        prach.format = PrachFormat::A2;
        prach.spacing = NUMEROLOGY;
        prach.zero_correlation_zone = 13;
        prach.root_index = int(&entry["root_sequence_index"]);
        prach.preamble = int(&entry["preamble_index"]);
        let tuning = recording.tuning(entry, 1);
        let point_a_hz = tuning.lo_hz() - recording.empty_grid().width() as f64 / 2.0 * NUMEROLOGY.hz();
        let mut transmitter = PrachTransmitter::new(tuning.sample_rate());
        let span = transmitter
            .prepare(
                &prach,
                PrachCarrier {
                    numerology: NUMEROLOGY,
                    point_a_hz,
                },
                &tuning,
                1.0,
            )
            .unwrap();
        let mut ours = vec![Cf32::ZERO; (span.end - span.start) as usize + 200];
        transmitter.write(span.start + -100, &mut ours);
        let misfit = misfit_db(&ours, &recording.samples[span.start.0 as usize - 100..][..ours.len()]);
        assert!(misfit < -20.0, "{misfit} dB");
    }
}
