//! Decodes UPER bits into JSON values.

use serde_json::{Map, Value};

use super::MAX_DEPTH;
use crate::schema::{Addition, Extensible, Member, Range, Type, TypeId};
use crate::{Cause, Error};

/// The most values in a message. Some values take no bits, so the message's length does not limit their number.
const MAX_VALUES: usize = 200_000;

/// A cursor in one message. [`value`](Self::value) reads a value of any type, and calls itself for the values within.
pub(super) struct Reader<'a> {
    bytes: &'a [u8],
    /// In bits.
    position: usize,
    /// The end of the innermost open type, in bits.
    end: usize,
    depth: usize,
    values: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self {
            bytes,
            position: 0,
            end: 8 * bytes.len(),
            depth: 0,
            values: 0,
        }
    }

    fn bit(&mut self) -> Result<bool, Cause> {
        if self.position == self.end {
            return Err(Cause::Truncated);
        }
        let bit = self.bytes[self.position / 8] << (self.position % 8) & 0x80 != 0;
        self.position += 1;
        Ok(bit)
    }

    fn bits(&mut self, count: usize) -> Result<i64, Cause> {
        (0..count).try_fold(0, |number, _| Ok(number << 1 | i64::from(self.bit()?)))
    }

    fn flags(&mut self, count: usize) -> Result<Vec<bool>, Cause> {
        (0..count).map(|_| self.bit()).collect()
    }

    /// A constrained whole number.
    fn number(&mut self, range: Range) -> Result<i64, Cause> {
        range.check(range.low + self.bits(range.width())?)
    }

    /// X.691 11.9: a length determinant.
    fn length(&mut self, range: Range) -> Result<usize, Cause> {
        let length = if range.is_short() {
            self.number(range)?
        } else if !self.bit()? {
            self.bits(7)?
        } else if !self.bit()? {
            self.bits(14)?
        } else {
            // Two set bits begin a length in fragments.
            return Err(Cause::TooLarge);
        };
        Ok(range.check(length)? as usize)
    }

    /// X.691 11.6: a normally small number.
    fn normally_small_number(&mut self) -> Result<usize, Cause> {
        if !self.bit()? {
            return Ok(self.bits(6)? as usize);
        }
        let octets = self.length(Range::UNBOUNDED)?;
        if octets > 2 {
            Err(Cause::TooLarge)
        } else {
            Ok(self.bits(8 * octets)? as usize)
        }
    }

    /// X.691 11.2: an open type, which is a length in octets and then its content. What `read` leaves of the content is
    /// skipped.
    fn open_type<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        let length = 8 * self.length(Range::UNBOUNDED)?;
        let end = self.position + length;
        let outer = self.end;
        // Content that is cut short is still read as far as it goes, so that the error names the field in which it
        // ends.
        self.end = end.min(outer);
        let result = read(self)?;
        if end > outer {
            return Err(Cause::Truncated.into());
        }
        self.position = end;
        self.end = outer;
        Ok(result)
    }

    pub fn value(&mut self, kind: TypeId) -> Result<Value, Error> {
        self.values += 1;
        if self.depth == MAX_DEPTH || self.values > MAX_VALUES {
            return Err(Cause::TooLarge.into());
        }
        self.depth += 1;
        let value = match *kind.get() {
            Type::Alias(other) => self.value(other)?,
            Type::Null => Value::Null,
            Type::Boolean => self.bit()?.into(),
            Type::Integer(range) => self.number(range)?.into(),
            Type::Bits(size) => self.bit_string(size)?.into(),
            Type::Octets(size) => self.octet_string(size)?.into(),
            Type::Containing(inner) => self.open_type(|reader| reader.value(inner))?,
            Type::List(size, item) => self.list(size, item)?.into(),
            Type::Enumerated(ref names) => self.enumerated(names)?.into(),
            Type::Choice(ref alternatives) => self.choice(alternatives)?.into(),
            Type::Sequence(ref members) => self.sequence(members)?.into(),
        };
        self.depth -= 1;
        Ok(value)
    }

    fn bit_string(&mut self, size: Range) -> Result<String, Cause> {
        (0..self.length(size)?)
            .map(|_| Ok(if self.bit()? { '1' } else { '0' }))
            .collect()
    }

    fn octet_string(&mut self, size: Range) -> Result<String, Cause> {
        let octets: Result<Vec<u8>, Cause> = (0..self.length(size)?).map(|_| Ok(self.bits(8)? as u8)).collect();
        Ok(hex::encode(octets?))
    }

    fn list(&mut self, size: Range, item: TypeId) -> Result<Vec<Value>, Error> {
        (0..self.length(size)?)
            .map(|index| self.value(item).map_err(|error| error.within(index)))
            .collect()
    }

    /// Reads the extension bit, which only a type with an extension marker has.
    fn is_extended<R, L>(&mut self, items: &Extensible<R, L>) -> Result<bool, Cause> {
        Ok(items.extensions.is_some() && self.bit()?)
    }

    fn root_item<'s, T>(&mut self, items: &'s Extensible<T>) -> Result<&'s T, Cause> {
        Ok(&items.root[self.number(Range::below(items.root.len()))? as usize])
    }

    /// X.691 14.
    fn enumerated(&mut self, names: &Extensible<&str>) -> Result<String, Cause> {
        if !self.is_extended(names)? {
            return Ok(self.root_item(names)?.to_string());
        }
        let index = self.normally_small_number()?;
        Ok(names
            .extensions()
            .get(index)
            .map_or_else(|| unknown_extension(index), |name| name.to_string()))
    }

    /// X.691 23.
    fn choice(&mut self, alternatives: &Extensible<Member>) -> Result<Map<String, Value>, Error> {
        let mut object = Map::new();
        if !self.is_extended(alternatives)? {
            let alternative = self.root_item(alternatives)?;
            self.member(alternative, &mut object)?;
            return Ok(object);
        }
        let index = self.normally_small_number()?;
        match alternatives.extensions().get(index) {
            Some(alternative) => self.open_type(|reader| reader.member(alternative, &mut object))?,
            None => {
                let content = self.octet_string(Range::UNBOUNDED)?;
                object.insert(unknown_extension(index), content.into());
            }
        }
        Ok(object)
    }

    /// X.691 19.
    fn sequence(&mut self, members: &Extensible<Member, Addition>) -> Result<Map<String, Value>, Error> {
        let mut object = Map::new();
        let extended = self.is_extended(members)?;
        self.members(&members.root, &mut object)?;
        if !extended {
            return Ok(object);
        }
        // The size of the extension bitmap, as a normally small length.
        let count = if self.bit()? {
            self.length(Range::UNBOUNDED)?
        } else {
            self.bits(6)? as usize + 1
        };
        let bitmap = self.flags(count)?;
        for index in (0..count).filter(|&index| bitmap[index]) {
            self.open_type(|reader| match members.extensions().get(index) {
                Some(addition) if addition.is_group => reader.members(&addition.members, &mut object),
                Some(addition) => reader.member(&addition.members[0], &mut object),
                // An addition of a later release is skipped.
                None => Ok(()),
            })?;
        }
        Ok(object)
    }

    /// Reads a presence bit for each optional member, and then the members that are present.
    fn members(&mut self, members: &[Member], object: &mut Map<String, Value>) -> Result<(), Error> {
        let optional = members.iter().filter(|member| member.optional).count();
        let mut presence = self.flags(optional)?.into_iter();
        for member in members {
            if !member.optional || presence.next() == Some(true) {
                self.member(member, object)?;
            }
        }
        Ok(())
    }

    fn member(&mut self, member: &Member, object: &mut Map<String, Value>) -> Result<(), Error> {
        object.insert(
            member.name.to_owned(),
            self.value(member.kind).map_err(|error| error.within(member.name))?,
        );
        Ok(())
    }
}

fn unknown_extension(index: usize) -> String {
    format!("unknown-extension-{index}")
}
