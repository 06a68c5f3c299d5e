//! What can be checked of a command that cannot be run here.

use crate::page::{Command, Problem};
use crate::sandbox::Sandbox;

/// The scripts and configurations that it names must exist, and `ferrue` must know its subcommand and its flags.
pub fn check(command: &Command, sandbox: &Sandbox) -> Result<(), Problem> {
    let line = command.line;
    let is_ours = |word: &&str| word.starts_with("scripts/") || word.starts_with("config/");
    let mut paths = command.words().filter(is_ours);
    if let Some(missing) = paths.find(|path| !sandbox.path(path).exists()) {
        return Err(Problem::at(line, format!("{missing} does not exist")));
    }
    for (subcommand, flags) in invocations(command) {
        let text = format!("ferrue {subcommand} --help");
        let help = sandbox.run(&Command { line, text })?;
        if let Some(unknown) = flags.iter().find(|flag| !lists(&help, flag)) {
            return Err(Problem::at(line, format!("`ferrue {subcommand}` has no {unknown}")));
        }
    }
    Ok(())
}

/// The subcommand and the long flags of each `ferrue` in a command.
fn invocations(command: &Command) -> Vec<(&str, Vec<&str>)> {
    let words: Vec<_> = command.words().filter(|&word| word != "\\").collect();
    words
        .split(|word| ["|", "||", "&&", "&", ";"].contains(word))
        .filter_map(|simple| {
            let arguments = &simple[simple.iter().position(|&word| word == "ferrue")? + 1..];
            let subcommand = arguments.iter().find(|word| !word.starts_with('-'));
            // What follows `--` is the user's own command.
            let own = arguments.iter().take_while(|&&word| word != "--");
            let flags = own.filter(|word| word.starts_with("--"));
            let names = flags.map(|&flag| flag.split_once('=').map_or(flag, |(name, _)| name));
            Some((subcommand.copied().unwrap_or_default(), names.collect()))
        })
        .collect()
}

/// Only a flag's own line counts, since an example in the help can be as stale as the page.
fn lists(help: &str, flag: &str) -> bool {
    help.lines().any(|line| {
        let mut names = line.split_whitespace().take_while(|word| word.starts_with('-'));
        names.any(|name| name == flag)
    })
}

#[test]
fn only_the_flags_of_ferrue_are_looked_up_and_only_among_the_options() {
    let text = "sudo ferrue --json run \\\n --radio=loopback | grep --count a # --no".into();
    let command = Command { line: 1, text };
    assert_eq!(invocations(&command), [("run", vec!["--json", "--radio"])]);
    let help = "      --radio <SPEC>  As --band\n  -h, --help  Print help\n  ferrue run --old";
    let known = ["--radio", "--help", "--rad", "--band", "--old"].map(|flag| lists(help, flag));
    assert_eq!(known, [true, true, false, false, false]);
}
