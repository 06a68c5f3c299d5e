//! Whether a PDSCH is decoded sooner than a worker would wake for it.

use std::time::Duration;

/// About what a sleeping worker with a cold cache adds at its 99th percentile.
const BRIEF: Duration = Duration::from_micros(120);

/// A larger TB than a slot of 20 MHz can carry on one layer is never taken for brief, whatever came before it.
const MAX_BITS: u32 = 1 << 16;

/// How long the last PDSCHs took to decode, on whichever thread.
pub(super) struct DecodeTime {
    /// What the control stage can spare for one.
    budget: Duration,
    mean: Duration,
}

impl DecodeTime {
    /// A PDSCH may use a third of the radio's `lead`. None is brief before some have been timed.
    pub fn new(lead: Duration) -> Self {
        let budget = BRIEF.min(lead / 3);
        Self {
            budget,
            mean: 2 * budget,
        }
    }

    /// One long time may be the host's fault, and so is capped.
    pub fn note(&mut self, taken: Duration) {
        self.mean = (self.mean * 7 + taken.min(3 * self.budget)) / 8;
    }

    pub fn is_brief(&self, bits: u32) -> bool {
        self.mean < self.budget && bits <= MAX_BITS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_the_times_but_not_one_stall() {
        let mut decode_time = DecodeTime::new(Duration::from_micros(400));
        let mut after = |count, microseconds| {
            for _ in 0..count {
                decode_time.note(Duration::from_micros(microseconds));
            }
            [decode_time.is_brief(50_000), decode_time.is_brief(200_000)]
        };
        assert_eq!(after(0, 0), [false, false]);
        assert_eq!(after(40, 60), [true, false]);
        assert_eq!(after(1, 9000), [true, false]);
        assert_eq!(after(2, 300), [false, false]);
        assert_eq!(after(20, 60), [true, false]);
        assert!(!DecodeTime::new(Duration::ZERO).is_brief(1));
    }
}
