//! Reads the PRACH, the PUCCH and the PUSCH from uplink samples.

use ferrue_nr::channel::{Prach, Pucch, Pusch};
use ferrue_nr::{Crb, Prb, SYMBOLS_PER_SLOT, SampleTime, Slot};
use ferrue_phy::ofdm::{Demodulator, Tc, Tuning};
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_phy::uplink::{Detection, PrachDetector, PucchReading, PuschReading};
use ferrue_phy::{Cf32, Grid, uplink};

use super::cell::Cell;
use crate::error::Error;

/// N_TA,offset of TS 38.133 table 7.1.2-2, by which the uplink's frames come before the downlink's.
const N_TA_OFFSET: Tc = Tc(25_600);

/// How much of the uplink is kept before the slot that is being read. The longest preamble fits in it.
const HISTORY_SECONDS: f64 = 5e-3;

/// The powers that the gNB expects on an uplink RE, on a linear scale.
#[derive(Clone, Copy)]
pub(crate) struct UplinkLevels {
    /// Of a signal that the UE sends at its nominal level.
    pub signal: f32,
    pub noise: f32,
}

/// The power that was measured on the REs of a PUSCH.
pub(super) struct PuschPower {
    /// Signal and noise together, relative to the nominal level.
    pub db: f32,
    /// Whether that is more than noise alone would give, which means that the UE has sent something.
    pub is_above_noise: bool,
}

/// The gNB's uplink physical layer.
///
/// The loopback appends to `samples` what comes out of the uplink channel. For each slot in which it expects something,
/// the gNB then calls [`demodulate`](Self::demodulate) and reads the PUCCH and the PUSCH from the resulting grid.
/// Preambles are detected in the samples themselves.
pub(crate) struct UplinkReceiver {
    tuning: Tuning,
    demodulator: Demodulator,
    detector: PrachDetector,
    receiver: uplink::Receiver,
    levels: UplinkLevels,
    /// The samples of each antenna, from sample `first` on.
    pub samples: Vec<Vec<Cf32>>,
    first: SampleTime,
    /// The UE has sent only zeros from this sample on, so no later PRACH occasion needs to be searched.
    pub quiet_from: SampleTime,
    /// The slot that was demodulated last.
    pub(super) grid: Grid,
}

impl UplinkReceiver {
    /// Sample 0 is the start of downlink slot `first`.
    pub(super) fn new(cell: &Cell, first: Slot, antennas: u8, levels: UplinkLevels) -> Result<Self, Error> {
        let start = Tc::of_symbol(cell.numerology, first.symbol(0)) + N_TA_OFFSET;
        Ok(Self {
            tuning: Tuning::new(cell.rate_hz, cell.uplink_hz, start, SampleTime(0)),
            demodulator: Demodulator::new(cell.numerology, cell.rate_hz, cell.uplink_hz).map_err(Error::new)?,
            detector: PrachDetector::new(cell.rate_hz),
            receiver: uplink::Receiver::new(antennas.into()),
            levels,
            samples: vec![Vec::new(); antennas.into()],
            first: SampleTime(0),
            quiet_from: SampleTime(0),
            grid: cell.grid(antennas),
        })
    }

    /// The time of the next sample to arrive.
    pub fn end(&self) -> SampleTime {
        self.first + self.samples[0].len() as i64
    }

    /// The first sample of an uplink slot.
    pub(super) fn start_of(&self, slot: Slot) -> SampleTime {
        self.tuning
            .sample(Tc::of_symbol(self.grid.numerology(), slot.symbol(0)))
    }

    /// Frees the samples that lie more than [`HISTORY_SECONDS`] before `slot`.
    pub(super) fn discard_before(&mut self, slot: Slot) {
        let kept = (self.tuning.sample_rate() * HISTORY_SECONDS) as i64;
        let stale = (self.start_of(slot) - self.first - kept).min(self.samples[0].len() as i64);
        // Draining moves the samples that remain, so it waits until there is much to drop.
        if stale > 2 * kept {
            for samples in &mut self.samples {
                samples.drain(..stale as usize);
            }
            self.first += stale;
        }
    }

    /// Fills `grid` with the symbols of `slot`.
    pub(super) fn demodulate(&mut self, slot: Slot) {
        for (antenna, samples) in self.samples.iter().enumerate() {
            for l in 0..SYMBOLS_PER_SLOT as u8 {
                let symbol = slot.symbol(l);
                let start = (self.demodulator.window(&self.tuning, symbol) - self.first).max(0) as usize;
                if let Some(window) = samples.get(start..start + self.demodulator.size()) {
                    let row = self.grid.row_mut(antenna, l);
                    self.demodulator
                        .demodulate(&self.tuning, symbol, window, Cf32::ZERO, row);
                }
            }
        }
    }

    /// Searches the first antenna for a preamble, provided that the occasion ends in `slot`.
    pub(super) fn detect_preamble(&mut self, cell: &Cell, occasion: &Prach, slot: Slot) -> Option<Detection> {
        let window = PrachDetector::window(occasion, cell.prach_carrier(), &self.tuning).ok()?;
        let ends_in_slot = self.start_of(slot) < window.end && window.end <= self.start_of(slot + 1);
        let may_hold_signal = self.first <= window.start && window.start < self.quiet_from;
        if !ends_in_slot || !may_hold_signal {
            return None;
        }
        let samples = self.samples[0].get((window.start - self.first) as usize..(window.end - self.first) as usize)?;
        self.detector
            .detect(occasion, cell.prach_carrier(), &self.tuning, samples)
            .ok()?
    }

    /// Reads a PUCCH from the slot that was demodulated last. It gives `None` if the UE did not send it.
    pub(super) fn read_pucch(&mut self, pucch: &Pucch) -> Option<PucchReading> {
        self.receiver.pucch(pucch, &self.grid, self.levels.noise).ok()?
    }

    /// Adds a PUSCH occasion to `buffer` and decodes it.
    ///
    /// It is read from `grid`, or else from the slot that was demodulated last. The channel is estimated jointly with
    /// the occasions in `bundled`.
    pub(super) fn read_pusch(
        &mut self,
        pusch: &Pusch,
        grid: Option<&Grid>,
        bundled: &[(&Pusch, &Grid)],
        buffer: &mut SoftBuffer,
    ) -> Result<PuschReading, Error> {
        let reading = self.receiver.pusch(pusch, grid.unwrap_or(&self.grid), bundled, buffer);
        reading.map_err(|error| Error::new(format!("the PUSCH of slot {}: {error}", pusch.slot.0)))
    }

    /// Measures the mean power on the first hop of a PUSCH.
    pub(super) fn pusch_power(&self, pusch: &Pusch) -> PuschPower {
        let end = pusch.second_hop.map_or(pusch.symbols.end(), |(symbol, _)| symbol);
        let places = (pusch.symbols.start..end).flat_map(|l| pusch.prbs.iter().map(move |prb| (l, Crb(0) + Prb(prb))));
        let rbs = places.flat_map(|(l, crb)| {
            (0..self.grid.antennas()).filter_map(move |antenna| self.grid.rbs(antenna, l, crb, 1))
        });
        let (count, energy) = rbs
            .flatten()
            .fold((0f32, 0.0), |(count, energy), re| (count + 1.0, energy + re.norm_sqr()));
        let power = energy / count.max(1.0);
        // The mean power of n REs of noise has a relative standard deviation of 1/√n. The threshold is four of those.
        let threshold = self.levels.noise * (1.0 + 4.0 / count.sqrt());
        PuschPower {
            db: 10.0 * (power / self.levels.signal).max(1e-20).log10(),
            is_above_noise: power > threshold,
        }
    }
}
