//! The reception buffer: reordering and in-order delivery (TS 38.323 5.2.2).

use std::collections::BTreeMap;
use std::time::Duration;

use super::status::StatusReport;
use crate::timer::Timer;

/// With more than this waiting, the buffer gives up on what is missing, as if `t-Reordering` had expired.
const MAX_STORED_BYTES: usize = 16 << 20;

/// The SDUs that wait for an earlier one. The state variables have the names of TS 38.323 7.1.
#[derive(Default)]
pub(super) struct Reordering {
    pub rx_deliv: u64,
    rx_next: u64,
    rx_reord: u64,
    /// By COUNT. An SDU that was delivered out of order leaves `None`, by which its duplicates are known.
    stored: BTreeMap<u64, Option<Vec<u8>>>,
    stored_bytes: usize,
    t_reordering: Timer,
}

impl Reordering {
    pub fn has_received(&self, count: u64) -> bool {
        count < self.rx_deliv || self.stored.contains_key(&count)
    }

    /// Takes an SDU that has not come before.
    pub fn insert(&mut self, count: u64, sdu: &[u8], out_of_order: bool, deliver: &mut impl FnMut(&[u8])) {
        self.rx_next = self.rx_next.max(count + 1);
        if count == self.rx_deliv {
            deliver(sdu);
            self.deliver_from(count + 1, deliver);
        } else if out_of_order {
            deliver(sdu);
            self.stored.insert(count, None);
        } else {
            self.stored_bytes += sdu.len();
            self.stored.insert(count, Some(sdu.to_vec()));
        }
        if self.stored_bytes > MAX_STORED_BYTES {
            self.flush(deliver);
        }
        if self.rx_deliv >= self.rx_reord {
            self.t_reordering.stop();
        }
    }

    /// Starts `t-Reordering` if an SDU is missing and it is not running.
    pub fn wait_for_missing(&mut self, now: Duration, reordering_ms: u32) {
        if !self.t_reordering.is_running() && self.rx_deliv < self.rx_next {
            self.rx_reord = self.rx_next;
            self.t_reordering.start(now, reordering_ms);
        }
    }

    /// TS 38.323 5.2.2.3.
    pub fn restart_timer(&mut self, now: Duration, reordering_ms: u32) {
        self.t_reordering.stop();
        self.wait_for_missing(now, reordering_ms);
    }

    /// TS 38.323 5.2.2.2.
    pub fn tick(&mut self, now: Duration, reordering_ms: u32, deliver: &mut impl FnMut(&[u8])) {
        if self.t_reordering.expires(now) {
            self.deliver_from(self.rx_reord, deliver);
            self.wait_for_missing(now, reordering_ms);
        }
    }

    pub fn expiry(&self) -> Option<Duration> {
        self.t_reordering.expiry()
    }

    /// Delivers all that is stored.
    pub fn flush(&mut self, deliver: &mut impl FnMut(&[u8])) {
        self.t_reordering.stop();
        self.deliver_from(self.rx_next, deliver);
    }

    /// Delivers what is stored below `count`, and what follows from there without a gap.
    fn deliver_from(&mut self, count: u64, deliver: &mut impl FnMut(&[u8])) {
        self.rx_deliv = count;
        while let Some(entry) = self.stored.first_entry()
            && *entry.key() <= self.rx_deliv
        {
            self.rx_deliv = self.rx_deliv.max(entry.key() + 1);
            if let Some(sdu) = entry.remove() {
                self.stored_bytes -= sdu.len();
                deliver(&sdu);
            }
        }
    }

    /// TS 38.323 5.4.1.
    pub fn status(&self) -> StatusReport {
        StatusReport::new(self.rx_deliv, self.stored.keys().copied())
    }
}
