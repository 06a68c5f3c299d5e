//! Runs the commands of README.md and docs/, so that a page cannot go stale unseen.
//!
//! - Every command of a `sh` block runs in a bash of its own, in the order of its page, and must end with status 0.
//!   Files last until the end of the page. Variables and `cd` do not last beyond their command.
//! - A `text` or `json` block right after it is its output. Those lines must come in that order in what the block
//!   wrote to standard output and standard error. `...` stands for any text, and takes the place of times and of
//!   figures that depend on the CPU. A run of spaces counts as one.
//! - `<!-- needs: gnb -->` on the line before a `sh` block keeps it from running, as do `radio`, `root` and, for the
//!   three long scripts, `minutes`. The files and the flags that it names are still checked.
//! - `<!-- file: NAME -->` on the line before a block writes that file, where the page tells the reader to save it.
//!
//! This is a test binary of its own because its release build would disturb the tests that run against a clock.

mod output;
mod page;
mod sandbox;
mod skipped;

use std::path::{Path, PathBuf};

use crate::page::{Command, Problem, Step};
use crate::sandbox::Sandbox;

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// The README comes first, since it installs the `ferrue` that the other pages run.
fn pages() -> Vec<PathBuf> {
    let mut pages: Vec<_> = std::fs::read_dir(checkout().join("docs"))
        .unwrap()
        .map(|entry| Path::new("docs").join(entry.unwrap().file_name()))
        .filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .collect();
    pages.sort();
    pages.insert(0, "README.md".into());
    pages
}

/// Follows a page as a reader would, up to its first problem. Gives each command that ran, with its output.
fn follow(page: &Path, sandbox: &Sandbox) -> Result<Vec<(Command, String)>, Problem> {
    let steps = page::steps(&std::fs::read_to_string(checkout().join(page)).unwrap())?;
    sandbox.copy_afresh(checkout());
    let mut transcript = Vec::new();
    for step in steps {
        match step {
            Step::Save { name, text } => std::fs::write(sandbox.path(&name), text).unwrap(),
            Step::Skip(commands) => commands
                .iter()
                .try_for_each(|command| skipped::check(command, sandbox))?,
            Step::Run { commands, shown } => {
                let mut printed = String::new();
                for command in commands {
                    let output = sandbox.run(&command)?;
                    printed += &output;
                    transcript.push((command, output));
                }
                output::check(&shown, &printed)?;
            }
        }
    }
    Ok(transcript)
}

#[test]
fn every_page_can_be_followed_as_it_is_written() {
    let sandbox = Sandbox::new();
    let mut problems = Vec::new();
    for page in pages() {
        match follow(&page, &sandbox) {
            Err(Problem { line, text }) => problems.push(format!("{}:{line}: {text}", page.display())),
            Ok(transcript) if page == Path::new("README.md") => {
                let (first, output) = transcript.first().expect("the README has a command");
                assert_eq!(first.text, "cargo run --release", "the README's first command");
                assert!(output.lines().any(|line| line == "state   connected"), "{output}");
            }
            Ok(_) => {}
        }
    }
    assert!(problems.is_empty(), "\n{}", problems.join("\n\n"));
}
