//! The spatial relation of a PUSCH (TS 38.214 6.1 and 6.1.1).

use std::fmt;

use ferrue_nr::Slot;
use ferrue_nr::config::UnifiedTciType;

use super::precoding::Precoding;
use super::request::PuschRequest;
use crate::trace::{Trace, explain};
use crate::uplink::context::UplinkContext;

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
    /// The same once a MAC CE has given it spatial relations, with the lower `pucch-SpatialRelationInfoId`.
    PucchRelation(u8, u8),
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
            Self::PucchRelation(id, relation) => write!(f, "PUCCH resource {id}, relation {relation}"),
            Self::Coreset(id) => write!(f, "CORESET {id}"),
            Self::SrsSet(id) => write!(f, "SRS resource set {id}"),
        }
    }
}

impl PuschRequest<'_> {
    pub(super) fn beam(&self, trace: &mut Trace) -> UplinkBeam {
        let beam = match self.ctx.dedicated.filter(|_| !self.is_msg3()) {
            None => UplinkBeam::RandomAccess,
            Some(cell) if cell.unified_tci.is_some() => UplinkBeam::UnifiedTci,
            // Without SRS resources to follow, as with format 0_0, it follows the lowest PUCCH resource. With
            // `enableDefaultBeamPL-ForPUSCH0-0` and no spatial relation for that, it follows the lowest CORESET.
            Some(cell) if matches!(self.precoding(), Precoding::SinglePort) => {
                let pucch = self.ctx.pucch(false);
                let lowest = pucch.and_then(|pucch| pucch.resources.iter().map(|resource| resource.id).min());
                let related = pucch.is_some_and(|pucch| !pucch.spatial_relations.is_empty());
                match lowest {
                    Some(id) if related || !cell.uplink.default_beam_for_pusch_0_0 => {
                        let activated = self.ctx.cell.activated.pucch[usize::from(self.ctx.bwp.id)].lowest;
                        match activated.filter(|relation| relation.resource == id) {
                            Some(relation) => UplinkBeam::PucchRelation(id, relation.id),
                            None => UplinkBeam::PucchResource(id),
                        }
                    }
                    _ if cell.uplink.default_beam_for_pusch_0_0 => UplinkBeam::Coreset(self.ctx.lowest_coreset()),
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

/// TS 38.214 5.1.5 and 6.1: the joint or the uplink state that is indicated in a slot for a CORESET pool.
pub(in crate::uplink) fn indicated_state(ctx: &UplinkContext, slot: Slot, pool: u8, trace: &mut Trace) -> Option<u8> {
    let activated_tci = ctx.cell.tci_at(ctx.bwp.clock.at(slot, 0));
    let pool = usize::from(pool);
    let (kind, state) = match (
        ctx.dedicated?.unified_tci?,
        ctx.bwp.dedicated.map(|bwp| &bwp.tci_states[..]),
    ) {
        (UnifiedTciType::Separate, Some([only])) => ("uplink", only.id),
        (UnifiedTciType::Separate, _) => ("uplink", activated_tci.indicated_uplink[pool]?),
        _ => (
            "joint",
            ctx.cell
                .dl()
                .tci
                .only_state()
                .or(activated_tci.indicated[pool].iter().next())?,
        ),
    };
    explain!(
        trace,
        "38.214 6.1",
        "the PUSCH in slot {} follows {kind} TCI state {state}",
        slot.0
    );
    Some(state)
}
