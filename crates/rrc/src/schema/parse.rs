//! Reads the generated tables. They are part of the program, so a fault in them is a panic that any test shows.
//!
//! A line of the table of types is a name and a `TYPE`. A line of the other is a type's name and its Need M fields.
//!
//! ```text
//! TYPE   = Name | null | bool | int RANGE | bits RANGE | octets RANGE | containing TYPE | list RANGE TYPE | setup TYPE
//!        | enum name* (... name*)? ; | choice MEMBER* (... MEMBER*)? ; | seq MEMBER* (... (MEMBER | [ MEMBER* ])*)? ;
//! MEMBER = name TYPE | name? TYPE
//! RANGE  = low high | 0 *
//! ```

use std::collections::HashMap;
use std::str::SplitAsciiWhitespace;

use super::{Addition, Extensible, Member, Range, Role, Schema, Type, TypeId};

type Text = &'static str;

fn lines(table: Text) -> impl Iterator<Item = (Text, Text)> {
    table
        .lines()
        .filter(|line| !line.starts_with('#'))
        .filter_map(|line| line.split_once(' '))
}

pub(super) fn parse(types: Text, need_m: Text) -> Schema {
    let need_m: HashMap<_, _> = lines(need_m).collect();
    // Every name gets its index first, so that a type can refer to one on a later line.
    let names: HashMap<_, _> = lines(types)
        .enumerate()
        .map(|(index, (name, _))| (name, TypeId(index)))
        .collect();
    let mut schema = Schema {
        types: (0..names.len()).map(|_| Type::Null).collect(),
        names,
    };
    for (index, (name, words)) in lines(types).enumerate() {
        let need_m_fields = need_m.get(name).copied().unwrap_or_default();
        let mut line = LineParser {
            schema: &mut schema,
            words: words.split_ascii_whitespace(),
            need_m_fields,
        };
        let kind = line.structure();
        schema.types[index] = kind;
    }
    schema
}

/// Reads the words of one line by recursive descent.
struct LineParser<'a> {
    schema: &'a mut Schema,
    words: SplitAsciiWhitespace<'static>,
    /// The names of this type's Need M fields, separated by spaces.
    need_m_fields: Text,
}

impl LineParser<'_> {
    fn word(&mut self) -> Text {
        self.words.next().expect("a line of the table is complete")
    }

    fn range(&mut self) -> Range {
        let number = |word: Text| word.parse().expect("a limit is a number");
        match (self.word(), self.word()) {
            (_, "*") => Range::UNBOUNDED,
            (low, high) => Range {
                low: number(low),
                high: number(high),
            },
        }
    }

    /// Gives an index to a type that has no name. An alias needs none of its own.
    fn store(&mut self, kind: Type) -> TypeId {
        if let Type::Alias(id) = kind {
            return id;
        }
        self.schema.types.push(kind);
        TypeId(self.schema.types.len() - 1)
    }

    /// Reads and stores a `TYPE` within another.
    fn nested(&mut self) -> TypeId {
        let kind = self.structure();
        self.store(kind)
    }

    /// Reads a `TYPE`.
    fn structure(&mut self) -> Type {
        match self.word() {
            "null" => Type::Null,
            "bool" => Type::Boolean,
            "int" => Type::Integer(self.range()),
            "bits" => Type::Bits(self.range()),
            "octets" => Type::Octets(self.range()),
            "containing" => Type::Containing(self.nested()),
            "list" => Type::List(self.range(), self.nested()),
            "enum" => Type::Enumerated(self.extensible(|_, word| word, |_, word| word)),
            "choice" => Type::Choice(self.extensible(Self::member, Self::member)),
            "seq" => Type::Sequence(self.extensible(Self::member, Self::addition)),
            // `SetupRelease`, which is a CHOICE.
            "setup" => {
                let alternative = |name, kind| Member {
                    name,
                    kind,
                    optional: false,
                    is_need_m: false,
                    role: Role::Field,
                };
                let root = vec![
                    alternative("release", self.store(Type::Null)),
                    alternative("setup", self.nested()),
                ];
                Type::Choice(Extensible { root, extensions: None })
            }
            name => Type::Alias(self.schema.names[name]),
        }
    }

    /// Reads items up to one of the words in `ends`, and returns them with that word.
    fn until<T>(&mut self, ends: &[Text], item: fn(&mut Self, Text) -> T) -> (Vec<T>, Text) {
        let mut items = Vec::new();
        loop {
            match self.word() {
                end if ends.contains(&end) => return (items, end),
                word => items.push(item(self, word)),
            }
        }
    }

    fn extensible<R, L>(
        &mut self,
        root: fn(&mut Self, Text) -> R,
        extensions: fn(&mut Self, Text) -> L,
    ) -> Extensible<R, L> {
        let (root, end) = self.until(&["...", ";"], root);
        Extensible {
            root,
            extensions: (end == "...").then(|| self.until(&[";"], extensions).0),
        }
    }

    fn member(&mut self, word: Text) -> Member {
        let name = word.trim_end_matches('?');
        let is_need_m = self.need_m_fields.split(' ').any(|field| field == name);
        Member {
            name,
            kind: self.nested(),
            optional: name != word,
            is_need_m,
            role: Role::of(name),
        }
    }

    fn addition(&mut self, word: Text) -> Addition {
        let is_group = word == "[";
        let members = if is_group {
            self.until(&["]"], Self::member).0
        } else {
            vec![self.member(word)]
        };
        Addition { members, is_group }
    }
}
