//! Configures a device, reads back what it really set, and starts its streams.

use soapysdr::{Args, Device, Direction, ErrorCode};

use super::Settings;
use super::clock::Clock;
use super::stream::{Input, Output};
use crate::{Description, Error, Pacing, Sample, Spec};

/// Carries any cell up to 20 MHz, and every supported device offers it.
const DEFAULT_RATE_HZ: f64 = 23.04e6;

/// Time for the command to reach the device, when several channels must start on the same sample.
const START_DELAY_NS: i64 = 100_000_000;

/// How many packets are read to judge the timestamps, and how many reads may fail before them.
const TRIAL_PACKETS: usize = 16;
const TRIAL_READS: usize = 40;
pub(super) const READ_TIMEOUT_US: i64 = 100_000;

impl From<soapysdr::Error> for Error {
    fn from(error: soapysdr::Error) -> Self {
        Self::device("SoapySDR", error)
    }
}

/// A device whose streams run.
pub(super) struct Opened {
    pub front: FrontEnd,
    pub description: Description,
    pub input: Input,
    pub output: Option<Output>,
    /// Whether its timestamps count its samples.
    pub keeps_time: bool,
    pub notes: Vec<String>,
}

/// The analogue side of a device.
#[derive(Clone)]
pub(super) struct FrontEnd {
    device: Device,
    settings: Settings,
    rx_channels: usize,
    tx_channels: usize,
}

pub(super) fn name(settings: &Settings) -> String {
    let arguments: Vec<_> = settings
        .device
        .iter()
        .map(|(key, value)| format!("{key}={value}"))
        .collect();
    format!("soapy:{}", arguments.join(","))
}

pub(super) fn open(settings: &Settings, spec: &Spec) -> Result<Opened, Error> {
    let no_frequency = || {
        Error::input(
            name(settings),
            "give --band n78, or the centre of the carrier as in freq=3489.42e6",
        )
    };
    let frequency_hz = spec.frequency_hz.ok_or_else(no_frequency)?;
    let rate_hz = spec.rate_hz.unwrap_or(DEFAULT_RATE_HZ);
    let front = FrontEnd::new(settings, spec)?;
    front.select_references()?;
    // A LimeSDR calibrates when a stream is activated, so everything is set before that.
    let mut notes = Vec::new();
    let (real_rate_hz, real_frequency_hz) = front.configure(Direction::Rx, rate_hz, frequency_hz, &mut notes)?;
    if front.tx_channels > 0 {
        let frequency_hz = settings.tx_frequency_hz.unwrap_or(frequency_hz);
        let (tx_rate_hz, _) = front.configure(Direction::Tx, rate_hz, frequency_hz, &mut notes)?;
        if tx_rate_hz != real_rate_hz {
            let cause = format!("it receives at {real_rate_hz} and transmits at {tx_rate_hz} samples a second");
            return Err(Error::device(name(settings), cause));
        }
    }
    let mut description = Description::new(
        real_rate_hz,
        Some(real_frequency_hz),
        front.rx_channels,
        Pacing::Clocked,
    );
    description.is_tunable = true;
    let description = description
        .checked()
        .map_err(|cause| Error::device(name(settings), cause))?;

    let mut input = Input::new(&front.device, front.rx_channels)?;
    let mut output = (front.tx_channels > 0)
        .then(|| Output::new(&front.device, front.tx_channels))
        .transpose()?;
    input.activate(front.start_time()?)?;
    let keeps_time = keeps_time(&mut input, description).map_err(|cause| Error::device(name(settings), cause))?;
    match &mut output {
        Some(_) if !keeps_time => {
            let cause = "its timestamps do not count its samples, so it cannot transmit on time: it can only listen";
            return Err(Error::device(name(settings), cause));
        }
        Some(output) => output.activate()?,
        None if !keeps_time => notes.push("its timestamps do not count its samples: lost samples will not show".into()),
        None => {}
    }
    Ok(Opened {
        front,
        description,
        input,
        output,
        keeps_time,
        notes,
    })
}

/// Whether most packets begin where the one before them ended. The rest may follow an overflow.
fn keeps_time(input: &mut Input, description: Description) -> Result<bool, String> {
    let clock = Clock::new(description.rate_hz);
    let mut channels = vec![vec![Sample::ZERO; 4096]; description.rx_channels];
    let mut buffers: Vec<_> = channels.iter_mut().map(Vec::as_mut_slice).collect();
    let mut packets = Vec::new();
    for _ in 0..TRIAL_READS {
        match input.read(&mut buffers, READ_TIMEOUT_US) {
            Ok((nanoseconds, count @ 1..)) => packets.push((clock.timestamp(nanoseconds), count as i64)),
            Err(error) if !matches!(error.code, ErrorCode::Timeout | ErrorCode::Overflow) => {
                return Err(error.to_string());
            }
            _ => {}
        }
        if packets.len() == TRIAL_PACKETS {
            let joined = packets
                .windows(2)
                .filter(|pair| (pair[0].0 + pair[0].1 - pair[1].0).abs() <= 1)
                .count();
            return Ok(joined > TRIAL_PACKETS / 2);
        }
    }
    Err("it gives no samples: check its cable and power, and its clock source".into())
}

impl FrontEnd {
    fn new(settings: &Settings, spec: &Spec) -> Result<Self, Error> {
        let refuse = |cause: String| Error::input(name(settings), cause);
        let device = Device::new(settings.device.iter().cloned().collect::<Args>()).map_err(|error| {
            Error::device(
                name(settings),
                format!("{}: `SoapySDRUtil --find` lists the devices", error.message),
            )
        })?;
        let rx_channels = spec.channels.unwrap_or(1);
        let mut tx_channels = if spec.transmit {
            settings.tx_channels.unwrap_or(1)
        } else {
            0
        };
        // A B210 refuses two receive channels with one transmit channel.
        if spec.transmit && device.driver_key()?.eq_ignore_ascii_case("b200") {
            tx_channels = tx_channels.max(rx_channels);
        }
        for (direction, wanted) in [(Direction::Rx, rx_channels), (Direction::Tx, tx_channels)] {
            let present = device.num_channels(direction)?;
            if wanted > present {
                return Err(refuse(format!(
                    "it has {present} {} channels, and {wanted} are needed",
                    verb(direction)
                )));
            }
        }
        Ok(Self {
            device,
            settings: settings.clone(),
            rx_channels,
            tx_channels,
        })
    }

    fn channels(&self, direction: Direction) -> std::ops::Range<usize> {
        0..if direction == Direction::Rx {
            self.rx_channels
        } else {
            self.tx_channels
        }
    }

    /// Some drivers ignore a name that they do not know.
    fn choose<'a>(&self, what: &str, wanted: &str, offered: &'a [String]) -> Result<&'a str, Error> {
        let found = offered.iter().find(|name| name.eq_ignore_ascii_case(wanted));
        let cause = || format!("it has no {what} {wanted:?}: it offers {offered:?}");
        found
            .map(String::as_str)
            .ok_or_else(|| Error::input(name(&self.settings), cause()))
    }

    fn select_references(&self) -> Result<(), Error> {
        if let Some(source) = &self.settings.clock_source {
            self.device
                .set_clock_source(self.choose("clock source", source, &self.device.list_clock_sources()?)?)?;
        }
        if let Some(source) = &self.settings.time_source {
            self.device
                .set_time_source(self.choose("time source", source, &self.device.list_time_sources()?)?)?;
        }
        Ok(())
    }

    /// Gives the rate and the frequency that the device took.
    fn configure(
        &self,
        direction: Direction,
        rate_hz: f64,
        frequency_hz: f64,
        notes: &mut Vec<String>,
    ) -> Result<(f64, f64), Error> {
        let Self { device, settings, .. } = self;
        let chain = if direction == Direction::Rx {
            &settings.rx
        } else {
            &settings.tx
        };
        // With no gain given, the receiver starts in the middle of its range and the transmitter at the bottom.
        let range = device.gain_range(direction, 0)?;
        let usual = if direction == Direction::Rx {
            range.minimum.midpoint(range.maximum)
        } else {
            range.minimum
        };
        for channel in self.channels(direction) {
            device.set_sample_rate(direction, channel, rate_hz)?;
            device.set_bandwidth(direction, channel, settings.bandwidth_hz.unwrap_or(rate_hz))?;
            if let Some(antenna) = &chain.antenna {
                let offered = device.antennas(direction, channel)?;
                device.set_antenna(direction, channel, self.choose("antenna", antenna, &offered)?)?;
            }
        }
        let real_frequency_hz = self.tune(direction, frequency_hz)?;
        for channel in self.channels(direction) {
            device.set_gain(direction, channel, chain.gain_db.unwrap_or(usual))?;
        }
        // A synthesiser's error of a fraction of a hertz is part of the clock error that the receiver tracks.
        let read_back_hz = device.sample_rate(direction, 0)?;
        let real_rate_hz = if (read_back_hz / rate_hz - 1.0).abs() < 1e-7 {
            rate_hz
        } else {
            read_back_hz
        };
        let antenna = device.antenna(direction, 0)?;
        let gain_db = device.gain(direction, 0)?;
        notes.push(format!(
            "{} {}: {} MHz, {} Msps, antenna {antenna}, gain {gain_db} dB of {} to {}",
            device.hardware_key()?,
            verb(direction),
            real_frequency_hz / 1e6,
            real_rate_hz / 1e6,
            range.minimum,
            range.maximum,
        ));
        if real_rate_hz != rate_hz {
            let asked = rate_hz / 1e6;
            notes.push(format!(
                "it cannot run at {asked} Msps: on a USRP, give a master_clock_rate= that this divides"
            ));
        }
        Ok((real_rate_hz, real_frequency_hz))
    }

    /// Gives the frequency that the device took.
    pub fn tune(&self, direction: Direction, frequency_hz: f64) -> Result<f64, Error> {
        /// A driver moves a frequency that it cannot reach to the end of its range.
        const TOLERANCE_HZ: f64 = 1e3;
        for channel in self.channels(direction) {
            let offset: Args = self
                .settings
                .lo_offset_hz
                .iter()
                .map(|hertz| ("OFFSET", hertz.to_string()))
                .collect();
            self.device.set_frequency(direction, channel, frequency_hz, offset)?;
        }
        let real_hz = self.device.frequency(direction, 0)?.round();
        if (real_hz - frequency_hz).abs() > TOLERANCE_HZ {
            let cause = format!(
                "it cannot {} at {} MHz, and went to {} MHz",
                verb(direction),
                frequency_hz / 1e6,
                real_hz / 1e6
            );
            return Err(Error::input(name(&self.settings), cause));
        }
        Ok(real_hz)
    }

    /// Moves the receive gain within its range, and gives what it was and what it is.
    pub fn change_gain(&self, db: f64) -> Result<[f64; 2], Error> {
        let range = self.device.gain_range(Direction::Rx, 0)?;
        let before = self.device.gain(Direction::Rx, 0)?;
        for channel in self.channels(Direction::Rx) {
            self.device.set_gain(
                Direction::Rx,
                channel,
                (before + db).min(range.maximum).max(range.minimum),
            )?;
        }
        Ok([before, self.device.gain(Direction::Rx, 0)?])
    }

    /// The device's own time, if it has one.
    pub fn now_ns(&self) -> Result<Option<i64>, Error> {
        Ok(self
            .device
            .has_hardware_time(None)?
            .then(|| self.device.get_hardware_time(None))
            .transpose()?)
    }

    fn start_time(&self) -> Result<Option<i64>, Error> {
        Ok(self
            .now_ns()?
            .filter(|_| self.rx_channels > 1)
            .map(|now| now + START_DELAY_NS))
    }
}

fn verb(direction: Direction) -> &'static str {
    if direction == Direction::Rx {
        "receive"
    } else {
        "transmit"
    }
}
