//! What a scenario resolves to.

use std::collections::BTreeMap;

use ferrue_nr::{RbSet, SymbolRange, SymbolSet};
use serde_json::{Value, json};

use crate::drawing::Background;

/// All that came of a scenario. The walk fills it in, and the text, the JSON and the picture are all made from it.
#[derive(Default)]
pub(super) struct Answer {
    /// The objects of `--json`, in their final order.
    pub lines: Vec<Value>,
    /// The explanation, which is empty without `--explain`.
    pub steps: Vec<Step>,
    /// The TDD directions and the SSB of each slot, from slot 0 on.
    pub backgrounds: Vec<Background>,
    /// The PDCCHs and the aperiodic CSI-RS by slot. The picture needs their symbols, which no line holds.
    pub signals: BTreeMap<u64, Vec<Signal>>,
}

/// One line of the explanation.
pub(super) struct Step {
    pub slot: u64,
    /// The clause that applies, or `None` if this line names the event that the next steps explain.
    pub clause: Option<&'static str>,
    pub text: String,
}

pub(super) enum Signal {
    Pdcch {
        symbols: SymbolRange,
        label: String,
        rejected: bool,
    },
    CsiRs {
        symbols: SymbolSet,
        set: u8,
    },
}

/// The runs of PRBs as inclusive ranges, such as `[[0, 3], [8, 8]]`.
pub(super) fn ranges(prbs: RbSet) -> Value {
    prbs.ranges().map(|range| json!([range.start, range.end - 1])).collect()
}

/// The code rate as R x 1024, which is a whole number or a half.
pub(super) fn rate(rate_x2048: u16) -> Value {
    if rate_x2048.is_multiple_of(2) {
        json!(rate_x2048 / 2)
    } else {
        json!(f64::from(rate_x2048) / 2.0)
    }
}

/// Removes the null fields of an object, which are those that do not apply.
pub(super) fn without_nulls(mut object: Value) -> Value {
    if let Some(fields) = object.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    object
}

/// The slot of a line's first occasion, or the line's own slot if it has no occasions.
pub(super) fn slot_of(line: &Value) -> u64 {
    line["occasions"][0]["slot"]
        .as_u64()
        .or(line["slot"].as_u64())
        .unwrap_or(0)
}

impl Answer {
    /// Sorts the lines, and drops those that start in slot `until` or later.
    pub(super) fn finish(&mut self, until: u64) {
        self.lines.retain(|line| slot_of(line) < until);
        self.lines.sort_by_cached_key(|line| {
            let kind = ["rejected", "csi_rs", "pdsch", "pusch"]
                .iter()
                .position(|kind| line["event"] == *kind);
            (
                slot_of(line),
                kind,
                [&line["occasions"][0]["start"], &line["tb"], &line["resource_set"]].map(Value::as_u64),
            )
        });
    }
}
