//! `ferrue rrc`: prints one RRC message.

use ferrue_rrc::InForce;
use serde_json::Value;

use crate::failure::{Failure, diagnose};
use crate::input::message_bytes;
use crate::output::Output;

/// Decode one RRC message
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ferrue rrc BCCH-BCH-Message 626304
  ferrue rrc RRCReconfiguration @reconfig.raw --json")]
pub(crate) struct Arguments {
    /// The ASN.1 name of the type, such as BCCH-DL-SCH-Message, DL-DCCH-Message or CellGroupConfig
    #[arg(value_name = "TYPE")]
    type_name: String,
    /// The UPER bytes in hex, or @PATH of a file of hex or of raw bytes
    #[arg(required = true)]
    hex: Vec<String>,
}

pub(crate) fn run(arguments: Arguments, output: &mut Output) -> Result<(), Failure> {
    let Arguments { type_name, hex } = arguments;
    let message =
        ferrue_rrc::decode(&type_name, &message_bytes(&type_name, &hex.join(" "))?).map_err(Failure::input)?;
    match message {
        _ if !output.is_json() => print_tree(&type_name, &message, 0, output)?,
        Value::Object(_) => output.json(&message)?,
        // Each line of `--json` is an object, so any other value is put under the name of its type.
        _ => output.json(&serde_json::json!({ &type_name: message }))?,
    }
    // A message that configures nothing cannot be applied, which is no fault here.
    let unsupported = InForce::default()
        .apply_decoded(&type_name, &message)
        .map(|applied| applied.unsupported);
    if let Some(names) = unsupported.ok().filter(|names| !names.is_empty()) {
        output.flush()?;
        diagnose(format_args!("note: ferrue would not obey {}", names.join(", ")));
    }
    Ok(())
}

/// The text of a value that needs no lines of its own, which is one that holds no fields.
fn in_one_line(value: &Value) -> Option<String> {
    match value {
        Value::Object(fields) => fields.is_empty().then(|| "{}".to_owned()),
        Value::Array(items) => {
            let items: Option<Vec<_>> = items.iter().map(in_one_line).collect();
            Some(format!("[{}]", items?.join(", ")))
        }
        Value::String(text) => Some(text.clone()),
        other => Some(other.to_string()),
    }
}

fn print_tree(name: &str, value: &Value, indent: usize, output: &mut Output) -> Result<(), Failure> {
    if let Some(text) = in_one_line(value) {
        return output.line(format_args!("{:indent$}{name}: {text}", ""));
    }
    output.line(format_args!("{:indent$}{name}", ""))?;
    for (name, field) in value.as_object().into_iter().flatten() {
        print_tree(name, field, indent + 2, output)?;
    }
    for (index, item) in value.as_array().into_iter().flatten().enumerate() {
        print_tree(&format!("[{index}]"), item, indent + 2, output)?;
    }
    Ok(())
}
