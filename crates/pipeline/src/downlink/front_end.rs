//! Finds the cell, follows it, and turns its samples into OFDM symbols.
//!
//! What is rare is never inlined, or its large stack frame would be probed for each symbol.

use std::ops::Range;

use ferrue_nr::{Numerology, SampleTime, Symbol};
use ferrue_phy::Cf32;
use ferrue_phy::ofdm::{Demodulator, RateError, Tc, Tuning};
use ferrue_phy::sync::{Cell, Quality, SampleBuffer, Search, Tracker};

use super::sample_hint::SearchCapture;
use crate::{SampleHint, ssb_frequency_hz};

/// TS 38.213 4.1: a cell that can be found sends an SSB every 20 ms. A search takes that and an SSB more.
const SEARCH_PERIOD: f64 = 20e-3;
const SEARCH_OVERLAP: f64 = 0.5e-3;
pub(crate) const SEARCH_SECONDS: f64 = SEARCH_PERIOD + SEARCH_OVERLAP;

/// After so many fruitless searches of a signal, the UE asks whether the samples are what they are said to be.
const SEARCHES_BEFORE_HINT: u32 = 20;

/// The cell is lost when its SSB has been missing for longer than twice the longest period.
const SSB_TIMEOUT: Tc = Tc(Tc::PER_SECOND * 34 / 100);

const HALF_FRAME: Tc = Tc(Tc::PER_SECOND / 200);

/// Two findings of one PCI are of the same cell if their SSBs are nearer than this, in hertz.
const SAME_SSB_HZ: f64 = 200e3;

/// How the cell's resource grid lies against its SSB.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Alignment {
    pub numerology: Numerology,
    /// From the SSB's centre to any subcarrier of the grid.
    pub offset_hz: f64,
}

impl Alignment {
    /// TS 38.211 7.4.3.1: the SSB, of 240 subcarriers, starts k_SSB times 15 kHz above a CRB.
    fn from_mib(cell: &Cell) -> Self {
        let ssb_numerology = cell.ssb.case.numerology();
        let to_ssb_start = -120.0 * ssb_numerology.hz();
        if cell.mib.has_coreset0() {
            Self {
                numerology: cell.mib.scs_common,
                offset_hz: to_ssb_start - 15e3 * f64::from(cell.mib.k_ssb),
            }
        } else {
            // Without a CORESET 0, k_SSB is no offset, and only the SSB's own subcarriers are known.
            Self {
                numerology: ssb_numerology,
                offset_hz: to_ssb_start,
            }
        }
    }
}

/// Which cell the front end is to take.
#[derive(Clone, Copy)]
pub(crate) struct WantedCell {
    pub pci: Option<u16>,
    /// The cell that a scan is visiting.
    pub same_as: Option<Cell>,
    /// Where its grid lies, if that was given out of band. Its MIB need not say then.
    pub alignment: Option<Alignment>,
}

impl WantedCell {
    fn matches(&self, cell: &Cell) -> bool {
        self.pci.is_none_or(|pci| pci == cell.ssb.pci) && self.same_as.is_none_or(|other| is_same_cell(&other, cell))
    }
}

pub(crate) fn is_same_cell(a: &Cell, b: &Cell) -> bool {
    a.ssb.pci == b.ssb.pci && (ssb_frequency_hz(a) - ssb_frequency_hz(b)).abs() < SAME_SSB_HZ
}

/// A cell, and the shape of the rows in which its symbols will come.
#[derive(Clone, Copy, Debug)]
pub(crate) struct AcquiredCell {
    pub cell: Cell,
    pub numerology: Numerology,
    pub fft_size: usize,
    /// The frequency of a row's middle, on the scale of the cell's tuning.
    pub centre_hz: f64,
    /// The first symbol that may come.
    pub first_symbol: Symbol,
}

/// What the front end does next.
pub(crate) enum Task {
    Search,
    MeasureSsb,
    Demodulate,
}

pub(crate) enum SearchOutcome {
    Found(AcquiredCell),
    /// A cell whose spacing has no whole FFT size at this rate.
    Unsuited(Cell, RateError),
    /// There is no cell in samples of this mean power.
    Nothing {
        power_dbfs: f64,
        hint: Option<SampleHint>,
    },
}

/// The SSB has been missing for [`SSB_TIMEOUT`].
pub(crate) struct SsbTimeout;

/// The cell that is being followed.
struct TrackedCell {
    acquired: AcquiredCell,
    tracker: Tracker,
    /// The samples of the tracker's next measurement.
    next_ssb: Range<SampleTime>,
    demodulator: Demodulator,
    /// The tracker's tuning at the start of the slot. A change within a slot would bend the channel.
    tuning: Tuning,
    next_symbol: Symbol,
    /// The tracker needs two SSBs to know the sample clock, so no symbol is sent before it has looked for a second.
    is_settled: bool,
}

/// The receiver up to the FFT, for one radio.
///
/// Its owner asks [`Self::next_task`] what is to be done and which samples that needs, gives it just those by
/// [`Self::push`], and then calls the task's method. So what comes out depends neither on the threads nor on how the radio
/// cuts its stream.
pub(crate) struct FrontEnd {
    rate_hz: f64,
    wanted: WantedCell,
    /// Whether another core will read the rows.
    bypasses_cache: bool,
    samples: SampleBuffer,
    has_stream_ended: bool,
    search: Search,
    /// The samples before this have been searched.
    searched_until: SampleTime,
    fruitless_searches: u32,
    capture: SearchCapture,
    tracked: Option<TrackedCell>,
}

impl FrontEnd {
    pub fn new(
        rate_hz: f64,
        frequency_hz: Option<f64>,
        antennas: usize,
        wanted: WantedCell,
        bypasses_cache: bool,
    ) -> Result<Self, RateError> {
        Ok(Self {
            rate_hz,
            wanted,
            bypasses_cache,
            samples: SampleBuffer::new(antennas, (rate_hz * 2.0 * SEARCH_SECONDS) as usize),
            has_stream_ended: false,
            search: Search::new(rate_hz, frequency_hz)?,
            searched_until: SampleTime(i64::MIN),
            fruitless_searches: 0,
            capture: SearchCapture::default(),
            tracked: None,
        })
    }

    /// The time after the newest sample.
    pub fn samples_end(&self) -> SampleTime {
        self.samples.end()
    }

    pub fn has_cell(&self) -> bool {
        self.tracked.is_some()
    }

    /// Whether samples lead to symbols at present.
    pub fn gives_symbols(&self) -> bool {
        self.tracked.as_ref().is_some_and(|tracked| tracked.is_settled)
    }

    pub fn has_stream_ended(&self) -> bool {
        self.has_stream_ended
    }

    /// No more samples will come, so the tasks make do with those that are there.
    pub fn end_stream(&mut self) {
        self.has_stream_ended = true;
    }

    /// Takes the samples of each antenna from the time `from` on.
    pub fn push<'a>(&mut self, from: SampleTime, antennas: impl Iterator<Item = &'a [Cf32]> + Clone) {
        self.samples.push(from, antennas);
    }

    /// A step of the gain has changed the converter's DC offset.
    pub fn forget_dc(&mut self) {
        self.samples.forget_dc();
    }

    /// What is to be done next, and the time up to which that needs samples.
    pub fn next_task(&self) -> (Task, SampleTime) {
        let Some(tracked) = &self.tracked else {
            // The last samples of a recording are searched even if they are fewer than a whole period.
            if self.has_stream_ended && self.searched_until < self.samples.end() {
                return (Task::Search, self.samples.end());
            }
            return (
                Task::Search,
                self.samples.start() + (self.rate_hz * SEARCH_SECONDS) as i64,
            );
        };
        let demodulator = &tracked.demodulator;
        let symbol_end = demodulator.window(&tracked.tuning, tracked.next_symbol) + demodulator.size() as i64;
        let ssb_end = tracked.next_ssb.end;
        let can_ssb_come = !self.has_stream_ended || ssb_end <= self.samples.end();
        if can_ssb_come && (!tracked.is_settled || ssb_end <= symbol_end) {
            (Task::MeasureSsb, ssb_end)
        } else {
            (Task::Demodulate, symbol_end)
        }
    }

    #[inline(never)]
    pub fn search(&mut self) -> SearchOutcome {
        self.searched_until = self.samples.end();
        let outcome = match self.search.best_of(&self.samples, &|cell| self.wanted.matches(cell)) {
            Some(cell) => match self.track(&cell) {
                Ok(tracked) => {
                    self.capture.dismiss();
                    // The samples stay, as the cell's first symbols are among them.
                    return SearchOutcome::Found(self.tracked.insert(tracked).acquired);
                }
                Err(error) => SearchOutcome::Unsuited(cell, error),
            },
            None => self.found_nothing(),
        };
        self.samples
            .discard_before(self.searched_until + -((self.rate_hz * SEARCH_OVERLAP) as i64));
        outcome
    }

    fn found_nothing(&mut self) -> SearchOutcome {
        let samples = &self.samples;
        let power = (0..samples.antennas())
            .map(|antenna| samples.power(antenna))
            .fold(0.0, f64::max);
        let count = (samples.end() - samples.start()) as usize;
        self.capture
            .gather(samples.get(0, samples.start(), count).unwrap_or_default());
        // The zeros of a gNB that has not started its cell say nothing of the samples' description.
        self.fruitless_searches = self.fruitless_searches.saturating_add(u32::from(power > 0.0));
        let hint = if self.fruitless_searches == SEARCHES_BEFORE_HINT {
            self.look_for_hint()
        } else {
            None
        };
        SearchOutcome::Nothing {
            power_dbfs: 10.0 * power.log10(),
            hint,
        }
    }

    /// Why no cell has been found, if the samples tell. Only the first call examines them.
    #[inline(never)]
    pub fn look_for_hint(&mut self) -> Option<SampleHint> {
        self.capture.examine(self.rate_hz)
    }

    fn track(&self, cell: &Cell) -> Result<TrackedCell, RateError> {
        let Alignment { numerology, offset_hz } = self.wanted.alignment.unwrap_or_else(|| Alignment::from_mib(cell));
        // A row's middle is the subcarrier that is nearest to the radio's own frequency.
        let subcarrier_hz = cell.centre_hz + offset_hz;
        let subcarriers_to_lo = ((cell.tuning.lo_hz() - subcarrier_hz) / numerology.hz()).round();
        let centre_hz = subcarrier_hz + subcarriers_to_lo * numerology.hz();
        let mut demodulator = Demodulator::new(numerology, self.rate_hz, centre_hz)?;
        if self.bypasses_cache {
            demodulator.bypass_cache();
        }
        let first_symbol = cell.tuning.time(self.samples.start()).symbol(numerology);
        let tracker = Tracker::new(cell)?;
        Ok(TrackedCell {
            acquired: AcquiredCell {
                cell: *cell,
                numerology,
                fft_size: demodulator.size(),
                centre_hz,
                first_symbol,
            },
            next_ssb: tracker.due(),
            tracker,
            demodulator,
            tuning: cell.tuning,
            next_symbol: first_symbol,
            is_settled: false,
        })
    }

    /// Looks for the SSB in one frame. Most frames have none if its period is long.
    #[inline(never)]
    pub fn measure_ssb(&mut self) -> Result<Option<Quality>, SsbTimeout> {
        let Some(tracked) = &mut self.tracked else {
            return Ok(None);
        };
        let tracker = &mut tracked.tracker;
        if tracker.tuning().time(self.samples.end()) - tracker.last_seen() > SSB_TIMEOUT {
            return Err(SsbTimeout);
        }
        let quality = tracker.measure(&self.samples);
        tracked.next_ssb = tracker.due();
        if !tracked.is_settled {
            let first_ssb = tracked.acquired.cell.time();
            tracked.tuning = *tracker.tuning();
            let has_second_ssb = tracker.last_seen() > first_ssb + HALF_FRAME;
            // A cell with a longer period cannot be waited for, as the buffer holds only two searches' samples.
            let has_waited = (tracked.tuning.time(tracked.next_ssb.start) - first_ssb).seconds() > 1.2 * SEARCH_PERIOD;
            tracked.is_settled = has_second_ssb || has_waited;
        }
        Ok(quality)
    }

    /// Stops following the cell. The search starts with the samples that come next.
    pub fn lose_cell(&mut self) {
        self.tracked = None;
        self.samples.discard_before(self.samples.end());
    }

    /// The symbol that [`Task::Demodulate`] is for.
    pub fn next_symbol(&self) -> Option<Symbol> {
        self.tracked.as_ref().map(|tracked| tracked.next_symbol)
    }

    /// Demodulates the next symbol into a row for each antenna, and gives the tuning with which it did. `None` means that
    /// the symbol's samples were lost. Without `rows` the symbol only tells the time. [`Self::advance`] must follow.
    pub fn demodulate(&mut self, rows: Option<&mut [Cf32]>) -> Option<Tuning> {
        let tracked = self.tracked.as_mut()?;
        let size = tracked.demodulator.size();
        let window = tracked.demodulator.window(&tracked.tuning, tracked.next_symbol);
        if window < self.samples.start() {
            return None;
        }
        let rows = rows
            .unwrap_or_default()
            .chunks_exact_mut(size)
            .take(self.samples.antennas());
        for (antenna, row) in rows.enumerate() {
            let samples = self.samples.get(antenna, window, size).unwrap_or_default();
            let dc = self.samples.dc(antenna);
            tracked
                .demodulator
                .demodulate(&tracked.tuning, tracked.next_symbol, samples, dc, row);
        }
        Some(tracked.tuning)
    }

    /// Moves on to the next symbol, and lets go of the samples that are no longer needed.
    pub fn advance(&mut self, were_samples_lost: bool) {
        let Some(tracked) = &mut self.tracked else { return };
        let slot = tracked.next_symbol.slot();
        tracked.next_symbol = tracked.next_symbol + 1;
        if were_samples_lost {
            // The radio's counter says where the stream goes on.
            let resumed = tracked
                .tuning
                .time(self.samples.start())
                .symbol(tracked.acquired.numerology);
            tracked.next_symbol = tracked.next_symbol.max(resumed);
        }
        if tracked.next_symbol.slot() != slot {
            tracked.tuning = *tracked.tracker.tuning();
        }
        // The tracker may move a window back by up to a third of a symbol of the SSB's spacing.
        let next_window = tracked.demodulator.window(&tracked.tuning, tracked.next_symbol);
        let margin = tracked.demodulator.size() as i64;
        self.samples
            .discard_before(next_window.min(tracked.next_ssb.start) + -margin);
    }
}
