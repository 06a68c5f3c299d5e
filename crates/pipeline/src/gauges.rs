//! What the stages measure of themselves. They only add to atomics, which the slow side may read at any time.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::{Duration, Instant};

/// The buckets of a histogram are a sixteenth of an octave wide, and reach from 1 ns to a minute.
const STEP_BITS: u32 = 4;
const BUCKETS: usize = 33 << STEP_BITS;

/// A step on the way from a sample to its answer.
#[derive(Clone, Copy)]
pub(crate) enum Leg {
    FrontEnd,
    Control,
    Pdsch,
    Transmit,
}

const LEG_NAMES: [&str; 4] = ["front_end", "control", "pdsch", "transmit"];

/// How long a stage takes to be done with a symbol or a PDSCH.
///
/// With a clocked radio that counts from when the last sample came. A lock-step radio keeps every queue full, so there
/// it counts from when the stage took the work up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Latency {
    /// `front_end`, `control`, `pdsch` or `transmit`.
    pub stage: &'static str,
    /// How often it was measured.
    pub count: u64,
    /// The median in microseconds.
    pub p50_us: f64,
    /// The 99th percentile.
    pub p99_us: f64,
    /// The 99.9th percentile.
    pub p999_us: f64,
    /// The longest.
    pub max_us: f64,
    /// The least time that was left to the deadline.
    pub least_slack_us: f64,
    /// How often the deadline had passed.
    pub missed: u64,
}

struct Meter {
    buckets: [AtomicU64; BUCKETS],
    max_ns: AtomicU64,
    least_slack_ns: AtomicI64,
    missed: AtomicU64,
}

fn bucket(nanoseconds: u64) -> usize {
    let shift = (nanoseconds | 1).ilog2().saturating_sub(STEP_BITS);
    (((shift as usize) << STEP_BITS) + (nanoseconds >> shift) as usize).min(BUCKETS - 1)
}

/// The largest value of a bucket.
fn ceiling(bucket: usize) -> u64 {
    let shift = (bucket >> STEP_BITS).saturating_sub(1);
    ((bucket - (shift << STEP_BITS) + 1) << shift) as u64 - 1
}

impl Meter {
    fn new() -> Self {
        let buckets = std::array::from_fn(|_| 0.into());
        let least_slack_ns = i64::MAX.into();
        Self {
            buckets,
            max_ns: 0.into(),
            least_slack_ns,
            missed: 0.into(),
        }
    }

    fn record(&self, taken: Duration, allowed: Duration) {
        let (taken, slack) = (
            taken.as_nanos() as u64,
            allowed.as_nanos() as i64 - taken.as_nanos() as i64,
        );
        self.buckets[bucket(taken)].fetch_add(1, Relaxed);
        if taken > self.max_ns.load(Relaxed) {
            self.max_ns.fetch_max(taken, Relaxed);
        }
        if slack < self.least_slack_ns.load(Relaxed) {
            self.least_slack_ns.fetch_min(slack, Relaxed);
        }
        if slack < 0 {
            self.missed.fetch_add(1, Relaxed);
        }
    }

    fn read(&self, stage: &'static str) -> Latency {
        let mut count = 0;
        let up_to = self.buckets.each_ref().map(|bucket| {
            count += bucket.load(Relaxed);
            count
        });
        let max_ns = self.max_ns.load(Relaxed);
        let [p50_us, p99_us, p999_us] = [0.5, 0.99, 0.999].map(|share| {
            ceiling(up_to.partition_point(|&sum| (sum as f64) < share * count as f64)).min(max_ns) as f64 / 1e3
        });
        let least_slack_us = if count == 0 {
            0.0
        } else {
            self.least_slack_ns.load(Relaxed) as f64 / 1e3
        };
        let max_us = max_ns as f64 / 1e3;
        let missed = self.missed.load(Relaxed);
        Latency {
            stage,
            count,
            p50_us,
            p99_us,
            p999_us,
            max_us,
            least_slack_us,
            missed,
        }
    }
}

/// What can go wrong between the radio and the host. It displays as a sentence with the next thing to try.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// Samples were lost.
    Overflow,
    /// No samples were read for a millisecond or more, and none were lost.
    Stall,
    /// A result or a burst missed its time.
    Late,
    /// The radio ran out of samples in a burst.
    Underflow,
    /// A PDSCH was left undecoded, so that the next could be in time.
    Shed,
    /// The radio stopped, or the gNB went away.
    Loss,
    /// The signal is too strong, and the gain cannot go down.
    Clipping,
    /// The signal is too weak, and the gain cannot go up.
    LowLevel,
}

impl Fault {
    /// Every kind.
    pub const ALL: &[Self] = {
        use Fault::*;
        &[Overflow, Stall, Late, Underflow, Shed, Loss, Clipping, LowLevel]
    };

    /// One word for scripts.
    pub fn name(self) -> &'static str {
        [
            "overflow",
            "stall",
            "late",
            "underflow",
            "shed",
            "loss",
            "clipping",
            "low_level",
        ][self as usize]
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Overflow => "samples were lost, and the frame timing is kept: check the USB or Ethernet link",
            Self::Stall => "no samples were read for over a millisecond: `ferrue doctor` shows what holds the host up",
            Self::Late => "an answer was late, and was dropped or sent as NACK: raise the gNB's K1 and K2, or lead_us",
            Self::Underflow => "the radio ran out of samples in a burst: raise lead_us",
            Self::Shed => "the host is too slow, and a PDSCH was skipped: use more --threads, or a narrower cell",
            Self::Loss => "the radio or the gNB went away",
            Self::Clipping => "the receiver clips, and its gain cannot go lower: lower gain=, or add an attenuator",
            Self::LowLevel => "the level is below -50 dBFS, and the gain cannot go higher: check gain= and the antenna",
        })
    }
}

/// How often each [`Fault`] has happened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Faults(pub(crate) [u64; Fault::ALL.len()]);

impl std::ops::Index<Fault> for Faults {
    type Output = u64;
    fn index(&self, fault: Fault) -> &u64 {
        &self.0[fault as usize]
    }
}

pub(crate) struct Gauges {
    is_clocked: bool,
    /// What a symbol may take from the radio to the radio.
    lead: Duration,
    meters: [Meter; 4],
    faults: [AtomicU64; Fault::ALL.len()],
    /// All that the radio has given.
    pub samples: AtomicU64,
    /// In hundredths of a decibel: how far the receive gain is from where it started.
    pub gain: AtomicI64,
}

impl Gauges {
    pub fn new(is_clocked: bool, lead: Duration) -> Self {
        let meters = std::array::from_fn(|_| Meter::new());
        Self {
            is_clocked,
            lead,
            meters,
            faults: Default::default(),
            samples: 0.into(),
            gain: 0.into(),
        }
    }

    /// The instant from which work counts that is taken up now, on samples that came at `arrived`.
    pub fn start(&self, arrived: Instant) -> Instant {
        if self.is_clocked { arrived } else { Instant::now() }
    }

    /// Work is done, for which there was the time `allowed`, or else the radio's lead.
    pub fn done(&self, leg: Leg, start: Instant, allowed: Option<Duration>) {
        self.meters[leg as usize].record(start.elapsed(), allowed.unwrap_or(self.lead));
    }

    pub fn count(&self, fault: Fault, times: u64) {
        if times > 0 {
            self.faults[fault as usize].fetch_add(times, Relaxed);
        }
    }

    pub fn faults(&self) -> Faults {
        Faults(self.faults.each_ref().map(|count| count.load(Relaxed)))
    }

    pub fn latencies(&self) -> [Latency; 4] {
        std::array::from_fn(|leg| self.meters[leg].read(LEG_NAMES[leg]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_at_most_a_sixteenth_too_high() {
        let meter = Meter::new();
        (1..=1000).for_each(|us| meter.record(Duration::from_micros(us), Duration::from_micros(900)));
        let latency = meter.read("");
        assert!(
            (500.0..532.0).contains(&latency.p50_us) && latency.p99_us >= 990.0,
            "{latency:?}"
        );
        assert_eq!(
            (latency.count, latency.max_us, latency.least_slack_us, latency.missed),
            (1000, 1e3, -100.0, 100)
        );
        assert!((0..BUCKETS - 1).all(|n| bucket(ceiling(n)) == n && bucket(ceiling(n) + 1) == n + 1));
    }
}
