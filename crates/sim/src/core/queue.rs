//! The downlink packets of one QoS flow, until its DRB takes them.

use std::collections::VecDeque;

/// How many packets each of the two classes holds.
pub(super) const CAPACITY: usize = 1024;

/// A packet up to this size, such as an acknowledgement of TCP, goes ahead of bulk.
const SMALL_BYTES: usize = 128;

/// A bounded queue in which ICMP and small packets overtake the others, so that a ping stays quick beside a download.
#[derive(Default)]
pub(super) struct Queue {
    urgent: VecDeque<Vec<u8>>,
    bulk: VecDeque<Vec<u8>>,
}

impl Queue {
    /// Returns `false` if the packet is dropped.
    pub fn push(&mut self, packet: Vec<u8>, is_icmp: bool) -> bool {
        let class = if is_icmp || packet.len() <= SMALL_BYTES {
            &mut self.urgent
        } else {
            &mut self.bulk
        };
        let has_room = class.len() < CAPACITY;
        if has_room {
            class.push_back(packet);
        }
        has_room
    }

    pub fn pop(&mut self) -> Option<Vec<u8>> {
        self.urgent.pop_front().or_else(|| self.bulk.pop_front())
    }

    /// Takes over the packets of a flow that has ended, even beyond the capacity.
    pub fn append(&mut self, mut other: Self) {
        self.urgent.append(&mut other.urgent);
        self.bulk.append(&mut other.bulk);
    }
}
