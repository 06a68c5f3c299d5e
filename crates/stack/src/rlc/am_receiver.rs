//! The receiving side of acknowledged mode (TS 38.322 5.2.3.2 and 5.3.4).

use std::time::Duration;

use ferrue_nr::config::RlcReceiver;

use super::header::{Format, Segment};
use super::reassembly::Reassembly;
use super::status::{self, Nack};
use crate::Malformed;
use crate::timer::Timer;

/// The state variables do not wrap.
pub(super) struct AmReceiver {
    pub config: RlcReceiver,
    format: Format,
    sdus: Reassembly,
    next: u64,
    highest_status: u64,
    next_highest: u64,
    trigger: u64,
    /// A poll whose answer waits until this SDU is no longer in doubt.
    polled: Option<u64>,
    status_wanted: bool,
    reassembly: Timer,
    prohibit: Timer,
}

impl AmReceiver {
    pub fn new(config: &RlcReceiver, capacity: usize) -> Self {
        let format = Format::acknowledged(config.sn_bits);
        Self {
            config: config.clone(),
            format,
            sdus: Reassembly::new(format.window(), capacity),
            next: 0,
            highest_status: 0,
            next_highest: 0,
            trigger: 0,
            polled: None,
            status_wanted: false,
            reassembly: Timer::default(),
            prohibit: Timer::default(),
        }
    }

    fn window_end(&self) -> u64 {
        self.next + self.format.window()
    }

    /// TS 38.322 5.2.3.2.2 and 5.2.3.2.3.
    pub fn receive(&mut self, now: Duration, pdu: &[u8], deliver: &mut dyn FnMut(&[u8])) -> Result<(), Malformed> {
        let (segment, data) = self.format.read(pdu)?;
        let sn = self.format.unwrap(segment.sn, self.next);
        if sn >= self.window_end() || self.sdus.complete(sn).is_some() {
            self.status_wanted |= segment.poll;
            return Ok(());
        }
        self.next_highest = self.next_highest.max(sn + 1);
        if sn == self.next && segment.is_whole() {
            deliver(data);
            self.advance();
        } else {
            // The last buffer is for the oldest SDU, which frees the others. What finds no room is asked for again.
            self.sdus
                .insert(Segment { sn, ..segment }, data, usize::from(sn != self.next));
        }
        while let Some(sdu) = self.sdus.complete(self.next) {
            deliver(sdu);
            self.advance();
        }
        if segment.poll {
            self.polled = Some(self.polled.map_or(sn, |earlier| earlier.max(sn)));
            self.status_wanted |= sn < self.highest_status;
        }
        self.settle_from(self.highest_status.max(self.next));
        if !self.sdus.has_loss(self.next, self.trigger) {
            self.reassembly.stop();
        }
        self.wait_for_losses(now, self.next);
        Ok(())
    }

    fn advance(&mut self) {
        self.sdus.remove(self.next);
        self.next += 1;
    }

    /// Moves `RX_Highest_Status` to the first incomplete SDU from `sn` on.
    fn settle_from(&mut self, sn: u64) {
        let incomplete = (sn..self.next_highest).find(|&sn| self.sdus.complete(sn).is_none());
        self.highest_status = incomplete.unwrap_or(self.next_highest);
        self.status_wanted |= self.polled.take_if(|polled| *polled < self.highest_status).is_some();
    }

    fn wait_for_losses(&mut self, now: Duration, from: u64) {
        if !self.reassembly.is_running() && self.sdus.has_loss(from, self.next_highest) {
            self.reassembly.start(now, self.config.reassembly_ms);
            self.trigger = self.next_highest;
        }
    }

    /// TS 38.322 5.2.3.2.4.
    pub fn tick(&mut self, now: Duration) {
        self.prohibit.expires(now);
        if self.reassembly.expires(now) {
            self.settle_from(self.trigger.max(self.highest_status));
            self.wait_for_losses(now, self.highest_status);
            self.status_wanted = true;
        }
    }

    /// An estimate of the STATUS PDU that may be sent now.
    pub fn status_bytes(&self) -> usize {
        let in_doubt = (self.highest_status - self.next).min(32) as usize;
        if self.status_wanted && !self.prohibit.is_running() {
            status::HEAD_BYTES + 7 * in_doubt
        } else {
            0
        }
    }

    /// TS 38.322 5.3.4.
    pub fn pull_status(&mut self, now: Duration, pdu: &mut [u8]) -> Option<usize> {
        if self.status_bytes() == 0 {
            return None;
        }
        let mut writer = status::Writer::new(self.format, pdu)?;
        let mut sn = self.next;
        while sn < self.highest_status {
            let unseen = (sn..self.highest_status)
                .take(255)
                .take_while(|&sn| self.sdus.get(sn).is_none())
                .count() as u8;
            let fits = match self.sdus.get(sn) {
                Some(received) => writer.add(received.gaps().map(|bytes| Nack { sn, count: 1, bytes })),
                None => writer.add(std::iter::once(Nack {
                    sn,
                    count: unseen,
                    bytes: Nack::WHOLE,
                })),
            };
            if !fits {
                break;
            }
            sn += u64::from(unseen.max(1));
        }
        self.status_wanted = false;
        if self.config.status_prohibit_ms > 0 {
            self.prohibit.start(now, self.config.status_prohibit_ms);
        }
        Some(writer.finish(sn))
    }
}
