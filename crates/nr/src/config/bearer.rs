//! RLC bearers and their logical channels, with the defaults of TS 38.331 9.2.1.

sequences! {
    /// `RLC-BearerConfig`.
    pub struct RlcBearerConfig inline [
        "servedRadioBearer", "mac-LogicalChannelConfig", "ul-SpecificParameters", "multicastRLC-BearerConfig",
    ] {
        "logicalChannelIdentity" => lcid: u8 = 1,
        "srb-Identity" => srb: Option<u8>,
        "drb-Identity" => drb: Option<u8>,
        "servedMBS-RadioBearer" => mrb: Option<u16>,
        "isPTM-Entity" => point_to_multipoint: bool,
        "reestablishRLC" => reestablish: bool,
        "rlc-Config" => rlc: RlcConfig,
        "priority" => priority: u8 = 1,
        "prioritisedBitRate" => prioritised_kilobytes_per_second: u32 = u32::MAX,
        "bucketSizeDuration" => bucket_ms: u32 = 1000,
        "logicalChannelGroup" => group: u8,
        "schedulingRequestID" => scheduling_request: Option<u8>,
        "logicalChannelSR-Mask" => sr_mask: bool,
        "logicalChannelSR-DelayTimerApplied" => sr_delay: bool,
        "configuredGrantType1Allowed" => configured_grant_type1_allowed: bool,
    }

    /// `RLC-Config`. It is for acknowledged mode unless it says otherwise.
    pub struct RlcConfig inline ["am", "um-Bi-Directional", "um-Uni-Directional-UL", "um-Uni-Directional-DL"] {
        "um-Bi-Directional" | "um-Uni-Directional-UL" | "um-Uni-Directional-DL" => unacknowledged: bool,
        "ul-AM-RLC" | "ul-UM-RLC" => uplink: RlcTransmitter,
        "dl-AM-RLC" | "dl-UM-RLC" => downlink: RlcReceiver,
    }

    /// `UL-AM-RLC` and `UL-UM-RLC`.
    pub struct RlcTransmitter {
        "sn-FieldLength" => sn_bits: u8 = 12,
        "t-PollRetransmit" => poll_retransmit_ms: u32 = 45,
        "pollPDU" => poll_pdus: u32 = u32::MAX,
        "pollByte" => poll_bytes: u32 = u32::MAX,
        "maxRetxThreshold" => max_retransmissions: u8 = 8,
    }

    /// `DL-AM-RLC` and `DL-UM-RLC`.
    pub struct RlcReceiver {
        "sn-FieldLength" => sn_bits: u8 = 12,
        "t-Reassembly" | "t-ReassemblyExt" => reassembly_ms: u32 = 35,
        "t-StatusProhibit" => status_prohibit_ms: u32,
    }
}
