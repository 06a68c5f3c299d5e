//! Between SoapySDR's nanoseconds and our sample counter.

/// Millihertz times nanoseconds in one sample.
const UNIT: i128 = 1_000_000_000_000;

/// Exact even for a device that counts from the GPS epoch, where an `f64` has lost the single sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    rate_millihertz: i128,
    /// Our counter less the device's.
    offset: i64,
}

impl Clock {
    pub fn new(rate_hz: f64) -> Self {
        Self {
            rate_millihertz: (rate_hz * 1e3).round() as i128,
            offset: 0,
        }
    }

    /// The same clock, set so that it reads `timestamp` at `nanoseconds`.
    pub fn set(self, nanoseconds: i64, timestamp: i64) -> Self {
        Self {
            offset: self.offset + timestamp - self.timestamp(nanoseconds),
            ..self
        }
    }

    pub fn timestamp(self, nanoseconds: i64) -> i64 {
        (i128::from(nanoseconds) * self.rate_millihertz + UNIT / 2).div_euclid(UNIT) as i64 + self.offset
    }

    pub fn nanoseconds(self, timestamp: i64) -> i64 {
        (i128::from(timestamp - self.offset) * UNIT + self.rate_millihertz / 2).div_euclid(self.rate_millihertz) as i64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_sample_is_lost_to_rounding_after_fifty_years() {
        let start = 1_600_000_000_123_456_789;
        let clock = Clock::new(122.88e6).set(start, 0);
        assert_eq!(clock.timestamp(start + 1_000_000_000), 122_880_000);
        assert!((0..5000).all(|timestamp| clock.timestamp(clock.nanoseconds(timestamp)) == timestamp));
    }
}
