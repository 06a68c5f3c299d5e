//! The CSI-RS from which the precoder of an aperiodic SRS without a codebook follows (TS 38.214 6.1.1.2).

use ferrue_nr::Slot;
use ferrue_nr::config::{NzpCsiRsResourceSet, ResourceType, SrsResourceSet, SrsUsage};

use super::csi_rs::NzpResource;
use super::{CsiRsOccasion, Downlink};
use crate::cell::ServingCell;
use crate::clock::AirTime;
use crate::trace::{Trace, explain};

impl Downlink {
    /// Expects the CSI-RS of an SRS that is requested in `slot` and begins at `start`, if it has an aperiodic one.
    pub(crate) fn associate(
        &mut self,
        cell: &ServingCell,
        set: &SrsResourceSet,
        slot: Slot,
        start: AirTime,
        trace: &mut Trace,
    ) {
        let Some(csi) = cell.config.dedicated.as_ref().and_then(|cell| cell.csi.as_ref()) else {
            return;
        };
        let resource = csi
            .nzp_resources
            .iter()
            .find(|it| Some(it.id) == set.csi_rs && it.periodicity.is_none());
        let Some(resource) = resource.filter(|_| set.usage == SrsUsage::NonCodebook) else {
            return;
        };
        let bwp = cell.dl();
        // The resource need not be in any set.
        let no_set = NzpCsiRsResourceSet::default();
        let within = csi
            .nzp_sets
            .iter()
            .find(|it| it.resources.contains(&resource.id))
            .unwrap_or(&no_set);
        let signal = NzpResource::new(resource, within, ResourceType::Aperiodic, bwp.crbs);
        let end = bwp.clock.at(
            slot,
            signal.footprint.symbols.iter().next_back().map_or(0, |last| last + 1),
        );
        let slower = bwp.clock.slower(cell.ul().clock);
        // The UE need not update the precoder from a CSI-RS that ends less than this before the SRS.
        let gap = 42 << slower.mu().saturating_sub(3);
        let in_time = slower.after(end, gap) <= start;
        explain!(
            trace,
            "38.214 6.1.1.2",
            "CSI-RS {} is in this slot, {} {gap} symbols before SRS resource set {}, which {} its precoder",
            resource.id,
            if in_time { "at least" } else { "fewer than" },
            set.id,
            if in_time { "updates" } else { "keeps" }
        );
        let known = self
            .associated
            .iter()
            .any(|it| it.srs.is_some_and(|(id, _)| id == set.id));
        if !known && self.associated.len() < self.associated.capacity() {
            self.associated.push(CsiRsOccasion {
                srs: Some((set.id, in_time)),
                ..signal.in_slot(slot)
            });
        }
    }
}
