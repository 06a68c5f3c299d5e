//! Chooses the frequency and the rate of a real radio: from a band, from a hint, and then from SIB1.

#![allow(
    missing_docs,
    reason = "the fields of these internal notes are named in their sentences"
)]

use std::fmt;
use std::ops::ControlFlow;

use ferrue_nr::band::{Band, nearest_arfcn};
use ferrue_radio::{Description, Radio, Spec};

use crate::{CarrierInfo, Cell, Error, Event, SampleHint, Scan, Settings, scan, ssb_frequency_hz};

/// After so many fruitless searches of 20 ms the band is scanned again.
const SEARCHES_BEFORE_RESCAN: u32 = 100;

/// An SSB within this many hertz of the hint is where it was said to be.
const SSB_TOLERANCE_HZ: f64 = 1e3;

/// What the tuner has to tell the user.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum TuningNote {
    /// A scan begins.
    Scanning(Band),
    /// A scan has found so many cells, and the radio goes to the one with this PCI.
    Chosen { band: Band, cells: usize, pci: u16 },
    /// The cell's SSB is not where the user said.
    SsbElsewhere { found_hz: f64, hinted_hz: f64 },
    /// The radio is opened again, to cover the carrier that SIB1 describes.
    Moving { centre_hz: f64, rate_hz: f64 },
    /// The radio was asked for the rate that the carrier needs, and has another.
    RateRefused { rate_hz: f64 },
}

impl fmt::Display for TuningNote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Scanning(band) => write!(f, "scanning {band}"),
            Self::Chosen { band, cells, pci } => write!(f, "cells in {band}: {cells}. The best has the PCI {pci}"),
            Self::SsbElsewhere { found_hz, hinted_hz } => {
                let name = |hertz: f64| format!("{} MHz (ARFCN {})", hertz / 1e6, nearest_arfcn(hertz));
                write!(f, "the SSB is at {}, and not at {}", name(found_hz), name(hinted_hz))
            }
            Self::Moving { centre_hz, rate_hz } => {
                write!(
                    f,
                    "moving to {} MHz and {} Msps, to fit the carrier",
                    centre_hz / 1e6,
                    rate_hz / 1e6
                )
            }
            Self::RateRefused { rate_hz } => {
                write!(
                    f,
                    "the radio did not take {} Msps, and may not cover the whole carrier",
                    rate_hz / 1e6
                )
            }
        }
    }
}

/// Why a scan has given no cell to camp on.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum ScanFailure {
    /// The band is empty. The samples had this highest power, if there were any.
    #[error("no SSB was found")]
    NoSsb {
        power_dbfs: Option<f64>,
        hint: Option<SampleHint>,
    },
    /// The band has so many cells, and the wanted one is not among them.
    #[error("none of its {cells} cells has the PCI {pci}")]
    OtherCells { cells: usize, pci: u16 },
}

/// What the owner of a [`Tuner`] is to do next.
pub enum TuningStep {
    /// Tell the user.
    Note(TuningNote),
    /// Tell the user. The band is scanned again unless the run has a limit.
    ScanFailed(Band, ScanFailure),
    /// Run the pipeline on this radio, and show the tuner its events.
    Receive(Radio),
    /// The run is over.
    Done,
}

#[derive(Clone, Copy)]
enum Phase {
    BeforeScan(Band),
    Scanning(Band),
    Opening,
    /// A radio has been given out. If the phase is still this when it comes back, the run is over.
    Receiving,
}

/// Finds the frequency and the rate for a run, over as many openings of the radio as that takes.
///
/// Its owner calls [`Self::next`] until that is done, with a function that opens radios. While the pipeline runs on one
/// of them, the owner gives each event to [`Self::on_event`], and ends the pipeline when [`Self::wants_to_move`].
pub struct Tuner {
    spec: Spec,
    /// Absent if the radio cannot be tuned.
    band: Option<Band>,
    /// Where the user expects the SSB, until a cell has been found.
    hinted_ssb_hz: Option<f64>,
    pci: Option<u16>,
    scans_left: u32,
    fruitless_searches: u32,
    phase: Phase,
}

/// The radio of `spec` as a scan needs it: only listening, and at the low end of the band if it can be tuned.
pub fn spec_for_scan(mut spec: Spec, band: Option<Band>) -> Spec {
    spec.transmit = false;
    if let Some(band) = band.filter(|_| spec.is_tunable()) {
        spec.frequency_hz = Some(*band.downlink_hz().start());
    }
    spec
}

impl Tuner {
    /// A tuner that starts at the spec's frequency, or else at `ssb_hz`, or else with a scan of `band`.
    pub fn new(mut spec: Spec, band: Option<Band>, ssb_hz: Option<f64>, settings: &Settings) -> Self {
        let band = band.filter(|_| spec.is_tunable());
        if spec.is_tunable() {
            spec.frequency_hz = spec.frequency_hz.or(ssb_hz);
        }
        let phase = match band {
            Some(band) if spec.frequency_hz.is_none() => Phase::BeforeScan(band),
            Some(_) | None => Phase::Opening,
        };
        // A run with a limit of slots must end, so it scans once.
        let scans_left = if settings.slots.is_some() { 1 } else { u32::MAX };
        Self {
            spec,
            band,
            hinted_ssb_hz: ssb_hz,
            pci: settings.pci,
            scans_left,
            fruitless_searches: 0,
            phase,
        }
    }

    /// Takes the next step. `progress` is that of [`scan()`].
    pub fn next<E: From<Error>>(
        &mut self,
        open: &mut dyn FnMut(&Spec) -> Result<Radio, E>,
        progress: &mut dyn FnMut(usize, usize) -> ControlFlow<()>,
    ) -> Result<TuningStep, E> {
        match self.phase {
            Phase::BeforeScan(band) if self.scans_left > 0 => {
                self.scans_left -= 1;
                self.fruitless_searches = 0;
                self.phase = Phase::Scanning(band);
                Ok(TuningStep::Note(TuningNote::Scanning(band)))
            }
            Phase::Scanning(band) => {
                let radio = open(&spec_for_scan(self.spec.clone(), Some(band)))?;
                let found = scan(radio, Some(band.downlink_hz()), progress)?;
                Ok(self.choose(band, &found))
            }
            Phase::Opening => {
                self.phase = Phase::Receiving;
                open(&self.spec).map(TuningStep::Receive)
            }
            Phase::BeforeScan(_) | Phase::Receiving => Ok(TuningStep::Done),
        }
    }

    fn choose(&mut self, band: Band, found: &Scan) -> TuningStep {
        let cells = found.cells.len();
        let Some(best) = found
            .cells
            .iter()
            .find(|listing| self.pci.is_none_or(|pci| pci == listing.cell.ssb.pci))
        else {
            self.phase = Phase::BeforeScan(band);
            let failure = match self.pci {
                Some(pci) if cells > 0 => ScanFailure::OtherCells { cells, pci },
                Some(_) | None => ScanFailure::NoSsb {
                    power_dbfs: found.power_dbfs,
                    hint: found.clue,
                },
            };
            return TuningStep::ScanFailed(band, failure);
        };
        match &best.layout {
            Some(carrier) => self.fit(carrier),
            // Without its SIB1 only the SSB is known, and the radio moves again if the pipeline reads one.
            None => self.spec.frequency_hz = Some(ssb_frequency_hz(&best.cell)),
        }
        self.phase = Phase::Opening;
        TuningStep::Note(TuningNote::Chosen {
            band,
            cells,
            pci: best.cell.ssb.pci,
        })
    }

    /// Centres the radio on a carrier. Its rate stays if that is enough.
    fn fit(&mut self, carrier: &CarrierInfo) {
        self.spec.frequency_hz = Some(carrier.centre_hz);
        if self
            .spec
            .rate_hz
            .is_none_or(|rate_hz| !carrier.fits(carrier.centre_hz, rate_hz))
        {
            self.spec.change_rate(carrier.rate_hz());
        }
    }

    /// Whether the radio is to be closed, and [`Self::next`] called.
    pub fn wants_to_move(&self) -> bool {
        !matches!(self.phase, Phase::Receiving)
    }

    /// Follows the events of the pipeline on `radio`, and may have a word for the user.
    pub fn on_event(&mut self, event: &Event, radio: &Description) -> Option<TuningNote> {
        if let Event::NoCell(_) = event {
            self.search_failed();
            None
        } else if let Event::Cell(cell) = event {
            self.cell_found(cell)
        } else if let Event::Carrier(carrier) = event {
            self.carrier_known(carrier, radio)
        } else {
            None
        }
    }

    fn search_failed(&mut self) {
        self.fruitless_searches = self.fruitless_searches.saturating_add(1);
        if let Some(band) = self.band
            && self.scans_left > 0
            && self.fruitless_searches > SEARCHES_BEFORE_RESCAN
        {
            self.phase = Phase::BeforeScan(band);
        }
    }

    fn cell_found(&mut self, cell: &Cell) -> Option<TuningNote> {
        self.fruitless_searches = 0;
        let hinted_hz = self.hinted_ssb_hz.take()?;
        let found_hz = cell.ssb.frequency_hz;
        // The SSB has the frequency 0 if that of the samples is not known.
        let is_elsewhere = found_hz > 0.0 && (hinted_hz - found_hz).abs() > SSB_TOLERANCE_HZ;
        is_elsewhere.then_some(TuningNote::SsbElsewhere { found_hz, hinted_hz })
    }

    fn carrier_known(&mut self, carrier: &CarrierInfo, radio: &Description) -> Option<TuningNote> {
        if !radio.is_tunable || carrier.fits(radio.frequency_hz?, radio.rate_hz) {
            return None;
        }
        let before = self.spec.clone();
        self.fit(carrier);
        let rate_hz = self.spec.rate_hz?;
        if self.spec == before {
            // The radio was opened with just this, so to open it again would change nothing.
            return Some(TuningNote::RateRefused { rate_hz });
        }
        self.phase = Phase::Opening;
        Some(TuningNote::Moving {
            centre_hz: carrier.centre_hz,
            rate_hz,
        })
    }
}
