//! Where random access takes place, and of which type it is (TS 38.321 5.1.1).

use ferrue_nr::config::{BwpUplinkCommon, Configuration, MappingType, MsgAConfigCommon};

use crate::action::AccessKind;

/// TS 38.331 `RSRP-Range`: a threshold is its value less this in dBm, and the highest value is infinity.
const RSRP_RANGE_OFFSET_DB: f32 = 156.0;
const RSRP_RANGE_INFINITY: u8 = 127;

/// TS 38.321 5.15.1: the active BWP if it has PRACH occasions, or else the initial one.
pub(super) fn bwp_for_access(configuration: &Configuration) -> &BwpUplinkCommon {
    let active_id = configuration
        .dedicated
        .as_ref()
        .and_then(|cell| cell.uplink.first_active_bwp);
    match active_id.and_then(|id| configuration.uplink_bwp(id)) {
        Some((active, _)) if active.rach.is_some() || active.msg_a.is_some() => active,
        _ => &configuration.common.uplink.initial_bwp,
    }
}

/// TS 38.214 5.1.2.1: the SLIV of `length` symbols from symbol 0.
fn sliv_from_symbol_0(length: u8) -> u8 {
    if length <= 8 {
        14 * (length - 1)
    } else {
        14 * (15 - length) + 13
    }
}

/// TS 38.214 Table 6.1.2.1-1: a PUSCH of mapping type A starts with symbol 0 and has at least four.
fn has_valid_pusch(msg_a: &MsgAConfigCommon) -> bool {
    let Some(pusch) = &msg_a.pusch_group_a else { return true };
    match pusch.sliv {
        // The SLIV counts only if no row of the time domain table is named.
        Some(sliv) if pusch.mapping == MappingType::A && pusch.time_allocation.is_none() => {
            (4..=14).any(|length| sliv == sliv_from_symbol_0(length))
        }
        _ => true,
    }
}

/// TS 38.321 5.1.1 and 5.1.1b. Without a calibrated RSRP the signal counts as above every finite threshold.
pub(super) fn choose(bwp: &BwpUplinkCommon, may_use_two_steps: bool, rsrp_dbm: Option<f32>) -> AccessKind {
    let is_below = |threshold: Option<u8>| match threshold {
        None => false,
        Some(RSRP_RANGE_INFINITY) => true,
        Some(level) => rsrp_dbm.is_some_and(|rsrp| rsrp < f32::from(level) - RSRP_RANGE_OFFSET_DB),
    };
    // A partition that combines repetition with another feature is for UEs that have that feature.
    let mut partitions = bwp.rach.iter().flat_map(|rach| &rach.partitions);
    let can_repeat_msg3 =
        partitions.any(|it| it.msg3_repetitions && !it.red_cap && !it.small_data && it.slice_groups.is_empty());
    match &bwp.msg_a {
        Some(_) if bwp.rach.is_none() => AccessKind::TwoStep,
        _ if can_repeat_msg3 && is_below(bwp.rsrp_threshold_msg3) => AccessKind::Msg3Repetition,
        Some(msg_a) if may_use_two_steps && has_valid_pusch(msg_a) && !is_below(msg_a.rsrp_threshold) => {
            AccessKind::TwoStep
        }
        _ => AccessKind::FourStep,
    }
}
