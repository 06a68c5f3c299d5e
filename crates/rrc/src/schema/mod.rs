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

/// Every type, with the named ones first.
struct Schema {
    types: Vec<Type>,
    names: HashMap<&'static str, TypeId>,
}

/// An index into the schema's types.
#[derive(Clone, Copy)]
pub(crate) struct TypeId(usize);

impl TypeId {
    /// The type of this ASN.1 name. The error suggests the nearest name.
    pub fn named(name: &str) -> Result<Self, Cause> {
        SCHEMA.names.get(name).copied().ok_or_else(|| {
            // The name is cut short to bound the cost of the comparisons.
            let lower: String = name.to_lowercase().chars().take(100).collect();
            // The name breaks ties, so that the suggestion does not depend on the order of the hash map.
            let distance = |known: &&str| (strsim::levenshtein(&known.to_lowercase(), &lower), known.to_string());
            let nearest = SCHEMA.names.keys().copied().min_by_key(distance).unwrap_or_default();
            Cause::UnknownType {
                name: name.to_owned(),
                nearest,
            }
        })
    }

    /// The type itself, with any aliases followed.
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

/// An ASN.1 type, with the constraints that decide its encoding.
pub(crate) enum Type {
    Alias(TypeId),
    Null,
    Boolean,
    Integer(Range),
    Enumerated(Extensible<&'static str>),
    Bits(Range),
    Octets(Range),
    /// An OCTET STRING that contains the encoding of another type.
    Containing(TypeId),
    /// A SEQUENCE OF, with its size and the type of its items.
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

    /// The range of an index among `count` items.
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

/// The members, alternatives or identifiers of a type.
pub(crate) struct Extensible<Root, Extension = Root> {
    /// Those before the extension marker.
    pub root: Vec<Root>,
    /// Those after it, or `None` if the type has no marker.
    pub extensions: Option<Vec<Extension>>,
}

impl<Root, Extension> Extensible<Root, Extension> {
    pub fn extensions(&self) -> &[Extension] {
        self.extensions.as_deref().unwrap_or_default()
    }
}

impl Extensible<Member> {
    pub fn find(&self, name: &str) -> Option<&Member> {
        self.root
            .iter()
            .chain(self.extensions())
            .find(|member| member.name == name)
    }
}

impl Extensible<Member, Addition> {
    /// Every member in order, with the extension addition groups flattened.
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        self.root
            .iter()
            .chain(self.extensions().iter().flat_map(|addition| &addition.members))
    }
}

/// A member of a SEQUENCE, or an alternative of a CHOICE.
pub(crate) struct Member {
    pub name: &'static str,
    pub kind: TypeId,
    pub optional: bool,
    /// Whether its absence leaves the earlier value in force (TS 38.331 6.1.2).
    pub is_need_m: bool,
    pub role: Role,
}

/// An extension addition, which has one bit in a sequence's extension bitmap: a member, or a group of them in double
/// brackets.
pub(crate) struct Addition {
    pub members: Vec<Member>,
    pub is_group: bool,
}
