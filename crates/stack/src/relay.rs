//! The lower half's end of the DRBs that have PDCP: it passes their PDUs between RLC and the upper half.

use std::time::Duration;

use crate::boundary::{self, ChannelRoom, IndicationKind, MAX_PDU_BYTES, UplinkRoom};
use crate::context::Context;
use crate::ip::PacketPort;
use crate::rlc::MAX_SDU_BYTES;
use crate::rlc::bearers::{Bearer, Bearers};

/// The downlink PDUs that can wait while the upper half is behind: 75 ms at 450 Mbit/s.
const MAX_DOWNLINK_BYTES: usize = 4 << 20;

/// RLC is given as much as the gNB has lately granted within this time, which bridges a late upper half. All else waits
/// in the upper half's queues, where a ping can pass it.
const GRANT_WINDOW: Duration = Duration::from_millis(10);

/// What RLC is given while there are no grants.
const LEAST_BACKLOG_BYTES: usize = 3000;

/// Collects the downlink PDUs of a TB into one indication, and asks the upper half for uplink PDUs when RLC runs low.
///
/// It allocates only when it is made.
pub(crate) struct Relay {
    port: Option<PacketPort>,
    /// Records as [`boundary::push_data_pdu`] writes them. Those before `passed` have gone up.
    downlink: Vec<u8>,
    passed: usize,
    /// Whether the upper half owes the reply to an [`IndicationKind::UplinkRoom`]. A second would offer the same room.
    is_asking: bool,
    window_start: Duration,
    granted_in_window: usize,
    /// The most that was granted in an earlier window, less an eighth for each window since.
    granted_before: usize,
}

impl Relay {
    pub fn new(port: Option<PacketPort>) -> Self {
        Self {
            port,
            downlink: Vec::with_capacity(MAX_DOWNLINK_BYTES),
            passed: 0,
            is_asking: false,
            window_start: Duration::ZERO,
            granted_in_window: 0,
            granted_before: 0,
        }
    }

    pub fn leave_cell(&mut self) {
        self.downlink.clear();
        self.passed = 0;
        self.is_asking = false;
        self.window_start = Duration::ZERO;
    }

    /// Keeps a PDU for [`Self::pass_downlink`]. `false` means that there is no room, or that it is too long.
    #[must_use]
    pub fn receive(&mut self, lcid: u8, pdu: &[u8]) -> bool {
        let needed = boundary::data_record_bytes(pdu);
        if self.downlink.len() + needed > MAX_DOWNLINK_BYTES {
            self.downlink.drain(..self.passed);
            self.passed = 0;
        }
        let fits = pdu.len() <= MAX_SDU_BYTES && self.downlink.len() + needed <= MAX_DOWNLINK_BYTES;
        if fits {
            boundary::push_data_pdu(&mut self.downlink, lcid, pdu);
        }
        fits
    }

    /// Hands the upper half as much as one indication holds, and says whether it did.
    pub fn pass_downlink(&mut self, context: &mut Context) -> bool {
        let waiting = &self.downlink[self.passed..];
        let mut length = 0;
        for (_, pdu) in boundary::data_pdus(waiting) {
            if length + boundary::data_record_bytes(pdu) > MAX_PDU_BYTES {
                break;
            }
            length += boundary::data_record_bytes(pdu);
        }
        if length == 0
            || !context
                .rrc
                .deliver(context.now, IndicationKind::Data, &waiting[..length])
        {
            return false;
        }
        self.passed += length;
        if self.passed == self.downlink.len() {
            self.downlink.clear();
            self.passed = 0;
        }
        true
    }

    /// The gNB has granted a new TB.
    pub fn granted(&mut self, bytes: usize) {
        self.granted_in_window += bytes;
    }

    /// Tells the upper half what room RLC has, if there is anything for it to do.
    pub fn ask_for_uplink(&mut self, context: &mut Context, bearers: &mut Bearers) {
        if context.now >= self.window_start + GRANT_WINDOW {
            self.granted_before = (self.granted_before - self.granted_before / 8).max(self.granted_in_window);
            self.granted_in_window = 0;
            self.window_start = context.now;
        }
        if self.is_asking {
            return;
        }
        let backlog = self.granted_before.max(self.granted_in_window).max(LEAST_BACKLOG_BYTES);
        let mut room = UplinkRoom::new(bearers.generation());
        let mut is_wanted = self.port.as_ref().is_some_and(PacketPort::has_waiting);
        for bearer in bearers.iter_mut().filter(|bearer| bearer.config.drb.is_some()) {
            let channel = room_of(bearer, backlog);
            is_wanted |= bearer.bytes_in_pdcp > 0 && channel.sdus > 0 && channel.bytes > 0;
            is_wanted |= bearer.told_confirmed != channel.confirmed;
            bearer.told_confirmed = channel.confirmed;
            room.push(channel);
        }
        if is_wanted {
            self.is_asking = true;
            context.indicate(IndicationKind::UplinkRoom(room));
        }
    }

    pub fn answered(&mut self) {
        self.is_asking = false;
    }
}

fn room_of(bearer: &Bearer, backlog: usize) -> ChannelRoom {
    let queue = bearer.rlc.queue_state();
    ChannelRoom {
        lcid: bearer.config.lcid,
        sdus: queue.free_sdus.min(u16::MAX.into()) as u16,
        bytes: backlog.saturating_sub(queue.unsent_bytes).min(queue.free_bytes) as u32,
        confirmed: queue.confirmed,
    }
}
