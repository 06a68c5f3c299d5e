//! An answer for a person to read.

use ferrue_nr::SYMBOLS_PER_SLOT;
use serde_json::Value;

use super::answer::{Answer, slot_of};
use crate::drawing::{Background, Mark, MarkKind, Picture};
use crate::failure::Failure;
use crate::output::Output;

/// Prints the explanation if there is one, then a line for each allocation, and then a diagram of the slots.
pub(super) fn print(answer: &Answer, output: &mut Output) -> Result<(), Failure> {
    let mut slot = None;
    for step in &answer.steps {
        match step.clause {
            None => output.line(format_args!("slot {}: {}", step.slot, step.text))?,
            Some(clause) if slot == Some(step.slot) => output.line(format_args!("  {clause:<18} {}", step.text))?,
            Some(clause) => output.line(format_args!("slot {}:\n  {clause:<18} {}", step.slot, step.text))?,
        }
        slot = Some(step.slot);
    }
    if slot.is_some() {
        output.line("")?;
    }
    for line in &answer.lines {
        output.line(format_args!("slot {}: {}", slot_of(line), summary(line)))?;
    }
    draw(&super::picture::of(answer), output)
}

/// A line of the answer as `event name=value ...`.
fn summary(line: &Value) -> String {
    let plain = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    if line["event"] == "rejected" {
        return format!(
            "rejected {}: {} (TS {})",
            plain(&line["format"]),
            plain(&line["reason"]),
            plain(&line["clause"])
        );
    }
    let fields = line
        .as_object()
        .into_iter()
        .flatten()
        .filter(|(name, _)| !["event", "slot", "occasions"].contains(&name.as_str()));
    let prbs = line["occasions"]
        .as_array()
        .into_iter()
        .flatten()
        .find_map(|occasion| occasion.get("prbs"));
    let fields = fields
        .map(|(name, value)| (name.as_str(), value))
        .chain(prbs.map(|prbs| ("prbs", prbs)));
    fields.fold(plain(&line["event"]), |text, (name, value)| {
        format!("{text} {name}={}", plain(value))
    })
}

/// Draws a row for each slot in which something happens, and a column for each symbol.
fn draw(picture: &Picture, output: &mut Output) -> Result<(), Failure> {
    if picture.slots.is_empty() {
        return output.line("Nothing is scheduled.");
    }
    output.line("\n   slot  0   4   8   12")?;
    for (&slot, marks) in &picture.slots {
        let symbols: String = (0..SYMBOLS_PER_SLOT as u8)
            .map(|symbol| letter(marks, picture.background(slot), symbol))
            .collect();
        let labels: Vec<_> = marks.iter().map(|mark| mark.label.as_str()).collect();
        output.line(format_args!("{slot:>7}  {symbols}  {}", labels.join("; ")))?;
    }
    let legend = MarkKind::ALL.map(|kind| format!("{} {}", kind.letter(), kind.name()));
    output.line(format_args!(
        "\n{}\ns SSB, - downlink, _ uplink, . flexible or paired",
        legend.join(", ")
    ))
}

/// The letter of the topmost mark on a symbol, or else that of its background.
fn letter(marks: &[Mark], background: Background, symbol: u8) -> char {
    let on_symbol = marks.iter().filter(|mark| mark.symbols.contains(symbol));
    match on_symbol.map(|mark| mark.kind).max() {
        Some(kind) => kind.letter(),
        None if background.ssb.contains(symbol) => 's',
        None if background.downlink.contains(symbol) => '-',
        None if background.uplink.contains(symbol) => '_',
        None => '.',
    }
}
