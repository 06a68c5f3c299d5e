//! From values to bits.

use serde_json::{Map, Value};

use super::{FRAGMENT, MAX_DEPTH};
use crate::schema::{Addition, Extensible, Member, Range, Type, TypeId};
use crate::{Cause, Error};

#[derive(Default)]
pub(super) struct Writer {
    bytes: Vec<u8>,
    position: usize,
    depth: usize,
}

impl Writer {
    /// X.691 11.1: what `write` writes, padded to whole octets and to at least one.
    pub fn nested(&self, write: impl FnOnce(&mut Self) -> Result<(), Error>) -> Result<Vec<u8>, Error> {
        let mut inner = Self {
            depth: self.depth,
            ..Self::default()
        };
        write(&mut inner)?;
        Ok(if inner.bytes.is_empty() { vec![0] } else { inner.bytes })
    }

    fn bit(&mut self, bit: bool) {
        self.bytes.resize(self.position / 8 + 1, 0);
        self.bytes[self.position / 8] |= u8::from(bit) << (7 - self.position % 8);
        self.position += 1;
    }

    fn bits(&mut self, number: i64, count: usize) {
        (0..count).rev().for_each(|shift| self.bit(number >> shift & 1 == 1));
    }

    fn number(&mut self, range: Range, number: i64) -> Result<(), Cause> {
        self.bits(range.check(number)? - range.low, range.width());
        Ok(())
    }

    /// X.691 11.9.
    fn length(&mut self, range: Range, length: usize) -> Result<(), Cause> {
        let number = range.check(length as i64)?;
        match length {
            _ if range.is_short() => self.number(range, number)?,
            0..128 => self.bits(number, 8),
            128..FRAGMENT => self.bits(0x8000 | number, 16),
            _ => return Err(Cause::TooLarge),
        }
        Ok(())
    }

    /// X.691 11.6. No type of TS 38.331 has more than 64 extensions.
    fn small_number(&mut self, number: usize) -> Result<(), Cause> {
        self.bit(false);
        self.number(Range::below(64), number as i64)
    }

    fn octets(&mut self, size: Range, octets: &[u8]) -> Result<(), Cause> {
        self.length(size, octets.len())?;
        octets.iter().for_each(|&octet| self.bits(octet.into(), 8));
        Ok(())
    }

    /// X.691 11.2.
    fn open(&mut self, write: impl FnOnce(&mut Self) -> Result<(), Error>) -> Result<(), Error> {
        let octets = self.nested(write)?;
        Ok(self.octets(Range::UNBOUNDED, &octets)?)
    }

    pub fn value(&mut self, kind: TypeId, value: &Value) -> Result<(), Error> {
        if self.depth == MAX_DEPTH {
            return Err(Cause::TooLarge.into());
        }
        self.depth += 1;
        match *kind.get() {
            Type::Alias(other) => self.value(other, value)?,
            Type::Null => value.as_null().ok_or(Cause::Expected("null"))?,
            Type::Boolean => self.bit(value.as_bool().ok_or(Cause::Expected("true or false"))?),
            Type::Integer(range) => self.number(range, value.as_i64().ok_or(Cause::Expected("a whole number"))?)?,
            Type::Bits(size) => self.bit_string(size, value)?,
            Type::Octets(size) => self.octet_string(size, value)?,
            Type::Containing(_) if value.is_string() => self.octet_string(Range::UNBOUNDED, value)?,
            Type::Containing(inner) => self.open(|writer| writer.value(inner, value))?,
            Type::List(size, item) => self.list(size, item, value)?,
            Type::Enumerated(ref names) => self.enumerated(names, value)?,
            Type::Choice(ref alternatives) => self.choice(alternatives, value)?,
            Type::Sequence(ref members) => self.sequence(members, value)?,
        }
        self.depth -= 1;
        Ok(())
    }

    fn bit_string(&mut self, size: Range, value: &Value) -> Result<(), Cause> {
        let text = value
            .as_str()
            .filter(|text| text.bytes().all(|digit| matches!(digit, b'0' | b'1')));
        let text = text.ok_or(Cause::Expected("a string of ones and zeros"))?;
        self.length(size, text.len())?;
        text.bytes().for_each(|digit| self.bit(digit == b'1'));
        Ok(())
    }

    fn octet_string(&mut self, size: Range, value: &Value) -> Result<(), Cause> {
        let octets = value.as_str().and_then(|text| hex::decode(text).ok());
        self.octets(size, &octets.ok_or(Cause::Expected("a string of hex"))?)
    }

    fn list(&mut self, size: Range, item: TypeId, value: &Value) -> Result<(), Error> {
        let items = value.as_array().ok_or(Cause::Expected("a list"))?;
        self.length(size, items.len())?;
        let mut items = items.iter().enumerate();
        items.try_for_each(|(index, value)| self.value(item, value).map_err(|error| error.within(index)))
    }

    /// Writes which item it is, and says whether it is an extension.
    fn index<'s, T>(
        &mut self,
        items: &'s Extensible<T>,
        name: &str,
        name_of: fn(&T) -> &str,
    ) -> Result<(&'s T, bool), Cause> {
        let mut all = items.root.iter().chain(items.later()).enumerate();
        let (index, item) = all
            .find(|(_, item)| name_of(item) == name)
            .ok_or_else(|| Cause::UnknownName(name.into()))?;
        let later = index.checked_sub(items.root.len());
        if items.later.is_some() {
            self.bit(later.is_some());
        }
        match later {
            Some(index) => self.small_number(index)?,
            None => self.number(Range::below(items.root.len()), index as i64)?,
        }
        Ok((item, later.is_some()))
    }

    /// X.691 14.
    fn enumerated(&mut self, names: &Extensible<&str>, value: &Value) -> Result<(), Cause> {
        self.index(names, value.as_str().ok_or(Cause::Expected("an identifier"))?, |name| {
            name
        })
        .map(drop)
    }

    /// X.691 23.
    fn choice(&mut self, alternatives: &Extensible<Member>, value: &Value) -> Result<(), Error> {
        let only = value
            .as_object()
            .filter(|object| object.len() == 1)
            .and_then(|object| object.iter().next());
        let (name, content) = only.ok_or(Cause::Expected("an object with one alternative"))?;
        match self.index(alternatives, name, |member| member.name)? {
            (member, true) => self.open(|writer| writer.member(member, content)),
            (member, false) => self.member(member, content),
        }
    }

    /// X.691 19.
    fn sequence(&mut self, members: &Extensible<Member, Addition>, value: &Value) -> Result<(), Error> {
        let object = value.as_object().ok_or(Cause::Expected("an object"))?;
        if let Some(stray) = object
            .keys()
            .find(|&key| members.members().all(|member| member.name != key))
        {
            return Err(Cause::UnknownName(stray.clone()).into());
        }
        let is_present = |addition: &&Addition| addition.members.iter().any(|member| object.contains_key(member.name));
        let extended = members.later().iter().any(|addition| is_present(&addition));
        if members.later.is_some() {
            self.bit(extended);
        }
        self.members(&members.root, object)?;
        if !extended {
            return Ok(());
        }
        self.small_number(members.later().len() - 1)?;
        members
            .later()
            .iter()
            .for_each(|addition| self.bit(is_present(&addition)));
        members.later().iter().filter(is_present).try_for_each(|addition| {
            self.open(|writer| match &addition.members[..] {
                [single] if !addition.is_group => writer.member(single, &object[single.name]),
                group => writer.members(group, object),
            })
        })
    }

    fn members(&mut self, members: &[Member], object: &Map<String, Value>) -> Result<(), Error> {
        members
            .iter()
            .filter(|member| member.optional)
            .for_each(|member| self.bit(object.contains_key(member.name)));
        members.iter().try_for_each(|member| match object.get(member.name) {
            Some(value) => self.member(member, value),
            None if member.optional => Ok(()),
            None => Err(Cause::Missing(member.name).into()),
        })
    }

    fn member(&mut self, member: &Member, value: &Value) -> Result<(), Error> {
        self.value(member.kind, value)
            .map_err(|error| error.within(member.name))
    }
}
