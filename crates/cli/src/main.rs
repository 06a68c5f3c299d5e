//! The `ferrue` command.

mod failure;
mod input;
mod output;
mod resolve;
mod rrc;
mod session;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::failure::Failure;
use crate::output::Output;

/// A real-time 5G NR UE for software radios.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// Print one JSON object a line on standard output, and nothing else there
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(session::Run),
    Decode(session::Decode),
    Resolve(resolve::Arguments),
    Rrc(rrc::Arguments),
}

fn run(arguments: Arguments) -> Result<(), Failure> {
    let mut output = Output::new(arguments.json);
    match arguments.command {
        Command::Run(arguments) => session::run(arguments, &mut output)?,
        Command::Decode(arguments) => session::decode(arguments, &mut output)?,
        Command::Resolve(arguments) => resolve::run(arguments, &mut output)?,
        Command::Rrc(arguments) => rrc::run(arguments, &mut output)?,
    }
    output.flush()
}

fn main() -> ExitCode {
    run(Arguments::parse()).map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
