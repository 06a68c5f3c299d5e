//! The `pusch` lines.

use std::ops::RangeInclusive;

use ferrue_control::{
    Controller, DetectedDci, GrantSource, PuschAllocation, PuschOccasion, RarGrant, Rejection, Trace,
};
use ferrue_nr::{Rnti, Slot};
use serde::Deserialize;
use serde_json::{Value, json};

use super::answer::{ranges, rate, without_nulls};
use super::scenario::rnti_name;

/// The uplink grant of a random access response.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Rar {
    hopping: u32,
    fdra: u32,
    tdra: u32,
    mcs: u32,
    msg3_repetition: bool,
}

/// Applies the grant of a RAR whose PDSCH ends in `slot`.
pub(super) fn rar(controller: &mut Controller, slot: Slot, rar: &Rar, trace: &mut Trace) -> Result<(), Rejection> {
    let mut grant = RarGrant::default();
    grant.hopping = rar.hopping;
    grant.fdra = rar.fdra;
    grant.tdra = rar.tdra;
    grant.mcs = rar.mcs;
    grant.repetition = rar.msg3_repetition;
    controller.obey_response(&grant, slot, Rnti::default(), trace)
}

/// Adds the lines of the PUSCHs that this DCI comes too late to change.
pub(super) fn before_dci(
    controller: &mut Controller,
    detected: &DetectedDci,
    trace: &mut Trace,
    lines: &mut Vec<Value>,
) {
    controller.settle_uplink_before(detected, trace, |allocation| lines.push(line(allocation)));
}

/// Adds the lines of the TBs that have ended with the current slot.
pub(super) fn end_slot(controller: &mut Controller, trace: &mut Trace, lines: &mut Vec<Value>) {
    controller.settle_uplink(trace, |allocation| lines.push(line(allocation)));
}

/// Adds the lines of the TBs that are still under way when the scenario ends.
pub(super) fn finish(controller: &mut Controller, trace: &mut Trace, lines: &mut Vec<Value>) {
    controller.finish_uplink(trace, |allocation| lines.push(line(allocation)));
}

fn line(allocation: &PuschAllocation) -> Value {
    let codeword = &allocation.codeword;
    let (grant, index) = match allocation.source {
        GrantSource::Dci(format) => (format.name(), None),
        GrantSource::Configured(index) => ("configured", index),
        GrantSource::SemiPersistentCsi => ("semi_persistent_csi", None),
        _ => ("rar", None),
    };
    let occasions = allocation.occasions.iter().map(|it| occasion(allocation, it));
    without_nulls(json!({
        "event": "pusch",
        "serving_cell": Some(allocation.serving_cell).filter(|&cell| cell != 0),
        "rnti": rnti_name(allocation.kind),
        "supplementary": allocation.supplementary.then_some(true),
        "grant": grant,
        "harq": (codeword.tbs > 0).then_some(allocation.harq),
        "ndi": allocation.ndi.map(u8::from),
        "config_index": index,
        "mcs": allocation.mcs,
        "qm": codeword.qm,
        "rate": allocation.rate_x2048.map(rate),
        "tbs": codeword.tbs,
        "layers": codeword.layers,
        "csi_reports": Some(&allocation.csi_reports[..]).filter(|reports| !reports.is_empty()),
        "beam": allocation.beam.to_string(),
        "nominal_windows": windows(allocation.nominal_windows()),
        "actual_windows": windows(allocation.actual_windows()),
        "occasions": occasions.collect::<Value>(),
    }))
}

/// The first and the last slot of each time domain window for DM-RS bundling, or `None` if there is none.
fn windows(windows: impl Iterator<Item = RangeInclusive<Slot>>) -> Option<Vec<[u64; 2]>> {
    let windows: Vec<_> = windows.map(|window| [window.start().0, window.end().0]).collect();
    (!windows.is_empty()).then_some(windows)
}

fn occasion(allocation: &PuschAllocation, occasion: &PuschOccasion) -> Value {
    let slot = occasion.slot.0;
    let symbols = occasion.symbols;
    if let Some(omission) = occasion.omitted {
        let reason = omission.to_string();
        return json!({ "slot": slot, "start": symbols.start, "length": symbols.length, "omitted": true, "reason": reason });
    }
    let pusch = allocation.channel(occasion);
    without_nulls(json!({
        "slot": slot,
        "start": symbols.start,
        "length": symbols.length,
        "omitted": false,
        "rv": occasion.rv,
        "prbs": ranges(pusch.prbs),
        "second_hop": pusch.second_hop.map(|(start, prbs)| json!({ "start": start, "prbs": ranges(prbs) })),
        "dmrs_symbols": pusch.dmrs.symbols.iter().collect::<Value>(),
        "tci": occasion.tci.map(|state| [state]),
        "srs_set": occasion.srs_set,
        "srs_resources": Some(allocation.srs_resources(occasion).collect::<Vec<_>>()).filter(|all| !all.is_empty()),
        "tpmi": pusch.tpmi,
        "csi": (!allocation.csi_reports.is_empty()).then_some(occasion.csi),
    }))
}
