//! The receiving side of acknowledged mode (TS 38.322 5.2.3.2 and 5.3.4).

use std::time::Duration;

use ferrue_nr::config::RlcReceiver;

use super::header::{Format, Segment};
use super::reassembly::Reassembly;
use super::status::{self, Nack};
use crate::Malformed;
use crate::timer::Timer;

/// Reassembles SDUs, delivers them in order, and writes the STATUS PDUs that ask for what is missing.
///
/// The state variables have the names of TS 38.322 7.1. They count on without wrapping, and each SN from the air is
/// unwrapped to that scale first.
pub(super) struct AmReceiver {
    pub config: RlcReceiver,
    format: Format,
    sdus: Reassembly,
    rx_next: u64,
    rx_highest_status: u64,
    rx_next_highest: u64,
    rx_next_status_trigger: u64,
    /// A poll whose answer waits until this SDU is no longer in doubt.
    polled: Option<u64>,
    status_wanted: bool,
    t_reassembly: Timer,
    t_status_prohibit: Timer,
}

impl AmReceiver {
    pub fn new(config: &RlcReceiver, capacity: usize) -> Self {
        let format = Format::acknowledged(config.sn_bits);
        Self {
            config: config.clone(),
            format,
            sdus: Reassembly::new(format.window(), capacity),
            rx_next: 0,
            rx_highest_status: 0,
            rx_next_highest: 0,
            rx_next_status_trigger: 0,
            polled: None,
            status_wanted: false,
            t_reassembly: Timer::default(),
            t_status_prohibit: Timer::default(),
        }
    }

    fn window_end(&self) -> u64 {
        self.rx_next + self.format.window()
    }

    /// TS 38.322 5.2.3.2.2 and 5.2.3.2.3.
    pub fn receive(&mut self, now: Duration, pdu: &[u8], deliver: &mut dyn FnMut(&[u8])) -> Result<(), Malformed> {
        let (segment, data) = self.format.read(pdu)?;
        let sn = self.format.unwrap(segment.sn, self.rx_next);
        if sn >= self.window_end() || self.sdus.complete(sn).is_some() {
            // The PDU is outside the window or a duplicate. It is discarded, but its poll is answered (5.3.4).
            self.status_wanted |= segment.poll;
            return Ok(());
        }
        self.rx_next_highest = self.rx_next_highest.max(sn + 1);
        if sn == self.rx_next && segment.is_whole() {
            // The usual case needs no buffer.
            deliver(data);
            self.advance();
        } else {
            // The last buffer is for the oldest SDU, which frees the others. What finds no room is asked for again.
            self.sdus
                .insert(Segment { sn, ..segment }, data, usize::from(sn != self.rx_next));
        }
        while let Some(sdu) = self.sdus.complete(self.rx_next) {
            deliver(sdu);
            self.advance();
        }
        if segment.poll {
            self.polled = Some(self.polled.map_or(sn, |earlier| earlier.max(sn)));
            self.status_wanted |= sn < self.rx_highest_status;
        }
        self.settle_from(self.rx_highest_status.max(self.rx_next));
        if !self.sdus.has_loss(self.rx_next, self.rx_next_status_trigger) {
            self.t_reassembly.stop();
        }
        self.wait_for_losses(now, self.rx_next);
        Ok(())
    }

    fn advance(&mut self) {
        self.sdus.remove(self.rx_next);
        self.rx_next += 1;
    }

    /// Moves `RX_Highest_Status` to the first incomplete SDU from `sn` on.
    fn settle_from(&mut self, sn: u64) {
        let incomplete = (sn..self.rx_next_highest).find(|&sn| self.sdus.complete(sn).is_none());
        self.rx_highest_status = incomplete.unwrap_or(self.rx_next_highest);
        self.status_wanted |= self.polled.take_if(|polled| *polled < self.rx_highest_status).is_some();
    }

    /// Starts `t-Reassembly` if something is missing from SDU `from` on.
    fn wait_for_losses(&mut self, now: Duration, from: u64) {
        if !self.t_reassembly.is_running() && self.sdus.has_loss(from, self.rx_next_highest) {
            self.t_reassembly.start(now, self.config.reassembly_ms);
            self.rx_next_status_trigger = self.rx_next_highest;
        }
    }

    /// TS 38.322 5.2.3.2.4.
    pub fn tick(&mut self, now: Duration) {
        self.t_status_prohibit.expires(now);
        if self.t_reassembly.expires(now) {
            self.settle_from(self.rx_next_status_trigger.max(self.rx_highest_status));
            self.wait_for_losses(now, self.rx_highest_status);
            self.status_wanted = true;
        }
    }

    /// An estimate of the STATUS PDU that may be sent now.
    pub fn status_bytes(&self) -> usize {
        let in_doubt = (self.rx_highest_status - self.rx_next).min(32) as usize;
        if self.status_wanted && !self.t_status_prohibit.is_running() {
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
        let mut sn = self.rx_next;
        while sn < self.rx_highest_status {
            // SDUs of which nothing has come share one NACK with a range, which holds up to 255.
            let unseen = (sn..self.rx_highest_status)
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
                // ACK_SN then names the first SDU that the report says nothing of.
                break;
            }
            sn += u64::from(unseen.max(1));
        }
        self.status_wanted = false;
        if self.config.status_prohibit_ms > 0 {
            self.t_status_prohibit.start(now, self.config.status_prohibit_ms);
        }
        Some(writer.finish(sn))
    }
}
