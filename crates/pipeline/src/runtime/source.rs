//! The stage that reads the radio.

use std::sync::atomic::Ordering;
use std::time::Instant;

use arrayvec::ArrayVec;
use ferrue_nr::SampleTime;
use ferrue_phy::internal::streaming_copy;
use ferrue_phy::{Cf32, MAX_ANTENNAS};
use ferrue_radio::{Description, Pacing, Received, Receiver, Silence};

use super::gain::GainControl;
use super::handle::Totals;
use super::mapping::{Mapping, Role};
use super::ring::{self, Sender};
use super::threads::{Stage, Step, Threads};
use crate::Fault;

/// A pause between two reads is a stall if it is this much longer than the samples of a radio's packet last.
const STALL_SECONDS: f64 = 1e-3;
const PACKET_SAMPLES: f64 = 2048.0;

/// In seconds: snippets for the spectrum are this far apart, which is in step with no TDD pattern.
const SNIPPET_PERIOD: f64 = 0.67e-3;

/// Samples as the radio gave them in one read.
pub(crate) struct SampleBlock {
    pub time: SampleTime,
    pub count: usize,
    pub arrived: Instant,
    /// They are the first samples that are surely from after a step of the gain.
    pub has_new_gain: bool,
    pub antennas: Vec<Vec<Cf32>>,
}

impl SampleBlock {
    fn end(&self) -> SampleTime {
        self.time + self.count as i64
    }

    /// Copies it past the cache, for another core to read.
    fn stream_to(&self, to: &mut Self) {
        *to = Self {
            antennas: std::mem::take(&mut to.antennas),
            ..*self
        };
        for (from, to) in self.antennas.iter().zip(&mut to.antennas) {
            streaming_copy(&from[..self.count], &mut to[..self.count]);
        }
    }
}

/// What the source tells the front end.
pub(super) enum SourceMessage {
    Samples(SampleBlock),
    Silent(Silence),
    End,
}

/// When a read returned, and where its samples ended.
#[derive(Clone, Copy)]
struct LastRead {
    arrived: Instant,
    end: SampleTime,
}

/// Reads blocks of samples into the ring to the front end, and keeps a real radio's gain in range.
pub(super) struct Source {
    receiver: Box<dyn Receiver>,
    output: Sender<SourceMessage, SampleBlock>,
    /// Where samples are read to that are meant for another thread, or that find the ring full.
    own_block: Option<SampleBlock>,
    is_clocked: bool,
    /// Whether the front end has another thread.
    is_apart: bool,
    /// Absent if the radio has no clock.
    gain: Option<GainControl>,
    rate_hz: f64,
    last_read: Option<LastRead>,
    next_snippet: SampleTime,
    /// A message without samples that waits for room in the ring.
    unsent: Option<SourceMessage>,
    has_ended: bool,
    failure: Option<ferrue_radio::Error>,
}

impl Source {
    pub fn new(
        receiver: Box<dyn Receiver>,
        radio: &Description,
        mapping: &Mapping,
    ) -> (Self, ring::Receiver<SourceMessage, SampleBlock>) {
        let is_clocked = radio.pacing == Pacing::Clocked;
        let is_apart = mapping.are_apart(Role::Source, Role::FrontEnd);
        // A clocked radio is read by the symbol, for latency. Others go by larger blocks.
        let blocks_per_second = if is_clocked { 28e3 } else { 4e3 };
        let blocks_in_ring = match (is_clocked, is_apart) {
            // This bridges 70 ms.
            (true, _) => 2048,
            (false, true) => 16,
            // To read ahead of a front end on the same thread would only push the samples out of the cache.
            (false, false) => 1,
        };
        let block = || SampleBlock {
            time: SampleTime(0),
            count: 0,
            arrived: Instant::now(),
            has_new_gain: false,
            antennas: vec![vec![Cf32::ZERO; (radio.rate_hz / blocks_per_second).ceil() as usize]; radio.rx_channels],
        };
        let (output, input) = ring::link((0..blocks_in_ring).map(|_| block()).collect());
        let source = Self {
            receiver,
            output,
            own_block: Some(block()),
            is_clocked,
            is_apart,
            gain: is_clocked.then(|| GainControl::new(radio.rate_hz)),
            rate_hz: radio.rate_hz,
            last_read: None,
            next_snippet: SampleTime(i64::MIN),
            unsent: None,
            has_ended: false,
            failure: None,
        };
        (source, input)
    }

    /// Tells whether `block` now holds samples.
    fn read(&mut self, block: &mut SampleBlock, threads: &Threads) -> bool {
        let mut buffers: ArrayVec<_, MAX_ANTENNAS> = block.antennas.iter_mut().map(Vec::as_mut_slice).collect();
        let received = threads
            .untimed(|| self.receiver.read(&mut buffers))
            .unwrap_or_else(|error| {
                self.failure = Some(error);
                Received::End
            });
        drop(buffers);
        if let Received::Samples { timestamp, count } = received {
            block.time = SampleTime(timestamp);
            block.count = count;
            block.arrived = Instant::now();
            self.watch(block, threads);
            return true;
        }
        if let Received::Silent(silence) = received {
            self.unsent = Some(SourceMessage::Silent(silence));
        } else if let Received::End = received {
            self.unsent = Some(SourceMessage::End);
            self.has_ended = true;
        }
        false
    }

    fn read_into_own_block(&mut self, threads: &Threads) -> Option<&SampleBlock> {
        let mut block = self.own_block.take()?;
        let has_samples = self.read(&mut block, threads);
        let block = self.own_block.insert(block);
        has_samples.then_some(block)
    }

    /// Notes the time and the level of new samples.
    fn watch(&mut self, block: &mut SampleBlock, threads: &Threads) {
        threads.carrier.set_radio_time(block.end());
        threads.metrics.samples.fetch_add(block.count as u64, Ordering::Relaxed);
        if self.is_clocked {
            self.count_stall(block, threads);
        }
        if let Some(gain) = &mut self.gain {
            gain.follow(block, self.receiver.as_mut(), threads);
        }
        if threads.plots.is_on()
            && block.time >= self.next_snippet
            && let Some(snippet) = block.antennas[0][..block.count].first_chunk()
        {
            threads.plots.offer_snippet(snippet);
            self.next_snippet = block.time + (SNIPPET_PERIOD * self.rate_hz) as i64;
        }
    }

    fn count_stall(&mut self, block: &SampleBlock, threads: &Threads) {
        // A pause in which samples were lost counts as an overflow instead.
        if let Some(last) = self.last_read
            && last.end == block.time
            && (block.arrived - last.arrived).as_secs_f64() > STALL_SECONDS + PACKET_SAMPLES / self.rate_hz
            && threads.carrier.is_cell_known()
        {
            threads.metrics.count(Fault::Stall, 1);
        }
        self.last_read = Some(LastRead {
            arrived: block.arrived,
            end: block.end(),
        });
    }

    fn fill(&mut self, mut block: SampleBlock, threads: &Threads) {
        let has_samples = if self.is_apart {
            self.read_into_own_block(threads)
                .map(|own| own.stream_to(&mut block))
                .is_some()
        } else {
            self.read(&mut block, threads)
        };
        if has_samples {
            self.output.send(SourceMessage::Samples(block));
        } else {
            self.output.keep(block);
        }
    }
}

impl Stage for Source {
    fn step(&mut self, threads: &Threads) -> Step {
        let has_room = self.output.has_room(1);
        if has_room && let Some(message) = self.unsent.take() {
            self.output.send(message);
        } else if self.has_ended {
            return Step::Idle;
        } else if has_room && let Some(block) = self.output.take() {
            self.fill(block, threads);
        } else if self.is_clocked {
            // A radio with a clock does not wait. Its samples are dropped here, and the front end counts the gap.
            self.read_into_own_block(threads);
        } else {
            return Step::Idle;
        }
        threads.wake(Role::FrontEnd);
        Step::Worked
    }

    fn add_to(&mut self, totals: &mut Totals) {
        totals.receiver_failure = self.failure.take();
        let not_finite = self.receiver.faults().not_finite;
        totals.bad_samples =
            (not_finite > 0).then(|| format!("{not_finite} samples were not finite, and were read as zero"));
    }
}
