//! The timestamped samples of a SoapySDR device, through overflows and its loss.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use soapysdr::{Direction, ErrorCode};

use super::Settings;
use super::clock::Clock;
use super::setup::{self, FrontEnd, Opened, READ_TIMEOUT_US};
use super::stream::Input;
use super::transmitter::{Bursts, Port, SharedPort};
use crate::{Cause, Description, Error, Faults, Radio, Received, Receiver, Sample, Silence, Spec};

/// After so many reads in a row without samples, a second at most, the device counts as lost.
const FAILURES: u32 = 10;

/// In seconds: the gap in our timestamps after the device's own time was lost.
const RESTART_GAP: f64 = 1.0;

/// In seconds: how long a synthesiser is given to settle, and how much a device without a clock may have buffered.
const SETTLING: f64 = 2e-3;
const BACKLOG: f64 = 0.2;

pub(crate) fn open(settings: &Settings, spec: &Spec) -> Result<Radio, Error> {
    let mut opened = setup::open(settings, spec)?;
    let description = opened.description;
    let notes = std::mem::take(&mut opened.notes);
    let port = SharedPort::default();
    let mut receiver = Packets {
        name: setup::name(settings).into(),
        request: (settings.clone(), spec.clone()),
        description,
        input: None,
        port: Arc::downgrade(&port),
        keeps_time: true,
        clock: None,
        next: 0,
        stale_until: 0,
        failures: 0,
        faults: Faults::default(),
    };
    receiver.adopt(opened);
    let radio = Radio {
        notes,
        ..Radio::new(description, receiver)
    };
    Ok(match spec.transmit {
        true => radio.with_transmitter(settings.tx_channels.unwrap_or(1), Bursts::new(port, settings)),
        false => radio,
    })
}

struct Packets {
    name: Arc<str>,
    request: (Settings, Spec),
    description: Description,
    /// None while the device is lost.
    input: Option<(Input, FrontEnd)>,
    port: Weak<Mutex<Option<Port>>>,
    keeps_time: bool,
    /// Set by the first packet.
    clock: Option<Clock>,
    next: i64,
    /// The samples before this are from before the last move in frequency.
    stale_until: i64,
    failures: u32,
    faults: Faults,
}

impl Packets {
    fn change_port(&self, change: impl FnOnce(&mut Option<Port>)) {
        if let Some(port) = self.port.upgrade()
            && let Ok(mut port) = port.lock()
        {
            change(&mut port);
        }
    }

    fn adopt(&mut self, opened: Opened) {
        let Opened {
            front,
            input,
            output,
            keeps_time,
            ..
        } = opened;
        self.input = Some((input, front.clone()));
        self.keeps_time = keeps_time;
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

    fn lose_time(&mut self) {
        self.next += (self.description.rate_hz * RESTART_GAP) as i64;
        self.clock = None;
    }

    fn lose_device(&mut self) -> Received {
        self.change_port(|port| *port = None);
        self.input = None;
        self.failures = 0;
        self.lose_time();
        Received::Silent(Silence {
            cause: Cause::DeviceLost,
            socket: Arc::clone(&self.name),
        })
    }

    fn reopen(&mut self) {
        match setup::open(&self.request.0, &self.request.1) {
            Ok(opened) if opened.description == self.description => self.adopt(opened),
            _ => std::thread::sleep(Duration::from_micros(READ_TIMEOUT_US as u64)),
        }
    }

    fn timestamp(&mut self, nanoseconds: i64) -> i64 {
        if !self.keeps_time {
            return self.next;
        }
        match self.clock.map(|clock| clock.timestamp(nanoseconds) - self.next) {
            // Within the rounding of nanoseconds.
            Some(-1..=1) => self.next,
            // A LimeSDR tells of an overflow in no other way.
            Some(gap @ 2..) => {
                self.faults.overflows += 1;
                self.next + gap
            }
            backwards => {
                if backwards.is_some() {
                    self.lose_time();
                }
                let clock = Some(Clock::new(self.description.rate_hz).set(nanoseconds, self.next));
                self.change_port(|port| port.iter_mut().for_each(|port| port.clock = clock));
                self.clock = clock;
                self.next
            }
        }
    }
}

impl Receiver for Packets {
    fn read(&mut self, buffers: &mut [&mut [Sample]]) -> Result<Received, Error> {
        let Some((input, _)) = &mut self.input else {
            self.reopen();
            return Ok(Received::Idle);
        };
        match input.read(buffers, READ_TIMEOUT_US).map_err(|error| error.code) {
            Ok((nanoseconds, count @ 1..)) => {
                let timestamp = self.timestamp(nanoseconds);
                self.next = timestamp + count as i64;
                self.failures = 0;
                let is_stale = timestamp < self.stale_until;
                return Ok(if is_stale {
                    Received::Idle
                } else {
                    Received::Samples { timestamp, count }
                });
            }
            // With timestamps, the gap that follows is what is counted.
            Err(ErrorCode::Overflow) => self.faults.overflows += u64::from(!self.keeps_time),
            _ => self.failures += 1,
        }
        Ok(if self.failures < FAILURES {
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
        self.request.1.frequency_hz = Some(frequency_hz);
        let samples = |seconds: f64| (seconds * self.description.rate_hz) as i64;
        let now = self
            .clock
            .zip(front.now_ns()?)
            .map(|(clock, nanoseconds)| clock.timestamp(nanoseconds));
        // Where the device's time is unknown, or is not that of its stream, only waiting helps.
        let now = now.filter(|now| (0..samples(60.0)).contains(&(now - self.next)));
        self.stale_until = now.unwrap_or(self.next + samples(BACKLOG)) + samples(SETTLING);
        Ok(())
    }

    fn change_gain(&mut self, db: f64) -> f64 {
        let free = self.input.as_ref().filter(|_| !self.request.0.has_fixed_gain);
        // A device that fails here fails its next read too, which reports it.
        let Some(Ok([before, after])) = free.map(|(_, front)| front.change_gain(db)) else {
            return 0.0;
        };
        self.request.0.rx.gain_db = Some(after);
        after - before
    }

    fn faults(&self) -> Faults {
        self.faults
    }
}
