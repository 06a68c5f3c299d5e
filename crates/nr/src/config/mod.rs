//! The RRC configuration in force, under the names of TS 38.331.
//!
//! The same types load from the air, from TOML and from JSON:
//!
//! - Delta signalling is already applied. `SetupRelease` is an `Option`, an `AddModList` is the whole current list,
//!   and the members of a parallel `Ext` list lie in the items that they extend.
//! - The suffixes of releases 15 to 17 are optional, and a later release of a field overrides an earlier one.
//! - An enumeration of numbers, such as `n4` or `ms2p5`, is a number, and may be written as one. `infinity` is the
//!   largest value of the type.
//! - A sequence or choice that only groups other fields is inlined, and may be left out.
//! - A missing optional field has the meaning that the standard gives it. Mandatory ones default to a 20 MHz cell at
//!   30 kHz.
//!
//! ```
//! use ferrue_nr::config::PdschConfig;
//!
//! let text = r#"{ "pdsch-AggregationFactor": "n4", "harq-ProcessNumberSizeDCI-1-2-r16": 3 }"#;
//! let pdsch: PdschConfig = serde_json::from_str(text).unwrap();
//! assert_eq!((pdsch.aggregation_factor, pdsch.harq_bits_1_2), (Some(4), 3));
//! ```

#[macro_use]
mod macros;

mod bearer;
mod bwp;
mod cell;
mod configured_grant;
mod csi_report;
mod csi_resource;
mod group;
mod harmless;
mod mac;
mod pdcch;
mod pdsch;
mod pucch;
mod pusch;
mod rach;
mod reader;
mod srs;
mod tci;
mod tdd;
mod values;

pub use bearer::*;
pub use bwp::*;
pub use cell::*;
pub use configured_grant::*;
pub use csi_report::*;
pub use csi_resource::*;
pub use group::*;
pub use mac::*;
pub use pdcch::*;
pub use pdsch::*;
pub use pucch::*;
pub use pusch::*;
pub use rach::*;
pub use reader::{Error, Unknown};
pub use srs::*;
pub use tci::*;
pub use tdd::*;
pub use values::{Bits, Periodicity, SsbPositions};
