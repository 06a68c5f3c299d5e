//! Between plans and samples.

use ferrue_nr::channel::{Prach, Pucch, Pusch, Reserved};
use ferrue_nr::{Crb, Prb, SYMBOLS_PER_SLOT, SampleTime, Slot};
use ferrue_phy::ofdm::{Demodulator, Modulator, Tc, Tuning};
use ferrue_phy::pdsch::SoftBuffer;
use ferrue_phy::ssb::{self, Broadcast};
use ferrue_phy::uplink::{Detection, PrachDetector, PucchReading, PuschReading};
use ferrue_phy::{Cf32, Grid, csi_rs, pdcch, pdsch, uplink};

use super::cell::Cell;
use super::plan::{Plan, Sending};
use crate::error::Error;

/// N_TA,offset of TS 38.133 table 7.1.2-2, by which the uplink's frames come before the downlink's.
const UPLINK_LEAD: Tc = Tc(25_600);

/// Makes the downlink, with unit power on each resource element of each layer.
pub(super) struct Mouth {
    tuning: Tuning,
    modulator: Modulator,
    pdsch: pdsch::Transmitter,
    grid: Grid,
    scratch: Grid,
}

impl Mouth {
    /// Sample 0 is the start of slot `first`.
    pub fn new(cell: &Cell, first: Slot) -> Result<Self, Error> {
        Ok(Self {
            tuning: Tuning::new(
                cell.rate_hz,
                cell.downlink_hz,
                Tc::of_symbol(cell.numerology, first.symbol(0)),
                SampleTime(0),
            ),
            modulator: Modulator::new(cell.numerology, cell.rate_hz, cell.downlink_hz).map_err(Error::new)?,
            pdsch: pdsch::Transmitter::new(cell.rbs.into()),
            grid: cell.grid(cell.antennas),
            scratch: cell.grid(cell.antennas),
        })
    }

    /// Sets `samples` to one slot on each antenna, which is silent without a plan.
    pub fn speak(
        &mut self,
        cell: &Cell,
        slot: Slot,
        plan: Option<&Plan>,
        samples: &mut [Vec<Cf32>],
    ) -> Result<(), Error> {
        self.grid.clear();
        plan.map_or(Ok(()), |plan| self.fill(cell, slot, plan))
            .map_err(|error| Error::new(format!("slot {}: {error}", slot.0)))?;
        for (antenna, samples) in samples.iter_mut().enumerate() {
            samples.clear();
            for l in 0..SYMBOLS_PER_SLOT as u8 {
                let start = samples.len();
                let row = self.grid.row(antenna, l);
                samples.resize(start + self.modulator.span(&self.tuning, slot.symbol(l)).1, Cf32::ZERO);
                if row.iter().any(|&element| element != Cf32::ZERO) {
                    self.modulator
                        .modulate(&self.tuning, slot.symbol(l), row, &mut samples[start..]);
                }
            }
        }
        Ok(())
    }

    fn fill(&mut self, cell: &Cell, slot: Slot, plan: &Plan) -> Result<(), Error> {
        let mut reserved = Vec::new();
        if let Some(place) = cell.ssb(slot) {
            let broadcast = Broadcast {
                sfn: slot.sfn(cell.numerology),
                second_half_frame: false,
                mib: cell.mib(),
            };
            let block = ssb::transmit(cell.pci, cell.ssb_index, if cell.is_tdd() { 8 } else { 4 }, &broadcast);
            let first = usize::from(12 * cell.ssb_crb + (u16::from(cell.k_ssb) >> cell.numerology.mu()));
            place
                .symbols
                .iter()
                .zip(block)
                .for_each(|(l, row)| self.grid.row_mut(0, l)[first..][..row.len()].copy_from_slice(&row));
            reserved.push(place);
        }
        plan.periodic_csi_rs
            .iter()
            .chain(&plan.aperiodic_csi_rs)
            .for_each(|signal| csi_rs::transmit(&mut self.grid, signal));
        reserved.extend(plan.periodic_csi_rs.as_ref().map(|signal| {
            let symbols = signal.groups.iter().map(|&(_, l)| l).collect();
            Reserved {
                prbs: signal.rbs,
                symbols,
                subcarriers: (1 << signal.ports) - 1,
            }
        }));
        for (place, rnti, dci) in &plan.pdcch {
            pdcch::transmit(&mut self.grid, place, *rnti, dci).map_err(Error::new)?;
        }
        plan.pdsch
            .iter()
            .try_for_each(|sending| self.add_pdsch(sending, &reserved))
    }

    fn add_pdsch(&mut self, sending: &Sending, reserved: &[Reserved]) -> Result<(), Error> {
        let mut pdsch = sending.pdsch.clone();
        pdsch.reserved = reserved.iter().copied().take(pdsch.reserved.capacity()).collect();
        if sending.gain_db == 0.0 && pdsch.second_beam.is_empty() {
            return self
                .pdsch
                .transmit(&mut self.grid, &pdsch, &[&sending.block])
                .map_err(Error::new);
        }
        self.scratch.clear();
        self.pdsch
            .transmit(&mut self.scratch, &pdsch, &[&sending.block])
            .map_err(Error::new)?;
        let gain = 10f32.powf(sending.gain_db / 20.0);
        for (antenna, l) in
            (0..self.grid.antennas()).flat_map(|antenna| pdsch.symbols.iter().map(move |l| (antenna, l)))
        {
            for (k, (out, element)) in self
                .grid
                .row_mut(antenna, l)
                .iter_mut()
                .zip(self.scratch.row(antenna, l))
                .enumerate()
            {
                *out += element
                    * if pdsch.second_beam.contains((k / 12) as u16) {
                        -gain
                    } else {
                        gain
                    };
            }
        }
        Ok(())
    }
}

/// Reads the uplink.
pub(crate) struct Ear {
    tuning: Tuning,
    demodulator: Demodulator,
    detector: PrachDetector,
    receiver: uplink::Receiver,
    /// The power of a resource element that comes at the nominal level, and of the noise in it.
    level: f32,
    noise: f32,
    /// What has come on each antenna, from sample `first` on.
    pub samples: Vec<Vec<Cf32>>,
    first: SampleTime,
    /// From here on the UE has sent nothing, so that there is no need to look for a preamble.
    pub quiet_from: SampleTime,
    pub(super) grid: Grid,
}

impl Ear {
    pub(super) fn new(cell: &Cell, first: Slot, antennas: u8, [level, noise]: [f32; 2]) -> Result<Self, Error> {
        let start = Tc::of_symbol(cell.numerology, first.symbol(0)) + UPLINK_LEAD;
        Ok(Self {
            tuning: Tuning::new(cell.rate_hz, cell.uplink_hz, start, SampleTime(0)),
            demodulator: Demodulator::new(cell.numerology, cell.rate_hz, cell.uplink_hz).map_err(Error::new)?,
            detector: PrachDetector::new(cell.rate_hz),
            receiver: uplink::Receiver::new(antennas.into()),
            level,
            noise,
            samples: vec![Vec::new(); antennas.into()],
            first: SampleTime(0),
            quiet_from: SampleTime(0),
            grid: cell.grid(antennas),
        })
    }

    /// The sample after those that have come.
    pub fn end(&self) -> SampleTime {
        self.first + self.samples[0].len() as i64
    }

    pub(super) fn start_of(&self, slot: Slot) -> SampleTime {
        self.tuning
            .sample(Tc::of_symbol(self.grid.numerology(), slot.symbol(0)))
    }

    /// Keeps the 5 ms before `slot`, in which the longest preamble fits.
    pub(super) fn forget_before(&mut self, slot: Slot) {
        let kept = (self.tuning.sample_rate() * 5e-3) as i64;
        let old = (self.start_of(slot) - self.first - kept).min(self.samples[0].len() as i64);
        if old > 2 * kept {
            self.samples
                .iter_mut()
                .for_each(|samples| drop(samples.drain(..old as usize)));
            self.first += old;
        }
    }

    pub(super) fn demodulate(&mut self, slot: Slot) {
        for (antenna, l) in
            (0..self.samples.len()).flat_map(|antenna| (0..SYMBOLS_PER_SLOT as u8).map(move |l| (antenna, l)))
        {
            let start = (self.demodulator.window(&self.tuning, slot.symbol(l)) - self.first).max(0) as usize;
            if let Some(window) = self.samples[antenna].get(start..start + self.demodulator.size()) {
                self.demodulator.demodulate(
                    &self.tuning,
                    slot.symbol(l),
                    window,
                    Cf32::ZERO,
                    self.grid.row_mut(antenna, l),
                );
            }
        }
    }

    /// The preamble of an occasion, if there is one and the occasion ends in `slot`.
    pub(super) fn preamble(&mut self, cell: &Cell, occasion: &Prach, slot: Slot) -> Option<Detection> {
        let window = PrachDetector::window(occasion, cell.prach_carrier(), &self.tuning).ok()?;
        let is_due = self.start_of(slot) < window.end && window.end <= self.start_of(slot + 1);
        (is_due && window.start < self.quiet_from && self.first <= window.start).then_some(())?;
        let samples = self.samples[0].get((window.start - self.first) as usize..(window.end - self.first) as usize)?;
        self.detector
            .detect(occasion, cell.prach_carrier(), &self.tuning, samples)
            .ok()?
    }

    pub(super) fn pucch(&mut self, pucch: &Pucch) -> Option<PucchReading> {
        self.receiver.pucch(pucch, &self.grid, self.noise).ok()?
    }

    /// Reads from the present slot, or from `grid`.
    pub(super) fn pusch(
        &mut self,
        pusch: &Pusch,
        grid: Option<&Grid>,
        bundled: &[(&Pusch, &Grid)],
        buffer: &mut SoftBuffer,
    ) -> Result<PuschReading, Error> {
        let reading = self.receiver.pusch(pusch, grid.unwrap_or(&self.grid), bundled, buffer);
        reading.map_err(|error| Error::new(format!("the PUSCH of slot {}: {error}", pusch.slot.0)))
    }

    /// The power on the first hop of a PUSCH, noise and all, in dB above the nominal level; and whether that is more
    /// than noise alone would have.
    pub(super) fn power(&self, pusch: &Pusch) -> (f32, bool) {
        let end = pusch.second_hop.map_or(pusch.symbols.end(), |(symbol, _)| symbol);
        let places = (pusch.symbols.start..end).flat_map(|l| pusch.prbs.iter().map(move |prb| (l, Crb(0) + Prb(prb))));
        let blocks = places.flat_map(|(l, crb)| {
            (0..self.grid.antennas()).filter_map(move |antenna| self.grid.rbs(antenna, l, crb, 1))
        });
        let (count, energy) = blocks.flatten().fold((0f32, 0.0), |(count, energy), element| {
            (count + 1.0, energy + element.norm_sqr())
        });
        let power = energy / count.max(1.0);
        (
            10.0 * (power / self.level).max(1e-20).log10(),
            power > self.noise * (1.0 + 4.0 / count.sqrt()),
        )
    }
}
