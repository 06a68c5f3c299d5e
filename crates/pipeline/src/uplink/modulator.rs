//! Turns bursts into samples, one OFDM symbol at a time.

use std::ops::Range;

use ferrue_nr::channel::Prach;
use ferrue_nr::{SampleTime, Slot, Symbol, SymbolRange, SymbolSet};
use ferrue_phy::ofdm::{Modulator, Tc, Tuning};
use ferrue_phy::uplink::{self, PrachCarrier, PrachTransmitter};
use ferrue_phy::{Cf32, Grid};

use super::carrier::{UplinkCarrier, UplinkTiming};
use crate::burst::{Burst, Channel, PRACH_SUBCARRIERS};

/// While the UE is sending, its timing stays until it is this many seconds off, so that DM-RS bundles keep their phase.
const TIMING_TOLERANCE: f64 = 0.2e-6;

/// Where the samples go.
pub(crate) trait SampleSink {
    /// Zeroed room on each antenna for `count` samples of signal from `start` on.
    fn signal(&mut self, start: SampleTime, count: usize) -> impl Iterator<Item = &mut [Cf32]>;

    /// Nothing is sent in these samples.
    fn silence(&mut self, samples: Range<SampleTime>);

    /// Whether it is too late to send a sample at this time.
    fn has_passed(&self, time: SampleTime) -> bool;
}

/// Why a burst was not sent.
pub(crate) enum Unsent {
    Late,
    /// The radio's rate or antennas do not allow it.
    Impossible(uplink::Error),
}

/// The symbols of one carrier on their way out.
struct SymbolStream {
    carrier: UplinkCarrier,
    /// The latest timing, and the tuning that follows it from slot to slot.
    timing: UplinkTiming,
    tuning: Tuning,
    modulator: Modulator,
    grid: Grid,
    /// The first symbol that has not been written.
    next: Symbol,
    /// The symbols of the grid that hold something, and whether any of the slot did.
    filled: SymbolSet,
    was_sending: bool,
    /// The samples of the last preamble, which has a numerology of its own and so no place in the grid.
    preamble: Range<SampleTime>,
}

impl SymbolStream {
    fn new(carrier: UplinkCarrier, timing: UplinkTiming, next: Symbol, antennas: usize) -> Option<Self> {
        let numerology = carrier.numerology;
        let tuning = carrier.tuning(&timing, Tc::of_symbol(numerology, next));
        // A row's middle is the subcarrier that is nearest to the transmitter's own frequency.
        let subcarriers_to_lo = ((tuning.lo_hz() - carrier.point_a_hz) / numerology.hz()).round();
        let centre_hz = carrier.point_a_hz + subcarriers_to_lo * numerology.hz();
        let modulator = Modulator::new(numerology, tuning.sample_rate(), centre_hz).ok()?;
        let mut grid = Grid::new(numerology, antennas, modulator.size());
        grid.set_point_a((modulator.size() / 2) as isize - subcarriers_to_lo as isize);
        Some(Self {
            carrier,
            timing,
            tuning,
            modulator,
            grid,
            next,
            filled: SymbolSet::NONE,
            was_sending: false,
            preamble: SampleTime(0)..SampleTime(0),
        })
    }

    fn next_time(&self) -> Tc {
        Tc::of_symbol(self.carrier.numerology, self.next)
    }

    /// Follows the downlink and the timing advance from one slot to the next, without a jump in phase.
    fn retune(&mut self) {
        let time = self.next_time();
        let wanted = self.carrier.tuning(&self.timing, time);
        self.tuning.steer(time, wanted.lo_hz(), wanted.clock_error());
        let (to, to_fraction) = wanted.position(time);
        let (from, from_fraction) = self.tuning.position(time);
        let error = ((to - from) as f64 + to_fraction - from_fraction) / wanted.sample_rate();
        if !self.was_sending || error.abs() > TIMING_TOLERANCE {
            self.tuning.delay(error);
        }
        self.was_sending = false;
    }

    /// The grid, with these symbols of the current slot marked as filled, unless it is too late for them.
    fn claim(&mut self, slot: Slot, symbols: SymbolRange, sink: &impl SampleSink) -> Result<&mut Grid, Unsent> {
        let first = slot.symbol(symbols.start);
        if first < self.next || sink.has_passed(self.modulator.span(&self.tuning, first).0) {
            return Err(Unsent::Late);
        }
        self.filled |= symbols.set();
        self.was_sending = true;
        Ok(&mut self.grid)
    }

    fn prepare_preamble(
        &mut self,
        transmitter: &mut PrachTransmitter,
        prach: &Prach,
        amplitude: f32,
    ) -> Result<(), uplink::Error> {
        // TS 38.211 5.3.2: a preamble is sent with N_TA = 0.
        let tuning = self.carrier.tuning(
            &UplinkTiming {
                n_ta: Tc(0),
                ..self.timing
            },
            self.next_time(),
        );
        let carrier = PrachCarrier {
            numerology: self.carrier.numerology,
            point_a_hz: self.carrier.point_a_hz,
        };
        let rms = amplitude * (PRACH_SUBCARRIERS as f32 / self.modulator.size() as f32).sqrt();
        self.preamble = transmitter.prepare(prach, carrier, &tuning, rms)?;
        Ok(())
    }

    fn write_next(&mut self, prach: &mut PrachTransmitter, sink: &mut impl SampleSink) {
        let symbol = self.next;
        let l = symbol.in_slot();
        if l == 0 {
            self.retune();
        }
        self.next = symbol + 1;
        let (start, count) = self.modulator.span(&self.tuning, symbol);
        let end = start + count as i64;
        let is_filled = self.filled.contains(l);
        let has_preamble = self.preamble.start < end && start < self.preamble.end;
        if !is_filled && !has_preamble {
            return sink.silence(start..end);
        }
        self.filled = self.filled & !SymbolSet::from_iter([l]);
        for (antenna, samples) in sink.signal(start, count).enumerate() {
            if is_filled {
                self.modulator
                    .modulate(&self.tuning, symbol, self.grid.row(antenna, l), samples);
                self.grid.row_mut(antenna, l).fill(Cf32::ZERO);
            }
            if has_preamble && antenna == 0 {
                prach.write(start, samples);
            }
        }
    }
}

/// The transmitter from the channel coding on, for one radio.
///
/// After [`Self::start`], its owner gives it each burst by [`Self::place`], in the order of their slots, and calls
/// [`Self::advance`] as soon as nothing more can come for some symbols. All bursts of a slot go into one grid.
pub(crate) struct BurstModulator {
    antennas: usize,
    channels: uplink::Transmitter,
    prach: PrachTransmitter,
    /// Absent while there is no cell.
    stream: Option<SymbolStream>,
}

impl BurstModulator {
    pub fn new(rate_hz: f64, antennas: usize) -> Self {
        Self {
            antennas,
            channels: uplink::Transmitter::new(),
            prach: PrachTransmitter::new(rate_hz),
            stream: None,
        }
    }

    /// Symbols count on this carrier from `first` on.
    pub fn start(&mut self, carrier: UplinkCarrier, timing: UplinkTiming, first: Symbol) {
        self.stream = SymbolStream::new(carrier, timing, first, self.antennas);
    }

    pub fn stop(&mut self) {
        self.stream = None;
    }

    /// The timing that holds from the next slot on.
    pub fn set_timing(&mut self, timing: UplinkTiming) {
        if let Some(stream) = &mut self.stream {
            stream.timing = timing;
        }
    }

    pub fn place(&mut self, burst: &Burst, sink: &mut impl SampleSink) -> Result<(), Unsent> {
        let slot = match &burst.channel {
            Channel::Prach(prach) => prach.slot,
            Channel::Pucch(pucch) => pucch.slot,
            Channel::Pusch(pusch) => pusch.slot,
            Channel::Srs(srs) => srs.slot,
        };
        // The grid holds one slot, so what remains of the slot before goes out first.
        self.advance(slot.symbol(0), sink);
        let Some(stream) = &mut self.stream else { return Ok(()) };
        let amplitude = burst.amplitude;
        let placed = match &burst.channel {
            Channel::Prach(prach) => stream.prepare_preamble(&mut self.prach, prach, amplitude),
            Channel::Pucch(pucch) => self
                .channels
                .pucch(pucch, amplitude, stream.claim(slot, pucch.symbols, sink)?),
            Channel::Pusch(pusch) => {
                self.channels
                    .pusch(pusch, &burst.tb, amplitude, stream.claim(slot, pusch.symbols, sink)?)
            }
            Channel::Srs(srs) => self
                .channels
                .srs(srs, amplitude, stream.claim(slot, srs.symbols, sink)?),
        };
        placed.map_err(Unsent::Impossible)
    }

    /// Writes the symbols before `until`.
    pub fn advance(&mut self, until: Symbol, sink: &mut impl SampleSink) {
        let Some(stream) = &mut self.stream else { return };
        while stream.next < until {
            stream.write_next(&mut self.prach, sink);
        }
    }
}
