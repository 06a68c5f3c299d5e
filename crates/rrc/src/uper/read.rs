//! From bits to values.

use serde_json::{Map, Value};

use super::MAX_DEPTH;
use crate::schema::{Addition, Extensible, Member, Range, Type, TypeId};
use crate::{Cause, Error};

/// Some values take no bits, so their number is limited apart from the message's length.
const MAX_VALUES: usize = 200_000;

pub(super) struct Reader<'a> {
    bytes: &'a [u8],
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

    fn number(&mut self, range: Range) -> Result<i64, Cause> {
        range.check(range.low + self.bits(range.width())?)
    }

    /// X.691 11.9.
    fn length(&mut self, range: Range) -> Result<usize, Cause> {
        let length = if range.is_short() {
            self.number(range)?
        } else if !self.bit()? {
            self.bits(7)?
        } else if !self.bit()? {
            self.bits(14)?
        } else {
            return Err(Cause::TooLarge);
        };
        Ok(range.check(length)? as usize)
    }

    /// X.691 11.6: a normally small number.
    fn small_number(&mut self) -> Result<usize, Cause> {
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

    /// X.691 11.2: a length in octets, within which `read` may stop early.
    fn open<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T, Error>) -> Result<T, Error> {
        let length = 8 * self.length(Range::UNBOUNDED)?;
        let end = self.position + length;
        let outer = self.end;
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
            Type::Containing(inner) => self.open(|reader| reader.value(inner))?,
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

    fn is_extended<R, L>(&mut self, items: &Extensible<R, L>) -> Result<bool, Cause> {
        Ok(items.later.is_some() && self.bit()?)
    }

    fn root_item<'s, T>(&mut self, items: &'s Extensible<T>) -> Result<&'s T, Cause> {
        Ok(&items.root[self.number(Range::below(items.root.len()))? as usize])
    }

    /// X.691 14.
    fn enumerated(&mut self, names: &Extensible<&str>) -> Result<String, Cause> {
        if !self.is_extended(names)? {
            return Ok(self.root_item(names)?.to_string());
        }
        let index = self.small_number()?;
        Ok(names
            .later()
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
        let index = self.small_number()?;
        match alternatives.later().get(index) {
            Some(alternative) => self.open(|reader| reader.member(alternative, &mut object))?,
            None => _ = object.insert(unknown_extension(index), self.octet_string(Range::UNBOUNDED)?.into()),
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
        let count = if self.bit()? {
            self.length(Range::UNBOUNDED)?
        } else {
            self.bits(6)? as usize + 1
        };
        for (index, _) in self
            .flags(count)?
            .into_iter()
            .enumerate()
            .filter(|&(_, present)| present)
        {
            self.open(|reader| match members.later().get(index) {
                Some(Addition {
                    members,
                    is_group: true,
                }) => reader.members(members, &mut object),
                Some(Addition {
                    members,
                    is_group: false,
                }) => reader.member(&members[0], &mut object),
                None => Ok(()),
            })?;
        }
        Ok(object)
    }

    fn members(&mut self, members: &[Member], object: &mut Map<String, Value>) -> Result<(), Error> {
        let mut present = self
            .flags(members.iter().filter(|member| member.optional).count())?
            .into_iter();
        let mut wanted = members
            .iter()
            .filter(|member| !member.optional || present.next() == Some(true));
        wanted.try_for_each(|member| self.member(member, object))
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
