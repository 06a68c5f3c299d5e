//! What the timeline hands to the transmitter.

use ferrue_nr::channel::{Prach, Pucch, Pusch, Srs};
use ferrue_nr::{Rnti, Symbol};

use super::GrantSource;

/// One occasion of an uplink channel. No two overlap in time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transmission {
    /// The first symbol that it touches.
    pub start: Symbol,
    /// The symbol after the last.
    pub end: Symbol,
    /// Its power after power control.
    pub power_dbm: f32,
    /// It continues a DM-RS bundling window: the transmitter must not have changed its timing or its phase.
    pub continues_window: bool,
    /// What is sent.
    pub channel: UplinkChannel,
}

/// A channel, with what the MAC has to know of it.
#[derive(Clone, Debug)]
#[allow(clippy::large_enum_variant, reason = "a box would allocate")]
#[non_exhaustive]
pub enum UplinkChannel {
    /// A preamble, and the RA-RNTI or MsgB-RNTI of its response.
    Prach(Prach, Rnti),
    /// A PUCCH, and the `schedulingRequestID` of the positive SR that it carries.
    Pucch(Pucch, Option<u8>),
    /// A PUSCH, and its TB.
    Pusch(Pusch, PuschBlock),
    /// A sounding reference signal.
    Srs(Srs),
}

/// The TB of a PUSCH occasion. With CSI alone its size is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PuschBlock {
    /// What granted it.
    pub source: GrantSource,
    /// It is a Msg3, a retransmission of one, or the payload of a MsgA.
    pub random_access: bool,
    /// The HARQ process.
    pub harq: u8,
    /// The MAC has to make a new PDU. On later occasions and retransmissions the process keeps its PDU.
    pub new_data: bool,
    /// No later occasion of this grant is left.
    pub last: bool,
    /// The new PDU has to confirm the activation or the release of these configured grants: a bit for each
    /// `configuredGrantConfigIndexMAC`, or bit 0 for one without.
    pub confirms: u32,
    /// I_MCS.
    pub mcs: u8,
    /// The type 1 power headroom.
    pub headroom_db: f32,
    /// P_CMAX.
    pub max_power_dbm: f32,
}

/// What the uplink could not do in time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct UplinkCounters {
    /// Preambles and PUSCH occasions whose time had passed, and whatever found the timeline full.
    pub late: u64,
    /// PDSCHs that were answered with NACK because their outcome was not yet known.
    pub unreported_acks: u64,
    /// PDSCHs that were not answered: their PUCCH was late, had no resource, or gave way to another channel.
    pub unsent_acks: u64,
}
