//! The non-access stratum of a 5G UE (TS 24.501): the USIM, mobility management and session management.
//!
//! A [`Subscriber`] says who the UE is and which PDU sessions it wants. [`Event`]s tell what became of that. The crate
//! takes bytes and time and gives bytes and events. Its only I/O is to draw the ephemeral key of a concealed SUCI.
//!
//! ```
//! use ferrue_nas::{Key128, OperatorKey, SessionType, Subscriber};
//!
//! let k = Key128::from_hex("00112233445566778899aabbccddeeff")?;
//! let opc = Key128::from_hex("0f1e2d3c4b5a69788796a5b4c3d2e1f0")?;
//! let mut subscriber = Subscriber::new("001010000000001", k, OperatorKey::Opc(opc))?;
//! subscriber.sessions[0].dnn = Some("internet".into());
//! subscriber.sessions[0].kind = SessionType::Ipv4v6;
//! subscriber.check()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! It has 3GPP access and 5G-AKA only. There are no emergency services, EAP, SMS, EPS interworking or reflective QoS.

#![forbid(unsafe_code)]

mod cause;
mod codec;
mod context;
mod event;
mod identity;
mod mm;
mod qos;
mod refusal;
mod sm;
mod sqn;
mod subscriber;
mod usim;

pub use cause::{MmCause, SessionCause, SmCause};
pub use event::{Discard, DiscardReason, Event, Session};
pub use ferrue_security::{Key128, Nea, Nia};
pub use identity::{Plmn, Snssai};
pub use qos::QosRules;
pub use refusal::{Refusal, SessionRefusal};
pub use sqn::SequenceNumbers;
pub use subscriber::{Error, OperatorKey, SessionRequest, SessionType, Subscriber, SuciScheme};

/// What only ferrue's own crates need. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::mm::{ConnectionRequest, InitialMessage, Nas, Output};
}
