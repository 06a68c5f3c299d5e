//! The TDD pattern.

use crate::Numerology;

sequences! {
    /// `TDD-UL-DL-ConfigCommon`.
    pub struct TddConfigCommon {
        "referenceSubcarrierSpacing" => numerology: Numerology = Numerology::KHZ_30,
        "pattern1" => pattern1: TddPattern,
        "pattern2" => pattern2: Option<TddPattern>,
    }

    /// `TDD-UL-DL-Pattern`.
    pub struct TddPattern {
        "dl-UL-TransmissionPeriodicity" => period_ms: f32 = 5.0,
        "nrofDownlinkSlots" => downlink_slots: u16,
        "nrofDownlinkSymbols" => downlink_symbols: u8,
        "nrofUplinkSlots" => uplink_slots: u16,
        "nrofUplinkSymbols" => uplink_symbols: u8,
    }

    /// `TDD-UL-DL-SlotConfig`.
    pub struct TddSlotConfig inline ["symbols", "explicit"] {
        "slotIndex" => slot: u16,
        "allDownlink" => all_downlink: bool,
        "allUplink" => all_uplink: bool,
        "nrofDownlinkSymbols" => downlink_symbols: u8,
        "nrofUplinkSymbols" => uplink_symbols: u8,
    }
}
