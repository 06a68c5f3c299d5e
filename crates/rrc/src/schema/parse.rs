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
    let names: HashMap<_, _> = lines(types)
        .enumerate()
        .map(|(index, (name, _))| (name, TypeId(index)))
        .collect();
    let mut schema = Schema {
        types: (0..names.len()).map(|_| Type::Null).collect(),
        names,
    };
    for (index, (name, words)) in lines(types).enumerate() {
        let maintained = need_m.get(name).copied().unwrap_or_default();
        schema.types[index] = Line {
            schema: &mut schema,
            words: words.split_ascii_whitespace(),
            maintained,
        }
        .structure();
    }
    schema
}

struct Line<'a> {
    schema: &'a mut Schema,
    words: SplitAsciiWhitespace<'static>,
    maintained: Text,
}

impl Line<'_> {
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

    fn store(&mut self, kind: Type) -> TypeId {
        if let Type::Alias(id) = kind {
            return id;
        }
        self.schema.types.push(kind);
        TypeId(self.schema.types.len() - 1)
    }

    fn nested(&mut self) -> TypeId {
        let kind = self.structure();
        self.store(kind)
    }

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
            "setup" => {
                let alternative = |name, kind| Member {
                    name,
                    kind,
                    optional: false,
                    maintained: false,
                    role: Role::Field,
                };
                let root = vec![
                    alternative("release", self.store(Type::Null)),
                    alternative("setup", self.nested()),
                ];
                Type::Choice(Extensible { root, later: None })
            }
            name => Type::Alias(self.schema.names[name]),
        }
    }

    /// Reads items up to one of `ends`, and says which it was.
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
        later: fn(&mut Self, Text) -> L,
    ) -> Extensible<R, L> {
        let (root, end) = self.until(&["...", ";"], root);
        Extensible {
            root,
            later: (end == "...").then(|| self.until(&[";"], later).0),
        }
    }

    fn member(&mut self, word: Text) -> Member {
        let name = word.trim_end_matches('?');
        let maintained = self.maintained.split(' ').any(|field| field == name);
        Member {
            name,
            kind: self.nested(),
            optional: name != word,
            maintained,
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
