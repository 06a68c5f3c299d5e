//! Keeps the repetitions of system information away from RRC.

use std::hash::{DefaultHasher, Hasher};

use arrayvec::ArrayVec;

/// How many messages other than SIB1 are remembered: `maxSI-Message` of TS 38.331.
const REMEMBERED: usize = 32;

/// The system information that RRC has been given in this cell. It keeps a hash of each TB, and so allocates nothing.
#[derive(Default)]
pub(super) struct SeenSystemInformation {
    /// Only the latest SIB1 is remembered, so that a cell which returns to an earlier one is followed.
    sib1: Option<u64>,
    /// The other TBs, the oldest first. A SIB1 is among them until RRC has said what it is.
    others: ArrayVec<u64, REMEMBERED>,
}

fn hash(tb: &[u8]) -> u64 {
    let mut hasher = DefaultHasher::new();
    hasher.write(tb);
    hasher.finish()
}

impl SeenSystemInformation {
    pub fn contains(&self, tb: &[u8]) -> bool {
        let hash = hash(tb);
        self.sib1 == Some(hash) || self.others.contains(&hash)
    }

    pub fn insert(&mut self, tb: &[u8]) {
        if self.others.is_full() {
            self.others.remove(0);
        }
        self.others.push(hash(tb));
    }

    pub fn mark_as_sib1(&mut self, tb: &[u8]) {
        let hash = hash(tb);
        self.others.retain(|other| *other != hash);
        self.sib1 = Some(hash);
    }
}
