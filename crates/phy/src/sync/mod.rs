//! Finding a cell in the sampled band, and following its time and frequency.
//!
//! `scanner` proposes places where a PSS may be, `acquire` reads a whole block at each, and `raster` names its
//! frequency. The [`Tracker`] then measures that block each time it returns.

mod acquire;
mod buffer;
mod measure;
mod raster;
mod scanner;
mod tracker;

use ferrue_nr::{Mib, Numerology, SsbCase, SsbPlacement};

pub use self::buffer::SampleBuffer;
use self::measure::BlockReader;
pub use self::measure::Quality;
use self::scanner::Scanner;
pub use self::tracker::Tracker;
use crate::ofdm::{RateError, Tc, Tuning};

/// A cell, as one of its SS/PBCH blocks shows it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cell {
    /// The block.
    pub ssb: SsbPlacement,
    /// What its PBCH says.
    pub mib: Mib,
    /// How well it was received.
    pub quality: Quality,
    /// The cell's time and frequency on the radio.
    pub tuning: Tuning,
    /// The block's frequency on the scale of `tuning`. If the radio's frequency is not known, that scale is off by an
    /// amount that changes no symbol's phase.
    pub centre_hz: f64,
    /// How much higher the cell appears than the radio's nominal frequency says.
    pub cfo_hz: f64,
    dmrs_index: u8,
}

impl Cell {
    /// When the cyclic prefix of the block's PSS starts.
    pub fn time(&self) -> Tc {
        Tc::of_symbol(self.ssb.case.numerology(), self.ssb.first_symbol())
    }

    /// The system frame number of the block.
    pub fn sfn(&self) -> u16 {
        (self.ssb.half_frame / 2 % ferrue_nr::FRAMES) as u16
    }

    /// Whether `other` is a block of the same cell.
    pub fn is_same(&self, other: &Self) -> bool {
        let offset = |cell: &Self| cell.centre_hz - cell.tuning.lo_hz();
        self.ssb.pci == other.ssb.pci && (offset(self) - offset(other)).abs() < 10e3
    }

    fn with_case(mut self, case: SsbCase) -> Self {
        let before = self.time();
        self.ssb.case = case;
        self.tuning.rename(before, self.time());
        self
    }
}

/// A blind search of everything that a radio samples.
pub struct Search {
    sample_rate: f64,
    frequency_hz: Option<f64>,
    spacings: Vec<(Scanner, BlockReader)>,
}

impl Search {
    /// For a radio with this rate and, if it is known, this nominal centre frequency.
    pub fn new(sample_rate: f64, frequency_hz: Option<f64>) -> Result<Self, RateError> {
        let tools = |numerology| {
            Ok((
                Scanner::new(numerology, sample_rate)?,
                BlockReader::new(numerology, sample_rate)?,
            ))
        };
        // A rate that suits 30 kHz suits 15 kHz too.
        let mut spacings = vec![tools(Numerology::KHZ_15)?];
        spacings.extend(tools(Numerology::KHZ_30).ok());
        if frequency_hz.is_none_or(|hz| hz > 2.3e9) {
            spacings.reverse();
        }
        Ok(Self {
            sample_rate,
            frequency_hz,
            spacings,
        })
    }

    /// Every block in `samples` whose PBCH can be read, in the order of time.
    pub fn blocks(&mut self, samples: &SampleBuffer) -> Vec<Cell> {
        let mut blocks: Vec<_> = (0..self.spacings.len())
            .flat_map(|spacing| self.blocks_of(spacing, samples))
            .collect();
        blocks.sort_by_key(|cell| cell.tuning.sample(cell.time()));
        blocks
    }

    /// The block to camp on: the first of those that are about as strong as the strongest, from a cell that has a SIB1
    /// if there is one. The less likely spacing is searched only if the likelier one has nothing.
    pub fn best(&mut self, samples: &SampleBuffer) -> Option<Cell> {
        self.best_of(samples, &|_| true)
    }

    /// The same, among the blocks that are `wanted`.
    pub fn best_of(&mut self, samples: &SampleBuffer, wanted: &dyn Fn(&Cell) -> bool) -> Option<Cell> {
        let mut blocks = (0..self.spacings.len())
            .map(|spacing| {
                self.blocks_of(spacing, samples)
                    .into_iter()
                    .filter(wanted)
                    .collect::<Vec<_>>()
            })
            .find(|blocks| !blocks.is_empty())?;
        if blocks.iter().any(|cell| cell.mib.has_coreset0()) {
            blocks.retain(|cell| cell.mib.has_coreset0());
        }
        let strongest = blocks
            .iter()
            .map(|cell| cell.quality.rsrp_dbfs)
            .fold(f32::MIN, f32::max);
        blocks.into_iter().find(|cell| cell.quality.rsrp_dbfs > strongest - 3.0)
    }

    fn blocks_of(&mut self, spacing: usize, samples: &SampleBuffer) -> Vec<Cell> {
        let (scanner, reader) = &mut self.spacings[spacing];
        let radio = acquire::Radio {
            sample_rate: self.sample_rate,
            frequency_hz: self.frequency_hz,
        };
        let mut blocks = Vec::new();
        for antenna in 0..samples.antennas() {
            let candidates = scanner.scan(samples, antenna);
            blocks.extend(
                candidates
                    .iter()
                    .filter_map(|candidate| acquire::read(reader, samples, radio, candidate)),
            );
            if !blocks.is_empty() {
                break;
            }
        }
        blocks.sort_by_key(|cell| cell.tuning.sample(cell.time()));
        blocks.iter().map(|&cell| settle_case(cell, &blocks)).collect()
    }
}

/// One 30 kHz block does not show whether it is of case B or C, so the band decides. The distance to another block of
/// the burst does show it, and overrules the band.
fn settle_case(cell: Cell, blocks: &[Cell]) -> Cell {
    let other_case = match cell.ssb.case {
        SsbCase::B => SsbCase::C,
        SsbCase::C => SsbCase::B,
        _ => return cell,
    };
    let symbol = (cell.tuning.sample_rate() / 30e3) as i64;
    let misfits = |case| {
        let tuning = cell.with_case(case).tuning;
        let of_this_cell = blocks
            .iter()
            .filter(|other| other.is_same(&cell))
            .map(|other| other.with_case(case));
        of_this_cell
            .filter(|other| (tuning.sample(other.time()) - other.tuning.sample(other.time())).abs() > symbol)
            .count()
    };
    if misfits(other_case) < misfits(cell.ssb.case) {
        cell.with_case(other_case)
    } else {
        cell
    }
}
