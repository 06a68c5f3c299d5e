//! The stage that reads the radio.

use std::sync::atomic::Ordering;
use std::time::Instant;

use arrayvec::ArrayVec;
use ferrue_nr::SampleTime;
use ferrue_phy::{Cf32, MAX_ANTENNAS};
use ferrue_radio::{Description, Pacing, Received, Receiver, Silence};

use crate::gain::Gain;
use crate::mapping::{Mapping, Role};
use crate::ring::{self, Sender};
use crate::threads::{Crew, Stage, Step};
use crate::{Fault, handover};

/// A pause between two reads is a stall if it is this many seconds longer than the samples of a radio's packet last.
const STALL: f64 = 1e-3;
const PACKET: f64 = 2048.0;

/// In seconds: snippets for the spectrum are this far apart, which is in step with no TDD pattern.
const SNIPPET_PERIOD: f64 = 0.67e-3;

/// Samples as the radio gave them.
pub(crate) struct Block {
    pub time: SampleTime,
    pub count: usize,
    pub arrived: Instant,
    /// The first samples that are surely from after a step of the gain.
    pub has_new_gain: bool,
    pub antennas: Vec<Vec<Cf32>>,
}

impl Block {
    fn hand_over(&self, to: &mut Self) {
        *to = Self {
            antennas: std::mem::take(&mut to.antennas),
            ..*self
        };
        for (from, to) in self.antennas.iter().zip(&mut to.antennas) {
            handover::copy(&from[..self.count], &mut to[..self.count]);
        }
    }
}

pub(crate) enum Input {
    Samples(Block),
    Silent(Silence),
    End,
}

pub(crate) struct Source {
    pub receiver: Box<dyn Receiver>,
    output: Sender<Input, Block>,
    /// Where samples are read to that are meant for another thread, or that find the ring full.
    own: Option<Block>,
    is_clocked: bool,
    /// Whether the front end has another thread.
    is_apart: bool,
    /// Absent if the radio has no clock.
    gain: Option<Gain>,
    rate_hz: f64,
    /// When the last samples were read, and where they ended.
    last: Option<(Instant, SampleTime)>,
    next_snippet: SampleTime,
    unsent: Option<Input>,
    ended: bool,
    pub failure: Option<ferrue_radio::Error>,
}

impl Source {
    pub fn new(
        receiver: Box<dyn Receiver>,
        radio: &Description,
        mapping: &Mapping,
    ) -> (Self, ring::Receiver<Input, Block>) {
        let is_clocked = radio.pacing == Pacing::Clocked;
        let is_apart = mapping.are_apart(Role::Source, Role::FrontEnd);
        // A clocked radio is read by the symbol, for latency, and its ring bridges 70 ms. Others go by larger blocks.
        // To read those ahead of a front end on the same thread would only push them out of the cache.
        let (per_second, blocks) = if is_clocked {
            (28e3, 2048)
        } else {
            (4e3, if is_apart { 16 } else { 1 })
        };
        let block = || Block {
            time: SampleTime(0),
            count: 0,
            arrived: Instant::now(),
            has_new_gain: false,
            antennas: vec![vec![Cf32::ZERO; (radio.rate_hz / per_second).ceil() as usize]; radio.rx_channels],
        };
        let (output, input) = ring::link((0..blocks).map(|_| block()).collect());
        let source = Self {
            receiver,
            output,
            own: Some(block()),
            is_clocked,
            is_apart,
            gain: is_clocked.then(|| Gain::new(radio.rate_hz)),
            rate_hz: radio.rate_hz,
            last: None,
            next_snippet: SampleTime(i64::MIN),
            unsent: None,
            ended: false,
            failure: None,
        };
        (source, input)
    }

    /// Tells whether `block` now holds samples.
    fn read(&mut self, block: &mut Block, crew: &Crew) -> bool {
        let mut buffers: ArrayVec<_, MAX_ANTENNAS> = block.antennas.iter_mut().map(Vec::as_mut_slice).collect();
        let received = crew.aside(|| self.receiver.read(&mut buffers)).unwrap_or_else(|error| {
            self.failure = Some(error);
            Received::End
        });
        drop(buffers);
        match received {
            Received::Samples { timestamp, count } => {
                block.time = SampleTime(timestamp);
                block.count = count;
                block.arrived = Instant::now();
                self.watch(block, crew);
                return true;
            }
            Received::Silent(silence) => self.unsent = Some(Input::Silent(silence)),
            Received::End => {
                self.unsent = Some(Input::End);
                self.ended = true;
            }
            _ => {}
        }
        false
    }

    fn read_aside(&mut self, crew: &Crew) -> Option<&Block> {
        let mut own = self.own.take()?;
        let is_read = self.read(&mut own, crew);
        Some(&*self.own.insert(own)).filter(|_| is_read)
    }

    fn watch(&mut self, block: &mut Block, crew: &Crew) {
        let end = block.time + block.count as i64;
        crew.set_radio_time(end);
        crew.gauges.samples.fetch_add(block.count as u64, Ordering::Relaxed);
        if let Some(gain) = &mut self.gain {
            let last = self.last.replace((block.arrived, end));
            let pause = last
                .filter(|last| last.1 == block.time)
                .map(|last| (block.arrived - last.0).as_secs_f64());
            let has_stalled = pause.is_some_and(|pause| pause > STALL + PACKET / self.rate_hz);
            crew.gauges
                .count(Fault::Stall, u64::from(has_stalled && crew.is_cell_known()));
            gain.follow(block, self.receiver.as_mut(), crew);
        }
        if crew.pieces.is_on
            && block.time >= self.next_snippet
            && let Some(snippet) = block.antennas[0][..block.count].first_chunk()
        {
            let _ = crew.pieces.snippets.push(*snippet);
            self.next_snippet = block.time + (SNIPPET_PERIOD * self.rate_hz) as i64;
        }
    }
}

impl Stage for Source {
    fn step(&mut self, crew: &Crew) -> Step {
        let has_room = self.output.has_room(1);
        if let Some(message) = self.unsent.take_if(|_| has_room) {
            self.output.send(message);
        } else if self.ended {
            return Step::Idle;
        } else if let Some(mut block) = has_room.then(|| self.output.take()).flatten() {
            let is_read = if self.is_apart {
                self.read_aside(crew).map(|own| own.hand_over(&mut block)).is_some()
            } else {
                self.read(&mut block, crew)
            };
            if is_read {
                self.output.send(Input::Samples(block))
            } else {
                self.output.keep(block)
            }
        } else if self.is_clocked {
            // A radio with a clock does not wait.
            self.read_aside(crew);
        } else {
            return Step::Idle;
        }
        crew.wake(Role::FrontEnd);
        Step::Worked
    }
}
