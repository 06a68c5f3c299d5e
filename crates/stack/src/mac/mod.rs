//! Medium access control (TS 38.321). Its PDUs can be read and written in either direction.

pub(crate) mod access;
mod buffer_levels;
mod buffer_status;
pub(crate) mod multiplexer;
mod pdu;
pub(crate) mod power_headroom;
pub(crate) mod response;
pub(crate) mod scheduling_request;

pub use pdu::{Direction, SubPdu, Writer, lcid, read};
