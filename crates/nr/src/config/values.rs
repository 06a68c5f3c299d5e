//! The simple types of fields: numbers, flags, bit strings, periodicities, options and lists.

use serde_json::Value;

use super::reader::{Field, Reader, only_member, split_release};
use crate::{Numerology, Rnti, Slot};

/// The number that an identifier such as `n4`, `ms2p5`, `oneHalf` or `sym8x14` stands for.
pub(super) fn number_in(name: &str) -> Option<f64> {
    const WORDS: [(&str, f64); 13] = [
        ("oneEighth", 0.125),
        ("oneFourth", 0.25),
        ("oneHalf", 0.5),
        ("dot5", 0.5),
        ("one", 1.0),
        ("two", 2.0),
        ("three", 3.0),
        ("four", 4.0),
        ("six", 6.0),
        ("eight", 8.0),
        ("sixteen", 16.0),
        ("infinity", f64::INFINITY),
        ("minusinfinity", f64::NEG_INFINITY),
    ];
    let name = split_release(name).0;
    if let Some(&(_, number)) = WORDS.iter().find(|(word, _)| *word == name) {
        return Some(number);
    }
    let (unit, digits) = name.split_at(name.find(|c: char| !c.is_ascii_alphabetic())?);
    let digits = digits
        .trim_end_matches("KHz")
        .trim_end_matches("kHz")
        .replace("dot", ".")
        .replace('p', ".");
    // `8x14` is a product, as in the periodicity of a configured grant.
    let number = digits
        .split('x')
        .map(|factor| factor.parse::<f64>().ok())
        .product::<Option<f64>>()?;
    Some(match unit {
        // `alpha04` is 0.4, but `alpha1` is 1.
        "alpha" if digits.starts_with('0') => number / 10.0,
        "zeroDot" => number / 100.0,
        "kB" => number * 1e3,
        "mB" => number * 1e6,
        _ => number,
    })
}

/// A number, an identifier that stands for one, or a choice whose alternative's name does.
pub(super) fn number(value: &Value) -> Option<f64> {
    value
        .as_f64()
        .or_else(|| number_in(value.as_str().or(only_member(value).map(|(name, _)| name))?))
}

macro_rules! integers {
    ($($type:ty),+) => {$(
        impl Field for $type {
            fn read(&mut self, value: &Value, reader: &mut Reader) {
                // The cast turns `infinity` into the largest value of the type.
                let fits = |number: &f64| number.is_infinite() || f64::from(*number as Self) == *number;
                match number(value).filter(fits) {
                    Some(number) => *self = number as Self,
                    None => reader.fail(&format!("a whole number from {} to {}", Self::MIN, Self::MAX), value),
                }
            }
        }
    )+};
}

integers!(u8, u16, u32, i8, i16);

impl Field for f32 {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        match number(value) {
            Some(number) => *self = number as Self,
            None => reader.fail("a number", value),
        }
    }
}

/// A flag is set by being present, unless its value says otherwise.
impl Field for bool {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        const ON: [&str; 8] = [
            "enabled",
            "enable",
            "true",
            "on",
            "configured",
            "twoStates",
            "extended",
            "limitedBufferRM",
        ];
        match value {
            Value::Bool(flag) => *self = *flag,
            Value::String(name) if ON.contains(&name.as_str()) => *self = true,
            Value::String(name) if ["disabled", "false", "off", "notConfigured"].contains(&name.as_str()) => {
                *self = false;
            }
            Value::Null | Value::Object(_) => *self = true,
            _ => reader.fail("true, false, enabled or disabled", value),
        }
    }
}

impl Field for Numerology {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        match number(value).and_then(|khz| Self::from_khz(khz as u32)) {
            Some(numerology) => *self = numerology,
            None => reader.fail("a subcarrier spacing such as kHz30", value),
        }
    }
}

impl Field for Rnti {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        self.0.read(value, reader);
    }
}

impl<T: Field + Default> Field for Option<T> {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        match only_member(value) {
            // These are the two alternatives of a `SetupRelease`.
            Some(("release", _)) => *self = None,
            Some(("setup", content)) => self.get_or_insert_default().read(content, reader),
            _ => self.get_or_insert_default().read(value, reader),
        }
    }
}

/// A list of one may be written without its brackets.
impl<T: Field + Default> Field for Vec<T> {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        self.clear();
        let value = only_member(value)
            .filter(|(name, _)| *name == "setup")
            .map_or(value, |(_, content)| content);
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        for (index, item) in items.iter().enumerate() {
            reader.within(index, |reader| self.push(reader.value(item)));
        }
    }
}

/// A BIT STRING, written as `"0110"`. Bit 0 is the leftmost. A choice between lengths is told by the length.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bits(Vec<bool>);

impl Bits {
    /// Reads a text of ones and zeros. Any other character counts as a zero.
    pub fn of(text: &str) -> Self {
        Self(text.chars().map(|digit| digit == '1').collect())
    }

    /// How many bits there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there is no bit, as in an absent field.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Bit `index` from the left. Those beyond the end are clear.
    pub fn get(&self, index: usize) -> bool {
        self.0.get(index) == Some(&true)
    }

    /// The indices of the set bits, from the left.
    pub fn ones(&self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        (0..self.len()).filter(|&index| self.0[index])
    }

    /// The last 64 bits as a number, with the leftmost as its most significant.
    pub fn value(&self) -> u64 {
        self.0.iter().fold(0, |value, &bit| value << 1 | u64::from(bit))
    }
}

impl Field for Bits {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        let text = only_member(value).map_or(value, |(_, content)| content).as_str();
        match text.filter(|text| text.bytes().all(|digit| matches!(digit, b'0' | b'1'))) {
            Some(text) => *self = Self::of(text),
            None => reader.fail("a string of ones and zeros", value),
        }
    }
}

/// `ssb-PositionsInBurst`, in either of its forms: bit `i` stands for SSB `i`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SsbPositions(pub u64);

impl SsbPositions {
    /// The indices of the SSBs that are sent, in ascending order.
    pub fn iter(self) -> impl Iterator<Item = u8> + Clone {
        (0..(64 - self.0.leading_zeros()) as u8).filter(move |index| self.0 >> index & 1 == 1)
    }
}

impl Default for SsbPositions {
    fn default() -> Self {
        Self(1)
    }
}

impl Field for SsbPositions {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        // SIB1 gives a bitmap for a group of eight SSBs, and may give one of the groups. The other form is one bitmap.
        let in_one_group: Bits = reader.value(value.get("inOneGroup").unwrap_or(value));
        let groups = value
            .get("groupPresence")
            .map_or_else(|| Bits::of("1"), |groups| reader.value(groups));
        let indices = groups
            .ones()
            .flat_map(|group| in_one_group.ones().map(move |ssb| 8 * group + ssb));
        self.0 = indices
            .filter(|&index| index < 64)
            .fold(0, |set, index| set | 1 << index);
    }
}

/// A choice of period and offset, written as `{ sl40 = 3 }`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Periodicity {
    /// The period in slots: at least 1.
    pub slots: u32,
    /// The offset in slots.
    pub offset: u32,
    /// For a scheduling request that recurs within a slot, the period in symbols: 2 or 7.
    pub symbols: Option<u8>,
}

impl Periodicity {
    /// Whether `slot` is one of the periodic slots.
    pub fn contains(self, slot: Slot) -> bool {
        self.slots_since(slot) == 0
    }

    /// How many slots have passed at `slot` since a period began.
    pub fn slots_since(self, slot: Slot) -> u32 {
        let period = u64::from(self.slots.max(1));
        ((slot.0 + period - u64::from(self.offset) % period) % period) as u32
    }
}

impl Default for Periodicity {
    fn default() -> Self {
        Self {
            slots: 1,
            offset: 0,
            symbols: None,
        }
    }
}

impl Field for Periodicity {
    fn read(&mut self, value: &Value, reader: &mut Reader) {
        let name = only_member(value).map(|(name, _)| name).or(value.as_str());
        let offset = only_member(value)
            .map(|(_, offset)| offset)
            .filter(|offset| !offset.is_null());
        let offset = offset.map_or(0, |offset| reader.value(offset));
        *self = match (name, number(value)) {
            (Some("sym2"), _) => Self {
                symbols: Some(2),
                ..Self::default()
            },
            (Some("sym6or7"), _) => Self {
                symbols: Some(7),
                ..Self::default()
            },
            (_, Some(slots)) if slots >= 1.0 => Self {
                slots: slots as u32,
                offset,
                symbols: None,
            },
            _ => return reader.fail("a period and an offset, such as { sl40 = 3 }", value),
        };
    }
}

/// Reads a CHOICE such as `{ l139 = 22 }` as two numbers: the one that the alternative's name stands for, and the one
/// that it holds.
pub(super) fn numbered_choice<K, V>(value: &Value, reader: &mut Reader) -> (K, V)
where
    K: Field + Default,
    V: Field + Default,
{
    let Some((_, content)) = only_member(value) else {
        reader.fail("a table with one alternative", value);
        return Default::default();
    };
    (reader.value(value), reader.value(content))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn identifiers_stand_for_numbers() {
        let cases = [
            ("n4", 4.0),
            ("ms0p625", 0.625),
            ("ms0dot5", 0.5),
            ("ms3-v1610", 3.0),
            ("sym8x14", 112.0),
            ("db-3", -3.0),
            ("alpha04", 0.4),
            ("alpha1", 1.0),
            ("zeroDot08", 0.08),
            ("kB25", 25e3),
            ("kBps8", 8.0),
            ("p16", 16.0),
            ("xOh6", 6.0),
            ("oneFourth", 0.25),
            ("refSCS30KHz", 30.0),
        ];
        for (name, number) in cases {
            assert_eq!(number_in(name), Some(number), "{name}");
        }
        assert_eq!(number_in("wideband"), None);
    }

    #[test]
    fn groups_of_ssbs_are_spelled_out() {
        let value = serde_json::json!({ "inOneGroup": "10100000", "groupPresence": "01000001" });
        let positions: SsbPositions = Reader::default().value(&value);
        assert_eq!(positions.iter().collect::<Vec<_>>(), [8, 10, 56, 58]);
    }
}
