//! The RRC messages of TS 38.331: their encoding, and the configuration that they put in force.
//!
//! A message is a tree of JSON values under the standard's names:
//!
//! | ASN.1 | JSON |
//! | --- | --- |
//! | SEQUENCE | an object of the members that are present |
//! | CHOICE | an object with one member |
//! | ENUMERATED | the identifier, as a string |
//! | BIT STRING | a string of ones and zeros |
//! | OCTET STRING | lower-case hex, or the value that it contains |
//! | NULL | `null` |
//!
//! ```
//! let message = ferrue_rrc::decode("BCCH-BCH-Message", &[0x62, 0x63, 0x04])?;
//! assert_eq!(message["message"]["mib"]["ssb-SubcarrierOffset"], 6);
//! assert_eq!(ferrue_rrc::encode("BCCH-BCH-Message", &message)?, [0x62, 0x63, 0x04]);
//! # Ok::<(), ferrue_rrc::Error>(())
//! ```

#![forbid(unsafe_code)]

mod delta;
mod error;
mod in_force;
mod schema;
mod uper;

pub use error::{Cause, Error};
pub use in_force::{Applied, InForce};
pub use uper::{decode, encode};
