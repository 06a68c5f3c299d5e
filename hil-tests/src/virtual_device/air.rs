//! What lies between the virtual device's converters and the gNB: its crystal, its mixers and its gains.

use std::collections::VecDeque;
use std::f64::consts::TAU;

use ferrue_radio::{Radio, Received, Sample};
use ferrue_sim::channel::{Channel, Ends, Impairments};

use super::converter::{Converter, HALF_TAPS, Stream};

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

/// The far side of the device's converters. For each packet the hardware calls [`transmit`](Self::transmit) and then
/// [`receive`](Self::receive).
pub(super) enum Air {
    Cable(VecDeque<Sample>),
    Cell(Box<CellLink>),
}

/// The path to a gNB and back.
pub(super) struct CellLink {
    radio: Radio,
    /// The centres of the gNB's carriers.
    downlink_hz: f64,
    uplink_hz: f64,
    /// These channels add only the crystal's error.
    downlink: Channel,
    uplink: Channel,
    /// The downlink of each antenna, at the gNB's rate.
    arrived: Vec<Stream>,
    /// The uplink, at the device's rate.
    leaving: Stream,
    /// The downlink samples that the device has taken, at its own rate.
    received: i64,
    /// The samples that have gone into the uplink channel, at the gNB's rate.
    converted: i64,
    /// The samples that have come out of it and been written to the gNB.
    sent: i64,
    /// How many of the gNB's samples pass for each of the device's.
    step: f64,
    anchor: Anchor,
    downlink_converter: Converter,
    uplink_converter: Converter,
}

/// One instant on the device's sample counter and on the gNB's.
struct Anchor {
    device: i64,
    gnb: f64,
}

/// The downlink's frequency shift in cycles a sample. It is made on the side of the converter with the higher rate, and
/// is 0 on the other.
struct Shift {
    before_converter: f64,
    after_converter: f64,
}

/// How many samples are read from the gNB at a time.
const FETCH_SAMPLES: usize = 512;

impl Air {
    pub fn new(antenna: Antenna, crystal_ppm: f64) -> Self {
        let Antenna::Cell(radio, [downlink_hz, uplink_hz]) = antenna else {
            return Self::Cable(VecDeque::new());
        };
        let channel = |ppm: f64, centre_hz, antennas| {
            let mut crystal = Impairments::default();
            crystal.clock_ppm = ppm;
            crystal.carrier_ppm = ppm;
            let ends = Ends::new(radio.description.rate_hz, centre_hz, antennas, antennas);
            Channel::new(&crystal, ends, 0).expect("a crystal within 100 ppm")
        };
        Self::Cell(Box::new(CellLink {
            downlink: channel(crystal_ppm, downlink_hz, radio.description.rx_channels),
            uplink: channel(-crystal_ppm / (1.0 + crystal_ppm * 1e-6), uplink_hz, 1),
            arrived: vec![Stream::new(); radio.description.rx_channels],
            leaving: Stream::new(),
            received: 0,
            converted: 0,
            sent: 0,
            step: 1.0,
            anchor: Anchor { device: 0, gnb: 0.0 },
            downlink_converter: Converter::new(1.0),
            uplink_converter: Converter::new(1.0),
            radio,
            downlink_hz,
            uplink_hz,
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

impl CellLink {
    /// Where a sample of the device falls among the gNB's.
    fn position(&self, time: i64) -> f64 {
        self.anchor.gnb + (time - self.anchor.device) as f64 * self.step
    }

    fn transmit(&mut self, samples: &[Sample], tuning: Tuning) {
        let step = self.radio.description.rate_hz / tuning.rate_hz;
        // The device's rate has been set or changed. The two counters go on from the present instant.
        if step != self.step {
            self.anchor = Anchor {
                device: self.received,
                gnb: self.position(self.received).round(),
            };
            self.step = step;
            self.downlink_converter = Converter::new(step);
            self.uplink_converter = Converter::new(step.recip());
        }
        let time_of = |position: i64| self.anchor.device as f64 + (position as f64 - self.anchor.gnb) / step;
        self.leaving.extend(samples, time_of(self.converted));
        let end = (self.position(self.leaving.end() - HALF_TAPS - 1) as i64).max(self.converted);
        let mut samples: Vec<_> = (self.converted..end)
            .map(|n| self.uplink_converter.read(&self.leaving, time_of(n)))
            .collect();
        let cycles = (tuning.frequency_hz - self.uplink_hz) / self.radio.description.rate_hz;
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
        while self.arrived[0].end() <= self.position(self.received + count) as i64 + HALF_TAPS {
            self.fetch(tuning)?;
        }
        let times = self.received..self.received + count;
        self.received += count;
        let shift = self.shift(tuning);
        // A carrier outside the sampled band is not received at all.
        let is_in_band = shift.before_converter.abs() < 0.5 && shift.after_converter.abs() < 0.5;
        let read = |stream| {
            let mut samples = vec![Sample::ZERO; count as usize];
            if is_in_band {
                let positions = times.clone().map(|time| self.position(time));
                samples
                    .iter_mut()
                    .zip(positions)
                    .for_each(|(sample, position)| *sample = self.downlink_converter.read(stream, position));
                mix(&mut samples, times.start, shift.after_converter, tuning.amplitude);
            }
            samples
        };
        Some(self.arrived.iter().map(read).collect())
    }

    /// Reads more of the gNB's downlink into `arrived`. Returns `None` if the gNB has none yet.
    fn fetch(&mut self, tuning: Tuning) -> Option<()> {
        let mut scratch = vec![vec![Sample::ZERO; FETCH_SAMPLES]; self.arrived.len()];
        let mut buffers: Vec<_> = scratch.iter_mut().map(Vec::as_mut_slice).collect();
        let Received::Samples { count, .. } = self.radio.receiver.read(&mut buffers).expect("the gNB's radio works")
        else {
            return None;
        };
        let mut passed = vec![Vec::new(); scratch.len()];
        let needed = self.position(self.received);
        self.downlink.pass(
            &scratch.iter().map(|antenna| &antenna[..count]).collect::<Vec<_>>(),
            &mut passed,
        );
        for (antenna, samples) in passed.iter_mut().enumerate() {
            mix(
                samples,
                self.arrived[antenna].end(),
                self.shift(tuning).before_converter,
                1.0,
            );
            self.arrived[antenna].extend(samples, needed);
        }
        Some(())
    }

    /// The shift that moves the gNB's carrier to where the device's tuning puts it.
    fn shift(&self, tuning: Tuning) -> Shift {
        let cycles = (self.downlink_hz - tuning.frequency_hz) / tuning.rate_hz.max(self.radio.description.rate_hz);
        if self.step > 1.0 {
            Shift {
                before_converter: cycles,
                after_converter: 0.0,
            }
        } else {
            Shift {
                before_converter: 0.0,
                after_converter: cycles,
            }
        }
    }
}

/// Scales samples that begin at time `start`, and shifts them by `cycles` a sample. A shift beyond the sampled band
/// leaves silence.
fn mix(samples: &mut [Sample], start: i64, cycles: f64, amplitude: f32) {
    if cycles.abs() >= 0.5 {
        return samples.fill(Sample::ZERO);
    }
    let phasor = |time: i64| {
        if cycles == 0.0 {
            Sample::ONE
        } else {
            Sample::cis((TAU * (cycles * time as f64).fract()) as f32)
        }
    };
    samples
        .iter_mut()
        .zip(start..)
        .for_each(|(sample, time)| *sample *= phasor(time) * amplitude);
}
