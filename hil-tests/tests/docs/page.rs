//! What a page of Markdown tells its reader to do.

/// What is wrong at a line of a page.
#[derive(Debug)]
pub struct Problem {
    pub line: usize,
    pub text: String,
}

impl Problem {
    pub fn at(line: usize, text: impl Into<String>) -> Self {
        let text = text.into();
        Self { line, text }
    }
}

/// A line of a page, with its number.
pub type Line = (usize, String);

/// A command of the shell, which may go on over several lines.
#[derive(Debug, PartialEq)]
pub struct Command {
    pub line: usize,
    pub text: String,
}

#[derive(Debug, PartialEq)]
pub enum Step {
    Run { commands: Vec<Command>, shown: Vec<Line> },
    Skip(Vec<Command>),
    Save { name: String, text: String },
}

/// The first would run this test again, and the others take many minutes.
const LONG_SCRIPTS: [&str; 3] = ["scripts/test", "scripts/benchmark.py", "scripts/package"];

/// A fenced code block.
struct Block<'a> {
    line: usize,
    language: &'a str,
    /// The text of the HTML comment on the line before it.
    mark: Option<&'a str>,
    /// Whether only empty lines part it from the block before.
    is_adjacent: bool,
    lines: Vec<Line>,
}

fn blocks(page: &str) -> Result<Vec<Block<'_>>, Problem> {
    let is_fence = |text: &str| text.trim_start().starts_with("```");
    let mut lines = (1..).zip(page.lines()).peekable();
    let mut blocks = Vec::new();
    let mut mark = None;
    let mut is_adjacent = false;
    while let Some((line, text)) = lines.next() {
        if let Some(comment) = text.trim().strip_prefix("<!--") {
            if !lines.peek().is_some_and(|(_, next)| is_fence(next)) {
                return Err(Problem::at(line, "a mark must be on the line before its block"));
            }
            mark = Some(comment.trim_end_matches("-->").trim());
        }
        if !is_fence(text) {
            is_adjacent &= text.trim().is_empty();
            continue;
        }
        let body = std::iter::from_fn(|| lines.next_if(|(_, text)| !is_fence(text)));
        blocks.push(Block {
            line,
            language: text.trim().trim_start_matches('`'),
            mark: mark.take(),
            is_adjacent,
            lines: body.map(|(line, text)| (line, text.to_owned())).collect(),
        });
        lines.next().ok_or(Problem::at(line, "the block is not closed"))?;
        is_adjacent = true;
    }
    Ok(blocks)
}

/// Bash itself knows where a quotation, a loop or a here-document ends. Of an open here-document it only warns.
fn is_complete(command: &str) -> bool {
    let parsed = std::process::Command::new("bash")
        .args(["-n", "-c", command])
        .output()
        .expect("bash runs");
    !command.ends_with('\\') && parsed.status.success() && parsed.stderr.is_empty()
}

fn commands(block: &Block) -> Result<Vec<Command>, Problem> {
    let mut commands = Vec::new();
    let mut lines = block.lines.iter().cloned();
    while let Some((line, mut text)) = lines.find(|(_, text)| !text.trim().is_empty() && !text.starts_with('#')) {
        while !is_complete(&text) {
            let (_, more) = lines.next().ok_or(Problem::at(line, "bash cannot parse the command"))?;
            text = format!("{text}\n{more}");
        }
        commands.push(Command { line, text });
    }
    Ok(commands)
}

fn long_scripts(block: &Block) -> Result<Vec<Command>, Problem> {
    let commands = commands(block)?;
    let is_long = |command: &Command| command.words().any(|word| LONG_SCRIPTS.contains(&word));
    match commands.iter().find(|command| !is_long(command)) {
        Some(other) => Err(Problem::at(
            other.line,
            format!("`needs: minutes` is only for {}", LONG_SCRIPTS.join(", ")),
        )),
        None => Ok(commands),
    }
}

impl Command {
    /// Its words up to a comment. Quotes are not looked at.
    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.text.split_whitespace().take_while(|word| !word.starts_with('#'))
    }
}

pub fn steps(page: &str) -> Result<Vec<Step>, Problem> {
    let mut steps = Vec::new();
    let mut blocks = blocks(page)?.into_iter().peekable();
    while let Some(block) = blocks.next() {
        let step = match (block.language, block.mark) {
            ("sh", None) => Step::Run {
                commands: commands(&block)?,
                shown: blocks
                    .next_if(|next| next.is_adjacent && matches!(next.language, "text" | "json"))
                    .map_or(Vec::new(), |output| output.lines),
            },
            ("sh", Some("needs: gnb" | "needs: radio" | "needs: root")) => Step::Skip(commands(&block)?),
            ("sh", Some("needs: minutes")) => Step::Skip(long_scripts(&block)?),
            // Commands under another name would never be run.
            ("" | "bash" | "shell" | "console", _) => {
                return Err(Problem::at(block.line, "commands go in `sh`, and output in `text`"));
            }
            (_, Some(mark)) => match mark.strip_prefix("file: ") {
                Some(name) => Step::Save {
                    name: name.to_owned(),
                    text: block.lines.iter().map(|(_, text)| format!("{text}\n")).collect(),
                },
                None => return Err(Problem::at(block.line - 1, format!("unknown mark `{mark}`"))),
            },
            (_, None) => continue,
        };
        steps.push(step);
    }
    Ok(steps)
}

#[test]
fn a_block_is_split_into_its_commands_and_takes_only_the_output_right_after_it() {
    let page = "```sh\na \\\n  b\n\ncat <<END\nc\nEND\n```\n\n```text\nd\n```\n```sh\ne\n```\nProse.\n```text\nf\n```";
    let command = |line, text: &str| Command {
        line,
        text: text.into(),
    };
    let first = Step::Run {
        commands: vec![command(2, "a \\\n  b"), command(5, "cat <<END\nc\nEND")],
        shown: vec![(11, "d".into())],
    };
    let second = Step::Run {
        commands: vec![command(14, "e")],
        shown: Vec::new(),
    };
    assert_eq!(steps(page).unwrap(), [first, second]);
}

#[test]
fn a_command_cannot_escape_the_test_by_a_mistake() {
    for (page, line, words) in [
        ("<!-- needs: luck -->\n```sh\na\n```", 1, "unknown mark"),
        ("<!-- needs: gnb -->\n\n```sh\na\n```", 1, "the line before"),
        ("<!-- needs: minutes -->\n```sh\nscripts/test\na\n```", 4, "only for"),
        ("```\na\n```", 1, "`sh`"),
        ("```sh\na\n", 1, "not closed"),
        ("```sh\na 'b\n```", 2, "cannot parse"),
    ] {
        let problem = steps(page).unwrap_err();
        assert!(problem.line == line && problem.text.contains(words), "{problem:?}");
    }
}
