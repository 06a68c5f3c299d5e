//! The types of TS 38.331, read once from the generated tables.

mod parse;
mod role;

use std::collections::HashMap;
use std::sync::LazyLock;

pub(crate) use role::{Role, without_release};

use crate::Cause;

static SCHEMA: LazyLock<Schema> = LazyLock::new(|| {
    parse::parse(
        include_str!("types.generated.txt"),
        include_str!("need_m.generated.txt"),
    )
});

struct Schema {
    types: Vec<Type>,
    names: HashMap<&'static str, TypeId>,
}

#[derive(Clone, Copy)]
pub(crate) struct TypeId(usize);

impl TypeId {
    pub fn named(name: &str) -> Result<Self, Cause> {
        SCHEMA.names.get(name).copied().ok_or_else(|| {
            let lower: String = name.to_lowercase().chars().take(100).collect();
            let distance = |known: &&str| (strsim::levenshtein(&known.to_lowercase(), &lower), known.to_string());
            let nearest = SCHEMA.names.keys().copied().min_by_key(distance).unwrap_or_default();
            Cause::UnknownType {
                name: name.to_owned(),
                nearest,
            }
        })
    }

    pub fn get(self) -> &'static Type {
        match &SCHEMA.types[self.0] {
            Type::Alias(other) => other.get(),
            other => other,
        }
    }
}

/// Reads the tables now, so that the first message does not wait for it.
pub(crate) fn load() {
    LazyLock::force(&SCHEMA);
}

pub(crate) enum Type {
    Alias(TypeId),
    Null,
    Boolean,
    Integer(Range),
    Enumerated(Extensible<&'static str>),
    Bits(Range),
    Octets(Range),
    Containing(TypeId),
    List(Range, TypeId),
    Choice(Extensible<Member>),
    Sequence(Extensible<Member, Addition>),
}

/// The limits of a number or of a size, both included.
#[derive(Clone, Copy)]
pub(crate) struct Range {
    pub low: i64,
    pub high: i64,
}

impl Range {
    pub const UNBOUNDED: Self = Self { low: 0, high: i64::MAX };

    pub fn below(count: usize) -> Self {
        Self {
            low: 0,
            high: count as i64 - 1,
        }
    }

    pub fn check(self, value: i64) -> Result<i64, Cause> {
        let Self { low, high } = self;
        if (low..=high).contains(&value) {
            Ok(value)
        } else {
            Err(Cause::OutOfRange { value, low, high })
        }
    }

    /// X.691 11.5.6: the bits of a constrained whole number.
    pub fn width(self) -> usize {
        (i64::BITS - (self.high - self.low).leading_zeros()) as usize
    }

    /// X.691 11.9.4.1: whether a size is written as a constrained whole number.
    pub fn is_short(self) -> bool {
        self.high < 1 << 16
    }
}

/// What stands before the extension marker, and after it if there is one.
pub(crate) struct Extensible<Root, Later = Root> {
    pub root: Vec<Root>,
    pub later: Option<Vec<Later>>,
}

impl<Root, Later> Extensible<Root, Later> {
    pub fn later(&self) -> &[Later] {
        self.later.as_deref().unwrap_or_default()
    }
}

impl Extensible<Member> {
    pub fn find(&self, name: &str) -> Option<&Member> {
        self.root.iter().chain(self.later()).find(|member| member.name == name)
    }
}

impl Extensible<Member, Addition> {
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.root
            .iter()
            .chain(self.later().iter().flat_map(|addition| &addition.members))
    }
}

pub(crate) struct Member {
    pub name: &'static str,
    pub kind: TypeId,
    pub optional: bool,
    /// Need M: its absence leaves the earlier value in force.
    pub maintained: bool,
    pub role: Role,
}

/// One bit of a sequence's extension bitmap: a member, or a group of them in double brackets.
pub(crate) struct Addition {
    pub members: Vec<Member>,
    pub is_group: bool,
}
