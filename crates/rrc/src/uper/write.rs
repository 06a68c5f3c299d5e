//! Encodes JSON values as UPER bits.

use serde_json::{Map, Value};

use super::{MAX_DEPTH, MIN_FRAGMENTED_LENGTH};
use crate::schema::{Addition, Extensible, Member, Range, Type, TypeId};
use crate::{Cause, Error};

/// The bits of one encoding. [`nested`](Self::nested) makes a complete one, within which [`value`](Self::value) writes
/// a value of any type.
#[derive(Default)]
pub(super) struct Writer {
    bytes: Vec<u8>,
    /// In bits.
    position: usize,
    depth: usize,
}

impl Writer {
    /// X.691 11.1: the complete encoding of what `write` writes, padded to whole octets and to at least one.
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
        for shift in (0..count).rev() {
            self.bit(number >> shift & 1 == 1);
        }
    }

    fn number(&mut self, range: Range, number: i64) -> Result<(), Cause> {
        self.bits(range.check(number)? - range.low, range.width());
        Ok(())
    }

    /// X.691 11.9: a length determinant.
    fn length(&mut self, range: Range, length: usize) -> Result<(), Cause> {
        let number = range.check(length as i64)?;
        match length {
            _ if range.is_short() => self.number(range, number)?,
            0..128 => self.bits(number, 8),
            128..MIN_FRAGMENTED_LENGTH => self.bits(0x8000 | number, 16),
            _ => return Err(Cause::TooLarge),
        }
        Ok(())
    }

    /// X.691 11.6. Only the short form is needed, since no type of TS 38.331 has more than 64 extensions.
    fn normally_small_number(&mut self, number: usize) -> Result<(), Cause> {
        self.bit(false);
        self.number(Range::below(64), number as i64)
    }

    fn octets(&mut self, size: Range, octets: &[u8]) -> Result<(), Cause> {
        self.length(size, octets.len())?;
        for &octet in octets {
            self.bits(octet.into(), 8);
        }
        Ok(())
    }

    /// X.691 11.2: an open type, which is a length in octets and then its content.
    fn open_type(&mut self, write: impl FnOnce(&mut Self) -> Result<(), Error>) -> Result<(), Error> {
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
            Type::Containing(inner) => self.open_type(|writer| writer.value(inner, value))?,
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
        for digit in text.bytes() {
            self.bit(digit == b'1');
        }
        Ok(())
    }

    fn octet_string(&mut self, size: Range, value: &Value) -> Result<(), Cause> {
        let octets = value.as_str().and_then(|text| hex::decode(text).ok());
        self.octets(size, &octets.ok_or(Cause::Expected("a string of hex"))?)
    }

    fn list(&mut self, size: Range, item: TypeId, value: &Value) -> Result<(), Error> {
        let items = value.as_array().ok_or(Cause::Expected("a list"))?;
        self.length(size, items.len())?;
        for (index, value) in items.iter().enumerate() {
            self.value(item, value).map_err(|error| error.within(index))?;
        }
        Ok(())
    }

    /// Writes the extension bit and the index of the item called `name`. Returns the item, and whether it is an
    /// extension.
    fn index<'s, T>(
        &mut self,
        items: &'s Extensible<T>,
        name: &str,
        name_of: fn(&T) -> &str,
    ) -> Result<(&'s T, bool), Cause> {
        let mut all = items.root.iter().chain(items.extensions()).enumerate();
        let (index, item) = all
            .find(|(_, item)| name_of(item) == name)
            .ok_or_else(|| Cause::UnknownName(name.into()))?;
        let extension = index.checked_sub(items.root.len());
        if items.extensions.is_some() {
            self.bit(extension.is_some());
        }
        match extension {
            Some(index) => self.normally_small_number(index)?,
            None => self.number(Range::below(items.root.len()), index as i64)?,
        }
        Ok((item, extension.is_some()))
    }

    /// X.691 14.
    fn enumerated(&mut self, names: &Extensible<&str>, value: &Value) -> Result<(), Cause> {
        let identifier = value.as_str().ok_or(Cause::Expected("an identifier"))?;
        self.index(names, identifier, |name| name)?;
        Ok(())
    }

    /// X.691 23.
    fn choice(&mut self, alternatives: &Extensible<Member>, value: &Value) -> Result<(), Error> {
        let only = value
            .as_object()
            .filter(|object| object.len() == 1)
            .and_then(|object| object.iter().next());
        let (name, content) = only.ok_or(Cause::Expected("an object with one alternative"))?;
        match self.index(alternatives, name, |member| member.name)? {
            (member, true) => self.open_type(|writer| writer.member(member, content)),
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
        let is_present = |addition: &Addition| addition.members.iter().any(|member| object.contains_key(member.name));
        let extended = members.extensions().iter().any(is_present);
        if members.extensions.is_some() {
            self.bit(extended);
        }
        self.members(&members.root, object)?;
        if !extended {
            return Ok(());
        }
        // The size of the extension bitmap, less one.
        self.normally_small_number(members.extensions().len() - 1)?;
        for addition in members.extensions() {
            self.bit(is_present(addition));
        }
        for addition in members.extensions().iter().filter(|addition| is_present(addition)) {
            self.open_type(|writer| match &addition.members[..] {
                [single] if !addition.is_group => writer.member(single, &object[single.name]),
                group => writer.members(group, object),
            })?;
        }
        Ok(())
    }

    /// Writes a presence bit for each optional member, and then the members that are present.
    fn members(&mut self, members: &[Member], object: &Map<String, Value>) -> Result<(), Error> {
        for member in members.iter().filter(|member| member.optional) {
            self.bit(object.contains_key(member.name));
        }
        for member in members {
            match object.get(member.name) {
                Some(value) => self.member(member, value)?,
                None if member.optional => {}
                None => return Err(Cause::Missing(member.name).into()),
            }
        }
        Ok(())
    }

    fn member(&mut self, member: &Member, value: &Value) -> Result<(), Error> {
        self.value(member.kind, value)
            .map_err(|error| error.within(member.name))
    }
}
