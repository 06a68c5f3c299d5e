//! Timed bursts through a SoapySDR device.

use std::sync::{Arc, Mutex};

use soapysdr::{Direction, ErrorCode};

use super::clock::Clock;
use super::front_end::FrontEnd;
use super::stream::{Output, Timing};
use crate::{Error, Faults, Sample, Transmitter};

/// The most reports that are collected after one write.
const MAX_REPORTS: usize = 16;

/// The transmit side of an open device.
pub(super) struct Port {
    pub front: FrontEnd,
    pub output: Output,
    /// Known from the first received packet on.
    pub clock: Option<Clock>,
    /// The frequency that it was last tuned to, if that has happened since it was opened.
    pub tuned_hz: Option<f64>,
}

/// The port, shared between the two halves.
///
/// The receive half empties it when the device is lost, because SoapySDR opens a device anew only when nobody holds it.
/// A write never waits for the lock: samples that cannot be sent at once count as late.
pub(super) type SharedPort = Arc<Mutex<Option<Port>>>;

/// The transmit half. It joins consecutive writes into one timed burst, and ends the burst at a gap or when it is told
/// to.
pub(super) struct SoapyTransmitter {
    port: SharedPort,
    /// `tx_delay=`: by how many samples each burst is sent early.
    delay: i64,
    /// The uplink frequency that the cell needs, unless the user has fixed one.
    frequency_hz: Option<f64>,
    /// Whether the user has given `tx_freq=`.
    is_fixed: bool,
    /// The timestamp that follows the last sample sent.
    next: i64,
    in_burst: bool,
    faults: Faults,
}

impl SoapyTransmitter {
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
            // The device is lost, or its time is not known yet. The sample that only ends a burst is no loss.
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
        for _ in 0..MAX_REPORTS {
            match port.output.status().map_err(|report| report.code) {
                Ok(_) | Err(ErrorCode::Corruption) => {}
                Err(ErrorCode::TimeError) => self.faults.late += 1,
                Err(ErrorCode::Underflow) => self.faults.underflows += 1,
                // There are no more reports.
                Err(_) => break,
            }
        }
        Ok(())
    }
}

impl Port {
    /// Tunes the transmitter, unless it is at that frequency already.
    fn retune(&mut self, frequency_hz: Option<f64>) -> Result<(), Error> {
        if let Some(hertz) = frequency_hz.filter(|_| frequency_hz != self.tuned_hz) {
            self.front.tune(Direction::Tx, hertz)?;
            self.tuned_hz = frequency_hz;
        }
        Ok(())
    }
}

impl Transmitter for SoapyTransmitter {
    fn write(&mut self, timestamp: i64, buffers: &[&[Sample]]) -> Result<(), Error> {
        // A USRP ignores timestamps within a burst and would close the gap, so a gap ends the burst.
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
        // Drivers drop a write of no samples together with its flag, so one sample of silence carries the flag.
        let silence: [&[Sample]; crate::MAX_CHANNELS] = [&[Sample::ZERO]; _];
        self.send(&silence, 0, true)?;
        self.next += 1;
        Ok(())
    }

    fn tune(&mut self, frequency_hz: f64) -> Result<(), Error> {
        self.frequency_hz = Some(frequency_hz).filter(|_| !self.is_fixed);
        let mut guard = self.port.try_lock().ok();
        match guard.as_mut().and_then(|port| port.as_mut()) {
            Some(port) => port.retune(self.frequency_hz),
            // The next write that reaches the port tunes it.
            None => Ok(()),
        }
    }

    fn faults(&self) -> Faults {
        self.faults
    }
}

impl Drop for SoapyTransmitter {
    /// Stops the transmitter at once, though the receiver may go on.
    fn drop(&mut self) {
        self.end_burst().ok();
        if let Ok(mut port) = self.port.lock() {
            *port = None;
        }
    }
}
