//! The stage that turns what is due on the uplink into samples, and writes them to the radio.

use std::ops::Range;
use std::time::Instant;

use arrayvec::ArrayVec;
use ferrue_nr::channel::{Prach, Pucch, Pusch, Srs};
use ferrue_nr::{Numerology, SampleTime, Slot, Symbol, SymbolSet};
use ferrue_phy::ofdm::{Modulator, Tc, Tuning};
use ferrue_phy::uplink::{self, PrachCarrier, PrachTransmitter};
use ferrue_phy::{Cf32, Grid, MAX_ANTENNAS};
use ferrue_radio::{Description, Faults, Pacing, Transmitter};

use crate::Fault;
use crate::gauges::Leg;
use crate::mapping::Role;
use crate::ring::{self, Receiver, Sender};
use crate::threads::{Crew, Stage, Step};

/// The largest transport block of two layers.
const MAX_BLOCK_BYTES: usize = 80_000;

/// While the UE is sending, its timing stays until it is this far off, so that DM-RS bundles keep their phase.
const TIMING_TOLERANCE: f64 = 0.2e-6;

#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "bursts are pooled, and a box would allocate")]
pub(crate) enum Channel {
    Prach(Prach),
    Pucch(Pucch),
    Pusch(Pusch),
    Srs(Srs),
}

pub(crate) struct Burst {
    pub channel: Channel,
    /// That of a resource element after a unitary transform.
    pub amplitude: f32,
    pub block: Vec<u8>,
}

/// Where the uplink lies, on the scale of the downlink's [`Tuning`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Carrier {
    pub numerology: Numerology,
    pub point_a_hz: f64,
    /// How far the transmitter is tuned above the receiver.
    pub duplex_hz: f64,
    /// The receiver's nominal frequency, if it is known.
    pub radio_hz: Option<f64>,
}

/// The downlink's timing, and how far ahead of it the uplink is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    pub downlink: Tuning,
    /// N_TA,offset and the radio's own delay.
    pub offset: Tc,
    /// N_TA.
    pub advance: Tc,
}

pub(crate) enum Order {
    /// Symbols count on this carrier from the one given.
    Start(Carrier, Timing, Symbol),
    Send(Box<Burst>),
    /// Nothing more will come for the symbols before this one, as samples that came at that instant have settled.
    Advance(Symbol, Timing, Instant),
    /// There is no cell, and a lock-step radio needs zeros for these samples.
    Silence(Range<SampleTime>),
}

impl Carrier {
    fn tuning(&self, timing: &Timing, advance: Tc, time: Tc) -> Tuning {
        let mut tuning = timing.downlink;
        // One crystal drives both oscillators.
        let scale = self.radio_hz.map_or(1.0, |nominal| tuning.lo_hz() / nominal);
        tuning.steer(time, tuning.lo_hz() + self.duplex_hz * scale, tuning.clock_error());
        tuning.delay(-(timing.offset + advance).seconds());
        tuning
    }
}

/// The symbols of one carrier on their way out.
struct Symbols {
    carrier: Carrier,
    timing: Timing,
    tuning: Tuning,
    modulator: Modulator,
    grid: Grid,
    next: Symbol,
    /// The symbols of the grid that hold something, and whether any of the slot did.
    filled: SymbolSet,
    was_sending: bool,
    preamble: Range<SampleTime>,
}

impl Symbols {
    fn new(carrier: Carrier, timing: Timing, next: Symbol, antennas: usize) -> Option<Self> {
        let numerology = carrier.numerology;
        let spacing = carrier.numerology.hz();
        let tuning = carrier.tuning(&timing, timing.advance, Tc::of_symbol(numerology, next));
        let to_centre = ((tuning.lo_hz() - carrier.point_a_hz) / spacing).round();
        let modulator = Modulator::new(
            numerology,
            tuning.sample_rate(),
            carrier.point_a_hz + to_centre * spacing,
        )
        .ok()?;
        let mut grid = Grid::new(numerology, antennas, modulator.size());
        grid.set_point_a((modulator.size() / 2) as isize - to_centre as isize);
        let filled = SymbolSet::NONE;
        let preamble = SampleTime(0)..SampleTime(0);
        Some(Self {
            carrier,
            timing,
            tuning,
            modulator,
            grid,
            next,
            filled,
            was_sending: false,
            preamble,
        })
    }

    /// Follows the downlink and the timing advance from one slot to the next, without a jump in phase.
    fn retune(&mut self) {
        let time = Tc::of_symbol(self.carrier.numerology, self.next);
        let wanted = self.carrier.tuning(&self.timing, self.timing.advance, time);
        self.tuning.steer(time, wanted.lo_hz(), wanted.clock_error());
        let (to, to_fraction) = wanted.position(time);
        let (from, from_fraction) = self.tuning.position(time);
        let error = ((to - from) as f64 + to_fraction - from_fraction) / wanted.sample_rate();
        if !std::mem::take(&mut self.was_sending) || error.abs() > TIMING_TOLERANCE {
            self.tuning.delay(error);
        }
    }
}

/// Gathers samples that follow each other, so that the radio gets few and long writes.
struct Outlet {
    radio: Box<dyn Transmitter>,
    antennas: Vec<Vec<Cf32>>,
    start: SampleTime,
    in_burst: bool,
    failure: Option<ferrue_radio::Error>,
}

impl Outlet {
    fn end(&self) -> SampleTime {
        self.start + self.antennas[0].len() as i64
    }

    /// Zeroed room on each antenna for `count` samples from `start`.
    fn room(&mut self, start: SampleTime, count: usize, crew: &Crew) -> impl Iterator<Item = &mut [Cf32]> {
        if start != self.end() || self.antennas[0].len() + count > self.antennas[0].capacity() {
            self.flush(crew);
            self.start = start;
        }
        self.in_burst = true;
        self.antennas.iter_mut().map(move |samples| {
            let used = samples.len();
            samples.resize(used + count, Cf32::ZERO);
            &mut samples[used..]
        })
    }

    fn flush(&mut self, crew: &Crew) {
        if !self.antennas[0].is_empty() && self.failure.is_none() {
            let buffers: ArrayVec<_, MAX_ANTENNAS> = self.antennas.iter().map(Vec::as_slice).collect();
            self.failure = crew.aside(|| self.radio.write(self.start.0, &buffers)).err();
        }
        self.start = self.end();
        self.antennas.iter_mut().for_each(Vec::clear);
    }

    fn call(&mut self, crew: &Crew, call: impl FnOnce(&mut dyn Transmitter) -> Result<(), ferrue_radio::Error>) {
        self.flush(crew);
        self.failure = self.failure.take().or_else(|| call(self.radio.as_mut()).err());
    }

    fn end_burst(&mut self, crew: &Crew) {
        if std::mem::take(&mut self.in_burst) {
            self.call(crew, |radio| radio.end_burst());
        }
    }
}

pub(crate) struct Transmit {
    input: Receiver<Order, Box<Burst>>,
    outlet: Outlet,
    is_lock_step: bool,
    channels: uplink::Transmitter,
    prach: PrachTransmitter,
    symbols: Option<Symbols>,
    /// The radio's own faults, as far as they have been counted.
    counted: Faults,
    /// Bursts that the radio cannot send, and why the first of them.
    unsendable: Option<(u64, uplink::Error)>,
}

impl Transmit {
    pub fn new(radio: Box<dyn Transmitter>, description: &Description) -> (Self, Sender<Order, Box<Burst>>) {
        let burst = || Burst {
            channel: Channel::Srs(Srs::default()),
            amplitude: 0.0,
            block: Vec::with_capacity(MAX_BLOCK_BYTES),
        };
        let (orders, input) = ring::link((0..32).map(|_| Box::new(burst())).collect());
        let antennas =
            (0..description.tx_channels.max(1)).map(|_| Vec::with_capacity((description.rate_hz / 2e3) as usize));
        let outlet = Outlet {
            radio,
            antennas: antennas.collect(),
            start: SampleTime(i64::MIN),
            in_burst: false,
            failure: None,
        };
        let transmit = Self {
            input,
            outlet,
            is_lock_step: description.pacing == Pacing::LockStep,
            channels: uplink::Transmitter::new(),
            prach: PrachTransmitter::new(description.rate_hz),
            symbols: None,
            counted: Faults::default(),
            unsendable: None,
        };
        (transmit, orders)
    }

    /// A word on the bursts that could not be sent, and the radio's failure.
    pub fn outcome(self) -> (Option<String>, Option<ferrue_radio::Error>) {
        let complaint = self
            .unsendable
            .map(|(count, error)| format!("{count} uplink bursts were not sent: {error}"));
        (complaint, self.outlet.failure)
    }

    fn obey(&mut self, order: Order, crew: &Crew) {
        match order {
            Order::Start(carrier, timing, next) => {
                if let Some(radio_hz) = carrier.radio_hz.filter(|_| carrier.duplex_hz != 0.0) {
                    self.outlet.call(crew, |radio| radio.tune(radio_hz + carrier.duplex_hz));
                }
                self.symbols = Symbols::new(carrier, timing, next, self.outlet.antennas.len());
            }
            Order::Send(burst) => {
                if let Err(error) = self.place(&burst, crew) {
                    self.unsendable.get_or_insert((0, error)).0 += 1;
                }
                self.input.give_back(burst);
            }
            Order::Advance(until, timing, _) => {
                self.symbols.iter_mut().for_each(|symbols| symbols.timing = timing);
                self.advance(until, crew);
            }
            Order::Silence(samples) => {
                self.symbols = None;
                self.silence(samples, crew);
            }
        }
    }

    fn silence(&mut self, samples: Range<SampleTime>, crew: &Crew) {
        if !self.is_lock_step {
            return self.outlet.end_burst(crew);
        }
        let mut start = samples.start.max(self.outlet.end());
        while start < samples.end {
            let count = ((samples.end - start) as usize).min(self.outlet.antennas[0].capacity());
            self.outlet.room(start, count, crew).for_each(drop);
            start += count as i64;
        }
    }

    fn place(&mut self, burst: &Burst, crew: &Crew) -> Result<(), uplink::Error> {
        let (slot, range): (Slot, _) = match &burst.channel {
            Channel::Prach(prach) => (prach.slot, None),
            Channel::Pucch(pucch) => (pucch.slot, Some(pucch.symbols)),
            Channel::Pusch(pusch) => (pusch.slot, Some(pusch.symbols)),
            Channel::Srs(srs) => (srs.slot, Some(srs.symbols)),
        };
        self.advance(slot.symbol(0), crew);
        let Some(symbols) = &mut self.symbols else {
            return Ok(());
        };
        let numerology = symbols.carrier.numerology;
        let amplitude = burst.amplitude;
        if let Some(range) = range {
            let first = slot.symbol(range.start);
            let has_passed = !self.is_lock_step && symbols.modulator.span(&symbols.tuning, first).0 < crew.radio_time();
            if first < symbols.next || has_passed {
                crew.gauges.count(Fault::Late, 1);
                return Ok(());
            }
            symbols.filled |= range.set();
            symbols.was_sending = true;
        }
        match &burst.channel {
            Channel::Pucch(pucch) => self.channels.pucch(pucch, amplitude, &mut symbols.grid),
            Channel::Pusch(pusch) => self.channels.pusch(pusch, &burst.block, amplitude, &mut symbols.grid),
            Channel::Srs(srs) => self.channels.srs(srs, amplitude, &mut symbols.grid),
            Channel::Prach(prach) => {
                let tuning = symbols
                    .carrier
                    .tuning(&symbols.timing, Tc(0), Tc::of_symbol(numerology, symbols.next));
                let carrier = PrachCarrier {
                    numerology,
                    point_a_hz: symbols.carrier.point_a_hz,
                };
                let rms = amplitude * (PRACH_SUBCARRIERS / symbols.modulator.size() as f32).sqrt();
                symbols.preamble = self.prach.prepare(prach, carrier, &tuning, rms)?;
                Ok(())
            }
        }
    }

    fn advance(&mut self, until: Symbol, crew: &Crew) {
        while let Some(symbols) = self.symbols.as_mut().filter(|symbols| symbols.next < until) {
            let symbol = symbols.next;
            let l = symbols.next.in_slot();
            if l == 0 {
                symbols.retune();
            }
            symbols.next = symbol + 1;
            let (start, count) = symbols.modulator.span(&symbols.tuning, symbol);
            let end = start + count as i64;
            let is_filled = symbols.filled.contains(l);
            let has_preamble = symbols.preamble.start < end && start < symbols.preamble.end;
            if !is_filled && !has_preamble {
                self.silence(start..end, crew);
                continue;
            }
            if symbols.carrier.duplex_hz == 0.0 {
                crew.set_sending_until(end + count as i64);
            }
            symbols.filled = symbols.filled & !SymbolSet::from_iter([l]);
            for (antenna, samples) in self.outlet.room(start, count, crew).enumerate() {
                if is_filled {
                    symbols
                        .modulator
                        .modulate(&symbols.tuning, symbol, symbols.grid.row(antenna, l), samples);
                    symbols.grid.row_mut(antenna, l).fill(Cf32::ZERO);
                }
                if has_preamble && antenna == 0 {
                    self.prach.write(start, samples);
                }
            }
        }
    }
}

/// A preamble has the power that this many subcarriers would have with its amplitude.
pub(crate) const PRACH_SUBCARRIERS: f32 = 139.0;

impl Stage for Transmit {
    fn step(&mut self, crew: &Crew) -> Step {
        let mut step = Step::Idle;
        let mut start = None;
        while let Some(order) = self.input.receive() {
            match order {
                Order::Advance(.., arrived) if !self.is_lock_step => _ = start.get_or_insert(arrived),
                Order::Send(_) | Order::Advance(..) if self.is_lock_step => _ = start.get_or_insert_with(Instant::now),
                _ => {}
            }
            self.obey(order, crew);
            step = Step::Worked;
        }
        if step == Step::Worked {
            self.outlet.flush(crew);
            start
                .into_iter()
                .for_each(|start| crew.gauges.done(Leg::Transmit, start, None));
            let before = std::mem::replace(&mut self.counted, self.outlet.radio.faults());
            crew.gauges.count(Fault::Late, self.counted.late - before.late);
            crew.gauges
                .count(Fault::Underflow, self.counted.underflows - before.underflows);
            crew.wake(Role::Control);
        }
        if self.outlet.failure.is_some() {
            crew.stop();
        }
        step
    }

    fn finish(&mut self, crew: &Crew) {
        // A clocked radio falls silent at once. A gNB that waits for us gets all that was counted as sent.
        if self.is_lock_step {
            self.step(crew);
        }
        self.outlet.end_burst(crew);
    }
}
