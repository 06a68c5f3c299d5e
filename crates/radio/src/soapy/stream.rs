//! Streams of floats over a device's own sample format.

use num_complex::Complex;
use soapysdr::{Device, Direction, Format, RxStream, TxStream};

use crate::format::{quantise, sanitise};
use crate::{MAX_CHANNELS, Sample};

/// The most samples of a channel in one call to the driver.
const BLOCK: usize = 1 << 14;

type Integer = Complex<i16>;

/// The full scale of CS16, if that is what the device carries. Any other format is left to the driver to convert.
fn native_full_scale(device: &Device, direction: Direction) -> Option<f32> {
    let (format, full_scale) = device.native_stream_format(direction, 0).ok()?;
    (format == Format::CS16 && full_scale >= 1.0).then_some(full_scale as f32)
}

fn blocks<T: Clone + Default>() -> [Vec<T>; MAX_CHANNELS] {
    std::array::from_fn(|_| vec![T::default(); BLOCK])
}

/// The same for either kind of stream.
macro_rules! either {
    ($value:expr, $stream:ident => $action:expr) => {
        match $value {
            Self::Floats { stream: $stream, .. } => $action,
            Self::Integers { stream: $stream, .. } => $action,
        }
    };
}

pub(super) enum Input {
    Floats {
        stream: RxStream<Sample>,
    },
    Integers {
        stream: RxStream<Integer>,
        blocks: [Vec<Integer>; MAX_CHANNELS],
        scale: f32,
    },
}

impl Input {
    pub fn new(device: &Device, channels: usize) -> Result<Self, soapysdr::Error> {
        let channels: Vec<_> = (0..channels).collect();
        Ok(match native_full_scale(device, Direction::Rx) {
            Some(full) => Self::Integers {
                stream: device.rx_stream(&channels)?,
                blocks: blocks(),
                scale: 1.0 / full,
            },
            None => Self::Floats {
                stream: device.rx_stream(&channels)?,
            },
        })
    }

    pub fn activate(&mut self, at_ns: Option<i64>) -> Result<(), soapysdr::Error> {
        either!(self, stream => stream.activate(at_ns))
    }

    /// Waits for one packet at most, since a driver would wait for all that is asked of it. Gives its time and length.
    pub fn read(&mut self, buffers: &mut [&mut [Sample]], timeout_us: i64) -> Result<(i64, usize), soapysdr::Error> {
        let packet = either!(&*self, stream => stream.mtu())?;
        let channels = buffers.len();
        let wanted = buffers[0].len().min(packet.clamp(1, BLOCK));
        match self {
            Self::Floats { stream } => {
                let mut each = buffers.iter_mut().map(|buffer| &mut buffer[..wanted]);
                let mut parts: [_; MAX_CHANNELS] = std::array::from_fn(|_| each.next().unwrap_or_default());
                let count = stream.read(&mut parts[..channels], timeout_us)?.min(wanted);
                parts[..channels]
                    .iter_mut()
                    .for_each(|part| _ = sanitise(&mut part[..count], 1.0));
                Ok((stream.time_ns(), count))
            }
            Self::Integers { stream, blocks, scale } => {
                let mut parts = blocks.each_mut().map(|block| &mut block[..wanted]);
                let count = stream.read(&mut parts[..channels], timeout_us)?.min(wanted);
                for (buffer, block) in buffers.iter_mut().zip(blocks) {
                    let float = |integer: &Integer| Sample::new(integer.re.into(), integer.im.into()) * *scale;
                    buffer
                        .iter_mut()
                        .zip(&block[..count])
                        .for_each(|(to, from)| *to = float(from));
                }
                Ok((stream.time_ns(), count))
            }
        }
    }
}

pub(super) enum Output {
    Floats {
        stream: TxStream<Sample>,
        channels: usize,
        silence: Vec<Sample>,
    },
    Integers {
        stream: TxStream<Integer>,
        channels: usize,
        blocks: [Vec<Integer>; MAX_CHANNELS],
        scale: f32,
    },
}

/// When samples leave, and whether they are the last of their burst.
#[derive(Clone, Copy)]
pub(super) struct Timing {
    pub at_ns: i64,
    pub ends_burst: bool,
}

impl Output {
    /// A device that takes nothing for this long has stopped.
    const TIMEOUT_US: i64 = 10_000;

    pub fn new(device: &Device, channels: usize) -> Result<Self, soapysdr::Error> {
        let list: Vec<_> = (0..channels).collect();
        Ok(match native_full_scale(device, Direction::Tx) {
            Some(scale) => Self::Integers {
                stream: device.tx_stream(&list)?,
                channels,
                blocks: blocks(),
                scale,
            },
            None => Self::Floats {
                stream: device.tx_stream(&list)?,
                channels,
                silence: vec![Sample::ZERO; BLOCK],
            },
        })
    }

    pub fn activate(&mut self) -> Result<(), soapysdr::Error> {
        either!(self, stream => stream.activate(None))
    }

    /// Offers the samples from `first` on, and tells how many were taken. Channels with no buffer send zeros.
    pub fn write(&mut self, buffers: &[&[Sample]], first: usize, timing: Timing) -> Result<usize, soapysdr::Error> {
        let count = (buffers[0].len() - first).min(BLOCK);
        let part = |channel: usize| buffers.get(channel).map(|buffer| &buffer[first..first + count]);
        match self {
            Self::Floats {
                stream,
                channels,
                silence,
            } => {
                let parts: [_; MAX_CHANNELS] =
                    std::array::from_fn(|channel| part(channel).unwrap_or(&silence[..count]));
                stream.write(
                    &parts[..*channels],
                    Some(timing.at_ns),
                    timing.ends_burst,
                    Self::TIMEOUT_US,
                )
            }
            Self::Integers {
                stream,
                channels,
                blocks,
                scale,
            } => {
                for (block, samples) in blocks.iter_mut().zip((0..).map_while(part)) {
                    block
                        .iter_mut()
                        .zip(samples)
                        .for_each(|(to, from)| *to = quantise(*from, *scale));
                }
                let parts = blocks.each_ref().map(|block| &block[..count]);
                stream.write(
                    &parts[..*channels],
                    Some(timing.at_ns),
                    timing.ends_burst,
                    Self::TIMEOUT_US,
                )
            }
        }
    }

    /// The next report from the device, without waiting. A fault is an error, and so is having no report.
    pub fn status(&mut self) -> Result<usize, soapysdr::Error> {
        either!(self, stream => stream.read_status(&mut 0, &mut 0, &mut 0, 0))
    }
}
