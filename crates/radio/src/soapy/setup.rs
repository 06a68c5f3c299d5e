//! Opens a device, starts its streams, and finds out whether its timestamps can be trusted.

use soapysdr::{Direction, ErrorCode};

use super::Settings;
use super::clock::Clock;
use super::front_end::FrontEnd;
use super::stream::{Input, Output};
use crate::{Description, Error, Pacing, Sample, Spec};

/// This rate carries any cell up to 20 MHz, and every supported device offers it.
const DEFAULT_RATE_HZ: f64 = 23.04e6;

/// How many packets are read to judge the timestamps, and how many reads may fail before them.
const TRIAL_PACKETS: usize = 16;
const TRIAL_READS: usize = 40;
/// The most samples of each antenna in one of those packets.
const TRIAL_PACKET_SAMPLES: usize = 4096;
/// The longest that one read waits for a packet.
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
    pub has_timestamps: bool,
    pub notes: Vec<String>,
}

/// The device as messages name it.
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
    let rx = front.configure(Direction::Rx, rate_hz, frequency_hz, &mut notes)?;
    if front.tx_channels > 0 {
        let frequency_hz = settings.tx_frequency_hz.unwrap_or(frequency_hz);
        let tx = front.configure(Direction::Tx, rate_hz, frequency_hz, &mut notes)?;
        if tx.rate_hz != rx.rate_hz {
            let cause = format!(
                "it receives at {} and transmits at {} samples a second",
                rx.rate_hz, tx.rate_hz
            );
            return Err(Error::device(name(settings), cause));
        }
    }
    let mut description = Description::new(rx.rate_hz, Some(rx.frequency_hz), front.rx_channels, Pacing::Clocked);
    description.is_tunable = true;
    let description = description
        .checked()
        .map_err(|cause| Error::device(name(settings), cause))?;

    let mut input = Input::new(&front.device, front.rx_channels)?;
    let mut output = (front.tx_channels > 0)
        .then(|| Output::new(&front.device, front.tx_channels))
        .transpose()?;
    input.activate(front.start_time()?)?;
    let has_timestamps =
        has_timestamps(&mut input, description).map_err(|cause| Error::device(name(settings), cause))?;
    match &mut output {
        Some(_) if !has_timestamps => {
            let cause = "its timestamps do not count its samples, so it cannot transmit on time: it can only listen";
            return Err(Error::device(name(settings), cause));
        }
        Some(output) => output.activate()?,
        None if !has_timestamps => {
            notes.push("its timestamps do not count its samples: lost samples will not show".into())
        }
        None => {}
    }
    Ok(Opened {
        front,
        description,
        input,
        output,
        has_timestamps,
        notes,
    })
}

/// Reads some packets, and returns whether most begin where the one before ended. The rest may follow an overflow.
fn has_timestamps(input: &mut Input, description: Description) -> Result<bool, String> {
    let clock = Clock::new(description.rate_hz);
    let mut channels = vec![vec![Sample::ZERO; TRIAL_PACKET_SAMPLES]; description.rx_channels];
    let mut buffers: Vec<_> = channels.iter_mut().map(Vec::as_mut_slice).collect();
    let mut packets = Vec::new();
    for _ in 0..TRIAL_READS {
        match input.read(&mut buffers, READ_TIMEOUT_US) {
            Ok((nanoseconds, count @ 1..)) => {
                let start = clock.timestamp(nanoseconds);
                packets.push(start..start + count as i64);
            }
            Err(error) if !matches!(error.code, ErrorCode::Timeout | ErrorCode::Overflow) => {
                return Err(error.to_string());
            }
            _ => {}
        }
        if packets.len() == TRIAL_PACKETS {
            let joined = packets
                .windows(2)
                .filter(|pair| (pair[0].end - pair[1].start).abs() <= 1)
                .count();
            return Ok(joined > TRIAL_PACKETS / 2);
        }
    }
    Err("it gives no samples: check its cable and power, and its clock source".into())
}
