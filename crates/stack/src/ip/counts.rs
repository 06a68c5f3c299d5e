//! What the UE counts of its IP packets.

use std::time::Duration;

use serde::Serialize;

use crate::report::Throughput;

const PERIOD: Duration = Duration::from_secs(1);

/// The IP packets of all PDU sessions since the start. Their bytes include the IP header.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct IpCounts {
    /// Packets that were received.
    pub dl_packets: u64,
    /// Their bytes.
    pub dl_bytes: u64,
    /// Packets that were given to RLC.
    pub ul_packets: u64,
    /// Their bytes.
    pub ul_bytes: u64,
    /// SDUs that were not IP packets, or were for no PDU session.
    pub dl_dropped: u64,
    /// Packets that waited too long, found no room, or matched no PDU session or QoS rule.
    pub ul_dropped: u64,
    /// Echo requests of [`Ping`](super::Ping).
    pub pings_sent: u64,
    /// Those of them that were answered in time.
    pub pings_answered: u64,
}

/// Turns the counts into a rate for each second, from the time that it is started.
pub(super) struct Meter {
    since: Duration,
    counts_then: IpCounts,
}

impl Meter {
    pub fn new(now: Duration, counts: IpCounts) -> Self {
        Self {
            since: now,
            counts_then: counts,
        }
    }

    pub fn next_timer(&self) -> Duration {
        self.since + PERIOD
    }

    /// The rates of a second that has just ended, unless it had no packet.
    pub fn read(&mut self, now: Duration, counts: IpCounts) -> Option<Throughput> {
        if now < self.next_timer() {
            return None;
        }
        let seconds = (now - self.since).as_secs_f64();
        let downlink_bytes = counts.dl_bytes - self.counts_then.dl_bytes;
        let uplink_bytes = counts.ul_bytes - self.counts_then.ul_bytes;
        *self = Self::new(now, counts);
        (downlink_bytes + uplink_bytes > 0).then(|| Throughput {
            downlink_bps: 8.0 * downlink_bytes as f64 / seconds,
            uplink_bps: 8.0 * uplink_bytes as f64 / seconds,
        })
    }
}
