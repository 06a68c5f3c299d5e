//! The syntax of libconfig, in which OAI's .conf files are written.

use super::tree::{MAX_DEPTH, Tree};

/// The settings of a file. An `@include` is a setting of that name, and is not followed.
pub(super) fn parse(text: &str) -> Result<Tree, String> {
    let mut reader = Reader { rest: text };
    reader.settings(None, 0).map_err(|cause| {
        let read = &text[..text.len() - reader.rest.len()];
        format!("line {}: {cause}", read.matches('\n').count() + 1)
    })
}

struct Reader<'a> {
    rest: &'a str,
}

impl<'a> Reader<'a> {
    /// Skips spaces and the three kinds of comment.
    fn skip(&mut self) {
        loop {
            self.rest = self.rest.trim_start();
            let (comment, end) = if let Some(comment) = self.rest.strip_prefix("/*") {
                (comment, "*/")
            } else if self.rest.starts_with('#') || self.rest.starts_with("//") {
                (self.rest, "\n")
            } else {
                return;
            };
            self.rest = comment.split_once(end).map_or("", |(_, after)| after);
        }
    }

    /// Takes the next character if it is one of `marks`.
    fn takes(&mut self, marks: &[char]) -> bool {
        self.skip();
        let Some(after) = self.rest.strip_prefix(marks) else {
            return false;
        };
        self.rest = after;
        true
    }

    /// A name, a number or a boolean.
    fn word(&mut self) -> Option<&'a str> {
        self.skip();
        let is_beyond = |c: char| !c.is_ascii_alphanumeric() && !"_-+.*@".contains(c);
        let (word, after) = self.rest.split_at(self.rest.find(is_beyond).unwrap_or(self.rest.len()));
        self.rest = after;
        Some(word).filter(|word| !word.is_empty())
    }

    fn settings(&mut self, closer: Option<char>, depth: usize) -> Result<Tree, String> {
        let mut settings = Vec::new();
        while !self.takes(closer.as_slice()) {
            if self.rest.is_empty() {
                match closer {
                    Some(closer) => return Err(format!("the file ends before a {closer}")),
                    None => break,
                }
            }
            let name = self.word().ok_or("the name of a setting is expected")?;
            if name != "@include" && !self.takes(&['=', ':']) {
                return Err("= is expected after the name of a setting".into());
            }
            settings.push((name.to_owned(), self.value(depth)?));
            self.takes(&[';', ',']);
        }
        Ok(Tree::Group(settings.into()))
    }

    fn value(&mut self, depth: usize) -> Result<Tree, String> {
        if depth >= MAX_DEPTH {
            return Err(format!("it nests deeper than {MAX_DEPTH}"));
        }
        if self.takes(&['{']) {
            return self.settings(Some('}'), depth + 1);
        }
        if self.takes(&['(', '[']) {
            let mut items = Vec::new();
            while !self.takes(&[')', ']']) {
                items.push(self.value(depth + 1)?);
                self.takes(&[',']);
            }
            return Ok(Tree::List(items.into()));
        }
        if self.rest.starts_with('"') {
            return self.strings();
        }
        Ok(Tree::scalar(self.word().ok_or("a value is expected")?))
    }

    /// Strings that follow each other are one. An escape stays as it is, since no value that ferrue reads has any.
    fn strings(&mut self) -> Result<Tree, String> {
        let mut text = String::new();
        while self.takes(&['"']) {
            let mut is_escaped = false;
            let end = self.rest.find(|c| {
                let is_end = c == '"' && !is_escaped;
                is_escaped = c == '\\' && !is_escaped;
                is_end
            });
            let end = end.ok_or("a string has no closing quote")?;
            text += &self.rest[..end];
            self.rest = &self.rest[end + 1..];
        }
        Ok(Tree::scalar(text))
    }
}
