//! The timed transmitter of the virtual device.

use std::collections::VecDeque;

use ferrue_radio::Sample;

use super::Manner;
use super::hardware::{TIME_ERROR, UNDERFLOW};

/// The state of a USRP's burst.
#[derive(Clone, Copy, PartialEq)]
enum Burst {
    Closed,
    /// Its next sample has this time.
    Open(i64),
    /// It began late, and is dropped up to its end.
    Late,
}

/// A LimeSDR's packet while it is being filled.
#[derive(Default)]
struct Packet {
    time: i64,
    samples: Vec<Sample>,
}

/// The samples that wait in the device for their time. The host's writes fill it, and [`advance`](Self::advance)
/// empties it as the hardware clock runs.
pub(super) struct TransmitQueue {
    manner: Manner,
    /// The hardware clock. Samples for an earlier time are late.
    pub now: i64,
    /// What will leave from `now` on. It begins with the silence of the delay in the transmit chain.
    future: VecDeque<Sample>,
    delay: usize,
    burst: Burst,
    /// A packet that is not yet full.
    held: Packet,
    /// The error codes that `readStreamStatus` has yet to return.
    pub reports: VecDeque<i32>,
    pub samples_sent: u64,
}

impl TransmitQueue {
    pub fn new(manner: Manner, delay: usize) -> Self {
        Self {
            manner,
            now: 0,
            future: VecDeque::new(),
            delay,
            burst: Burst::Closed,
            held: Packet::default(),
            reports: VecDeque::new(),
            samples_sent: 0,
        }
    }

    pub fn write(&mut self, time: i64, samples: &[Sample], ends_burst: bool) {
        match self.manner {
            Manner::Uhd => self.write_burst(time, samples, ends_burst),
            Manner::Lime => self.write_packets(time, samples, ends_burst),
        }
    }

    /// Writes as to a USRP, on which only the first timestamp of a burst counts.
    fn write_burst(&mut self, time: i64, samples: &[Sample], ends_burst: bool) {
        let start = match self.burst {
            Burst::Closed => Some(time),
            Burst::Open(next) => Some(next),
            Burst::Late => None,
        };
        self.burst = match start.filter(|start| self.schedule(*start, samples)) {
            _ if ends_burst => Burst::Closed,
            Some(start) => Burst::Open(start + samples.len() as i64),
            None => Burst::Late,
        };
    }

    /// Writes as to a LimeSDR. Each packet has the time of its first sample, and leaves the host when it is full or
    /// ends a burst.
    fn write_packets(&mut self, time: i64, samples: &[Sample], ends_burst: bool) {
        for (index, sample) in samples.iter().enumerate() {
            if self.held.samples.is_empty() {
                self.held.time = time + index as i64;
            }
            self.held.samples.push(*sample);
            if self.held.samples.len() == self.manner.packet_samples() || (ends_burst && index + 1 == samples.len()) {
                let packet = std::mem::take(&mut self.held);
                self.schedule(packet.time, &packet.samples);
            }
        }
    }

    /// Queues samples for their time. If that has passed, it reports them as late and returns `false`.
    fn schedule(&mut self, time: i64, samples: &[Sample]) -> bool {
        let Ok(ahead) = usize::try_from(time - self.now) else {
            self.reports.push_back(TIME_ERROR);
            return false;
        };
        let start = ahead + self.delay;
        self.future
            .resize(self.future.len().max(start + samples.len()), Sample::ZERO);
        self.future
            .range_mut(start..)
            .zip(samples)
            .for_each(|(to, from)| *to = *from);
        self.samples_sent += samples.len() as u64;
        true
    }

    /// Advances the clock by `count` samples, and returns those that go on the air meanwhile.
    pub fn advance(&mut self, count: usize) -> Vec<Sample> {
        self.now += count as i64;
        if matches!(self.burst, Burst::Open(next) if next < self.now) {
            self.reports.push_back(UNDERFLOW);
            self.burst = Burst::Closed;
        }
        self.future.resize(self.future.len().max(count), Sample::ZERO);
        self.future.drain(..count).collect()
    }
}
