//! The time that events are stamped with.

use std::ops::Range;

use ferrue_nr::SampleTime;

/// The seconds of air from the radio's first sample. It never runs backwards, although the first slots of a cell lie in
/// samples that the search has seen, and a radio that is opened again may count anew.
pub(super) struct AirClock {
    rate_hz: f64,
    newest: Option<SampleTime>,
    samples: i64,
}

impl AirClock {
    pub fn new(rate_hz: f64) -> Self {
        Self {
            rate_hz,
            newest: None,
            samples: 0,
        }
    }

    /// Takes samples that the search has read, and gives the time.
    pub fn searched(&mut self, samples: &Range<SampleTime>) -> f64 {
        if self.newest.is_none_or(|newest| samples.start < newest) {
            self.newest = Some(samples.start);
        }
        self.reach(samples.end)
    }

    /// Takes the first sample of a slot, and gives the time.
    pub fn reach(&mut self, sample: SampleTime) -> f64 {
        let newest = self.newest.get_or_insert(sample);
        if sample > *newest {
            self.samples = self.samples.saturating_add(sample - *newest);
            *newest = sample;
        }
        self.samples as f64 / self.rate_hz
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn samples_count_once_and_a_new_count_goes_on_from_the_old() {
        let mut clock = AirClock::new(100.0);
        assert_eq!(clock.searched(&(SampleTime(5000)..SampleTime(5200))), 2.0);
        assert_eq!(clock.reach(SampleTime(5100)), 2.0);
        assert_eq!(clock.reach(SampleTime(5300)), 3.0);
        assert_eq!(clock.searched(&(SampleTime(0)..SampleTime(100))), 4.0);
    }
}
