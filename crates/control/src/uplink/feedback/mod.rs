//! Uplink control information: HARQ-ACK, scheduling requests and CSI, on the PUCCH or the PUSCH (TS 38.213 9).

mod acks;
mod codebook;
mod csi;
mod multiplexing;
mod on_pusch;
mod reports;
mod resources;

pub(super) use acks::PendingAcks;
pub(super) use codebook::AckChannel;
pub(crate) use codebook::{has_multicast_codebook, has_second_sub_codebook};
pub(super) use csi::Measurements;
pub(super) use multiplexing::{PucchCandidate, UciContents, UciSources};
pub(super) use on_pusch::UciOnPusch;
pub(super) use reports::Reports;
pub(super) use resources::{PucchResource, sequence_hopping, with_crc};
