//! The timestamped samples of a SoapySDR device, through overflows and its loss.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use soapysdr::{Direction, ErrorCode};

use super::Settings;
use super::clock::Clock;
use super::front_end::FrontEnd;
use super::setup::{self, Opened, READ_TIMEOUT_US};
use super::stream::Input;
use super::transmitter::{Port, SharedPort, SoapyTransmitter};
use crate::{Cause, Description, Error, Faults, Radio, Received, Receiver, Sample, Silence, Spec};

/// After this many reads in a row without samples, which take a second at most, the device counts as lost.
const MAX_FAILED_READS: u32 = 10;

/// The gap that is put into our timestamps when the device's own time has been lost.
const RESTART_GAP_SECONDS: f64 = 1.0;

/// How long a synthesiser is given to settle after it is tuned.
const SETTLING_SECONDS: f64 = 2e-3;
/// How much of the stream a device is assumed to have buffered, if its clock cannot be read.
const BACKLOG_SECONDS: f64 = 0.2;

/// A device whose clock is further ahead of its stream than this has two unrelated times.
const MAX_CLOCK_LEAD_SECONDS: f64 = 60.0;

pub(crate) fn open(settings: &Settings, spec: &Spec) -> Result<Radio, Error> {
    let mut opened = setup::open(settings, spec)?;
    let description = opened.description;
    let notes = std::mem::take(&mut opened.notes);
    let port = SharedPort::default();
    let mut receiver = SoapyReceiver {
        name: setup::name(settings).into(),
        settings: settings.clone(),
        spec: spec.clone(),
        description,
        input: None,
        port: Arc::downgrade(&port),
        has_timestamps: true,
        clock: None,
        next: 0,
        stale_until: 0,
        failed_reads: 0,
        faults: Faults::default(),
    };
    receiver.adopt(opened);
    let radio = Radio {
        notes,
        ..Radio::new(description, receiver)
    };
    if !spec.transmit {
        return Ok(radio);
    }
    let transmitter = SoapyTransmitter::new(port, settings);
    Ok(radio.with_transmitter(settings.tx_channels.unwrap_or(1), transmitter))
}

/// The receive half, which also looks after the device.
///
/// Each read takes one packet and converts its time to our sample counter. When the device stops answering, a read
/// closes it and reports that, and each later read tries to open it again.
struct SoapyReceiver {
    name: Arc<str>,
    /// What the device is opened with after a loss. They follow each change of gain and frequency.
    settings: Settings,
    spec: Spec,
    description: Description,
    /// `None` while the device is lost.
    input: Option<(Input, FrontEnd)>,
    /// The transmit side, for as long as the transmit half exists.
    port: Weak<Mutex<Option<Port>>>,
    /// Whether the device's timestamps count its samples.
    has_timestamps: bool,
    /// Set by the first packet.
    clock: Option<Clock>,
    /// The timestamp that follows the last packet.
    next: i64,
    /// The samples before this were taken before the last change of frequency had settled, and are dropped.
    stale_until: i64,
    failed_reads: u32,
    faults: Faults,
}

impl SoapyReceiver {
    /// Changes the transmit side, if there is one.
    fn change_port(&self, change: impl FnOnce(&mut Option<Port>)) {
        if let Some(port) = self.port.upgrade()
            && let Ok(mut port) = port.lock()
        {
            change(&mut port);
        }
    }

    /// Takes over the streams of a device that has just been opened.
    fn adopt(&mut self, opened: Opened) {
        let Opened {
            front,
            input,
            output,
            has_timestamps,
            ..
        } = opened;
        self.input = Some((input, front.clone()));
        self.has_timestamps = has_timestamps;
        self.clock = None;
        self.change_port(|port| {
            *port = output.map(|output| Port {
                front,
                output,
                clock: None,
                tuned_hz: None,
            })
        });
    }

    /// Puts a gap into the timestamps, so that the UE knows that its timing is void.
    fn lose_time(&mut self) {
        self.next += (self.description.rate_hz * RESTART_GAP_SECONDS) as i64;
        self.clock = None;
    }

    /// Closes the device in both directions.
    fn lose_device(&mut self) -> Received {
        self.change_port(|port| *port = None);
        self.input = None;
        self.failed_reads = 0;
        self.lose_time();
        Received::Silent(Silence {
            cause: Cause::DeviceLost,
            socket: Arc::clone(&self.name),
        })
    }

    /// Tries once to open a lost device. It must come back with the same rate, frequency and antennas.
    fn reopen(&mut self) {
        match setup::open(&self.settings, &self.spec) {
            Ok(opened) if opened.description == self.description => self.adopt(opened),
            _ => std::thread::sleep(Duration::from_micros(READ_TIMEOUT_US as u64)),
        }
    }

    /// Our timestamp of a packet that has the device's time `nanoseconds`.
    fn timestamp(&mut self, nanoseconds: i64) -> i64 {
        if !self.has_timestamps {
            return self.next;
        }
        match self.clock.map(|clock| clock.timestamp(nanoseconds) - self.next) {
            // The packet follows the last one, within the rounding of nanoseconds.
            Some(-1..=1) => self.next,
            // Samples were lost. A LimeSDR reports an overflow in no other way.
            Some(gap @ 2..) => {
                self.faults.overflows += 1;
                self.next + gap
            }
            // This is the first packet, or the device's time has run backwards. The clock is set by this packet.
            None | Some(..=-2) => {
                if self.clock.is_some() {
                    self.lose_time();
                }
                let clock = Some(Clock::new(self.description.rate_hz).aligned(nanoseconds, self.next));
                self.change_port(|port| {
                    if let Some(port) = port {
                        port.clock = clock;
                    }
                });
                self.clock = clock;
                self.next
            }
        }
    }
}

impl Receiver for SoapyReceiver {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        let Some((input, _)) = &mut self.input else {
            self.reopen();
            return Ok(Received::Idle);
        };
        match input.read(buffers, READ_TIMEOUT_US).map_err(|error| error.code) {
            Ok((nanoseconds, count @ 1..)) => {
                let timestamp = self.timestamp(nanoseconds);
                self.next = timestamp + count as i64;
                self.failed_reads = 0;
                let is_stale = timestamp < self.stale_until;
                return Ok(if is_stale {
                    Received::Idle
                } else {
                    Received::Samples { timestamp, count }
                });
            }
            // On a device with timestamps, the gap that follows counts this overflow.
            Err(ErrorCode::Overflow) => self.faults.overflows += u64::from(!self.has_timestamps),
            _ => self.failed_reads += 1,
        }
        Ok(if self.failed_reads < MAX_FAILED_READS {
            Received::Idle
        } else {
            self.lose_device()
        })
    }

    fn tune(&mut self, frequency_hz: f64) -> Result<(), Error> {
        let (_, front) = self
            .input
            .as_ref()
            .ok_or_else(|| Error::device(&self.name, "it has stopped answering"))?;
        self.description.frequency_hz = Some(front.tune(Direction::Rx, frequency_hz)?);
        self.spec.frequency_hz = Some(frequency_hz);
        let samples = |seconds: f64| (seconds * self.description.rate_hz) as i64;
        let now = self
            .clock
            .zip(front.now_ns()?)
            .map(|(clock, nanoseconds)| clock.timestamp(nanoseconds));
        // If the device's time is unknown, or is not that of its stream, all that it may have buffered is dropped.
        let now = now.filter(|now| (0..samples(MAX_CLOCK_LEAD_SECONDS)).contains(&(now - self.next)));
        self.stale_until = now.unwrap_or(self.next + samples(BACKLOG_SECONDS)) + samples(SETTLING_SECONDS);
        Ok(())
    }

    fn change_gain(&mut self, db: f64) -> f64 {
        let adjustable = self.input.as_ref().filter(|_| !self.settings.has_fixed_gain);
        // A device that fails here fails its next read too, which reports it.
        let Some(Ok(change)) = adjustable.map(|(_, front)| front.change_gain(db)) else {
            return 0.0;
        };
        self.settings.rx.gain_db = Some(change.after_db);
        change.after_db - change.before_db
    }

    fn faults(&self) -> Faults {
        self.faults
    }
}
