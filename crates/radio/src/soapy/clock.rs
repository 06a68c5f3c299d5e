//! Between SoapySDR's nanoseconds and our sample counter.

/// A rate in millihertz times a duration in nanoseconds, divided by this, is a number of samples.
const MILLIHERTZ_NS_PER_SAMPLE: i128 = 1_000_000_000_000;

/// Converts between the two with integers. An `f64` cannot resolve one sample on a device that counts from the GPS
/// epoch.
#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    rate_millihertz: i128,
    /// Our counter minus the device's.
    offset: i64,
}

impl Clock {
    pub fn new(rate_hz: f64) -> Self {
        Self {
            rate_millihertz: (rate_hz * 1e3).round() as i128,
            offset: 0,
        }
    }

    /// The same clock, shifted so that it reads `timestamp` at `nanoseconds`.
    pub fn aligned(self, nanoseconds: i64, timestamp: i64) -> Self {
        Self {
            offset: self.offset + timestamp - self.timestamp(nanoseconds),
            ..self
        }
    }

    pub fn timestamp(self, nanoseconds: i64) -> i64 {
        (i128::from(nanoseconds) * self.rate_millihertz + MILLIHERTZ_NS_PER_SAMPLE / 2)
            .div_euclid(MILLIHERTZ_NS_PER_SAMPLE) as i64
            + self.offset
    }

    pub fn nanoseconds(self, timestamp: i64) -> i64 {
        (i128::from(timestamp - self.offset) * MILLIHERTZ_NS_PER_SAMPLE + self.rate_millihertz / 2)
            .div_euclid(self.rate_millihertz) as i64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_sample_is_lost_to_rounding_after_fifty_years() {
        let start = 1_600_000_000_123_456_789;
        let clock = Clock::new(122.88e6).aligned(start, 0);
        assert_eq!(clock.timestamp(start + 1_000_000_000), 122_880_000);
        assert!((0..5000).all(|timestamp| clock.timestamp(clock.nanoseconds(timestamp)) == timestamp));
    }
}
