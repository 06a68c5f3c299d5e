//! Unacknowledged mode (TS 38.322 5.2.2).

use std::time::Duration;

use ferrue_nr::config::{RlcReceiver, RlcTransmitter};

use super::header::{Format, Segment};
use super::queue::Queue;
use super::reassembly::Reassembly;
use crate::Malformed;
use crate::timer::Timer;

/// Only an SDU that spans transport blocks needs a buffer, and there are at most 32 HARQ processes to reorder those.
const MAX_BUFFERS: usize = 128;

/// Cuts the queued SDUs to the room that MAC offers, and forgets each once it has gone.
pub(super) struct UmTransmitter {
    format: Format,
    pub queue: Queue,
    /// It counts only the SDUs that were segmented.
    tx_next: u64,
}

impl UmTransmitter {
    pub fn new(config: &RlcTransmitter, capacity: usize) -> Self {
        Self {
            format: Format::unacknowledged(config.sn_bits),
            queue: Queue::new(capacity),
            tx_next: 0,
        }
    }

    pub fn pull(&mut self, pdu: &mut [u8]) -> Option<usize> {
        let segment = self.queue.cut_next(self.format, pdu.len())?;
        let data = self.format.write(
            Segment {
                sn: self.tx_next,
                ..segment
            },
            pdu,
        );
        self.queue.copy(segment.sn, segment.offset, &mut pdu[data.clone()]);
        if segment.is_last {
            self.queue.pop();
            self.tx_next += u64::from(!segment.is_whole());
        }
        Some(data.end)
    }
}

/// Delivers each SDU as soon as it is whole, and gives up those whose segments do not come within `t-Reassembly`.
///
/// The state variables have the names of TS 38.322 7.1, and do not wrap. They start a whole cycle up, so that the window's lower edge is a number too.
pub(super) struct UmReceiver {
    pub config: RlcReceiver,
    format: Format,
    sdus: Reassembly,
    /// Which SDUs of the window have been delivered.
    delivered: Vec<bool>,
    rx_next_reassembly: u64,
    rx_next_highest: u64,
    rx_timer_trigger: u64,
    t_reassembly: Timer,
}

impl UmReceiver {
    pub fn new(config: &RlcReceiver, capacity: usize) -> Self {
        let format = Format::unacknowledged(config.sn_bits);
        let start = 2 * format.window();
        Self {
            config: config.clone(),
            format,
            sdus: Reassembly::new(format.window(), capacity.min(MAX_BUFFERS)),
            delivered: vec![false; format.window() as usize],
            rx_next_reassembly: start,
            rx_next_highest: start,
            rx_timer_trigger: start,
            t_reassembly: Timer::default(),
        }
    }

    fn delivered(&mut self, sn: u64) -> &mut bool {
        &mut self.delivered[(sn % self.format.window()) as usize]
    }

    /// TS 38.322 5.2.2.2.2 and 5.2.2.2.3.
    pub fn receive(&mut self, now: Duration, pdu: &[u8], deliver: &mut dyn FnMut(&[u8])) -> Result<(), Malformed> {
        let (segment, data) = self.format.read(pdu)?;
        if segment.is_whole() {
            // A PDU with a whole SDU has no SN.
            deliver(data);
            return Ok(());
        }
        let sn = self
            .format
            .unwrap(segment.sn, self.rx_next_highest - self.format.window());
        self.rx_next_highest = self.rx_next_highest.max(sn + 1);
        self.give_up_below(self.rx_next_highest - self.format.window());
        if sn >= self.rx_next_reassembly && !*self.delivered(sn) {
            self.sdus.insert(Segment { sn, ..segment }, data, 0);
            if let Some(sdu) = self.sdus.complete(sn) {
                deliver(sdu);
                self.sdus.remove(sn);
                *self.delivered(sn) = true;
                self.give_up_below(self.rx_next_reassembly);
            }
        }
        if !self.sdus.has_loss(self.rx_next_reassembly, self.rx_next_highest)
            || self.rx_timer_trigger <= self.rx_next_reassembly
        {
            self.t_reassembly.stop();
        }
        self.wait_for_losses(now);
        Ok(())
    }

    /// Moves `RX_Next_Reassembly` to the first SDU from `sn` on that has not been delivered.
    fn give_up_below(&mut self, sn: u64) {
        while std::mem::take(self.delivered(self.rx_next_reassembly)) || self.rx_next_reassembly < sn {
            self.sdus.remove(self.rx_next_reassembly);
            self.rx_next_reassembly += 1;
        }
    }

    fn wait_for_losses(&mut self, now: Duration) {
        if !self.t_reassembly.is_running() && self.sdus.has_loss(self.rx_next_reassembly, self.rx_next_highest) {
            self.t_reassembly.start(now, self.config.reassembly_ms);
            self.rx_timer_trigger = self.rx_next_highest;
        }
    }

    /// TS 38.322 5.2.2.2.4.
    pub fn tick(&mut self, now: Duration) {
        if self.t_reassembly.expires(now) {
            self.give_up_below(self.rx_timer_trigger);
            self.wait_for_losses(now);
        }
    }
}
