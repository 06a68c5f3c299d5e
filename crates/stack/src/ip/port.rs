//! The way for the host's packets into and out of the UE.

use std::collections::VecDeque;
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use super::MAX_PACKET_BYTES;

/// The packets that can wait for the UE, which takes them all in each slot.
const MAX_WAITING: usize = 1024;

type Deliver = dyn Fn(u8, &[u8]) + Send + Sync;

/// A packet of the host, with the identity of its PDU session.
pub(super) struct HostPacket {
    pub session: u8,
    pub bytes: Vec<u8>,
}

struct Shared {
    deliver: Box<Deliver>,
    waiting: Mutex<VecDeque<HostPacket>>,
    /// The lower half reads this in each slot, and so takes no lock.
    has_waiting: AtomicBool,
    dropped: AtomicU64,
}

/// Carries IP packets between the host, such as a TUN device, and the UE's PDU sessions.
///
/// Put one clone in [`IpSettings::port`](super::IpSettings::port), and [`send`](Self::send) on another. It outlives a
/// run, so it can serve the next.
#[derive(Clone)]
pub struct PacketPort(Arc<Shared>);

impl PacketPort {
    /// `deliver` gets each downlink packet with the identity of its PDU session. It runs on the thread of RRC and PDCP,
    /// and must not block.
    pub fn new(deliver: impl Fn(u8, &[u8]) + Send + Sync + 'static) -> Self {
        Self(Arc::new(Shared {
            deliver: Box::new(deliver),
            waiting: Mutex::default(),
            has_waiting: AtomicBool::new(false),
            dropped: AtomicU64::new(0),
        }))
    }

    /// Queues an uplink packet, from any thread. `false` means that it was dropped and counted, because it has more than
    /// 8999 bytes or because 1024 others wait.
    pub fn send(&self, session: u8, packet: &[u8]) -> bool {
        let mut waiting = self.0.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        if packet.len() > MAX_PACKET_BYTES || waiting.len() >= MAX_WAITING {
            self.0.dropped.fetch_add(1, Ordering::Relaxed);
            return false;
        }
        waiting.push_back(HostPacket {
            session,
            bytes: packet.to_vec(),
        });
        self.0.has_waiting.store(true, Ordering::Relaxed);
        true
    }

    pub(crate) fn has_waiting(&self) -> bool {
        self.0.has_waiting.load(Ordering::Relaxed)
    }

    pub(super) fn take_waiting(&self) -> VecDeque<HostPacket> {
        let mut waiting = self.0.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        self.0.has_waiting.store(false, Ordering::Relaxed);
        std::mem::take(&mut waiting)
    }

    pub(super) fn take_dropped(&self) -> u64 {
        self.0.dropped.swap(0, Ordering::Relaxed)
    }

    pub(super) fn deliver(&self, session: u8, packet: &[u8]) {
        (self.0.deliver)(session, packet);
    }
}

// The settings that hold a port are unwind safe, and programs may rely on that. A panic in `deliver` leaves nothing of
// the port half changed, since no lock is held during that call.
impl UnwindSafe for PacketPort {}
impl RefUnwindSafe for PacketPort {}

impl fmt::Debug for PacketPort {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_struct("PacketPort").finish_non_exhaustive()
    }
}
