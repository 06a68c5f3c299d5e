//! The virtual device's answer to each call of its module.

use std::collections::{HashMap, VecDeque};
use std::str::FromStr;
use std::time::Duration;

use ferrue_radio::Sample;

use super::air::{Air, Tuning};
use super::transmit_queue::TransmitQueue;
use super::{Antenna, Fault, Manner, Model};

// From SoapySDR's Constants.h and Errors.h.
const TX: usize = 0;
const RX: usize = 1;
const END_BURST: i32 = 2;
const HAS_TIME: i32 = 4;
const TIMEOUT: i32 = -1;
const STREAM_ERROR: i32 = -2;
const OVERFLOW: i32 = -4;
pub(super) const TIME_ERROR: i32 = -6;
pub(super) const UNDERFLOW: i32 = -7;

/// The gain runs from 0 to this.
const GAIN_RANGE_DB: f64 = 70.0;

/// The bytes of a CS16 sample.
const SAMPLE_BYTES: usize = 4;

/// The tuning range.
const MIN_FREQUENCY_HZ: f64 = 70e6;
const MAX_UHD_FREQUENCY_HZ: f64 = 6e9;
const MAX_LIME_FREQUENCY_HZ: f64 = 3.8e9;

/// How many samples an unplugged device loses, and how many attempts to open it fail.
const UNPLUGGED_MS: f64 = 30.0;
const UNPLUGGED_OPENS: u32 = 2;

/// How far the hardware clock is ahead of the last sample that the host has received.
const TRANSPORT_SAMPLES: i64 = 2048;

/// The device has been on for an hour.
const UPTIME_NS: i64 = 3_600_000_000_000;

/// The answer to a call: a line, the samples that follow it, and how long the call takes.
#[derive(Default)]
pub(super) struct Answer {
    pub line: String,
    pub samples: Vec<u8>,
    pub duration: Duration,
}

/// The state of the transmit or of the receive direction.
#[derive(Default)]
struct Direction {
    settings: HashMap<String, String>,
    channels: usize,
    active: bool,
}

/// Received samples that wait for the host.
struct Packet {
    time: i64,
    antennas: Vec<Vec<Sample>>,
}

/// The whole state of the device.
///
/// The thread that serves a connection from the module passes each call to [`answer`](Self::answer), and the test calls
/// [`inject`](Self::inject). Time passes only when a packet is converted.
pub(super) struct Hardware {
    model: Model,
    air: Air,
    pub queue: TransmitQueue,
    /// Indexed by [`TX`] and [`RX`].
    directions: [Direction; 2],
    /// 0 if none was given, and then any sample rate can be set.
    master_clock_hz: f64,
    /// Packets that wait for the host.
    fifo: VecDeque<Packet>,
    /// The time of the next sample from the air.
    converted: i64,
    /// Whether samples were lost since the last read.
    overflowed: bool,
    /// How long the next read is held up.
    pause: Duration,
    /// How many more attempts to open it will fail, if it is unplugged.
    unplugged: Option<u32>,
    /// Calls that a real device would not have put up with.
    pub violations: Vec<String>,
}

fn parse<T: FromStr>(word: &str) -> T {
    word.parse().ok().expect("the module sends a number")
}

impl Hardware {
    pub fn new(model: Model, antenna: Antenna) -> Self {
        Self {
            model,
            air: Air::new(antenna, model.crystal_ppm),
            queue: TransmitQueue::new(model.manner, model.tx_delay),
            directions: Default::default(),
            master_clock_hz: 0.0,
            fifo: VecDeque::new(),
            converted: 0,
            overflowed: false,
            pause: Duration::ZERO,
            unplugged: None,
            violations: Vec::new(),
        }
    }

    /// How many bytes follow the line of a call.
    pub fn payload_bytes(&self, call: &[&str]) -> usize {
        if let ["write", count, ..] = call {
            parse::<usize>(count) * self.directions[TX].channels * SAMPLE_BYTES
        } else {
            0
        }
    }

    pub fn answer(&mut self, call: &[&str], payload: &[u8]) -> Answer {
        let is_uhd = self.model.manner == Manner::Uhd;
        let line = match *call {
            ["read", wanted] => return self.read(parse(wanted)),
            ["write", count, flags, ns] => self.write(
                &payload[..parse::<usize>(count) * SAMPLE_BYTES],
                parse(flags),
                parse(ns),
            ),
            ["status"] => self.queue.reports.pop_front().unwrap_or(TIMEOUT).to_string(),
            ["open", master_clock_hz] => self.open(parse(master_clock_hz)),
            ["driver"] => if is_uhd { "b200" } else { "FX3" }.into(),
            ["channels", direction] if self.model.receive_only && parse::<usize>(direction) == TX => "0".into(),
            ["channels", _] => "2".into(),
            ["antennas", direction] => self.model.manner.antennas()[parse::<usize>(direction)].into(),
            ["references"] => if is_uhd { "internal external gpsdo" } else { "" }.into(),
            ["gain_range"] => GAIN_RANGE_DB.to_string(),
            ["full_scale"] => self.model.manner.full_scale().to_string(),
            ["time"] => self.nanoseconds(self.queue.now).to_string(),
            ["set", direction, name, value] => self.set(parse(direction), name, value),
            ["get", direction, name] => self.directions[parse::<usize>(direction)]
                .settings
                .get(name)
                .map_or("0", |value| value)
                .into(),
            ["setup", direction, channels] => {
                self.directions[parse::<usize>(direction)].channels = parse(channels);
                self.model.manner.packet_samples().to_string()
            }
            ["activate", direction, flags, _] => self.activate(parse(direction), parse(flags)),
            ["deactivate", direction] => {
                self.directions[parse::<usize>(direction)].active = false;
                "0".into()
            }
            _ => panic!("the module called {call:?}"),
        };
        Answer {
            line,
            ..Answer::default()
        }
    }

    pub fn is_transmitting(&self) -> bool {
        self.directions[TX].active
    }

    pub fn inject(&mut self, fault: Fault) {
        let packets = |ms: f64| (ms * 1e-3 * self.tuning(RX).rate_hz) as usize / self.model.manner.packet_samples() + 1;
        match fault {
            Fault::Stall { ms } => {
                for _ in 0..packets(ms) {
                    self.convert();
                }
                self.pause = Duration::from_secs_f64(ms * 1e-3);
            }
            Fault::Overflow { ms } => {
                self.inject(Fault::Stall { ms });
                self.fifo.clear();
                self.overflowed = true;
            }
            Fault::Unplug => {
                self.inject(Fault::Overflow { ms: UNPLUGGED_MS });
                self.unplugged = Some(UNPLUGGED_OPENS);
            }
        }
    }

    fn open(&mut self, master_clock_hz: f64) -> String {
        self.unplugged = self.unplugged.and_then(|attempts| attempts.checked_sub(1));
        self.master_clock_hz = master_clock_hz;
        self.directions = Default::default();
        self.overflowed = false;
        match self.unplugged {
            Some(_) => "!no device is plugged in".into(),
            None => String::new(),
        }
    }

    /// Stores a setting as the hardware would take it: rounded, or moved into its range.
    fn set(&mut self, direction: usize, name: &str, value: &str) -> String {
        let number = || parse::<f64>(value);
        let taken = match name {
            // The rate is the master clock divided by a whole number.
            "rate" if self.master_clock_hz > 0.0 => {
                (self.master_clock_hz / (self.master_clock_hz / number()).round().max(1.0)).to_string()
            }
            "frequency" => {
                let max_hz = match self.model.manner {
                    Manner::Uhd => MAX_UHD_FREQUENCY_HZ,
                    Manner::Lime => MAX_LIME_FREQUENCY_HZ,
                };
                number().clamp(MIN_FREQUENCY_HZ, max_hz).to_string()
            }
            "gain" => number().round().clamp(0.0, GAIN_RANGE_DB).to_string(),
            _ => value.to_owned(),
        };
        if name == "rate" && self.directions.iter().any(|direction| direction.active) {
            self.violations
                .push("the rate was changed under a running stream".into());
        }
        self.directions[direction].settings.insert(name.into(), taken);
        String::new()
    }

    fn activate(&mut self, direction: usize, flags: i32) -> String {
        // A LimeSDR calibrates both directions when the first stream starts.
        for name in ["rate", "frequency", "gain"] {
            if self
                .directions
                .iter()
                .any(|direction| direction.channels > 0 && !direction.settings.contains_key(name))
            {
                self.violations
                    .push(format!("a stream was activated before its {name} was set"));
            }
        }
        let channels = [TX, RX].map(|direction| self.directions[direction].channels);
        let unaligned = direction == RX && channels[RX] > 1 && flags & HAS_TIME == 0;
        // A B210 needs a timed start for several receive channels, and refuses two of them with one transmit channel.
        if self.model.manner == Manner::Uhd && (unaligned || channels == [1, 2]) {
            return STREAM_ERROR.to_string();
        }
        self.directions[direction].active = true;
        "0".into()
    }

    fn tuning(&self, direction: usize) -> Tuning {
        let get = |name: &str| {
            self.directions[direction]
                .settings
                .get(name)
                .map_or(0.0, |value| parse(value))
        };
        let amplitude = 10f64.powf((get("gain") - GAIN_RANGE_DB / 2.0) / 20.0) as f32;
        Tuning {
            rate_hz: get("rate"),
            frequency_hz: get("frequency"),
            amplitude,
        }
    }

    fn nanoseconds(&self, time: i64) -> i64 {
        UPTIME_NS + (time as f64 * self.model.timestamp_speed * 1e9 / self.tuning(RX).rate_hz).round() as i64
    }

    /// Runs the hardware on by one packet. Returns `None` if the gNB has no samples for it yet.
    fn convert(&mut self) -> Option<()> {
        let packet = self.model.manner.packet_samples();
        let due = self.converted + packet as i64 + TRANSPORT_SAMPLES - self.queue.now;
        let leaving = self.queue.advance(due as usize);
        // Both directions run on the receiver's sample clock.
        self.air.transmit(
            leaving,
            Tuning {
                rate_hz: self.tuning(RX).rate_hz,
                ..self.tuning(TX)
            },
        );
        let antennas = self.air.receive(packet, self.tuning(RX))?;
        self.fifo.push_back(Packet {
            time: self.converted,
            antennas,
        });
        self.converted += packet as i64;
        Some(())
    }

    fn read(&mut self, wanted: usize) -> Answer {
        let fail = |code: i32| Answer {
            line: format!("{code} 0"),
            ..Answer::default()
        };
        if self.unplugged.is_some() {
            return fail(if self.model.manner == Manner::Uhd {
                STREAM_ERROR
            } else {
                TIMEOUT
            });
        }
        // Only a USRP reports an overflow. On a LimeSDR it is just a gap in the timestamps.
        if std::mem::take(&mut self.overflowed) && self.model.manner == Manner::Uhd {
            return fail(OVERFLOW);
        }
        let waits = self.fifo.is_empty();
        if !self.directions[RX].active || (waits && self.convert().is_none()) {
            return fail(TIMEOUT);
        }
        let Packet { time, mut antennas } = self.fifo.pop_front().expect("a packet");
        let count = wanted.min(antennas[0].len());
        let full_scale = self.model.manner.full_scale();
        let integer =
            |value: f32| ((value * full_scale).round().clamp(-full_scale, full_scale - 1.0) as i16).to_le_bytes();
        // If the air has fewer antennas than the stream has channels, they are repeated.
        let channels = antennas
            .iter()
            .cycle()
            .take(self.directions[RX].channels)
            .flat_map(|antenna| &antenna[..count]);
        let samples = channels
            .flat_map(|sample| [integer(sample.re + self.model.dc), integer(sample.im)])
            .flatten()
            .collect();
        if count < antennas[0].len() {
            // The host has asked for less than a packet, so the rest waits for its next read.
            for antenna in &mut antennas {
                antenna.drain(..count);
            }
            self.fifo.push_front(Packet {
                time: time + count as i64,
                antennas,
            });
        }
        let seconds = if waits {
            self.model.manner.packet_samples() as f64 / self.tuning(RX).rate_hz
        } else {
            0.0
        };
        let duration = Duration::from_secs_f64(seconds * self.model.slowdown) + std::mem::take(&mut self.pause);
        Answer {
            line: format!("{count} {}", self.nanoseconds(time)),
            samples,
            duration,
        }
    }

    fn write(&mut self, first_channel: &[u8], flags: i32, nanoseconds: i64) -> String {
        if self.unplugged.is_some() {
            return TIMEOUT.to_string();
        }
        if !self.directions[TX].active || flags & HAS_TIME == 0 {
            self.violations
                .push("samples were written without a running stream or a time".into());
        }
        let float = |bytes| f32::from(i16::from_le_bytes(bytes)) / self.model.manner.full_scale();
        let sample = |&[a, b, c, d]: &[u8; 4]| Sample::new(float([a, b]), float([c, d]));
        let samples: Vec<_> = first_channel.as_chunks().0.iter().map(sample).collect();
        let time = ((nanoseconds - UPTIME_NS) as f64 * 1e-9 * self.tuning(RX).rate_hz).round() as i64;
        self.queue.write(time, &samples, flags & END_BURST != 0);
        samples.len().to_string()
    }
}
