//! The physical layer against vectors, recordings and impaired signals.

mod pdcch;
mod sync;
