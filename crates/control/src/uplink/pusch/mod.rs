//! From a grant to the occasions of a PUSCH (TS 38.214 6.1 and 6.3).

mod allocation;
mod beam;
mod block;
mod bundling;
mod dmrs;
mod frequency;
mod message_a;
mod precoding;
mod repetition;
mod repetition_type_b;
mod request;
mod time;

pub use allocation::{GrantSource, Omission, PuschAllocation, PuschOccasion};
pub use beam::UplinkBeam;
pub(super) use beam::indicated_state;
pub(super) use block::Block;
pub(super) use bundling::{Bundling, Event, Window, gap};
pub(super) use frequency::{is_dft_size, low_bits, msg3_hop_bits};
pub(super) use message_a::MessageA;
pub(super) use request::{Delivery, Placement, Request};
pub(super) use time::{Entry, Row};
