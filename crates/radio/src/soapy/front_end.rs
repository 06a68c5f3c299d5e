//! Sets a device's rate, frequency, gain and references, and reads back what it really set.

use soapysdr::{Args, Device, Direction};

use super::Settings;
use super::setup::name;
use crate::{Error, Spec};

/// Time for the command to reach the device, when several channels must start on the same sample.
const START_DELAY_NS: i64 = 100_000_000;

/// A sample rate with a smaller relative error than this counts as the one that was asked for.
const RATE_TOLERANCE: f64 = 1e-7;

/// The analogue side of a device.
///
/// It is configured once, before the streams start. Each half of the radio then keeps a clone, to tune its own
/// direction.
#[derive(Clone)]
pub(super) struct FrontEnd {
    pub device: Device,
    settings: Settings,
    pub rx_channels: usize,
    pub tx_channels: usize,
}

/// What one direction of a device really runs at.
pub(super) struct Tuning {
    pub rate_hz: f64,
    pub frequency_hz: f64,
}

/// The receive gain around a change.
pub(super) struct GainChange {
    pub before_db: f64,
    pub after_db: f64,
}

impl FrontEnd {
    /// Opens the device, and checks that it has enough channels.
    pub fn new(settings: &Settings, spec: &Spec) -> Result<Self, Error> {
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

    /// Finds `wanted` among the names that the device offers. It is checked here because some drivers ignore a name
    /// that they do not know.
    fn choose<'a>(&self, what: &str, wanted: &str, offered: &'a [String]) -> Result<&'a str, Error> {
        let found = offered.iter().find(|name| name.eq_ignore_ascii_case(wanted));
        let cause = || format!("it has no {what} {wanted:?}: it offers {offered:?}");
        found
            .map(String::as_str)
            .ok_or_else(|| Error::input(name(&self.settings), cause()))
    }

    /// Selects the clock source and the time source, where the user has named them.
    pub fn select_references(&self) -> Result<(), Error> {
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

    /// Sets the rate, bandwidth, antenna, frequency and gain of one direction, and adds to `notes` what the device
    /// really set.
    pub fn configure(
        &self,
        direction: Direction,
        rate_hz: f64,
        frequency_hz: f64,
        notes: &mut Vec<String>,
    ) -> Result<Tuning, Error> {
        let Self { device, settings, .. } = self;
        let chain = if direction == Direction::Rx {
            &settings.rx
        } else {
            &settings.tx
        };
        // With no gain given, the receiver starts in the middle of its range and the transmitter at the bottom.
        let range = device.gain_range(direction, 0)?;
        let default_gain_db = if direction == Direction::Rx {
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
            device.set_gain(direction, channel, chain.gain_db.unwrap_or(default_gain_db))?;
        }
        // A synthesiser's tiny error is left to the receiver, which tracks it as part of the clock error.
        let read_back_hz = device.sample_rate(direction, 0)?;
        let real_rate_hz = if (read_back_hz / rate_hz - 1.0).abs() < RATE_TOLERANCE {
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
        Ok(Tuning {
            rate_hz: real_rate_hz,
            frequency_hz: real_frequency_hz,
        })
    }

    /// Tunes every channel of one direction, and returns the frequency that the device took.
    pub fn tune(&self, direction: Direction, frequency_hz: f64) -> Result<f64, Error> {
        /// A larger error means that the frequency is out of reach, and that the driver went to the end of its range.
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

    /// Moves the receive gain by `db`, as far as its range allows.
    pub fn change_gain(&self, db: f64) -> Result<GainChange, Error> {
        let range = self.device.gain_range(Direction::Rx, 0)?;
        let before_db = self.device.gain(Direction::Rx, 0)?;
        for channel in self.channels(Direction::Rx) {
            self.device.set_gain(
                Direction::Rx,
                channel,
                (before_db + db).min(range.maximum).max(range.minimum),
            )?;
        }
        Ok(GainChange {
            before_db,
            after_db: self.device.gain(Direction::Rx, 0)?,
        })
    }

    /// The device's own time, if it has one.
    pub fn now_ns(&self) -> Result<Option<i64>, Error> {
        Ok(self
            .device
            .has_hardware_time(None)?
            .then(|| self.device.get_hardware_time(None))
            .transpose()?)
    }

    /// When the receive stream is to start. Several channels need a timed start, and one starts at once.
    pub fn start_time(&self) -> Result<Option<i64>, Error> {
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
