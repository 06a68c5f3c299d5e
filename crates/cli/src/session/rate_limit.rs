//! Keeps a flood of discarded messages from burying the rest of the output.

/// So many can be told at once. After that it is one in each second of air.
const BURST: f64 = 10.0;

/// A token bucket in air time, so that a run that repeats tells the same.
pub(super) struct RateLimit {
    tokens: f64,
    filled_at: f64,
    held_back: u64,
}

impl RateLimit {
    pub fn new() -> Self {
        Self {
            tokens: BURST,
            filled_at: 0.0,
            held_back: 0,
        }
    }

    /// If one more may be told at `time`, gives how many were not told since the last.
    pub fn admit(&mut self, time: f64) -> Option<u64> {
        self.tokens = (self.tokens + time - self.filled_at).min(BURST);
        self.filled_at = time;
        if self.tokens < 1.0 {
            self.held_back += 1;
            return None;
        }
        self.tokens -= 1.0;
        Some(std::mem::take(&mut self.held_back))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_to_one_a_second_which_says_how_many_were_left_out() {
        let mut limit = RateLimit::new();
        assert_eq!((0..100).filter_map(|_| limit.admit(5.0)).count(), 10);
        assert_eq!(limit.admit(5.5), None);
        assert_eq!(limit.admit(6.0), Some(91));
        assert_eq!(limit.admit(7.0), Some(0));
    }
}
