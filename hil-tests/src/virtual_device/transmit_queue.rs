//! The timed transmitter of the virtual device.

use std::collections::VecDeque;

use ferrue_radio::Sample;

use super::Manner;
use super::hardware::{TIME_ERROR, UNDERFLOW};

#[derive(Clone, Copy, PartialEq)]
enum Burst {
    Closed,
    /// Its next sample has this time.
    Open(i64),
    /// It began late, and is dropped up to its end.
    Late,
}

pub(super) struct TransmitQueue {
    manner: Manner,
    /// The hardware clock. Samples for an earlier time are late.
    pub now: i64,
    /// What will leave from `now` on. It begins with the silence of the delay in the transmit chain.
    future: VecDeque<Sample>,
    delay: usize,
    burst: Burst,
    /// A packet that is not yet full, and its time.
    held: (i64, Vec<Sample>),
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
            held: (0, Vec::new()),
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

    /// Only the first timestamp of a burst counts.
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

    /// Each packet has the time of its first sample, and leaves the host when it is full or ends a burst.
    fn write_packets(&mut self, time: i64, samples: &[Sample], ends_burst: bool) {
        for (index, sample) in samples.iter().enumerate() {
            if self.held.1.is_empty() {
                self.held.0 = time + index as i64;
            }
            self.held.1.push(*sample);
            if self.held.1.len() == self.manner.packet() || (ends_burst && index + 1 == samples.len()) {
                let (time, packet) = std::mem::take(&mut self.held);
                self.schedule(time, &packet);
            }
        }
    }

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

    /// Runs the clock on, and gives what leaves meanwhile.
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
