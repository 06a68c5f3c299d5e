//! The CPU time of the kernels and of whole slots, at every SIMD level.

use std::hint::black_box;
use std::time::Duration;

use criterion::Criterion;
use ferrue_benches::{Link, Receiving, Setup, cpu_time, downlink, random_bytes, soft_qpsk};
use ferrue_fec::cpu::Level;
use ferrue_fec::crc::CRC24B;
use ferrue_fec::ldpc::{Code, Decoder, Encoder, Graph};
use ferrue_fec::transport::{self, Coding};
use ferrue_nr::channel::Pdsch;
use ferrue_nr::{SampleTime, Slot};
use ferrue_phy::pdsch::{Receiver, SoftBuffer, Stage};
use ferrue_phy::sync::{SampleBuffer, Search};
use ferrue_sim::channel::Impairments;
use rand::prelude::*;

/// Measures the work that `prepare` gives for each level, as `<name>/<level>`.
fn each_level<W: FnMut()>(criterion: &mut Criterion, name: &str, prepare: impl Fn(Level) -> W) {
    for level in Level::available() {
        let mut work = None;
        criterion.bench_function(&format!("{name}/{level}"), |bencher| {
            let work = work.get_or_insert_with(|| prepare(level));
            bencher.iter_custom(|times| {
                let start = cpu_time();
                (0..times).for_each(|_| work());
                cpu_time() - start
            });
        });
    }
}

fn coding(criterion: &mut Criterion) {
    let mut rng = SmallRng::seed_from_u64(1);
    let code = Code::new(Graph::One, 384).unwrap();
    let message = &random_bytes(1056, &mut rng);
    each_level(criterion, "crc/8448_bits", |level| {
        move || _ = black_box(CRC24B.checksum(level, black_box(message)))
    });

    for (rate, columns) in [("0.333", 66), ("0.917", 24)] {
        each_level(criterion, &format!("ldpc_encode/{rate}"), |level| {
            let mut encoder = Encoder::new(level);
            move || _ = black_box(encoder.encode(code, black_box(message), columns * 384))
        });
        let soft = &soft_qpsk(
            Encoder::new(Level::PORTABLE).encode(code, message, columns * 384),
            0.0,
            &mut rng,
        );
        each_level(criterion, &format!("ldpc_decode/{rate}"), |level| {
            let mut decoder = Decoder::new(level);
            move || {
                decoder.start(code, black_box(soft), code.message_bits());
                (0..6).for_each(|_| decoder.iterate());
                black_box(decoder.decide());
            }
        });
    }

    let mut coding = Coding::default();
    coding.tbs = 55_304;
    coding.rate_x2048 = 1896;
    coding.qm = 8;
    coding.layers = 1;
    let block = &random_bytes(coding.tbs as usize / 8, &mut rng);
    each_level(criterion, "transport_encode/51_rbs_256qam", |level| {
        let mut encoder = transport::Encoder::new(level);
        let mut bits = vec![0; 51 * 144 * 8];
        move || encoder.encode(&coding, black_box(block), &mut bits).unwrap()
    });
}

/// One slot that has arrived, and what decodes it.
struct Arrival {
    pdsch: Pdsch,
    receiving: Receiving,
    receiver: Receiver,
    buffers: [SoftBuffer; 1],
}

impl Arrival {
    fn new(level: Level, setup: &Setup, snr_db: f64) -> Self {
        let mut impairments = Impairments::default();
        impairments.snr_db = Some(snr_db);
        let (mut link, mut receiving) = Link::new(setup, &impairments, 1);
        let pdsch = setup.pdsch(Slot(0));
        let block = random_bytes(pdsch.codewords[0].tbs as usize / 8, &mut SmallRng::seed_from_u64(2));
        link.send(Slot(0), Some((&pdsch, &block)), &mut receiving);
        link.send(Slot(1), None, &mut receiving);
        let receiver = Receiver::with_level(level, setup.rbs.len(), setup.antennas);
        Self {
            buffers: [SoftBuffer::new(pdsch.codewords[0].tbs)],
            pdsch,
            receiving,
            receiver,
        }
    }

    fn fft_to_crc(&mut self) -> bool {
        self.buffers[0].reset();
        let reception = self
            .receiver
            .receive(self.receiving.demodulate(Slot(0)), &self.pdsch, &mut self.buffers);
        reception.unwrap().codewords[0].passed
    }
}

fn stages(criterion: &mut Criterion) {
    for (name, stage) in [
        ("estimator", Stage::Estimate),
        ("equaliser", Stage::Equalise),
        ("demapper", Stage::Demap),
    ] {
        for layers in [1, 2, 4] {
            each_level(criterion, &format!("{name}/273_rbs_{layers}_layers"), |level| {
                let mut arrival = Arrival::new(level, &Setup::widest(layers), 36.0);
                let grid = arrival.receiving.demodulate(Slot(0)).clone();
                assert!(arrival.fft_to_crc());
                move || arrival.receiver.repeat(stage, &grid, &arrival.pdsch)
            });
        }
    }
}

fn slots(criterion: &mut Criterion) {
    for (name, setup, snr_db) in [
        ("106_rbs_mcs_27_30_db", Setup::nr_dlsim(27), 30.0),
        ("106_rbs_mcs_27_threshold", Setup::nr_dlsim(27), 19.3),
        ("273_rbs_1_layer_35_db", Setup::widest(1), 35.0),
        ("273_rbs_1_layer_threshold", Setup::widest(1), 25.9),
        ("273_rbs_2_layers_38_db", Setup::widest(2), 38.0),
    ] {
        each_level(criterion, &format!("fft_to_crc/{name}"), |level| {
            let mut arrival = Arrival::new(level, &setup, snr_db);
            move || assert!(arrival.fft_to_crc())
        });
    }
    // srsRAN's benchmark runs two iterations on every code block. At the first SNR, ours needs at least as many.
    for (name, snr_db, passes) in [("2_iterations", 28.5, true), ("hopeless", 20.0, false)] {
        each_level(criterion, &format!("grid_to_crc/273_rbs_{name}"), |level| {
            let Arrival {
                pdsch,
                mut receiving,
                mut receiver,
                mut buffers,
            } = Arrival::new(level, &Setup::widest(1), snr_db);
            let grid = receiving.demodulate(Slot(0)).clone();
            move || {
                buffers[0].reset();
                let outcome = receiver.receive(&grid, &pdsch, &mut buffers).unwrap().codewords[0];
                assert!(
                    outcome.passed == passes && (!passes || outcome.iterations >= 2 * outcome.blocks),
                    "{outcome:?}"
                );
            }
        });
    }
}

/// The search picks its own instructions. On noise it tries both spacings.
fn search(criterion: &mut Criterion) {
    for (name, faults) in [("cell", ""), ("noise", "faults.outages = [{ at_ms = 0, ms = 99 }]")] {
        criterion.bench_function(
            &format!("search/20_ms_at_23_msps_{name}/{}", Level::best()),
            |bencher| {
                let (radio, samples) = downlink(&format!("limit_ms = 25\n{faults}"), &Default::default());
                let mut buffer = SampleBuffer::new(1, 460_800);
                let samples = &samples[0][..460_800];
                buffer.push(SampleTime(0), [samples].into_iter());
                let mut search = Search::new(radio.rate_hz, radio.frequency_hz).unwrap();
                bencher.iter(|| assert_eq!(search.best(&buffer).is_some(), faults.is_empty()));
            },
        );
    }
}

fn main() {
    let warm_up = Duration::from_millis(100);
    let measurement = Duration::from_millis(500);
    let criterion = Criterion::default().sample_size(20).nresamples(2000);
    let mut criterion = criterion
        .warm_up_time(warm_up)
        .measurement_time(measurement)
        .configure_from_args();
    coding(&mut criterion);
    stages(&mut criterion);
    slots(&mut criterion);
    search(&mut criterion);
    criterion.final_summary();
}
