//! What the pipeline measures of a run: while it lasts, and at its end.

use ferrue_phy::Cf32;

use crate::Faults;

/// What a run has done.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Slots of a cell that were received.
    pub slots: u64,
    /// Downlink TBs whose CRC passed.
    pub dl_ok: u64,
    /// Downlink TBs whose CRC failed.
    pub dl_failed: u64,
    /// The bytes of those that passed.
    pub dl_bytes: u64,
    /// PUSCH occasions that were sent, or would have been.
    pub ul_sent: u64,
    /// The bytes of the new TBs among them.
    pub ul_bytes: u64,
    /// DCIs that the standard does not expect.
    pub rejected: u64,
    /// What went wrong between the radio and the host.
    pub faults: Faults,
    /// How quick the real-time stages were.
    pub stages: [Latency; 4],
    /// How quick RRC was, against the 10 ms that TS 38.331 12 allows for a reconfiguration.
    pub rrc: Latency,
    /// Events and downlink SDUs that the slow side had no room for.
    pub dropped_events: u64,
    /// Uplink SDUs that [`Remote::send_sdu`](crate::Remote::send_sdu) took, and that never reached RLC because their
    /// bearer was released or the run ended.
    pub dropped_sdus: u64,
    /// The counts of MAC, RLC and RRC.
    pub stack: ferrue_stack::Statistics,
    /// The CPU time of the whole process.
    pub cpu_seconds: f64,
    /// The length of all that the radio gave.
    pub air_seconds: f64,
    /// CPU seconds of the real-time stages, without their calls into the radio, for each second of the slots that were received.
    pub load: f64,
}

impl Summary {
    /// Adds the counts and times of the run before, when a radio was opened again. The rest stays that of this run.
    pub fn continue_from(&mut self, before: &Self) {
        self.slots += before.slots;
        self.dl_ok += before.dl_ok;
        self.dl_failed += before.dl_failed;
        self.dl_bytes += before.dl_bytes;
        self.ul_sent += before.ul_sent;
        self.ul_bytes += before.ul_bytes;
        self.rejected += before.rejected;
        self.dropped_events += before.dropped_events;
        self.dropped_sdus += before.dropped_sdus;
        for (count, earlier) in self.faults.0.iter_mut().zip(before.faults.0) {
            *count += earlier;
        }
        self.cpu_seconds += before.cpu_seconds;
        self.air_seconds += before.air_seconds;
    }
}

/// How the UE is doing. An [`Observer`](crate::Observer) gets one ten times a second, and one at the end.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Snapshot {
    /// The length of all that the radio has given.
    pub air_seconds: f64,
    /// The sample rate, which the spectrum spans.
    pub rate_hz: f64,
    /// How far gain control has moved the receive gain.
    pub gain_db: f64,
    /// The faults so far.
    pub faults: Faults,
    /// The latencies of the real-time stages so far.
    pub stages: [Latency; 4],
    /// That of RRC, which is not one of the real-time stages.
    pub rrc: Latency,
    /// With [`Settings::pictures`](crate::Settings::pictures): the mean power on the first antenna from the lowest
    /// frequency to the highest, as the dBFS that a band full of it would have.
    pub spectrum_dbfs: Vec<f32>,
    /// With the same: equalised REs of the largest PDSCH that was looked at, and the SINR of each. They are of one
    /// symbol and layer, from the lowest subcarrier up.
    pub elements: Vec<(Cf32, f32)>,
}

/// How long a stage takes to be done with a symbol, a PDSCH or an RRC message.
///
/// With a clocked radio that counts from when the last sample came. A lock-step radio keeps every queue full, so there
/// it counts from when the stage took the work up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Latency {
    /// `front_end`, `control`, `pdsch`, `transmit` or `rrc`.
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
