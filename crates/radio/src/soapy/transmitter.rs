//! Timed bursts through a SoapySDR device.

use std::sync::{Arc, Mutex};

use soapysdr::{Direction, ErrorCode};

use super::clock::Clock;
use super::setup::FrontEnd;
use super::stream::{Output, Timing};
use crate::{Error, Faults, Sample, Transmitter};

/// The most reports that are collected after one write.
const REPORTS: usize = 16;

/// The transmit side of an open device.
pub(super) struct Port {
    pub front: FrontEnd,
    pub output: Output,
    /// Known from the first received packet on.
    pub clock: Option<Clock>,
    /// Where the last `tune` put it.
    pub tuned_hz: Option<f64>,
}

/// The receive half takes the port away when the device is lost, since SoapySDR opens a device anew only once nobody
/// holds it. The transmit half never waits for the lock: what it cannot send is late.
pub(super) type SharedPort = Arc<Mutex<Option<Port>>>;

pub(super) struct Bursts {
    port: SharedPort,
    delay: i64,
    /// Where the user fixed the frequency, or else where the cell wants it.
    frequency_hz: Option<f64>,
    is_fixed: bool,
    next: i64,
    in_burst: bool,
    faults: Faults,
}

impl Bursts {
    pub fn new(port: SharedPort, settings: &super::Settings) -> Self {
        Self {
            port,
            delay: settings.tx_delay,
            frequency_hz: None,
            is_fixed: settings.tx_frequency_hz.is_some(),
            next: i64::MIN,
            in_burst: false,
            faults: Faults::default(),
        }
    }

    /// Sends the buffers from `first` on, which continue the stream at `self.next`.
    fn send(&mut self, buffers: &[&[Sample]], mut first: usize, ends_burst: bool) -> Result<(), Error> {
        let origin = self.next - first as i64 - self.delay;
        let mut guard = self.port.try_lock().ok();
        let port = guard.as_mut().and_then(|port| port.as_mut());
        let Some((clock, port)) = port.and_then(|port| Some((port.clock?, port))) else {
            self.faults.late += u64::from(!ends_burst);
            return Ok(());
        };
        port.retune(self.frequency_hz)?;
        while first < buffers[0].len() {
            let timing = Timing {
                at_ns: clock.nanoseconds(origin + first as i64),
                ends_burst,
            };
            // If the device is lost, the receive half will say so.
            let Ok(taken @ 1..) = port.output.write(buffers, first, timing) else {
                self.faults.late += 1;
                break;
            };
            first += taken;
        }
        for _ in 0..REPORTS {
            match port.output.status().map_err(|report| report.code) {
                Ok(_) | Err(ErrorCode::Corruption) => {}
                Err(ErrorCode::TimeError) => self.faults.late += 1,
                Err(ErrorCode::Underflow) => self.faults.underflows += 1,
                Err(_) => break,
            }
        }
        Ok(())
    }
}

impl Port {
    fn retune(&mut self, frequency_hz: Option<f64>) -> Result<(), Error> {
        if let Some(hertz) = frequency_hz.filter(|_| frequency_hz != self.tuned_hz) {
            self.front.tune(Direction::Tx, hertz)?;
            self.tuned_hz = frequency_hz;
        }
        Ok(())
    }
}

impl Transmitter for Bursts {
    fn write(&mut self, timestamp: i64, buffers: &[&[Sample]]) -> Result<(), Error> {
        // Inside a burst a USRP ignores timestamps, and would close the gap.
        if timestamp > self.next {
            self.end_burst()?;
            self.next = timestamp;
        }
        let overlap = (self.next - timestamp) as usize;
        if overlap < buffers[0].len() {
            self.send(buffers, overlap, false)?;
            self.next = timestamp + buffers[0].len() as i64;
            self.in_burst = true;
        }
        Ok(())
    }

    fn end_burst(&mut self) -> Result<(), Error> {
        if !std::mem::take(&mut self.in_burst) {
            return Ok(());
        }
        // Drivers drop a write of no samples, and its flag with it.
        let silence: [&[Sample]; crate::MAX_CHANNELS] = [&[Sample::ZERO]; _];
        self.send(&silence, 0, true)?;
        self.next += 1;
        Ok(())
    }

    fn tune(&mut self, frequency_hz: f64) -> Result<(), Error> {
        self.frequency_hz = Some(frequency_hz).filter(|_| !self.is_fixed);
        let mut guard = self.port.try_lock().ok();
        guard
            .as_mut()
            .and_then(|port| port.as_mut())
            .map_or(Ok(()), |port| port.retune(self.frequency_hz))
    }

    fn faults(&self) -> Faults {
        self.faults
    }
}

impl Drop for Bursts {
    /// Stops the transmitter at once, though the receiver may go on.
    fn drop(&mut self) {
        self.end_burst().ok();
        if let Ok(mut port) = self.port.lock() {
            *port = None;
        }
    }
}
