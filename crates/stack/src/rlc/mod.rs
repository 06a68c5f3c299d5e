//! Radio link control (TS 38.322), for either end of the link.
//!
//! Transparent mode adds nothing to an SDU, so it has no entity: the MAC carries CCCH and BCCH messages as they are.
//!
//! ```
//! use std::time::Duration;
//! use ferrue_nr::config::RlcConfig;
//! use ferrue_stack::rlc::Entity;
//!
//! let [mut near, mut far] = [(); 2].map(|()| Entity::new(&RlcConfig::default(), 16));
//! assert!(near.send(b"in two segments"));
//! let (mut pdu, mut delivered) = ([0; 12], Vec::new());
//! while let length @ 1.. = near.pull(Duration::ZERO, &mut pdu) {
//!     far.receive(Duration::ZERO, &pdu[..length], |sdu| delivered.extend_from_slice(sdu)).unwrap();
//! }
//! assert_eq!(delivered, b"in two segments");
//! ```

mod am_receiver;
mod am_transmitter;
pub(crate) mod bearers;
mod header;
mod queue;
mod reassembly;
mod status;
mod um;

use std::time::Duration;

use ferrue_nr::config::RlcConfig;

use crate::Malformed;
use am_receiver::AmReceiver;
use am_transmitter::AmTransmitter;
use queue::QueueState;
use um::{UmReceiver, UmTransmitter};

/// The largest SDU: the 9000 bytes of TS 38.323 4.3.1, with PDCP's header and MAC-I.
pub const MAX_SDU_BYTES: usize = 9007;

/// An entity in unacknowledged or acknowledged mode. It allocates only when it is made.
///
/// In acknowledged mode it delivers in order, as PDCP's reordering would.
pub struct Entity(Mode);

enum Mode {
    Unacknowledged(UmTransmitter, UmReceiver),
    Acknowledged(AmTransmitter, AmReceiver),
}

impl Entity {
    /// An entity that sends by the configuration's `uplink` and receives by its `downlink`: a gNB swaps the two.
    ///
    /// It holds up to `capacity` SDUs in each direction.
    pub fn new(config: &RlcConfig, capacity: usize) -> Self {
        let capacity = capacity.clamp(2, 1 << 15);
        Self(if config.unacknowledged {
            Mode::Unacknowledged(
                UmTransmitter::new(&config.uplink, capacity),
                UmReceiver::new(&config.downlink, capacity),
            )
        } else {
            Mode::Acknowledged(
                AmTransmitter::new(&config.uplink, capacity),
                AmReceiver::new(&config.downlink, capacity),
            )
        })
    }

    /// Takes new timers and polling limits. The mode and the sequence numbers' length stay.
    pub(crate) fn reconfigure(&mut self, config: &RlcConfig) {
        match &mut self.0 {
            Mode::Unacknowledged(_, receiver) => receiver.config = config.downlink.clone(),
            Mode::Acknowledged(transmitter, receiver) => {
                transmitter.config = config.uplink.clone();
                receiver.config = config.downlink.clone();
            }
        }
    }

    /// Queues an SDU. `false` means that there is no room, or that it is empty or above [`MAX_SDU_BYTES`].
    #[must_use]
    pub fn send(&mut self, sdu: &[u8]) -> bool {
        match &mut self.0 {
            Mode::Unacknowledged(transmitter, _) => transmitter.queue.push(sdu),
            Mode::Acknowledged(transmitter, _) => transmitter.queue.push(sdu),
        }
    }

    /// TS 38.322 5.5: the bytes that wait to be sent, with an estimate of their RLC headers.
    pub fn pending_bytes(&self) -> usize {
        match &self.0 {
            Mode::Unacknowledged(transmitter, _) => transmitter.queue.unsent_bytes(),
            Mode::Acknowledged(transmitter, receiver) => transmitter.pending_bytes() + receiver.status_bytes(),
        }
    }

    pub(crate) fn queue_state(&self) -> QueueState {
        match &self.0 {
            // This mode confirms nothing, though its queue forgets what it has sent.
            Mode::Unacknowledged(transmitter, _) => QueueState {
                confirmed: 0,
                ..transmitter.queue.state()
            },
            Mode::Acknowledged(transmitter, _) => transmitter.queue.state(),
        }
    }

    /// Writes one PDU and gives its length, or 0 if there is none that fits.
    pub fn pull(&mut self, now: Duration, pdu: &mut [u8]) -> usize {
        match &mut self.0 {
            Mode::Unacknowledged(transmitter, _) => transmitter.pull(pdu),
            Mode::Acknowledged(transmitter, receiver) => {
                receiver.pull_status(now, pdu).or_else(|| transmitter.pull(now, pdu))
            }
        }
        .unwrap_or(0)
    }

    /// Takes a PDU from the peer, and delivers the SDUs that it completes.
    pub fn receive(&mut self, now: Duration, pdu: &[u8], mut deliver: impl FnMut(&[u8])) -> Result<(), Malformed> {
        match &mut self.0 {
            Mode::Unacknowledged(_, receiver) => receiver.receive(now, pdu, &mut deliver),
            Mode::Acknowledged(transmitter, _) if status::is_control(pdu) => transmitter.receive_status(pdu),
            Mode::Acknowledged(_, receiver) => receiver.receive(now, pdu, &mut deliver),
        }
    }

    /// Lets the timers run.
    pub fn tick(&mut self, now: Duration) {
        match &mut self.0 {
            Mode::Unacknowledged(_, receiver) => receiver.tick(now),
            Mode::Acknowledged(transmitter, receiver) => {
                transmitter.tick(now);
                receiver.tick(now);
            }
        }
    }

    /// Whether an SDU has reached `maxRetxThreshold`.
    pub fn has_failed(&self) -> bool {
        matches!(&self.0, Mode::Acknowledged(transmitter, _) if transmitter.failed)
    }
}
