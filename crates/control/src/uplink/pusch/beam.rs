//! The spatial relation of a PUSCH (TS 38.214 6.1 and 6.1.1).

use std::fmt;

use super::precoding::Precoding;
use super::request::Request;
use crate::trace::{Trace, explain};

/// Whose spatial filter a PUSCH takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum UplinkBeam {
    /// That of random access: nothing else is configured.
    #[default]
    RandomAccess,
    /// The indicated joint or uplink TCI state.
    UnifiedTci,
    /// The dedicated PUCCH resource with this `pucch-ResourceId`.
    PucchResource(u8),
    /// The QCL type D source of the CORESET with this `controlResourceSetId`.
    Coreset(u8),
    /// The indicated resources of the SRS resource set with this `srs-ResourceSetId`, on the first occasion.
    SrsSet(u8),
}

impl fmt::Display for UplinkBeam {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RandomAccess => f.write_str("random access"),
            Self::UnifiedTci => f.write_str("the unified TCI state"),
            Self::PucchResource(id) => write!(f, "PUCCH resource {id}"),
            Self::Coreset(id) => write!(f, "CORESET {id}"),
            Self::SrsSet(id) => write!(f, "SRS resource set {id}"),
        }
    }
}

impl Request<'_> {
    pub(super) fn beam(&self, trace: &mut Trace) -> UplinkBeam {
        let beam = match self.link.dedicated.filter(|_| !self.is_msg3()) {
            None => UplinkBeam::RandomAccess,
            Some(cell) if cell.unified_tci.is_some() => UplinkBeam::UnifiedTci,
            Some(cell) if matches!(self.precoding(), Precoding::SinglePort) => {
                let pucch = self.link.pucch(false);
                let lowest = pucch.and_then(|pucch| pucch.resources.iter().map(|resource| resource.id).min());
                let related = pucch.is_some_and(|pucch| !pucch.spatial_relations.is_empty());
                match lowest {
                    Some(id) if related || !cell.uplink.default_beam_for_pusch_0_0 => UplinkBeam::PucchResource(id),
                    _ if cell.uplink.default_beam_for_pusch_0_0 => UplinkBeam::Coreset(self.link.lowest_coreset()),
                    _ => UplinkBeam::RandomAccess,
                }
            }
            Some(_) => {
                let set = self.srs_sets().take(1 + self.dci.srs_set as usize % 2).last();
                set.map_or(UplinkBeam::RandomAccess, |set| UplinkBeam::SrsSet(set.id))
            }
        };
        explain!(trace, "38.214 6.1", "the spatial relation is that of {beam}");
        beam
    }
}
