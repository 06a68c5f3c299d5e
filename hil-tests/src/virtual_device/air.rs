//! What lies between the virtual device's converters and the gNB: its crystal, its mixers and its gains.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use ferrue_radio::{Radio, Received, Sample};
use ferrue_sim::channel::{Channel, Ends, Impairments};

/// What the antennas of the virtual device are connected to.
pub enum Antenna {
    /// A cable from the transmit port to the receive port.
    Cable,
    /// A lock-step radio with a gNB behind it, and the centres of that gNB's downlink and uplink.
    Cell(Radio, [f64; 2]),
}

/// How one direction of the device is set.
#[derive(Clone, Copy)]
pub(super) struct Tuning {
    pub rate_hz: f64,
    pub frequency_hz: f64,
    pub amplitude: f32,
}

struct Cell {
    radio: Radio,
    centres_hz: [f64; 2],
    downlink: Channel,
    uplink: Channel,
    /// The gNB's timestamp of the next uplink sample.
    sent: i64,
}

pub(super) struct Air {
    cell: Option<Cell>,
    /// For each antenna, what has come in and not yet been taken.
    arrived: Vec<VecDeque<Sample>>,
    /// Samples taken and given so far.
    received: i64,
    transmitted: i64,
}

impl Air {
    pub fn new(antenna: Antenna, crystal_ppm: f64) -> Self {
        let cell = match antenna {
            Antenna::Cable => None,
            Antenna::Cell(radio, centres_hz) => {
                let channel = |ppm: f64, centre_hz, antennas| {
                    let mut crystal = Impairments::default();
                    (crystal.clock_ppm, crystal.carrier_ppm) = (ppm, ppm);
                    let ends = Ends::new(radio.description.rate_hz, centre_hz, antennas, antennas);
                    Channel::new(&crystal, ends, 0).expect("a crystal within 100 ppm")
                };
                let downlink = channel(crystal_ppm, centres_hz[0], radio.description.rx_channels);
                let uplink = channel(-crystal_ppm / (1.0 + crystal_ppm * 1e-6), centres_hz[1], 1);
                Some(Cell { radio, centres_hz, downlink, uplink, sent: 0 })
            }
        };
        let antennas = cell.as_ref().map_or(1, |cell| cell.radio.description.rx_channels);
        Self { cell, arrived: vec![VecDeque::new(); antennas], received: 0, transmitted: 0 }
    }

    /// Sends the next samples of the first transmit antenna.
    pub fn transmit(&mut self, mut samples: Vec<Sample>, tuning: Tuning) {
        let start = self.transmitted;
        self.transmitted += samples.len() as i64;
        let Some(cell) = &mut self.cell else {
            return self.arrived[0].extend(samples.iter().map(|sample| sample * tuning.amplitude));
        };
        cell.mix(&mut samples, start, tuning, tuning.frequency_hz - cell.centres_hz[1]);
        let mut passed = [Vec::new()];
        cell.uplink.pass(&[&samples], &mut passed);
        let antennas = vec![passed[0].as_slice(); cell.radio.description.tx_channels];
        if let Some(transmitter) = &mut cell.radio.transmitter {
            transmitter.write(cell.sent, &antennas).expect("the gNB takes the uplink");
        }
        cell.sent += passed[0].len() as i64;
    }

    /// The next samples of every antenna, or `None` if the gNB has none yet.
    pub fn receive(&mut self, count: usize, tuning: Tuning) -> Option<Vec<Vec<Sample>>> {
        while self.arrived[0].len() < count {
            self.cell.as_mut()?.fetch(&mut self.arrived)?;
        }
        let mut antennas: Vec<Vec<_>> = self.arrived.iter_mut().map(|queue| queue.drain(..count).collect()).collect();
        for samples in &mut antennas {
            match &self.cell {
                Some(cell) => cell.mix(samples, self.received, tuning, cell.centres_hz[0] - tuning.frequency_hz),
                None => samples.iter_mut().for_each(|sample| *sample *= tuning.amplitude),
            }
        }
        self.received += count as i64;
        Some(antennas)
    }
}

impl Cell {
    fn fetch(&mut self, arrived: &mut [VecDeque<Sample>]) -> Option<()> {
        let mut blocks = vec![vec![Sample::ZERO; 512]; arrived.len()];
        let mut buffers: Vec<_> = blocks.iter_mut().map(Vec::as_mut_slice).collect();
        let Received::Samples { count, .. } = self.radio.receiver.read(&mut buffers).expect("the gNB's radio works")
        else {
            return None;
        };
        let mut passed = vec![Vec::new(); arrived.len()];
        self.downlink.pass(&blocks.iter().map(|block| &block[..count]).collect::<Vec<_>>(), &mut passed);
        arrived.iter_mut().zip(passed).for_each(|(queue, samples)| queue.extend(samples));
        Some(())
    }

    /// Nothing gets through at another rate than the gNB's, or from outside the sampled band.
    fn mix(&self, samples: &mut [Sample], start: i64, tuning: Tuning, shift_hz: f64) {
        let cycles = shift_hz / tuning.rate_hz;
        let passes = tuning.rate_hz == self.radio.description.rate_hz && cycles.abs() < 0.5;
        let amplitude = if passes { tuning.amplitude } else { 0.0 };
        let turn = |time: i64| {
            if cycles == 0.0 { Sample::ONE } else { Sample::cis((TAU * (cycles * time as f64).fract()) as f32) }
        };
        samples.iter_mut().zip(start..).for_each(|(sample, time)| *sample *= turn(time) * amplitude);
    }
}
