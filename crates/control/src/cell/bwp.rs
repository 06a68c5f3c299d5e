//! Where a BWP lies, and what is worked out for each downlink one.

use std::ops::Range;

use ferrue_nr::Crb;
use ferrue_nr::config::{Bwp, Carrier, GuardBands};

use super::{RbSets, rb_sets};
use crate::clock::Clock;
use crate::downlink::{CsiSetup, PdschSetup, TciSetup};
use crate::pdcch::PdcchSetup;
use crate::riv_sliv::riv_range;

/// Every `BWP-Id`: 0 for the initial BWP, and up to four more.
pub(crate) const BWP_IDS: Range<u8> = 0..5;

/// A `locationAndBandwidth` is a RIV among this many RBs (TS 38.213 12).
pub(super) const MAX_RBS: u16 = 275;

/// Consecutive CRBs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct CrbRange {
    pub start: Crb,
    pub size: u16,
}

impl CrbRange {
    /// The CRBs that a `locationAndBandwidth` names on a carrier.
    pub(crate) fn located(location_and_bandwidth: u16, carrier: &Carrier) -> Self {
        let rbs = riv_range(location_and_bandwidth.into(), MAX_RBS).unwrap_or(0..1);
        Self {
            start: Crb(carrier.offset + rbs.start),
            size: rbs.end - rbs.start,
        }
    }

    pub(crate) fn end(self) -> u16 {
        self.start.0 + self.size
    }

    pub(crate) fn contains(self, crbs: Range<u16>) -> bool {
        self.start.0 <= crbs.start && crbs.end <= self.end()
    }
}

/// A BWP of either direction.
#[derive(Clone, Debug, Default)]
pub(crate) struct BwpLayout {
    pub id: u8,
    pub clock: Clock,
    pub crbs: CrbRange,
    /// The carrier of its numerology.
    pub carrier: Carrier,
    /// Empty outside shared spectrum.
    pub rb_sets: RbSets,
}

impl BwpLayout {
    /// `guards` has the configured intra-cell guard bands in shared spectrum, and is `None` elsewhere.
    pub(super) fn new(id: u8, generic: &Bwp, carriers: &[Carrier], guards: Option<&[GuardBands]>) -> Self {
        let carrier = carriers
            .iter()
            .find(|carrier| carrier.numerology == generic.numerology)
            .cloned()
            .unwrap_or_default();
        let crbs = CrbRange::located(generic.location_and_bandwidth, &carrier);
        let rb_sets = guards
            .map(|guards| rb_sets::within(crbs, &carrier, guards))
            .unwrap_or_default();
        Self {
            id,
            clock: Clock::new(generic.numerology, generic.extended_prefix),
            crbs,
            carrier,
            rb_sets,
        }
    }
}

/// A downlink BWP with its channels.
#[derive(Clone, Debug)]
pub(crate) struct DownlinkBwp {
    pub(super) layout: BwpLayout,
    pub pdcch: PdcchSetup,
    pub pdsch: PdschSetup,
    pub tci: TciSetup,
    pub csi: CsiSetup,
}

impl std::ops::Deref for DownlinkBwp {
    type Target = BwpLayout;
    fn deref(&self) -> &BwpLayout {
        &self.layout
    }
}
