//! The loopback radio: a small gNB, a core network and channel models.
//!
//! ```
//! use ferrue_radio::{Received, Sample};
//!
//! let config = toml::from_str("cell = { duplex = 'fdd', bandwidth_mhz = 10 }")?;
//! let (mut radio, gnb) = ferrue_sim::open(&config)?;
//! let mut samples = [Sample::ZERO; 1000];
//! assert_eq!(radio.receiver.read(&mut [&mut samples])?, Received::Samples { timestamp: 0, count: 1000 });
//! assert_eq!(serde_json::to_value(&gnb)?["slots"], 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

pub mod channel;
mod config;
mod core;
mod error;
mod gnb;
mod loopback;
mod outbox;
mod script;
mod statistics;

pub use config::{Config, GATEWAY, IMSI, K, OPC};
pub use error::Error;
pub use loopback::{Monitor, open};
