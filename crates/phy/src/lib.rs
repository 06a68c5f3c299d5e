//! The 5G NR physical layer (TS 38.211): OFDM, synchronisation and the physical channels.
//!
//! Each block takes a description from [`ferrue_nr::channel`] and a [`Grid`]. Blocks allocate when they are made and
//! not when they run.

pub mod csi_rs;
mod dmrs;
mod equaliser;
mod estimation;
mod floats;
mod gold;
mod grid;
mod modulation;
pub mod ofdm;
pub mod pdcch;
pub mod pdsch;
mod qpsk;
pub mod ssb;
mod streaming_copy;
mod sum;
pub mod sync;
pub mod uplink;

pub use gold::Gold;
pub use grid::Grid;

/// What only ferrue's own crates need. It is no part of the stable interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::streaming_copy::streaming_copy;
}

/// One complex sample or resource element.
pub type Cf32 = num_complex::Complex<f32>;

/// The most receive antennas.
pub const MAX_ANTENNAS: usize = 4;
