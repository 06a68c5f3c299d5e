//! Holds the output that a page shows to what was really printed.

use crate::page::{Line, Problem};

const ELLIPSIS: &str = "...";

fn is_match(shown: &str, printed: &str) -> bool {
    let Some((start, rest)) = shown.split_once(ELLIPSIS) else {
        return shown == printed;
    };
    printed.strip_prefix(start).is_some_and(|printed| {
        (0..=printed.len())
            .filter_map(|left_out| printed.get(left_out..))
            .any(|tail| is_match(rest, tail))
    })
}

/// A run of spaces counts as one, so that `...` can stand in a column whose figures vary in width.
fn squeezed(line: &str) -> String {
    line.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Each line that is shown must be a whole printed line, after the one before. Others may lie between them.
pub fn check(shown: &[Line], printed: &str) -> Result<(), Problem> {
    let mut lines = printed.lines();
    for (line, text) in shown.iter().filter(|(_, text)| !["", ELLIPSIS].contains(&text.trim())) {
        if !lines.any(|candidate| is_match(&squeezed(text), &squeezed(candidate))) {
            let text = format!("the page shows\n{text}\nwhich is not at that place in the output:\n{printed}");
            return Err(Problem::at(*line, text));
        }
    }
    Ok(())
}

#[test]
fn shown_lines_must_be_whole_and_in_order() {
    let holds = |shown: &str| {
        let shown: Vec<Line> = (1..).zip(shown.lines().map(str::to_owned)).collect();
        check(&shown, "state   camped\n12 µs, 3 µs\nstate   connected\n").is_ok()
    };
    assert!(holds("state   camped\n...\nstate   connected"));
    assert!(holds("  ... µs,   ... µs\nstate ..."));
    assert!(!holds("state   connected\nstate   camped"));
    assert!(!holds("state   camped\nstate   camped"));
    assert!(!holds("state"));
    assert!(!holds("12 ... ms"));
}
