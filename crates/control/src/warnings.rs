//! Configurations that the standard does not expect, and under which the procedures carry on.

use std::collections::BTreeMap;

use ferrue_nr::config::{BundleSize, PdschConfig, ResourceAllocation};

use crate::Controller;
use crate::cell::{Cell, DownlinkPart};
use crate::downlink::{Scope, Target};

impl Controller {
    /// What the configuration in force has that a UE "is not expected" to be given, each with its clause.
    pub fn warnings(&self) -> Vec<String> {
        let (cell, mut warnings) = (&self.cell, Vec::new());
        for part in &cell.downlink_parts {
            let pdsch = cell.downlink_dedicated(part.id).and_then(|bwp| bwp.pdsch.as_ref());
            let found =
                sources(cell, part).into_iter().chain(pdsch.into_iter().flat_map(|pdsch| conflicts(part, pdsch)));
            warnings
                .extend(found.chain(rb_sets(part)).map(|warning| format!("in bandwidth part {}, {warning}", part.id)));
        }
        let schemes = cell.config.dedicated.as_ref().and_then(|cell| cell.sfn_scheme_pdcch.zip(cell.sfn_scheme_pdsch));
        if schemes.is_some_and(|(pdcch, pdsch)| pdcch != pdsch) {
            warnings.push("sfnSchemePDCCH and sfnSchemePDSCH differ (TS 38.214 5.1)".into());
        }
        if self.formats.too_many(&cell.dl().pdcch.spaces) {
            warnings
                .push("more than three DCI sizes with the C-RNTI remain after alignment (TS 38.212 7.3.1.0)".into());
        }
        warnings
    }
}

/// The TCI states that the configuration itself applies to CORESETs and periodic CSI-RS.
fn sources(cell: &Cell, part: &DownlinkPart) -> Vec<String> {
    let coresets =
        cell.downlink_dedicated(part.id).into_iter().flat_map(|bwp| &bwp.pdcch).flat_map(|pdcch| &pdcch.coresets);
    let of_coresets =
        coresets.flat_map(|it| it.tci_states.iter().map(|&state| (state, Target::Dmrs, format!("CORESET {}", it.id))));
    let of_signals = part.csi.states().map(|(resource, state, target)| (state, target, format!("CSI-RS {resource}")));
    let unfit = of_coresets.chain(of_signals).filter(|&(state, target, _)| !part.beams.allows(state, target));
    let mut users = BTreeMap::<_, Vec<_>>::new();
    unfit.for_each(|(state, _, user)| users.entry(state).or_default().push(user));
    let warning = |(state, users): (_, Vec<String>)| {
        let users = users.join(", ");
        format!("the QCL types and sources of TCI state {state} are not allowed for {users} (TS 38.214 5.1.5)")
    };
    users.into_iter().map(warning).collect()
}

fn conflicts(part: &DownlinkPart, pdsch: &PdschConfig) -> impl Iterator<Item = String> + use<> {
    let repeated = pdsch.time_domain.iter().chain(&pdsch.time_domain_1_2).any(|row| row.repetitions.is_some());
    let (scheme, aggregated) = (pdsch.fdm_tdm.is_some(), pdsch.aggregation_factor.is_some());
    let several = pdsch.multi_time_domain.iter().any(|row| row.allocations.len() > 1);
    let repeated_rows =
        pdsch.multi_time_domain.iter().flat_map(|row| &row.allocations).any(|row| row.repetitions.is_some());
    let long_dmrs =
        pdsch.dmrs_a.iter().chain(&pdsch.dmrs_b).any(|dmrs| dmrs.max_length == 2 && dmrs.additional_position > 1);
    let pairs = part.pdsch.profile(Scope::F1_1).fdra.is_some_and(|fdra| fdra.groups.size() == 2)
        && pdsch.resource_allocation != ResourceAllocation::Type1;
    let wide_precoding = pdsch.prb_bundling.size == BundleSize::Four && (pairs || pdsch.interleaver_bundle == Some(2));
    let rules = [
        (scheme && repeated, "repetitionScheme comes with repetitionNumber (TS 38.214 5.1)"),
        (
            aggregated && (scheme || repeated),
            "pdsch-AggregationFactor comes with another kind of repetition (TS 38.214 5.1.2.1)",
        ),
        (several && repeated_rows, "the list for multiple PDSCHs has repetitionNumber (TS 38.214 5.1.2.1)"),
        (long_dmrs, "maxLength len2 comes with more than one additional DM-RS (TS 38.214 5.1.6.2)"),
        (wide_precoding, "precoding groups of four come with groups or bundles of two (TS 38.214 5.1.2.3)"),
    ];
    rules.into_iter().filter(|(broken, _)| *broken).map(|(_, text)| text.to_owned())
}

fn rb_sets(part: &DownlinkPart) -> Option<String> {
    let (first, last) = part.rb_sets.first().zip(part.rb_sets.last())?;
    let aligned = (first.start, last.end) == (part.region.start.0, part.region.end());
    (!aligned).then(|| "the edges are not those of RB sets (TS 38.214 7)".to_owned())
}
