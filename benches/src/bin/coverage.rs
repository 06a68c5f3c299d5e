//! The block errors of one small uplink block against SNR, for each way of buying coverage, as CSV.
//!
//! The UE's power is fixed: the SNR is that of a resource element when the power is spread over four resource blocks.

use ferrue_benches::{random_bytes, sweep};
use ferrue_nr::channel::Pusch;
use ferrue_nr::{Numerology, RbSet, SampleTime, Slot, SymbolRange, SymbolSet};
use ferrue_phy::ofdm::{Demodulator, Modulator, Tc, Tuning};
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_phy::uplink::{Receiver, Transmitter};
use ferrue_phy::{Cf32, Grid};
use ferrue_sim::channel::{Channel, Ends, Impairments};
use rand::prelude::*;

const NUMEROLOGY: Numerology = Numerology::KHZ_15;
const RATE_HZ: f64 = 1.92e6;
const CARRIER_HZ: f64 = 1.8e9;
const ANTENNAS: usize = 2;

/// MCS 4 on four resource blocks.
const RBS: u16 = 4;
const TBS: u32 = 352;

/// The blocks of one point, each through a channel of its own.
const BLOCKS: u32 = 500;

#[derive(Clone, Copy)]
struct Scheme {
    repetitions: u8,
    /// The slots of one block, which is narrower by the same factor.
    tboms_slots: u8,
    is_bundled: bool,
}

fn main() {
    let schemes = [
        ("one transmission", -4.0, 1, 1, false),
        ("4 repetitions", -9.0, 4, 1, false),
        ("4 repetitions bundled", -10.0, 4, 1, true),
        ("8 repetitions", -12.0, 8, 1, false),
        ("8 repetitions bundled", -13.0, 8, 1, true),
        ("TBoMS over 4 slots", -10.0, 1, 4, false),
        ("TBoMS over 4 slots bundled", -11.0, 1, 4, true),
    ];
    let mut link = Link::new();
    println!("suite,case,snr_db,loss");
    for (name, first, repetitions, tboms_slots, is_bundled) in schemes {
        let scheme = Scheme {
            repetitions,
            tboms_slots,
            is_bundled,
        };
        sweep(&format!("coverage,{name}"), (first, 1.0), 0.02, |snr_db| {
            (0..BLOCKS)
                .filter(|&seed| !link.delivers(scheme, snr_db, seed.into()))
                .count() as f64
                / f64::from(BLOCKS)
        });
    }
}

impl Scheme {
    fn occasions(self) -> Vec<Pusch> {
        let occasion = |index: u8| {
            let mut pusch = Pusch::default();
            pusch.slot = Slot(index.into());
            pusch.symbols = SymbolRange::new(0, 14);
            pusch.prbs = RbSet::from_range(0..RBS / u16::from(self.tboms_slots));
            pusch.dmrs.symbols = SymbolSet::from_iter([2, 11]);
            pusch.dmrs.groups_without_data = 2;
            pusch.dmrs.ports.push(0);
            pusch.tboms_slots = self.tboms_slots;
            pusch.tboms_slot = index % self.tboms_slots;
            let codeword = &mut pusch.codeword;
            codeword.tbs = TBS;
            codeword.qm = 2;
            codeword.rate_x2048 = 616;
            codeword.layers = 1;
            codeword.rv = [0, 2, 3, 1][usize::from(index / self.tboms_slots % 4)];
            pusch
        };
        (0..self.repetitions * self.tboms_slots).map(occasion).collect()
    }
}

/// A UE with one antenna, and a gNB that knows its timing and frequency.
struct Link {
    tuning: Tuning,
    transmitter: Transmitter,
    modulator: Modulator,
    demodulator: Demodulator,
    receiver: Receiver,
}

fn grid(antennas: usize) -> Grid {
    Grid::new(NUMEROLOGY, antennas, 12 * usize::from(RBS))
}

impl Link {
    fn new() -> Self {
        Self {
            tuning: Tuning::new(RATE_HZ, CARRIER_HZ, Tc(0), SampleTime(0)),
            transmitter: Transmitter::new(),
            modulator: Modulator::new(NUMEROLOGY, RATE_HZ, CARRIER_HZ).expect("a whole FFT size"),
            demodulator: Demodulator::new(NUMEROLOGY, RATE_HZ, CARRIER_HZ).expect("a whole FFT size"),
            receiver: Receiver::new(ANTENNAS),
        }
    }

    fn delivers(&mut self, scheme: Scheme, snr_db: f64, seed: u64) -> bool {
        let mut impairments = Impairments::default();
        impairments.snr_db = Some(snr_db);
        impairments.fading = "TDLC300-10".parse().ok();
        let mut channel =
            Channel::new(&impairments, Ends::new(RATE_HZ, CARRIER_HZ, 1, ANTENNAS), seed).expect("a valid channel");
        let block = random_bytes(TBS as usize / 8, &mut SmallRng::seed_from_u64(seed));
        let occasions = scheme.occasions();
        let mut arrived = vec![Vec::new(); ANTENNAS];
        for pusch in &occasions {
            channel.pass(
                &[&self.send(pusch, &block, f32::from(scheme.tboms_slots).sqrt())],
                &mut arrived,
            );
        }
        channel.flush(&mut arrived);

        let grids: Vec<_> = occasions
            .iter()
            .map(|pusch| self.demodulate(pusch.slot, &arrived))
            .collect();
        let mut buffer = SoftBuffer::new(TBS);
        for (pusch, grid) in occasions.iter().zip(&grids) {
            let others = occasions
                .iter()
                .zip(&grids)
                .filter(|(other, _)| scheme.is_bundled && other.slot != pusch.slot);
            self.receiver
                .pusch(pusch, grid, &others.collect::<Vec<_>>(), &mut buffer)
                .expect("a valid PUSCH");
        }
        buffer.block() == Some(&block)
    }

    fn send(&mut self, pusch: &Pusch, block: &[u8], amplitude: f32) -> Vec<Cf32> {
        let mut grid = grid(1);
        self.transmitter
            .pusch(pusch, block, amplitude, &mut grid)
            .expect("a valid PUSCH");
        let symbol = |l: u8| {
            let mut samples = vec![Cf32::ZERO; self.modulator.span(&self.tuning, pusch.slot.symbol(l)).1];
            self.modulator
                .modulate(&self.tuning, pusch.slot.symbol(l), grid.row(0, l), &mut samples);
            samples
        };
        pusch.symbols.iter().flat_map(symbol).collect()
    }

    fn demodulate(&mut self, slot: Slot, arrived: &[Vec<Cf32>]) -> Grid {
        let mut grid = grid(ANTENNAS);
        for (antenna, l) in (0..ANTENNAS).flat_map(|antenna| (0..14).map(move |l| (antenna, l))) {
            let start = self.demodulator.window(&self.tuning, slot.symbol(l)).0 as usize;
            let window = &arrived[antenna][start..][..self.demodulator.size()];
            self.demodulator.demodulate(
                &self.tuning,
                slot.symbol(l),
                window,
                Cf32::ZERO,
                grid.row_mut(antenna, l),
            );
        }
        grid
    }
}
