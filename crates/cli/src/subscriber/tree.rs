//! Other programs' configuration files as one kind of tree, whatever their syntax.
//!
//! Every scalar stays text, so that an IMSI keeps its leading zeros. No error quotes a value, as it may be a key.

use std::collections::HashMap;
use std::rc::Rc;

use yaml_rust2::parser::{Event, Parser};
use zeroize::Zeroizing;

pub(super) const MAX_DEPTH: usize = 64;

/// A clone shares its contents, so YAML's aliases cannot make a small file large.
#[derive(Clone)]
pub(super) enum Tree {
    Absent,
    Scalar(Rc<Zeroizing<String>>),
    List(Rc<[Tree]>),
    Group(Rc<[(String, Tree)]>),
}

impl Tree {
    pub fn scalar(text: impl Into<String>) -> Self {
        Self::Scalar(Rc::new(Zeroizing::new(text.into())))
    }

    pub fn root(&self) -> Field<'_> {
        Field {
            name: String::new(),
            tree: self,
        }
    }

    pub fn from_yaml(text: &str) -> Result<Self, String> {
        let mut reader = YamlReader {
            parser: Parser::new_from_str(text),
            anchors: HashMap::new(),
        };
        Ok(reader.node(0)?.unwrap_or(Self::Absent))
    }
}

struct YamlReader<'a> {
    parser: Parser<std::str::Chars<'a>>,
    anchors: HashMap<usize, Tree>,
}

impl YamlReader<'_> {
    /// The next node, or `None` at the end of its collection.
    fn node(&mut self, depth: usize) -> Result<Option<Tree>, String> {
        if depth > MAX_DEPTH {
            return Err(format!("it nests deeper than {MAX_DEPTH}"));
        }
        let (event, _) = self
            .parser
            .next_token()
            .map_err(|error| format!("line {} is no YAML: {}", error.marker().line(), error.info()))?;
        let (tree, anchor) = match event {
            Event::StreamStart | Event::DocumentStart => return self.node(depth),
            Event::Scalar(text, _, anchor, _) if ["", "~", "null"].contains(&text.as_str()) => (Tree::Absent, anchor),
            Event::Scalar(text, _, anchor, _) => (Tree::scalar(text), anchor),
            Event::SequenceStart(anchor, _) => (Tree::List(self.items(depth)?.into()), anchor),
            Event::MappingStart(anchor, _) => {
                let items = self.items(depth)?;
                let entry = |[key, value]: &[Tree; 2]| match key {
                    Tree::Scalar(key) => Some((key.to_string(), value.clone())),
                    _ => None,
                };
                (
                    Tree::Group(items.as_chunks().0.iter().filter_map(entry).collect()),
                    anchor,
                )
            }
            // Only a scalar is kept under its anchor: a chain of collections could nest without limit.
            Event::Alias(anchor) => match self.anchors.get(&anchor) {
                Some(tree) => return Ok(Some(tree.clone())),
                None => return Err("it has an alias of a list or a mapping, which ferrue does not follow".into()),
            },
            _ => return Ok(None),
        };
        if anchor > 0 && matches!(tree, Tree::Scalar(_) | Tree::Absent) {
            self.anchors.insert(anchor, tree.clone());
        }
        Ok(Some(tree))
    }

    fn items(&mut self, depth: usize) -> Result<Vec<Tree>, String> {
        let mut items = Vec::new();
        while let Some(item) = self.node(depth + 1)? {
            items.push(item);
        }
        Ok(items)
    }
}

/// A place in a tree, with the name by which errors call it. It may be absent.
pub(super) struct Field<'a> {
    pub name: String,
    tree: &'a Tree,
}

impl<'a> Field<'a> {
    pub fn is_present(&self) -> bool {
        !matches!(self.tree, Tree::Absent)
    }

    pub fn get(&self, key: &str) -> Result<Self, String> {
        let name = match self.name.as_str() {
            "" => key.to_owned(),
            outer => format!("{outer}.{key}"),
        };
        let entries = match self.tree {
            Tree::Group(entries) => &entries[..],
            Tree::Absent => &[],
            _ => {
                return Err(format!(
                    "{name} is expected, but a single value or a list is in its group's place"
                ));
            }
        };
        let mut found = entries.iter().filter(|entry| entry.0 == key);
        let tree = found.next().map_or(&Tree::Absent, |entry| &entry.1);
        if found.next().is_some() {
            return Err(format!("{name} is given twice"));
        }
        Ok(Self { name, tree })
    }

    pub fn items(&self) -> Result<Vec<Self>, String> {
        let item = |(index, tree)| Self {
            name: format!("{}[{index}]", self.name),
            tree,
        };
        match self.tree {
            Tree::Absent => Ok(Vec::new()),
            Tree::List(items) => Ok(items.iter().enumerate().map(item).collect()),
            _ => Err(format!("{} must be a list", self.name)),
        }
    }

    pub fn text(&self) -> Result<Option<&'a str>, String> {
        match self.tree {
            Tree::Absent => Ok(None),
            Tree::Scalar(text) => Ok(Some(text.trim())),
            _ => Err(format!("{} must be a single value", self.name)),
        }
    }

    pub fn missing(&self) -> String {
        format!("{} is missing", self.name)
    }

    pub fn required(&self) -> Result<&'a str, String> {
        self.text()?.ok_or_else(|| self.missing())
    }

    /// Hex after `0x`, and otherwise decimal, even after leading zeros: so all three programs read it.
    pub fn number(&self, highest: u32) -> Result<Option<u32>, String> {
        let Some(text) = self.text()? else { return Ok(None) };
        let text = text.trim_end_matches('L');
        let number = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
            Some(digits) => u32::from_str_radix(digits, 16),
            None => text.parse(),
        };
        match number {
            Ok(number) if number <= highest => Ok(Some(number)),
            _ => Err(format!(
                "{} must be a number from 0 to {highest}, in decimal or after 0x",
                self.name
            )),
        }
    }

    pub fn octet(&self) -> Result<Option<u8>, String> {
        Ok(self.number(u8::MAX.into())?.map(|number| number as u8))
    }

    pub fn flag(&self) -> Result<Option<bool>, String> {
        match self.text()?.map(str::to_ascii_lowercase).as_deref() {
            None => Ok(None),
            Some("true" | "yes" | "y" | "on" | "1") => Ok(Some(true)),
            Some("false" | "no" | "n" | "off" | "0") => Ok(Some(false)),
            Some(_) => Err(format!("{} must be true or false", self.name)),
        }
    }
}
