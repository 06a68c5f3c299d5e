//! The uplink packets that wait for a DRB, queued by flow as in RFC 8290.
//!
//! A flow that sends little, such as a ping or TCP's acknowledgements, passes those that fill the link. Those get a
//! drop when their packets wait too long (CoDel, RFC 8289), which tells TCP to keep the queue short.

use std::collections::VecDeque;
use std::time::Duration;

use crate::ip::UplinkPacket;

const FLOWS: usize = 256;

/// The bytes that a flow may send in its turn.
const QUANTUM: isize = 1500;

/// Beyond this many packets, the longest flow loses its oldest.
const MAX_PACKETS: usize = 2048;

/// CoDel's usual 5 and 100 ms are for a link that is always open. Here a packet may wait 20 ms for a grant on an idle
/// cell, and the gNB grants in full only while the buffer status shows a backlog.
const TARGET: Duration = Duration::from_millis(25);
const INTERVAL: Duration = Duration::from_millis(200);

/// CoDel is slow to hold back a flow that ignores drops, so no packet with others behind it may be older than this.
const MAX_WAIT: Duration = Duration::from_millis(600);

#[derive(Default)]
struct Flow {
    packets: VecDeque<UplinkPacket>,
    bytes: usize,
    deficit: isize,
    /// Whether it is in one of the lists.
    is_listed: bool,
    /// When it is due a drop, if its packets stay above the target until then.
    drop_at: Option<Duration>,
    /// The drops since it was last below the target.
    drops: u32,
}

impl Flow {
    fn pop(&mut self) -> Option<UplinkPacket> {
        let packet = self.packets.pop_front()?;
        self.bytes -= packet.bytes.len();
        Some(packet)
    }

    /// Judges the packet that was just taken, by how long it has waited.
    fn must_drop(&mut self, now: Duration, waited: Duration) -> bool {
        if waited < TARGET || self.bytes <= QUANTUM as usize {
            self.drop_at = None;
            self.drops = 0;
            return false;
        }
        if now < *self.drop_at.get_or_insert(now + INTERVAL) {
            return waited > MAX_WAIT;
        }
        self.drops += 1;
        self.drop_at = Some(now + INTERVAL.div_f64(f64::from(self.drops).sqrt()));
        true
    }
}

/// The queue of one DRB.
pub(super) struct FlowQueue {
    flows: Vec<Flow>,
    /// The flows that have just begun to send, which go first, and the others.
    new_flows: VecDeque<usize>,
    old_flows: VecDeque<usize>,
    packets: usize,
    bytes: usize,
    dropped: u64,
}

impl FlowQueue {
    pub fn new() -> Self {
        Self {
            flows: std::iter::repeat_with(Flow::default).take(FLOWS).collect(),
            new_flows: VecDeque::new(),
            old_flows: VecDeque::new(),
            packets: 0,
            bytes: 0,
            dropped: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// The packets that were dropped since the last call.
    pub fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }

    pub fn push(&mut self, packet: UplinkPacket) {
        let index = packet.flow_hash as usize % FLOWS;
        let flow = &mut self.flows[index];
        self.packets += 1;
        self.bytes += packet.bytes.len();
        flow.bytes += packet.bytes.len();
        flow.packets.push_back(packet);
        if !flow.is_listed {
            flow.is_listed = true;
            flow.deficit = QUANTUM;
            self.new_flows.push_back(index);
        }
        if self.packets > MAX_PACKETS
            && let Some(longest) = (0..FLOWS).max_by_key(|&index| self.flows[index].bytes)
        {
            self.take_from(longest);
            self.dropped += 1;
        }
    }

    fn take_from(&mut self, index: usize) -> Option<UplinkPacket> {
        let packet = self.flows[index].pop()?;
        self.packets -= 1;
        self.bytes -= packet.bytes.len();
        Some(packet)
    }

    /// The next packet to send. Those that have waited for `discard_after` are dropped (TS 38.323 5.3).
    pub fn pop(&mut self, now: Duration, discard_after: Duration) -> Option<UplinkPacket> {
        loop {
            let is_new = !self.new_flows.is_empty();
            let index = *self.new_flows.front().or(self.old_flows.front())?;
            if self.flows[index].deficit > 0
                && let Some(packet) = self.take_from(index)
            {
                let waited = now.saturating_sub(packet.queued);
                if waited >= discard_after || self.flows[index].must_drop(now, waited) {
                    self.dropped += 1;
                    continue;
                }
                self.flows[index].deficit -= packet.bytes.len() as isize;
                return Some(packet);
            }
            self.end_turn(index, is_new);
        }
    }

    fn end_turn(&mut self, index: usize, is_new: bool) {
        let list = if is_new {
            &mut self.new_flows
        } else {
            &mut self.old_flows
        };
        list.pop_front();
        let flow = &mut self.flows[index];
        if flow.deficit <= 0 {
            flow.deficit += QUANTUM;
            self.old_flows.push_back(index);
        } else if is_new {
            // An empty flow passes through the old list, or one that sends in bursts could always go first.
            self.old_flows.push_back(index);
        } else {
            flow.is_listed = false;
        }
    }

    /// Takes every packet out. Those of a flow keep their order.
    pub fn drain(&mut self) -> Vec<UplinkPacket> {
        let mut packets = Vec::with_capacity(self.packets);
        for index in 0..FLOWS {
            packets.extend(std::iter::from_fn(|| self.take_from(index)));
        }
        packets
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(flow_hash: u32, length: usize, queued: Duration) -> UplinkPacket {
        UplinkPacket {
            session: 1,
            qfi: 1,
            flow_hash,
            queued,
            bytes: vec![0; length],
        }
    }

    #[test]
    fn a_sparse_flow_passes_a_full_one() {
        let mut queue = FlowQueue::new();
        for _ in 0..100 {
            queue.push(packet(1, 1400, Duration::ZERO));
        }
        for _ in 0..5 {
            queue.pop(Duration::ZERO, Duration::MAX).unwrap();
        }
        queue.push(packet(2, 84, Duration::ZERO));
        assert_eq!(queue.pop(Duration::ZERO, Duration::MAX).unwrap().flow_hash, 2);
        assert_eq!(queue.drain().len(), 95);
        assert_eq!((queue.bytes(), queue.take_dropped()), (0, 0));
    }

    #[test]
    fn a_flood_is_held_to_the_longest_wait_and_every_drop_is_counted() {
        let mut queue = FlowQueue::new();
        let mut longest = Duration::ZERO;
        for ms in 0..5000 {
            let now = Duration::from_millis(ms);
            for _ in 0..5 {
                queue.push(packet(1, 1400, now));
            }
            longest = longest.max(now - queue.pop(now, Duration::MAX).unwrap().queued);
        }
        assert!(longest <= MAX_WAIT, "{longest:?}");
        assert_eq!(queue.take_dropped() + queue.drain().len() as u64, 4 * 5000);
    }

    #[test]
    fn a_standing_queue_gets_its_first_drop_after_an_interval() {
        let mut queue = FlowQueue::new();
        let mut first_drop = None;
        for ms in 0..400 {
            let now = Duration::from_millis(ms);
            queue.push(packet(1, 1400, now));
            if ms >= 50 {
                queue.pop(now, Duration::MAX);
            }
            if queue.take_dropped() > 0 {
                first_drop.get_or_insert(now);
            }
        }
        assert_eq!(first_drop, Some(Duration::from_millis(50) + INTERVAL));
    }

    #[test]
    fn the_discard_timer_drops_what_is_too_old() {
        let mut queue = FlowQueue::new();
        queue.push(packet(1, 100, Duration::ZERO));
        queue.push(packet(1, 200, Duration::from_millis(5)));
        let sent = queue.pop(Duration::from_millis(10), Duration::from_millis(10));
        assert_eq!((sent.unwrap().bytes.len(), queue.take_dropped()), (200, 1));
    }
}
