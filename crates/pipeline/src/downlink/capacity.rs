//! The sizes of the buffers, which are all made at the start for the widest cell that the radio can show.

use ferrue_nr::{MAX_RBS, Numerology, SUBCARRIERS_PER_RB};
use ferrue_phy::Grid;
use ferrue_phy::ofdm::{RateError, fft_size};

/// TS 38.214 5.1.3.2: an RB counts for at most this many REs, and 1024QAM puts ten bits on each.
const MAX_RES_PER_RB: usize = 156;
const MAX_BITS_PER_RE: usize = 10;

/// The largest symbol and allocation that a radio can show.
#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    pub antennas: usize,
    /// The FFT size at the narrowest spacing. Grids trade their rows with each other and with the front end, so every row
    /// has room for this many subcarriers.
    pub widest_row: usize,
}

impl Capacity {
    pub fn new(rate_hz: f64, antennas: usize) -> Result<Self, RateError> {
        Ok(Self {
            antennas,
            widest_row: fft_size(Numerology::KHZ_15, rate_hz)?,
        })
    }

    pub fn rbs(self) -> usize {
        (self.widest_row / SUBCARRIERS_PER_RB).min(MAX_RBS)
    }

    /// A bound on the TB size, with a layer for each antenna.
    pub fn max_tbs(self) -> u32 {
        (self.rbs() * self.antennas * MAX_RES_PER_RB * MAX_BITS_PER_RE) as u32
    }

    pub fn grid(self) -> Grid {
        Grid::new(Numerology::KHZ_15, self.antennas, self.widest_row)
    }
}
