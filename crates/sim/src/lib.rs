//! The loopback radio: a small gNB and channel models.

pub mod channel;
mod error;

pub use error::Error;
