//! The RLC bearers, in the JSON form of `ferrue_rrc`. Each is the same in both directions, so the gNB's own entities
//! take their configuration from here too.

use serde_json::{Value, json};

use crate::config::Config;

/// An SRB has its identity as its logical channel.
pub(super) const SRB1: u8 = 1;

/// The priorities of the logical channels of a session's default QoS flow, and of its other one.
const DEFAULT_FLOW_PRIORITY: u8 = 4;
const SECOND_FLOW_PRIORITY: u8 = 3;

/// The logical channels of the DRBs follow those of the three SRBs.
pub(super) fn drb_lcid(id: u8) -> u8 {
    3 + id
}

/// The `RLC-Config` of an SRB.
pub(super) fn signalling_rlc() -> Value {
    acknowledged("size12", "infinity", "ms0")
}

/// The `RLC-Config` of a DRB.
pub(super) fn data_rlc(config: &Config) -> Value {
    if !config.traffic.acknowledged {
        return json!({"um-Bi-Directional": {
            "ul-UM-RLC": {"sn-FieldLength": "size12"}, "dl-UM-RLC": {"sn-FieldLength": "size12", "t-Reassembly": "ms50"},
        }});
    }
    let sn_bits = if config.has_core {
        config.bearers.rlc_sn_bits
    } else {
        18
    };
    acknowledged(&format!("size{sn_bits}"), "p16", "ms10")
}

fn acknowledged(size: &str, poll: &str, prohibit: &str) -> Value {
    json!({"am": {
        "ul-AM-RLC": {"sn-FieldLength": size, "t-PollRetransmit": "ms60", "pollPDU": poll, "pollByte": "infinity", "maxRetxThreshold": "t32"},
        "dl-AM-RLC": {"sn-FieldLength": size, "t-Reassembly": "ms35", "t-StatusProhibit": prohibit},
    }})
}

fn uplink_parameters(priority: u8, rate: &str, group: u8) -> Value {
    json!({
        "priority": priority, "prioritisedBitRate": rate, "bucketSizeDuration": "ms50", "logicalChannelGroup": group,
        "schedulingRequestID": 0, "logicalChannelSR-Mask": false, "logicalChannelSR-DelayTimerApplied": false,
    })
}

fn bearer(lcid: u8, served: Value, rlc: Value, uplink: Value) -> Value {
    json!({"logicalChannelIdentity": lcid, "servedRadioBearer": served, "rlc-Config": rlc, "mac-LogicalChannelConfig": {"ul-SpecificParameters": uplink}})
}

/// The `RLC-BearerConfig` of an SRB.
pub(super) fn srb_bearer(id: u8) -> Value {
    bearer(
        id,
        json!({"srb-Identity": id}),
        signalling_rlc(),
        uplink_parameters(id, "infinity", 0),
    )
}

/// The `RLC-BearerConfig` of a DRB.
pub(super) fn drb_bearer(id: u8, is_default: bool, config: &Config) -> Value {
    // With a core there may be several DRBs, and a full one would starve the others if its rate had no bound.
    let rate = if config.has_core { "kBps128" } else { "infinity" };
    let priority = if is_default {
        DEFAULT_FLOW_PRIORITY
    } else {
        SECOND_FLOW_PRIORITY
    };
    let mut uplink = uplink_parameters(priority, rate, 1);
    uplink["configuredGrantType1Allowed"] = json!("true");
    bearer(drb_lcid(id), json!({"drb-Identity": id}), data_rlc(config), uplink)
}
