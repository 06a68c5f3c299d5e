//! The stage that finds the cell, follows it, and turns its samples into OFDM symbols.
//!
//! It takes in just the samples that its next action needs, so what it sends depends neither on the threads nor on how
//! the radio cuts its stream. What is rare is never inlined, or its large stack frame would be probed for each symbol.

use std::ops::Range;
use std::time::Instant;

use ferrue_fec::cpu::Aligned;
use ferrue_nr::{Numerology, SampleTime, Symbol};
use ferrue_phy::Cf32;
use ferrue_phy::ofdm::{Demodulator, RateError, Tc, Tuning, fft_size};
use ferrue_phy::sync::{Cell, Quality, SampleBuffer, Search, Tracker};
use ferrue_radio::{Cause, Description, Silence};

use crate::clue::Evidence;
use crate::gauges::Leg;
use crate::mapping::{Mapping, Role};
use crate::ring::{self, Receiver, Sender};
use crate::source::{Block, Input};
use crate::threads::{Crew, Stage, Step};
use crate::{Clue, Fault, Settings, handover};

/// A cell that can be found sends a block every 20 ms. A search takes that and a block more.
const SEARCH_PERIOD: f64 = 20e-3;
const SEARCH_OVERLAP: f64 = 0.5e-3;
pub(crate) const SEARCH_SECONDS: f64 = SEARCH_PERIOD + SEARCH_OVERLAP;

/// After so many fruitless searches of a signal, the UE asks whether the samples are what they are said to be.
const DOUBT: u32 = 20;

/// The cell is lost when its block has been missing for longer than twice the longest period.
const PATIENCE: Tc = Tc(Tc::PER_SECOND * 34 / 100);

/// The symbols that can be on their way to the control stage.
const SYMBOLS: usize = 64;

/// How the cell's resource grid lies against its SS/PBCH block, when that is known without the MIB.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Alignment {
    pub numerology: Numerology,
    /// From the block's centre to any subcarrier of the grid.
    pub offset_hz: f64,
}

/// The cell, and the rows in which its symbols will come.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Found {
    pub cell: Cell,
    pub numerology: Numerology,
    pub width: usize,
    /// The frequency of a row's middle, on the scale of the cell's tuning.
    pub centre_hz: f64,
    /// The first symbol that may come.
    pub first: Symbol,
}

pub(crate) struct Demodulated {
    pub symbol: Symbol,
    /// One row for each antenna.
    pub rows: Aligned<Cf32>,
    pub tuning: Tuning,
    /// When its last sample came from the radio.
    pub arrived: Instant,
}

pub(crate) enum Downlink {
    /// These samples are in, and give no symbol for now.
    Waiting(Range<SampleTime>),
    /// A search has failed on samples of this mean power.
    NoCell {
        power_dbfs: f64,
    },
    Clue(Clue),
    Found(Found),
    /// A cell was found whose spacing has no whole FFT size at this rate.
    Unsuited(Cell, RateError),
    Symbol(Demodulated),
    /// The block is there, or is not, in one frame.
    Measured(Option<Quality>),
    Lost(&'static str),
    Silent(Silence),
    End,
}

struct Following {
    tracker: Tracker,
    /// The samples of its next measurement.
    due: Range<SampleTime>,
    demodulator: Demodulator,
    /// Whether its rows are meant for another thread, and it cannot write them past the cache itself.
    needs_handover: bool,
    found: Found,
    /// The tracker's tuning at the start of the slot. A change within a slot would bend the channel.
    tuning: Tuning,
    next: Symbol,
    /// The tracker needs two blocks to know the sample clock, so no symbol is sent before it has looked for a second.
    is_settled: bool,
}

enum Action {
    Search,
    Measure,
    Demodulate,
}

pub(crate) struct FrontEnd {
    input: Receiver<Input, Block>,
    output: Sender<Downlink, Aligned<Cf32>>,
    /// The block that is being taken in, and how much of it has been.
    block: Option<(Block, usize)>,
    arrived: Instant,
    samples: SampleBuffer,
    /// Whether the control stage has another thread, and where a row is made that is meant for it.
    is_apart: bool,
    row: Aligned<Cf32>,
    rate: f64,
    alignment: Option<Alignment>,
    search: Search,
    /// The samples before this have been searched.
    searched: SampleTime,
    settings: Settings,
    evidence: Evidence,
    failures: u32,
    following: Option<Following>,
    ending: bool,
}

impl FrontEnd {
    pub fn new(
        input: Receiver<Input, Block>,
        radio: &Description,
        alignment: Option<Alignment>,
        settings: &Settings,
        mapping: &Mapping,
    ) -> Result<(Self, Receiver<Downlink, Aligned<Cf32>>), RateError> {
        let rate = radio.rate_hz;
        let row = Aligned::mapped(radio.rx_channels * fft_size(Numerology::KHZ_15, rate)?);
        let (output, downlink) = ring::link(vec![row.clone(); SYMBOLS]);
        let samples = SampleBuffer::new(radio.rx_channels, (rate * 2.0 * SEARCH_SECONDS) as usize);
        let front_end = Self {
            input,
            output,
            block: None,
            arrived: Instant::now(),
            samples,
            is_apart: mapping.are_apart(Role::FrontEnd, Role::Control),
            row,
            rate,
            alignment,
            search: Search::new(rate, radio.frequency_hz)?,
            searched: SampleTime(i64::MIN),
            settings: settings.clone(),
            evidence: Evidence::default(),
            failures: 0,
            following: None,
            ending: false,
        };
        Ok((front_end, downlink))
    }

    /// What is to be done next, and the time up to which that needs samples.
    fn plan(&self) -> (Action, SampleTime) {
        let Some(following) = &self.following else {
            let whole = self.samples.start() + (self.rate * SEARCH_SECONDS) as i64;
            let has_a_rest = self.ending && self.searched < self.samples.end();
            return (Action::Search, if has_a_rest { self.samples.end() } else { whole });
        };
        let due = &following.due;
        let size = following.demodulator.size() as i64;
        let symbol_end = following.demodulator.window(&following.tuning, following.next) + size;
        let can_come = !self.ending || due.end <= self.samples.end();
        if can_come && (!following.is_settled || due.end <= symbol_end) {
            (Action::Measure, due.end)
        } else {
            (Action::Demodulate, symbol_end)
        }
    }

    /// Takes in samples up to `until` at most, or passes on what else the radio says. `None` if there is nothing.
    fn take_in(&mut self, until: SampleTime, crew: &Crew) -> Option<()> {
        let (block, taken) = match self.block.take() {
            Some(begun) => begun,
            None => match self.input.receive()? {
                Input::Samples(block) => (block, 0),
                Input::Silent(silence) => {
                    let is_loss = matches!(silence.cause, Cause::Vanished | Cause::DeviceLost);
                    crew.gauges.count(Fault::Loss, is_loss.into());
                    if is_loss && self.following.is_some() {
                        let is_peer = silence.cause == Cause::Vanished;
                        self.lose(
                            if is_peer {
                                "the gNB has gone"
                            } else {
                                "the radio gives no samples"
                            },
                            crew,
                        );
                    }
                    self.output.send(Downlink::Silent(silence));
                    return Some(());
                }
                Input::End => {
                    self.ending = true;
                    return Some(());
                }
            },
        };
        let from = block.time + taken as i64;
        let end = (taken + usize::try_from(until - from).unwrap_or(0).max(1)).min(block.count);
        // The search is slower than the air at high rates, and needs no unbroken stream.
        crew.gauges.count(
            Fault::Overflow,
            u64::from(from != self.samples.end() && self.following.is_some()),
        );
        if block.has_new_gain && taken == 0 {
            self.samples.forget_dc();
        }
        self.samples
            .push(from, block.antennas.iter().map(|samples| &samples[taken..end]));
        self.arrived = block.arrived;
        if self.following.as_ref().is_none_or(|following| !following.is_settled) {
            self.output.send(Downlink::Waiting(from..self.samples.end()));
        }
        if end < block.count {
            self.block = Some((block, end));
        } else {
            self.input.give_back(block);
            crew.wake(Role::Source);
        }
        Some(())
    }

    #[inline(never)]
    fn search(&mut self, crew: &Crew) {
        self.searched = self.samples.end();
        let best = self.search.best_of(&self.samples, &|cell| self.settings.wants(cell));
        let message = match best.map(|cell| (cell, self.follow(&cell))) {
            Some((_, Ok(following))) => {
                self.evidence.dismiss();
                crew.set_cell_known(true);
                return self
                    .output
                    .send(Downlink::Found(self.following.insert(following).found));
            }
            Some((cell, Err(error))) => Downlink::Unsuited(cell, error),
            None => {
                let strongest = (0..self.samples.antennas())
                    .map(|antenna| self.samples.power(antenna))
                    .fold(0.0, f64::max);
                let start = self.samples.start();
                let end = self.samples.end();
                self.evidence
                    .gather(self.samples.get(0, start, (end - start) as usize).unwrap_or_default());
                self.failures = self.failures.saturating_add(u32::from(strongest > 0.0));
                if self.failures == DOUBT {
                    self.doubt();
                }
                Downlink::NoCell {
                    power_dbfs: 10.0 * strongest.log10(),
                }
            }
        };
        self.output.send(message);
        self.samples
            .discard_before(self.searched + -((self.rate * SEARCH_OVERLAP) as i64));
    }

    #[inline(never)]
    fn doubt(&mut self) {
        if let Some(clue) = self.evidence.examine(self.rate) {
            self.output.send(Downlink::Clue(clue));
        }
    }

    fn follow(&self, cell: &Cell) -> Result<Following, RateError> {
        // TS 38.211 7.4.3.1: the block starts k_SSB times 15 kHz above a common resource block.
        let to_block_start = -120.0 * cell.ssb.case.numerology().hz();
        let from_mib = Alignment {
            numerology: if cell.mib.has_coreset0() {
                cell.mib.scs_common
            } else {
                cell.ssb.case.numerology()
            },
            offset_hz: to_block_start
                - if cell.mib.has_coreset0() {
                    15e3 * f64::from(cell.mib.k_ssb)
                } else {
                    0.0
                },
        };
        let Alignment { numerology, offset_hz } = self.alignment.unwrap_or(from_mib);
        let subcarrier_hz = cell.centre_hz + offset_hz;
        let centre_hz =
            subcarrier_hz + ((cell.tuning.lo_hz() - subcarrier_hz) / numerology.hz()).round() * numerology.hz();
        let mut demodulator = Demodulator::new(numerology, self.rate, centre_hz)?;
        let first = cell.tuning.time(self.samples.start()).symbol(numerology);
        let tracker = Tracker::new(cell)?;
        Ok(Following {
            due: tracker.due(),
            tracker,
            found: Found {
                cell: *cell,
                numerology,
                width: demodulator.size(),
                centre_hz,
                first,
            },
            needs_handover: self.is_apart && !demodulator.bypass_cache(),
            demodulator,
            tuning: cell.tuning,
            next: first,
            is_settled: false,
        })
    }

    #[inline(never)]
    fn measure(&mut self, crew: &Crew) {
        let Some(following) = &mut self.following else { return };
        let tracker = &mut following.tracker;
        if tracker.tuning().time(self.samples.end()) - tracker.last_seen() > PATIENCE {
            return self.lose("no SSB for 340 ms", crew);
        }
        self.output.send(Downlink::Measured(tracker.measure(&self.samples)));
        following.due = tracker.due();
        if !following.is_settled {
            let first = following.found.cell.time();
            let tuning = *tracker.tuning();
            let has_waited = (tuning.time(following.due.start) - first).seconds() > 1.2 * SEARCH_PERIOD;
            following.is_settled = has_waited || tracker.last_seen() > first + Tc(Tc::PER_SECOND / 200);
            following.tuning = tuning;
        }
    }

    fn lose(&mut self, reason: &'static str, crew: &Crew) {
        self.following = None;
        self.samples.discard_before(self.samples.end());
        crew.set_cell_known(false);
        self.output.send(Downlink::Lost(reason));
    }

    fn demodulate(&mut self, crew: &Crew) {
        let Some(following) = &mut self.following else { return };
        // This stage is never further ahead than its pool, so it obeys at the same symbol however the threads ran.
        if following.next.0.saturating_sub(crew.abandoned_at().0) > SYMBOLS as u64 {
            return self.lose("the UE gave it up", crew);
        }
        let symbol = following.next;
        let tuning = following.tuning;
        let size = following.demodulator.size();
        let window = following.demodulator.window(&tuning, symbol);
        following.next = symbol + 1;
        if window < self.samples.start() {
            // Samples were lost: the counter says where the stream goes on.
            following.next = following
                .next
                .max(tuning.time(self.samples.start()).symbol(following.found.numerology));
        } else if let Some(mut rows) = self.output.take() {
            let start = crew.gauges.start(self.arrived);
            // Nothing reads the rows of an uplink slot: its symbols only tell the time.
            let antennas = if crew.is_uplink(symbol.slot()) {
                0
            } else {
                self.samples.antennas()
            };
            for (antenna, row) in rows.chunks_exact_mut(size).take(antennas).enumerate() {
                let samples = self.samples.get(antenna, window, size).unwrap_or_default();
                let mut demodulate = |row: &mut [Cf32]| {
                    following
                        .demodulator
                        .demodulate(&tuning, symbol, samples, self.samples.dc(antenna), row)
                };
                if following.needs_handover {
                    demodulate(&mut self.row[..size]);
                    handover::copy(&self.row[..size], row);
                } else {
                    demodulate(row);
                }
            }
            self.output.send(Downlink::Symbol(Demodulated {
                symbol,
                rows,
                tuning,
                arrived: self.arrived,
            }));
            crew.gauges.done(Leg::FrontEnd, start, None);
        }
        if following.next.slot() != symbol.slot() {
            following.tuning = *following.tracker.tuning();
        }
        // The tracker may move a window back by up to a third of a symbol of the block's spacing.
        let next = following.demodulator.window(&following.tuning, following.next);
        self.samples
            .discard_before(next.min(following.due.start) + -(size as i64));
    }
}

impl Stage for FrontEnd {
    fn step(&mut self, crew: &Crew) -> Step {
        let mut step = Step::Idle;
        for _ in 0..32 {
            if !self.output.has_room(2) {
                break;
            }
            match self.plan() {
                (_, until) if until > self.samples.end() && self.ending => {
                    self.doubt();
                    self.output.send(Downlink::End);
                }
                (_, until) if until > self.samples.end() => {
                    if self.take_in(until, crew).is_none() {
                        break;
                    }
                }
                (Action::Search, _) => self.search(crew),
                (Action::Measure, _) => self.measure(crew),
                (Action::Demodulate, _) => {
                    self.demodulate(crew);
                    // This thread finds a single symbol in its cache. Another is best woken for many.
                    if !self.is_apart {
                        return Step::Worked;
                    }
                }
            }
            step = Step::Worked;
        }
        if step == Step::Worked {
            crew.wake(Role::Control);
        }
        step
    }
}
