//! Why samples show no cell: they are searched again as if their description were wrong.

use std::fmt;

use ferrue_nr::SampleTime;
use ferrue_phy::Cf32;
use ferrue_phy::sync::{SampleBuffer, Search};

use super::front_end::SEARCH_SECONDS;
use crate::rates::RATES_HZ;

/// A reading of the samples under which they do hold a cell. It displays as a sentence with the next thing to try.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SampleHint {
    /// The identity of that cell.
    pub pci: u16,
    /// The true sample rate, if that was wrong. Otherwise I and Q are swapped.
    pub rate_hz: Option<f64>,
}

impl fmt::Display for SampleHint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a cell with PCI {} shows ", self.pci)?;
        match self.rate_hz {
            Some(hertz) => write!(f, "at a sample rate of {0} Msps: try --rate {0}e6", hertz / 1e6),
            None => write!(
                f,
                "once I and Q are swapped: the spectrum is mirrored, so swap them at their source"
            ),
        }
    }
}

/// The first samples of a search that finds nothing, on the first antenna. They are kept for one later examination.
#[derive(Default)]
pub(crate) struct SearchCapture {
    samples: Vec<Cf32>,
    is_examined: bool,
}

impl SearchCapture {
    /// One search at the highest rate.
    const LENGTH: usize = 2_520_000;

    /// Takes the samples of one search. That they overlap the last does no harm.
    pub fn gather(&mut self, samples: &[Cf32]) {
        if !self.is_examined && self.samples.len() < Self::LENGTH && samples.iter().any(|&x| x != Cf32::ZERO) {
            self.samples.extend(samples);
        }
    }

    /// A cell was found, so the samples are what they are said to be.
    pub fn dismiss(&mut self) {
        *self = Self {
            samples: Vec::new(),
            is_examined: true,
        };
    }

    /// This takes as long as some twenty searches, and so is done once.
    pub fn examine(&mut self, rate_hz: f64) -> Option<SampleHint> {
        let samples = Some(std::mem::take(&mut self.samples)).filter(|samples| !samples.is_empty())?;
        self.is_examined = true;
        let find = |rate_hz: f64, reading: fn(&Cf32) -> Cf32| {
            let read: Vec<_> = samples
                .iter()
                .take((rate_hz * SEARCH_SECONDS) as usize)
                .map(reading)
                .collect();
            let mut buffer = SampleBuffer::new(1, read.len());
            buffer.push(SampleTime(0), [read.as_slice()].into_iter());
            Some((Search::new(rate_hz, None).ok()?.best(&buffer)?, rate_hz))
        };
        if let Some((cell, _)) = find(rate_hz, Cf32::conj) {
            return Some(SampleHint {
                pci: cell.ssb.pci,
                rate_hz: None,
            });
        }
        // A wrong rate is seldom off by more than a factor of four.
        let is_likely = |other: f64| other != rate_hz && (0.24..4.1).contains(&(other / rate_hz));
        let found = RATES_HZ
            .into_iter()
            .filter(|&other| is_likely(other))
            .filter_map(|other| find(other, |x| *x));
        // At half its rate a 30 kHz SSB reads as one of 15 kHz, but its MIB still names the cell's spacing.
        let (cell, rate_hz) = found.min_by_key(|(cell, _)| cell.mib.scs_common != cell.ssb.case.numerology())?;
        Some(SampleHint {
            pci: cell.ssb.pci,
            rate_hz: Some(rate_hz),
        })
    }
}
