//! The `pusch` lines.

use ferrue_control::{Controller, Rejection, Trace};
use ferrue_nr::Slot;
use serde::Deserialize;
use serde_json::Value;

/// The uplink grant of a random access response.
#[derive(Default, Deserialize)]
#[serde(default)]
pub(super) struct Rar {}

/// Takes the grant of a response whose PDSCH ends in `slot`.
pub(super) fn rar(_: &mut Controller, _slot: Slot, _: &Rar, _: &mut Trace) -> Result<(), Rejection> {
    Ok(())
}

/// Adds the lines of the blocks that have ended with the current slot.
pub(super) fn end_slot(_: &mut Controller, _: &mut Trace, _lines: &mut Vec<Value>) {}

/// Adds those of the blocks that are still under way.
pub(super) fn finish(_: &mut Controller, _: &mut Trace, _lines: &mut Vec<Value>) {}
