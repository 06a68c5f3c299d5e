//! Chooses the frequency and the rate of a real radio: from a band, from a hint, and then from SIB1.

use ferrue_nr::band::{Band, nearest_arfcn};
use ferrue_pipeline::{Event, Layout, Listing, Settings, ssb_frequency_hz};
use ferrue_radio::{Description, Spec};

use super::diagnosis;
use super::observer::Session;
use crate::failure::Failure;

/// After so many fruitless searches of 20 ms the band is scanned again.
const PATIENCE: u32 = 100;

enum Step {
    Open,
    Scan,
    Done,
}

pub(super) struct Tuner {
    spec: Spec,
    band: Option<Band>,
    ssb_hz: Option<f64>,
    pci: Option<u16>,
    /// A run with a limit of slots scans once.
    scans_left: u32,
    searches: u32,
    step: Step,
}

impl Tuner {
    pub fn new(mut spec: Spec, band: Option<Band>, ssb_hz: Option<f64>, settings: &Settings) -> Self {
        let band = band.filter(|_| spec.is_tunable());
        spec.frequency_hz = spec.frequency_hz.or(ssb_hz.filter(|_| spec.is_tunable()));
        let step = if band.is_some() && spec.frequency_hz.is_none() {
            Step::Scan
        } else {
            Step::Open
        };
        let scans_left = if settings.slots.is_some() { 1 } else { u32::MAX };
        Self {
            spec,
            band,
            ssb_hz,
            pci: settings.pci,
            scans_left,
            searches: 0,
            step,
        }
    }

    /// The radio to open next, if the run goes on.
    pub fn next(&mut self, session: &mut Session) -> Result<Option<Spec>, Failure> {
        while !session.is_over() {
            match std::mem::replace(&mut self.step, Step::Done) {
                Step::Open => return Ok(Some(self.spec.clone())),
                Step::Scan if self.scans_left > 0 => self.step = self.scan(session)?,
                _ => break,
            }
        }
        Ok(None)
    }

    fn scan(&mut self, session: &mut Session) -> Result<Step, Failure> {
        let band = self.band.map_or(String::new(), |band| band.to_string());
        session.note(format!("scanning {band}"));
        self.scans_left -= 1;
        self.searches = 0;
        let found = crate::scan::scan(self.spec.clone(), self.band, &session.interrupt(), drop)?;
        let is_wanted = |listing: &&Listing| self.pci.is_none_or(|pci| pci == listing.cell.ssb.pci);
        let Some(best) = found.cells.iter().find(is_wanted) else {
            let cause = match self.pci.filter(|_| !found.cells.is_empty()) {
                Some(pci) => format!("none of its {} cells has the PCI {pci}", found.cells.len()),
                None => diagnosis::no_ssb(found.power_dbfs, found.clue),
            };
            session.scan_failed(format!("no cell in {band}: {cause}"));
            return Ok(Step::Scan);
        };
        self.spec.frequency_hz = Some(ssb_frequency_hz(&best.cell));
        best.layout.iter().for_each(|layout| self.fit(layout));
        session.note(format!(
            "cells in {band}: {}. The best has the PCI {}",
            found.cells.len(),
            best.cell.ssb.pci
        ));
        Ok(Step::Open)
    }

    fn fit(&mut self, layout: &Layout) {
        self.spec.frequency_hz = Some(layout.centre_hz);
        if self
            .spec
            .rate_hz
            .is_none_or(|rate_hz| !layout.fits(layout.centre_hz, rate_hz))
        {
            self.spec.change_rate(layout.rate_hz());
        }
    }

    /// Whether the radio is to be closed, and opened as [`Self::next`] says.
    pub fn wants_to_move(&self) -> bool {
        !matches!(self.step, Step::Done)
    }

    /// Follows the events of `radio`, and may have a word for the user.
    pub fn on_event(&mut self, event: &Event, radio: &Description) -> Option<String> {
        match event {
            Event::NoCell(_) if self.band.is_some() && self.scans_left > 0 => {
                self.searches += 1;
                self.step = if self.searches > PATIENCE {
                    Step::Scan
                } else {
                    Step::Done
                };
                None
            }
            Event::Cell(cell) => {
                self.searches = 0;
                let found_hz = cell.ssb.frequency_hz;
                let hinted_hz = self
                    .ssb_hz
                    .take()
                    .filter(|hertz| found_hz > 0.0 && (hertz - found_hz).abs() > 1e3)?;
                let name = |hertz: f64| format!("{} MHz (ARFCN {})", hertz / 1e6, nearest_arfcn(hertz));
                Some(format!(
                    "the SSB is at {}, and not at {}",
                    name(found_hz),
                    name(hinted_hz)
                ))
            }
            Event::Carrier(layout) if radio.is_tunable && !layout.fits(radio.frequency_hz?, radio.rate_hz) => {
                let before = self.spec.clone();
                self.fit(layout);
                let mhz = layout.centre_hz / 1e6;
                let msps = self.spec.rate_hz? / 1e6;
                if self.spec == before {
                    return Some(format!(
                        "the radio did not take {msps} Msps, and may not cover the whole carrier"
                    ));
                }
                self.step = Step::Open;
                Some(format!("moving to {mhz} MHz and {msps} Msps, to fit the carrier"))
            }
            _ => None,
        }
    }
}
