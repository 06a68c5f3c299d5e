//! Error rates against SNR, as CSV. The arguments choose among `ldpc`, `awgn` and `fading`; without any, all run.

use std::process::ExitCode;

use ferrue_benches::{Link, Setup, random_bytes, soft_qpsk, sweep};
use ferrue_control::McsTable;
use ferrue_fec::cpu::Level;
use ferrue_fec::ldpc::{Code, Decoder, Encoder, Graph};
use ferrue_nr::channel::{Pdsch, Reserved};
use ferrue_nr::{Numerology, RbSet, Slot, SymbolRange};
use ferrue_phy::pdsch::{Receiver, SoftBuffer};
use ferrue_sim::channel::Impairments;
use rand::prelude::*;

fn main() -> ExitCode {
    let suites: [(&str, fn()); 3] = [("ldpc", ldpc), ("awgn", awgn), ("fading", fading)];
    let chosen: Vec<String> = std::env::args().skip(1).collect();
    if let Some(unknown) = chosen.iter().find(|name| suites.iter().all(|suite| suite.0 != *name)) {
        eprintln!("{unknown:?} is not ldpc, awgn or fading");
        return ExitCode::from(2);
    }
    println!("suite,case,snr_db,loss");
    for (name, measure) in suites {
        if chosen.is_empty() || chosen.iter().any(|chosen| chosen == name) {
            measure();
        }
    }
    ExitCode::SUCCESS
}

/// Errors among 8448-bit code blocks in QPSK with a known channel, after 6 iterations.
fn ldpc() {
    const BLOCKS: u32 = 1000;
    let code = Code::new(Graph::One, 384).unwrap();
    let mut rng = SmallRng::seed_from_u64(1);
    let mut encoder = Encoder::new(Level::best());
    let mut decoder = Decoder::new(Level::best());
    for (rate, columns, first) in [("0.333", 66, -0.8), ("0.917", 24, 6.8)] {
        sweep(&format!("ldpc,rate {rate}"), (first, 0.1), 0.01, |snr_db| {
            let fails = |_: &u32| {
                let message = random_bytes(1056, &mut rng);
                let soft = soft_qpsk(encoder.encode(code, &message, columns * 384), snr_db as f32, &mut rng);
                decoder.start(code, &soft, code.message_bits());
                (0..6).for_each(|_| decoder.iterate());
                decoder.decide() != Some(&message)
            };
            (0..BLOCKS).filter(fails).count() as f64 / f64::from(BLOCKS)
        });
    }
}

/// Errors among the transport blocks of OAI's `nr_dlsim`, with its 8 iterations and without HARQ.
fn awgn() {
    for (mcs, first) in [(9, 3.2), (16, 8.6), (27, 18.7)] {
        let test = Test {
            setup: Setup::nr_dlsim(mcs),
            fading: None,
            is_tdd: false,
            transmissions: 1,
            iterations: Some(8),
        };
        sweep(&format!("awgn,MCS {mcs}"), (first, 0.1), 0.02, |snr_db| {
            test.loss(snr_db, 3)
        });
    }
}

/// The throughput that is lost in the tests of TS 38.101-4 5.2.2.1.1 and 5.2.2.2.1, with two antennas at each end.
fn fading() {
    let low = McsTable::Qam64;
    let high = McsTable::Qam256;
    let tests = [
        ("1-1", "TDLB100-400", (low, 4), [-0.8, -1.1]),
        ("1-2", "TDLC300-100", (low, 4), [0.2, 0.2]),
        ("1-3", "TDLA30-10", (high, 24), [24.6, 25.3]),
        ("2-1", "TDLA30-10", (low, 19), [19.4, 19.8]),
    ];
    let cells = [
        ("FDD", Numerology::KHZ_15, 52, 768),
        ("TDD", Numerology::KHZ_30, 106, 1536),
    ];
    for (cell, (duplex, numerology, carrier_rbs, fft)) in cells.into_iter().enumerate() {
        for (name, fading, mcs, required) in tests {
            let setup = Setup {
                numerology,
                fft,
                carrier_rbs,
                rbs: if name == "1-2" {
                    carrier_rbs / 2 - 3..carrier_rbs / 2 + 3
                } else {
                    0..carrier_rbs
                },
                symbols: SymbolRange::new(2, 12),
                dmrs_symbols: if name == "1-1" { &[2, 7, 11] } else { &[2, 11] },
                groups_without_data: 1,
                precoding_group: Some(if name == "1-1" { 4 } else { 2 }),
                mcs,
                layers: if name == "2-1" { 2 } else { 1 },
                antennas: 2,
            };
            let test = Test {
                setup,
                fading: Some(fading),
                is_tdd: cell == 1,
                transmissions: 4,
                iterations: None,
            };
            let case = format!("fading,{duplex} {name} at {} dB", required[cell]);
            let drops = if fading.ends_with("-10") { 60 } else { 15 };
            sweep(
                &case,
                (required[cell] - if name == "1-3" { 6.0 } else { 4.0 }, 1.0),
                0.3,
                |snr_db| test.loss(snr_db, drops),
            );
        }
    }
}

/// A stream of transport blocks through a channel.
struct Test {
    setup: Setup,
    fading: Option<&'static str>,
    /// The pattern FR1.30-1: seven downlink slots, one with six downlink symbols, and two uplink slots.
    is_tdd: bool,
    transmissions: usize,
    iterations: Option<u32>,
}

/// A HARQ process at both ends.
struct Process {
    block: Vec<u8>,
    sent: usize,
    buffer: SoftBuffer,
}

impl Test {
    /// The part of the offered bits that does not arrive, over `drops` runs of 40 ms with a new channel each.
    fn loss(&self, snr_db: f64, drops: u64) -> f64 {
        let mut impairments = Impairments::default();
        impairments.snr_db = Some(snr_db);
        impairments.fading = self.fading.map(|name| name.parse().unwrap());
        let (offered, delivered) = (0..drops)
            .map(|seed| self.run(&impairments, seed))
            .fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1));
        1.0 - delivered as f64 / offered as f64
    }

    /// The bytes offered and delivered.
    fn run(&self, impairments: &Impairments, seed: u64) -> (usize, usize) {
        let (mut link, mut receiving) = Link::new(&self.setup, impairments, seed);
        let mut receiver = Receiver::new(self.setup.rbs.len(), self.setup.antennas);
        let mut rng = SmallRng::seed_from_u64(seed);
        if let Some(iterations) = self.iterations {
            receiver.set_max_iterations(iterations);
        }
        let process = |_| Process {
            block: Vec::new(),
            sent: 0,
            buffer: SoftBuffer::new(100_000),
        };
        let mut processes: Vec<Process> = (0..if self.is_tdd { 8 } else { 4 }).map(process).collect();
        let mut scheduled = 0;
        let mut in_flight = None;
        let mut offered = 0;
        let mut delivered = 0;
        for slot in (0..=4 * self.setup.numerology.slots_per_frame()).map(Slot) {
            let next = self.pdsch(slot).map(|mut pdsch| {
                scheduled += 1;
                let index = if self.is_tdd {
                    slot.0 as usize % 10
                } else {
                    scheduled % processes.len()
                };
                processes[index].prepare(&mut pdsch, self.transmissions, &mut rng);
                (pdsch, index)
            });
            link.send(
                slot,
                next.as_ref()
                    .map(|(pdsch, index)| (pdsch, &processes[*index].block[..])),
                &mut receiving,
            );
            if let Some((pdsch, index)) = std::mem::replace(&mut in_flight, next) {
                let Process { block, buffer, .. } = &mut processes[index];
                receiver
                    .receive(receiving.demodulate(pdsch.slot), &pdsch, std::slice::from_mut(buffer))
                    .unwrap();
                offered += block.len();
                delivered += if buffer.block() == Some(block) { block.len() } else { 0 };
            }
        }
        (offered, delivered)
    }

    /// The PDSCH of a slot. In the standard's tests the SSB takes the first slot of 20 ms, and the TRS part of two more.
    fn pdsch(&self, slot: Slot) -> Option<Pdsch> {
        let frame = self.setup.numerology.slots_per_frame();
        let mut pdsch = match (slot.0 % (2 * frame), slot.0 % 10) {
            _ if self.fading.is_none() => return Some(self.setup.pdsch(slot)),
            (0, _) => return None,
            (_, 8 | 9) if self.is_tdd => return None,
            (_, 7) if self.is_tdd => Setup {
                symbols: SymbolRange::new(2, 4),
                dmrs_symbols: &[2],
                ..self.setup.clone()
            }
            .pdsch(slot),
            _ => self.setup.pdsch(slot),
        };
        if (frame..frame + 2).contains(&(slot.0 % (2 * frame))) {
            let prbs = RbSet::from_range(0..self.setup.carrier_rbs);
            let symbols = [6, 10].into_iter().collect();
            pdsch.reserved.push(Reserved {
                prbs,
                symbols,
                subcarriers: 0x111,
            });
        }
        Some(pdsch)
    }
}

impl Process {
    /// Takes a new block unless the last is due again, and sets the redundancy version.
    fn prepare(&mut self, pdsch: &mut Pdsch, transmissions: usize, rng: &mut SmallRng) {
        if self.sent.is_multiple_of(transmissions) || self.buffer.block().is_some() {
            self.block = random_bytes(pdsch.codewords[0].tbs as usize / 8, rng);
            self.sent = 0;
            self.buffer.reset();
        }
        pdsch.codewords[0].rv = [0, 2, 3, 1][self.sent];
        self.sent += 1;
    }
}
