//! `ferrue resolve`: configuration and DCIs in, allocations out.

mod answer;
mod defaults;
mod downlink;
mod picture;
mod scenario;
mod text;
mod uplink;
mod walk;

use std::path::PathBuf;

use serde_json::json;

use crate::failure::Failure;
use crate::output::Output;

/// Turn RRC configuration and DCIs into allocations, with no signal processing
#[derive(clap::Args)]
#[command(after_help = "Examples:
  ferrue resolve config/scenarios/aggregation.toml --explain
  ferrue resolve scenario.json --json
  ferrue resolve config/scenarios/multi-trp.toml --svg slots.svg")]
pub(crate) struct Arguments {
    /// The scenario, in JSON or TOML
    scenario: PathBuf,
    /// Show each step with its clause
    #[arg(long)]
    explain: bool,
    /// Draw the slots and resource blocks into this file
    #[arg(long, value_name = "PATH")]
    svg: Option<PathBuf>,
}

pub(crate) fn run(arguments: Arguments, output: &mut Output) -> Result<(), Failure> {
    let in_file = |cause| Failure::input(format!("{}: {cause}", arguments.scenario.display()));
    let text = crate::input::read_text(&arguments.scenario)?;
    if text.trim().is_empty() {
        return Err(in_file("the file is empty".into()));
    }
    let scenario = scenario::Scenario::parse(&text).map_err(in_file)?;
    let answer = walk::resolve(&scenario, arguments.explain).map_err(in_file)?;
    if let Some(path) = &arguments.svg {
        let written = std::fs::write(path, crate::drawing::slots::draw(&picture::of(&answer)));
        written.map_err(|error| Failure::job(format!("cannot write {}: {error}", path.display())))?;
    }
    if !output.is_json() {
        return text::print(&answer, output);
    }
    for step in &answer.steps {
        output.json(&json!({ "event": "step", "slot": step.slot, "clause": step.clause, "text": step.text }))?;
    }
    for line in &answer.lines {
        output.json(line)?;
    }
    Ok(())
}
