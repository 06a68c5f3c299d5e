//! Uplink control information: HARQ-ACK, scheduling requests and CSI, on the PUCCH or the PUSCH (TS 38.213 9).

mod codebook;
mod csi;
mod multiplexing;
mod on_pusch;
mod resources;

pub(super) use codebook::{AckChannel, PendingAcks};
pub(crate) use codebook::{has_multicast_codebook, has_second_sub_codebook};
pub(super) use csi::{Measurements, Reports};
pub(super) use multiplexing::{PucchCandidate, UciContents, UciSources};
pub(super) use on_pusch::UciOnPusch;
pub(super) use resources::{PucchResource, sequence_hopping, with_crc};
