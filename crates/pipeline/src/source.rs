//! The stage that reads the radio.

use std::time::Instant;

use arrayvec::ArrayVec;
use ferrue_nr::SampleTime;
use ferrue_phy::{Cf32, MAX_ANTENNAS};
use ferrue_radio::{Cause, Description, Pacing, Received, Receiver, Silence};

use crate::ring::{self, Sender};
use crate::threads::{Crew, Role, Stage, Step};

/// Samples as the radio gave them.
pub(crate) struct Block {
    pub time: SampleTime,
    pub count: usize,
    pub arrived: Instant,
    pub antennas: Vec<Vec<Cf32>>,
}

pub(crate) enum Input {
    Samples(Block),
    Silent(Silence),
    End,
}

pub(crate) struct Source {
    pub receiver: Box<dyn Receiver>,
    output: Sender<Input, Block>,
    /// Where a clocked radio is read to while the ring is full.
    spill: Option<Block>,
    /// When the next samples follow on, once some have been passed on.
    expected: Option<SampleTime>,
    unsent: Option<Input>,
    ended: bool,
    pub samples: u64,
    /// The gaps in what was passed on, whether the radio or the ring lost the samples.
    pub overflows: u64,
    pub failure: Option<ferrue_radio::Error>,
}

impl Source {
    pub fn new(receiver: Box<dyn Receiver>, radio: &Description) -> (Self, ring::Receiver<Input, Block>) {
        // A clocked radio is read by the symbol, for latency, and its ring bridges 70 ms. Others go by larger blocks.
        let is_clocked = radio.pacing == Pacing::Clocked;
        let (per_second, blocks) = if is_clocked { (28e3, 2048) } else { (4e3, 16) };
        let block = || Block {
            time: SampleTime(0),
            count: 0,
            arrived: Instant::now(),
            antennas: vec![vec![Cf32::ZERO; (radio.rate_hz / per_second).ceil() as usize]; radio.rx_channels],
        };
        let (output, input) = ring::link((0..blocks).map(|_| block()).collect());
        let spill = is_clocked.then(block);
        (
            Self {
                receiver,
                output,
                spill,
                expected: None,
                unsent: None,
                ended: false,
                samples: 0,
                overflows: 0,
                failure: None,
            },
            input,
        )
    }

    fn read(&mut self, block: &mut Block, crew: &Crew) -> Received {
        let mut buffers: ArrayVec<_, MAX_ANTENNAS> = block.antennas.iter_mut().map(Vec::as_mut_slice).collect();
        let received = crew.in_radio(|| self.receiver.read(&mut buffers)).unwrap_or_else(|error| {
            self.failure = Some(error);
            Received::End
        });
        if let Received::Samples { timestamp, count } = received {
            crew.set_radio_time(SampleTime(timestamp) + count as i64);
            self.samples += count as u64;
        }
        received
    }

    /// Reads into a block of the pool, and sends it on.
    fn pass_on(&mut self, mut block: Block, crew: &Crew) {
        match self.read(&mut block, crew) {
            Received::Samples { timestamp, count } => {
                (block.time, block.count, block.arrived) = (SampleTime(timestamp), count, Instant::now());
                // The search is slower than the air at high rates, and needs no unbroken stream.
                let has_gap = self.expected.is_some_and(|expected| expected != block.time);
                self.overflows += u64::from(has_gap && crew.is_cell_known());
                self.expected = Some(block.time + count as i64);
                self.output.send(Input::Samples(block));
            }
            other => {
                self.output.keep(block);
                self.note(other);
            }
        }
    }

    fn note(&mut self, received: Received) {
        match received {
            Received::Silent(silence) => {
                self.expected = self.expected.filter(|_| silence.cause != Cause::Vanished);
                self.unsent = Some(Input::Silent(silence));
            }
            Received::End => (self.unsent, self.ended) = (Some(Input::End), true),
            _ => {}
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
        } else if let Some(block) = has_room.then(|| self.output.take()).flatten() {
            self.pass_on(block, crew);
        } else if let Some(mut spill) = self.spill.take() {
            let received = self.read(&mut spill, crew);
            self.spill = Some(spill);
            self.note(received);
        } else {
            return Step::Idle;
        }
        crew.wake(Role::FrontEnd);
        Step::Worked
    }
}
