//! Which identifiers the UE listens for, and in which search spaces (TS 38.213 10.1).

use ferrue_nr::{Rnti, RntiKind};

use super::SearchSpaceSet;
use crate::cell::ServingCell;
use crate::dci::Format;
use crate::uplink;

/// In the order in which they claim a value that two of them have.
const KINDS: [RntiKind; 13] = {
    use RntiKind::*;
    [Si, P, Mcch, C, McsC, Cs, SpCsi, Tc, G, GCs, GBroadcast, MsgB, Ra]
};

/// The RNTIs that the UE monitors. One that the MAC has set takes the place of the configured one of its kind.
#[derive(Clone, Debug)]
pub(crate) struct Rntis {
    watched: [Option<Rnti>; KINDS.len()],
    /// Every RA-RNTI of the cell's PRACH occasions is watched.
    pub any_ra: bool,
}

impl Default for Rntis {
    fn default() -> Self {
        let mut rntis = Self {
            watched: [None; KINDS.len()],
            any_ra: false,
        };
        rntis.watch(RntiKind::Si, Some(Rnti::SI));
        rntis.watch(RntiKind::P, Some(Rnti::P));
        rntis.watch(RntiKind::Mcch, Some(Rnti::MCCH));
        rntis
    }
}

fn position(kind: RntiKind) -> Option<usize> {
    KINDS.iter().position(|&known| known == kind)
}

impl Rntis {
    pub(crate) fn watch(&mut self, kind: RntiKind, rnti: Option<Rnti>) {
        if let Some(position) = position(kind) {
            self.watched[position] = rnti;
        }
    }

    /// The identifier of a kind, or the first of several.
    pub(crate) fn of(&self, cell: &ServingCell, kind: RntiKind) -> Option<Rnti> {
        let physical = &cell.config.physical;
        let mac = &cell.config.mac;
        self.watched[position(kind)?].or_else(|| match kind {
            RntiKind::C => cell.config.c_rnti,
            RntiKind::McsC => physical.mcs_c_rnti,
            RntiKind::Cs => physical.cs_rnti,
            RntiKind::SpCsi => physical.sp_csi_rnti,
            RntiKind::G => mac.g_rntis.first().map(|group| group.rnti),
            RntiKind::GCs => mac.g_cs_rntis.first().map(|group| group.rnti),
            _ => None,
        })
    }

    /// Whether anything is listened for in `space`.
    pub(super) fn listen_in(&self, cell: &ServingCell, space: &SearchSpaceSet) -> bool {
        let watched = |kind| self.of(cell, kind).is_some() || kind == RntiKind::Ra && self.any_ra;
        (space.common || watched(RntiKind::C)) && KINDS.into_iter().any(|kind| is_sent_in(kind, space) && watched(kind))
    }

    /// What `rnti` is to the UE, if it is listened for in `space`.
    pub(crate) fn kind_of(&self, cell: &ServingCell, rnti: Rnti, space: &SearchSpaceSet) -> Option<RntiKind> {
        let is = |kind| match kind {
            _ if self.of(cell, kind) == Some(rnti) => true,
            RntiKind::G => cell.config.mac.g_rntis.iter().any(|group| group.rnti == rnti),
            RntiKind::GCs => cell.config.mac.g_cs_rntis.iter().any(|group| group.rnti == rnti),
            RntiKind::Ra => self.any_ra && uplink::is_ra_rnti(cell, rnti),
            _ => false,
        };
        KINDS.into_iter().find(|&kind| is_sent_in(kind, space) && is(kind))
    }
}

/// Whether a PDCCH with this kind of RNTI can be in `space`.
fn is_sent_in(kind: RntiKind, space: &SearchSpaceSet) -> bool {
    match kind {
        RntiKind::Si => space.css_types.sib1 || space.css_types.other_si,
        RntiKind::P => space.css_types.paging,
        RntiKind::Ra | RntiKind::MsgB | RntiKind::Tc => space.css_types.random_access,
        RntiKind::SpCsi => space.has(Format::F0_1) || space.has(Format::F0_2),
        RntiKind::G | RntiKind::GCs => space.has(Format::F4_1) || space.has(Format::F4_2),
        RntiKind::GBroadcast | RntiKind::Mcch => space.has(Format::F4_0),
        _ => !space.common || space.has(Format::F1_0),
    }
}
