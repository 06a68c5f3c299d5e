//! From a gNB's transport block, through precoding, OFDM and a channel, to the UE's grid.

use std::f32::consts::FRAC_PI_2;

use ferrue_nr::channel::Pdsch;
use ferrue_nr::{SampleTime, Slot};
use ferrue_phy::ofdm::{Demodulator, Modulator, Tc, Tuning};
use ferrue_phy::pdsch::Transmitter;
use ferrue_phy::{Cf32, Grid};
use ferrue_sim::channel::{Channel, Ends, Impairments};
use rand::prelude::*;

use crate::Setup;

const CARRIER_HZ: f64 = 3.5e9;

fn tuning(setup: &Setup) -> Tuning {
    Tuning::new(setup.sample_rate(), CARRIER_HZ, Tc(0), SampleTime(0))
}

fn grid(setup: &Setup) -> Grid {
    let mut grid = Grid::new(setup.numerology, setup.antennas, setup.fft);
    grid.set_point_a(setup.fft as isize / 2 - 6 * setup.carrier_rbs as isize);
    grid
}

/// A gNB and a channel. The UE knows the timing of the first path, and has no frequency offset.
pub struct Link {
    setup: Setup,
    transmitter: Transmitter,
    grid: Grid,
    modulator: Modulator,
    channel: Channel,
    rng: SmallRng,
}

/// The samples of one slot at the UE, and their grid.
pub struct Receiving {
    tuning: Tuning,
    demodulator: Demodulator,
    /// From the sample `first` on.
    samples: Vec<Vec<Cf32>>,
    first: SampleTime,
    grid: Grid,
}

impl Link {
    /// Both ends at slot 0.
    pub fn new(setup: &Setup, impairments: &Impairments, seed: u64) -> (Self, Receiving) {
        let numerology = setup.numerology;
        let rate = setup.sample_rate();
        let ends = Ends::new(rate, CARRIER_HZ, setup.antennas, setup.antennas);
        let link = Self {
            setup: setup.clone(),
            transmitter: Transmitter::new(setup.rbs.len()),
            grid: grid(setup),
            modulator: Modulator::new(numerology, rate, CARRIER_HZ).expect("a whole FFT size"),
            channel: Channel::new(impairments, ends, seed).expect("a valid channel"),
            rng: SmallRng::seed_from_u64(!seed),
        };
        let receiving = Receiving {
            tuning: tuning(setup),
            demodulator: Demodulator::new(numerology, rate, CARRIER_HZ).expect("a whole FFT size"),
            samples: vec![Vec::new(); setup.antennas],
            first: SampleTime(0),
            grid: grid(setup),
        };
        (link, receiving)
    }

    /// Sends the next slot, with a PDSCH or empty. The slot before it has then arrived whole.
    pub fn send(&mut self, slot: Slot, content: Option<(&Pdsch, &[u8])>, to: &mut Receiving) {
        self.grid.clear();
        if let Some((pdsch, block)) = content {
            self.transmitter
                .transmit(&mut self.grid, pdsch, &[block])
                .expect("a valid PDSCH");
            self.precode();
        }
        let tuning = tuning(&self.setup);
        let mut sent = vec![Vec::new(); self.setup.antennas];
        for (antenna, samples) in sent.iter_mut().enumerate() {
            for symbol in 0..14 {
                let start = samples.len();
                samples.resize(start + self.modulator.span(&tuning, slot.symbol(symbol)).1, Cf32::ZERO);
                self.modulator.modulate(
                    &tuning,
                    slot.symbol(symbol),
                    self.grid.row(antenna, symbol),
                    &mut samples[start..],
                );
            }
        }
        let keep_from = self.modulator.span(&tuning, Slot(slot.0.saturating_sub(1)).symbol(0)).0;
        for samples in &mut to.samples {
            samples.drain(..(keep_from - to.first) as usize);
        }
        to.first = keep_from;
        self.channel
            .pass(&sent.iter().map(Vec::as_slice).collect::<Vec<_>>(), &mut to.samples);
    }

    /// TS 38.214 Table 5.2.2.2.1-1 for two antennas. Any other number takes the layers as they are, at a total power of 1.
    fn precode(&mut self) {
        let layers = self.setup.layers;
        let width = self.setup.precoding_group.map_or(self.setup.carrier_rbs, u16::from);
        let start = self.grid.point_a() as usize;
        let width = 12 * usize::from(width);
        let gain = f32::from(layers).sqrt().recip();
        for first in (start..start + 12 * usize::from(self.setup.carrier_rbs)).step_by(width) {
            let phase = Cf32::cis(FRAC_PI_2 * f32::from(self.rng.random_range(0..4 / layers)));
            for (symbol, k) in (0..14).flat_map(|symbol| (first..first + width).map(move |k| (symbol, k))) {
                if self.setup.antennas == 2 {
                    let [a, b] = [0, 1].map(|layer| self.grid.row(layer, symbol)[k] * gain / 2_f32.sqrt());
                    self.grid.row_mut(0, symbol)[k] = a + b;
                    self.grid.row_mut(1, symbol)[k] = (a - b) * phase;
                } else {
                    (0..self.setup.antennas).for_each(|antenna| self.grid.row_mut(antenna, symbol)[k] *= gain);
                }
            }
        }
    }
}

impl Receiving {
    /// Demodulates every symbol of the slot that has last arrived whole.
    pub fn demodulate(&mut self, slot: Slot) -> &Grid {
        for (antenna, samples) in self.samples.iter().enumerate() {
            for index in 0..14 {
                let start = (self.demodulator.window(&self.tuning, slot.symbol(index)) - self.first) as usize;
                let samples = &samples[start..][..self.demodulator.size()];
                let row = self.grid.row_mut(antenna, index);
                self.demodulator
                    .demodulate(&self.tuning, slot.symbol(index), samples, Cf32::ZERO, row);
            }
        }
        &self.grid
    }
}
