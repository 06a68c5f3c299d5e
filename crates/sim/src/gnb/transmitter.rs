//! Turns the plan of a slot into downlink samples.

use ferrue_nr::channel::Reserved;
use ferrue_nr::{SUBCARRIERS_PER_RB, SYMBOLS_PER_SLOT, SampleTime, Slot};
use ferrue_phy::ofdm::{Modulator, Tc, Tuning};
use ferrue_phy::ssb::{self, Broadcast};
use ferrue_phy::{Cf32, Grid, csi_rs, pdcch, pdsch};

use super::cell::Cell;
use super::plan::{Plan, PlannedPdsch};
use crate::error::Error;

/// The gNB's downlink physical layer. It sends with unit power on each RE of each layer.
///
/// The gNB calls [`transmit`](Self::transmit) once for each slot, after it has finished scheduling that slot.
pub(super) struct DownlinkTransmitter {
    tuning: Tuning,
    modulator: Modulator,
    pdsch: pdsch::Transmitter,
    grid: Grid,
    /// Holds one PDSCH alone, so that it can be scaled before it is added to `grid`.
    scratch: Grid,
}

impl DownlinkTransmitter {
    /// Sample 0 is the start of slot `first`.
    pub fn new(cell: &Cell, first: Slot) -> Result<Self, Error> {
        let start = Tc::of_symbol(cell.numerology, first.symbol(0));
        Ok(Self {
            tuning: Tuning::new(cell.rate_hz, cell.downlink_hz, start, SampleTime(0)),
            modulator: Modulator::new(cell.numerology, cell.rate_hz, cell.downlink_hz).map_err(Error::new)?,
            pdsch: pdsch::Transmitter::new(cell.rbs.into()),
            grid: cell.grid(cell.antennas),
            scratch: cell.grid(cell.antennas),
        })
    }

    /// Sets `samples` to one slot on each antenna. Without a plan the slot is silent, and has no SSB either.
    pub fn transmit(
        &mut self,
        cell: &Cell,
        slot: Slot,
        plan: Option<&Plan>,
        samples: &mut [Vec<Cf32>],
    ) -> Result<(), Error> {
        self.grid.clear();
        if let Some(plan) = plan {
            self.fill_grid(cell, slot, plan)
                .map_err(|error| Error::new(format!("slot {}: {error}", slot.0)))?;
        }
        for (antenna, samples) in samples.iter_mut().enumerate() {
            samples.clear();
            for l in 0..SYMBOLS_PER_SLOT as u8 {
                let start = samples.len();
                let row = self.grid.row(antenna, l);
                let (_, length) = self.modulator.span(&self.tuning, slot.symbol(l));
                samples.resize(start + length, Cf32::ZERO);
                // An empty symbol is already zeros, and needs no inverse FFT.
                if row.iter().any(|&re| re != Cf32::ZERO) {
                    self.modulator
                        .modulate(&self.tuning, slot.symbol(l), row, &mut samples[start..]);
                }
            }
        }
        Ok(())
    }

    fn fill_grid(&mut self, cell: &Cell, slot: Slot, plan: &Plan) -> Result<(), Error> {
        // The REs that are not available for the PDSCH (TS 38.214 5.1.4).
        let mut reserved = Vec::new();
        if let Some(ssb) = cell.ssb(slot) {
            self.add_ssb(cell, slot, &ssb);
            reserved.push(ssb);
        }
        if let Some(signal) = &plan.periodic_csi_rs {
            csi_rs::transmit(&mut self.grid, signal);
            reserved.push(Reserved {
                prbs: signal.rbs,
                symbols: signal.groups.iter().map(|&(_, l)| l).collect(),
                subcarriers: (1 << signal.ports) - 1,
            });
        }
        for signal in &plan.aperiodic_csi_rs {
            csi_rs::transmit(&mut self.grid, signal);
        }
        for planned in &plan.pdcch {
            pdcch::transmit(&mut self.grid, &planned.pdcch, planned.rnti, &planned.dci).map_err(Error::new)?;
        }
        for planned in &plan.pdsch {
            self.add_pdsch(planned, &reserved)?;
        }
        Ok(())
    }

    /// Maps the SSB to the first antenna.
    fn add_ssb(&mut self, cell: &Cell, slot: Slot, place: &Reserved) {
        let broadcast = Broadcast {
            sfn: slot.sfn(cell.numerology),
            second_half_frame: false,
            mib: cell.mib(),
        };
        let l_max = if cell.is_tdd() { 8 } else { 4 };
        let rows = ssb::transmit(cell.pci, cell.ssb_index, l_max, &broadcast);
        // k_SSB counts subcarriers of 15 kHz, whatever the cell's spacing.
        let k_ssb = usize::from(cell.k_ssb) >> cell.numerology.mu();
        let first_subcarrier = SUBCARRIERS_PER_RB * usize::from(cell.ssb_crb) + k_ssb;
        for (l, row) in place.symbols.iter().zip(rows) {
            self.grid.row_mut(0, l)[first_subcarrier..][..row.len()].copy_from_slice(&row);
        }
    }

    fn add_pdsch(&mut self, planned: &PlannedPdsch, reserved: &[Reserved]) -> Result<(), Error> {
        let mut pdsch = planned.pdsch.clone();
        pdsch.reserved = reserved.iter().copied().take(pdsch.reserved.capacity()).collect();
        if planned.gain_db == 0.0 && pdsch.second_beam.is_empty() {
            return self
                .pdsch
                .transmit(&mut self.grid, &pdsch, &[&planned.tb])
                .map_err(Error::new);
        }
        self.scratch.clear();
        self.pdsch
            .transmit(&mut self.scratch, &pdsch, &[&planned.tb])
            .map_err(Error::new)?;
        let gain = 10f32.powf(planned.gain_db / 20.0);
        for antenna in 0..self.grid.antennas() {
            for l in pdsch.symbols.iter() {
                let row = self.grid.row_mut(antenna, l);
                for (k, (sum, re)) in row.iter_mut().zip(self.scratch.row(antenna, l)).enumerate() {
                    // The second beam is modelled by sending its RBs in opposite phase.
                    let is_second_beam = pdsch.second_beam.contains((k / SUBCARRIERS_PER_RB) as u16);
                    *sum += re * if is_second_beam { -gain } else { gain };
                }
            }
        }
        Ok(())
    }
}
