//! 5G NR DCI formats and the procedures of TS 38.213 and TS 38.214: configuration and DCIs in, allocations out.
//!
//! [`Controller`] is one UE. It reads no clock and does no I/O, and it allocates only when it is configured.
//!
//! # Where things are
//!
//! | Module | Holds |
//! | --- | --- |
//! | `controller` | The public methods, and the rules that span serving cells or BWPs |
//! | `cell` | What a configuration means for one serving cell, and what MAC CEs have activated in it |
//! | `pdcch`, `dci` | Where DCIs are looked for, and how their bits become fields |
//! | `downlink` | From a DCI to PDSCH occasions and CSI-RS |
//! | `uplink` | From grants, HARQ-ACKs and periodic resources to transmissions |
//! | `clock` | One time line for all numerologies |
//!
//! # From a DCI to its PDSCH
//!
//! ```
//! use ferrue_control::{Capabilities, Controller, Dci, Format, MonitoringOccasion, Trace};
//! use ferrue_nr::{RntiKind, Slot};
//!
//! let config = toml::from_str(
//!     "[spCellConfigDedicated.initialDownlinkBWP]
//!      pdcch-Config.controlResourceSetToAddModList = [{ controlResourceSetId = 1 }]
//!      pdcch-Config.searchSpacesToAddModList = [{ searchSpaceId = 2, controlResourceSetId = 1 }]
//!      pdsch-Config.mcs-Table = 'qam256'",
//! )?;
//! let mut ue = Controller::from_configuration(&config, Capabilities::default())?;
//!
//! ue.begin_slot(Slot(3));
//! let mut dci = Dci::new(Format::F1_1);
//! dci.fdra = 101;
//! dci.mcs = 27;
//! let detection = ue.detect(&MonitoringOccasion::new(2, 0, RntiKind::C), &dci)?;
//!
//! let mut steps = Vec::new();
//! ue.obey(&detection, &mut Trace::explaining(&mut |clause, text| steps.push(format!("{clause}: {text}"))))?;
//! assert!(steps.iter().any(|step| step.starts_with("38.214 5.1.3.1: MCS table 5.1.3.1-2")));
//!
//! let pdsch = ue.next_pdsch(&mut Trace::default()).ok_or("no PDSCH")?.pdsch;
//! assert_eq!((pdsch.vrbs.len(), pdsch.codewords[0].qm, pdsch.codewords[0].tbs), (51, 8, 47112));
//!
//! // The same DCI again would overlap the first.
//! assert_eq!(ue.obey(&detection, &mut Trace::default()).unwrap_err().clause, "38.214 5.1");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # In a receiver
//!
//! ```
//! use ferrue_control::{Capabilities, Controller, Trace};
//! use ferrue_nr::{Mib, Rnti, Slot, SsbPlacement};
//!
//! let mut ue = Controller::new(&SsbPlacement::default(), &Mib::default(), Capabilities::default())?;
//! ue.begin_slot(Slot(0));
//! let candidate = ue.candidates()[0];
//!
//! // The physical layer decodes `candidate.size` bits from `candidate.pdcch`, and the RNTI from their CRC.
//! let bits = "0101010000000000101000000000000000000".bytes().map(|digit| digit - b'0').collect();
//! let detection = ue.read(&candidate, Rnti::SI, &bits).ok_or("not for this UE")?;
//!
//! let mut trace = Trace::default().lenient();
//! ue.obey(&detection, &mut trace)?;
//! assert_eq!(ue.next_pdsch(&mut trace).map(|sib1| sib1.pdsch.codewords[0].tbs), Some(640));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![forbid(unsafe_code)]

mod acknowledgement;
mod capabilities;
mod cell;
mod clock;
mod controller;
mod dci;
mod downlink;
#[doc(hidden)]
pub mod internal;
mod mcs;
mod pdcch;
mod riv_sliv;
mod scell;
mod tbs;
mod trace;
mod uplink;

pub use acknowledgement::AckId;
pub use capabilities::Capabilities;
pub use cell::{ConfigError, ControlElementError};
pub use controller::{Controller, DetectedDci, Effect, MonitoringOccasion};
pub use dci::{Dci, Format};
pub use downlink::{Block, CsiRsOccasion, PdschOccasion};
pub use mcs::{Mcs, McsTable};
pub use pdcch::Candidate;
pub use tbs::transport_block_size;
pub use trace::{Rejection, Trace};
pub use uplink::{
    GrantSource, Omission, PreambleOccasion, PreambleRequest, PuschAllocation, PuschBlock, PuschOccasion, RarGrant,
    Transmission, UplinkBeam, UplinkChannel, UplinkCounters,
};

/// The earlier name of [`PdschOccasion`].
#[deprecated(note = "renamed to `PdschOccasion`")]
pub type Reception = PdschOccasion;

/// The earlier name of [`DetectedDci`].
#[deprecated(note = "renamed to `DetectedDci`")]
pub type Detection = DetectedDci;

/// The earlier name of [`MonitoringOccasion`].
#[deprecated(note = "renamed to `MonitoringOccasion`")]
pub type Occasion = MonitoringOccasion;
