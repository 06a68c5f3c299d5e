//! Reads the standard's test sets from the folder `test_sets`.

use std::collections::BTreeMap;

use crate::Secret;

/// A paragraph of lines `name = value`. An indented line continues the value above it.
pub(crate) struct TestSet(BTreeMap<String, String>);

impl TestSet {
    /// The sets of a file, which must have `count` of them.
    pub(crate) fn all(file: &str, count: usize) -> Vec<Self> {
        let mut sets = Vec::new();
        for paragraph in file.split("\n\n").filter(|paragraph| !paragraph.starts_with('#')) {
            let mut values = BTreeMap::new();
            for line in paragraph.replace("\n    ", "").lines() {
                let (name, value) = line.split_once(" = ").unwrap();
                values.insert(name.to_owned(), value.to_owned());
            }
            sets.push(Self(values));
        }
        assert_eq!(sets.len(), count);
        sets
    }

    pub(crate) fn name(&self) -> &str {
        self.text("set")
    }

    pub(crate) fn text(&self, name: &str) -> &str {
        &self.0[name]
    }

    pub(crate) fn bytes(&self, name: &str) -> Vec<u8> {
        hex::decode(self.text(name)).unwrap()
    }

    pub(crate) fn array<const N: usize>(&self, name: &str) -> [u8; N] {
        self.bytes(name).try_into().unwrap()
    }

    pub(crate) fn key<const N: usize>(&self, name: &str) -> Secret<N> {
        Secret::new(self.array(name))
    }
}
