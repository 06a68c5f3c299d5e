//! The `pdsch` and `csi_rs` lines.

use std::collections::BTreeMap;

use ferrue_control::{Controller, CsiRsOccasion, Reception, Trace};
use ferrue_nr::{RbSet, RntiKind};
use serde_json::{Value, json};

use super::answer::{Answer, Signal, ranges, rate, without_nulls};
use super::scenario::RNTIS;

/// The line of each block, by serving cell, PDSCH and codeword.
#[derive(Default)]
pub(super) struct Pdschs(BTreeMap<(u8, u32, usize), Value>);

impl Pdschs {
    pub(super) fn add(&mut self, reception: &Reception) {
        for (codeword, block) in reception.blocks.iter().enumerate() {
            let line = self
                .0
                .entry((reception.serving_cell, reception.id, codeword))
                .or_insert_with(|| line(reception, codeword));
            if block.skippable {
                line["skippable"] = true.into();
            }
            if let Some(occasions) = line["occasions"].as_array_mut() {
                occasions.push(occasion(reception, codeword));
            }
        }
    }

    /// Those that have an occasion left.
    pub(super) fn lines(self) -> impl Iterator<Item = Value> {
        self.0.into_values().filter(|line| {
            line["occasions"]
                .as_array()
                .is_some_and(|all| all.iter().any(|it| it["omitted"] == false))
        })
    }
}

fn line(reception: &Reception, index: usize) -> Value {
    let block = reception.blocks[index];
    let codeword = reception.pdsch.codewords[index];
    let two = reception.two_codewords_configured;
    without_nulls(json!({
        "event": "pdsch",
        "serving_cell": Some(reception.serving_cell).filter(|&cell| cell != 0),
        "rnti": RNTIS.iter().find(|(_, kind)| *kind == reception.kind).map(|(name, _)| name),
        "format": reception.format.name(),
        "harq": reception.harq,
        "ndi": matches!(reception.kind, RntiKind::C | RntiKind::McsC | RntiKind::Tc | RntiKind::G).then_some(u8::from(block.ndi)),
        "config_index": reception.sps_index,
        "tb": two.then_some(block.number),
        "codeword": two.then_some(index),
        "mcs": block.mcs,
        "qm": codeword.qm,
        "rate": (!block.reserved_mcs).then(|| rate(codeword.rate_x2048)),
        "tbs": codeword.tbs,
        "layers": codeword.layers,
        "harq_ack_slot": reception.ack_slot.map(|slot| slot.0),
        "occasions": [],
    }))
}

fn occasion(reception: &Reception, codeword: usize) -> Value {
    let pdsch = &reception.pdsch;
    let mut occasion = json!({ "slot": pdsch.slot.0, "start": pdsch.symbols.start, "length": pdsch.symbols.length, "omitted": reception.omitted });
    if reception.omitted {
        return occasion;
    }
    let in_bwp = |prb: u16| (pdsch.origin.0 + prb).saturating_sub(reception.bandwidth_part.start.0);
    let prbs: RbSet = pdsch.prbs().map(|prb| in_bwp(prb.0)).collect();
    let second: RbSet = pdsch.second_beam.iter().map(in_bwp).collect();
    occasion["rv"] = pdsch.codewords[codeword].rv.into();
    occasion["prbs"] = ranges(prbs);
    occasion["dmrs_symbols"] = pdsch.dmrs.symbols.iter().collect();
    occasion["tci"] = reception.tci.iter().copied().collect();
    if !reception.pdcch_first.is_empty() {
        occasion["pdcch_first"] = reception.pdcch_first.iter().collect();
    }
    if !second.is_empty() {
        occasion["tci_prbs"] = json!([ranges(prbs - second), ranges(second)]);
    }
    occasion
}

/// Adds a line for each aperiodic set of the current slot.
pub(super) fn csi_rs(controller: &Controller, trace: &mut Trace, answer: &mut Answer) {
    let slot = controller.slot().0;
    let mut triggered = Vec::<CsiRsOccasion>::new();
    controller.csi_rs(trace, |occasion| {
        triggered.extend(occasion.aperiodic.then_some(occasion))
    });
    let set_of = |it: &CsiRsOccasion| (it.serving_cell, it.resource_set, it.srs);
    for resources in triggered.chunk_by(|a, b| set_of(a) == set_of(b) && a.resource != b.resource) {
        let first = &resources[0];
        let set = first.resource_set;
        let tci: Vec<_> = resources.iter().filter_map(|resource| resource.tci).collect();
        answer.lines.push(without_nulls(json!({
            "event": "csi_rs",
            "serving_cell": Some(first.serving_cell).filter(|&cell| cell != 0),
            "slot": first.signal.slot.0,
            "resource_set": set,
            "tci": tci,
            "srs_resource_set": first.srs.map(|(id, _)| id),
            "updates_precoder": first.srs.map(|(_, in_time)| in_time),
        })));
        let groups = resources.iter().flat_map(|it| {
            it.signal
                .groups
                .iter()
                .flat_map(|&(_, l)| l..l + it.signal.cdm.shape().1)
        });
        answer.signals.entry(slot).or_default().push(Signal::CsiRs {
            symbols: groups.collect(),
            set,
        });
    }
}
