//! The freshness of a challenge (TS 33.102 annex C).

/// IND is the five low bits of the 48 of SQN, and SEQ is the rest (C.3.2).
const IND_BITS: u32 = 5;
const ENTRIES: usize = 1 << IND_BITS;
const SEQ_VALUES: u64 = 1 << (48 - IND_BITS);
/// Δ, the largest step that SEQ may take, which keeps it from being driven to its end (C.2.1).
const MAX_STEP: u64 = 1 << 28;

/// The USIM's record of the sequence numbers that it has accepted (TS 33.102 C.2.2).
///
/// For each of the 32 values of IND it holds the lowest SEQ that is still fresh, which is one more than the highest
/// that was accepted. The default is a new USIM. That accepts any number, as cores start at any, 0 included. Store
/// the record whenever it changes, or else a recorded challenge is accepted again after a restart.
// The array is in a box to keep `Event` small.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SequenceNumbers(Box<[u64; ENTRIES]>);

impl SequenceNumbers {
    /// The record, to be stored.
    pub fn to_array(&self) -> [u64; 32] {
        *self.0
    }

    /// A record that was stored. An entry beyond the 43 bits of SEQ leaves no number fresh for its IND.
    pub fn from_array(array: [u64; 32]) -> Self {
        Self(Box::new(array.map(|seq| seq.min(SEQ_VALUES))))
    }

    /// SQN_MS, the highest number that was accepted.
    pub(crate) fn highest(&self) -> Option<u64> {
        let accepted = |(ind, next): (u64, &u64)| Some((next.checked_sub(1)? << IND_BITS) | ind);
        (0..).zip(self.0.iter()).filter_map(accepted).max()
    }

    /// Whether the number is fresh. If so, it is not from now on.
    pub(crate) fn accept(&mut self, sqn: u64) -> bool {
        let seq = sqn >> IND_BITS;
        let ind = (sqn % ENTRIES as u64) as usize;
        let is_near = |highest: u64| seq <= (highest >> IND_BITS) + MAX_STEP;
        let is_fresh = seq >= self.0[ind] && self.highest().is_none_or(is_near);
        if is_fresh {
            self.0[ind] = seq + 1;
        }
        is_fresh
    }
}
