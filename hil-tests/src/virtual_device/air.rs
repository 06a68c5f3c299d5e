//! What lies between the virtual device's converters and the gNB: its crystal, its mixers and its gains.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use ferrue_radio::{Radio, Received, Sample};
use ferrue_sim::channel::{Channel, Ends, Impairments};

use super::converter::{Converter, REACH, Stream};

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

pub(super) enum Air {
    Cable(VecDeque<Sample>),
    Cell(Box<Cell>),
}

pub(super) struct Cell {
    radio: Radio,
    centres_hz: [f64; 2],
    downlink: Channel,
    uplink: Channel,
    /// The downlink of each antenna at the gNB's rate, and the uplink at the device's.
    arrived: Vec<Stream>,
    leaving: Stream,
    /// The device's samples that have been taken, and the gNB's that have gone into and come out of the uplink.
    received: i64,
    converted: i64,
    sent: i64,
    /// The gNB's samples for each of the device's, and one instant on both counters.
    step: f64,
    instant: (i64, f64),
    converters: [Converter; 2],
}

impl Air {
    pub fn new(antenna: Antenna, crystal_ppm: f64) -> Self {
        let Antenna::Cell(radio, centres_hz) = antenna else {
            return Self::Cable(VecDeque::new());
        };
        let channel = |ppm: f64, centre_hz, antennas| {
            let mut crystal = Impairments::default();
            crystal.clock_ppm = ppm;
            crystal.carrier_ppm = ppm;
            let ends = Ends::new(radio.description.rate_hz, centre_hz, antennas, antennas);
            Channel::new(&crystal, ends, 0).expect("a crystal within 100 ppm")
        };
        Self::Cell(Box::new(Cell {
            downlink: channel(crystal_ppm, centres_hz[0], radio.description.rx_channels),
            uplink: channel(-crystal_ppm / (1.0 + crystal_ppm * 1e-6), centres_hz[1], 1),
            arrived: vec![Stream::new(); radio.description.rx_channels],
            leaving: Stream::new(),
            received: 0,
            converted: 0,
            sent: 0,
            step: 1.0,
            instant: (0, 0.0),
            converters: [1.0; 2].map(Converter::new),
            radio,
            centres_hz,
        }))
    }

    /// Sends the next samples of the first transmit antenna.
    pub fn transmit(&mut self, samples: Vec<Sample>, tuning: Tuning) {
        match self {
            Self::Cable(cable) => cable.extend(samples.iter().map(|sample| sample * tuning.amplitude)),
            Self::Cell(cell) => cell.transmit(&samples, tuning),
        }
    }

    /// The next samples of every antenna, or `None` if the gNB has none yet.
    pub fn receive(&mut self, count: usize, tuning: Tuning) -> Option<Vec<Vec<Sample>>> {
        match self {
            Self::Cable(cable) => Some(vec![
                cable.drain(..count).map(|sample| sample * tuning.amplitude).collect(),
            ]),
            Self::Cell(cell) => cell.receive(count as i64, tuning),
        }
    }
}

impl Cell {
    /// Where a sample of the device falls among the gNB's.
    fn place(&self, time: i64) -> f64 {
        self.instant.1 + (time - self.instant.0) as f64 * self.step
    }

    fn transmit(&mut self, samples: &[Sample], tuning: Tuning) {
        let step = self.radio.description.rate_hz / tuning.rate_hz;
        if step != self.step {
            self.instant = (self.received, self.place(self.received).round());
            self.step = step;
            self.converters = [step, step.recip()].map(Converter::new);
        }
        let time_of = |place: i64| self.instant.0 as f64 + (place as f64 - self.instant.1) / step;
        self.leaving.extend(samples, time_of(self.converted));
        let end = (self.place(self.leaving.end() - REACH - 1) as i64).max(self.converted);
        let mut samples: Vec<_> = (self.converted..end)
            .map(|n| self.converters[1].read(&self.leaving, time_of(n)))
            .collect();
        let cycles = (tuning.frequency_hz - self.centres_hz[1]) / self.radio.description.rate_hz;
        mix(&mut samples, self.converted, cycles, tuning.amplitude);
        let mut passed = [Vec::new()];
        self.uplink.pass(&[&samples], &mut passed);
        let antennas = vec![passed[0].as_slice(); self.radio.description.tx_channels];
        if let Some(transmitter) = &mut self.radio.transmitter {
            transmitter
                .write(self.sent, &antennas)
                .expect("the gNB takes the uplink");
        }
        self.converted = end;
        self.sent += passed[0].len() as i64;
    }

    fn receive(&mut self, count: i64, tuning: Tuning) -> Option<Vec<Vec<Sample>>> {
        while self.arrived[0].end() <= self.place(self.received + count) as i64 + REACH {
            self.fetch(tuning)?;
        }
        let times = self.received..self.received + count;
        self.received += count;
        let cycles = self.shifts(tuning)[1];
        let read = |stream| {
            let mut samples = vec![Sample::ZERO; count as usize];
            if self.shifts(tuning).iter().all(|cycles| cycles.abs() < 0.5) {
                let places = times.clone().map(|time| self.place(time));
                samples
                    .iter_mut()
                    .zip(places)
                    .for_each(|(sample, place)| *sample = self.converters[0].read(stream, place));
                mix(&mut samples, times.start, cycles, tuning.amplitude);
            }
            samples
        };
        Some(self.arrived.iter().map(read).collect())
    }

    fn fetch(&mut self, tuning: Tuning) -> Option<()> {
        let mut blocks = vec![vec![Sample::ZERO; 512]; self.arrived.len()];
        let mut buffers: Vec<_> = blocks.iter_mut().map(Vec::as_mut_slice).collect();
        let Received::Samples { count, .. } = self.radio.receiver.read(&mut buffers).expect("the gNB's radio works")
        else {
            return None;
        };
        let mut passed = vec![Vec::new(); blocks.len()];
        let needed = self.place(self.received);
        self.downlink.pass(
            &blocks.iter().map(|block| &block[..count]).collect::<Vec<_>>(),
            &mut passed,
        );
        for (antenna, samples) in passed.iter_mut().enumerate() {
            mix(samples, self.arrived[antenna].end(), self.shifts(tuning)[0], 1.0);
            self.arrived[antenna].extend(samples, needed);
        }
        Some(())
    }

    /// The downlink's shift in cycles a sample, before and after the converter: it is made at the higher rate.
    fn shifts(&self, tuning: Tuning) -> [f64; 2] {
        let cycles = (self.centres_hz[0] - tuning.frequency_hz) / tuning.rate_hz.max(self.radio.description.rate_hz);
        if self.step > 1.0 { [cycles, 0.0] } else { [0.0, cycles] }
    }
}

/// Nothing gets through from outside the sampled band.
fn mix(samples: &mut [Sample], start: i64, cycles: f64, amplitude: f32) {
    if cycles.abs() >= 0.5 {
        return samples.fill(Sample::ZERO);
    }
    let turn = |time: i64| {
        if cycles == 0.0 {
            Sample::ONE
        } else {
            Sample::cis((TAU * (cycles * time as f64).fract()) as f32)
        }
    };
    samples
        .iter_mut()
        .zip(start..)
        .for_each(|(sample, time)| *sample *= turn(time) * amplitude);
}
